"""Spectral clustering: chapter 5, "A sturdier rule".

With k sectors, the matrix C of correlations or cosines has k large eigenvalues, and in the space of
those k eigenvectors each sector is one direction, whatever its size and however strong the market.
The silhouette (Rousseeuw, 1987) says whether the groups so found stand out from noise.
"""

from collections.abc import Iterable

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from sklearn.metrics import silhouette_score
from sklearn.preprocessing import normalize

ROUNDING = 1e-9
_LEAST_SILHOUETTE = 0.03  # by trial: groups cut from the noise of a long fit score 0.01 to 0.02
_LEAST_DISTANCE = 0.05  # by judgement: the tiny differences under one factor must not count


def spectral_groupings(similarity: np.ndarray, counts: Iterable[int]) -> list[np.ndarray]:
    """For each k in `counts`, each obligor's group out of k. Ties can leave fewer."""
    values, vectors = np.linalg.eigh(similarity)
    vectors = vectors[:, values > ROUNDING]  # the rest are arbitrary
    return [
        fcluster(linkage(normalize(vectors[:, -k:]), "average", "sqeuclidean"), k, "maxclust")
        for k in counts
    ]


def any_stands_out(similarity: np.ndarray, groupings: Iterable[np.ndarray]) -> bool:
    """Whether any of the groupings has a silhouette beyond that of noise."""
    distance = np.maximum(1 - similarity, _LEAST_DISTANCE)
    np.fill_diagonal(distance, 0)
    return any(
        silhouette_score(distance, groups, metric="precomputed") > _LEAST_SILHOUETTE
        for groups in groupings
        if groups.max() > 1
    )


def within_chance(correlations: np.ndarray, n_rows: int) -> bool:
    """Whether a market and noise alone could give these correlations, measured on `n_rows` rows.

    Noise spreads the eigenvalues up to (1 + √(columns / rows))² times their mean: the edge of the
    Marchenko-Pastur law. Changes overlap, so we count each row as half.
    """
    beyond_market = np.linalg.eigvalsh(correlations)[:-1]
    n = round(correlations.trace())  # constant columns do not count
    if n < 2:
        return True
    edge = (1 + np.sqrt(2 * n / n_rows)) ** 2
    return bool(beyond_market[-1] <= edge * beyond_market.sum() / (n - 1))
