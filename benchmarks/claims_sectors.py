"""The paper's section 5: how well each rule recovers sectors, planted and real.

Cells are the median and the range over seeds, of the adjusted Rand index unless they say otherwise.
The tables of whole panels of dates take the first seed only.
"""

import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from report import arguments, real_panels, show, spread
from sklearn.metrics import adjusted_rand_score

import crbm
from crbm.sectors import cluster_correlations, ranked_changes, simulate_sectors
from crbm.toy.panels import toy_sectors

SETUPS = {
    "the paper's set-up": {},
    "market 5 times the sector": {"market": 0.25, "sector": 0.05},
    "sizes 60/20/10/5/5": {"sizes": (60, 20, 10, 5, 5)},
    "sizes 50/25/12/8/5, unequal PDs": {
        "sizes": (50, 25, 12, 8, 5),
        "mean_pd": np.geomspace(0.002, 0.1, 100),
    },
    "market 59 times the sector": {"market": 0.295, "sector": 0.005},
}
LONG = {"updates": 6_000, "gibbs_steps": 20}  # nearer to the paper's training
SUBSETS_A_SEED, SUBSET_SIZE = 15, 120


def fitted(table, seed, **settings):
    """The default fit, less the calibration, which leaves the weights as they are."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=crbm.TailWarning)
        return crbm.CreditRBM(seed=seed, calibrate=False, progress=False, **settings).fit(table)


def summary(pairs):
    """The index of pairs (reference, answer), and the answers' median number of groups."""
    marks = [adjusted_rand_score(reference, answer) for reference, answer in pairs]
    index = spread(marks, ".2f") if len(marks) > 1 else f"{marks[0]:.2f}"
    return f"{index}; {np.median([answer.nunique() for _, answer in pairs]):g}"


def planted(seeds):
    rows = {}
    for name, setup in SETUPS.items():
        answers = defaultdict(list)
        for seed in seeds:
            panel, truth = simulate_sectors(**setup, seed=seed)
            model = fitted(panel, seed)
            answers["the paper's rule"].append((truth, crbm.find_sectors(model, method="paper")))
            answers["find_sectors(model)"].append((truth, crbm.find_sectors(model)))
            answers["find_sectors(panel)"].append((truth, crbm.find_sectors(panel, seed=seed)))
            answers["correlations"].append((truth, cluster_correlations(panel.corr())))
        rows[name] = {rule: summary(pairs) for rule, pairs in answers.items()}
    show("Five simulated sectors: index; groups", rows)


def after_long_training(seeds):
    """The paper's rule reads only the peaks of the weights, and those sharpen with training."""
    answers = defaultdict(list)
    for seed in seeds:
        panel, truth = simulate_sectors(seed=seed)
        model = fitted(panel, seed, **LONG)
        for threshold in (None, 0.03, 0.075, 0.25):
            groups = crbm.find_sectors(model, method="paper", threshold=threshold)
            answers[f"threshold {threshold or 'by the rule'}"].append((truth, groups))
    rows = {name: {"index; groups": summary(pairs)} for name, pairs in answers.items()}
    show("The paper's rule on the paper's set-up, after a long fit", rows)


def every_rule(panel, seed):
    """Each way to the sectors of a panel of dates. The paper's own is the first."""
    changes = ranked_changes(panel)
    on_levels, on_changes = fitted(panel, seed), fitted(changes, seed)
    return {
        "levels, the paper's rule": crbm.find_sectors(on_levels, method="paper"),
        "levels, find_sectors(model)": crbm.find_sectors(on_levels),
        "levels, correlations": cluster_correlations(panel.corr()),
        "changes, the paper's rule": crbm.find_sectors(on_changes, method="paper"),
        "changes, find_sectors(model)": crbm.find_sectors(on_changes),
        "changes, find_sectors(panel)": crbm.find_sectors(panel, seed=seed),
        "changes, correlations": cluster_correlations(changes.corr()),
    }


def against_truth(panel, truth, seed):
    return {rule: summary([(truth, groups)]) for rule, groups in every_rule(panel, seed).items()}


def between_halves(panel, seed):
    """With no truth, we ask whether the early and the late history give the same groups."""
    middle = len(panel) // 2
    early, late = every_rule(panel.iloc[:middle], seed), every_rule(panel.iloc[middle:], seed)
    return {rule: summary([(early[rule], late[rule])]) for rule in early}


def known_groups(name, panel, folder):
    if name == "368 firms":
        sectors = pd.read_csv(folder / "equities368-sectors.csv", index_col="name")["sector"]
        return sectors[panel.columns]
    return panel.columns.str[:2] if name == "471 counties" else None  # the state


def subsets(panel, truth, seeds):
    marks = defaultdict(list)
    for seed in range(SUBSETS_A_SEED * seeds.start, SUBSETS_A_SEED * seeds.stop):
        some = panel.sample(SUBSET_SIZE, axis=1, random_state=seed)
        answers = {
            "find_sectors(panel)": crbm.find_sectors(some, seed=seed),
            "correlations of changes": cluster_correlations(ranked_changes(some).corr()),
        }
        for rule, groups in answers.items():
            marks[rule].append(adjusted_rand_score(truth[some.columns], groups))
    rows = {
        rule: {"index": spread(m, ".2f"), "under 0.5": f"{sum(np.less(m, 0.5))} of {len(m)}"}
        for rule, m in marks.items()
    }
    show(f"Random subsets of {SUBSET_SIZE} of the 368 firms", rows)


def show_by_rule(title, columns):
    show(f"{title}: index; groups", pd.DataFrame(columns).to_dict("index"))


if __name__ == "__main__":
    options = arguments(__doc__, seeds=2)
    planted(options.seeds)
    first = options.seeds[0]
    known = {"simulated toy panel": against_truth(crbm.toy_panel(), toy_sectors(), first)}
    unknown = {}
    for name, panel in real_panels(options.data).items():
        truth = known_groups(name, panel, options.data)
        if truth is None:
            unknown[name] = between_halves(panel, first)
        else:
            known[name] = against_truth(panel, truth, first)
        if name == "368 firms":
            subsets(panel, truth, options.seeds)
        if name == "471 counties":
            states = truth.nunique()
            told = crbm.find_sectors(panel, n_sectors=states, seed=first)
            print(f"\nCounties, told of {states} states:", summary([(truth, told)]))
    show_by_rule("Against the true sectors, or the counties' states", known)
    if unknown:
        show_by_rule("The first half of the history against the second", unknown)
    after_long_training(options.seeds)
