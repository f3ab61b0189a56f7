"""Rows of text in, a table out: titled columns of text, with each cell's place in its file.

What the text means is decided later, so a ticker such as NA or 007 never becomes a gap or a number.
"""

import io
import re
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from crbm.base import limits
from crbm.base.alerts import FileWarning, warn, warn_unused
from crbm.base.checks import listing
from crbm.data import files
from crbm.data.files import HEAD_ROWS, RAISED_POINT, FilePath, Grid, NoTable, Rows, Style
from crbm.data.headers import BLANKS, IGNORED, find_header, has_figures, reach, tidy, title_key

# Sees a table's name, its titles and its number of rows before the body is parsed.
HeaderCheck = Callable[[str, list[str], int], None]
_NOTE = r"(?i)#|\*|©|(source|note|quelle)s?\b.*:"


@dataclass
class Table:
    name: str
    titles: list[str]  # empty for a column with no name
    columns: list[pa.Array]  # trimmed text
    lines: np.ndarray  # of each row in the file, from 1
    header_line: int = 0
    separator: str = ""
    remarks: list[str] = field(default_factory=list)  # titles above the table, notes below
    title_rows: list[list[str]] = field(default_factory=list)  # the cells above the data
    style: Style = field(default_factory=Style)
    left_out: list[dict[str, Any]] = field(default_factory=list)  # see `omit`
    has_drop: bool = False  # whether its reader has the option `drop`, so that errors may advise it

    def place(self, row: int | None, column: int) -> str:
        """Where a cell is, for a message. Row None is the header."""
        line = self.header_line if row is None else self.lines[row]
        where = f"{'line' if self.separator else 'row'} {line}" if line else "header"
        title = f" ({self.titles[column]!r})" if row is not None and self.titles[column] else ""
        return f"{where}, column {column + 1}{title}"

    def fault(self, row: int | None, column: int, message: str) -> ValueError:
        return ValueError(f"{self.name}, {self.place(row, column)}: {message}")

    def require_distinct(self, keys: Any, rows: Any, column: Any, what: Any, cure: str) -> None:
        """Refuse a key that stands twice, which a message calls `what(its position)`.

        The keys stand in these `rows` of one `column`, or for None in the header over several.
        """
        if (repeats := pd.Index(keys).duplicated()).any():
            k = int(repeats.argmax())
            first = int((np.asarray(keys) == keys[k]).argmax())
            if rows is None:
                cell = (None, column[k])
                other = f"column {column[first] + 1}"
            else:
                cell = (rows[k], column)
                other = self.place(rows[first], column)
            raise self.fault(*cell, f"{what(k)} is a duplicate of {other}. {cure}")

    def to_drop(self, rows: np.ndarray) -> str:
        """The option that leaves out these rows, for a message."""
        places = np.arange(len(self.lines))[rows]
        parts = []
        for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)[:100]:
            lines = self.lines[run]
            is_long = len(run) > 2
            parts += [f"lines {lines[0]}-{lines[-1]}"] if is_long else [f"line {n}" for n in lines]
        return "drop=[" + ", ".join(f'"{part}"' for part in parts) + "]"

    def omit(self, rows: np.ndarray, reason: str, is_news: bool = True) -> None:
        """Take out the rows that are true in `rows`, and record why. If that `is_news`, warn."""
        if not rows.any():
            return
        where = self.lines_of(rows)
        self.left_out.append({"reason": f"{where}: {reason}"})
        if is_news:
            starts = (self.first_words(row) for row in np.flatnonzero(rows).tolist())
            warn(f"{self.name}: {listing(starts)} was left out as {reason} ({where}).", FileWarning)
        self.keep(~rows)

    def lines_of(self, rows: np.ndarray) -> str:
        """Where the first few of these rows are, for a message."""
        return "line " + listing(self.lines[rows], most=10).replace("'", "")

    def first_words(self, row: int) -> str:
        """The start of a row's first cell that is not empty, for a message."""
        return tidy(next(filter(None, (cells[row].as_py() for cells in self.columns)), ""))[:40]

    def keep(self, rows: np.ndarray) -> None:
        """Keep the rows that are true in `rows`."""
        if not rows.all():
            self.lines = self.lines[rows]
            self.columns = [cells.filter(rows) for cells in self.columns]

    def add(self, title: str, cells: pa.Array) -> None:
        self.titles.append(title)
        self.columns.append(cells)

    def clear(self, column: int) -> None:
        """Empty a column. It keeps its place, so that messages count columns as the file does."""
        self.titles[column], self.columns[column] = "", pa.repeat("", len(self.lines))

    def written(self, column: int) -> pa.Array:
        """The cells of a column that are not empty."""
        return self.columns[column].filter(filled(self.columns[column]))

    def label(self, column: int) -> str:
        return self.titles[column] or f"column {column + 1}"

    def used(self) -> list[int]:
        """The columns that have a name or a value."""
        return [j for j, cells in enumerate(self.columns) if self.titles[j] or filled(cells).any()]

    def find(self, *patterns: str) -> list[int]:
        """The columns whose titles match the first of `patterns` that any title matches."""
        keys = [title_key(title) for title in self.titles]
        hits = ([j for j, key in enumerate(keys) if re.fullmatch(p, key)] for p in patterns)
        return next(filter(None, hits), [])

    def names(self, column: int) -> tuple[np.ndarray, list[str]]:
        """For each row a position in the list of distinct names, and that list."""
        present = filled(self.columns[column])
        if not present.all():
            raise self.fault(int(present.argmin()), column, "the name is missing. Fill it in.")
        return self.texts(column)

    def texts(self, column: int) -> tuple[np.ndarray, list[str]]:
        """As `names`, for a column that may have empty cells."""
        coded = self.columns[column].dictionary_encode()
        spelled = coded.dictionary.to_numpy(zero_copy_only=False)
        odd = pc.match_substring_regex(coded.dictionary, "^=|[^ -~]").to_numpy(zero_copy_only=False)
        spelled[odd] = list(map(tidy, spelled[odd]))
        codes, names = pd.factorize(spelled)
        return codes[coded.indices.to_numpy()], list(names)


def filled(cells: pa.Array) -> np.ndarray:
    return pc.binary_length(cells).to_numpy() > 0


def read_table(
    path: FilePath,
    known: str,
    encoding: str | None,
    sheet: str | None = None,
    check_header: HeaderCheck = lambda *_: None,
    header: int | None = None,
) -> Table:
    """The table in a file. Of several, the one with a title that matches `known`."""
    tables = list(read_tables(path, known, encoding, sheet, check_header, header))
    tables = [table for table in tables if table.find(known)] or tables
    if len(tables) > 1:
        raise ValueError(
            f"There are {len(tables)} tables to choose from: {'; '.join(t.name for t in tables)}. "
            "Set sheet to the name of the right sheet or packed file."
        )
    return tables[0]


def read_tables(
    path: FilePath,
    known: str,
    encoding: str | None,
    sheet: str | None,
    check_header: HeaderCheck,
    header: int | None = None,
) -> Iterator[Table]:
    """Each table in a file: at least one, and more if it has sheets or is an archive."""
    sheet = None if sheet in (None, "") else str(sheet)
    found = False
    failure = NoTable(f"{path} holds no table{f' {sheet!r}' if sheet else ''}.")
    for grid in files.read_grids(path, encoding, sheet):
        try:
            if isinstance(grid, NoTable):
                raise grid
            if sheet and "/" not in grid.name and (grid.separator or grid.parquet):
                warn_unused(f"{grid.name}, which has no sheets", sheet=sheet)
            if grid.parquet:
                warn_unused(f"{grid.name}, which holds its own titles", header=header)
                yield _from_parquet(grid.name, grid.parquet, check_header)
            else:
                yield _from_grid(grid, known, check_header, header)
            found = True
        except NoTable as error:
            failure = error
    if not found:
        raise failure


def _from_grid(grid: Grid, known: str, check_header: HeaderCheck, line: int | None) -> Table:
    written = ((number, row) for number, row in grid.rows if "".join(row).strip(BLANKS))
    head = list(islice(written, HEAD_ROWS))
    width = max((reach(row) for _, row in head), default=0)
    cure = "Split the portfolio."
    limits.require_at_most(width - 2, limits.MAX_OBLIGORS, f"obligors in {grid.name}", cure)
    header = find_header(grid.name, head, known, line)
    body = head[len(header.rows) :]
    check_header(grid.name, header.titles, grid.n_lines - body[0][0] + 1)
    files.require_cells((grid.n_lines - header.line) * width, grid.name)
    lines, columns = _columns(grid.name, chain(body, written), width)
    if grid.doubt:
        warn(grid.doubt, FileWarning)
    table = Table(grid.name, header.titles, columns, lines, header.line, grid.separator)
    table.remarks = header.remarks
    table.title_rows = header.rows
    table.style = grid.style
    for j in (j for j, title in enumerate(table.titles) if title == IGNORED):
        table.clear(j)
    return _without_notes(table)


def _columns(name: str, rows: Rows, width: int) -> tuple[np.ndarray, list[pa.Array]]:
    """Turn rows into compact columns, a block at a time."""
    lines = array("q")
    parts: list[list[pa.Array]] = [[] for _ in range(width)]
    while True:
        block: list[str] = []  # flat, because a list of rows keeps the garbage collector busy
        for line, row in islice(rows, 1 + 500_000 // width):
            if len(row) > width and reach(row) > width:
                raise ValueError(
                    f"{name}, line {line} has {reach(row)} cells, but the header has {width}. "
                    "Put quotation marks round a cell that holds the separator."
                )
            block += row if len(row) == width else (row + [""] * width)[:width]
            lines.append(line)
        if not block:
            return np.array(lines), [pa.concat_arrays(parts.pop(0)) for _ in range(width)]
        for j, part in enumerate(parts):
            part.append(pc.utf8_trim(pa.array(block[j::width], pa.string()), BLANKS))


def _without_notes(table: Table) -> Table:
    """Drop the footnotes: last rows with no figure beside their text, marked or set apart."""
    end, heads_words = len(table.lines), False
    for row in range(end - 1, 0, -1):
        text = list(filter(None, (cells[row].as_py() for cells in table.columns)))
        if has_figures(text[1:] or text) and (text[1:] or not re.search(r"[^\W\d]{4}", text[0])):
            break
        is_apart = table.lines[row] > table.lines[row - 1] + 1 or heads_words
        if (re.match(_NOTE, text[0]) and end == row + 1) or (
            is_apart and " " in text[0] and not text[1:]
        ):
            end = row
        heads_words = len(text) > 1
    if end < len(table.lines):
        table.remarks += [note for cells in table.columns for note in cells[end:].to_pylist()]
        table.keep(np.arange(len(table.lines)) < end)
    return table


def _from_parquet(name: str, content: bytes, check_header: HeaderCheck) -> Table:
    with files.decoding(name):
        file = pq.ParquetFile(io.BytesIO(content))
        about = file.metadata
        titles = file.schema_arrow.names
        n_bytes = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    files.require_size(n_bytes, f"{name}, unpacked,")
    files.require_cells(about.num_rows * about.num_columns, name)
    check_header(name, titles, about.num_rows)
    with files.decoding(name):
        frame = file.read().to_pandas()
    if frame.empty:
        raise NoTable(f"{name} holds no rows.")
    series = [values for _, values in frame.items()]
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        series[:0] = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    titles = ["" if values.name is None else tidy(str(values.name)) for values in series]
    columns = [_as_text(values) for values in series]
    written = reduce(np.logical_or, map(filled, columns))
    if not written.any():
        raise NoTable(f"{name} holds no values.")
    return Table(name, titles, [c.filter(written) for c in columns], 1 + np.flatnonzero(written))


def _as_text(values: pd.Series | pd.Index) -> pa.Array:
    if values.dtype.kind == "f":
        text = pa.array(values.to_numpy(float, na_value=np.nan), from_pandas=True).cast(pa.string())
        return pc.replace_substring(text, ".", RAISED_POINT).fill_null("")
    codes, distinct = pd.factorize(values)
    spelled = pa.array([str(value).strip(BLANKS) for value in distinct], pa.string())
    return spelled.take(pa.array(codes, mask=codes < 0)).fill_null("")
