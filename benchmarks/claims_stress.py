"""The paper's claims on stress tests (section 6) and rating classes (appendix C), over seeds."""

import warnings

import numpy as np
import pandas as pd
from report import Figures, arguments, real_panels
from scipy import stats
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import crbm
from crbm.stress import daily_inputs

SEVERE = ["severely adverse", "alternative severe"]
LGD = stats.beta(4, 4)


def mean_pds(model, scenario, quarters, n=1_000):
    """The portfolio's mean PD in each quarter."""
    means = [model.sample(n, scenario, q, seed=model.seed).mean(axis=None) for q in quarters]
    return pd.Series(means, quarters)


def ridge(inputs, actual, new):
    """Chapter 6's yardstick: log mean PD on the inputs, which are held to the training range."""
    line = RidgeCV(np.logspace(-1, 4, 11), cv=5, scoring="neg_mean_squared_error")
    line = make_pipeline(StandardScaler(), line).fit(inputs, np.log(actual[inputs.index]))
    return pd.Series(np.exp(line.predict(new.clip(inputs.min(), inputs.max(), axis=1))), new.index)


def add_ratios(figures, label, paths):
    for name in SEVERE:
        ratios = paths[name] / paths["baseline"]
        early = ratios["2020Q4":"2021Q4"]
        row = {"least, 2020Q4-2021Q4": early.min(), "peak": early.max()}
        figures.add(f"{label}: {name}", row | {q: ratios[q] for q in ["2022Q2", "2023Q3"]})


def september_2020(panel, fed, seeds):
    macro = crbm.read_macro(fed / "2020-09", history=fed / "2025")
    history = macro.pop("history")
    ratios, risk = Figures(), Figures()
    actual = panel.mean(axis=1).groupby(panel.index.to_period("Q") - 1).mean()
    for label, raw in [("raw levels", True), ("changes", False)]:
        for seed in seeds:
            model = crbm.StressRBM(seed=seed, raw_levels=raw, progress=False).fit(panel, history)
            add_ratios(ratios, label, {k: mean_pds(model, x, x.index) for k, x in macro.items()})
            for name, path in {} if raw else macro.items():
                pds = model.sample(10_000, path, "2020Q4", seed)
                loss = crbm.loss_distribution(pds, lgd=LGD)
                figures = {"mean PD (%)": 100 * pds.mean(axis=None), "99.9% VaR": loss.var(0.999)}
                risk.add(name, figures | {"width of its band": np.ptp(loss.var_interval(0.999))})
        paths = {k: ridge(model.macro_, actual, model.scenario_inputs(x)) for k, x in macro.items()}
        add_ratios(ratios, f"regression on {label}", paths)
    ratios.show("Mean PD over the baseline's: real panel, scenarios of September 2020")
    risk.show("2020Q4, from changes, with unit exposures and Beta(4, 4) recoveries")
    print(
        f"\nThe panel's mean PD is {actual.mean():.1%} in an average quarter, "
        f"{actual.iloc[-1]:.1%} in its last and {actual.max():.1%} in its worst."
    )


def later_releases(panel, fed, seeds):
    figures = Figures()
    for year in ["2024", "2025"]:
        macro = crbm.read_macro(fed / year)
        quarters = macro["baseline"].index[:5]
        for seed in seeds:
            model = crbm.StressRBM(seed=seed, progress=False).fit(panel, macro["history"])
            calm, severe = (mean_pds(model, macro[k], quarters) for k in ["baseline", SEVERE[0]])
            figures.add(year, {"least": min(severe / calm), "peak": max(severe / calm)})
    figures.show("Severely adverse mean PD over the baseline's, in the first five quarters")


def hidden_years(panel, history, seeds):
    panel = panel[daily_inputs(panel.index, history).notna().all(axis=1)]
    sees = panel.index.to_period("Q") - 1
    actual = panel.mean(axis=1).groupby(sees).mean()
    blocks = [actual.index[rows] for rows in np.array_split(np.arange(len(actual)), 3)]
    figures = Figures()

    def score(label, guesses):
        error = np.log(pd.concat(guesses) / actual).pow(2).mean() ** 0.5
        figures.add(label, {"RMS error of log mean PD": error})

    for label, raw in [("changes", False), ("raw levels", True)]:
        for seed in seeds:
            rbm = crbm.StressRBM(seed=seed, raw_levels=raw, progress=False)
            fits = (rbm.fit(panel[~sees.isin(block)], history) for block in blocks)
            guesses = [mean_pds(fit, history, b, 256) for fit, b in zip(fits, blocks, strict=True)]
            score(f"StressRBM on {label}", guesses)
        inputs = daily_inputs(panel.index, history, raw).groupby(sees).first()
        guesses = [ridge(inputs.drop(block), actual, inputs.loc[block]) for block in blocks]
        score(f"regression on {label}", guesses)
    score("no macro", [pd.Series(stats.gmean(actual.drop(block)), block) for block in blocks])
    figures.show("Each third of the real panel, foretold from the other two")


def rating_classes(panels, macro, seeds):
    """Appendix C with default fits, for each class of five or more obligors."""
    errors, stress = Figures(), Figures()
    classes = {
        f"{title}: {rating} ({pds.shape[1]})": pds
        for title, panel in panels.items()
        for rating, pds in crbm.split_by_rating(panel).items()
        if pds.shape[1] >= 5
    }

    def es(pds):
        return crbm.loss_distribution(pds).es(0.999)

    for row, pds in classes.items():
        for seed in seeds:
            rbm = crbm.CreditRBM(seed=seed, progress=False).fit(pds)
            samples = {
                "RBM, plain": rbm.sample(10_000, seed, calibrated=False),
                "RBM, calibrated": rbm.sample(10_000, seed),
                "Gaussian, d = 5": crbm.GaussianCopula(5).fit(pds).sample(20_000, seed),
                "t, d = 5": crbm.StudentCopula(5).fit(pds).sample(20_000, seed),
            }
            errors.add(row, {name: es(sample) / es(pds) - 1 for name, sample in samples.items()})
        model = crbm.StressRBM(seed=seeds[0], progress=False).fit(pds, macro["history"])
        calm, *severe = (
            es(model.sample(4_000, macro[name], "2020Q4", seeds[0]))
            for name in ["baseline", *SEVERE]
        )
        stress.add(row, {name: each / calm for name, each in zip(SEVERE, severe, strict=True)})
    errors.show("99.9% ES of the default count against the panel's", "+.1%")
    stress.show("The same ES in 2020Q4 over the baseline's, for the first seed")


if __name__ == "__main__":
    options = arguments(__doc__)
    warnings.filterwarnings("ignore", category=UserWarning)
    few = options.seeds[:2]  # for the slow parts
    if options.data:
        panel, fed = crbm.read_panel(options.data / "merton30.csv"), options.data / "fed"
        macro = crbm.read_macro(fed / "2020-09", history=fed / "2025")
        september_2020(panel, fed, options.seeds)
        later_releases(panel, fed, few)
        hidden_years(panel, macro["history"], few)
        rating_classes(real_panels(options.data), macro, few)
