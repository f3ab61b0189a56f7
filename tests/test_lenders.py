"""What lenders bring: every loan counted once, under its own rules, and advice that works."""

import ast
import re
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import crbm
from crbm import read_loans, read_portfolio
from crbm.teaching import lesson
from crbm.teaching.lesson import page
from crbm.teaching.lesson.loans import read_bank

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LENDERS = Path(__file__).parent / "fixtures" / "inputs" / "lenders"


@pytest.fixture
def file(tmp_path):
    """The path of a sample, or of a file with this text."""

    def file(text):
        if (LENDERS / f"{text[:50]}.csv").exists():
            return LENDERS / f"{text}.csv"
        (tmp_path / "loans.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return tmp_path / "loans.csv"

    return file


def capital(loans):
    details = {name: loans[name] for name in ("maturity", "asset_class", "sales") if name in loans}
    return loans["exposure"] * crbm.basel_capital(loans["pd"], loans["lgd"], **details)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("secured-short-unsecured-long", 20_004),
        ("mixed-maturities", 141_615),
        ("retail-cards", 8_229),
        ("maturity-dates", 96_343),
    ],
)
def test_capital_is_worked_out_loan_by_loan(file, name, right):
    assert capital(read_loans(file(name))).sum() == pytest.approx(right, abs=0.5)


def test_ratings_and_a_scale_stand_for_pds(file):
    scale = {"a": 0.0005, "BBB": 0.002, "BB ": 0.01}
    for ratings in file("rating-scale"), scale, pd.Series(scale):
        assert read_loans(file("rating-tape"), ratings)["pd"].tolist() == [0.002, 0.01, 0.0005]
    text = "Name,EAD,LGD,PD,Grade / A,1,.4,.3,1 / B,5,.4,,2 / C,9,.4,,"
    with pytest.warns(UserWarning, match="PDs, which win over ratings"):
        loans = read_loans(file(text), {1: 0.01, 2: 0.02}, missing_pd=0.05)
    assert loans["pd"].tolist() == [0.3, 0.02, 0.05]


@pytest.mark.parametrize(
    ("ratings", "message"),
    [
        ({"A": 0.001, "BBB": 0.002}, "line 3.*no PD for 'BB'"),
        ({"A": 0.1, "BBB": 0.2, "BB": 2}, "PD is 2 at 'BB'"),
        ({"A": 0.1, "a": 0.2}, "'A' two PDs"),
    ],
)
def test_a_faulty_scale(file, ratings, message):
    with pytest.raises(ValueError, match=message):
        read_loans(file("rating-tape"), ratings)


def test_maturity_dates_count_from_the_tapes_date_or_from_as_of(file):
    text = (
        "As of,Name,EAD,LGD,Maturity date / {0},A,1,.4,01/07/2026 / {0},B,5,.4, / {0},C,9,.4,1/1/20"
    )
    path = file(text.format("31/12/2024"))  # which settles that the day comes first
    np.testing.assert_allclose(read_loans(path)["maturity"], [1.5, np.nan, 0], atol=0.003)
    for day in "2025-07-01", pd.Timestamp("2025-07-01"), pd.Period("2025Q2"):
        years = read_loans(path, as_of=day, dayfirst=True)["maturity"]
        assert years[0] == pytest.approx(1, abs=0.003)
    for day in "01/06/2025", pd.NaT, "soon":
        with pytest.raises(ValueError, match="as_of"):
            read_loans(file("maturity-dates"), as_of=day)
    summed = "Date,Name,EAD,Maturity date / 2024-01-01,A,1,2026-01-01 / Total,,1,"
    assert read_loans(file(summed))["maturity"].item() == pytest.approx(2, abs=0.003)
    started = "Date,Name,EAD,LGD,Maturity date / 2019-05-01,A,1,.4,2030-01-01 / 2021-05-01,B,5,.4,"
    assert "maturity" not in read_loans(file(started))


@pytest.mark.parametrize(
    ("word", "name"),
    [
        ("Non-financial corporates", "corporate"),
        ("Corporate - SME", "corporate"),
        ("Retail SME", "retail"),
        ("Other retail", "retail"),
        ("Institutions", "financial"),
        ("RESIDENTIAL_MORTGAGE", "mortgage"),
        ("Credit cards", "revolving"),
        ("Commercial mortgage", "Commercial mortgage"),
        ("Corporate revolving", "Corporate revolving"),
    ],
)
def test_asset_classes_by_their_usual_names(file, word, name):
    path = file(f"Name,EAD,LGD,Exposure class / A,1,.4,{word} / B,5,.4,corporate")
    assert read_loans(path)["asset_class"].tolist() == [name, "corporate"]
    assert set(read_loans(path, asset_class="mortgage")["asset_class"]) == {"mortgage"}


@pytest.mark.parametrize(
    ("title", "sales"),
    [("Sales", 12), ("Turnover (EUR m)", 12), ("Sales (EUR)", 12e6), ("Revenue (€ 000)", 12e3)],
)
def test_sales_come_in_millions_of_euros(file, title, sales):
    loans = read_loans(file(f"Name,EAD,LGD,{title} / A,1,.4,{sales} / B,5,.4,"))
    np.testing.assert_array_equal(loans["sales"], [12, np.nan])


@pytest.mark.parametrize("title", ["Sales", "Sales (USD m)"])
def test_sales_of_doubtful_unit_are_left_out(file, title):
    with pytest.warns(UserWarning, match="sales was left out"):
        assert read_loans(file(f"Name,EAD,LGD,{title} / A,1,.4,12000000")).attrs["unused"] == [
            title
        ]


@pytest.mark.parametrize("date", ["31/12/2024", "2024-12-31", "Dec-24", "20241231"])
@pytest.mark.parametrize("title", ["AsOfDate", "Snapshot"])
def test_a_date_is_never_a_name(file, title, date):
    text = (LENDERS / "date-as-borrower.csv").read_text()
    text = text.replace("31/12/2024", date).replace("AsOfDate", title)
    assert read_portfolio(file(text)).index.tolist() == [f"7001{k}" for k in range(1, 6)]


def test_a_branch_or_an_amount_is_not_guessed_to_be_the_name(file):
    with pytest.raises(ValueError, match="which column is the name.*'Branch', 'Account no'"):
        read_loans(file("Account no,Branch,EAD,LGD / 1,Leeds,10,.4 / 2,Leeds,25,.4"))
    with pytest.raises(ValueError, match="no column of obligors"):
        read_loans(file("Paid,Product,EAD,LGD / 1,Term,10,.4 / 2,Term,25,.4"))


def test_one_name_in_several_countries_is_pointed_out(file):
    with pytest.warns(UserWarning, match="'State Treasury' differ in 'Region', 'Country'") as notes:
        read_loans(file("one-title-many-countries"))
    options = advice(str(notes[-1].message), "columns")
    book = read_portfolio(file("one-title-many-countries"), segments=["North", "South"], **options)
    assert book["exposure"].tolist() == [400, 350, 300, 120]
    assert book.attrs["unused"] == ["Loan"]


@pytest.mark.parametrize("name", ["format-with-condition", "format-dash-for-zero"])
def test_every_section_of_a_format_counts(name):
    assert read_loans(LENDERS / f"{name}.xlsx")["pd"].tolist() == [0.02, 0.005]


def test_a_formula_that_gives_no_text_is_an_empty_cell():
    assert read_loans(LENDERS / "formula-gives-blank.xlsx")["segment"].tolist() == [
        "Farms",
        "",
        "Shops",
    ]


def test_a_text_for_zero_is_no_currency(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Name", "EAD", "LGD"], ["A", 1, 0.4], ["B", 5, 0.4]:
        book.active.append(row)
    book.active["B2"].number_format, book.active["B3"].number_format = '[=0]"nil";"$"0', '"$"0'
    book.save(tmp_path / "a.xlsx")
    assert read_loans(tmp_path / "a.xlsx")["exposure"].tolist() == [1, 5]


def advice(message, option):
    """The first value that a message gives for `option`, as a keyword."""
    value = re.search(rf'\b{option}=(\{{.*?\}}|\[.*?\]|".*?"|\w+)', message)[1]
    return {option: ast.literal_eval(value)}


TWO = "Name,EAD,LGD,PD / A,10,{},{} / B,25,{},{}"
BY_CHANCE = "Name,EAD,LGD / A,1,.4 / B,2,.4 / C,4,.4 / D,7,.4 / Total,14,"
GROUPS = "Name,EAD,LGD / A,100,.4 / B,207,.4 / North,307,{0} / C,50,.4 / D,11,.4 / South,61,{0}"


@pytest.mark.parametrize(
    ("text", "option", "column", "right"),
    [
        ("lgd-above-one", "workout_lgds", "lgd", [0.45, 0.25, 1]),
        ("Name,EAD,Recovery / A,1,1.02 / B,5,.4 / C,9,.5", "workout_lgds", "lgd", [0, 0.6, 0.5]),
        ("one-pd-above-one", "drop", "pd", [0.012, 0.004, 0.031, 0.02]),
        ("credit-balance", "credit_balances", "exposure", [9e5, 0, 3.1e5, 0, 2.75e5]),
        (TWO.format(45, 0.01, 60, 0.02), "lgd_unit", "lgd", [0.45, 0.6]),
        (TWO.format(0.4, 1.5, 0.4, 3), "pd_unit", "pd", [0.015, 0.03]),
        (TWO.format(0.4, "1%", 0.4, 0.5), {"pd_unit": "percent"}, "pd", [0.01, 0.005]),
        ("unrated-equal-loans", {"missing_pd": 0.05}, "exposure", [131e4, 42e4, 1e6, 1e6, 275e3]),
        (TWO.format(0.4, 0.1, "", 0.1), {"missing_lgd": 0.7}, "lgd", [0.4, 0.7]),
        ("Name,EAD,LGD / A,1,.4 / B,,.4 / C,7,.4", "drop", "exposure", [1, 7]),
        (GROUPS.format(".4"), "drop", "exposure", [100, 207, 50, 11]),
        (GROUPS.format("") + " / Total,368,", "drop", "exposure", [100, 207, 50, 11]),
        (BY_CHANCE, "totals", "exposure", [1, 2, 4, 7]),
        ("Name,EAD,LGD,PD / A,10,.5,.01 / A,30,.5,.05", "several_pds", "pd", [0.04]),
        ("Name,EAD,LGD,Sector / A,1,.4,Oil / A,5,.4,Gas", "columns", "exposure", [6]),
        ("Name,Drawn,Undrawn,LGD / A,9,1,.4", "columns", "exposure", [9]),
        ("Name,EAD,LGD,Ccy / A,1,.4,EUR / B,5,.4,USD", "columns", "exposure", [1, 5]),
        ("Date,Name,EAD,LGD / 2020-01-31,A,1,.4 / 2021-05-31,A,5,.4", "columns", "exposure", [6]),
        ("Product,EAD / Term,1 / Term,5", {"columns": {"name": None}}, "exposure", [1, 5]),
        ("Name;EAD / A;300.000", {"decimal": ","}, "exposure", [3e5]),
    ],
)  # fmt: skip
def test_an_errors_advice_gives_the_right_result(file, text, option, column, right):
    with pytest.raises(ValueError) as error:
        read_portfolio(file(text))
    options = option if isinstance(option, dict) else advice(str(error.value), option)
    assert all(name in str(error.value) for name in options)
    assert read_portfolio(file(text), **options)[column].tolist() == pytest.approx(right)


@pytest.mark.parametrize(
    ("cells", "options", "right"),
    [
        (("12", "36"), {"maturity_unit": "months"}, [1, 3]),
        (("15", "30"), {"maturity_unit": "years"}, [15, 30]),
        (("20260101", "20280101"), {"maturity_unit": "dates", "as_of": "2025-01-01"}, [1, 3]),
        (("2026-01-01", "2028-01-01"), {"as_of": "2025-01-01"}, [1, 3]),
    ],
)
def test_the_advice_on_a_maturity_gives_the_right_result(file, cells, options, right):
    path = file("Name,EAD,LGD,Maturity / A,1,.4,{} / B,5,.4,{}".format(*cells))
    with pytest.warns(UserWarning, match=f"{next(iter(options))}=.*left out"):
        assert "maturity" not in read_loans(path)
    assert read_loans(path, **options)["maturity"].tolist() == pytest.approx(right, abs=0.003)


@pytest.mark.parametrize("name", ["lgd-above-one", "one-pd-above-one"])
def test_one_stray_cell_is_no_reason_for_percent(file, name):
    with pytest.raises(ValueError, match=r"Cells above 1: 1 of [35]\.") as error:
        read_loans(file(name))
    assert not re.search("percent|_unit", str(error.value))


def test_a_way_on_does_not_hide_a_wrong_unit_or_sign(file):
    with pytest.raises(ValueError, match='lgd_unit="percent"'):
        read_loans(file(TWO.format(45, 0.01, 60, 0.02)), workout_lgds="cap")
    with pytest.raises(ValueError, match="Turn their signs"):
        read_loans(file("Name,EAD,LGD / A,-10,.4 / B,-25,.4"), credit_balances="zero")
    with pytest.raises(ValueError, match="Is it a total"):
        read_loans(file(GROUPS.format("") + " / E,999,.4"), missing_lgd=0.4)


def generated_tape(rng):
    """Rows of a file, each with its kind. Amounts are round, so that many add up by chance."""
    rows, is_grouped = [], rng.random() < 0.5
    for group in range(rng.integers(1, 5)):
        amounts = rng.integers(1, 5, rng.integers(2, 7)) * 1000
        for amount in amounts:
            name = f"{rng.choice(['Alder', 'Birch', 'Cedar'])} {rng.integers(12)}"
            rows.append((name, amount, rng.choice(["0.02", ""], p=[0.7, 0.3]), "loan"))
        if is_grouped:
            rows.append((f"Subtotal {group}", amounts.sum(), "", "total"))
    if rng.random() < 0.5:
        whole = sum(amount for _, amount, _, kind in rows if kind == "loan")
        rows.append((rng.choice(["Total", "Grand total", ""]), whole, "", "total"))
    rows.insert(0, ("Elm", -0.25, "0.02", "loan"))
    rows.insert(1, ("Internal", rng.integers(1, 9) * 500, "0.02", "dropped"))
    return pd.DataFrame(rows, columns=["Name", "EAD", "PD", "kind"]).assign(LGD=0.4)


def test_the_books_balance_on_generated_tapes(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "tape.csv"
    options = {"drop": "Internal", "missing_pd": 0.05, "credit_balances": "zero"}
    for _ in range(100):
        tape = generated_tape(rng)
        tape.drop(columns="kind").to_csv(path, index=False)
        try:
            loans = read_loans(path, **options)
        except ValueError as error:
            assert 'If it is a loan, set totals="marked"' in str(error)
            loans = read_loans(path, totals="marked", **options)
        true, account = tape[tape["kind"] == "loan"], loans.attrs
        assert loans["borrower"].tolist() == true["Name"].tolist()
        assert loans["exposure"].tolist() == true["EAD"].clip(0).tolist()
        assert (account["rows"], account["amount"]) == (len(tape), tape["EAD"].sum())
        left_out = pd.DataFrame(account["left_out"])
        assert len(loans) + left_out["rows"].sum() == len(tape)
        assert loans["exposure"].sum() + left_out["amount"].sum() == tape["EAD"].sum()
        lines = ", ".join(left_out["lines"][left_out["rows"] > 0]).split(", ")
        assert sorted(map(int, lines)) == (tape.index[tape["kind"] != "loan"] + 2).tolist()


@pytest.mark.parametrize(
    "rows",
    [
        "A,500,.4 / B,100,.4 / ,100,.4 / C,70,.4 / Total,770,",  # as under a merged cell
        "A,500,.4 / B,100,.4 /  / 1 250 000,,",
    ],
)
def test_money_without_a_name_does_not_vanish(file, rows):
    with pytest.raises(ValueError, match="is missing"):
        read_loans(file(f"Name,EAD,LGD / {rows}"))


def test_a_firm_called_total_may_owe_as_much_as_its_neighbour(file):
    text = "Name,EAD,LGD / A,500,.4 / B,100,.4 / Total Produce,100,.4 / C,70,.4 / Total,770,"
    assert read_loans(file(text))["exposure"].tolist() == [500, 100, 100, 70]


@pytest.fixture
def bank(file, monkeypatch):
    """Chapter 9's data for a tape, and the text that the page shows about it."""

    def bank(text, panel="toy", **options):
        shown = []
        monkeypatch.setattr(page, "display", lambda x, **_: shown.append(getattr(x, "data", x)))
        with warnings.catch_warnings():
            lesson.start("", {"options": options})
            found = read_bank(str(panel), str(file(text)), 5)
        return found, " ".join(x if isinstance(x, str) else x["text/plain"] for x in shown)

    monkeypatch.setattr(page, "current", page.Page())
    return bank


def test_the_page_lists_unused_columns_with_an_option_that_works(bank):
    _, text = bank("term-months")
    assert "not used: 'Term (months)'" in text
    assert bank("term-months", **advice(text, "columns"))[0].tape["maturity"].tolist() == [5, 7, 5]
    with pytest.raises(ValueError, match="no PDs.*'Default rate'") as error:
        bank("default-rate-title")
    found, _ = bank("default-rate-title", **advice(str(error.value), "columns"))
    assert found.tape["pd"].tolist() == [0.012, 0.004]


def test_the_page_reconciles_and_shows_defaulted_loans_apart(bank):
    text = "Name,EAD,LGD,PD / A,100,.4,.01 / A,30,.4,1 / B,-2,.4,.01 / C,55,.4,.02 / Total,183,,"
    found, shown = bank(text, credit_balances="zero")
    assert found.borrowers["exposure"].to_dict() == {"A": 100, "B": 0, "C": 55}
    assert found.defaulted["exposure"].tolist() == [30]
    amounts = re.findall(r"<td>(-?\d+\.\d\d)<", shown)
    assert amounts == ["366.00", "183.00", "-2.00", "155.00", "30.00"]


def test_the_page_asks_about_a_class_that_it_does_not_know(bank):
    text = "Name,EAD,LGD,PD,Asset class / A,300,.5,.01,Home loans / A,100,.5,.01,QRRE"
    with pytest.raises(ValueError, match="'Home loans' is none of.*asset_class="):
        bank(text)
    found, _ = bank(text, asset_class="Home loans: mortgage")
    assert found.borrowers["correlation"].item() == pytest.approx(0.75 * 0.15 + 0.25 * 0.04)


def test_any_number_of_sectors_but_no_ratings(bank):
    assert bank("industries-31")[0].borrowers["sector"].nunique() == 31
    assert bank("zero-grade-tape")[0].borrowers["sector"].nunique() == 1
    found, _ = bank("zero-grade-tape", LENDERS / "zero-grade-history.csv")
    assert found.borrowers["sector"].nunique() == 1 and "AA" in set(found.borrowers["segment"])


def test_with_no_panel_file_the_bare_options_are_the_tapes(bank):
    assert len(bank("one-pd-above-one", drop="line 6")[0].tape) == 4
