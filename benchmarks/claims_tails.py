"""The paper's section 4, and the accuracy of the ladder, of AIS and of DefaultRBM."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from report import arguments, real_panels, show, spread
from scipy import stats
from scipy.special import logit

import crbm
from crbm import RBM, DefaultRBM, loss_distribution, tilted_loss_distribution
from crbm.importance import ais, single_tilt, solve_tilt

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import oracles  # noqa: E402  (known tails, worked out without crbm)

WIDE = 300, 200, 0.02, -4.0, -2.0


def timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def enumerated_tail(rbm, steps=1):
    pds, weights = oracles.hidden_mixture(rbm)
    steps = np.broadcast_to(steps, rbm.n_visible)
    return oracles.tail_of(oracles.lattice_pmf(pds, steps, weights))


def panel_tail(pds):
    return loss_distribution(pds, sampled=False).tail(np.arange(pds.shape[1] + 1))


def log_miss(tail, truth, down_to):
    return np.abs(np.log10(tail.clip(1e-300)[truth >= down_to] / truth[truth >= down_to])).max()


def paper_portfolio(seed):
    rng = np.random.default_rng(seed)
    mean_pd = rng.uniform(0.02, 0.1, 250)
    return mean_pd, oracles.gaussian_pds(mean_pd, 0.2, 10_000, rng)


def fits(seeds, data):
    """Returns the fits to the paper's portfolio."""
    toy = crbm.toy_panel()
    low = np.linspace(1e-4, 1e-3, 60)
    panels = {
        "toy panel (simulated)": (lambda _: toy, 1e-8),
        "toy panel / 100 (simulated)": (lambda _: toy / 100, 1e-8),
        "Gaussian copula, PDs 1 to 10 bp (simulated)": (
            lambda seed: oracles.gaussian_pds(low, 0.2, 5_000, np.random.default_rng(seed)),
            1e-8,
        ),
    }
    real = real_panels(data)
    if (firms := real.get("30 firms")) is not None:
        real["30 firms / 100"] = firms / 100
        real["the 10 safest of the 30 firms"] = firms[firms.mean().nsmallest(10).index]
    for name, panel in real.items():
        panels[name] = (lambda _, panel=panel: panel, 1e-8)
    panels["paper's experiment (simulated)"] = (lambda seed: paper_portfolio(seed)[1], 1e-4)
    rows = {}
    for name, (make, down_to) in panels.items():
        figures, models = [], []
        for seed in seeds:
            panel = make(seed)
            model, seconds = timed(DefaultRBM(seed=seed, progress=False).fit, panel)
            miss = log_miss(enumerated_tail(model.rbm_), panel_tail(panel), down_to)
            figures.append((miss, seconds))
            models.append(model)
        misses, seconds = np.transpose(figures)
        rows[name] = {
            "down to": f"{down_to:.0e}",
            "largest miss, log10": spread(misses),
            "CPU s": spread(seconds, ".1f"),
        }
    show("DefaultRBM() against the panel's own tail of default counts", rows)
    return models


def ladder_case(rbm, exposure, truth, down_to, seed):
    case = rbm, exposure, 1.0, down_to, seed
    loss, seconds = timed(tilted_loss_distribution, *case, method="ladder")
    x = np.flatnonzero(truth >= down_to)
    (low, high), tail, truth = loss.tail_interval(x + 0.5), loss.tail(x + 0.5), truth[x]
    covered = np.mean((low <= truth) & (truth <= high))
    return log_miss(tail, truth, down_to), np.median((high - low) / truth), seconds, covered


def ladders(seeds, fitted):
    def random(n, m, unequal=False):
        def make(seed):
            rng = np.random.default_rng(seed)
            rbm = RBM(*oracles.random_rbm(n, m, rng))
            if not unequal:
                return rbm, 1, enumerated_tail(rbm), 1e-12
            steps = rng.integers(1, 30, n)  # a jitter hides this lattice from crbm
            return rbm, steps + rng.uniform(0, 1e-3, n), enumerated_tail(rbm, steps), 1e-10

        return make

    wide = RBM(*oracles.uniform_rbm(*WIDE)), 1, oracles.tail_of(oracles.uniform_rbm_pmf(*WIDE))
    mended = fitted.rbm_, 1, enumerated_tail(fitted.rbm_)
    cases = {
        "random 40 x 8, to 1e-12": (random(40, 8), 20),
        "random 100 x 12, to 1e-12": (random(100, 12), 2),
        "random 40 x 8, unequal exposures, to 1e-10": (random(40, 8, unequal=True), 6),
        "closed form 300 x 200, to 1e-12": (lambda _: (*wide, 1e-12), 4),
        "DefaultRBM of the paper's experiment, to 1e-12": (lambda _: (*mended, 1e-12), 6),
    }
    rows = {}
    for name, (make, repeats) in cases.items():
        many = range(seeds[0], seeds[0] + repeats * len(seeds))
        miss, width, seconds, covered = np.transpose([ladder_case(*make(s), s) for s in many])
        rows[name] = {
            "runs": len(many),
            "largest miss, log10": spread(miss),
            "95% interval / value": spread(width, ".1%"),
            "covered": f"{covered.mean():.1%}",
            "CPU s": spread(seconds, ".1f"),
        }
    show("The ladder against known tails", rows)


def scenario_intervals(seeds):
    mean_pd, lgd = np.linspace(0.02, 0.1, 30), stats.beta(4, 4)
    nodes, weights = oracles.gaussian_nodes(mean_pd, 0.2)
    rows = {}
    for name, steps in {"equal": np.ones(30, int), "unequal": np.arange(1, 31)}.items():
        truth = loss_distribution(nodes, steps, weights=weights)
        hits = []
        for seed in range(seeds[0], seeds[0] + 100 * len(seeds)):
            pds = oracles.gaussian_pds(mean_pd, 0.2, 5_000, np.random.default_rng(seed))
            hits.append(covers(loss_distribution(pds, steps), truth))
        rows[f"{name} exposures, {len(hits)} runs"] = shares(hits)
    truth, hits = loss_distribution(nodes, lgd=lgd, weights=weights), []
    for seed in range(seeds[0], seeds[0] + 15 * len(seeds)):
        pds = oracles.gaussian_pds(mean_pd, 0.2, 5_000, np.random.default_rng(seed))
        hits.append(covers(loss_distribution(pds, lgd=lgd, seed=seed), truth))
    rows[f"Beta(4, 4) LGD, {len(hits)} runs"] = shares(hits)
    show("loss_distribution: 95% intervals from 5,000 scenarios that cover the copula's", rows)


def covers(loss, truth):
    cases = {}
    for p in (1e-2, 1e-3, 1e-4, 1e-6):
        x = truth.var(1 - p)
        cases[f"tail at {p:.0e}"] = loss.tail_interval(x), truth.tail(x)
    cases["VaR 99.9%"] = loss.var_interval(0.999), truth.var(0.999)
    cases["ES 99%"] = loss.es_interval(0.99), truth.es(0.99)
    cases["ES 99.9%"] = loss.es_interval(0.999), truth.es(0.999)
    return {name: low <= value <= high for name, ((low, high), value) in cases.items()}


def shares(hits):
    return {name: f"{np.mean([hit[name] for hit in hits]):.0%}" for name in hits[0]}


def annealing(seeds):
    rbm = RBM(*oracles.random_rbm(40, 8, np.random.default_rng(seeds[0])))
    exact = rbm.tilt(0.5).log_partition() - rbm.log_partition()
    rows = {}
    for temperatures, repeats in [(10, 100), (100, 100), (20_000, 1)]:
        for weigh in ("before", "after"):
            many = range(seeds[0], seeds[0] + repeats * len(seeds))
            runs = [timed(ais, rbm, 0.5, temperatures, weigh=weigh, seed=s) for s in many]
            value, error = np.transpose([estimate for estimate, _ in runs])
            rows[f"{temperatures:,} temperatures, weighed {weigh} the move"] = {
                "repeats": len(many),
                "mean ratio / exact": f"{np.exp(value - exact).mean():.3f}",
                "stated error": f"{np.median(error):.2g}",
                "within 2 errors": f"{np.mean(np.abs(value - exact) < 2 * error):.0%}",
                "CPU s": f"{np.median([seconds for _, seconds in runs]):.2f}",
            }
    show("AIS with 100 runs on a random 40 x 8 RBM at t = 0.5", rows)


def papers_experiment(seeds, mended):
    pcd = {"method": "pcd", "learning_rate": 0.002, "batch_size": 250, "updates": 2_000}
    kinds = {
        "independent defaults": None,
        "PCD, 12 hidden": {"n_hidden": 12, **pcd},
        "PCD, 100 hidden": {"n_hidden": 100, **pcd},
        "plain likelihood, exact gradient": {"method": "plain"},
        "tilted likelihood": {},
    }
    rows = {}
    for name, options in kinds.items():
        figures = []
        for seed, model in zip(seeds, mended, strict=True):
            mean_pd, pds = paper_portfolio(seed)
            if options is None:
                model = RBM(np.zeros((1, 250)), logit(mean_pd), [0.0])
            elif options:
                model = DefaultRBM(seed=seed, progress=False, **options).fit(pds)
            own = tilted_loss_distribution(model, seed=seed)
            t = solve_tilt(model, 0.095 * 250, steps=100, seed=seed)
            ratio = ais(model, t, 1_000, seed=seed)
            plain, tilted = (
                single_tilt(model, tilt, log_ratio=known, steps=200, seed=seed)
                for tilt, known in [(0, None), (t, ratio)]
            )
            nodes, weights = oracles.gaussian_nodes(mean_pd, 0.2)
            truth = loss_distribution(nodes, weights=weights)
            ends = [own.tail(run.losses.max() - 1) for run in (plain, tilted)]
            figures.append((t, *ends, *(own.tail([75, 125]) / truth.tail([75, 125]))))
        titles = [
            "t*",
            "Monte Carlo ends at",
            "IS ends at",
            "P(L > 75) / truth",
            "P(L > 125) / truth",
        ]
        rows[name] = {
            title: spread(column, ".0e" if "ends" in title else ".2g")
            for title, column in zip(titles, np.transpose(figures), strict=True)
        }
    show("The paper's experiment: 10,000 draws, mean loss tilted to 9.5% (simulated)", rows)


if __name__ == "__main__":
    options = arguments(__doc__, seeds=3)
    warnings.simplefilter("always", UserWarning)
    mended = fits(options.seeds, options.data)
    ladders(options.seeds, mended[0])
    annealing(options.seeds)
    scenario_intervals(options.seeds)
    papers_experiment(options.seeds, mended)
