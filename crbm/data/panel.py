"""A file of PDs in, a panel out: dates by obligors, as fractions.

A missing PD is never set to zero, and never taken from a later date.
"""

import os
import re
from collections.abc import Sequence
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
import pooch

from crbm.base.alerts import FileWarning, warn
from crbm.base.checks import listing, one_of
from crbm.data.cells import decimal_mark, read_fractions
from crbm.data.columns import Columns, account, leave_out, named
from crbm.data.dates import DATE_TITLES
from crbm.data.files import FilePath
from crbm.data.headers import NAME_TITLES, PD_TITLES, title_key, title_words
from crbm.data.layouts import lay_out, require_panel_size
from crbm.data.tables import Table, read_table
from crbm.data.totals import point_out_averages

_POLICIES = ("drop-dates", "drop-obligors", "carry", "carry-drop-obligors")
CHOICES = {"values": ("pds", "spreads"), "gaps": (*_POLICIES, "keep"), "zeros": ("keep", "gaps")}
_SPREADS = r"\w*spreads?(\d\w*|bps?)?|(\d+y)?(cds|oas)(\d\w*|spread\w*)?"
_URL = (
    "https://raw.githubusercontent.com/gvisen/credit-RBM-model/"
    "5c93ced07ecf6f16607f04b4b55dc5fd3b7dbb15/data/dataset.csv"
)
_SHA256 = "022dc9581eca399f44ed364af94f166f5e1df774fdf34faa0eceaf7b9fb4a516"


def read_panel(
    path: FilePath,
    unit: str | None = None,
    *,
    values: str | None = None,
    recovery: float | None = None,
    columns: Columns = None,
    header: int | None = None,
    drop: str | Sequence[str] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    gaps: str | None = None,
    zeros: str | None = None,
) -> pd.DataFrame:
    """Read a history of default probabilities.

    The file may have a column an obligor, a column a date, or one row for each date and obligor.
    Options are needed only where it can be read in two ways, and the error then names the option.

    Args:
        path: A CSV or TSV file, a workbook or a Parquet file, which may be packed with gzip or zip.
        unit: "fraction" (the default), "percent" or "bp", where cells and titles show no unit.
        values ({"pds", "spreads"}): With "spreads", each CDS spread s becomes the risk-neutral
            one-year PD 1 - exp(-s / (1 - recovery)). A file that speaks of spreads needs this.
        recovery: The recovery rate that goes with spreads, such as 0.4.
        columns (dict): The title (or number, from 1) of the column that holds the "date", the
            "name" or the "pd". Several are joined, as in ``{"name": ["State", "County"]}``.
        header: The line of the file, from 1, that has the titles or the obligors' names.
        drop (str or list of str): Leave out the column with this title or, if there is none, the
            rows with this cell. "line 7" and "lines 7-12" are those lines of the file.
        dayfirst: True if 01/02/2021 is 1 February, False if it is 2 January.
        decimal ({".", ","}): The decimal mark.
        encoding: Of a text file that is not Unicode, such as "cp1250".
        sheet: The sheet of a workbook, or the file in a zip, if several hold a table.
        gaps ({"drop-dates", "drop-obligors", "carry", "carry-drop-obligors", "keep"}): What to do
            about missing PDs, which are an error otherwise. "carry" repeats an obligor's last
            earlier PD between its first and its last one, and drops the dates on which an obligor
            has not yet entered or has left; "carry-drop-obligors" drops those obligors instead.
            "keep" leaves NaN, for you to treat.
        zeros ({"keep", "gaps"}): Whether a closing run of zeros holds PDs, or marks an exit.

    Returns:
        DataFrame: PDs as fractions. Dates run down from the earliest; obligors are in the file's
        order. ``attrs`` says what was taken for what, and what was left out.

    >>> from pathlib import Path
    >>> _ = Path("pds.csv").write_text("date,Alder (%)\\n2021-01-29,0.12\\n2021-02-01,0.13")
    >>> read_panel("pds.csv")["Alder"].tolist()
    [0.0012, 0.0013]
    """
    for name, choice in dict(values=values, gaps=gaps, zeros=zeros).items():
        one_of(choice or CHOICES[name][0], name, CHOICES[name])
    loss_rate = _loss_rate(values, recovery)
    table = read_table(path, DATE_TITLES, encoding, sheet, _check_size, header)
    leave_out(table, drop)
    layout = lay_out(table, _given_columns(table, columns, values), dayfirst)
    require_panel_size(len(layout.days), len(layout.names))

    _refuse_other_figures(table, layout.columns, values)
    mark = decimal_mark(table, layout.columns, decimal)
    figures = read_fractions(table, layout.columns, mark, unit, may_pass_one=values == "spreads")
    pds = layout.arranged(figures if loss_rate is None else -np.expm1(-figures / loss_rate))
    index = pd.DatetimeIndex(layout.days.astype("datetime64[us]"), name="date")
    panel = pd.DataFrame(pds, index, layout.names, copy=False).sort_index()
    point_out_averages(panel, table.name)
    panel = _close_gaps(_treat_closing_zeros(panel, zeros, table.name), gaps, table.name)
    dates = [j for j in table.used() if not layout.taken]  # then each obligor has its own
    panel.attrs = account(table, layout.taken, [*layout.columns, *dates]) | {"layout": layout.kind}
    if loss_rate is not None:
        panel.attrs |= {"values": "spreads", "recovery": float(recovery or 0)}
    return panel


def fetch_merton30() -> pd.DataFrame:
    """The paper's panel of daily one-year Merton PDs of 30 US firms from 2000 to 2020.

    The data is the work of Genovese, Nikeghbali, Serra and Visentin, who publish it under the
    GPL-3.0. The first call downloads 3 MB from their GitHub repository into your cache folder, or
    into the folder that the environment variable `CRBM_CACHE` names. Later calls need no network.

    Returns:
        A DataFrame of PDs as fractions, dates by firms, as from `read_panel`.

    >>> fetch_merton30().shape
    (5189, 30)
    """
    folder = Path(os.environ.get("CRBM_CACHE") or pooch.os_cache("crbm")).expanduser()
    try:
        downloader = pooch.HTTPDownloader(timeout=30)
        path = pooch.retrieve(_URL, _SHA256, "merton30.csv", folder, downloader=downloader)
    except (OSError, ValueError) as error:  # pooch raises ValueError for a wrong hash
        cause = "its hash is wrong" if type(error) is ValueError else type(error).__name__
        raise OSError(
            f"The merton30 panel could not be downloaded ({cause}). Get {_URL} another way. "
            f"Then save it as {folder / 'merton30.csv'}, or give its path as the panel."
        ) from error
    return read_panel(path)


def _check_size(name: str, titles: list[str], n_rows: int) -> None:
    """Refuse a wide file before it is parsed. A long one may have more rows than dates."""
    may_be_long = any(re.fullmatch("|".join(NAME_TITLES), title_key(title)) for title in titles)
    if not may_be_long and len(titles) not in (3, 4):
        require_panel_size(n_rows, len(titles) - 2)


def _loss_rate(values: str | None, recovery: float | None) -> float | None:
    """What a default costs the seller of protection, if the file holds spreads."""
    if values != "spreads":
        if recovery not in (None, ""):
            raise ValueError('A recovery rate is only for spreads. Set values="spreads" too.')
        return None
    if not isinstance(recovery, Real) or not 0 <= float(recovery) < 1:
        raise ValueError(
            f"Spreads need a recovery rate from 0 to below 1, such as recovery=0.4, not {recovery}."
        )
    return 1 - float(recovery)


def _speaks_of_spreads(text: str) -> bool:
    return any(re.fullmatch(_SPREADS, word) for word in title_words(text))


def _refuse_other_figures(table: Table, columns: list[int], values: str | None) -> None:
    """Spreads and LGDs can lie between 0 and 1 too, so only their titles tell them from PDs."""
    field = f"({DATE_TITLES}|field)?({PD_TITLES})"
    if values == "spreads" and any(re.fullmatch(field, title_key(row)) for row in table.remarks):
        raise ValueError(f'{table.name} has PDs, by its header. Set values="pds".')
    if values:
        return
    for j in columns:
        if re.search(r"\blgd\b|recovery( rate)?$", " ".join(title_words(table.titles[j]))):
            cure = f'Leave it out with drop=["{table.titles[j]}"], or set values="pds" if it does.'
            raise table.fault(None, j, f"{table.titles[j]!r} may not hold PDs. {cure}")
    texts = [*table.remarks, table.titles[0], *(table.titles[j] for j in columns)]
    if {"pd", "pds"}.isdisjoint(title_words(table.name)):
        texts.append(table.name)
    if text := next(filter(_speaks_of_spreads, texts), None):
        raise ValueError(
            f"{table.name} speaks of spreads in {text!r}, and a spread is not a PD. Set "
            'values="spreads" and a recovery rate such as recovery=0.4, or values="pds" if the '
            "figures are PDs."
        )


def _given_columns(table: Table, columns: Columns, values: str | None) -> dict[str, int]:
    given = {role: j for role, j in named(table, columns).items() if j is not None}
    for role in given:
        one_of(role, "Each key of a panel's columns", ("date", "name", "pd"))
    spreads = [j for j, title in enumerate(table.titles) if _speaks_of_spreads(title)]
    if values == "spreads" and len(spreads) == 1 and table.find(*NAME_TITLES):
        given.setdefault("pd", spreads[0])  # a long file may have PDs beside its spreads
    return given


def _treat_closing_zeros(panel: pd.DataFrame, zeros: str | None, name: str) -> pd.DataFrame:
    """Vendors write zeros after a firm has failed, which would make it the safest of all."""
    if zeros == "keep" or not (is_zero := panel == 0).any(axis=None):
        return panel
    is_positive = panel > 0
    closing = is_zero & is_positive.any() & ~is_positive[::-1].cummax()[::-1]
    if (is_zero & ~closing & is_positive.cummax()).mean(axis=None) > 0.05:
        warn(
            f"{name}: many figures fall to 0 and rise again, as realised default rates do. Taking "
            "those for PDs counts luck twice: use read_defaults, as chapter 10 does. If they are "
            'PDs, set zeros="keep".',
            FileWarning,
        )
    if zeros == "gaps":
        return panel.mask(closing)
    # Where a PD has been zero before, one more zero is no surprise.
    suspects = closing.any() & ~(is_zero & ~closing & is_positive.cummax()).any()
    if suspects.any():
        warn(
            f"{name}: the PDs of {listing(panel.columns[suspects])} end in a run of zeros, which "
            'may be gaps after a default. Set zeros="gaps" if so, or zeros="keep" if they are PDs.',
            FileWarning,
        )
    return panel


def _close_gaps(panel: pd.DataFrame, policy: str | None, name: str) -> pd.DataFrame:
    """Apply `policy` to a panel in date order from the file `name`, and say what was done."""
    missing = panel.isna()
    if missing.all(axis=None):
        raise ValueError(f"{name} holds no PDs. If its cells are formulas, save it from Excel.")
    if policy == "keep" or not missing.any(axis=None):
        return panel
    # A date or an obligor with no PD at all holds nothing that a policy could save.
    whole = panel.loc[~missing.all(axis=1), ~missing.all(axis=0)]
    if whole.shape != panel.shape:
        warn(f"{name} has no PDs at all for {_lost(panel, whole)}: left out.", FileWarning)
    if not whole.isna().any(axis=None):
        return whole
    closed = _apply(whole, policy) if policy else None
    if closed is None or closed.empty:
        choices = (f'gaps="{p}" keeps {_size(_apply(whole, p))}' for p in _POLICIES)
        raise ValueError(
            f"{name} has {_size(whole)}, with {_describe(whole)}. "
            f"{f'Nothing is left with gaps={policy!r}. ' if policy else ''}Choose what to do: "
            f"{'; '.join(choices)}. To carry is to repeat an obligor's last earlier PD, but never "
            "before it enters the sample or after it leaves."
        )
    done = [f"left out {_lost(whole, closed)}"] if closed.shape != whole.shape else []
    if carried := int(whole.loc[closed.index, closed.columns].isna().sum().sum()):
        done.append(f"filled {_count(carried, 'gap')} with the last earlier PD")
    warn(f'{name} has {_describe(whole)}. gaps="{policy}" {" and ".join(done)}.', FileWarning)
    return closed


def _apply(panel: pd.DataFrame, policy: str) -> pd.DataFrame:
    if policy.startswith("carry"):
        panel = panel.ffill(limit_area="inside")
    return panel.dropna(axis="columns" if policy.endswith("obligors") else "index")


def _describe(panel: pd.DataFrame) -> str:
    missing = panel.isna()
    rows, columns = missing.to_numpy().nonzero()
    places = zip(panel.index[rows[:3]], panel.columns[columns[:3]], strict=True)
    examples = ", ".join(f"{obligor!r} on {day.date()}" for day, obligor in places)
    text = f"{_count(len(rows), 'missing PD')} ({examples}{', ...' if len(rows) > 3 else ''})"
    for row, what in (0, "entering late"), (-1, "leaving early"):
        if missing.iloc[row].any():
            text += f"; {what}: {listing(panel.columns[missing.iloc[row]])}"
    return text


def _lost(before: pd.DataFrame, after: pd.DataFrame) -> str:
    dates = before.index.difference(after.index).date
    obligors = before.columns.difference(after.columns, sort=False)
    lost = (dates, "date"), (obligors, "obligor")
    return " and ".join(f"{_count(len(x), noun)} ({listing(x)})" for x, noun in lost if len(x))


def _size(panel: pd.DataFrame) -> str:
    size = f"{_count(len(panel), 'date')} of {_count(panel.shape[1], 'obligor')}"
    return "nothing" if panel.empty else size


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
