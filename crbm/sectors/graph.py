"""The paper's section 5, which is chapter 5's "The paper's rule".

It joins the obligors at the peaks of each hidden unit's weights, and cuts that graph into the
communities of highest modularity.
"""

import networkx as nx
import numpy as np
import pandas as pd

from crbm.base.checks import probability
from crbm.sectors.weights import Fitted, receptive_fields, relative_sizes

# Down from the widest that the paper draws. Near 1 all obligors are joined, in one community.
_THRESHOLDS = np.linspace(0.25, 0.025, 10)


def sector_graph(model: Fitted, threshold: float) -> nx.Graph:
    """The paper's graph of obligors.

    An edge's `weight` counts the hidden units whose receptive field is above 1 - `threshold` at
    both its ends.
    """
    fields = receptive_fields(model)
    return nx.relabel_nodes(_graph(fields, threshold), dict(enumerate(fields.columns)))


def fewest_communities(weights: pd.DataFrame, threshold: float | None = None) -> np.ndarray:
    """Each obligor's community, at `threshold` or else at the one that gives the fewest."""
    fields, thresholds = relative_sizes(weights), _THRESHOLDS if threshold is None else [threshold]
    return min((_communities(_graph(fields, each)) for each in thresholds), key=np.max)


def _graph(fields: pd.DataFrame, threshold: float) -> nx.Graph:
    """Its nodes are numbers, since names need not be comparable."""
    B = (fields > 1 - probability(threshold, "threshold")).to_numpy(float)
    return nx.from_numpy_array(np.triu(B.T @ B, 1))


def _communities(graph: nx.Graph) -> np.ndarray:
    labels = np.arange(len(graph))
    if graph.number_of_edges():  # modularity divides by the total weight
        found = nx.community.greedy_modularity_communities(graph, weight="weight")
        for number, members in enumerate(found):
            labels[list(members)] = number
    return labels
