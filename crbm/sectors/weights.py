"""A fitted model's weights, obligor by obligor: chapter 5, "What a hidden unit sees"."""

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from crbm.credit.model import CreditRBM
from crbm.importance.model import DefaultRBM
from crbm.rbm import RBM
from crbm.rbm.training import train

Fitted = CreditRBM | DefaultRBM | RBM


def receptive_fields(model: Fitted) -> pd.DataFrame:
    """The absolute weights, hidden units by obligors, with each unit's largest scaled to 1."""
    return relative_sizes(weight_table(model))


def relative_sizes(weights: pd.DataFrame) -> pd.DataFrame:
    sizes = weights.abs()
    return sizes.div(sizes.max(axis=1), axis=0).fillna(0)


def weight_table(model: Fitted) -> pd.DataFrame:
    """W with a column for every obligor. That of an obligor whose PD never moves is zero."""
    if isinstance(model, RBM):
        return pd.DataFrame(model.weights)
    if not isinstance(model, CreditRBM | DefaultRBM):
        raise TypeError(
            "Sectors are read from the weights of a CreditRBM, a DefaultRBM or an RBM, but this "
            f"is a {type(model).__name__}. Pass CreditRBM().fit(panel), or give find_sectors the "
            "panel itself."
        )
    check_is_fitted(model)
    weights = np.zeros((model.rbm_.n_hidden, len(model.obligors_)))
    weights[:, model.moves_ if isinstance(model, CreditRBM) else slice(None)] = model.rbm_.weights
    return pd.DataFrame(weights, columns=model.obligors_)


def brief_weights(ranks: pd.DataFrame, seed: int | None, device: str) -> pd.DataFrame:
    """The `weight_table` of an RBM that is trained on `ranks` just long enough to show sectors."""
    rows = ranks.to_numpy()
    moving = np.flatnonzero(rows.min(axis=0) < rows.max(axis=0))
    # An order set by the data, so that the columns' own cannot change the fit.
    order = sorted(moving, key=lambda column: rows[:, column].tobytes())
    rbm = train(
        rows[:, order],
        n_hidden=50,
        updates=500,  # by trial: longer fits find real firms' sectors no better
        gibbs_steps=1,
        learning_rate=0.02,
        restart=0.1,
        draw_visible=False,
        seed=seed,
        device=device,
        progress=False,
    )
    weights = np.zeros((rbm.n_hidden, rows.shape[1]))
    weights[:, order] = rbm.weights
    return pd.DataFrame(weights, columns=ranks.columns)
