"""The lecturer's commands on the real course: slides, assignments, marks, and runs side by side."""

import contextlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_output
from solutions import SOLUTIONS

import crbm
from crbm.base import bundled
from crbm.teaching.publish import cli, course, execute
from crbm.teaching.publish.chapters import all_chapters, outputs, tagged

NAMES = ["Student A", "=SUM(1;2)", "Ünal/..\\B", "007", "NA", "Student F"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(course, "_write_wheel", lambda root, folder: None)  # see test_cli.py


def assigned(number=1, names=NAMES, secret="one two three", out="work"):
    """The key, and each student's notebook by name."""
    Path("class.csv").write_text("\n".join(["Name,Group", *(f"{n},x" for n in names)]), "utf-8")
    assert cli.main(["assign", str(number), "class.csv", "--secret", secret, out]) == 0
    key = json.loads(Path(out, f"key_{number}.json").read_bytes())
    paths = Path(out, f"assignment_{number}").glob("*.ipynb")
    return key, {key[path.stem[-12:]]["student"]["Name"]: path for path in paths}


def own_data(path):
    names = {}
    exec(next(c.source for c in nbformat.read(path, 4).cells if tagged(c, "parameters")), names)
    return names["data"]


def hand_in(path, answers, name=None):
    """Fill in the blanks, run the cells and save what they print, as Jupyter would."""
    notebook, names = nbformat.read(path, as_version=4), {}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        if (blank := cell.source.removesuffix(" = ...")) in answers:
            cell.source = f"{blank} = {answers[blank]}"
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(cell.source, names)
        cell.outputs = [new_output("stream", text=printed.getvalue())]
    notebook.cells.append(new_code_cell("open('was run', 'w')"))
    target = Path("in", name or path.name)
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    return target


def marks(number=1):
    assert cli.main(["mark", f"work/key_{number}.json", "in"]) == 0
    table = pd.read_csv(f"_marks/marks_{number}.csv", dtype=str, keep_default_na=False)
    return table.set_index("Name")


@pytest.mark.parametrize("number", SOLUTIONS)
def test_a_correct_solution_gets_full_marks_and_a_classmates_does_not(number):
    _, files = assigned(number, ["A", "B", "C"])
    for name, whose in {"A": "A", "B": "B", "C": "A"}.items():
        hand_in(files[name], SOLUTIONS[number](own_data(files[whose]), np.random.default_rng(0)))
    earned = marks(number)["mark"].astype(int)
    assert earned["A"] == earned["B"] == 6 and earned["C"] <= 2
    assert not Path("was run").exists()


def test_an_answer_earns_its_point_only_within_the_tolerance():
    misses = {"A": 0.9, "B": -0.9, "C": 1.1, "D": -1.1}
    key, files = assigned(names=list(misses))
    for entry in key.values():
        name = entry["student"]["Name"]
        answers = {
            q: right + misses[name] * within for q, (right, within) in entry["answers"].items()
        }
        hand_in(files[name], answers)
    assert marks()["mark"].to_dict() == {"A": "6", "B": "6", "C": "0", "D": "0"}


@pytest.mark.parametrize("number", SOLUTIONS)
def test_a_notebook_holds_neither_the_answers_nor_the_secret(number):
    key, files = assigned(number, ["A"])
    text = files["A"].read_text("utf-8")
    assert "def solve" not in text and "one two three" not in text
    (entry,) = key.values()
    assert not [value for value, _ in entry["answers"].values() if str(value)[:7] in text]


def test_a_portfolio_depends_on_the_student_and_the_secret_alone():
    before = own_data(assigned(names=["A", "B"])[1]["B"])
    _, later = assigned(names=["C", "B", "A"], out="later")
    assert own_data(later["B"]) == before != own_data(later["A"])
    assert own_data(assigned(names=["B"], secret="other", out="other")[1]["B"]) != before


def test_a_later_assignment_replaces_neither_the_key_nor_the_marks_of_an_earlier_one():
    hand_in(assigned(1, ["A"])[1]["A"], {})
    assigned(2, ["A"])
    assert marks(1)["mark"]["A"] == "0" and marks(2)["mark"]["A"] == ""
    assert Path("_marks/marks_1.csv").exists()


def test_faults_are_reported_and_the_rest_is_marked(capsys):
    key, files = assigned()
    right = {name: value for name, (value, _) in next(iter(key.values()))["answers"].items()}
    partly = right | {"gaussian_es": "'much'", "expected_loss": "[1, 2]", "bad_year_loss": "..."}
    hand_in(files["Student A"], partly, "upload 17/work.ipynb")
    cut_off = hand_in(files["=SUM(1;2)"], {})
    cut_off.write_bytes(cut_off.read_bytes()[:200])
    shutil.copy(files["Ünal/..\\B"], "in")  # never run
    for name, answer in [("first.ipynb", 1), ("second.ipynb", 2)]:
        hand_in(files["007"], {"expected_loss": answer}, name)
        hand_in(files["NA"], {"expected_loss": "float('nan')"}, f"again {name}")
    Path("in/essay.pdf").write_bytes(b"%PDF\xff")
    Path("in/.DS_Store").write_bytes(b"")
    shutil.copy("work/key_1.json", "in")

    table, said = marks(), capsys.readouterr().out
    assert table.index.tolist() == ["Student A", "'=SUM(1;2)", *NAMES[2:]]
    assert table["mark"].tolist() == ["3", "", "", "", "0", ""]
    assert table.loc["Student A", ["gaussian_es", "independent_es"]].tolist() == ["0", "1"]
    remarks = ["^$", "broken", "without running", "different answers", "more than once", "Nothing"]
    assert all(map(re.search, remarks, table["remark"]))
    assert "'essay.pdf' is no student's" in said and "'key_1.json' is no" in said
    assert ".DS_Store" not in said and "Student F: Nothing" in said and "Marked 2 of 6" in said


@pytest.mark.parametrize(
    "content",
    [
        "Name,ID\nStudent Ä,007\nStudent B,8\n".encode(),
        "\ufeffsep=;\r\nRisk;\r\n\r\nName;ID;\r\n Student Ä ;007;\r\nStudent B;8;\r\n;;".encode(),
        "Name\tID\nStudent Ä\t007\nStudent B\t8\n".encode("utf-16"),
        "Student Ä,007\nStudent B,8\n".encode("cp1252"),
        "sep=;\nStudent Ä;007\nStudent B;8\n".encode(),
        '"sep=;"\nStudent Ä;007\nStudent B;8\n'.encode(),
        "Student Ä 007\nStudent B 8".encode(),
    ],
)
def test_class_lists_as_people_save_them(content):
    Path("class.csv").write_bytes(content)
    students = [" ".join(each.values()) for each in course._read_class(Path("class.csv"))]
    assert students == ["Student Ä 007", "Student B 8"]


def test_a_workbook_whose_first_row_is_no_titles():
    pd.DataFrame([["A", "Student"], ["B", "Student"]]).to_excel("c.xlsx", header=False, index=False)
    assert [each["column 1"] for each in course._read_class(Path("c.xlsx"))] == ["A", "B"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (["assign", "4", "class.csv", "--secret", "x"], "from 1 to 3"),
        (["assign", "1", "class.csv", "--secret", " "], "secret is empty"),
        (["assign", "1", "class.csv", "--secret", "x"], "same row twice"),
        (["assign", "1", "empty.csv", "--secret", "x"], "is empty"),
        (["assign", "1", "binary.csv", "--secret", "x"], "Save it as"),
        (["assign", "1", "none.csv", "--secret", "x"], "no file"),
        (["mark", "class.csv", "."], "not a key"),
        (["mark", "empty.json", "."], "not a key"),
        (["mark", "key.json", "class.csv"], "no folder"),
        (["compare", "a", "seed", "1"], "two or more"),
        (["compare", "a", "seed", "1", "1.0"], "all different"),
        (["compare", "a", "seed", "1", "x"], "whole number"),
        (["compare", "a", "sead", "1", "2"], "Did you mean 'seed'"),
    ],
)
def test_refusals(capsys, line, message):
    files = {"class.csv": "Name\nA\nA", "empty.csv": "", "binary.csv": "\0\0\0", "empty.json": "{}"}
    files["key.json"] = '{"abc": {"student": {"Name": "A"}, "answers": {"x": [1, 1]}}}'
    for name, text in files.items():
        Path(name).write_text(text)
    assert cli.main(line) == 1
    assert message in capsys.readouterr().err and sorted(os.listdir()) == sorted(files)


def test_slides_without_their_extra_say_what_to_install(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypandoc", None)
    assert cli.main(["slides"]) == 1
    assert '".[teach]"' in capsys.readouterr().err


def test_every_week_has_a_deck_with_formulas_figures_and_notes(monkeypatch):
    if not shutil.which("pandoc"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no pandoc on the PATH")
    stored = {c: nbformat.read(c.source.with_suffix(".ipynb"), 4) for c in all_chapters(bundled())}
    odd = "Figure 1.1. my_[panel]*$5$*<b>\\.csv"
    next(
        o for o in outputs(next(iter(stored.values()))) if "figure" in o.get("metadata", {})
    ).metadata.caption = odd
    monkeypatch.setattr(execute, "execute", lambda plan, *_, **__: {c: stored[c] for c in plan})
    assert cli.main(["slides"]) == 0

    plan = re.findall(
        r"^\| (\d+) \| \[.*\| (.*) \|$", bundled("book/lecturers.md").read_text("utf-8"), re.M
    )
    assert len(plan) == len(list(Path("_slides").glob("*.pptx"))) == 10
    for week, task in plan:
        source = bundled(f"course/week_{week:0>2}.md").read_text("utf-8")
        deck = zipfile.ZipFile(f"_slides/week_{week:0>2}.pptx")

        def parts(kind, deck=deck):
            return [deck.read(n) for n in deck.namelist() if re.match(f"ppt/{kind}/[^/]+$", n)]

        slides = b"".join(parts("slides")).decode()
        assert len(parts("slides")) - 1 == len(parts("notesSlides")) == source.count("\n## ")
        assert len(parts("media")) == source.count("![](") >= 2
        assert slides.count("<m:oMathPara ") == source.count("$$") / 2 >= 1
        assert task.split(". ")[0].replace("$10^{-4}$", "10⁻⁴") in source
        texts = ("".join(ElementTree.fromstring(slide).itertext()) for slide in parts("slides"))
        assert week != "1" or any(odd in text for text in texts)


def test_runs_side_by_side():
    panel = crbm.toy_panel().iloc[::50, :3]
    for folder, scale in ("a", 1), ("b", 2):
        Path(folder).mkdir()
        (scale * panel.clip(upper=0.4)).to_csv(f"{folder}/={folder}.csv")
    line = ["compare", "b", "panel", "a/=a.csv", "b/=b.csv", "-p", "rows", "500"]
    run = subprocess.run([sys.executable, "-m", "crbm", *line], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    joined = pd.read_csv("_compare/results/b_copulas.csv", dtype=str)
    for run, label in enumerate(["'=a.csv", "'=b.csv"], 1):
        own = pd.read_csv(f"_compare/runs/{run}/results/b_copulas.csv", dtype=str)
        assert joined[joined["panel"] == label].iloc[:, 1:].values.tolist() == own.values.tolist()
    page = Path("_compare/compare.html").read_text("utf-8")
    assert "=a.csv and =b.csv" in page and str(Path.cwd()) not in page
    assert re.findall(r"The chapter runs on .*?(=.\.csv)", page) == ["=a.csv", "=b.csv"]
    assert "<img" not in page  # no figure of this appendix shows the panel
