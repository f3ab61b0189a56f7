"""The one contract: a model is `fit` to a panel, and is then a source of PD scenarios.

    model.fit(panel) -> model.sample(n, seed) -> model.loss_distribution(exposure, lgd)

`Model` has what crbm's own models share: scikit-learn's conventions, the obligors' labels, the
score and saving. `Given` is a model under fixed conditions, such as a stress scenario. A class of
your own needs neither: `fit` and `sample` are enough.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from os import PathLike
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist, pdist
from sklearn.base import BaseEstimator
from sklearn.utils import gen_batches
from sklearn.utils.validation import check_is_fitted

from crbm.base import storage
from crbm.base.alerts import InputWarning, warn
from crbm.base.checks import Table, as_panel, whole_number
from crbm.base.labels import in_order_of, match
from crbm.base.limits import require_table_size
from crbm.loss.scenarios import Source

Method = TypeVar("Method", bound=Callable[..., Any])
SCORED_SCENARIOS = 2_000  # scoring compares all pairs of them


def takes_x(method: Method) -> Method:
    """Let a method be called as scikit-learn's are: `X` is the panel, and `y` is ignored."""

    @wraps(method)
    def call(self: Any, *given: Any, X: Any = None, y: Any = None, **named: Any) -> Any:
        given, y = _panel_and_y(given, X, y)
        if y is not None:
            warn(
                f"{type(self).__name__}.{method.__name__} takes only the panel, and ignores y. "
                "For a history of the economy, use the fit of StressRBM or ConditionalRBM.",
                InputWarning,
            )
        return method(self, *given, **named)

    return cast(Method, call)


def takes_x_and_y(method: Method) -> Method:
    """Let a method be called as scikit-learn's are: `X` is the panel, and `y` the history."""

    @wraps(method)
    def call(self: Any, *given: Any, X: Any = None, y: Any = None, **named: Any) -> Any:
        given, y = _panel_and_y(given, X, y)
        if y is not None:
            if named.get("history") is not None:
                raise ValueError("Both y and history are given, but y is the history. Give one.")
            named["history"] = y
        return method(self, *given, **named)

    return cast(Method, call)


def _panel_and_y(given: tuple, X: Any, y: Any) -> tuple[tuple, Any]:
    """The arguments by position without `y`, and `y`, however the two were passed."""
    if X is not None:
        given = (X, *given)
    if len(given) == 2 and y is None:
        return given[:1], given[1]
    return given, y


class _Estimator(BaseEstimator):
    """scikit-learn's base class, without two things that would hide what a model is."""

    # A notebook is to show the repr. scikit-learn's diagram has only the settings.
    _repr_html_ = _repr_mimebundle_ = None  # type: ignore[assignment]

    def __init_subclass__(cls) -> None:
        """A model that takes the panel alone needs none of scikit-learn's routing methods."""


class Model(Source, _Estimator):
    """A source of PD scenarios: `fit` it to a panel, then `sample` or get its `loss_distribution`.

    Settings go to the constructor. What `fit` learns is kept in attributes that end in `_`.
    An obligor whose PD never moves is left out of the fit, and keeps that PD in every scenario.
    """

    obligors_: pd.Index
    moves_: np.ndarray  # true for each obligor whose PD varies
    mean_pd_: np.ndarray

    def __repr__(self) -> str:  # type: ignore[override]
        settings = super().__repr__()
        if not hasattr(self, "obligors_"):
            return settings
        facts = [f"{len(self.obligors_):,} obligors", f"mean PD {np.nanmean(self.mean_pd_):.3%}"]
        return f"<{settings}: {', '.join(facts + self._facts())}>"

    @property
    def n_features_in_(self) -> int:
        """The number of obligors, under scikit-learn's name."""
        return len(self.obligors_)

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The obligors, under scikit-learn's name."""
        return self.obligors_.to_numpy(object)

    @takes_x
    def score(self, panel: Table, y: None = None) -> float:
        """How well the model's scenarios predict the rows of a panel.

        Args:
            panel: PDs as fractions, dates by obligors. For a fair test, use dates that `fit` did
                not see.
            y: Not used. scikit-learn passes it.

        Returns:
            Minus the energy score, a distance in PDs that no model can lower by hedging. Higher
            is better, so `GridSearchCV` can maximise it.
        """
        rows = self._matched(panel).to_numpy()
        scenarios = self.sample(SCORED_SCENARIOS, seed=0)
        return -energy_score(scenarios.to_numpy(), rows)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to one safetensors file, which `crbm.load` opens.

        Args:
            path: The file to write. One that is already there is replaced.
        """
        check_is_fitted(self)
        storage.write(path, type(self).__name__, self.get_params(deep=False), self._fitted())

    def _facts(self) -> list[str]:
        """What the repr adds, to tell this fitted model from another of its class."""
        return []

    def _fitted(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name.endswith("_")}

    def _n_obligors(self) -> int:
        check_is_fitted(self)
        return len(self.obligors_)

    def _describe(self, panel: Table) -> tuple[np.ndarray, dict[str, Any]]:
        """The PDs of the obligors that move, and the attributes that all models learn.

        `fit` sets its attributes together at its end, so a failed fit leaves the model as it was.
        """
        frame = as_panel(panel, min_rows=2)
        pds = frame.to_numpy()
        moves = pds.min(axis=0) < pds.max(axis=0)
        mean_pd = np.where(moves, pds.mean(axis=0), pds[0])
        return pds[:, moves], {"obligors_": frame.columns, "moves_": moves, "mean_pd_": mean_pd}

    def _matched(self, panel: Table) -> pd.DataFrame:
        """A checked panel of this model's obligors, in the model's order."""
        check_is_fitted(self)
        frame = as_panel(in_order_of(panel, self.obligors_))
        if not isinstance(panel, pd.DataFrame) and frame.shape[1] == len(self.obligors_):
            return frame.set_axis(self.obligors_, axis=1)
        return match(frame, self.obligors_, "The panel", cure="Give the model's obligors.")

    def _check_request(self, n_scenarios: int) -> None:
        require_table_size(whole_number(n_scenarios, "n_scenarios"), self._n_obligors())

    def _scenarios(self, moving_pds: np.ndarray) -> pd.DataFrame:
        """Label sampled PDs, and put back the obligors that never move."""
        pds = moving_pds
        if not self.moves_.all():
            pds = np.tile(self.mean_pd_, (len(moving_pds), 1))
            pds[:, self.moves_] = moving_pds
        return pd.DataFrame(pds, columns=self.obligors_, dtype=float, copy=False)


class MacroModel(Model):
    """A model whose `fit` also takes a history of the economy."""

    def __init_subclass__(cls) -> None:
        """Keep scikit-learn's `set_fit_request`, by which a search can pass the history on."""
        super(_Estimator, cls).__init_subclass__()


@dataclass(frozen=True, eq=False, repr=False)
class Given(Source):
    """A fitted model under fixed conditions, as its method `given` returns it.

    It will do wherever a model or its scenarios are taken.

    Args:
        model: The fitted model.
        conditions: The keywords that every call of the model's `sample` gets.
        label: The conditions in words.
    """

    model: Model
    conditions: dict[str, Any]
    label: str

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} given {self.label}>"

    def sample(self, n_scenarios: int, seed: int | None = None) -> pd.DataFrame:
        """Draw PD scenarios under the conditions.

        Args:
            n_scenarios: How many to draw.
            seed: The same seed gives the same scenarios. With None they differ from call to call.

        Returns:
            PDs as fractions, scenarios by obligors.
        """
        return self.model.sample(n_scenarios, seed=seed, **self.conditions)

    def _n_obligors(self) -> int:
        return self.model.n_features_in_


def energy_score(scenarios: np.ndarray, rows: np.ndarray) -> float:
    """The mean over `rows` of E|S - row| - E|S - S'| / 2, for independent scenarios S and S'.

    Lower is better. The score is proper (Gneiting and Raftery, 2007): no distribution can expect
    a lower one than that which the rows come from. With one column it is the CRPS.
    """
    misses = sum(cdist(rows[batch], scenarios).sum() for batch in gen_batches(len(rows), 2_000))
    return float(misses / (len(rows) * len(scenarios)) - pdist(scenarios).mean() / 2)
