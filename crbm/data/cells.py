"""Text to numbers: decimal marks, thousands separators, percent signs, units and gaps."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import one_of
from crbm.data.files import RAISED_POINT
from crbm.data.tables import Table, filled

POWERS = {"fraction": 0, "percent": -2, "bp": -4}  # of ten, to make a fraction
# BP and PCT in capitals are tickers, and "Bond 5%" is a name.
_UNIT_WORDS = {
    "percent": r"(?<!\d)%|per ?cent|prozent|(?-i:[pP]ct|(?<=_)PCT)",
    "bp": r"basis ?points?|(?-i:[bB]ps?|BPS|(?<=_)BP)",
    "fraction": "fraction",
}
_UNIT_HINT = (
    r"(?i)percent(?!ile)|‰|per ?mille"
    rf"|(?<![a-z])({_UNIT_WORDS['percent']}|{_UNIT_WORDS['bp']})(?![a-z])|(?<!\d)%"
)
_GAP = r"(?i)^(#[a-z].*|=.*|n[./]?[adr]\.?|nan|null|none|missing|<na>|\\n|[-–—.?]*)$"
_SPACES = " \xa0\u2009\u202f'’"
CURRENCY_CODES = "USD|EUR|GBP|CHF|JPY|CAD|AUD|CNY|SEK|NOK|DKK|PLN|CZK|HUF|HKD|SGD|NZD|INR|BRL|ZAR"
_CURRENCY = rf"[A-Z]{{0,2}}\$|[€£¥₹]|{CURRENCY_CODES}"
_DECORATION = rf"(?i:%|bps?)$|{_CURRENCY}"


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def _grammar(mark: str) -> str:
    """The pattern of a number whose decimal mark is `mark`."""
    group = f"[{',' if mark == '.' else '.'}{_SPACES}]"
    point = f"[{mark}{RAISED_POINT}]"
    plain = rf"(\d+({point}\d*)?|{point}\d+)([eE][+-]?\d{{1,4}})?"
    grouped = rf"[1-9]\d{{0,2}}({group}\d\d)*({group}\d{{3}})+({point}\d*)?"
    return rf"^[+-]?({plain}|{grouped})$"


def _bare(cells: pa.Array) -> pa.Array:
    """Cells without percent and currency signs, and with a plain minus."""
    if not matches(cells, rf"[^\d.,eE+\-{RAISED_POINT}]|-$").any():
        return cells
    if not pc.all(pc.string_is_ascii(cells)).as_py():
        cells = pc.utf8_normalize(cells, "NFKC")  # full-width digits
    cells = pc.utf8_trim(pc.replace_substring_regex(cells, _DECORATION, ""), _SPACES)
    return pc.replace_substring_regex(cells, r"^[−–](.+)|^\((.+)\)$|^(\d.*)-$", r"-\1\2\3")


def is_gap(cells: pa.Array) -> np.ndarray:
    return matches(cells, _GAP)


def number_share(cells: pa.Array) -> float:
    """The share of numbers among the first cells that are not gaps; NaN if all are gaps."""
    sample = cells.filter(filled(cells))[:1000]
    sample = _bare(sample.filter(~is_gap(sample)))
    is_number = matches(sample, _grammar(".")) | matches(sample, _grammar(","))
    return float(is_number.mean()) if len(sample) else np.nan


def decimal_mark(table: Table, columns: Sequence[int], decimal: str | None) -> str:
    """The mark that was asked for, or else that of the first number with only one reading."""
    if decimal:
        one_of(decimal, "decimal", ".,")
        return decimal
    doubt = None
    for j in columns:
        if not matches(table.columns[j], "[.,．，]").any():
            continue
        cells = _bare(table.columns[j])
        point = matches(cells, _grammar("."))
        comma = matches(cells, _grammar(","))
        if (point != comma).any():
            return "." if point[(point != comma).argmax()] else ","
        # Programs that separate cells with commas do not group thousands with points.
        unclear = point & matches(cells, "," if table.separator == "," else "[.,]")
        if unclear.any() and not doubt:
            row = int(unclear.argmax())
            cure = 'Set decimal="." or decimal=",".'
            fault = f"the mark in {cells[row].as_py()!r} may set off decimals or thousands"
            doubt = table.fault(row, j, f"{fault}, and no other number tells which. {cure}")
    if doubt:
        raise doubt
    return "."


def read_numbers(
    table: Table, j: int, mark: str, power: int = 0, percent_power: int = -2, is_strict: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Column j's numbers, with NaN for gaps, and which cells carry a % or bp sign of their own.

    Cells with a percent sign are scaled by 10**percent_power, and bare ones by 10**power.
    Other text is an error if `is_strict`, and otherwise a gap.
    """
    cells = table.columns[j]
    signed = np.zeros(len(cells), dtype=bool)
    values = _plain_numbers(cells, mark) if power == 0 else None
    if values is None:
        signed = matches(cells, "(?i)([%％]|bps?)$")
        in_bp = matches(cells, "(?i)bps?$")
        text = _bare(cells)
        valid = matches(text, _grammar(mark))
        others = np.flatnonzero(~valid)
        wrong = others[~is_gap(text.take(others))]
        if len(wrong) and is_strict:
            raise _not_a_number(table, wrong, j, mark)
        text = pc.if_else(valid, text, "nan")
        text = pc.replace_substring_regex(text, f"[{',' if mark == '.' else '.'}{_SPACES}]", "")
        text = pc.replace_substring(pc.replace_substring(text, ",", "."), RAISED_POINT, ".")
        powers = np.where(signed, percent_power - 2 * in_bp, power)
        values = np.where(valid, _scaled(pc.if_else(valid, text, "0"), powers), np.nan)
    if np.isinf(values).any():
        raise table.fault(int(np.isinf(values).argmax()), j, "infinite. Correct the cell.")
    return values, signed


def _not_a_number(table: Table, rows: np.ndarray, j: int, mark: str) -> ValueError:
    """The error for cells that are no numbers. The mark is blamed only if the other one fits."""
    cell = table.columns[j].take(rows[:1])
    other = "," if mark == "." else "."
    fault = f"{cell[0].as_py()[:60]!r} is not a number"
    if matches(_bare(cell), _grammar(other))[0]:
        cure = f'Correct the cell, or set decimal="{other}" if the mark is wrong.'
        return table.fault(rows[0], j, f"{fault} with the decimal mark {mark!r}. {cure}")
    cure = "Correct the cell."
    if table.has_drop and len(rows) < len(table.lines):
        cure += f" If that row is no data, set {table.to_drop(rows)}."
    return table.fault(rows[0], j, f"{fault}. {cure}")


def _plain_numbers(cells: pa.Array, mark: str) -> np.ndarray | None:
    """The quick way, for a column with nothing but bare numbers and empty cells."""
    if mark == ",":
        if pc.any(pc.match_substring(cells, ".")).as_py():
            return None
        cells = pc.replace_substring(cells, ",", ".")
    cells = pc.if_else(filled(cells), pc.replace_substring(cells, RAISED_POINT, "."), "nan")
    try:
        cells[:20].cast(pa.float64())  # a failing cast is slow, so fail early
        return cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _scaled(text: pa.Array, powers: np.ndarray) -> np.ndarray:
    """Scale in the exponent, not by division: 0.07% is then the same float as 0.0007."""
    parts = pc.split_pattern(pc.binary_join_element_wise(pc.ascii_lower(text), "e0", ""), "e")
    exponents = pc.list_element(parts, 1).cast(pa.float64()).to_numpy().astype(int) + powers
    spelled = pa.array(exponents).cast(pa.string())
    shifted = pc.binary_join_element_wise(pc.list_element(parts, 0), spelled, "e")
    return shifted.cast(pa.float64()).to_numpy()


def split_unit(title: str) -> tuple[str, str | None]:
    """A title such as "PD (%)", "LGD in percent" or "pd_bp" as its name and its unit."""
    for unit, words in _UNIT_WORDS.items():
        ending = rf"\s*[(\[（](?:in )?(?:{words})[)\]）]|(?:[ ,_]+(?:in[ _])?|(?=%))(?:{words})"
        if found := re.fullmatch(rf"(?is)(.*?)(?:{ending})", title):
            return found[1] or title, unit
    return title, None


def read_fractions(
    table: Table,
    columns: Sequence[int],
    mark: str,
    unit: str | None,
    option: str = "unit",
    may_pass_one: bool = False,
    may_stray: bool = False,
) -> np.ndarray:
    """Columns of probabilities as fractions. `option` is what the caller calls `unit`.

    A cell's own sign comes first, then the unit in its title, then `unit`. A spread
    `may_pass_one` if its unit is known. If LGDs `may_stray` outside 0 to 1, most must lie inside.
    """
    if unit:
        one_of(unit, option, POWERS)
    values = np.empty((len(table.lines), len(columns)), order="F")
    with_unit = without_unit = None
    for k, j in enumerate(columns):
        titled = split_unit(table.titles[j])[1]
        if unit and titled and unit != titled:
            raise table.fault(None, j, f'the title says {titled}, but {option}="{unit}". Drop one.')
        values[:, k], signed = read_numbers(table, j, mark, POWERS[titled or unit or "fraction"])
        bare = ~signed & (values[:, k] > 0) & (titled is None)
        if titled or signed.any():
            with_unit = with_unit or (int(signed.argmax()), j)
        if bare.any():
            without_unit = without_unit or (int(bare.argmax()), j)
    choose = f'Set {option} to "percent", "bp" or "fraction", or put (%) in the column\'s title.'
    if without_unit and not unit:
        if with_unit:
            other = table.place(*with_unit)
            raise table.fault(*without_unit, f"this has no unit, but {other} has one. {choose}")
        labels = [label for j in columns for label in table.style.labels.get(j, ())]
        for text in (*table.remarks, *labels, table.titles[0], *(table.titles[j] for j in columns)):
            if re.search(_UNIT_HINT, text):
                raise ValueError(f"{table.name} speaks of a unit in {text!r}. {choose}")
    is_scaled = unit in ("percent", "bp") or with_unit
    if table.style.is_unseen and is_scaled and not (values > 0.01).any():
        warn(
            f"{table.name}: formats cannot be seen in this kind of workbook. A cell shown as 1% "
            f"holds 0.01, and may have been scaled twice. Check {option}, or save it as xlsx.",
            FileWarning,
        )
    above = (values > 1) & (not may_pass_one or bool(without_unit and not unit))
    outside = above | (values < 0)
    n_above = int(above.sum())
    has_wrong_unit = without_unit is not None and 2 * n_above > (values > 0).sum()
    if outside.any() and (has_wrong_unit or not may_stray):
        row, k = divmod(int(outside.argmax()), len(columns))
        shown = table.columns[columns[k]][row].as_py().replace(RAISED_POINT, ".")
        cure = "Correct the cell, or " + {
            "lgd_unit": 'set workout_lgds="cap" to keep LGDs between 0 and 100%.',
            "pd_unit": f"leave such rows out with {table.to_drop(outside[:, 0])}.",
        }.get(option, "empty it if it stands for a gap.")
        if option == "unit" and len(columns) > 1 and outside[:, k].mean() > 0.5:
            title = table.label(columns[k])
            cure = f'If this column holds something else, set drop=["{title}"].'
        if has_wrong_unit and unit != "percent":
            cure = f'If the file is in percent, set {option}="percent" or put (%) in the column\'s '
            cure += f'title; for basis points, {option}="bp".'
        elif has_wrong_unit:
            cure = f'If the file is in basis points, set {option}="bp".'
        elif n_above and without_unit and not unit:  # low PDs in percent are mostly below 1
            low = values[(values > 0) & (values <= 1)].max()
            cure += f" Only if {low:g} in this file means {low:g}%, "
            cure += "put (%) in the title." if n_above == 1 else f"give that unit as {option}."
        if n_above:
            cure = f"Cells above 1: {n_above:,} of {np.isfinite(values).sum():,}. {cure}"
        raise table.fault(row, columns[k], f"{shown} is not between 0 and 100%. {cure}")
    return values


def money_signs(table: Table, column: int) -> list[str]:
    """The currencies and scales that a column's cells, or their formats, show."""
    signs = pc.extract_regex(table.columns[column], f"(?P<sign>{_CURRENCY})").drop_null()
    return sorted({*signs.field("sign").unique().to_pylist(), *table.style.labels.get(column, ())})
