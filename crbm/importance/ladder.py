r"""The whole tail of a binary RBM in one call: chapter 4, "A ladder of tilts".

One tilt sees a narrow band of the tail. A ladder runs a chain at each of several tilts, and lets
neighbours swap states. The chains live on the hidden layer, with the defaults summed out. So what
they deliver is a set of weighted PD scenarios, whose losses follow as for any model.

The weights come from multistate reweighting (Shirts and Chodera, 2008), which is the chapter's
`pool`. With the defaults summed out, :math:`M_k(h) = E[e^{t_k L} \mid h]` takes the place of
:math:`e^{t_k L}`. A visit to h is a draw from the equal mixture of all rungs, so its weight is

.. math:: w(h) \propto 1 / \sum_k M_k(h) / \Gamma(t_k),

and each :math:`\Gamma(t_k) = Z_{t_k} / Z` is in turn the weighted mean of :math:`M_k`.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from crbm.base.alerts import FitWarning, PrecisionWarning, warn
from crbm.base.checks import one_of, probability
from crbm.base.labels import labels_of, same_labels
from crbm.base.parallel import in_threads
from crbm.importance import tuning
from crbm.importance.loops import run_ladder
from crbm.importance.model import binary_rbm, is_listable, list_scenarios
from crbm.importance.tuning import N_LADDERS
from crbm.loss import LossDistribution
from crbm.loss.costs import STEEPEST, WHOLE_LOSS, Costs, read_costs
from crbm.loss.scenarios import mix_scenarios, usual_draws
from crbm.loss.twisted import twisted_moments
from crbm.rbm import RBM

_TUNINGS, _TUNING_ROUNDS, _TUNING_KEPT = 4, 40, 15  # short runs that place the rungs; by judgement
_AIM, _TOO_WIDE = 0.14, 0.5  # widths of the 95% interval, over the estimate; set by judgement
_TOLERANCE, _MOST_ITERATIONS = 1e-6, 2_000  # far finer than the sampling error; a time budget


def tilted_loss_distribution(
    rbm: Any,
    exposure: Any = 1.0,
    lgd: Any = WHOLE_LOSS,
    down_to: float = 1e-10,
    seed: int | None = 0,
    *,
    method: str = "auto",
) -> LossDistribution:
    """The loss distribution of a binary RBM of any width, precise far into the tail.

    Where the hidden states are few, as in the default `DefaultRBM`, they are all listed. The result
    is then exact, with intervals of no width, unless unequal exposures or a random LGD make the
    possible losses too many. Those are drawn as in `loss_distribution`.

    A wider RBM takes a ladder of tilts. The tilts tune themselves, and the chains run until the
    intervals are narrow or a budget is spent. Intervals come from 20 independent ladders. Half
    start from no defaults and half from all defaults, and a warning says so if they do not come to
    agree. Both methods run on the CPU.

    Args:
        rbm (RBM or DefaultRBM): For any other model, use ``loss_distribution(model.sample(...))``.
        exposure, lgd: As in `loss_distribution`.
        down_to: The smallest tail probability that must be precise. A warning says if it is not.
        seed: For the chains, and for any defaults that are drawn.
        method ({"auto", "exact", "ladder"}): "auto" lists up to 15 hidden units for 300 obligors,
            and one fewer as the obligors double. "exact" lists at least three more, "ladder" none.

    Returns:
        A `LossDistribution`, with `var`, `es`, `contributions`, `summary` and `plot`.

    >>> import crbm
    >>> rbm = crbm.RBM([[1.0] * 20], visible_bias=[-4.0] * 20, hidden_bias=[-2.0])
    >>> print(f"{crbm.tilted_loss_distribution(rbm).tail(10):.0e}")
    6e-11
    """
    machine = binary_rbm(rbm)
    obligors = getattr(rbm, "obligors_", pd.RangeIndex(machine.n_visible))
    if any(same_labels(labels_of(given), machine.visible_names) for given in (exposure, lgd)):
        obligors = machine.visible_names
    costs = read_costs(obligors, exposure, lgd)
    probability(down_to, "down_to")
    one_of(method, "method", ["auto", "exact", "ladder"])
    route = _list if method == "exact" or (method == "auto" and is_listable(machine)) else _climb
    return route(machine, costs, down_to, np.random.default_rng(seed))


def _list(rbm: RBM, costs: Costs, down_to: float, rng: np.random.Generator) -> LossDistribution:
    """The losses from all the hidden states. No scenario is drawn, so none adds an error."""
    pds, weights = list_scenarios(rbm)
    loss = mix_scenarios(pds, weights, None, costs, usual_draws("deep", rbm.n_visible), rng)
    if (width := tuning.width(loss, down_to)) > _TOO_WIDE:
        warn(
            f"The tail is rough before it falls to {down_to:g}: these exposures and LGDs need "
            f"drawn losses, and their 95% interval grows to {width:.0%} of the estimate. Read it "
            "with tail_interval, or give a larger down_to.",
            PrecisionWarning,
        )
    return loss


def _climb(rbm: RBM, costs: Costs, down_to: float, rng: np.random.Generator) -> LossDistribution:
    """The ladder from start to end: place the rungs, run the chains, pool them, and check."""
    ladders = _Ladders(rbm, costs, rng)
    for _ in range(_TUNINGS):
        pds, weights = _pool(ladders, ladders.run(_TUNING_ROUNDS, _TUNING_KEPT))
        log_mgfs = partial(ladders.log_mgfs, pds)
        ladders.move_to(tuning.even_tilts(ladders.tilts, weights, log_mgfs, down_to))

    budget = tuning.Budget(rbm, len(ladders.tilts))
    while True:
        ladders.run(budget.rounds // tuning.BURN_IN_PART, kept=1)  # to forget the start
        visits = ladders.run(budget.rounds, min(budget.rounds, budget.most_kept))
        # Each ladder is pooled on its own, so that they stay independent.
        own_pds, own_weights = zip(*(_pool(ladders, own) for own in visits), strict=True)
        groups = np.repeat(np.arange(N_LADDERS), [len(part) for part in own_pds])
        scenarios = np.concatenate(own_pds), np.concatenate(own_weights), groups
        loss = mix_scenarios(*scenarios, costs, usual_draws("deep", rbm.n_visible), rng)
        width = tuning.width(loss, down_to)
        disagree = tuning.starts_disagree(loss, down_to)
        if (width < _AIM and not disagree) or not budget.extend(width / _AIM):
            break

    if disagree or width > _TOO_WIDE:
        which = "started from no defaults and from all defaults" if disagree else "run separately"
        warn(
            f"The ladder has not mixed: chains {which} give different tails, so neither the "
            "result nor its intervals can be trusted. The RBM probably has far-apart modes. Try a "
            'larger down_to, method="exact" if the hidden units are few, or fit it again with '
            'DefaultRBM(method="tilted").',
            FitWarning,
        )
    return loss


class _Ladders:
    """Independent ladders with the same tilts. A tilt is per largest loss of one obligor."""

    def __init__(self, rbm: RBM, costs: Costs, rng: np.random.Generator) -> None:
        if np.abs(rbm.weights).max(initial=0) > STEEPEST:
            raise ValueError(f"The RBM has a weight past {STEEPEST:g}, so its training diverged.")
        self.rbm = rbm
        self._costs = costs
        self._rngs = rng.spawn(N_LADDERS)
        self._sizes = costs.sizes / (costs.sizes.max() or 1)
        # A first guess, from too mild to too steep, which `tuning` then improves.
        self.tilts = np.r_[0, np.geomspace(1 / max(self._sizes.sum(), 1), 20, 11)]
        # The first half start from no defaults, and the second half from all defaults.
        defaults = (np.arange(N_LADDERS) >= N_LADDERS // 2)[:, None] * np.ones(rbm.n_visible)
        chances = rbm.hidden_probabilities(defaults)[:, None]
        self._hidden = rng.random((N_LADDERS, len(self.tilts), rbm.n_hidden)) < chances

    def shifts(self, tilts: np.ndarray) -> np.ndarray:
        """What each tilt adds to each visible bias: the log mgf of that obligor's own loss."""
        return self._costs.law.log_mgf(np.outer(tilts, self._sizes).clip(max=STEEPEST))

    def log_mgfs(self, pds: np.ndarray, tilts: np.ndarray) -> np.ndarray:
        """log E[exp(tL) | scenario]: scenarios by tilts."""
        shifts = self.shifts(tilts)
        return twisted_moments(pds, np.exp(shifts), shifts)[0]

    def move_to(self, tilts: np.ndarray) -> None:
        """Change the tilts. Each new rung starts from the state of the nearest old one."""
        nearest = np.abs(tilts[:, None] - self.tilts).argmin(axis=1)
        self.tilts = tilts
        self._hidden = np.ascontiguousarray(self._hidden[:, nearest])

    def run(self, rounds: int, kept: int) -> np.ndarray:
        """Run on, and return `kept` evenly spaced visits: ladders x visits x rungs x units."""
        rbm, shifts = self.rbm, self.shifts(self.tilts)
        weights = np.ascontiguousarray(rbm.weights)
        flips, climbs = (np.exp([logs, -logs]) for logs in (weights, np.diff(shifts, axis=0)))
        model = weights, rbm.visible_bias + shifts, rbm.hidden_bias, flips, climbs
        visits = np.empty((len(self._rngs), kept, *self._hidden.shape[1:]), bool)
        hidden, rngs = self._hidden, self._rngs
        in_threads(lambda i: run_ladder(hidden[i], model, rounds, rngs[i], visits[i]), N_LADDERS)
        return visits


def _pool(ladders: _Ladders, visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct scenarios among `visits`, and their untilted probabilities."""
    states, visited, counts = _distinct(visits)
    pds = ladders.rbm.visible_probabilities(states)
    log_m = ladders.log_mgfs(pds, ladders.tilts)
    return pds, _reweight(log_m - _guess_log_gamma(log_m, visited), counts)


def _reweight(log_m: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Compute the weights from Gamma and Gamma from the weights, until the two agree.

    `log_m` is states by rungs. A factor on a rung's M only scales its Gamma, and no weight.
    """
    # Each row is scaled down so that exp cannot overflow, and the last line undoes that.
    largest = log_m.max(axis=1)
    m = np.exp(log_m - largest[:, None]) + 1e-200
    gamma = np.ones(m.shape[1])
    for _ in range(_MOST_ITERATIONS):
        weights = counts / (m @ (1 / gamma))
        before, gamma = gamma, weights @ m
        gamma /= gamma[0]
        if np.abs(gamma / before - 1).max() < _TOLERANCE:
            break
    return softmax(np.log(weights) - largest)


def _guess_log_gamma(log_m: np.ndarray, visited: np.ndarray) -> np.ndarray:
    """The trapezoid rule: between two rungs, log Gamma rises as log M does on average at both."""
    rises = np.diff(log_m)
    gaps = [rises[visited[:, k : k + 2], k].mean() for k in range(rises.shape[1])]
    return np.cumsum([0, *gaps])


def _distinct(visits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct hidden states, which one each visit is (visits by rungs), and their counts."""
    n_rungs, n_hidden = visits.shape[-2:]
    states = visits.reshape(-1, n_hidden)
    keys = np.packbits(states, axis=1)  # one short key a state sorts far faster than its row
    keys = keys.view(f"V{keys.shape[1]}").ravel()
    _, first, state_of = np.unique(keys, return_index=True, return_inverse=True)
    return states[first], state_of.reshape(-1, n_rungs), np.bincount(state_of)
