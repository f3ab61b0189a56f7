"""Checks on what users pass in. Each error names the place, the cause and the cure."""

from collections.abc import Iterable
from numbers import Integral, Real
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crbm.base.alerts import InputWarning, warn
from crbm.base.limits import require_table_size

if TYPE_CHECKING:
    import torch

Table: TypeAlias = pd.DataFrame | ArrayLike
_LONGEST_LOAN = 100  # years; only a perpetual bond has more


def listing(names: Iterable[object], most: int = 5) -> str:
    """The first few names, for a message."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def refuse_repeats(labels: pd.Index, message: str) -> None:
    """Refuse labels that stand twice. They take the place of {} in the `message`."""
    if labels.has_duplicates:
        raise ValueError(message.replace("{}", listing(labels[labels.duplicated()].unique())))


def first_place(bad: np.ndarray, values: object) -> str:
    """Where the first true entry of `bad` is, in the labels of `values` if it has any."""
    if np.ndim(bad) == 0:
        return ""
    where = np.unravel_index(np.argmax(bad), bad.shape)
    if isinstance(values, pd.DataFrame | pd.Series):
        row = str(values.index[where[0]]).removesuffix(" 00:00:00")
        if isinstance(values, pd.Series):
            return f" at {row!r}"
        return f" at row {row}, column {str(values.columns[where[1]])!r}"
    return f" at position {', '.join(str(i) for i in where)}"


def finite(values: object, what: str, low: float = -np.inf, high: float = np.inf) -> np.ndarray:
    """`values` as float64, each finite and in [low, high]. May share memory: do not write to it."""
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            array = values.to_numpy(dtype=float, na_value=np.nan)
        else:
            array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold numbers only ({error}).") from None
    if (bad := ~np.isfinite(array)).any():
        cure = ". Give a finite number there, or leave that entry out."
    elif (bad := (array < low) | (array > high)).any():
        allowed = f"at least {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        cure = f", but must be {allowed}."
    else:
        return array
    raise ValueError(f"{what} is {array[bad].flat[0]:g}{first_place(bad, values)}{cure}")


def with_gaps(pds: pd.DataFrame) -> pd.DataFrame:
    """`as_panel`, but NaN is allowed."""
    gaps = pds.isna().to_numpy()
    return as_panel(pds.fillna(0)).mask(gaps) if gaps.any() else as_panel(pds)


def as_panel(pds: Table, min_rows: int = 1) -> pd.DataFrame:
    """A checked float64 frame of PDs, rows by obligors. A single row may be one-dimensional."""
    if isinstance(pds, pd.Series):
        pds = pds.to_frame().T
    if not isinstance(pds, pd.DataFrame):
        array: np.ndarray = np.atleast_2d(np.asarray(pds))
        if array.ndim != 2 or array.dtype.kind in "US":
            cure = "For a file, call read_panel."
            raise ValueError(f"PDs must be a table of numbers, rows by obligors. {cure}")
        pds = pd.DataFrame(array, copy=False)
    if len(pds) < min_rows or pds.shape[1] == 0:
        raise ValueError(
            f"The PD table has {len(pds)} rows and {pds.shape[1]} obligors, "
            f"but at least {min_rows} rows and 1 obligor are needed."
        )
    require_table_size(*pds.shape)
    refuse_repeats(pds.columns, "The obligor {} appears twice. Give each column its own name.")
    values = finite(pds, "The PD", low=0)
    if values.max() > 1:
        raise ValueError(
            f"The PD is {values[values > 1][0]:g}{first_place(values > 1, pds)}, but a probability "
            'is at most 1. If these are percentages, read them with unit="percent" '
            '(basis points: unit="bp"), or divide by 100.'
        )
    return pd.DataFrame(values, index=pds.index, columns=pds.columns, copy=False)


def checked_maturities(years: np.ndarray, what: str, cure: str = "") -> np.ndarray:
    """`years`, if they are times that loans have left. They may have gaps. `cure` ends an error."""
    known = np.ravel(years)[~np.isnan(np.ravel(years))]
    too_long = known[known > _LONGEST_LOAN]
    calendar_years = too_long[(too_long > 1900) & (too_long < 2200) & (too_long % 1 == 0)]
    if len(calendar_years) or 2 * len(too_long) > len(known):
        example = [*calendar_years, *too_long][0]
        raise ValueError(
            f"{what} is {example:g} years, which no loan has. "
            + (cure or "Give the years that are left, and not a calendar year, months or days.")
        )
    if len(too_long):
        warn(
            f"{what} is over {_LONGEST_LOAN} years for {len(too_long):,} of the loans. Check them.",
            InputWarning,
        )
    return years


def whole_number(value: object, name: str, low: int = 1) -> int:
    """`value` as an int of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ValueError(f"{name} must be a whole number of at least {low}, not {value!r}.")
    return int(value)


def positive(value: object, name: str) -> float:
    """`value` as a finite float above zero."""
    if not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a number above 0, not {value!r}.")
    return float(value)


def probability(value: object, name: str) -> float:
    """`value` as a float strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a fraction between 0 and 1 such as 0.99, not {value!r}.")
    return float(value)


def one_of(value: object, name: str, choices: Iterable[object]) -> None:
    """Refuse a `value` that is not among `choices`."""
    allowed = list(choices)
    if value not in allowed:
        raise ValueError(f"{name} must be one of {listing(allowed, most=20)}, not {value!r}.")


def torch_device(name: str) -> "torch.device":
    """The device called `name`, if it can hold numbers and draw random ones on this computer."""
    import torch  # slow to import, and the readers and the loss engines do without it

    try:
        device = torch.device(name)
        torch.empty(1, device=device)
        torch.Generator(device)
    except (AssertionError, ImportError, RuntimeError, TypeError):  # it depends on the device
        cure = 'Use device="cpu", or "cuda" or "mps" with a build of torch that supports your GPU.'
        raise ValueError(f"The device {name!r} is not available here. {cure}") from None
    return device
