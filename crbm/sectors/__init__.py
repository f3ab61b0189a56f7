"""Chapter 5: sectors, read from the weights of a fitted RBM.

Read `simulation` (a portfolio whose sectors we know) and `weights` (what a hidden unit sees), then
the two rules. `graph` is the paper's. In the sturdier one, `spectral` proposes groups and `scale`
chooses among them. `changes` prepares a panel of dates, and `finding` puts it all together.
"""

from crbm.sectors.changes import ranked_changes
from crbm.sectors.finding import cluster_correlations, find_sectors
from crbm.sectors.graph import sector_graph
from crbm.sectors.simulation import simulate_sectors
from crbm.sectors.weights import receptive_fields

__all__ = [
    "cluster_correlations",
    "find_sectors",
    "ranked_changes",
    "receptive_fields",
    "sector_graph",
    "simulate_sectors",
]
