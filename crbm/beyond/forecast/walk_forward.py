"""Walk models forward through a panel, and score what they would have forecast at the time.

At each quarter's end, the *origin*, every model forecasts the portfolio's default rate over the
coming year, knowing only the past. The outcome is the rate that the later PDs imply. Forecasts a
quarter apart share most of their year, so all intervals count years, and not forecasts.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import fft, stats
from sklearn.base import clone

from crbm.base.alerts import InputWarning, MacroWarning, warn
from crbm.base.checks import listing, one_of, positive, probability, whole_number
from crbm.base.macro_inputs import by_quarter
from crbm.base.parallel import run_jobs
from crbm.beyond.forecast import quarters as calendar
from crbm.beyond.forecast.model import ConditionalRBM
from crbm.loss.costs import read_costs
from crbm.model import MacroModel, Model
from crbm.stress import StressRBM

YARDSTICK = "historical simulation"
_SMALLEST_RATE = 1e-12  # stands in for 0, which has no log


@dataclass(frozen=True, repr=False)
class Backtest:
    """The result of `backtest`.

    Attributes:
        forecasts (DataFrame): By model and origin: the "outcome", the forecast's "5%", "median",
            "95%" and "VaR", the "share below" the outcome, and the "CRPS" and "quantile score". Two
            more columns count the firms that "failed" within the horizon, and those "left out"
            because their PDs stopped.
        summary (DataFrame): By model: the mean "CRPS" and "quantile score" (lower is better), the
            "CRPS ratio" to historical simulation's, the "coverage" of the 90% intervals, and how
            often the VaR was "exceeded". The last three have 95% intervals, from "low" to "high".
    """

    forecasts: pd.DataFrame
    summary: pd.DataFrame
    quarters: int

    def __repr__(self) -> str:
        return self.summary.to_string(float_format="{:.3f}".format)

    def compare(self, model: str, rival: str, seed: int | None = 0) -> tuple[float, float, float]:
        """Compare two models by their mean CRPS.

        Args:
            model, rival: Two names from the index of `summary`.
            seed: Has no effect, since the interval is computed without random numbers.

        Returns:
            The mean CRPS of `model` over that of `rival`, and the low and the high end of its 95%
            interval. Below 1, `model` is the better one.
        """
        for name in (model, rival):
            one_of(name, "The model", self.summary.index)
        scores = self.forecasts["CRPS"]
        return _score_ratio(scores[model], scores[rival], self.quarters)


def backtest(
    models: Any,
    panel: pd.DataFrame,
    history: pd.DataFrame | None = None,
    *,
    exposure: Any = 1.0,
    quarters: int = 4,
    first_years: float = 5,
    refit_every: int = 4,
    level: float = 0.99,
    n_scenarios: int = 2_000,
    seed: int | None = 0,
    scheduler: str | None = None,
) -> Backtest:
    """Score forecasts made with only what was known at the time, beside historical simulation.

    What is forecast is the portfolio's default rate: the mean, by exposure, of its obligors'
    chances of default within the horizon. Its quantile is the VaR of a portfolio of very many
    small loans. Both scores are proper, and take the log of that rate, so calm years count too.

    A firm whose PD reaches 1 within the horizon has failed, and counts as a default whether or not
    it then leaves the panel. At later origins it is no longer in the portfolio. A firm whose PDs
    stop for any other reason is left out of both forecast and outcome, with a warning.

    Args:
        models (a model, or a dict of models by name): Any with `fit` and `sample`. Copies are
            fitted, so yours stay as they are. A `ConditionalRBM`, or a class of yours whose
            `sample` takes `quarters` and `start`, gets the PDs of the origin. Any other is fitted
            to the dates that have all its firms.
        panel (DataFrame): One-year PDs by date, as for `ConditionalRBM`.
        history (DataFrame): For the models whose `fit` takes one, up to the origin only.
        exposure: As for `loss_distribution`.
        quarters: The horizon.
        first_years: How much of the panel lies before the first origin.
        refit_every: In quarters. Historical simulation takes in every row up to the origin.
        level: Of the VaR.
        n_scenarios: How many scenarios make each forecast.
        seed: For those scenarios. Each model's fit has the model's own seed.
        scheduler: The address of a Dask cluster that is to run the fits.

    Returns:
        A `Backtest`, with the tables `summary` and `forecasts`.

    >>> import crbm
    >>> result = crbm.backtest(crbm.GaussianCopula(), crbm.toy_panel(), first_years=18)  # simulated
    >>> list(result.summary.index)
    ['GaussianCopula', 'historical simulation']
    """
    named = dict(models) if isinstance(models, Mapping) else {type(models).__name__: models}
    for name, model in named.items():
        is_model = hasattr(model, "fit") and hasattr(model, "sample")
        if name == YARDSTICK or isinstance(model, type) or not is_model:
            raise ValueError(
                f"{name!r} cannot be tested. Give a model with fit and sample, such as "
                f"crbm.ConditionalRBM(), or a dict of them. The {YARDSTICK} is always added."
            )
    frame, _ = calendar.dated_panel(panel)
    weights = pd.Series(read_costs(frame.columns, exposure, 1.0).sizes, frame.columns)
    history = None if history is None else by_quarter(history, "history")
    sizes = whole_number(quarters, "quarters"), whole_number(n_scenarios, "n_scenarios", low=2)
    task = _Task(frame, history, *sizes, probability(level, "level"))
    origins = _origins(frame, weights, quarters, positive(first_years, "first_years"), seed)
    size = whole_number(refit_every, "refit_every")
    stretches = [origins[first : first + size] for first in range(0, len(origins), size)]
    jobs = [(model, stretch) for model in [*named.values(), None] for stretch in stretches]
    rows = [row for part in run_jobs(partial(_forecast, task), jobs, scheduler) for row in part]
    labels = [[*named, YARDSTICK], [origin.start.name for origin in origins]]
    forecasts = pd.DataFrame(rows, pd.MultiIndex.from_product(labels, names=["model", "origin"]))
    return Backtest(forecasts, _summarise(forecasts, quarters), quarters)


class _Task(NamedTuple):
    panel: pd.DataFrame
    history: pd.DataFrame | None
    quarters: int
    n_scenarios: int
    level: float


class _Origin(NamedTuple):
    start: pd.Series  # the PDs known then, named by their date
    weights: pd.Series  # of the firms whose fate is known; they add up to 1
    outcome: float
    exits: dict[str, int]  # how many firms failed, and how many are left out
    seed: int


def _origins(
    panel: pd.DataFrame, weights: pd.Series, quarters: int, first_years: float, seed: int | None
) -> list[_Origin]:
    """Each quarter's end after `first_years` for which the panel holds the outcome."""
    monthly = calendar.month_ends(panel)
    usual_gap = calendar.spacing(panel.index)
    rows = calendar.quarter_ends(monthly.index, usual_gap)
    earliest = panel.index[0] + pd.Timedelta(days=365.25 * first_years - calendar.MONTH_DAYS - 2)
    rng = np.random.default_rng(seed)
    origins = []
    ever_lost = np.zeros(len(weights), bool)
    for quarter, row in rows.items():
        later = rows.reindex(pd.period_range(quarter + 1, periods=quarters))
        if monthly.index[row] < earliest or later.hasnans:
            continue
        start = monthly.iloc[row]
        path = monthly.iloc[later.to_numpy(int)]
        alive = start.to_numpy() < 1
        held = alive & (weights.to_numpy() > 0)
        failed = held & (panel.loc[start.name : path.index[-1]].to_numpy() == 1).any(axis=0)
        lost = held & ~failed & path.isna().to_numpy().any(axis=0)
        known = weights[alive & ~lost]
        ever_lost |= lost
        if known.any():
            chances = np.where(failed, 1, 1 - ((1 - path.to_numpy()) ** 0.25).prod(axis=0))
            shares = known / known.sum()
            exits = {"failed": failed.sum(), "left out": lost.sum()}
            outcome = chances[alive & ~lost] @ shares
            own_seed = int(rng.integers(2**63))
            origins.append(_Origin(start[alive], shares, outcome, exits, own_seed))
    if not origins:
        calendar.refuse_if_sparse(usual_gap)
        raise ValueError(
            f"The panel is too short or too sparse for a backtest: it runs from "
            f"{panel.index[0]:%Y-%m-%d} to {panel.index[-1]:%Y-%m-%d}, and needs {first_years:g} "
            f"years to learn from, then PDs at the ends of {quarters} more quarters. Give a longer "
            "panel, or lower first_years. A ConditionalRBM needs more than 3."
        )
    if ever_lost.any():
        warn(
            f"The PDs of {listing(panel.columns[ever_lost])} stop without reaching 1, so the "
            "backtest leaves them out wherever their fate is unknown. If a firm defaulted, give it "
            "a PD of 1 on its last date, or the outcomes are too low.",
            InputWarning,
        )
    return origins


def _forecast(task: _Task, job: tuple[Any, list[_Origin]]) -> list[dict[str, float]]:
    """Fit a model at the first of some origins, and score its forecast at each. None is history."""
    model, origins = job
    rows = []
    fitted, firms = None, pd.Index([])
    for origin in origins:
        if model is not None and not origin.weights.index.isin(firms).all():  # a firm has entered
            fitted = _fit(model, task, origin)
            firms = origin.start.index
        with warnings.catch_warnings():
            # These would come once for every origin, and the caller can do nothing about them.
            warnings.simplefilter("ignore", InputWarning)
            warnings.simplefilter("ignore", MacroWarning)
            pds = _default_chances(fitted, task, origin)[origin.weights.index]
        rates = (pds.fillna(0) @ origin.weights) / (pds.notna() @ origin.weights)
        scores = _judge(rates.dropna().to_numpy(float), origin.outcome, task.level)
        rows.append(scores | origin.exits)
    return rows


def _fit(model: Any, task: _Task, origin: _Origin) -> Any:
    """A copy of the model, fitted to what was known at the origin."""
    past = task.panel.loc[: origin.start.name]
    if not _forecasts(model):
        past = past[origin.start.index].dropna()
    fitted = clone(model, safe=False)
    if task.history is not None and _takes_history(model):
        fitted.fit(past, history=_known_history(task, origin))
    elif isinstance(model, StressRBM):
        raise ValueError("A StressRBM needs the economy. Give backtest a history.")
    else:
        fitted.fit(past)
    return fitted


def _default_chances(model: Any, task: _Task, origin: _Origin) -> pd.DataFrame:
    """Scenarios of each firm's chance of default within the horizon."""
    conditions: dict[str, Any] = {}
    if _forecasts(model):
        conditions = {"start": origin.start, "quarters": task.quarters}
    elif isinstance(model, StressRBM):  # it predicts the months after the last quarter that ended
        economy = _known_history(task, origin)
        conditions = {"scenario": economy, "quarter": economy.index[-1]}

    if model is None:
        pds = task.panel.loc[: origin.start.name]
    else:
        keywords = _accepted(model, "sample", conditions | {"seed": origin.seed})
        pds = model.sample(task.n_scenarios, **keywords)
    if not isinstance(pds, pd.DataFrame):  # an array has the columns that `fit` was given
        pds = pd.DataFrame(pds, columns=origin.start.index)
    return pds if _forecasts(model) else 1 - (1 - pds) ** (task.quarters / 4)


def _forecasts(model: Any) -> bool:
    """Whether a model starts from today's PDs. Such a one can also learn from a panel with gaps."""
    if model is None or isinstance(model, Model):
        return isinstance(model, ConditionalRBM)
    return bool(_accepted(model, "sample", {"quarters": 4}))


def _takes_history(model: Any) -> bool:
    if isinstance(model, Model):
        return isinstance(model, MacroModel)
    return bool(_accepted(model, "fit", {"history": None}))


def _accepted(model: Any, method: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """Those of the `keywords` that a user's own class names. crbm's models take all of theirs.

    The contract needs only `seed`. But a user's class may lack it, or may ask for `history`,
    `start` and `quarters` just by naming them, and released programs rely on that.
    """
    if isinstance(model, Model):
        return keywords
    named = signature(getattr(model, method)).parameters
    return {name: value for name, value in keywords.items() if name in named}


def _known_history(task: _Task, origin: _Origin) -> pd.DataFrame:
    """The quarters that had ended by the origin, or that ended over the weekend after it."""
    assert task.history is not None
    return task.history.loc[: pd.Period(origin.start.name + pd.Timedelta(days=4), "Q") - 1]


def _judge(rates: np.ndarray, outcome: float, level: float) -> dict[str, float]:
    """A forecast of a default rate, given as draws, against its outcome."""
    low, median, high, var = np.quantile(rates, [0.05, 0.5, 0.95, level])
    log_outcome, log_var = np.log(np.maximum([outcome, var], _SMALLEST_RATE))
    return {
        **{"outcome": outcome, "5%": low, "median": median, "95%": high, "VaR": var},
        "share below": float(np.mean(rates < outcome)),
        "CRPS": _crps(np.log(rates.clip(_SMALLEST_RATE)), float(log_outcome)),
        "quantile score": float((level - (outcome < var)) * (log_outcome - log_var)),
    }


def _crps(draws: np.ndarray, outcome: float) -> float:
    """The continuous ranked probability score, E|X - outcome| - E|X - X'| / 2. Lower is better."""
    n = len(draws)
    # In sorted order, draw k is the larger one of k pairs, and the smaller one of n - 1 - k.
    half_spread = (2 * np.arange(n) - n + 1) @ np.sort(draws) / n**2
    return float(np.abs(draws - outcome).mean() - half_spread)


def _summarise(forecasts: pd.DataFrame, quarters: int) -> pd.DataFrame:
    """A row for each model, from the rows of `_judge` by model and origin."""
    rows = {}
    for name, own in forecasts.groupby(level="model", sort=False):
        estimates = {
            "CRPS ratio": _score_ratio(own["CRPS"], forecasts["CRPS"][YARDSTICK], quarters),
            "coverage": _frequency(own["outcome"].between(own["5%"], own["95%"]), quarters),
            "exceeded": _frequency(own["outcome"] > own["VaR"], quarters),
        }
        rows[name] = {"forecasts": len(own), **own[["CRPS", "quantile score"]].mean()}
        for title, values in estimates.items():
            rows[name] |= zip([title, f"{title}, low", f"{title}, high"], values, strict=True)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _frequency(events: ArrayLike, quarters: int) -> tuple[float, float, float]:
    """How often something happened, with Clopper and Pearson's 95% interval.

    `quarters` forecasts in a row count as one trial. A bootstrap would not do here: it is certain
    that what never happened never will.
    """
    share = float(np.mean(np.asarray(events)))
    trials = np.size(events) / quarters
    hits = share * trials
    misses = (1 - share) * trials
    low = stats.beta.ppf(0.025, hits, misses + 1) if hits else 0.0
    high = stats.beta.ppf(0.975, hits + 1, misses) if misses else 1.0
    return share, float(low), float(high)


def _score_ratio(
    scores: ArrayLike, rival_scores: ArrayLike, quarters: int
) -> tuple[float, float, float]:
    """One mean score over another, with a 95% interval. Under four horizons there is none.

    A model that misses a turn of the credit cycle is wrong for years. So the error of the mean is
    judged by the few slowest cosine waves in the scores, which are nearly independent, and
    Student's t allows for how few they are. Errors that last longer than those waves still make
    the interval too narrow.
    """
    both = np.array([scores, rival_scores], float).clip(_SMALLEST_RATE)
    n, means = both.shape[1], both.mean(axis=1)
    ratio = float(means[0] / means[1])
    if n < 4 * quarters:
        return ratio, 0.0, np.inf
    n_waves = max(2, round(np.sqrt(n / max(quarters, 4))) - 1)  # three for fifteen years
    # To first order, the log of the ratio errs by the mean of these differences.
    waves = fft.dct(both[0] / means[0] - both[1] / means[1], norm="ortho")[1 : n_waves + 1]
    dof = min(n_waves, n / (2 * quarters) - 1)  # under six horizons, the waves are not independent
    reach = float(np.exp(stats.t.ppf(0.975, dof) * np.sqrt(np.mean(waves**2) / n)))
    return ratio, ratio / reach, ratio * reach
