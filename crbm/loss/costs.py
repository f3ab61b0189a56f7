"""What each default costs: the exposure times a fixed or random loss given default (LGD).

A random LGD may be any SciPy distribution between 0 and 1. It is turned into a table of a few
hundred cells, from which the engines can draw quickly, and which they can twist.
"""

from dataclasses import dataclass
from math import erfc, sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from crbm.base.checks import listing, refuse_repeats
from crbm.base.labels import match, not_among, one_each
from crbm.base.limits import require_at_most
from crbm.base.parallel import compiled

STEEPEST = 200.0  # the largest twist: exp(200) is far from overflow, and makes any default certain
_CELLS = 256  # of a random LGD, by value and again by probability: a round number, not tuned
_GRID = (1 - np.cos(np.linspace(0, np.pi, _CELLS + 1))) / 2  # from 0 to 1, finest at the two ends
_MOST_LAWS = 1_000  # each takes milliseconds to tabulate


class _NotGiven(float):
    """A default value that can be told from the same number given on purpose."""


#: The default of every `lgd`: all is lost, unless a table of loans says otherwise.
WHOLE_LOSS = _NotGiven(1.0)


@dataclass(frozen=True)
class Law:
    """A factor that falls in one of the cells [left, left + width], and is uniform within it."""

    left: np.ndarray
    width: np.ndarray
    chance: np.ndarray

    @property
    def middle(self) -> np.ndarray:
        return self.left + self.width / 2

    def log_mgf(self, slopes: np.ndarray) -> np.ndarray:
        """log E[exp(slope x factor)], with each cell's factor taken at its middle."""
        total = np.zeros_like(slopes)
        for chance, middle in zip(self.chance, self.middle, strict=True):
            total += chance * np.exp(slopes * middle)
        return np.log(total)


_FIXED = Law(np.ones(1), np.zeros(1), np.ones(1))


@dataclass(frozen=True)
class Costs:
    """A default of obligor i costs `sizes[i]` times its own draw from the law `laws[kind[i]]`.

    A size is the most that the obligor can lose. With a fixed LGD, the factor is always 1.
    """

    obligors: pd.Index
    sizes: np.ndarray
    kind: np.ndarray
    laws: list[Law]
    loans: pd.DataFrame | None = None  # what else is known of each obligor, such as its segment

    @property
    def means(self) -> np.ndarray:
        """The mean cost of each obligor's default."""
        return self.sizes * np.array([law.chance @ law.middle for law in self.laws])[self.kind]

    @property
    def are_fixed(self) -> bool:
        return all(len(law.chance) == 1 for law in self.laws)

    @property
    def law(self) -> Law:
        """The law that all obligors share. Only the engine for large books takes several."""
        if len(self.laws) > 1:
            raise ValueError(
                "lgd holds several distributions, or both numbers and a distribution. Give one "
                "distribution for all obligors, or use LoanBook, which takes one for each."
            )
        return self.laws[0]


def read_costs(
    obligors: pd.Index, exposure: Any, lgd: Any, loans: pd.DataFrame | None = None
) -> Costs:
    """Check the user's `exposure` and `lgd`, and put them in the order of `obligors`.

    `lgd` is a distribution or numbers. A Series may hold distributions, alone or among numbers.
    `exposure` may be a table of loans, which then gives the LGDs too, unless `lgd` was given.
    `loans` is such a table, for the groups in which contributions can be added up.
    """
    if isinstance(exposure, pd.DataFrame) and "exposure" in exposure:
        table = _in_order(exposure, obligors)
        loans = table if loans is None else table.combine_first(loans)
        if "lgd" in table and isinstance(lgd, _NotGiven):
            lgd = table["lgd"]
        exposure = table["exposure"]
    sizes = _read_exposure(exposure, obligors)
    kind = np.zeros(len(obligors), int)
    laws = [_FIXED]
    if hasattr(lgd, "ppf"):
        highest, laws[0] = _tabulate(lgd)
        return Costs(obligors, sizes * highest, kind, laws, loans)
    if isinstance(lgd, pd.Series) and lgd.dtype == object:
        lgd, kind, laws = _sort_into_laws(match(lgd, obligors, "lgd"))
    return Costs(obligors, sizes * one_each(lgd, obligors, "lgd", high=1), kind, laws, loans)


@compiled(inline="always")
def lgd_at(score: float, shift: float, loss_shift: float) -> float:
    """The downturn LGD: the loss rate N(score + loss_shift), over the PD N(score + shift)."""
    return min(erfc(-(score + loss_shift) / sqrt(2)) / erfc(-(score + shift) / sqrt(2)), 1.0)


def _in_order(loans: pd.DataFrame, obligors: pd.Index) -> pd.DataFrame:
    """A table with a row for each obligor, in their order. No exposure may be left over."""
    if "borrower" in loans:
        cure = "They default together: add them up with read_portfolio, or use crbm.LoanBook."
        refuse_repeats(pd.Index(loans["borrower"]), "The borrower {} has several loans. " + cure)
        if len(not_among(loans.index, obligors)):
            loans = loans.set_index("borrower")
    cure = "For borrowers that follow segments, use crbm.LoanBook."
    table = match(loans, obligors, "The table of loans", axis=0, cure=cure)
    _read_exposure(loans["exposure"], obligors)
    return table


def _read_exposure(exposure: Any, obligors: pd.Index) -> np.ndarray:
    exposure = pd.Series(exposure) if isinstance(exposure, dict) else exposure
    sizes = one_each(exposure, obligors, "exposure")
    has_more = isinstance(exposure, pd.Series) and len(exposure) > len(obligors)
    if has_more and len(others := not_among(exposure.index[exposure != 0], obligors)):
        raise ValueError(  # to leave out money that is owed would understate the risk
            f"There are no PDs for {listing(others)}, named in exposure. Add their PDs, or leave "
            "them out of exposure."
        )
    return sizes


def _sort_into_laws(lgds: pd.Series) -> tuple[pd.Series, np.ndarray, list[Law]]:
    """Each obligor's highest LGD and its kind, and each kind's law."""
    # Two distributions are of one kind only if their tables are the same.
    is_random = np.array([hasattr(lgd, "ppf") for lgd in lgds])
    entries = lgds.where(is_random, 1.0).to_numpy()  # one object stands for all fixed LGDs
    which, _ = pd.factorize(np.where(is_random, [id(lgd) for lgd in entries], 0))
    by_recipe: dict[Any, tuple[float, int]] = {}
    by_table: dict[bytes, tuple[int, Law]] = {}
    found = []
    for lgd in entries[np.unique(which, return_index=True)[1]]:
        if (recipe := _recipe(lgd)) not in by_recipe:
            highest, law = _tabulate(lgd) if hasattr(lgd, "ppf") else (1.0, _FIXED)
            table = np.array([law.left, law.width, law.chance]).tobytes()
            by_recipe[recipe] = highest, by_table.setdefault(table, (len(by_table), law))[0]
            cure = "Give loans of one kind the same distribution."
            require_at_most(len(by_table), _MOST_LAWS, "distributions of LGD", cure)
        found.append(by_recipe[recipe])
    tops, kind = np.array(found)[which].T
    return lgds.mask(is_random, tops), kind.astype(int), [law for _, law in by_table.values()]


def _recipe(lgd: Any) -> Any:
    """What copies such as beta(4, 4) share, so that only one of them needs to be tabulated."""
    # Only SciPy's own families are fixed by their arguments. A histogram, say, is not.
    name = str(getattr(getattr(lgd, "dist", None), "name", ""))
    if not hasattr(stats, name) or type(lgd.dist) is not type(getattr(stats, name)):
        return id(lgd)
    arguments = [*lgd.args, *lgd.kwds.values()]
    return name, tuple(lgd.kwds), str([np.asarray(each).tolist() for each in arguments])


def _tabulate(lgd: Any) -> tuple[float, Law]:
    """The highest value of a distribution, and its law as a share of that."""
    try:
        low, high = (float(end) for end in lgd.support())
    except TypeError:
        raise ValueError(
            "lgd must be one distribution with its parameters set, such as scipy.stats.beta(4, 4)."
        ) from None
    if not 0 <= low <= high <= 1:
        raise ValueError(
            f"The lgd distribution runs from {low:g} to {high:g}, but an LGD lies between 0 and 1. "
            "Use one such as scipy.stats.beta(4, 4)."
        )
    # These edges follow both the body and the tails.
    edges = np.unique([*(low + (high - low) * _GRID), *lgd.ppf(_GRID).clip(low)])
    if hasattr(lgd, "pmf"):
        left, chance = _points(lgd, edges)
        width = np.zeros_like(left)
    else:
        left = edges[:-1]
        width = np.diff(edges)
        below = lgd.cdf(edges)
        chance = np.where(below[1:] < 0.5, np.diff(below), -np.diff(lgd.sf(edges)))
    left, width, chance = (part[chance > 0] for part in (left, width, chance))
    top = (left + width)[-1]
    return top, Law(left / top, width / top, chance / chance.sum()) if top else _FIXED


def _points(lgd: Any, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values of a discrete LGD, however rare, and their probabilities."""
    family = getattr(lgd, "dist", lgd)
    if not hasattr(family, "xk"):  # SciPy's other discrete laws move in steps of 1
        return edges, np.diff(lgd.cdf(edges), prepend=0)
    values, chance = family.xk + (edges[0] - family.xk[0]), family.pk  # moved by any `loc`
    if len(values) <= 2 * _CELLS:
        return values.astype(float), chance
    # Too many to keep: those between two edges are pooled at their mean, so that the mean stays.
    cell = np.searchsorted(edges, values, side="right")
    pooled = np.bincount(cell, chance)
    return np.bincount(cell, chance * values) / pooled.clip(1e-300), pooled
