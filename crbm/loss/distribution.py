"""The risk measures of chapter 1, read from a loss distribution. At the confidence level q,

    VaR = the smallest x with P(L > x) <= 1 - q,
    ES  = VaR + E[(L - VaR)+] / (1 - q).

An obligor's contribution to ES is its own mean loss in the same worst 1 - q of outcomes.

`LossDistribution` works these out from weighted outcomes, which `_Atoms` sorts by their loss.
`_Intervals`, at the end, measures the error of simulation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtri, stdtrit

from crbm.base.alerts import InputWarning, PrecisionWarning, warn
from crbm.base.checks import listing, probability
from crbm.base.labels import match
from crbm.loss import display
from crbm.loss.costs import Costs

_ROUNDING = 1e-11  # losses this close are the same loss: 0.1 + 0.1 + 0.1 does not exceed 0.3
# See `_reach`. These are not derived. The first was set by the coverage of simulated one-factor
# copulas' deep tails, and tests/test_loss.py checks the coverage that both give.
_TAIL_CAUTION, _ES_CAUTION = 6, 2


class LossDistribution:
    """The portfolio's loss L, as any `loss_distribution` or `tilted_loss_distribution` gives it.

    Intervals cover the error of simulation. They say nothing of whether the model is right.
    A notebook shows the `summary`.

    Attributes:
        max_loss (float): The loss if every obligor defaults with the highest LGD.
        loans (DataFrame or None): The table of loans, by whose columns `contributions` can add up.

    >>> import crbm
    >>> loss = crbm.loss_distribution([0.1, 0.1], exposure=100)
    >>> loss.summary(0.95)["estimate"].round(2).to_dict()
    {'Expected loss': 20.0, 'VaR': 100.0, 'ES': 120.0, 'Economic capital': 80.0}
    """

    def __init__(
        self,
        outcomes: _Outcomes,
        groups: Any,
        costs: Costs,
        mean: float,
        n_sampled: float = np.inf,
        mean_error: float = 0.0,
    ) -> None:
        self.max_loss = float(costs.sizes.sum())
        self.loans = costs.loans
        self._obligors = costs.obligors
        self._mean = mean
        self._mean_error = mean_error
        self._outcomes = outcomes
        self._intervals = _Intervals(outcomes, groups, n_sampled, self.max_loss)
        self._atoms = self._intervals.atoms

    def __repr__(self) -> str:
        sizes = f"mean {self._mean:.4g}, at most {self.max_loss:.4g}"
        return f"LossDistribution({len(self._obligors):,} obligors, {sizes})"

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def summary(self, q: float = 0.999, level: float = 0.95) -> pd.DataFrame:
        """The figures of a risk report, each with its interval for the error of simulation.

        Args:
            q: The confidence level of VaR and ES.
            level: That of the intervals.

        Returns:
            A DataFrame in the unit of the exposures. Its rows are "Expected loss", "VaR", "ES" and
            "Economic capital", which is VaR less expected loss. Its columns are "estimate", "low"
            and "high".
        """
        q = probability(q, "The confidence level")
        reach = ndtri((1 + probability(level, "level")) / 2) * self._mean_error
        mean = np.array([self._mean, self._mean - reach, self._mean + reach])
        var = np.array([self.var(q), *self.var_interval(q, level)])
        es = np.array([self.es(q), *self.es_interval(q, level)])
        capital = var - mean[[0, 2, 1]]  # the low end of VaR meets the high end of the mean
        rows = {"Expected loss": mean, "VaR": var, "ES": es, "Economic capital": capital}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])

    def plot(self, q: float = 0.999, *, ax: Any = None, label: str | None = None) -> Any:
        """Draw the tail P(L > x) on a log scale, with its 95% band, and mark VaR and ES.

        Args:
            q: The confidence level of VaR and ES. The plot goes on to losses ten times as rare.
            ax: The matplotlib axes to draw on, as to compare models. By default a new figure's.
            label: This distribution's name in the legend.

        Returns:
            The matplotlib axes.
        """
        return display.plot_tail(self, probability(q, "The confidence level"), ax, label)

    def mean(self) -> float:
        """The expected loss.

        Returns:
            The mean of L, in the unit of the exposures.
        """
        return self._mean

    def tail(self, x: ArrayLike) -> Any:
        """The chance P(L > x) that the loss is larger than x.

        Args:
            x: A loss in the unit of the exposures, or an array of losses.

        Returns:
            A probability, or an array of the shape of `x`.
        """
        return _plain(self._atoms.at_least[self._atoms.first_above(x)])

    def var(self, q: ArrayLike) -> Any:
        """Value at risk: the smallest loss x with P(L > x) <= 1 - q.

        Args:
            q: The confidence level as a fraction, such as 0.999, or a list of levels.

        Returns:
            A loss in the unit of the exposures, or an array with one for each level.
        """
        return _plain(self._at_each(q, lambda var_atom, _: self._atoms.losses[var_atom]))

    def es(self, q: ArrayLike) -> Any:
        """Expected shortfall: the mean of the worst 1 - q of outcomes.

        This is the coherent definition, which counts only the needed part of an atom at the VaR.

        Args:
            q: The confidence level as a fraction, such as 0.999, or a list of levels.

        Returns:
            A loss in the unit of the exposures, or an array with one for each level.
        """
        return _plain(self._at_each(q, self._es))

    def contributions(self, q: float, by: Any = None) -> pd.Series:
        """Each obligor's mean loss in the worst 1 - q of outcomes. They add up to `es`.

        Args:
            q: The confidence level as a fraction, such as 0.999.
            by: Groups in which to add them up: a Series with each obligor's group, or a column's
                name if the losses came from a table of loans. "segment" always works: an obligor
                that was given none is its own segment.

        Returns:
            A Series by obligor or by group, in the unit of the exposures.
        """
        groups = None if by is None else self._read_groups(by)
        parts = self._at_each(probability(q, "The confidence level"), self._contributions)
        parts = pd.Series(parts, index=self._obligors, name="ES contribution")
        return parts if groups is None else parts.groupby(groups, dropna=False, observed=True).sum()

    def tail_interval(self, x: ArrayLike, level: float = 0.95) -> tuple[Any, Any]:
        """A confidence interval (low, high) for P(L > x), at each x separately.

        Where a handful of N scenarios carry the whole tail, a worse one may well be missing. The
        high end then rises towards what unseen scenarios could add, which is about 3.7 / N.

        Args:
            x: A loss in the unit of the exposures, or an array of losses.
            level: The confidence level of the interval.

        Returns:
            The low and the high end: two probabilities, or two arrays of the shape of `x`.
        """
        low, high = self._intervals.tail(x, probability(level, "level"))
        return _plain(low), _plain(high)

    def var_interval(self, q: ArrayLike, level: float = 0.95) -> tuple[Any, Any]:
        """A confidence interval (low, high) for `var`: the losses whose tail could be 1 - q.

        Args:
            q: The confidence level as a fraction, such as 0.999, or a list of levels.
            level: The confidence level of the interval.

        Returns:
            The low and the high end, in the unit of the exposures: two numbers, or two arrays with
            one for each level.
        """
        interval = partial(self._intervals.var, level=probability(level, "level"))
        return _low_and_high(self._at_each(q, interval))

    def es_interval(self, q: ArrayLike, level: float = 0.95) -> tuple[Any, Any]:
        """A confidence interval (low, high) for `es`.

        Args:
            q: The confidence level as a fraction, such as 0.999, or a list of levels.
            level: The confidence level of the interval.

        Returns:
            The low and the high end, in the unit of the exposures: two numbers, or two arrays with
            one for each level.
        """
        interval = partial(self._intervals.es, level=probability(level, "level"))
        return _low_and_high(self._at_each(q, interval))

    def group_tails(self, x: ArrayLike) -> np.ndarray:
        """Each independent group's part of P(L > x), along the last axis. They add up to `tail`.

        The groups are sets of scenarios, of draws or of ladders. Their spread gives the intervals.

        Args:
            x: A loss in the unit of the exposures, or an array of losses.

        Returns:
            An array of the shape of `x`, with one more axis for the groups.
        """
        return self._intervals.group_tails(self._atoms.first_above(x))

    def _read_groups(self, by: Any) -> pd.Series:
        """Each obligor's group: from a column of `loans`, from a Series or dict, or by position."""
        if isinstance(by, str | int):
            if self.loans is not None and by in self.loans:
                return self.loans[by]
            if by == "segment":  # as in a `LoanBook`, an obligor with none is its own segment
                return self._obligors.to_series(name=by)
            known = "" if self.loans is None else f" one of {listing(self.loans, most=20)}, or"
            raise ValueError(f"There is no column {by!r}. Give{known} a Series of groups.")
        groups = match(by, self._obligors, "by", axis=0)
        if np.shape(groups) != self._obligors.shape:
            raise ValueError(f"by has shape {np.shape(groups)}. Give a group for each obligor.")
        return pd.Series(groups, self._obligors)

    def _es(self, var_atom: int, q: float) -> float:
        var = self._atoms.losses[var_atom]
        mean_excess = self._intervals.group_means(self._atoms.excess_over(var)).sum()
        return var + mean_excess / (1 - q)

    def _contributions(self, var_atom: int, q: float) -> np.ndarray:
        # The worst 1 - q is every outcome above VaR, and the needed part of those at VaR.
        at_least, above = self._atoms.at_least[var_atom : var_atom + 2]
        needed_part = (1 - q - above) / (at_least - above)
        atom = self._atoms.of_outcome
        among_worst = (atom > var_atom) + needed_part * (atom == var_atom)
        return self._outcomes.by_obligor(among_worst) / (1 - q)

    def _at_each(self, levels: Any, measure: Callable[[int, float], Any]) -> np.ndarray:
        """`measure(the atom at VaR, q)` for one level q or a list, with warnings where in doubt."""
        results = []
        for given in np.ravel(levels).tolist():
            q = probability(given, "The confidence level")
            if q <= 0.1:
                warn(
                    f"The level {q:g} looks at the best years. Did you mean {1 - q:.15g}?",
                    InputWarning,
                )
            var_atom = int(np.argmax(self._atoms.at_least[1:] <= (1 - q) * (1 + _ROUNDING) + 1e-16))
            if doubt := self._intervals.doubt(var_atom, q):
                warn(doubt, PrecisionWarning)
            results.append(measure(var_atom, q))
        return np.reshape(results, np.shape(levels) + np.shape(results)[1:])


def error_of_mean(values: np.ndarray, weights: np.ndarray, groups: np.ndarray | None) -> float:
    """The standard error of a weighted mean over scenarios, from their independent `groups`.

    Scenarios with no groups are the whole distribution, so their mean has no error.
    """
    if groups is None or (n_groups := len(np.unique(groups))) < 2:
        return 0.0
    shares = weights / weights.sum()
    misses = np.bincount(groups, shares * (values - shares @ values))
    return float(np.sqrt(misses @ misses * n_groups / (n_groups - 1)))


class _Outcomes(Protocol):
    """The ways a year can end, all listed or some drawn. The same loss may come many times."""

    losses: np.ndarray
    masses: np.ndarray  # their probabilities, which add up to 1
    are_drawn: bool

    def by_obligor(self, payoff: np.ndarray) -> np.ndarray:
        """E[obligor's loss x payoff], for a payoff given at each of `losses`."""


class _Atoms:
    """The distinct `losses` in rising order. `of_outcome` has the atom of each outcome.

    `at_least` holds P(L >= each atom), and a last 0. So P(L > atom k) is `at_least[k + 1]`.
    """

    def __init__(self, outcomes: _Outcomes) -> None:
        losses, rank = np.unique(outcomes.losses, return_inverse=True)
        is_new = np.diff(losses, prepend=-np.inf) > _ROUNDING * np.abs(losses)
        self.losses = losses[is_new]
        self.of_outcome = (is_new.cumsum() - 1)[rank]
        # Added from the top, so that a tiny tail is not lost in the rounding of 1 - P(L <= x).
        from_top = np.bincount(self.of_outcome, outcomes.masses)[::-1].cumsum()[::-1]
        self.at_least = np.append(from_top / from_top[0], 0)

    def first_above(self, x: ArrayLike) -> np.ndarray:
        """The first atom whose loss exceeds x."""
        losses = np.asarray(x, dtype=float)
        if np.isnan(losses).any():
            raise ValueError("x is nan. Give the loss at which to read the tail.")
        return np.searchsorted(self.losses, losses * (1 + _ROUNDING * np.sign(losses)), "right")

    def excess_over(self, x: float) -> np.ndarray:
        """(L - x)+ in each outcome."""
        return (self.losses - x).clip(0)[self.of_outcome]


class _Intervals:
    """Confidence intervals for the error of simulation.

    Every outcome belongs to one of several independent groups: of scenarios, of draws, or of
    ladders. How much the groups disagree gives a standard error. An interval is built on it, and is
    lopsided: a sample that misses the worst outcomes understates the estimate *and* its error.

    `n_sampled` is the effective number of random scenarios, or infinity if they are not a sample.
    """

    def __init__(self, outcomes: _Outcomes, groups: Any, n_sampled: float, max_loss: float) -> None:
        self._outcomes = outcomes
        self.atoms = _Atoms(outcomes)
        self._n_sampled = n_sampled
        self._max_loss = max_loss
        self._groups = np.unique(groups, return_inverse=True)[1]
        self._group_masses = np.bincount(self._groups, outcomes.masses)

    def tail(self, x: ArrayLike, level: float) -> tuple[np.ndarray, np.ndarray]:
        """For P(L > x). It is worked out on the logit scale, which keeps it between 0 and 1."""
        upper = (1 + level) / 2
        first = self.atoms.first_above(x)
        tail = self.atoms.at_least[first]
        error = self._error(self.group_tails(first))
        low, high = self._tail_ends(tail, error, upper)
        least = 0 if self.atoms.losses[0] >= 0 else -np.inf  # a book whose ratings move can gain
        low = np.where(np.asarray(x) < least, 1, low.clip(0, tail * (1 - _ROUNDING)))
        high = np.where(np.asarray(x) * (1 + _ROUNDING) >= self._max_loss, 0, high)
        return low, np.maximum(high, tail * (1 + _ROUNDING)).clip(max=1)

    def var(self, atom: int, q: float, level: float) -> tuple[float, float]:
        """For the VaR at `atom`: the losses whose tail could be 1 - q."""
        n_atoms = len(self.atoms.losses)
        away = np.geomspace(1, n_atoms, 1000).astype(int)  # every near atom, and some far ones
        nearby = np.unique(np.clip(atom + np.r_[-away, 0, away], 0, n_atoms - 1))
        losses = self.atoms.losses[nearby]
        low, high = self.tail(losses, level)
        beyond = (1 - q) * (1 + 3 * _ROUNDING) + 1e-16
        surely_past = losses[(high <= beyond) & (nearby >= atom)]
        return float(losses[low <= beyond][0]), float(np.append(surely_past, self._max_loss)[0])

    def es(self, atom: int, q: float, level: float) -> tuple[float, float]:
        """For ES, the minimum over x of x + E[(L - x)+] / (1 - q). So VaR's error drops out."""
        var = self.atoms.losses[atom]
        upper = (1 + level) / 2
        parts = self.group_means(self.atoms.excess_over(var)) / (1 - q)
        excess, error = parts.sum(), self._error(parts)
        low = var + excess - self._quantile(upper) * error
        high = var + excess * np.exp(self._reach(error / max(excess, 1e-300), upper, _ES_CAUTION))
        var_low, var_high = self.var(atom, q, level)
        low, high = max(low, var_low), max(min(high, self._max_loss), var_high, low)
        return float(low * (1 - _ROUNDING)), float(high * (1 + _ROUNDING))

    def doubt(self, atom: int, q: float) -> str:
        """Why the VaR at `atom` is in doubt, or "" if it is not. The limits are rules of thumb."""
        error = self._error(self.group_tails(np.array(atom))) / self.atoms.at_least[atom]
        sample, unresolved = "The sample", error > 0.5
        if np.isfinite(n := self._n_sampled):
            # Past one in n, the tail is trusted only if a hundred scenarios or so share it.
            sample = f"A sample of {n:,.0f} scenarios"
            unresolved = n * (1 - q) < 0.999 and error**2 + 1 / n > 0.01
        if not unresolved:
            return ""
        return (
            f"{sample} cannot resolve the level {q:.15g}: the result rests on its few worst "
            "outcomes, and is likely to be too low. Use more scenarios or a lower level."
        )

    def group_tails(self, first: np.ndarray) -> np.ndarray:
        """Each group's part of P(L >= atom), for the atoms `first`. Groups are the last axis."""
        cuts, place = np.unique(first, return_inverse=True)
        shape = len(cuts) + 1, len(self._group_masses)
        between_cuts = np.searchsorted(cuts, self.atoms.of_outcome, side="right")
        cells = between_cuts * shape[1] + self._groups
        masses = np.bincount(cells, self._outcomes.masses, shape[0] * shape[1]).reshape(shape)
        return masses[::-1].cumsum(axis=0)[::-1][1:][place.reshape(first.shape)]

    def group_means(self, payoff: np.ndarray) -> np.ndarray:
        """Each group's part of E[payoff], for a payoff given at each outcome."""
        return np.bincount(self._groups, self._outcomes.masses * payoff)

    def _tail_ends(self, tail: np.ndarray, error: np.ndarray, upper: float) -> tuple[Any, Any]:
        inner = np.clip(tail, 1e-300, 1 - 1e-12)
        n_errors = self._quantile(upper)
        centre = logit(inner)
        spread = error / (inner * (1 - inner))
        # The most probability that N scenarios could all have missed: (1 - p)^N = 1 - upper.
        unseen = -np.log(1 - upper) / self._n_sampled
        floor = tail - n_errors * error - unseen
        ceiling = tail + n_errors * error + unseen
        low = np.maximum(expit(centre - n_errors * spread), floor)
        low = np.where(tail > 0.999, floor, low)  # near 1 the logit scale is unstable
        high = expit(centre + self._reach(spread, upper, _TAIL_CAUTION if unseen else 1))
        if unseen:
            high = np.where(tail > 0, np.minimum(high, ceiling), unseen)
        elif self._outcomes.are_drawn:  # past the largest draw, the tail is at most that draw's
            high = np.where(tail > 0, high, self.atoms.at_least[-2])
        return low, high

    def _error(self, parts: np.ndarray) -> np.ndarray:
        """The standard error of a sum over the groups."""
        total = parts.sum(axis=-1)
        n = len(self._group_masses)
        shares = parts / total[..., None].clip(1e-300)  # squares of tiny tails would underflow
        squares = ((shares - self._group_masses) ** 2).sum(axis=-1)
        return total * np.sqrt(squares * n / max(n - 1, 1))

    def _quantile(self, upper: float) -> float:
        """How many standard errors an interval spans on one side, by Student's t."""
        n = len(self._group_masses)
        return stdtrit(n - 1, upper) if n > 1 else ndtri(upper)

    def _reach(self, relative_error: np.ndarray, upper: float, caution: float) -> np.ndarray:
        """The upper half of an interval, on a log scale."""
        # A sum of k like terms has a relative error of k ** -0.5, and k degrees of freedom. Terms
        # of very unlike size have `caution` times fewer, since the largest are usually missing.
        dof = relative_error.clip(1e-3, 1) ** -2 / caution
        dof = np.minimum(dof, max(len(self._group_masses) - 1, 1))
        return np.minimum(stdtrit(dof, upper) * relative_error, 600)  # exp(600) is still finite


def _low_and_high(pairs: np.ndarray) -> tuple[Any, Any]:
    return (_plain(pairs[..., 0]), _plain(pairs[..., 1])) if pairs.size else (pairs, pairs)


def _plain(values: np.ndarray) -> Any:
    return float(values) if np.ndim(values) == 0 else values
