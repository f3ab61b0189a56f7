"""Tables of a history and of stress scenarios, recognised by what they hold and not by their names.

`read_macro` finds the tables that have dates, gives each row its scenario, turns each scenario's
rows into quarters, and joins the pieces that belong together.
"""

import re
from collections.abc import Iterable, Iterator
from functools import partial, reduce
from itertools import combinations
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from crbm.base import limits
from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import listing
from crbm.base.macro_inputs import DOMESTIC, INTERNATIONAL, fed_title
from crbm.data.cells import decimal_mark, number_share, read_numbers
from crbm.data.columns import ROW_INDEX_TITLES, account, join_date_parts
from crbm.data.dates import DATE_TITLES, is_date, read_dates
from crbm.data.files import FilePath, NoTable, existing, is_litter
from crbm.data.headers import title_key
from crbm.data.tables import Table, read_tables

_FED_TITLES = DOMESTIC + INTERNATIONAL
_SCENARIO_TITLES = "scenario(name)?"
_NAMING = (
    "Name each scenario ('Actual' for the history) in a column 'Scenario Name', in a heading "
    "above its rows, or by its sheet."
)
_UNNAMED = "?"
_PROSE = r"^\D*[^\W\d]{3}\D*$|[^\W\d]{3,} [^\W\d]{3}"  # a word and no digit, or several words
_ORDER = ("history", "baseline", "adverse", "severely adverse")
# The name of the scenario, where the table came from, and its quarters by variables.
_Piece: TypeAlias = tuple[str, str, pd.DataFrame]


def read_macro(
    *sources: FilePath,
    history: FilePath | Iterable[FilePath] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
) -> dict[str, pd.DataFrame]:
    """Read a macroeconomic history and stress scenarios, the Federal Reserve's or your own.

    A scenario is named by a column, by a heading above its rows, or by its sheet. One table with
    no such name is the history. Several rows in a quarter are averaged. Domestic and international
    tables are joined. Two different versions of one scenario, or of the history, are an error.

    Args:
        *sources: Files, folders or zips of one release. Other files in them are passed over.
        history (str or path, or several): Take the history from here and only the scenarios from
            `sources`, as in ``read_macro("fed/2020-09", history="fed/2025")``.
        dayfirst, decimal, encoding, sheet, header: As for `read_panel`.

    Returns:
        dict of DataFrame: "history", "baseline", "severely adverse" and so on, after the
        `Scenario Name` column. Each has quarters down and variables across, titled as in the
        Fed's 2025 files and in the Fed's units. Blanks are NaN. ``attrs`` says what was left out.

    >>> from pathlib import Path
    >>> _ = Path("fed.csv").write_text("Scenario Name,Date,GDP\\nSupervisory Baseline,2030 Q1,1.5")
    >>> read_macro("fed.csv")["baseline"].to_dict()
    {'GDP': {Period('2030Q1', 'Q-DEC'): 1.5}}
    """
    if not (sources or history):
        raise ValueError("Give at least one file, folder or zip with the Fed's tables.")
    pieces: list[_Piece] = []
    for group, is_past in [(sources, False), (history or (), True)]:
        for root in _paths(group):
            for origin, table in _tables(root, is_past, encoding, sheet, header):
                for name, frame in _scenarios(table, dayfirst, decimal):
                    if not history or is_past == (name == "history"):
                        pieces.append((name, origin, frame))
    pieces = _all_named(pieces)
    found = {name for name, _, _ in pieces}
    if history and "history" not in found:
        raise ValueError("history= has no rows whose Scenario Name is 'Actual'.")
    names = [name for name in _ORDER if name in found] + sorted(found - set(_ORDER))
    macro = {name: _join([piece for piece in pieces if piece[0] == name]) for name in names}
    starts = {name: str(frame.index[0]) for name, frame in macro.items() if name != "history"}
    if len(set(starts.values())) > 1:
        warn(f"The scenarios start in different quarters: {starts}.", FileWarning)
    for name in starts:
        if blank := listing(macro[name].columns[macro[name].isna().any()]):
            warn(f"The scenario {name!r} has blanks in {blank}.", FileWarning)
    return macro


def _has_fed_variable(titles: list[str]) -> bool:
    return any(fed_title(title) in _FED_TITLES for title in titles)


def _paths(group: Any) -> list[Path]:
    if isinstance(group, str) or not isinstance(group, Iterable):
        return [existing(group)]
    return [path for item in group for path in _paths(item)]


def _tables(
    root: Path, is_past: bool, encoding: str | None, sheet: str | None, header: int | None
) -> list[tuple[str, Table]]:
    """The tables of scenarios in a file or under a folder, each with its origin."""

    def pass_over_strays(name: str, titles: list[str], n_rows: int) -> None:
        is_named = any(re.fullmatch(_SCENARIO_TITLES, title_key(title)) for title in titles)
        if not (is_named or name == root.name or ", sheet " in name or _has_fed_variable(titles)):
            raise NoTable(f"{name} holds no scenarios. {_NAMING}")
        limits.require_at_most(n_rows, limits.MAX_ROWS, f"rows in {name}", "Keep one a quarter.")

    inside = (file for file in root.rglob("*") if not is_litter(file.relative_to(root).as_posix()))
    tables = []
    for file in sorted(filter(Path.is_file, inside)) if root.is_dir() else [root]:
        try:
            found = read_tables(file, _SCENARIO_TITLES, encoding, sheet, pass_over_strays, header)
            named = _with_names(list(found), file == root, is_past)
            tables += [(f"{file.parent.name}/{table.name}", table) for table in named]
        except NoTable:
            if file == root:
                raise
    if not tables:
        raise ValueError(f"{root.name} holds no table with dates and scenarios. {_NAMING}")
    return tables


def _with_names(tables: list[Table], is_chosen: bool, is_past: bool) -> Iterator[Table]:
    """The tables of one file that hold scenarios, each given a column of their names."""
    for table in tables:
        join_date_parts(table)
        if _date_column(table) is None and _has_fed_variable(table.titles) and not _sheet(table):
            raise ValueError(f"{table.name} needs a column of dates, titled 'Date'.")
    dated = [table for table in tables if _date_column(table) is not None]
    for table in dated:
        _leave_out_guidance(table)
    past = [table for table in dated if _scenario_key(_sheet(table)) == "history"]
    shared = {table.titles[j] for table in past for j in _variables(table)}
    is_alone = is_chosen and len(dated) == 1
    for table in dated:
        if table.find(_SCENARIO_TITLES) or _name_by_headings(table):
            yield table
        elif is_alone or _has_fed_variable(table.titles) or shared.intersection(table.titles):
            name = re.sub(r"(?i)^(sheet|tabelle|feuil|hoja) ?\d*$", "", _sheet(table))
            if is_past and (len(dated) == 1 or not name):
                name = "history"
            table.add("Scenario", pa.repeat(name or _UNNAMED, len(table.lines)))
            yield table


def _sheet(table: Table) -> str:
    return table.name.partition(", sheet ")[2][1:-1]


def _date_column(table: Table) -> int | None:
    """The column titled as dates, or else a first column that is mostly dates."""
    first = table.used()[0]
    cells = table.columns[first][:20].to_pylist()
    is_dated = 2 * sum(map(is_date, cells)) >= len(cells)
    return next(iter(table.find("date", DATE_TITLES)), first if is_dated else None)


def _leave_out_guidance(table: Table) -> None:
    """Take out the rows that have no date and are no data: guidance, and statistics at the end.

    A row with figures and a misspelt date stays, and so does a heading between rows of data.
    """
    codes, labels = table.texts(_date_column(table) or 0)
    is_dated = np.array(list(map(is_date, labels)))[codes]
    if not is_dated.any():
        return
    last = np.flatnonzero(is_dated)[-1]
    is_guidance = np.zeros(len(codes), bool)
    for row in np.flatnonzero(~is_dated):
        cells = [column[row].as_py() for column in table.columns]
        n_words = sum(number_share(pa.array([cell])) == 0 for cell in cells)
        has_figures = number_share(pa.array(cells)) > 0
        if row > last:
            is_guidance[row] = not has_figures or re.search(_PROSE, labels[codes[row]]) is not None
        else:
            is_guidance[row] = not has_figures and n_words > 1 and cells != table.titles
    table.omit(is_guidance, "text, and not the data of a date", is_news=False)


def _name_by_headings(table: Table) -> bool:
    """If headings stand between the rows, turn them into a column of scenarios."""
    rows = list(zip(*(cells.to_pylist() for cells in table.columns), strict=True))
    written = [[cell for cell in row if cell] for row in rows]
    headings = [row[0] if len(row) == 1 and not is_date(row[0]) else "" for row in written]
    is_heading = np.array(list(map(bool, headings)))
    # Where each section repeats the titles, the first heading stands above the table.
    is_header = np.array([list(row) == table.titles for row in rows])
    if is_header.any() and table.remarks:
        headings[0] = headings[0] or table.remarks[-1]
    if not headings[0]:
        return False
    table.add("Scenario", pa.array(pd.Series(headings).replace("", None).ffill().tolist()))
    table.keep(~is_heading & ~is_header)
    return len(table.lines) > 0


def _variables(table: Table) -> list[int]:
    """The columns that have a title of the Fed's, or are mostly numbers and label no rows."""
    labels = table.find(f"{_SCENARIO_TITLES}|{DATE_TITLES}|{ROW_INDEX_TITLES}")
    others = set(table.used()) - {_date_column(table), *labels}
    numeric = [j for j in others if number_share(table.columns[j]) > 0.5]
    return [j for j in table.used() if j in numeric or _has_fed_variable([table.titles[j]])]


def _scenarios(
    table: Table, dayfirst: bool | None, decimal: str | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    name_column = table.find(_SCENARIO_TITLES)[0]
    date_column = _date_column(table) or 0
    titles = list(map(fed_title, table.titles))
    columns = _variables(table)
    if not columns:
        raise ValueError(f"{table.name} has no macroeconomic variables.")
    for each in table.left_out:  # only now is it sure that this table is used
        warn(f"{table.name}, {each['reason']}. It was left out.", FileWarning)
    variables = [titles[j] for j in columns]
    table.require_distinct(variables, None, columns, lambda k: repr(variables[k]), "Keep one.")
    place = partial(table.place, column=date_column)
    days = read_dates(table.columns[date_column], dayfirst, table.name, place)
    mark = decimal_mark(table, columns, decimal)
    # The Fed's rates are in percent, so 4.5% stays 4.5.
    values = {titles[j]: read_numbers(table, j, mark, percent_power=0)[0] for j in columns}
    frame = pd.DataFrame(values, pd.DatetimeIndex(days).to_period("Q").rename("quarter"))
    codes, names = table.names(name_column)
    scenarios = np.array([_scenario_key(name) for name in names])[codes]
    for scenario in np.unique(scenarios).tolist():
        rows = np.flatnonzero(scenarios == scenario)
        cure = "Keep one row a date."
        table.require_distinct(days[rows], rows, date_column, days[rows].take, cure)
        own = frame.iloc[rows[days[rows].argsort()]]
        if own.index.has_duplicates:
            sizes = own.groupby("quarter").size()
            short = listing(sizes.index[sizes < max(3, 0.8 * sizes.median())])
            warn(
                f"{table.name}: {scenario!r} has several rows a quarter, so each quarter is the "
                f"mean of its rows.{f' Rows are missing in {short}.' if short else ''}",
                FileWarning,
            )
            own = own.groupby("quarter").mean()
        own.attrs = account(table, {"scenario": name_column, "date": date_column}, columns)
        yield scenario, own


def _scenario_key(name: str) -> str:
    words = re.sub(r"supervisory|scenario|[_-]", " ", name.lower()).split()
    key = " ".join(words) or name.lower()
    return "history" if re.fullmatch(r"actuals?|histor(y|ic|ical)( data| values)?", key) else key


def _all_named(pieces: list[_Piece]) -> list[_Piece]:
    """A table without a name is the history, if it lies in the past and nothing else can be."""
    past = [origin for name, origin, _ in pieces if name in ("history", _UNNAMED)]
    for name, origin, frame in pieces:
        if name == _UNNAMED and (len(set(past)) > 1 or frame.index[-1] > pd.Period.now("Q")):
            raise ValueError(f"{origin} needs the columns 'Scenario Name' and 'Date'. {_NAMING}")
    return [("history", *piece[1:]) if piece[0] == _UNNAMED else piece for piece in pieces]


def _join(pieces: list[_Piece]) -> pd.DataFrame:
    """One frame from the tables of one scenario, provided that they are of one release."""
    for (name, origin, frame), (_, other_origin, other) in combinations(pieces, 2):
        differs = (frame - other).abs().gt(1e-9).any(axis=None)
        if differs or (name != "history" and not frame.index.equals(other.index)):
            raise ValueError(
                f"{origin} and {other_origin} hold different versions of {name!r}. Give only one "
                "release as the source. To take the history from another, set history to that one."
            )
    joined = reduce(pd.DataFrame.combine_first, [frame for _, _, frame in pieces])
    known = [title for title in _FED_TITLES if title in joined]
    joined = joined[known + [title for title in joined if title not in known]]
    accounts = [frame.attrs for _, _, frame in pieces]
    joined.attrs = accounts[0] | {
        "file": "; ".join(dict.fromkeys(each["file"] for each in accounts)),
        "unused": [title for each in accounts for title in each["unused"]],
        "left_out": [entry for each in accounts for entry in each["left_out"]],
    }
    return joined
