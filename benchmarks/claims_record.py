"""How often a 99.9% quantile of the mean PD is exceeded, where the truth is known and in 2008.

A simulated world has PDs N((N^-1(PD) + sqrt(c) F) / sqrt(1 - c)), where F is an AR(1) process of
variance 1. Each seed gives one history of each world.
"""

import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from report import arguments, real_panels, show
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

import crbm
from crbm.beyond.history.record import predictive_quantile

SHOCKS, AUTOCORRELATIONS, YEARS = ["normal", "Student", "jumps"], [0.3, 0.6, 0.8], [10, 20, 40]
LEVELS, N_SCENARIOS = np.array([0.95, 0.99, 0.999]), 20_000
JUMP, YEARS_TO_JUMP = 12, 8  # a jump's size is in deviations of a month's normal shock
ROWS_A_YEAR = {"B": 261, "ME": 12, "YE": 1}


class World(NamedTuple):
    shocks: str
    autocorrelation: float
    pd: float = 0.015
    correlation: float = 0.12
    rows: str = "ME"

    def factor(self, years, rng, n=1):
        """`n` histories of F, a column each. It moves monthly, or daily if the rows are days."""
        steps = max(ROWS_A_YEAR[self.rows], 12)
        shape, kept = ((years + 40) * steps, n), self.autocorrelation ** (1 / steps)
        if self.shocks == "Student":
            shocks = rng.standard_t(4, shape) / np.sqrt(2)
        else:
            shocks = rng.standard_normal(shape)
        if "jumps" in self.shocks:
            chance, size = 1 / (YEARS_TO_JUMP * steps), JUMP * np.sqrt(steps / 12)
            jumps, square = 1.0 * (rng.random(shape) < chance), 1
            if self.shocks == "jumps of any size":
                jumps, size, square = jumps * rng.exponential(size=shape), size / 2, 2
            shocks += size * (jumps - chance)
            shocks /= np.sqrt(1 + size**2 * chance * (square - chance))
        path = lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks, axis=0)
        return path[40 * steps :: steps // ROWS_A_YEAR[self.rows]]

    def pds(self, factor):
        c = self.correlation
        return ndtr((ndtri(self.pd) + np.sqrt(c) * factor) / np.sqrt(1 - c))

    def dated(self, pds):
        return pd.DataFrame(pds, pd.date_range("1980", periods=len(pds), freq=self.rows))

    def truth(self):
        """F at a million dates, sorted. Normal shocks need no simulation."""
        if self.shocks == "normal":
            return ndtri((np.arange(1_000_000) + 0.5) / 1_000_000)
        yearly, rng = self._replace(rows="YE"), np.random.default_rng(0)
        return np.sort(yearly.factor(25_000, rng, 40), axis=None)


def judge(quantiles, truth):
    """How many times too often the quantiles at LEVELS are exceeded, and the last over the true."""
    exceeded = 1 - truth.searchsorted(quantiles) / len(truth)
    return [*exceeded / (1 - LEVELS), quantiles[-1] / truth[int(LEVELS[-1] * len(truth))]]


def summary(results):
    """A table's cell: the mean of how often too often at 99.9%, and the median ratio."""
    return f"{results['99.9%'].mean():.1f} ({results['ratio'].median():.2f})"


def show_by(title, results, row, column, cell=summary):
    cells = results.groupby([row, column], sort=False).apply(cell, include_groups=False)
    show(title, cells.unstack(sort=False).to_dict("index"))


def one_segment(seeds):
    """The scenarios that go in are the history's own dates, repeated."""
    rows, columns = [], ["95%", "99%", "99.9%", "ratio"]
    for case, (shocks, autocorrelation) in enumerate(product(SHOCKS, AUTOCORRELATIONS)):
        world = World(shocks, autocorrelation)
        truth = world.pds(world.truth())
        for years, seed in product(YEARS, seeds):
            pds = world.pds(world.factor(years, np.random.default_rng([seed, case, years])))
            scenarios = np.resize(pds, (4_800, 1))
            wider = crbm.beyond_record(scenarios, world.dated(pds), seed).to_numpy()
            scores = ndtri(pds)
            for name, quantiles in {
                "the worst date on record": np.quantile(scenarios, LEVELS),
                "Gaussian copula": ndtr(scores.mean() + scores.std() * ndtri(LEVELS)),
                "beyond_record": np.quantile(wider, LEVELS, method="hazen"),
            }.items():
                labels = [name, shocks, f"{years} years", autocorrelation]
                rows.append([*labels, *judge(quantiles, truth), wider.mean() / scenarios.mean()])
    table = pd.DataFrame(rows, columns=["name", "shocks", "years", "a", *columns, "rise"])
    show_by("Times too often at 99.9% (median over the true quantile)", table, "name", "shocks")
    ours = table[table["name"] == "beyond_record"]
    for shocks in SHOCKS:
        title = f"beyond_record with {shocks}, by autocorrelation"
        show_by(title, ours[ours["shocks"] == shocks], "a", "years")
    for level in columns[:2]:
        means = table.pivot_table(level, "name", "shocks", sort=False).round(1)
        show(f"Times too often at {level}", means.to_dict("index"))
    by_seed = ours.groupby(["shocks", np.arange(len(ours)) % len(seeds)])["99.9%"].mean()
    print("\nStandard errors at 99.9%:", by_seed.groupby("shocks").sem().round(2).to_dict())
    rise = ours.groupby("years")["rise"].quantile([0.1, 0.5, 0.9]).unstack() - 1
    show("Quantiles of the rise of the mean PD", rise.map("{:.0%}".format).to_dict("index"))


def other_worlds(seeds):
    """`predictive_quantile` where the worlds differ in one way from those above."""
    changes = {
        "PD 0.2%": {"pd": 0.002},
        "PD 8%": {"pd": 0.08},
        "correlation 4%": {"correlation": 0.04},
        "correlation 24%": {"correlation": 0.24},
        "yearly rows": {"rows": "YE"},
        "daily rows": {"rows": "B"},
        "autocorrelation 0.05": {"autocorrelation": 0.05},
        "autocorrelation 0.9": {"autocorrelation": 0.9},
        "jumps of any size": {"shocks": "jumps of any size"},
    }
    rows, truths = [], {}
    for case, (name, shocks, a) in enumerate(product(changes, SHOCKS, AUTOCORRELATIONS)):
        if shocks != {"daily rows": "normal", "jumps of any size": "jumps"}.get(name, shocks):
            continue
        world = World(shocks, a)._replace(**changes[name])
        if world[:2] not in truths:
            truths[world[:2]] = world.truth()
        truth = world.pds(truths[world[:2]])
        for years in YEARS:
            rng = np.random.default_rng([seeds[0], case, years, 1])
            histories = world.dated(world.pds(world.factor(years, rng, len(seeds))))
            for column in histories:
                quantiles = predictive_quantile(histories[[column]], LEVELS)
                rows.append([name, shocks, *judge(quantiles, truth)[2:]])
    table = pd.DataFrame(rows, columns=["name", "shocks", "99.9%", "ratio"])
    show_by("Other worlds", table, "name", "shocks")


def eight_segments(seeds):
    """Twenty years of segments with PDs of 0.3% to 5%. A fifth of each one's factor is its own."""
    rows = []
    for case, (shocks, autocorrelation) in enumerate(product(SHOCKS[:2], AUTOCORRELATIONS)):
        world = World(shocks, autocorrelation, np.geomspace(0.003, 0.05, 8))

        def pds(years, rng, world=world):
            own = world._replace(shocks="normal").factor(years, rng, 8)
            return world.pds(np.sqrt(0.8) * world.factor(years, rng) + np.sqrt(0.2) * own)

        truth = np.sort(pds(50_000, np.random.default_rng(0)).mean(axis=1))
        for seed in seeds:
            panel = world.dated(pds(20, np.random.default_rng([seed, case, 8])))
            rbm = crbm.CreditRBM(seed=seed, progress=False).fit(panel).sample(N_SCENARIOS, seed)
            for name, scenarios in {
                "the worst date on record": panel,
                "CreditRBM": rbm,
                "Gaussian copula": crbm.GaussianCopula().fit(panel).sample(N_SCENARIOS, seed),
                "CreditRBM, beyond_record": crbm.beyond_record(rbm, panel, seed),
            }.items():
                means = scenarios.mean(axis=1)
                figures = judge(np.quantile(means, LEVELS), truth)[2:]
                rows.append([name, shocks, *figures, means.mean() / panel.mean(axis=None) - 1])
    table = pd.DataFrame(rows, columns=["name", "shocks", "99.9%", "ratio", "rise"])
    show_by("Eight segments", table, "name", "shocks")
    rise = table.groupby("name")["rise"].median().round(3).to_dict()
    print("\nMedian rise of the mean PD over the panel's:", rise)


def forecasts(seeds):
    """Next year's default rate after twenty years of one segment, against its true distribution."""
    rows, months = [], np.array([3, 6, 9, 12])
    for case, (shocks, autocorrelation) in enumerate(product(SHOCKS, AUTOCORRELATIONS)):
        world, kept = World(shocks, autocorrelation), autocorrelation ** (months / 12)
        path = world.factor(200_000, np.random.default_rng(0))[:, 0]
        starts = np.arange(0, len(path) - 12, 12)[:, None]
        news = path[starts + months] - kept * path[starts]  # what a year adds to any start
        for seed in seeds:
            past = world.factor(20, np.random.default_rng([seed, case, 4]))
            survival = (1 - world.pds(kept * past[-1] + news)) ** 0.25
            truth, panel = np.sort(1 - survival.prod(axis=1)), world.dated(world.pds(past))
            model = crbm.ConditionalRBM(seed=seed).fit(panel)
            for name, settings in {
                "ConditionalRBM": {},
                "caution by the history's length alone": {"steadiness_": 1},
                "no caution": {"cautious": False},
            }.items():
                vars(model).update(settings)
                rates = model.sample(N_SCENARIOS, seed)
                rows.append([name, shocks, *judge(np.quantile(rates, LEVELS), truth)[2:]])
    table = pd.DataFrame(rows, columns=["name", "shocks", "99.9%", "ratio"])
    show_by("One year ahead", table, "name", "shocks")


def real_quantiles(title, panels, seed, last_date=None):
    """Quantiles of the mean PD, from each panel up to `last_date`."""
    rows = {}
    for name, panel in panels.items():
        past = panel.loc[:last_date]
        rbm = crbm.CreditRBM(seed=seed, progress=False).fit(past).sample(N_SCENARIOS, seed)
        copula = crbm.GaussianCopula().fit(past).sample(N_SCENARIOS, seed)
        wider = crbm.beyond_record(rbm, past, seed).mean(axis=1)
        figures = {
            "worst on record": past.mean(axis=1).max(),
            "CreditRBM 99.9%": rbm.mean(axis=1).quantile(0.999),
            "copula 99.9%": copula.mean(axis=1).quantile(0.999),
            "beyond_record 99%": wider.quantile(0.99),
            "beyond_record 99.9%": wider.quantile(0.999),
            "rise of the mean PD": wider.mean() / rbm.mean(axis=None) - 1,
        }
        if last_date:
            figures["the peak that came"] = panel.iloc[len(past) :].mean(axis=1).max()
        rows[name] = {column: f"{value:.1%}" for column, value in figures.items()}
    show(title, rows)


if __name__ == "__main__":
    options = arguments(__doc__, seeds=300)
    warnings.simplefilter("ignore", UserWarning)
    one_segment(options.seeds)
    other_worlds(options.seeds[: max(len(options.seeds) // 5, 1)])
    eight_segments(options.seeds[: max(len(options.seeds) // 50, 1)])
    forecasts(options.seeds[: max(len(options.seeds) // 6, 1)])
    if real := real_panels(options.data):
        early = {name: real[name] for name in ["30 firms", "368 firms"] if name in real}
        real_quantiles("Fitted to June 2007", early, options.seeds[0], "2007-06")
        real_quantiles("Fitted to all dates", real, options.seeds[0])
