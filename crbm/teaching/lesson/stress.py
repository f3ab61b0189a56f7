"""The data of a stress test or a forecast: PDs, and the economy that they lived through.

Where the reader's files cannot carry a section, simulated data does, and a note says so.
"""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import crbm
from crbm.base.checks import listing
from crbm.base.macro_inputs import as_quarter
from crbm.teaching import lesson
from crbm.teaching.lesson import page, plots, wording
from crbm.teaching.lesson.reading import Data, about_own_pds, read_quietly
from crbm.teaching.options import keywords_for

# Twelve to learn from, a crisis to hide, and the steps that are lost at its edges.
_FEWEST_STRESS_QUARTERS = 19
LEVELS = (1 - np.geomspace(0.1, 1e-4, 19)).round(6)
NO_ECONOMY = (
    "A stress test needs the economy that your PDs lived through, and the parameter macro is empty."
)


@dataclass(frozen=True)
class Economy:
    """A history, the scenarios with the baseline first, and the quarter to look at."""

    history: pd.DataFrame
    scenarios: dict[str, pd.DataFrame]
    quarter: pd.Period
    label: str  # whose data this is, for captions


def read_stress_test(
    panel: str, portfolio: str, macro: str | list[str], history: str, quarter: str
) -> tuple[Data, Economy]:
    """PDs with the economy that they lived through. Without `macro`, both are simulated."""
    if panel != "toy" and not macro:
        stand_in(
            f"this page does NOT use your panel or your portfolio. {NO_ECONOMY} Everything below "
            "is the simulated toy panel in its simulated economy."
        )
        panel, portfolio = "toy", ""
    data = lesson.read(panel, portfolio)
    return data, read_economy(macro, history, quarter, data.simulated)


def read_universe(
    panel: str, portfolio: str, macro: str | list[str], history: str, quarter: str, firms: int
) -> tuple[Data, Economy | None]:
    """The reader's PDs or so many simulated `firms`, and their economy if there is one."""
    if panel == "toy":
        pds = crbm.toy_universe(firms)
        data = Data(pds, "simulated universe", True, 1.0, None, "units of exposure")
        if portfolio:
            stand_in(
                "this page does NOT use your portfolio, and falls back to simulated data. It needs "
                "a panel of your own. Chapter 9 works from a loan tape alone."
            )
        lesson.say(
            f"This page runs on a simulated universe of {firms:,} firms on {len(pds):,} dates, "
            "with one unit of exposure each."
        )
    else:
        data = lesson.read(panel, portfolio)
    if data.simulated or macro or history:
        return data, read_economy(macro, history, quarter, data.simulated)
    return data, None


def read_economy(macro: str | list[str], history: str, quarter: str, toy_pds: bool) -> Economy:
    """Read a chapter's parameters, say what was read, and say so if it does not suit the PDs."""
    if history and not macro:
        raise ValueError("history is set but macro is not. Set macro to the scenarios' files.")
    tables = toy = crbm.toy_macro()
    if macro:
        is_joined = isinstance(macro, str) and not os.path.exists(macro)
        paths: Any = str(macro).split(os.pathsep) if is_joined else macro
        with lesson.notes(), keywords_for("macro", page.current.file_options, False) as keywords:
            tables = crbm.read_macro(paths, history=history, **keywords)
    scenarios = {name: table for name, table in tables.items() if name != "history"}
    if "history" not in tables or not scenarios:
        raise ValueError(
            f"A stress test needs a history and a scenario, but macro has only {listing(tables)}. "
            "Add the missing files to macro, or set history to the folder of another release."
        )
    past = tables["history"]
    shared = sorted(set.intersection(*(set(table.index) for table in scenarios.values())))
    if not shared:
        raise ValueError("The scenarios have no quarter in common. Give those of one release.")
    chosen = as_quarter(quarter, "quarter") if quarter else shared[:2][-1]
    span = f"{shared[0]} to {shared[-1]}"
    if chosen not in shared:
        raise ValueError(f"quarter is {chosen}, but the scenarios cover {span}.")

    simulated = past.equals(toy["history"].reindex_like(past))
    label = "simulated economy" if simulated else "macro files"
    lesson.say(
        f"The {'simulated economy' if simulated else 'economy in your files'} has "
        f"{wording.count(past.shape[1], 'variable')}, with a history from {past.index[0]} to "
        f"{past.index[-1]}. From {span} it follows "
        f"{wording.count(len(scenarios), 'scenario')}: {wording.joined(scenarios)}."
    )
    if simulated != toy_pds:
        lesson.note(
            "the PDs are simulated, and never lived through the history in your macro files. "
            "Any link found below is chance. Set panel to real PDs, or leave macro empty."
            if toy_pds
            else "your macro files hold the simulated economy. Unless your PDs were "
            "simulated in it too, any link found below is chance."
        )
    return Economy(past, scenarios, chosen, label)


def read_for_forecast(panel: str, portfolio: str = "") -> Data:
    """As `read`, but gaps stay unless the page says otherwise."""
    data, about = read_quietly(panel, portfolio, {"gaps": "keep"} | page.current.file_options)
    lesson.say(f"{about} {about_own_pds(data, 'on the last date')}".strip())
    return _or_simulated(data, "this page", lambda: crbm.ConditionalRBM(0).fit(data.pds))


def read_for_backtest(data: Data, first_years: float) -> Data:
    """`data`, if it is long enough to walk through."""

    def attempt() -> None:
        model = crbm.ConditionalRBM(0)
        rarely = len(data.pds)
        crbm.backtest(model, data.pds, first_years=first_years, refit_every=rarely, n_scenarios=2)

    return _or_simulated(data, "this section", attempt)


def read_for_stress(data: Data, macro: str | list[str], history: str) -> tuple[Data, Economy]:
    """`data` and the economy that it lived through, or else the simulated pair."""
    economy = read_economy(macro, history, "", data.simulated) if macro or history else None

    def attempt() -> None:
        if economy is None:
            raise ValueError(NO_ECONOMY)
        quarters = crbm.ConditionalRBM(0).fit(data.pds, economy.history).n_quarters_
        if quarters < _FEWEST_STRESS_QUARTERS:
            raise ValueError(
                f"The panel and the history share {quarters} quarters, and hiding a crisis takes "
                f"{_FEWEST_STRESS_QUARTERS}."
            )

    chosen = _or_simulated(data, "the rest of this page", attempt)
    if economy is None or chosen is not data:
        economy = read_economy("", "", "", True)
    return chosen, economy


def _or_simulated(data: Data, part: str, attempt: Callable[[], object]) -> Data:
    """`data` if `attempt` works. Otherwise the toy panel, whose tables are kept apart."""
    if data.simulated:
        return data
    try:
        with warnings.catch_warnings(action="ignore"):  # they come where the chapter does this
            attempt()
    except ValueError as error:
        stand_in(f"{part} does NOT use your files, but the simulated toy panel. {error}")
        return Data(crbm.toy_panel(), "simulated toy panel", True, 1.0, None, "units of exposure")
    page.current.stand_in = False
    return data


def stand_in(why: str) -> None:
    """Say that simulated data takes the place of the reader's, and keep its tables apart."""
    lesson.note(why)
    page.current.stand_in = True


def with_warnings(function: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
    """A call's result and its warnings, which on a cluster would stay with the worker."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments)
    return result, [str(warning.message) for warning in caught]


def note_by_name(warned: Mapping[str, list[str]], noun: str, plural: str) -> None:
    """Show each warning once, and say which scenarios or classes it is about."""
    for message in dict.fromkeys(message for some in warned.values() for message in some):
        names = [name for name, some in warned.items() if message in some]
        about = f"the {wording.joined(names)} {noun if len(names) == 1 else plural}"
        if len(names) == len(warned) > 1:
            about = wording.out_of(len(names), len(warned), noun, plural)
        lesson.note(f"{message} This concerns {about}.")


def var_curve(loss: Any) -> pd.DataFrame:
    """VaR with its 95% interval at each of `LEVELS`."""
    rows = [(loss.var(level), *loss.var_interval(level)) for level in LEVELS]
    return pd.DataFrame(rows, pd.Index(LEVELS, name="level"), ["VaR", "low", "high"])


def plot_var_curves(ax: Axes, curves: Mapping[str, pd.DataFrame]) -> None:
    """Draw each scenario's `var_curve`, with the nines of the level evenly spaced."""
    for name, curve in curves.items():
        nines = -np.log10(1 - curve.index)
        (line,) = ax.plot(nines, curve["VaR"], label=plots.text(name))
        ax.fill_between(nines, curve["low"], curve["high"], color=line.get_color(), alpha=0.2, lw=0)
    ax.set_xticks([1, 2, 3, 4], ["90", "99", "99.9", "99.99"])
    # A band runs up to the whole exposure where a sample cannot bound the VaR.
    ax.set_ylim(0, 1.15 * max(curve["VaR"].max() for curve in curves.values()) or 1)
