"""A table of moves between states in, a checked transition matrix out. Files and frames pass here.

1. Rows are paired with columns by name, and totals are left out.
2. The rows must add up, which shows the unit, and which columns are no states at all.
3. Each state gets a role: a rating, default, or an exit such as a withdrawn rating.
4. The ratings are put in order, and the riskier ones must default more often.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd

from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import finite, listing, one_of, refuse_repeats
from crbm.base.labels import match
from crbm.data import grades
from crbm.data.grades import DEFAULT, EXIT, PARTIAL_DEFAULT, TOTAL, agency_rank, says

_ROUNDING = 0.005  # by how much a row may miss 100%
_WHOLES = {1: "fractions", 100: "percent", 10_000: "basis points"}
_MOST_TRIES = 256  # sets of columns that may be extras, such as the number of issuers
_LONG_RUN = 10  # years; ratings that hardly default in one year differ clearly over so many


@dataclass
class _Notes:
    """What was decided about one table."""

    name: str
    left_out: list[str] = field(default_factory=list)

    def tell(self, message: str) -> None:
        warn(f"{self.name}: {message}", FileWarning)

    def fault(self, message: str) -> ValueError:
        return ValueError(f"{self.name}: {message}")


def checked_transitions(
    matrix: pd.DataFrame,
    name: str = "transitions",
    *,
    states: Mapping[Any, str] | None = None,
    order: Sequence[Any] | None = None,
    transposed: bool = False,
    counts: bool = False,
) -> pd.DataFrame:
    """What `read_transitions` gives, from a table as it was published.

    Errors call the table `name`. The other arguments are those of `read_transitions`.
    """
    if not isinstance(matrix, pd.DataFrame):
        raise ValueError(f"{name} must be a DataFrame. For a file, call read_transitions.")
    if list(matrix.attrs.get("states", ())) == list(map(str, matrix.columns)):
        # This is a result of ours. What the user has settled once stays settled.
        states = states or matrix.attrs["states"]
        order = order or matrix.attrs.get("order")
    notes = _Notes(name)
    moves = pd.DataFrame(finite(matrix, name, low=0), matrix.index, matrix.columns)
    moves = _paired(moves.T if transposed else moves, notes)
    given = _given_roles(moves, states, notes)
    moves = _without_totals(moves, given, notes)
    named = _named_roles(moves, given)
    _require_rows_to_be_today(moves, named, transposed, notes)
    moves, unit = _in_one_unit(moves, named, counts, notes)
    roles = _roles(moves, _named_roles(moves, given), unit, notes)
    square = _with_one_final_state(moves, roles, notes)

    *live, default = square.columns
    best_first = _given_order(live, order, notes) if order else _order(square, given, notes)
    result = square.loc[[*best_first, default], [*best_first, default]]
    result.attrs = {
        "states": dict.fromkeys(map(str, best_first), "rating") | {str(default): "default"},
        "order": list(map(str, best_first)) if order else None,
        "unit": unit,
        "left_out": [{"reason": reason} for reason in notes.left_out],
    }
    return result


def state_key(label: object) -> str:
    """One spelling for a state in a row and in a column, such as "From AA-" and "to AA−"."""
    return grades.rating_key(re.sub(r"(?i)^(from|to)[ _:]+|[*†]+$", "", str(label)))


def _paired(moves: pd.DataFrame, notes: _Notes) -> pd.DataFrame:
    """The table with one name for each state, where its row and its column spell it differently."""
    for kind, labels in [("row", moves.index), ("column", moves.columns)]:
        cure = "Keep one matrix, for one year, with each state once."
        refuse_repeats(labels, f"{notes.name} has the {kind} {{}} twice. {cure}")

    def default_or_none(label: object) -> bool | None:
        return says(DEFAULT, label) or None

    column_of: dict[Any, Any] = {}
    for key in (str, state_key, agency_rank, default_or_none):  # from the surest to the loosest
        rows = [row for row in moves.index if row not in column_of]
        free = [column for column in moves.columns if column not in column_of.values()]
        row_keys = list(map(key, rows))
        column_keys = list(map(key, free))
        for row, its_key in zip(rows, row_keys, strict=True):
            if its_key is not None and row_keys.count(its_key) == column_keys.count(its_key) == 1:
                column_of[row] = free[column_keys.index(its_key)]

    def spelling(row: Any, column: Any) -> Any:
        """Loans name their ratings as the rows do, if these differ only in case or in a sign."""
        is_alike = grades.rating_key(row) == grades.rating_key(column) and str(row) != str(column)
        return row if is_alike and (str(row).isascii() or not str(column).isascii()) else column

    names = {row: spelling(row, column) for row, column in column_of.items()}
    return moves.rename(index=names, columns={column_of[row]: names[row] for row in names})


def _given_roles(moves: pd.DataFrame, states: Mapping[Any, str] | None, notes: _Notes) -> dict:
    """The option `states`, by the table's own labels."""
    if states and not isinstance(states, Mapping):
        raise ValueError('Give states a role for each name, as in states={"Lapsed": "exit"}.')
    labels = {state_key(label): label for label in [*moves.index, *moves.columns]}
    for state, role in (states or {}).items():
        one_of(role, "Each value of states", ["rating", "default", "exit"])
        if state_key(state) not in labels:
            known = listing(moves.columns, most=30)
            raise notes.fault(f"states names {state!r}, but the table has only {known}.")
    return {labels[state_key(state)]: role for state, role in (states or {}).items()}


def _without_totals(moves: pd.DataFrame, given: dict, notes: _Notes) -> pd.DataFrame:
    """Leave out a row or a column that sums the others, as its title or its figures show."""
    for kind in ("row", "column"):
        moves = moves.T
        for label in [label for label in moves.columns if label not in given]:
            others = moves.drop(columns=label).sum(axis=1)
            is_spare = label not in moves.index and not says(f"{DEFAULT}|{EXIT}", label)
            is_sum = is_spare and np.allclose(moves[label], others, rtol=_ROUNDING, atol=0)
            if is_sum or says(TOTAL, label):
                moves = moves.drop(columns=label)
                notes.left_out.append(f"the {kind} {str(label)!r}, which is a total")
    return moves


def _named_roles(moves: pd.DataFrame, given: dict) -> dict[Any, str | None]:
    """Each state's role, if the user or its title tells it."""
    return {state: _role_by_title(state, moves) for state in moves.columns} | given


def _role_by_title(state: Any, moves: pd.DataFrame) -> str | None:
    if state_key(state) == "D":  # on some banks' scales, D is just the fourth rating
        others = [other for other in moves.columns if state_key(other) != "D"]
        has_default = any(says(DEFAULT, s) and not says(PARTIAL_DEFAULT, s) for s in others)
        goes_on = any(state_key(other) == "E" for other in others)
        if state in moves.index and not _is_final(state, moves) and (has_default or goes_on):
            return "rating"
    if says(DEFAULT, state_key(state)):
        return "default"
    if says(EXIT, state_key(state)):
        return "exit"
    is_ranked = agency_rank(state_key(state)) is not None
    return "rating" if is_ranked else None


def _is_final(state: Any, moves: pd.DataFrame) -> bool:
    """Whether borrowers enter this state, and none of them is seen to go on to a rating."""
    if state not in moves.index or not moves.loc[state].any():
        return True
    onward = [other for other in moves.columns if other != state and not says(EXIT, other)]
    return moves[state].drop(state).any() and not moves.loc[state, onward].any()


def _adding_up(sums: pd.Series) -> tuple[int, pd.Series]:
    """The whole (1, 100 or 10,000) that most of these sums reach, and which of them do."""
    fits = {whole: (sums / whole - 1).abs() <= _ROUNDING + 1e-12 for whole in _WHOLES}
    whole = max(fits, key=lambda whole: fits[whole].sum())
    return whole, fits[whole]


def _require_rows_to_be_today(
    moves: pd.DataFrame, named: dict, transposed: bool, notes: _Notes
) -> None:
    """Refuse a table that has today's ratings in its columns."""
    by_row = moves.sum(axis=1)
    by_column = moves.sum()
    rows_fit = _adding_up(by_row[by_row > 0])[1]
    columns_fit = _adding_up(by_column[by_column > 0])[1]
    defaults = [state for state in moves.columns if named[state] == "default"]
    rows = [row for row in moves.index if row in defaults or says(DEFAULT, row)]
    is_entered = moves.drop(index=rows)[defaults].any(axis=None)
    is_left = moves.loc[rows].drop(columns=defaults).any(axis=None)
    if columns_fit.all() and len(columns_fit) > 1 and not rows_fit.all():
        sign = "its columns add up, and its rows do not"
    elif is_left and not is_entered and named.get(rows[0]) != "rating":
        sign = f"borrowers leave {str(rows[0])!r}, but none enters it"
    else:
        return
    cure = "Set transposed=False" if transposed else "Set transposed=True"
    raise notes.fault(f"the matrix looks transposed: {sign}. {cure}.")


def _in_one_unit(
    moves: pd.DataFrame, named: dict, counts: bool, notes: _Notes
) -> tuple[pd.DataFrame, str]:
    """The columns among which each row shares out its borrowers, and the unit of the figures."""
    if counts:
        return moves, "counts"
    rated = [row for row in moves.index if named.get(row, "exit") in ("rating", None)]
    live = moves.loc[rated]
    live = live[live.any(axis=1)]
    spare = [state for state in moves.columns if not named[state] and state not in moves.index]
    choices = (list(extras) for n in range(len(spare) + 1) for extras in combinations(spare, n))

    def n_fitting(extras: list) -> int:
        return _adding_up(live.drop(columns=extras).sum(axis=1))[1].sum()

    extras = max(islice(choices, _MOST_TRIES), key=n_fitting)  # on a tie, the fewest
    if 2 * n_fitting(extras) < len(live):
        if (live == live.round()).all(axis=None):
            notes.tell("these are counts, so each row was divided by its sum.")
            return moves, "counts"
        sums = live.sum(axis=1)
        raise notes.fault(
            f"the rows add up to between {sums.min():g} and {sums.max():g}, and not to 1 or 100. "
            "If they hold amounts, or leave out withdrawn ratings, set counts=True to divide "
            "each by its sum. If a column is no state, name it in drop=[...]."
        )
    sums = live.drop(columns=extras).sum(axis=1)
    whole, fits = _adding_up(sums)
    if not fits.all():
        raise notes.fault(
            f"the row {str(fits.idxmin())!r} adds up to {sums[fits.idxmin()]:g}, but must share "
            f"{whole} among next year's ratings, default and any exits. Correct that row. If it "
            "is only rounded, set counts=True to divide each row by its sum."
        )
    if extras:
        notes.tell(f"the rows add up to {whole} without {listing(extras)}, which was left out.")
        notes.left_out += [f"the column {str(extra)!r}, which is no state" for extra in extras]
    return moves.drop(columns=extras), _WHOLES[whole]


def _roles(moves: pd.DataFrame, named: dict, unit: str, notes: _Notes) -> dict[Any, str]:
    """Each state's role. Where the title is silent, a state that borrowers leave is a rating."""
    roles = {state: named[state] for state in moves.columns}
    unnamed = [state for state in roles if not roles[state]]
    # The best rating can keep all its borrowers for a year, if they are few.
    scale = grades.counting_order([state for state in unnamed if state in moves.index]) or []
    finals = [state for state in unnamed if _is_final(state, moves)]
    has_default = "default" in roles.values()
    if len(scale) > 2 and (has_default or finals[1:]) and moves.loc[scale[0]].any():
        finals = [state for state in finals if state != scale[0]]
    if not has_default and not finals:  # the scale A, B, C may end in default
        finals = [state for state in roles if str(state) == "C" and _is_final(state, moves)]

    # Counts add up to anything, so a column of them with no row need not be a state at all.
    if not has_default and len(finals) == 1 and (unit != "counts" or finals[0] in moves.index):
        roles[finals[0]] = "default"
        notes.tell(
            f"{listing(finals)} was taken for default, as the only state that no borrower leaves. "
            f'To confirm that, set states={{"{finals[0]}": "default"}}.'
        )
    elif finals:
        guesses = dict.fromkeys(finals, "exit") | ({} if has_default else {finals[0]: "default"})
        example = ", ".join(f'"{state}": "{role}"' for state, role in guesses.items())
        raise notes.fault(
            f"no borrower leaves {listing(finals)}, and the title does not show whether that is "
            'default, or an exit such as a withdrawn rating. Give each the role "default", "exit" '
            f'or "rating", as in states={{{example}}}. A rating needs a row. Leave out a column '
            "that is no state with drop."
        )
    elif not has_default:
        raise notes.fault(
            f"none of the states {listing(roles, most=30)} is default, by its title or as one that "
            f'no borrower leaves. Add a column for default, or name it, as in states={{"'
            f'{moves.columns[-1]}": "default"}}.'
        )
    return {state: role or "rating" for state, role in roles.items()}


def _with_one_final_state(moves: pd.DataFrame, roles: dict, notes: _Notes) -> pd.DataFrame:
    """A square matrix of chances, without exits, and with one default that comes last."""
    live, defaults, exits = (
        [state for state in roles if roles[state] == role] for role in ("rating", "default", "exit")
    )
    if not live:
        raise notes.fault("there is no rating. Give each rating a row and a column.")
    default = min(defaults, key=lambda state: says(PARTIAL_DEFAULT, state))
    if defaults[1:]:
        notes.tell(f"{listing(defaults)} all count as default, and were added up as {default!r}.")
    if moves.loc[moves.index.isin(defaults), live].any(axis=None):
        notes.tell(
            f"some borrowers leave default again. {str(default)!r} was made final, because a loss "
            "is counted in the year of default. Allow for such cures in the LGD."
        )
    notes.left_out += [f"the state {str(state)!r}, which is an exit" for state in exits]

    ended = [row for row in moves.index if row in roles or says(f"{DEFAULT}|{EXIT}", row)]
    rows = moves.drop(index=[row for row in ended if row not in live])
    if strangers := [row for row in rows.index if row not in live]:
        example = ", ".join(f'"{row}"' for row in strangers)
        raise notes.fault(
            f"a row names {listing(strangers)}, but no column does. Spell each state alike in "
            f"both. If that row is no rating, set drop=[{example}]."
        )
    cure = "Give each rating a row and a column."
    rows = match(rows, pd.Index(live, tupleize_cols=False), notes.name, "row", axis=0, cure=cure)
    square = pd.concat([rows[live], rows[defaults].sum(axis=1).to_frame(default)], axis=1)
    if (is_empty := ~square.any(axis=1)).any():
        raise notes.fault(
            f"the row {listing(square.index[is_empty])} has no borrower that keeps a rating or "
            "defaults. Fill it in, or merge that rating with its neighbour."
        )
    square.loc[default] = (square.columns == default).astype(float)
    return square.div(square.sum(axis=1), axis=0)


def _given_order(live: list, order: Sequence[Any], notes: _Notes) -> list:
    """The option `order`, by the table's own labels. Default and exits may stand in it too."""
    labels = {state_key(rating): rating for rating in live}
    keys = [] if isinstance(order, str) else [state_key(rating) for rating in order]
    if sorted(key for key in keys if key in labels) != sorted(labels):
        raise notes.fault(f"order must list each of {listing(live, most=30)} once, from the best.")
    return [labels[key] for key in keys if key in labels]


def _order(square: pd.DataFrame, given: dict, notes: _Notes) -> list:
    """The ratings from the best: by a known scale, or else by their chances of default."""
    *live, default = square.columns
    # A rating that keeps all its borrowers shows nothing about its risk.
    pds = square.loc[live, default][np.diag(square)[:-1] < 1]
    long_run = np.linalg.matrix_power(square.to_numpy(), _LONG_RUN)[:-1, -1]
    later = pd.Series(long_run.round(12), live)

    if by_agency := grades.agency_order(live):
        if pair := _inverted_pair(by_agency, pds):
            better, worse = pair
            raise notes.fault(
                f"{better!r} defaults more often than {worse!r} ({pds[better]:.2%} against "
                f"{pds[worse]:.2%}), but is the better rating. Check these rows. If they are "
                f"right, state the order from the best, as in {_as_option(by_agency)}."
            )
        return by_agency
    by_count = grades.counting_order(live) or []
    for scale in (by_count, by_count[::-1]):
        if scale and not _inverted_pair(scale, pds) and later[scale[0]] <= later[scale[-1]]:
            return scale
    if pds.is_monotonic_increasing and later[live[0]] <= later[live[-1]]:
        return live
    if later.is_monotonic_increasing and not _inverted_pair(live, pds):
        return live

    ranked = [rating for rating in live if agency_rank(rating) is not None]
    if len(ranked) > 1 and (unknown := [r for r in live if r not in ranked and r not in given]):
        raise notes.fault(
            f"{listing(unknown)} is not on the scale of the other ratings. Give it the role "
            f'"rating", "default" or "exit", as in states={{"{unknown[0]}": "exit"}}.'
        )
    by_risk = sorted(live, key=lambda rating: (square.loc[rating, default], later[rating]))
    if not (np.diff(later[by_risk]) > 0).all():
        raise notes.fault(
            f"the ratings are on no known scale, and their chances of default in one year and in "
            f"{_LONG_RUN} do not give one order. State it from the best, as in "
            f"{_as_option(by_risk)}."
        )
    notes.tell(
        "the ratings were put in the order of their chances of default. To confirm or change "
        f"that, set {_as_option(by_risk)}."
    )
    return by_risk


def _inverted_pair(best_first: list, pds: pd.Series) -> tuple | None:
    """Two ratings whose PDs are the wrong way round. The ends of the scale get no allowance."""
    known = [rating for rating in best_first if rating in pds.index]
    if known and pds[known[0]] > pds[known[-1]] and known[0] == best_first[0]:
        return known[0], known[-1]
    return grades.inverted_pair(known, pds, at_most=pds)


def _as_option(best_first: list) -> str:
    return "order=[" + ", ".join(f'"{rating}"' for rating in best_first) + "]"
