"""A file with a transition matrix in, and a square table of probabilities out (chapter 11).

This module finds the rows and columns of figures, and their names. `states` says what they mean.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from crbm.base.alerts import FileWarning, warn, warn_unused
from crbm.base.checks import listing
from crbm.base.limits import require_at_most
from crbm.data.cells import decimal_mark, is_gap, matches, number_share, read_numbers, split_unit
from crbm.data.columns import account, is_row_index, leave_out
from crbm.data.files import FilePath
from crbm.data.grades import DEFAULT, EXIT, TOTAL, agency_rank, says
from crbm.data.states import checked_transitions, state_key
from crbm.data.tables import Table, filled, read_table

_MOST_COLUMNS, _MOST_ROWS = 200, 2_000
_ONE_YEAR = r"(?i)\b(one|1)[- ]?y(ea)?r|\b12[- ]?month|annual"
_OTHER_HORIZON = r"(?i)\b(two|three|four|five|seven|ten|[2-9]|\d\d)[- ]?y(ea)?r\b|(month|quarter)ly"


def read_transitions(
    path: FilePath | pd.DataFrame,
    decimal: str | None = None,
    *,
    states: Mapping[Any, str] | None = None,
    order: Sequence[Any] | None = None,
    transposed: bool = False,
    counts: bool = False,
    drop: str | Sequence[str] | None = None,
    header: int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a one-year transition matrix, in percent, in fractions or in counts.

    Rows are today's ratings, and columns are next year's states, in any order. Each state is a
    rating, default, or an exit such as a withdrawn rating (NR) or a loan that was paid off. Its
    title or its figures show which. If they do not, the error asks for one of these options.

    Args:
        path: The file, or a DataFrame with the table as it was published.
        decimal, drop, header, encoding, sheet: As for `read_panel`.
        states (dict): The role "rating", "default" or "exit" of any state, by its name.
        order (list): The ratings from the best. By default the order is that of the agencies'
            scale, of the ratings' numbers or letters, or of their chances of default. A better
            rating must then not default far more often than a worse one.
        transposed: Whether today's ratings are in the columns.
        counts: Whether the rows may add up to anything, as counts and amounts do.

    Returns:
        A square DataFrame of fractions, from the best rating to default, which is final. Exits are
        left out, and each row is scaled to add up to 1. ``attrs`` says what was left out.

    >>> from pathlib import Path
    >>> _ = Path("matrix.csv").write_text("From,A,B,D,NR\\nA,81,9,0,10\\nB,8,68,4,20")
    >>> read_transitions("matrix.csv")["D"].to_dict()
    {'A': 0.0, 'B': 0.05, 'D': 1.0}
    """
    meaning: dict[str, Any] = {"states": states, "order": order}
    meaning |= {"transposed": transposed, "counts": counts}
    if isinstance(path, pd.DataFrame):
        warn_unused("a DataFrame", decimal=decimal, header=header, encoding=encoding, sheet=sheet)
        return checked_transitions(_without(path, drop), **meaning)

    table = read_table(path, f"aaa|{DEFAULT}", encoding, sheet, _check_size, header)
    leave_out(table, drop)
    labels = _column_of_labels(table)
    row_numbers = [j for j in table.used()[:1] if is_row_index(table, j)]
    columns = [j for j in table.used() if j not in (labels, *row_numbers)]
    if labels is not None:
        _require_one_matrix(table, labels)
    columns = [j for j in columns if number_share(table.columns[j]) != 0]  # 0 for remarks
    titles = [_title(table, j) for j in columns]
    cure = "If several matrices stand side by side, keep only the one for one year."
    table.require_distinct(titles, None, columns, lambda k: repr(titles[k]), cure)
    _leave_out_headings(table, labels, columns)

    mark = decimal_mark(table, columns, decimal)
    figures = [read_numbers(table, j, mark, percent_power=0)[0] for j in columns]
    is_zero = [matches(table.columns[j], "^[-–—]*$") for j in columns]  # empty, or a dash
    moves = pd.DataFrame(np.where(is_zero, 0, figures).T, columns=titles)
    if labels is None:
        moves.index = _names_from_titles(table, moves)
    else:
        moves.index = pd.Index(_cells(table, labels))

    matrix = checked_transitions(moves, table.name, **meaning)
    table.left_out += matrix.attrs["left_out"]
    taken = {} if labels is None else {"rating": labels}
    matrix.attrs |= account(table, taken, also_used=columns)
    return matrix


def _check_size(name: str, titles: list[str], n_rows: int) -> None:
    cure = "Give a file with one matrix, and a row and a column for each state."
    require_at_most(len(titles), _MOST_COLUMNS, f"columns in {name}", cure)
    require_at_most(n_rows, _MOST_ROWS, f"rows in {name}", cure)


def _without(frame: pd.DataFrame, drop: str | Sequence[str] | None) -> pd.DataFrame:
    """The frame without the rows and columns that `drop` names."""
    names = [drop] if isinstance(drop, str) else list(map(str, drop or []))
    rows = frame.index.map(str)
    columns = frame.columns.map(str)
    if unknown := [name for name in names if name not in rows and name not in columns]:
        raise ValueError(f"drop= names {listing(unknown)}, which is no row and no column.")
    return frame.loc[~rows.isin(names), ~columns.isin(names)]


def _title(table: Table, column: int) -> str:
    return split_unit(table.label(column))[0]


def _cells(table: Table, column: int) -> list[str]:
    codes, texts = table.texts(column)
    return [texts[code] for code in codes]


def _names_a_state(table: Table, column: int) -> np.ndarray:
    """For each cell of a column, whether it repeats the title of another column."""
    titles = [_title(table, j) for j in table.used() if j != column]
    keys = set(map(state_key, titles))
    ranks = set(map(agency_rank, titles)) - {None}
    cells = _cells(table, column)
    return np.array([state_key(cell) in keys or agency_rank(cell) in ranks for cell in cells])


def _column_of_labels(table: Table) -> int | None:
    """The column with today's ratings: the one that repeats most of the other columns' titles."""

    def n_states(column: int) -> int:
        return len(set(np.array(_cells(table, column))[_names_a_state(table, column)]))

    def may_be_labels(column: int) -> bool:
        is_text = number_share(table.columns[column]) < 0.5
        is_state = re.search(r"\d", table.titles[column]) or says(DEFAULT, table.titles[column])
        return is_text or (n_states(column) > 0 and not is_state)

    best = max(filter(may_be_labels, table.used()), key=n_states, default=None)
    return best if best == table.used()[0] or (best is not None and n_states(best)) else None


def _require_one_matrix(table: Table, labels: int) -> None:
    """Refuse matrices that stand one under the other, as those for several horizons do."""
    names = pd.Index(_cells(table, labels))
    is_state = _names_a_state(table, labels)
    is_repeat = names.duplicated() & is_state
    if not is_repeat.any():
        return
    first = int(is_repeat.argmax())
    if not (is_state & ~is_repeat)[first:].any():  # whole blocks, so their headings go too
        is_repeat[np.flatnonzero(is_state[:first])[-1] + 1 :] = True
    raise table.fault(
        first,
        labels,
        f"the table has the row {names[first]!r} twice, so it may hold several matrices, as for "
        f"several horizons. Keep the one for one year. If that is the first, set "
        f"{table.to_drop(is_repeat)}.",
    )


def _leave_out_headings(table: Table, labels: int | None, columns: list[int]) -> None:
    """Leave out rows that are no state: headings, and rows with no name, such as of errors."""
    if not columns:
        raise ValueError(f"{table.name} has no column of figures. Give each state a column.")
    headings = []
    if labels is not None:
        names = np.array(_cells(table, labels))
        is_blank = np.all([is_gap(table.columns[j]) for j in columns], axis=0)
        is_heading = is_blank & ~_names_a_state(table, labels)
        headings = list(names[is_heading])
        table.omit(is_heading, "a heading", is_news=False)
        table.omit(~filled(table.columns[labels]), "a row that names no rating")
    about = [table.name, *table.remarks, *headings]
    others = [text for text in about if re.search(_OTHER_HORIZON, text)]
    if others and not any(re.search(_ONE_YEAR, text) for text in about):
        warn(
            f"{table.name}: {others[0]!r} speaks of another horizon. Give a matrix for one year.",
            FileWarning,
        )


def _names_from_titles(table: Table, moves: pd.DataFrame) -> pd.Index:
    """Names for rows that have none, if these follow the order of the columns."""
    names = list(moves.columns)
    if len(moves) < len(names):
        names = [name for name in names if not says(f"{EXIT}|{TOTAL}", name)]
    if len(moves) > len(names):
        later = np.arange(len(moves)) >= len(names)
        raise ValueError(
            f"{table.name} has {len(moves)} rows with no names for {len(names)} states, so it may "
            "hold several matrices, as for several horizons. Keep the one for one year. If that is "
            f"the first, set {table.to_drop(later)}."
        )
    names = names[: len(moves)]
    # Most borrowers keep their rating, so the largest figures show which row is which.
    if 2 * (moves[names].idxmax(axis=1) == names).sum() <= len(names):
        raise ValueError(
            f"{table.name}: the rows have no names, and do not seem to follow the titles "
            f"{listing(names)}. Add a first column with each row's rating."
        )
    warn(
        f"{table.name}: the rows have no names. They were taken for {listing(names, most=30)}.",
        FileWarning,
    )
    return pd.Index(names)
