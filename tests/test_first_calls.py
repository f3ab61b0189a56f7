"""The smallest calls: the examples of the API reference, and the helpers that chapters use."""

import doctest

import numpy as np
import pandas as pd
import pytest

from crbm.base import bundled
from crbm.base.labels import match, row_at
from crbm.copulas import gaussian_scenarios
from crbm.sectors import ranked_changes
from crbm.stress import daily_inputs
from crbm.toy.merton import solve_merton


@pytest.mark.parametrize("page, at_least", [("api.md", 7), ("python.md", 20)])
def test_the_examples_of_a_page(tmp_path, monkeypatch, page, at_least):
    monkeypatch.chdir(tmp_path)
    text = bundled(f"book/{page}").read_text("utf-8").replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page, None, 0)
    failed, tried = doctest.DocTestRunner().run(examples)
    assert tried >= at_least and not failed


def test_labels():
    assert match({"b": 2, "c": 3, "a": 1}, pd.Index(["a", "b"]), "x").to_dict() == {"a": 1, "b": 2}
    assert row_at(pd.to_datetime(["2020-03-31", "2020-06-30", "2020-09-30"]), "2020-08") == 1


def test_the_chapters_helpers():
    with pytest.warns(UserWarning, match="fewer than 50"):
        changes = ranked_changes([[0.01, 0.1], [0.03, 0.1], [0.02, 0.1]])
    assert changes.to_dict("index") == {1: {0: 0.75, 1: 0.5}, 2: {0: 0.25, 1: 0.5}}
    history = pd.DataFrame({"Unemployment rate": [3.8, 13.0]}, index=["2020Q1", "2020Q2"])
    seen = daily_inputs(pd.to_datetime(["2020-06-30", "2020-07-01"]), history)
    assert seen["Unemployment rate"].tolist() == [3.8, 13.0]
    firm = solve_merton(equity=3, equity_vol=0.8, debt=10, rate=0.05)
    assert (round(firm.assets, 2), round(firm.asset_vol, 4)) == (12.4, 0.2123)
    pds = gaussian_scenarios(0.05, np.full(3, 0.2**0.5), 100_000, seed=0)
    assert pds.mean(axis=0).round(2).tolist() == [0.05] * 3
