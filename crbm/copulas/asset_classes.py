"""Asset correlations by class of borrower, for a copula that has no panel to learn them from.

The figures are those of the Basel Framework, chapter CRE31, in force since January 2023. The
capital that rests on them is in `crbm.beyond.loans.basel`.
"""

from typing import Any

import numpy as np
from pandas import isna

from crbm.base.alerts import InputWarning, warn
from crbm.base.checks import finite, first_place, listing
from crbm.base.labels import by_name, labelled_like, require_one_shape

ASSET_CLASSES = ("corporate", "financial", "mortgage", "revolving", "retail")
_LARGEST_SALES = 1e6  # millions of euros: no firm sells more


def basel_correlation(pd: Any, asset_class: Any = "corporate", sales: Any = None) -> Any:
    """The asset correlation that Basel's rules give a loan. Labels are matched by name, and kept.

    Args:
        asset_class (str, array or Series):

            - "corporate": from 24% for the safest borrowers to 12% for the riskiest (CRE31.5).
            - "financial", for large or unregulated financial firms: 1.25 times that (CRE31.7).
            - "mortgage", on a home: 15% (CRE31.14).
            - "revolving", such as a credit card: 4% (CRE31.15).
            - "retail", for other loans to people and the smallest firms: 16% to 3% (CRE31.16).
        sales (float, array or Series): A corporate borrower's yearly sales in millions of euros, or
            NaN if unknown. From 50 down to 5, they lower the correlation up to 4 points (CRE31.8).

    >>> basel_correlation([0, 0.01, 1]).round(4)
    array([0.24  , 0.1928, 0.12  ])
    """
    _, given = by_name(pd=pd, asset_class=asset_class, sales=sales)
    p = finite(given[0], "pd", 0, 1)
    is_class = read_classes(given[1])
    sales = read_sales(given[2])
    require_one_shape(pd=p, asset_class=is_class["corporate"], sales=sales)
    return labelled_like(class_correlation(p, is_class, sales), *given)


def class_correlation(
    p: np.ndarray, is_class: dict[str, np.ndarray], sales: np.ndarray
) -> np.ndarray:
    """`basel_correlation` for checked arrays."""

    def falling(safest: float, riskiest: float, speed: float) -> np.ndarray:
        weight = np.expm1(-speed * p) / np.expm1(-speed)
        return riskiest * weight + safest * (1 - weight)

    of_firms = falling(0.24, 0.12, speed=50)
    rules: dict[str, Any] = {
        "corporate": of_firms - 0.04 * (1 - (sales.clip(5, 50) - 5) / 45),
        "financial": 1.25 * of_firms,
        "mortgage": 0.15,
        "revolving": 0.04,
        "retail": falling(0.16, 0.03, speed=35),
    }
    return np.select([is_class[name] for name in rules], list(rules.values()))


def read_classes(asset_class: Any) -> dict[str, np.ndarray]:
    """For each asset class, which loans are in it."""
    names = np.asarray(asset_class, dtype=str)
    is_class = {name: names == name for name in ASSET_CLASSES}
    if (unknown := ~np.any(list(is_class.values()), axis=0)).any():
        raise ValueError(
            f"asset_class is {listing(names[unknown], most=1)}{first_place(unknown, asset_class)}, "
            f"but must be one of {listing(ASSET_CLASSES)}. "
            "A small firm is corporate: give its sales."
        )
    return is_class


def read_sales(sales: Any) -> np.ndarray:
    """Checked sales. A firm whose sales are not known counts as large."""
    millions = numbers_or_gaps(np.nan if sales is None else sales, "sales")
    if (millions > _LARGEST_SALES).any():
        warn(
            f"sales reach {np.nanmax(millions):,.0f}, but must be in millions of euros.",
            InputWarning,
        )
    return np.where(np.isnan(millions), np.inf, millions)


def numbers_or_gaps(values: Any, name: str) -> np.ndarray:
    """Numbers of at least 0, or NaN."""
    missing = np.asarray(isna(values))
    numbers = finite(labelled_like(np.where(missing, 0, values), values), name, low=0)
    return np.where(missing, np.nan, numbers)
