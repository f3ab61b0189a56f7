"""Tapes, panels and scenarios: nothing unknown is taken for data, and no option is ignored."""

import warnings
from pathlib import Path

import pytest

import crbm

pytestmark = pytest.mark.filterwarnings("error")
AGENCIES = Path(__file__).parent / "fixtures" / "inputs" / "agencies"
BARE_TAPE = "Name,EAD,LGD\nAlder,10,0.5\nBirch,30,0.4\n"
SCENARIO = "Scenario,Date,GDP,Rate\nActual,2023 Q4,1.5,4\nActual,2024 Q1,1.1,5\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return tmp_path / "table.csv"

    return write


def test_a_maturity_year_ends_on_31_december():
    with pytest.warns(UserWarning, match="taken for its 31 December"):
        loans = crbm.read_loans(AGENCIES / "loans-maturity-year.csv", as_of="2024-12-31")
    assert loans["maturity"].tolist() == pytest.approx([1, 3], abs=0.005)


def test_maturities_in_mths():
    loans = crbm.read_loans(AGENCIES / "loans-maturity-mths.csv")
    assert loans["maturity"].tolist() == pytest.approx([7 / 12, 20 / 12])


@pytest.mark.parametrize(
    "title, cells", [("Maturity (lunes)", [7, 20]), ("Maturity (years)", [730, 365])]
)
def test_maturities_that_may_not_be_years_are_not_taken(file, title, cells):
    path = file("Name,EAD,LGD,{}\nAlder,10,0.5,{}\nBirch,30,0.4,{}\n".format(title, *cells))
    with warnings.catch_warnings(record=True, action="always") as notes:
        assert "maturity" not in crbm.read_loans(path)
    assert "Set maturity_unit=" in str(notes[-1].message)


def test_an_identifier_is_no_amount(file):
    with pytest.warns(UserWarning, match="'13' is in default by 'stage'"):
        loans = crbm.read_loans(AGENCIES / "loans-exposure-id-advised-as-exposure.csv")
    assert loans["exposure"].tolist() == [7300, 18100, 5600, 12900]
    numbered = file("Name,Exposure item,LGD\n" + "".join(f"N{k},{k},0.4\n" for k in range(11, 16)))
    with pytest.raises(ValueError, match="candidates are 'LGD'|no column can be the exposure"):
        crbm.read_loans(numbered)
    with pytest.warns(UserWarning, match="looks like an identifier"):
        crbm.read_loans(numbered, columns={"exposure": "Exposure item"})


def test_a_loan_marked_as_defaulted_is_named(file):
    with pytest.warns(UserWarning, match="csv: 'Cedar' is in default by 'stage', 'status'"):
        loans = crbm.read_loans(AGENCIES / "loans-defaulted-status-ignored.csv")
    assert loans["pd"].tolist() == [0.02, 0.07, 0.25]
    flagged = "Name,EAD,LGD,PD,Default flag\nAlder,10,0.5,0.01,0\nBirch,30,0.4,{},1\n"
    with pytest.warns(UserWarning, match="csv: 'Birch' is in default"):
        crbm.read_loans(file(flagged.format(0.2)))
    crbm.read_loans(file(flagged.format(1)))


def test_a_borrower_with_two_ratings_has_that_of_its_largest_loan():
    with pytest.warns(UserWarning, match="added up"):
        book = crbm.read_portfolio(AGENCIES / "loans-two-ratings.csv")
    assert book[["exposure", "rating", "segment"]].to_numpy().tolist() == [[40, "B", "B"]]


def test_the_mean_of_several_pds_keeps_the_expected_loss(file):
    path = file("Name,EAD,LGD,PD\nAlder,10,0.9,0.01\nAlder,30,0.1,0.05\n")
    with pytest.warns(UserWarning, match="added up"):
        book = crbm.read_portfolio(path, several_pds="mean")
    assert book[["exposure", "lgd", "pd"]].to_numpy().prod() == pytest.approx(0.09 + 0.15)


def test_missing_pd_serves_for_a_missing_column(file):
    with pytest.warns(UserWarning, match="no PD column"):
        assert crbm.read_loans(file(BARE_TAPE), missing_pd=0.03)["pd"].tolist() == [0.03, 0.03]


@pytest.mark.parametrize(
    "option",
    [
        {"pd_unit": "percent"},
        {"maturity_unit": "months"},
        {"as_of": "2024-12-31"},
        {"asset_class": {"Cards": "revolving"}},
        {"sheet": "Loans"},
    ],
)
def test_an_option_with_nothing_to_act_on_is_pointed_out(file, option):
    with pytest.warns(UserWarning, match=f"{next(iter(option))}=.* was not used"):
        crbm.read_loans(file(BARE_TAPE), **option)


def test_a_panel_points_out_a_flag_and_lists_what_it_did_not_use(file):
    with pytest.warns(UserWarning, match="'Recession' holds only 0 and 1"):
        crbm.read_panel(file("date,A,Recession\n2020-01-31,0.01,0\n2020-02-29,0.02,1\n"))
    long = "date,name,pd,assets\n2020-01-31,A,0.01,70\n2020-01-31,B,0.02,90\n"
    assert crbm.read_panel(file(long)).attrs["unused"] == ["assets"]


@pytest.mark.parametrize(
    "guidance",
    [
        "Guidance,Rates are averages over the quarter,Seasonally adjusted,Source is our office\n",
        "\n,How to use,See section 2 of the notes,\n,Paths start in 2024 Q2,Not a forecast,\n",
        "Actual,Average,1.3,4.5\n",
    ],
)
def test_guidance_under_a_scenario_is_no_data(file, guidance):
    with pytest.warns(UserWarning, match="It was left out"):
        history = crbm.read_macro(file(SCENARIO + guidance))["history"]
    assert history.to_dict("list") == {"GDP": [1.5, 1.1], "Rate": [4, 5]}


def test_a_misspelt_date_with_figures_is_no_guidance(file):
    with pytest.raises(ValueError, match="'2024 Q5' at line 4"):
        crbm.read_macro(file(SCENARIO + "Actual,2024 Q5,1,4\n"))
