"""Every hidden state of a narrow RBM, as a weighted PD scenario: chapter 4's `exact_loss`.

A list of all the states has no sampling error and misses no mode, but it doubles with each unit.
"""

from typing import Any

import numpy as np

from crbm.base.limits import require_at_most
from crbm.importance.draws import list_states
from crbm.importance.model import binary_rbm
from crbm.rbm import RBM

# Memory: 80 MB of scenarios, each taken as at least 300 numbers wide for what its loss needs.
_CELLS, _NARROWEST = 10**7, 300
_IF_ASKED = 10  # times as many, for a caller who insists


def room_for_scenarios(rbm: RBM) -> int:
    """How many scenarios are held at once. The ladder has the same room for its visits."""
    return _CELLS // max(rbm.n_visible, rbm.n_hidden, _NARROWEST)


def is_listable(rbm: RBM) -> bool:
    """Whether all the hidden states fit in that room, so that sampling them would save nothing."""
    return 2**rbm.n_hidden <= room_for_scenarios(rbm)


def list_scenarios(rbm: Any) -> tuple[np.ndarray, np.ndarray]:
    """The PDs in every hidden state of a binary RBM, one state a row, and their probabilities.

    They are the `pds` and `weights` of any ``loss_distribution``, such as a `LoanBook`'s. States
    whose probability is below 1e-300 are left out.

    Parameters
    ----------
    rbm : RBM or DefaultRBM
        With at most 18 hidden units, and fewer past 380 obligors.

    Examples
    --------
    >>> from crbm import RBM
    >>> pds, weights = list_scenarios(RBM([[2.0]], visible_bias=[-3.0], hidden_bias=[-1.0]))
    >>> pds.ravel().round(3), weights.round(3)
    (array([0.047, 0.269]), array([0.676, 0.324]))
    """
    rbm = binary_rbm(rbm)
    most = int(np.log2(_IF_ASKED * room_for_scenarios(rbm)))
    cure = (
        f"The states are too many to list for {rbm.n_visible:,} obligors. "
        'Use tilted_loss_distribution(rbm, method="ladder").'
    )
    require_at_most(rbm.n_hidden, most, "hidden units", cure)
    states, chances = list_states(rbm)
    possible = chances > 1e-300
    return rbm.visible_probabilities(states[possible]), chances[possible]
