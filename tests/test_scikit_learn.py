"""The models work inside scikit-learn's pipelines and searches."""

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

import crbm
from crbm.copulas import gaussian_scenarios
from crbm.model import energy_score

pytestmark = pytest.mark.filterwarnings("ignore:The degrees of freedom", "ignore:Training has not")

PANEL = crbm.toy_panel().iloc[::20, :4]
HISTORY = crbm.toy_macro()["history"].iloc[:, :5]
MODELS = [
    (crbm.CreditRBM(updates=50, calibrate=False), "n_hidden", {}),
    (crbm.DefaultRBM(updates=50), "n_hidden", {}),
    (crbm.GaussianCopula(), "n_factors", {}),
    (crbm.StudentCopula(), "n_factors", {}),
    (crbm.StressRBM(updates=50), "n_hidden", {"history": HISTORY}),
    (crbm.ConditionalRBM(), "n_hidden", {}),
    (crbm.ConditionalRBM(), "n_factors", {"history": HISTORY}),
]
each_model = pytest.mark.parametrize(
    "model, size, extra", MODELS, ids=[type(model).__name__ for model, *_ in MODELS]
)


@each_model
def test_a_search_over_a_pipeline_scores_as_the_bare_model_does(model, size, extra):
    pipeline = Pipeline([("floor", FunctionTransformer(lambda x: x.clip(1e-4))), ("model", model)])
    folds = TimeSeriesSplit(2)
    search = GridSearchCV(pipeline, {f"model__{size}": [1, 2]}, cv=folds, error_score="raise")
    search.fit(PANEL, **{f"model__{name}": value for name, value in extra.items()})

    past, future = (PANEL.iloc[rows].clip(1e-4) for rows in next(folds.split(PANEL)))
    alone = clone(model).set_params(**{size: 2}).fit(past, **extra)
    assert search.cv_results_["split0_test_score"][1] == alone.score(future)
    assert list(search.best_estimator_[-1].feature_names_in_) == list(PANEL)


@each_model
def test_the_panel_goes_by_either_name(model, size, extra):
    model = clone(model).set_params(**{size: 2})
    with pytest.raises(NotFittedError):
        model.score(PANEL)
    assert not hasattr(model, "n_features_in_")
    by_x = clone(model).fit(X=PANEL, y=None, **extra).score(X=PANEL.iloc[:20, ::-1])
    assert model.fit(panel=PANEL, **extra).score(PANEL[:20], None) == by_x
    assert model.n_features_in_ == 4


@pytest.mark.parametrize("model", [crbm.StressRBM(2, updates=5), crbm.ConditionalRBM(0)])
def test_y_is_the_history(model):
    expected = clone(model).fit(PANEL, history=HISTORY).score(PANEL[:20])
    assert clone(model).fit(X=PANEL, y=HISTORY).score(PANEL[:20]) == expected
    assert Pipeline([("model", clone(model))]).fit(PANEL, HISTORY).score(PANEL[:20]) == expected
    with pytest.raises(ValueError, match="Both y and history"):
        model.fit(PANEL, y=HISTORY, history=HISTORY)


@pytest.mark.parametrize("model", [model for model, *_ in MODELS[:4]])
def test_a_model_without_an_economy_says_that_it_ignores_y(model):
    with pytest.warns(UserWarning, match="fit takes only the panel, and ignores y"):
        model = clone(model).fit(X=PANEL, y=HISTORY)
    with pytest.warns(UserWarning, match="score takes only the panel, and ignores y"):
        model.score(PANEL[:2], HISTORY)


def test_the_energy_score_of_a_normal_is_its_closed_form_crps():
    scenarios = stats.norm.ppf((np.arange(3000) + 0.5) / 3000)[:, None]
    z = np.array([-2.0, 0.3])
    crps = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    assert energy_score(scenarios, z[:, None]) == pytest.approx(crps.mean(), abs=1e-3)


def test_the_score_prefers_the_model_that_made_the_data():
    loadings = np.kron(np.eye(2), np.full((3, 1), 0.6))
    pds = gaussian_scenarios(0.1, loadings, 6000, seed=0)
    scores = [crbm.GaussianCopula(k).fit(pds[:3000]).score(pds[3000:]) for k in (1, 2)]
    assert scores[1] > scores[0]
