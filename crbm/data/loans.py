"""A loan tape in: a row for each loan out, and then a row for each borrower.

The books must balance. Each row of the file is in the result, or is listed with its reason.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from crbm.base import limits
from crbm.base.alerts import FileWarning, warn, warn_unused
from crbm.base.checks import finite, listing, one_of
from crbm.data.cells import decimal_mark, money_signs, read_fractions, read_numbers
from crbm.data.columns import Columns, account, leave_out
from crbm.data.dates import DATE_TITLES
from crbm.data.details import TapeOptions, point_out_defaulted, rated_pds, read_details
from crbm.data.files import FilePath
from crbm.data.headers import title_key
from crbm.data.roles import EXPOSURE_TITLES, find_roles, point_out_namesakes
from crbm.data.tables import Table, read_table
from crbm.data.totals import find_totals

_CHOICES = {
    "totals": ("drop", "marked", "keep"),
    "maturity_unit": ("years", "months", "days", "dates"),
    "credit_balances": ("zero",),
    "workout_lgds": ("cap",),
}


def read_loans(
    path: FilePath,
    ratings: FilePath | Mapping[Any, float] | pd.Series | None = None,
    as_of: Any = None,
    *,
    columns: Columns = None,
    segments: Collection[str] | None = None,
    asset_class: str | Mapping[str, str] | None = None,
    totals: str | None = None,
    lgd_unit: str | None = None,
    pd_unit: str | None = None,
    maturity_unit: str | None = None,
    missing_pd: float | None = None,
    missing_lgd: float | None = None,
    credit_balances: str | None = None,
    workout_lgds: str | None = None,
    drop: str | Sequence[str] | None = None,
    header: int | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a loan tape. A column is taken if its title makes it the one clear candidate.

    Args:
        path: A file with one row a loan, in any format that `read_panel` reads.
        ratings (path, dict or Series): The PD of each rating, for the loans that have no PD.
        as_of: The day from which maturity dates are counted. By default, the tape's reporting date.
        columns (dict): The title (or number, from 1) of the column that holds the "name",
            "recovery", "currency", "date" or a column of the result; None if there is none. Any
            other key keeps a further column as text, as in ``{"region": "Land"}``.
        segments (collection of str): A panel's columns. The segment's column holds only these.
        asset_class (str or dict): `basel_capital`'s class for all loans, or for each word used.
        totals ({"drop", "marked", "keep"}): Clear totals are left out. With "marked", any other row
            is a loan, and with "keep" all are.
        lgd_unit, pd_unit ({"fraction", "percent", "bp"}): Of numbers that have no unit in their
            cell or title. Fractions if not given.
        maturity_unit: "years", "months", "days" or "dates", if the title does not say.
        missing_pd, missing_lgd: The fraction to take for a loan that has none, or for every loan
            if the tape has no such column.
        credit_balances ({"zero"}): Count a negative exposure as 0.
        workout_lgds ({"cap"}): Count an LGD above 1 as 1, and one below 0 as 0.
        drop, header, dayfirst, decimal, encoding, sheet: As for `read_panel`.

    Returns:
        DataFrame: `borrower`, `exposure` and `lgd` (1, with a warning, if the file has none). Where
        the file allows, also `pd`, `segment`, `rating`, `maturity` in years, `asset_class`, and
        `sales` in millions of euros. ``attrs`` has the `columns` that were taken and those
        `unused`, the `rows` and `amount` in the file, and what was `left_out`.

    >>> from pathlib import Path
    >>> _ = Path("tape.csv").write_text("Name,EAD,LGD,Rating\\nCedar,1200,45%,BB")
    >>> loans = read_loans("tape.csv", ratings={"BB": 0.01})
    >>> loans.loc[0, ["borrower", "exposure", "lgd", "pd"]].to_dict()
    {'borrower': 'Cedar', 'exposure': 1200.0, 'lgd': 0.45, 'pd': 0.01}
    """
    options = TapeOptions(
        ratings=ratings,
        as_of=as_of,
        columns=columns,
        asset_class=asset_class,
        totals=totals,
        lgd_unit=lgd_unit,
        pd_unit=pd_unit,
        maturity_unit=maturity_unit,
        missing_pd=missing_pd,
        missing_lgd=missing_lgd,
        credit_balances=credit_balances,
        workout_lgds=workout_lgds,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
    )
    for name, choices in _CHOICES.items():
        one_of(getattr(options, name) or choices[0], name, choices)
    given = columns.get("exposure") if isinstance(columns, Mapping) else None
    known = title_key(given) if isinstance(given, str) and title_key(given) else EXPOSURE_TITLES
    table = read_table(path, known, encoding, sheet, _check_size, header)
    dropped = leave_out(table, drop)
    roles = find_roles(table, columns, segments, needs_rating=ratings is not None)
    figures = [roles[role] for role in ("exposure", "lgd", "recovery", "pd") if role in roles]
    mark = decimal_mark(table, figures, decimal)
    exposure, balance = _exposures(table, dropped, roles, mark, options)

    loans = {"borrower": _borrowers(table, roles, columns or {}), "exposure": exposure}
    loans["lgd"] = _lgds(table, roles, mark, options)
    if (pds := _pds(table, roles, mark, options)) is not None:
        loans["pd"] = pds
    point_out_defaulted(table, loans["borrower"], pds)
    loans |= read_details(table, roles, figures, options)

    frame = pd.DataFrame(loans)
    taken = {role: j for role, j in roles.items() if role != "currency"}
    frame.attrs = account(table, taken, also_used=roles.values()) | balance
    return frame


def read_portfolio(
    path: FilePath,
    *,
    columns: Columns = None,
    segments: Collection[str] | None = None,
    totals: str | None = None,
    lgd_unit: str | None = None,
    pd_unit: str | None = None,
    drop: str | Sequence[str] | None = None,
    header: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    several_pds: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read a loan tape, and add its loans up by borrower, since they default together.

    The LGD and the maturity are weighted by exposure. The rating, the asset class and the sales are
    those of the largest loan. For Basel's capital, use `read_loans`: the capital of an average loan
    is not the average of their capital.

    Args:
        path: A file with one row a loan, in any format that `read_panel` reads.
        columns, segments, totals: Which column holds what, and which rows are totals. See
            `read_loans`.
        lgd_unit, pd_unit: "fraction", "percent" or "bp", for numbers that show no unit of their
            own.
        drop, header, decimal, encoding, sheet: As for `read_panel`.
        several_pds: With "mean", a borrower whose loans have different PDs gets the mean that keeps
            its expected loss. Otherwise that is an error.
        **options: Any other option of `read_loans`, such as `ratings`.

    Returns:
        A DataFrame with the columns of `read_loans` and a row for each borrower, in the file's
        order. Its index has the borrowers' names.

    >>> from pathlib import Path
    >>> _ = Path("tape.csv").write_text("Name,EAD,LGD\\nAlder,100,0.5\\nBirch,300,0.4")
    >>> read_portfolio("tape.csv")["exposure"].to_dict()
    {'Alder': 100.0, 'Birch': 300.0}
    """
    options |= dict(totals=totals, lgd_unit=lgd_unit, pd_unit=pd_unit, drop=drop, header=header)
    options |= dict(decimal=decimal, encoding=encoding, sheet=sheet)
    loans = read_loans(path, columns=columns, segments=segments, **options)
    book = by_borrower(loans, several_pds)
    name = loans.attrs["file"]
    if len(book) < len(loans):
        several = listing(loans["borrower"][loans["borrower"].duplicated()].unique())
        warn(
            f"{name}: {len(loans):,} loans were added up by name, with LGDs weighted by exposure. "
            f"There are several to {several}.",
            FileWarning,
        )
    for role in book.columns.intersection(["segment", "maturity"]):
        if (gaps := book[role].isna() | (book[role] == "")).any():
            warn(
                f"{name}: {listing(book.index[gaps])} has no {role}. The {role} was left out.",
                FileWarning,
            )
            book.attrs["unused"].append(book.attrs["columns"].pop(role))
            del book[role]
    return book


def by_borrower(loans: pd.DataFrame, several_pds: str | None = None) -> pd.DataFrame:
    """Add up each borrower's loans, which default together."""
    one_of(several_pds or "mean", "several_pds", ["mean"])
    borrower, names = pd.factorize(loans["borrower"])
    loans = loans.drop(columns="borrower")
    index = pd.Index(names, name="obligor")
    if len(names) == len(loans):
        return loans.set_axis(index)
    exposure = loans["exposure"].to_numpy()
    largest = pd.Series(exposure).groupby(borrower).idxmax().to_numpy()
    book = loans.iloc[largest].set_axis(index)
    book["exposure"] = np.bincount(borrower, exposure)
    weights = {"lgd": exposure, "maturity": exposure}
    if several_pds:
        weights["pd"] = exposure * loans["lgd"].to_numpy()
    of_largest, titles = (
        ["exposure", "rating", "asset_class", "sales"],
        loans.attrs.get("columns", {}),
    )
    if "rating" in titles and titles.get("segment") == titles["rating"]:
        of_largest.append("segment")  # the ratings serve as segments
    for role in loans.columns.difference(of_largest):
        values = loans[role].to_numpy()
        differs = values != values[largest][borrower]
        if role in weights:
            each = np.where(np.bincount(borrower, weights[role])[borrower] > 0, weights[role], 1)
            mean = np.bincount(borrower, each * values) / np.bincount(borrower, each)
            book[role] = np.where(np.bincount(borrower, differs), mean.round(15), values[largest])
        elif differs.any():
            who = borrower[differs.argmax()]
            cure = 'several_pds="mean"' if role == "pd" else f'columns={{"{role}": None}}'
            second = "a second title" if role == "pd" else titles.get(role, role)
            file = loans.attrs.get("file", "loans")
            name = titles.get("name", "borrower")
            raise ValueError(
                f"{file}: the loans to {names[who]!r} differ in their {role} "
                f"({listing(pd.unique(values[borrower == who]))}). If that is one borrower, give "
                f"it one {role}, or set {cure}. If they are several, set "
                f'columns={{"name": ["{name}", "{second}"]}}.'
            )
    return book


def _check_size(name: str, titles: list[str], n_rows: int) -> None:
    if any(re.fullmatch(EXPOSURE_TITLES, title_key(title)) for title in titles):
        limits.require_at_most(n_rows, limits.MAX_BORROWERS, f"rows in {name}", "Split the file.")


def _exposures(
    table: Table, dropped: Table, roles: dict[str, int], mark: str, options: TapeOptions
) -> tuple[np.ndarray, dict[str, Any]]:
    """Take the totals out of `table`. Give the loans' exposures, and an account of all rows."""
    _require_one_currency(table, roles)
    column = roles["exposure"]
    amounts, is_share = read_numbers(table, column, mark)
    on_request = read_numbers(dropped, column, mark, is_strict=False)[0]
    balance: dict[str, Any] = {"rows": len(amounts) + len(on_request)}
    balance |= {"amount": float(np.nansum(amounts) + np.nansum(on_request)), "left_out": []}

    def record(reason: str, lines: np.ndarray, money: np.ndarray, rows_stay: bool = False) -> None:
        if len(lines):
            entry = {"reason": reason, "rows": 0 if rows_stay else len(lines)}
            entry |= {"amount": float(np.nansum(money)), "lines": ", ".join(map(str, lines))}
            balance["left_out"].append(entry)

    record("named in drop", dropped.lines, on_request)
    if is_share.any():
        raise table.fault(int(is_share.argmax()), column, "give an amount of money.")
    if options.totals != "keep":
        is_total = find_totals(table, roles, amounts, may_ask=options.totals != "marked")
        record("totals and their headings", table.lines[is_total], amounts[is_total])
        table.keep(~is_total)
        amounts = amounts[~is_total]
    limits.require_at_most(len(amounts), limits.MAX_BORROWERS, "loans", "Split the file.")
    if not len(amounts):
        raise ValueError(f"{table.name} holds no loans.")
    if (missing := np.isnan(amounts)).any():
        cure = f"Fill it in, or set {table.to_drop(missing)}."
        raise table.fault(int(missing.argmax()), column, f"the exposure is missing. {cure}")
    if (credit := amounts < 0).any():
        count = f"{credit.sum():,} of {len(amounts):,} are negative, with the sum "
        count += f"{amounts[credit].sum():,.2f}."
        is_usual = credit.sum() > 2 * (amounts > 0).sum()
        if is_usual or not options.credit_balances:
            cure = 'To count what the bank owes a customer as 0, set credit_balances="zero".'
            cure = "Turn their signs round in the file." if is_usual else cure
            fault = f"an exposure must be at least 0, but {count} {cure}"
            raise table.fault(int(credit.argmax()), column, fault)
        warn(f"{table.name}: of the exposures, {count} They count as 0.", FileWarning)
        record("credit balances, counted as 0", table.lines[credit], amounts[credit], True)
    return amounts.clip(0), balance


def _require_one_currency(table: Table, roles: dict[str, int]) -> None:
    """Refuse amounts that cannot be added up."""
    cure = "Convert them to one currency and scale."
    if len(signs := money_signs(table, roles["exposure"])) > 1:
        raise table.fault(None, roles["exposure"], f"the amounts mix {listing(signs)}. {cure}")
    if "currency" in roles:
        cells = table.columns[roles["currency"]].unique().to_pylist()
        if len(codes := sorted({cell.upper() for cell in cells if re.search(r"[^-–]", cell)})) > 1:
            cure += ' If they are converted already, set columns={"currency": None}.'
            raise table.fault(None, roles["currency"], f"the amounts mix {listing(codes)}. {cure}")


def _borrowers(table: Table, roles: dict[str, int], asked_for: Collection[str]) -> np.ndarray:
    if "name" not in roles:
        return np.array([f"loan {k + 1}" for k in range(len(table.lines))], object)
    codes, names = table.names(roles["name"])
    index = pd.Index(names)
    if (alike := index.str.lower().str.rstrip(".").duplicated(keep=False)).any():
        warn(
            f"{table.name}: {listing(index[alike])} are spelt alike, but count as several names.",
            FileWarning,
        )
    if len(names) < len(codes):
        for j in [] if "date" in asked_for else table.find(DATE_TITLES):
            if len(dates := table.written(j).unique()) > 1:
                fault = f"names repeat, and there are several dates ({listing(dates)})"
                cure = 'Keep one date or, if each row is another loan, set columns={"date": None}.'
                raise table.fault(None, j, f"{fault}. {cure}")
        point_out_namesakes(table, roles, codes)
    return np.array(names, object)[codes]


def _lgds(table: Table, roles: dict[str, int], mark: str, options: TapeOptions) -> np.ndarray:
    missing = options.missing_lgd
    unit = options.lgd_unit
    cap = bool(options.workout_lgds)
    role = "recovery" if "recovery" in roles else "lgd"
    if role not in roles:
        lack = f"{table.name}, which has no LGDs"
        warn_unused(lack, lgd_unit=unit, workout_lgds=options.workout_lgds)
        if missing is None:
            warn(
                f"{table.name} has no LGD column, so every LGD is 100%. Or set missing_lgd=.",
                FileWarning,
            )
        return np.full(len(table.lines), finite(1 if missing is None else missing, role, 0, 1))
    values = read_fractions(table, [roles[role]], mark, unit, "lgd_unit", may_stray=cap)[:, 0]
    if n_capped := int(((values < 0) | (values > 1)).sum()):
        warn(f"{table.name}: {n_capped:,} of the LGDs were moved to 0 or to 100%.", FileWarning)
    lgds = (1 - values).round(15) if role == "recovery" else values
    return _filled_in(table, roles[role], "lgd", lgds.clip(0, 1), missing)


def _pds(table: Table, roles: dict[str, int], mark: str, options: TapeOptions) -> np.ndarray | None:
    """Each loan's PD: its own, its rating's, or `missing_pd`. None if nothing gives any."""
    has_scale_file = isinstance(options.ratings, str | PathLike)
    if "pd" not in roles and not has_scale_file:
        warn_unused(f"{table.name}, which has no PDs", pd_unit=options.pd_unit)
    if "pd" not in roles and options.ratings is None:
        if options.missing_pd is None:
            return None
        warn(
            f"{table.name} has no PD column, so every PD is missing_pd, {options.missing_pd}.",
            FileWarning,
        )
        return np.full(len(table.lines), finite(options.missing_pd, "missing_pd", 0, 1))
    pds = np.full(len(table.lines), np.nan)
    source = "pd" if options.ratings is None else "rating"
    if "pd" in roles:
        pds = read_fractions(table, [roles["pd"]], mark, options.pd_unit, "pd_unit")[:, 0]
    if source == "rating":
        pds = rated_pds(table, roles["rating"], pds, options)
    return _filled_in(table, roles[source], "pd", pds, options.missing_pd)


def _filled_in(
    table: Table, column: int, role: str, values: np.ndarray, stand_in: float | None
) -> np.ndarray:
    """`values`, with the user's `stand_in` for those that are missing."""
    if not (gaps := np.isnan(values)).any():
        return values
    lack = f"the {role} is missing for {gaps.sum():,} of the {len(gaps):,} loans"
    if stand_in is None:
        cure = f"Fill it in, or set missing_{role}= to the fraction that such loans should have."
        raise table.fault(int(gaps.argmax()), column, f"{lack}. {cure}")
    warn(f"{table.name}: {lack}, and is taken to be {stand_in}.", FileWarning)
    return np.where(gaps, finite(stand_in, f"missing_{role}", 0, 1), values)
