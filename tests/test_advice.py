"""Each option that an error advises settles that error: from Python, `crbm read` and a chapter."""

import inspect
import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest

import crbm
from crbm.base import bundled
from crbm.teaching import lesson, options
from crbm.teaching.lesson import page, reading
from crbm.teaching.publish import cli
from crbm.teaching.publish.chapters import find_chapter
from crbm.teaching.publish.parameters import assign, gather

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
INPUTS = Path(__file__).parent / "fixtures" / "inputs"

MATRIX = ",A,B,D / A,90,10,0 / B,10,85,5"
COUNTS = "year,obligors,defaults / 2001,400,3 / 2002,500,5"
PANEL = "date,A,B / 2020-01-31,0.01,0.02 / 2020-02-29,0.02,0.03"
TAPE = "Name,EAD,LGD,PD / A,10,0.5,0.01 / B,30,0.4,0.02"
MACRO = "Scenario,Date,GDP / Actual,2023-12-31,1.5 / Actual,2024-03-31,1.1"
GOOD = {"panel": PANEL, "portfolio": TAPE, "defaults": COUNTS, "transitions": MATRIX}

# The kind of file, its rows, and the options that its error must advise.
CASES = [
    ("transitions", ",A,B,D,Gone / A,85,10,0,5 / B,10,75,5,10", {"states": {"Gone": "exit"}}),
    ("transitions", ",A,B,D / A,85,10,5 / B,10,90,0", {"order": ["A", "B"]}),
    ("transitions", ",A,B / A,90,10 / B,10,85 / D,0,5", {"transposed": True}),
    ("transitions", ",A,B,D / A,81.5,9,0 / B,8,68,4", {"counts": True}),
    ("transitions", f"{MATRIX} / 3 years / {MATRIX}", {"drop": ["lines 4-7"]}),
    ("transitions", f"{MATRIX} / New,50,50,0", {"drop": ["New"]}),
    ("transitions", ";A;B;D / A;9.000;1.000;0 / B;1.000;8.500;500", {"decimal": ","}),
    ("defaults", "year,BB,B / 2001,0.01,0.04 / 2002,0,0.1", {"obligors": 500}),
    ("defaults", "year,obligors,default rate / 2001,400,2.5 / 2002,500,4", {"unit": "percent"}),
    ("defaults", f"{COUNTS} / 2003-2006,900,9", {"drop": ["line 4"]}),
    ("defaults", "year,N,defaults / 2001,400,3 / 2002,500,5", {"columns": {"obligors": "N"}}),
    ("defaults", "year;obligors;defaults / 2001;1.400;3 / 2002;1.500;5", {"decimal": ","}),
    ("panel", "date,A,B / 2020-01-31,1.5,2.5 / 2020-02-29,2,3", {"unit": "percent"}),
    ("panel", PANEL.replace(",A,", ",A spread,"), {"values": "spreads", "recovery": 0.4}),
    ("panel", PANEL.replace("0.03", ""), {"gaps": "carry"}),
    ("panel", "date,A / 01/02/2020,0.01 / 01/03/2020,0.02", {"dayfirst": True}),
    ("panel", f"{PANEL} / Average,0.015,0.025", {"drop": ["line 4"]}),
    (
        "panel",
        "date,A,B,Firms / 2020-01-31,.01,.02,70 / 2020-02-29,.02,.03,71",
        {"drop": ["Firms"]},
    ),
    ("panel", "date,name,a,b / 2020-01-31,A,.1,.2 / 2020-01-31,B,.1,.2", {"columns": {"pd": "a"}}),
    ("portfolio", "Name,Drawn,Undrawn,LGD / A,9,1,.4", {"columns": {"exposure": "Drawn"}}),
    ("portfolio", TAPE.replace("0.5", "50").replace("0.4", "40"), {"lgd_unit": "percent"}),
    ("portfolio", TAPE.replace("0.0", "1."), {"pd_unit": "percent"}),
    ("portfolio", TAPE.replace("0.02", ""), {"missing_pd": 0.05}),
    ("portfolio", TAPE.replace("0.4", ""), {"missing_lgd": 0.45}),
    ("portfolio", f"{TAPE} / C,-5,0.4,0.01", {"credit_balances": "zero"}),
    ("portfolio", f"{TAPE} / C,5,1.2,0.01", {"workout_lgds": "cap"}),
    ("portfolio", f"{TAPE} / C,,0.4,0.01", {"drop": ["line 4"]}),
    ("portfolio", f"{TAPE} / Mean,20,0.4,0.01", {"totals": "marked"}),
    ("portfolio", f"{TAPE} / B,5,0.4,0.03", {"several_pds": "mean"}),
    ("macro", "Scenario,Date,GDP / Actual,01/04/2023,1 / Actual,01/07/2023,2", {"dayfirst": True}),
    *((kind, [text, text], {"sheet": "1"}) for kind, text in GOOD.items()),
    *(
        (kind, f"Ставки по годам / {text}".encode("cp1251"), {"encoding": "cp1251"})
        for kind, text in (GOOD | {"macro": MACRO}).items()
    ),
]
READERS = options.READERS | {"portfolio": crbm.read_portfolio}
CHAPTERS = {"panel": "1", "portfolio": "9", "defaults": "10", "transitions": "11", "macro": "6"}


def written(folder, content):
    """A text file, or a workbook with a sheet for each text of a list."""
    if isinstance(content, list):
        with pd.ExcelWriter(folder / "table.xlsx") as book:
            for number, text in enumerate(content):
                rows = pd.DataFrame(row.split(",") for row in text.split(" / "))
                rows.to_excel(book, sheet_name=str(number), header=False, index=False)
        return folder / "table.xlsx"
    content = content if isinstance(content, bytes) else content.encode()
    (folder / "table.csv").write_bytes(content.replace(b" / ", b"\n"))
    return folder / "table.csv"


def as_advised(message, kind, cure):
    """The -p pairs for `cure`, under the names that the message gives its options."""
    pairs = []
    for keyword, value in cure.items():
        name = re.search(rf"\b({kind}_)?{keyword}\b(?==| to)", message)
        assert name, message
        pairs.append((name[0], value if isinstance(value, str) else json.dumps(value)))
    return pairs


def in_a_chapter(kind, pairs):
    """Read a file as `crbm run` would, with the chapter's own parameters."""
    chapter = find_chapter(bundled(), CHAPTERS[kind])
    parameters = chapter.defaults() | assign(gather([], pairs), [chapter])[chapter]
    lesson.start("", parameters)
    if kind in ("defaults", "transitions"):
        return getattr(lesson, f"read_{kind}")(parameters[kind])
    if kind == "panel":
        return lesson.read(parameters["panel"])
    chosen = page.current.file_options
    if kind == "portfolio":
        return reading.read_file(
            crbm.read_portfolio, parameters[kind], "toy", crbm.toy_panel(), chosen
        )
    with options.keywords_for(kind, chosen, False) as keywords:
        return crbm.read_macro(parameters[kind], **keywords)


@pytest.fixture(autouse=True)
def a_page_of_its_own(monkeypatch):
    monkeypatch.setattr(page, "display", lambda *_, **__: None)
    monkeypatch.setattr(page, "current", page.Page())
    with warnings.catch_warnings():
        yield


@pytest.mark.parametrize(("kind", "content", "cure"), CASES, ids=lambda x: str(x)[:25])
def test_the_advice_settles_the_error(tmp_path, capsys, kind, content, cure):
    path = written(tmp_path, content)
    with pytest.raises(ValueError) as error:
        READERS[kind](path)
    as_advised(str(error.value), kind, cure)
    READERS[kind](path, **cure)

    command = ["read", str(path), "--kind", kind]
    assert cli.main(command) == 1
    pairs = as_advised(capsys.readouterr().err, kind, cure)
    assert cli.main([*command, *(word for pair in pairs for word in ("-p", *pair))]) == 0
    assert "not used for" not in capsys.readouterr().out

    with pytest.raises(ValueError) as error:
        in_a_chapter(kind, [(kind, str(path))])
    in_a_chapter(kind, [(kind, str(path)), *as_advised(str(error.value), kind, cure)])
    in_a_chapter(
        kind, [(kind, str(path)), *as_advised(" ".join(f"{k}=" for k in cure), kind, cure)]
    )


@pytest.mark.parametrize("kind", options.READERS)
def test_every_argument_of_a_reader_is_an_option(kind):
    arguments = set(inspect.signature(options.READERS[kind]).parameters)
    offered = {keyword for reader, keyword in options.OPTIONS.values() if reader == kind}
    assert arguments - {"path", "sources", "history", "segments"} == offered - {"several_pds"}


def test_every_option_has_a_case_or_is_never_the_cure_for_an_error_of_its_own():
    settled = {keyword for _, _, cure in CASES for keyword in cure}
    # These answer a warning, or add something to the result. See test_lenders.py and test_gaps.py.
    others = {"header", "zeros", "ratings", "as_of", "asset_class", "maturity_unit"}
    assert {keyword for _, keyword in options.OPTIONS.values()} == settled | others


def test_each_file_of_a_run_gets_its_own_sheet(tmp_path):
    (tmp_path / "tape.csv").write_text(TAPE.replace(" / ", "\n"))
    book = written(tmp_path, [MATRIX, MATRIX.replace("85,5", "80,10")])
    files = [("portfolio", str(tmp_path / "tape.csv")), ("transitions", str(book))]
    with pytest.raises(ValueError, match="Set transitions_sheet"):
        in_a_chapter("transitions", [*files, ("sheet", "1")])
    assert in_a_chapter("transitions", [*files, ("transitions_sheet", "1")]).at["B", "D"] == 0.1


def test_an_option_with_no_file_is_pointed_out(capsys):
    assign({"transposed": "true"}, [find_chapter(bundled(), "11")])
    assert "transposed was not used" in capsys.readouterr().err


@pytest.mark.parametrize("path", sorted((INPUTS / "agencies").glob("*-*")), ids=lambda p: p.name)
def test_crbm_read_tells_the_kind(path, capsys):
    cli.main(["read", str(path)])
    kind = path.name.partition("-")[0].replace("loans", "portfolio")
    assert f"for the parameter {kind}\n" in capsys.readouterr().out


def test_crbm_read_reports_each_sheet(tmp_path, capsys):
    sheets = [PANEL, f"{TAPE} / Total,40,,", COUNTS, MATRIX, "Rating,PD / A,0.001 / B,0.04"]
    assert cli.main(["read", str(written(tmp_path, sheets))]) == 0
    reports = capsys.readouterr().out.split("\n\n")
    expected = [
        ["a panel of PDs", "Obligors: 2", "mean 2.000%"],
        ["exposure: 'EAD'", "Left out: totals", "exposure: 40.00", "Expected loss: 0.29"],
        ["8 defaults in 900 obligor-years"],
        ["default: 'D'", "'B': 85.00% stay, and 5.000% default"],
        ["'B': 4.000%"],
    ]
    for report, parts in zip(reports[:-1], expected, strict=True):
        assert all(part in report for part in parts), report


def test_crbm_read_needs_neither_torch_nor_jupyter():
    code = (
        "import sys; from crbm.teaching.publish.cli import main; "
        "assert main(['read', sys.argv[1]]) == 0; "
        "assert not {'torch', 'numba', 'matplotlib', 'jupytext', 'IPython'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, INPUTS / "clean.csv"], check=True)
