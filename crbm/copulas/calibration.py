"""Fit a copula to a panel (appendix B), through the scores Y = N^-1(PD), in which it is linear.

With A = a / b, the scores are Y = S theta - A Z. Their mean is mu = E[S] theta, so their covariance
is kappa mu mu' + A A', where kappa = Var(S) / E[S]^2 is 0 in the Gaussian copula. Given kappa, the
A of least squared error comes from the top eigenpairs of what is left (Eckart and Young).

The t copula's scale S adds kappa(nu) mu mu' to the covariance. So does a factor whose loadings are
proportional to mu. The covariance therefore fixes nu only while the model has no factor to spare.
Otherwise S can be told from a factor by its shape alone: it is skewed, and never negative.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, ndimage, optimize, special

from crbm.base.alerts import EvidenceWarning, TailWarning, warn
from crbm.loss.scenarios import FAR, loss_distribution, to_scores

_SPARE_DIRECTIONS = 50  # kept besides the factors' own: a generous round number, not tuned


class Scores:
    """A panel's scores, in an orthonormal `basis` of their mean and their main directions.

    Dropping the minor directions makes each trial of kappa cheap, however many obligors there are.
    """

    def __init__(self, pds: np.ndarray, n_factors: int) -> None:
        scores = _estimated_scores(pds)
        mean = scores.mean(axis=0)
        scores -= mean
        directions = _main_directions(scores, n_factors + _SPARE_DIRECTIONS)
        self.n_factors = n_factors
        self.basis = np.linalg.qr(np.column_stack([directions, mean])).Q
        self.mean = mean @ self.basis
        self.deviations = scores @ self.basis
        self.covariance = self.deviations.T @ self.deviations / len(scores)

    def misfit(self, kappa: float) -> float:
        """The squared error of the best fit to the covariance: that of the eigenvalues left out."""
        values = np.linalg.eigvalsh(self._left_for_factors(kappa))[::-1]
        kept, dropped = np.split(values, [self.n_factors])
        return float(np.sum(np.minimum(kept, 0) ** 2) + np.sum(dropped**2))

    def loadings(self, kappa: float) -> np.ndarray:
        """The loadings a, obligors by factors, the largest factor first."""
        values, vectors = np.linalg.eigh(self._left_for_factors(kappa))
        largest_first = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
        A = (self.basis @ largest_first)[:, : self.n_factors]
        A *= np.where(A.sum(axis=0) < 0, -1, 1)  # a factor's sign is free
        return A / np.sqrt(1 + (A**2).sum(axis=1, keepdims=True))

    def _left_for_factors(self, kappa: float) -> np.ndarray:
        """Sigma - kappa mu mu', which A A' should match."""
        return self.covariance - kappa * np.outer(self.mean, self.mean)


def _main_directions(deviations: np.ndarray, count: int) -> np.ndarray:
    """Vectors along the top `count` principal components, found on the table's shorter side."""
    wide = deviations.shape[1] > len(deviations)
    gram = deviations @ deviations.T if wide else deviations.T @ deviations
    _, vectors = linalg.eigh(gram, subset_by_index=[max(len(gram) - count, 0), len(gram) - 1])
    return deviations.T @ vectors[:, ::-1] if wide else vectors[:, ::-1]


# For the degrees of freedom nu. Those with no formula beside them are conventions.
_LOWEST, _HIGHEST = 1.0, 1000.0  # at the top, the t copula is as good as Gaussian
_MARGIN = 1.15  # nu counts as identified if the panel rules out values 15% away
_FEWEST_ROWS = 400  # independent ones: two standard errors of nu are at least 2 sqrt(2 / rows)
_RULED_OUT = 4.5  # a fall in log-likelihood of three standard errors: 3^2 / 2
_NEGLIGIBLE = 1e-4  # an eigenvalue, as a share of the largest


def kappa(dof: ArrayLike) -> np.ndarray:
    """Var(S) / E[S]^2, which is about 1 / (2 nu)."""
    half = np.asarray(dof) / 2
    return half / special.poch(half, 0.5) ** 2 - 1


def estimate_dof(scores: Scores | None) -> tuple[float, str]:
    """The estimate of nu, and why it is in doubt ("" if it is not). None means no PD moves."""
    if scores is None or scores.covariance.max() < 1e-20 or np.abs(scores.mean).max() < 1e-8:
        return _HIGHEST, "the PDs hold no trace of them"
    values = np.linalg.eigvalsh(scores.covariance)
    rank = int(np.sum(values > _NEGLIGIBLE * values[-1]))
    blend = _blend(scores, ridge=1e-12 * values[-1])
    if rank > scores.n_factors:  # no factor to spare
        dof, doubt = _from_covariance(scores)
    elif blend.var() > kappa(_HIGHEST):
        dof, doubt = _from_shape(blend, factors_can_cancel=rank > 1)
    else:
        dof, doubt = _HIGHEST, ""
    if dof * _MARGIN > _HIGHEST:
        return dof, "the fit is no better than a Gaussian copula's"
    if not doubt and _independent_rows(blend) < _FEWEST_ROWS:
        return dof, "the panel has too few independent rows"
    return dof, doubt


def _blend(scores: Scores, ridge: float) -> np.ndarray:
    """U = mu' Sigma^-1 Y / mu' Sigma^-1 mu, where the factors cancel best: S / E[S] plus noise."""
    weights = np.linalg.solve(scores.covariance + ridge * np.eye(len(scores.mean)), scores.mean)
    return 1 + scores.deviations @ weights / (scores.mean @ weights)


def _from_covariance(scores: Scores) -> tuple[float, str]:
    """The paper's estimate: the nu that fits the covariance best."""

    def misfit(dof: float) -> float:
        return scores.misfit(float(kappa(dof)))

    grid = np.geomspace(_LOWEST, _HIGHEST, 60)
    best = int(np.argmin([misfit(dof) for dof in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    dof = float(optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-8}).x)
    # A gain smaller than the error that remains is no evidence.
    if min(misfit(dof / _MARGIN), misfit(dof * _MARGIN)) < 2 * misfit(dof):
        return dof, "other values fit the covariance about as well"
    return dof, ""


def _from_shape(blend: np.ndarray, factors_can_cancel: bool) -> tuple[float, str]:
    """The nu of greatest likelihood, among those that fit the covariance equally well."""
    dofs = _candidates(blend.var())
    edges, width = np.linspace(1 - 10 * blend.std(), 1 + 10 * blend.std(), 1001, retstep=True)
    shares = np.histogram(np.clip(blend, edges[0], edges[-1]), edges)[0] / len(blend)

    def log_likelihood(dof: float) -> float:
        """Of the blend's histogram, under the law of S / E[S] blurred by normal noise."""
        scale = np.maximum(edges, 0) / np.sqrt(1 + kappa(dof))
        chances = np.diff(special.chdtr(dof, dof * scale**2))
        noise = np.sqrt(max(blend.var() - kappa(dof), 0)) / width + 1e-3
        return shares @ np.log(ndimage.gaussian_filter1d(chances, noise, truncate=6) + 1e-12)

    fit = _independent_rows(blend) * np.array([log_likelihood(dof) for dof in dofs])
    plausible = fit > fit.max() - _RULED_OUT
    # The smallest nu leaves no noise, and so needs one factor fewer: keep it unless it is refuted.
    dof = float(dofs[0 if factors_can_cancel and plausible[0] else np.argmax(fit)])
    low = dofs[plausible].min()
    high = dofs[plausible].max()
    doubt = f"a factor can stand in for them, and any value from {low:.1f} to {high:.1f} fits"
    return dof, doubt if low < dof / _MARGIN or high > dof * _MARGIN else ""


def _candidates(variance: float) -> np.ndarray:
    """Values of nu, from a kappa that is all of `variance` to one that leaves all to noise."""
    noise = np.linspace(0, 1, 200)  # as a share of the standard deviation
    kappas = np.maximum(np.minimum(variance, kappa(_LOWEST)) * (1 - noise**2), kappa(_HIGHEST))
    table = np.geomspace(_HIGHEST, _LOWEST, 500)  # to invert kappa(nu)
    return np.exp(np.interp(np.log(kappas), np.log(kappa(table)), np.log(table)))


def _independent_rows(series: np.ndarray) -> float:
    """How many independent rows a persistent series is worth, if it is autoregressive."""
    deviations = series - series.mean()
    memory = max(deviations[1:] @ deviations[:-1] / (deviations @ deviations), 0)
    return len(series) * (1 - memory) / (1 + memory)


# For PDs of exactly 0 or 1. Round numbers: tests/test_copulas.py checks that they beat any clip.
_MANY = 0.05  # the share of such PDs past which a fit is rough
_PREDICTORS = 20
_ROWS_A_PREDICTOR = 10
_STEPS = 15
_LOST = 1.25  # a fit has lost the tail if its VaR is off by this factor, and by two defaults


def _estimated_scores(pds: np.ndarray) -> np.ndarray:
    """N^-1(PD). A PD of exactly 0 or 1 has underflowed or been rounded, so its score is estimated.

    Clipping would not do: the choice of the clip would decide the covariance.
    """
    scores = np.asfortranarray(to_scores(pds))
    lost = (np.abs(scores) == FAR).sum(axis=0)
    if lost.sum() > _MANY * scores.size:
        warn(
            f"{lost.sum() / scores.size:.0%} of the PDs that move are exactly 0 or 1, so the "
            "copula's loadings are rough. If the PDs were rounded, supply them with more digits.",
            EvidenceWarning,
        )
    order = np.argsort(lost, kind="stable")
    for done, column in enumerate(order):
        if lost[column] == len(scores):  # only zeros and ones: nothing to estimate from
            scores[:, column] = np.sign(scores[:, column]) * -special.ndtri(np.finfo(float).eps)
        elif lost[column]:
            count = min(_PREDICTORS, done, (len(scores) - lost[column]) // _ROWS_A_PREDICTOR)
            others = order[np.linspace(0, done - 1, count).astype(int)]
            scores[:, column] = _uncensored(scores[:, column], scores[:, others])
    return scores


def _uncensored(scores: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Replace the scores of 0 and 1 by their means, given that they lie beyond all the rest."""
    # This is a censored (Tobit) regression on other obligors' scores, by expectation-maximisation.
    lost = np.abs(scores) == FAR
    side = np.sign(scores[lost])
    bound = np.where(side < 0, scores[~lost].min(), scores[~lost].max())
    x = np.column_stack([np.ones(len(scores)), others - others.mean(axis=0)])
    known = x[~lost]
    slopes = linalg.pinvh(known.T @ known, rtol=1e-11) @ (scores[~lost] @ known)
    variance = np.mean((scores[~lost] - known @ slopes) ** 2)
    inverse = linalg.pinvh(x.T @ x, rtol=1e-11)
    filled = scores.copy()
    for _ in range(_STEPS):
        # Expectation: the mean of a normal beyond a bound, by the inverse Mills ratio.
        predicted = x[lost] @ slopes
        sd = np.sqrt(variance) + 1e-9
        z = side * (bound - predicted) / sd
        mills = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
        filled[lost] = predicted + side * sd * mills
        # Maximisation: least squares, with the variance that the filled-in means hide.
        slopes = inverse @ (filled @ x)
        unseen = variance * np.clip(1 - mills * (mills - z), 0, 1).sum()
        variance = (np.sum((filled - x @ slopes) ** 2) + unseen) / len(scores)
    return filled


def warn_if_tail_is_lost(pds: np.ndarray, sample: Callable[[int], np.ndarray]) -> None:
    """Where many scores were estimated, hold the fitted copula's `sample` against the panel."""
    if np.count_nonzero((pds == 0) | (pds == 1)) <= _MANY * pds.size:
        return
    scenarios = sample(min(10_000, 20_000_000 // pds.shape[1]))
    real, fitted = (loss_distribution(rows, sampled=False).var(0.999) for rows in (pds, scenarios))
    if max(real, fitted) > max(_LOST * min(real, fitted), min(real, fitted) + 1):
        warn(
            f"The fit has lost the panel's tail: its 99.9% VaR is {fitted:,.0f} defaults, and the "
            f"panel's is {real:,.0f}. Rates that are mostly 0 say little about a copula. Pool the "
            "obligors into fewer columns, or use the panel's own rows as the scenarios.",
            TailWarning,
        )
