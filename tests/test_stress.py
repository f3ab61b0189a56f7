"""Clamped sampling against enumeration, and stress tests from end to end."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import crbm
from crbm.rbm import binary_states
from crbm.teaching import lesson

SEVERE = ["severely adverse", "alternative severe"]

pytestmark = pytest.mark.filterwarnings("ignore:In 20.* outside", "ignore:Training has")


def small_rbm(seed):
    """Three obligors, then two macro units."""
    rng = np.random.default_rng(seed)
    weights = rng.normal(0, 1.5, (3, 5))
    return crbm.RBM(weights, -weights.sum(axis=0) / 2, -weights.sum(axis=1) / 2)


def assert_shares(found, exact, n):
    assert (np.abs(found - exact) < 4.5 * np.sqrt(exact * (1 - exact) / n) + 1 / n).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fixed", [{3: 1, 4: 0}, {4: 1}], ids=["all", "some"])
def test_clamped_gibbs_gives_the_enumerated_conditional(seed, fixed):
    rbm, n = small_rbm(seed), 40_000
    v, h = binary_states(5), binary_states(3)
    joint = np.exp(h @ rbm.weights @ v.T + v @ rbm.visible_bias + (h @ rbm.hidden_bias)[:, None])
    exact = joint.sum(axis=0) * (v[:, list(fixed)] == list(fixed.values())).all(axis=1)
    start = np.zeros((n, 5))
    start[:, list(fixed)] = list(fixed.values())
    ends = rbm.gibbs(start, 100, seed, clamped=np.isin(range(5), list(fixed)))
    found = np.bincount((ends @ 2 ** np.arange(5)).astype(int), minlength=32) / n
    assert_shares(found, exact / exact.sum(), n)


def model_around(rbm):
    """A model with this RBM, whose PDs need no scaling and whose variables run from 10 to 20."""
    panel = pd.DataFrame([[0.1] * 3, [0.2] * 3], pd.to_datetime(["2020-05-01", "2020-08-01"]))
    history = pd.DataFrame({"x": [10, 20], "y": [20, 10]}, ["2020Q1", "2020Q2"])
    model = crbm.StressRBM(3, updates=1).fit(panel, history)
    model.rbm_, model.low_, model.high_ = rbm, np.zeros(3), np.ones(3)
    model.starts_ = binary_states(3) > 0
    return model


def hidden_shares(model, pds):
    """Each scenario is the PDs of one of the eight hidden states."""
    possible = model.rbm_.visible_probabilities(binary_states(3))[:, :3]
    gaps = np.abs(pds.to_numpy()[:, None] - possible).max(axis=2)
    assert gaps.min(axis=1).max() < 1e-12
    return np.bincount(gaps.argmin(axis=1), minlength=8) / len(pds)


@pytest.mark.parametrize("seed, start", [(0, "data"), (1, "noise"), (2, "data")])
@pytest.mark.parametrize("fixed", [{"x": 19, "y": 12}, {"x": 10}, {"x": np.nan, "y": 20}])
def test_the_clamped_chain_has_the_enumerated_stationary_distribution(seed, start, fixed):
    rbm, h, n = small_rbm(seed), binary_states(3), 20_000
    v = expit(h @ rbm.weights + rbm.visible_bias)
    for name, value in pd.Series(fixed).dropna().items():
        v[:, 3 + "xy".index(name)] = (value - 10) / 10
    on = expit(v @ rbm.weights.T + rbm.hidden_bias)[:, None]
    transition = np.where(h, on, 1 - on).prod(axis=2)
    exact = np.linalg.matrix_power(transition, 10_000)[0]
    model = model_around(rbm)
    pds = model.sample(n, fixed, "2020Q3", seed, start=start)
    assert_shares(hidden_shares(model, pds), exact, n)


def test_chains_that_cannot_move_start_by_bayes_rule():
    # Each obligor locks one hidden unit, and only the first hidden unit bears on x.
    weights = np.hstack([60 * np.eye(3), [[2, 0], [0, 0], [0, 0]]])
    model = model_around(crbm.RBM(weights, [-30, -30, -30, -1, 0], [-30, -30, -30]))
    pds = model.sample(20_000, {"x": 20}, "2020Q3", seed=0)
    assert_shares(pds.mean().to_numpy(), np.array([expit(1), 0.5, 0.5]), 20_000)


def test_a_planted_response_is_found_but_understated():
    rng = np.random.default_rng(0)
    quarters = pd.period_range("1990Q1", "2019Q4", freq="Q")
    history = pd.DataFrame(rng.random((120, 2)), quarters, ["driver", "noise"])
    days = pd.date_range("1990-04-01", "2020-03-31", freq="W")
    driver = history["driver"][days.to_period("Q") - 1].to_numpy()
    pds = np.outer(0.02 + 0.08 * driver, [1, 2, 3]) * rng.uniform(0.9, 1.1, (len(days), 3))
    model = crbm.StressRBM(updates=1500).fit(pd.DataFrame(pds, days), history)

    def mean_pd(**fixed):
        return model.sample(2000, fixed, "2020Q1", seed=0).mean()[0]

    assert mean_pd(driver=0.5) == pytest.approx(0.06, rel=0.1)
    assert mean_pd(driver=0.5, noise=0.9) == pytest.approx(0.06, rel=0.1)
    # One unit is weak evidence, as the docstring warns: the planted slope is 0.08.
    assert 0.025 < (mean_pd(driver=0.85) - mean_pd(driver=0.15)) / 0.7 < 0.08


def test_labels_constant_columns_seeds_and_inputs():
    panel = crbm.toy_panel().iloc[::10, :2].assign(never=0.0, always=1, steady=0.25)
    history = crbm.toy_macro()["history"].iloc[:, :16].assign(flat=1)
    scenario = crbm.toy_macro()["baseline"].iloc[:, :16].assign(flat=1)
    copies = [frame.copy() for frame in (panel, history, scenario)]
    first, second = (crbm.StressRBM(8, updates=50).fit(panel, history) for _ in range(2))
    pds = first.sample(100, scenario, "2021Q2", seed=1)
    assert pds.equals(second.sample(100, scenario, pd.Period("2021Q2"), seed=1))
    assert not first.sample(100, scenario, "2021Q2").equals(first.sample(100, scenario, "2021Q2"))
    assert list(pds) == list(panel) and (pds.iloc[:, 2:] == [0, 1, 0.25]).all(axis=None)
    assert all(map(pd.DataFrame.equals, copies, (panel, history, scenario)))
    still = crbm.StressRBM(8, updates=5).fit(panel.iloc[:, 2:], history)
    assert (still.sample(3, scenario, "2021Q2") == [0, 1, 0.25]).all(axis=None)


def test_it_takes_the_training_settings_of_the_credit_rbm():
    ours, theirs = set(crbm.StressRBM().get_params()), set(crbm.CreditRBM().get_params())
    assert ours ^ theirs == {"raw_levels", "calibrate"}
    assert all(set(settings) <= ours for settings in lesson.PRESETS.values())


def mean_pds(model, scenario, quarters):
    return np.array([model.sample(1000, scenario, q, seed=0).mean(axis=None) for q in quarters])


@pytest.fixture(scope="module")
def fitted_to(real_panel, real_data):
    """One fit for each year's history."""

    def fit(year):
        history = crbm.read_macro(real_data / "fed" / year)["history"]
        return crbm.StressRBM().fit(real_panel, history)

    return cache(fit)


@pytest.mark.filterwarnings("ignore:63 of 5,189 rows", "ignore:'Commercial Real Estate")
def test_the_severe_scenarios_of_2020_raise_the_real_pds(fitted_to, real_data):
    macro = crbm.read_macro(real_data / "fed/2020-09", history=real_data / "fed/2025")
    model = fitted_to("2025")
    quarters = pd.period_range("2020Q4", "2021Q4", freq="Q")
    baseline = mean_pds(model, macro["baseline"], quarters)
    for name in SEVERE:
        ratios = mean_pds(model, macro[name], quarters) / baseline
        assert ratios.min() > 1.1 and ratios.max() > 1.5


@pytest.mark.filterwarnings("ignore:63 of 5,189 rows", "error:.*jumps by")
@pytest.mark.parametrize("year", ["2024", "2025"])
def test_the_feds_later_releases(fitted_to, real_data, year):
    macro, model = crbm.read_macro(real_data / "fed" / year), fitted_to(year)
    quarters = macro["baseline"].index[:4]
    baseline, severe = (mean_pds(model, macro[name], quarters) for name in ["baseline", SEVERE[0]])
    assert (severe > baseline).all() and (severe > 1.4 * baseline).any()
