"""Inputs that carry labels are matched by name, and not by position. There is one rule, in `match`:

- A Series, a DataFrame or a dict has labels. A number or an array has none, and goes by position.
- Each wanted label must be there once, in any order. The label 1 also finds the label "1".
- Other labels are left out, or refused where that would hide a mistake.

Dates are labels too, but `row_at` also finds the row that is in force between two of them.
"""

import re
from contextlib import suppress
from datetime import date, datetime
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from crbm.base.alerts import InputWarning, warn
from crbm.base.checks import finite, listing, refuse_repeats

_DAY = pd.Timedelta(days=1)


def match(
    values: Any,
    labels: pd.Index,
    name: str,
    item: str = "obligor",
    *,
    axis: int = -1,
    no_others: bool = False,
    cure: str = "Add it, or pass a plain array to match by position.",
) -> Any:
    """The entries of `values` for `labels`, in that order. A frame's are its columns by default.

    An error calls the values `name` and each label an `item`. A missing label's ends with `cure`.
    """
    values = pd.Series(values) if isinstance(values, dict) else values
    own = labels_of(values, axis)
    if own is None or own.equals(labels):
        return values
    places = _places(own, labels)
    if (places < 0).any():
        missing = listing(labels[places < 0])
        raise ValueError(
            f"{name} has no entry for the {item} {missing}, only for {listing(own)}. {cure}"
        )
    if (twice := own.duplicated(keep=False)[places]).any():
        raise ValueError(f"{name} names {listing(labels[twice])} twice. Give each {item} once.")
    if no_others and len(others := not_among(own, labels)):
        raise ValueError(
            f"{name} names {listing(others)}, which the other inputs lack. Add it to them, or "
            f"leave it out of {name}."
        )
    axis %= values.ndim
    return values.take(places, axis=axis).set_axis(labels, axis=axis)


def one_each(
    values: Any, labels: pd.Index, name: str, item: str = "obligor", high: float = np.inf
) -> np.ndarray:
    """A number from 0 to `high` for each of `labels`, from one for all or from one for each."""
    cure = "Add it (0 is allowed), or pass a plain array to match by position."
    array = finite(match(values, labels, name, item, axis=0, cure=cure), name, low=0, high=high)
    if array.shape not in [(), (len(labels),)]:
        raise ValueError(
            f"{name} has shape {array.shape}. Give one number, or one for each {item} "
            f"({len(labels):,})."
        )
    return np.broadcast_to(array, len(labels)).copy()


def by_name(**arguments: Any) -> tuple[pd.Index | None, list[Any]]:
    """The row labels of the first argument that has any, and all the arguments matched to them.

    A table whose rows are merely numbered 0, 1, 2, ... goes by position if the others have names.
    """
    values = {k: pd.Series(v) if isinstance(v, dict) else v for k, v in arguments.items()}
    rows = {k: v.index for k, v in values.items() if isinstance(v, pd.Series | pd.DataFrame)}
    if not all(pd.api.types.is_numeric_dtype(index) for index in rows.values()):
        rows = {name: index for name, index in rows.items() if not _is_numbered(index)}
    if not rows:
        return None, list(values.values())
    first, labels = next(iter(rows.items()))
    for name, index in rows.items():
        if not index.equals(labels):
            refuse_repeats(labels, first + " names {} twice. Give each obligor its own name.")
        values[name] = match(values[name], labels, name, axis=0, no_others=True)
    return labels, list(values.values())


def in_order_of(values: Any, labels: pd.Index | None, axis: int = -1) -> Any:
    """`match` where names are optional, as for an RBM's units: other labels go by position."""
    own = labels_of(values, axis)
    if own is None or labels is None or len(own) != len(labels):
        return values
    if same_labels(own, labels):
        return match(values, labels, "The input", axis=axis)
    others = not_among(own, labels)
    if 0 < len(others) < len(own) and not (_is_numbered(own) or _is_numbered(labels)):
        warn(
            f"{listing(others)} is not among {listing(labels)}, so the input is matched by "
            "position. Give it the same labels to match it by name.",
            InputWarning,
        )
    return values


def labels_of(values: object, axis: int = -1) -> pd.Index | None:
    """A Series' labels, or a frame's along `axis` (its columns by default). None for the rest."""
    return values.axes[axis] if isinstance(values, pd.Series | pd.DataFrame) else None


def same_labels(own: pd.Index | None, labels: pd.Index | None) -> bool:
    """Whether both hold the same labels, each once."""
    if own is None or labels is None or len(own) != len(labels):
        return False
    return own.is_unique and labels.is_unique and not_among(labels, own).empty


def not_among(labels: pd.Index, known: pd.Index) -> pd.Index:
    """Those of `labels` that `match` would not find among the `known` ones."""
    return labels[_places(known, labels) < 0]


def title_key(title: str) -> str:
    """A title without its case, spacing, punctuation and bracketed remarks."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", title.lower())


def labelled_like(values: np.ndarray, *arguments: Any) -> Any:
    """`values` with the labels of the first argument that has any. One number is a plain float."""
    tables = [each for each in arguments if isinstance(each, pd.Series | pd.DataFrame)]
    tables.sort(key=lambda table: isinstance(table.index, pd.RangeIndex))  # names before numbers
    for table in tables:
        if table.shape == np.shape(values):
            return (pd.Series if table.ndim == 1 else pd.DataFrame)(values, *table.axes)
    return float(values) if np.ndim(values) == 0 else values


def require_one_shape(like: Any = None, **arrays: np.ndarray) -> None:
    """Refuse arrays that do not go together entry by entry, or that outgrow the table `like`."""
    with suppress(ValueError):
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        if like is None or shape == like.shape:
            return
    shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
    raise ValueError(f"The shapes do not match: {shapes}. Give one value, or one for each.")


def row_at(dates: pd.Index, as_of: Any, name: str = "as_of") -> int:
    """The place of a panel's row that is in force `as_of`, which errors call `name`.

    That is the last row up to the end of that day, month, quarter or year. A row that is a period
    is in force from its first day. Rows that are not dates must have that very label.
    """
    if dates.inferred_type in ("date", "datetime"):
        dates = pd.DatetimeIndex(dates)
    if not isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex):
        is_label = pd.api.types.is_hashable(as_of)
        rows = np.flatnonzero(dates.isin([as_of, str(as_of)] if is_label else []))
        if len(rows) == 0:
            raise ValueError(f"{name} is {as_of!r}, but the panel's rows are {listing(dates)}.")
        return int(rows[-1])

    if isinstance(dates, pd.PeriodIndex):
        starts, ends = dates.start_time, dates.end_time
    else:
        if dates.tz and getattr(as_of, "tzinfo", None):
            as_of = as_of.astimezone(dates.tz)
        starts = ends = dates.tz_localize(None)
    wanted = read_date(as_of, name)
    begun = np.flatnonzero(starts <= wanted.end_time)
    if len(begun) == 0:
        raise ValueError(
            f"{name} is {as_of}, but the panel starts on {starts.min():%Y-%m-%d}. Give a later one."
        )
    row = int(begun[starts[begun] == starts[begun].max()][-1])

    # By judgement: a row is old after a month, and useless after a year, unless rows are that rare.
    age = (wanted.start_time - ends[row]) / _DAY
    gaps = starts.dropna().unique().sort_values().diff()[1:] / _DAY
    usual_gap = np.median(gaps) if len(gaps) else 0
    stale = (
        f"{name} is {as_of}, but the panel's last row up to then is {age:,.0f} days older. Add "
        f'later rows, or pass {name}="{ends[row]:%Y-%m-%d}" to use that row.'
    )
    if age > max(366, 2 * usual_gap):
        raise ValueError(stale)
    if age > max(31, 1.5 * usual_gap):
        warn(stale, InputWarning)
    return row


def read_date(value: Any, name: str) -> pd.Period:
    """The moment, day, month, quarter or year that `value` names. Unclear text is refused."""
    if isinstance(value, str) and _is_ambiguous(value):
        raise ValueError(
            f"{name} is {value!r}, which does not show which number is the day and which the "
            'month. Write year-month-day, such as "2020-12-31".'
        )
    try:
        if isinstance(value, str | pd.Period):
            period = pd.Period(value.replace(" Q", "Q") if isinstance(value, str) else value)
        elif isinstance(value, Number):  # pandas would read it as nanoseconds since 1970
            period = pd.NaT
        else:
            is_day = isinstance(value, date) and not isinstance(value, datetime)
            period = pd.Timestamp(value).tz_localize(None).to_period("D" if is_day else "us")
    except (AttributeError, TypeError, ValueError):
        period = pd.NaT
    if period is pd.NaT:
        raise ValueError(f'{name} must be a date such as "2020-12-31", not {value!r}.')
    return period


def _is_ambiguous(text: str) -> bool:
    """Whether a date in digits can be read in two ways, as "01/06/2020" and "20/06/19" can."""
    parts = re.match(r"\D*?(\d\d?)\W+(\d\d?)\W+(\d+)", text)
    if parts is None or re.search("jan|feb|mar|apr|may|ju[nl]|aug|sep|oct|nov|dec", text, re.I):
        return bool(re.fullmatch(r"\s*\d{6}\s*", text))
    first, second = int(parts[1]), int(parts[2])
    return len(parts[3]) != 4 or (first != second and max(first, second) <= 12)


def _places(own: pd.Index, labels: pd.Index) -> np.ndarray:
    """Where each of `labels` first is in `own`, or -1."""
    firsts = np.flatnonzero(~own.duplicated())
    found = own[firsts].get_indexer(labels)
    if (found < 0).any():  # a file's header is text, even where its cells are numbers
        by_text = {str(label): place for place, label in enumerate(own[firsts])}
        found[found < 0] = [by_text.get(str(label), -1) for label in labels[found < 0]]
    return np.append(firsts, -1)[found]


def _is_numbered(labels: pd.Index) -> bool:
    return labels.equals(pd.RangeIndex(len(labels)))
