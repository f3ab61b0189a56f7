"""What the scripts in this folder share: their command line, and Markdown tables."""

import argparse
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import crbm

REAL_PANELS = {  # each one's file, and how to read it
    "30 firms": ("merton30.csv", {}),
    "62 CDS names": (
        "cds62-spreads.csv.gz",
        {"unit": "bp", "values": "spreads", "recovery": 0.4, "gaps": "carry"},
    ),
    "368 firms": ("equities368.csv.gz", {}),
    "471 counties": ("mortgages471.csv.gz", {"zeros": "keep"}),
}


def arguments(description: str | None, seeds: int = 5) -> argparse.Namespace:
    """Parse `--data FOLDER`, `--seeds N` and `--first-seed K`. `.seeds` comes back as a range."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("CRBM_REAL_DATA"),
        help="folder with the real panels and fed/ (default: CRBM_REAL_DATA)",
    )
    parser.add_argument("--seeds", type=int, default=seeds, help="how many seeds")
    parser.add_argument("--first-seed", type=int, default=100)
    options = parser.parse_args()
    options.seeds = range(options.first_seed, options.first_seed + options.seeds)
    if options.data is None:
        print("No --data folder: the parts that need real data are skipped.")
    return options


def real_panels(folder: Path | None) -> dict[str, pd.DataFrame]:
    """Those of the four real panels that are in `folder`."""
    return {
        name: crbm.read_panel(folder / file, **options)
        for name, (file, options) in REAL_PANELS.items()
        if folder and (folder / file).exists()
    }


def spread(values: Sequence[float], style: str = ".3f") -> str:
    """The median and the range of a figure over seeds."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    if len(values) == 1:
        return f"{middle:{style}}"
    return f"{middle:{style}} ({low:{style}} to {high:{style}})"


def show(title: str, rows: Mapping[str, Mapping[str, object]]) -> None:
    """Print `rows[row][column]` as a Markdown table."""
    table = pd.DataFrame.from_dict(dict(rows), orient="index").fillna("")
    print(f"\n{title}\n\n{table.to_markdown(disable_numparse=True)}", flush=True)


class Figures(defaultdict):
    """Figures by row and column, one for each seed."""

    def __init__(self):
        super().__init__(lambda: defaultdict(list))

    def add(self, row, figures):
        for column, value in figures.items():
            self[row][column].append(value)

    def show(self, title, style=".2f"):
        show(title, {k: {c: spread(x, style) for c, x in row.items()} for k, row in self.items()})
