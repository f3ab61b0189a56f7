# %% [markdown]
# # 10. How much can twenty years tell?
#
# **The question.** A 99.9% {term}`VaR <value at risk>` should be exceeded in one year out of a
# thousand. A lender has a record of perhaps twenty years, and often not of
# {term}`PDs <probability of default>`, but only of how many {term}`obligors <obligor>` defaulted in
# each grade. What can such a record tell about the worst year in a thousand? How often will a VaR
# that rests on it really be exceeded?
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - estimate PDs and an asset correlation from counts of defaults, by maximum likelihood;
# - say how uncertain these estimates are, also for a grade that never defaulted;
# - put that uncertainty into the VaR, and test the result where the truth is known.
#
# You need: Vasicek's formula from [chapter 9](09_loan_book.ipynb), and Bayes' rule.
# ```

# %% tags=["parameters", "hide-input"]
defaults = ""  # path of a table of obligors and defaults by year; empty for a simulated one
seed = 0
device = "cpu"  # any torch device
options = ""  # more about the file, such as "defaults_unit: percent, obligors: 500"
results = ""  # folder for the result tables as CSV; empty for none

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
from matplotlib.ticker import MaxNLocator

from crbm.teaching import lesson
from crbm.teaching.lesson import plots, wording

lesson.start(results, options=options)
lesson.page.current.stand_in = not defaults

# %% [markdown]
# ## A history of defaults
#
# For each year and each **segment**, such as a rating grade, we have two counts: the obligors at
# the start of the year, and those among them that defaulted during it. Their ratio is the **default
# rate**. Unless the parameter `defaults` names [your own file](files.md#counts-of-defaults), we
# simulate the counts from Vasicek's model, with an {term}`asset correlation` of 12%.

# %%
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import crbm
from crbm.teaching import lesson

true_pds = pd.Series({"AAA": 1e-5, "A": 0.0005, "BBB": 0.002, "BB": 0.01, "B": 0.05, "CCC": 0.2})
true_rho = 0.12

if defaults:  # in a notebook of your own, call crbm.read_defaults(path)
    defaulted, obligors = lesson.read_defaults(defaults)
    source = f"counts in {Path(defaults).name}"
else:
    rng = np.random.default_rng(seed)
    sizes = np.outer(np.linspace(1, 1.5, 20), [80, 500, 600, 400, 300, 50]).astype(int)
    obligors = pd.DataFrame(sizes, index=range(2001, 2021), columns=true_pds.index)
    z = rng.standard_normal((20, 1))  # each year's factor, shared by all grades
    pds = ndtr((ndtri(true_pds.to_numpy()) - np.sqrt(true_rho) * z) / np.sqrt(1 - true_rho))
    defaulted = pd.DataFrame(rng.binomial(sizes, pds), obligors.index, obligors.columns)
    source = "simulated history"

rates = defaulted / obligors

# %% tags=["hide-input"]
n_years = int(obligors.notna().any(axis=1).sum())
lesson.say(
    f"This page runs on the {source}: {wording.count(rates.shape[1], 'segment')} in "
    f"{wording.count(n_years, 'year')} from {rates.index[0]} to {rates.index[-1]}, with "
    f"{obligors.sum().sum():,.0f} obligor-years and {defaulted.sum().sum():,.0f} defaults."
)
shown = rates[defaulted.sum().nlargest(3).index].reindex(range(rates.index[0], rates.index[-1] + 1))
fig, axes = plt.subplots(
    shown.shape[1], figsize=(7.2, 1.2 + 1.1 * shown.shape[1]), sharex=True, squeeze=False
)
for ax, name in zip(axes[:, 0], shown, strict=True):
    n, pooled = obligors[name].reindex(shown.index), defaulted[name].sum() / obligors[name].sum()
    low, high = (100 * stats.binom.ppf(q, n.round(), pooled) / n for q in (0.025, 0.975))
    ax.bar(shown.index, high - low, 1, low, color="0.85", label="luck alone (95%)")
    ax.plot(100 * shown[name], "o-", ms=4, clip_on=False, label="default rate")
    ax.set_title(plots.text(name), loc="left")
    ax.set_ylim(0)
ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
fig.supylabel("Default rate (%)", fontsize=10)
fig.legend(*ax.get_legend_handles_labels(), loc="outside upper right", ncols=2)
lesson.figure(
    fig,
    f"Yearly default rates where the defaults are most numerous ({source}).",
    alt="For up to three segments, the default rate by year, over a grey band of binomial luck.",
    number="10.1",
)

# %% [markdown]
# A default rate moves for two reasons. The PD changes from year to year, which is
# {term}`systematic risk`. And even at a fixed PD the count is a matter of luck, which is
# {term}`idiosyncratic risk`. The grey band is what luck alone would give: with one PD for all
# years, a point would lie in it with a chance of 95% or more. Only movement *beyond* luck is
# evidence of correlation.
#
# ## The likelihood
#
# In Vasicek's model, the PD in a year with the factor $Z$ is $\Phi(Y)$. Its score $Y$ is normal:
#
# $$\begin{aligned}
# Y &= a - bZ, \\
# a &= \frac{\Phi^{-1}(p)}{\sqrt{1 - \rho}}, \quad b = \sqrt{\frac{\rho}{1 - \rho}} .
# \end{aligned}$$ (history-score)
#
# Here $p$ is the long-run PD, and $\rho$ is the asset correlation. Given $Y$, the $n$ obligors
# default independently, so their count $D$ is binomial. We do not observe $Y$, so we average over
# it:
#
# $$\begin{aligned}
# P(D = d) = \int & \binom{n}{d}\, \Phi(y)^d \\
# & \times \big(1 - \Phi(y)\big)^{n - d} \\
# & \times \frac{1}{b}\, \varphi\left(\frac{y - a}{b}\right) dy ,
# \end{aligned}$$ (history-likelihood)
#
# where $\varphi$ is the standard normal density. If years are independent, the chance of the whole
# history is the product of these integrals over its years. As a function of $a$ and $b$, this is
# the **likelihood**. Its highest point gives the **maximum-likelihood estimates**
# {cite:p}`mcneil2015`.
#
# We try this in a *test world*, which is always simulated. It has one grade of 1,000 obligors, with
# $p$ = 2% and $\rho$ = 12%. We list several thousand candidates for $(a, b)$, on a grid that is
# even in $a$ and in $\sqrt{\rho}$ (`root`). We replace the integral in {eq}`history-likelihood` by
# a sum over scores, which is a product of two matrices. One table then holds the chance of every
# count under every candidate.

# %%
a_true, b_true = ndtri(0.02) / np.sqrt(1 - 0.12), np.sqrt(0.12 / (1 - 0.12))

a_axis, root_axis = np.linspace(-3.6, -0.9, 91), np.arange(0.02, 0.8, 0.01)
a, root = (each.ravel() for each in np.meshgrid(a_axis, root_axis))  # the candidates
rho = root**2
b = np.sqrt(rho / (1 - rho))

y = np.arange(-7, 3, 0.01)
density = stats.norm.pdf(y[:, None], a, b) * 0.01  # scores by candidates
binomial = stats.binom.pmf(np.arange(1001)[:, None], 1000, ndtr(y))  # counts by scores
# The tiny 1e-100 keeps the logarithm finite.
log_chance = np.log((binomial + 1e-100) @ (density + 1e-100))  # counts by candidates

rng = np.random.default_rng([seed, 1])
counts = rng.binomial(1000, ndtr(a_true - b_true * rng.standard_normal(20)))
log_likelihood = log_chance[counts].sum(axis=0)  # over the years, for each candidate
best = log_likelihood.argmax()

one_grade = crbm.VasicekModel(seed=seed).fit(counts, obligors=1000)
assert abs(np.sqrt(one_grade.correlation_) - root[best]) < 0.02
print("The best candidate has the library's correlation, up to the steps of the grid.")

# %% tags=["hide-input"]
long_run = ndtr(a * np.sqrt(1 - rho))
drop = 2 * (log_likelihood.max() - log_likelihood)
near, levels = drop < stats.chi2.ppf(0.998, 2), stats.chi2.ppf([0.5, 0.9, 0.99], 2)
fig, ax = plt.subplots(figsize=(7.2, 3.6))
surface = (each.reshape(len(root_axis), -1) for each in (100 * long_run, 100 * rho, drop))
lines = ax.contour(*surface, levels, colors=plots.COLOURS[0], linestyles="-")
ax.plot(100 * long_run[best], 100 * rho[best], "o", ls="", label="estimate")
ax.plot(2, 12, "k*", ms=11, ls="", label="truth")
ax.set(xlabel="Long-run PD (%)", xlim=(0, max(3, 100 * long_run[near].max())))
ax.set(ylabel="Asset correlation (%)", ylim=(0, max(15, 100 * rho[near].max())))
ax.clabel(lines, fmt=dict(zip(levels, ["50%", "90%", "99%"], strict=True)))
ax.legend(loc="upper left")
lesson.figure(
    fig,
    "Contours of the likelihood, as confidence regions (twenty simulated years of the test world).",
    alt="Three nested contours around the estimate, stretched towards high PDs and correlations.",
    number="10.2",
)

# %% [markdown]
# Many candidates explain these counts almost as well as the best one. The contours stretch to the
# upper right: a higher PD *and* a higher correlation fit too, if the worst years have not come yet.
#
# With several segments, each has its own $a$, and all share $b$ and the year's $Z$. The integral
# then holds a product of binomial terms, one for each segment. `VasicekModel` maximises that
# likelihood. The number of obligors may change, and years may be missing. Segments that have
# their bad years at different times do not fit this model: give each its own.

# %%
model = crbm.VasicekModel(seed=seed).fit(defaulted, obligors)
low, high = model.correlation_interval(0.9)

# %% [markdown]
# ## How well do we know the correlation?
#
# For each correlation, take the PDs that fit best. The likelihood that remains is the **profile
# likelihood**. A 90% confidence interval holds the correlations at which its logarithm is within
# 1.35 of the top. That number is half the 90% quantile of a $\chi^2$ distribution with one degree
# of freedom. This is a **likelihood-ratio test**: it rejects a correlation if its likelihood,
# divided by the highest, is too small. The rule is an approximation, and its interval is too narrow
# if the years are very few.

# %% tags=["hide-input"]
grid = np.linspace(max(0, 2 * low - model.correlation_), min(0.9, 1.3 * high), 40)
profile = np.array([model.profile_likelihood(each) for each in grid])
fig, ax = plt.subplots(figsize=(7.2, 3.2))
ax.axvspan(100 * low, 100 * high, color=plots.COLOURS[0], alpha=0.15, lw=0, label="90% interval")
ax.plot(100 * grid, profile - model.profile_likelihood(model.correlation_))
if not defaults:
    ax.axvline(100 * true_rho, label="truth", **plots.YARDSTICK)
ax.set(xlabel="Asset correlation (%)", ylabel="Log-likelihood, less its top", ylim=(-4, 0.3))
ax.set_xlim(0)
ax.legend(loc="upper right")
lesson.figure(
    fig,
    f"The profile likelihood of the asset correlation ({source}).",
    alt="The log-likelihood against the correlation, with the 90% interval shaded.",
    number="10.3",
)
lesson.say(
    f"The estimate is {lesson.percent(model.correlation_, 2)}, and the interval is "
    f"{lesson.percent(low, 2)} to {lesson.percent(high, 2)}."
)

# %% [markdown]
# More obligors can help only so far. With countless obligors there is no luck, and we see each
# year's score exactly. But $T$ years still give only $T$ draws of the factor. The estimate of $b^2$
# is then their variance, and $T \hat b^2 / b^2$ has a $\chi^2$ distribution with $T - 1$ degrees of
# freedom.

# %%
for years in [10, 20, 40, 100]:
    variance = b_true**2 * stats.chi2.ppf([0.05, 0.95], years - 1) / years
    lowest, highest = variance / (1 + variance)
    print(f"{years:3} years: 9 estimates in 10 lie between {lowest:.1%} and {highest:.1%}")

# %% [markdown]
# The truth is 12% in every line. For a correlation, **the size of the sample is the number of
# years**.
#
# ## The grade that never defaulted
#
# If a grade had no default, its likelihood is highest at a PD of 0. Its loans would then need no
# capital at all. But no default in $N$ obligor-years (the obligors added up over the years) shows
# only that the PD is not much above $1 / N$. With independent defaults, that record has the chance
# $(1 - p)^N \approx e^{-pN}$, which stays above 5% up to $p = 3 / N$. Such a grade is called a
# **low-default portfolio**.
#
# So we give up the single best candidate, and weigh them all. By Bayes' rule, a candidate's
# **posterior** probability is proportional to its likelihood times its **prior** probability, which
# is the weight that it had before we saw the data. For a grade with no default, `VasicekModel`
# takes Jeffreys's prior, which acts like half a default. The mean PD is then about $0.5 / N$, and
# somewhat more if defaults are correlated.

# %%
by_segment = pd.DataFrame(
    {
        "Estimate": model.pd_,
        "Posterior mean": model.pd_draws_.mean(),
        "5% quantile": model.pd_interval(0.9)["low"],
        "95% quantile": model.pd_interval(0.9)["high"],
    }
)

# %% tags=["remove-input"]
totals = pd.DataFrame({"Obligor-years": obligors.sum(), "Defaults": defaulted.sum()})
table = totals.round().astype(int).join((100 * by_segment).add_suffix(" (%)"))
if not defaults:
    table["Truth (%)"] = 100 * true_pds
lesson.table(
    table.sort_values("Estimate (%)", kind="stable"),
    f"Long-run PDs in percent, from the lowest ({source})."
    + (" The results folder has the other segments too." if len(table) > 12 else ""),
    save_as="10_pds",
    rows=12,
    digits=2,
)
if len(clean := table.index[table["Defaults"] == 0]):
    row = table.loc[clean[0]]
    lesson.say(
        f"The segment {clean[0]!r} had no default in {row['Obligor-years']:,.0f} obligor-years. "
        "Its estimate is 0, but the posterior leaves a chance of 5% for a PD above "
        f"{lesson.number(row['95% quantile (%)'], 2)}%."
    )
else:
    lesson.say("Every segment of this history has had a default, so no estimate is 0.")

# %% [markdown]
# The fewer the defaults, the more the answer depends on the prior. Report it with the result. This
# prior does not know the order of the grades, so it can give a small, safe grade a higher PD than
# the next grade has.
#
# ## A VaR that includes the doubt
#
# The usual VaR takes the estimates for the truth. It is called the **plug-in** VaR. The alternative
# draws each scenario in two steps: first a candidate from the posterior, and then a year from that
# candidate. The scenarios then follow the {term}`predictive distribution`:
#
# $$\begin{aligned}
# & P(Y > y \mid \text{history}) = \\
# & \sum_{a, b} P(a, b \mid \text{history})\; \Phi\left(\frac{a - y}{b}\right) .
# \end{aligned}$$ (history-predictive)
#
# The sum is over the candidates. Our prior gives each candidate on the grid the same weight, so it
# is flat in $a$ and in $\sqrt{\rho}$, like the library's. In the test world we take the VaR of a
# very large book, as a share of its obligors. That is simply the 99.9% quantile of the year's PD.


# %%
def plug_in_var(counts):
    best = log_chance[counts].sum(axis=0).argmax()
    return ndtr(a[best] + b[best] * ndtri(0.999))


def predictive_var(counts):
    log_likelihood = log_chance[counts].sum(axis=0)
    posterior = np.exp(log_likelihood - log_likelihood.max())  # up to a common factor
    likely = posterior > 1e-9  # the others would only cost time
    weights = posterior[likely] / posterior.sum()

    def tail(y):  # P(Y > y | history)
        return weights @ ndtr((a[likely] - y) / b[likely])

    score = brentq(lambda y: tail(y) - 0.001, -7, 7)  # solves tail(y) = 0.001
    return ndtr(score)


by_library = one_grade.sample(400_000, seed=seed)[0].quantile(0.999)
assert np.isclose(predictive_var(counts), by_library, rtol=0.15)
print("The library's predictive VaR agrees with the grid's.")

# %% [markdown]
# The library has too many parameters for a grid. It draws from the posterior by many small random
# steps, as [chapter 2](02_rbm.ipynb) draws from an RBM. This is Markov chain Monte Carlo
# ({term}`MCMC`). A chain's first steps still depend on where it began, so they are thrown away.
# They are called the {term}`burn-in`.
#
# **Try it.** Each candidate has a VaR of its own, so the posterior says how well we know the true
# VaR. Make the history longer. How many years does it take until the top of the interval is less
# than one and a half times its bottom? On which side of the plug-in VaR is the predictive one?

# %% tags=["hide-input"]
lasting = np.random.default_rng([seed, 2])
long_history = lasting.binomial(1000, ndtr(a_true - b_true * lasting.standard_normal(160)))
candidate_vars = 100 * ndtr(a + b * ndtri(0.999))


def draw_doubt(ax, years):
    record, order = long_history[:years], np.argsort(candidate_vars)
    fit = log_chance[record].sum(axis=0)
    weights = np.exp(fit - fit.max()) / np.exp(fit - fit.max()).sum()
    bottom, top = np.interp([0.05, 0.95], weights[order].cumsum(), candidate_vars[order])
    plug_in, predictive = 100 * plug_in_var(record), 100 * predictive_var(record)
    ax.hist(candidate_vars, np.arange(0, 61, 2), weights=100 * weights, color=plots.COLOURS[5])
    ax.axvline(100 * ndtr(a_true + b_true * ndtri(0.999)), label="truth", color="0.4", lw=3, ls="-")
    ax.axvline(plug_in, color="black", ls=":", label="plug-in")
    ax.axvline(predictive, color=plots.COLOURS[1], ls="--", label="predictive")
    ax.set(xlabel="99.9% VaR (% of obligors)", ylabel="Posterior probability (%)")
    ax.set(xlim=(0, 60), ylim=(0, 65))
    ax.legend(loc="upper right")
    return (
        f"The true VaR lies between {bottom:.1f}% and {top:.1f}% with a probability of 90%. The "
        f"plug-in VaR is {plug_in:.1f}%, and the predictive VaR {predictive:.1f}%."
    )


lesson.play(
    draw_doubt,
    {"Years of history": [5, 10, 15, 20, 30, 40, 80, 160]},
    "What one simulated history of the test world says about the VaR, as it grows longer.",
    alt="A wide, skewed histogram that narrows around the truth as the years grow.",
    number="10.4",
)

# %% [markdown]
# ## History, repeated
#
# No real record is long enough to test a 99.9% VaR. In the test world we can do it. We simulate
# twenty years, and compute a VaR from them. Since we know the truth, we know the exact chance that
# a year in the far future exceeds this VaR. We repeat that for many histories, and average the
# chances. A correct method gets 1 in 1,000.
#
# We also let the lender see each year's PD itself, as in the {term}`panels <panel>` of the other
# chapters. That gives two more methods.
#
# - **The worst year on record.** This is {term}`historical simulation`. It also stands for
#   `CreditRBM`, whose scenarios end at about the panel's worst date.
# - **`crbm.beyond_record`** takes any model's scenarios and the panel. It finds a predictive
#   distribution for the score of the mean PD, and raises the worst scenarios to follow it. The
#   model still says which obligors are hit, and ordinary years stay as they are.
#
# Real recessions last longer than a year. So we try a second world with **persistent** years, where
# the factor has a correlation of 0.6 with its value a year before (its *autocorrelation*). The true
# VaR is the same, but twenty such years hold fewer independent draws. `beyond_record` allows for
# persistence, while our grid does not.


# %%
def four_vars(scores):
    counts = rng.binomial(1000, ndtr(scores))
    panel = pd.DataFrame({"grade": ndtr(scores)}, index=range(2001, 2021))
    scenarios = panel.sample(5_000, replace=True, random_state=rng)
    wider = crbm.beyond_record(scenarios, panel, seed=rng.integers(2**32))
    return {
        "counts: plug-in": plug_in_var(counts),
        "counts: predictive": predictive_var(counts),
        "PDs: worst on record": panel["grade"].max(),
        "PDs: beyond the record": wider["grade"].quantile(0.999, interpolation="midpoint"),
    }


def histories(persistence, n_histories=200):
    z = rng.standard_normal((n_histories, 20))
    for t in range(1, 20):
        z[:, t] = persistence * z[:, t - 1] + np.sqrt(1 - persistence**2) * z[:, t]
    return a_true - b_true * z


def chance_above(var):
    return ndtr((a_true - ndtri(var)) / b_true)


true_var = ndtr(a_true + b_true * ndtri(0.999))
found = {
    "independent years": pd.DataFrame(map(four_vars, histories(0.0))),
    "persistent years": pd.DataFrame(map(four_vars, histories(0.6))),
}


# %% tags=["hide-input"]
def verdict(var, chances, truth):
    return pd.DataFrame(
        {
            "Exceeded, in 1,000 years": 1000 * chances.mean(),
            "±": 2000 * chances.sem(),
            "Median VaR / truth": var.median() / truth,
            "Too low (% of histories)": (100 * (var < truth).mean()).round().astype(int),
        }
    )


fig, axes = plt.subplots(1, 2, figsize=(7.2, 3.2), sharex=True, sharey=True)
for ax, (world, var) in zip(axes, found.items(), strict=True):
    ax.axvline(100 * true_var, **plots.YARDSTICK)
    for k, name in enumerate(var):
        spread = np.linspace(-0.25, 0.25, len(var))
        ax.semilogx(100 * var[name], k + spread, ".", ms=3, color=plots.COLOURS[0], alpha=0.5)
        ax.plot(100 * var[name].median(), k, "k|", ms=26, mew=2)
    ax.set(title=world, xlabel="99.9% VaR (%, log scale)", ylim=(3.5, -0.5))
    ax.set_yticks(range(4), var.columns)
plots.plain_log(ax.xaxis)
lesson.figure(
    fig,
    "Each dot is the VaR from one simulated history. The black marks are medians, and the grey "
    "line is the true VaR.",
    alt="For four methods in two worlds, the VaRs of many histories scatter widely.",
    number="10.5",
)
failures = pd.concat({w: verdict(var, chance_above(var), true_var) for w, var in found.items()})
lesson.table(
    failures,
    f"How often each 99.9% VaR is exceeded, over {len(var)} simulated histories of each world. The "
    "column ± is two standard errors.",
    save_as="10_simulated_failures",
    digits=2,
)

# %% [markdown]
# Judge each method from both sides. A VaR that is too low is exceeded too often, and one that is
# too high wastes capital.
#
# - Of 21 independent years, each is equally likely to be the worst. So the worst of twenty is
#   exceeded in one year out of 21, which is 48 in 1,000. A closer fit to the record cannot help.
# - The plug-in VaR has the right model, and still fails too often. Errors do not cancel: a VaR that
#   is too low adds many failures, and one that is too high saves at most 1 in 1,000.
# - With independent years, the predictive VaR fails about as often as it should. That holds *on
#   average over histories*: after a calm history it is still too low, and after most too high.
# - Persistence tends to make every method fail more often. For counts,
#   `VasicekModel(persistent=True)` allows for it.
# - `beyond_record` is too cautious here. Twenty yearly PDs cannot rule out strong
#   persistence, so its VaR is well above the truth.
#
# [The paper, checked](paper_checked.md#beyond-the-paper-counts-of-defaults) has the library's own
# figures, over more worlds.
#
# ## What the uncertainty costs
#
# We return to the history from the start of the chapter. Take a book of about 2,000 equal loans
# with an {term}`LGD <loss given default>` of 45%, spread over the segments as the obligors were. A
# `LoanBook` gives each loan the PDs of its segment. As in chapter 9, {term}`economic capital` is
# the VaR less the expected loss.

# %%
n_loans = np.ceil(2_000 * obligors.sum() / obligors.sum().sum()).astype(int)
loans = pd.DataFrame({"segment": obligors.columns.repeat(n_loans), "exposure": 1.0, "lgd": 0.45})

persistent = crbm.VasicekModel(persistent=True, seed=seed).fit(defaulted, obligors)
scenarios = {
    "plug-in": model.sample(50_000, seed=seed, uncertain=False),
    "predictive": model.sample(50_000, seed=seed),
    "predictive, persistent years": persistent.sample(50_000, seed=seed),
}
book = crbm.LoanBook(loans, scenarios["predictive"])
losses = {name: book.loss_distribution(pds, seed=seed) for name, pds in scenarios.items()}

# %% tags=["remove-input"]
cost = pd.DataFrame.from_dict(
    {name: [loss.mean(), loss.var(0.99), loss.var(0.999)] for name, loss in losses.items()},
    orient="index",
    columns=["Expected loss", "VaR 99%", "VaR 99.9%"],
)
if not defaults:
    truth = crbm.GaussianCopula.from_correlation(true_pds, true_rho).sample(50_000, seed=seed)
    loss = book.loss_distribution(truth, seed=seed)
    cost.loc["truth"] = [loss.mean(), loss.var(0.99), loss.var(0.999)]
cost = 100 * cost / len(loans)
cost["Capital"] = capital = (cost["VaR 99.9%"] - cost["Expected loss"]).clip(lower=0)
lesson.table(
    cost.add_suffix(" (% of exposure)"),
    f"Losses in one year, in percent of exposure ({source}).",
    save_as="10_capital",
    digits=3,
)
lesson.say(
    "With the doubt about the estimates, capital is "
    f"{wording.against(capital['predictive'], capital['plug-in'])} the plug-in figure. If years "
    f"may also be persistent, it is {wording.against(capital.iloc[2], capital['plug-in'])} that "
    "figure."
)

# %% [markdown]
# The loans are the same in every row. A gap between the plug-in and the predictive figures is the
# price of what the record cannot tell, and it tends to shrink as the record grows. One history
# cannot show which figure is better: the plug-in VaR may be right by luck.
#
# ## What no method can predict
#
# So far the model was right, and only its parameters were in doubt. Now add a crisis to the test
# world. It comes in one year out of a hundred, and raises the score by 1.5, which turns a PD of 1%
# into one of 20%. The chance that twenty years hold no such crisis is $0.99^{20}$, or 82%.

# %%
is_crisis = rng.random((100, 20)) < 0.01
with_crises = pd.DataFrame(map(four_vars, histories(0.0, 100) + 1.5 * is_crisis))


def chance_with_crises(var):
    return 0.99 * chance_above(var) + 0.01 * chance_above(ndtr(ndtri(var) - 1.5))


crisis_var = brentq(lambda var: chance_with_crises(var) - 0.001, 0.01, 0.99)
calm = with_crises[~is_crisis.any(axis=1)]

# %% tags=["remove-input"]
surprises = verdict(calm, chance_with_crises(calm), crisis_var)
lesson.table(
    surprises,
    f"The {len(calm)} simulated histories that held no crisis. The true VaR is now "
    f"{crisis_var:.0%} of the obligors, where it was {true_var:.0%}.",
    digits=2,
)

# %% [markdown]
# These histories look exactly like those of the world without crises. So *any* method gives the
# same VaRs in both worlds, and cannot be right in both. One that comes near the truth here was far
# too high there.
#
# A predictive distribution covers the doubt about parameters. It does not cover events of a kind
# that neither the model nor the record holds. For those, use the longer records of other lenders
# and countries, and write a stress scenario ([chapter 8](08_forecasts.ipynb)).
#
# ## Take-aways
#
# - A default rate is a PD plus luck. The binomial likelihood tells the two apart.
# - Twenty years are twenty draws of the factor at most, however many obligors there are. Give a
#   correlation with its interval.
# - No default on record does not mean a PD of 0.
# - The worst year on record and the plug-in VaR are exceeded far more often than 1 year in 1,000.
#   A predictive VaR comes much closer, and usually needs more capital.
# - No method can learn from a record about a kind of crisis that has left no trace in it.
#
# The mathematics of this chapter is in the folder `crbm/beyond/history`.
#
# ## Exercises
#
# ```{exercise} Counting luck twice
# :label: ex-10-luck
# Simulate 100 years of a grade with 200 obligors, a PD of 2% and *no* correlation. Take its default
# rates for PDs, and find the 99.9% VaR of the number of defaults. Compare it with the true VaR, and
# with that of `VasicekModel`. Why is it too high?
# ```

# %% tags=["stub"]
lucky = rng.binomial(200, 0.02, size=100)  # each year's defaults
# 1. The true count is binomial: see stats.binom.ppf.
# 2. Take each year's rate as one scenario for all 200 obligors.
right_var = ...  # in defaults
doubled_var = ...

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-10-luck
# :class: dropdown
# ```
# Each rate already holds one year's luck. The loss distribution then draws the defaults again,
# which doubles the variance. The likelihood expects that much movement from luck, and finds little
# or no correlation.

# %% tags=["solution"]
fitted = crbm.VasicekModel(seed=seed).fit(lucky, obligors=200)


def var_of_count(pds):
    tails = stats.binom.sf(np.arange(201)[:, None], 200, np.ravel(pds)).mean(axis=1)
    return int((tails > 0.001).sum())


right_var, doubled_var = var_of_count(0.02), var_of_count(lucky / 200)
three = {
    "truth": right_var,
    "rates taken for PDs": doubled_var,
    "VasicekModel": var_of_count(fitted.sample(2_000, seed=seed)),
}

# %% tags=["solution", "remove-input"]
lesson.table(pd.Series(three).to_frame("VaR 99.9%"), "Defaults among 200 simulated obligors.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("right_var", right_var, 11, "Use the binomial's 99.9% quantile.")
right = crbm.loss_distribution(np.outer(lucky / 200, np.ones(200)), sampled=False).var(0.999)
lesson.answer("doubled_var", doubled_var, right, "Average the tails of the 100 scenarios.")

# %% [markdown]
# ```{exercise} The plug-in VaR by pencil
# :label: ex-10-pencil
# Suppose that you see the scores of $T$ independent years exactly. Let $\hat a$ and $\hat b$ be
# their mean and their standard deviation, with the divisor $T$. For a new year's score $Y$, show
# that $\sqrt{(T - 1) / (T + 1)}\; (Y - \hat a) / \hat b$ has Student's distribution with $T - 1$
# degrees of freedom. How often is the plug-in 99.9% VaR exceeded after 10, 20 and 100 years?
# ```

# %% tags=["stub"]
# 1. The plug-in VaR is exceeded when (Y - a) / b, with the estimates, is above ndtri(0.999).
# 2. Turn that into a value of Student's distribution, and use stats.t.sf.
failure_chances = ...  # for T = 10, 20 and 100, as fractions

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-10-pencil
# :class: dropdown
# ```
# $Y - \hat a$ is normal, with the mean 0 and the variance $b^2 (1 + 1 / T)$. It is independent of
# $T \hat b^2 / b^2$, which is $\chi^2$ with $T - 1$ degrees of freedom. Divide the first by its
# standard deviation, and then by the root of the second over $T - 1$. The unknown $b$ cancels, so
# the answer is the same for every PD and every correlation.

# %% tags=["solution"]
lengths = np.array([10, 20, 100])
failure_chances = stats.t.sf(ndtri(0.999) * np.sqrt((lengths - 1) / (lengths + 1)), lengths - 1)
for years, chance in zip(lengths, failure_chances, strict=True):
    print(f"{years:3} years: exceeded in {1000 * chance:.1f} years out of 1,000")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = [0.01044, 0.004208, 0.001426]
lesson.answer("failure_chances", failure_chances, right, "There are T - 1 degrees of freedom.")

# %% [markdown]
# ```{exercise} Could a backtest tell?
# :label: ex-10-backtest
# A bank's 99.9% VaR is really exceeded in 1 year out of 100. What is the chance that twenty
# independent years show no failure? After how many years is a failure more likely than not?
# ```

# %% tags=["stub"]
# Each year passes with the chance 0.99, whatever the other years did.
no_failure = ...  # as a fraction
years_needed = ...  # a whole number

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-10-backtest
# :class: dropdown
# ```
# A VaR that fails ten times too often will usually pass its backtest for a whole career. That is
# why we tested the *method*, in a world with a known truth.

# %% tags=["solution"]
no_failure, years_needed = 0.99**20, np.ceil(np.log(0.5) / np.log(0.99))
print(f"No failure in twenty years: {no_failure:.0%}")
print(f"A failure is more likely than not after {years_needed:.0f} years.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("no_failure", no_failure, 0.818, "All twenty years must pass.")
lesson.answer("years_needed", years_needed, 69, "When does that chance fall below one half?")

# %% [markdown]
# ## Check your understanding
#
# **1.** Which tells you more about the asset correlation: 5 years of a million obligors, or 50
# years of 5,000? Take a PD of 2%.
#
# ```{admonition} Answer
# :class: dropdown
# The 50 years. With about a hundred defaults a year, luck is already small. What is left is the
# number of draws of the factor, and that is the number of years.
# ```
#
# **2.** A grade had no default in 600 obligor-years. If defaults are independent, can you rule out
# a PD of 0.3%?
#
# ```{admonition} Answer
# :class: dropdown
# No. At that PD, the chance of no default is about $e^{-1.8}$, or 17%. Only PDs above about
# $3 / 600$, or 0.5%, make this record less likely than 5%.
# ```
#
# **3.** Suppose that a plug-in VaR is too high as often as it is too low. Why is it still exceeded
# more often than 1 year in 1,000?
#
# ```{admonition} Answer
# :class: dropdown
# The two errors do not have equal effects. A VaR that is too high can lower the rate by at most 1
# in 1,000. One that is too low can raise it by many times that.
# ```
#
# **4.** Does a predictive VaR protect you if the model itself is wrong?
#
# ```{admonition} Answer
# :class: dropdown
# No. It averages over the parameters of one model. A kind of crisis that the model does not allow
# gets no weight from any of them.
# ```

# %% tags=["remove-cell"]
exceeded = failures.loc["independent years", "Exceeded, in 1,000 years"]
lesson.check("Correlation (%)", 100 * model.correlation_, 10.29, within=0.02)
lesson.check("Its interval's top (%)", 100 * high, 17.3, within=0.1)
lesson.check("Expected loss (%)", cost.at["predictive", "Expected loss"], 0.84, within=0.04)
lesson.check("Plug-in capital (%)", capital["plug-in"], 3.2, within=0.3)
lesson.check("Predictive capital (%)", capital["predictive"], 5.0, within=1.0)
lesson.check("Failures of the plug-in VaR", exceeded["counts: plug-in"], 4.6, within=2.2)
lesson.check("Failures of the predictive VaR", exceeded["counts: predictive"], 0.65, within=0.5)
lesson.check("Failures of the record", exceeded["PDs: worst on record"], 50, within=13)
lesson.check("Failures beyond the record", exceeded["PDs: beyond the record"], 0.03, within=0.2)
