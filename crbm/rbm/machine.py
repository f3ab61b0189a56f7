r"""The binary Restricted Boltzmann Machine.

Visible units :math:`v \in \{0,1\}^n` and hidden units :math:`h \in \{0,1\}^m` have the energy
:math:`E(v, h) = -h^T W v - b^T v - c^T h` and the probability :math:`e^{-E(v, h)} / Z`.
No weight joins two units of one layer, so given either layer the other's units are independent.
"""

from os import PathLike

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logsumexp

from crbm.base import storage
from crbm.base.checks import Table, finite, whole_number
from crbm.base.labels import in_order_of, labels_of
from crbm.base.limits import MAX_ENUMERATED_UNITS, require_at_most, require_table_size
from crbm.rbm.sweep import run_arrays

_CELLS_AT_ONCE = 2**22  # a memory budget for the sum in Z: 32 MB


class RBM:
    """A binary RBM with given parameters. States are rows: one chain or observation a row.

    Parameters given as pandas objects name the units. A state or a tilt with the same names is
    matched by name, and results come in the RBM's order. `save` does not keep the names.

    Args:
        weights: The matrix W, hidden by visible units.
        visible_bias: The vector b, with one number for each visible unit.
        hidden_bias: The vector c, with one number for each hidden unit.
        device: The torch device that runs the chains.
        carries_pds: True inside a `CreditRBM` or `StressRBM`, whose visible units hold PDs. Its
            chain does not follow this Boltzmann distribution, so it cannot be tilted.

    Two obligors that share one hidden factor:

    >>> import crbm
    >>> rbm = crbm.RBM([[2.0, 2.0]], visible_bias=[-3.0, -3.0], hidden_bias=[-1.0])
    >>> rbm.visible_probabilities([[0], [1]]).round(3)
    array([[0.047, 0.047],
           [0.269, 0.269]])
    >>> round(rbm.log_partition(), 4)
    0.5824
    """

    carries_pds = False
    visible_names: pd.Index | None = None
    hidden_names: pd.Index | None = None

    def __init__(
        self,
        weights: Table,
        visible_bias: Table,
        hidden_bias: Table,
        device: str = "cpu",
        *,
        carries_pds: bool = False,
    ) -> None:
        self.carries_pds = carries_pds
        if isinstance(weights, pd.DataFrame):
            self.hidden_names, self.visible_names = weights.axes
        else:
            self.hidden_names = labels_of(hidden_bias)
            self.visible_names = labels_of(visible_bias)
        visible_bias = in_order_of(visible_bias, self.visible_names)
        hidden_bias = in_order_of(hidden_bias, self.hidden_names)
        self.weights = finite(weights, "A weight").copy()
        self.visible_bias = finite(visible_bias, "The visible bias").copy()
        self.hidden_bias = finite(hidden_bias, "The hidden bias").copy()
        self.device = device
        w = self.weights.shape
        b = self.visible_bias.shape
        c = self.hidden_bias.shape
        if len(b) != 1 or len(c) != 1 or w != c + b:
            raise ValueError(
                "weights must be hidden x visible, and each bias one number a unit, but the "
                f"shapes are: weights {w}, visible_bias {b}, hidden_bias {c}. Try weights.T."
            )
        self.n_hidden, self.n_visible = w

    def __repr__(self) -> str:
        return f"<RBM with {self.n_visible} visible and {self.n_hidden} hidden units>"

    def energy(self, v: ArrayLike, h: ArrayLike) -> np.ndarray:
        """E(v, h) for each pair of rows.

        Args:
            v: Visible states between 0 and 1, one a row, with a column for each visible unit. A
                vector is one state.
            h: Hidden states, one for each row of `v`.

        Returns:
            An array with one energy for each row.
        """
        if isinstance(v, pd.DataFrame) and isinstance(h, pd.DataFrame):
            h = in_order_of(h, v.index, axis=0)
        v, h = self._visible(v), self._hidden(h)
        return -(h * self._hidden_logits(v)).sum(axis=-1) - v @ self.visible_bias

    def free_energy(self, v: ArrayLike) -> np.ndarray:
        """F(v), the energy with the hidden layer summed out: P(v) = exp(-F(v)) / Z.

        Args:
            v: Visible states between 0 and 1, one a row, with a column for each visible unit. A
                vector is one state.

        Returns:
            An array with one free energy for each row.
        """
        v = self._visible(v)
        return -v @ self.visible_bias - np.logaddexp(0, self._hidden_logits(v)).sum(axis=-1)

    def hidden_probabilities(self, v: ArrayLike) -> np.ndarray:
        """P(H_j = 1 | v) for each hidden unit.

        Args:
            v: Visible states between 0 and 1, one a row, with a column for each visible unit. A
                vector is one state.

        Returns:
            An array of probabilities, states by hidden units.
        """
        return expit(self._hidden_logits(self._visible(v)))

    def visible_probabilities(self, h: ArrayLike) -> np.ndarray:
        """P(V_i = 1 | h) for each visible unit: the PDs in the scenario h.

        Args:
            h: Hidden states between 0 and 1, one a row, with a column for each hidden unit. A
                vector is one state.

        Returns:
            An array of probabilities, states by visible units.
        """
        return expit(self._hidden(h) @ self.weights + self.visible_bias)

    def _hidden_logits(self, v: np.ndarray) -> np.ndarray:
        return v @ self.weights.T + self.hidden_bias

    def flipped(self) -> "RBM":
        """The same machine with its layers swapped, whose free energy therefore gives P(h).

        Returns:
            A new `RBM`, whose visible units are this one's hidden units.
        """
        visible_bias = _named(self.visible_bias, self.visible_names)
        hidden_bias = _named(self.hidden_bias, self.hidden_names)
        return RBM(self.weights.T, hidden_bias, visible_bias, self.device)

    def gibbs(
        self, v: ArrayLike, steps: int, seed: int | None = None, clamped: ArrayLike | None = None
    ) -> np.ndarray:
        """Run blocked Gibbs sampling, with one chain from each of the states `v`.

        Args:
            v: Visible states between 0 and 1, one a row, with a column for each visible unit. A
                vector is one state.
            steps: How many sweeps. Each draws the hidden layer, and then the visible one.
            seed: The same seed gives the same chains.
            clamped: True for each visible unit that is to keep its value in `v`. The other units
                then converge to their distribution given those values.

        Returns:
            The chains' last visible states, in an array of the shape of `v`.
        """
        start = self._visible(v)
        states = np.atleast_2d(start).copy()
        clamped = in_order_of(in_order_of(clamped, labels_of(v)), self.visible_names)
        held = np.zeros(self.n_visible, bool) if clamped is None else np.asarray(clamped)
        if held.dtype != bool or held.shape != (self.n_visible,):
            raise ValueError(f"clamped must be {self.n_visible} booleans, one a visible unit.")
        if whole_number(steps, "steps", low=0):
            free = ~held if held.any() else slice(None)  # a slice spares a copy
            chain = states[:, free], *clamp(self, held, states)
            rng = np.random.default_rng(seed)
            states[:, free], _ = run_arrays(chain, steps, rng, True, self.device)
        return states.reshape(start.shape)

    def sample(self, n: int, steps: int = 1000, seed: int | None = None) -> np.ndarray:
        """Draw visible states, each the end of its own chain started from coin flips.

        Args:
            n: How many states.
            steps: The sweeps of each chain.
            seed: The same seed gives the same states.

        Returns:
            An array of 0s and 1s, states by visible units. These are defaults, and not PDs.
        """
        require_table_size(whole_number(n, "n"), self.n_visible)
        rng = np.random.default_rng(seed)
        coins = rng.integers(2, size=(n, self.n_visible), dtype=np.int8)
        return self.gibbs(coins, steps, int(rng.integers(2**63)))

    def tilt(self, t: ArrayLike) -> "RBM":
        """Make defaults more likely by an exponential change of measure.

        Args:
            t: The tilt: one number, or one for each visible unit.

        Returns:
            A new `RBM`, whose P(v) is in proportion to this one's times exp(t . v).
        """
        if self.carries_pds:
            raise ValueError(
                "This RBM's visible units carry PDs, not defaults, so tilting it is no change of "
                "measure. Use loss_distribution(model.sample(...)), or fit a DefaultRBM."
            )
        t = finite(in_order_of(t, self.visible_names), "The tilt")
        if t.shape not in [(), (self.n_visible,)]:
            raise ValueError(f"The tilt must be one number or {self.n_visible}, not {t.size}.")
        visible_bias = _named(self.visible_bias + t, self.visible_names)
        hidden_bias = _named(self.hidden_bias, self.hidden_names)
        return RBM(self.weights, visible_bias, hidden_bias, self.device)

    def log_partition(self) -> float:
        """log Z, exactly, by a sum over all states of the smaller layer.

        Returns:
            The natural logarithm of Z. The smaller layer may have at most 24 units.
        """
        if self.n_hidden < self.n_visible:
            return self.flipped().log_partition()
        cure = "log Z is exact only if one layer is small; estimate ratios of Z by AIS instead."
        require_at_most(self.n_visible, MAX_ENUMERATED_UNITS, "enumerated units", cure)
        chunk = max(1, _CELLS_AT_ONCE // max(self.n_hidden, 1))
        parts = [
            logsumexp(-self.free_energy(binary_states(self.n_visible, start, start + chunk)))
            for start in range(0, 2**self.n_visible, chunk)
        ]
        return float(logsumexp(parts))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the RBM to one safetensors file, which `crbm.load` opens.

        Args:
            path: The file to write. One that is already there is replaced.
        """
        storage.write(path, "RBM", {}, {name: getattr(self, name) for name in storage.RBM_FIELDS})

    def _visible(self, v: ArrayLike) -> np.ndarray:
        return _states(in_order_of(v, self.visible_names), self.n_visible, "visible")

    def _hidden(self, h: ArrayLike) -> np.ndarray:
        return _states(in_order_of(h, self.hidden_names), self.n_hidden, "hidden")


def binary_states(n_units: int, start: int = 0, stop: int | None = None) -> np.ndarray:
    """All 2**n_units states of a layer, one a row; or those numbered from `start` to `stop`."""
    cure = "Sample the layer instead of summing over its states."
    require_at_most(n_units, MAX_ENUMERATED_UNITS, "enumerated units", cure)
    numbers = np.arange(start, 2**n_units if stop is None else min(stop, 2**n_units))
    return ((numbers[:, None] >> np.arange(n_units)) & 1).astype(float)


def clamp(rbm: RBM, held: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """W, b and c of the smaller RBM that is left when the `held` units keep their values in `v`.

    Units that stay at u, with the weights U, only shift the hidden bias from c to c + U u
    (chapter 6, "Clamping"). If `v` has a row for each chain, so has the new c.
    """
    if not held.any():
        return rbm.weights, rbm.visible_bias, rbm.hidden_bias
    shift = v[..., held] @ rbm.weights[:, held].T
    return rbm.weights[:, ~held], rbm.visible_bias[~held], rbm.hidden_bias + shift


def _named(bias: np.ndarray, names: pd.Index | None) -> Table:
    return bias if names is None else pd.Series(bias, names)


def _states(values: ArrayLike, n_units: int, layer: str) -> np.ndarray:
    states = finite(values, f"The {layer} state", low=0, high=1)
    if states.ndim not in (1, 2) or states.shape[-1] != n_units:
        cure = f"Give one state a row, with {n_units} columns: one for each {layer} unit."
        raise ValueError(f"The {layer} states have shape {states.shape}. {cure}")
    return states
