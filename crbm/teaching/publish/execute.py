"""Run chapters under papermill, side by side, and say briefly where one stopped if it fails.

Notebooks and pages are handed on, so the user's folders are cut out of all that a chapter shows.
"""

import html
import os
import re
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import papermill
import psutil
import zmq
from joblib import cpu_count
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from tqdm import tqdm

from crbm.teaching.publish import CommandError
from crbm.teaching.publish.chapters import Chapter, is_self_check, settled, tagged
from crbm.teaching.publish.parameters import on_the_command_line, option_names

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_SLOWEST = "c_rating_classes"


def execute(
    plan: dict[Chapter, dict[str, Any]], folder: Path, jobs: int = 1, results: bool = True
) -> dict[Chapter, NotebookNode]:
    """Each chapter as run in `folder` with its parameters, `jobs` at a time.

    With `results`, the chapters' tables go to folder/results.
    """
    # Small fits gain little from a second thread of their own, and much from running side by side.
    jobs = min(jobs, cpu_count())
    kernels = _Kernels(folder, jobs)
    with ThreadPoolExecutor(jobs) as pool:
        try:
            order = starting_order(list(plan), jobs)
            runs = {c: pool.submit(_execute_one, c, plan[c], kernels, results) for c in order}
            running = set(runs.values())
            while running:
                # On Windows, a wait with no timeout is deaf to Ctrl-C.
                done, running = wait(running, timeout=0.2, return_when=FIRST_EXCEPTION)
                for run in done:
                    run.result()  # raises the chapter's failure
            return {chapter: runs[chapter].result() for chapter in plan}
        finally:  # after a failure or Ctrl-C
            pool.shutdown(wait=False, cancel_futures=True)
            kernels.stop()


def starting_order(chapters: list[Chapter], jobs: int) -> list[Chapter]:
    """The first chapter, which soon finds a bad file, then the slowest, lest it end alone."""
    return chapters[:1] + sorted(chapters[1:], key=lambda each: jobs > 1 and each.name != _SLOWEST)


class _Kernels:
    """The kernels of `jobs` chapters that run side by side in `folder`, sharing the cores."""

    def __init__(self, folder: Path, jobs: int) -> None:
        threads = str(max(1, cpu_count() // jobs))
        shares = {f"{name}_NUM_THREADS": threads for name in ["OMP", "OPENBLAS", "MKL", "NUMBA"]}
        self.folder = folder
        self.environment = shares | dict(os.environ)
        self.managers: list[AsyncKernelManager] = []
        self.stopped = False

    def manager_class(self) -> type[AsyncKernelManager]:
        """What papermill starts a kernel with. It takes a class, and passes it nothing of ours."""
        kernels = self

        class Manager(AsyncKernelManager):
            def __init__(self, **options: Any) -> None:
                # With no folder of kernelspecs to search, "python3" is the Python that runs crbm.
                super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)
                if self.has_trait("transport_encryption") and zmq.has("curve"):
                    self.transport_encryption = "auto"  # or ipykernel warns at every start
                kernels.managers.append(self)

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                # papermill's own `cwd` would change the folder of every thread.
                options |= {"cwd": str(kernels.folder), "env": kernels.environment}
                await super().start_kernel(**options)

        return Manager

    def stop(self) -> None:
        """End the running chapters and their workers at once, and let no other start."""
        self.stopped = True
        for manager in self.managers:
            if kernel := getattr(manager.provisioner, "process", None):
                with suppress(psutil.NoSuchProcess):
                    for process in [kernel, *psutil.Process(kernel.pid).children(recursive=True)]:
                        with suppress(psutil.NoSuchProcess):
                            process.kill()


def _execute_one(
    chapter: Chapter, parameters: dict[str, Any], kernels: _Kernels, results: bool
) -> NotebookNode:
    notebook = chapter.notebook()
    defaults = chapter.defaults()
    if any(value != defaults[name] for name, value in parameters.items()):
        notebook.cells = [cell for cell in notebook.cells if not is_self_check(cell)]
    if parameters.get("summary_only"):
        notebook.cells = list(takewhile(lambda c: not tagged(c, "lesson-starts"), notebook.cells))
    if results and "results" in defaults:
        parameters = parameters | {"results": "results"}
    shorten = Shortener(parameters, folders=[chapter.source.parents[1], kernels.folder])

    clock = time.perf_counter()
    try:
        notebook = _run_cells(chapter, notebook, parameters, kernels)
    except CommandError as failure:
        raise CommandError(shorten.text(str(failure))) from None
    tqdm.write(f"{chapter.name}: {time.perf_counter() - clock:.0f} s")
    sys.stdout.flush()
    shorten.notebook(notebook)
    for warning in _take_stderr(notebook):
        tqdm.write(f"  {warning}", file=sys.stderr)
    return settled(notebook)


def _run_cells(
    chapter: Chapter, notebook: NotebookNode, parameters: dict[str, Any], kernels: _Kernels
) -> NotebookNode:
    started: list[NotebookNode] = []
    total = len(notebook.cells) + bool(parameters)
    with tqdm(total=total, desc=chapter.name, unit="cell", leave=False, disable=None) as bar:

        def on_cell_start(cell: NotebookNode, cell_index: int) -> None:
            if kernels.stopped:
                raise CommandError(f"{chapter.name} was stopped.")
            started.append(cell)
            bar.update(cell_index - bar.n)

        try:
            return papermill.execute_notebook(
                notebook,
                None,
                parameters,
                progress_bar=False,
                request_save_on_cell_execute=False,
                kernel_manager_class=kernels.manager_class(),
                extra_arguments=["--log-level=CRITICAL"],  # a kernel logs its own shutdown
                on_cell_start=on_cell_start,
            )
        except papermill.PapermillExecutionError as error:
            cause = f"{error.ename}: {error.evalue}".removesuffix(": ")
            raise CommandError(_failure(chapter, started, cause, error.traceback)) from None
        except DeadKernelError:
            cause = "Python was stopped in this cell, perhaps for lack of memory."
            raise CommandError(_failure(chapter, started, cause, [])) from None


def _take_stderr(notebook: NotebookNode) -> list[str]:
    """Remove stderr, which holds progress bars and file paths, and return the warnings in it."""
    text = ""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            text += "".join(out.text for out in cell.outputs if out.get("name") == "stderr")
            cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
    # tqdm warns that it has no widgets, which a page would not show anyway.
    return list(dict.fromkeys(re.findall(r"\b(?!Tqdm)\w*Warning: .*", text)))


def _failure(chapter: Chapter, cells: list[NotebookNode], cause: str, traceback: list[str]) -> str:
    """The chapter, the cell (the last of `cells`), its line and the cause."""
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    section = "".join(f' under "{h}"' for h in re.findall(r"^#+ (.+)", prose, re.MULTILINE)[-1:])
    number = sum(cell.cell_type == "code" for cell in cells)
    arrows = re.findall(r"^-+> *\d+ (.*)", _COLOUR.sub("", "\n".join(traceback)), re.MULTILINE)
    line = arrows[0] if arrows else cells[-1].source.partition("\n")[0]
    cause = "\n".join(cause[:1500].splitlines()[:8])
    names = [*chapter.defaults(), *(option_names() if "options" in chapter.defaults() else [])]
    cause = on_the_command_line(cause, names)
    return f"{chapter.name} failed in code cell {number}{section}, at\n    {line.strip()}\n{cause}"


class Shortener:
    """Cuts each path among `parameters` to its name, and `folders` from the front of any other."""

    def __init__(self, parameters: dict[str, Any], folders: Iterable[Path]) -> None:
        cuts: dict[str, str] = {}
        for folder in [*folders, Path(sysconfig.get_path("purelib"))]:
            cuts |= {f"{each}{os.sep}": "" for each in (folder, folder.resolve())}
        for path in _paths_in(parameters):
            cuts |= {str(each): each.name for each in (path, path.resolve()) if each.name}
        self.cuts: dict[str, str] = {}
        for long, short in cuts.items():
            self.cuts |= zip(_spellings(long), _spellings(short), strict=True)

    def text(self, text: str) -> str:
        for long in sorted(self.cuts, key=len, reverse=True):
            text = text.replace(long, self.cuts[long])
        return text

    def notebook(self, notebook: NotebookNode) -> None:
        """Shorten the paths in papermill's cell of parameters, and in every output."""
        for cell in notebook.cells:
            if tagged(cell, "injected-parameters"):
                cell.source = self.text(cell.source)
            if cell.cell_type == "code":
                cell.outputs = self._everywhere(cell.outputs)

    def _everywhere(self, value: Any, kind: str = "") -> Any:
        if isinstance(value, dict):
            return NotebookNode({key: self._everywhere(item, key) for key, item in value.items()})
        if isinstance(value, list):
            return [self._everywhere(item) for item in value]
        # A short path can turn up by chance among the letters that encode a picture.
        return self.text(value) if isinstance(value, str) and kind != "image/png" else value


def _paths_in(value: Any) -> Iterator[Path]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(item)
    elif isinstance(value, str) and os.path.isabs(value) and os.path.exists(value):
        yield Path(value)


def _spellings(text: str) -> list[str]:
    """`text` as papermill writes it in code, in a `repr` with either quote, in HTML, and as is."""
    in_code = text.encode("unicode_escape").decode().replace('"', r"\"")
    in_repr = text.replace("\\", "\\\\")
    spelt = [in_code, in_repr, in_repr.replace("'", r"\'"), text]
    return [*map(html.escape, spelt), *(html.escape(each, quote=False) for each in spelt), *spelt]
