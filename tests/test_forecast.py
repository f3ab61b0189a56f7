"""`ConditionalRBM` without an economy: exactness, recovery, calendars and gaps."""

import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from pandas.testing import assert_frame_equal
from scipy import integrate, signal, stats
from scipy.special import ndtr, ndtri
from sklearn.exceptions import NotFittedError

import crbm
from crbm import ConditionalRBM
from crbm.beyond.forecast.step import GaussianRBM, fit_gaussian_rbm, steadiness

TOY = crbm.toy_panel()
MONTHLY = TOY.iloc[:, :6].resample("ME").last()
RBM = GaussianRBM(
    *(
        torch.tensor(part, dtype=torch.float64)
        for part in ([[2.0, 0.5], [-0.5, 1.5]], [0.3, -0.2], [-3.5, -1.0], [0.7, 1.2])
    )
)


@pytest.fixture(scope="module")
def model():
    return ConditionalRBM().fit(MONTHLY)


@pytest.fixture(scope="module")
def daily_quantiles():
    return ConditionalRBM().fit(TOY).sample(4_000, 0).mean(axis=1).quantile([0.1, 0.5, 0.9])


def simulated(n_quarters, seed, rate=0.2, own_rate=0.1, n=12):
    """Quarterly PDs by the model's equations, written out afresh, with rare large shocks."""
    rng = np.random.default_rng(seed)
    levels, distance, rows = np.linspace(-2.6, -1.6, n), np.zeros(n), []
    for _ in range(n_quarters):
        common = distance.mean()
        shock = 0.06 * rng.normal() + 0.3 * ((rng.random() < 0.1) - 0.1)
        distance = (1 - rate) * common + (1 - own_rate) * (distance - common)
        distance += shock + 0.05 * rng.normal(size=n)
        rows.append(ndtr(levels + distance))
    return pd.DataFrame(rows, pd.period_range("1700Q1", periods=n_quarters, freq="Q")), levels


def test_the_density_is_that_of_the_energy():
    weights, b, c, sigma = (part.numpy() for part in RBM)
    axis = np.linspace(-10, 12, 441)
    v = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    u = (v - b) / sigma
    states = np.array(list(itertools.product([0, 1], repeat=2)))
    boltzmann = sum(np.exp(-(u**2).sum(axis=1) / 2 + u @ weights.T @ h + c @ h) for h in states)
    expected = boltzmann / (boltzmann.sum() * (axis[1] - axis[0]) ** 2)
    assert RBM.log_density(torch.tensor(v)).exp().numpy() == pytest.approx(expected, rel=1e-6)

    draws = RBM.sample(200_000, torch.Generator().manual_seed(0)).numpy()
    chances = expected / expected.sum()
    for moment in (lambda x: x, lambda x: x**2, lambda x: x[:, :1] ** 2 * x[:, 1:]):
        error = moment(draws).std(axis=0) / len(draws) ** 0.5
        assert (abs(moment(draws).mean(axis=0) - chances @ moment(v)) < 4 * error).all()


def test_training_finds_the_density():
    generator = torch.Generator().manual_seed(1)
    seen, unseen = RBM.sample(5_000, generator), RBM.sample(5_000, generator)
    gaps = [
        float((RBM.log_density(unseen) - fit.log_density(unseen)).mean())
        for fit in (fit_gaussian_rbm(seen, size, generator) for size in (0, 3))
    ]
    assert gaps[1] < 0.01 < gaps[0]


def test_the_likelihood_integrates_to_one_and_matches_the_paths():
    panel = MONTHLY.iloc[:, :1]
    model = ConditionalRBM(cautious=False).fit(panel)
    dates, scores = pd.to_datetime(["2020-09-30", "2020-12-31"]), np.linspace(-4, 0, 81)
    steps = (pd.DataFrame([0.03, ndtr(y)], dates, panel.columns) for y in scores)
    density = np.exp([model.score(step) for step in steps])
    cdf = integrate.cumulative_trapezoid(density, scores, initial=0)
    drawn = ndtri(model.paths(20_000, 0, quarters=1, start={panel.columns[0]: 0.03}).to_numpy())
    assert cdf[-1] == pytest.approx(1, abs=2e-3)
    assert cdf == pytest.approx((drawn < scores).mean(axis=0), abs=0.015)


def test_the_likelihood_of_many_obligors_is_a_mixture_of_normals(model):
    step = MONTHLY.iloc[[-4, -1]].copy()
    before, after = ndtri(step.clip(model.floor_).to_numpy()) - model.levels_.to_numpy()
    common = before.mean()
    shock = after - (1 - model.rate_) * common - (1 - model.own_rate_) * (before - common)
    loadings, states = model.loadings_.to_numpy(), np.array(list(np.ndindex(2, 2, 2)))
    shifts = states @ model.weights_
    chances = np.exp(states @ model.hidden_bias_ + (shifts**2).sum(axis=1) / 2)
    covariance = loadings * model.sigma_**2 @ loadings.T + np.diag(model.noise_**2)
    means = (model.visible_bias_ + model.sigma_ * shifts) @ loadings.T
    densities = stats.multivariate_normal.pdf(shock - means, cov=covariance)
    assert model.score(step) == pytest.approx(np.log(chances @ densities / chances.sum()))


@pytest.mark.parametrize("seed, rate", [(0, 0.05), (1, 0.2), (2, 0.6)])
def test_it_recovers_the_parameters_of_simulated_data(seed, rate):
    panel, levels = simulated(1_500, seed, rate)
    model = ConditionalRBM(seed=seed).fit(panel)
    assert model.rate_ == pytest.approx(rate, abs=4 * np.sqrt((2 - rate) * rate / 1_500))
    assert model.own_rate_ == pytest.approx(0.1, abs=0.015)
    assert model.levels_.to_numpy() == pytest.approx(levels, abs=0.05 + 0.01 / rate)
    start = pd.Series(ndtr(model.levels_))
    shocks = ndtri(model.set_params(cautious=False).paths(20_000, 0, 1, start)) - model.levels_
    common = shocks.mean(axis=1)
    assert common.std() == pytest.approx(np.sqrt(0.06**2 + 0.09**2 + 0.05**2 / 12), rel=0.1)
    assert stats.skew(common) == pytest.approx(1.5, abs=0.3)
    assert shocks.sub(common, axis=0).std().mean() == pytest.approx(
        0.05 * (11 / 12) ** 0.5, rel=0.1
    )


@pytest.mark.parametrize("cautious", [False, True])
@pytest.mark.filterwarnings("ignore:start is of")
def test_its_intervals_cover_on_its_own_paths(cautious):
    truth = ConditionalRBM(cautious=cautious).fit(MONTHLY)
    path = truth.paths(1, seed=3, quarters=2_000).loc[0].set_axis(simulated(2_000, 0)[0].index)
    model = ConditionalRBM(cautious=cautious).fit(path)
    assert model.rate_ == pytest.approx(truth.rate_, abs=0.035)
    shares = []
    for seed, (_, start) in enumerate(path.iloc[::50].iterrows()):
        outcomes = truth.sample(200, seed, start=start).mean(axis=1).to_numpy()
        forecast = model.sample(2_000, seed + 100, start=start).mean(axis=1).to_numpy()
        shares.extend((forecast[:, None] < outcomes).mean(axis=0))
    assert np.mean(np.abs(np.array(shares) - 0.5) < 0.45) == pytest.approx(0.9, abs=0.03)
    # A cautious path keeps one scale for a year. A long fit takes its quarters as independent, so
    # it is known to understate that far tail: see the page of results.
    assert cautious or np.mean(np.array(shares) > 0.99) < 0.02


@pytest.mark.parametrize("overlap", [1, 3])
@pytest.mark.parametrize("dof, wanted", [(2.5, 1), (6, 1.5), (1_000, 2)])
def test_steadiness_finds_how_much_the_years_differ(overlap, dof, wanted):
    rng = np.random.default_rng(0)
    scales = np.sqrt(dof / rng.chisquare(dof, (1_000, 1)))
    moves = (scales * rng.standard_normal((1_000, 4 * overlap))).ravel()
    common = np.convolve(moves, np.ones(overlap), "valid")
    # Overlapping steps reach into the next year, which makes the years look a little more alike.
    assert steadiness(common, overlap) == pytest.approx(wanted, rel=0.3)
    assert steadiness(common * 1e-6, overlap) == pytest.approx(steadiness(common, overlap))


def test_steady_years_temper_the_caution_and_a_crisis_does_not():
    shocks = 0.1 * np.random.default_rng(0).standard_normal(240)
    dates = pd.date_range("2000", periods=240, freq="ME")

    def fitted(shocks):
        scores = signal.lfilter([1], [1, -0.95], shocks)
        return ConditionalRBM(0).fit(pd.DataFrame({"a": ndtr(scores - 2.3)}, dates))

    assert fitted(shocks * np.repeat([1, 4, 1, 0.4], [96, 24, 60, 60])).steadiness_ == 1
    model = fitted(shocks)
    tempered = model.sample(20_000, 0)["a"].quantile(0.999)
    del model.steadiness_  # as in a file that was saved without it
    assert tempered < 0.7 * model.sample(20_000, 0)["a"].quantile(0.999)
    assert steadiness(np.zeros(12), 1) >= 1


@pytest.mark.parametrize("quarters", [1, 4, 9])
def test_a_sample_sums_up_the_paths(model, quarters):
    paths = model.paths(50, 7, quarters)
    assert list(paths.loc[0].index) == list(pd.period_range("2021Q1", periods=quarters, freq="Q"))
    expected = 1 - ((1 - paths) ** 0.25).groupby("path").prod()
    assert model.sample(50, 7, quarters).to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-9)


def test_the_forecast_starts_from_today(model):
    means = [
        model.sample(2_000, 0, start=MONTHLY.loc[date]).mean(axis=None)
        for date in (MONTHLY.mean(axis=1).idxmin(), MONTHLY.mean(axis=1).idxmax())
    ]
    assert 1.5 * means[0] < MONTHLY.mean(axis=None) < means[1] / 1.5
    assert_frame_equal(model.sample(20, 0), model.sample(20, 0, start=MONTHLY.iloc[-1][::-1]))
    assert not model.sample(20).equals(model.sample(20))
    assert_frame_equal(model.sample(20, 0), ConditionalRBM().fit(MONTHLY).sample(20, 0))


@pytest.mark.parametrize(
    "thin",
    [
        lambda p: p.iloc[::5],
        lambda p: p.iloc[::63],
        lambda p: p.resample("ME").last().to_period("M"),
        lambda p: p.resample("MS").first().tz_localize("Asia/Tokyo"),
        lambda p: p.resample("2ME").last(),
        lambda p: p.resample("QE").last().iloc[::-1],
        lambda p: p.resample("QS-FEB").first(),
    ],
)
@pytest.mark.filterwarnings("ignore:The panel's dates are the first days")
def test_any_calendar_gives_about_the_same_forecast(thin, daily_quantiles):
    history, start, expected = crbm.toy_macro()["history"], TOY.iloc[-1], daily_quantiles
    for fitted in ConditionalRBM().fit(thin(TOY)), ConditionalRBM().fit(thin(TOY), history):
        found = fitted.sample(4_000, 0, start=start).mean(axis=1).quantile([0.1, 0.5, 0.9])
        assert fitted.n_quarters_ > 60 and found.to_numpy() == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("name", ["2020-06-30", "30/06/2020", "2020 Q2", pd.Period("2020-06")])
def test_a_start_may_be_dated_in_any_clear_way(model, name):
    assert str(model.paths(1, 0, 1, MONTHLY.iloc[-1].rename(name)).index[0][1]) == "2020Q3"


def test_a_start_long_after_the_panel_is_reported(model):
    with pytest.warns(UserWarning, match="start is of 2030-12-31, over a year after.*2020-12-31"):
        model.sample(1, start=MONTHLY.iloc[-1].rename("2030-12-31"))


def test_no_step_spans_a_hole():
    panel, _ = simulated(200, 4)
    jumpy = pd.concat([panel[:100], ndtr(ndtri(panel[104:]) + 2)])
    model = ConditionalRBM().fit(jumpy)
    assert model.n_quarters_ == 99 + 95
    assert abs(model.loadings_[0].mean()) < 0.14  # a step across would double the variance


def test_firms_that_enter_or_leave():
    panel, levels = simulated(600, 5)
    common = (ndtri(panel) - levels).mean(axis=1)
    ragged = panel.copy()
    ragged[0] = panel[0].where(common.rolling(2).mean() > 0.1)  # there in bad times only
    ragged.iloc[-1, 0] = panel.iloc[-1, 0]
    ragged.iloc[:300, 1], ragged.iloc[300:, 2], ragged.iloc[:-1, 3] = np.nan, np.nan, np.nan
    model, whole = ConditionalRBM().fit(ragged), ConditionalRBM().fit(panel)
    assert model.levels_[:3].to_numpy() == pytest.approx(levels[:3], abs=0.08)
    assert model.loadings_[0].to_numpy() == pytest.approx(whole.loadings_[0], rel=0.2)
    with pytest.warns(UserWarning, match="leaves out '2', for want of a PD") as caught:
        sample = model.sample(5_000, 0)
    assert caught[0].filename == __file__
    assert sample.mean().to_numpy() == pytest.approx(whole.sample(5_000, 0).mean().drop(2), rel=0.2)
    assert np.isfinite(model.score(ragged[290:310]))
    replayed = ConditionalRBM(replay=True).fit(ragged).sample(100, 0, start=panel.iloc[-1])
    assert replayed.notna().all(axis=None)


def test_a_firm_that_missed_the_last_day_is_kept():
    panel = TOY.iloc[:, :3].copy()
    panel.iloc[-1, 0] = np.nan
    assert ConditionalRBM().fit(panel).start_.iloc[0] == panel.iloc[-2, 0]


def test_pds_that_never_move_or_have_failed_stay():
    panel = MONTHLY.assign(zero=0.0, one=1.0, steady=0.02, twin=MONTHLY.iloc[:, 0])
    panel.iloc[-30:, 1] = 1.0
    model = ConditionalRBM().fit(panel)
    kept = [MONTHLY.columns[1], "zero", "one", "steady"]
    assert (model.sample(100, 0)[kept] == [1, 0, 1, 0.02]).all(axis=None)
    assert model.sample(5, 0, quarters=8)["steady"].to_numpy() == pytest.approx(1 - 0.98**2)
    assert model.noise_.max() < 0.3  # the failure was no shock to learn from


@pytest.mark.parametrize("panel", [MONTHLY / 1e4, MONTHLY.round(3)], ids=["tiny", "rounded"])
def test_tiny_and_rounded_pds_keep_their_size(panel):
    found = ConditionalRBM().fit(panel).sample(4_000, 0).mean(axis=1).median()
    assert 0.7 < found / panel.iloc[-1].mean() < 1.7


def test_replayed_shocks_are_past_shocks():
    model = ConditionalRBM(replay=True, cautious=False).fit(MONTHLY)
    assert len(model.paths(5_000, 0, quarters=1).round(12).drop_duplicates()) == len(MONTHLY) - 3


def test_no_tensor_is_made_off_the_device():
    macro = crbm.toy_macro()
    with torch.device("meta"):  # any tensor made without a device cannot meet the others
        for replay in (False, True):
            model = ConditionalRBM(replay=replay, device="cpu").fit(MONTHLY, macro["history"])
            assert model.sample(10, 0, scenario=macro["baseline"]).notna().all(axis=None)


@pytest.mark.parametrize(
    "panel, settings, message",
    [
        (MONTHLY[:30], {}, "too short.*9 quarters, and at least 12"),
        (MONTHLY[:1], {}, "too short"),
        (MONTHLY[::12], {}, "at least every quarter"),
        (MONTHLY.to_numpy(), {}, "a date as each row's index"),
        (MONTHLY.reset_index(drop=True), {}, "a date as each row's index"),
        (MONTHLY * np.nan, {}, "only gaps"),
        (MONTHLY * 0 + 0.01, {}, "ever moves"),
        (MONTHLY * 100, {}, "percent"),
        (MONTHLY.replace(MONTHLY.iloc[5, 1], np.inf), {}, "inf at row 2000-06-30"),
        (MONTHLY, {"n_hidden": 11}, "11 hidden units is past the limit"),
        (MONTHLY, {"n_factors": 0}, "n_factors"),
        (MONTHLY, {"device": "cuda:99"}, "not available"),
    ],
)
def test_a_fit_refuses(panel, settings, message):
    model = ConditionalRBM(**settings)
    with pytest.raises(ValueError, match=message):
        model.fit(panel)
    with pytest.raises(NotFittedError):
        model.paths(1)


@pytest.mark.parametrize(
    "asked, message",
    [
        ({"quarters": 0}, "quarters must be"),
        ({"start": "2020-06-30"}, r"panel.loc\[date\]"),
        ({"start": MONTHLY.iloc[-1].rename("latest")}, "named by its date"),
        ({"start": MONTHLY.iloc[-1].rename("01/06/2020")}, "which number is the day"),
        ({"start": MONTHLY.iloc[-1].rename(pd.NaT)}, "named by its date"),
        ({"start": MONTHLY.iloc[-1].rename(2020)}, "named by its date"),
        ({"start": MONTHLY.iloc[-1] * 100}, "percent"),
        ({"start": {"Nobody": 0.1}}, "no PD for any"),
        ({"scenario": crbm.toy_macro()["baseline"]}, "Fit it with a history"),
    ],
)
def test_a_sample_refuses(model, asked, message):
    with pytest.raises(ValueError, match=message):
        model.sample(10, **asked)
