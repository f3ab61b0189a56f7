"""Measure a fit, and choose the number of hidden units: chapter 3, "How many hidden units?".

`cross_validate` scores each size by the paper's four metrics. Neighbouring days are nearly copies
of each other. Shuffled folds would put a twin of every test day in the training set and reward
memory, so each fold here is one unbroken stretch of time. `fit_errors` is this book's own measure.
"""

import warnings
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from scipy.special import logsumexp
from scipy.stats import norm
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.metrics.pairwise import euclidean_distances, rbf_kernel
from sklearn.model_selection import KFold, TimeSeriesSplit
from threadpoolctl import threadpool_limits

from crbm.base.alerts import TailWarning
from crbm.base.checks import Table, as_panel, listing, one_of, whole_number
from crbm.base.labels import in_order_of
from crbm.base.parallel import run_jobs
from crbm.credit.chain import thinned
from crbm.credit.model import CreditRBM
from crbm.loss import loss_distribution
from crbm.loss.scenarios import scenarios_of

Fold = tuple[np.ndarray, np.ndarray]
_MOST_ROWS = 1_000  # a time budget: the metrics compare all pairs of rows


def cross_validate(
    panel: Table,
    n_hidden: Iterable[int] = (10, 30, 100, 250),
    n_folds: int = 5,
    *,
    scheme: str = "blocked",
    seed: int | None = 0,
    scheduler: str | None = None,
    model: Any = None,
    **settings: Any,
) -> pd.DataFrame:
    """Score a `CreditRBM` of each size, or any models, on held-out stretches of a panel.

    Args:
        panel: PDs as fractions, dates by obligors, in date order.
        n_hidden: The sizes to compare.
        n_folds: Into how many stretches of time the panel is cut.
        scheme: "blocked" or "walk-forward".
        seed: For the fits of each size, and for every model's scenarios.
        scheduler: The address of a Dask cluster that is to run the fits.
        model: Any model with `fit` and `sample`, or a dict of them by name, to score in place of
            the sizes. Copies are fitted, so yours stay as they are.
        **settings: Passed on to `CreditRBM`.

    Returns:
        DataFrame: A row for each size or model and each fold, with four scores. A higher
        "KDE log-likelihood" is better, and so is a lower "MMD", "reconstruction error" or "NDB".
        Only a `CreditRBM` has a reconstruction error. `best_size` chooses among sizes.

    >>> import crbm
    >>> scores = crbm.cross_validate(crbm.toy_panel(), n_folds=2, model=crbm.GaussianCopula())
    >>> list(scores.index)
    [('GaussianCopula', 0), ('GaussianCopula', 1)]
    """
    if hasattr(panel, "fit"):
        raise ValueError("The panel comes first. Write cross_validate(panel, model=your_model).")
    if hasattr(n_hidden, "fit"):
        model = n_hidden
    pds = as_panel(panel)
    folds = time_folds(len(pds), n_folds, scheme)
    seeds = np.random.default_rng(seed).integers(2**31, size=len(folds)).tolist()
    seeded = list(zip(folds, seeds, strict=True))
    if model is None:
        level = "n_hidden"
        names: list[Any] = [whole_number(size, "n_hidden") for size in np.unique(list(n_hidden))]
        settings = {"progress": False} | settings
        jobs = [(CreditRBM(n, own, **settings), fold, own) for n in names for fold, own in seeded]
    else:
        if settings:
            raise ValueError(f"Give {listing(settings)} to the model, and not to cross_validate.")
        level = "model"
        models = dict(model) if isinstance(model, Mapping) else {type(model).__name__: model}
        names = list(models)
        jobs = [(clone(models[n], safe=False), fold, own) for n in names for fold, own in seeded]
    index = pd.MultiIndex.from_product([names, range(len(folds))], names=[level, "fold"])
    return pd.DataFrame(run_jobs(partial(_score, pds), jobs, scheduler), index=index)


def best_size(scores: pd.DataFrame) -> int:
    """The size with the best mean rank over the four metrics; the smaller if two are tied."""
    losses = scores.groupby("n_hidden").mean()
    losses["KDE log-likelihood"] *= -1
    return int(losses.rank().mean(axis=1).idxmin())


def time_folds(n_rows: int, n_folds: int = 5, scheme: str = "blocked") -> list[Fold]:
    """The training and test rows of each fold.

    A "blocked" fold trains on all other blocks, a "walk-forward" fold on the past alone.
    """
    one_of(scheme, "scheme", ["blocked", "walk-forward"])
    if n_rows < 2 * (whole_number(n_folds, "n_folds", low=2) + 1):
        raise ValueError(f"{n_rows} rows are too few for {n_folds} folds. Lower n_folds.")
    splitter = KFold(n_folds) if scheme == "blocked" else TimeSeriesSplit(n_folds)
    return list(splitter.split(np.arange(n_rows)))


def fit_errors(panel: Table, scenarios: Any) -> dict[str, float]:
    """How far `scenarios` are from `panel` in four things that a risk manager asks for.

    "tail" is the largest gap in log10 between the default-count tails, down to 1e-4;
    "mean PD" the relative error; "PD quantiles" the mean gap in log10 at 90, 95 and 99%;
    and "correlations" the root mean square error over pairs of obligors.
    """
    frame = as_panel(panel)
    real = frame.to_numpy()
    found = as_panel(in_order_of(scenarios_of(scenarios, seed=0), frame.columns)).to_numpy()
    counts = np.arange(real.shape[1])
    real_tail, found_tail = (loss_distribution(pds).tail(counts) for pds in (real, found))
    shown = real_tail >= 1e-4
    moving = (np.ptp(real, axis=0) > 0) & (np.ptp(found, axis=0) > 0)

    def log_gap(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.abs(np.log10(np.maximum(a, 1e-300) / np.maximum(b, 1e-300)))

    quantiles = (np.quantile(pds, [0.9, 0.95, 0.99], axis=0) for pds in (real, found))
    errors = np.zeros(1)
    if moving.sum() > 1:
        errors = np.corrcoef(real.T[moving]) - np.corrcoef(found.T[moving])
        errors = errors[np.triu_indices_from(errors, 1)]
    return {
        "tail": float(log_gap(real_tail, found_tail)[shown].max(initial=0)),
        "mean PD": float(abs(found.mean() - real.mean()) / (real.mean() or 1)),
        "PD quantiles": float(log_gap(*quantiles).mean()),
        "correlations": float(np.sqrt(np.mean(errors**2))),
    }


def _score(panel: pd.DataFrame, job: tuple[Any, Fold, int]) -> dict[str, float]:
    model, (train_rows, test_rows), seed = job
    pds = panel.to_numpy()
    train = pds[train_rows]
    test = thinned(pds[test_rows], _MOST_ROWS)
    # A trial gives no risk figure, so its tail does not matter.
    with warnings.catch_warnings(action="ignore", category=TailWarning):
        model.fit(pd.DataFrame(train, panel.index[train_rows], panel.columns, copy=False))
    sample = np.asarray(in_order_of(model.sample(2 * _MOST_ROWS, seed=seed), panel.columns))
    rebuilt = np.full_like(test, np.nan)
    if isinstance(model, CreditRBM):
        rebuilt = model.reconstruct(test, seed=seed).to_numpy()

    # Distances are in units of each obligor's range, and the bandwidth depends on the fold alone,
    # so every size meets the same test.
    widths = np.ptp(pds, axis=0)
    widths[widths == 0] = 1
    train = thinned(train, _MOST_ROWS)
    train, test, sample, rebuilt = (x / widths for x in (train, test, sample, rebuilt))
    typical_distance = float(np.median(pdist(train))) or 1.0
    bandwidth = typical_distance / np.sqrt(2 * pds.shape[1])
    with threadpool_limits(1):  # the same sums in the same order on any worker
        return {
            "KDE log-likelihood": _kde_log_likelihood(test, sample, bandwidth),
            "MMD": _squared_mmd(test, sample, typical_distance),
            "reconstruction error": float(np.sqrt(np.mean((test - rebuilt) ** 2))),
            "NDB": _different_bins(test, sample, seed=seed),
        }


def _kde_log_likelihood(test: np.ndarray, sample: np.ndarray, bandwidth: float) -> float:
    """The mean log density of `test` under Gaussian bumps on `sample`. Higher is better."""
    # scikit-learn's tree-based KernelDensity loses all digits far from the sample.
    exponents = -euclidean_distances(test, sample, squared=True) / (2 * bandwidth**2)
    constant = np.log(len(sample)) + test.shape[1] * np.log(bandwidth * np.sqrt(2 * np.pi))
    return float(logsumexp(exponents, axis=1).mean() - constant)


def _squared_mmd(test: np.ndarray, sample: np.ndarray, bandwidth: float) -> float:
    """The unbiased squared maximum mean discrepancy with a Gaussian kernel. Lower is better."""
    kernel = partial(rbf_kernel, gamma=1 / (2 * bandwidth**2))

    def within(rows: np.ndarray) -> float:
        return (kernel(rows).sum() - len(rows)) / (len(rows) * (len(rows) - 1))

    return float(within(test) + within(sample) - 2 * kernel(test, sample).mean())


def _different_bins(test: np.ndarray, sample: np.ndarray, n_bins: int = 20, seed: int = 0) -> int:
    """NDB: the k-means cells of `test` whose share in `sample` differs at the 5% level."""
    n_bins = min(n_bins, len(np.unique(test, axis=0)))
    cells = KMeans(n_bins, n_init=1, random_state=seed).fit(test)
    ours, theirs = (np.bincount(cells.predict(x), minlength=n_bins) for x in (test, sample))
    pooled = (ours + theirs) / (len(test) + len(sample))
    error = np.sqrt(pooled * (1 - pooled) * (1 / len(test) + 1 / len(sample)))
    return int((np.abs(ours / len(test) - theirs / len(sample)) > norm.ppf(0.975) * error).sum())
