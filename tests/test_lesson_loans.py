"""The chapters take a tape, a panel or both, and say when simulated data stands in."""

import pandas as pd
import pytest

import crbm
from crbm.teaching import lesson
from crbm.teaching.lesson import page
from crbm.teaching.lesson.loans import read_bank
from crbm.teaching.lesson.stress import read_for_backtest, read_for_forecast, read_for_stress
from crbm.toy.panels import sector_panel

TAPE = crbm.toy_loans(200).drop(columns="region")
SECTORS = sector_panel().resample("ME").last()
FIRMS = pd.DataFrame({"exposure": [3.0, 2.0], "lgd": 0.5, "pd": 0.3}, ["Kiln", "Boiler"])


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "current", page.Page())

    def save(frame):
        is_panel = isinstance(frame.index, pd.DatetimeIndex)
        path = tmp_path / ("pds.csv" if is_panel else "tape.csv")
        frame.to_csv(path, index_label="date" if is_panel else "name")
        return str(path)

    return save


def test_a_tape_follows_its_segments(saved, capsys):
    data = lesson.read(saved(SECTORS), saved(TAPE[TAPE["segment"] != "Retail"]))
    assert data.is_tape and "on average over the panel" in capsys.readouterr().out
    held = TAPE.loc[data.loans.index]
    expected = (held["exposure"] * held["lgd"]) @ held["pd"]
    book = crbm.LoanBook(data.loans, data.pds)
    assert book.expected_loss(data.pds).mean() == pytest.approx(expected, rel=1e-5)
    with pytest.raises(ValueError, match="no entry"):  # a segment never passes for one borrower
        crbm.loss_distribution(data.pds, data.exposure, data.lgd)


def test_some_of_the_panels_firms_keep_its_pds(saved):
    data = lesson.read("toy", saved(FIRMS))
    by_book = crbm.LoanBook(data.loans, data.pds).loss_distribution(data.pds)
    by_firm = crbm.loss_distribution(data.pds, data.exposure, data.lgd)
    assert not data.is_tape and data.exposure.sum() == 5 and not page.current.stand_in
    assert by_book.es(0.99) == pytest.approx(by_firm.es(0.99))


def test_what_the_panel_lacks_is_named(saved):
    with pytest.raises(ValueError, match="'Kilm' is in tape.csv"):
        lesson.read("toy", saved(FIRMS.rename({"Kiln": "Kilm"})))
    with pytest.raises(ValueError, match="segment 'Retail' of tape.csv"):
        lesson.read(saved(SECTORS.drop(columns="Retail")), saved(TAPE))


def test_a_tape_alone_serves_chapter_9_only(saved, capsys):
    tape = saved(TAPE.rename({"B00001": "Prism"}))  # one toy firm's name, by chance
    bank = read_bank("toy", tape, 5)
    assert bank.pds is None and list(bank.loans["sector"]) == list(TAPE["segment"])
    assert not page.current.stand_in
    assert lesson.read("toy", tape).portfolio is None and page.current.stand_in
    assert "falls back to the simulated toy data" in capsys.readouterr().out
    with pytest.raises(ValueError, match="has no PDs, and there is no panel"):
        read_bank("toy", saved(TAPE.drop(columns="pd")), 5)


def test_chapter_9_fills_in_what_is_missing(saved):
    bare = read_bank(saved(SECTORS), saved(TAPE.drop(columns=["pd", "maturity"])), 5)
    assert list(bare.loans["pd"]) == pytest.approx(list(SECTORS.mean()[TAPE["segment"]]))
    assert (bare.loans["maturity"] == 2.5).all() and not bare.has_own_pds
    assert not bare.why_no_forecast()
    short = read_bank(saved(SECTORS[:20]), "", 5)
    assert len(short.loans) == 5 and "too short" in short.why_no_forecast()
    assert list(read_bank("toy", saved(FIRMS), 5).loans["pd"]) == [0.3, 0.3]


@pytest.mark.parametrize("months, simulated", [(20, [1, 1, 1]), (60, [0, 1, 1]), (90, [0, 0, 1])])
def test_each_part_of_chapter_8_uses_the_readers_panel_if_it_can(saved, months, simulated):
    data = read_for_forecast(saved(SECTORS[:months]))
    parts = [data, read_for_backtest(data, 5), read_for_stress(data, "", "")[0]]
    assert [part.simulated for part in parts] == simulated and page.current.stand_in
