"""A chapter's data: the reader's files, or the simulated panel.

The reader's portfolio holds some of the panel's firms, or is a tape whose borrowers follow them.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import crbm
from crbm.base.checks import listing
from crbm.teaching.lesson import page
from crbm.teaching.lesson.page import note, say
from crbm.teaching.lesson.wording import count, day, joined, number, percent
from crbm.teaching.options import for_main_file, keywords_for, parse

# For a column that was not used: the role that its title suggests.
_HINTS = {
    "asset_class": "class|product|type",
    "maturity": "term|tenor|matur|expir|month|year",
    "lgd": "lgd|severity",
    "pd": r"default|\bpd|prob",
    "rating": "rating|grade|score",
    "sales": "sales|turnover|revenue",
    "segment": "sector|industry|region|country|segment",
}


@dataclass(frozen=True)
class Data:
    """A chapter's inputs. `exposure` and `lgd` are 1 and None without a portfolio file."""

    pds: pd.DataFrame
    label: str  # whose data this is, for captions
    simulated: bool
    exposure: float | pd.Series
    lgd: pd.Series | None
    loss_unit: str
    portfolio: pd.DataFrame | None = None

    @property
    def is_tape(self) -> bool:
        """Whether the portfolio's borrowers follow the panel's columns, and are not its firms."""
        book = self.portfolio
        return book is not None and bool((book["segment"] != book.index).any())

    @property
    def loans(self) -> pd.DataFrame:
        """The portfolio for a `LoanBook`. A firm of the panel has the panel's PDs."""
        if self.portfolio is None:
            firms = self.pds.columns
            return pd.DataFrame({"exposure": self.exposure, "segment": firms}, firms)
        return self.portfolio.drop(columns=[] if self.is_tape else "pd", errors="ignore")


def read(panel: str, portfolio: str = "", **options: Any) -> Data:
    """Read a chapter's `panel` and `portfolio`, and say what was taken for what.

    `options` are those of `read_panel` and `read_portfolio`. They win over the ones that `start`
    found in the parameters.
    """
    data, about = read_quietly(panel, portfolio, page.current.file_options | parse(options))
    say(f"{about} {about_own_pds(data, 'on average over the panel')}".strip())
    return data


def read_quietly(panel: str, portfolio: str, options: dict[str, Any]) -> tuple[Data, str]:
    """The data, and the sentences that describe it."""
    pds, label, about = read_history(panel, bool(portfolio), options)
    book = read_file(crbm.read_portfolio, portfolio, panel, pds, options) if portfolio else None
    if book is not None and panel == "toy" and not is_about(book, pds.columns):
        note(
            f"this page does NOT use {book.attrs['file']}, and falls back to the simulated toy "
            "data. It needs a history of PDs for your borrowers or their segments, and the "
            "parameter panel is not set. Chapter 9 works from a loan tape alone."
        )
        book, page.current.stand_in = None, True
    if book is None:
        data = Data(pds, label, panel == "toy", 1.0, None, "units of exposure")
        return data, f"{about}Exposures are one unit for each obligor."

    loans = tied_to(book, pds.columns)
    # A firm that is not held has no exposure. A tape's borrowers stay as they are.
    sizes = loans if (loans["segment"] != loans.index).any() else loans.reindex(pds.columns)
    exposure = sizes["exposure"].fillna(0)
    lgd = sizes["lgd"].fillna(0)
    data = Data(pds, label, panel == "toy", exposure, lgd, "portfolio currency", loans)
    total = book["exposure"].sum()
    mean_lgd = np.average(book["lgd"], weights=book["exposure"] if total else None)
    return data, (
        f"{about}{about_unused(book)}Exposures come from {book.attrs['file']}, with {taken(book)}: "
        f"{count(len(book), 'borrower')}, a total exposure of {number(total)} and an "
        f"exposure-weighted LGD of {percent(mean_lgd)}."
    )


def about_own_pds(data: Data, when: str) -> str:
    """How the portfolio's own PDs, if it has any, meet the panel's."""
    has_pds = data.portfolio is not None and "pd" in data.portfolio
    if not data.is_tape:
        return "Each firm has the panel's PDs, and not the one in that file." if has_pds else ""
    if has_pds:
        return f"Each borrower moves with its segment, and has the file's PD {when}."
    return "Each borrower has the PDs of its segment."


def read_defaults(path: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`crbm.read_defaults`, with the options that `start` found for it."""
    with keywords_for("defaults", page.current.file_options, False) as keywords:
        return crbm.read_defaults(path, **keywords)


def read_transitions(path: str) -> pd.DataFrame:
    """`crbm.read_transitions`, with the options that `start` found for it. Says what it read."""
    with keywords_for("transitions", page.current.file_options, False) as keywords:
        matrix = crbm.read_transitions(path, **keywords)
    *ratings, default = matrix.columns
    left_out = "; ".join(each["reason"] for each in matrix.attrs["left_out"])
    say(
        f"{matrix.attrs['file']} has the ratings {listing(ratings, most=30)}, from the best, and "
        f"{default!r} for default.{f' Left out: {left_out}.' if left_out else ''}"
    )
    return matrix


def read_history(
    panel: str, has_portfolio: bool, options: dict[str, Any]
) -> tuple[pd.DataFrame, str, str]:
    """The panel, its label for captions, and the sentences that describe it."""
    if panel == "toy":
        pds = crbm.toy_panel()
        label = "simulated toy panel"
        about = ""
    elif panel == "merton30":
        pds = crbm.fetch_merton30()
        label = "Merton PDs by Genovese and co-authors"
        about = ""
    else:
        with keywords_for("panel", options, has_portfolio) as keywords:
            pds = crbm.read_panel(panel, **keywords)
        label = f"panel {Path(panel).name}"
        about = _about_panel(pds)
    size = f"{pds.shape[1]:,} obligors on {len(pds):,} dates"
    span = f"from {day(pds.index[0])} to {day(pds.index[-1])}"
    return pds, label, f"This page runs on the {label}: {size} {span}. {about}"


def _about_panel(pds: pd.DataFrame) -> str:
    roles = f", with {taken(pds)}" if pds.attrs["columns"] else ""
    about = f"The file has {pds.attrs['layout']}{roles}. "
    if "recovery" in pds.attrs:
        about += (
            f"The PDs come from spreads at a recovery rate of {percent(pds.attrs['recovery'])}, "
            "so they are risk-neutral: they include the market's price of risk. "
        )
    if unused := pds.attrs["unused"]:
        about += f"These columns were not used: {listing(unused)}. "
    return f"{about}The mean PD is {percent(np.nanmean(pds))}. "


def read_file(
    reader: Callable, path: str, panel: str, pds: pd.DataFrame, options: dict[str, Any]
) -> pd.DataFrame:
    """Call `read_portfolio` or `read_loans` with the page's options."""
    options = for_main_file(options, {"panel": panel, "portfolio": path})
    with keywords_for("portfolio", options, True) as keywords:
        return reader(path, segments=pds.columns, **keywords)


def is_about(book: pd.DataFrame, columns: pd.Index) -> bool:
    """Whether most borrowers are, or follow, these columns. A few may match by chance."""
    return max(_shares_known(book, columns)) >= 0.5


def _shares_known(book: pd.DataFrame, columns: pd.Index) -> tuple[float, float]:
    """The shares of the borrowers whose name, and whose segment, is among `columns`."""
    by_segment = book["segment"].isin(columns).mean() if "segment" in book else 0
    return book.index.isin(columns).mean(), by_segment


def tied_to(book: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    """The portfolio with a `segment` that is a column of the panel. A firm is its own segment."""
    by_name, by_segment = _shares_known(book, columns)
    if by_name == 1:
        firms = book.loc[columns.intersection(book.index, sort=False)]
        return firms.assign(segment=firms.index)
    file = book.attrs["file"]
    if by_segment == 1:
        return book
    if "segment" in book and by_segment >= by_name:
        unknown = pd.Index(book["segment"].unique()).difference(columns, sort=False)
        raise ValueError(
            f"The segment {listing(unknown)} of {file} is no column of the panel, which has "
            f"{listing(columns)}. Rename it, or name another column with "
            'columns={"segment": "its title"}.'
        )
    raise ValueError(
        f"{listing(book.index.difference(columns, sort=False))} is in {file}, but the panel has no "
        "PDs for it. Remove or rename it, or give the file a column of segments that says which "
        "column of the panel each borrower follows."
    )


def about_unused(book: pd.DataFrame) -> str:
    """The file's columns that were not used, and the option that would use each."""

    def with_option(title: str) -> str:
        open_roles = (role for role in _HINTS if role not in book.attrs["columns"])
        role = next((role for role in open_roles if re.search(_HINTS[role], title.lower())), None)
        return repr(title) + (f' (to use it, set columns={{"{role}": "{title}"}})' if role else "")

    unused = joined(map(with_option, book.attrs["unused"]))
    return unused and f"These columns of {book.attrs['file']} were not used: {unused}. "


def taken(frame: pd.DataFrame) -> str:
    """Which column of a file had which role."""
    words = {"lgd": "LGD", "asset_class": "asset class"}
    words["pd"] = "spread" if "recovery" in frame.attrs else "PD"
    roles = frame.attrs["columns"].items()
    return joined(f"{title!r} as the {words.get(role, role)}" for role, title in roles)
