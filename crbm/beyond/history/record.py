"""Scenarios that allow for years worse than any on record.

A model fitted to twenty years has seen a few bad ones at most, so it cannot know the worst year
in a thousand. Here the model still says who suffers, and a predictive distribution says how badly.

That distribution takes the score N^-1(mean PD) at the ends of quarters for a stationary AR(1)
process. The process's mean, deviation and autocorrelation are all in doubt. Averaging over the
first two gives a Student distribution, and averaging over the third gives a mixture of those.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri, stdtr

from crbm.base.alerts import PrecisionWarning, warn
from crbm.base.checks import as_panel, finite, listing, with_gaps
from crbm.base.labels import match
from crbm.loss.scenarios import scenarios_of, to_scores

# The prior of the yearly autocorrelation is Beta(2, 2), cut at 0.88. A short history cannot rule
# out values near 1, at which any mean PD is possible. The cut was chosen on simulated worlds.
AUTOCORRELATIONS = np.arange(0.02, 0.88, 0.04)
ORDINARY, BAD = 0.95, 0.99  # the ranks between which the predictive distribution takes over
FEWEST_YEARS, FEWEST_SCENARIOS = 5, 1_000
_MOST_STEPS, _TOLERANCE = 500, 1e-9  # of the searches for shifts, in units of score


def beyond_record(scenarios: Any, panel: pd.DataFrame, seed: int | None = 0) -> pd.DataFrame:
    """Any model's scenarios, in order, with the worst made as bad as a short history allows.

    Scenarios are ranked by mean PD. The lowest 95% stay exactly as they are. The worst 1% are
    raised to `predictive_quantile` at their rank, and those between go part of the way. All of a
    scenario's scores N^-1(PD) rise by the same amount. No PD falls, and a PD stays as it is if it
    is 0, 1 or the same in every scenario. The mean PD rises by about a tenth, and by much more if
    the history is short or ranges widely.

    Args:
        scenarios: Equally likely scenarios by obligors: a fitted model, a sample of one, or the
            panel itself. Columns are matched to the panel's by name, or an array's by position.
            Weights are not supported, and a forecast or a stress would get the long-run tail.
        panel: At least five years of PDs, daily to yearly, indexed by dates, periods or whole
            years. PDs and dates may be missing.
        seed: Breaks ties, and draws each scenario's level from its own share 1/n of the ranks. That
            is steadier than independent draws, so a loss's intervals err on the wide side.

    Returns:
        A DataFrame of PDs as fractions, with the rows and columns of the scenarios.

    >>> import crbm
    >>> panel = crbm.toy_panel()  # simulated
    >>> wider = crbm.beyond_record(panel, panel)
    >>> crbm.loss_distribution(wider).var(0.999) > crbm.loss_distribution(panel).var(0.999)
    True
    """
    panel = _dated(panel)
    scenarios = scenarios_of(scenarios, seed)
    frame = as_panel(scenarios)
    if not isinstance(scenarios, pd.DataFrame | pd.Series):
        if frame.shape[1] != panel.shape[1]:
            sizes = f"{frame.shape[1]:,} columns and the panel has {panel.shape[1]:,}"
            raise ValueError(f"The scenarios have {sizes}. Give a column for each of the panel's.")
        frame = frame.set_axis(panel.columns, axis=1)
    panel = match(panel, frame.columns, "The panel")
    pds, n = frame.to_numpy(copy=True), len(frame)
    moves = np.ptp(pds, axis=0) > 0
    if not moves.any():
        _history(panel)  # a bad panel is refused all the same
        return frame.copy()

    rng = np.random.default_rng(seed)
    means = pds[:, moves].mean(axis=1)
    order = np.lexsort([rng.random(n), means])
    rows = order[int(np.ceil(ORDINARY * n)) :]
    levels = (np.arange(n - len(rows), n) + rng.random(len(rows))) / n
    shortfall = _quantile(panel.loc[:, moves], levels) - means[rows]
    rise = shortfall * np.interp(ndtri(levels), ndtri([ORDINARY, BAD]), [0, 1])

    rows, rise = rows[rise > 0], rise[rise > 0]
    cells = np.ix_(rows, np.flatnonzero(moves))
    pds[cells] = _raise_to(pds[cells], means[rows] + rise)
    if n < FEWEST_SCENARIOS:
        warn(
            f"The worst of {n:,} scenarios stands for one year in {n:,}, so rarer years are left "
            "out. Draw at least 10,000, or repeat these: scenarios.sample(10_000, replace=True).",
            PrecisionWarning,
        )
    return pd.DataFrame(pds, frame.index, frame.columns, copy=False)


def predictive_quantile(panel: pd.DataFrame, q: ArrayLike) -> Any:
    """The mean PD that a far-off date stays under with probability `q`, given the panel's history.

    It is never below the panel's own quantile. `panel` is as for `beyond_record`.
    """
    found = _quantile(_dated(panel), finite(q, "q", low=0, high=1))
    return found if found.ndim else float(found)


def _quantile(panel: pd.DataFrame, levels: np.ndarray) -> np.ndarray:
    quarters, means, all_means = _history(panel)
    found = np.quantile(all_means, levels, method="inverted_cdf")
    if np.ptp(means) > 0:
        # A mean PD of 0 has no score. It counts as half of the lowest other one, and 1 likewise.
        low = means[means > 0].min() / 2
        high = (1 + means[means < 1].max()) / 2
        scores = to_scores(means, low, high)
        found = np.maximum(found, ndtr(_score_quantile(quarters / 4, scores, levels)))
    return found


def _score_quantile(years: np.ndarray, scores: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The predictive quantiles of an AR(1) process that had these `scores` at the times `years`."""
    # A row for each autocorrelation. Take from each score what the one before it leads us to
    # expect. What is left is a regression with independent errors: news = mean x slope + shock.
    kept = AUTOCORRELATIONS[:, None] ** np.diff(years, prepend=-np.inf)
    fresh = np.sqrt(1 - kept**2)
    news = (scores - kept * np.roll(scores, 1)) / fresh
    slope = (1 - kept) / fresh
    worth = (slope**2).sum(axis=1)  # so many independent dates would fix the mean as well
    mean = (slope * news).sum(axis=1) / worth
    shocks = news - mean[:, None] * slope
    freedom = len(scores) - 1
    variance = (shocks**2).sum(axis=1) / freedom
    # Smoothed PDs move in small steps and yet go far, so the scale is at least the record's.
    scale = np.sqrt(np.maximum(variance * (1 + 1 / worth), scores.var()))

    # The posterior, with a flat prior on the mean and 1/s on the deviation s.
    evidence = -np.log(fresh).sum(axis=1) - np.log(worth) / 2 - freedom * np.log(variance) / 2
    chance = AUTOCORRELATIONS * (1 - AUTOCORRELATIONS) * np.exp(evidence - evidence.max())
    chance /= chance.sum()

    # Make a table of the mixture's tail, and read it backwards.
    table = chance @ mean + chance @ scale * np.sinh(np.linspace(-6, 6, 241))
    tail = chance @ stdtr(freedom, (mean[:, None] - table) / scale[:, None])
    normal = to_scores(levels)
    quantile = np.interp(normal, -to_scores(tail), table)

    # PDs jump up and drift down. If the shocks show that, add the Cornish-Fisher term for the
    # skewness that they give to the process. A skew to the safe side is not trusted.
    usual = np.median(kept[:, 1:], axis=1)
    skewness = (shocks**3).mean(axis=1) / variance**1.5 * (1 - usual**2) ** 1.5 / (1 - usual**3)
    return quantile + chance @ (scale * skewness.clip(0)) * (normal.clip(1) ** 2 - 1) / 6


def _raise_to(pds: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Add one amount to the scores of each row, so that its mean PD rises to `wanted`."""
    scores = ndtri(pds)
    aim = ndtri(wanted.clip(max=1 - 1e-9))
    rows = np.arange(len(pds))
    for _ in range(_MOST_STEPS):
        # The score of a mean rises more slowly than the scores do, so this never overshoots.
        step = (aim[rows] - to_scores(ndtr(scores[rows]).mean(axis=1))).clip(0)
        scores[rows] += step[:, None]
        if len(rows := rows[step > _TOLERANCE]) == 0:
            break
    return np.maximum(ndtr(scores), pds)


def _history(panel: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The quarters of a dated panel, the mean PD at the end of each, and that on every date."""
    if (is_empty := panel.isna().all()).any():
        cure = "Give it a history, or leave it out of the panel and the scenarios."
        raise ValueError(f"The panel has no PD for {listing(panel.columns[is_empty])}. {cure}")
    moves = (panel.min() < panel.max()).to_numpy()
    panel = panel[panel.notna().to_numpy()[:, moves if moves.any() else ~moves].any(axis=1)]
    ends = panel.groupby(level=0).last()  # each obligor's last PD in the quarter
    quarters = ends.index.to_numpy()
    pds = ends.to_numpy(copy=True)
    years = len(quarters) * min(np.median(np.diff(quarters)) if len(ends) > 1 else 1, 4) / 4
    if years < FEWEST_YEARS:
        raise ValueError(
            f"The panel's history is too short: its PDs cover {years:g} years, and at least "
            f"{FEWEST_YEARS} are needed to judge how bad a year can be. Give a longer panel."
        )
    pds[:, ~moves] = np.nanmax(pds[:, ~moves], axis=0)
    if np.isnan(pds).any():
        pds[:, moves] = _filled(pds[:, moves])
    every_date = np.where(panel.isna(), pds[quarters.searchsorted(panel.index)], panel)
    return quarters, pds.mean(axis=1), every_date.mean(axis=1)


def _filled(pds: np.ndarray) -> np.ndarray:
    """Fill each gap with N(the obligor's level + the date's level), fitted to the known PDs."""
    # The mean of the known PDs alone would jump whenever a risky obligor enters or leaves.
    is_known = ~np.isnan(pds)
    scores = np.zeros(pds.shape)
    aims = [to_scores(np.nanmean(pds, axis, keepdims=True)) for axis in (0, 1)]
    for _ in range(_MOST_STEPS):
        for axis, aim in enumerate(aims):
            step = aim - to_scores(ndtr(scores).mean(axis, keepdims=True, where=is_known))
            scores += step
        if np.abs(step).max() < _TOLERANCE:
            break
    return np.where(is_known, pds, ndtr(scores))


def _dated(panel: Any) -> pd.DataFrame:
    """The checked panel, oldest row first, indexed by quarters since the year 0."""
    panel = pd.DataFrame(panel)
    dates = panel.index
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.end_time
    elif dates.inferred_type in ("date", "datetime"):
        dates = pd.DatetimeIndex(dates)
    if isinstance(dates, pd.DatetimeIndex) and not dates.hasnans:
        quarters = 4 * dates.year + dates.quarter
    elif dates.isin(range(1000, 10_000)).all():
        quarters = 4 * dates.astype(int) + 4
    else:
        raise ValueError(
            f"Each row of the panel needs a date, but its index is {listing(panel.index)}. Give a "
            "DataFrame indexed by dates (see pd.to_datetime), periods or years such as 2020."
        )
    return with_gaps(panel).set_axis(quarters).iloc[dates.argsort(kind="stable")]
