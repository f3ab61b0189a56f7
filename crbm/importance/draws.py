"""Independent draws from a binary RBM: first a hidden state, then the defaults given it."""

import numpy as np
from scipy.special import softmax

from crbm.base.checks import whole_number
from crbm.rbm import RBM, binary_states

MOST_EXACT_UNITS = 14  # a time budget: 16,384 hidden states
SWEEPS = 1_000  # behind a draw that is not exact; a convention, as in `RBM.sample`


def list_states(rbm: RBM) -> tuple[np.ndarray, np.ndarray]:
    """All the hidden states, one a row, and P(h): the defaults are summed out of exp(-E(v, h))."""
    states = binary_states(rbm.n_hidden)
    return states, softmax(-rbm.flipped().free_energy(states))


def draw_scenarios(rbm: RBM, n: int, rng: np.random.Generator, steps: int = SWEEPS) -> np.ndarray:
    """The PDs of `n` hidden states: exact draws if the states are few, else ends of chains."""
    if rbm.n_hidden <= MOST_EXACT_UNITS:
        states, chances = list_states(rbm)
        hidden = rng.choice(states, n, p=chances)
    else:
        defaults = rbm.gibbs(np.zeros((n, rbm.n_visible)), steps, int(rng.integers(2**63)))
        hidden = rng.random((n, rbm.n_hidden)) < rbm.hidden_probabilities(defaults)
    return rbm.visible_probabilities(hidden)


def draw_defaults(rbm: RBM, n: int, steps: int, rng: np.random.Generator) -> np.ndarray:
    """`n` visible states, each from a scenario of its own."""
    pds = draw_scenarios(rbm, n, rng, whole_number(steps, "steps"))
    return (rng.random(pds.shape) < pds).astype(float)
