"""Options for reading files, from a chapter's parameters and from the command line."""

import warnings
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

import crbm
from crbm.teaching import lesson
from crbm.teaching.lesson import page
from crbm.teaching.lesson.stress import read_economy
from crbm.teaching.publish import CommandError, execute
from crbm.teaching.publish.parameters import assign, gather

INPUTS = Path(__file__).parent / "fixtures" / "inputs"
CLEAN = str(INPUTS / "clean.csv")


class Chapter:
    name = "03_credit_rbm"

    def defaults(self):
        return {"seed": 0, "unit": "", "gaps": "", "options": ""}


def from_the_command_line(files=(), **pairs):
    (share,) = assign(gather(files, list(pairs.items())), [Chapter()]).values()
    return share


@pytest.fixture
def shown(monkeypatch):
    texts = []
    monkeypatch.setattr(page, "display", lambda data, **_: texts.append(data["text/plain"]))
    with warnings.catch_warnings():
        yield texts
    lesson.page.current = lesson.page.Page()


@pytest.mark.parametrize(
    "options",
    [
        "values: spreads, recovery: 0.4",
        "values: spreads\nrecovery: 0.4",
        {"values": "spreads", "recovery": 0.4},
    ],
)
def test_the_page_says_that_pds_from_spreads_are_risk_neutral(shown, options):
    lesson.start("", {"options": options})
    data = lesson.read(str(INPUTS / "panel-spreads.csv"))
    assert data.pds.iloc[0, 0] == pytest.approx(0.00995, abs=1e-5)
    assert "recovery rate of 40.0%, so they are risk-neutral" in shown[-1]


def test_the_page_shows_what_was_taken_with_the_totals(shown, tmp_path):
    text = "Tape\nName,Drawn,Undrawn,LGD\nAlder,900,1,.5\nBirch,60,1,.25\nCedar,40,1,.25"
    (tmp_path / "loans.csv").write_text(text)
    lesson.start("", from_the_command_line(columns="exposure: Drawn", portfolio_header="2"))
    assert lesson.read(CLEAN, str(tmp_path / "loans.csv")).exposure.tolist() == [900, 60, 40]
    assert shown[-1].endswith(
        "Exposures come from loans.csv, with 'Name' as the name, 'Drawn' as the exposure and 'LGD' "
        "as the LGD: three borrowers, a total exposure of 1,000 and an exposure-weighted LGD of "
        "47.5%."
    )
    assert str(tmp_path) not in "".join(shown) and str(INPUTS) not in "".join(shown)


def test_a_keyword_wins_over_the_page_unless_it_is_empty(shown):
    lesson.start("", {"options": "gaps: carry"})
    path = str(INPUTS / "vendor-gaps.csv")
    assert lesson.read(path, gaps="keep").pds.isna().sum().sum() == 2
    assert len(lesson.read(path, gaps="").pds) == 3


def test_messages_call_an_option_what_the_chapter_calls_it(shown):
    lesson.start("", {"options": "portfolio_header: 9, macro_header: 9"})
    with pytest.raises(ValueError, match="^portfolio_header=9"):
        lesson.read(CLEAN, str(INPUTS / "portfolio.csv"))
    with pytest.raises(ValueError, match="^macro_header=9"):
        read_economy(str(INPUTS / "macro-sections.csv"), "", "", toy_pds=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("recovry: 0.4", "Did you mean 'recovery'"),
        ("recovery: high", "like 0.4"),
        ("recovery:0.4", "must be like"),
        ("spreads", "no option 'spreads'"),
        ("values", "has no value"),
        ("columns: Drawn", "exposure: Drawn balance"),
    ],
)
def test_bad_options_are_refused(shown, options, message):
    with pytest.raises(ValueError, match=message):
        lesson.start("", {"options": options})
    with pytest.raises(CommandError, match=message):
        from_the_command_line(options=options)


def test_options_by_their_own_names_are_folded(tmp_path):
    (tmp_path / "p.yaml").write_text("recovery: 0.3\ncolumns:\n  exposure: 010\n  pd: none")
    share = from_the_command_line([tmp_path / "p.yaml"], options="values: spreads", unit="bp")
    columns = {"exposure": "010", "pd": None}
    assert share == {
        "unit": "bp",
        "options": {"values": "spreads", "recovery": 0.3, "columns": columns},
    }
    assert from_the_command_line(seed="1") == {"seed": 1}
    with pytest.raises(CommandError, match="Did you mean 'values'"):
        from_the_command_line(value="spreads")
    with pytest.raises(CommandError, match="'pds', 'spreads'"):
        from_the_command_line(values="cds")


def test_a_model_of_a_file_still_saves(tmp_path):
    model = crbm.GaussianCopula(n_factors=1).fit(crbm.read_panel(CLEAN))
    model.save(tmp_path / "model")
    assert crbm.load(tmp_path / "model").sample(3, seed=0).equals(model.sample(3, seed=0))


def test_the_real_spreads_need_only_options(shown, real_data):
    path = real_data / "cds62-spreads.csv.gz"
    options = {"unit": "bp", "values": "spreads", "recovery": "0.4", "gaps": "carry"}
    lesson.start("", from_the_command_line(**options))
    pds = lesson.read(str(path)).pds
    spreads = pd.read_csv(path, index_col=0, parse_dates=True).ffill().loc[pds.index]
    assert pds.shape[1] == 62 and len(pds) > 1000
    assert pds.to_numpy() == pytest.approx(1 - np.exp(-spreads.to_numpy() / 6000))
    with pytest.raises(ValueError, match="speaks of spreads"):
        crbm.read_panel(path, "bp")


def test_the_published_mortgages_need_only_options(shown, real_data):
    options = {"unit": "percent", "columns": "name: [State, FIPSCode]", "drop": "National"}
    lesson.start("", from_the_command_line(**options))
    pds = lesson.read(str(real_data / "mortgages-as-published.csv")).pds
    cleaned = crbm.read_panel(real_data / "mortgages471.csv.gz")
    pd.testing.assert_frame_equal(pds, cleaned, check_exact=True)


def test_a_failure_gives_the_words_for_the_command_line():
    cell = nbformat.v4.new_code_cell("lesson.read(panel)")
    said = execute._failure(Chapter(), [cell], 'Set values="spreads" or columns={}, not x=1.', [])
    assert said.endswith('that is: -p values VALUE, -p columns "ROLE: TITLE"')


@pytest.mark.parametrize("obligors, expected", [("500", [5, 60]), ("B: 100, BB: 200", [2, 12])])
def test_a_chapter_passes_its_options_on_to_read_defaults(tmp_path, obligors, expected):
    (tmp_path / "rates.csv").write_text("Year;BB;B\n2001;0;4\n2002;1;12\n2004;1;3\n")
    options = {"defaults_unit": "percent", "obligors": obligors, "sheet": "the panel's"}
    lesson.start("", {"options": options})
    defaults, _ = lesson.read_defaults(tmp_path / "rates.csv")
    assert defaults.loc[2002].tolist() == expected
