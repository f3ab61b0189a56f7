"""Walking forward: the scores, their intervals, and that no model sees the future."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import signal, stats

import crbm
from crbm import ConditionalRBM, backtest
from crbm.beyond.forecast.walk_forward import _frequency, _judge, _score_ratio

PANEL = crbm.toy_panel().iloc[:, :5].loc["2010":]
LENDERS = Path(__file__).parent / "fixtures/inputs/lenders"
HISTORY = crbm.toy_macro()["history"]


class Steady:
    """A model of the user's own: every scenario is the last row that it was fitted to."""

    def fit(self, panel):
        self.last = panel.iloc[-1:]

    def sample(self, n):
        return pd.concat([self.last] * n)


def test_the_scores_have_their_closed_forms():
    rates, z = np.exp(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000, -5)), 0.7
    found = _judge(rates, np.exp(z - 5), 0.99)
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    assert found["CRPS"] == pytest.approx(crps, abs=1e-3)
    assert found["quantile score"] == pytest.approx(0.01 * (stats.norm.ppf(0.99) - z), abs=1e-4)
    assert found["share below"] == pytest.approx(stats.norm.cdf(z), abs=1e-3)


def test_a_frequency_counts_years():
    exact = stats.binomtest(2, 15).proportion_ci()
    assert _frequency(np.arange(60) < 8, 4) == pytest.approx((2 / 15, *exact))


def test_the_interval_of_a_ratio_covers_although_years_overlap():
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        ours, theirs = (np.convolve(x, np.ones(4), "valid") for x in rng.exponential(size=(2, 63)))
        _, low, high = _score_ratio(0.7 * ours, theirs, 4)
        covered.append(low < 0.7 < high)
    assert 0.9 < np.mean(covered) < 0.99
    assert _score_ratio(ours[:9], theirs[:9], 4)[1:] == (0, np.inf)


@pytest.mark.parametrize("n_forecasts", [60, 120])
def test_the_interval_of_a_ratio_covers_when_errors_persist(n_forecasts):
    news = np.random.default_rng(0).normal(size=(1_000, 2, 50 + n_forecasts))
    errors = np.abs(signal.lfilter(np.ones(4), [1, -0.8], news)[..., 50:])
    _, low, high = np.transpose([_score_ratio(0.7 * ours, theirs, 4) for ours, theirs in errors])
    assert 0.9 < np.mean((low < 0.7) & (high > 0.7)) < 0.97


class Even:
    """Whatever it is fitted to, its PDs are spread evenly from 0 to 10%."""

    def fit(self, panel):
        self.obligors = panel.columns

    def sample(self, n):
        return pd.DataFrame(dict.fromkeys(self.obligors, np.linspace(0, 0.1, n)))


def flat_panel(n_firms):
    return pd.DataFrame(0.05, pd.date_range("2000-01", "2011-01", freq="ME"), range(n_firms))


def test_coverage_and_exceedances_are_counted():
    # The 90% interval is 0.5% to 9.5%, and the VaR 9.9%.
    panel = flat_panel(1).resample("QE").last()
    panel.iloc[-10:, 0] = [0.001] * 2 + [0.097] * 3 + [0.2] * 5
    chances = 1 - (1 - np.linspace(0, 0.1, 101)) ** 0.25
    result = backtest(Even(), panel, quarters=1, first_years=5.75, n_scenarios=101)
    assert result.forecasts.loc["Even", "VaR"].to_numpy() == pytest.approx(chances[99])
    summary = result.summary.loc["Even"]
    assert list(summary[["forecasts", "coverage", "exceeded"]]) == [20, 10 / 20, 5 / 20]
    exact = stats.binomtest(5, 20).proportion_ci()
    assert list(summary[["exceeded, low", "exceeded, high"]]) == pytest.approx(exact)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("then", [np.nan, 1.0], ids=["leaves", "stays"])
@pytest.mark.parametrize("day", ["2008-06-30", "2008-05-31"])
def test_a_failed_firm_counts_as_failed_once(day, then):
    panel = flat_panel(30)
    panel.loc[day:, :9] = then
    panel.loc[day, :9] = 1
    result = backtest(Even(), panel)
    forecasts = result.forecasts.loc["Even"]
    hit = forecasts.index.isin(pd.date_range("2007-06", "2008-04", freq="QE"))
    expected = np.where(hit, (10 + 20 * 0.05) / 30, 0.05)
    assert forecasts["outcome"].to_numpy() == pytest.approx(expected)
    assert list(forecasts["failed"]) == list(10 * hit) and not forecasts["left out"].any()
    assert result.summary.loc["Even", "exceeded"] == 4 / 21


def test_other_exits_are_reported_with_advice_that_works():
    panel = flat_panel(4)
    panel.loc["2008-06":, 0] = np.nan
    with pytest.warns(UserWarning, match="PDs of '0' stop.*a PD of 1 on its last date"):
        forecasts = backtest(Even(), panel).forecasts.loc["Even"]
    assert forecasts["left out"].sum() == 4 and forecasts["outcome"].max() == pytest.approx(0.05)
    panel.loc["2008-05-31", 0] = 1
    assert backtest(Even(), panel).forecasts["outcome"].max() == pytest.approx((1 + 3 * 0.05) / 4)


@pytest.mark.parametrize("step", [12, 6])
def test_sparse_panels_are_sent_to_the_models_that_serve_them(step):
    panel = crbm.read_panel(LENDERS / "yearly-default-rates.csv") if step == 12 else PANEL[::126]
    for attempt in (lambda: backtest(Even(), panel), lambda: ConditionalRBM().fit(panel)):
        with pytest.raises(ValueError, match=rf"every quarter.*every {step} months.*\[:-5\]"):
            attempt()
    right, wrong = (crbm.GaussianCopula().fit(past) for past in (panel[:-5], panel[:-5] / 10))
    assert right.score(panel[-5:]) > wrong.score(panel[-5:])


def test_outcomes_and_forecasts_by_hand():
    exposure = pd.Series([5, 0, 1, 1, 3], PANEL.columns)
    result = backtest(Steady(), PANEL, exposure=exposure[::-1], quarters=2, refit_every=3)
    forecasts, shares = result.forecasts.loc["Steady"], exposure / 10
    assert list(forecasts.index[[0, -1]]) == list(pd.to_datetime(["2014-12-31", "2020-06-30"]))
    survival = ((1 - PANEL.loc["2020-09-30"]) * (1 - PANEL.loc["2020-12-31"])) ** 0.25
    assert forecasts["outcome"].iloc[-1] == pytest.approx((1 - survival) @ shares)
    half_year = (1 - (1 - PANEL) ** 0.5) @ shares
    refits = half_year[forecasts.index[[0, 0, 0, 3]]].to_numpy()
    assert forecasts["median"][:4].to_numpy() == pytest.approx(refits)
    replayed = result.forecasts.loc[("historical simulation", "2016-06-30"), "VaR"]
    assert replayed == pytest.approx(half_year[:"2016-06-30"].quantile(0.99))
    ratio = result.summary.loc["Steady", "CRPS ratio"]
    assert result.compare("Steady", "historical simulation")[0] == ratio


@pytest.mark.filterwarnings("ignore:Training has not")
def test_no_model_sees_the_future():
    models = {
        "memory": ConditionalRBM(),
        "copula": crbm.GaussianCopula(1),
        "credit": crbm.CreditRBM(4, updates=30, calibrate=False),
        "stress": crbm.StressRBM(4, updates=30),
    }
    panel, history = PANEL.copy(), HISTORY.copy()
    panel.loc["2018-07":] /= 2
    history.loc["2018Q3":] *= 2
    one, two = (
        backtest(models, *data, first_years=8, n_scenarios=100).forecasts
        for data in [(PANEL, HISTORY), (panel, history)]
    )
    early, known = one.index.get_level_values("origin") < "2018-07", ["5%", "median", "VaR"]
    assert early.sum() == 15 and not hasattr(models["memory"], "start_")
    assert_frame_equal(one.loc[early, known], two.loc[early, known])
    assert (one.loc[~early, "median"] != two.loc[~early, "median"]).any()


def test_firms_may_enter_and_leave():
    ragged = PANEL.copy()
    ragged.loc[:"2016-05", PANEL.columns[0]] = ragged.loc["2018-02":, PANEL.columns[1]] = np.nan
    ragged.loc["2019-02", PANEL.columns[2]], ragged.loc["2019-03":, PANEL.columns[2]] = 1, np.nan
    models = {"a": ConditionalRBM(0), "b": crbm.GaussianCopula(1)}
    with pytest.warns(UserWarning, match=f"PDs of '{PANEL.columns[1]}' stop"):
        result = backtest(models, ragged, n_scenarios=200)
    assert result.forecasts.notna().all(axis=None) and (result.summary["forecasts"] == 21).all()


@pytest.mark.parametrize(
    "model, panel, message",
    [
        (ConditionalRBM(), PANEL["2016":], "too short.*lower first_years"),
        (crbm.StressRBM(), PANEL, "Give backtest a history"),
        ("rbm", PANEL, "with fit and sample"),
    ],
)
def test_it_refuses(model, panel, message):
    with pytest.raises(ValueError, match=message):
        backtest(model, panel)


@pytest.mark.parametrize(
    "file, years", [("merton30.csv", 5), ("equities368.csv.gz", 5), ("mortgages471.csv.gz", 4)]
)
def test_memory_beats_history_on_the_real_panels(real_data, file, years):
    panel = crbm.read_panel(real_data / file)
    models = {"RBM": ConditionalRBM(), "replay": ConditionalRBM(0, replay=True, cautious=False)}
    result = backtest(models, panel.iloc[:, :: 1 if "merton" in file else 5], first_years=years)
    ours = result.summary.loc["RBM"]
    assert ours["CRPS ratio"] < 0.8 and result.compare("RBM", "replay")[0] < 1.03
    assert ours["coverage"] >= 0.75 and ours["exceeded"] <= 0.07
