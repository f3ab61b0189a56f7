"""Chapter 9's data, from whatever the reader has: a tape, a panel, both or neither."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import crbm
from crbm.beyond.loans.basel import WITH_MATURITY, basel_correlation
from crbm.data.details import about_unknown_classes
from crbm.data.headers import RATING
from crbm.data.loans import by_borrower
from crbm.teaching.lesson import page, reading
from crbm.teaching.lesson.wording import count, day
from crbm.toy.panels import sector_panel

_USUAL_MATURITY, _USUAL_LGD = 2.5, 0.45  # Basel's if none is given, and a senior loan's


@dataclass(frozen=True)
class Bank:
    """A lender's loans, and its history of PDs if it has one.

    `tape` has a row for each loan that is not in default, with all that `basel_capital` takes.
    `borrowers` adds these up, and has each one's `sector` and Basel `correlation`. With a history,
    its `segment` is the column of `pds` that it follows.
    """

    tape: pd.DataFrame
    borrowers: pd.DataFrame
    defaulted: pd.DataFrame
    pds: pd.DataFrame | None
    label: str  # whose data this is, for captions
    loss_unit: str
    has_own_pds: bool  # or else they are the means of the panel's columns

    @property
    def loans(self) -> pd.DataFrame:
        """The borrowers, as a `LoanBook` calls them."""
        return self.borrowers

    def why_no_forecast(self) -> str:
        """Why the history cannot carry a forecast, or nothing if it can."""
        try:
            with warnings.catch_warnings(action="ignore"):
                crbm.ConditionalRBM(0).fit(self.pds)
        except ValueError as error:
            return str(error)
        return ""


def read_bank(panel: str, portfolio: str, n_loans: int) -> Bank:
    """Read the chapter's parameters, and say what was read and what was assumed."""
    options = dict(page.current.file_options)
    several_pds = options.pop("portfolio_several_pds", options.pop("several_pds", None))
    if panel == "toy" and not portfolio:
        pds = sector_panel()
        label = "simulated tape"
        unit = "simulated currency"
        tape = crbm.toy_loans(n_loans)
        about = (
            f"This page runs on a simulated tape of {count(n_loans, 'loan')}, and on simulated PDs "
            f"of its five sectors from {day(pds.index[0])} to {day(pds.index[-1])}."
        )
    else:
        pds, label, about = reading.read_history(panel, bool(portfolio), options)
        unit = "portfolio currency" if portfolio else "units of exposure"
        tape = pd.DataFrame(dict(exposure=1.0, lgd=_USUAL_LGD, segment=pds.columns), pds.columns)
    if portfolio:
        tape = reading.read_file(crbm.read_loans, portfolio, panel, pds, options)
        tape, file = tape.set_index("borrower"), tape.attrs["file"]
        if panel == "toy" and not reading.is_about(tape, pds.columns):
            pds, label, about = None, file, ""
        else:
            tape = reading.tied_to(tape, pds.columns)
            label = f"{file}; {label}"
        about += f"The loans come from {file}, with {reading.taken(tape)}. "
        about += reading.about_unused(tape)
    elif panel != "toy":
        about += f"Each obligor owes one unit, and every LGD is taken to be {_USUAL_LGD:.0%}."

    has_own_pds = "pd" in tape
    if not has_own_pds and pds is None:
        raise ValueError(
            f"{label} has no PDs, and there is no panel to take them from. "
            f"{reading.about_unused(tape)}Add a column titled PD, set ratings= to a file with the "
            "PD of each rating, or set panel."
        )
    if not has_own_pds:
        tape["pd"] = pds.mean()[tape["segment"]].to_numpy()
        about += " Each borrower's PD is the mean of its column in the panel."
    page.say(about.strip())
    tape = tape.assign(borrower=tape.index).reset_index(drop=True)
    in_default = (tape["pd"] == 1) & has_own_pds
    if portfolio:
        page.table(_reconciliation(tape, in_default), f"Every row of {file}.", "09_reconciliation")
    performing = _completed(tape[~in_default], options.get("asset_class"))
    borrowers = _borrowers(performing, pds is not None, several_pds)
    return Bank(performing, borrowers, tape[in_default], pds, label, unit, has_own_pds)


def _reconciliation(tape: pd.DataFrame, in_default: pd.Series) -> pd.DataFrame:
    """Rows and amounts in the file, left out, and used. Amounts are text, to show every digit."""
    rows = {"In the file": (tape.attrs["rows"], tape.attrs["amount"], "")}
    for each in tape.attrs["left_out"]:
        *lines, more = [*each["lines"].split(", ", 8), ""][:9]
        shown = ", ".join(lines) + (", ..." if more else "")
        rows[f"Left out: {each['reason']}"] = each["rows"], each["amount"], shown
    for name, chosen in ("Used", ~in_default), ("In default, and shown apart", in_default):
        if chosen.any():
            rows[name] = chosen.sum(), tape["exposure"][chosen].sum(), ""
    texts = {name: (f"{n:,}", f"{amount:,.2f}", lines) for name, (n, amount, lines) in rows.items()}
    table = pd.DataFrame.from_dict(texts, "index", columns=["Rows", "Amount", "Lines"])
    return table if tape.attrs["left_out"] else table.drop(columns="Lines")


def _completed(loans: pd.DataFrame, given: object) -> pd.DataFrame:
    """The loans with an asset class, a maturity and sales. What is assumed is said."""
    if not (loans["exposure"] * loans["lgd"]).any():
        raise ValueError(
            "Every loan is in default, or has an exposure or an LGD of 0. Give at least one loan "
            "that can be lost."
        )
    if "asset_class" not in loans:
        if not isinstance(given, str):
            page.say("Every loan is taken to be corporate. For another class, set asset_class.")
        loans = loans.assign(asset_class=given if isinstance(given, str) else "corporate")
    if cure := about_unknown_classes(loans["asset_class"].unique()):
        raise ValueError(cure)
    loans = loans.assign(maturity=loans.get("maturity", np.nan), sales=loans.get("sales", np.nan))
    if n := int((loans["maturity"].isna() & loans["asset_class"].isin(WITH_MATURITY)).sum()):
        page.say(f"A maturity of {_USUAL_MATURITY} years is assumed for {count(n, 'loan')}.")
    return loans.fillna({"maturity": _USUAL_MATURITY})


def _borrowers(loans: pd.DataFrame, has_history: bool, several_pds: str | None) -> pd.DataFrame:
    has_sectors = "segment" in loans and (loans["segment"] != loans["borrower"]).any()
    if has_sectors and _are_ratings(loans):  # borrowers of one rating share no factor
        has_sectors = False
        loans = loans if has_history else loans.drop(columns="segment")
    borrowers = by_borrower(loans, several_pds)
    # A borrower with loans of several classes gets the mean of their correlations.
    of_loans = basel_correlation(loans["pd"], loans["asset_class"], loans["sales"])
    weight = loans["exposure"] * loans["lgd"] + 1e-300
    borrower = pd.factorize(loans["borrower"])[0]
    return borrowers.assign(
        sector=borrowers["segment"].replace("", "no sector") if has_sectors else "all borrowers",
        correlation=np.bincount(borrower, weight * of_loans) / np.bincount(borrower, weight),
    )


def _are_ratings(loans: pd.DataFrame) -> bool:
    """Whether the segments are ratings. Single letters may be codes of industries."""
    names = pd.Series(loans["segment"].unique()).str
    is_spelled_so = names.fullmatch(RATING).all() and names.len().max() > 1
    return is_spelled_so or ("rating" in loans and loans["segment"].equals(loans["rating"]))
