"""Warnings for a fit that is far from its panel. A first reading can skip them."""

import numpy as np

from crbm.base.warn import warn
from crbm.credit.chain import thinned
from crbm.loss import loss_distribution

# All are set by judgement. The aim is to catch a fit that misleads, not to grade a good one.
CHECKED_SCENARIOS = 2_000
_SHARE_OF_SPREAD, _SHARE_OF_MEAN = 0.5, 0.05
_DEPTH, _MOST_FACTOR = 1e-3, 2.0


def warn_if_far(pds: np.ndarray, sample: np.ndarray) -> bool:
    """Warn, and return True, if a sample's mean is so far from the panel's that it is of no use."""
    real, found = pds.sum(axis=1), sample.sum(axis=1)
    allowed = _SHARE_OF_SPREAD * real.std() + _SHARE_OF_MEAN * real.mean()
    if is_far := bool(abs(found.mean() - real.mean()) > allowed):
        warn(
            f"Training has not converged: the RBM's mean PD is {sample.mean():.3g} and the "
            f"panel's {pds.mean():.3g}. Lower learning_rate, or raise updates."
        )
    return is_far


def warn_if_tail_is_far(pds: np.ndarray, sample: np.ndarray, cure: str) -> None:
    """Warn if a sample misjudges a number of defaults that the panel sees once in 1,000 years."""
    counts = np.arange(pds.shape[1])
    real, found = (_count_tail(table, counts) for table in (pds, sample))
    x = counts[real >= _DEPTH].max(initial=0)
    if not real[x] / _MOST_FACTOR <= found[x] <= _MOST_FACTOR * real[x]:
        side = "thin" if found[x] < real[x] else "heavy"
        warn(
            f"The RBM's tail is too {side}: it puts the chance of more than {x:,} defaults at "
            f"{found[x]:.2g}, and the panel at {real[x]:.2g}. {cure}"
        )


def _count_tail(pds: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """P(L > count). The milder nine tenths of the rows are thinned, to save time."""
    milder, worst = np.split(np.argsort(pds.sum(axis=1)), [len(pds) * 9 // 10])
    kept = thinned(milder, len(worst))
    weights = np.r_[np.full(len(kept), len(milder) / len(kept)), np.ones(len(worst))]
    return loss_distribution(pds[np.r_[kept, worst]], weights=weights).tail(counts)
