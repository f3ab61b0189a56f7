"""A borrower follows the scores Y = N^-1(PD) of its segment, at a distance of its own:

    the borrower's PD = N(Y + shift).

The shift makes that the PD on the tape, on average over the panel or on one date. It comes from the
panel and never from the scenarios, or it would cancel a stress. Under a one-factor Gaussian copula,
the borrowers then follow that copula exactly.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from crbm.loss.bands import SURE
from crbm.loss.scenarios import to_scores

_STEP = 1 / 8  # of the table that `_solve` inverts
_STEPS = 64  # of the grid of `summed_pds`, in one unit of score
_FEW = 8  # up to so many a or b, a table of a by b is cheaper than that grid


def find_shifts(own_pds: np.ndarray, history: np.ndarray) -> np.ndarray:
    """For each of `own_pds`, the shift that gives N(Y + shift) that mean over Y's `history`."""
    shifts = np.where(own_pds == 1, SURE, -SURE)  # a PD of 0 or 1 stays so in every scenario
    is_open = (own_pds > 0) & (own_pds < 1)
    if is_open.any():
        wanted, which = np.unique(to_scores(own_pds[is_open]), return_inverse=True)
        shifts[is_open] = _solve(wanted, history)[which]
    return shifts


def summed_pds(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each a, the sum over b of N(a + b) x weight. `weights` may have several columns.

    With a for the scenarios and b for the borrowers, that is each scenario's expected loss. The
    other way round, it is each borrower's mean PD. A table of a by b would be huge. But N is
    smooth, so it is worked out on a grid only, and cubic interpolation does the rest. The relative
    error is about 1e-7 for PDs of 1%, and 2e-6 at 1e-9.
    """
    if min(len(a), len(b)) <= _FEW:
        return ndtr(a[:, None] + b) @ weights
    (a_grid, from_a_grid) = _interpolation(a)
    (b_grid, from_b_grid) = _interpolation(b)
    on_grid = ndtr(a_grid[:, None] + b_grid) @ (from_b_grid.T @ weights)
    return (from_a_grid @ on_grid).clip(weights.clip(max=0).sum(axis=0))  # 0, unless some are gains


def _solve(wanted: np.ndarray, history: np.ndarray) -> np.ndarray:
    """The shifts whose mean PDs have the scores `wanted`, which are sorted."""
    if np.ptp(history) == 0:
        return wanted - history[0]

    def score_of_mean(shifts: np.ndarray) -> np.ndarray:
        equal = np.full(len(history), 1 / len(history))
        return to_scores(summed_pds(shifts, history, equal).clip(0, 1))

    # The function rises, and is close to a line. So read a table of it backwards, and then take
    # out the error that the same table shows in the result.
    lowest = wanted[0] - history.max()
    highest = wanted[-1] - history.min()
    table = np.arange(lowest - _STEP, highest + 2 * _STEP, _STEP)
    reached = np.maximum.accumulate(score_of_mean(table))
    shifts = aim = np.interp(wanted, reached, table)
    for _ in range(2):
        error = np.interp(score_of_mean(shifts), reached, table) - aim
        shifts = shifts - error.clip(-_STEP, _STEP)
    return shifts


def _interpolation(points: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """The grid near `points`, and the matrix that takes values on it to values at the points."""
    cell = np.floor(points * _STEPS)
    t = points * _STEPS - cell
    a, b, c = t + 1, t - 1, t - 2  # the distances to the other three nodes
    lagrange = np.column_stack([-t * b * c / 6, a * b * c / 2, -a * t * c / 2, a * t * b / 6])
    nodes = (cell - cell.min()).astype(int)[:, None] + np.arange(4)
    is_used = np.bincount(nodes.ravel()) > 0
    grid = (np.flatnonzero(is_used) + cell.min() - 1) / _STEPS
    columns = (is_used.cumsum() - 1)[nodes]
    row_starts = np.arange(0, nodes.size + 1, 4)
    return grid, sparse.csr_array((lagrange.ravel(), columns.ravel(), row_starts))
