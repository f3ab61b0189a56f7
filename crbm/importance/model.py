"""The model of the paper's section 4: a true binary RBM whose visible units are defaults.

Each hidden state is a PD scenario, and summing out the defaults gives its probability, as in
chapter 4's `exact_loss`. A list of all the states has no sampling error and misses no mode, but it
doubles with each unit. So the scenarios of a narrow RBM are listed, and those of a wide one drawn.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, softmax
from sklearn.utils.validation import check_is_fitted

from crbm.base.alerts import FitWarning, warn
from crbm.base.checks import Table, finite, one_of, positive, whole_number
from crbm.base.limits import MAX_CELLS, require_at_most
from crbm.importance.tilted_likelihood import STEEPEST_TILT, choose_tilts, fit_tilted
from crbm.loss import LossDistribution
from crbm.loss.costs import WHOLE_LOSS
from crbm.model import Model, takes_x
from crbm.rbm import RBM, binary_states
from crbm.rbm.training import train

_SURE = 800.0  # a bias whose sigmoid is exactly 1 in floating point, and exactly 0 if negated
_MOST_EXACT_UNITS = 14  # a time budget: 16,384 hidden states
_SWEEPS = 1_000  # behind a draw that is not exact; a convention, as in `RBM.sample`
# Memory: 80 MB of scenarios, each taken as at least 300 numbers wide for what its loss needs.
_CELLS, _NARROWEST = 10**7, 300
_IF_ASKED = 10  # times as many, for a caller who insists
_STANDARD_ERRORS = 4  # of a hidden mode; chance alone goes past it about once in 16,000 fits


@dataclass(eq=False, repr=False)
class DefaultRBM(Model):
    """A binary RBM of defaults, fitted to a panel of PDs. Each hidden state is a PD scenario.

    Its `loss_distribution` reaches deep tails. By default the fit follows the panel's own tail of
    default counts far below one over the number of days. It knows no crisis worse than the panel's.

    Args:
        n_hidden: At most 14 with the exact gradient, whose cost doubles with each unit.
        seed: For the random numbers of `fit`. The same seed gives the same fit.
        method ({"tilted", "plain", "pcd"}): Tilted or plain likelihood with the exact gradient, or
            plain likelihood by persistent contrastive divergence at any width. Plain likelihood can
            miss the tail by many decades.
        tilts (sequence of float): For ``method="tilted"``. They are chosen from the panel by
            default, and 0 is always added.
        updates, learning_rate, batch_size: Adam's settings. The rate is 0.06 with the exact
            gradient and 0.01 with PCD unless given.
        gibbs_steps: Sweeps for each update of PCD.
        device, progress: A torch device, and whether to show a progress bar.

    Attributes:
        rbm_ (RBM): One visible unit for each obligor. One whose PD never moves has no weights.
        tilts_ (array): The tilts at which the likelihood was maximised.

    >>> import crbm
    >>> model = crbm.DefaultRBM(n_hidden=4, updates=300).fit(crbm.toy_panel())  # simulated
    >>> 0 < model.loss_distribution().tail(20) < 1e-6  # more than 20 of the 30 default
    True
    """

    n_hidden: int = 8
    seed: int | None = 0
    _: KW_ONLY
    method: str = "tilted"
    tilts: Sequence[float] | None = None
    updates: int = 2_000
    learning_rate: float | None = None
    batch_size: int = 64
    gibbs_steps: int = 20
    device: str = "cpu"
    progress: bool = True

    rbm_: RBM = field(init=False)
    tilts_: np.ndarray = field(init=False)

    @takes_x
    def fit(self, panel: Table, y: None = None) -> "DefaultRBM":
        """Fit the RBM to a panel, whose defaults are drawn afresh in every batch.

        Args:
            panel: One-year PDs as fractions, dates by obligors: a DataFrame, whose columns name the
                obligors, or an array.
            y: Not used. scikit-learn passes it.

        Returns:
            The model itself, now fitted.
        """
        pds, fitted = self._describe(panel)
        one_of(self.method, "method", ["tilted", "plain", "pcd"])
        for name in ("n_hidden", "updates", "batch_size"):
            whole_number(getattr(self, name), name)
        if self.tilts is not None and self.method != "tilted":
            raise ValueError(f'tilts go with method="tilted", not with {self.method!r}.')

        weights = np.zeros((self.n_hidden, len(fitted["moves_"])))
        visible_bias = logit(fitted["mean_pd_"]).clip(-_SURE, _SURE)
        hidden_bias = np.zeros(self.n_hidden)
        tilts = np.zeros(1)
        if pds.size:
            rbm, tilts = self._train(np.ascontiguousarray(pds))
            weights[:, fitted["moves_"]] = rbm.weights
            visible_bias[fitted["moves_"]] = rbm.visible_bias
            hidden_bias = rbm.hidden_bias
        rbm = RBM(weights, pd.Series(visible_bias, fitted["obligors_"]), hidden_bias, self.device)
        self.__dict__.update(fitted, rbm_=rbm, tilts_=tilts)
        return self

    def _train(self, pds: np.ndarray) -> tuple[RBM, np.ndarray]:
        usual_rate = 0.01 if self.method == "pcd" else 0.06  # set by judgement
        rate = usual_rate if self.learning_rate is None else self.learning_rate
        names = "updates", "batch_size", "seed", "device", "progress"
        settings = {name: getattr(self, name) for name in names}
        settings["learning_rate"] = positive(rate, "learning_rate")
        tilts = np.zeros(1)
        if self.method == "pcd":
            rbm = train(pds, self.n_hidden, gibbs_steps=self.gibbs_steps, **settings)
            warn_of_hidden_mode(rbm, self.seed)
            return rbm, tilts

        cure = 'The exact gradient sums over all hidden states: lower n_hidden or use method="pcd".'
        require_at_most(self.n_hidden, _MOST_EXACT_UNITS, "hidden units", cure)
        terms = 2**self.n_hidden * pds.shape[1]
        require_at_most(terms, MAX_CELLS // 10, "hidden states x obligors", cure)
        if self.tilts is not None:
            tilts = np.union1d(0, finite(self.tilts, "A tilt", low=0, high=STEEPEST_TILT))
        elif self.method == "tilted":
            tilts = choose_tilts(pds)
        return fit_tilted(pds, self.n_hidden, tilts, **settings), tilts

    def sample(self, n_scenarios: int, seed: int | None = None) -> pd.DataFrame:
        """Independent PD scenarios, one a row.

        Up to 14 hidden units the draws are exact. Past that, each is the end of a Gibbs chain.

        Args:
            n_scenarios: How many scenarios to draw.
            seed: The same seed gives the same scenarios. With None they differ from call to call.

        Returns:
            A DataFrame of one-year PDs as fractions, with a row for each scenario and a column for
            each obligor.
        """
        self._check_request(n_scenarios)
        pds = draw_scenarios(self.rbm_, n_scenarios, np.random.default_rng(seed))
        return self._scenarios(pds[:, self.moves_])

    def loss_distribution(
        self, exposure: Any = 1.0, lgd: Any = WHOLE_LOSS, seed: int | None = 0
    ) -> LossDistribution:
        """The distribution of the portfolio's loss, by `crbm.tilted_loss_distribution`.

        It is precise down to a tail probability of 1e-10, which no sample of scenarios reaches.

        Args:
            exposure: What each obligor owes, in the unit of the losses: one number, a Series by
                name, or a table with the column ``exposure``, as from `read_portfolio`.
            lgd: The fraction of the exposure that a default costs: one number, one for each
                obligor, or a frozen SciPy distribution. By default the table's ``lgd``, or 1.
            seed: For whatever is drawn.

        Returns:
            A `LossDistribution`, with `var`, `es`, `contributions`, `summary` and `plot`.
        """
        from crbm.importance.ladder import tilted_loss_distribution  # which imports this module

        return tilted_loss_distribution(self, exposure, lgd, seed=seed)


def list_scenarios(rbm: Any) -> tuple[np.ndarray, np.ndarray]:
    """The PDs in every hidden state of a binary RBM, one state a row, and their probabilities.

    They are the `pds` and `weights` of any ``loss_distribution``, such as a `LoanBook`'s. States
    whose probability is below 1e-300 are left out. `rbm` is an `RBM` or a `DefaultRBM`, with at
    most 18 hidden units, and fewer past 380 obligors.
    """
    rbm = binary_rbm(rbm)
    most = int(np.log2(_IF_ASKED * room_for_scenarios(rbm)))
    cure = (
        f"The states are too many to list for {rbm.n_visible:,} obligors. "
        'Use tilted_loss_distribution(rbm, method="ladder").'
    )
    require_at_most(rbm.n_hidden, most, "hidden units", cure)
    states, chances = _list_states(rbm)
    possible = chances > 1e-300
    return rbm.visible_probabilities(states[possible]), chances[possible]


def draw_scenarios(rbm: RBM, n: int, rng: np.random.Generator, steps: int = _SWEEPS) -> np.ndarray:
    """The PDs of `n` hidden states: exact draws if the states are few, else ends of chains."""
    if rbm.n_hidden <= _MOST_EXACT_UNITS:
        states, chances = _list_states(rbm)
        hidden = rng.choice(states, n, p=chances)
    else:
        defaults = rbm.gibbs(np.zeros((n, rbm.n_visible)), steps, int(rng.integers(2**63)))
        hidden = rng.random((n, rbm.n_hidden)) < rbm.hidden_probabilities(defaults)
    return rbm.visible_probabilities(hidden)


def binary_rbm(model: object) -> RBM:
    """The RBM of a model that can be tilted. Any other model is refused."""
    if isinstance(model, DefaultRBM):
        check_is_fitted(model)
        return model.rbm_
    if isinstance(model, RBM) and not model.carries_pds:
        return model
    name = type(model).__name__
    why = f"A {name} is not a binary RBM, so it cannot be tilted."
    if isinstance(model, RBM) or name in ("CreditRBM", "StressRBM"):
        why = (
            "The visible units of a CreditRBM or StressRBM carry PDs, not defaults, so tilting "
            "their bias is no change of measure and would give a wrong tail."
        )
    raise ValueError(
        f"{why} Use loss_distribution(model.sample(...)), which reaches deep tails for every "
        "model, or fit a DefaultRBM."
    )


def is_listable(rbm: RBM) -> bool:
    """Whether all the hidden states fit in that room, so that sampling them would save nothing."""
    return 2**rbm.n_hidden <= room_for_scenarios(rbm)


def room_for_scenarios(rbm: RBM) -> int:
    """How many scenarios are held at once. The ladder has the same room for its visits."""
    return _CELLS // max(rbm.n_visible, rbm.n_hidden, _NARROWEST)


def warn_of_hidden_mode(rbm: RBM, seed: int | None) -> None:
    """PCD never visits a far-off mode, so nothing stops one from growing to hold all the mass.

    This is the test of chapter 4's exercise "Two far-apart modes".
    """
    n_chains = 200
    starts = np.repeat([[0], [1]], n_chains, axis=0) * np.ones(rbm.n_visible)
    calm, stormy = rbm.gibbs(starts, _SWEEPS, seed).sum(axis=1).reshape(2, n_chains)
    error = np.sqrt((calm.var() + stormy.var()) / n_chains)
    if abs(stormy.mean() - calm.mean()) > _STANDARD_ERRORS * error:
        warn(
            f"The RBM has a hidden mode: after {_SWEEPS:,} sweeps, chains started from no defaults "
            f"average {calm.mean():.3g} defaults and chains started from all defaults "
            f'{stormy.mean():.3g}. Its tail cannot be trusted. Use method="tilted", or more '
            "gibbs_steps and a lower learning_rate.",
            FitWarning,
        )


def _list_states(rbm: RBM) -> tuple[np.ndarray, np.ndarray]:
    """All the hidden states, one a row, and P(h): the defaults are summed out of exp(-E(v, h))."""
    states = binary_states(rbm.n_hidden)
    return states, softmax(-rbm.flipped().free_energy(states))
