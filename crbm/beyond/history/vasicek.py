"""Vasicek's one-factor model, learnt from yearly counts of obligors and defaults.

A year has a standard normal factor z. Given z, the obligors of segment s default independently with

    PD = N(a_s - b z), where b^2 = correlation / (1 - correlation), a_s = N^-1(pd_s) sqrt(1 + b^2).

The factor is not observed, so a year's likelihood is a binomial one, integrated over z. Its maximum
gives the estimates. A few decades leave these in doubt, so each scenario draws its own a and b from
their posterior distribution. The scenarios then follow the predictive distribution.
"""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import betaln, log_ndtr, logsumexp, ndtr, ndtri
from sklearn.utils.validation import check_is_fitted

from crbm.base.alerts import EvidenceWarning, warn
from crbm.base.checks import Table, finite, listing, one_of, probability, with_gaps
from crbm.base.labels import match
from crbm.data.counts import as_counts, years_of
from crbm.loss.scenarios import to_scores
from crbm.model import SCORED_SCENARIOS, Model

MAX_CORRELATION = 0.9
MAX_PERSISTENCE = 0.8  # a short history cannot rule out more, but the long run then has no bounds
_MAX_SLOPE = np.sqrt(MAX_CORRELATION / (1 - MAX_CORRELATION))
_NODES, _DEPTH = 48, 25  # a year's integral ends where its integrand has fallen by e^_DEPTH
_POOL = 10_000  # obligors that stand for one column of PDs: enough for luck to play no part
_CHAINS, _BURN_IN, _KEPT = 200, 40, 50


class VasicekModel(Model):
    """PDs and one asset correlation from counts of defaults, with the doubt about both.

    The priors are flat in each a_s, in the square root of the correlation, and in the persistence.
    A segment with no default gets Jeffreys's prior, which counts half a default.

    Args:
        persistent: Whether a bad year may make the next one bad, as an AR(1) factor. The history
            then tells less, so intervals and scenarios widen. A scenario is any year, not the next.
        seed: For the draws from the posterior distribution.

    Attributes:
        pd_ (Series): Each segment's long-run PD, by maximum likelihood with independent years.
        correlation_ (float): The asset correlation of any two obligors, likewise.
        draws_ (DataFrame): Posterior draws of the "correlation" and of the "persistence", the
            factor's autocorrelation.
        pd_draws_ (DataFrame): The PDs that go with them, draws by segments.

    >>> defaults = pd.DataFrame({"A": 0, "B": [4, 11, 2, 25, 9, 6, 14, 3]}, index=range(2001, 2009))
    >>> model = VasicekModel(seed=0).fit(defaults, obligors=500)
    >>> model.pd_.round(3).to_dict(), round(model.correlation_, 2)
    ({'A': 0.0, 'B': 0.018}, 0.07)
    >>> bool(model.sample(1_000, seed=0)["A"].median() > 0)
    True
    """

    pd_: pd.Series
    correlation_: float
    draws_: pd.DataFrame
    pd_draws_: pd.DataFrame
    counts_: np.ndarray  # the defaults and the obligors, each years by segments

    def __init__(self, *, persistent: bool = False, seed: int | None = 0) -> None:
        self.persistent = persistent
        self.seed = seed

    def fit(self, defaults: Table, obligors: Table | None = None) -> Self:
        """Learn from yearly counts of defaults, or from a panel of PDs.

        With no `obligors`, the first argument is a panel of PDs, as for any other model. Each
        column's last PD of a calendar year then counts as the default rate of 10,000 obligors, and
        a row with no date counts as a year. Do not give realised default rates in this way, since
        their luck would count as correlation.

        Args:
            defaults: Each year's number of defaults, years by segments. Years may be missing, and
                so may cells.
            obligors: How many obligors began each year: a table like `defaults`, matched by name,
                or one number.

        Returns:
            The model itself, now fitted.
        """
        one_of(self.persistent, "persistent", [False, True])
        if obligors is None:
            defaults, obligors = _pooled(defaults), _POOL
        defaults, obligors = as_counts(defaults, obligors)
        segments = defaults.columns
        years = years_of(defaults.index)
        counts = np.nan_to_num([defaults, obligors])
        if (is_empty := ~counts[1].any(axis=0)).any():
            raise ValueError(f"{listing(segments[is_empty])} has no obligors. Leave it out.")
        is_known = counts[1].any(axis=1)
        counts = counts[:, is_known]
        years = years[is_known]
        if len(years) < 3:
            raise ValueError(
                f"A correlation needs the counts of at least 3 years, but there are {len(years)}. "
                "To assume one, use GaussianCopula.from_correlation."
            )

        rates = counts[0].sum(axis=0) / counts[1].sum(axis=0)
        is_mixed = _is_mixed(*counts)
        d, n = counts[:, :, is_mixed]
        best = optimize.minimize_scalar(lambda b: -_profile(b, d, n)[0], bounds=(0, _MAX_SLOPE))
        b = best.x if _profile(0, d, n)[0] < -best.fun - 1e-9 else 0.0
        _, a, z = _profile(b, d, n)
        rates[is_mixed] = ndtr(a / np.hypot(1, b))
        if d.sum() < 5 or b > 0.99 * _MAX_SLOPE:
            warn(
                "The defaults are too few, or too bunched, to show a correlation, so the scenarios "
                "rest mostly on the prior. Add years or riskier segments, or assume a correlation "
                "with GaussianCopula.from_correlation.",
                EvidenceWarning,
            )

        rng = np.random.default_rng(self.seed)
        most = MAX_PERSISTENCE * self.persistent
        a_draws, z_draws, b_draws, persistence = _posterior((d, n, years), (a, z, b), most, rng)
        intercepts = np.empty((len(b_draws), len(segments)))
        intercepts[:, is_mixed] = a_draws
        for s in np.flatnonzero(~is_mixed):
            intercepts[:, s] = _jeffreys_draws(counts[:, :, s], b_draws * z_draws, rng)

        self.obligors_ = segments
        self.moves_ = np.ones(len(segments), bool)
        self.counts_ = counts
        self.pd_ = pd.Series(rates, segments, name="pd")
        self.correlation_ = float(_correlation(b))
        draws = np.hstack([_correlation(b_draws), persistence])
        self.draws_ = pd.DataFrame(draws, columns=["correlation", "persistence"])
        self.pd_draws_ = pd.DataFrame(ndtr(intercepts / np.hypot(1, b_draws)), columns=segments)
        self.mean_pd_ = self.pd_draws_.mean().to_numpy()
        return self

    def sample(
        self, n_scenarios: int, seed: int | None = None, uncertain: bool = True
    ) -> pd.DataFrame:
        """Draw independent scenarios of one-year PDs.

        Args:
            n_scenarios: How many scenarios to draw.
            seed: The same seed gives the same scenarios. With None they differ from call to call.
            uncertain: Whether each scenario draws its own parameters from the posterior
                distribution. With False the estimates are taken for the truth, which gives the
                plug-in VaR.

        Returns:
            A DataFrame of PDs as fractions, scenarios by segments.
        """
        self._check_request(n_scenarios)
        rng = np.random.default_rng(seed)
        z = rng.standard_normal((n_scenarios, 1))
        thresholds = ndtri(self.pd_.to_numpy())
        rho = np.array(self.correlation_)
        if uncertain:
            rows = rng.integers(len(self.draws_), size=n_scenarios)
            thresholds = ndtri(self.pd_draws_.to_numpy())[rows]
            rho = self.draws_[["correlation"]].to_numpy()[rows]
        return self._scenarios(ndtr((thresholds - np.sqrt(rho) * z) / np.sqrt(1 - rho)))

    def correlation_interval(self, level: float = 0.9) -> tuple[float, float]:
        """The profile likelihood's confidence interval. With persistent years, the posterior's.

        Args:
            level: The confidence level of the interval.

        Returns:
            The low and the high end of the asset correlation, as fractions.
        """
        check_is_fitted(self)
        if self.persistent:
            low, high = self.draws_["correlation"].quantile(_both_tails(level))
            return low, high
        drop = stats.chi2.ppf(probability(level, "level"), 1) / 2
        floor = self.profile_likelihood(self.correlation_) - drop

        def height(rho: float) -> float:
            return self.profile_likelihood(rho) - floor

        root = partial(optimize.brentq, height, self.correlation_, xtol=1e-7)
        low, high = (root(end) if height(end) < 0 else end for end in (0.0, MAX_CORRELATION))
        return low, high

    def pd_interval(self, level: float = 0.9) -> pd.DataFrame:
        """The posterior interval of each segment's long-run PD.

        Args:
            level: The probability that the interval holds.

        Returns:
            A DataFrame of fractions, with a row for each segment and the columns "low" and "high".
        """
        check_is_fitted(self)
        return self.pd_draws_.quantile(_both_tails(level)).set_axis(["low", "high"]).T

    def profile_likelihood(self, correlation: float) -> float:
        """The log-likelihood at this correlation, with the best PDs and independent years.

        Args:
            correlation: An asset correlation from 0 to 0.9.

        Returns:
            The natural logarithm of the probability of the counts that `fit` was given.
        """
        check_is_fitted(self)
        rho = float(finite(correlation, "correlation", 0, MAX_CORRELATION))
        d, n = self.counts_[:, :, _is_mixed(*self.counts_)]
        return _profile(np.sqrt(rho / (1 - rho)), d, n)[0] + _log_ways(d, n).sum()

    def score(self, defaults: Table, obligors: Table | None = None) -> float:  # type: ignore[override]
        """How well the model's scenarios predict some years' counts, or a panel of PDs.

        Args:
            defaults: Each year's number of defaults, years by segments. Years may be missing, and
                so may cells. With no `obligors`, a panel of PDs.
            obligors: How many obligors began each year: a table like `defaults`, matched by name,
                or one number.

        Returns:
            For a panel, minus the energy score, as for `CreditRBM`. For counts, **the mean
            log-probability of a year's counts**, which compares only one `VasicekModel` with
            another. Higher is better.
        """
        if obligors is None:
            return super().score(defaults)
        scores = to_scores(self.sample(10 * SCORED_SCENARIOS, seed=0).to_numpy(), 1e-300, 1 - 1e-16)
        tables = as_counts(defaults, obligors)
        d, n = np.nan_to_num([match(x, self.obligors_, "defaults", "segment") for x in tables])
        logs = log_ndtr(scores) @ d.T + log_ndtr(-scores) @ (n - d).T + _log_ways(d, n).sum(axis=1)
        return float(logsumexp(logs, axis=0).mean() - np.log(len(scores)))

    def _facts(self) -> list[str]:
        return [f"correlation {self.correlation_:.1%}", f"{self.counts_.shape[1]:,} years"]


def _pooled(panel: Table) -> pd.DataFrame:
    """The defaults that a large pool expects in each year, at the PDs of the year's last date."""
    values = np.asarray(panel, dtype=float)
    if np.nanmax(values, initial=0) > 1 or not (np.nan_to_num(values) % 1).any():
        raise ValueError("These are counts of defaults, not PDs. Give the obligors too.")
    pds = with_gaps(pd.DataFrame(panel))
    if isinstance(pds.index, pd.DatetimeIndex | pd.PeriodIndex):
        pds = pds.sort_index()
        pds = pds.groupby(pds.index.year).last()
    return (_POOL * pds).round()


def _profile(b: float, d: np.ndarray, n: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """For the slope b: the highest log-likelihood, the a that gives it, and each year's mean z."""
    # The log-likelihood is concave in a, so Newton's method finds the top.
    a = ndtri(d.sum(axis=0) / n.sum(axis=0)) * np.hypot(1, b)
    for _ in range(100):
        z = _nodes(a, b, d, n)  # nodes by years
        logs, slopes, bends = _binomial(a - b * z[..., None], d, n)
        logs = logs.sum(axis=-1) - z**2 / 2 + np.log((z[1] - z[0]) / np.sqrt(2 * np.pi))
        by_year = np.logaddexp.reduce(logs)
        weights = np.exp(logs - by_year)[..., None]
        gradients = (weights * slopes).sum(axis=0)
        spread = (np.sqrt(weights) * (slopes - gradients)).reshape(z.size, len(a))
        information = np.diag((weights * bends).sum(axis=(0, 1))) - spread.T @ spread
        step = np.linalg.solve(information, gradients.sum(axis=0))
        if abs(step @ gradients.sum(axis=0)) < 1e-9:
            break
        a = a + step / max(1, np.abs(step).max())
    return float(by_year.sum()), a, (weights[..., 0] * z).sum(axis=0)


def _nodes(a: np.ndarray, b: float, d: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Even steps across the values of z that each year's counts allow.

    Many obligors make that range so narrow that a fixed grid would miss it. The integrand has a
    concave logarithm, so Newton's method finds its peak, and then its two ends.
    """

    def log_integrand(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        log, slope, bend = (x.sum(axis=-1) for x in _binomial(a - b * z[..., None], d, n))
        return log - z**2 / 2, -b * slope - z, b**2 * bend + 1

    peak = np.zeros(len(d))
    for _ in range(100):
        top, slope, bend = log_integrand(peak)
        if (slope**2 < 1e-3 * bend).all():
            break
        peak = peak + slope / bend
    ends = peak + np.sqrt(2 * _DEPTH / bend) * np.array([[-1], [1]])
    for _ in range(100):
        log, slope, _ = log_integrand(ends)
        if (np.abs(top - _DEPTH - log) < 2).all():
            break
        ends = ends + (top - _DEPTH - log) / slope
    return np.linspace(ends[0], ends[1], _NODES)


def _binomial(x: np.ndarray, d: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, ...]:
    """log(PD^d (1 - PD)^(n - d)) at PD = N(x), its derivative in x, and minus the second one."""
    log_p = log_ndtr(x)
    log_q = log_ndtr(-x)
    log_density = -(x**2 + np.log(2 * np.pi)) / 2
    up = np.exp(log_density - log_p)
    down = np.exp(log_density - log_q)
    bend = d * up * (up + x) + (n - d) * down * (down - x)
    return d * log_p + (n - d) * log_q, d * up - (n - d) * down, bend


def _posterior(
    history: tuple, estimates: tuple, most_persistence: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Draws of a, the years' z, b and the persistence phi, one a row, by Metropolis's method."""
    d, n, years = history
    a, z = (np.tile(x, (_CHAINS, 1)) for x in estimates[:2])
    b = np.full((_CHAINS, 1), max(estimates[2], 0.1))
    phi = np.zeros((_CHAINS, 1))
    gaps = np.diff(years, prepend=-np.inf)
    is_odd = np.arange(len(years)) % 2 == 1
    # Steps are sized by what each cell tells about its score.
    bends = _binomial(ndtri(((d + 0.01) / (n + 0.02)).clip(1e-9, 1 - 1e-9)), d, n)[2]

    def fit_of(a: np.ndarray, z: np.ndarray, b: np.ndarray) -> np.ndarray:
        p = ndtr(a[:, None] - (b * z)[..., None]).clip(1e-300, 1 - 1e-16)
        return d * np.log(p) + (n - d) * np.log(1 - p)

    def shocks(z: np.ndarray, phi: np.ndarray) -> np.ndarray:
        """What is new in each year's z. Under the prior, these are independent standard normals."""
        return (z - phi**gaps * np.roll(z, 1, axis=-1)) / np.sqrt(1 - phi ** (2 * gaps))

    def log_prior(b: np.ndarray) -> np.ndarray:
        return np.where(b < _MAX_SLOPE, -1.5 * np.log1p(b**2), -np.inf)

    def total(x: np.ndarray) -> np.ndarray:
        return x.reshape(_CHAINS, -1).sum(axis=1, keepdims=True)

    def accepts(gain: np.ndarray) -> np.ndarray:
        return gain > -rng.standard_exponential(gain.shape)

    fit, kept = fit_of(a, z, b), []
    for _ in range(_BURN_IN + _KEPT):
        # Each year's z. Neighbours depend on each other, so odd and even years take turns.
        new_z = z + rng.normal(size=z.shape) * 2.4 / np.sqrt(1 + b**2 * bends.sum(axis=1))
        new_fit = fit_of(a, new_z, b)
        gain = (new_fit - fit).sum(axis=2)
        for turn in (is_odd, ~is_odd):
            cost = (shocks(np.where(turn, new_z, z), phi) ** 2 - shocks(z, phi) ** 2) / 2
            cost[:, :-1] += cost[:, 1:]
            moved = turn & accepts(gain - cost)
            z = np.where(moved, new_z, z)
            fit = np.where(moved[..., None], new_fit, fit)

        # Each segment's a.
        new_a = a + rng.normal(size=a.shape) * 2.4 / np.sqrt(bends.sum(axis=0))
        new_fit = fit_of(new_a, z, b)
        moved = accepts((new_fit - fit).sum(axis=1))
        a = np.where(moved, new_a, a)
        fit = np.where(moved[:, None], new_fit, fit)

        # b with the long-run PDs held, which moves well when defaults are few.
        new_b = b * np.exp(0.6 * rng.normal(size=b.shape))
        ratio = np.hypot(1, new_b) / np.hypot(1, b)
        new_fit = fit_of(a * ratio, z, new_b)
        jacobian = np.log(ratio ** a.shape[1] * new_b / b)
        moved = accepts(total(new_fit - fit) + log_prior(new_b) - log_prior(b) + jacobian)
        a = np.where(moved, a * ratio, a)
        b = np.where(moved, new_b, b)
        fit = np.where(moved[..., None], new_fit, fit)

        # The level of z and then its scale, with each year's PDs held. Many defaults need these.
        unit = shocks(np.ones_like(z), phi)
        rise = rng.normal(-total(unit * shocks(z, phi)), np.sqrt(total(unit**2))) / total(unit**2)
        a, z = a + b * rise, z + rise
        ratio = np.sqrt(total(shocks(z, phi) ** 2) / rng.chisquare(len(years) - 1, b.shape))
        ratio[~accepts(log_prior(b * ratio) - log_prior(b))] = 1
        b, z = b * ratio, z / ratio

        if most_persistence:
            both = phi, rng.uniform(0, most_persistence, phi.shape)
            old, new = (total(shocks(z, x) ** 2 + np.log1p(-(x ** (2 * gaps)))) for x in both)
            phi = np.where(accepts((old - new) / 2), both[1], phi)
        kept.append((a, z, b, phi))
    return [np.concatenate(draws) for draws in zip(*kept[_BURN_IN:], strict=True)]


def _jeffreys_draws(counts: np.ndarray, moves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws of a for a segment that never defaulted, or always did. `moves` are draws of b z."""
    # Its mean PD over the years on record is drawn, and bisection finds the a that gives that mean.
    d, n = counts
    mean = rng.beta(d.sum() + 0.5, (n - d).sum() + 0.5, len(moves)).clip(1e-12, 1 - 1e-12)
    a = ndtri(mean) + moves.min(axis=1)
    step = np.ptp(moves, axis=1)
    for _ in range(12):
        step /= 2
        a += step * (ndtr((a + step)[:, None] - moves) @ n < mean * n.sum())
    return a + step / 2


def _is_mixed(d: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The segments with both defaults and survivors. The others say nothing about the years."""
    return d.any(axis=0) & (n - d).any(axis=0)


def _log_ways(d: np.ndarray, n: np.ndarray) -> np.ndarray:
    return -np.log(n + 1) - betaln(d + 1, n - d + 1)


def _correlation(b: Any) -> Any:
    return b**2 / (1 + b**2)


def _both_tails(level: float) -> list[float]:
    return [(1 - probability(level, "level")) / 2, (1 + level) / 2]
