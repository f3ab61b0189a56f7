r"""The paper's importance sampling: one tilt, with its partition ratio from AIS.

Let :math:`L` count the defaults. Adding t to every visible bias multiplies :math:`P(v)` by
:math:`e^{tL} Z / Z_t`, so a draw from the tilted RBM has the weight :math:`e^{-tL} Z_t / Z`.
These are chapter 4's "Tilting" and "The paper's experiment".
For exposures, LGDs and the whole tail at once, use `crbm.tilted_loss_distribution`.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from crbm.base.checks import finite, probability, whole_number
from crbm.base.limits import require_table_size
from crbm.importance.annealing import LogRatio, ais
from crbm.importance.band import tail_band
from crbm.importance.draws import draw_defaults, draw_scenarios
from crbm.importance.listing import is_listable, list_scenarios
from crbm.importance.model import binary_rbm


def solve_tilt(rbm: Any, mean_loss: float, *, steps: int = 200, seed: int | None = 0) -> float:
    """The tilt t* under which the mean number of defaults is `mean_loss`.

    It minimises Chernoff's bound on P(L > mean_loss). The mean rises with t, so a root finder
    does it. The mean is exact if the hidden states can be listed. Otherwise it comes from 4,000
    chains of `steps` sweeps, with the same random numbers at every t.
    """
    rbm, fixed = binary_rbm(rbm), np.random.default_rng(seed).integers(2**63)
    target = float(finite(mean_loss, "mean_loss"))

    @cache  # the root finder asks again for the two ends of its bracket
    def mean_past(t: float) -> float:
        if is_listable(rbm):
            pds, chances = list_scenarios(rbm.tilt(t))
            return chances @ pds.sum(axis=1) - target
        pds = draw_scenarios(rbm.tilt(t), 4_000, np.random.default_rng(fixed), steps)
        return pds.sum(axis=1).mean() - target

    # Step away from 0, three times as far each time, until the root is bracketed.
    near, far = 0.0, 0.05 if mean_past(0) < 0 else -0.05
    while 0 < target < rbm.n_visible and abs(far) < 100:
        if mean_past(far) * far > 0:
            return brentq(mean_past, near, far, xtol=1e-6, rtol=1e-3)
        near, far = far, 3 * far
    raise ValueError(
        f"No tilt gives a mean of {target:g} defaults. Give mean_loss as a number of defaults "
        f"between 0 and {rbm.n_visible}, among the obligors whose fate is not sure."
    )


@dataclass(frozen=True)
class SingleTilt:
    """Numbers of defaults drawn at the tilt `t`, and the tail that they estimate."""

    losses: np.ndarray
    t: float
    log_ratio: LogRatio

    def tail(self, x: ArrayLike) -> Any:
        """The estimate of P(L > x)."""
        return np.exp(self._log_sum(x, 1) + self.log_ratio.value) / len(self.losses)

    def effective_size(self, x: ArrayLike = -1) -> Any:
        """How many equally weighted draws the weighted ones above x are worth."""
        return np.exp(2 * self._log_sum(x, 1) - self._log_sum(x, 2).clip(-1e300))

    def tail_interval(self, x: ArrayLike, level: float = 0.95) -> tuple[Any, Any]:
        """A band with the errors of both the draws and the partition ratio.

        The high end allows for losses that no draw reached. Below the tilted mean those carry
        heavy weights, so a strong tilt says little about common losses.
        """
        level = probability(level, "level")
        log_heaviest = self.log_ratio.value - self.t * finite(x, "x")
        estimate = self.tail(x), self.effective_size(x), len(self.losses)
        return tail_band(*estimate, self.log_ratio.error, log_heaviest, level)

    def _log_sum(self, x: ArrayLike, power: int) -> np.ndarray:
        """The log of the sum of exp(-tL) ** power over the draws above x."""
        losses = np.sort(self.losses)
        from_top = np.logaddexp.accumulate(-power * self.t * losses[::-1])[::-1]
        return np.append(from_top, -np.inf)[np.searchsorted(losses, finite(x, "x"), side="right")]


def single_tilt(
    rbm: Any,
    t: float,
    n_samples: int = 10_000,
    *,
    log_ratio: LogRatio | None = None,
    steps: int = 1_000,
    seed: int | None = 0,
) -> SingleTilt:
    """The paper's estimator of the tail of the number of defaults. `t=0` is plain Monte Carlo.

    Parameters
    ----------
    rbm : RBM or DefaultRBM
    t : float
        The tilt, for instance from `solve_tilt`.
    n_samples : int
        Independent draws: exact up to 14 hidden units, else each from a chain of `steps` sweeps.
    log_ratio : LogRatio, optional
        From `ais`, which is otherwise run with the paper's settings.
    seed : int or None
    """
    rbm, rng = binary_rbm(rbm), np.random.default_rng(seed)
    t = float(finite(t, "The tilt", low=0))
    require_table_size(whole_number(n_samples, "n_samples"), rbm.n_visible)
    losses = draw_defaults(rbm.tilt(t), n_samples, steps, rng).sum(axis=1)
    if log_ratio is None:
        log_ratio = ais(rbm, t, steps=steps, seed=int(rng.integers(2**63))) if t else LogRatio(0, 0)
    return SingleTilt(losses, t, log_ratio)
