"""Yearly counts of defaults and obligors, checked for their sense. Files and frames pass here."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from crbm.base.alerts import InputWarning, warn
from crbm.base.checks import Table, finite, first_place, listing
from crbm.base.labels import labels_of, match
from crbm.base.limits import require_at_most
from crbm.data.dates import is_date
from crbm.data.grades import agency_order, inverted_pair

MAX_COUNTS = 20_000  # years x segments
_YEAR = r"(?<!\d)(1[89]\d\d|2[01]\d\d)"
_FOOTNOTE = r"[*†‡¹²³]+$|\s*[(\[]\w[)\]]$"
_SERIAL_DAYS = range(22_000, 73_000)  # as Excel numbers the days from 1960 to 2099
_LUCK = 3  # with no default seen, the mean number may still be so many (at 95% confidence)


def as_counts(defaults: Table, obligors: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two checked frames of years by segments, oldest first, with NaN in the same cells."""
    table = pd.DataFrame(defaults if np.ndim(defaults) in (1, 2) else None)
    if table.empty or table.columns.has_duplicates:
        raise ValueError("defaults must be years by distinct segments. For a file: read_defaults.")
    require_at_most(table.size, MAX_COUNTS, "counts (years x segments)", "Pool some segments.")
    sizes = matched_obligors(obligors, defaults)
    d = finite(table.where(table.notna(), 0), "The number of defaults", low=0)
    n = finite(sizes.where(sizes.notna(), 0), "The number of obligors", low=0)
    if (bad := (np.abs(d - d.round()) > 1e-6) | (d.round() > n)).any():
        raise ValueError(
            f"The defaults{first_place(bad, table)} are {d[bad][0]:,g} out of {n[bad][0]:,g} "
            "obligors. Give a whole number of defaults, and not a rate. Give as obligors all that "
            "began the year, with those that then defaulted."
        )
    is_known = table.notna() & (n > 0)
    order = np.argsort(years_of(table.index))
    counts = (is_known * d.round())[is_known].iloc[order], (is_known * n)[is_known].iloc[order]
    _point_out_inversions(*counts)
    return counts


def matched_obligors(obligors: Any, defaults: Table) -> pd.DataFrame:
    """The obligors of each year and segment, matched by name."""
    table = pd.DataFrame(defaults)
    cure = "Give the obligors of every year and segment."
    if labels_of(defaults) is not None and np.ndim(obligors) == np.ndim(defaults):
        obligors = match(obligors, table.index, "obligors", "year", axis=0, cure=cure)
    if isinstance(defaults, pd.DataFrame):
        obligors = match(obligors, table.columns, "obligors", "segment", cure=cure)
    if np.shape(obligors) not in [(), np.shape(defaults), table.shape[1:]]:
        raise ValueError(f"obligors has shape {np.shape(obligors)}, not {table.shape}. {cure}")
    sizes = np.broadcast_to(np.where(pd.isna(obligors), np.nan, obligors), np.shape(defaults))
    return pd.DataFrame(sizes.astype(float), table.index, table.columns)


def _point_out_inversions(defaults: pd.DataFrame, obligors: pd.DataFrame) -> None:
    """Warn if the segments are ratings, and a better one defaults far more often than a worse."""
    seen = obligors.sum()[obligors.sum() > 0]
    rates = defaults.sum() / seen
    at_most = (defaults.sum() + _LUCK) / seen
    if pair := inverted_pair(agency_order(list(seen.index)) or [], rates, at_most):
        better, worse = pair
        warn(
            f"{better!r} defaults far more often than {worse!r} ({rates[better]:.2%} against "
            f"{rates[worse]:.2%}), but is the better rating. Check the titles of these counts.",
            InputWarning,
        )


def years_of(labels: pd.Index) -> np.ndarray:
    """Each row's year, from numbers, dates, periods or text. Shorter periods are refused."""
    years = years_in(list(map(str, labels)))
    if np.isnan(years).any() and pd.api.types.is_integer_dtype(labels):
        years = labels.to_numpy(float)  # the years are only numbered
    if np.isnan(years).any():
        cure = "Give each year a row, with a label such as 2020, and leave out totals."
        raise ValueError(f"The row {listing(labels[np.isnan(years)])} names no year. {cure}")
    if (twice := pd.Index(years).duplicated(keep=False)).any():
        raise ValueError(
            f"The counts must be yearly, but there are the rows {listing(labels[twice])}. Add up "
            "each whole year's defaults, and take the obligors of its first month or quarter."
        )
    return years


def years_in(labels: Sequence[str]) -> np.ndarray:
    """The year of each label that is a year and nothing else, and NaN for the others.

    A date counts, and so does a fiscal year such as 2019/20. Other words count only if most labels
    have the same ones: "Cohort of 2019" may be a year, but "2021 so far" among plain years is not.
    """
    texts = [re.sub(r"[.·]0$", "", re.sub(_FOOTNOTE, "", label).strip()) for label in labels]
    numbers = [int(text) for text in texts if text.isdecimal()]
    if numbers and all(number in _SERIAL_DAYS for number in numbers):
        start = np.datetime64("1899-12-30")
        texts = [str(start + int(text)) if text.isdecimal() else text for text in texts]

    parts = {text: _year_and_wording(text) for text in texts}
    wordings = Counter(wording for year, wording in parts.values() if year)
    usual = {wording for wording, n in wordings.items() if 2 * n > wordings.total()} | {""}
    years = {text: year for text, (year, wording) in parts.items() if wording in usual}
    return np.array([years.get(text) for text in texts], float)


def _year_and_wording(text: str) -> tuple[int | None, str]:
    """The one year in a label, and the words beside it. A span of several years has none."""
    found = re.search(rf"{_YEAR}(?:\d\d){{0,2}}(?!\d)", text)
    if not found:
        return None, ""
    year = int(found[1])
    if is_date(text):
        return year, ""
    this_year = rf"(?i)([fc]y ?)?{year}( ?[-–/] ?({year + 1}|{(year + 1) % 100:02}))?"
    wording = re.sub(this_year, "", text, count=1).strip()
    is_span = re.search(rf"{_YEAR}(?!\d)", wording) or re.match(r"[-–] ?\d\d$", wording)
    return None if is_span else year, wording
