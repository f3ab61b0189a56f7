r"""A second RBM for the worst dates, which the paper does not have: chapter 3, "The worst dates".

Likelihood counts every date alike, so the few that make the tail hardly move a fit, and a wide
panel's RBM blurs them into one crisis that is too mild. Tilting its training towards them costs it
the correlations of ordinary dates. So the tilt goes to an RBM of its own, which sees only the worst
2% of dates, and whose scenarios replace the worst 2% of the first one's.

Rank those dates by total PD, with the worst at 0 and the mildest at 1. Training takes the date at
:math:`u^2` for a uniform :math:`u`, so the worst hundredth fills a tenth of each batch. Sampling
undoes that: it ranks the scenarios in the same way, and takes the one at :math:`\sqrt{u}`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from crbm.credit import chain
from crbm.rbm import RBM

_SHARE = 0.02  # of the dates; by trial, 5% spoilt the correlations of safe panels
_TRAINING = {  # by trial: few dates are quickly learnt, but need large weights to be told apart
    "updates": 500,
    "epochs": None,
    "gibbs_steps": 5,
    "learning_rate": 0.06,
    "batch_size": 64,
    "persistent": True,
    "restart": 0.1,
}
FEWEST_ROWS = 1_000  # to rank or to repeat, so that rounding hardly changes a share


class Crisis(NamedTuple):
    """The RBM of the worst dates. A `CreditRBM` keeps each field as an attribute."""

    crisis_rbm_: RBM | None
    crisis_starts_: np.ndarray | None
    crisis_share_: float  # of the dates, and so of the scenarios

    def replace_worst(
        self, visible: np.ndarray, widths: np.ndarray, steps: int, rng: np.random.Generator
    ) -> None:
        """Overwrite the rows of `visible` that have the highest total PD, `visible @ widths`."""
        if self.crisis_rbm_ is None:
            return
        n = int(self.crisis_share_ * len(visible) + rng.random())  # right on average
        n_offered = max(2 * n, FEWEST_ROWS)  # the square root skips rows, but then repeats none
        starts = self.crisis_starts_
        offered = chain.sample_visible(self.crisis_rbm_, starts, widths, n_offered, steps, rng)
        uniform = (rng.permutation(n) + rng.random()) / max(n, 1)
        chosen = _worst_first(offered, widths)[(np.sqrt(uniform) * n_offered).astype(int)]
        visible[_worst_first(visible, widths)[:n]] = offered[chosen]


NO_CRISIS = Crisis(None, None, 0.0)


def fit_crisis(
    rows: np.ndarray, widths: np.ndarray, settings: dict[str, Any], rng: np.random.Generator
) -> Crisis:
    """Train on the worst of a panel's scaled `rows`. `settings` give the size and the device."""
    n_dates = math.ceil(_SHARE * len(rows))
    n_tilted = max(2 * n_dates, FEWEST_ROWS)
    uniform = (np.arange(n_tilted) + 0.5) / n_tilted
    tilted = rows[_worst_first(rows, widths)[(uniform**2 * n_dates).astype(int)]]
    return Crisis(*chain.fit(tilted, settings | _TRAINING, rng), n_dates / len(rows))


def _worst_first(visible: np.ndarray, widths: np.ndarray) -> np.ndarray:
    return np.argsort(-np.einsum("ri,i->r", visible, widths), kind="stable")
