"""One contract holds for every model, and a model will do wherever scenarios are taken."""

import ast
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom
from sklearn.base import clone

import crbm
from crbm.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::crbm.CrbmWarning")

PANEL = crbm.toy_panel().iloc[::5, :5]
MACRO = {name: table[["Unemployment rate"]] for name, table in crbm.toy_macro().items()}
QUICK = {"updates": 200, "progress": False}
MODELS = [
    crbm.CreditRBM(n_hidden=8, **QUICK),
    crbm.DefaultRBM(n_hidden=3, **QUICK),
    crbm.GaussianCopula(2),
    crbm.StudentCopula(2),
    crbm.StressRBM(n_hidden=8, **QUICK),
    crbm.ConditionalRBM(n_hidden=1),
    crbm.VasicekModel(),
]
NAMES = [type(model).__name__ for model in MODELS]
LOANS = pd.DataFrame(
    {"exposure": [1.0, 2, 3, 4, 5], "lgd": 0.5, "region": [*"NNSSS"]}, PANEL.columns
)


def fitted(model):
    needs_history = isinstance(model, crbm.StressRBM | crbm.ConditionalRBM)
    return clone(model).fit(PANEL, *[MACRO["history"]] * needs_history)


@pytest.fixture(scope="module")
def sources():
    models = dict(zip(NAMES, map(fitted, MODELS), strict=True))
    crisis = MACRO["severely adverse"]
    return models | {
        "a stress": models["StressRBM"].given(crisis, "2021Q4"),
        "a forecast": models["ConditionalRBM"].given(crisis, 8, PANEL.iloc[-3]),
    }


def test_no_model_is_left_out():
    exported = [getattr(crbm, name) for name in crbm.__all__]
    models = {each for each in exported if isinstance(each, type) and issubclass(each, Model)}
    assert models == set(map(type, MODELS))


@pytest.mark.parametrize("name", [*NAMES, "a stress", "a forecast"])
def test_the_contract(sources, name):
    source = sources[name]
    sample = source.sample(50_000, seed=1)
    assert sample.shape == (50_000, 5) and sample.columns.equals(PANEL.columns)
    assert ((sample >= 0) & (sample <= 1)).all(axis=None)
    assert source.sample(9, seed=1).equals(source.sample(9, seed=1))
    assert not source.sample(9, seed=1).equals(source.sample(9, seed=2))

    # Every route gives the loss of those scenarios, whichever engine it uses.
    plain = crbm.loss_distribution(sample, LOANS["exposure"], 0.5)
    book = crbm.LoanBook(LOANS, PANEL)
    own = source.loss_distribution(LOANS["exposure"], lgd=0.5, seed=0)
    for loss in own, source.loss_distribution(LOANS), book.loss_distribution(source):
        assert loss.mean() == pytest.approx(plain.mean(), rel=0.03)
        assert loss.es(0.99) == pytest.approx(plain.es(0.99), rel=0.03)
        assert loss.contributions(0.99, by="segment").sum() == pytest.approx(loss.es(0.99))
    by_function = crbm.loss_distribution(source, LOANS)
    assert by_function.es(0.999) == own.es(0.999)
    assert list(by_function.contributions(0.99, by="region").index) == ["N", "S"]
    assert book.mean_pd(source).to_numpy() == pytest.approx(sample.mean(), rel=0.08)
    assert book.expected_loss(source).mean() == pytest.approx(plain.mean(), rel=0.03)
    assert crbm.beyond_record(source, PANEL).shape == sample.shape


@pytest.mark.parametrize("model", MODELS, ids=NAMES)
def test_a_model_is_repeatable_and_can_be_judged(sources, model):
    first, again = sources[type(model).__name__], fitted(model)
    assert again.sample(9, seed=0).equals(first.sample(9, seed=0))
    assert np.isfinite(first.score(PANEL)) and "5 obligors" in repr(first)
    result = crbm.backtest(model, PANEL, MACRO["history"], first_years=19, n_scenarios=200)
    assert np.isfinite(result.summary["CRPS"]).all()
    with pytest.raises(ValueError, match="not fitted"):
        crbm.loss_distribution(model)


def test_a_tables_lgd_counts_unless_another_is_given():
    whole = crbm.loss_distribution(PANEL, LOANS["exposure"]).mean()
    assert crbm.loss_distribution(PANEL, LOANS).mean() == pytest.approx(whole / 2)
    assert crbm.loss_distribution(PANEL, LOANS, lgd=1.0).mean() == pytest.approx(whole)


def test_given_passes_its_conditions_on(sources):
    crisis, stress = MACRO["severely adverse"], sources["StressRBM"]
    assert sources["a stress"].sample(9, seed=3).equals(stress.sample(9, crisis, "2021Q4", 3))
    by_hand = sources["ConditionalRBM"].sample(9, 3, 8, PANEL.iloc[-3], crisis)
    assert sources["a forecast"].sample(9, seed=3).equals(by_hand)


def test_vasicek_finds_the_correlation_in_a_panel_of_pds():
    truth = crbm.GaussianCopula.from_correlation(pd.Series({"A": 0.005, "B": 0.04}), 0.15)
    years = truth.sample(300, seed=0)
    model = crbm.VasicekModel().fit(years)
    assert model.correlation_ == pytest.approx(0.15, abs=0.035)  # three standard errors
    assert model.pd_.to_numpy() == pytest.approx(years.mean(), rel=0.1)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: crbm.loss_distribution(crbm.CreditRBM), "is a class"),
        (lambda: crbm.StressRBM().fit(PANEL), "needs the economy"),
        (lambda: crbm.VasicekModel().fit([3, 5, 1]), "Give the obligors"),
        (lambda: crbm.cross_validate(crbm.GaussianCopula(), PANEL), "panel comes first"),
        (lambda: crbm.loss_distribution(fitted(MODELS[2]), weights=[1]), "not with a model"),
        (lambda: crbm.loss_distribution(PANEL, crbm.toy_loans(9)), "use crbm.LoanBook"),
    ],
)
def test_a_wrong_call_is_told_its_cure(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_users_forecaster_still_gets_what_it_names():
    class Today:
        def fit(self, panel, history=None):
            assert history is not None

        def sample(self, n, quarters, start):
            return pd.DataFrame([start * quarters / 4] * n)

    result = crbm.backtest(Today(), PANEL, MACRO["history"], first_years=19, quarters=2)
    medians = result.forecasts.loc["Today", "median"]
    assert medians.to_numpy() == pytest.approx(PANEL.loc[medians.index].mean(axis=1) / 2)


def test_one_borrowers_loans_default_together(tmp_path):
    rows = [f"B{k},{1000 * (j + 1)},0.5,0.05,S" for k in range(20) for j in range(10)]
    (tmp_path / "tape.csv").write_text("\n".join(["Name,EAD,LGD,PD,Segment", *rows]))
    loans, calm = crbm.read_loans(tmp_path / "tape.csv"), pd.DataFrame({"S": [0.05]})
    loss = crbm.LoanBook(loans, calm).loss_distribution(calm)
    assert loss.var(0.999) == pytest.approx(27_500 * binom.ppf(0.999, 20, 0.05))

    matrix = pd.DataFrame([[0.95, 0.05]], ["A"], ["A", "D"])
    bonds = loans.assign(rating="A", coupon=0.0, maturity=1, region=np.arange(200) % 10)
    values = crbm.bond_values(bonds, {"A": 0}, rate=0)
    moving = crbm.LoanBook(bonds, calm).migration_distribution(calm, matrix, values)
    assert moving.var(0.999) == pytest.approx(loss.var(0.999))

    with pytest.raises(ValueError, match="has several loans"):
        crbm.GaussianCopula.from_basel(loans["pd"]).loss_distribution(loans)

    loans.loc[0, "pd"] = 0.2
    with pytest.raises(ValueError, match='several_pds="mean"'):
        crbm.LoanBook(loans, calm)
    book = crbm.LoanBook(loans, calm, several_pds="mean")
    assert book.expected_loss(calm)[0] == pytest.approx(loans.eval("exposure * lgd * pd").sum())


def test_a_copula_of_segments_gives_contributions_by_segment():
    loans = crbm.toy_loans(60)
    copula = crbm.GaussianCopula.from_segments(loans["pd"], loans["segment"][::-1], 0.2, 0.1)
    loss = copula.loss_distribution(loans["exposure"], loans["lgd"])
    by_hand = loss.contributions(0.99).groupby(loans["segment"]).sum()
    pd.testing.assert_series_equal(loss.contributions(0.99, by="segment"), by_hand)


def test_the_summarys_intervals_cover_the_truth():
    copula, covered = crbm.GaussianCopula.from_correlation(np.full(20, 0.05), 0.2), []
    for seed in range(40):
        table = crbm.loss_distribution(copula.sample(2000, seed)).summary(0.99)
        mean, var, _, capital = (row for _, row in table.iterrows())
        covered.append(mean["low"] <= 1 <= mean["high"])
        assert mean["high"] - mean["low"] < 0.15
        assert capital["estimate"] == var["estimate"] - mean["estimate"]
        assert capital["low"] <= capital["estimate"] <= capital["high"]
    assert sum(covered) >= 34  # 95% of 40, less three standard deviations


def test_a_loss_shows_itself():
    loss = crbm.loss_distribution([[0.01], [0.02], [0.5]], exposure=1_000_000)
    with warnings.catch_warnings(action="error"):
        page = loss._repr_html_()
    assert all(text in page for text in ["Economic capital", "1,000,000", "cannot resolve"])

    loss = crbm.loss_distribution(np.full(20, 0.05))
    tail, var, es = loss.plot(0.99, label="$x$").get_lines()
    assert tail.get_ydata() == pytest.approx(binom.sf(tail.get_xdata(), 20, 0.05))
    assert (var.get_xdata()[0], es.get_xdata()[0]) == (loss.var(0.99), loss.es(0.99))


def test_reprs_tell_models_apart():
    make = crbm.StudentCopula.from_correlation
    copulas = [make(0.01, 0.2, 4), make(0.01, 0.2, 8), make(0.01, 0.3, 4), make(0.02, 0.2, 4)]
    assert len(set(map(repr, copulas))) == 4


def test_every_warning_has_a_kind():
    package = Path(crbm.__file__).parent
    for path in package.rglob("*.py"):
        calls = [n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.Call)]
        for call in (call for call in calls if ast.unparse(call.func) in ("warn", "warnings.warn")):
            assert len(call.args) == 2 and ast.unparse(call.args[1]) != "UserWarning", path
