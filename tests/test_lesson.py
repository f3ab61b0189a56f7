"""A chapter's set-up: its parameters, and warnings as notes."""

import json
import warnings
from pathlib import Path

import pandas as pd
import pytest
from bs4 import BeautifulSoup

from crbm.teaching import lesson
from crbm.teaching.lesson import page

INPUTS = Path(__file__).parent / "fixtures" / "inputs"


@pytest.fixture
def shown(monkeypatch):
    texts = []

    def display(shown, raw=False, metadata=None):
        texts.append(shown["text/html"] if raw else shown.data)

    monkeypatch.setattr(page, "display", display)
    with warnings.catch_warnings():
        warnings.resetwarnings()
        yield texts
    lesson.page.current = lesson.page.Page()


def test_a_warning_becomes_one_escaped_note(shown):
    lesson.start()
    for _ in range(2):
        warnings.warn("<b> is odd", stacklevel=1)
    assert len(shown) == 1 and "crbm-note" in shown[0] and "Note: &lt;b&gt; is odd" in shown[0]


def test_a_chapter_may_still_filter_warnings(shown):
    warnings.filterwarnings("ignore", "before")
    lesson.start()
    warnings.filterwarnings("ignore", "after")
    with lesson.notes(hide="inside"):
        warnings.warn("inside", stacklevel=1)
    for message in ["before", "after", "kept"]:
        warnings.warn(message, stacklevel=1)
    assert len(shown) == 1 and "kept" in shown[0]


def test_read_takes_its_options_from_the_parameters(shown):
    lesson.start("", {"dayfirst": True, "unit": "", "seed": 3})
    assert lesson.read(str(INPUTS / "ambiguous-dates.csv")).pds.index[0].month == 2
    lesson.start()
    with pytest.raises(ValueError, match="dayfirst"):
        lesson.read(str(INPUTS / "ambiguous-dates.csv"))


def test_a_report_rounds_to_significant_digits():
    values = [1_234_567.8, -98_765, 999.6, 12.345, 0.045678, 0]
    assert [*map(lesson.rounded, values)] == [
        "1,230,000",
        "-98,800",
        "1,000",
        "12.3",
        "0.0457",
        "0",
    ]
    assert lesson.rounded(1_234_567.8, digits=2) == "1,200,000"


def test_a_table_is_rounded_on_the_page_and_not_in_its_file(shown, tmp_path):
    lesson.start(str(tmp_path))
    lesson.table(pd.DataFrame({"VaR": [1_234_567.8], "Loans": [1234]}), "", "var", digits=3)
    assert "<td>1,230,000</td>" in shown[0] and "<td>1234</td>" in shown[0]
    assert pd.read_csv(tmp_path / "var.csv")["VaR"][0] == 1_234_567.8


@pytest.mark.parametrize("name, value", [("preset", "slow"), ("level", 99)])
def test_shared_parameters_are_checked(shown, name, value):
    with pytest.raises(ValueError, match=name):
        lesson.start("", {name: value})


@pytest.mark.parametrize(
    ("given", "right", "verdict"),
    [
        (0.2005, 0.2, "is right."),
        (pd.Series({"a": 1, "b": 2}), [1, 2], "is right."),
        (..., 0.2, "has no value yet."),
        (0.21, 0.2, "is not right yet. A hint."),
        (20, 0.2, "is not right yet. A hint."),
        ([0.2, 0.2], 0.2, "is not right yet. A hint."),
        (1, [1, 1], "is not right yet. A hint."),
        ("much", 0.2, "is not right yet. A hint."),
        (float("nan"), 0.2, "is not right yet. A hint."),
        ({"a": 0.2}, 0.2, "is not right yet. A hint."),
    ],
)
def test_an_answer_is_judged(capsys, given, right, verdict):
    lesson.answer("x", given, right, "A hint.")
    assert capsys.readouterr().out == f"x {verdict}\n"


def test_a_users_name_stays_text_in_a_figure_with_sliders(monkeypatch):
    shown, name = [], "<b>'GDP' & \"$x$\""
    monkeypatch.setattr(lesson.page, "display", lambda thing, **_: shown.append(thing))
    lesson.play(lambda ax, x: f"{name} {x}", {name: [1, 2]}, "A caption.", name, "1.1")
    form = BeautifulSoup(shown[0].data, "html.parser").form
    assert form.input["aria-label"] == form.img["alt"] == name and form.output.text == f"{name} 1"
    assert [words for _, words in json.loads(form["data-frames"])] == [f"{name} 1", f"{name} 2"]
