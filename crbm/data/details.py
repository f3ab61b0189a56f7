"""What Basel's rules ask of a loan beside its amounts: rating, maturity, asset class and sales.

These are optional: an unreadable column is left out with a warning, unless the user asked for it.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from crbm.base.alerts import FileWarning, warn, warn_unused
from crbm.base.checks import checked_maturities, finite, listing, one_of
from crbm.data import cells
from crbm.data.columns import Columns
from crbm.data.dates import read_dates
from crbm.data.files import FilePath
from crbm.data.grades import DEFAULT, rating_key, says
from crbm.data.headers import PD_TITLES, title_key, title_words
from crbm.data.roles import PER_YEAR, SCALES
from crbm.data.tables import Table, read_table

_REPORTING_DATE = "(asof|report(ing)?|valuation)(date)?|date|stichtag"
_CALENDAR_YEAR = r"^(19|20|21)\d\d([.·]0)?$"
_USUAL_MATURITY = 5  # years; whole numbers above it, in a unit that is not known, may be months
_LONGEST_MATURITY = 40  # years; a larger number with no unit may be months, days or a date
_LARGE_SALES = 10_000  # millions; if most are larger and have no unit, they may not be millions
# For a column with such a title, the cells that mark a loan as defaulted.
_DEFAULT_MARKS = {
    r"(is|in)?(default(ed)?|npl|nonperforming)(flag|indicator|status)?": f"1|y|yes|true|{DEFAULT}",
    r"\w*stage": f"3|{DEFAULT}",
    r"\w*(status|performance|rating)": f"(?!d$)({DEFAULT})",  # D may be the fourth of some scale
}
# A class must be named in full, so "Commercial mortgage" and "Corporate revolving" are unknown.
_CLASSES = {
    "corporate": "(nonfinancial|large|general|other)?(corporates?|smes?|sovereigns?)+(other)?",
    "financial": "financial(s|firms?|institutions?)?|institutions?|banks?",
    "mortgage": "(retail)?(residential)?mortgages?",
    "retail": "(other|sme)*retail(other|sme)*",
    "revolving": "(retail|qualifying|revolving|qrre|creditcards?)+",
}


@dataclass(frozen=True)
class TapeOptions:
    """The arguments of `read_loans` that its steps need. They are explained there."""

    ratings: Any
    as_of: Any
    columns: Columns
    asset_class: Any
    totals: str | None
    lgd_unit: str | None
    pd_unit: str | None
    maturity_unit: str | None
    missing_pd: float | None
    missing_lgd: float | None
    credit_balances: str | None
    workout_lgds: str | None
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None


def read_details(
    table: Table, roles: dict[str, int], figures: list[int], options: TapeOptions
) -> dict[str, Any]:
    """Each detail, and any further text that was asked for. `roles` loses what is not used.

    The columns `figures` tell the decimal mark.
    """

    def numbers(column: int) -> np.ndarray:
        mark = cells.decimal_mark(table, [*figures, column], options.decimal)
        values, is_share = cells.read_numbers(table, column, mark)
        if (wrong := (values < 0) | is_share).any():
            raise table.fault(int(wrong.argmax()), column, "give a plain number of at least 0.")
        return values

    unit = options.maturity_unit
    one_class = isinstance(options.asset_class, str)
    needed = {*(options.columns or ()), *(["maturity"] if options.as_of or unit else [])}
    values: dict[str, Any] = {}
    if "maturity" not in roles:
        warn_unused(f"{table.name}, which has no maturities", maturity_unit=unit)
    if "maturity" not in roles or not _holds_dates(table, roles["maturity"], unit):
        warn_unused(f"{table.name}, which has no maturity dates", as_of=options.as_of)
    if "asset_class" not in roles and not one_class:
        warn_unused(f"{table.name}, which has no asset classes", asset_class=options.asset_class)
    for role, column in list(roles.items()):
        try:
            if role == "maturity" and _holds_dates(table, column, unit):
                values[role] = _years_until(table, column, roles, options)
            elif role == "maturity":
                values[role] = _years(table, column, numbers(column), unit, role in needed)
            elif role == "sales":
                values[role] = _millions(table, column, numbers(column))
            elif role == "asset_class":
                values[role] = "" if one_class else _classes(table, column, options.asset_class)
                if one_class or (role not in needed and set(values[role]).isdisjoint(_CLASSES)):
                    del values[role], roles[role]  # a fund has classes such as Fixed Income
            elif role not in ("name", "exposure", "lgd", "recovery", "pd", "currency"):
                codes, texts = table.texts(column)
                values[role] = np.array(texts, object)[codes]
        except ValueError as error:
            if role in needed:
                raise
            warn(f"{error} The {role} was left out.", FileWarning)
            del roles[role]
    if one_class:
        one_of(options.asset_class, "asset_class", _CLASSES)
    return values | ({"asset_class": options.asset_class} if one_class else {})


def rated_pds(table: Table, column: int, own: np.ndarray, options: TapeOptions) -> np.ndarray:
    """Each loan's `own` PD, or else that of its rating, or else NaN."""
    codes, texts = table.texts(column)
    scale = read_scale(options.ratings, options.pd_unit, options.decimal, options.encoding)
    pds = scale.reindex(list(map(rating_key, texts))).to_numpy()[codes]
    pds = np.where(np.isnan(own), pds, own)
    if (unknown := np.isnan(pds) & ~cells.is_gap(table.columns[column])).any():
        names = listing(np.array(texts)[np.unique(codes[unknown])])
        fault = f"ratings has no PD for {names}. Add it there; a loan in default has the PD 1."
        raise table.fault(int(unknown.argmax()), column, fault)
    if not np.isnan(own).all():
        warn(
            f'{table.name} has PDs, which win over ratings unless you set columns={{"pd": None}}.',
            FileWarning,
        )
    return pds


def point_out_defaulted(table: Table, names: np.ndarray, pds: np.ndarray | None) -> None:
    """Warn of loans that a column marks as defaulted, although their PD is not 1."""
    is_marked = np.zeros(len(names), bool)
    titles = []
    for column in table.used():
        key = title_key(table.titles[column])
        marks = [mark for title, mark in _DEFAULT_MARKS.items() if re.fullmatch(title, key)]
        if marks:
            codes, texts = table.texts(column)
            says_so = np.array([says(marks[0], text.removesuffix(".0")) for text in texts])[codes]
            says_so &= True if pds is None else pds < 1
            is_marked |= says_so
            titles += [table.label(column)] if says_so.any() else []
    if is_marked.any():
        warn(
            f"{table.name}: {listing(pd.unique(names[is_marked]))} is in default by "
            f"{listing(titles)}, but does not have the PD 1, so its loss is too low. Give such "
            f"loans the PD 1, or leave them out with {table.to_drop(is_marked)}.",
            FileWarning,
        )


def read_scale(
    ratings: FilePath | Mapping | pd.Series,
    pd_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """The PD of each rating, from a file or a mapping. The arguments are those of `read_loans`."""
    if isinstance(ratings, Mapping | pd.Series):
        scale = pd.Series(ratings)
    else:
        table = read_table(ratings, PD_TITLES, encoding, sheet)
        pds = table.find(PD_TITLES) or table.used()[1:]
        labels = table.find(r"\w*(rating|grade)") or [j for j in table.used() if j not in pds]
        if len(pds) != 1 or len(labels) != 1:
            raise ValueError(f"{table.name} needs one column titled Rating, and one titled PD.")
        mark = cells.decimal_mark(table, pds, decimal)
        values = cells.read_fractions(table, pds, mark, pd_unit, "pd_unit")[:, 0]
        scale = pd.Series(values, table.columns[labels[0]].to_pylist()).dropna()
    finite(scale, "In ratings, the PD", 0, 1)
    by_rating = scale.astype(float).groupby(rating_key)
    if (twice := by_rating.nunique() > 1).any():
        raise ValueError(f"ratings gives {listing(twice.index[twice])} two PDs. Keep one.")
    return by_rating.first()


def _holds_dates(table: Table, column: int, unit: str | None) -> bool:
    is_spelled = cells.number_share(table.columns[column]) < 0.5
    says_year = any(PER_YEAR.get(word) == 1 for word in title_words(table.titles[column]))
    if says_year and _holds_calendar_years(table, column):
        return True
    return unit == "dates" or is_spelled or title_key(table.titles[column]).endswith("date")


def _holds_calendar_years(table: Table, column: int) -> bool:
    written = table.columns[column].filter(~cells.is_gap(table.columns[column]))
    return len(written) > 0 and bool(cells.matches(written, _CALENDAR_YEAR).all())


def _years(
    table: Table, column: int, times: np.ndarray, unit: str | None, is_asked_for: bool
) -> np.ndarray:
    """The time left, from numbers of years, months or days."""
    choose = 'Set maturity_unit= to "years", "months", "days" or "dates".'
    for word in title_words(f"{unit} {table.titles[column]}"):
        if per_year := PER_YEAR.get(word):
            what = str(table.fault(None, column, "a maturity"))
            return checked_maturities(times / per_year, what, choose)
    known = times[~np.isnan(times)]
    doubt = f"these may not be years. {choose}"
    has_unknown_unit = re.search(r"[(\[].*\w", table.titles[column]) and not (known % 1).any()
    if has_unknown_unit and (known > _USUAL_MATURITY).any():
        raise table.fault(None, column, doubt)
    may_be_months = (known >= 12).any() and not (known % 3).any()
    if (known > _LONGEST_MATURITY).any() or (may_be_months and not is_asked_for):
        raise table.fault(None, column, doubt)
    if may_be_months:
        warn(f"{table.fault(None, column, doubt)} They were taken for years.", FileWarning)
    return times


def _years_until(
    table: Table, column: int, roles: dict[str, int], options: TapeOptions
) -> np.ndarray:
    """The time left, from dates. It is 0 for a loan that is past its date."""
    rows = np.flatnonzero(~cells.is_gap(table.columns[column]))
    columns = [column]
    if not options.as_of:
        # A tape is of one day. Dates that differ may be those on which the loans began.
        days = [j for j in table.find(_REPORTING_DATE) if len(table.columns[j].unique()) == 1]
        if "date" not in roles and (len(days) != 1 or "date" in (options.columns or ())):
            raise table.fault(None, column, "these are dates. Set as_of= to the date of the tape.")
        columns.append(roles["date"] if "date" in roles else roles.setdefault("date", days[0]))

    def place(k: int) -> str:
        return table.place(rows[k % len(rows)], columns[k // len(rows)])

    # The tape's date is read with the others, since it may settle whether the day comes first.
    texts = pa.concat_arrays([table.columns[j].take(rows) for j in columns])
    ends, start = np.split(read_dates(texts, options.dayfirst, table.name, place), [len(rows)])
    if options.as_of:
        given = pa.array([str(options.as_of)])
        start = read_dates(given, options.dayfirst, "as_of", lambda _: "the call")
    years = np.full(len(table.lines), np.nan)
    years[rows] = (ends - start).astype(float) / 365.25
    if n_past := int((years < 0).sum()):
        warn(f"{table.name}: {n_past:,} of the loans are past their maturity date.", FileWarning)
    if _holds_calendar_years(table, column):
        warn(
            f"{table.name}: each year in {table.label(column)!r} was taken for its 31 December.",
            FileWarning,
        )
    what = str(table.fault(None, column, "a maturity"))
    return checked_maturities(years.clip(0), what, "Check these dates, and as_of.")


def _millions(table: Table, column: int, sales: np.ndarray) -> np.ndarray:
    """Sales in millions of euros, which are also the unit if the title has none."""
    words = set(title_words(table.titles[column]))
    money = words & {*cells.CURRENCY_CODES.lower().split("|"), *"$€£¥"}
    scales = [SCALES[word] for word in words & SCALES.keys()]
    if money - {"eur", "€"} or (not money and not scales and np.nanmedian(sales) > _LARGE_SALES):
        raise table.fault(None, column, "give sales in euros, with (EUR) or (EUR m) in the title.")
    return sales / (1e6 / next(iter(scales), 1 if money else 1e6))


def _classes(table: Table, column: int, given: Mapping[str, str] | None) -> np.ndarray:
    """Each loan's class as `basel_capital` names it. A word that is not known stays as it is."""
    given = {str(text).lower(): name for text, name in (given or {}).items()}
    for name in given.values():
        one_of(name, "Each value of asset_class", _CLASSES)
    codes, texts = table.texts(column)

    def named(text: str) -> str:
        key = re.sub("(exposures?|loans?)$", "", "".join(title_words(text)))
        found = (name for name, pattern in _CLASSES.items() if re.fullmatch(pattern, key))
        return given.get(text.lower()) or next(found, text)

    names = [named(text or "blank") for text in texts]
    if (cure := about_unknown_classes(names)) and not set(names).isdisjoint(_CLASSES):
        warn(str(table.fault(None, column, cure)), FileWarning)
    return np.array(names, object)[codes]


def about_unknown_classes(names: Collection[str]) -> str:
    """What to do about those of `names` that are not classes. Empty if there are none."""
    unknown = [name for name in names if name not in _CLASSES]
    example = ", ".join(f'"{word}": "corporate"' for word in unknown[:20])
    return example and (
        f"{listing(unknown)} is none of Basel's classes {listing(_CLASSES)}. Say which it is, as "
        f"in asset_class={{{example}}}."
    )
