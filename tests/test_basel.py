import numpy as np
import pandas as pd
import pytest
from scipy import stats

from crbm import GaussianCopula, basel_capital
from crbm.beyond.loans import PD_FLOORS, basel_correlation, vasicek_quantile


def test_the_published_risk_weights():
    weights = 1250 * basel_capital([0.0003, 0.001, 0.01, 0.05, 0.2], 0.45)
    # Basel II, annex 5. Its 149.86 is one in the last digit above its own formula's 149.8544.
    np.testing.assert_allclose(weights, [14.44, 29.65, 92.32, 149.86, 238.23], atol=0.01, rtol=0)
    assert weights.round(2)[[0, 1, 2, 4]].tolist() == [14.44, 29.65, 92.32, 238.23]


def test_further_published_risk_weights():
    pds = np.array([0.05, 0.25, 0.4, 0.5, 0.75, 1.3, 1.5, 2, 2.5, 3]) / 100
    published = [19.65, 49.47, 62.72, 69.61, 82.78, 100.95, 105.59, 114.86, 122.16, 128.44]
    np.testing.assert_allclose(1250 * basel_capital(pds, 0.45), published, atol=0.01, rtol=0)


@pytest.mark.parametrize(
    ("asset_class", "sales", "weight"),
    [("mortgage", None, 56.40), ("revolving", None, 17.22), ("retail", None, 45.77)]
    + [("corporate", 5, 72.395), ("corporate", 0.3, 72.395), ("retail", 5, 45.77)]
    + [("corporate", sales, 92.32) for sales in (50, 900, np.nan)],
)
def test_the_published_risk_weights_of_each_class(asset_class, sales, weight):
    assert 1250 * basel_capital(0.01, 0.45, 2.5, asset_class, sales) == pytest.approx(
        weight, abs=0.005
    )


def test_the_correlations_of_financial_and_middling_firms():
    assert basel_correlation([0, 1], "financial", sales=5) == pytest.approx([0.30, 0.15])
    assert basel_correlation([0, 1], sales=27.5) == pytest.approx([0.22, 0.10])


def test_each_loan_has_its_own_class_floor_and_maturity():
    kinds = pd.Series({"a": "corporate", "b": "revolving", "c": "mortgage", "d": "financial"})
    years = pd.Series({"d": 4, "c": 30, "b": None, "a": 2.5}, dtype="Float64")
    k = basel_capital(0, 0.45, years, kinds, pd_floor=kinds.map(PD_FLOORS))
    assert 1250 * k["a"] == pytest.approx(19.65, abs=0.005)
    assert k["b"] == basel_capital(0.001, 0.45, 1, "revolving")
    assert k["c"] == basel_capital(0.0005, 0.45, 1, "mortgage")
    assert k["d"] == basel_capital(0.0005, 0.45, 4, "financial") > basel_capital(0.0005, 0.45, 4)


def test_the_copula_follows_the_classes():
    kinds = pd.Series({"c": "corporate", "b": "mortgage", "a": "revolving"})
    pds = {"a": 0.01, "b": 0.01, "c": 1e-12}
    copula = GaussianCopula.from_basel(pds, asset_class=kinds, sales=5)
    assert (copula.loadings_[0] ** 2).to_dict() == pytest.approx({"a": 0.04, "b": 0.15, "c": 0.2})


def test_sales_in_euros_are_pointed_out():
    with pytest.warns(UserWarning, match="millions of euros"):
        basel_capital(0.01, 0.45, sales=5_000_000)


def test_a_year_of_maturity_leaves_the_unexpected_loss():
    expected = 0.4 * (vasicek_quantile(0.02, basel_correlation(0.02)) - 0.02)
    assert basel_capital(0.02, 0.4, maturity=1) == pytest.approx(expected)
    by_maturity = basel_capital(0.02, 0.4, [0.25, 1, 3, 5, 30])
    assert by_maturity[0] == by_maturity[1] < by_maturity[2] < by_maturity[3] == by_maturity[4]


def test_vasiceks_quantile_inverts_his_distribution_function():
    rate = vasicek_quantile(0.02, 0.3, q=0.99)
    score = (0.7**0.5 * stats.norm.ppf(rate) - stats.norm.ppf(0.02)) / 0.3**0.5
    assert stats.norm.cdf(score) == pytest.approx(0.99)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("maturity", [1, 2.5, 5])
def test_the_smallest_and_largest_pds(maturity):
    pds = np.r_[0, np.geomspace(1e-15, 3e-4, 2000)]
    assert np.ptp(basel_capital(pds, 0.45, maturity)) == 0
    unfloored = basel_capital(pds, 0.45, maturity, pd_floor=0)
    assert unfloored[0] == 0 and (np.diff(unfloored) > 0).all()
    assert basel_capital(1, 0.45, maturity) == 0


def test_labels_are_matched_and_kept():
    pds, lgd = pd.Series({"a": 0.01, "b": 0.05}), pd.Series({"b": 0.2, "a": 0.45})
    expected = {"a": basel_capital(0.01, 0.45), "b": basel_capital(0.05, 0.2)}
    assert basel_capital(pds, lgd).to_dict() == pytest.approx(expected)
    assert basel_capital(0.01, lgd).index.tolist() == ["b", "a"]
    assert basel_capital(pds.to_frame("today"), 0.45).loc["a", "today"] == expected["a"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((pd.Series({"a": np.nan}), 0.45), "pd is nan at 'a'"),
        ((2.0, 0.45), "between 0 and 1"),
        ((0.01, 45), "lgd is 45"),
        ((0.01, 0.45, -1), "maturity is -1"),
        ((0.01, 0.45, pd.Series({"a": np.nan})), "maturity is nan at 'a'"),
        ((0.01, 0.45, 1, "SME"), "'SME', but must be one of 'corporate'.*give its sales"),
        ((0.01, 0.45, 1, pd.Series({"a": "retail", "b": None})), "asset_class is .* at 'b'"),
        ((0.01, 0.45, 1, "corporate", -5), "sales is -5"),
        (([0.01, 0.02], 0.45, 1, ["retail"] * 3), "shapes do not match"),
        (([0.01, 0.02], [0.1, 0.2, 0.3]), "shapes do not match"),
        ((pd.Series({"a": 0.01}), pd.Series({"b": 0.45})), "lgd has no entry for the obligor 'a'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        basel_capital(*arguments)


@pytest.mark.parametrize("p, rho, q", [(0.01, 0.2, 0.999), (1e-4, 0.24, 0.999), (0.3, 0.1, 0.95)])
def test_the_shortfall_is_the_mean_of_the_worse_quantiles(p, rho, q):
    from scipy import integrate, stats

    from crbm.beyond.loans import vasicek_shortfall

    def weighted_rate(z):
        return stats.norm.cdf(
            (stats.norm.ppf(p) + rho**0.5 * z) / (1 - rho) ** 0.5
        ) * stats.norm.pdf(z)

    exact = integrate.quad(weighted_rate, stats.norm.ppf(q), 12, epsabs=0)[0] / (1 - q)
    assert vasicek_shortfall(p, rho, q) == pytest.approx(exact, rel=1e-5)
