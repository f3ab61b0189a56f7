"""Corrections to a credit RBM's scenarios, which the paper does not have.

Training matches averages and products, and cannot tell one small PD from another. Three steps mend
that, and leave the RBM to say who moves with whom:

1. Up to its 95% quantile, each obligor's PD is mapped onto the panel's quantiles.
2. Each scenario is stretched by one number, which maps its total PD onto the panel's quantiles.
3. A factor for each obligor restores its mean PD.

Chapter 3 introduces them in "The worst dates".
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

# Set by judgement, closest together from 80% up: without this step, the 90% quantiles of
# investment-grade panels were off by a third.
_LEVELS = [0.1, 0.3, 0.5, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99]
_RAMP_POINTS, _ROUNDS = 40, 4  # by trial: more change nothing that can be measured
_STRETCH_BOUNDS = 0.7, 1.5  # a correction, not a second model
_TINY = 1e-300  # keeps a ratio of zeros finite


class Calibration(NamedTuple):
    """The fitted corrections. A `CreditRBM` keeps each field as an attribute."""

    knots_: np.ndarray  # obligors x (from, to) x points
    ramp_: np.ndarray  # total PDs of a scenario
    stretch_: np.ndarray  # the stretch at each of them
    factors_: np.ndarray

    def apply(self, pds: np.ndarray) -> np.ndarray:
        """Correct `pds` in place, since a large sample fills much of the memory."""
        _map_quantiles(pds, self.knots_)  # step 1
        pds *= np.interp(pds.sum(axis=1), self.ramp_, self.stretch_)[:, None]  # step 2
        pds *= self.factors_  # step 3
        return np.minimum(pds, 1, out=pds)


def no_calibration(n_obligors: int) -> Calibration:
    """The corrections that change nothing."""
    ends = np.array([0.0, 1.0])
    return Calibration(np.tile(ends, (n_obligors, 2, 1)), ends, np.ones(2), np.ones(n_obligors))


def fit_calibration(pds: np.ndarray, sample: np.ndarray) -> Calibration:
    """The corrections that bring a model's `sample` closest to the panel `pds`."""
    knots = _quantile_knots(pds, sample)
    mapped = sample.copy()
    _map_quantiles(mapped, knots)
    return Calibration(knots, *_stretch_and_factors(pds, mapped))


def _stretch_and_factors(
    pds: np.ndarray, sample: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Steps 2 and 3. Each undoes a little of the other, so they take turns."""
    # Levels from 5% to the worst date, evenly spaced in log odds: most of them lie in the tail.
    levels = expit(np.linspace(-3, np.log(4 * len(pds)), _RAMP_POINTS))

    def quantiles(totals: np.ndarray) -> np.ndarray:
        return np.quantile(totals, levels, method="hazen").clip(_TINY)

    totals = sample.sum(axis=1)
    ramp, wanted, means = quantiles(totals), quantiles(pds.sum(axis=1)), pds.mean(axis=0)
    stretch, found = np.ones(len(ramp)), ramp
    for _ in range(_ROUNDS):
        stretch = (stretch * wanted / found).clip(*_STRETCH_BOUNDS)
        by_scenario = np.interp(totals, ramp, stretch)
        factors = means / (np.einsum("r,ri->i", by_scenario, sample) / len(sample)).clip(_TINY)
        found = quantiles(by_scenario * np.einsum("ri,i->r", sample, factors))
    return ramp, stretch, factors


def _quantile_knots(pds: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Each obligor's QQ plot, the panel against the sample, as a line from (0, 0) to (1, 1)."""
    ours, theirs = (np.quantile(table, _LEVELS, axis=0).T for table in (sample, pds))
    # The line rejoins the diagonal at the last level. Further out, mending obligors one by one
    # would thin the tail of the whole portfolio.
    theirs[:, -1] = np.maximum(ours[:, -1], theirs[:, -2])
    points = np.stack([ours, theirs], axis=1)
    return np.pad(points, [(0, 0), (0, 0), (1, 1)], constant_values=(0, 1))


def _map_quantiles(pds: np.ndarray, knots: np.ndarray) -> None:
    for column, (ours, theirs) in zip(pds.T, knots, strict=True):
        column[:] = np.interp(column, ours, theirs)
