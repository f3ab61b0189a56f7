"""The loop that every fit shares: Adam's steps, at a falling rate. A first reading can skip it.

Adam (Kingma and Ba, 2015) is written out, since the first use of `torch.optim` imports a compiler,
which takes about as long as a whole fit.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import torch
from torch import Tensor
from tqdm import trange

_LARGEST_WEIGHT = 100.0  # multiplies odds by 3e43: no data asks for that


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
    """
    # Running means of each gradient and of its square. They start at 0, and `seen` makes up for it.
    moments = [(torch.zeros_like(each), torch.zeros_like(each)) for each in parameters]
    with one_torch_thread(), torch.no_grad():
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
    _require_stable(parameters[0].detach(), learning_rate)


def _require_stable(weights: Tensor, learning_rate: float) -> None:
    """Refuse a fit whose weights have run away."""
    if not (weights.abs() < _LARGEST_WEIGHT).all():  # NaN fails this too
        raise ValueError(
            f"Training diverged: a weight grew to {float(weights.abs().max()):.3g}. "
            f"Lower learning_rate from {learning_rate:g}; 0.01 is usual."
        )


@contextmanager
def one_torch_thread() -> Iterator[None]:
    """Torch's idle threads would spin on the sampler's cores, and change the order of sums."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
