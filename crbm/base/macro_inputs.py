"""The economy as both stress tests take it: checked tables of quarters by variables.

Here, once for `StressRBM` and `ConditionalRBM`, variables get their titles, the BBB yield becomes a
spread, and a scenario is compared with the history and with the range seen in training.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from crbm.base.alerts import MacroWarning, warn
from crbm.base.checks import finite, first_place, listing, refuse_repeats
from crbm.base.labels import read_date, title_key

DOMESTIC = (
    *("Real GDP growth", "Nominal GDP growth"),
    *("Real disposable income growth", "Nominal disposable income growth"),
    *("Unemployment rate", "CPI inflation rate"),
    *("3-month Treasury rate", "5-year Treasury yield", "10-year Treasury yield"),
    *("BBB corporate yield", "Mortgage rate", "Prime rate"),
    *("Dow Jones Total Stock Market Index (Level)", "House Price Index (Level)"),
    *("Commercial Real Estate Price Index (Level)", "Market Volatility Index (Level)"),
)
_AREAS = ("Euro area", "Developing Asia", "Japan", "U.K.")
INTERNATIONAL = tuple(
    f"{area} {variable}"
    for area, unit in zip(_AREAS, ["USD/euro", "F/USD, index", "yen/USD", "USD/pound"], strict=True)
    for variable in ["real GDP growth", "inflation", f"bilateral dollar exchange rate ({unit})"]
)
BBB, TREASURY, SPREAD = "BBB corporate yield", "10-year Treasury yield", "BBB spread"
FED = (*DOMESTIC, *INTERNATIONAL, SPREAD)
_PROPERTY = [title for title in DOMESTIC if "Price Index" in title]
LEVELS = [title for title in FED if title in _PROPERTY or "Stock" in title or "exchange" in title]
TREATED = [*LEVELS, BBB, TREASURY]  # the variables whose title decides what is done to them
# Both are set by judgement. The tests hold them to the toy scenarios, which must pass in silence,
# and to the Fed's scenarios of 2020 and 2024 on the history of 2025, which must not.
_FOLLOW_UP = 0.1  # of a step: a real shock goes on in the next quarter
_UNUSUAL = 0.9  # a quantile of the history's steps


def by_quarter(table: pd.DataFrame, what: str, titles: Collection[str] = ()) -> pd.DataFrame:
    """A checked copy of a macro table, in order of time, with `titles` for their other spellings.

    Two columns that could be the same variable, such as two cities' indices, keep their titles.
    """
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise ValueError(
            f"The {what} must be a table of quarters by variables: one entry of the dict that "
            'read_macro returns, such as macro["history"] or macro["baseline"].'
        )
    labels = table.index
    if labels.dtype != pd.PeriodDtype("Q") or labels.hasnans:
        labels = [as_quarter(label, f"Each row label of the {what}") for label in labels]
    quarters = pd.PeriodIndex(labels, name="quarter")
    for names, kind in [(quarters, "row a quarter"), (table.columns, "column a variable")]:
        refuse_repeats(names, f"The {what} has {{}} more than once. Keep one {kind}.")
    blank = table.isna()
    values = finite(table.astype(object).mask(blank, 0), f"The {what}")
    table = pd.DataFrame(np.where(blank, np.nan, values), quarters, table.columns).sort_index()
    theirs, ours = (list(map(fed_title, names)) for names in (table.columns, titles))
    spellings = {
        table.columns[theirs.index(variable)]: title
        for title, variable in zip(titles, ours, strict=True)
        if theirs.count(variable) == ours.count(variable) == 1
    }
    return table.rename(columns=spellings)


def fed_title(title: str) -> str:
    """The Fed's title for any spelling of it, such as "house price index". Other titles stay."""
    return _FED_TITLES.get(_variable_key(title), title) if isinstance(title, str) else title


def _variable_key(title: str) -> str:
    return re.sub(r"(rate|yield|level|vix)$|(?<=exchange).*", "", title_key(title))


_FED_TITLES = {_variable_key(title): title for title in DOMESTIC + INTERNATIONAL}


def as_quarter(label: object, what: str) -> pd.Period:
    """The calendar quarter that a period, a date or a text such as "2020 Q4" lies in."""
    try:
        period = read_date(label, "It")
        if period.freqstr.startswith("Y"):
            raise ValueError(f"{label!r} is a whole year.")
    except ValueError as error:
        raise ValueError(f'{what} must be a quarter such as "2020Q4". {error}') from None
    return period.asfreq("Q")


def read_scenario(scenario: pd.DataFrame, history: pd.DataFrame) -> pd.DataFrame:
    """A checked scenario, with the Fed's variables under the titles that they have in `history`."""
    # A saved model may have learnt a plain "House Price Index" as a variable of the user's own.
    # Its samples must stay the same, so such a title matches only itself.
    own = {fed_title(title) for title in history if title not in TREATED}.intersection(TREATED)
    return by_quarter(scenario, "scenario", [t for t in history if fed_title(t) not in own])


def with_spread(table: pd.DataFrame) -> pd.DataFrame:
    """The BBB yield as a spread over the Treasury yield, if the table has both."""
    if BBB not in table or TREASURY not in table or SPREAD in table:
        return table
    return table.assign(**{BBB: table[BBB] - table[TREASURY]}).rename(columns={BBB: SPREAD})


def logs(levels: pd.DataFrame, other_cure: str = "") -> pd.DataFrame:
    if (bad := levels.to_numpy() <= 0).any():
        raise ValueError(
            f"A variable that enters by its log is not above 0{first_place(bad, levels)}. "
            f"Give its level, not its change{other_cure}."
        )
    return np.log(levels)


def require_fixed(
    inputs: pd.DataFrame, scenario: pd.DataFrame, history: pd.DataFrame, *notes: str
) -> None:
    """Warn of `notes` and of unknown variables, or refuse a scenario whose `inputs` are all NaN."""
    if unknown := listing(scenario.columns.difference(history.columns, sort=False)):
        notes = (f"The model was not trained on {unknown}, so it cannot use them.", *notes)
    if inputs.isna().all(axis=None):
        nothing = f"The scenario fixes none of the model's variables: {listing(history.columns)}."
        raise ValueError(" ".join([*notes, nothing]))
    for note in notes:
        warn(note, MacroWarning)


def outside_range(values: pd.DataFrame, low: np.ndarray, high: np.ndarray) -> str:
    """The three variables that pass their range furthest, in widths of it. Empty if none does."""
    excess = np.maximum(values - high, low - values).fillna(0) / np.maximum(high - low, 1e-100)
    furthest = excess.max().reset_index(drop=True).sort_values(ascending=False, kind="stable")
    found = []
    for j in furthest.index[furthest > 1e-9]:
        quarter = excess.iloc[:, j].idxmax()
        found.append(
            f"{values.columns[j]} is {values.loc[quarter].iloc[j]:.4g} in {quarter}, against "
            f"{low[j]:.4g} to {high[j]:.4g} in training"
        )
    return "; ".join(found[:3]) + (f"; and {len(found) - 3} more" if len(found) > 3 else "")


def warn_of_jumps(history: pd.DataFrame, path: pd.DataFrame) -> None:
    """Report an index whose step from the history into the scenario looks like a revision.

    One scenario cannot prove a revision, since it may open with a shock of its own. Two things
    are suspect: a record step that the next quarter does not follow up, and an unusual step in a
    property index, which is revised for years, when the history is newer than the scenario.
    """
    start = path.index[0]
    opening = path.iloc[:1].dropna(axis=1)
    if opening.equals(history.reindex_like(opening)):  # the history itself, run as a scenario
        return
    past = history.loc[history.index < start]
    levels = logs(pd.concat([past, path])[[t for t in history if t in path and t in LEVELS]])
    moves = levels - levels.reindex(levels.index - 1).to_numpy()
    usual = moves.loc[past.index].abs()
    step = moves.loc[start]
    following = moves.reindex([start + 1]).iloc[0]
    suspect = (step.abs() > usual.max()) & (following / step < _FOLLOW_UP)
    if history.index[-1] >= start:
        suspect |= (step.abs() > usual.quantile(_UNUSUAL)) & step.index.isin(_PROPERTY)
    for title, size in step[suspect].items():
        warn(
            f"{title!r} jumps by {np.expm1(size):+.1%} from the history's {start - 1} to the "
            f"scenario's {start}. Unless that is the scenario's own shock, the history has been "
            "revised: use the one that was published with the scenario.",
            MacroWarning,
        )
