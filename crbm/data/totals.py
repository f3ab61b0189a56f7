"""Totals among the obligors. In a loan tape, a total is the sum of a run of rows, up to rounding.

A borrower may be called Total, or happen to equal a sum. So a row is left out only if it both adds
up and is marked: by a word such as Total, or by having no name. One sign alone is a question.
"""

import numpy as np
import pandas as pd
import pyarrow as pa

from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import listing
from crbm.data.cells import matches
from crbm.data.tables import Table, filled

_WORDS = (
    r"(?i)\b((sub|grand)?tota(l|ls|le|al)|sum(me|a)?|somm[ae]|\w*summe|(ins)?gesamt\w*|overall)\b"
    r"|^(all|portfolio)$|[合総总小][計计]|(?:^| )(итого|всего)"
)
_STATISTICS = r"(?i)^(\w+ )?(average|mean|median|durchschnitt|mittelwert)$|^count$"
_COMPANY = r"\b(S\.?A|SE|AG|N\.?V|GmbH|(?i:plc|inc|ltd|llc|corp))\.?$"
_ROUNDING = 0.03  # the most by which rounding may move a total, relative to it
_NEAR = 0.1  # a last row that is marked and this near to the sum may be a stale total
_IS_SUM, _LEVELS = "is the sum of the rows beside it", "(?i)sub|zwischen|grand"


def find_totals(
    table: Table, roles: dict[str, int], amounts: np.ndarray, may_ask: bool
) -> np.ndarray:
    """Which rows are totals, or headings between subtotals. They are named in a warning."""
    first = table.columns[table.used()[0]]
    money = np.nan_to_num(amounts)
    names = table.columns[roles["name"]] if "name" in roles else first
    worded = (matches(names, _WORDS) | matches(first, _WORDS)) & ~matches(names, _COMPANY)
    unnamed = ~filled(names) & ~worded
    shown = ~np.isin(table.lines, table.style.hidden_lines)
    totals = _sums(money, worded | unnamed, shown)
    # Two loans in a row are often equal, so a total of one row needs other totals like it.
    is_twin = (np.diff(money, prepend=np.nan) == 0) | (np.diff(money, append=np.nan) == 0)
    if len(money) > 2 and shown.all():
        has_levels = totals[:-1].sum() > 1 or (totals & matches(names, _LEVELS)).any()
        totals &= ~(is_twin & worded) | (totals.sum() > 1 and has_levels)
        totals &= ~(is_twin & unnamed) | (totals & unnamed & ~is_twin)[:-1].any()
    if totals[:-1].any():  # a heading opens the table or follows a subtotal
        is_heading = sum(filled(cells).astype(int) for cells in table.columns) == 1
        totals |= is_heading & np.isnan(amounts) & np.append(True, totals[:-1])
    totals |= worded & np.isnan(amounts)  # a formula that was never worked out

    def labels(rows: np.ndarray) -> str:
        return listing(names[row].as_py() or f"line {table.lines[row]}" for row in rows)

    rows = np.flatnonzero(~totals)
    is_bare = np.zeros(len(money), bool)
    for role in {"lgd", "recovery", "pd"} & roles.keys():
        is_bare |= ~filled(table.columns[roles[role]])
    signs = worded, matches(names, _STATISTICS), is_bare, is_twin
    if may_ask and (doubt := _doubt(money[rows], *(sign[rows] for sign in signs))):
        suspects, why, is_serious = np.sort(rows[doubt[0]]), *doubt[1:]
        cure = f'If so, set {table.to_drop(suspects)}. If it is a loan, set totals="marked".'
        question = f"{labels(suspects)} {why}. Is it a total? {cure}"
        fault = table.fault(int(suspects[0]), roles.get("name", 0), question)
        if is_serious or is_bare[suspects].any():
            raise fault
        warn(f"{fault} It was kept.", FileWarning)
    if totals.any():
        is_last = totals.sum() == 1 and totals[-1]
        what = "the last row is the total" if is_last else "these rows are totals or headings"
        left_out = labels(np.flatnonzero(totals))
        warn(
            f'{table.name}: {what}, left out: {left_out}. Set totals="keep" if all are loans.',
            FileWarning,
        )
    return totals


def _sums(amounts: np.ndarray, marked: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """The marked rows that add up, over all rows or over those that a filter shows."""
    totals = np.zeros(len(amounts), bool)
    while marked.any():  # subtotals come out first, and the totals over them next
        found = _adds_up(amounts, ~totals, marked) | _adds_up(amounts, ~totals & shown, marked)
        if not (found & ~totals).any():
            break
        totals |= found
    return totals


def _slack(totals: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """How far from the sum rounding may put each total: that of the rows, or its own."""
    totals = np.maximum(totals, 1e-300)
    third_digit = 10 ** (np.floor(np.log10(totals)) - 2)
    own = np.where(totals % third_digit == 0, third_digit, totals % 1 == 0) / 2
    last_place = next((10.0**-d for d in range(6) if (amounts.round(d) == amounts).all()), 0.0)
    rows = last_place * len(amounts) / 2
    return np.clip(np.maximum(own, rows), 1e-4 * totals, _ROUNDING * totals)


def _adds_up(amounts: np.ndarray, counted: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The marked rows that equal the counted ones from there to another mark or to an end."""
    rows = np.flatnonzero(marked)
    found = np.zeros(len(amounts), bool)
    before = np.concatenate([[0], np.cumsum(amounts * counted)])  # the sum above each row
    edges = np.unique(before[np.concatenate([[0, -1], rows, rows + 1])])
    total = amounts[rows]
    slack = _slack(amounts[rows], amounts)
    for edge in before[rows] - total, before[rows + 1] + total:  # a run above, a run below
        near = edges.searchsorted(edge + slack, "right") > edges.searchsorted(edge - slack)
        found[rows] |= near & (total > 0)
    return found


def _doubt(amounts: np.ndarray, *signs: np.ndarray) -> tuple[np.ndarray, str, bool] | None:
    """The rows with only one sign of a total, why, and whether chance is too poor a reason."""
    worded, is_statistic, is_bare, is_twin = signs
    if len(amounts) < 3:
        return None
    if is_statistic.any():
        return np.flatnonzero(is_statistic), "may sum up the other rows", True
    rest = amounts.sum() - amounts
    everywhere = np.arange(len(amounts))
    for order in everywhere[::-1], everywhere:
        row = order[0]
        if heads := _heads(amounts[order]):
            is_loose = len(heads) == 1 and abs(rest[row] / amounts[row] - 1) > 0.005
            is_round = float(f"{amounts[row]:.3g}") == amounts[row]
            is_long = len(amounts) - len(heads) > 2
            return order[heads], _IS_SUM, not is_loose and (is_long or not is_round)
        if abs(rest[row] - 2 * amounts[row]) <= _ROUNDING * amounts[row]:
            for others in order[1:], order[:0:-1]:  # a grand total beside subtotals
                if heads := _heads(amounts[others]):
                    return np.append(others[heads], row), _IS_SUM, True
        if worded[row] and abs(rest[row] - amounts[row]) <= _NEAR * amounts[row]:
            return order[:1], "does not add up", True
    if (is_bare & ~is_twin).any() and (_sums(amounts, is_bare, everywhere >= 0) == is_bare).all():
        return np.flatnonzero(is_bare), _IS_SUM, True
    if (large := worded & (amounts > np.roll(amounts, 1))).any():
        return np.flatnonzero(large)[:1], "does not add up", False
    above = np.cumsum(amounts) - amounts
    for row in np.flatnonzero(np.isclose(amounts, above, rtol=1e-9, atol=0) & (above > 0)):
        if row > 1 and float(f"{amounts[row]:.2g}") != amounts[row]:
            return everywhere[[row]], _IS_SUM, False
    return None


def _heads(amounts: np.ndarray) -> list[int]:
    """If the rows fall into groups that each start with their sum, the first row of each."""
    through = np.cumsum(amounts)
    slack = _slack(amounts, amounts)
    if len(amounts) > 2 and amounts[0] > 0 and abs(through[-1] - 2 * amounts[0]) <= slack[0]:
        return [0]
    heads = [0]
    while (head := heads[-1]) < len(amounts):
        target = through[head] + amounts[head]
        end = max(head + 1, int(through.searchsorted(target - slack[head])))
        if end < len(amounts) - 1 and through[end + 1] - target < target - through[end]:
            end += 1
        if end >= len(amounts) or abs(through[end] - target) > slack[head]:
            return []
        heads.append(end + 1)
    return heads[:-1] if len(amounts) > 2 * len(heads[:-1]) else []  # equal amounts pair by chance


def point_out_averages(panel: pd.DataFrame, name: str) -> None:
    """Warn of a panel's column that is called an average, or is called a total and is one."""
    titles = pa.array(panel.columns.tolist(), pa.string())
    suspects = list(panel.columns[matches(titles, _STATISTICS)])
    for title in panel.columns[matches(titles, _WORDS)][:10]:
        others = panel.drop(columns=title)
        summaries = others.mean(axis=1), others.sum(axis=1)
        if any(np.allclose(panel[title], each, rtol=_ROUNDING, atol=0) for each in summaries):
            suspects.append(title)
    if suspects and panel.shape[1] > 2:
        cure = f'If so, set drop=["{suspects[0]}"].'
        warn(f"{name}: {listing(suspects)} may sum up the other obligors. {cure}", FileWarning)
