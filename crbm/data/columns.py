"""The user's word on a table's columns and rows, and the account that they get of them.

The options `columns` and `drop` are applied here. Each result says what was taken for what.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow.compute as pc

from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import listing
from crbm.data.cells import matches
from crbm.data.dates import DATE_TITLES, is_date
from crbm.data.headers import tidy, title_key
from crbm.data.tables import Table, filled

#: For each role a title, a column's number from 1, several of these to join, or None for none.
Columns: TypeAlias = Mapping[str, Any] | None

ROW_INDEX_TITLES = r"|unnamed\d+|index|level\d|row(number|id)?|no|nr|id|x"


def ask(table: Table, role: str, candidates: Sequence[int]) -> str:
    """The question of which column has a role, and how to answer it."""
    if not candidates:
        cure = f'Add one, or name it, as in columns={{"{role}": "its title"}}.'
        return f"{table.name}: no column can be the {role}. {cure}"
    first = table.titles[candidates[0]]
    answer = f'"{first}"' if first and table.titles.count(first) == 1 else candidates[0] + 1
    return (
        f"{table.name}: it is not clear which column is the {role}. The candidates are "
        f"{listing(map(table.label, candidates), most=10)}. Name the right one, as in "
        f'columns={{"{role}": {answer}}}.'
    )


def account(table: Table, roles: Mapping[str, int], also_used: Iterable[int] = ()) -> dict:
    """The ``attrs`` of a result: which column had which role, and what was left out."""
    taken = {role: table.label(j) for role, j in roles.items()}
    used = {*roles.values(), *also_used}
    joined = taken.get("name", "").split(" + ")
    spare = [j for j in table.used() if j not in used and not is_row_index(table, j)]
    unused = [title for title in map(table.label, spare) if title not in joined]
    return {"file": table.name, "columns": taken, "unused": unused, "left_out": table.left_out}


def named(table: Table, columns: Columns, keep_parts: bool = False) -> dict[str, int | None]:
    """The position of each column that the user named. Several for one role become one."""
    if columns and not isinstance(columns, Mapping):
        raise ValueError(f'Give a title for each role, as in columns={{"pd": "{columns}"}}.')
    found: dict[str, int | None] = {}
    for key, titles in (columns or {}).items():
        role = {"obligor": "name", "borrower": "name", "ead": "exposure"}.get(key, key)
        parts = [_position(table, title) for title in _as_list(titles)]
        if role == "name" and len(parts) > 1:
            partial = ~np.all([filled(table.columns[j]) for j in parts], axis=0)
            if partial.any():
                warn(
                    f"{table.name}: a part of the name is empty in line "
                    f"{listing(table.lines[partial])}. If such rows sum up the others, set "
                    f"{table.to_drop(partial)}.",
                    FileWarning,
                )
        found[role] = _joined(table, parts, keep_parts) if parts[1:] else next(iter(parts), None)
    return found


def _as_list(given: Any) -> list[Any]:
    """An option that may be nothing, one value or several."""
    if isinstance(given, list | tuple):
        return list(given)
    return [] if given in (None, "") else [given]


def _position(table: Table, title: str | int) -> int:
    text = tidy(str(title))
    hits = [j for j, each in enumerate(table.titles) if each == text]
    if not hits and text.isdecimal() and 0 < int(text) <= len(table.titles):
        return int(text) - 1
    hits = hits or [j for j, each in enumerate(table.titles) if each.lower() == text.lower()]
    if len(hits) != 1:
        raise ValueError(
            f"{table.name} has {len(hits) or 'no'} columns titled {text!r}. Its titles are "
            f"{listing(table.titles, most=10)}. Give columns= one of them, or a column's number. "
            "If these are not the titles, set header= to the number of their line."
        )
    return hits[0]


def _joined(table: Table, parts: list[int], keep_parts: bool = False) -> int:
    """Join columns, in the place of the first or in a new one: AL and '01003' become AL_01003."""
    cells = [pc.replace_substring_regex(table.columns[j], r"^'|'$|\.0$", "") for j in parts]
    joined = pc.utf8_trim(pc.binary_join_element_wise(*cells, "_"), "_")
    title = " + ".join(map(table.label, parts))
    if keep_parts:
        table.add(title, joined)
        return len(table.titles) - 1
    for j in parts:
        table.clear(j)
    table.titles[parts[0]] = title
    table.columns[parts[0]] = joined
    return parts[0]


def leave_out(table: Table, drop: str | Sequence[str] | None) -> Table:
    """Take out each column with such a title, or else the rows with such a cell.

    "line 7" and "lines 7-12" name rows by their place. Returns the rows that were taken out.
    """
    gone = np.zeros(len(table.lines), bool)
    table.has_drop = True
    for text in (tidy(str(each)) for each in _as_list(drop)):
        if text in table.titles:
            table.clear(table.titles.index(text))
            table.left_out.append({"reason": f"the column {text!r}, named in drop"})
            continue
        if span := re.fullmatch(r"lines? (\d+)(?: ?[-–] ?(\d+))?", text):
            holds = (table.lines >= int(span[1])) & (table.lines <= int(span[2] or span[1]))
        else:
            holds = np.any([pc.equal(cells, text) for cells in table.columns], axis=0)
        gone |= holds
        if not holds.any() or gone.all():
            which = "every" if holds.any() else "no"
            raise ValueError(f"drop= names {text!r}, which is in {which} row of {table.name}.")
    dropped = replace(table)
    dropped.keep(gone)
    table.omit(gone, "named in drop", is_news=False)
    if hidden := np.intersect1d(table.lines, table.style.hidden_lines).tolist():
        warn(
            f"{table.name} has hidden rows ({listing(hidden)}). They were read like the others: "
            "delete any that should not count.",
            FileWarning,
        )
    return dropped


def join_date_parts(table: Table) -> None:
    """Make one column of a year and a month or quarter, and a day, that stand apart."""
    years = table.find("year|yr|jahr")
    days = table.find("day|tag")
    months = table.find("month|monat")
    quarters = table.find("quarter|qtr|quartal")
    parts = years[:1] + (months[:1] + days[:1] if months else quarters[:1])
    others = [j for j in {*table.find(DATE_TITLES), *table.used()[:10]} if j not in years]
    firsts = {j: table.columns[j][0].as_py() for j in others}
    dated = [j for j in others if is_date(firsts[j])]
    has_dates = any(j in table.find(DATE_TITLES) or not firsts[j].isdecimal() for j in dated)
    if not years or len(parts) < 2 or has_dates:
        return
    if not months:
        table.columns[parts[1]] = pc.replace_substring_regex(table.columns[parts[1]], "^[qQ]?", "Q")
    table.titles[_joined(table, parts)] = "date"


def is_row_index(table: Table, column: int) -> bool:
    """Whether this column only numbers the rows, as pandas and R do when they save."""
    cells = table.columns[column]
    return (
        column < len(table.titles) - 1
        and re.fullmatch(ROW_INDEX_TITLES, title_key(table.titles[column])) is not None
        and bool(matches(cells, r"^\d+$").all())
        and (not table.titles[column] or len(cells.unique()) == len(cells))
    )
