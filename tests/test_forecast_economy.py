"""`ConditionalRBM` under scenarios."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

import crbm
from crbm import ConditionalRBM
from crbm.beyond.forecast.economy import MAIN_SIGNS, outlook

pytestmark = pytest.mark.filterwarnings("ignore:The scenario (goes|gives)", "ignore:.*jumps by")

PANEL = crbm.toy_panel().iloc[:, :8]
HISTORY, BASELINE, SEVERE, _ = crbm.toy_macro().values()
LENDERS = Path(__file__).parent / "fixtures/inputs/lenders"
FIRST_DAYS = "dates are the first days of"
SHARES = "Dow Jones Total Stock Market Index (Level)"


@pytest.fixture(scope="module")
def model():
    return ConditionalRBM().fit(PANEL, HISTORY)


def cumulative(model, scenario, start=None):
    return model.sample(1_000, 0, 9, start, scenario).mean(axis=None)


def test_what_is_open_is_normal_given_what_is_fixed():
    """Against a plain simulation of the economy, and regression on the values that are fixed."""
    rng, n, quarters = np.random.default_rng(0), 400_000, 4
    variables = pd.DataFrame(
        {
            "form": ["change", "level", "log change"],
            "mean": [0.1, 2.0, 0.02],
            "sd": [0.5, 1.5, 0.1],
            "persistence": [0.6, 0.3, -0.2],
            "effect": [0.3, -0.2, 0.1],
        }
    )
    correlations = np.array([[1, -0.5, 0.3], [-0.5, 1, 0], [0.3, 0, 1]])
    x, a = rng.multivariate_normal(np.zeros(3), correlations, (n, quarters)), variables.persistence
    for q in range(1, quarters):
        x[:, q] = a.to_numpy() * x[:, q - 1] + np.sqrt(1 - a.to_numpy() ** 2) * x[:, q]
    news = variables["mean"].to_numpy() + variables["sd"].to_numpy() * x
    # The first variable's level in the third quarter, the second's in the first, and the third's
    # in the last two, with its level before the scenario unknown.
    path = pd.DataFrame(np.nan, range(quarters + 1), range(3))
    path.iloc[0, 0], path.iloc[3, 0], path.iloc[1, 1], path.iloc[3:, 2] = 5, 8, -1, [100, 90]
    fixed = np.c_[np.ones(n), 5 + news[:, :3, 0].sum(axis=1), news[:, 0, 1], news[:, 3, 2]]
    pushes = x @ variables["effect"].to_numpy()
    slopes = np.linalg.lstsq(fixed, pushes)[0]

    found = outlook(path, variables, correlations, quarters)
    assert found.pushes == pytest.approx([1, 8, -1, np.log(0.9)] @ slopes, abs=0.01)
    assert found.root @ found.root == pytest.approx(np.cov((pushes - fixed @ slopes).T), abs=0.003)
    surprises = found.surprises(100_000, rng.exponential(size=80), rng)
    assert np.cov(surprises.T) == pytest.approx(found.root @ found.root, abs=0.005)


def test_it_finds_the_forms_and_the_effects_of_any_variables():
    rng, n = np.random.default_rng(1), 800
    oil, orders, noise = rng.normal(size=(3, n))
    orders = lfilter([0.8], [1, -0.6], orders)
    common = lfilter([1], [1, -0.85], 0.08 * oil - 0.05 * orders + 0.04 * rng.normal(size=n))
    quarters = pd.period_range("1800Q1", periods=n, freq="Q")
    panel = pd.DataFrame(ndtr(common[:, None] - 2 + 0.01 * rng.normal(size=(n, 5))), quarters)
    history = {"Oil price": 50 * np.exp(0.1 * oil.cumsum()), "Orders": orders, 7: noise}
    model = ConditionalRBM().fit(panel, pd.DataFrame(history, quarters))
    drivers = model.drivers()
    assert list(drivers.index) == ["Oil price", "Orders", 7]
    assert list(drivers["form"][:2]) == ["log change", "level"]
    assert drivers["shift"].to_numpy() == pytest.approx([0.08, -0.05, 0], abs=0.008)
    assert model.rate_ == pytest.approx(0.15, abs=0.03)
    told = ConditionalRBM(forms={"Orders": "change"}).fit(panel, pd.DataFrame(history, quarters))
    assert told.drivers().loc["Orders", "form"] == "change"


def test_a_worse_scenario_is_worse_far_outside_the_range(model):
    losses = [cumulative(model, BASELINE + k * (SEVERE - BASELINE)) for k in (0, 0.5, 1, 1.4, 1.8)]
    assert (np.diff(losses) > 0.1 * losses[0]).all()
    with pytest.warns(UserWarning, match="extrapolation: .*Unemployment rate is 30 in 2021Q1"):
        cumulative(model, SEVERE.assign(**{"Unemployment rate": 30}))
    with warnings.catch_warnings(action="error"):
        cumulative(model, BASELINE)
        cumulative(model, HISTORY.loc["2008Q1":], PANEL.loc["2007-12-31"])


@pytest.mark.parametrize("title", [title for title in MAIN_SIGNS if title in HISTORY])
def test_each_main_variable_alone_makes_it_worse(model, title):
    assert cumulative(model, SEVERE[[title]]) > cumulative(model, BASELINE[[title]])
    assert cumulative(model, BASELINE.assign(**{title: SEVERE[title]})) > cumulative(
        model, BASELINE
    )


def test_no_main_variable_is_harmless():
    history = HISTORY.assign(**{"Unemployment rate": 20 - HISTORY["Unemployment rate"]})
    model = ConditionalRBM().fit(PANEL, history)
    calm = history[-9:].set_axis(BASELINE.index[:9])
    assert cumulative(model, calm.assign(**{"Unemployment rate": 25})) > cumulative(model, calm)


def test_open_quarters_are_drawn_given_the_fixed_ones(model):
    def scores(scenario):
        return ndtri(model.paths(2_000, 0, 6, scenario=scenario)).mean(axis=1).unstack()

    whole, opening, late = scores(SEVERE), scores(SEVERE[:2]), SEVERE[:3][[SHARES]].copy()
    assert list(opening) == list(SEVERE.index[:6])
    assert opening.iloc[:, :2].to_numpy() == pytest.approx(whole.iloc[:, :2].to_numpy(), abs=1e-6)
    assert opening.iloc[:, -1].std() > 1.2 * whole.iloc[:, -1].std()
    late[:2] = np.nan  # a crash by the third quarter is likely to have begun in the first
    assert (scores(late).mean() > scores(None).mean()).all()


def test_the_drivers_add_up_to_the_shift_of_the_paths():
    model = ConditionalRBM(cautious=False).fit(PANEL, HISTORY)
    calm, severe = (ndtri(model.paths(50, 0, scenario=each)) for each in (BASELINE, SEVERE))
    shifts = model.drivers(SEVERE)["shift"] - model.drivers(BASELINE)["shift"]
    assert shifts.sum() == pytest.approx((severe - calm).mean(axis=None))
    assert ((model.drivers()["PD factor"] > 1) == (model.drivers()["shift"] > 0)).all()


@pytest.mark.parametrize("last", ["2015-12-31", "2016-02-15", "2016-03-18"])
def test_nothing_looks_ahead(last):
    rewritten = HISTORY.copy()
    rewritten.loc["2016Q1":] *= np.random.default_rng(0).uniform(1, 3, HISTORY["2016Q1":].shape)
    scenario = SEVERE.set_axis(SEVERE.index - 20)
    first, *others = (
        ConditionalRBM().fit(PANEL[:last], history)
        for history in (HISTORY, rewritten, HISTORY[:"2015Q4"])
    )
    with warnings.catch_warnings(action="ignore"):
        for other, given in [(other, given) for other in others for given in (None, scenario)]:
            assert_frame_equal(*(each.paths(20, 0, scenario=given) for each in (first, other)))
        later = pd.concat([scenario[:4], BASELINE.set_axis(scenario.index)[4:]])
        one, two = (first.paths(20, 0, scenario=each) for each in (scenario, later))
    assert_frame_equal(one.groupby("path").head(4), two.groupby("path").head(4))


def test_quarters_dated_by_their_first_day_meet_their_own_economy(tmp_path):
    history, slump = crbm.read_macro(LENDERS / "quarters-macro.csv").values()
    named, early = (
        crbm.read_panel(LENDERS / f"quarters-dated-{how}.csv") for how in ("by-name", "first-day")
    )
    expected = ConditionalRBM().fit(named, history).paths(2_000, 0, 4, scenario=slump)
    means = expected.mean(axis=1).groupby("quarter").mean()
    assert [named.iloc[-1].mean(), means.iloc[-1]] == pytest.approx([0.035, 0.049], abs=0.001)
    with pytest.warns(UserWarning, match=f"{FIRST_DAYS} quarters.*2010-01-01 becomes 2010-03-31"):
        ConditionalRBM().fit(early, history).save(tmp_path / "model")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The scenario does not start")
        for start in (None, early.iloc[-1]):
            found = crbm.load(tmp_path / "model").paths(2_000, 0, 4, start, slump)
            assert_frame_equal(found, expected)


@pytest.mark.filterwarnings("ignore:Training has not", "ignore:In 20.* outside")
@pytest.mark.parametrize(
    "ends, starts", [("ME", "MS"), ("ME", "BMS"), ("QE", "QS"), ("QE", "QS-MAR")]
)
def test_every_model_takes_first_days_for_their_periods(ends, starts):
    named = PANEL["2015":].iloc[:, :3].resample(ends).last()
    first = "2015-03" if starts == "QS-MAR" else "2015-01"
    early = named.set_axis(pd.date_range(first, periods=len(named), freq=starts))
    history, paper = HISTORY[[SHARES]], crbm.StressRBM(2, updates=5)

    def results(panel):
        models = {"memory": ConditionalRBM(0), "paper": paper}
        walked = crbm.backtest(models, panel, history, first_years=4.5, n_scenarios=20)
        return walked.forecasts, paper.fit(panel, history).sample(5, history, "2020Q1", 0)

    with pytest.warns(UserWarning, match=FIRST_DAYS):
        found = results(early)
    for pair in zip(found, results(named), strict=True):
        assert_frame_equal(*pair, check_index_type=False)


@pytest.mark.filterwarnings("error")
def test_pds_of_the_first_day_itself_can_be_dated_as_advised():
    named = PANEL.resample("QE").last()
    early = named.shift(freq="D")
    with pytest.warns(UserWarning, match="date each row by the last day of the month before"):
        assert ConditionalRBM(0).fit(early).start_.name == pd.Timestamp("2021-03-31")
    assert ConditionalRBM(0).fit(early.shift(-1, freq="D")).start_.name == named.index[-1]


def test_the_economy_in_a_hole_is_hidden_too():
    seen = PANEL.drop(PANEL["2008":"2010"].index)
    rewritten = HISTORY.copy()
    rewritten.loc["2008Q1":"2010Q3"] *= 3
    one, two = (ConditionalRBM().fit(seen, each).sample(20, 0) for each in (HISTORY, rewritten))
    assert_frame_equal(one, two)


def test_titles_are_matched_in_any_spelling_and_order(model):
    plain = SEVERE.rename(columns=lambda title: title.removesuffix(" (Level)")).iloc[:, ::-1]
    assert cumulative(model, plain) == cumulative(model, SEVERE)


@pytest.mark.parametrize(
    "scenario, start, message",
    [
        (SEVERE, PANEL.loc["2020-06-30"], "does not start where the PDs end.*185 days later"),
        (HISTORY["2020Q4":], None, "of 2020-12-31.*2020Q4, begins 91 days earlier"),
        (SEVERE.assign(Oil=1), None, "not trained on 'Oil'"),
        (SEVERE[4:], PANEL.iloc[-1].rename("2021Q4"), "history has no value in 2021Q4"),
        (SEVERE[["BBB corporate yield"]], None, "taken to stay where it was"),
        (BASELINE.assign(**{SHARES: 3 * BASELINE[SHARES]}), None, "jumps by"),
    ],
)
def test_it_says_what_is_odd_about_a_scenario(model, scenario, start, message):
    with pytest.warns(UserWarning, match=message):
        cumulative(model, scenario, start)


def test_a_history_with_blanks():
    history = HISTORY["2003Q1":].assign(Flat=1.0)
    history.loc[:"2006Q4", SHARES] = np.nan
    with (
        pytest.warns(UserWarning, match="12 of the panel's 83 quarters are dropped"),
        pytest.warns(UserWarning, match="'Flat' never varies"),
    ):
        model = ConditionalRBM().fit(PANEL, history)
    assert model.drivers().loc[SHARES, "shift"] < 0


@pytest.mark.parametrize(
    "history, settings, message",
    [
        (HISTORY[:"2001Q4"], {}, "share too few whole quarters: 7"),
        (crbm.toy_macro(), {}, r'macro\["history"\]'),
        (HISTORY * 0 + 1, {}, "never varies"),
        (HISTORY.assign(**{SHARES: -1}), {}, "not above 0"),
        (HISTORY, {"forms": {"Oil": "level"}}, "forms names 'Oil'"),
        (HISTORY, {"forms": {SHARES: "log"}}, "A form must be one of"),
    ],
)
def test_a_fit_refuses(history, settings, message):
    with pytest.raises(ValueError, match=message):
        ConditionalRBM(**settings).fit(PANEL, history)


def test_a_scenario_must_fix_something(model):
    with pytest.raises(ValueError, match="fixes none"):
        cumulative(model, SEVERE * np.nan)


@pytest.fixture(scope="module")
def fed(real_data):
    return crbm.read_macro(real_data / "fed/2020-09", history=real_data / "fed/2025")


@pytest.mark.parametrize("file, least", [("merton30.csv", 0.7), ("equities368.csv.gz", 0.6)])
def test_it_would_have_seen_2008(real_data, fed, file, least):
    panel = crbm.read_panel(real_data / file)
    crisis, history = panel["2007-07":"2010-06"], fed["history"]
    model = ConditionalRBM().fit(panel.drop(crisis.index), history)
    paths = model.paths(500, 0, 12, panel[:"2007-06"].iloc[-1], history["2007Q3":"2010Q2"])
    peak = paths.mean(axis=1).groupby("quarter").mean().max()
    assert least < peak / crisis.mean(axis=1).resample("QE").last().max() < 1.4


def test_the_severe_scenarios_of_2020_stay_above_the_baseline(real_panel, fed):
    model, start = ConditionalRBM().fit(real_panel, fed["history"]), real_panel.loc["2020-06-30"]
    baseline, *severe = (fed[name] for name in list(fed)[1:])

    def by_quarter(scenario):
        return model.paths(1_000, 0, 9, start, scenario).mean(axis=1).groupby("quarter").mean()

    for scenario in severe:
        assert cumulative(model, scenario, start) > 1.5 * cumulative(model, baseline, start)
        assert (by_quarter(scenario) > by_quarter(baseline))["2020Q4":].all()


def test_every_setting_is_saved(tmp_path):
    model = ConditionalRBM(2, 5, replay=True, forms={SHARES: "change"}).fit(PANEL, HISTORY)
    model.save(tmp_path / "model.safetensors")
    loaded = crbm.load(tmp_path / "model.safetensors")
    assert cumulative(loaded, SEVERE[:2]) == cumulative(model, SEVERE[:2])
    assert_frame_equal(loaded.fit(PANEL, HISTORY).drivers(), model.drivers())
