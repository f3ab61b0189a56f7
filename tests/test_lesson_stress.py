"""The chapters read an economy, and say when it does not belong to the PDs."""

import os
import warnings

import pytest

from crbm.teaching import lesson
from crbm.teaching.lesson import page, stress
from crbm.teaching.lesson.stress import read_economy
from crbm.toy.panels import write_toy_macro


@pytest.fixture
def said(monkeypatch):
    sentences = []
    monkeypatch.setattr(lesson, "say", sentences.append)
    monkeypatch.setattr(lesson, "note", sentences.append)
    return sentences


@pytest.fixture(scope="module")
def toy_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("macro")
    write_toy_macro(folder)
    return sorted(map(str, folder.iterdir()))


@pytest.mark.parametrize("toy_pds", [True, False])
def test_the_simulated_economy_is_recognised_in_files(said, toy_files, toy_pds):
    economy = read_economy(os.pathsep.join(toy_files), "", "", toy_pds)
    assert economy.label == "simulated economy" and str(economy.quarter) == "2021Q2"
    assert list(economy.scenarios)[0] == "baseline"
    assert any("is chance" in sentence for sentence in said) != toy_pds


@pytest.mark.parametrize("toy_pds", [True, False])
def test_toy_pds_are_not_silently_joined_to_another_history(said, tmp_path, toy_pds):
    file = tmp_path / "own.csv"
    file.write_text("Scenario Name,Date,Oil\nActual,2020 Q4,50\nSlump,2021 Q1,20\n")
    assert str(read_economy([str(file)], "", "", toy_pds).quarter) == "2021Q1"
    assert any("never lived through" in sentence for sentence in said) == toy_pds


def test_missing_parts_are_named(said, toy_files):
    with pytest.raises(ValueError, match="only 'baseline'.*set history"):
        read_economy([file for file in toy_files if "Baseline" in file], "", "", True)
    with pytest.raises(ValueError, match="history is set but macro is not"):
        read_economy("", toy_files[0], "", True)
    with pytest.raises(ValueError, match="2020Q4.*2021Q1 to 2024Q1"):
        read_economy("", "", "2020Q4", True)


def test_a_panel_without_an_economy_gives_way_to_the_toy_panel(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(page, "current", page.Page(tmp_path))
    data, economy = stress.read_stress_test("mine.csv", "loans.csv", "", "", "")
    assert data.simulated and data.lgd is None and economy.label == "simulated economy"
    assert "does NOT use your panel" in capsys.readouterr().out
    assert page.current.stand_in


def test_only_a_simulated_universe_brings_its_own_economy(said, monkeypatch, tmp_path):
    monkeypatch.setattr(page, "current", page.Page())
    data, economy = stress.read_universe("toy", "loans.csv", "", "", "", firms=12)
    assert data.pds.shape[1] == 12 and economy.label == "simulated economy"
    assert any("NOT use your portfolio" in note for note in said) and page.current.stand_in

    data.pds.iloc[:50].to_csv(tmp_path / "mine.csv")
    data, economy = stress.read_universe(str(tmp_path / "mine.csv"), "", "", "", "", firms=12)
    assert not data.simulated and economy is None


def test_a_warning_is_shown_once_with_those_it_is_about(said):
    def warn(*messages):
        for message in messages:
            warnings.warn(message, stacklevel=1)

    raised = {"A": ["Far.", "Few."], "Ba": ["Far.", "Few.", "Few."], "B": ["Far.", "Odd."]}
    warned = {name: stress.with_warnings(warn, *some)[1] for name, some in raised.items()}
    stress.note_by_name(warned, "class", "classes")
    assert said == [
        "Far. This concerns all three classes.",
        "Few. This concerns the A and Ba classes.",
        "Odd. This concerns the B class.",
    ]
