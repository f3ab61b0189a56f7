"""The header is the rows above the first row of data. One of them has the columns' titles.

Titles are compared by their `title_key` or their `title_words`.
"""

import re
import unicodedata
from dataclasses import dataclass
from itertools import accumulate
from statistics import median_low

from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import listing, whole_number
from crbm.base.labels import title_key
from crbm.data.dates import DATE_TITLES, is_date
from crbm.data.files import HEAD_ROWS, RAISED_POINT, NoTable

# An earlier pattern wins over a later one.
BORROWER = "obligor|counterparty|borrower|issuer|company|firm|entity|customer|client"
NAME_TITLES = (
    rf"({BORROWER})?name|{BORROWER}|kreditnehmer|schuldner|firma|unternehmen",
    r"ticker|symbol|security|variable",
    rf"({BORROWER})?(id|code)|isin|lei|cusip|permno|gvkey",
)
_ONE_YEAR = "(1y|1yr|1year|oneyear|12m|12months?)?"
PD_TITLES = (
    rf"{_ONE_YEAR}(pds?|edf|probabilityofdefault|defaultprob(ability)?){_ONE_YEAR}"
    r"(in)?(pct|percent|bps?)?|ausfallwahrscheinlichkeit"
)
BLANKS = " \t\r\n\xa0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"
_UNIT = r"[(\[]?(in )?(%|[Pp]ercent|bps?|[Ff]raction)[)\]]?"
RATING = r"(A{1,3}|B{1,3}|C{1,3}|[ABC]a{1,2}|D|NR)[+\-1-3]?"
IGNORED = "\0"  # as a title: leave this column out


@dataclass
class Header:
    line: int  # of the titles
    titles: list[str]
    rows: list[list[str]]  # all that come before the data
    remarks: list[str]  # the text of those among them that are not the titles


def find_header(
    name: str, head: list[tuple[int, list[str]]], known: str, line: int | None
) -> Header:
    """The header in a table's first numbered rows. `line` is that of the titles, if it is given."""
    width = max((reach(row) for _, row in head), default=0)
    lines = [number for number, _ in head]
    rows = [[cell.strip(BLANKS) for cell in (row + [""] * width)[:width]] for _, row in head]
    if rows and _lacks_a_corner(rows):
        rows[0] = ["", *rows[0][:-1]]
    if line in (None, ""):
        at = _likely_titles(name, rows, known)
    elif whole_number(line, "header") in lines[:-1]:
        at = lines.index(line)
    else:
        raise NoTable(f"header={line}, but {name} has no titles with rows under them on that line.")
    if known == DATE_TITLES:
        if first := _first_date(rows, at):
            return _above_the_dates(name, lines, rows, at, first, line or None)
        across = [sum(map(is_date, row)) > 1 for row in rows[at : at + 3]]
        if not line and across == [False, True, False]:  # the dates stand under the titles
            at += 1
    below = rows[at + 1]  # it may have units, or the rest of the titles
    has_more_titles = not below[0] and sum(map(bool, below)) > 1 and not has_figures(below)
    start = at + 1 + (len(rows) > at + 2 and (is_units(below) or has_more_titles))
    titles = [tidy(_with_remark(*pair)) for pair in zip(rows[at], rows[start - 1], strict=True)]
    return Header(lines[at], titles, rows[:start], [" ".join(row).strip() for row in rows[:at]])


def _lacks_a_corner(rows: list[list[str]]) -> bool:
    """Whether the titles start over the rows' names, as R writes a matrix with write.table."""
    titles = rows[0][:-1]
    names = [row[0] for row in rows[1:]]
    is_short = len(names) > 1 and all(titles) and not rows[0][-1] and all(r[-1] for r in rows[1:])
    return is_short and names[:2] == titles[:2]


def _above_the_dates(
    name: str, lines: list[int], rows: list[list[str]], at: int, first: tuple, given: int | None
) -> Header:
    """A panel's header, which may have rows of ratings, codes, fields and units beside names."""
    start, date_column = first  # where the first date stands
    top = min(at, start - 1)
    while top and sum(map(bool, rows[top - 1])) > 1:
        if lines[top - 1] < lines[top] - 1 and not (len(rows[0]) > 2 and all(rows[top - 1][1:])):
            break  # an empty line sets the titles of the file apart
        top -= 1
    block = dict(zip(lines[top:start], rows[top:start], strict=True))
    line, titles = _names_of_obligors(name, block, date_column, given, lines[at])
    remarks = [block[line][date_column]] if len(block) > 1 else []
    for number, row in zip(lines[:start], rows, strict=False):
        if number > line and is_units(row):
            units = [cell if re.fullmatch(_UNIT, cell) else "" for cell in row]
            titles = [_with_remark(*pair) for pair in zip(titles, units, strict=True)]
        elif number != line:
            read = (cell for cell, title in zip(row, titles, strict=True) if title != IGNORED)
            remarks.append(" ".join(dict.fromkeys(read)).strip())
            if number > line and _has_decimals(row):
                warn(
                    f"{name}: line {number} ({row[date_column]!r}) has no date, and was left out.",
                    FileWarning,
                )
    return Header(line, list(map(tidy, titles)), rows[:start], remarks)


def reach(row: list[str]) -> int:
    """The length of a row without its empty end."""
    return next((j for j in range(len(row), 0, -1) if row[j - 1].strip(BLANKS)), 0)


def _is(pattern: str, title: str) -> bool:
    return re.fullmatch(pattern, title_key(title)) is not None


def _with_remark(title: str, remark: str) -> str:
    is_news = remark != title and re.search(r"[\w%$€£]", remark)
    return f"{title} ({remark.strip(' ()[]')})".strip() if is_news else title


def is_units(row: list[str]) -> bool:
    """Whether this row gives the units of the header above it, or only underlines it."""
    if any(re.fullmatch(_UNIT, cell) for cell in row):
        return not re.search(r"\d", "".join(row))
    return not re.search(r"\w", "".join(row))


def has_figures(row: list[str]) -> bool:
    return any(re.match(r"\W*([A-Z]{3} |Q)?\d", cell) for cell in row)


def _likely_titles(name: str, rows: list[list[str]], known: str) -> int:
    """The first row that spans the table and has figures under it; at best with a known title."""
    figured = list(map(has_figures, rows))
    reaches = [reach(row) for row in rows]
    spans = [span for span, figures in zip(reaches, figured, strict=True) if figures]
    width = max(2, median_low(spans[len(spans) // 2 :] or [0]))
    wide = [i for i in range(len(rows) - 1) if reaches[i] >= width]
    if wide and _heads_a_matrix(rows[wide[0] :]):
        return wide[0]
    for i in wide[: HEAD_ROWS // 4]:
        titled = any(re.fullmatch(known, title_key(c)) and ":" not in c for c in rows[i])
        if titled and reaches[i + 1] > 1 and (any(figured[i + 1 : i + 3]) or i == wide[0]):
            return i
        if figured[i] and i - 1 in wide and i - 2 in wide and figured[i - 1]:
            break  # well into the data, where an obligor may be called DAY
    for i in wide:
        is_heading = reaches[i + 1] == 1 and not figured[i] and any(figured[i + 2 : i + 3])
        if figured[i + 1] or is_units(rows[i + 1]) or is_heading:
            return i
    raise NoTable(f"{name} holds no table. It needs a title for every column, and rows under them.")


def _heads_a_matrix(rows: list[list[str]]) -> bool:
    """Whether the first row's titles come again as the names of the rows below it."""
    titles = set(map(str.lower, rows[0][1:]))
    names = {row[0].lower() for row in rows[1:]}
    return len(titles & names - {""}) > 1


def _first_date(rows: list[list[str]], at: int) -> tuple[int, int] | None:
    """The row and column at which the data starts, in a table whose dates run down."""
    below = rows[at + 1 : at + 13]
    used = [j for j in range(len(rows[at])) if any(row[j] for row in rows[at:])]
    ends = used[:10] + used[-1:]
    spelled = [j for j in ends if any(_is_spelled_date(row[j]) for row in below)]
    has_dates = not is_date(rows[at][used[0]]) and sum(map(is_date, rows[at])) > 1
    if has_dates and used[0] not in spelled:
        return None  # the dates run across
    is_first = any(is_date(row[used[0]]) for row in below)
    j = used[0] if is_first or not spelled else spelled[0]
    for i, row in enumerate(rows[at:], at):
        if is_date(row[j]):
            return (i, j) if i > at or (i and not has_figures([rows[i - 1][j]])) else None
        # Data with a faulty date must not pass for a row of the header.
        if i > at and (has_figures([row[j]]) or (_has_decimals(row) and not row[j])):
            return None
    return None


def _is_spelled_date(cell: str) -> bool:
    """Whether this is a date that cannot be a code, as 44225 or '01003' can."""
    return is_date(cell) and not re.fullmatch(r"\W*\d+([.,·]\d+)?\W*", cell)


def _has_decimals(row: list[str]) -> bool:
    return any(re.match(r"\d*[.,·]\d+\W*$", cell) for cell in row)


def or_previous(previous: str, cell: str) -> str:
    """For `itertools.accumulate`, to fill each empty cell with the text before it."""
    return cell or previous


def _names_of_obligors(
    name: str, block: dict[int, list[str]], date_column: int, given: int | None, likely: int
) -> tuple[int, list[str]]:
    """The line that names a panel's obligors, and the titles that follow from it."""
    if len(block) == 1:
        return next(iter(block.items()))
    dated, values, other_fields = _kinds_of_column(list(block.values()), date_column)
    # A merged cell has its text in its first column only.
    merged = {n: list(accumulate(row, or_previous)) for n, row in block.items()}
    distinct = {
        n: (row[dated[0]], [merged[n][j] for j in values])
        for n, row in block.items()
        if len({merged[n][j] for j in values} - {""}) == len(values)
        and sum(map(bool, row)) > bool(row[dated[0]])
        and not is_units(row)
    }
    line = given or _row_of_names(name, distinct)
    if line is None:
        line = likely if likely in block else max(block)
        return line, block[line]
    titles = dict(enumerate(block[line][: dated[0]])) | {j: merged[line][j] for j in values}
    titles |= dict.fromkeys(dated, "date") | dict.fromkeys(other_fields, IGNORED)
    if other_fields:
        warn(f"{name}: of each obligor's columns, only the PD was read.", FileWarning)
    return line, [titles.get(j, "") for j in range(len(block[line]))]


def _kinds_of_column(rows: list[list[str]], first: int) -> tuple[list[int], list[int], list[int]]:
    """Under these rows of a header: the columns of dates, of PDs, and of other fields."""
    used = [j for j in range(len(rows[0])) if any(row[j] for row in rows)]
    dated = [j for j in used if any(_is(DATE_TITLES, row[j]) for row in rows)] or [first]
    values = [j for j in used if j not in dated]
    values = [j for j in values if j > dated[0]] or values
    for row in rows:
        if len(pds := [j for j in values if _is(PD_TITLES, row[j])]) > 1:
            return dated, pds, [j for j in values if j not in pds]
    return dated, values, []


def _row_of_names(name: str, rows: dict[int, tuple[str, list[str]]]) -> int | None:
    """Choose among the lines that tell the columns apart. Each has a label and its cells."""

    def labelled(pattern: str) -> list[int]:
        return [n for n, (label, _) in rows.items() if _is(pattern, label)]

    def shown(lines: list[int]) -> str:
        return "; ".join(f"line {n} has {listing(rows[n][1], most=2)}" for n in sorted(lines))

    worded = [n for n in rows if not all(re.fullmatch(RATING, cell) for cell in rows[n][1])]
    bare = [n for n in labelled("") if n in worded]
    best = labelled(DATE_TITLES)
    if best and bare and best[0] in worded:
        warn(
            f"{name}: {shown(best + bare)}. Line {best[0]} names the obligors, or set header=.",
            FileWarning,
        )
    elif best:
        best += bare  # ratings under names look like short names under sectors
    best = best or next(filter(None, map(labelled, NAME_TITLES)), bare or labelled("") or worded)
    if len(best) > 1:
        raise ValueError(
            f"{name}: it is not clear which row names the obligors: {shown(best)}. "
            f"Set header={min(best)}, or the number of the right line."
        )
    return next(iter(best), None)


def tidy(text: str) -> str:
    """One spelling for names that look the same. Excel writes ="007" to protect the zeros."""
    text = unicodedata.normalize("NFC", text.strip(BLANKS)).replace("\xa0", " ")
    text = re.sub(rf"^(\d+){RAISED_POINT}(\d+)$", r"\1.\2", re.sub(r"\s*[\r\n]\s*", " ", text))
    return re.sub(r'^="(.*)"$', r"\1", text)


def title_words(title: str) -> list[str]:
    """The words of a title such as "LGD_stdDev (%)", in lower case. A sign is a word too."""
    return re.findall(r"[^\W_]+|[%$€£¥]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())
