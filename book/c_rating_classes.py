# %% [markdown]
# # C. All six rating classes
#
# **The question.** So far we have studied one portfolio. But a firm rated Aaa and one rated B are
# very different: one {term}`PD <probability of default>` is about a thousand times the other. Do
# the results of [chapter 3](03_credit_rbm.ipynb) and [chapter 6](06_stress_testing.ipynb) hold for
# both?
#
# ```{admonition} In this appendix
# :class: tip
# You will learn to
# - repeat the tail comparison and the stress test for each rating class;
# - test two claims of the paper, and see why safe portfolios are hard to test on;
# - see what the calibration of chapter 3 does for a wide portfolio;
# - hand independent runs to a cluster of computers.
#
# You need: chapters 3 and 6.
# ```

# %% tags=["parameters", "hide-input"]
panel = "toy"  # "toy" for a simulated universe, "merton30" or the path of a PD file
portfolio = ""  # path of a file of exposures and LGDs; empty for one unit each
seed = 0
device = "cpu"  # any torch device
preset = "quick"  # "quick" for a class, "paper" for the paper's settings
unit = ""  # of the PDs in the file: "fraction", "percent" or "bp"
dayfirst = None  # True if 01/02/2021 is 1 February, False if it is 2 January
decimal = ""  # the file's decimal mark
encoding = ""  # the file's text encoding
sheet = ""  # the workbook's sheet
gaps = ""  # what to do about missing PDs
options = ""  # more about the files, such as "values: spreads, recovery: 0.4"
results = ""  # folder for the result tables as CSV; empty for none
macro = ""  # file, folder or zip with the Fed's tables; empty for a simulated economy
history = ""  # where to take the history from, if not from macro
quarter = ""  # of the scenarios, such as "2021Q4"; empty for their second quarter
firms = 1012  # in the simulated universe
factors = 5  # of both copulas
scheduler = ""  # address of a Dask scheduler; empty to run on this computer

# %% tags=["hide-input"]
from functools import partial

import matplotlib.pyplot as plt

from crbm.base import checks
from crbm.base.parallel import run_jobs
from crbm.teaching import lesson
from crbm.teaching.lesson import plots, stress, wording

checks.whole_number(factors, "factors")
lesson.start(
    results,
    preset=preset,
    panel=panel,
    portfolio=portfolio,
    macro=macro,
    options=options,
    unit=unit,
    dayfirst=dayfirst,
    decimal=decimal,
    encoding=encoding,
    sheet=sheet,
    gaps=gaps,
)

# %% [markdown]
# We begin with the imports and the data. Here and below, `panel`, `seed`, `firms` and so on are the
# appendix's parameters, which are folded above.

# %%
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

import crbm
from crbm.teaching.lesson.stress import read_universe

# In a notebook of your own, the PDs are crbm.toy_universe() or crbm.read_panel(path),
# and the economy is crbm.toy_macro() or crbm.read_macro(path).
data, economy = read_universe(panel, portfolio, macro, history, quarter, firms)

# %% [markdown]
# ## Six portfolios
#
# {cite:t}`genovese2022` sort their 1,012 US firms into six classes by mean PD. Those
# PDs are not public, so by default we use a simulated set of firms, a *universe*, with about the
# same class sizes. [Appendix A](a_data.ipynb) describes it and the classes' ranges of PD. To
# compare classes of different size, we measure every loss as a percentage of its class's
# {term}`exposure`. The borrowers of a {term}`loan tape` go with the column that they follow.

# %%
classes = crbm.split_by_rating(data.pds)
loans = data.loans
exposure = loans.groupby("segment")["exposure"].sum().reindex(data.pds.columns, fill_value=0)
held = {name: pds for name, pds in classes.items() if exposure[pds.columns].sum() > 0}

# %% tags=["hide-input"]
sizes = pd.DataFrame(
    {
        "Obligors": {name: pds.shape[1] for name, pds in held.items()},
        "Exposure": {name: exposure[pds.columns].sum() for name, pds in held.items()},
        "Mean PD (%)": {name: 100 * pds.mean(axis=None) for name, pds in held.items()},
        "Chance of any default (%)": {
            name: 100 * (1 - (1 - pds).prod(axis=1).mean()) for name, pds in held.items()
        },
    }
)
if not held:
    raise ValueError("Every exposure is 0. Give at least one obligor an exposure.")
lesson.table(
    sizes, f"The classes over one year, in {data.loss_unit} ({data.label}).", save_as="c_classes"
)
if skipped := [name for name in classes if name not in held]:
    lesson.note(
        f"the portfolio holds nothing rated {wording.joined(skipped, 'or')}, so we go on with "
        f"{wording.count(len(held), 'class', 'classes')}."
    )

# %% [markdown]
# Keep the last column in mind. Where it is near 0.1%, the 99.9% {term}`VaR <value at risk>` depends
# on whether one firm defaults, and where it is lower the VaR is zero. We therefore compare the
# 99.9% {term}`expected shortfall` (ES, also called {term}`CVaR`), which is the average of all the
# quantiles above 99.9%.
#
# ## One job for each class
#
# The classes share nothing, so each is a job of its own. A job carries all that it needs, its seed
# included, and returns small tables. First it fits the models of chapter 3, and measures their
# tails beside that of the {term}`panel`.


# %% tags=["job"]
def loss_of(pds, job, sampled=True):
    return job["book"].loss_distribution(pds, sampled=sampled, n_draws=job["draws"], progress=False)


def compare_tails(job):
    pds, seed = job["pds"], job["seed"]
    losses = {"panel": loss_of(pds, job, sampled=False)}
    rbm = clone(job["RBM"]).fit(pds)
    losses["RBM"] = loss_of(rbm.sample(5_000, seed, calibrated=False), job)
    for name, copula in job["copulas"].items():
        losses[name] = loss_of(clone(copula).fit(pds).sample(20_000, seed), job)
    losses["RBM, calibrated"] = loss_of(rbm.sample(5_000, seed), job)

    # Keep each tail only as numbers for the figure, up to a little beyond the panel's.
    end = min(1.6 * losses["panel"].var(1 - 1e-5), 100)
    x = np.linspace(0, end or 100, 200)
    tails, risk = {}, {}
    for name, loss in losses.items():
        tails[name] = np.array([x, loss.tail(x), *loss.tail_interval(x)])
        risk[name] = [loss.var(0.999), loss.es(0.999), *loss.es_interval(0.999)]
    return tails, pd.DataFrame(risk, ["VaR", "ES", "low", "high"]).T


# %% [markdown]
# Then, if there is an economy, it runs the stress test of chapter 6, at levels from 90% to 99.99%.


# %% tags=["job"]
def stress_test(job):
    economy = job["economy"]
    model = clone(job["stress model"]).fit(job["pds"], economy.history)
    levels = (1 - np.geomspace(0.1, 1e-4, 19)).round(6)  # even steps in log(1 - level)
    curves = {}
    for name, path in economy.scenarios.items():
        loss = loss_of(model.sample(10_000, path, economy.quarter, seed=job["seed"]), job)
        rows = [(loss.var(q), *loss.var_interval(q)) for q in levels]
        curves[name] = pd.DataFrame(rows, levels, ["VaR", "low", "high"])
    return curves


def run_class(job):
    tails, risk = compare_tails(job)
    return {"tails": tails, "risk": risk, "stress": stress_test(job) if job["economy"] else None}


# %% [markdown]
# One fit gives two credit RBMs. "RBM" is the paper's, and we judge the paper by it. "RBM,
# calibrated" is the package's default, with its care for
# [the worst dates](03_credit_rbm.ipynb#the-worst-dates). That is given the panel's own tail, so a
# close fit is to be expected, and we leave it out when we judge the claims. Twelve fits, some with
# hundreds of {term}`obligors <obligor>`, would take long on a laptop, so the `quick` preset
# **shortens their training** on this page.

# %%
credit_model = crbm.CreditRBM(seed=seed, device=device, progress=False)
stress_model = crbm.StressRBM(seed=seed, device=device, progress=False)
rivals = {"Gaussian copula": crbm.GaussianCopula(factors), "t copula": crbm.StudentCopula(factors)}

for model in [credit_model, stress_model]:
    if preset == "paper":
        model.set_params(gibbs_steps=100, epochs=5_000, learning_rate=0.002, restart=0)
    else:
        model.set_params(updates=1_000, batch_size=128)

# %% [markdown]
# Now build the jobs. {term}`LGDs <loss given default>` have a Beta(4, 4) distribution, unless a
# portfolio file gives them.


# %%
def book_of(pds):
    own = loans[loans["segment"].isin(pds.columns)]
    own = own.assign(exposure=100 * own["exposure"] / own["exposure"].sum())
    return crbm.LoanBook(own, pds, lgd=own.get("lgd", stats.beta(4, 4)))


jobs = [
    {
        "pds": pds,
        "book": book_of(pds),
        "draws": None if data.is_tape else 30_000,  # of the loss; a long tape gets fewer anyway
        "RBM": credit_model,
        "copulas": rivals,
        "stress model": stress_model,
        "economy": economy,
        "seed": seed,
    }
    for pds in held.values()
]

# %% [markdown]
# One call runs them all: `run_jobs(run_class, jobs, scheduler)`, from `crbm.base.parallel`. The
# folded cell makes it, and brings back each class's warnings with its results.

# %% tags=["hide-input"]
outcomes = run_jobs(partial(stress.with_warnings, run_class), jobs, scheduler)
runs, warned = {}, {}
for name, (run, messages) in zip(held, outcomes, strict=True):
    runs[name] = run
    # Appendix B explains the warning about the degrees of freedom.
    warned[name] = [text for text in messages if not text.startswith("The degrees of freedom")]
stress.note_by_name(warned, "class", "classes")

# %% [markdown]
# ````{admonition} On a cluster
# `run_jobs` passes the jobs to joblib, which runs them here unless `scheduler` names a
# [Dask](https://distributed.dask.org) cluster. Install crbm with its `book` and `dask` extras on
# each computer. To try it on one, start each of these in its own terminal:
#
# ```
# dask scheduler --host 127.0.0.1
# dask worker tcp://127.0.0.1:8786 --nworkers 2 --nthreads 1
# crbm run c out -p scheduler tcp://127.0.0.1:8786
# ```
#
# Since every job carries its seed, the results do not depend on which worker takes it. (Another
# kind of processor may round differently, which acts like another seed.)
# ````
#
# ## The tails
#
# The paper makes two claims. **The copulas' high quantiles lie above the panel's**, in every class
# from Aa down. And **for Aaa the gap narrows**: there the copulas fit nearly as well as the RBM.


# %% tags=["hide-input"]
def small_multiples(draw, xlabel, ylabel, sharey=False):
    columns = min(3, len(runs))
    rows = -(-len(runs) // columns)
    size = (7.2, 0.9 + 2.3 * rows)
    fig, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, sharey=sharey)
    for k, (ax, (name, run)) in enumerate(zip(axes.flat, runs.items(), strict=False)):
        draw(ax, run)
        count = held[name].shape[1]
        ax.set_title(f"{name}: {count} obligor{'s' * (count > 1)}")
        ax.set(xlabel=xlabel * (k >= len(runs) - columns), ylabel=ylabel * (k % columns == 0))
    for ax in axes.flat[len(runs) :]:
        ax.remove()
    fig.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return fig


def draw_tails(ax, run):
    for name, (x, tail, low, high) in run["tails"].items():
        (line,) = ax.plot(x, tail, label=name, **(plots.YARDSTICK if name == "panel" else {}))
        ax.fill_between(x, low, high, tail > 1e-6, color=line.get_color(), alpha=0.18, lw=0)
    ax.set(ylim=(1e-5, 1.3), xlim=(0, x[-1]))
    ax.set_yscale("log")


lesson.figure(
    small_multiples(draw_tails, "Loss x (% of exposure)", "P(L > x)", sharey=True),
    f"Loss tails with 95% bands. The copulas have {factors} factors ({data.label}).",
    alt="For each rating class, the tail of the panel, both RBMs and both copulas on a log scale.",
    number="C.1",
)

# %% [markdown]
# A curve to the right of the grey one gives a higher VaR than history does. The table measures
# that at one level.

# %% tags=["hide-input"]
risk = pd.concat({name: run["risk"] for name, run in runs.items()}, names=["Class", "Source"])
es, es_low, es_high = (risk[column].unstack(sort=False) for column in ["ES", "low", "high"])
excess = (100 * es.div(es["panel"], axis=0) - 100).fillna(0).drop(columns="panel")
lesson.table(
    pd.concat({"ES (%)": es[["panel"]], "Above the panel's ES (%)": excess}, axis=1).rename_axis(
        columns=[None, None]
    ),
    f"The panel's 99.9% ES as a share of exposure, and each model's error in it ({data.label}).",
    save_as="c_es_errors",
)
lesson.table(
    risk.add_suffix(" (%)"),
    "The figures behind it, in % of exposure: 99.9% VaR, and ES with its 95% interval. The results "
    "folder has every class.",
    save_as="c_var_and_es",
    rows=5,
)

# %% [markdown]
# To judge the claims we need two rules.
#
# - A copula is *above* or *below* the panel if its whole interval is more than 2% from the panel's
#   ES. The first claim holds if both copulas are above it in every class from Aa down.
# - The RBM's *lead* is the copulas' mean error less its own, both without sign. The second claim
#   holds if the median class below Aaa has a lead, and Aaa has less than half of it.

# %% tags=["hide-input"]
copulas = list(rivals)
above = es_low[copulas].gt(1.02 * es["panel"], axis=0)
below = es_high[copulas].lt(0.98 * es["panel"], axis=0)
verdicts = (
    pd.DataFrame("not clearly off", es.index, copulas).mask(above, "above").mask(below, "below")
)
lead = excess[copulas].abs().mean(axis=1) - excess["RBM"].abs()
verdicts["RBM's lead (percentage points)"] = lead
lesson.table(verdicts.rename_axis(None), f"The two rules, by class ({data.label}).")

lower = [name for name in runs if name != "Aaa"]
first = second = "cannot be tested"
if lower:
    high = above.loc[lower].to_numpy()
    first = "holds" if high.all() else "holds only in part" if high.any() else "does not hold"
if lower and "Aaa" in runs and lead[lower].median() > 0:
    second = "holds" if lead["Aaa"] < lead[lower].median() / 2 else "does not hold"
lesson.say(f"On this data the first claim {first}, and the second {second}.")

# %% [markdown]
# On the simulated universe, these verdicts describe our simulator. They can neither confirm nor
# refute what the paper found on its own data.
#
# There is a reason to expect a narrow gap among a few very safe firms, and it is no merit of the
# copulas. {term}`Default correlation <default correlation>` shows only when two firms default
# together. If that is much rarer than one in a thousand, the ES is set by single defaults, and any
# model with the right mean PDs gets it right.
#
# Remember too that we compare the models with their own training data, which cannot reveal
# {term}`overfitting`. A model that stays inside the panel's range is bound to look good against it.
# But the panel's own tail is usually too thin, so a copula that lies above it may be nearer to the
# true risk. [Across 2008](paper_checked.md#across-2008) the copula's quantile held, and the RBM's
# did not. [Chapter 10](10_default_history.ipynb) says why.
#
# ## Stressed VaR


# %% tags=["hide-input"]
def draw_stress(ax, run):
    stress.plot_var_curves(ax, run["stress"])


if economy:
    lesson.figure(
        small_multiples(draw_stress, "Confidence level (%)", "VaR (% of exposure)"),
        f"Stressed VaR in {economy.quarter} with 95% sampling bands, often thinner than the lines. "
        "Where a band runs off the top, the sample is too small to bound that VaR. "
        f"Each class has its own scale ({data.label}; {economy.label}).",
        alt="For each rating class, VaR against the confidence level in each scenario.",
        number="C.2",
    )
    stressed = pd.DataFrame(
        {
            name: {scenario: curve["VaR"][0.999] for scenario, curve in run["stress"].items()}
            for name, run in runs.items()
        }
    ).T
    lesson.table(
        stressed.add_suffix(" (%)"),
        "Stressed 99.9% VaR, in % of exposure.",
        save_as="c_stressed_var",
    )
else:
    lesson.note(
        "the stress test is skipped. It needs the economy that your PDs lived through, and the "
        "parameter macro is empty. Chapter 6 says where to get the Fed's files."
    )

# %% [markdown]
# A scenario clearly raises the VaR where its band lies above the baseline's. Compare the classes by
# the ratio of the two VaRs, since each has its own scale.
#
# A curve that lies on zero jumps up where one minus the level equals the chance of any default, and
# stress moves that jump to the left. Among risky firms defaults are common in any scenario, so
# their curves are smooth. All the warnings of chapter 6 apply to each class: the bands show
# {term}`sampling error` alone.
#
# ## Take-aways
#
# - Test a claim in every class before you trust it in any. The size of a model's error, and even
#   its sign, can change with credit quality.
# - On a wide portfolio, check the paper's RBM for a tail thinner than the panel's. That is the
#   unsafe side. A tail above the panel's need not be too high.
# - Among a few very safe firms, high quantiles rest on single defaults, and say little about
#   dependence. Compare ES, not VaR.
# - Jobs that carry their own data and seed can run anywhere, in any order.
#
# The mathematics of this appendix is in the folders `crbm/credit/`, `crbm/copulas/` and
# `crbm/stress/`.
#
# ## Exercises
#
# ```{exercise} When does dependence matter?
# :label: ex-c-two
# For each class in `held`, find the chance of two or more defaults in a year. Do it with the
# panel's rows as scenarios, and then with independent defaults at each firm's mean PD. In which
# classes can dependence change the 99.9% ES much?
#
# *Hint.* In one scenario, no firm defaults with the chance $P_0 = \prod_i (1 - p_i)$, and exactly
# one with the chance $P_0 \sum_i p_i / (1 - p_i)$.
# ```

# %% tags=["stub"]
# 1. Write a function for the chance of two or more defaults, as a mean over rows of PDs.
# 2. Give it each panel in held, and then that panel's mean as one row.
together = ...  # a list with a chance for each class, from the panel's rows
apart = ...  # the same for independent defaults

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-c-two
# :class: dropdown
# ```
# The ES looks at the worst 0.1% of years. If both chances are far below 0.1%, almost none of those
# years has two defaults, so the two models have nearly the same ES. Otherwise dependence can
# matter. That holds even where the two chances are close: in a large or risky class, the ES depends
# on the chance of many more than two defaults.


# %% tags=["solution"]
def two_or_more(scenarios):
    p = np.atleast_2d(scenarios).clip(max=1 - 1e-9)  # so that we can divide by 1 - p
    none = (1 - p).prod(axis=1)
    one = none * (p / (1 - p)).sum(axis=1)
    return (1 - none - one).clip(min=0).mean()


chances = {
    name: {"panel": two_or_more(pds), "independent": two_or_more(pds.mean())}
    for name, pds in held.items()
}
together = [each["panel"] for each in chances.values()]
apart = [each["independent"] for each in chances.values()]

# %% tags=["solution", "remove-input"]
lesson.table(
    100 * pd.DataFrame(chances).T,
    f"The chance of two or more defaults in a year, in percent ({data.label}).",
    digits=2,
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = [crbm.loss_distribution(pds).tail(1) for pds in held.values()]
lesson.answer("together", together, right, "Average the chance over the rows.", atol=1e-9)
right = [crbm.loss_distribution(pds.mean()).tail(1) for pds in held.values()]
lesson.answer("apart", apart, right, "Average the PDs first.", atol=1e-9)

# %% [markdown]
# ```{exercise} Judging by VaR
# :label: ex-c-var
# The table `risk`, from a folded cell above, has the 99.9% VaR and ES of every class and model. For
# each class, find which of the paper's RBM and the two copulas is nearest to the panel, first by ES
# and then by VaR. Where would you expect the two measures to disagree?
# ```

# %% tags=["stub"]
# 1. risk["VaR"].unstack(sort=False) has a row for each class, and a column for each source.
# 2. Subtract the column "panel" from the three models' columns, and drop the signs.
smallest_var_gaps = ...  # for each class, the gap of the nearest model

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-c-var
# :class: dropdown
# ```
# `risk["VaR"].unstack()` has a row for each class and a column for each model. Subtract the column
# `"panel"`, and take the smallest gap without its sign. Do the same for the ES.
#
# Expect them to disagree where two models are about equally good, and among a few safe firms. There
# the VaR is the loss from one default, or zero, so several models give almost the same figure. It
# ignores the rarer years with two defaults, in which the models differ. The ES includes them.

# %% tags=["solution", "remove-input"]
nearest = {}
for measure in ["ES", "VaR"]:
    figures = risk[measure].unstack(sort=False)
    errors = figures[["RBM", *rivals]].sub(figures["panel"], axis=0).abs()
    is_tie = errors.eq(errors.min(axis=1), axis=0).sum(axis=1) > 1
    nearest[f"Nearest by {measure}"] = errors.idxmin(axis=1).mask(is_tie, "a tie")
smallest_var_gaps = errors.min(axis=1)
lesson.table(
    pd.DataFrame(nearest).rename_axis(None),
    f"The model nearest to the panel at 99.9%. A close result may be chance ({data.label}).",
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
by_class = [risk["VaR"][name] for name in runs]
right = [min(abs(row[model] - row["panel"]) for model in ["RBM", *rivals]) for row in by_class]
hint = "Leave out the calibrated RBM."
lesson.answer("smallest_var_gaps", smallest_var_gaps, right, hint, atol=1e-9)

# %% [markdown]
# ## Check your understanding
#
# **1.** A class has a 0.05% chance of any default. What is its 99.9% VaR? Is its 99.9% ES zero?
#
# ```{admonition} Answer
# :class: dropdown
# The VaR is zero, since at least 99.9% of years have no loss. The ES is not: half of the worst 0.1%
# of years have a default.
# ```
#
# **2.** The calibrated RBM's ES is very close to the panel's. Does that show that it has the true
# tail?
#
# ```{admonition} Answer
# :class: dropdown
# No. It was adjusted to the panel's tail, so the match shows only that the adjustment works. The
# panel itself may hold no year as bad as the worst in a thousand.
# ```
#
# **3.** Why does each job carry a seed, instead of all jobs sharing one random generator?
#
# ```{admonition} Answer
# :class: dropdown
# With a shared generator, a job's draws would depend on which jobs ran before it. With its own
# seed, it gets the same draws in any order and on any worker.
# ```

# %% tags=["remove-cell"]
lesson.check("Panel's ES for Baa", es.loc["Baa", "panel"], recorded=2.51, within=0.03)
lesson.check("RBM's error for B", excess.loc["B", "RBM"], recorded=-4.6, within=2.8)
lesson.check("Calibrated RBM's error for Baa", excess.loc["Baa", "RBM, calibrated"], 0, within=4)
lesson.check("Gaussian copula's error for Ba", excess.loc["Ba", copulas[0]], 45, within=25)
lesson.check(
    "Stressed VaR for B", stressed.loc["B", "severely adverse"], recorded=20.2, within=0.75
)
