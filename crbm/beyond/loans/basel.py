"""Basel's capital for a loan, under the internal ratings-based (IRB) approach (chapter 9).

It is the 99.9% VaR of an endless book of tiny loans under a one-factor Gaussian copula, less the
expected loss. The rules set the copula's correlation by the loan's asset class. CRE31 and CRE32
are chapters of the Basel Framework, in the version in force since January 2023.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, roots_laguerre

from crbm.base.checks import checked_maturities, finite, probability
from crbm.base.labels import by_name, labelled_like, require_one_shape
from crbm.copulas.asset_classes import basel_correlation as basel_correlation
from crbm.copulas.asset_classes import class_correlation, numbers_or_gaps, read_classes, read_sales
from crbm.copulas.scenarios import checked_correlation

#: The lowest PD that each asset class may use (CRE32.4 and 32.58). A revolving loan is taken to
#: carry a balance: one that is repaid in full each month has the floor of the others.
PD_FLOORS = dict(corporate=5e-4, financial=5e-4, mortgage=5e-4, revolving=1e-3, retail=5e-4)
#: The classes whose capital depends on the maturity (CRE31.13).
WITH_MATURITY = ("corporate", "financial")
_NODES = 24
_LOWEST_FLOOR = 1e-5  # see `basel_capital`


def basel_capital(
    pd: Any,
    lgd: Any,
    maturity: Any = 2.5,
    asset_class: Any = "corporate",
    sales: Any = None,
    *,
    pd_floor: Any = 0.0003,
) -> Any:
    """Basel's capital K for each unit of a loan's exposure. The risk weight is 12.5 K.

    Each argument is one value for all loans, or an array or Series with one for each. Series are
    matched by name, and keep their labels. There is no floor on the LGD, and no factor of 1.06.

    Args:
        pd: The one-year PD, as a fraction. A PD of 1 needs no capital: its loss is all expected.
        lgd: The loss given default, as a fraction.
        maturity: In years. Less than 1 counts as 1, and more than 5 as 5 (CRE32.46). The three
            retail classes do not use it, so theirs may be missing.
        asset_class, sales: As for `basel_correlation`.
        pd_floor: A lower PD, 0 too, counts as this one. The default is Basel II's floor of 0.03%.
            Basel III's are in `PD_FLOORS`: 0.1% for revolving loans, and 0.05% for the
            others. Pass 0 for none. The maturity adjustment has a pole at a PD of 0.0003%, so below
            0.001% it is then held at its value there, and capital falls to 0 with the PD.

    Returns:
        K as a fraction of the exposure: a number, an array or a Series, as the arguments are.

    >>> round(100 * 12.5 * basel_capital(0.01, lgd=0.45), 2)
    92.32
    >>> round(100 * 12.5 * basel_capital(0.01, lgd=0.45, asset_class="mortgage"), 2)
    56.4
    """
    _, given = by_name(
        pd=pd, lgd=lgd, maturity=maturity, asset_class=asset_class, sales=sales, pd_floor=pd_floor
    )
    pd, lgd, maturity, asset_class, sales, pd_floor = given
    p = finite(pd, "pd", 0, 1)
    floor = finite(pd_floor, "pd_floor", 0, 1)
    lgd = finite(lgd, "lgd", 0, 1)
    years = numbers_or_gaps(maturity, "maturity")
    is_class = read_classes(asset_class)
    sales = read_sales(sales)
    needs_years = np.any([is_class[name] for name in WITH_MATURITY], axis=0)
    require_one_shape(
        pd=p, lgd=lgd, maturity=years, asset_class=needs_years, sales=sales, pd_floor=floor
    )
    years = finite(labelled_like(np.where(needs_years, years, 1), *given), "maturity")
    years = checked_maturities(years, "maturity").clip(1, 5)
    p = np.maximum(p, floor)

    bad_year = vasicek_quantile(p, class_correlation(p, is_class, sales))
    unexpected_loss = lgd * np.maximum(bad_year - p, 0)
    b = (0.11852 - 0.05478 * np.log(np.maximum(p, _LOWEST_FLOOR))) ** 2
    maturity_adjustment = (1 + (years - 2.5) * b) / (1 - 1.5 * b)  # which is 1 for one year
    return labelled_like(unexpected_loss * maturity_adjustment, *given)


def vasicek_quantile(pd: Any, correlation: Any, q: float = 0.999) -> Any:
    """The default rate of an endless book in the year that is worse than a share `q` of years.

    It is N((N^-1(pd) + sqrt(rho) N^-1(q)) / sqrt(1 - rho)), where rho is the asset `correlation`.
    Labels are matched by name, and kept.

    >>> round(vasicek_quantile(0.01, 0.2), 4)
    0.1455
    """
    return _mean_rate(pd, correlation, ndtri([probability(q, "q")]), np.ones(1))


def vasicek_shortfall(pd: Any, correlation: Any, q: float = 0.999) -> Any:
    """The mean default rate of an endless book in its worst 1 - q of years: its ES.

    >>> round(vasicek_shortfall(0.01, 0.2), 3)
    0.181
    """
    # Among the worst years, the share exp(-t) is worse still, which suits Gauss-Laguerre's rule.
    depths, weights = roots_laguerre(_NODES)
    return _mean_rate(pd, correlation, -ndtri((1 - probability(q, "q")) * np.exp(-depths)), weights)


def _mean_rate(pd: Any, correlation: Any, bad_years: np.ndarray, weights: np.ndarray) -> Any:
    """The PD, averaged over years in which the factor is so many standard deviations down."""
    _, (pd, correlation) = by_name(pd=pd, correlation=correlation)
    p = finite(pd, "pd", 0, 1)
    rho = checked_correlation(correlation, "correlation")
    require_one_shape(pd=p, correlation=rho)
    threshold = ndtri(p)
    rates = (ndtr((threshold + np.sqrt(rho) * z) / np.sqrt(1 - rho)) for z in bad_years)
    mean = sum(weight * rate for weight, rate in zip(weights, rates, strict=True))
    return labelled_like(np.minimum(mean, 1), pd, correlation)
