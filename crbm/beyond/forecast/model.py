"""A conditional RBM: what is already known shifts the centre of an RBM of next quarter's scores.

`fit` cuts the panel into steps of a quarter, learns what today's scores and the economy say about
the next ones, and trains an RBM on the shocks that are left. `paths` repeats that step from today's
PDs, and `sample` turns each path into one PD scenario.
"""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Self, cast

import numpy as np
import pandas as pd
import torch
from scipy.special import ndtr
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from crbm.base import limits
from crbm.base.alerts import MacroWarning, warn
from crbm.base.checks import torch_device, whole_number
from crbm.base.labels import match
from crbm.base.macro_inputs import FED, by_quarter
from crbm.beyond.forecast import economy, step
from crbm.beyond.forecast import quarters as calendar
from crbm.model import Given, MacroModel, takes_x, takes_x_and_y
from crbm.rbm.sweep import generator_on

_MOST_HIDDEN_UNITS = 10  # the likelihood has a term for each hidden state
_MOST_QUARTERS = 4_000
_CHUNK = 500_000  # paths x obligors at a time, to bound the memory


@dataclass(eq=False, repr=False)
class ConditionalRBM(MacroModel):
    """Forecasts of PDs from where they stand today, with or without a scenario for the economy.

    The normal quantiles of the PDs revert to their long-run levels, the economy pushes them, and
    an RBM draws the common shocks. Its likelihood and its sampling are exact. Unlike the paper's
    models it can pass the worst day on record. A link to the economy is an association in one
    short history, not a cause.

    Args:
        n_hidden: Hidden units, at most 10. With 0 the shocks are Gaussian.
        seed: For the random numbers of `fit`. The same seed gives the same fit.
        n_factors: Principal components of the shocks, which are the RBM's visible units.
        cautious: Allow for what a short history leaves uncertain: each simulated year draws its own
            rate of reversion, drift, and scale of the common shocks. The allowance fades with more
            history, and faster if the shocks were of like size in all its years.
        replay: Draw each quarter's shocks from the past ones, as a rival to the RBM.
        forms (dict): How variables of the history enter: "level", "change" or "log change", by
            title. By default the Fed's have fixed forms, and any other takes the best fit.
        device: Any torch device.

    Attributes:
        start_ (Series): The panel's last PDs, named by their date.
        levels_ (Series): The long-run score of each obligor whose PD moves.
        rate_, own_rate_ (float): The quarterly rates of reversion of the common and the own parts.
        loadings_ (DataFrame): Obligors by factors.
        noise_ (Series): The standard deviation of the rest of each obligor's shock.
        weights_, visible_bias_, hidden_bias_, sigma_ (arrays): The RBM.
        variables_ (DataFrame or None): How each variable of the history enters; see `drivers`.
        n_quarters_ (int): How many quarters the model learnt from.

    >>> import crbm
    >>> panel, macro = crbm.toy_panel(), crbm.toy_macro()  # simulated
    >>> model = crbm.ConditionalRBM().fit(panel, macro["history"])
    >>> next_year = model.loss_distribution()
    >>> calm = model.given(macro["baseline"], quarters=9).loss_distribution()
    >>> model.paths(100, seed=0).index.names
    FrozenList(['path', 'quarter'])
    """

    n_hidden: int = 3
    seed: int | None = 0
    _: KW_ONLY
    n_factors: int = 3
    cautious: bool = True
    replay: bool = False
    forms: Mapping[str, str] | None = None
    device: str = "cpu"

    start_: pd.Series = field(init=False)
    spacing_: float = field(init=False)  # days between the panel's rows
    period_months_ = 0  # in each row's period, if the panel dates periods by their first day
    n_quarters_: int = field(init=False)
    steadiness_ = 1.0  # for the doubt about the scale, each quarter counts so many times
    floor_: float = field(init=False)
    levels_: pd.Series = field(init=False)
    rate_: float = field(init=False)
    rates_: np.ndarray = field(init=False)  # equally likely values of the rate
    own_rate_: float = field(init=False)
    loadings_: pd.DataFrame = field(init=False)
    noise_: pd.Series = field(init=False)
    weights_: np.ndarray = field(init=False)
    visible_bias_: np.ndarray = field(init=False)
    hidden_bias_: np.ndarray = field(init=False)
    sigma_: np.ndarray = field(init=False)
    past_: tuple[np.ndarray, np.ndarray] | None = field(init=False)  # factors, residuals to replay
    history_: pd.DataFrame | None = field(init=False)
    variables_: pd.DataFrame | None = field(init=False)
    correlations_: np.ndarray | None = field(init=False)
    past_pushes_: np.ndarray = field(init=False)  # the economy's part in each past step

    @takes_x_and_y
    def fit(self, panel: pd.DataFrame, history: pd.DataFrame | None = None) -> Self:
        """Learn how PDs move in a quarter, from at least twelve quarters.

        Args:
            panel (DataFrame): One-year PDs by date, daily to quarterly. It may have holes in time,
                and NaN where a firm is not there. A firm with a PD of 1 has failed. Months or
                quarters dated by their first day count as of their last day, with a warning.
            history (DataFrame): Quarters by any variables, such as ``macro["history"]``. Only the
                quarters that the panel saw play a part in the fit.

        Returns:
            The model itself, now fitted.
        """
        n_hidden = whole_number(self.n_hidden, "n_hidden", low=0)
        limits.require_at_most(n_hidden, _MOST_HIDDEN_UNITS, "hidden units", "Three are usual.")
        n_factors = whole_number(self.n_factors, "n_factors")
        frame, period_months = calendar.dated_panel(panel)
        usual_gap = calendar.spacing(frame.index)
        if history is not None:
            history = by_quarter(history, "history", FED)
            history = history.reindex(pd.period_range(*history.index[[0, -1]], name="quarter"))

        moves, floor = step.moving_obligors(frame)
        scores = step.monthly_scores(frame.loc[:, moves], floor)
        steps = calendar.cut_into_steps(scores, usual_gap, history, calendar.FEWEST_QUARTERS)
        levels = step.long_run_levels(scores)
        centres = levels.to_numpy()
        known = np.zeros((len(steps.ends), 0))
        memory, rates = step.fit_memory(steps, centres, known, None)
        variables = correlations = None
        if history is not None:  # choose the inputs by what memory leaves, then fit both together
            common = pd.Series(np.nanmean(memory.shocks(steps, centres, known), 1), steps.ends)
            forms = {} if self.forms is None else dict(self.forms)
            variables = economy.describe_variables(history, common, forms)
            inputs = economy.standardised(history, variables, steps.ends)
            known = inputs.fillna(0).to_numpy()  # a blank counts as average
            memory, rates = step.fit_memory(steps, centres, known, variables)
            persistence, correlations = economy.fit_economy(inputs, variables["sign"].to_numpy())
            variables = variables.assign(effect=memory.effects, persistence=persistence)
        left = memory.shocks(steps, centres, known)
        factors, loadings, noise, residuals = step.fit_factors(left, n_factors, steps.overlap)
        pushes = known @ memory.effects  # a path's random scale acts on these too
        steadiness = step.steadiness(np.nanmean(left, axis=1) + pushes, steps.overlap)
        generator = generator_on(torch_device(self.device), np.random.default_rng(self.seed))
        rbm = step.fit_gaussian_rbm(self._tensor(factors), n_hidden, generator, steps.overlap)

        self.obligors_ = frame.columns
        self.moves_ = moves
        self.mean_pd_ = frame.mean().to_numpy()
        # A firm that has only missed the last few days keeps its latest PD.
        recent = frame.loc[frame.index[-1] - pd.Timedelta(days=calendar.MONTH_DAYS / 2) :]
        self.start_ = recent.ffill().iloc[-1]
        self.spacing_ = usual_gap
        self.period_months_ = period_months
        self.n_quarters_ = steps.n_quarters
        self.floor_ = floor
        self.levels_ = levels
        self.rate_ = memory.rate
        self.rates_ = rates
        self.own_rate_ = memory.own_rate
        self.loadings_ = pd.DataFrame(loadings, levels.index).rename_axis(columns="factor")
        self.noise_ = pd.Series(noise, levels.index)
        self.steadiness_ = steadiness
        self.weights_, self.visible_bias_, self.hidden_bias_, self.sigma_ = (
            part.cpu().numpy().astype(float) for part in rbm
        )
        self.past_ = (factors, step.without_gaps(residuals)) if self.replay else None
        self.history_ = history
        self.past_pushes_ = pushes
        self.variables_ = variables
        self.correlations_ = correlations
        return self

    def given(
        self,
        scenario: pd.DataFrame | None = None,
        quarters: int = 4,
        start: calendar.Start | None = None,
    ) -> Given:
        """The forecast under a scenario, over another horizon, or from other PDs.

        Args:
            scenario: The economy, quarters by variables. By default it is drawn too.
            quarters: The horizon.
            start: The PDs to start from, as a Series named by their date. By default the last.

        Returns:
            A source with `sample` and `loss_distribution`, which will do wherever a model does.
        """
        check_is_fitted(self)
        whole_number(quarters, "quarters")
        conditions = {"scenario": copy(scenario), "quarters": quarters, "start": copy(start)}
        date = str(getattr(start, "name", None) or self.start_.name).removesuffix(" 00:00:00")
        label = f"the PDs of {date}{'' if scenario is None else ' and a scenario'}"
        return Given(self, conditions, f"{label}, over {quarters} quarters")

    def sample(
        self,
        n_scenarios: int,
        seed: int | None = None,
        quarters: int = 4,
        start: calendar.Start | None = None,
        scenario: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """PD scenarios: in each row, every obligor's chance of default within `quarters`.

        That is 1 - the product of (1 - p)^(1/4) over the quarters of a path, so over nine quarters
        `loss_distribution` gives the cumulative loss of a portfolio that runs off: a loan that
        defaults is not replaced. With the same seed, these are the `paths`.

        Args:
            n_scenarios: How many scenarios to draw.
            seed: The same seed gives the same scenarios. With None they differ from call to call.
            quarters: The horizon, in quarters.
            start (Series): PDs named by their date, such as ``panel.loc[date]``; by default the
                panel's last. An obligor with none is left out, with a warning. A constant PD stays.
            scenario (DataFrame): Quarters by variables, from the first quarter simulated. What it
                lacks is drawn, given what it has. Warnings tell of extrapolation, of a jump from a
                revised history, and of a scenario that does not begin at `start`.

        Returns:
            A DataFrame of chances of default as fractions, scenarios by obligors.
        """
        self._check_request(n_scenarios)
        pds, _, outlook = self._setting(quarters, start, scenario)
        if_steady = pds if quarters == 4 else 1 - (1 - pds) ** (quarters / 4)
        chances = np.tile(if_steady.to_numpy(), (n_scenarios, 1))
        for rows, columns, run in self._runs(n_scenarios, seed, pds, outlook):
            log_survival = sum(torch.log1p(-quarterly) / 4 for quarterly in run)
            chances[rows, columns] = -torch.expm1(cast(Tensor, log_survival)).cpu().numpy()
        return pd.DataFrame(chances, columns=pds.index, copy=False)

    def paths(
        self,
        n_paths: int,
        seed: int | None = None,
        quarters: int = 9,
        start: calendar.Start | None = None,
        scenario: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Draw paths of the one-year PDs, from the end of one quarter to the next.

        The quarters are the scenario's, or else those in which the steps of three months from
        `start` end. On a constant balance sheet, where a like loan replaces each one that defaults,
        a path's expected defaults are the sum over its quarters of 1 - (1 - p)^(1/4).

        Args:
            n_paths: How many paths to draw.
            seed: The same seed gives the same paths.
            quarters: The length of each path.
            start: The PDs to start from, as a Series named by their date. By default the panel's
                last.
            scenario: The economy, quarters by variables, as for `sample`. By default it is drawn.

        Returns:
            A DataFrame of PDs as fractions. Its rows have the levels `path` and `quarter`, and its
            columns are the obligors.
        """
        check_is_fitted(self)
        pds, labels, outlook = self._setting(quarters, start, scenario)
        limits.require_table_size(whole_number(n_paths, "n_paths") * quarters, len(pds))
        values = np.tile(pds.to_numpy(), (n_paths, quarters, 1))
        for rows, columns, run in self._runs(n_paths, seed, pds, outlook):
            values[rows, :, columns] = torch.stack(list(run), dim=1).cpu().numpy()
        index = pd.MultiIndex.from_product([range(n_paths), labels], names=["path", "quarter"])
        return pd.DataFrame(values.reshape(len(index), -1), index, pds.index, copy=False)

    def drivers(self, scenario: pd.DataFrame | None = None, quarters: int = 9) -> pd.DataFrame:
        """Which variables drive the PDs, and by how much, the strongest first.

        Args:
            scenario: Quarters by variables, if the shifts are to be those of a scenario.
            quarters: Over how many of the scenario's quarters to average.

        Returns:
            DataFrame: By variable: the "form" in which it enters, the size of a "typical move" (a
            standard deviation), and the "shift" in every obligor's score when it alone rises by
            that much. With a `scenario`, the shift is instead what the variable's whole path
            adds, on average over `quarters`, against an average economy. Shifts add up. "PD
            factor" is what each would do to the mean PD of the panel's last date.
        """
        variables = self._economy()[1]
        shifts = variables["effect"]
        if scenario is not None:
            expected = self._outlook(whole_number(quarters, "quarters"), scenario)[1].inputs
            # A push in one quarter lingers, fading, through all those that are left.
            lingering = np.cumsum((1 - self.rate_) ** np.arange(quarters))[::-1]
            shifts = shifts * (lingering @ expected) / quarters
        today = step.living_scores(self.start_[self.start_ < 1], self.floor_)
        factors = ndtr(today + shifts.to_numpy()[:, None]).mean(axis=1) / ndtr(today).mean()
        columns = {"form": variables["form"], "typical move": variables["sd"], "shift": shifts + 0}
        table = pd.DataFrame(columns | {"PD factor": factors}).rename_axis("variable")
        return table.sort_values("shift", key=np.abs, ascending=False, kind="stable")

    def log_likelihood(self, panel: pd.DataFrame) -> pd.Series:
        """The exact log density of the scores after each step of `panel`, given those before.

        With a history, it is also given that quarter's economy. It is the density of the model
        itself, without the allowance of `cautious`.

        Args:
            panel: One-year PDs as fractions, in a DataFrame of dates by the model's obligors.

        Returns:
            A Series with the natural logarithm of a density for each step, by its quarter.
        """
        check_is_fitted(self)
        frame, _ = calendar.dated_panel(panel)
        frame = match(frame, self.levels_.index, "The panel", cure="Give the model's obligors.")
        scores = step.monthly_scores(frame, self.floor_)
        steps = calendar.cut_into_steps(scores, calendar.spacing(frame.index), self.history_, 1)
        known = np.zeros((len(steps.ends), 0))
        effects = np.zeros(0)
        if self.history_ is not None and self.variables_ is not None:
            inputs = economy.standardised(self.history_, self.variables_, steps.ends)
            known = inputs.fillna(0).to_numpy()
            effects = self.variables_["effect"].to_numpy()
        memory = step.Memory(self.rate_, self.own_rate_, effects)
        left = self._tensor(memory.shocks(steps, self.levels_.to_numpy(), known))
        parts = self._rbm(), self._tensor(self.loadings_), self._tensor(self.noise_)
        return pd.Series([float(step.log_density(each, *parts)) for each in left], steps.ends)

    @takes_x
    def score(self, panel: Any, y: None = None) -> float:
        """How well the model predicts each step of a panel from the PDs before it.

        Args:
            panel: One-year PDs as fractions, in a DataFrame of dates by the model's obligors.
            y: Not used. scikit-learn passes it.

        Returns:
            The mean of `log_likelihood`. Higher is better. **It is not the energy score of the
            other models**, so it compares only one `ConditionalRBM` with another. To compare it
            with the rest, use `backtest`.
        """
        return float(self.log_likelihood(panel).mean())

    def _facts(self) -> list[str]:
        return [f"starts on {self.start_.name:%Y-%m-%d}"]

    def _economy(self) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
        check_is_fitted(self)
        if self.history_ is None or self.variables_ is None or self.correlations_ is None:
            cure = 'Fit it with a history: fit(panel, macro["history"]).'
            raise ValueError(f"This model knows nothing of the economy. {cure}")
        return self.history_, self.variables_, self.correlations_

    def _outlook(
        self, quarters: int, scenario: pd.DataFrame | None
    ) -> tuple[pd.Index, economy.Outlook]:
        """The quarters that a scenario covers, and the economy in them."""
        if scenario is None and self.history_ is None:
            none = np.zeros((quarters, 0))
            return pd.Index([]), economy.Outlook(none, np.zeros(quarters), none.T)
        history, variables, correlations = self._economy()
        path = pd.DataFrame(np.nan, range(quarters + 1), variables.index)
        if scenario is not None:
            path = economy.scenario_path(scenario, history, variables, quarters)
        outlook = economy.outlook(path, variables, correlations, quarters)
        return path.index[1 : quarters + 1], outlook

    def _setting(
        self, quarters: int, start: calendar.Start | None, scenario: pd.DataFrame | None
    ) -> tuple[pd.Series, pd.Index, economy.Outlook]:
        """The starting PDs, the quarters to come, and the economy in them."""
        cure = "Use a shorter horizon."
        limits.require_at_most(whole_number(quarters, "quarters"), _MOST_QUARTERS, "quarters", cure)
        pds = calendar.read_start(start, self.start_, self.period_months_)
        labels, outlook = self._outlook(quarters, scenario)
        if scenario is None:
            return pds, pd.period_range(pd.Period(pds.name, "Q") + 1, periods=quarters), outlook
        days = (labels[0].start_time - pds.name).days
        if abs(days) > max(calendar.MONTH_DAYS, self.spacing_ / 2) + 2:
            warn(
                f"The scenario does not start where the PDs end: they are of {pds.name:%Y-%m-%d}, "
                f"and its first quarter, {labels[0]}, begins {abs(days):,} days "
                f"{'later' if days > 0 else 'earlier'}. It is run as if it began on that date. "
                f"To line them up, set start to the PDs at the end of {labels[0] - 1}.",
                MacroWarning,
            )
        return pds, labels, outlook

    def _runs(
        self, n: int, seed: int | None, pds: pd.Series, outlook: economy.Outlook
    ) -> Iterator[tuple[slice, np.ndarray, Iterator[Tensor]]]:
        """Chunks of paths: their rows, the columns of `pds` that move, and their PDs by quarter."""
        columns = np.flatnonzero(pds.index.isin(self.levels_.index) & (pds < 1))
        if not len(columns):
            return
        dynamics = self._dynamics(self.levels_.index.get_indexer(pds.index[columns]))
        scores = self._tensor(step.living_scores(pds.iloc[columns], self.floor_))
        # The economy has random numbers of its own, so two scenarios meet the same shocks.
        rng = np.random.default_rng(seed)
        generator = generator_on(scores.device, rng)
        pushes = self._tensor(outlook.pushes)
        size = max(1, _CHUNK // len(columns))
        for first in range(0, n, size):
            surprises = outlook.surprises(min(size, n - first), self.past_pushes_, rng)
            run = dynamics.run(scores, pushes, self._tensor(surprises), generator)
            yield slice(first, first + size), columns, run

    def _dynamics(self, obligors: np.ndarray) -> step.Dynamics:
        doubts: tuple[Any, ...] = [self.rate_], [0.0], [1.0]
        if self.cautious:
            move_sd = float(np.linalg.norm(self.loadings_.mean()))
            drifts = step.plausible_drifts(move_sd, self.n_quarters_)
            scales = step.plausible_scales(round(self.n_quarters_ * self.steadiness_))
            doubts = self.rates_, drifts, scales
        own = self.levels_, self.loadings_, self.noise_
        levels, loadings, noise = (self._tensor(each.iloc[obligors]) for each in own)
        past = self.past_ and tuple(map(self._tensor, [self.past_[0], self.past_[1][:, obligors]]))
        doubts = tuple(map(self._tensor, doubts))
        return step.Dynamics(levels, self.own_rate_, self._rbm(), loadings, noise, doubts, past)

    def _rbm(self) -> step.GaussianRBM:
        parts = self.weights_, self.visible_bias_, self.hidden_bias_, self.sigma_
        return step.GaussianRBM(*map(self._tensor, parts))

    def _tensor(self, values: Any) -> Tensor:
        device = torch_device(self.device)
        precision = torch.float32 if device.type == "mps" else torch.float64  # Apple's has no more
        return torch.tensor(np.array(values, float), dtype=precision, device=device)
