r"""Fit an RBM by contrastive divergence: the paper's algorithm 2.

The gradient of the log-likelihood in a weight is the difference of two averages of
:math:`h_j v_i`: one over the data, and one over the model. A few Gibbs sweeps stand in for the
second, started from the data (CD) or from where the last update left them (persistent CD).
Chapter 2 derives it in "Learning from data".

The optimiser moves in centred coordinates (Montavon and Müller, 2012): it sees the energy as
:math:`-(h - 1/2)^T W (v - \bar v)` plus bias terms. That is the same family of models, but a step
in the weights no longer drags every mean with it, so training takes fewer steps.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor
from tqdm import trange

from crbm.base.checks import finite, positive, torch_device, whole_number
from crbm.rbm.machine import RBM
from crbm.rbm.sweep import as_tensor, generator_on, run_chains

_LARGEST_WEIGHT = 100.0  # multiplies odds by 3e43: no data asks for that


def likelihood_gradient(
    data: Tensor, chains: Tensor, weights: Tensor, hidden_bias: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The gradient of the mean log-likelihood in W, b and c, with `chains` for the model."""
    from_data = torch.sigmoid(torch.addmm(hidden_bias, data, weights.T)) / len(data)
    from_model = torch.sigmoid(torch.addmm(hidden_bias, chains, weights.T)) / len(chains)
    return (
        from_data.T @ data - from_model.T @ chains,
        data.mean(dim=0) - chains.mean(dim=0),
        from_data.sum(dim=0) - from_model.sum(dim=0),
    )


def train(
    rows: np.ndarray,
    n_hidden: int,
    *,
    draw_visible: bool = True,
    updates: int = 5_000,
    epochs: int | None = None,
    gibbs_steps: int = 20,
    learning_rate: float = 0.01,
    batch_size: int = 250,
    persistent: bool = True,
    restart: float = 0.0,
    seed: int | None = None,
    device: str = "cpu",
    progress: bool = True,
) -> RBM:
    """Train an RBM on `rows` of numbers in [0, 1], with Adam and a rate that falls linearly to 0.

    Training lasts for `updates` batches or, if `epochs` is given, that many passes over the rows.
    With `draw_visible`, the rows are probabilities from which every batch draws 0s and 1s afresh,
    and the result is a binary RBM. Without it, the visible layer holds the numbers themselves.
    `persistent` chooses PCD over CD. `restart` is the share of the persistent chains that each
    update sends back to the data, in turn, so that they cannot all get stuck in one state.
    """
    rows = finite(rows, "The training value", low=0, high=1)
    if rows.ndim != 2 or not len(rows):
        raise ValueError(f"Train on a table with one observation a row, not shape {rows.shape}.")
    sizes = dict(n_hidden=n_hidden, updates=updates, gibbs_steps=gibbs_steps, batch_size=batch_size)
    for name, size in sizes.items():
        whole_number(size, name)
    if epochs is not None:
        updates = whole_number(epochs, "epochs") * math.ceil(len(rows) / batch_size)
    positive(learning_rate, "learning_rate")
    share = float(finite(restart, "restart", low=0, high=1)) if persistent else 1.0
    n_restarts = math.ceil(share * batch_size)
    target = torch_device(device)
    rng = np.random.default_rng(seed)

    mean_row = rows.mean(axis=0)
    centre = as_tensor(mean_row, target)
    weights = as_tensor(rng.normal(0, 0.01, (n_hidden, rows.shape[1])), target)
    centred_b = as_tensor(logit(mean_row.clip(1e-12, 1 - 1e-12)), target)
    centred_c = as_tensor(np.zeros(n_hidden), target)

    def biases() -> tuple[Tensor, Tensor]:
        return centred_b - weights.sum(dim=0) / 2, centred_c - weights @ centre

    # From here to the last update, all data and all random numbers stay on the device.
    generator = generator_on(target, rng)
    batches = _batches(as_tensor(rows, target), batch_size, generator)
    if draw_visible:
        batches = (torch.empty_like(p).uniform_(generator=generator).lt_(p) for p in batches)
    chains = next(batches)

    def set_gradients() -> None:
        nonlocal chains
        data, (b, c) = next(batches), biases()
        start = torch.cat([data[:n_restarts], chains[: batch_size - n_restarts]])
        chains, _ = run_chains((start, weights, b, c), gibbs_steps, generator, draw_visible)
        in_w, in_b, in_c = likelihood_gradient(data, chains, weights, c)
        weights.grad = in_w - in_b / 2 - torch.outer(in_c, centre)  # the chain rule
        centred_b.grad, centred_c.grad = in_b, in_c

    maximise([weights, centred_b, centred_c], set_gradients, updates, learning_rate, progress)
    with _one_torch_thread():
        visible_bias, hidden_bias = (bias.cpu().numpy() for bias in biases())

    return RBM(
        weights.cpu().numpy(), visible_bias, hidden_bias, device, carries_pds=not draw_visible
    )


def maximise(
    parameters: list[Tensor],
    set_gradients: Callable[[], None],
    updates: int,
    learning_rate: float,
    progress: bool,
    *,
    warm_up: int = 1,
    betas: tuple[float, float] = (0.9, 0.999),
    eps: float = 1e-8,
) -> None:
    """Move `parameters`, of which the first is W, up the gradients that `set_gradients` gives them.

    The rate rises over the first `warm_up` updates, and then falls linearly to 0. Nothing in the
    loop reads a tensor's value, so a GPU is never waited for.

    The steps are Adam's (Kingma and Ba, 2015). They are written out, since the first use of
    `torch.optim` imports a compiler, which takes about as long as a whole fit.
    """
    # Running means of each gradient and of its square. They start at 0, and `seen` makes up for it.
    moments = [(torch.zeros_like(each), torch.zeros_like(each)) for each in parameters]
    with _one_torch_thread(), torch.inference_mode():
        for update in trange(updates, desc="Training", leave=False, disable=not progress, delay=1):
            set_gradients()
            rate = learning_rate * min((update + 1) / warm_up, 1 - update / updates)
            seen = [1 - beta ** (update + 1) for beta in betas]
            for parameter, (mean, square) in zip(parameters, moments, strict=True):
                gradient = parameter.grad
                assert gradient is not None
                mean.lerp_(gradient, 1 - betas[0])
                square.lerp_(gradient * gradient, 1 - betas[1])
                size = (square / seen[1]).sqrt_().add_(eps)
                parameter.addcdiv_(mean, size, value=rate / seen[0])
    weights = parameters[0].detach()
    if not (weights.abs() < _LARGEST_WEIGHT).all():  # NaN fails this too
        raise ValueError(
            f"Training diverged: a weight grew to {float(weights.abs().max()):.3g}. "
            f"Lower learning_rate from {learning_rate:g}; 0.01 is usual."
        )


def _batches(rows: Tensor, size: int, generator: torch.Generator) -> Iterator[Tensor]:
    """Full batches for ever: each shuffled pass over the rows runs on into the next."""
    shuffle = partial(torch.randperm, len(rows), generator=generator, device=rows.device)
    queue = shuffle()
    while True:
        while len(queue) < size:
            queue = torch.cat([queue, shuffle()])
        yield rows.index_select(0, queue[:size])
        queue = queue[size:]


@contextmanager
def _one_torch_thread() -> Iterator[None]:
    """Torch's idle threads would spin on the sampler's cores, and change the order of sums."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
