"""A loan book whose borrowers follow the columns of a panel, under the scenarios of any model.

The book is built once, which finds each borrower's shift. Any scenarios of the panel's columns then
give its losses: by chapter 1's table of PDs if it is small, and by `crbm.loss.large` if not.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from crbm.base.alerts import InputWarning, warn
from crbm.base.checks import Table, as_panel, finite, listing, refuse_repeats, with_gaps
from crbm.base.labels import match, one_each, row_at
from crbm.base.limits import MAX_BORROWERS, require_at_most
from crbm.beyond.loans.bad_years import Migrations, migration_costs
from crbm.beyond.loans.shifts import find_shifts, summed_pds
from crbm.data.loans import by_borrower
from crbm.data.transitions import checked_transitions
from crbm.loss import LossDistribution
from crbm.loss.bands import SURE, Borrowers, Scenarios
from crbm.loss.costs import read_costs
from crbm.loss.distribution import error_of_mean
from crbm.loss.large import BandedLosses, Effort
from crbm.loss.scenarios import (
    FAR,
    mix_scenarios,
    read_weights,
    scenarios_of,
    to_scores,
    usual_draws,
)

# A book is small if it has at most so many borrowers, and so many scenarios x borrowers. These are
# round budgets: `loss_distribution` takes a few seconds at most there.
_SMALL = [(500, 30_000_000), (2_000, 2_000_000)]


class LoanBook:
    """Borrowers that each follow one column of a panel, with their own PD, exposure and LGD.

    A borrower's PD in a scenario is N(N^-1(its segment's PD) + its shift).

    Args:
        loans (DataFrame): A row for each of up to 2 million borrowers, as from `read_portfolio`, or
            for each loan, as from `read_loans`. These columns are used.

            - ``exposure``: what it owes.
            - ``lgd``: a number or a frozen SciPy distribution. Without the column, 1.
            - ``segment``: the column of the panel that it follows. Without it, its own name.
            - ``pd``: its own PD. Without it, a borrower takes its segment's PDs as they are.
            - ``borrower``: whose loan it is. One borrower's loans are added up, and default
              together.
        panel (DataFrame): The segments' PDs as fractions, dates by segments, or a fitted model
            whose scenarios are to stand for them. Missing values are left out. The tape, the
            panel and the scenarios must share one horizon: for scenarios of t years, give
            1 - (1 - PD)^t. A constant segment gets a warning, since its borrowers are independent.
        as_of (date or period): When the tape's PDs held, such as "2020-06-30" or "2020Q2": the last
            row of the panel up to then is used, and must be recent. By default they are long-run
            PDs, which hold on average over the panel.
        lgd (float, Series or frozen SciPy distribution): Used in place of the column ``lgd``. A
            distribution is drawn anew for each default.
        several_pds: With "mean", a borrower whose loans have different PDs gets the mean that keeps
            its expected loss. Otherwise that is an error.

    Attributes:
        loans (DataFrame): A copy of the tape, with a row for each borrower.
        shifts (Series): Each borrower's shift. For a PD of 0 or 1, which never moves, -100 or 100.

    >>> panel = pd.DataFrame({"farms": [0.01, 0.03], "shops": [0.02, 0.10]})
    >>> loans = pd.DataFrame(
    ...     {"exposure": [100, 50], "lgd": 0.4, "segment": ["farms", "shops"], "pd": [0.01, 0.2]}
    ... )
    >>> loss = LoanBook(loans, panel).loss_distribution(panel, sampled=False)
    >>> round(loss.mean(), 4), loss.var(0.999)
    (4.4, 60.0)
    >>> loss.contributions(0.999, by="segment").round(4).to_dict()
    {'farms': 40.0, 'shops': 20.0}
    """

    def __init__(
        self,
        loans: pd.DataFrame,
        panel: Any,
        as_of: Any = None,
        *,
        lgd: Any = None,
        several_pds: str | None = None,
    ) -> None:
        loans = _checked_loans(loans)
        self._borrower_of = None  # for a tape with several loans to a borrower, each loan's
        if "borrower" in loans and loans["borrower"].duplicated().any():
            self._borrower_of = loans["borrower"]
            loans, lgd = _added_up(loans, lgd, several_pds)
        elif "borrower" in loans and "segment" not in loans and loans.index.dtype.kind == "i":
            loans = loans.assign(segment=loans["borrower"])
        self.loans = loans
        lgd = loans.get("lgd", 1.0) if lgd is None else lgd
        self._costs = read_costs(loans.index, loans["exposure"], lgd, loans)
        self._column, self._segments = _segments_of(loans)

        panel = _as_table(scenarios_of(panel, seed=0))
        self._panel_columns = panel.columns
        cure = "Each segment must be a column of the panel."
        if "segment" not in loans:
            cure = "Give loans a column segment, with the column that each borrower follows."
        panel = match(panel, self._segments, "The panel", "segment", cure=cure)
        self._panel = panel.copy()
        self._as_of = as_of
        self.shifts = pd.Series(self._find_shifts(_own_pds(loans)), loans.index, name="shift")
        self._warn_of_flat_histories(panel)

    def __repr__(self) -> str:
        return f"LoanBook(borrowers: {len(self.loans):,}, segments: {len(self._segments):,})"

    def loss_distribution(
        self,
        pds: Any,
        weights: Any = None,
        seed: int | None = 0,
        *,
        downturn: bool = False,
        sampled: bool | None = None,
        n_draws: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> LossDistribution:
        """The distribution of the book's loss, given scenarios of the segments' PDs.

        A book of up to about 500 borrowers is handed to `crbm.loss_distribution`. A larger one is
        drawn by importance sampling, in time and memory that grow in line with its size.

        Args:
            pds: Scenarios by segments, matched by name: a fitted model, a sample of one, or the
                panel itself.
            weights: The probability of each row of a table `pds`, up to a common factor. Equal by
                default.
            seed: For a model's scenarios, and for the defaults that are drawn.
            downturn: Let LGDs rise and fall with the PDs, as in `crbm.downturn_lgd`. The tape's
                LGDs hold when its PDs do, so the expected loss over the panel, or `as_of`, stays.
            sampled: Whether the rows of `pds` are random draws, whose error the intervals must
                include. By default they are, unless they have `weights`.
            n_draws: How many years to draw: by default from 3,000 for the largest books upwards.
                One small borrower's contribution is then rough, though sums over many are not.
            scheduler: The address of a Dask cluster for a large book. Results are the same.
            progress: Whether a run of more than two seconds on this computer shows a progress bar.

        Returns:
            A `LossDistribution`, with `var`, `es`, `contributions`, `summary` and `plot`. Its
            contributions can be added up by any column of `loans`.
        """
        effort = Effort(n_draws, scheduler, progress)
        rng = np.random.default_rng(seed)
        frame = self._matched(scenarios_of(pds, seed, weights))
        chances, groups, n_sampled = read_weights(frame.index, weights, sampled)

        if len(self._costs.laws) == 1 and self._is_small(len(frame)) and not downturn:
            job = "whole" if groups is None else "sample"
            n_draws = n_draws or usual_draws(job, len(self.loans))
            table = self._borrower_pds(frame.to_numpy())
            return mix_scenarios(table, chances, groups, self._costs, n_draws, rng, n_sampled)

        scores = to_scores(frame.to_numpy())
        costs, loss_shifts = self._costs, None
        if downturn:
            exposure, loss_shifts = self._downturn(_own_pds(self.loans), self.shifts.to_numpy())
            costs = read_costs(self.loans.index, exposure, 1.0, self.loans)
        means = costs.means
        dangers = self._totals(scores, np.column_stack([means, means**2]), loss_shifts).T
        borrowers = Borrowers(self._column, self.shifts.to_numpy()[:, None], costs, loss_shifts)
        scenarios = Scenarios(scores, np.ones((len(scores), 1))).take
        draws = BandedLosses(borrowers, scenarios, chances, groups, dangers, effort, rng)
        mean = float(np.average(dangers[0], weights=chances))
        mean_error = error_of_mean(dangers[0], chances, groups)
        return LossDistribution(draws, draws.groups, costs, mean, n_sampled, mean_error)

    def migration_distribution(
        self,
        pds: Any,
        transitions: pd.DataFrame,
        values: Table,
        seed: int | None = 0,
        *,
        weights: Any = None,
        downturn: bool = False,
        sampled: bool | None = None,
        n_draws: int | None = None,
        progress: bool = True,
    ) -> LossDistribution:
        """The distribution of the loss from defaults and changes of rating. A gain is negative.

        A loan loses its value with an unchanged ``rating``, less the value that comes.

        Args:
            pds: Scenarios by segments, matched by name: a fitted model, a sample of one, or the
                panel itself.
            transitions: A one-year matrix, as from `crbm.read_transitions`. It takes the place of
                the tape's PDs.
            values: Each loan's value in a year, loans by the matrix's states, as from
                `crbm.bond_values`.
            seed: For a model's scenarios, and for the defaults that are drawn.
            weights: The probability of each row of a table `pds`, up to a common factor. Equal by
                default.
            downturn: Add exposure x the rise in LGD to a default, as in `crbm.downturn_lgd`.
            sampled: Whether the rows of `pds` are random draws, whose error the intervals must
                include. By default they are, unless they have `weights`.
            n_draws: How many years to draw. By default there are fewer for a larger book.
            progress: Whether a run of more than two seconds shows a progress bar.

        Returns:
            A `LossDistribution`, with `var`, `es`, `contributions`, `summary` and `plot`.
        """
        effort = Effort(n_draws, None, progress)
        rng = np.random.default_rng(seed)
        frame = self._matched(scenarios_of(pds, seed, weights))
        matrix = checked_transitions(transitions)
        chances, groups, n_sampled = read_weights(frame.index, weights, sampled)
        if not isinstance(values, pd.DataFrame) and np.shape(values)[1:] == (len(matrix),):
            # An array follows the columns that were given, which may have been put in order since.
            as_given = [state for state in transitions.columns if state in matrix.columns]
            if len(as_given) == len(matrix):
                values = np.asarray(values)[:, [as_given.index(state) for state in matrix.columns]]
        if self._borrower_of is not None and np.shape(values)[:1] == self._borrower_of.shape:
            values = _values_by_borrower(values, self._borrower_of, matrix.columns)
        rows, costs = migration_costs(self.loans, matrix.columns, values)
        this_or_worse = matrix.to_numpy()[:, ::-1].cumsum(axis=1)[:, ::-1]
        past_border = (this_or_worse[:, 1:] / this_or_worse[:, :1])[rows]
        shifts = self._find_shifts(past_border)
        scores = to_scores(frame.to_numpy())

        exposure, loss_shifts = np.zeros((2, len(rows)))
        if downturn:  # the LGD of the scenario takes the place of the tape's
            exposure, loss_shifts = self._downturn(past_border[:, -1], shifts[:, -1])
            costs[:, -1] -= self._costs.sizes
        steps = np.c_[np.diff(costs), exposure]  # what it costs to pass each border
        dangers = self._totals(scores, np.dstack([steps, steps**2]), np.c_[shifts, loss_shifts]).T
        mean = float(costs[:, 0].sum() + np.average(dangers[0], weights=chances))

        book = Migrations(self._column, shifts, costs, exposure, loss_shifts)
        scenarios = Scenarios(scores, np.ones((len(scores), 1))).take
        draws = BandedLosses(book, scenarios, chances, groups, dangers, effort, rng)
        worst = np.c_[costs, costs[:, -1] + exposure].max(axis=1)
        most = read_costs(self.loans.index, worst, 1.0, self.loans)
        mean_error = error_of_mean(dangers[0], chances, groups)
        return LossDistribution(draws, draws.groups, most, mean, n_sampled, mean_error)

    def expected_loss(self, pds: Any) -> pd.Series:
        """The book's expected loss in each scenario of `pds`.

        Args:
            pds: Scenarios by segments, matched by name: a fitted model, a sample of one, or the
                panel itself.

        Returns:
            A Series with one loss for each scenario, in the unit of the exposures.
        """
        frame = self._matched(scenarios_of(pds, seed=0))
        totals = self._totals(to_scores(frame.to_numpy()), self._costs.means[:, None])
        return pd.Series(totals[:, 0], frame.index, name="expected loss")

    def mean_pd(self, pds: Any, weights: Any = None) -> pd.Series:
        """Each borrower's mean PD over some scenarios.

        Args:
            pds: Scenarios by segments, matched by name: a fitted model, a sample of one, or the
                panel itself.
            weights: The probability of each row of a table `pds`, up to a common factor. Equal by
                default.

        Returns:
            A Series of fractions, by borrower.
        """
        frame = self._matched(scenarios_of(pds, 0, weights))
        chances = read_weights(frame.index, weights, sampled=False)[0]
        scores = to_scores(frame.to_numpy())
        shifts = self.shifts.to_numpy()
        means = np.empty(len(shifts))
        for column, members in self._members():
            means[members] = summed_pds(shifts[members], scores[:, column], chances / chances.sum())
        means[shifts == SURE] = 1
        return pd.Series(means.clip(0, 1), self.loans.index, name="mean PD")

    def _downturn(
        self, pds: np.ndarray | None, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The most that each default can cost, and the shifts of the loss rates PD x LGD.

        `shifts` are those of the `pds`. A loan whose PD is 0 or 1 keeps its LGD.
        """
        if not self._costs.are_fixed:
            raise ValueError("downturn=True needs LGDs that are numbers. Give each one's mean.")
        if pds is None:
            pds = np.nanmean(_history_for(self._panel, self._as_of), axis=0)[self._column]
        exposure = self.loans["exposure"].to_numpy(float) * (self._costs.sizes > 0)
        keeps = (pds == 0) | (pds == 1)
        lgds = np.where(keeps, 1, self._costs.sizes / exposure.clip(1e-300))
        loss_shifts = self._find_shifts(pds * lgds)
        return np.where(keeps, self._costs.sizes, exposure), np.where(keeps, shifts, loss_shifts)

    def _find_shifts(self, own_pds: np.ndarray | None) -> np.ndarray:
        if own_pds is None:
            return np.zeros(len(self.loans))
        panel = self._panel
        as_of = self._as_of
        shifts = np.zeros(own_pds.shape)
        scores = to_scores(_history_for(panel, as_of))
        for column, members in self._members():
            history = scores[:, column]
            shifts[members] = find_shifts(own_pds[members], history[~np.isnan(history)])

        # A shift as large as this has had to move a segment's PD away from exactly 0 or 1.
        is_extreme = (np.abs(shifts) > FAR * 0.75) & (np.abs(shifts) < SURE)
        is_extreme = np.c_[is_extreme].any(axis=1)  # a borrower may have several shifts
        is_extreme &= (panel.min() < panel.max()).to_numpy()[self._column]
        if is_extreme.any():
            warn(
                f"The PD of {listing(self._segments[np.unique(self._column[is_extreme])])} is "
                f"exactly 0 or 1 {'too often' if as_of is None else f'as of {as_of}'} to anchor "
                f"that of {listing(self.loans.index[is_extreme])}, which swings to 0 or 1 when the "
                "segment's moves. Keep the panel and the scenarios off 0 and 1, as with "
                "clip(1e-5, 1 - 1e-5).",
                InputWarning,
            )
        return shifts

    def _warn_of_flat_histories(self, panel: pd.DataFrame) -> None:
        """All dependence comes from the moves of the segments' PDs."""
        low = panel.min().to_numpy(float)
        high = panel.max().to_numpy(float)
        is_flat = (high - low <= 1e-9 * high) & (len(panel) > 1)  # one row is no history
        if "pd" not in self.loans:  # a column with one borrower is that firm's own history
            is_flat &= np.bincount(self._column) > 1
        at_risk = (self._costs.sizes > 0) & (self.shifts.abs() < SURE).to_numpy()
        if len(flat := self._column[is_flat[self._column] & at_risk]):
            warn(
                f"The panel's PD of {listing(self._segments[np.unique(flat)], most=20)} never "
                f"moves, so its borrowers ({len(flat):,}) default independently, and VaR and ES "
                "come out too low. For counts of defaults, use VasicekModel (chapter 10). Or "
                "assume a correlation with a copula, such as GaussianCopula.from_basel(their PDs).",
                InputWarning,
            )

    def _matched(self, pds: Table) -> pd.DataFrame:
        """Checked scenarios of this book's segments. An array has the columns of the panel."""
        table = _as_table(pds)
        has_names = isinstance(pds, pd.DataFrame | pd.Series)
        if not has_names and table.shape[1] == len(self._panel_columns):
            table = table.set_axis(self._panel_columns, axis=1)
        cure = "Give scenarios of the panel's columns."
        return as_panel(match(table, self._segments, "The scenarios' table", "segment", cure=cure))

    def _is_small(self, n_scenarios: int) -> bool:
        n = len(self.loans)
        fits = any(n <= borrowers and n * n_scenarios <= cells for borrowers, cells in _SMALL)
        return fits or n == len(self._segments)  # the table is then no larger than the scenarios

    def _borrower_pds(self, pds: np.ndarray) -> np.ndarray:
        """Scenarios by borrowers, for a small book only."""
        if not self.shifts.any():
            return pds.take(self._column, axis=1)
        scores = to_scores(pds).take(self._column, axis=1)
        scores += self.shifts.to_numpy()
        return ndtr(scores, out=scores)

    def _totals(self, scores: np.ndarray, amounts: np.ndarray, shifts: Any = None) -> np.ndarray:
        """For each scenario and each column of `amounts`, the sum over borrowers of PD x amount."""
        shifts = self.shifts.to_numpy() if shifts is None else shifts  # one or several each
        totals = np.zeros((len(scores), amounts.shape[-1]))
        for column, members in self._members():
            each = amounts[members].reshape(-1, amounts.shape[-1])
            totals += summed_pds(scores[:, column], shifts[members].ravel(), each)
        return totals

    def _members(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each segment's place, and its borrowers' places."""
        order = np.argsort(self._column, kind="stable")
        return enumerate(np.split(order, np.bincount(self._column).cumsum()[:-1]))


def _checked_loans(loans: Any) -> pd.DataFrame:
    """A copy of the tape, which has a name and an exposure for each borrower."""
    if not isinstance(loans, pd.DataFrame):
        raise ValueError("loans must be a DataFrame of borrowers. For a file, call read_portfolio.")
    if len(loans) == 0:
        raise ValueError("loans has no rows. Give at least one borrower.")
    require_at_most(len(loans), MAX_BORROWERS, "borrowers", "Pool the smallest loans.")
    refuse_repeats(loans.columns, "loans has the column {} twice. Keep one.")
    if "exposure" not in loans:
        raise ValueError(f"loans has no column 'exposure', only {listing(loans.columns)}. Add it.")
    cure = "Its loans default together: add them up."
    if "borrower" not in loans or loans["borrower"].is_unique:
        refuse_repeats(loans.index, "The borrower {} has several rows. " + cure)
    return loans.copy()


def _added_up(loans: pd.DataFrame, lgd: Any, several_pds: str | None) -> tuple[pd.DataFrame, Any]:
    """A row for each borrower, whose loans default together, and the `lgd` that is still to use."""
    if lgd is not None and not hasattr(lgd, "ppf"):
        loans = loans.assign(lgd=one_each(lgd, loans.index, "lgd", "loan", high=1))
        lgd = None
    loans = loans.assign(lgd=loans.get("lgd", 1.0))
    if loans["lgd"].dtype == object:
        cure = "Add them up first, or give one distribution as the argument lgd."
        raise ValueError(f"The random LGDs of one borrower's loans cannot be added up. {cure}")
    if loans["borrower"].isna().any():
        raise ValueError("A loan has no borrower. Fill in the column borrower, or drop it.")
    # A sum or a mean could hide a wrong figure.
    finite(loans["exposure"], "exposure", low=0)
    finite(loans["lgd"], "lgd", 0, 1)
    _own_pds(loans)
    core = loans.columns.intersection(["borrower", "exposure", "lgd", "pd", "segment", "rating"])
    borrowers = by_borrower(loans[core], several_pds)
    # Whatever else describes a borrower is taken from its largest loan.
    by_size = loans.sort_values("exposure", ascending=False, kind="stable")
    largest = by_size.drop_duplicates("borrower").set_index("borrower")
    return borrowers.join(largest[loans.columns.difference(core, sort=False)]), lgd


def _values_by_borrower(values: Table, borrower_of: pd.Series, states: pd.Index) -> pd.DataFrame:
    """Add up the values of each borrower's loans."""
    if not isinstance(values, pd.DataFrame):
        values = pd.DataFrame(values, borrower_of.index, states)
    values = match(values, borrower_of.index, "values", "loan", axis=0)
    finite(match(values, states, "values", "rating"), "values")  # a sum would pass over a gap
    return values.groupby(borrower_of.to_numpy(), sort=False).sum()


def _own_pds(loans: pd.DataFrame) -> np.ndarray | None:
    """The tape's PDs, if it has any."""
    if "pd" not in loans:
        return None
    if (missing := loans["pd"].isna()).any():
        cure = "Give it one, or drop the column pd so that every borrower takes its segment's."
        raise ValueError(f"The borrower {listing(loans.index[missing])} has no pd. {cure}")
    pds = finite(loans["pd"], "pd", low=0)
    if (pds > 1).any():
        cure = "If these are percentages, divide them by 100."
        raise ValueError(f"The pd of {listing(loans.index[pds > 1], most=1)} is above 1. {cure}")
    return pds


def _segments_of(loans: pd.DataFrame) -> tuple[np.ndarray, pd.Index]:
    """Each borrower's place among the segments, and their names."""
    if "segment" not in loans:
        return np.arange(len(loans)), loans.index
    codes, names = pd.factorize(loans["segment"])
    if (codes < 0).any():
        cure = "Name the column of the panel that it follows."
        raise ValueError(f"The borrower {listing(loans.index[codes < 0])} has no segment. {cure}")
    return codes, pd.Index(names.tolist(), tupleize_cols=False)


def _as_table(pds: Table) -> pd.DataFrame:
    """A frame whose values are not checked yet. A Series is one row."""
    if isinstance(pds, pd.Series):
        return pds.to_frame().T
    return pds if isinstance(pds, pd.DataFrame) else as_panel(pds)


def _history_for(panel: pd.DataFrame, as_of: Any) -> np.ndarray:
    """The PDs, with gaps, that the tape's are tied to: all rows, or the one in force `as_of`."""
    panel, when = with_gaps(panel), "on any date"
    if as_of is not None:
        panel = panel.iloc[[row_at(panel.index, as_of)]]
        when = f"as of {as_of}"
    if (is_empty := panel.isna().all().to_numpy()).any():
        names = listing(panel.columns[is_empty])
        cure = "Give its borrowers another segment, or choose a date on which it has one."
        raise ValueError(f"The panel has no PD for {names} {when}. {cure}")
    return panel.to_numpy()
