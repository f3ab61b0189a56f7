"""The examples that a newcomer meets first run as printed, and give the panel's own answers."""

import re

import joblib
import pytest

import crbm
from crbm.base import bundled
from crbm.beyond.history.record import predictive_quantile


@pytest.fixture(scope="module", autouse=True)
def one_fit():
    """Both examples make the same fit. The second is given the first one's model."""
    fit, fitted = crbm.CreditRBM.fit, {}

    def remembered(model, panel):
        key = joblib.hash((model.get_params(), panel))
        if key not in fitted:
            fitted[key] = fit(model, panel)
        return fitted[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(crbm.CreditRBM, "fit", remembered)
        yield


def run_example(page, changes=()):
    (code,) = re.findall(r"```python\n(.*?)```", bundled(page).read_text("utf-8"), re.DOTALL)
    for old, new in changes:
        assert old in code
        code = code.replace(old, new)
    names = {}
    exec(code, names)
    return names


@pytest.mark.parametrize("page", ["README.md", "book/index.md"])
def test_the_first_example(page):
    names = run_example(page)
    counts = crbm.loss_distribution(names["panel"], sampled=False)
    assert names["loss"].es(0.999) == pytest.approx(450_000 * counts.es(0.999), rel=0.02)
    assert names["beyond"].var(0.999) > names["loss"].var(0.999)
    wanted = predictive_quantile(names["panel"], 0.999)
    assert names["wider"].mean(axis=1).quantile(0.999) == pytest.approx(wanted, rel=0.02)


@pytest.mark.filterwarnings("ignore::crbm.CrbmWarning")
@pytest.mark.parametrize(
    "model",
    [name for name in crbm.__all__ if name != "RBM" and name.endswith(("RBM", "Copula", "Model"))],
)
def test_the_example_on_the_papers_panel_with_each_model(real_data, model):
    history = f', crbm.read_macro({str(real_data / "fed" / "2025")!r})["history"]'
    fit = f"crbm.{model}().fit(panel{history if model == 'StressRBM' else ''})"
    panel = f"crbm.read_panel({str(real_data / 'merton30.csv')!r})"
    changes = [("crbm.CreditRBM().fit(panel)", fit), ("crbm.toy_panel()", panel)]
    names = run_example("README.md", changes)
    for loss in names["loss"], names["beyond"]:
        assert 0 < loss.mean() < loss.var(0.999) <= loss.es(0.999) <= 30 * 450_000
