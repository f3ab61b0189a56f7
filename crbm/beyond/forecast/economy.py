"""The economy in a forecast: from a history to inputs, and from a scenario to their future.

The scores remember where they were, so an input is news: mostly a variable's change over the
quarter. Each is standardised over the quarters of training, and no other quarter plays a part.

Each standardised input follows its own autoregression, and their innovations are correlated. So
the variables in all quarters are jointly normal, with the energy ``|M z|^2 / 2``, where z lists
their values and M turns values into independent innovations. A scenario clamps some entries of z.
As for an RBM, what remains is of the same kind: normal, with a shifted mean.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special
from scipy.sparse.linalg import splu

from crbm.base import macro_inputs
from crbm.base.alerts import MacroWarning, warn
from crbm.base.checks import listing, one_of
from crbm.base.macro_inputs import BBB, FED, LEVELS, SPREAD, TREASURY, with_spread

_FORMS = ("level", "change", "log change")
# The Fed's variables that bear on credit directly, and whether a rise raises PDs or lowers them.
MAIN_SIGNS = {
    "Dow Jones Total Stock Market Index (Level)": -1,
    "Market Volatility Index (Level)": 1,
    SPREAD: 1,
    BBB: 1,
    "House Price Index (Level)": -1,
    "Commercial Real Estate Price Index (Level)": -1,
    "Unemployment rate": 1,
    "Real GDP growth": -1,
}
# The ridge penalty is worth twenty quarters in which an input did nothing. The Fed's other
# variables are mostly echoes of the main ones, and together get about the weight of one.
_PENALTY, _MINOR_PENALTY = 20.0, 400.0
# No main variable is taken to be harmless, or a scenario could get worse at no cost. A typical move
# does at least this share of a typical quarter's shock: a tenth of what the penalty expects.
_LEAST_EFFECT = 0.02
_FEWEST_VALUES = 8
_DRIFTS = 0.9  # a level with more autocorrelation than this would stand for the date
_MOST_PERSISTENT = 0.95
# No mix of variables is taken to be near certain: with dozens of them, some mix always looks so.
_LEAST_EIGENVALUE = 0.2
_QUARTERS_BEYOND = 12  # of a scenario, past the horizon, that still say something about it


def describe_variables(
    history: pd.DataFrame, moves: pd.Series, chosen_forms: Mapping[str, str]
) -> pd.DataFrame:
    """A row for each usable variable: its form, its size, and how it may act.

    `moves` is the unexplained move of the common part in each quarter of training.
    """
    history = with_spread(history)
    chosen = {macro_inputs.fed_title(title): form for title, form in chosen_forms.items()}
    if unknown := [title for title in chosen if title not in history]:
        raise ValueError(f"forms names {listing(unknown)}. The variables are {listing(history)}.")
    for form in chosen.values():
        one_of(form, "A form", _FORMS)
    seen = history[history.index.isin(moves.index.union(moves.index - 1))].reindex(history.index)
    forms = pd.Series({t: chosen.get(t) or _form(t, seen[t], moves) for t in seen}, dtype=object)
    inputs = _news(seen, forms).reindex(moves.index)
    inputs = inputs.loc[:, (inputs.count() >= _FEWEST_VALUES) & (inputs.std() > 1e-12)]
    if unusable := listing(history.columns.difference(inputs.columns, sort=False)):
        cause = f"In the panel's quarters, {unusable} never varies or is nearly always blank"
        if inputs.empty:
            raise ValueError(f"{cause}. Give another history, or fit without one.")
        warn(f"{cause}, so the model cannot use it.", MacroWarning)
    minor = inputs.columns.isin(FED) & ~inputs.columns.isin(MAIN_SIGNS)
    columns = {"form": forms, "mean": inputs.mean(), "sd": inputs.std()}
    for kind, table in ("input", inputs), ("value", seen):
        columns |= {f"least {kind}": table.min(), f"most {kind}": table.max()}
    columns["sign"] = pd.Series({title: _sign(title, inputs[title], moves) for title in inputs})
    variables = pd.DataFrame(columns, index=inputs.columns)
    variables["least effect"] = inputs.columns.isin(MAIN_SIGNS) * _LEAST_EFFECT * moves.std()
    return variables.assign(penalty=np.where(minor & ~minor.all(), _MINOR_PENALTY, _PENALTY))


def standardised(
    history: pd.DataFrame, variables: pd.DataFrame, quarters: pd.Index
) -> pd.DataFrame:
    """The inputs in `quarters`. What the history lacks is NaN."""
    inputs = _news(with_spread(history), variables["form"]).loc[quarters]
    return (inputs - variables["mean"]) / variables["sd"]


def fit_economy(inputs: pd.DataFrame, signs: np.ndarray) -> tuple[pd.Series, np.ndarray]:
    """Each input's autocorrelation, and the correlations of the innovations, both by ranks.

    `signs` says which way is worse. Bad news in one variable is never taken for good news in
    another, or a scenario that fixed only the first could lower the loss by getting worse.
    """
    now = special.ndtri(inputs.rank() / (inputs.count() + 1))  # or 2020 Q2 would decide everything
    before = now.reindex(now.index - 1).set_axis(now.index)
    persistence = ((now * before).sum() / (now**2).sum()).clip(-_MOST_PERSISTENT, _MOST_PERSISTENT)
    correlations = (now - persistence * before.fillna(0)).fillna(0).corr().to_numpy()
    correlations = np.where(correlations * np.outer(signs, signs) > 0, correlations, 0)
    ridge = max(0, _LEAST_EIGENVALUE - linalg.eigvalsh(correlations)[0])
    return persistence, (correlations + ridge * np.eye(len(signs))) / (1 + ridge)


class Outlook(NamedTuple):
    """The economy in the quarters to come."""

    inputs: np.ndarray  # expected, quarters x variables
    pushes: np.ndarray  # what those inputs add to the common part in each quarter
    root: np.ndarray  # of the covariance of the pushes, which is 0 where all inputs are fixed

    def surprises(self, n: int, past_pushes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """How far each of `n` paths' pushes are from the expected ones: paths by quarters.

        Markets fall faster than they rise. So past pushes, standardised, take the place of normal
        draws: the mean and the covariance stay the same, and the crashes stay in.
        """
        shapes = (past_pushes - past_pushes.mean()) / (past_pushes.std() or 1)
        return rng.choice(shapes, (n, len(self.root))) @ self.root


def outlook(
    path: pd.DataFrame, variables: pd.DataFrame, correlations: np.ndarray, quarters: int
) -> Outlook:
    """The first `quarters` of the economy, given the values in `path` that are not NaN.

    The first row of `path` is the quarter before the first one simulated.
    """
    n_rows = len(path) - 1
    n_variables = len(variables)
    z = _standard_values(path, variables).ravel()
    is_open = np.isnan(z)
    by_change = sparse.diags((variables["form"] != "level").to_numpy(float))
    to_inputs = sparse.kron(sparse.eye(n_rows, n_rows + 1, 1), sparse.eye(n_variables))
    to_inputs -= sparse.kron(sparse.eye(n_rows, n_rows + 1), by_change)  # turns z into inputs
    to_innovations = _innovations(n_rows, variables["persistence"].to_numpy(), correlations)
    covariance = np.zeros((quarters, quarters))
    if is_open.any():
        matrix = (to_innovations @ to_inputs).tocsc()
        free = matrix[:, is_open]
        clamped = matrix[:, ~is_open]
        precision = splu((free.T @ free).tocsc())
        z[is_open] = -precision.solve(free.T @ (clamped @ z[~is_open]))
        effects = sparse.kron(sparse.eye(quarters, n_rows), variables[["effect"]].to_numpy().T)
        pushes = (effects @ to_inputs).tocsc()[:, is_open]
        covariance = pushes @ precision.solve(pushes.T.toarray())
    sizes, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(sizes.clip(0)) @ directions.T
    expected = (to_inputs @ z).reshape(n_rows, n_variables)[:quarters]
    return Outlook(expected, expected @ variables["effect"].to_numpy(), root)


def scenario_path(
    scenario: pd.DataFrame, history: pd.DataFrame, variables: pd.DataFrame, quarters: int
) -> pd.DataFrame:
    """The model's variables from the quarter before the scenario on, with NaN for what is open.

    That first row is the only one taken from the history. What is odd about it all is reported.
    """
    given = macro_inputs.read_scenario(scenario, history)
    first = given.index[0]
    n_rows = np.clip((given.index[-1] - first).n + 1, quarters, quarters + _QUARTERS_BEYOND)
    path = pd.concat([history.reindex([first - 1]), given.reindex(columns=history.columns)])
    path = path.reindex(pd.period_range(first - 1, periods=n_rows + 1, name="quarter"))
    if SPREAD in variables.index and SPREAD not in path:  # a BBB yield alone fixes no spread
        filled = path[TREASURY].mask(path[BBB].notna(), path[TREASURY].ffill())
        if filled.count() > path[TREASURY].count():
            warn(
                f"The scenario gives the {BBB} without the {TREASURY}, which is taken "
                "to stay where it was.",
                MacroWarning,
            )
        path[TREASURY] = filled
    path = with_spread(path)[variables.index]

    macro_inputs.require_fixed(path.iloc[1:], given, history)
    fixed = variables[path.iloc[1:].notna().any()]
    unanchored = path.iloc[0][fixed.index].isna() & (fixed["form"] != "level")
    if names := listing(fixed.index[unanchored]):
        warn(
            f"The history has no value in {first - 1} for {names}, so their change into the "
            "scenario is drawn, not known. Fit with a history that reaches the scenario.",
            MacroWarning,
        )
    macro_inputs.warn_of_jumps(history, given)
    leading = fixed[fixed["penalty"] == fixed["penalty"].min()]
    _warn_of_extrapolation(path.iloc[: quarters + 1], leading)
    return path


def _warn_of_extrapolation(path: pd.DataFrame, variables: pd.DataFrame) -> None:
    """Look at each input, and at the level too of a variable that enters by its plain change."""
    forms = variables["form"]
    inputs = _news(path, forms)
    levels = path[forms.index[forms == "change"]]
    inputs.columns = [t if form == "level" else f"the {form} of {t}" for t, form in forms.items()]
    low, high = (
        np.append(variables[f"{end} input"], variables.loc[levels.columns, f"{end} value"])
        for end in ("least", "most")
    )
    if furthest := macro_inputs.outside_range(pd.concat([inputs, levels], axis=1)[1:], low, high):
        warn(
            "The scenario goes outside the training range, so the result is an extrapolation: "
            f"{furthest}.",
            MacroWarning,
        )


def _news(table: pd.DataFrame, forms: pd.Series) -> pd.DataFrame:
    """Each quarter's variables in their forms. A row uses only itself and the row before."""
    values = _on_scale(table, forms)
    return values - values.shift().where(np.broadcast_to(forms != "level", values.shape), 0)


def _on_scale(table: pd.DataFrame, forms: pd.Series) -> pd.DataFrame:
    """The variables of `forms`, with logs of those that enter by their log change."""
    values = table.reindex(columns=forms.index)
    logged = forms.index[forms == "log change"]
    values[logged] = macro_inputs.logs(values[logged], ', or fit with forms={TITLE: "change"}')
    return values


def _form(title: object, values: pd.Series, moves: pd.Series) -> str:
    """The Fed's variables have fixed forms. Another takes the one that goes best with the PDs."""
    name = str(title).lower()
    if title in FED:
        if "growth" in name or "inflation" in name:  # these are changes already
            return "level"
        return "log change" if title in LEVELS or "index" in name else "change"
    time = pd.Series(np.arange(len(values)), values.index)
    compounds = "index" in name or "price" in name or _correlation(values, time) > 0.8
    change = "log change" if compounds and values.min() > 0 else "change"
    if _correlation(values, values.shift()) > _DRIFTS:
        return change
    by_level, by_change = (abs(_correlation(x, moves)) for x in (values, values.diff()))
    return "level" if by_level > by_change else change


def _sign(title: object, inputs: pd.Series, moves: pd.Series) -> int:
    """Economics gives the sign where it can. Otherwise the input acts as it does on its own."""
    if title in MAIN_SIGNS:
        return MAIN_SIGNS[str(title)]
    if title in FED and "growth" in str(title):
        return -1
    return 1 if _correlation(inputs, moves) >= 0 else -1


def _correlation(first: pd.Series, second: pd.Series) -> float:
    """By ranks, so that one wild quarter decides nothing. 0 if there is too little to go on."""
    both = pd.concat([first, second], axis=1, keys=[0, 1])
    return float(np.nan_to_num(both.corr("spearman").iloc[0, 1]))


def _standard_values(path: pd.DataFrame, variables: pd.DataFrame) -> np.ndarray:
    """Values on a scale on which the inputs are the values themselves, or their differences."""
    by_change = (variables["form"] != "level").to_numpy()
    drift = np.where(by_change, np.arange(len(path))[:, None], 1) * variables["mean"].to_numpy()
    z = (_on_scale(path, variables["form"]).to_numpy() - drift) / variables["sd"].to_numpy()
    # Where the quarter before plays no part, any value will do, but it must have one.
    z[0, ~by_change | np.isnan(z).all(axis=0)] = 0
    return z


def _innovations(n_rows: int, persistence: np.ndarray, correlations: np.ndarray) -> sparse.sparray:
    """The matrix that turns inputs into independent standard normals."""
    new = sparse.eye(n_rows * len(persistence))
    new -= sparse.kron(sparse.eye(n_rows, k=-1), sparse.diags(persistence))
    sizes = np.tile(np.sqrt(1 - persistence**2), (n_rows, 1))
    sizes[0] = 1  # nothing is assumed of the inputs before the first quarter
    uncorrelate = linalg.inv(linalg.cholesky(correlations, lower=True))
    return sparse.kron(sparse.eye(n_rows), uncorrelate) @ sparse.diags(1 / sizes.ravel()) @ new
