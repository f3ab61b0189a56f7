"""Text to calendar days. A month, a quarter or a year stands for its last day."""

import calendar
import re
import unicodedata
from collections.abc import Callable
from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from crbm.base.alerts import FileWarning, warn
from crbm.data.files import RAISED_POINT

DATE_TITLES = (
    r"(asof|obs|observation|report|reporting|valuation|trade|business|data|cal)?dates?(time)?"
    r"|asof|day|month|quarter|year|period|time(stamp)?|datum|stichtag|fecha|data"
)
# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTHS = (
    "jan|ene|gen feb|fev mar|mrz|mae|maa|mrt apr|avr|abr may|mai|mag|mei jun|juin|giu "
    "jul|juil|lug aug|aou|ago sep|set oct|okt|ott|out nov de[cz]|dic"
)
_TIME = r"(?:t|[ ,:_]+(?:at )?)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?"
_ZONE = r"(?:z|[a-z]{3,4})? ?(?:[+-]\d\d:?(?:\d\d)?)?$"
_FILLER = r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b"


def is_date(text: str) -> bool:
    return any(_readings(text))


def read_dates(
    cells: pa.Array,
    dayfirst: bool | None,
    name: str,
    place: Callable[[int], str],
    to_drop: Callable[[np.ndarray], str] | None = None,
) -> np.ndarray:
    """The days in `cells` of the file `name`.

    For a message, `place` says where a cell is, and `to_drop` how to leave some rows out.
    """
    if dayfirst not in (None, "", True, False):
        raise ValueError(f"dayfirst must be True or False, not {dayfirst!r}.")
    coded = cells.dictionary_encode()
    codes = coded.indices.to_numpy()
    texts = coded.dictionary.to_pylist()
    days = np.array([[d.toordinal() if d else 0 for d in _readings(text)] for text in texts])
    by_day, by_month, by_year = days.T

    def first(chosen: np.ndarray) -> str:
        k = int(chosen.argmax())
        return f"{texts[k][:60]!r} at {place(int((codes == k).argmax()))}"

    if (unreadable := days.max(axis=1) == 0).any():
        cure = "Write it like 2021-01-29, or delete the row."
        if to_drop and not unreadable.all():
            cure += f" To leave such rows out, set {to_drop(unreadable[codes])}."
        raise ValueError(f"{name}: {first(unreadable)} is not a date. {cure}")
    if not (by_day | by_month).all() or (dayfirst in (None, "") and _year_may_lead(days)):
        raise ValueError(
            f"{name}: {first(by_year > 0)} may start with its year. Write years in full, "
            "or set dayfirst if the year does come last."
        )
    if dayfirst in (None, ""):
        if by_day.all() and by_month.all() and (by_day != by_month).any():
            raise ValueError(
                f"{name}: day and month cannot be told apart in {first(by_day != by_month)}, "
                "and no other date settles it. Set dayfirst=True if the day comes first, "
                "or dayfirst=False if the month does."
            )
        if not by_day.all() and not by_month.all():
            raise ValueError(
                f"{name}: {first(by_month == 0)} has the day first, but {first(by_day == 0)} has "
                "the month first. Write all dates one way."
            )
        dayfirst = bool(by_day.all())
    chosen = by_day if dayfirst else by_month
    if not chosen.all():
        raise ValueError(f"{name}: {first(chosen == 0)} is not a date with dayfirst={dayfirst}.")
    is_iso = np.array([text[4:5] == "-" for text in texts])
    if is_iso.any() and (by_day != by_month).any():
        warn(
            f"{name} mixes dates like {first(is_iso)} and {first(by_day != by_month)}. Check them: "
            "a spreadsheet that converts only some dates has often swapped their day and month.",
            FileWarning,
        )
    return (np.datetime64("0001-01-01") + (chosen - 1))[codes]


def _year_may_lead(days: np.ndarray) -> bool:
    """Whether dates like 21/01/29 are in order and closest together with the year first."""
    spans = [np.abs(np.diff(day)).sum() if day.all() else np.inf for day in days.T]
    return bool(spans[2] < min(spans[:2]) and spans[2] == np.ptp(days[:, 2]))


def _readings(text: str) -> tuple[date | None, date | None, date | None]:
    """What a text means with the day first, the month first and, as in 21/01/29, the year first."""
    if len(text) > 60:
        return None, None, None
    if iso := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)( 00:00:00)?", text):
        return (day := _day(iso[1], iso[2], iso[3])), day, None
    text = unicodedata.normalize("NFKD", text.lower().replace(RAISED_POINT, ".")).strip("'=\" ")
    text = re.sub(f"[\u0300-\u036f]|{_TIME}{_ZONE}|{_FILLER}", "", text)
    if short := re.fullmatch(r"\W*(\d\d?)\W+(\d\d?)\W+(\d\d|\d{4})\W*", text):
        a, b, year = short.groups()
        by_year = _day(a, b, year) if len(a) == len(year) == 2 else None
        return _day(year, b, a), _day(year, a, b), by_year
    day = _from_number(text) if re.fullmatch(r"[\d.,]+(t\d+z?)?", text) else None
    day = day or _from_words(text)
    return day, day, None


def _from_number(text: str) -> date | None:
    if found := re.fullmatch(r"([12]\d{3})(\d\d)(\d\d)(\.0|t?\d{6}z?)?", text):
        return _day(found[1], found[2], found[3])
    if found := re.fullmatch(r"((?:19|20)\d\d)(\d\d)?", text):
        return _day(found[1], found[2] or 12)
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):  # Excel counts days
        return date(1899, 12, 30) + timedelta(int(text[:5]))
    if re.fullmatch(r"\d{9,10}(\d{3})?", text):  # Unix counts seconds or milliseconds
        return date(1970, 1, 1) + timedelta(seconds=int(text[:-3] if len(text) > 10 else text))
    return None


def _from_words(text: str) -> date | None:
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[a-z]+", text)
    shape = tuple(map(len, numbers))
    if words == ["q"] and sorted(shape) in ([1, 2], [1, 4]):
        quarter, year = sorted(numbers, key=len)
        return _day(year, 3 * int(quarter))
    if words in ([], ["m"]):
        if len(shape) == 3 and shape[0] == 4:
            return _day(*numbers)
        # Not with a point: 2021.1 and 1.2021 may be any number.
        if sorted(shape) in ([1, 4], [2, 4]) and not re.search("[.,]", text):
            return _day(*sorted(numbers, key=len, reverse=True))
        if re.fullmatch(r"(0[1-9]|1[0-2])\.(19|20)\d\d", text):
            return _day(numbers[1], numbers[0])
        return None
    months = [k for k, names in enumerate(_MONTHS.split(), 1) if re.match(names, words[0])]
    if len(words) > 1 or not months or len(numbers) not in (1, 2):
        return None
    year = numbers.pop(0 if shape[0] == 4 else -1)
    return _day(year, months[0], *numbers)


def _day(year: str, month: str | int, day: str | None = None) -> date | None:
    """A date if there is one. Two-digit years run from 1969 to 2068, as in POSIX."""
    if len(year) not in (2, 4):
        return None
    full = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    try:
        return date(full, int(month), int(day or calendar.monthrange(full, int(month))[1]))
    except (ValueError, OverflowError):
        return None
