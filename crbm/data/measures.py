"""Which column of a table of defaults counts what: obligors, defaults or a rate, of which segment.

A column is taken only if its title says so, or if all titles name segments and it holds rates.
Amounts of money are no counts, and a recovery rate is no default rate.
"""

import re
from itertools import product
from typing import TypeAlias

from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import listing
from crbm.data import cells
from crbm.data.grades import agency_rank
from crbm.data.headers import title_words
from crbm.data.tables import Table

#: For each column of figures, its role and its segment. The segment is "all" if none is named.
Measures: TypeAlias = dict[int, tuple[str, str]]

_PERSONS = "obligors|borrowers|issuers|firms|companies"
ROLES = {
    "rate": r"(default[ _]?|(?-i:(?<![a-z])))rates?(?-i:(?![a-z]))",
    "defaults": r"defaulted([ _][a-z]+s$)?|defaults|defaulters",
    "obligors": f"{_PERSONS}|accounts|loans",
}
_FILLERS = (
    r"(?i)\b(total|count|number|num|no|n|of|rated|all|active|new|annual|observed|outstanding"
    r"|(at|in|during) (the )?(start|beginning|year)( of (the )?year)?)\b\.?|#"
)
_AMOUNTS = "amounts?|volumes?|exposures?|balances?|values?"
_SCALES = "thousands?|millions?|billions?|mn|mm|mio|bn|teur|keur|meur"
_CURRENCIES = f"{cells.CURRENCY_CODES.lower()}|[$€£¥]"
_OTHER_RATES = (
    "recover(y|ies)|rr|lgd|loss|gdp|growth|unemployment|interest|inflation|spreads?|cures?"
    "|prepayments?|withdrawals?"
)


def find_measures(
    table: Table, free: list[int], given: Measures, is_long: bool, has_unit: bool, has_sizes: bool
) -> tuple[Measures, bool]:
    """The role and the segment of each column of figures, and whether they are amounts of money.

    Args:
        free: The columns that have no role yet.
        given: The columns that the user named.
        is_long: Whether a column names the segments, so that the titles do not.
        has_unit: Whether the user gave a unit, which shows that there are rates.
        has_sizes: Whether the user gave the numbers of obligors, so that the table needs none.
    """
    figures = [j for j in free if cells.number_share(table.columns[j]) != 0]
    titles = {j: cells.split_unit(table.label(j))[0] for j in figures}
    money = {j: _without_money(titles[j]) for j in figures if _is_money(table, j)}
    counted = {j: titles[j] for j in figures if j not in money}

    found = _by_title(table, counted, given, is_long)
    names_segments = all(role == "obligors" and name != "all" for role, name in found.values())
    if not is_long and names_segments and (has_unit or _has_rates(table, list(counted))):
        found = {j: ("rate", title) for j, title in counted.items()}
    found = _without_other_rates(table, found, given)
    lacks_sizes = not has_sizes and all(role != "obligors" for role, _ in found.values())
    if lacks_sizes or not _is_complete(found):  # "Total" may be a segment, so this comes second
        bare = _by_title(table, {j: _bare(t) for j, t in counted.items()}, given, is_long)
        bare = _without_other_rates(table, bare, given)
        found = bare if _is_complete(bare) else found
    if _is_complete(found):
        return found, False

    if any(_says(title, "defaults?|defaulted") for title in money.values()):
        amounts = _by_title(table, {j: _bare(t) for j, t in money.items()}, {}, is_long)
        has_both = {role for role, _ in amounts.values()} == {"obligors", "defaults"}
        if has_both and _is_complete(amounts):
            return amounts, True
        raise ValueError(
            f"{table.name}: {listing(map(table.label, money))} holds amounts of money, but the "
            "model needs numbers of defaults. Add these, or a default rate. If they are counts, "
            'name them, as in columns={"obligors": "a title", "defaults": "a title"}.'
        )
    raise ValueError(
        f"{table.name}: the titles {listing(table.titles, 9)} do not show what is counted. "
        'Give each segment a pair such as "BB obligors" and "BB defaults". In a long file, set '
        'columns={"obligors": "a title", "defaults": "a title"}. For rates alone, set unit.'
    )


def _by_title(table: Table, titles: dict[int, str], given: Measures, is_long: bool) -> Measures:
    """The columns whose titles begin or end with a role's word. The rest names the segment."""
    found = dict(given)
    settled = {role for role, _ in given.values()}
    for j, (role, words) in product(titles, ROLES.items()):
        title = re.sub(r"(?i)^(number[ _]of|no\.? of|num_|n_|#) ?", "", titles[j])
        parts = re.fullmatch(f"(?i)(?P<end>.*?)(?:{words})|(?:{words})(?P<start>.*)", title)
        name = parts and (parts["end"] or parts["start"] or "").strip(" _.:()")
        if parts and role not in settled and not (name and is_long):
            is_rate = role == "defaults" and _has_unit(table, j)
            found.setdefault(j, ("rate" if is_rate else role, name or "all"))
    if any(role == "defaults" for role, _ in found.values()):  # counts are exact, and rates rounded
        return {j: pair for j, pair in found.items() if pair[0] != "rate"}
    return found


def _is_complete(found: Measures) -> bool:
    """Whether there are defaults or rates, and each segment has each role once."""
    roles, names = ({pair[k] for pair in found.values()} for k in (0, 1))
    return bool(roles - {"obligors"}) and sorted(found.values()) == sorted(product(roles, names))


def _bare(title: str) -> str:
    """A title such as "Total obligor count" without the words that add nothing: "obligors"."""
    words = re.sub(_FILLERS, " ", title.replace("_", " ")).replace("()", "").split()
    singular = r"(?i)\b(obligor|borrower|issuer|firm|account|loan|default)\b(?! rate| default)"
    return re.sub(singular, r"\1s", " ".join(words)).strip(" ()")


def _has_unit(table: Table, column: int) -> bool:
    """Whether the title, or every figure, says percent or basis points."""
    figures = table.columns[column].filter(cells.matches(table.columns[column], "[1-9]"))
    has_signs = len(figures) > 0 and cells.matches(figures, "(?i)(%|bps?)$").all()
    return bool(has_signs) or cells.split_unit(table.label(column))[1] is not None


def _has_rates(table: Table, columns: list[int]) -> bool:
    has_decimals = any(cells.matches(table.columns[j], r"\d\D\d|%").any() for j in columns)
    return has_decimals or any(_has_unit(table, j) for j in columns)


def _says(title: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in title_words(title))


def _is_money(table: Table, column: int) -> bool:
    """Whether the cells, the title or a remark on the table show amounts of money."""
    title = table.label(column)
    if _has_unit(table, column) or _says(title, "rates?"):
        return False
    if cells.money_signs(table, column) or _says(title, _SCALES):
        return True
    if not _says(title, f"defaults?|defaulted|loans|accounts|{_AMOUNTS}"):
        return False
    # A currency may also name a segment, as in "EUR issuers" and "EUR defaults".
    about_persons = [each for each in table.titles if _says(each, f"{_PERSONS}|number|count")]
    if _says(title, _AMOUNTS):
        names_a_segment = any(_says(each, _AMOUNTS) for each in about_persons)
        return _says(title, "defaults?|defaulted|loans?") and not names_a_segment
    if _says(title, _CURRENCIES):
        return not any(_says(each, _CURRENCIES) for each in about_persons)
    in_money = rf"(?i)\bin ({_CURRENCIES}|{_SCALES})(?![a-z])"
    return not about_persons and any(re.search(in_money, remark) for remark in table.remarks)


def _without_money(title: str) -> str:
    words = rf"(?i)(?<![a-z])(in|k|m|{_AMOUNTS}|{_SCALES}|{_CURRENCIES})(?![a-z])|'?000s?"
    return re.sub(r"[(\[]\s*[)\]]", "", re.sub(words, "", title))


def _without_other_rates(table: Table, found: Measures, given: Measures) -> Measures:
    """Leave out rates of something else than default. If some titles say default, all must."""
    rates = [j for j, (role, _) in found.items() if role == "rate" and j not in given]
    plain = [j for j in rates if _says(table.label(j), "defaults?|defaulted|dr|odr")]
    rated = [j for j in rates if agency_rank(found[j][1]) is not None]
    unsure = [j for j in rates if j not in plain and j not in rated]
    others = [j for j in unsure if plain or _says(table.label(j), _OTHER_RATES)]
    if 2 * len(rated) > len(rates) and (odd := [j for j in unsure if j not in others]):
        warn(
            f"{table.name}: {listing(map(table.label, odd))} is no rating, but was taken for a "
            f'segment. If it holds no default rates, set drop=["{table.label(odd[0])}"].',
            FileWarning,
        )
    return {j: pair for j, pair in found.items() if j not in others}
