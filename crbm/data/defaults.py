"""A file of yearly counts in, two frames out: the defaults and the obligors, years by segments.

Every layout is first made into rows of years. `measures` then says what each column counts, and
`counts` checks the sense of the result.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, takewhile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from crbm.base.alerts import FileWarning, warn, warn_unused
from crbm.base.checks import listing, one_of
from crbm.data import cells
from crbm.data.columns import Columns, account, is_row_index, leave_out, named
from crbm.data.counts import as_counts, matched_obligors, years_in, years_of
from crbm.data.files import FilePath
from crbm.data.headers import is_units, or_previous
from crbm.data.measures import ROLES, Measures, find_measures
from crbm.data.tables import Table, filled, read_table

YEAR_TITLES = r"(cohort|calendar|fiscal)?years?|cohort|period|date|jahr"
_SEGMENT = r"segment|rating|(rating)?(grade|class)|sector|industry|region"
_SUMMARY = (
    r"(?i)\b(totals?|sum(me)?|gesamt|average|mean|median|min(imum)?|max(imum)?|std|standard)\b"
)
_TOTAL_SEGMENT = r"(?i)(grand )?total|all( rat\w+)?|sum"
_HIGH_RATE = 0.4  # even CCC's mean default rate is lower, and a mean recovery rate is often higher


def read_defaults(
    path: FilePath,
    unit: str | None = None,
    *,
    obligors: Any = None,
    columns: Columns = None,
    header: int | None = None,
    drop: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read how many obligors defaulted in each year, and how many began it.

    A long file has the columns year, segment, obligors and defaults. A wide one has the year, and
    titles such as "BB obligors" and "BB defaults", which may stand in two rows. The years may also
    run across. A default rate may stand in for the defaults. A dash is 0, and an empty cell a gap.

    Args:
        path: The file, in any format that `read_panel` reads.
        unit ({"fraction", "percent", "bp"}): Of rates that have no unit in their cell or title.
        obligors (number, dict or DataFrame): For a file that lacks them: one number, one for each
            segment, or years by segments.
        columns (dict): The title of the "year", "segment", "obligors", "defaults" or "rate".
        header, drop, decimal, encoding, sheet: As for `read_panel`.

    Returns:
        Two DataFrames of years by segments: the defaults and the obligors. Both have NaN where a
        count is missing. Their ``attrs`` say which column was taken for what, and what was not.

    >>> from pathlib import Path
    >>> _ = Path("counts.csv").write_text("year,BB obligors,BB defaults\\n2019,412,3\\n2020,398,-")
    >>> defaults, obligors = read_defaults("counts.csv")
    >>> defaults["BB"].to_dict()
    {2019: 3.0, 2020: 0.0}
    """
    table = read_table(path, YEAR_TITLES, encoding, sheet, header=header)
    _join_title_rows(table)
    leave_out(table, drop)
    table = _with_years_down(table)
    given = named(table, columns)
    for role in given:
        one_of(role, "Each key of columns", ["year", "segment", *ROLES])
    keys = _key_columns(table, given)
    free = [j for j in table.used() if j not in (*keys.values(), *given.values())]
    free = [j for j in free if not is_row_index(table, j)]
    chosen = {j: (role, "all") for role, j in given.items() if role in ROLES and j is not None}
    measures, is_money = find_measures(
        table, free, chosen, "segment" in keys, has_unit=bool(unit), has_sizes=obligors is not None
    )

    index = _row_labels(table, keys, list(measures))
    rows = _figures(table, measures, cells.decimal_mark(table, list(measures), decimal), unit)
    rows = _years_by_segments(rows.set_axis(index))
    if is_money:
        rows = _as_rates(table, rows, measures, obligors)
    if unused := [table.label(j) for j in free if j not in measures]:
        warn(f"{table.name}: these columns were not used: {listing(unused)}.", FileWarning)

    counts = as_counts(*_defaults_and_obligors(table, rows, obligors))
    taken = {role if name == "all" else f"{name} {role}": j for j, (role, name) in measures.items()}
    for frame in counts:
        frame.attrs = account(table, keys | taken)
    return counts


def _join_title_rows(table: Table) -> None:
    """Make one title of two, where a row of segments stands over a row of roles, or under it."""
    rows = [row for row in table.title_rows if sum(map(bool, row[1:])) > 1 and not is_units(row)]
    if len(rows) < 2:
        return
    (corner, *upper), (first, *lower) = rows[-2:]
    # A merged cell has its text in its first column only.
    pairs = zip(accumulate(upper, or_previous), lower, strict=True)
    joined = [_one_title(above, below) if below else "" for above, below in pairs]
    if pd.Index(filter(None, lower)).has_duplicates and pd.Index(filter(None, joined)).is_unique:
        table.titles = [first or corner, *joined]


def _one_title(*parts: str) -> str:
    """Join the parts of a title, with any unit last: "Defaults (%)" and "BB" give a rate of BB."""
    names, units = zip(*map(cells.split_unit, parts), strict=True)
    return " ".join([*names, *(f"({unit})" for unit in units if unit)]).strip()


@dataclass
class _Turned(Table):
    """A table whose rows were the file's columns. Messages still name places as the file does."""

    source: Table | None = None

    def place(self, row: int | None, column: int) -> str:
        assert self.source is not None
        source_row = None if column == 0 else column - 1
        return self.source.place(source_row, 0 if row is None else self.lines[row] - 1)

    def to_drop(self, rows: np.ndarray) -> str:
        titles = np.array(self.columns[0].to_pylist())[rows]
        return "drop=[" + ", ".join(f'"{title}"' for title in titles) + "]"

    def lines_of(self, rows: np.ndarray) -> str:
        return "column " + ", ".join(map(str, self.lines[rows]))


def _with_years_down(table: Table) -> Table:
    """The table, turned if its titles are years. The text at a row's start becomes its title."""
    used = [j for j in table.used() if not is_row_index(table, j)]
    labels = list(takewhile(lambda j: cells.number_share(table.columns[j]) < 0.5, used))
    across = used[len(labels) :]
    n_years = np.isfinite(years_in([table.titles[j] for j in across])).sum()
    is_across = n_years > max(1, len(across) / 2)
    if not labels or not is_across or any(_holds_years(table, j) for j in labels):
        return table
    parts = [table.columns[j].to_pylist() for j in labels]
    parts[:-1] = [list(accumulate(part, or_previous)) for part in parts[:-1]]
    titles = ["year", *(_one_title(*words) for words in zip(*parts, strict=True))]
    body = zip(*(table.columns[j].to_pylist() for j in across), strict=True)
    columns = [pa.array(each) for each in ([table.titles[j] for j in across], *body)]
    turned = _Turned(table.name, titles, columns, np.array(across) + 1, source=table)
    turned.remarks = [*table.remarks, *(table.titles[j] for j in labels)]
    turned.left_out = table.left_out
    turned.has_drop = True
    return turned


def _holds_years(table: Table, column: int) -> bool:
    written = table.written(column).to_pylist()
    return 2 * np.isfinite(years_in(written)).sum() >= len(written) > 0


def _key_columns(table: Table, given: dict[str, int | None]) -> dict[str, int]:
    """The column of years, by its title or its cells, and any column of segments."""
    free = [j for j in table.used() if j not in given.values()]
    leading = [j for j in free[:3] if not re.search("|".join(ROLES.values()), table.titles[j])]
    candidates = [*table.find(YEAR_TITLES), *(j for j in leading if _holds_years(table, j))]
    year = given.get("year")
    year = [*candidates, *free, 0][0] if year is None else year
    segment = given.get("segment", next((j for j in table.find(_SEGMENT) if j != year), None))
    return {"year": year} | ({} if segment is None else {"segment": segment})


def _row_labels(table: Table, keys: dict[str, int], figures: list[int]) -> pd.Index:
    """Each row's year, and its segment in a long file. Headings and totals leave the `table`."""
    year = keys["year"]

    def years() -> np.ndarray:
        return years_in(table.columns[year].to_pylist())

    is_blank = ~np.any([filled(table.columns[j]) for j in figures], axis=0)
    table.omit(is_blank & np.isnan(years()), "a heading", is_news=False)
    is_summary = cells.matches(table.columns[year], _SUMMARY)
    if "segment" in keys:  # a pivot table may have its totals in the column of segments
        is_undated = ~filled(table.columns[year])
        is_summary |= is_undated & cells.matches(table.columns[keys["segment"]], r"(?i)\w total$")
    table.omit(is_summary, "a total or an average")
    if not len(table.lines):
        raise ValueError(f"{table.name} has no row of a single year. Give each year a row.")
    if "segment" in keys:
        _fill_repeats(table, *sorted(keys.values()))

    if (undated := np.isnan(years())).any():
        label = table.columns[year][int(undated.argmax())].as_py()
        cure = f"If such rows are not of one whole year, set {table.to_drop(undated)}."
        if undated.all():
            cure = 'Label each row with a year such as 2020, or set columns={"year": "a title"}.'
        raise table.fault(int(undated.argmax()), year, f"{label!r} names no year. {cure}")

    labels = [np.take(*table.names(j)[::-1]) for j in keys.values()]
    index = pd.MultiIndex.from_arrays(labels) if labels[1:] else pd.Index(labels[0])
    if (twice := index.duplicated()).any():
        texts = [j for j in table.used() if cells.number_share(table.columns[j]) == 0]
        title = next((table.label(j) for j in texts if j not in keys.values()), "a title")
        cure = (
            f'Add such rows up, or name a column of segments with columns={{"segment": "{title}"}}.'
        )
        raise table.fault(int(twice.argmax()), year, f"this year comes twice. {cure}")
    return index


def _fill_repeats(table: Table, outer: int, inner: int) -> None:
    """Repeat the outer label of a pivot table, which stands only in the first row of its group."""
    is_given = filled(table.columns[outer])
    if is_given[0] and not is_given.all() and filled(table.columns[inner]).all():
        table.columns[outer] = pa.array(accumulate(table.columns[outer].to_pylist(), or_previous))
        warn(
            f"{table.name}: each empty cell of {table.label(outer)!r} repeats the one above it.",
            FileWarning,
        )


def _figures(table: Table, measures: Measures, mark: str, unit: str | None) -> pd.DataFrame:
    """The numbers of each role and segment, in the rows of the table."""
    rated = [j for j, (role, _) in measures.items() if role == "rate"]
    if not rated:
        warn_unused(f"{table.name}, which has counts and no rates", unit=unit)
    figures = dict(zip(rated, cells.read_fractions(table, rated, mark, unit).T, strict=True))
    figures |= {j: cells.read_numbers(table, j, mark)[0] for j in measures if j not in rated}

    sizes = {name: figures[j] for j, (role, name) in measures.items() if role == "obligors"}
    events = [j for j, (role, _) in measures.items() if role != "obligors"]
    has_zeros = any((figures[j] == 0).any() for j in events)
    dashes, gaps = [], []
    for j in events:
        has_obligors = sizes.get(measures[j][1], np.ones(len(table.lines))) > 0
        is_dash = cells.matches(table.columns[j], "^[-–—]+$") & has_obligors
        dashes += [table.place(row, j) for row in np.flatnonzero(is_dash)[:1]]
        is_empty = ~filled(table.columns[j]) & has_obligors
        gaps += [table.place(row, j) for row in np.flatnonzero(is_empty).tolist()]
        if sizes or not has_zeros:  # beside rates of 0, a dash may mean that nobody was rated
            figures[j] = np.where(is_dash, 0, figures[j])
    if dashes and has_zeros:
        meaning = "0" if sizes else "a year with no data"
        warn(
            f"{table.name} has zeros, and dashes as at {dashes[0]}. A dash counts as {meaning}.",
            FileWarning,
        )
    if gaps:
        warn(
            f"{table.name}: {len(gaps):,} of the cells of defaults are empty, as at {gaps[0]}. "
            "Those years were left out for their segments, which raises the PD if nobody "
            "defaulted. Write 0 for no default, and n/a for no data.",
            FileWarning,
        )
    return pd.DataFrame({measures[j]: figures[j] for j in measures})


def _years_by_segments(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each year, and a column for each role and segment."""
    if rows.index.nlevels > 1:
        segments = rows.index.unique(level=1)
        rows = rows.droplevel(1, axis=1).unstack().reindex(columns=segments, level=1)
    return rows.set_axis(pd.Index(years_of(rows.index), dtype=int, name="year"))


def _as_rates(table: Table, rows: pd.DataFrame, measures: Measures, obligors: Any) -> pd.DataFrame:
    """The share of the money that defaulted, if the user says among how many obligors."""
    titles = listing(map(table.label, measures))
    if obligors is None:
        raise ValueError(
            f"{table.name}: {titles} are amounts of money, but the model needs numbers of "
            "obligors, which tell how much is luck. To take the share that defaulted for the "
            "default rate, give that number, as in obligors=500."
        )
    warn(
        f"{table.name}: {titles} are amounts. Their ratio was taken for the default rate.",
        FileWarning,
    )
    return pd.concat({"rate": rows["defaults"] / rows["obligors"]}, axis=1)


def _defaults_and_obligors(
    table: Table, rows: pd.DataFrame, obligors: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two tables of counts, without a segment that is the total of the others."""
    if "obligors" in rows and obligors is not None:
        raise ValueError(f"{table.name} has its own numbers of obligors. Leave out obligors=.")
    if "obligors" not in rows and obligors is None:
        raise ValueError(
            f"{table.name} needs the numbers of obligors, which tell how much is luck. Add columns "
            'such as "BB obligors", name one with columns={"obligors": "a title"}, or give a '
            "number, as in obligors=500."
        )
    has_rates = "rate" in rows
    found = rows["rate" if has_rates else "defaults"]
    sizes = matched_obligors(rows.get("obligors", obligors), found)
    names = found.columns
    defaults = (found * sizes).round().fillna(found) if has_rates else found

    adds_up = (2 * sizes).eq(sizes.sum(axis=1), axis=0).all().to_numpy()
    is_titled = np.array(names.str.fullmatch(_TOTAL_SEGMENT), bool) & (len(names) > 1)
    is_total = adds_up & is_titled & ("obligors" in rows)
    spellings = names.str.normalize("NFKC").str.lower().str.rstrip(".")
    doubts = {
        "may be a total. If so, leave out its rows or columns with drop=[...]": (
            ((adds_up & (len(names) > 2)) | is_titled) & ~is_total
        ),
        "is the total of the other segments, and was left out": is_total,
        "may be one segment. If so, spell it in one way": spellings.duplicated(keep=False),
        "has a rate that rounds to no default. Check the obligors and the unit": (
            ((found > 0) & (defaults == 0)).any() & has_rates
        ),
        "has a very high rate for one of defaults. If it is not, name it in drop=[...]": (
            (found.mean() > _HIGH_RATE) & has_rates
        ),
    }
    for doubt, applies in doubts.items():
        if applies.any():
            warn(f"{table.name}: {listing(names[applies])} {doubt}.", FileWarning)
    table.left_out += [{"reason": f"the segment {name!r}, a total"} for name in names[is_total]]
    return defaults.loc[:, ~is_total], sizes.loc[:, ~is_total]
