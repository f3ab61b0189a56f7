"""What else a bad year does (chapter 11): lower recoveries, and loans that lose value by rating."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandas import DataFrame, Index, Series
from scipy.special import exprel, log_ndtr, ndtri

from crbm.base.checks import Table, checked_maturities, finite, listing
from crbm.base.labels import by_name, labelled_like, match, require_one_shape
from crbm.base.parallel import compiled
from crbm.copulas.scenarios import checked_correlation
from crbm.loss.costs import lgd_at
from crbm.loss.large import NOTHING
from crbm.loss.scenarios import to_scores, usual_draws


def downturn_lgd(conditional_pd: Any, pd: Any, lgd: Any, correlation: Any) -> Any:
    """Frye and Jacobs's LGD for a year with a given default rate.

    Each argument is a number, an array or a Series. Series are matched by name.

    Args:
        conditional_pd: The loan's PD in that year, as a fraction.
        pd: Its long-run PD. A loan whose `pd` is 0 or 1 keeps its `lgd`.
        lgd: Its long-run LGD, as a fraction.
        correlation: Its asset correlation.

    Returns:
        The LGD in that year as a fraction, with the labels of the arguments.

    >>> round(downturn_lgd(0.15, pd=0.1, lgd=0.5, correlation=0.2), 4)
    0.4971
    """
    _, given = by_name(conditional_pd=conditional_pd, pd=pd, lgd=lgd, correlation=correlation)
    now = finite(given[0], "conditional_pd", 0, 1)
    p = finite(given[1], "pd", 0, 1)
    lgd = finite(given[2], "lgd", 0, 1)
    rho = checked_correlation(given[3], "correlation")
    require_one_shape(conditional_pd=now, pd=p, lgd=lgd, correlation=rho)
    score = to_scores(now)
    gap = (to_scores(p) - ndtri(p * lgd)) / np.sqrt(1 - rho)
    ratio = np.exp(log_ndtr(score - gap) - log_ndtr(score))
    return labelled_like(np.where((p > 0) & (p < 1), ratio, lgd), *given)


def bond_values(loans: DataFrame, spreads: Any, rate: float, default: str = "D") -> DataFrame:
    """Each bond's value in a year, with that year's coupon, for each rating it may then have.

    Args:
        loans: With the columns ``exposure`` (the face value), ``lgd``, ``coupon`` (paid yearly, as
            a fraction) and ``maturity`` (in years from today; less than 1 counts as 1).
        spreads: A dict or Series with each rating's yield over the risk-free `rate`, as fractions.
        rate: The risk-free interest rate, as a fraction a year.
        default: The title of the last column, which holds exposure x (1 - LGD).

    Returns:
        A DataFrame of loans by ratings, with default last, in the unit of the exposures.

    >>> bond = DataFrame({"exposure": [100], "lgd": 0.4, "coupon": 0.05, "maturity": 2})
    >>> bond_values(bond, {"A": 0.02, "B": 0.07}, rate=0.03).loc[0].round(2).to_dict()
    {'A': 105.0, 'B': 100.45, 'D': 60.0}
    """
    highest = {"exposure": np.inf, "lgd": 1, "coupon": 1, "maturity": np.inf}
    if missing := [name for name in highest if name not in loans]:
        raise ValueError(f"loans has no column {listing(missing)}. Add it to value the bonds.")
    face, lgd, coupon, years = (finite(loans[[n]], n, 0, high) for n, high in highest.items())
    spreads = Series(spreads)
    years_left = (checked_maturities(years, "maturity") - 1).clip(0)
    log_yield = np.log1p(finite(spreads + rate, "rate + spread, as a fraction,", -0.1, 1))
    annuity = years_left * exprel(-years_left * log_yield) / exprel(log_yield)  # safe at 0%
    prices = coupon * (1 + annuity) + np.exp(-years_left * log_yield)
    return DataFrame(face * np.hstack([prices, 1 - lgd]), loans.index, [*spreads.index, default])


def migration_costs(loans: DataFrame, ratings: Index, values: Table) -> tuple:
    """Each loan's place among the `ratings`, and what it loses with each of them."""
    cure = "Give loans a column rating, spelt as in transitions, and leave out loans in default."
    if "rating" not in loans:
        raise ValueError(f"The loans have no ratings. {cure}")
    places = Series(range(len(ratings) - 1), ratings[:-1])
    own = Index(loans["rating"])
    rows = match(places, own, "transitions", "rating", cure=cure).to_numpy()
    values = match(match(values, ratings, "values", "rating"), loans.index, "values", axis=0)
    if (table := finite(values, "values")).shape != (len(loans), len(ratings)):
        raise ValueError(f"values has shape {table.shape}. Give a table of loans by ratings.")
    return rows, np.ascontiguousarray(table[np.arange(len(rows)), rows, None] - table)


@dataclass
class Migrations:
    """A book whose ratings move, in the form that `BandedLosses` draws. It has no twists.

    Borrower i falls past its k-th border between ratings with the chance N(Y + shifts[i, k]). So
    one normal number decides its year, and the count of borders that it passes is its new rating.
    """

    column: np.ndarray
    shifts: np.ndarray  # borrowers by borders, with default last
    costs: np.ndarray  # borrowers by new ratings
    exposure: np.ndarray  # a default also costs this times its downturn LGD; 0 without them
    loss_shifts: np.ndarray  # see `lgd_at`

    def __post_init__(self) -> None:
        self.n_borrowers = len(self.column)
        self.n_bands = self.column.max() + 1
        self.usual_draws = usual_draws("migration", self.n_borrowers)
        self.order = np.arange(self.n_borrowers)

    def draw(self, job: tuple, credit: Any = NOTHING, parts: Any = NOTHING) -> np.ndarray:
        book = self.column, self.shifts, self.costs, self.exposure, self.loss_shifts
        rng = np.random.Generator(np.random.SFC64(job[1]))
        losses = _draw_ratings(job[0].base, book, credit, parts, rng)
        return np.array([losses, np.ones_like(losses)])


@compiled(fastmath=True)
def _draw_ratings(
    scores: np.ndarray, book: tuple, credit: np.ndarray, parts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    column, shifts, costs, exposure, loss_shifts = book
    losses = np.zeros(len(scores))
    n_borders = shifts.shape[1]
    for i in range(len(column)):
        for year in range(len(scores)):
            score = scores[year, column[i]]
            luck = rng.standard_normal()
            rating = 0
            for k in range(n_borders):
                rating += luck - score < shifts[i, k]
            cost = costs[i, rating]
            if rating == n_borders and exposure[i]:
                cost += exposure[i] * lgd_at(score, shifts[i, -1], loss_shifts[i])
            losses[year] += cost
            if len(credit):
                parts[i] += credit[year] * cost
    return losses
