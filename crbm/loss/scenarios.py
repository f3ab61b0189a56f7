"""The one way from any model to its losses: obligors default independently given a scenario.

This is chapter 1's mixture model. If scenario r has probability w_r, then

    P(L > x) = sum over r of w_r P(L > x | scenario r).

`loss_distribution` checks the input, and `mix_scenarios` works out that sum. A `Source` is whatever
can draw scenarios, and `scenarios_of` lets one stand for them. The functions below these serve
every model that has a loss distribution.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from crbm.base.checks import as_panel
from crbm.base.labels import one_each
from crbm.loss.costs import WHOLE_LOSS, Costs, read_costs
from crbm.loss.distribution import LossDistribution, error_of_mean
from crbm.loss.exact import ExactLosses, find_counter
from crbm.loss.twisted import TwistedLosses

GROUPS = 64  # their spread gives a standard error, which is itself good to about 9%
FAR = 40.0  # the score of a PD of 1. N(-40) is 0 in floating point, and N(40) is 1.
# How many scenarios stand for a model: enough for a 99.9% VaR, unless they would take over 200 MB.
_USUAL_SCENARIOS, _FEWEST_SCENARIOS, _MOST_CELLS = 50_000, 2_000, 25_000_000

# For each kind of job: the coin tosses that it may take, and the fewest and the most draws. They
# decide time and precision only. The last row meets the targets of benchmarks/loan_books.py.
_BUDGETS = {
    "sample": (4e7, 40_000, 120_000),  # more draws would not lower the scenarios' own error
    "whole": (4e7, 40_000, 400_000),  # the scenarios are the whole distribution
    "deep": (6e7, 60_000, 400_000),  # chapter 4's far tails
    "large": (5e7, 3_000, 130_000),  # chapter 9's loan books
    "migration": (2e8, 3_000, 400_000),  # one normal number for each borrower
}


def loss_distribution(
    pds: Any,
    exposure: Any = 1.0,
    lgd: Any = WHOLE_LOSS,
    weights: Any = None,
    seed: int | None = 0,
    *,
    sampled: bool | None = None,
) -> LossDistribution:
    """The distribution of the portfolio's loss, given a model or scenarios of PDs.

    It is exact given the scenarios when every default costs the same, or when the possible losses
    are few. Otherwise defaults and LGDs are drawn by importance sampling. Either way the tail goes
    on far below one over the number of scenarios.

    Args:
        pds: PDs as fractions, scenarios by obligors: a model's sample, or the panel itself. One
            scenario may be a vector. Or a fitted model: crbm's own use their `loss_distribution`,
            and of any other class with `sample`, 50,000 scenarios are drawn.
        exposure: What each obligor owes, in the unit of the losses: one number, a Series by name,
            or a table with the column ``exposure``, as from `read_portfolio`.
        lgd: The share of the exposure lost in a default, for all obligors or for each. A frozen
            SciPy distribution, such as ``beta(4, 4)``, is drawn independently for each default.
            By default the table's ``lgd``, or 1.
        weights: The probability of each scenario, up to a common factor. Equal by default.
        seed: For the importance sampling, and for a model's scenarios.
        sampled: Whether the scenarios are independent random draws, so that intervals must include
            the error of having only so many. By default they are, unless there is just one or
            `weights` is given: weighted scenarios, such as quadrature nodes, count as the whole
            distribution. Pass True for importance weights. The days of a panel are not independent,
            so intervals from historical simulation are too narrow.

    Returns:
        A `LossDistribution`, with `var`, `es`, `contributions`, `summary` and `plot`.

    >>> loss = loss_distribution([0.02], exposure=10)
    >>> loss.var(0.95), round(loss.es(0.95), 6)
    (0.0, 4.0)
    """
    if isinstance(pds, Source) and weights is None and sampled is not False:
        return pds.loss_distribution(exposure, lgd, seed)
    frame = as_panel(scenarios_of(pds, seed, weights))
    costs = read_costs(frame.columns, exposure, lgd)
    chances, groups, n_sampled = read_weights(frame.index, weights, sampled)
    values = np.array(frame, order="C")  # a copy, since contributions are worked out later
    n_draws = usual_draws("whole" if groups is None else "sample", frame.shape[1])
    rng = np.random.default_rng(seed)
    return mix_scenarios(values, chances, groups, costs, n_draws, rng, n_sampled)


class Source:
    """Whatever can draw PD scenarios, and so has a loss distribution. Every model is one."""

    def sample(self, n_scenarios: int, seed: int | None = None) -> pd.DataFrame:
        """PD scenarios by obligors. Each model has its own way to draw them."""
        raise NotImplementedError

    def loss_distribution(
        self, exposure: Any = 1.0, lgd: Any = WHOLE_LOSS, seed: int | None = 0
    ) -> LossDistribution:
        """The distribution of the portfolio's loss, from 50,000 of the model's scenarios.

        Past 500 obligors fewer are drawn, to save memory. For another number, pass the result of
        `sample` to `crbm.loss_distribution`.

        Args:
            exposure: What each obligor owes, in the unit of the losses: one number, a Series by
                name, or a table with the column ``exposure``, as from `read_portfolio`.
            lgd: The fraction of the exposure that a default costs: one number, one for each
                obligor, or a frozen SciPy distribution. By default the table's ``lgd``, or 1.
            seed: For the scenarios, and for any defaults that are drawn.

        Returns:
            A `LossDistribution`, with `var`, `es`, `contributions`, `summary` and `plot`.
        """
        return loss_distribution(scenarios_of(self, seed), exposure, lgd, seed=seed)

    def _n_obligors(self) -> int:
        raise NotImplementedError


def scenarios_of(source: Any, seed: int | None, weights: Any = None) -> Any:
    """A sample if `source` is a model, which is anything with `sample`. A table stays as it is."""
    if isinstance(source, pd.DataFrame | pd.Series) or not hasattr(source, "sample"):
        return source
    if isinstance(source, type):
        name = source.__name__
        raise ValueError(f"{name} is a class. Give a fitted model, such as {name}().fit(panel).")
    if weights is not None:
        raise ValueError("weights go with a table of scenarios, not with a model. Leave them out.")
    n_obligors = source._n_obligors() if isinstance(source, Source) else 1
    n_scenarios = np.clip(_MOST_CELLS // n_obligors, _FEWEST_SCENARIOS, _USUAL_SCENARIOS)
    return source.sample(int(n_scenarios), seed=seed)


def mix_scenarios(
    pds: np.ndarray,
    weights: np.ndarray,
    groups: np.ndarray | None,
    costs: Costs,
    n_draws: int,
    rng: np.random.Generator,
    n_sampled: float = np.inf,
    mean: float | None = None,
) -> LossDistribution:
    """The loss distribution of checked scenarios. `groups` labels independent sets of them.

    `mean` is the expected loss, if it is known better than from the scenarios.
    """
    weights = weights / weights.sum()
    sizes, law = costs.sizes, costs.law
    mean_error = 0.0
    if mean is None:
        mean = weights @ pds @ sizes * (law.chance @ law.middle)
        mean_error = error_of_mean(pds @ costs.means, weights, groups)
    counter = find_counter(sizes, len(pds)) if costs.are_fixed or not sizes.any() else None
    outcomes: ExactLosses | TwistedLosses
    if counter:
        groups = np.zeros(len(pds), int) if groups is None else groups
        outcomes = ExactLosses(pds, weights, groups, sizes, counter)
        labels = outcomes.groups
    else:
        outcomes = TwistedLosses(pds, weights, costs, n_draws, rng)
        labels = rng.integers(GROUPS, size=n_draws) if groups is None else groups[outcomes.rows]
    return LossDistribution(outcomes, labels, costs, float(mean), n_sampled, mean_error)


def read_weights(
    scenarios: pd.Index, weights: Any, sampled: bool | None
) -> tuple[np.ndarray, np.ndarray | None, float]:
    """The scenarios' weights, their groups and their effective number.

    Scenarios that are the whole distribution have no groups, and count as infinitely many.
    """
    chances = one_each(1.0 if weights is None else weights, scenarios, "weights", "scenario")
    if not chances.any():
        raise ValueError("weights are all 0. Give at least one scenario a positive weight.")
    chances /= chances.max()
    if not (weights is None if sampled is None else sampled) or len(scenarios) == 1:
        return chances, None, np.inf
    # Shuffled, so that intervals do not depend on how the scenarios are sorted.
    groups = np.random.default_rng(0).permutation(len(scenarios)) % GROUPS
    return chances, groups, chances.sum() ** 2 / (chances @ chances)


def usual_draws(job: str, tosses: float, at_least: float = 0) -> int:
    """The default number of draws for a kind of `job`, if one draw takes so many coin `tosses`."""
    budget, fewest, most = _BUDGETS[job]
    return int(np.clip(max(budget / tosses, at_least), fewest, most))


def to_scores(pds: Any, low: Any = 0.0, high: Any = 1.0) -> Any:
    """The scores N^-1(PD), with the PDs first kept between `low` and `high`.

    A PD of 0 has the score -FAR and one of 1 has FAR, so that they can be shifted.
    Missing values and labels are kept.
    """
    return np.clip(ndtri(np.clip(pds, low, high)), -FAR, FAR)
