r"""One quarter's step of the scores, and paths of such steps.

An obligor's score is :math:`y = \Phi^{-1}(PD)`. Its distance from its own long-run level has a
common part, the mean over obligors, and an own part, the rest. In a quarter each part gives back
a share of itself, its rate of reversion, and the economy's inputs x push the common part::

    common' = (1 - rate) common + effects . x + shock
    own'    = (1 - own rate) own + shock

`Memory` holds the numbers in these equations, and `Dynamics` runs them forward. A short history
leaves the rate, the drift and the size of the common shocks in doubt. Each has equally likely
values, which close in on the fitted model as the history grows. A simulated year draws one of each.

An obligor's shock is ``loadings . v + noise x a standard normal``. The factors v are the shocks'
first principal components, and the real visible units of a `GaussianRBM`. With u = (v - b) / sigma,
its energy is |u|^2 / 2 - h'Wu - c'h, so given h, u is standard normal around W'h. Integrating u out
leaves P(h) proportional to exp(c'h + |W'h|^2 / 2): a mixture of normals that needs no Gibbs chain.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy import optimize, special, stats
from sklearn.utils.extmath import svd_flip
from torch import Tensor
from torch.distributions import LowRankMultivariateNormal

from crbm.beyond.forecast.quarters import FEWEST_QUARTERS, Steps, month_ends
from crbm.loss.scenarios import to_scores
from crbm.rbm import binary_states

_FLOOR = 1e-5  # moves between smaller PDs cost a lender nothing, and must not rule the fit
_NEWCOMER_MONTHS = 4  # a firm seen in fewer months than this has not had time to move
# The prior of the common rate is lognormal. Its median is a half-life of about three years, the
# length of a credit cycle's phase, and a factor of e either way is one standard deviation. It was
# chosen on the backtests of the real panels, where a few years of data often suggest no reversion.
_RATE_PRIOR = stats.lognorm(1.0, scale=0.05)
_RATES = np.linspace(0.0005, 0.9995, 1_000)
_KEPT_RATES = 100
_ROUNDS = 20  # of each alternating fit below; both settle in a handful
# The scale of the shocks has one degree of freedom for five years, or about one for each rise or
# fall of the credit cycle. These numbers were set on the backtests of the real panels.
_QUARTERS_A_DOF, _LEAST_DOF, _LARGEST_SCALE = 20, 3, 4.0
_LEVELS = (np.arange(1_000) + 0.5) / 1_000
# Weak normal priors keep the fit finite where a unit closes in on one odd quarter. Tighter ones
# held crises back, and scored worse in the backtests of the real panels.
_WEIGHT_SD, _LOG_SIGMA_SD, _LOG_ODDS_MEAN, _LOG_ODDS_SD = 10.0, 1.0, -1.5, 3.0
_ITERATIONS = 60
# Where the factors explain everything, this share of a typical shock keeps the density finite.
_LEAST_NOISE = 1e-3


class Memory(NamedTuple):
    """The rates of reversion, and the effect of each input on the common part."""

    rate: float
    own_rate: float
    effects: np.ndarray

    def shocks(self, steps: Steps, levels: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """What this leaves unexplained: steps by obligors."""
        common, own = _common_and_own(steps.before, levels)
        expected = (1 - self.rate) * common + inputs @ self.effects
        return steps.after - (levels + expected[:, None] + (1 - self.own_rate) * own)


def fit_memory(
    steps: Steps, levels: np.ndarray, inputs: np.ndarray, variables: pd.DataFrame | None
) -> tuple[Memory, np.ndarray]:
    """The memory that fits `steps`, and equally likely values of its common rate.

    `inputs` has a row for each step, and a column for each of the economy's `variables`, if there
    are any. The rate and the effects are fitted in turn, each to what the other leaves.
    """
    common, own = _common_and_own(steps.before, levels)
    next_common, next_own = _common_and_own(steps.after, levels)
    move = next_common - common
    effects = np.zeros(inputs.shape[1])
    for _ in range(_ROUNDS):
        rates = _plausible_rates(common, move - inputs @ effects, steps.overlap)
        if variables is None:
            break
        effects = _signed_ridge(inputs, move + rates.mean() * common, variables)
    own_rate = 1 - np.nansum(next_own * own) / max(np.nansum(own**2), 1e-300)
    return Memory(float(rates.mean()), float(np.clip(own_rate, 0, 1)), effects), rates


def moving_obligors(panel: pd.DataFrame) -> tuple[np.ndarray, float]:
    """Which obligors have a score that moves, and the smallest PD that counts."""
    varies = panel.min() < panel.max()
    floor = 1.0
    monthly = month_ends(panel)
    if varies.any():
        pds = panel.loc[:, varies].to_numpy()
        floor = min(_FLOOR, np.nanmean(pds) / 1_000)  # lower for a very safe portfolio
        if (pds == 0).any():  # anything under half the smallest PD shown may have been rounded to 0
            floor = max(floor, pds[pds > 0].min(initial=1) / 2)
    moves = varies & (((panel > floor) & (panel < 1)).any())
    if not moves.any() and len(monthly) >= FEWEST_QUARTERS:
        raise ValueError("No PD in the panel ever moves, so there is nothing to forecast.")
    is_new = (monthly.count() < _NEWCOMER_MONTHS) & ~(panel.min() >= 1)
    return (moves | is_new).to_numpy(), float(floor)


def living_scores(pds: pd.DataFrame | pd.Series, floor: float) -> np.ndarray:
    """The PDs' scores. A firm whose PD is 1 has failed, and has none."""
    return to_scores(pds.where(pds < 1).to_numpy(), floor, 1 - _FLOOR)


def monthly_scores(panel: pd.DataFrame, floor: float) -> pd.DataFrame:
    """Scores at the months' ends. Steps from each day would only repeat each other."""
    pds = month_ends(panel)
    return pd.DataFrame(living_scores(pds, floor), pds.index, pds.columns, copy=False)


def long_run_levels(scores: pd.DataFrame) -> pd.Series:
    """Each obligor's mean score, allowing for the times at which it was there.

    A firm that was there only in a crisis is measured against the others in that crisis.
    """
    levels = scores.mean()
    for _ in range(_ROUNDS if scores.isna().any(axis=None) else 0):
        common = (scores - levels).mean(axis=1)
        levels = scores.sub(common - common.mean(), axis=0).mean()
    return levels.fillna(levels.mean())


class GaussianRBM(NamedTuple):
    """The parameters W (hidden x visible), b, c and sigma, as tensors on one device."""

    weights: Tensor
    visible_bias: Tensor
    hidden_bias: Tensor
    sigma: Tensor

    def mixture(self) -> tuple[Tensor, Tensor]:
        """For each hidden state, log P(h) and the mean of v given h."""
        states = self.weights.new_tensor(binary_states(len(self.weights)))
        shifts = states @ self.weights
        log_chances = states @ self.hidden_bias + (shifts**2).sum(dim=1) / 2
        return log_chances.log_softmax(dim=0), self.visible_bias + self.sigma * shifts

    def log_density(self, v: Tensor) -> Tensor:
        """The exact log density of each row of `v`."""
        log_chances, means = self.mixture()
        squares = (((v[:, None] - means) / self.sigma) ** 2).sum(dim=2)
        constant = (self.sigma * math.sqrt(2 * math.pi)).log().sum()
        return (log_chances - squares / 2).logsumexp(dim=1) - constant

    def sample(self, n: int, generator: torch.Generator) -> Tensor:
        """`n` independent visible states: first h, then v given h."""
        log_chances, means = self.mixture()
        states = torch.multinomial(log_chances.exp(), n, replacement=True, generator=generator)
        noise = means.new_empty(n, len(self.sigma)).normal_(generator=generator)
        return means[states] + self.sigma * noise


def fit_gaussian_rbm(
    v: Tensor, n_hidden: int, generator: torch.Generator, overlap: float = 1.0
) -> GaussianRBM:
    """Maximise the exact likelihood of standardised rows `v`, of which `overlap` count as one."""
    weights = _starting_weights(v, n_hidden, generator)
    visible_bias = v.new_zeros(v.shape[1])
    log_sigma = v.new_zeros(v.shape[1])
    # The optimiser moves each unit's log odds when the others are off, in place of c. A longer
    # weight then changes what the unit does, and not how often it is on.
    log_odds = v.new_full((n_hidden,), _LOG_ODDS_MEAN)
    parameters = [part.requires_grad_() for part in (weights, visible_bias, log_odds, log_sigma)]
    optimiser = torch.optim.LBFGS(parameters, max_iter=_ITERATIONS, line_search_fn="strong_wolfe")

    def current() -> GaussianRBM:
        hidden_bias = log_odds - (weights**2).sum(dim=1) / 2
        return GaussianRBM(weights, visible_bias, hidden_bias, log_sigma.exp())

    def misfit() -> Tensor:
        optimiser.zero_grad()
        surprises = [
            weights / _WEIGHT_SD,
            log_sigma / _LOG_SIGMA_SD,
            (log_odds - _LOG_ODDS_MEAN) / _LOG_ODDS_SD,
        ]
        log_prior = -sum((each**2).sum() for each in surprises) / 2
        loss = -current().log_density(v).mean() - log_prior * overlap / len(v)
        loss.backward()
        return loss

    optimiser.step(misfit)
    return GaussianRBM(*(part.detach() for part in current()))


def fit_factors(shocks: np.ndarray, n_factors: int, overlap: float) -> tuple[np.ndarray, ...]:
    """Split `shocks`, steps by obligors, into factors, loadings, noise and residuals.

    Each factor has mean 0 and variance 1. An obligor is fitted on the steps at which it was there.
    One that missed some also gets a quarter's worth of the average obligor's data, so that a
    newcomer starts out like the others.
    """
    there = ~np.isnan(shocks)
    means = np.nanmean(shocks, axis=1)
    factors = _principal_components(np.where(there, shocks, means[:, None]), n_factors)
    borrowed = overlap * ~there.all(axis=0)
    average = factors.T @ means / len(factors)

    # One least-squares regression on the factors for each obligor.
    products = np.einsum("si,sj,sk->ijk", there, factors, factors)
    products += borrowed[:, None, None] * np.eye(len(average))
    targets = np.nan_to_num(shocks).T @ factors + borrowed[:, None] * average
    loadings = np.linalg.solve(products, targets[..., None])[..., 0]

    residuals = shocks - factors @ loadings.T
    squares = np.nansum(residuals**2, axis=0) + borrowed * np.nanmean(residuals**2)
    noise = np.sqrt(squares / (there.sum(axis=0) + borrowed))
    least = _LEAST_NOISE * np.sqrt(np.nanmean(shocks**2)) + 1e-12
    return factors, loadings, np.maximum(noise, least), residuals


def steadiness(common: np.ndarray, overlap: float) -> float:
    """From 1, if the `common` shocks have calm and wild years, to 2 if all years are alike.

    If each year draws a variance s dof / chi2(dof), its mean square is s times an F variable. The
    result is the prior mean of 1 / dof over its posterior mean. It stops at 2, since a steady
    history may only have missed its crises.
    """
    n = round(4 * overlap)  # steps in a year
    squares = (common - common.mean())[len(common) % n :].reshape(-1, n) ** 2 + 1e-300
    years = squares.mean(axis=1) / np.median(squares.mean(axis=1))
    independent = n * 3 * overlap / (2 * overlap**2 + 1)  # what n overlapping squares are worth
    inverse_dofs = np.arange(0.01, 0.5, 0.02)
    sizes = np.geomspace(0.1, 10, 61)[:, None, None]
    fits = stats.f.logpdf(years, independent, 1 / inverse_dofs[:, None], scale=sizes).sum(axis=2)
    posterior = special.softmax(special.logsumexp(fits, axis=0))
    return float(np.clip(inverse_dofs.mean() / (posterior @ inverse_dofs), 1, 2))


def log_density(shock: Tensor, rbm: GaussianRBM, loadings: Tensor, noise: Tensor) -> Tensor:
    """The exact log density of one quarter's shocks, with the factors integrated out.

    Given the hidden state the shocks are jointly normal, so this is a sum over hidden states.
    """
    there = ~shock.isnan()
    log_chances, means = rbm.mixture()
    given_state = LowRankMultivariateNormal(
        means @ loadings[there].T, loadings[there] * rbm.sigma, noise[there] ** 2
    )
    return (log_chances + given_state.log_prob(shock[there])).logsumexp(dim=0)


def without_gaps(residuals: np.ndarray) -> np.ndarray:
    """Residuals to replay. Where a firm was not there, those that it has are used again."""
    filled = np.zeros_like(residuals)
    for column, own in zip(filled.T, residuals.T, strict=True):
        gaps = np.isnan(own)
        column[~gaps], column[gaps] = own[~gaps], np.resize(own[~gaps], gaps.sum())
    return filled


@dataclass(frozen=True)
class Dynamics:
    """All that a path needs, as tensors on one device, for the obligors that are simulated."""

    levels: Tensor
    own_rate: float
    rbm: GaussianRBM
    loadings: Tensor
    noise: Tensor
    doubts: tuple[Tensor, ...]  # equally likely common rates, drifts and scales
    past: tuple[Tensor, ...] | None  # factors and residuals, to replay in place of the RBM's

    def run(
        self, start: Tensor, pushes: Tensor, surprises: Tensor, generator: torch.Generator
    ) -> Iterator[Tensor]:
        """The PDs at the end of each quarter, paths by obligors, from the scores `start`.

        The economy pushes the common part by `pushes`, one a quarter, plus the `surprises` in
        what a scenario leaves open, paths by quarters.
        """
        n_paths = len(surprises)
        distance = (start - self.levels).expand(n_paths, -1)
        for quarter, push in enumerate(pushes):
            if quarter % 4 == 0:  # each year of each path draws its own
                rate, drift, scale = (x[_choose(x, n_paths, generator), None] for x in self.doubts)
            common = distance.mean(dim=1, keepdim=True)
            expected = (1 - rate) * common + (1 - self.own_rate) * (distance - common) + push
            factors, own_shocks = self._draw_shocks(n_paths, generator)
            common_shocks = factors @ self.loadings.T + surprises[:, quarter, None]
            distance = expected + drift + scale * common_shocks + own_shocks
            # Unlike torch's normal distribution function, erfc keeps the digits of a tiny PD.
            yield torch.special.erfc((self.levels + distance) * -(0.5**0.5)) / 2

    def _draw_shocks(self, n: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        if self.past is not None:
            steps = _choose(self.past[0], n, generator)
            return self.past[0][steps], self.past[1][steps]
        # Single precision is ample for noise, and several times faster to draw.
        normal = self.noise.new_empty(n, len(self.noise), dtype=torch.float32)
        return self.rbm.sample(n, generator), self.noise * normal.normal_(generator=generator)


def plausible_drifts(move_sd: float, n_quarters: int) -> np.ndarray:
    """The mean move is taken to be 0, with the standard error of a mean of `n_quarters` moves."""
    return stats.norm.ppf(_LEVELS) * move_sd / np.sqrt(n_quarters)


def plausible_scales(n_quarters: int) -> np.ndarray:
    """The root of dof / chi2(dof), as in a t distribution, but at least 1.

    Most of the variance comes from rare crises, so a history is more often too calm than too wild.
    """
    dof = max(_LEAST_DOF, n_quarters / _QUARTERS_A_DOF)
    return np.sqrt(dof / stats.chi2.ppf(_LEVELS, dof)).clip(1, _LARGEST_SCALE)


def _plausible_rates(common: np.ndarray, move: np.ndarray, overlap: float) -> np.ndarray:
    """Evenly spaced quantiles of the rate in `move = -rate x common + noise`, by Bayes' rule."""
    squares = ((move + _RATES[:, None] * common) ** 2).sum(axis=1) + 1e-300
    log_likelihood = -len(move) / overlap / 2 * np.log(squares)  # with the noise's size unknown
    posterior = special.softmax(log_likelihood + _RATE_PRIOR.logpdf(_RATES))
    return _RATES[np.searchsorted(posterior.cumsum(), (np.arange(_KEPT_RATES) + 0.5) / _KEPT_RATES)]


def _common_and_own(scores: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two parts of each row's distance from the levels."""
    common = np.nanmean(scores - levels, axis=1)
    return common, scores - levels - common[:, None]


def _signed_ridge(inputs: np.ndarray, target: np.ndarray, variables: pd.DataFrame) -> np.ndarray:
    """Ridge regression in which each coefficient has its sign, and at least its least size."""
    # Among many related inputs, a free fit gives some the wrong sign. Worse news would then help.
    signs, least, penalties = variables[["sign", "least effect", "penalty"]].to_numpy(float).T
    rows = np.vstack([inputs * signs, np.diag(np.sqrt(penalties))])
    left = np.append(target, np.zeros(len(signs))) - rows @ least
    return signs * (least + optimize.nnls(rows, left)[0])


def _choose(rows: Tensor, n: int, generator: torch.Generator) -> Tensor:
    return torch.randint(len(rows), (n,), generator=generator, device=rows.device)


def _principal_components(shocks: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` of them, standardised, with signs that do not depend on the library."""
    by_step, sizes, by_obligor = np.linalg.svd(shocks - shocks.mean(axis=0), full_matrices=False)
    by_step, _ = svd_flip(by_step, by_obligor, u_based_decision=False)
    count = np.clip((sizes > 1e-8 * sizes[0]).sum(), 1, most)
    return by_step[:, :count] * np.sqrt(len(shocks))


def _starting_weights(v: Tensor, n_hidden: int, generator: torch.Generator) -> Tensor:
    """Each unit starts at one row: the worst by the first factor, some bad ones, a good one."""
    worst_first = v[v[:, 0].argsort(descending=True)]
    places = torch.linspace(0, 1, n_hidden, device=v.device) ** 3 * 0.95 * (len(v) - 1)
    rows = worst_first[places.long()]
    return rows + torch.empty_like(rows).normal_(0, 0.1, generator=generator)
