"""Downturn LGDs and rating migration, against published values and quadrature."""

import books
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crbm
from crbm import LoanBook

pytestmark = pytest.mark.filterwarnings("error")
SEGMENTS = [f"S{k}" for k in range(5)]
PANEL, NODES, WEIGHTS = books.one_factor_segments(SEGMENTS, 0.2, n_nodes=1601)
PANEL = PANEL[2::5]

# CreditMetrics' two bonds. The other ratings never move.
RATINGS = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]
PUBLISHED = pd.DataFrame(100 * np.eye(8), RATINGS, RATINGS)
PUBLISHED.loc["BBB"] = [0.02, 0.33, 5.95, 86.93, 5.30, 1.17, 0.12, 0.18]
PUBLISHED.loc["A"] = [0.09, 2.27, 91.05, 5.52, 0.74, 0.26, 0.01, 0.06]
VALUES = pd.DataFrame(
    [
        [109.37, 109.19, 108.66, 107.55, 102.02, 98.10, 83.64, 51.13],
        [106.59, 106.49, 106.30, 105.64, 103.15, 101.39, 88.71, 51.13],
    ],
    ["first", "second"],
    RATINGS,
)
BONDS = pd.DataFrame({"exposure": 100, "segment": "S0", "rating": ["BBB", "A"]}, VALUES.index)


def published_loss(n_bonds):
    panel, nodes, weights = books.one_factor_segments(["S0"], 0.3, n_nodes=401)
    book = LoanBook(BONDS[:n_bonds], panel)
    return book.migration_distribution(nodes, PUBLISHED, VALUES, weights=weights, n_draws=2_000_000)


def deviation(loss):
    x = np.arange(-3, 112, 0.01) + 0.005
    chances = -np.diff(loss.tail(x), prepend=1)
    return np.sqrt(chances @ (x - 0.005 - loss.mean()) ** 2)


def test_frye_and_jacobs_published_values():
    found = crbm.downturn_lgd([0.05, 0.1, 0.15], [0.08, 0.09, 0.1], [0.4, 0.45, 0.5], 0.2)
    assert found == pytest.approx([0.3197, 0.4151, 0.4971], abs=5e-5)


def test_downturn_lgd_at_its_edges_and_by_name():
    assert crbm.downturn_lgd([0, 1], 0.02, 0.4, 0.2) == pytest.approx([0, 1], abs=1e-6)
    assert crbm.downturn_lgd(1, 0.02, [0, 1], 0.2).tolist() == [0, 1]
    assert crbm.downturn_lgd([0, 1], [0, 1], 0.4, 0.2).tolist() == [0.4, 0.4]
    now, lgd = pd.Series({"a": 0.05, "b": 0.5}), pd.Series({"b": 1, "a": 0.4})
    assert crbm.downturn_lgd(now, 0.08, lgd, 0.2).round(4).to_dict() == {"a": 0.3197, "b": 1}
    with pytest.raises(ValueError, match="lgd is 45"):
        crbm.downturn_lgd(0.1, 0.02, 45, 0.2)


def test_one_published_bond():
    loss = published_loss(1)
    assert 107.55 - loss.mean() == pytest.approx(107.09, abs=0.005)
    assert deviation(loss) == pytest.approx(2.99, rel=0.02)
    assert 107.55 - loss.var(0.99) == pytest.approx(98.10)


def test_two_published_bonds():
    loss = published_loss(2)
    assert 213.85 - loss.var(0.99) == pytest.approx(204.40)
    assert 213.85 - loss.mean() == pytest.approx(213.29, abs=0.01)
    assert deviation(loss) == pytest.approx(3.37, rel=0.02)
    assert loss.tail(-1e-6) - loss.tail(1e-6) == pytest.approx(0.7969, abs=0.003)


@pytest.mark.parametrize("n", [12, 150])
def test_migration_agrees_with_quadrature_and_its_intervals_cover(n):
    covered = []
    for seed in range(6):
        loans, values, x, tail = books.bond_book(seed, n)
        loss = LoanBook(loans, PANEL).migration_distribution(
            NODES, books.MOVES, values, seed, weights=WEIGHTS, n_draws=8_000_000 // (n + 200)
        )
        at = books.at_depths(tail, [0.8, 0.1, 1e-2, 1e-3])
        low, high = loss.tail_interval(x[at])
        covered += list((low <= tail[at]) & (tail[at] <= high))
        assert loss.tail(x[at]) == pytest.approx(tail[at], rel=0.25)
        assert loss.mean() == pytest.approx(x[0] + tail.sum(), rel=0.005)
        assert loss.max_loss == x[-1]
    assert sum(covered) >= 20  # of 24: right intervals fail this one time in 170


@pytest.mark.parametrize("n", [12, 3000])
@pytest.mark.parametrize("route", ["defaults", "migration"])
def test_downturn_agrees_with_quadrature_and_its_intervals_cover(n, route):
    covered = []
    for seed in range(4):
        loans, kinds, counts = books.two_kinds(seed, n)
        options = {"seed": seed, "weights": WEIGHTS, "downturn": True}
        options["n_draws"] = 20_000_000 // (n + 500)
        if route == "defaults":
            loss = LoanBook(loans, PANEL).loss_distribution(NODES, **options)
        else:
            book, matrix, values = defaults_only(loans)
            loss = book.migration_distribution(NODES, matrix, values, **options)
        for x in loss.var([0.99, 0.997, 0.999]) * 1.001:
            truth, (low, high) = books.downturn_tail(x, kinds, counts, 0.2), loss.tail_interval(x)
            covered.append(low <= truth <= high)
            assert loss.tail(x) == pytest.approx(truth, rel=0.25)
        expected = (loans.exposure * loans.lgd) @ loans.pd
        assert loss.mean() == pytest.approx(expected, rel=0.005)
        assert loss.contributions(0.99).sum() == pytest.approx(loss.es(0.99))
    assert sum(covered) >= 9  # of 12


def defaults_only(loans):
    """A book with a rating for each PD, a matrix with no moves but default, and its values."""
    rating, pds = pd.factorize(loans.pd, sort=True)
    matrix = pd.DataFrame(np.diag(1 - pds)).assign(D=pds)
    values = pd.DataFrame(dict.fromkeys(matrix.index, loans.exposure))
    values["D"] = loans.exposure * (1 - loans.lgd)
    return LoanBook(loans.assign(rating=rating), PANEL), matrix, values


def test_a_matrix_with_no_moves_but_default_gives_the_loss_from_defaults():
    loans = books.tape(300, seed=3)
    book, matrix, values = defaults_only(loans.assign(pd=loans.pd.round(2)))
    plain = book.loss_distribution(NODES[::8], WEIGHTS[::8])
    moving = book.migration_distribution(
        NODES[::8], matrix, values, weights=WEIGHTS[::8], n_draws=200_000
    )
    assert moving.mean() == pytest.approx(plain.mean(), rel=1e-5)
    assert moving.tail(-1e-9) == 1
    assert moving.es([0.99, 0.999]) == pytest.approx(plain.es([0.99, 0.999]), rel=0.02)
    parts = [loss.contributions(0.99, by="segment") for loss in (moving, plain)]
    assert parts[0].to_dict() == pytest.approx(parts[1].to_dict(), rel=0.05)


@pytest.mark.parametrize("own_pds", [True, False])
@pytest.mark.parametrize("as_of", [None, 1])
def test_downturn_keeps_the_expected_loss_where_the_tape_holds(own_pds, as_of):
    panel = pd.DataFrame({"farm": [0.01, 0.02, 0.3], "shop": [0.001, 0.05, 0.03]})
    loans = pd.DataFrame(
        {"exposure": [1, 2, 3, 4, 0], "lgd": [0.5, 0, 1, 0.2, 0.3], "pd": [0.1, 0.2, 0.01, 1, 0]}
    ).assign(segment=["shop", "farm", "farm", "farm", "shop"])
    book = LoanBook(loans if own_pds else loans.drop(columns="pd"), panel, as_of)
    pds = panel if as_of is None else panel.iloc[[as_of]]
    loss = book.loss_distribution(pds, downturn=True, sampled=False, n_draws=1000)
    assert loss.mean() == pytest.approx(book.expected_loss(pds).mean(), rel=1e-4)
    assert loss.max_loss == pytest.approx(4.8 if own_pds else 8)  # a PD of 1 keeps its LGD of 0.2


def test_a_loan_in_default_keeps_its_lgd_in_a_downturn():
    loans = pd.DataFrame({"exposure": [100, 1], "lgd": 0.45, "pd": [1, 0.02], "segment": "S0"})
    loss = LoanBook(loans, PANEL).loss_distribution(NODES, WEIGHTS, downturn=True, n_draws=20_000)
    assert loss.var(0.9) == pytest.approx(45, abs=0.01)
    assert 45 < loss.var(0.999) <= 46


def test_a_matrix_in_any_order_gives_the_same_loss():
    book, mixed = LoanBook(BONDS, PANEL), sorted(RATINGS)
    options = {"weights": WEIGHTS, "n_draws": 20_000}
    right = book.migration_distribution(NODES, PUBLISHED, VALUES, **options)
    for values in VALUES, VALUES[mixed].to_numpy():
        loss = book.migration_distribution(NODES, PUBLISHED.loc[mixed, mixed], values, **options)
        assert (loss.mean(), loss.var(0.99)) == pytest.approx((right.mean(), right.var(0.99)))


def test_a_calendar_year_is_no_maturity():
    bonds = pd.DataFrame({"exposure": 100, "lgd": 0.4, "coupon": 0.06, "maturity": [4, 2030]})
    with pytest.raises(ValueError, match="2030 years, which no loan has"):
        crbm.bond_values(bonds, {"A": 0.01}, rate=0)
    with pytest.raises(ValueError, match="730 years, which no loan has"):
        crbm.basel_capital(0.01, 0.45, [730, 365, 90])
    with pytest.warns(UserWarning, match="over 100 years for 1 of"):
        crbm.basel_capital(0.01, 0.45, [999, 3, 5])


def test_gains_are_negative_losses_with_intervals():
    loans = pd.DataFrame({"exposure": 1, "rating": "C", "segment": "S0"}, range(3))
    values = np.tile([0.3, 0.2, 0.1, 0], (3, 1))
    loss = LoanBook(loans, PANEL).migration_distribution(
        NODES, books.MOVES, values, weights=WEIGHTS, n_draws=50_000
    )
    x, tail = books.migration_tail(books.MOVES.to_numpy()[2:], np.array([[-2, -1, 0, 1]]), [3], 0.2)
    assert loss.tail(x[3:6] / 10) == pytest.approx(tail[3:6], abs=0.02)
    low, high = loss.tail_interval(-0.1)
    assert low < loss.tail(-0.1) < high < 1
    assert loss.var(0.12) == pytest.approx(-0.1)


def test_bond_values_are_discounted_payments():
    bonds = pd.DataFrame({"exposure": 100, "lgd": 0.4, "coupon": 0.06, "maturity": [4, 1, 0.5]})
    values = crbm.bond_values(bonds, {"A": -0.02, "B": 0.04, "C": 0.08}, rate=0.02)
    risky = 6 + 6 / 1.1 + 6 / 1.1**2 + 106 / 1.1**3
    assert values.loc[0].to_dict() == pytest.approx({"A": 124, "B": 106, "C": risky, "D": 60})
    assert np.allclose(values[1:], [106, 106, 106, 60])
    with pytest.raises(ValueError, match="as a fraction, is 150"):
        crbm.bond_values(bonds, {"A": 150}, rate=0)
    with pytest.raises(ValueError, match="no column 'coupon'"):
        crbm.bond_values(bonds.drop(columns="coupon"), {"A": 0.01}, rate=0)


@pytest.mark.parametrize(
    ("loans", "matrix", "values", "message"),
    [
        (BONDS.drop(columns="rating"), PUBLISHED, VALUES, "no ratings"),
        (BONDS.assign(rating=["A", "BB+"]), PUBLISHED, VALUES, r"rating 'BB\+'"),
        (BONDS.assign(rating=["A", "D"]), PUBLISHED, VALUES, "leave out loans in default"),
        (BONDS, "matrix.csv", VALUES, "call read_transitions"),
        (BONDS, PUBLISHED, VALUES.drop(columns="D"), "no entry for the rating 'D'"),
        (BONDS, PUBLISHED, VALUES[:1], "no entry for the obligor 'second'"),
        (BONDS, PUBLISHED, VALUES.to_numpy().T, "loans by ratings"),
        (BONDS, PUBLISHED, VALUES.replace(98.1, np.nan), "nan at row first, column 'B'"),
    ],
)
def test_bad_input_is_named(loans, matrix, values, message):
    with pytest.raises(ValueError, match=message):
        LoanBook(loans, PANEL).migration_distribution(NODES, matrix, values)


def test_downturn_refuses_random_lgds():
    with pytest.raises(ValueError, match="Give each one's mean"):
        LoanBook(BONDS, PANEL, lgd=stats.beta(4, 4)).loss_distribution(NODES, downturn=True)
