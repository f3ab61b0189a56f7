"""The four ways in which a table lays out a panel: where its dates, names and figures are."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from crbm.base import limits
from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import listing
from crbm.data.cells import is_gap, matches, number_share, split_unit
from crbm.data.columns import ask, is_row_index, join_date_parts
from crbm.data.dates import DATE_TITLES, is_date, read_dates
from crbm.data.headers import NAME_TITLES, PD_TITLES, title_key
from crbm.data.tables import Table, filled

_TWO_COLUMNS = 'or, if two columns name one, set columns={"name": ["one", "the other"]}.'


class Layout(NamedTuple):
    kind: str
    days: np.ndarray
    names: list[str]
    columns: list[int]  # those that hold the figures
    taken: dict[str, int]  # the column of each role
    places: tuple[np.ndarray, np.ndarray] | None = None  # each figure's day and name, unless wide

    def arranged(self, figures: np.ndarray) -> np.ndarray:
        """The figures of `columns` as a table of days by names."""
        if self.places is None:
            return figures
        pds = np.full((len(self.days) + 1, len(self.names)), np.nan, order="F")
        pds[self.places] = figures  # the day -1 is that of empty cells
        return np.asfortranarray(pds[:-1])


def lay_out(table: Table, given: dict[str, int], dayfirst: bool | None) -> Layout:
    """Find which layout a table has. `given` has the columns that the user named."""
    if "date" not in given:
        join_date_parts(table)
        if date_columns := _dates_of_each_obligor(table):
            return _own_dates(table, date_columns, dayfirst)
    date_column = given["date"] if "date" in given else _find_date_column(table, given.get("name"))
    if date_column is None:
        return _dates_across(table, given.get("name"), dayfirst)
    place = partial(table.place, column=date_column)
    days = read_dates(table.columns[date_column], dayfirst, table.name, place, table.to_drop)
    columns = [j for j in table.used() if j != date_column]
    dates_repeat = 2 * len(pd.unique(days)) <= len(days) or "pd" in given
    if (name_column := given.get("name")) is None:
        name_column = _find_name_column(table, columns, dates_repeat)
    columns = [j for j in columns if j != name_column and not is_row_index(table, j)]
    if name_column is None:
        return _wide(table, date_column, days, [given["pd"]] if "pd" in given else columns)
    pd_column = given["pd"] if "pd" in given else _pd_column(table, columns)
    return _long(table, {"date": date_column, "name": name_column, "pd": pd_column}, days)


def require_panel_size(n_dates: int, n_obligors: int) -> None:
    limits.require_at_most(n_dates, limits.MAX_ROWS, "rows of dates", "Keep fewer dates.")
    limits.require_table_size(n_dates, n_obligors)


def _wide(table: Table, date_column: int, days: np.ndarray, columns: list[int]) -> Layout:
    """A row a date, and a column an obligor."""
    if text := [j for j in columns if _is_remark(table, j)]:
        warn(
            f"{table.name}: {listing(map(table.label, text))} holds no PDs: left out.", FileWarning
        )
        columns = [j for j in columns if j not in text]
    flags = [j for j in columns if _is_flag(table, j)]
    if flags and len(flags) < len(columns):
        warn(
            f"{table.name}: {listing(map(table.label, flags))} holds only 0 and 1, but was taken "
            f'for an obligor\'s PDs. If it is a flag, set drop=["{table.label(flags[0])}"].',
            FileWarning,
        )
    names = _titles_as_names(table, columns)
    _require_distinct_days(table, date_column, days, np.arange(len(days)))
    return Layout("a column an obligor", days, names, columns, {"date": date_column})


def _titles_as_names(table: Table, columns: list[int]) -> list[str]:
    names = [split_unit(table.titles[j])[0] for j in columns]
    if "" in names:
        raise table.fault(None, columns[names.index("")], "this column has no name. Give it one.")
    if not names:
        raise ValueError(f"{table.name} has dates but no PDs.")
    cure = "Give each column its own name, or set header= to the line that has the names."
    table.require_distinct(names, None, columns, lambda k: f"the obligor {names[k]!r}", cure)
    return names


def _require_distinct_days(table: Table, column: int, days: np.ndarray, rows: np.ndarray) -> None:
    cure = 'Keep one row a date, or name the column of obligors: columns={"name": "its title"}.'
    table.require_distinct(days, rows, column, lambda k: f"the date {days[k]}", cure)


def _pd_column(table: Table, columns: list[int]) -> int:
    chosen = columns if len(columns) == 1 else table.find(PD_TITLES, "value|probability|prob")
    chosen = chosen or [j for j in columns if number_share(table.columns[j]) > 0.5]
    if len(chosen) != 1:
        raise ValueError(ask(table, "pd", chosen or table.used()))
    return chosen[0]


def _long(table: Table, taken: dict[str, int], days: np.ndarray) -> Layout:
    """A row for each date and obligor."""
    for j in table.find("units?|field|measure|metric|item"):
        table.remarks += [f"{table.titles[j]}: {x}" for x in table.columns[j].unique().to_pylist()]
    codes, names = table.names(column := taken["name"])
    rows, distinct_days = pd.factorize(days.astype(np.int64))
    keys = rows * len(names) + codes
    every = range(len(rows))
    cure = f"Keep one row for each date and obligor {_TWO_COLUMNS}"
    table.require_distinct(keys, every, column, lambda k: f"{names[codes[k]]!r} on {days[k]}", cure)
    kind = "a row a date and obligor"
    places = (rows[:, None], codes[:, None])
    return Layout(kind, distinct_days.astype("M8[D]"), names, [taken["pd"]], taken, places)


def _dates_across(table: Table, name_column: int | None, dayfirst: bool | None) -> Layout:
    """A row an obligor, and a column a date."""
    start = next(j for j, title in enumerate(table.titles) if is_date(title))
    columns = [j for j in table.used() if j >= start]
    titles = pa.array([table.titles[j] for j in columns])
    days = read_dates(titles, dayfirst, table.name, lambda k: table.place(None, columns[k]))
    cure = "Keep one column a date."
    table.require_distinct(days, None, columns, lambda k: f"the date {days[k]}", cure)
    labels = [j for j in table.used() if j < start]
    if name_column is None:
        name_column = _find_name_column(table, labels) or 0
    codes, names = table.names(name_column)
    cure = f"Keep one row an obligor {_TWO_COLUMNS}"
    every = range(len(codes))
    table.require_distinct(codes, every, name_column, lambda k: repr(names[codes[k]]), cure)
    places = np.arange(len(days)), codes[:, None]
    return Layout("a row an obligor", days, names, columns, {"name": name_column}, places)


def _dates_of_each_obligor(table: Table) -> list[int]:
    """The columns of dates, if there are several and each has figures to its right."""
    used = table.used()
    titled = table.find(r"(dates?|datum)\d*")
    starts = {j: table.written(j)[:1] for j in used}
    spelled = {j for j in used if any(map(is_date, starts[j].to_pylist()))}
    dated = [j for j in used if j in titled or (j in spelled and number_share(starts[j]) == 0)]
    if len(dated) < 2 or any(j + 1 in dated or j + 1 not in used for j in dated):
        return []
    return [] if any(number_share(starts[j]) == 0 for j in used if j not in dated) else dated


def _own_dates(table: Table, date_columns: list[int], dayfirst: bool | None) -> Layout:
    """Blocks side by side, each with its own column of dates."""
    columns = [j for j in table.used() if j > date_columns[0] and j not in date_columns]
    for j in date_columns:  # a name may stand over the dates
        if not title_key(table.titles[j]).startswith("dat"):
            table.titles[j + 1] = table.titles[j + 1] or table.titles[j]
    names = _titles_as_names(table, columns)
    # All dates are read together, since one block may settle whether the day comes first.
    blocks, rows = np.nonzero([filled(table.columns[j]) for j in date_columns])
    cells = pa.concat_arrays([table.written(j) for j in date_columns])
    days = read_dates(
        cells, dayfirst, table.name, lambda k: table.place(rows[k], date_columns[blocks[k]])
    )
    distinct_days, positions = np.unique(days, return_inverse=True)
    day_of = np.full((len(table.lines), len(names)), -1)
    edges = blocks.searchsorted(np.arange(len(date_columns) + 1))
    for k, block in enumerate(np.searchsorted(date_columns, columns) - 1):
        own = slice(edges[block], edges[block + 1])
        j = date_columns[block]
        _require_distinct_days(table, j, days[own], rows[own])
        if (undated := ~is_gap(table.columns[columns[k]]) & ~filled(table.columns[j])).any():
            raise table.fault(int(undated.argmax()), j, "the date is missing. Fill it in.")
        day_of[rows[own], k] = positions[own]
    places = day_of, np.arange(len(names))
    return Layout("a column of dates for each obligor", distinct_days, names, columns, {}, places)


def _find_date_column(table: Table, name_column: int | None = None) -> int | None:
    """The column of dates, or None if they run along the header."""
    titled = table.find(DATE_TITLES)
    dated = [j for j in table.used()[:10] + titled if is_date(table.columns[j][0].as_py())]
    dated += [j for j in titled if number_share(table.columns[j]) == 0]  # to name the bad date
    spelled = [j for j in dated if number_share(table.columns[j]) == 0]
    if not set(titled) & set(dated) and sum(map(is_date, table.titles)) > 1 and not spelled:
        labels = [j for j in table.used() if not is_date(table.titles[j])]
        if name_column is not None or _find_name_column(table, labels) is not None:
            return None
    best = [j for j in spelled if j in titled] or [j for j in dated if j in titled]
    column = next(iter(best or spelled or dated or titled), None)
    if column is None:
        raise ValueError(
            f"{table.name} has no column of dates among {listing(table.titles)}. "
            "Add one, with dates like 2021-01-29, or set header= to the line that has the titles."
        )
    if is_date(table.titles[column]):
        raise table.fault(None, column, "the data starts here, but no header names its columns.")
    return column


def _find_name_column(table: Table, columns: list[int], dates_repeat: bool = True) -> int | None:
    """The column that names the obligors, or None if the header does."""
    pd_columns = table.find(PD_TITLES)
    for j in (j for pattern in NAME_TITLES for j in table.find(pattern) if j in columns):
        # An obligor may be called ID, and names may be whole numbers.
        sample = table.written(j)[:1000]
        is_pds = 2 * matches(sample, r"^\d*[.,·]\d|^\d+[eE]-|%$").sum() > len(sample)
        if not is_pds and (dates_repeat or pd_columns or number_share(sample) < 0.5):
            return j
    if not dates_repeat:
        return None
    others = [j for j in columns if j not in pd_columns and not is_row_index(table, j)]
    if pd_columns and len(others) == 1 and matches(table.columns[others[0]], r"^\w+$").all():
        return others[0]
    return next((j for j in others if number_share(table.columns[j]) < 0.5), None)


def _is_flag(table: Table, column: int) -> bool:
    """Whether this switches between 0 and 1, as a mark for recessions does."""
    cells = table.columns[column]
    return cells[0].as_py() in ("0", "1") and set(cells.unique().to_pylist()) == {"0", "1"}


def _is_remark(table: Table, column: int) -> bool:
    """Whether this holds words or part of the date. Misspelled PDs deserve an error instead."""
    cells = table.columns[column]
    if title_key(table.titles[column]) in ("year", "quarter", "month", "week"):
        return bool(matches(cells, r"^\w+$").all())
    has_pds = any(matches(part, r"^\W*\d|\d[.,]\d").any() for part in (cells[:20], cells))
    return not has_pds and number_share(cells) == 0
