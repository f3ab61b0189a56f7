"""From a panel on any calendar to steps of one quarter.

A panel may be daily, weekly, monthly or quarterly, with holes in time and firms that come and go.
Each row holds the PDs at the end of its date. A step joins a row to the row a quarter before it.
Without an economy a step ends in every month. With one, steps are calendar quarters, so that each
meets the news of its own quarter. A forecast starts from one row, whose date is read likewise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from crbm.base.alerts import InputWarning, MacroWarning, warn
from crbm.base.checks import Table, listing, with_gaps
from crbm.base.labels import match, not_among, read_date

Start: TypeAlias = pd.Series | Mapping[object, float]

FEWEST_QUARTERS = 12
QUARTER_DAYS = 365.25 / 4
MONTH_DAYS = QUARTER_DAYS / 3
_WEEK_DAYS = 7
_PERIODS = {1: "month", 3: "quarter", 6: "half-year", 12: "year"}


@dataclass(frozen=True)
class Steps:
    """Scores a quarter apart, steps by obligors. Both are NaN unless a firm was there for both."""

    before: np.ndarray
    after: np.ndarray
    ends: pd.Index  # each step's last date, or its calendar quarter
    n_quarters: int  # steps from neighbouring months overlap, so they are worth fewer

    @property
    def overlap(self) -> float:
        return len(self.before) / self.n_quarters


def cut_into_steps(
    scores: pd.DataFrame, usual_gap: float, history: pd.DataFrame | None, fewest: int
) -> Steps:
    """A step to each row of `scores`, or with a history to each quarter for which it has news."""
    span = f"{scores.index[0]:%Y-%m-%d} to {scores.index[-1]:%Y-%m-%d}"
    steps = _steps(scores, pd.Series(range(len(scores)), scores.index), usual_gap)
    if steps.n_quarters < fewest:
        refuse_if_sparse(usual_gap)
        raise ValueError(
            f"The panel is too short or too sparse: from {span} it has PDs at both ends of "
            f"{steps.n_quarters} quarters, and at least {fewest} are needed. Give a longer "
            "history of PDs, with a row at least every quarter."
        )
    if history is None:
        return steps
    rows = quarter_ends(scores.index, usual_gap)
    filled = history.dropna(how="all").index
    seen = _steps(scores, rows, usual_gap)
    steps = _steps(scores, rows[rows.index.isin(filled.intersection(filled + 1))], usual_gap)
    both = f"The panel runs from {span}, and the history from {history.index[0]} to "
    both += f"{history.index[-1]}."
    if steps.n_quarters < fewest:
        raise ValueError(
            f"The panel and the history share too few whole quarters: {steps.n_quarters}, where "
            f"at least {fewest} are needed. {both} Give longer ones, or fit without a history."
        )
    if lost := seen.n_quarters - steps.n_quarters:
        warn(
            f"{lost} of the panel's {seen.n_quarters} quarters are dropped for missing history. "
            f"{both}",
            MacroWarning,
        )
    return steps


def dated_panel(panel: Table) -> tuple[pd.DataFrame, int]:
    """A checked panel in order of time, with one row a date. NaN marks a firm that is not there.

    Many sources date a month or a quarter by its first day. Such rows move to its last day, or
    they would meet the economy of the quarter before. The second result is the number of months
    in such a period, or 0 if the dates stay as they are.
    """
    dates = getattr(panel, "index", None)
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.end_time
    if not isinstance(panel, pd.DataFrame) or not isinstance(dates, pd.DatetimeIndex):
        raise ValueError(
            "A forecast needs a DataFrame of PDs with a date as each row's index. "
            "Use read_panel, or set panel.index = pd.to_datetime(...)."
        )
    if dates.hasnans:
        raise ValueError(f"Row {dates.isna().argmax()} of the panel has no date. Give it one.")
    frame = with_gaps(panel).set_axis(dates.tz_localize(None).normalize())
    frame = frame.dropna(how="all").sort_index(kind="stable")
    if frame.empty:
        raise ValueError("The panel holds no PDs, only gaps.")
    if months := _months_in_period(frame.index.unique()):
        first = frame.index[0]
        period = _PERIODS[months]
        frame.index = pd.DatetimeIndex([_period_end(date, months) for date in frame.index])
        warn(
            f"The panel's dates are the first days of {period}s, so each row is taken to hold the "
            f"PDs at the end of its {period}: {first:%Y-%m-%d} becomes {frame.index[0]:%Y-%m-%d}. "
            "If they are the PDs of those very days, date each row by the last day of the month "
            "before.",
            InputWarning,
        )
    return frame.groupby(level=0).last(), months


def read_start(start: Start | None, latest: pd.Series, period_months: int) -> pd.Series:
    """The PDs of the obligors that have one, named by their date.

    `latest` is the last row of the model's panel, and `period_months` is as from `dated_panel`.
    """
    start = latest if start is None else start
    if isinstance(start, pd.DataFrame) and len(start) == 1:
        start = start.iloc[0]
    if not isinstance(start, pd.Series | Mapping):
        raise ValueError("start must be one row of PDs by obligor, such as panel.loc[date].")
    given, last = pd.Series(start), latest.name
    given = with_gaps(given.to_frame().T).iloc[0].dropna().rename(given.name)
    absent = not_among(latest.index, given.index)
    if len(absent) == len(latest.index):
        raise ValueError(f"start has no PD for any of the model's obligors: {listing(absent)}.")
    try:
        period = read_date(last if given.name is None else given.name, "Its name")
    except ValueError as error:
        cure = 'start must be named by its date, as with start.rename("2020-06-30").'
        raise ValueError(f"{cure} {error}") from None
    date = period.end_time.normalize()
    if period_months and _is_first_day(date):  # it is dated as the panel is
        date = _period_end(date, period_months)
    if (date - last).days > 366:
        warn(
            f"start is of {date:%Y-%m-%d}, over a year after the panel's last date, "
            f"{last:%Y-%m-%d}. Check its name, or fit to a panel that reaches it.",
            InputWarning,
        )
    if unknown := listing(not_among(given.index, latest.index)):
        warn(
            f"The model was not fitted to {unknown}, so the forecast leaves them out.", InputWarning
        )
    if len(absent):
        warn(
            f"The forecast leaves out {listing(absent)}, for want of a PD on {date:%Y-%m-%d}.",
            InputWarning,
        )
    return match(given, latest.index.drop(absent), "start").rename(date)


def spacing(dates: pd.DatetimeIndex) -> float:
    """The usual number of days from one row to the next."""
    return float(np.median(np.diff(dates) / np.timedelta64(1, "D"))) if len(dates) > 1 else 1.0


def refuse_if_sparse(usual_gap: float) -> None:
    """Say so if a panel lacks quarters because its rows are rare, and not because it is short."""
    if usual_gap > QUARTER_DAYS + _WEEK_DAYS:
        raise ValueError(
            "ConditionalRBM and backtest need a row at least every quarter, but the panel has one "
            f"every {usual_gap / MONTH_DAYS:.0f} months, so a longer one would not help. "
            "VasicekModel takes yearly defaults, and CreditRBM and the copulas yearly PDs. To test "
            "one, score it on later years than its fit: model.fit(panel[:-5]).score(panel[-5:])."
        )


def month_ends(panel: pd.DataFrame) -> pd.DataFrame:
    """Each obligor's last PD in each month, under the last date of that month in the panel."""
    months = panel.index.to_period("M")
    return panel.groupby(months).last().set_axis(panel.index[~months.duplicated(keep="last")])


def quarter_ends(dates: pd.DatetimeIndex, usual_gap: float) -> pd.Series:
    """For each finished quarter, the position of the date nearest its end, if any is near."""
    quarters = pd.period_range(dates[0], dates[-1], freq="Q", name="quarter")
    ends = quarters.end_time.normalize()
    reach = pd.Timedelta(days=min(max(usual_gap, QUARTER_DAYS / 6), QUARTER_DAYS) / 2 + 1)
    rows = dates.get_indexer(ends, method="nearest", tolerance=reach)
    finished = ends <= dates[-1] + pd.Timedelta(days=_WEEK_DAYS)
    return pd.Series(rows, quarters)[(rows >= 0) & finished]


def _months_in_period(dates: pd.DatetimeIndex) -> int:
    """The length of the longest calendar periods that `dates` are the first days of, or 0."""
    dates = dates[: max(2, len(dates) - 1)]  # the last row may be of the day of the export
    if len(dates) < 2 or not all(map(_is_first_day, dates)):
        return 0
    return max(months for months in _PERIODS if ((dates.month - 1) % months == 0).all())


def _steps(scores: pd.DataFrame, last_rows: pd.Series, usual_gap: float) -> Steps:
    """A step to each of `last_rows` from the row a quarter before it. None spans a hole."""
    dates = scores.index
    last = last_rows.to_numpy()
    reach = pd.Timedelta(days=min(max(usual_gap / 2, _WEEK_DAYS), MONTH_DAYS) + 2)
    wanted = dates[last] - pd.Timedelta(days=round(QUARTER_DAYS))
    first = dates.get_indexer(wanted, method="nearest", tolerance=reach)
    values = scores.to_numpy()
    moves = values[last] - values[first]
    usable = (first >= 0) & ~np.isnan(moves).all(axis=1)
    first = first[usable]
    last = last[usable]
    moves = moves[usable]

    # A panel with a row every two or four months has no rows a quarter apart. The size of a
    # move grows with the root of time, which brings those that it has to a quarter's size.
    months = np.round((dates[last] - dates[first]).days.to_numpy() / MONTH_DAYS)
    before = np.where(np.isnan(moves), np.nan, values[first])
    after = before + moves * np.sqrt(3 / months)[:, None]
    ends = last_rows.index[usable]
    quarters = ends if isinstance(ends, pd.PeriodIndex) else ends.to_period("Q")
    return Steps(before, after, ends, quarters.nunique())


def _is_first_day(date: pd.Timestamp) -> bool:
    """Whether a date is the first day of a month, or its first weekday."""
    return date.day == 1 or (date.day <= 3 and date.day_name() == "Monday")


def _period_end(date: pd.Timestamp, months: int) -> pd.Timestamp:
    """The last day of the calendar period of so many `months` that `date` lies in."""
    return (date.to_period("M") + -date.month % months).end_time.normalize()
