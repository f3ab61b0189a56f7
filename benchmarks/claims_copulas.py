"""Appendices A and B: the Merton solver, the simulated data, and the copulas' calibration."""

import time
import warnings

import numpy as np
import pandas as pd
from report import arguments, show, spread
from scipy import optimize, special, stats

import crbm
from crbm.copulas import gaussian_scenarios, student_scenarios
from crbm.data.rating_classes import RATING_CLASSES

ROWS, OBLIGORS = 20_000, 30
# Range of mean PDs, whether loadings differ by obligor, true factors, fitted factors.
PORTFOLIOS = {
    "PDs 1% to 10%, 1 factor": ((0.01, 0.1), True, 1, 1),
    "PDs 1% to 10%, 5 factors": ((0.01, 0.1), True, 5, 5),
    "PDs 1% to 10%, 1 factor fitted with 5": ((0.01, 0.1), True, 1, 5),
    "all PDs 2%, 2 factors": ((0.02, 0.02), True, 2, 2),
    "PDs 0.01% to 1%, 2 factors": ((1e-4, 0.01), True, 2, 2),
    "identical obligors, PD 2%": ((0.02, 0.02), False, 1, 1),
}


def portfolio(pd_range, differ, n_factors, seed):
    rng = np.random.default_rng([seed, 1])
    market = rng.uniform(0.3, 0.6, OBLIGORS) if differ else np.full(OBLIGORS, np.sqrt(0.2))
    others = rng.uniform(-0.25, 0.25, (OBLIGORS, n_factors - 1))
    return np.geomspace(*pd_range, OBLIGORS), np.column_stack([market, others])


def worst_correlation(found, loadings):
    found = np.asarray(found)
    return np.abs(np.triu(found @ found.T - loadings @ loadings.T, 1)).max()


def to_loadings(scaled):
    return scaled / np.sqrt(1 + (scaled**2).sum(axis=1, keepdims=True))


def regression_on_true_factors(mean_pd, loadings, dof, seed):
    """A yardstick that no real fit has: least squares of the scores on the Z that made them."""
    rng = np.random.default_rng([seed, 2])
    factors = rng.standard_normal((ROWS, loadings.shape[1]))
    scale = np.sqrt(rng.chisquare(dof, (ROWS, 1)) / dof)
    b = np.sqrt(1 - (loadings**2).sum(axis=1))
    scores = (scale * special.stdtrit(dof, mean_pd) - factors @ loadings.T) / b
    slopes = np.linalg.lstsq(factors - factors.mean(axis=0), scores, rcond=None)[0]
    return worst_correlation(to_loadings(slopes.T), loadings)


def recovery(seeds):
    gaussian, student = {}, {}
    for name, (*kind, n_fitted) in PORTFOLIOS.items():
        cases = {seed: portfolio(*kind, seed) for seed in seeds}
        errors = []
        for seed, (p, a) in cases.items():
            model = crbm.GaussianCopula(n_fitted).fit(gaussian_scenarios(p, a, ROWS, seed))
            errors.append(worst_correlation(model.loadings_, a))
        gaussian[name] = {"largest correlation error": spread(errors)}
        for dof in (3, 5, 10, 30):
            runs = []
            for seed, (p, a) in cases.items():
                model = crbm.StudentCopula(n_fitted).fit(student_scenarios(p, a, dof, ROWS, seed))
                error = worst_correlation(model.loadings_, a)
                yardstick = regression_on_true_factors(p, a, dof, seed)
                runs.append((error, yardstick, abs(model.dof_ / dof - 1), model.dof_identified_))
            errors, yardsticks, dof_errors, identified = np.array(runs).T
            student[f"{name}; nu {dof}"] = {
                "largest correlation error": spread(errors),
                "seeds over 0.02": str(np.sum(errors > 0.02)),
                "error given the true factors": spread(yardsticks),
                "error in nu": spread(dof_errors, ".1%"),
                "seeds that warn": str(np.sum(identified == 0)),
                "over 15% unwarned": str(np.sum((dof_errors > 0.15) & (identified == 1))),
            }
    show(f"Gaussian copula on {ROWS:,} simulated rows, {len(seeds)} seeds", gaussian)
    show(f"t copula on {ROWS:,} simulated rows, {len(seeds)} seeds", student)


def cramer_rao_bounds():
    """Identical obligors share one score, a scaled chi variable plus a normal one."""
    grid, width = np.linspace(-30, 30, 6001, retstep=True)

    def chances(theta, rho, dof):
        scale = stats.chi.pdf(grid, dof, scale=theta / np.sqrt(dof))
        factor = stats.norm.pdf(grid, scale=np.sqrt(rho / (1 - rho)))
        return np.convolve(scale, factor, "same") * width**2 + 1e-300

    rows = {}
    for dof in (3, 5, 10, 30):
        truth = np.array([stats.t.isf(0.02, dof) / np.sqrt(0.8), 0.2, dof])
        steps = np.diag(1e-4 * truth)
        slopes = np.array(
            [(chances(*truth + h) - chances(*truth - h)) / 2 / h.sum() for h in steps]
        )
        errors = np.sqrt(np.diag(np.linalg.inv(ROWS * (slopes / chances(*truth)) @ slopes.T)))
        rows[f"nu {dof}"] = {"correlation": f"{errors[1]:.3f}", "nu": f"{errors[2] / dof:.1%}"}
    show("The least standard error of any unbiased estimate: identical obligors, PD 2%", rows)


def descent_against_eigenpairs(panel, seeds):
    covariance = np.cov(special.ndtri(panel).T, bias=True)
    step = 0.1 / np.linalg.norm(covariance, 2)
    rows = {}
    for n_factors in (1, 5, 10):
        eigenpairs = crbm.GaussianCopula(n_factors).fit(panel).loadings_.to_numpy()
        gaps = []
        for seed in seeds:
            scaled = np.random.default_rng(seed).normal(0, 0.05, eigenpairs.shape)
            for _ in range(10_000):
                scaled -= step * 4 * (scaled @ scaled.T - covariance) @ scaled
            gaps.append(worst_correlation(to_loadings(scaled), eigenpairs))
        rows[f"d = {n_factors}"] = {"largest gap in a correlation": spread(gaps, ".0e")}
    show("10,000 steps of gradient descent against the eigenpairs, real panel", rows)


def dof_on_real_data(panel):
    half = len(panel) // 2
    rows = {}
    for span, part in {
        "whole": panel,
        "first half": panel[:half],
        "second half": panel[half:],
    }.items():
        models = {d: crbm.StudentCopula(d).fit(part) for d in (1, 2, 5, 10, 20, 30)}
        rows[span] = {f"d = {d}": f"{model.dof_:.0f}" for d, model in models.items()}
        rows[span]["identified"] = str(sum(model.dof_identified_ for model in models.values()))
    show("Degrees of freedom on the real panel, by number of factors", rows)


def describe(panel):
    scores = special.ndtri(panel)
    pairs = np.triu_indices(panel.shape[1], 1)
    figures = {
        "mean PD": panel.mean().mean(),
        "median PD": np.median(panel),
        "smallest PD": panel.min().min(),
        "largest PD": panel.max().max(),
        "median skewness of a PD": panel.skew().median(),
        "median standard deviation of a score": scores.std().median(),
        "median autocorrelation, 126 days": scores.corrwith(scores.shift(126)).median(),
        "median autocorrelation, 504 days": scores.corrwith(scores.shift(504)).median(),
        "median correlation of scores": np.median(scores.corr().to_numpy()[pairs]),
        "the same, of daily changes": np.median(scores.diff().corr().to_numpy()[pairs]),
    }
    return {name: f"{value:.3g}" for name, value in figures.items()}


def class_sizes(seeds):
    splits = (crbm.split_by_rating(crbm.toy_universe(seed=seed)) for seed in seeds)
    sizes = pd.DataFrame({name: part.shape[1] for name, part in split.items()} for split in splits)
    rows = {
        "paper": RATING_CLASSES["firms_in_paper"].astype(str).to_dict(),
        "simulated": {name: spread(sizes[name], ".0f") for name in sizes},
    }
    show(f"Class sizes, {len(seeds)} seeds", rows)


def merton_speed(seed):
    def by_fsolve(equity, equity_vol):  # for a debt of 1 and a rate of 0
        def errors(unknowns):
            assets, vol = np.exp(unknowns)
            d = np.log(assets) / vol - vol / 2
            held = assets * special.ndtr(d + vol)
            return held - special.ndtr(d) - equity, held * vol - equity_vol * equity

        start = np.log([equity + 1, equity_vol * equity / (equity + 1)])
        log_assets, log_vol = optimize.fsolve(errors, start, xtol=1e-10)
        return special.ndtr(np.exp(log_vol) / 2 - log_assets / np.exp(log_vol))

    firms = np.random.default_rng(seed).lognormal([0, -1], [1, 0.4], (5_000_000, 2))
    start = time.process_time()
    pds = crbm.merton_pd(*firms.T, 1, 0)
    middle = time.process_time()
    one_by_one = np.array([by_fsolve(*firm) for firm in firms[:2000]])
    ratio = (time.process_time() - middle) / 2000 / ((middle - start) / len(firms))
    row = {
        "CPU seconds": f"{middle - start:.1f}",
        "times faster than fsolve": f"{ratio:.0f}",
        "largest relative gap": f"{np.abs(pds[:2000] / one_by_one - 1).max():.0e}",
    }
    show("merton_pd on 5 million firm-days", {"merton_pd": row})


if __name__ == "__main__":
    options = arguments(__doc__, seeds=20)
    warnings.filterwarnings("ignore", category=crbm.EvidenceWarning)  # counted in the tables
    recovery(options.seeds)
    cramer_rao_bounds()
    class_sizes(options.seeds[:3])
    merton_speed(options.seeds[0])
    if options.data:
        real = crbm.read_panel(options.data / "merton30.csv")
        descent_against_eigenpairs(real, options.seeds[:5])
        dof_on_real_data(real)
        both = pd.DataFrame({"real": describe(real), "simulated": describe(crbm.toy_panel())})
        show("The toy panel beside the real one", both.to_dict(orient="index"))
