"""Scenarios beyond the record: the predictive distribution, the shift, gaps and bad input."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

import crbm
from crbm.beyond.history import record
from crbm.beyond.history.record import predictive_quantile

LEVELS = np.array([0.99, 0.999])


def factor(n_rows, kept, rng):
    shocks = rng.standard_normal(n_rows) * np.sqrt(1 - kept**2)
    shocks[0] /= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], shocks)


def dated(pds, freq="QE"):
    return pd.DataFrame(pds, pd.date_range("1990", periods=len(pds), freq=freq))


@pytest.fixture(scope="module")
def panel():
    rng = np.random.default_rng(0)
    scores = [-3, -2.5, -2, -1] + 0.3 * factor(240, 0.95, rng)[:, None]
    pds = ndtr(scores + 0.03 * rng.standard_normal(scores.shape))
    return dated(pds, "ME").set_axis(list("abcd"), axis=1)


@pytest.fixture(scope="module")
def scenarios(panel):
    return panel.sample(10_000, replace=True, random_state=0)


def test_independent_years_give_the_student_prediction_interval(monkeypatch):
    monkeypatch.setattr(record, "AUTOCORRELATIONS", np.array([1e-12]))
    scores = -2 + 0.3 * ndtri(np.linspace(0.05, 0.95, 12))  # not skewed
    student = stats.t(11, scores.mean(), scores.std(ddof=1) * np.sqrt(1 + 1 / 12))
    found = predictive_quantile(dated(ndtr(scores), "YE"), LEVELS)
    assert found == pytest.approx(ndtr(student.ppf(LEVELS)), rel=2e-3)


def test_the_mixture_matches_quadrature_over_all_three_parameters():
    rng = np.random.default_rng(1)
    quarters = np.sort(rng.choice(50, 30, replace=False))  # with missing dates
    scores = -2 - 0.2 * lfilter([1], [1, -0.6], rng.exponential(size=50) - 1)[quarters]  # safe skew
    history = pd.Series(ndtr(scores), pd.period_range("2000", periods=50, freq="Q")[quarters])
    found = ndtri(predictive_quantile(history, LEVELS))

    means, deviations = np.linspace(-5, 1, 301), np.geomspace(0.05, 3, 120)[:, None]  # 1/s
    tails, total = np.zeros(2), 0
    for a in record.AUTOCORRELATIONS:
        correlation = a ** np.abs((quarters[:, None] - quarters) / 4)
        apart = scores - means[:, None]
        distance = (apart @ np.linalg.inv(correlation) * apart).sum(axis=1)
        density = np.exp(-distance / 2 / deviations**2) / deviations**30
        density *= stats.beta(2, 2).pdf(a) / np.sqrt(np.linalg.det(correlation))
        tails += [(density * ndtr((means - x) / deviations)).sum() for x in found]
        total += density.sum()
    assert tails / total == pytest.approx(1 - LEVELS, rel=0.01)


def test_a_long_skewed_history_gives_its_true_quantile():
    shocks = np.random.default_rng(0).gamma(4, size=1_000_000)
    scores = -3 + 0.05 * lfilter([1], [1, -0.8], shocks)
    history = pd.Series(ndtr(scores[99:899]), pd.period_range("1800", periods=800, freq="Q"))
    found = ndtri(predictive_quantile(history, 0.9999))
    true, normal = np.quantile(scores, 0.9999), scores.mean() + scores.std() * ndtri(0.9999)
    assert abs(found - true) < (true - normal) / 2


def test_the_quantile_is_exceeded_about_as_often_as_it_says():
    rng, found = np.random.default_rng(0), []
    for autocorrelation in np.tile([0.3, 0.6, 0.8], 100):
        history = dated(ndtr(-2.3 + 0.37 * factor(80, autocorrelation**0.25, rng)))
        found.append(predictive_quantile(history, 0.999))
    assert ndtr(-(ndtri(found) + 2.3) / 0.37).mean() < 3 * 0.001
    assert 1 < np.median(found) / ndtr(-2.3 + 0.37 * ndtri(0.999)) < 2


def test_a_smooth_history_is_not_taken_for_a_narrow_one():
    scores = -2 + 0.3 * np.sin(np.linspace(0, 2 * np.pi, 80))
    assert ndtri(predictive_quantile(dated(ndtr(scores)), 0.999)) > -2 + 3.09 * scores.std()


def test_a_peak_between_the_ends_of_quarters_counts(panel):
    spiked = panel.copy()
    spiked.iloc[99] = 0.9
    assert predictive_quantile(spiked, 0.999) == pytest.approx(0.9)


def test_only_bad_years_move_and_each_by_one_shift(panel, scenarios):
    before, panel_before = scenarios.copy(), panel.copy()
    wider = crbm.beyond_record(scenarios, panel)
    assert scenarios.equals(before) and panel.equals(panel_before)
    assert wider.index.equals(scenarios.index) and wider.columns.equals(scenarios.columns)

    shifts = ndtri(wider.to_numpy()) - ndtri(scenarios.to_numpy())
    old, new = scenarios.mean(axis=1).to_numpy(), wider.mean(axis=1).to_numpy()
    assert not shifts[old < np.quantile(old, 0.95)].any() and shifts.any(axis=1).sum() <= 500
    assert shifts.min() == 0 and np.ptp(shifts, axis=1).max() < 1e-9
    assert (np.diff(old[np.argsort(new)]) >= 0).all()
    # Each of the worst 1% lies in its own share of the predictive distribution.
    edges = predictive_quantile(panel, np.arange(9_900, 10_001) / 10_000)
    assert (edges.searchsorted(np.sort(new)[-100:]) == np.arange(1, 101)).all()

    assert wider.equals(crbm.beyond_record(scenarios, panel, seed=0))
    assert not wider.equals(crbm.beyond_record(scenarios, panel, seed=1))


def test_wide_scenarios_are_not_made_thinner(panel):
    wide = pd.DataFrame(ndtr(np.random.default_rng(0).normal(-1, 2, (5_000, 1))), columns=["a"])
    assert crbm.beyond_record(wide, panel).equals(wide)


def test_columns_are_matched_by_name_and_arrays_by_position(panel, scenarios):
    wanted = crbm.beyond_record(scenarios, panel)
    assert np.allclose(crbm.beyond_record(scenarios, panel[list("dbca")].assign(e=0.5)), wanted)
    from_array = crbm.beyond_record(scenarios.to_numpy(), panel)
    assert from_array.equals(wanted.reset_index(drop=True))
    with pytest.raises(ValueError, match="no entry for the obligor 'd'"):
        crbm.beyond_record(scenarios, panel[list("abc")])
    with pytest.raises(ValueError, match="3 columns and the panel has 4"):
        crbm.beyond_record(scenarios.to_numpy()[:, :3], panel)


def test_constant_obligors_stay_so_and_do_not_count(panel, scenarios):
    constant = {"safe": 0.0, "fixed": 0.3, "gone": 1.0}
    wider = crbm.beyond_record(scenarios.assign(**constant), panel.assign(**constant))
    assert wider.equals(crbm.beyond_record(scenarios, panel).assign(**constant))
    same = scenarios * 0 + 0.01
    assert crbm.beyond_record(same, panel).equals(same)
    assert predictive_quantile(panel * 0 + 0.01, 0.999) == pytest.approx(0.01)


@pytest.mark.parametrize("extreme", [0.0, 1.0])
def test_pds_of_0_and_1_stay_so(panel, extreme):
    history = panel.mask(np.random.default_rng(0).random(panel.shape) < 0.02, extreme)
    history.iloc[2] = extreme  # at the end of a quarter
    scenarios = history.sample(2_000, replace=True, random_state=0).to_numpy()
    wider = crbm.beyond_record(scenarios, history).to_numpy()
    assert (wider[scenarios == extreme] == extreme).all()
    assert (scenarios <= wider).all() and (wider <= 1).all() and wider.sum() > scenarios.sum()
    assert predictive_quantile(history, 0.99) < 0.9


def test_every_kind_of_date_gives_the_same_answer(panel):
    yearly = panel.iloc[11::12]
    wanted, dates = predictive_quantile(yearly, 0.999), yearly.index
    for index in [dates.to_period("Y"), dates.year, 1.0 * dates.year, dates.date]:
        assert predictive_quantile(yearly.set_axis(index)[::-1], 0.999) == wanted
    wanted = predictive_quantile(panel, 0.999)
    daily, shuffled = panel.resample("D").bfill(), panel.sample(frac=1, random_state=0)
    for same in [daily, shuffled, panel.iloc[2::3], panel.to_period(), panel.tz_localize("UTC")]:
        assert predictive_quantile(same, 0.999) == pytest.approx(wanted)


def test_obligors_that_enter_and_leave_fake_no_move(panel):
    gappy = panel.copy()
    gappy.iloc[:100, 3] = gappy.iloc[150:, 0] = gappy.iloc[200:, 2] = np.nan
    gappy = gappy.mask(np.random.default_rng(0).random(panel.shape) < 0.1)
    wanted = predictive_quantile(panel, 0.999)
    assert predictive_quantile(gappy, 0.999) == pytest.approx(wanted, rel=0.1)
    assert predictive_quantile(gappy.mean(axis=1), 0.999) > 1.5 * wanted
    assert predictive_quantile(gappy.astype("Float64"), 0.999) == predictive_quantile(gappy, 0.999)


def test_empty_dates_are_missing_dates(panel):
    is_kept = np.arange(240) // 30 != 3
    emptied = panel[is_kept].reindex(panel.index)
    for extra in [{}, {"fixed": 0.1}]:
        found = predictive_quantile(emptied.assign(**extra), 0.999)
        assert found == predictive_quantile(panel[is_kept].assign(**extra), 0.999)


def test_too_few_scenarios_warn_and_the_cure_works(panel):
    with pytest.warns(UserWarning, match=r"one year in 240.*sample\(10_000, replace=True\)"):
        assert crbm.beyond_record(panel, panel).shape == panel.shape
    wider = crbm.beyond_record(panel.sample(10_000, replace=True, random_state=1), panel)
    wanted = predictive_quantile(panel, 0.999)
    assert wider.mean(axis=1).quantile(0.999) == pytest.approx(wanted, rel=0.03)


def test_bad_panels_are_refused_by_name(panel, scenarios):
    for bad, message in [
        (panel[:57], "too short: its PDs cover 4.75 years"),
        (panel[:1], "too short"),
        (panel.iloc[[0, 100, 200]], "too short: its PDs cover 3 years"),
        (panel.reset_index(drop=True), "needs a date"),
        (panel.to_numpy(), "needs a date"),
        (panel.set_axis(panel.index.where(panel.index.year != 1995)), "needs a date"),
        (panel.assign(b=np.nan), "no PD for 'b'"),
        (panel * 100, "percentages"),
    ]:
        with pytest.raises(ValueError, match=message):
            crbm.beyond_record(scenarios, bad)
    crbm.beyond_record(scenarios, panel[:60])
    with pytest.raises(ValueError, match=r"q is 99\.9"):
        predictive_quantile(panel, 99.9)


def test_a_loan_books_intervals_cover_the_tail_of_many_more_scenarios(panel):
    loans = pd.DataFrame({"exposure": 1.0, "segment": list("abcd") * 10, "pd": 0.03})
    book = crbm.LoanBook(loans, panel)

    def loss(n, seed):
        scenarios = panel.sample(n, replace=True, random_state=seed)
        return book.loss_distribution(crbm.beyond_record(scenarios, panel, seed))

    reference = loss(100_000, 99)
    x = reference.var(0.999)
    assert x > book.loss_distribution(panel, sampled=False).var(0.999)
    low, high = np.transpose([loss(4_000, seed).tail_interval(x) for seed in range(20)])
    assert ((low < reference.tail(x)) & (reference.tail(x) < high)).sum() >= 18


@pytest.mark.parametrize("file", ["merton30.csv", "equities368.csv.gz"])
def test_the_history_before_2008_allows_for_the_peak_that_came(real_data, file):
    panel = crbm.read_panel(real_data / file)
    past, peak = panel[:"2007-06"], panel["2007-07":].mean(axis=1).max()
    wider = crbm.beyond_record(past.sample(10_000, replace=True, random_state=0), past)
    assert past.mean(axis=1).max() < peak < wider.mean(axis=1).quantile(0.999) < 4 * peak
