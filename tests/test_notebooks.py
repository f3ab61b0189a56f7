"""The stored notebooks are what `crbm refresh` makes of their sources today."""

import re
from ast import literal_eval

import nbformat
import pytest
from papermill import inspect_notebook

import crbm
from crbm.base import bundled
from crbm.teaching.publish.chapters import (
    all_chapters,
    find_chapter,
    is_self_check,
    outputs,
    tagged,
)
from crbm.teaching.publish.pages import citations, for_students

CHAPTERS = all_chapters(bundled())
MACHINE_PATH = r"(?<![\w.])/(home|Users|root|tmp|var|opt|work)/|\b[A-Z]:\\\w|site-packages"


@pytest.fixture(params=CHAPTERS, ids=lambda chapter: chapter.name)
def chapter(request):
    return request.param


@pytest.fixture
def path(chapter):
    return chapter.source.with_suffix(".ipynb")


@pytest.fixture
def stored(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_every_source_and_notebook_is_a_chapter():
    names = {chapter.name for chapter in CHAPTERS}
    assert {path.stem for path in bundled("book").glob("*.py")} == names | {"conftest"}
    assert {path.stem for path in bundled("book").glob("*.ipynb")} == names


def test_the_notebook_has_not_drifted_from_its_source(chapter, stored):
    def inputs(notebook):
        return [(cell.cell_type, cell.source, cell.metadata.get("tags")) for cell in notebook.cells]

    assert inputs(stored) == inputs(chapter.notebook()), f"run `crbm refresh {chapter.name}`"


def test_every_cell_has_run_in_order_and_without_error(stored):
    cells = [cell for cell in code_cells(stored) if cell.source]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert "error" not in {output.output_type for cell in cells for output in cell.outputs}


def test_the_notebook_is_small(path):
    assert path.stat().st_size < 1_500_000


def test_the_notebook_names_no_folder_of_a_machine(stored):
    texts = [cell.source for cell in stored.cells]
    for output in (output for cell in code_cells(stored) for output in cell.outputs):
        texts += [text for kind, text in output.get("data", output).items() if "text" in kind]
    assert not [text for text in texts if re.search(MACHINE_PATH, text)]


def test_the_stored_self_checks_passed(stored):
    """nbval compares with the stored lines, so a stored failure would guard nothing."""
    assert all(is_self_check(cell) for cell in code_cells(stored) if "lesson.check(" in cell.source)
    printed = [output for cell in stored.cells if is_self_check(cell) for output in cell.outputs]
    lines = re.findall(".*±.*", "".join(output.get("text", "") for output in printed))
    assert lines
    assert not [line for line in lines if "as recorded" not in line]


def test_every_solution_passes_its_exercises_check(stored):
    checks = [cell for cell in stored.cells if tagged(cell, "check")]
    lines = "".join(output.text for cell in checks for output in cell.outputs).splitlines()
    assert len(lines) >= len(checks) >= 2
    assert [line for line in lines if not line.endswith(" is right.")] == []


def test_figures_are_numbered_in_order(chapter, stored):
    label = chapter.name.split("_")[0].lstrip("0").upper()
    texts = [output.get("data", {}).get("text/plain", "") for output in outputs(stored)]
    numbers = [found for text in texts for found in re.findall(r"^Figure (\S+)\. ", text)]
    assert numbers == [f"{label}.{n}" for n in range(1, len(numbers) + 1)]
    pictures = [o for o in outputs(stored) if "image/png" in str(o.get("data"))]
    assert len(pictures) == len(numbers) > 0


def test_plain_papermill_sees_every_parameter(chapter, path):
    assert list(inspect_notebook(path)) == list(chapter.defaults())


def test_the_handout_has_no_solution_and_no_myst_markup(chapter):
    source = chapter.notebook()
    depth = 0
    for cell in source.cells:
        depth += cell.source.count("{solution-start}")
        assert tagged(cell, "solution") or not (depth or "{solution}" in cell.source), cell.source
        depth -= cell.source.count("{solution-end}")
    handout = for_students(source, citations(bundled()))
    prose = "\n".join(cell.source for cell in handout.cells if cell.cell_type == "markdown")
    assert not re.findall(r"(?:```|:::)\{.*|\{[a-z:]+\}`.*?`", prose)
    assert prose.count("<summary>Answer</summary>") >= 3


def test_the_lecturers_page_lists_the_parameters_as_declared():
    page = bundled("book/lecturers.md").read_text("utf-8")
    listed = set()
    for name, default, labels in re.findall(r"^\| `(\w+)` \| `(.*?)` \| (.*?) \|", page, re.M):
        chapters = [find_chapter(bundled(), label) for label in labels.split(", ")]
        listed |= {(chapter.name, name, repr(literal_eval(default))) for chapter in chapters}
    assert listed == {
        (chapter.name, name, repr(default))
        for chapter in CHAPTERS
        for name, default in chapter.defaults().items()
    }


def test_the_reference_has_every_public_name():
    page = bundled("book/api.md").read_text("utf-8")
    assert set(
        re.findall(r"auto(?:class|function|exception):: crbm\.(\w+)(?:\(\))?$", page, re.M)
    ) == set(crbm.__all__)
