import gc
from collections import Counter

import pytest

collect_ignore = ["conftest.py"]  # as a module of doctests, its name clashes with book/conftest.py
gc.set_threshold(100_000)  # torch and pandas hold a million objects, which each collection visits


def pytest_collection_modifyitems(items):
    """Start with the longest files, so that two workers finish together."""
    items.sort(key=lambda item: item.path.suffix != ".ipynb" and item.path.name != "test_site.py")


@pytest.fixture(scope="session")
def real_panel(real_data):
    import crbm

    return crbm.read_panel(real_data / "merton30.csv")


@pytest.fixture
def transfers(monkeypatch):
    """`transfers(job)` counts what `job()` would copy to or from a GPU, or wait for it to finish.

    The job runs on the CPU, but by the plain torch route that a GPU takes.
    """
    import torch
    from torch.overrides import TorchFunctionMode

    from crbm.rbm import sweep

    copies = "to cpu cuda numpy tensor as_tensor asarray new_tensor copy_ __array__"
    waits = "item tolist __bool__ __float__ __int__ __index__ nonzero unique masked_select equal"
    watched, counts = {*copies.split(), *waits.split()}, Counter()

    class Counting(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            name = getattr(function, "__name__", "")
            by_mask = name == "__getitem__" and getattr(args[1], "dtype", None) is torch.bool
            if name in watched or by_mask:
                counts[name] += 1
            return function(*args, **(kwargs or {}))

    class CountedGenerator(torch.Generator):
        def manual_seed(self, seed):
            counts["generator"] += 1
            return super().manual_seed(seed)

    def from_numpy(array, plain=torch.from_numpy):  # torch does not show this call to a mode
        counts["from_numpy"] += 1
        return plain(array)

    def count(job):
        counts.clear()
        with monkeypatch.context() as patch, Counting():
            patch.setattr(sweep, "COMPILING", False)
            patch.setattr(torch, "Generator", CountedGenerator)
            patch.setattr(torch, "from_numpy", from_numpy)
            job()
        return dict(counts)

    return count
