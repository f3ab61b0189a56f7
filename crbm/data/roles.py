"""Which column of a loan tape holds what. A column is taken only if it is the one clear candidate.

A title is *exact* if it is a role's name and a unit, *plain* if it adds only harmless words, and
*related* if it merely mentions the role, as "Undrawn exposure" and "LGD std dev" do.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import listing
from crbm.data.cells import CURRENCY_CODES, matches, number_share
from crbm.data.columns import Columns, ask, is_row_index, named
from crbm.data.dates import DATE_TITLES, is_date
from crbm.data.headers import BORROWER, NAME_TITLES, PD_TITLES, title_words
from crbm.data.tables import Table, filled

_AMOUNTS = (
    "exposures?|ead|exposureatdefault|notional|nominal|amount|balance|outstanding|principal|drawn"
    "|betrag|obligo|(market|par|face|book)value"
)
EXPOSURE_TITLES = f"({_AMOUNTS})+(value)?(in)?({CURRENCY_CODES.lower()})?"
_CURRENCIES = f"{CURRENCY_CODES.lower()}|[$€£¥]"
SCALES = (
    dict.fromkeys(["k", "thousand", "thousands", "000", "000s", "teur", "keur"], 1e3)
    | dict.fromkeys(["m", "mn", "mm", "mio", "million", "millions", "meur"], 1e6)
    | dict.fromkeys(["bn", "billion", "billions"], 1e9)
)
PER_YEAR = (  # how many of each unit of time make a year
    dict.fromkeys(["y", "yr", "yrs", "year", "years", "jahr", "jahre"], 1)
    | dict.fromkeys(["quarter", "quarters", "qtr", "qtrs"], 4)
    | dict.fromkeys(["month", "months", "mth", "mths", "mo", "mos", "monate"], 12)
    | dict.fromkeys(["week", "weeks", "wk", "wks"], 52)
    | dict.fromkeys(["day", "days", "tage"], 365)
)
_MONEY = rf"in|us|\d+s?|{_CURRENCIES}|{'|'.join(SCALES)}"
_SHARE = "in|%|pct|percent|prozent|bps?|fraction|decimal"
_HARMLESS = (
    r"total|gross|net|credit|current|loan|final|expected|estimated?|downturn|dt|ttc|pit|irb|basel"
    rf"|regulatory|model|annual|rate|value|(19|20)\d\d|{BORROWER}"
)
# In brackets, these make a column something else than its title says.
_ALTERING = (
    r"undrawn|off|limit|std?|stdev|sd|dev\w*|vol\w*|floor|cap|lifetime|\d+(y|yrs?)?|amount|%"
    f"|{_CURRENCIES}"
)
# For each role: its exact names, the words of its units, and the words that are related to it.
_NUMBERS = {
    "exposure": ("exposures?|ead|exposureatdefault", _MONEY, f"(un)?({_AMOUNTS})"),
    "lgd": ("lgd|lossgivendefault|verlustquote", _SHARE, "lgd|lossgivendefault|verlustquote"),
    "recovery": ("recovery(rate)?", _SHARE, "recovery"),
    "pd": (PD_TITLES, _SHARE, PD_TITLES),
    "maturity": (
        "(remaining|residual|effective|timeto|to)?(maturity|tenor)|remainingterm|restlaufzeit",
        "|".join(["in", *PER_YEAR]),
        "maturity",
    ),
}
_RATINGS = "rating|grade"
_PLACES = "region|country|state|county|city"
_SEGMENTS = f"segment|(sub)?sector|industry|{_RATINGS}|region|country|branche|sektor"
_CURRENCY = "currency|ccy|curr?|währung|devise"
_ATTRIBUTES = (
    f"{_SEGMENTS}|{_CURRENCY}|type|class|category|product|status|stage|seniority|collateral"
    "|comments?|notes?|remarks?|maturity|desk|book|portfolio"
)
_IDENTIFIERS = r"(\w+ )*(id|no|nr|number|ref)|(account|loan|contract|facility)(id)?"
_ORDER = ["name", "exposure", "lgd", "recovery", "pd", "segment", "rating", "maturity"]


def find_roles(
    table: Table, columns: Columns, segments: Collection[str] | None, needs_rating: bool
) -> dict[str, int]:
    """The column of each role that the table has, starting from the user's `columns`."""
    given = named(table, columns, keep_parts=True)
    found = {role: j for role, j in given.items() if j is not None}

    def free() -> list[int]:
        return [j for j in table.used() if j not in found.values()]

    if "lgd" in found and "recovery" in found:
        raise ValueError("columns names both an lgd and a recovery. Keep one.")
    if "lgd" not in given and "recovery" not in given:
        found |= _severity(table, free())
    if "pd" not in given:
        found |= _optional(table, "pd", _candidates(table, "pd", free()))
    if "maturity" not in given:
        times = _candidates(table, "maturity", free())
        ends = table.find("(final)?maturitydate")
        is_dated = len(ends) == 1 and not any(_is_plain(table.titles[j], "maturity") for j in times)
        found |= {"maturity": ends[0]} if is_dated else _optional(table, "maturity", times)
    for role, name, ignored in [
        ("asset_class", "(basel|irb|asset|exposure)+class", "regulatory"),
        ("sales", "sales|turnover|revenues?", f"annual|yearly|{_MONEY}"),
    ]:
        titled = [j for j in free() if _says_only(table.titles[j], name, ignored)]
        found |= _optional(table, role, titled) if role not in given else {}
    if "exposure" not in found:
        found["exposure"] = _exposure(table, free())
    elif _is_identifier(table, found["exposure"]):
        title = table.label(found["exposure"])
        warn(
            f"{table.name}: {title!r} looks like an identifier, but was named as the exposure.",
            FileWarning,
        )
    if "name" not in given:
        found["name"] = _name(table, free())
    if "segment" not in given:
        found |= _segment(table, free(), found.get("name"), segments)
    if "rating" not in given:
        rated = [j for j in table.used() if _describes(table, j, _RATINGS)]
        rated = [j for j in rated if j in (*free(), found.get("segment"), found.get("name"))]
        found |= {"rating": rated[0]} if len(rated) == 1 else {}
    if needs_rating and "rating" not in found:
        raise ValueError(ask(table, "rating", ("rating" not in given and rated) or table.used()))
    if "currency" not in given:
        found |= _currency(table, free(), found["exposure"])
    return {role: found[role] for role in dict.fromkeys([*_ORDER, *found]) if role in found}


def point_out_namesakes(table: Table, roles: dict[str, int], borrower: np.ndarray) -> None:
    """Warn if one name stands in several places, as the State Treasury of three countries does."""
    places = [j for j in table.used() if _describes(table, j, _PLACES)]
    counts = {j: pd.Series(table.texts(j)[0]).groupby(borrower).nunique() for j in places}
    if differing := [j for j in places if counts[j].max() > 1]:
        best = max(differing, key=lambda j: counts[j].sum())
        name = table.texts(roles["name"])[1][int(counts[best].argmax())]
        warn(
            f"{table.name}: the loans to {name!r} differ in {listing(map(table.label, differing))}"
            ", but count as one borrower's. If they are several, set "
            f'columns={{"name": ["{table.label(roles["name"])}", "{table.label(best)}"]}}.',
            FileWarning,
        )


def _describes(table: Table, column: int, pattern: str) -> bool:
    title = table.titles[column]
    is_named = _mentions(title, pattern) and not _mentions(title, "date")
    return is_named and len(table.written(column)) > 0


def _mentions(title: str, pattern: str) -> bool:
    """Whether a word of the title, or a few words in a row, match `pattern`."""
    words = title_words(title)
    runs = ("".join(words[k : k + n]) for k in range(len(words)) for n in (1, 2, 3))
    return any(re.fullmatch(pattern, run) for run in runs)


def _says_only(title: str, name: str, ignored: str) -> bool:
    """Whether the title is `name`, once the `ignored` words are taken out."""
    rest = "".join(word for word in title_words(title) if not re.fullmatch(ignored, word))
    return re.fullmatch(f"({name})+({ignored})*", rest) is not None


def _is_plain(title: str, role: str) -> bool:
    name, units, _ = _NUMBERS[role]
    name = EXPOSURE_TITLES if role == "exposure" else name
    return _says_only(title, name, units) or _says_only(title, name, f"{units}|{_HARMLESS}")


def _candidates(table: Table, role: str, free: list[int]) -> list[int]:
    """The columns with an exact title or, failing those, the numbers with a related one."""
    name, units, related = _NUMBERS[role]
    titles = table.titles
    exact = [j for j in free if _says_only(titles[j], name, units)]
    near = [j for j in free if _mentions(titles[j], related) or _is_plain(titles[j], role)]
    return exact or [j for j in near if _holds_figures(table, j)]


def _is_identifier(table: Table, column: int) -> bool:
    """Whether a column tells rows apart: by its title's last word, or because it counts up."""
    title = table.titles[column]
    if re.fullmatch("id|no|nr|number|code|key|ref", "".join(title_words(title)[-1:])):
        return True
    cells = table.columns[column][:1000]
    is_plain = any(_is_plain(title, role) for role in _NUMBERS)
    if is_plain or len(cells) < 4 or not matches(cells, r"^[0-9]{1,15}$").all():
        return False
    return bool((np.diff(cells.cast(pa.int64()).to_numpy()) == 1).all())


def _holds_figures(table: Table, column: int) -> bool:
    return number_share(table.columns[column]) > 0.5 and not _is_identifier(table, column)


def _is_clear(table: Table, role: str, candidates: list[int]) -> bool:
    """Whether there is one candidate, with a plain title. A remark in brackets is pointed out."""
    if len(candidates) != 1:
        return False
    title = table.titles[candidates[0]]
    if _is_plain(title, role):
        return True
    outside = re.sub(r"\(.*\)|\[.*\]", "", title)
    inside = set(title_words(title)) - set(title_words(outside))
    odd = [word for word in inside if not re.fullmatch(f"{_NUMBERS[role][1]}|{_HARMLESS}", word)]
    if not _is_plain(outside, role) or any(re.fullmatch(_ALTERING, word) for word in odd):
        return False
    warn(
        f"{table.name}: {title!r} was taken for the {role}. If that is wrong, set columns=.",
        FileWarning,
    )
    return True


def _exposure(table: Table, free: list[int]) -> int:
    other_money = "lgd|recovery|collateral|accrued|provisions?|ecl|%"
    free = [j for j in free if not _mentions(table.titles[j], other_money)] or free
    candidates = _candidates(table, "exposure", free)
    numbers = [j for j in free if _holds_figures(table, j)]
    if _is_clear(table, "exposure", candidates):
        return candidates[0]
    others = [j for j in numbers if j not in candidates and not is_row_index(table, j)]
    if len(candidates) == 1 and not others and "%" not in table.titles[candidates[0]]:
        title = table.titles[candidates[0]]
        warn(f"{table.name}: {title!r}, its only amount, is the exposure.", FileWarning)
        return candidates[0]
    lead = "" if candidates else f"{table.name} has no column titled 'exposure' or 'EAD'. "
    raise ValueError(lead + ask(table, "exposure", candidates + others))


def _severity(table: Table, free: list[int]) -> dict[str, int]:
    """The LGD or, if no column is plainly that, the recovery rate."""
    lgd, recovery = (_candidates(table, role, free) for role in ("lgd", "recovery"))
    use_lgd = not recovery or any(_is_plain(table.titles[j], "lgd") for j in lgd)
    role, candidates = ("lgd", lgd) if use_lgd else ("recovery", recovery)
    if candidates and not _is_clear(table, role, candidates):
        raise ValueError(f"{ask(table, role, candidates)} If there is none, give None for it.")
    return {role: candidates[0]} if candidates else {}


def _optional(table: Table, role: str, candidates: list[int]) -> dict[str, int]:
    """A column that the result can do without, so doubt about it is no reason to refuse."""
    if _is_clear(table, role, candidates) if role in _NUMBERS else len(candidates) == 1:
        return {role: candidates[0]}
    if candidates:
        warn(f"{ask(table, role, candidates)} It was left out.", FileWarning)
    return {}


def _name(table: Table, free: list[int]) -> int:
    """The borrowers' column, unless a rival would group the loans in another way."""
    free = [j for j in free if not _holds_dates(table, j)]
    text = [j for j in free if number_share(table.columns[j]) < 0.5]
    plain = text or (free if len(free) == 1 else [])
    unknown = [j for j in plain if not _mentions(table.titles[j], _ATTRIBUTES)]
    borrowers = [j for j in table.find(rf"({BORROWER})(name|id|code|no|number)?|name") if j in free]
    titled = [j for pattern in NAME_TITLES for j in table.find(pattern) if j in free]
    # Any other column may be a product or a branch, so it must not join two rows.
    written = {} if titled else {j: table.written(j) for j in free}
    others = [j for j, cells in written.items() if len(cells.unique()) == len(cells)]
    words = {j: " ".join(title_words(table.titles[j])) for j in others}
    numbered = [j for j in others if re.fullmatch(_IDENTIFIERS, words[j])]
    numbered = [j for j in numbered if not is_row_index(table, j)]
    ranked = titled or borrowers or unknown or numbered or [j for j in others if j in plain]
    if not ranked:
        raise ValueError(
            f'{table.name} has no column of obligors. Set columns={{"name": "its title"}} or, if '
            'each row is another borrower, columns={"name": None}.'
        )
    best = ranked[0]
    is_borrower = best in borrowers or best in table.find(NAME_TITLES[0] + "|ticker|symbol")
    rivals = borrowers + ([] if is_borrower else unknown + numbered)
    if differing := [j for j in dict.fromkeys(rivals) if not _groups_alike(table, best, j)]:
        raise ValueError(ask(table, "name", [best, *differing]))
    if table.titles[best] and not titled:
        message = f"{table.name} has no column titled 'name', so {table.titles[best]!r} names"
        warn(f"{message} the obligors.", FileWarning)
    return best


def _holds_dates(table: Table, column: int) -> bool:
    """By its title or its spelling. A number such as 70011 may be Excel's day, or an account."""
    cells = table.written(column)[:20]
    is_spelled = number_share(cells) == 0 and all(map(is_date, cells.to_pylist()))
    title = table.titles[column]
    return is_spelled or _mentions(title, "date") or column in table.find(DATE_TITLES)


def _groups_alike(table: Table, first: int, second: int) -> bool:
    """Whether two columns put the same rows together, where both are filled."""
    both = filled(table.columns[first]) & filled(table.columns[second])
    a, b = (table.columns[j].filter(both).dictionary_encode() for j in (first, second))
    return a.indices.equals(b.indices)


def _segment(
    table: Table, free: list[int], name: int | None, segments: Collection[str] | None
) -> dict[str, int]:
    """The column that fits the panel, or else by its title. A rating serves only if it is alone."""
    candidates = [j for j in free if _describes(table, j, _SEGMENTS)]
    candidates = [j for j in candidates if not matches(table.written(j), r"^\d+[.,·]\d+%?$").any()]
    if segments is not None:
        known = pa.array(list(map(str, segments)), pa.string())
        asked = free if name is None else [*free, name]
        fitting = [j for j in asked if pc.all(pc.is_in(table.written(j), known)).as_py()]
        if fitting == [name]:
            return {}  # each borrower has a column of the panel to itself
        fitting = [j for j in fitting if j != name]
        candidates = [j for j in fitting if j in candidates] or fitting or candidates
    unrated = [j for j in candidates if not _describes(table, j, _RATINGS)]
    titled = [j for j in table.find("segment") if j in candidates]
    return _optional(table, "segment", titled or unrated or candidates)


def _currency(table: Table, free: list[int], exposure: int) -> dict[str, int]:
    """The column with the most currencies, unless the exposure's title names its own."""
    title = table.titles[exposure]
    if _mentions(title, f"({EXPOSURE_TITLES})?({_CURRENCIES})"):
        return {}
    counts = {
        j: len(table.columns[j].unique())
        for j in free
        if (_mentions(table.titles[j], _CURRENCY) and number_share(table.columns[j]) == 0)
        or matches(table.columns[j][:1000], f"^({CURRENCY_CODES}|{'|'.join(SCALES)})$").mean() > 0.5
    }
    return {"currency": pd.Series(counts).idxmax()} if counts else {}
