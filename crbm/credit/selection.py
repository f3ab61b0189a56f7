"""Choose the number of hidden units by cross-validation, with the paper's four metrics.

Neighbouring days are nearly copies of each other. Shuffled folds would put a twin of every test
day in the training set and reward memory, so each fold here is one unbroken stretch of time.
This is chapter 3, "How many hidden units?".
"""

import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from sklearn.model_selection import KFold, TimeSeriesSplit
from threadpoolctl import threadpool_limits

from crbm.base.checks import Table, as_panel, one_of, whole_number
from crbm.base.parallel import run_jobs
from crbm.credit.chain import thinned
from crbm.credit.metrics import different_bins, fit_errors, kde_log_likelihood, squared_mmd
from crbm.credit.model import CreditRBM

__all__ = ["best_size", "cross_validate", "fit_errors", "time_folds"]

Fold = tuple[np.ndarray, np.ndarray]
_MOST_ROWS = 1_000  # a time budget: the metrics compare all pairs of rows


def time_folds(n_rows: int, n_folds: int = 5, scheme: str = "blocked") -> list[Fold]:
    """The training and test rows of each fold.

    A "blocked" fold trains on all other blocks, a "walk-forward" fold on the past alone.
    """
    one_of(scheme, "scheme", ["blocked", "walk-forward"])
    if n_rows < 2 * (whole_number(n_folds, "n_folds", low=2) + 1):
        raise ValueError(f"{n_rows} rows are too few for {n_folds} folds. Lower n_folds.")
    splitter = KFold(n_folds) if scheme == "blocked" else TimeSeriesSplit(n_folds)
    return list(splitter.split(np.arange(n_rows)))


def cross_validate(
    panel: Table,
    n_hidden: Iterable[int] = (10, 30, 100, 250),
    n_folds: int = 5,
    *,
    scheme: str = "blocked",
    seed: int | None = 0,
    scheduler: str | None = None,
    **settings: Any,
) -> pd.DataFrame:
    """Score a `CreditRBM` of each size on held-out stretches of a panel, which is in date order.

    Parameters
    ----------
    n_hidden : whole numbers
        The sizes to compare.
    scheme : "blocked" or "walk-forward"
    scheduler : str, optional
        The address of a Dask cluster that is to run the fits.
    **settings
        Passed on to `CreditRBM`.

    Returns
    -------
    DataFrame
        One row for each size and fold: the "KDE log-likelihood" (higher is better), and "MMD",
        "reconstruction error" and "NDB" (lower is better). `best_size` makes the choice.
    """
    pds = as_panel(panel).to_numpy()
    sizes = [whole_number(size, "n_hidden") for size in np.unique(list(n_hidden))]
    folds = time_folds(len(pds), n_folds, scheme)
    seeds = np.random.default_rng(seed).integers(2**31, size=len(folds)).tolist()
    jobs = [
        (CreditRBM(size, fold_seed, **{"progress": False, **settings}), fold)
        for size in sizes
        for fold, fold_seed in zip(folds, seeds, strict=True)
    ]
    index = pd.MultiIndex.from_product([sizes, range(len(folds))], names=["n_hidden", "fold"])
    return pd.DataFrame(run_jobs(partial(_score, pds), jobs, scheduler), index=index)


def best_size(scores: pd.DataFrame) -> int:
    """The size with the best mean rank over the four metrics; the smaller if two are tied."""
    losses = scores.groupby("n_hidden").mean()
    losses["KDE log-likelihood"] *= -1
    return int(losses.rank().mean(axis=1).idxmin())


def _score(pds: np.ndarray, job: tuple[CreditRBM, Fold]) -> dict[str, float]:
    model, (train_rows, test_rows) = job
    train, test = pds[train_rows], thinned(pds[test_rows], _MOST_ROWS)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The RBM's tail")  # a trial size gives no risk figure
        model.fit(train)
    sample = model.sample(2 * _MOST_ROWS, model.seed).to_numpy()
    rebuilt = model.reconstruct(test, seed=model.seed).to_numpy()

    # Distances are in units of each obligor's range, and the bandwidth depends on the fold alone,
    # so every size meets the same yardstick.
    widths = np.ptp(pds, axis=0)
    widths[widths == 0] = 1
    train = thinned(train, _MOST_ROWS)
    train, test, sample, rebuilt = (x / widths for x in (train, test, sample, rebuilt))
    typical_distance = float(np.median(pdist(train))) or 1.0
    with threadpool_limits(1):  # the same sums in the same order on any worker
        return {
            "KDE log-likelihood": kde_log_likelihood(
                test, sample, typical_distance / np.sqrt(2 * pds.shape[1])
            ),
            "MMD": squared_mmd(test, sample, typical_distance),
            "reconstruction error": float(np.sqrt(np.mean((test - rebuilt) ** 2))),
            "NDB": different_bins(test, sample, seed=model.seed or 0),
        }
