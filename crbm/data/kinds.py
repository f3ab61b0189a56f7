"""Which reader a file is for, by the first rows of each of its tables. `crbm read` asks this."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow.parquet as pq

from crbm.base.macro_inputs import DOMESTIC, INTERNATIONAL, fed_title
from crbm.data import files
from crbm.data.counts import years_in
from crbm.data.dates import DATE_TITLES, is_date
from crbm.data.grades import DEFAULT, agency_rank, says
from crbm.data.headers import PD_TITLES, has_figures, title_key, title_words
from crbm.data.roles import EXPOSURE_TITLES

_ROWS = 30  # enough for the titles, and for the names of a matrix's rows


def kinds_in(
    path: files.FilePath, encoding: str | None, sheet: str | None
) -> Iterator[tuple[str | None, str]]:
    """For each table in a file, the `sheet` that selects it if it needs one, and its kind.

    A kind is the name of the chapters' parameter for such a file, such as "portfolio".
    """
    if files.existing(path).is_dir():
        yield None, "macro"
        return
    for grid in files.read_grids(path, encoding, sheet):
        if isinstance(grid, files.NoTable):
            continue
        if grid.parquet:
            with files.decoding(grid.name):
                rows = [pq.ParquetFile(io.BytesIO(grid.parquet)).schema_arrow.names]
        else:
            written = (list(filter(None, map(str.strip, row))) for _, row in grid.rows)
            rows = []
            with suppress(files.NoTable):
                rows = list(islice(filter(None, written), _ROWS))
        if grid.parquet or any(map(has_figures, rows)):
            in_book = grid.name.partition(", sheet ")[2][1:-1]
            in_zip = grid.name.partition("/")[2]
            yield in_book or in_zip or None, _kind(rows)


def _kind(rows: list[list[str]]) -> str:
    cells = {cell for row in rows for cell in row[:200]}
    keys = set(map(title_key, cells))
    words = {word for c in cells for word in title_words(c)}
    starts = [row[0] for row in rows]

    def has(pattern: str, among: set[str] = keys) -> bool:
        return any(re.fullmatch(pattern, each) for each in among)

    is_dated = has(DATE_TITLES) or 2 * sum(map(is_date, starts)) > len(starts)
    has_years = any(np.isfinite(years_in(labels)).sum() > 1 for labels in (starts, *rows[:3]))
    has_amounts = has(EXPOSURE_TITLES) or has("exposures?|ead|lgd", words)
    has_ratings = any(sum(agency_rank(cell) is not None for cell in row) > 1 for row in rows[:5])
    is_square = any(len({*row[1:]} & {*starts[k + 1 :]}) > 1 for k, row in enumerate(rows[:5]))
    has_default = any(says(DEFAULT, cell) for cell in cells)

    if (has_years or is_dated) and not has_amounts and has(r"\w*defaults|default(ed|rate)\w*"):
        return "defaults"
    if has_amounts:
        return "portfolio"
    if has("scenario(name)?") or any(fed_title(c) in DOMESTIC + INTERNATIONAL for c in cells):
        return "macro"
    if not is_dated and (is_square or (has_ratings and has_default)):
        return "transitions"
    if has_ratings and all(re.fullmatch(r"\d{4}", start) for start in starts[-3:]):
        return "defaults"  # yearly default rates by rating
    if not is_dated and has(r"\w*(rating|grade)") and has(PD_TITLES) and len(rows[-1]) < 4:
        return "ratings"
    return "panel"
