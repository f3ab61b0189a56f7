"""The paper's six rating classes, which sort the obligors of any panel by their mean PD."""

import numpy as np
import pandas as pd

from crbm.base.checks import Table, as_panel

#: The highest mean PD of each class, and the number of the paper's 1,012 firms in it.
RATING_CLASSES = pd.DataFrame(index=["Aaa", "Aa", "A", "Baa", "Ba", "B"])
RATING_CLASSES["highest_pd"] = [0.00007, 0.00031, 0.00139, 0.00638, 0.02927, 1.0]
RATING_CLASSES["firms_in_paper"] = [39, 88, 302, 316, 238, 29]


def split_by_rating(panel: Table) -> dict[str, pd.DataFrame]:
    """Split a panel into the paper's six rating classes, by each obligor's mean PD.

    The classes end at 0.007%, 0.031%, 0.139%, 0.638%, 2.927% and 100%. A mean PD on a border
    belongs to the better class. These are buckets of one-year PDs, not an agency's opinions.

    Args:
        panel: PDs as fractions, dates by obligors.

    Returns:
        A dict with a panel for each of Aaa, Aa, A, Baa, Ba and B. An empty class has no columns.

    >>> panel = pd.DataFrame({"Safe": [0.0001, 0.0003], "Risky": [0.1, 0.2]})
    >>> {name: list(part) for name, part in split_by_rating(panel).items()}
    {'Aaa': [], 'Aa': ['Safe'], 'A': [], 'Baa': [], 'Ba': [], 'B': ['Risky']}
    """
    frame = as_panel(panel)
    # Rounding in the sum must not push a constant PD over a border.
    mean_pd = frame.mean().to_numpy().round(14)
    rank = np.searchsorted(RATING_CLASSES["highest_pd"].to_numpy(), mean_pd)
    return {name: frame.loc[:, rank == k] for k, name in enumerate(RATING_CLASSES.index)}
