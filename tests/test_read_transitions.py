"""Transition matrices as they are published. All but the last are made up."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import crbm

pytestmark = pytest.mark.filterwarnings("error")
TEXT = "From/to (%),A,B,D,NR\nA,81.0,9.0,0.0,10.02\nB,8.0,68.0,4.0,19.97\n"
MATRIX = [[0.9, 0.1, 0], [0.1, 0.85, 0.05], [0, 0, 1]]
AGENCIES = Path(__file__).parent / "fixtures" / "inputs" / "agencies"


def read(tmp_path, text, **options):
    (path := tmp_path / "matrix.csv").write_text(text, "utf-8")
    return crbm.read_transitions(path, **options)


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        "One-year rates\n\n" + TEXT.replace(",", ";").replace(".", ",") + "\nSource: an agency\n",
        ",A,B,D\nA,0.9,0.1,0\nB,0.1,0.85,0.05\nD,0,0,1\n",
        "From,A,B,WR,D,Total\nB,8%,68%,20%,4%,100%\nA,81%,9%,10%,-,100%\n",
        "Rating,A (%),B (%),D (%)\nA,90,10,\nB,10,85,5\n",
        "a,b,D,rating,remark\n90,10,0,A,few firms\n10,85,5,B,\n",
        ",Rating,A,B,D\n0,A,90,10,0\n1,B,10,85,5\n",
        ",D,B,A\nB,5,85,10\nA,0,10,90\n",
        ",A,B,D,Sum\nA,90,10,0,100\nB,10,85,5,100\nSum,100,95,5,200\n",
        ",A,B,D,Check\nA,90,10,0,100\nB,10,85,5,100\n",
        ",A,B,D\nFrom A,9000,1000,0\nFrom B,1000,8500,500\n",
    ],
)
def test_layouts(tmp_path, text):
    matrix = read(tmp_path, text)
    assert list(matrix) == list(matrix.index) == ["A", "B", "D"]
    assert np.allclose(matrix, MATRIX)


def test_a_workbook_with_numbered_grades(tmp_path):
    pd.DataFrame(MATRIX, [1, 2, "Default"], [1, 2, "Default"]).to_excel(tmp_path / "m.xlsx")
    assert np.allclose(crbm.read_transitions(tmp_path / "m.xlsx"), MATRIX)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("68.0", "86.0"), "row 'B' adds up to 117.97"),
        (TEXT.replace("8.0,68.0", "-8.0,84.0"), "-8 at row B, column 'A'"),
        (TEXT.replace("9.0,0.0", "9.0,#N/A"), "nan at row A, column 'D'"),
        (TEXT.replace("68.0", "most"), "line 3, column 3"),
        (TEXT.replace("8.0,68.0,4.0,19.97", "0,0,0,100"), "row 'B'"),
        (TEXT + "B,8,68,4,20\n", "'B' twice"),
        (TEXT + "C,8,68,4,20\n", "names 'C'"),
        (",A,B,D\nA,90,10,0\n", "no entry for the row 'B'"),
        (",A,B\nA,90,10\nB,10,90\n", "none of the states 'A', 'B' is default"),
        (",A,B,D\nA,85,10,5\nB,10,90,0\n", "'A' defaults more often than 'B'"),
        (",A,B,C,D\nA,99,1,0,0\nB,0,80,10,10\nC,0,6,90,4\n", "'B' defaults more often than 'C'"),
        (",A,B\nA,90,10\nB,10,85\nD,0,5\n", "looks transposed"),
        (",A,B,D\nA,80,9,0\nB,7,61,0\nD,1,4,12\n", "looks transposed"),
        (",A,B,D,Lapsed\nA,85,10,0,5\nB,10,75,5,10\n", "no borrower leaves 'Lapsed'"),
        (",A,B,D,A,B,D\nA,90,10,0,80,19,1\nB,10,85,5,20,70,10\n", "side by side"),
        (TEXT + "Three-year\n" + TEXT, r'several horizons.*drop=\["lines 4-7"\]'),
        ("A,B,D\n" + 2 * "90,10,0\n10,85,5\n0,0,100\n", r'several horizons.*"lines 5-7"'),
        ("A,B,D\n10,85,5\n90,10,0\n", "do not seem to follow the titles"),
        (",A,B,D\nA,81.5,9,0\nB,8,68,4\n", "add up to between 80 and 90.5"),
    ],
)
def test_a_matrix_that_cannot_be_right(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"matrix.csv.*{message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("file", "states", "rating", "its_pd", "note"),
    [
        ("sorted-by-alphabet.csv", "AA A BBB BB B D", "BBB", 0.002, None),
        ("withdrawals-taken-for-default.csv", "A BBB BB CCC D", "BBB", 0.5 / 94, "made final"),
        ("withdrawals-no-default-row.csv", "A BBB BB CCC D", "BBB", 0.5 / 94, None),
        ("selective-default-not-default.csv", "A BBB BB CCC D", "BB", 2 / 90, "'SD', 'D' all"),
        ("paid-off-taken-for-worst-rating.csv", "A B C DEFAULTED", "C", 0.2 / 0.9, None),
        ("no-row-names.csv", "A BBB B D", "B", 0.07, "have no names"),
        ("r-write-table.txt", "A B C D", "C", 0.2, None),
        ("counts.csv", "A BBB B D", "B", 39 / 702, "divided by its sum"),
        ("nr-row.csv", "A B C D", "B", 0.02 / 0.9, None),
        ("zero-default-row.csv", "A B C D", "B", 0.02, None),
        ("horizon-subheading.csv", "A BBB B D", "BBB", 0.01, None),
        ("ccc-row-spelt-differently.csv", "A BBB B CCC D", "CCC", 0.4, None),
        ("default-row-with-cures.csv", "Stage_1 Stage_2 Stage_3", "Stage 2", 0.12, "made final"),
    ],
)
def test_matrices_as_agencies_save_them(file, states, rating, its_pd, note):
    with warnings.catch_warnings(record=True, action="always") as notes:
        matrix = crbm.read_transitions(AGENCIES / f"transitions-{file}")
    assert list(matrix) == list(matrix.index) == [s.replace("_", " ") for s in states.split()]
    assert matrix.loc[rating].iloc[-1] == pytest.approx(its_pd)
    assert matrix.iloc[-1, -1] == 1 and np.allclose(matrix.sum(axis=1), 1)
    assert note in str(notes[0].message) if note else not notes
    pd.testing.assert_frame_equal(crbm.read_transitions(matrix), matrix)  # and with no new note


def test_a_unicode_minus_in_a_notch(tmp_path):
    for text in [",A−,B,D\nA-,90,10,0\nB,10,85,5\n", ",A-,B,D\nA−,90,10,0\nB,10,85,5\n"]:
        assert list(read(tmp_path, text)) == ["A-", "B", "D"]


@pytest.mark.parametrize(
    ("text", "states", "note"),
    [
        (",A,B,Gone\nA,90,10,0\nB,10,85,5\n", ["A", "B", "Gone"], "'Gone' was taken for default"),
        (",Issuers,A,B,D\nA,700,90,10,0\nB,55,10,85,5\n", ["A", "B", "D"], "without 'Issuers'"),
        (",weak,good,D\nweak,85,10,5\ngood,10,90,0\n", ["good", "weak", "D"], "put in the order"),
        (",A,B,D\nA,90,10,0\n,(2),(1),(0)\nB,10,85,5\n", ["A", "B", "D"], "names no rating"),
        ("Five-year rates\n,A,B,D\nA,90,10,0\nB,10,85,5\n", ["A", "B", "D"], "another horizon"),
    ],
)
def test_what_the_figures_decide_gets_a_note(tmp_path, text, states, note):
    with pytest.warns(UserWarning, match=note):
        matrix = read(tmp_path, text)
    assert list(matrix) == states
    assert np.allclose(matrix, MATRIX)


def test_d_may_be_the_fourth_rating(tmp_path):
    text = ",C,D,E,Default\nC,90,9,0,1\nD,5,85,7,3\nE,0,10,80,10\n"
    assert read(tmp_path, text)["Default"].to_dict() == pytest.approx(
        {"C": 0.01, "D": 0.03, "E": 0.1, "Default": 1}
    )


def test_a_small_inversion_passes_and_a_large_one_needs_the_order(tmp_path):
    text = ",AA,A,B,D\nAA,95,4.5,0,0.5\nA,4,90,5.9,0.1\nB,0,10,85,5\n"
    assert list(read(tmp_path, text)) == ["AA", "A", "B", "D"]
    matrix = read(tmp_path, text.replace("4.5,0,0.5", "2,0,3"), order=["AA", "A", "B"])
    assert matrix.loc["AA", "D"] == pytest.approx(0.03)
    pd.testing.assert_frame_equal(crbm.read_transitions(matrix), matrix)


def test_a_frame_is_checked_as_a_file_is():
    today, later = ["B", "B", "BB", "BB", "BB", "A"], ["D", "B", "BB", "B", "A", "A"]
    table = pd.crosstab(pd.Series(today), pd.Series(later), normalize="index")
    assert list(crbm.read_transitions(table)) == ["A", "BB", "B", "D"]
    with pytest.raises(ValueError, match="Set transposed=True"):
        crbm.read_transitions(table.T)
    with pytest.warns(UserWarning, match="sheet='2020' was not used"):
        crbm.read_transitions(table.assign(PD=7), drop="PD", sheet="2020")


SCALES = [
    ["AAA", "AA", "A", "BBB", "BB", "B", "CCC/C"],
    ["Aa1", "Aa3", "A2", "Baa1", "Ba3", "B2", "Caa-C"],
    ["A+", "A", "A-", "BBB+", "BBB-", "BB+", "B-"],
    ["1", "2", "3", "5", "9", "10", "11"],
    [f"Grade {k}" for k in range(7, 0, -1)],
    ["A", "B", "C", "E", "F", "G", "H"],
    ["prime", "good", "fair", "modest", "watch", "weak", "doubtful"],
]


def random_layout(rng):
    """A true matrix, a frame that shows it in a random way, and the options that explain that."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n = rng.integers(2, 8)
    names, default = pick(*SCALES)[:n], pick("D", "Default", "DEFAULTED", "Ausfall", "Loss", "X")
    stay = np.triu(np.tril(rng.integers(10, 60, (n, n)), 1), -1) + np.diag(
        rng.integers(700, 900, n)
    )
    pds = 0.002 * 2.0 ** np.arange(n) * rng.uniform(0.9, 1.1, n)
    counts = pd.DataFrame(stay, names, names)
    counts[default] = np.ceil(pds * stay.sum(axis=1))
    truth = counts.div(counts.sum(axis=1), axis=0)

    options = {"states": dict.fromkeys(names, "rating") | {default: "default"}, "order": names}
    if way_out := pick(None, "NR", "Withdrawals", "PAID_OFF", "Lapsed", "Other"):
        counts[way_out] = rng.integers(20, 150, n)
        options["states"][way_out] = "exit"
    for final in counts.columns[n:]:
        if staying := pick(None, [0], [40]):
            counts.loc[final] = staying[0] * (counts.columns == final)
    whole = pick(None, 1, 100, 10_000)
    table = whole * counts.div(counts.sum(axis=1).clip(1), axis=0) if whole else counts
    if total := pick(None, None, "Total", "Sum", "Check"):
        table[total] = table.sum(axis=1)
    if extra := pick(None, None, None, "Issuers", "Year"):
        table[extra], options["drop"] = rng.integers(2000, 2020, len(table)), extra
    if pick(False, False, True):
        table.loc["Total"] = table.sum()
    table = pick(
        table, table.sort_index().sort_index(axis=1), table.sample(frac=1, random_state=rng)
    )
    table = pick(table, table[rng.permutation(table.columns)])
    table = table.rename(columns=pick(str, str.lower, lambda name: name.replace("-", "−")))
    if extra:
        options["drop"] = next(title for title in table if title.lower() == extra.lower())
    options["transposed"] = pick(False, False, False, True)
    table = table.T if options["transposed"] else table
    style = pick({}, {"sep": ";", "decimal": ","}, {"sep": "\t"})
    text = table.to_csv(index_label=pick("", "From/to", "rating"), float_format="%.9g", **style)
    return truth, pick("", "Average rates\n\n") + text + pick("", "\nSource: a bank\n"), options


@pytest.mark.parametrize("seed", range(4))
def test_a_random_layout_gives_the_true_matrix_or_an_error(tmp_path, seed):
    warnings.simplefilter("ignore", UserWarning)
    rng, n_read = np.random.default_rng(seed), 0
    for _ in range(40):
        truth, text, options = random_layout(rng)
        try:
            matrix = read(tmp_path, text)
            n_read += 1
        except ValueError:
            matrix = read(tmp_path, text, **options)
        assert [name.lower() for name in matrix.columns.str.replace("−", "-")] == [
            name.lower() for name in truth
        ], text
        assert np.allclose(matrix[:-1], truth, rtol=1e-6, atol=0), text
    assert n_read >= 12  # to refuse every table would be too easy


def test_standard_and_poors(real_data):
    matrix = crbm.read_transitions(real_data / "sp-transitions-1981-2016.csv")
    assert list(matrix) == ["AAA", "AA", "A", "BBB", "BB", "B", "CCC/C", "D"]
    assert np.allclose(matrix.sum(axis=1), 1)
    assert matrix.loc["B", "D"] == pytest.approx(3.76 / (100 - 12.06), rel=1e-3)
