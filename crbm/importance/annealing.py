r"""The ratio :math:`Z_t / Z` that undoes a tilt: chapter 4, "The missing constant".

It is the product of the ratios between close tilts, and each of those is a mean of
:math:`e^{(t_k - t_{k-1}) L}` at the lower tilt.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import logsumexp, softmax

from crbm.base.checks import finite, one_of, whole_number
from crbm.base.devices import torch_device
from crbm.importance.draws import draw_defaults
from crbm.importance.fused_annealing import fused_anneal
from crbm.importance.model import binary_rbm
from crbm.rbm import RBM, sweep
from crbm.rbm.sweep import as_tensor, generator_on, torch_chains


class LogRatio(NamedTuple):
    """An estimate of log(Z_t / Z), and its standard error."""

    value: float
    error: float


def ais(
    rbm: Any,
    t: float,
    n_temperatures: int = 20_000,
    n_runs: int = 100,
    *,
    weigh: str = "before",
    steps: int = 1_000,
    seed: int | None = 0,
) -> LogRatio:
    """log(Z_t / Z) by annealed importance sampling (Neal, 2001).

    Each run starts from a draw of the RBM, and takes one Gibbs sweep at each of `n_temperatures`
    tilts that rise evenly to `t`. The mean weight is unbiased for the ratio with any number of
    temperatures. With very few, a few runs carry it, and the standard error needs more runs.

    Parameters
    ----------
    rbm : RBM or DefaultRBM
    t : float
    n_temperatures, n_runs : int
    weigh : {"before", "after"}
        Which state weighs each rise of the tilt. "after" the sweep at the new tilt is the order
        in the paper's algorithm. It is biased upwards, and is here only to show that.
    steps : int
        Sweeps for the first draw. Up to 14 hidden units that draw is exact, and needs none.
    seed : int or None

    Examples
    --------
    >>> from crbm import RBM
    >>> rbm = RBM([[1.0] * 5], visible_bias=[-2.0] * 5, hidden_bias=[-1.0])
    >>> value, error = ais(rbm, 0.5, n_temperatures=500)
    >>> abs(value - (rbm.tilt(0.5).log_partition() - rbm.log_partition())) < 4 * error
    True
    """
    rbm, rng = binary_rbm(rbm), np.random.default_rng(seed)
    one_of(weigh, "weigh", ["before", "after"])
    rise = float(finite(t, "The tilt")) / whole_number(n_temperatures, "n_temperatures")
    first = draw_defaults(rbm, whole_number(n_runs, "n_runs", low=2), steps, rng)
    on_cpu = torch_device(rbm.device).type == "cpu"
    anneal = fused_anneal if on_cpu and sweep.COMPILING else torch_anneal
    last, total = anneal(rbm, first, rise, n_temperatures, rng)
    if weigh == "after":  # each state weighs the rise that led to it, and not the next one
        total = total - first.sum(axis=1) + last
    log_weights = rise * total
    error = softmax(log_weights).std(ddof=1) * np.sqrt(n_runs)
    return LogRatio(float(logsumexp(log_weights) - np.log(n_runs)), float(error))


def torch_anneal(
    rbm: RBM, first: np.ndarray, rise: float, n_temperatures: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each run's last number of defaults, and the sum of its numbers before each sweep."""
    device = torch_device(rbm.device)
    parts = first, rbm.weights, rbm.visible_bias, rbm.hidden_bias
    v, W, b, c = (as_tensor(part, device) for part in parts)
    generator = generator_on(device, rng)
    total = torch.zeros(len(v), dtype=torch.int64, device=device)  # float32 would round the sum
    for k in range(1, n_temperatures + 1):
        total += v.sum(dim=1).long()  # first weigh,
        v, _ = torch_chains(v, W, b + k * rise, c, 1, generator)  # then move
    return v.sum(dim=1).cpu().numpy(), total.cpu().numpy()
