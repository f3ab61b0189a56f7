"""`crbm read`: what a file is taken for, as a chapter would read it. It needs no Jupyter."""

import io
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import listing
from crbm.data.details import read_scale
from crbm.data.kinds import kinds_in
from crbm.data.loans import by_borrower
from crbm.teaching import options as file_options
from crbm.teaching.publish import CommandError
from crbm.teaching.publish.parameters import on_the_command_line

_KINDS = {
    "panel": "a panel of PDs",
    "portfolio": "a loan tape",
    "defaults": "yearly counts of defaults",
    "transitions": "a transition matrix",
    "macro": "a macroeconomic history or scenarios",
    "ratings": "the PD of each rating",
}


def read(path: Path, given: dict[str, Any], kind: str | None = None) -> None:
    """Print how each table of a file is read with the options `given`, or why it cannot be."""
    try:
        options = file_options.parse(given.pop("options", None)) | file_options.parse(given)
        tables = _tables(path, kind, options)
    except ValueError as error:
        raise CommandError(on_the_command_line(str(error), file_options.OPTIONS)) from None
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    failures = []
    for sheet, its_kind in tables:
        where = f"{path.name}, sheet {sheet!r}" if sheet else path.name
        print(f"{where}: {_KINDS[its_kind]}, for the parameter {its_kind}")
        try:
            with warnings.catch_warnings(record=True, action="always") as notes:
                lines = list(_report(path, its_kind, options | ({"sheet": sheet} if sheet else {})))
        except ValueError as error:
            other = "" if kind else f"\nIf it is not {_KINDS[its_kind]}, set --kind."
            failures.append(on_the_command_line(str(error), file_options.OPTIONS) + other)
            continue
        lines += [f"Note: {message}" for message in dict.fromkeys(str(n.message) for n in notes)]
        print("".join(f"  {line}\n" for line in lines))
    if failures:
        raise CommandError("\n".join(failures))


def _tables(path: Path, kind: str | None, options: dict[str, Any]) -> list[tuple[str | None, str]]:
    """The sheet and the kind of each table to show. Sheets of scenarios are read together."""
    if kind:
        return [(None, kind)]
    by_keyword = {file_options.OPTIONS[name][1]: value for name, value in options.items()}
    tables = list(kinds_in(path, by_keyword.get("encoding"), by_keyword.get("sheet")))
    if any(its_kind == "macro" for _, its_kind in tables):
        return [(None, "macro")]
    return tables or [(None, "panel")]  # whose reader then says why there is no table


def _report(path: Path, kind: str, options: dict[str, Any]) -> Iterator[str]:
    """The lines about one table: its columns, what was left out, and its totals."""
    if kind == "ratings":
        known = {name: options.get(name) for name in ("pd_unit", "decimal", "encoding", "sheet")}
        scale = read_scale(path, **known).sort_values()
        yield from (f"{rating!r}: {its_pd:.3%}" for rating, its_pd in scale.items())
        return
    files = {kind: path}
    for name in file_options.without_a_file(options, files):
        warn(f"the option {name} is not for {_KINDS[kind]}. Leave it out.", FileWarning)
    options = file_options.for_main_file(options, files)
    with file_options.keywords_for(kind, options, kind == "portfolio") as keywords:
        several_pds = keywords.pop("several_pds", None)
        result = file_options.READERS[kind](path, **keywords)
        borrowers = by_borrower(result, several_pds) if kind == "portfolio" else None

    if kind == "macro":
        yield from _about_scenarios(result)
        return
    yield from _account((result[0] if kind == "defaults" else result).attrs)
    if kind == "portfolio":
        yield from _about_loans(result, borrowers)
    elif kind == "defaults":
        yield from _about_counts(*result)
    else:
        yield from _about_panel(result) if kind == "panel" else _about_matrix(result)


def _account(attrs: dict[str, Any]) -> Iterator[str]:
    """Which column was taken for what, and what was left out."""
    yield from (f"Taken for {role}: {title!r}" for role, title in attrs["columns"].items())
    if attrs["unused"]:
        yield f"Columns not used: {listing(attrs['unused'], most=30)}"
    for each in attrs["left_out"]:
        size = f" (line {each['lines'][:60]}; {each['amount']:,.2f})" if "amount" in each else ""
        yield f"Left out: {each['reason']}{size}"


def _about_panel(pds: pd.DataFrame) -> Iterator[str]:
    yield f"Layout: {pds.attrs['layout']}"
    yield f"Obligors: {pds.shape[1]:,} ({listing(pds.columns)})"
    yield f"Dates: {len(pds):,}, from {pds.index[0].date()} to {pds.index[-1].date()}"
    yield f"PDs: from {np.nanmin(pds):.3%} to {np.nanmax(pds):.3%}, mean {np.nanmean(pds):.3%}"


def _about_loans(loans: pd.DataFrame, borrowers: Any) -> Iterator[str]:
    exposure = loans["exposure"]
    yield f"In the file: {loans.attrs['rows']:,} rows, with the sum {loans.attrs['amount']:,.2f}"
    yield f"Loans: {len(loans):,}; borrowers: {len(borrowers):,}; exposure: {exposure.sum():,.2f}"
    forms = {"lgd": "LGD {:.2%}", "pd": "PD {:.3%}", "maturity": "maturity {:.2f} years"}
    weighted = loans[[role for role in forms if role in loans]].mul(exposure, axis=0)
    means = weighted.sum() / weighted.notna().mul(exposure, axis=0).sum()
    yield "Weighted by exposure: " + ", ".join(forms[role].format(m) for role, m in means.items())
    if "pd" in loans:
        yield f"Expected loss: {(exposure * loans['lgd'] * loans['pd']).sum():,.2f}"


def _about_counts(defaults: pd.DataFrame, obligors: pd.DataFrame) -> Iterator[str]:
    yield f"Years: {len(defaults):,}, from {defaults.index[0]} to {defaults.index[-1]}"
    rates = defaults.sum() / obligors.sum()
    for name in defaults:
        counts = (
            f"{defaults[name].sum():,.0f} defaults in {obligors[name].sum():,.0f} obligor-years"
        )
        yield f"{name!r}: {counts} ({rates[name]:.3%}), over {defaults[name].count():,} years"


def _about_matrix(matrix: pd.DataFrame) -> Iterator[str]:
    *ratings, default = matrix.columns
    yield f"Taken for default: {default!r}"
    yield f"Unit: {matrix.attrs['unit']}"
    yield "Ratings, from the best:"
    for rating in ratings:
        row = matrix.loc[rating]
        yield f"  {rating!r}: {row[rating]:.2%} stay, and {row[default]:.3%} default"


def _about_scenarios(macro: dict[str, pd.DataFrame]) -> Iterator[str]:
    for name, frame in macro.items():
        span = f"{len(frame):,} quarters, from {frame.index[0]} to {frame.index[-1]}"
        yield f"{name!r}: {span}, in {frame.attrs['file']}"
        yield f"  Variables: {frame.shape[1]:,} ({listing(frame.columns)})"
        yield from (f"  {line}" for line in _account(frame.attrs))
