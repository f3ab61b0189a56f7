"""A file imports only from the floors below it, and the package starts at once."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import crbm

PACKAGE = Path(crbm.__file__).parent
FLOORS = {
    "moved": 0,
    "__init__": 0.5,
    "base": 1,
    **dict.fromkeys(["data", "rbm", "loss"], 2),
    **dict.fromkeys(["model", "toy"], 3),
    **dict.fromkeys(["credit", "importance", "copulas"], 4),
    **dict.fromkeys(["sectors", "stress"], 5),
    "beyond": 6,
    "teaching": 7,
    "__main__": 8,
}
BOOK_ONLY = {
    "matplotlib",
    "seaborn",
    "PIL",
    "IPython",
    "jupytext",
    "nbformat",
    "papermill",
    "sphinx",
    "yaml",
}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "file", sorted(path.relative_to(PACKAGE).as_posix() for path in PACKAGE.rglob("*.py"))
)
def test_no_import_runs_upward(file):
    part = file.split("/")[0].removesuffix(".py")
    assert part in FLOORS, "a new file belongs in a folder, and a new folder needs a floor"
    allowed = {name for name in FLOORS if FLOORS[name] < FLOORS[part]} | {part, "__version__"}
    on_top = FLOORS[part] >= FLOORS["teaching"]
    for name in imported_names(PACKAGE / file):
        library, _, rest = name.partition(".")
        if library == "crbm" and rest:
            assert rest.split(".")[0] in allowed, name
        elif library == "crbm":  # the public names, which `load` looks up only when it is called
            assert on_top or file == "base/storage.py", name
        else:
            is_plot = (file, library) == ("loss/display.py", "matplotlib")  # only when it is called
            assert on_top or is_plot or library not in BOOK_ONLY, name


@pytest.mark.parametrize("arguments", [["-c", "import crbm"], ["-m", "crbm", "--help"]])
def test_starting_imports_only_the_standard_library(arguments):
    # With -S, Python cannot see any installed package.
    command = [sys.executable, "-S", *arguments]
    assert subprocess.run(command, cwd=PACKAGE.parent, stdout=subprocess.DEVNULL).returncode == 0
