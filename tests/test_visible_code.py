"""The code that a chapter shows is what a reader would type, and needs nothing that is hidden."""

import ast
import builtins
import re
import symtable

import pytest
from nbformat.v4 import new_code_cell

from crbm.base import bundled
from crbm.moved import MOVED
from crbm.teaching.publish.chapters import all_chapters, tagged

TIMERS = {"time", "timeit", "perf_counter", "process_time", "monotonic"}


@pytest.fixture(params=all_chapters(bundled()), ids=lambda chapter: chapter.name)
def cells(request):
    return [cell for cell in request.param.notebook().cells if cell.cell_type == "code"]


def is_visible(cell):
    return not any(tagged(cell, tag) for tag in ("hide-input", "remove-input", "remove-cell"))


def imported(node):
    """The dotted paths that a node imports."""
    if isinstance(node, ast.ImportFrom):
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def is_machinery(node):
    """Whether a node is a timer, ** unpacking, or any part of `lesson` that does not load data."""
    match node:
        case ast.keyword(arg=None):
            return True
        case ast.Dict(keys=keys):
            return None in keys
        case ast.Attribute(value=ast.Name(id="lesson") | ast.Attribute(attr="lesson"), attr=name):
            return not name.startswith("read")
        case ast.Attribute(attr=name) | ast.Name(id=name):
            return name in {"catch_warnings", *TIMERS} - {"time"}
    return any(
        path.split(".")[0] in TIMERS
        or (path.startswith("crbm.teaching.lesson.") and ".read" not in path)
        for path in imported(node)
    )


def machinery(source):
    return [ast.unparse(node) for node in ast.walk(ast.parse(source)) if is_machinery(node)]


def globals_read(table):
    names = {s.get_name() for s in table.get_symbols() if s.is_global() and s.is_referenced()}
    return names.union(*map(globals_read, table.get_children()))


def reads_and_writes(statement):
    """The global names that a statement takes from earlier ones, and those that it binds."""
    table = symtable.symtable(ast.unparse(statement), "cell", "exec")
    writes = {s.get_name() for s in table.get_symbols() if s.is_assigned() or s.is_imported()}
    reads = globals_read(table)
    if isinstance(statement, ast.AugAssign):
        return reads | writes, writes
    # A loop or a function reads names of its own, while `x = x + 1` reads an earlier x.
    return (reads if isinstance(statement, ast.Assign) else reads - writes), writes


def hidden_names(cells):
    """The names that visible code reads, but that no visible cell was the last to bind."""
    shown, needs, found = set(dir(builtins)), {}, set()
    for cell in cells:
        for statement in ast.parse(cell.source).body:
            reads, writes = reads_and_writes(statement)
            if is_visible(cell) or tagged(cell, "parameters"):
                # A function looks its globals up when it is called.
                reads = reads.union(*(needs.get(name, ()) for name in reads))
                found |= reads - shown
                shown |= writes
                is_function = isinstance(statement, ast.FunctionDef)
                needs |= dict.fromkeys(writes, reads if is_function else ())
            elif not imported(statement):
                shown -= writes
    return sorted(found)


def test_visible_cells_hold_none_of_the_books_machinery(cells):
    assert [found for cell in cells if is_visible(cell) for found in machinery(cell.source)] == []


def test_no_visible_name_comes_from_a_hidden_cell(cells):
    assert hidden_names(cells) == []


def test_a_handout_needs_no_name_from_a_solution(cells):
    kept, solved = (
        [part for c in cells if tagged(c, "solution") == which for part in ast.parse(c.source).body]
        for which in (False, True)
    )
    reads, writes = (
        set().union(*names) for names in zip(*map(reads_and_writes, kept), strict=True)
    )
    only_in_solutions = set().union(*(reads_and_writes(part)[1] for part in solved)) - writes
    assert not reads & only_in_solutions


def test_each_exercise_has_a_stub_then_a_solution_then_a_check_of_the_stubs_blanks(cells):
    kinds = [next((t for t in ("stub", "solution", "check") if tagged(c, t)), "") for c in cells]
    assert re.fullmatch("(stub(solution)+check){2,}", "".join(kinds))
    stubs, checks = ([c.source for c in cells if tagged(c, tag)] for tag in ("stub", "check"))
    for stub, check in zip(stubs, checks, strict=True):
        blanks = re.findall(r"^(\w+) = \.\.\.", stub, re.MULTILINE)
        assert blanks and all(f'"{name}", {name},' in check for name in blanks)


def test_the_line_that_loads_the_data_is_visible(cells):
    assert not [c.source for c in cells if "lesson.read(" in c.source and not is_visible(c)]


def test_chapters_import_from_where_the_code_lives(cells):
    nodes = [node for cell in cells for node in ast.walk(ast.parse(cell.source))]
    paths = [path for node in nodes for path in imported(node)]
    assert [path for path in paths if {path, path.rpartition(".")[0]} & set(MOVED)] == []


@pytest.mark.parametrize(
    "source",
    [
        "with lesson.notes(): pass",
        "crbm.teaching.lesson.say('a')",
        "from crbm.teaching.lesson import plots",
        "with warnings.catch_warnings(): pass",
        "import time",
        "started = time.perf_counter()",
        "fit(**short)",
        "settings = {**short}",
    ],
)
def test_machinery_is_found(source):
    assert machinery(source)


def test_loading_and_powers_are_not_machinery():
    assert not machinery("from crbm import lesson\ndata = lesson.read(panel)\nvariance = sd**2")


@pytest.mark.parametrize(
    ("before", "hidden", "after", "names"),
    [
        ("", "import numpy as np", "np.ones(3)", ["np"]),
        ("", "rng = 1", "def draw(): return [rng for _ in 'ab']", ["rng"]),
        ("n = 1", "for n in 'ab': pass", "n = n + 1", ["n"]),
        ("", "n = 1", "n += 1", ["n"]),
        ("n = 1\ndef size(): return n", "n = 2", "size()", ["n"]),
        ("", "n = 1", "n = 2\nprint(n)", []),
        ("import math", "import math", "for k in 'ab': print(k, math.pi)", []),
    ],
)
def test_hidden_names_are_found(before, hidden, after, names):
    folded = new_code_cell(hidden, metadata={"tags": ["hide-input"]})
    assert hidden_names([new_code_cell(before), folded, new_code_cell(after)]) == names
