"""What the tests share with the examples in docstrings."""

import os
import shutil
from pathlib import Path

import pytest

REAL_DATA = Path(os.environ.get("CRBM_REAL_DATA", Path(__file__).parents[1] / "shared" / "data"))


@pytest.fixture(scope="session")
def real_data():
    """The folder with merton30.csv and fed/. They are other people's files, so not bundled."""
    if not (REAL_DATA / "merton30.csv").exists():
        pytest.skip("no real data: set CRBM_REAL_DATA to a folder with merton30.csv and fed/")
    return REAL_DATA


@pytest.fixture(autouse=True)
def examples_run_elsewhere(request):
    """Run each example in an empty folder, since some of them write a file."""
    if not isinstance(request.node, pytest.DoctestItem):
        return
    folder, patch = request.getfixturevalue("tmp_path"), request.getfixturevalue("monkeypatch")
    patch.chdir(folder)
    if request.node.name.endswith("fetch_merton30"):  # tests never use the network
        shutil.copy(request.getfixturevalue("real_data") / "merton30.csv", folder)
        patch.setenv("CRBM_CACHE", str(folder))
