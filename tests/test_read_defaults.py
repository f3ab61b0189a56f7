"""`read_defaults` gives the same counts from every layout, and its advice works."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from crbm import read_defaults, read_panel
from crbm.data.counts import as_counts

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*were not used")

DEFAULTS = {"BB": {2001: 0, 2002: 5, 2004: 12}, "B": {2001: 8, 2002: 30, 2004: 9}}
OBLIGORS = {"BB": {2001: 400, 2002: 500, 2004: 1200}, "B": {2001: 200, 2002: 250, 2004: 300}}
WIDE = "2001,400,0,200,8\n2002,500,5,250,30\n2004,1200,12,300,9\n"
LONG = "2004,BB,1200,12\n2001,BB,400,0\n2001,B,200,8\n2002,BB,500,5\n2002,B,250,30\n2004,B,300,9\n"
TITLES = "year,BB obligors,BB defaults,B obligors,B defaults\n"
LONG_TITLES = "year,rating,obligors,defaults\n"
AGENCIES = Path(__file__).parent / "fixtures" / "inputs" / "agencies"
RATES = "Year;BB;B\n2001;0;4\n2002;1;12\n2004;1;3\n"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "counts.csv").write_text(text, "utf-8")
        return tmp_path / "counts.csv"

    return write


def is_right(tables):
    return [t.to_dict() for t in tables] == [DEFAULTS, OBLIGORS] and list(tables[0]) == ["BB", "B"]


@pytest.mark.parametrize(
    "text",
    [
        TITLES + WIDE,
        "year,BBobligors,BBdefaults,Bobligors,Bdefaults\n" + WIDE,
        "Cohort,Issuers (BB),Defaults (BB),Issuers (B),Defaults (B)\n" + WIDE,
        ",n_loans_BB,n_defaults_BB,n_loans_B,n_defaults_B\n" + WIDE,
        LONG_TITLES + LONG,
        "Our history\n\nDate,Grade,Number of borrowers,Defaulted\n"
        + LONG.replace(",B", "-12-31,B"),
        "year;BB firms;BB default rate (%);B firms;B default rate (%)\n"
        "FY2001;400;0,0;200;4,0\nFY2002;500;1,0;250;12,0\nFY2004;1.200;1,0;300;3,0\n",
        "year,rating,Obligor count,Default count\n" + LONG,
        "year,rating,Number of rated issuers at start,Total defaults\n" + LONG,
        ",BB,,B,\nyear,obligors,defaults,obligors,defaults\n" + WIDE,
        "year,BB,BB,B,B\n,obligors,defaults,obligors,defaults\n" + WIDE,
        ",obligors,defaults,obligors,defaults\nrating,BB,BB,B,B\nyear,,,,\n" + WIDE,
        TITLES + WIDE.replace("2001", "37256").replace("2002", "37621").replace("2004", "38352"),
        TITLES + WIDE.replace("2001", "2001/02").replace("2002", "2002/03").replace("4,1", "4*,1"),
        TITLES + WIDE.replace("200", "Cohort of 200").replace("Cohort of 200,", "200,"),
        TITLES + WIDE.replace(",0,", ",–,"),
        LONG_TITLES + ",-,-,-\n" + LONG,
        "rating,,2001,2002,2004\nBB,obligors,400,500,1200\n,defaults,0,5,12\n"
        "B,obligors,200,250,300\n,defaults,8,30,9\n",
    ],
)
def test_layouts(file, text):
    assert is_right(read_defaults(file(text)))


@pytest.mark.parametrize(
    "text, message, cure",
    [
        (RATES, "set unit", {"unit": "percent", "obligors": pd.DataFrame(OBLIGORS)}),
        ("year,rating,N,D\n" + LONG, "columns=", {"columns": {"obligors": "N", "defaults": "D"}}),
        (
            "year,pool,obligors,defaults\n" + LONG,
            '"segment": "pool"',
            {"columns": {"segment": "pool"}},
        ),
        (
            TITLES + WIDE + "2001-2004,2100,17,750,47\n",
            r'names no year.*"line 5"',
            {"drop": "line 5"},
        ),
        (TITLES + WIDE + "2005 so far,900,1,250,2\n", "names no year", {"drop": "line 5"}),
    ],
)
def test_the_advice_works(file, text, message, cure):
    with pytest.raises(ValueError, match=message):
        read_defaults(file(text))
    assert is_right(read_defaults(file(text), **cure))


@pytest.mark.parametrize(
    "text, message",
    [
        ("year,BB,B\n2001,0,0.04\n2002,0.01,0.12\n", "obligors=500"),
        (
            "year,obligors,defaults\n2001,10,11\n2002,10,1\n",
            "row 2001.*11 out of 10",
        ),
        ("year,obligors,defaults\n2001,,1\n2002,10,1\n", "1 out of 0 obligors"),
        ("year,obligors,defaults\n2001,10,1%\n2002,10,1\n", "not a rate"),
        ("year,obligors,defaults\n2001Q1,10,1\n2001Q2,10,1\n", "must be yearly"),
        ("year,obligors,defaults\n1,10,1\n2,10,1\n", "names no year"),
        ("year,obligors,defaults\n2000-2004,10,1\n2005-2009,10,1\n", "names no year"),
        ("year,obligors,Defaults (EUR m)\n2001,100,1\n2002,100,7\n", "amounts of money"),
        ("All figures in EUR m\nyear,loans,defaults\n2001,100,1\n2002,100,7\n", "of money"),
        (",2001,2002\nobligors,10,10\ndefaults,1,few\n", r'line 3, column 3.*drop=\["2002"\]'),
        ("year,obligors,defaults,obligors,defaults\n" + WIDE, '"BB obligors"'),
        (TITLES.replace(",B obligors", ",C obligors") + WIDE, "a pair"),
        ("year,obligors,default rate\n2001,,0.1\n2002,10,0.1\n", "out of 0 obligors"),
        (LONG_TITLES + LONG + "2004,B,1,1\n", "line 8.*comes twice"),
    ],
)
def test_refusals(file, text, message):
    with pytest.raises(ValueError, match=message):
        read_defaults(file(text))


@pytest.mark.parametrize(
    "text, obligors",
    [
        (
            "year,Corporate obligors,Corporate defaults,Car loans obligors,Car loans defaults\n"
            + WIDE,
            None,
        ),
        ("year,Corporate,Car loans\n2001,0,0.04\n2002,0.025,0.15\n", 200),
        ("year,Corporate (%),Car loans (%)\n2001,0,8\n2002,5,30\n", 100),
    ],
)
def test_a_segments_name_may_hold_a_word_for_a_role(file, text, obligors):
    defaults, _ = read_defaults(file(text), obligors=obligors)
    assert defaults.loc[2002].to_dict() == {"Corporate": 5, "Car loans": 30}


def test_a_gap_stays_a_gap(file):
    for text in (
        TITLES + WIDE.replace(",30\n", ",n/a\n"),
        LONG_TITLES + LONG.replace("2002,B,250,30\n", ""),
    ):
        for table in read_defaults(file(text)):
            assert table.isna().sum().sum() == 1 and pd.isna(table.at[2002, "B"])


def test_what_is_doubtful_gets_a_warning(file):
    sums = "2001,Book,600,8\n2002,Book,750,35\n2004,Book,1500,21\n"
    with pytest.warns(UserWarning, match="'Book' may be a total"):
        read_defaults(file(LONG_TITLES + LONG + sums))
    assert is_right(read_defaults(file(LONG_TITLES + LONG + sums), drop="Book"))
    with pytest.warns(UserWarning, match="'BB', 'bb' may be one segment"):
        read_defaults(file(LONG_TITLES + LONG.replace("2002,BB", "2002,bb")))
    with pytest.warns(UserWarning, match="rounds to no default"):
        read_defaults(file(RATES), "percent", obligors=20)
    with pytest.warns(UserWarning, match="not used: 'cured'"):
        read_defaults(file("year,obligors,defaults,cured\n2001,10,1,0\n2002,10,1,1\n"))


@pytest.mark.parametrize(
    "name, options, defaults, obligors, note",
    [
        ("dash-for-zero", {}, [0, 2, 0], [400, 410, 420], None),
        ("unit-in-title", {}, [10, 40, 20], [4000] * 3, None),
        ("total-with-year", {}, [11, 30, 7], [900, 950, 980], "'Total since 1981' was left out"),
        ("total-obligors-title", {}, [11, 30, 7], [900, 950, 980], None),
        (
            "recovery-rate-taken-for-segment",
            {"obligors": 800},
            [9, 11, 17, 27, 10, 7, 14, 42],  # 8.8, 11.2, 16.8, ... are rounded to the nearest
            [800] * 8,
            "not used: 'Recovery rate'",
        ),
        ("money-taken-for-counts", {"obligors": 900}, [12, 21, 8, 6, 11, 25], [900] * 6, "ratio"),
    ],
)
def test_counts_as_agencies_save_them(name, options, defaults, obligors, note):
    with warnings.catch_warnings(record=True, action="always") as notes:
        found = read_defaults(AGENCIES / f"defaults-{name}.csv", **options)
    assert [table.squeeze().tolist() for table in found] == [defaults, obligors]
    assert [note in str(each.message) for each in notes] == ([True] if note else [])


def test_amounts_of_money_are_asked_about():
    with pytest.raises(ValueError, match="are amounts of money.*obligors=500"):
        read_defaults(AGENCIES / "defaults-money-taken-for-counts.csv")


@pytest.mark.parametrize(
    "text, note",
    [
        (TITLES + WIDE + "Average,700,6,250,16\n", "'Average' was left out"),
        (
            "rating,year,obligors,defaults\nBB,2001,400,0\n,2002,500,5\n,2004,1200,12\n"
            "B,2001,200,8\n,2002,250,30\n,2004,300,9\n",
            "repeats the one above",
        ),
        (
            LONG_TITLES + LONG + "2001,Total,600,8\n2002,Total,750,35\n2004,Total,1500,21\n",
            "'Total' is the total of the other segments",
        ),
    ],
)
def test_what_is_left_out_or_filled_in_gets_a_note(file, text, note):
    with pytest.warns(UserWarning, match=note):
        assert is_right(read_defaults(file(text)))


def test_an_empty_cell_beside_obligors_gets_a_warning(file):
    with pytest.warns(UserWarning, match="empty, as at line 2, column 3"):
        defaults, _ = read_defaults(file(TITLES + WIDE.replace(",0,", ",,")))
    assert pd.isna(defaults.at[2001, "BB"])


def test_a_unit_with_no_rate_is_pointed_out(file):
    with warnings.catch_warnings(record=True, action="always") as notes:
        assert is_right(read_defaults(file(TITLES + WIDE), "percent"))
    assert "unit='percent' was not used" in str(notes[0].message)


def test_frames_are_checked_as_files_are():
    defaults, obligors = pd.DataFrame(DEFAULTS), pd.DataFrame(OBLIGORS)
    swapped = {"BB": "B", "B": "BB"}
    with pytest.warns(UserWarning, match="'BB' defaults far more often than 'B'"):
        as_counts(defaults.rename(columns=swapped), obligors.rename(columns=swapped))
    with pytest.raises(ValueError, match="'Total since 1981' names no year"):
        as_counts(defaults.rename({2004: "Total since 1981"}), 2000)


def test_moodys_recovery_rate_is_no_segment(real_data):
    defaults, _ = read_defaults(real_data / "moodys-recoveries-1983-2017.csv", obligors=5000)
    assert list(defaults) == ["DR_SG", "DR_All_Rated"]
    assert defaults.attrs["unused"] == ["RR"]


def random_layout(rng):
    """True counts, and a file that shows them in a random way."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    names = pick(["A", "BBB", "BB"], ["Farms", "Car loans", "Shops"], ["P1", "P2", "P3"])
    years = pd.Index(np.sort(rng.choice(range(1990, 2025), rng.integers(3, 8), replace=False)))
    obligors = pd.DataFrame(rng.integers(100, 3000, (len(years), 3)), years, names)
    defaults = pd.DataFrame(rng.binomial(obligors, [0.001, 0.01, 0.04]), years, names)

    size = pick("obligors", "Issuers", "Total obligors", "Obligor count", "N", "pool")
    rates = [("default rate", 1), ("Defaults (%)", 100), ("defaults (bp)", 10_000)]
    event, whole = pick(("defaults", None), ("Number of defaults", None), ("D", None), *rates)
    events = (whole * defaults / obligors).round(7) if whole else defaults
    parts = {size: obligors, event: events.astype(str).mask(defaults == 0, pick("0", "-", "–"))}
    extras = {"Recovery rate": 0.45, "Loans (EUR m)": 9000, "cured": 1, "Comment": "final"}
    if extra := pick(None, None, *extras):
        parts[extra] = pd.DataFrame(extras[extra], years, names)
    table = pd.concat(parts, axis=1).astype(str)
    spelling = pick("{}", "FY{}", "{}-12-31", "31.12.{}", "Class of {}")
    table.index = pd.Index(map(spelling.format, years), name=pick("year", "Cohort", "Anno", None))
    if summary := pick(None, None, "Total", "Total since 1981", "1981-1989", "Whole period"):
        table.loc[summary] = table.iloc[0]
    table = pick(table, table[::-1], table.sample(frac=1, random_state=rng))

    long = pd.concat({name: table.xs(name, axis=1, level=1) for name in names})
    long.index.names = [pick("rating", "Segment", "bucket"), table.index.name]
    wide = table.set_axis([f"{name} {role}" for role, name in table], axis=1)
    shown = pick(long, long.swaplevel(), wide, wide.T, table, table.swaplevel(axis=1), table.T)
    text = shown.to_csv(sep=pick(",", ";", "\t"))
    return defaults, obligors, pick("", "Our history\n\n") + text + pick("", "\nSource: a bank\n")


@pytest.mark.parametrize("seed", range(4))
def test_a_random_layout_gives_the_true_counts_or_an_error(file, seed):
    warnings.simplefilter("ignore", UserWarning)
    rng, n_read = np.random.default_rng(seed), 0
    for _ in range(40):
        *truth, text = random_layout(rng)
        try:
            found = read_defaults(file(text))
        except ValueError:
            continue
        n_read += 1
        assert [table.to_dict() for table in found] == [table.to_dict() for table in truth], text
    assert n_read >= 5  # to refuse every table would be too easy


def test_read_panel_points_out_realised_rates(file):
    path = file("Year,A,B\n2001,0.01,0.04\n2002,0,0.12\n2003,0,0.05\n2004,0.02,0.03\n")
    with pytest.warns(UserWarning, match="read_defaults, as chapter 10"):
        read_panel(path)
    read_panel(path, zeros="keep")


def test_only_the_real_table_of_rates_is_pointed_out(real_data, recwarn):
    for name in "merton30.csv", "mortgages471.csv.gz":
        read_panel(real_data / name)
    assert not [each for each in recwarn if "read_defaults" in str(each.message)]
    with pytest.warns(UserWarning) as caught:
        read_panel(real_data / "sp-default-rates-1981-2020.csv", "percent")
    assert "read_defaults" in str(caught[0].message)
