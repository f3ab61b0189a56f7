"""From a panel, a fitted RBM or a correlation matrix to each obligor's sector.

Each becomes a matrix of how alike the obligors are, which `clustering` cuts into groups. An RBM
gives the cosines between its obligors' weights. A panel's PDs persist from row to row, so a brief
RBM is first fitted to their changes, as in chapter 5, "Sectors in a panel of dates".
"""

from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.preprocessing import normalize

from crbm.base.alerts import EvidenceWarning, warn
from crbm.base.checks import Table, as_panel, finite, listing, one_of, positive, whole_number
from crbm.base.labels import in_order_of
from crbm.loss.scenarios import to_scores
from crbm.rbm.training import train
from crbm.sectors import clustering
from crbm.sectors.paper import Fitted, fewest_communities, weight_table

_FEWEST_MOVES = 50  # by judgement: with fewer, a correlation is unsure by 0.3 either way
_FAINT = 0.2  # by trial: groups cut from the noise of a default fit have a signal of up to 0.15


def find_sectors(
    model: Fitted | Table,
    *,
    n_sectors: int | None = None,
    resolution: float | None = None,
    method: str = "spectral",
    threshold: float | None = None,
    seed: int | None = 0,
    device: str = "cpu",
) -> pd.Series:
    """Group the obligors that move together, in a panel of PDs or in a fitted RBM.

    Give the panel to find its industries: a brief RBM is fitted to its `ranked_changes`. Give a
    model to see what that model has learnt. **One fitted to the PDs of a history finds industries
    far less well**: PDs that drift for years group by who shared a bad spell, and very unequal ones
    by rating. The brief fit misses very faint sectors. For those, give a `CreditRBM` fitted to the
    `ranked_changes`, or use `cluster_correlations`.

    Args:
        model (DataFrame of PDs, CreditRBM, DefaultRBM or RBM): A model needs at least as many
            hidden units as there are sectors. Noise in its weights can hide a sector of two or
            three among a hundred, and can pass for sectors where there are none. So faint groups
            bring a warning. A panel's own correlations are the better guard.
        n_sectors, resolution: As in `cluster_correlations`. By default the number is found too.
        method ({"spectral", "paper"}): `cluster_correlations` on the cosines between obligors'
            weights, or the paper's rule: greedy modularity on `sector_graph`.
        threshold: For the paper's rule. By default, the largest of 0.025, 0.05, ..., 0.25 that
            gives the fewest communities.
        seed, device: For the fit to a panel. A model is read as it is.

    Returns:
        Series: Each obligor's sector, numbered from 0 by falling size. An obligor linked to no
        other, such as one whose PD is constant, is a sector of its own.

    >>> import crbm
    >>> panel = crbm.toy_panel()  # simulated, with five sectors of six
    >>> crbm.find_sectors(panel).value_counts().tolist()
    [6, 6, 6, 6, 6]
    >>> crbm.find_sectors(panel, n_sectors=3).nunique()
    3
    """
    one_of(method, "method", ["spectral", "paper"])
    if method == "spectral" and threshold is not None:
        raise ValueError('A threshold goes with method="paper". Add that, or leave it out.')
    if method == "paper" and (n_sectors is not None or resolution is not None):
        raise ValueError("The paper's rule takes a threshold. Leave out n_sectors and resolution.")
    _check_scale(n_sectors, resolution)
    if is_panel := isinstance(model, pd.DataFrame | np.ndarray | list):
        _refuse_correlations(model)
        changes = ranked_changes(model)
        correlations = _cosines(changes - 0.5)
        if method == "spectral" and n_sectors is None and _no_sectors(correlations, len(changes)):
            return _numbered(_linked_or_alone(correlations), changes.columns)
        weights = _brief_weights(changes, seed, device)
    else:
        weights = weight_table(cast(Fitted, model))  # which refuses anything else
    if method == "paper":
        return _numbered(fewest_communities(weights, threshold), weights.columns)
    cosines = _cosines(weights)
    sectors = _sectors(cosines, weights.columns, n_sectors, resolution)
    if not is_panel and n_sectors is None and resolution is None:
        _warn_if_faint(sectors.to_numpy(), cosines)
    return sectors


def cluster_correlations(
    correlations: Table, *, n_sectors: int | None = None, resolution: float | None = None
) -> pd.Series:
    """Sectors from a correlation matrix, by the rule of `find_sectors` and numbered in its way.

    Up to 50 sectors are tried, and at most one for every two obligors. Clear-cut sectors are found
    whatever their number. Where groups nest, as real firms' do, the rule leans towards eight to
    ten. If no grouping stands out, or all correlations exceed 0.95, all share one sector.

    Args:
        correlations (DataFrame or array_like): For a history of PDs,
            `ranked_changes(panel).corr()`. An obligor with no positive correlation is a sector of
            its own; NaN, which pandas gives for a constant column, is 0.
        n_sectors: Exactly this many sectors, besides the obligors that stand alone.
        resolution: In place of `n_sectors`. 2 asks for twice as many sectors as the rule finds by
            itself, such as industries, and 0.5 for half as many. A single sector stays whole.
    """
    _check_scale(n_sectors, resolution)
    frame = pd.DataFrame(correlations)
    frame = in_order_of(frame, frame.columns, axis=0)
    matrix = finite(frame.fillna(0), "The correlation", low=-1 - 1e-6, high=1 + 1e-6)
    if frame.empty or len(frame) != frame.shape[1] or not np.allclose(matrix, matrix.T, atol=1e-6):
        raise ValueError("Correlations must be a square, symmetric table, such as panel.corr().")
    if not np.isin(matrix.diagonal().round(5), [0, 1]).all():
        raise ValueError("Correlations have 1 on the diagonal. Pass panel.corr(), not covariances.")
    return _sectors(matrix, frame.columns, n_sectors, resolution)


def ranked_changes(panel: Table) -> pd.DataFrame:
    """The change in each obligor's score from one row to the next, as a rank between 0 and 1.

    A score is the normal quantile of a PD. Equal changes share their mean rank, so an obligor whose
    PD never moves has 0.5 throughout. A PD of 0 counts as half the obligor's smallest other PD.
    Dates are put in order, and those on which no PD moves are left out. Rows may be independent
    scenarios too, since their changes have the same correlations as they have.

    It warns of obligors that move fewer than 50 times. If PDs are updated on different days, keep
    one row for each round of updates, such as `panel.resample("ME").last()`.
    """
    pds = as_panel(panel, min_rows=3)
    if isinstance(pds.index, pd.DatetimeIndex | pd.PeriodIndex):
        pds = pds.sort_index(kind="stable")
    floors = pds.where(pds > 0, 1).min() / 2
    scores = to_scores(pds.where(pds > 0, floors, axis=1), 1e-300, 1 - 1e-16)
    changes = scores.diff().iloc[1:]
    moved = changes != 0
    if len(seldom := pds.columns[moved.sum().between(1, _FEWEST_MOVES - 1)]):
        warn(
            f"The PD of {listing(seldom)} moves fewer than {_FEWEST_MOVES} times, so chance may "
            "decide its sector. Give a longer history, or leave such obligors out.",
            EvidenceWarning,
        )
    if moved.any(axis=None):
        changes = changes[moved.any(axis=1).to_numpy()]
    return (changes.rank() - 0.5) / len(changes)


def _brief_weights(ranks: pd.DataFrame, seed: int | None, device: str) -> pd.DataFrame:
    """The `weight_table` of an RBM that is trained on `ranks` just long enough to show sectors."""
    rows = ranks.to_numpy()
    moving = np.flatnonzero(rows.min(axis=0) < rows.max(axis=0))
    # An order set by the data, so that the columns' own cannot change the fit.
    order = sorted(moving, key=lambda column: rows[:, column].tobytes())
    # By trial: longer fits find real firms' sectors no better.
    brief: dict[str, Any] = dict(updates=500, gibbs_steps=1, learning_rate=0.02, restart=0.1)
    brief |= dict(draw_visible=False, seed=seed, device=device, progress=False)
    rbm = train(rows[:, order], n_hidden=50, **brief)
    weights = np.zeros((rbm.n_hidden, rows.shape[1]))
    weights[:, order] = rbm.weights
    return pd.DataFrame(weights, columns=ranks.columns)


def _cosines(table: pd.DataFrame) -> np.ndarray:
    """Between columns. If these are centred, the cosines are their correlations."""
    directions = normalize(table.to_numpy().T)
    return directions @ directions.T


def _sectors(
    similarity: np.ndarray, obligors: pd.Index, n_sectors: int | None, resolution: float | None
) -> pd.Series:
    labels = _linked_or_alone(similarity)
    linked = labels == 0
    among = similarity[np.ix_(linked, linked)]
    if n_sectors is not None and n_sectors > len(among):
        raise ValueError(
            f"n_sectors is {n_sectors}, but only {len(among)} obligors move with any other. "
            "Lower it, or leave it out."
        )
    if n_sectors is None and linked.any():
        labels[linked] = clustering.best_grouping(among)
        found = len(set(labels[linked]))
        if resolution is not None and resolution != 1 and found > 1:
            n_sectors = round(np.clip(resolution * found, 1, len(among)))
    if n_sectors is not None:
        labels[linked] = clustering.grouping_into(n_sectors, among)
    return _numbered(labels, obligors)


def _linked_or_alone(similarity: np.ndarray) -> np.ndarray:
    """0 for the obligors that move with some other, and a label of its own for each of the rest."""
    linked = (similarity > clustering.ROUNDING).sum(axis=1) > 1  # one is the diagonal
    return np.where(linked, 0, -1 - np.arange(len(similarity)))


def _no_sectors(correlations: np.ndarray, n_rows: int) -> bool:
    """Asked of the data, since the noise in a brief fit's weights would pass for sectors."""
    if clustering.within_chance(correlations, n_rows):
        return True
    linked = _linked_or_alone(correlations) == 0
    return len(set(clustering.best_grouping(correlations[np.ix_(linked, linked)]))) <= 1


def _numbered(labels: np.ndarray, obligors: pd.Index) -> pd.Series:
    """Number the groups by falling size, and equal ones by their first member."""
    codes, _ = pd.factorize(labels)
    by_size = np.argsort(-np.bincount(codes), kind="stable")
    return pd.Series(np.argsort(by_size)[codes], index=obligors, name="sector")


def _warn_if_faint(groups: np.ndarray, cosines: np.ndarray) -> None:
    """Warn of groups that the noise in a model's weights could have made."""
    n_shared = (np.bincount(groups) > 1).sum()
    excess = clustering.without_market(cosines) if n_shared > 1 else None
    if excess is not None and clustering.signal_to_noise(groups, excess) < _FAINT:
        cure = "Give find_sectors the panel itself, or train for longer."
        warn(
            f"These sectors are faint, and may be only noise in the model's weights. {cure}",
            EvidenceWarning,
        )


def _check_scale(n_sectors: int | None, resolution: float | None) -> None:
    if n_sectors is not None and resolution is not None:
        raise ValueError("n_sectors and resolution both set the number of sectors. Give only one.")
    if n_sectors is not None:
        whole_number(n_sectors, "n_sectors")
    if resolution is not None:
        positive(resolution, "resolution")


def _refuse_correlations(table: Table) -> None:
    """Positive correlations would pass for PDs."""
    values = np.asarray(table) if isinstance(table, pd.DataFrame | np.ndarray) else np.zeros(0)
    is_symmetric = values.ndim == 2 and values.size and np.array_equal(values, values.T)
    if is_symmetric and (values.diagonal() == 1).all():
        cure = "Pass it to crbm.sectors.cluster_correlations."
        raise ValueError(f"This is a correlation matrix, not a panel of PDs. {cure}")
