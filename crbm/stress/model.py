"""A credit RBM with macro variables among its visible units: chapter 6, "Clamping".

Training is that of `CreditRBM`, on longer rows. A scenario then holds some macro units at u, which
only adds U u to the hidden bias. So the clamped model is a smaller RBM, and runs on the same chain.

The inputs never look ahead: a day sees the last quarter that ended before it, and no gap is filled.
Price indices and exchange rates enter as changes over a year, and the BBB yield as a spread. Their
levels drift for decades, so a model that is given them learns the date ("Levels or changes?").
"""

import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.utils.validation import check_is_fitted

from crbm.base import macro_inputs
from crbm.base.alerts import MacroWarning, warn
from crbm.base.checks import Table, as_panel, listing
from crbm.base.macro_inputs import LEVELS, TREATED, by_quarter, logs, with_spread
from crbm.credit import chain
from crbm.credit.model import CHECKED_SCENARIOS, warn_if_far
from crbm.model import Given, MacroModel, energy_score, takes_x, takes_x_and_y
from crbm.rbm.machine import RBM, clamp

Scenario: TypeAlias = pd.DataFrame | pd.Series | Mapping[str, float]

_SCORED_A_QUARTER = 256  # scenarios; a time budget


@dataclass(eq=False, repr=False, kw_only=True)
class StressRBM(MacroModel, chain.ChainModel):
    """An RBM trained on PDs and macro variables, as a source of PD scenarios under stress.

    Each variable is one visible unit, which is weak evidence however exactly it predicts the
    PDs. The model leans towards an average day, and more so the fewer variables are fixed.

    Args:
        n_hidden: The number of hidden units. `cross_validate` compares choices.
        seed: For the random numbers of `fit`. The same seed gives the same fit.
        updates: The length of training, in batches.
        epochs: If given, the length of training in passes over the panel, in place of `updates`.
        gibbs_steps: The sweeps that the training chains take for each update.
        learning_rate: Adam's first step size. It falls to 0 by the end.
        batch_size: The rows in a batch, which is also the number of chains.
        persistent: Whether the chains go on from update to update (PCD), or start at the data (CD).
        restart: The share of the persistent chains that each update sends back to the data. Without
            that, the chains of a wide panel all end in one state.
        device: The torch device, such as "cpu" or "cuda".
        progress: Whether to show a progress bar.
        raw_levels: Use the variables as published, as the paper does. By default indices become
            yearly changes, and the BBB yield a spread. See `crbm.stress.daily_inputs`.

    Attributes:
        rbm_ (RBM): Its visible units are the PDs that vary, and then the columns of `macro_`.
        steps_ (int): As for `CreditRBM`.
        macro_ (DataFrame): The inputs of each quarter in training. Their range becomes [0, 1].
        history_ (DataFrame): The history, for the yearly changes in a scenario's first quarters.
            The variables that become changes or a spread have the Fed's own titles.

    >>> import crbm
    >>> panel, macro = crbm.toy_panel().iloc[:, :4], crbm.toy_macro()  # simulated
    >>> history = macro["history"].iloc[:, :16]  # the domestic variables
    >>> model = crbm.StressRBM(n_hidden=16, updates=300).fit(panel, history)
    >>> calm = model.given({"Market Volatility Index (Level)": 20}, "2021Q1")
    >>> panic = model.given({"Market Volatility Index (Level)": 50}, "2021Q1")
    >>> panic.loss_distribution().mean() > calm.loss_distribution().mean()
    True
    """

    raw_levels: bool = False

    macro_: pd.DataFrame = field(init=False)
    history_: pd.DataFrame = field(init=False)

    @takes_x_and_y
    def fit(self, panel: pd.DataFrame, history: pd.DataFrame | None = None) -> Self:
        """Train on each date's PDs beside the last quarter of `history` that ended before it.

        Dates for which the history lacks a value are dropped with a warning. Quarters that no date
        has seen play no part in the fit, nor in its scaling.

        Args:
            panel: One-year PDs as fractions, in a DataFrame of dates by obligors.
            history: The economy, quarters by any variables, such as ``macro["history"]``. It must
                be given.

        Returns:
            The model itself, now fitted.
        """
        if history is None:
            cure = (
                'Give its history, as in fit(panel, macro["history"]). Without one, use CreditRBM.'
            )
            raise ValueError(f"A StressRBM needs the economy. {cure}")
        panel = as_panel(panel, min_rows=2)
        history = by_quarter(history, "history", TREATED)
        seen = daily_inputs(panel.index, history, self.raw_levels)
        seen.index = _last_ended(panel.index).rename("quarter")
        known = _complete_rows(seen, panel.index, history)
        pds, fitted = self._describe(panel.loc[known])
        macro = seen.loc[known].groupby(level=0).first()
        low, high = chain.pd_range(pds)
        rows = np.hstack([(pds - low) / (high - low), _scaled(seen.to_numpy()[known], macro)])

        rng = np.random.default_rng(self.seed)
        rbm, starts = chain.fit(rows, self.get_params(), rng)
        fitted["steps_"] = steps = chain.trained_steps(self.get_params())
        if len(low):
            free = np.full(macro.shape[1], np.nan)
            sample = _sample_clamped(rbm, starts, high - low, free, CHECKED_SCENARIOS, steps, rng)
            warn_if_far(pds, low + sample)
        self.__dict__.update(
            fitted, rbm_=rbm, low_=low, high_=high, starts_=starts, macro_=macro, history_=history
        )
        return self

    def scenario_inputs(self, scenario: pd.DataFrame) -> pd.DataFrame:
        """Each quarter of a scenario in the terms of `macro_`, with NaN for what it leaves free.

        Yearly changes reach back into the history, but only to quarters before the scenario's
        first row. So give the whole scenario, not a later part of it.

        Args:
            scenario: Quarters by variables, in the history's titles and units.

        Returns:
            A DataFrame of the scenario's quarters by the columns of `macro_`.
        """
        check_is_fitted(self)
        path = macro_inputs.read_scenario(scenario, self.history_)
        return _continued(self.history_, path, self.raw_levels)

    def given(self, scenario: Scenario, quarter: str | pd.Period) -> Given:
        """The model under the economy of one quarter of a stress scenario.

        Args:
            scenario: Quarters by variables, or a dict for one quarter, as for `sample`.
            quarter: The quarter of the scenario that is to hold, such as "2021Q2".

        Returns:
            A source with `sample` and `loss_distribution`, which will do wherever a model does.
        """
        check_is_fitted(self)
        period = macro_inputs.as_quarter(quarter, "quarter")
        conditions = {"scenario": copy(scenario), "quarter": period}
        return Given(self, conditions, f"the economy of {period}")

    def sample(  # type: ignore[override]
        self,
        n_scenarios: int,
        scenario: Scenario | None = None,
        quarter: str | pd.Period | None = None,
        seed: int | None = None,
        *,
        steps: int | None = None,
        start: str = "data",
    ) -> pd.DataFrame:
        """PD scenarios, one a row, given the economy of one quarter of a stress scenario.

        A row holds the PDs of a day in the three months *after* `quarter`, when its figures are
        the latest known: for "2020Q4", any day from 1 January to 31 March 2021, each as likely.

        Warnings report values outside the training range, which are held at its edge, values
        that cannot be used, and a jump where the scenario meets a revised history.

        Args:
            n_scenarios: How many scenarios to draw.
            scenario (DataFrame, or dict for one quarter): In the history's titles and units; the
                Fed's titles may be spelt in any way that `read_macro` accepts. Variables that are
                absent or NaN are not clamped, and move with the PDs. With no scenario, all
                do, which gives the PDs of any day in the long run.
            quarter: Such as "2021Q2".
            seed: The same seed gives the same scenarios. With None they differ from call to call.
            steps: The sweeps of the chain behind each scenario. By default `steps_`, or 200 from
                noise.
            start: Where chains start: "data" for the panel's days, or "noise" for uniform noise.
                The two agree when the chain has mixed.

        Returns:
            A DataFrame of one-year PDs as fractions, with a row for each scenario and a column for
            each obligor.
        """
        self._check_request(n_scenarios)
        steps = chain.steps_to_take(steps, start, self.steps_)
        if scenario is None and quarter is not None:
            raise ValueError("quarter is one of a scenario's. Give the scenario too.")
        if isinstance(scenario, int):
            raise ValueError(f"The second argument is the scenario. Write seed={scenario}.")
        values = np.full(self.macro_.shape[1], np.nan)
        if scenario is not None:
            values = self._values(scenario, macro_inputs.as_quarter(quarter, "quarter"))
        starts = self.starts_ if start == "data" else None
        widths = self.high_ - self.low_
        macro = _scaled(values, self.macro_)
        rng = np.random.default_rng(seed)
        pds = _sample_clamped(self.rbm_, starts, widths, macro, n_scenarios, steps, rng)
        pds += self.low_
        return self._scenarios(pds)

    @takes_x
    def score(self, panel: Table, y: None = None) -> float:
        """How well the scenarios, given the economy that each date saw, predict a panel's rows.

        That economy comes from the history that `fit` was given, which must cover these dates.

        Args:
            panel: PDs as fractions, in a DataFrame of dates by obligors.
            y: Not used. scikit-learn passes it.

        Returns:
            Minus the energy score, in PDs. Higher is better. It is on the scale of
            `CreditRBM.score`, but this model is told the economy.
        """
        frame = self._matched(panel)
        total = 0.0
        for quarter, rows in frame.groupby(_last_ended(frame.index)):
            if quarter not in self.history_.index:
                raise ValueError(f"The history lacks {quarter}. Fit with one that covers it.")
            with warnings.catch_warnings(action="ignore", category=MacroWarning):
                scenarios = self.sample(_SCORED_A_QUARTER, self.history_, quarter, seed=0)
            total += len(rows) * energy_score(scenarios.to_numpy(), rows.to_numpy())
        return -total / len(frame)

    def _facts(self) -> list[str]:
        return [f"{self.macro_.shape[1]:,} macro variables"]

    def _values(self, scenario: Scenario, quarter: pd.Period) -> np.ndarray:
        """One quarter's inputs, after saying what the user should know of them."""
        if isinstance(scenario, Mapping | pd.Series) and not any(
            np.ndim(value) for _, value in scenario.items()
        ):
            scenario = pd.DataFrame([dict(scenario)], index=[quarter])
        path = macro_inputs.read_scenario(scenario, self.history_)
        if quarter not in path.index:
            raise ValueError(
                f"The scenario has no {quarter}. Choose one of its quarters, which run from "
                f"{path.index[0]} to {path.index[-1]}."
            )
        values = _continued(self.history_, path, self.raw_levels).loc[[quarter]]
        titles, notes = self.history_.columns, []
        lost = path.loc[quarter].reindex(titles).notna() & values.isna().to_numpy()[0]
        if unusable := listing(titles[lost]):
            notes.append(
                f"{unusable} cannot be fixed in {quarter}. A yearly change needs the level of "
                f"{quarter - 4}, from the scenario or the history before it, and the BBB spread "
                "needs the 10-year Treasury yield."
            )
        macro_inputs.require_fixed(values, path, self.history_, *notes)
        seen = self.macro_.to_numpy()
        if furthest := macro_inputs.outside_range(values, seen.min(axis=0), seen.max(axis=0)):
            warn(
                f"In {quarter} the scenario is outside the training range, and is held at its "
                f"edge: {furthest}.",
                MacroWarning,
            )
        if self.raw_levels or quarter - 4 < path.index[0]:
            macro_inputs.warn_of_jumps(self.history_, path)
        return values.to_numpy()[0]


def _scaled(values: np.ndarray, macro: pd.DataFrame) -> np.ndarray:
    """Macro values as visible states: 0 and 1 are the ends of the training range. NaN stays."""
    low = macro.min().to_numpy()
    high = macro.max().to_numpy()
    return (values.clip(low, high) - low) / np.where(high > low, high - low, 1)


def _sample_clamped(
    rbm: RBM,
    starts: np.ndarray | None,
    widths: np.ndarray,
    macro: np.ndarray,
    n: int,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """The PD units times their `widths`, with the last units held at `macro` where not NaN."""
    state = np.append(np.full(len(widths), np.nan), macro)
    held = ~np.isnan(state)
    smaller = RBM(*clamp(rbm, held, state), rbm.device)
    if starts is not None and held.any():
        # Many obligors hold a chain near its start, so the starts must suit the scenario.
        starts = starts[rng.choice(len(starts), n, p=_posterior(rbm, starts, held, state[held]))]
    all_widths = np.append(widths, np.zeros(smaller.n_visible - len(widths)))
    pds = chain.sample_visible(smaller, starts, all_widths, n, steps, rng)[:, : len(widths)]
    pds *= widths
    return pds


def _posterior(rbm: RBM, h: np.ndarray, held: np.ndarray, u: np.ndarray) -> np.ndarray:
    """P(h | u) by Bayes' rule, among equally likely hidden states `h`."""
    # This is the exercise "From a scenario to a hidden state", with the logits d + U'h.
    logits = h @ rbm.weights[:, held] + rbm.visible_bias[held]
    return softmax(logits @ u - np.logaddexp(0, logits).sum(axis=1))


def daily_inputs(dates: pd.Index, history: pd.DataFrame, raw_levels: bool = False) -> pd.DataFrame:
    """The macro variables that `StressRBM` sets beside each date, before it scales them.

    A date in one quarter, its last day included, gets the values of the quarter before. What the
    history cannot supply is NaN.

    Args:
        dates, history: An index of dates or periods, and quarters by variables from `read_macro`.
        raw_levels: Leave the variables as they are. Otherwise the Fed's three price indices and
            four exchange rates become 100 log(level / level a year before), and its BBB yield
            becomes the spread over the 10-year Treasury yield. They may be spelt in any way that
            `read_macro` accepts. Other columns are never changed.
    """
    table = by_quarter(history, "history", () if raw_levels else TREATED)
    return _transformed(table, raw_levels).reindex(_last_ended(dates)).set_axis(dates)


def _last_ended(dates: pd.Index) -> pd.PeriodIndex:
    """For each date, the last quarter that ended before it."""
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.start_time
    if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans:
        raise ValueError(
            "To join PDs to quarters, each row of the panel needs a date as its index. "
            "Use read_panel, or set panel.index = pd.to_datetime(...)."
        )
    return dates.tz_localize(None).to_period("Q") - 1


def _continued(history: pd.DataFrame, path: pd.DataFrame, raw_levels: bool) -> pd.DataFrame:
    """The inputs in each quarter of a scenario's `path`: NaN for what it does not fix."""
    # What really happened once the scenario had begun is no part of it.
    before = history.loc[history.index < path.index[0]]
    whole = pd.concat([before, path.reindex(columns=history.columns)])
    return _transformed(whole, raw_levels).loc[path.index]


def _complete_rows(seen: pd.DataFrame, dates: pd.Index, history: pd.DataFrame) -> np.ndarray:
    """Which dates have all their inputs. Says what the others lack."""
    known = seen.notna().all(axis=1).to_numpy()
    gaps = seen.isna().sum().to_numpy()
    worst = history.columns[gaps == gaps.max()]
    cause = f"The history runs from {history.index[0]} to {history.index[-1]}"
    if gaps.min() < gaps.max():
        cause += f", and most often lacks {listing(worst)} or its level a year before"
    if seen.index[known].nunique() < 2:
        raise ValueError(
            f"Training needs at least 2 quarters with both PDs and a complete history. The panel "
            f"needs {seen.index.min()} to {seen.index.max()}. {cause}. Give a longer panel or "
            "history, or fewer variables."
        )
    if not known.all():
        first, last = (str(day)[:10] for day in (dates[~known].min(), dates[~known].max()))
        warn(
            f"{(~known).sum():,} of {len(known):,} rows, between {first} and {last}, are dropped "
            f"for missing history. {cause}.",
            MacroWarning,
        )
    return known


def _transformed(table: pd.DataFrame, raw_levels: bool) -> pd.DataFrame:
    """Changes in place of levels. Each row uses only itself and the row a year before."""
    if raw_levels:
        return table
    levels = logs(table[[title for title in table if title in LEVELS]])
    result = table.copy()
    result[levels.columns] = 100 * (levels - levels.reindex(table.index - 4).to_numpy())
    titles = {title: f"{title.split(' (')[0]}, yearly change" for title in levels}
    return with_spread(result).rename(columns=titles)
