"""Three ways to make long work shorter. None of them changes a result.

`run_jobs` spreads independent jobs over processes or a cluster. `compiled` turns a Python loop into
machine code with numba, and `in_threads` shares such a loop between the cores.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from joblib import Parallel, delayed, parallel_config

from crbm.base.alerts import InputWarning, warn

Job = TypeVar("Job")
Result = TypeVar("Result")
#: False under NUMBA_DISABLE_JIT=1, when compiled functions run as plain Python, for a debugger.
COMPILING = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def run_jobs(
    function: Callable[[Job], Result], jobs: Iterable[Job], scheduler: str | None = None
) -> list[Result]:
    """`function(job)` for each job, in order.

    `scheduler` is the address of a Dask cluster whose workers have crbm installed, such as
    "tcp://127.0.0.1:8786". Without one the jobs run here, one after another, each on all cores,
    unless the caller has chosen otherwise with `joblib.parallel_config`.
    """
    calls = [delayed(function)(job) for job in jobs]
    if not scheduler:
        return Parallel()(calls)
    with _client(scheduler) as client, parallel_config(backend="dask", client=client):
        if sum(client.nthreads().values()) == 1:
            warn(
                "The cluster has one thread, so joblib runs the jobs here. Add a worker.",
                InputWarning,
            )
        return Parallel(n_jobs=-1)(calls)


def compiled(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Decorator: compile on first use, and keep the result on disk if a folder is writable.

    numba builds in the constants and compiled functions that `function` takes from other files,
    but looks only at its own file to judge whether the copy on disk is fresh. It names that copy
    after the function, so a fingerprint of the other files goes into the function's name.
    """
    if function is None:
        return partial(compiled, **options)
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        function.__qualname__ += "_" + _fingerprint(function)
        return numba.njit(function, cache=True, **options)
    except (OSError, RuntimeError):  # no source to read, or nowhere to write
        return numba.njit(function, **options)


def in_threads(work: Callable[[int], Result], n_items: int) -> list[Result]:
    """`work(k)` for each k in `range(n_items)`. The items are dealt out to the threads in turn.

    Unlike numba's own parallel loops, this is safe inside a Dask worker or after a fork.
    The environment variable NUMBA_NUM_THREADS sets the number of threads.
    """
    n_threads = min(numba.config.NUMBA_NUM_THREADS, n_items) or 1  # type: ignore[attr-defined]

    def share(first: int) -> list[Result]:
        return [work(k) for k in range(first, n_items, n_threads)]

    others = _pool(os.getpid()).map(share, range(1, n_threads))
    shares = [share(0), *others]
    return [shares[k % n_threads][k // n_threads] for k in range(n_items)]


def _client(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            'A scheduler needs Dask: install crbm with its "dask" extra, or leave scheduler empty.'
        ) from None
    try:
        return Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Start one with "
            "`dask scheduler` and `dask worker ADDRESS`, or leave scheduler empty."
        ) from None


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of the function's file and all that it imports from its package, directly or not."""
    file = Path(function.__code__.co_filename)
    package = file.parents[(function.__globals__.get("__package__") or "").count(".")]
    sources: dict[Path, bytes] = {}
    unread = [file]
    while unread:
        if (file := unread.pop()) not in sources:
            sources[file] = file.read_bytes()
            imports = rf"^from {package.name}\.?([\w.]*) import (\([^)]*|.*)"
            for module, names in re.findall(imports, sources[file].decode(), re.MULTILINE):
                for name in ["", "__init__", *re.findall(r"\w+", names)]:  # any may be a file
                    path = package.joinpath(*module.split("."), name).with_suffix(".py")
                    unread += [path] * path.is_file()
    return hashlib.sha256(b"".join(sources.values())).hexdigest()[:12]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads that last, since training calls thousands of times. A forked process gets its own."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
