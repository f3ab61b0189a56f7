"""The chain of an RBM whose visible units carry PDs: scaling in and out, and sampling.

The visible layer holds numbers in [0, 1] and is never drawn; only the hidden layer is. This is
a Markov chain on the hidden states, but not Gibbs sampling of a Boltzmann distribution.
Chapter 3 has it in "From defaults to PDs" and "Training and sampling".
"""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any

import numpy as np
from sklearn.utils import gen_batches

from crbm.base.checks import one_of, whole_number
from crbm.model import Model
from crbm.rbm import RBM
from crbm.rbm.sweep import run_arrays
from crbm.rbm.training import train

_FEWEST_STEPS, _MOST_STEPS = 50, 200  # sweeps behind a scenario; by trial, and tested in chapter 3
_SNAPSHOTS = 10  # candidate scenarios from the second half of each chain; set by judgement
_CHUNK = 4096  # chains at a time: a memory budget
_MOST_STARTS = 20_000  # hidden states that a model keeps: a budget for the size of its file


@dataclass(eq=False, repr=False)
class ChainModel(Model):
    """The settings that `CreditRBM` and `StressRBM` share, and what both learn."""

    n_hidden: int = 100
    seed: int | None = 0
    _: KW_ONLY
    updates: int = 2_000
    epochs: int | None = None
    gibbs_steps: int = 5
    learning_rate: float = 0.02
    batch_size: int = 250
    persistent: bool = True
    restart: float = 0.1
    device: str = "cpu"
    progress: bool = True

    rbm_: RBM = field(init=False)
    low_: np.ndarray = field(init=False)
    high_: np.ndarray = field(init=False)
    starts_: np.ndarray = field(init=False)
    steps_: int = field(init=False)


def pd_range(pds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each obligor, low and high: the PDs that 0 and 1 stand for, just beyond the data's."""
    return 0.75 * pds.min(axis=0), np.minimum(1.25 * pds.max(axis=0), 1.0)


def fit(
    rows: np.ndarray, settings: dict[str, Any], rng: np.random.Generator
) -> tuple[RBM, np.ndarray]:
    """An RBM trained on scaled rows with a model's `settings`, and a hidden state for each row.

    Chains start from those states, so the model need keep none of the data.
    """
    options = {each.name: settings[each.name] for each in fields(ChainModel) if each.init}
    options["seed"] = int(rng.integers(2**63))
    rbm = train(rows, draw_visible=False, **options)
    rows = thinned(rows, _MOST_STARTS)
    return rbm, rng.random((len(rows), rbm.n_hidden)) < rbm.hidden_probabilities(rows)


def advance(
    rbm: RBM, visible: np.ndarray, steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The visible and hidden states `steps` sweeps later."""
    chain = visible, rbm.weights, rbm.visible_bias, rbm.hidden_bias
    return run_arrays(chain, steps, rng, draw_visible=False, device=rbm.device)


def sample_visible(
    rbm: RBM,
    starts: np.ndarray | None,
    widths: np.ndarray,
    n: int,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """`n` visible states, from chains that begin at the hidden `starts`, or at noise for None.

    Each chain offers several late states. They are ranked by their total PD, `visible @ widths`,
    and kept at even steps through the ranking. Every state has the same chance, so there is no
    bias, but calm and crisis come in nearly their exact shares: the tail is steadier for free.
    """
    order = None if starts is None else np.resize(rng.permutation(len(starts)), n)
    sample = np.empty((n, rbm.n_visible))
    for chunk in gen_batches(n, _CHUNK):
        if starts is None or order is None:
            visible = rng.random(sample[chunk].shape)
        else:
            visible = rbm.visible_probabilities(starts[order[chunk]])
        hidden, totals = _late_states(rbm, visible, widths, steps, rng)
        step = len(totals) // len(visible)
        kept = rng.permutation(np.argsort(totals)[rng.integers(step) :: step])
        # The chain runs in float32; the PDs themselves are computed in float64.
        sample[chunk] = rbm.visible_probabilities(hidden[kept])
    return sample


def trained_steps(settings: dict[str, Any]) -> int:
    """The sweeps behind a scenario: about as many as a chain took in training before its restart.

    Training has not corrected what happens later, and a wide panel's chains then drift.
    """
    restart = settings["restart"] if settings["persistent"] else 1
    lifetime = settings["gibbs_steps"] / restart if restart else np.inf
    return round(min(max(lifetime, _FEWEST_STEPS), _MOST_STEPS))


def steps_to_take(asked: int | None, start: str, trained: int) -> int:
    """The sweeps that `sample` runs. A chain from noise has further to go than one from data."""
    one_of(start, "start", ["data", "noise"])
    if asked is not None:
        return whole_number(asked, "steps")
    return trained if start == "data" else _MOST_STEPS


def thinned(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows, evenly spaced from the first to the last."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]


def _late_states(
    rbm: RBM, visible: np.ndarray, widths: np.ndarray, steps: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Hidden states from the second half of each chain, and the total PD that goes with each."""
    snapshots = min(_SNAPSHOTS, steps)
    gap = max(1, steps // (2 * snapshots))
    first_stride = steps - gap * (snapshots - 1)
    states, totals = [], []
    for stride in [first_stride] + [gap] * (snapshots - 1):
        visible, hidden = advance(rbm, visible, stride, rng)
        states.append(hidden > 0)
        totals.append(np.einsum("ri,i->r", visible, widths))
    return np.concatenate(states), np.concatenate(totals)
