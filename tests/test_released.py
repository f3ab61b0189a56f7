"""A program written against a release keeps working. The recorded surfaces are never edited."""

import inspect
import json
import pickle
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from fixtures.make_surface import arguments, members

import crbm
from crbm.base import bundled
from crbm.moved import MOVED, MOVED_FOLDERS
from crbm.teaching.publish import cli
from crbm.teaching.publish.chapters import all_chapters

FILES = sorted((Path(__file__).parent / "fixtures").glob("surface_*.json"))
# Defaults that changed after a release: lengths of training and of chains, and a seed that was
# None. Every call still works.
RETUNED = {
    "crbm.CreditRBM": {"updates", "gibbs_steps"},
    "crbm.CreditRBM.sample": {"steps"},
    "crbm.StressRBM": {"updates", "gibbs_steps"},
    "crbm.StressRBM.sample": {"steps"},
    "crbm.VasicekModel": {"seed"},
}
# What a released **options took, where each of those is now an argument of its own.
SPELT_OUT = {"crbm.read_transitions": {"encoding", "sheet", "header"}}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=FILES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text("utf-8"))


def test_every_name_imports_in_a_fresh_interpreter():
    names = [name for file in FILES for name in json.loads(file.read_text("utf-8"))["names"]]
    pairs = [name.rsplit(".", 1) for name in names if "." in name]
    program = "\n".join(f"from {module} import {name}" for module, name in pairs)
    program = f"import crbm; crbm.training.train; crbm.importance.ais\n{program}"
    subprocess.run([sys.executable, "-W", "error:::crbm", "-c", program], check=True)


def test_every_call_takes_the_same_arguments(released):
    for name, then in released["arguments"].items():
        now = arguments(pkgutil.resolve_name(name))
        by_position = [each[0] for each in then if each[1] in BY_POSITION]
        assert [each[0] for each in now if each[1] in BY_POSITION][: len(by_position)] == (
            by_position
        ), name
        defaults = {each[0]: each[2] for each in now}
        for argument, kind, default in then:
            if kind == "VAR_KEYWORD" and name in SPELT_OUT:
                assert SPELT_OUT[name] <= defaults.keys(), name
                continue
            assert argument in defaults, (name, argument)
            retuned = argument in RETUNED.get(name, ()) and defaults[argument]
            assert retuned or default in (None, defaults[argument]), (name, argument)
        added = [each for each in now if each[0] not in [old[0] for old in then]]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name


def test_every_class_keeps_its_members(released):
    for name, then in released["members"].items():
        assert set(then) <= set(members(pkgutil.resolve_name(name))), name


def test_every_chapter_keeps_its_parameters(released):
    now = {chapter.name: chapter.defaults() for chapter in all_chapters(bundled())}
    for name, then in released["parameters"].items():
        assert {key: now[name].get(key, "is gone") for key in then} == then, name


@pytest.mark.parametrize(
    "line, expected",
    [
        ("book", [Path("_build"), 2, {}]),
        ("book out --jobs 1 -p seed 3 -f more.yml", [Path("out"), 1, {"seed": "3", "dof": "4"}]),
        ("run 3", ["3", Path("_runs"), {}]),
        ("run a -p seed 3 out -f more.yml", ["a", Path("out"), {"seed": "3", "dof": "4"}]),
        ("students", [Path("_students")]),
        ("students out", [Path("out")]),
        ("refresh 1 b", [["1", "b"]]),
    ],
)
def test_every_command_takes_the_same_words(line, expected, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("more.yml").write_text("dof: 4")
    calls, name = [], line.split()[0]
    home = "course" if name == "students" else "commands"
    monkeypatch.setattr(
        f"crbm.teaching.publish.{home}.{name}", lambda _, **given: calls.append([*given.values()])
    )
    assert cli.main(line.split()) == 0 and calls == [expected]


@pytest.mark.parametrize(
    "old, new",
    [*MOVED.items(), *MOVED_FOLDERS.items(), ("crbm.loans.book", "crbm.beyond.loans.book")],
)
def test_an_old_path_gives_the_very_same_module(old, new):
    module = import_module(old)
    assert module is import_module(new) and module.__spec__.name == new
    assert inspect.getsourcefile(module)


def test_a_pickle_that_names_an_old_path_opens():
    assert pickle.loads(b"ccrbm.credit_rbm\nCreditRBM\n.") is crbm.CreditRBM


def test_the_old_path_of_the_toy_generator_still_runs():
    run = subprocess.run([sys.executable, "-m", "crbm.data.toy"], capture_output=True, text=True)
    assert run.stderr.startswith("Usage: python -m crbm.toy.panels FILE")
