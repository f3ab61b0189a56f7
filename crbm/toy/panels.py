"""The simulated data that the book runs on: panels in rating classes, an economy and a loan tape.

No firm and no figure in it is real. `python -m crbm.toy.panels FILE` makes the bundled
panel again and writes it to FILE.
"""

import sys
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from crbm.base import bundled
from crbm.base.checks import whole_number
from crbm.base.limits import MAX_BORROWERS, require_at_most, require_table_size
from crbm.base.macro_inputs import DOMESTIC
from crbm.data.rating_classes import RATING_CLASSES
from crbm.toy import economy
from crbm.toy.economy import END_OF_HISTORY, SCENARIOS, simulate_pds

_FIRMS = {
    "Energy": ["Boiler", "Dynamo", "Furnace", "Kiln", "Pylon", "Turbine"],
    "Materials": ["Basalt", "Chalk", "Gravel", "Gypsum", "Timber", "Zinc"],
    "Retail": ["Basket", "Bonnet", "Kettle", "Lantern", "Pantry", "Teapot"],
    "Technology": ["Abacus", "Diode", "Modem", "Prism", "Relay", "Sensor"],
    "Transport": ["Barge", "Ferry", "Glider", "Sledge", "Tram", "Wagon"],
}
# The tape is set by judgement, to look like a commercial bank's corporate book.
# Each grade's PD, and its share of the borrowers.
_GRADES = {0.0003: 4, 0.001: 10, 0.0025: 20, 0.006: 26, 0.015: 21, 0.035: 12, 0.08: 5, 0.18: 2}
_SECTORS = {"Energy": 30, "Materials": 15, "Retail": 30, "Technology": 10, "Transport": 15}
_LARGE_NAMES = 10  # each owes 0.5% to 3% of what all the others do, and has one of the best grades


def toy_panel() -> pd.DataFrame:
    """The simulated panel on which the book runs: 30 fictional firms in five sectors.

    Returns:
        A DataFrame of one-year PDs as fractions, with a row for each weekday of 2000 to 2020 and a
        column for each firm.

    >>> toy_panel().shape
    (5479, 30)
    """
    return pd.read_csv(bundled("data/toy_panel.csv"), index_col="date", parse_dates=True)


def toy_sectors() -> pd.Series:
    """The sector of each firm of `toy_panel`, in the order of its columns."""
    return pd.Series({firm: name for name in _FIRMS for firm in _FIRMS[name]}, name="sector")


def toy_macro() -> dict[str, pd.DataFrame]:
    """A simulated macroeconomic history and three scenarios, from the economy of `toy_panel`.

    Returns:
        A dict as from `read_macro`: "history" (1990 Q1 to 2020 Q4), then "baseline", "severely
        adverse" and "alternative severe" (2021 Q1 to 2024 Q1). Each is a DataFrame of quarters by
        the Federal Reserve's 28 variables, in its units.

    >>> toy_macro()["severely adverse"].shape
    (13, 28)
    """
    paths = {name: economy.macro_variables(economy.simulate_economy(name)) for name in SCENARIOS}
    last = END_OF_HISTORY.to_period("Q")
    scenarios = {name: path.loc[last + 1 :] for name, path in paths.items()}
    return {"history": paths["baseline"].loc[:last], **scenarios}


def write_toy_macro(folder: str | PathLike[str]) -> None:
    """Write `toy_macro` as eight CSV files in the Federal Reserve's layout, for `read_macro`.

    The folder is made if need be. A file that is already there is never overwritten.
    """
    tables = {}
    for name, frame in toy_macro().items():
        label = "Actual" if name == "history" else f"Supervisory {name.title()}"
        keys = [[label], frame.index.strftime("%Y Q%q")]
        table = frame.set_axis(pd.MultiIndex.from_product(keys, names=["Scenario Name", "Date"]))
        stem = f"Simulated_{name.title().replace(' ', '_')}"
        tables[Path(folder, f"{stem}_Domestic.csv")] = table.iloc[:, : len(DOMESTIC)]
        tables[Path(folder, f"{stem}_International.csv")] = table.iloc[:, len(DOMESTIC) :]
    if taken := [path for path in tables if path.exists()]:
        raise FileExistsError(f"{taken[0]} is already there. Choose another folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, table in tables.items():
        table.to_csv(path)


def toy_universe(n_firms: int = 1012, seed: int | None = 0) -> pd.DataFrame:
    """Simulated PDs of many fictional firms, in the economy and on the dates of `toy_panel`.

    Args:
        n_firms: How many firms. They fill the rating classes in about the proportions of the
            paper's 1,012.
        seed: Draws the firms and their ten sectors' fortunes. The economy stays the same.

    Returns:
        A DataFrame of one-year PDs as fractions, dates by firms.

    >>> list(toy_universe(3))
    ['F0001', 'F0002', 'F0003']
    """
    n_firms = whole_number(n_firms, "n_firms")
    require_table_size(len(pd.bdate_range("2000-01-01", END_OF_HISTORY)), n_firms)
    rng = np.random.default_rng(seed)
    # Within a class, mean PDs are spread evenly on a log scale.
    borders = np.log([1.5e-5, *RATING_CLASSES["highest_pd"].iloc[:-1], 0.1])
    firms_below = np.cumsum([0, *RATING_CLASSES["firms_in_paper"]])
    mean_pds = np.exp(np.interp(_ranks(n_firms, rng), firms_below / firms_below[-1], borders))
    pds = simulate_pds(mean_pds, np.arange(n_firms) % 10, rng)
    return pds.set_axis([f"F{number:04}" for number in range(1, n_firms + 1)], axis="columns")


def toy_loans(n_loans: int = 20_000, seed: int | None = 0) -> pd.DataFrame:
    """A simulated loan tape: many small loans, and ten large ones.

    Args:
        n_loans: How many loans, each to another borrower.
        seed: The same seed gives the same tape.

    Returns:
        A DataFrame with a row for each borrower: its `exposure`, its `lgd` and `pd` as fractions,
        its `segment`, its `maturity` in years and its `region`. The segments are the sectors of
        `toy_panel`'s firms.

    >>> toy_loans(500).shape
    (500, 6)
    """
    n = whole_number(n_loans, "n_loans")
    require_at_most(n, MAX_BORROWERS, "loans", "Ask for fewer.")
    rng = np.random.default_rng(seed)

    def choose(shares: dict) -> np.ndarray:
        return rng.choice(list(shares), n, p=np.array(list(shares.values())) / 100)

    exposure = rng.lognormal(np.log(150_000), 1.3, n)
    pds = choose(_GRADES)
    large = rng.choice(n, min(_LARGE_NAMES, n), replace=False)
    exposure[large] = exposure.sum() * rng.uniform(0.005, 0.03, len(large))
    pds[large] = rng.choice(list(_GRADES)[1:4], len(large))
    columns = {
        "exposure": exposure.round(-2).clip(100),
        "lgd": choose({0.25: 25, 0.35: 25, 0.45: 40, 0.75: 10}),
        "pd": pds,
        "segment": choose(_SECTORS),
        "maturity": rng.uniform(1, 5, n).round(1),
        "region": choose({"North": 40, "East": 25, "South": 20, "West": 15}),
    }
    return pd.DataFrame(columns, pd.Index([f"B{k:05}" for k in range(1, n + 1)], name="obligor"))


def sector_panel() -> pd.DataFrame:
    """The mean PD of each sector's firms in the simulated `toy_panel`, dates by sectors."""
    return toy_panel().T.groupby(toy_sectors()).mean().T.rename_axis(columns=None)


def _simulate_toy_panel() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    sectors = toy_sectors()
    mean_pds = 0.03 * np.exp(1.1 * ndtri(_ranks(len(sectors), rng)))
    pds = simulate_pds(mean_pds, sectors.factorize()[0], rng)
    return pds.set_axis(sectors.index, axis="columns")


def _ranks(n: int, rng: np.random.Generator) -> np.ndarray:
    """`n` evenly spaced numbers between 0 and 1, shuffled."""
    return (rng.permutation(n) + 0.5) / n


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("Usage: python -m crbm.toy.panels FILE")
    _simulate_toy_panel().to_csv(sys.argv[1], float_format="%.4g", lineterminator="\n")
