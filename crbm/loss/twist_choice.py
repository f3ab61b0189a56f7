"""Which twists `twisted` tries, and how often. A first reading can skip this file.

No choice here can bias a result, since every draw is weighted by how it was made. The constants
only decide how evenly the precision is spread. They are round numbers, not derived or optimised;
tests/test_loss.py checks that they resolve tails down to 1e-12.
"""

import numpy as np

from crbm.loss.severity import STEEPEST

_TWISTS = 40  # in each family
_PLAIN = 0.1  # untwisted draws for each one of a family's; they put a ceiling on every weight
_HALFWAY = 15  # about half of the twisted draws aim at tails above exp(-15), or 3e-7
_FURTHER_FAMILY_AT = 3, 100  # the largest size over the median one


def choose_twists(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The strength of each twist, from none to the steepest, and its slope for each obligor.

    A twist steep enough for the small exposures makes a huge one default every time. So where
    sizes differ widely, further families of twists treat all exposures above a cap alike.
    """
    largest, typical = sizes.max(), np.median(sizes[sizes > 0])
    n_families = 1 + sum(int(largest > ratio * typical) for ratio in _FURTHER_FAMILY_AT)
    tilts, slopes = [0.0], []
    for cap in np.geomspace(largest, typical, n_families):
        capped = np.minimum(sizes / cap, 1)
        gentlest = 0.5 / np.linalg.norm(capped)  # moves the mean by a fraction of a deviation
        tilts.extend(np.geomspace(gentlest, STEEPEST, _TWISTS))
        slopes.append(np.outer(tilts[-_TWISTS:], capped))
    # Any slope is valid, and rounding to 2% lets obligors share their tables of twisted LGDs.
    rounded = np.exp(np.round(50 * np.log(np.vstack(slopes).clip(1e-6))) / 50)
    return np.array(tilts), np.vstack([np.zeros_like(sizes), rounded])


def pair_chances(
    weights: np.ndarray, tilts: np.ndarray, log_mgf: np.ndarray, exponent: np.ndarray
) -> np.ndarray:
    """How often to draw each pair of a scenario and a twist.

    `exponent` is the pair's tilt times its mean loss. By Chernoff's bound, the scenario reaches
    that loss with a probability of at most exp(log_mgf - exponent).
    """
    chance = np.empty_like(log_mgf)
    chance[:, 0] = _PLAIN * weights
    for first in range(1, len(tilts), _TWISTS):
        family = slice(first, first + _TWISTS)
        bound = weights[:, None] * np.exp(log_mgf[:, family] - exponent[:, family])
        chance[:, family] = _share_of_tail(bound, exponent[:, family] / tilts[family])
    return chance / chance.sum()


def _share_of_tail(bound: np.ndarray, mean_loss: np.ndarray) -> np.ndarray:
    """Each pair's part of the tail at its own mean loss. Deeper decades get less, never none."""
    order = np.argsort(-mean_loss.ravel())
    tail = np.empty_like(bound, order="C")
    tail.ravel()[order] = bound.ravel()[order].cumsum() + 1e-300  # a view, and faster than .flat
    chance = bound / tail / (_HALFWAY + np.log(tail.max() / tail)) ** 2
    return chance / chance.sum()
