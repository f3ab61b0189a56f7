"""No GPU is needed to count what would stall one: copies and waits inside a loop."""

import numpy as np
import pytest
import torch

from crbm import RBM
from crbm.rbm import sweep
from crbm.rbm.training import train

ROWS = np.random.default_rng(0).random((30, 4))


@pytest.mark.parametrize(
    "options",
    [{}, {"draw_visible": False}, {"persistent": False}],
)
def test_more_updates_bring_no_more_transfers(transfers, options):
    def fit(updates):
        return transfers(lambda: train(ROWS, 3, updates=updates, gibbs_steps=2, **options))

    assert fit(2) == fit(210)
    assert fit(2)["generator"] == 1


def test_more_sweeps_bring_no_more_transfers(transfers):
    rbm = RBM(np.ones((3, 4)), np.zeros(4), np.zeros(3))
    assert transfers(lambda: rbm.sample(5, 2)) == transfers(lambda: rbm.sample(5, 50))


@pytest.mark.parametrize(
    "stall",
    [
        lambda x: x.cpu().numpy(),
        lambda x: float(x.sum()),
        lambda x: bool(x.any()),
        lambda x: x[x > 0],
        lambda x: torch.tensor(ROWS),
        lambda x: sweep.as_tensor(ROWS, x.device),
        lambda x: sweep.generator_on(x.device, np.random.default_rng(0)),
    ],
)
def test_the_count_sees_each_kind_of_stall(transfers, stall):
    x = torch.ones(3)
    assert transfers(lambda: stall(x)) and not transfers(lambda: (x * x).sum())
