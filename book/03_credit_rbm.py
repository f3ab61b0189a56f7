# %% [markdown]
# # 3. The credit RBM
#
# **The question.** We have years of default probabilities for every firm in a portfolio. Which
# model turns them into the better loss distribution: a factor {term}`copula`, whose shape we
# choose, or an RBM, which learns its shape? And does either beat simply replaying the past?
#
# Section 3 of {cite:t}`genovese2022` finds that the RBM fits both single firms and the portfolio's
# tail, and that the copulas' tails lie above the data's. We repeat that comparison, then add the
# test that a bank would care about most: years that the models have not seen.
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - train an RBM on PDs instead of defaults, and check that its chain mixes;
# - choose the number of hidden units without being fooled by similar days;
# - make a model learn the few dates that make the tail;
# - compare models on single firms, on the loss tail, and on VaR and ES;
# - tell a good fit from a good forecast.
#
# You need: [chapter 1](01_introduction.ipynb) and [chapter 2](02_rbm.ipynb).
# [Appendix A](a_data.ipynb) describes the data, and [appendix B](b_copulas.ipynb) the copulas.
# ```

# %% tags=["parameters", "hide-input"]
panel = "toy"  # "toy", "merton30" or the path of a PD file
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
n_hidden = 100  # hidden units; 0 takes the choice of the cross-validation
scheduler = ""  # address of a Dask cluster for the cross-validation

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import seaborn as sns

from crbm import EvidenceWarning, TailWarning
from crbm.teaching import lesson
from crbm.teaching.lesson import plots, wording

lesson.start(
    results,
    preset=preset,
    options=options,
    unit=unit,
    dayfirst=dayfirst,
    decimal=decimal,
    encoding=encoding,
    sheet=sheet,
    gaps=gaps,
)
warnings.filterwarnings("ignore", category=EvidenceWarning)  # see "Single firms"

# %% [markdown]
# We begin with the imports and the data. Here and below, `panel`, `seed`, `n_hidden` and so on are
# the chapter's parameters, which are folded above.

# %%
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit as sigmoid
from sklearn.base import clone

import crbm
from crbm.credit import use_paper_settings
from crbm.credit.selection import best_size, fit_errors, time_folds
from crbm.teaching import lesson

# In a notebook of your own, the PDs are crbm.toy_panel() or crbm.read_panel(path).
data = lesson.read(panel, portfolio)
pds = data.pds
rng = np.random.default_rng(seed)

# %% [markdown]
# ## From defaults to PDs
#
# A {term}`panel` has one row for each date and one column for each {term}`obligor`. Each row is a
# {term}`scenario` that really happened, so the panel is already a model: pick a day at random, and
# let obligors default with that day's PDs. This is {term}`historical simulation`, our benchmark
# throughout.

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 3.2))
low_pd, high_pd = 100 * np.quantile(pds, [0.1, 0.9], axis=1)
ax.fill_between(pds.index, low_pd, high_pd, alpha=0.25, lw=0, label="middle 80% of obligors")
ax.plot(pds.index, 100 * pds.mean(axis=1), "k-", lw=1, label="mean")
ax.set(xlabel="Date", ylabel="One-year PD (%)", ylim=(0, None))
ax.legend()
lesson.figure(
    fig,
    f"PDs over time ({data.label}).",
    alt="The mean PD over time, inside a band that holds most obligors.",
    number="3.1",
)

# %% [markdown]
# The RBM of chapter 2 wants 0s and 1s. The paper's idea is to put the PDs themselves in the
# visible layer, and never to draw that layer. A sweep becomes
#
# $$
# \begin{aligned}
# h_j &\sim \text{Bernoulli}\big(\sigma(c_j + (Wv)_j)\big), \\
# v &= \sigma(b + W^\top h),
# \end{aligned}
# $$ (eq-3-sweep)
#
# and training compares the data with such chains, exactly as before.
#
# It is tempting to feed in the PDs as they are. But the hidden layer depends on obligor $i$ only
# through $W_{ji} v_i$. If a safe firm's PD rises a hundredfold, from 0.001% to 0.1%, then $v_i$
# moves by a thousandth and has almost no effect. So we first scale each column into $[0, 1]$, over
# a range a little wider than the data's, and scale back after sampling:
#
# $$
# \begin{aligned}
# v_i &= \frac{p_i - \text{low}_i}{\text{high}_i - \text{low}_i}, \\
# \text{low}_i &= 0.75 \min_r p_{ri}, \\
# \text{high}_i &= \min(1.25 \max_r p_{ri}, \, 1) .
# \end{aligned}
# $$ (eq-3-scaling)
#
# This has a price. The model can never give a firm a PD much above its worst on record.
#
# ## How many hidden units?
#
# Too few {term}`hidden units <hidden unit>` cannot describe the data. Too many may memorise it,
# which is called {term}`overfitting`. **Cross-validation** cuts the rows into five parts, or
# *folds*. It trains on four and scores the fifth, with each fold as the fifth in turn. The usual
# way is to shuffle the rows first, and here that would be a mistake: yesterday is nearly a copy of
# today, so every test day would have a near copy, or *twin*, in training. We cut time into five
# unbroken blocks instead.
#
# There is no single distance between distributions, so the paper uses four.
#
# - **KDE log-likelihood.** Put a small bell curve on each sampled row, making a kernel density
#   estimate. How high is it at the test days?
# - {term}`Maximum mean discrepancy <maximum mean discrepancy>` (MMD) {cite:p}`gretton2012`. Are
#   test days more like each other than like the samples?
# - **Reconstruction error.** How far does one sweep move a test day?
# - {term}`Number of different bins <number of statistically different bins>` (NDB)
#   {cite:p}`richardson2018`. Cluster the test days into 20 bins. How many get a significantly
#   different share of the samples?
#
# The twenty fits are short ones, under either `preset`. If the parameter `n_hidden` is 0, we go on
# with the size that ranks best.

# %%
sizes = [5, 20, 100, 250]
scores = crbm.cross_validate(
    pds,
    sizes,
    updates=500,
    batch_size=64,
    calibrate=False,
    seed=seed,
    device=device,
    scheduler=scheduler,
)
n_hidden = n_hidden or best_size(scores)

# %% tags=["hide-input"]
fig, axes = plt.subplots(2, 2, figsize=(7.2, 4.8), sharex=True)
measures = ["nats a row", "squared MMD", "share of range", "bins"]
for ax, metric, measure in zip(axes.flat, scores, measures, strict=True):
    lines = {"data": scores, "x": "n_hidden", "y": metric, "linestyle": "-", "ax": ax}
    sns.lineplot(**lines, units="fold", estimator=None, color="0.72", lw=1)
    sns.lineplot(**lines, errorbar=None, marker="o", color=plots.COLOURS[0])
    ax.set_title(f"{metric} ({'higher' if metric.startswith('KDE') else 'lower'} is better)")
    ax.set(xscale="log", xlabel="", ylabel=measure)
    ax.set_xticks(sizes, labels=sizes)
    ax.minorticks_off()
fig.supxlabel("Hidden units", fontsize=10)
lesson.figure(
    fig,
    f"Scores on held-out blocks ({data.label}). Each grey line is a fold, and the dots their mean.",
    alt="Four panels, one for each metric, of the score against the number of hidden units.",
    number="3.2",
)

# %% tags=["remove-input"]
lesson.say(
    f"Taking the ranks of the four metrics together, the best size is {best_size(scores)}. "
    f"We go on with {wording.count(n_hidden, 'hidden unit')}."
)

# %% [markdown]
# The metrics need not agree. Compare also the spread of the grey lines with the slope of the blue
# one. Where the spread is larger, it matters more which years are held out than how large the model
# is.
#
# Read reconstruction error with care: a chain that never moves would score perfectly. And NDB
# treats days as independent, so it finds more differences than there are.
#
# ## Training and sampling
#
# Three practical points separate `CreditRBM` from the loop of chapter 2.
#
# - Chains are sent back to the data now and then. With many obligors they otherwise all end in
#   one regime.
# - Sampling runs a {term}`burn-in` of 50 sweeps or more from the panel's own days, and picks among
#   late states so that calm and crisis come in nearly their exact shares.
# - A **calibration**, which is ours and not the paper's, takes care of
#   [the worst dates](#the-worst-dates). That is an unfair advantage in a contest about fit, so
#   below, plain "RBM" is always the model *without* it. One fit gives both.

# %%
model = crbm.CreditRBM(n_hidden, seed=seed, device=device)
if preset == "paper":
    use_paper_settings(model)
model.fit(pds)

n_scenarios = 100_000 if preset == "paper" else 30_000
n_scenarios = min(n_scenarios, 10_000_000 // pds.shape[1])  # so that wide panels fit in memory
scenarios = {
    "RBM": model.sample(n_scenarios, seed, calibrated=False),
    "RBM, calibrated": model.sample(n_scenarios, seed),
}

# %% [markdown]
# Here is the sampler in full, apart from those refinements. We check it against `crbm` on the mean
# PD after five sweeps from the panel's days.


# %%
def sample_by_hand(rbm, rows, low, high, sweeps):
    v = (rows - low) / (high - low)
    for _ in range(sweeps):
        on = sigmoid(rbm.hidden_bias + v @ rbm.weights.T)
        h = rng.random(on.shape) < on
        v = sigmoid(rbm.visible_bias + h @ rbm.weights)
    return low + (high - low) * v


days = pds.sample(5000, replace=True, random_state=seed).loc[:, model.moves_]
ours = sample_by_hand(model.rbm_, days.to_numpy(), model.low_, model.high_, 5).sum(1)
theirs = model.sample(5000, seed, steps=5, calibrated=False)[days.columns].sum(axis=1)
error = np.sqrt((ours.var() + theirs.var()) / 5000)
assert abs(ours.mean() - theirs.mean()) <= 6 * error
print("The sampler by hand matches crbm.")

# %% [markdown]
# ### Does the chain forget its start?
#
# A chain that starts at a real day and never leaves it would only be historical simulation with
# some noise. We test its {term}`mixing` in two ways: how long a chain remembers the day that it
# started from, and whether chains started from pure noise end up in the same place.

# %%
sweeps = sorted({1, 3, 10, 20, model.steps_, 200, 600})
first_days = pds.sample(2000, replace=True, random_state=seed)
memory, mean_from = [], {"data": [], "noise": []}
for steps in sweeps:
    later = model.reconstruct(first_days, steps, seed)
    memory.append(np.corrcoef(first_days.mean(axis=1), later.mean(axis=1))[0, 1])
    for start, means in mean_from.items():
        sample = model.sample(2000, seed, steps=steps, start=start, calibrated=False)
        means.append(sample.mean(axis=None))

# %% tags=["hide-input"]
fig, (left, right) = plt.subplots(1, 2, figsize=(7.2, 3.2))
left.semilogx(sweeps, memory, "o-")
left.set(xlabel="Sweeps", ylabel="Correlation with the start", ylim=(-0.1, 1.03))
right.axhline(100 * pds.mean(axis=None), label="panel", **plots.YARDSTICK)
for (start, means), marker in zip(mean_from.items(), plots.MARKERS, strict=False):
    right.semilogx(sweeps, 100 * np.array(means), marker=marker, label=f"started from {start}")
right.set(xlabel="Sweeps", ylabel="Mean PD (%)", ylim=(0, None))
right.legend(loc="best", frameon=True, edgecolor="none")
for ax in (left, right):
    ax.axvline(model.steps_, color="0.4", lw=1, ls=":")
lesson.figure(
    fig,
    f"Mixing of the chain ({data.label}). Left: memory of the starting day's mean PD. "
    "Right: the mean PD from two kinds of start. Dotted: the sweeps that sampling uses.",
    alt="The correlation with the start against sweeps, and the mean PD from data and from noise.",
    number="3.3",
)

# %% [markdown]
# The chain has mixed if it passes both tests. At the dotted line, its correlation with the start is
# under about 0.1. And chains from noise, which have further to go, are within about 10% of the
# others by 200 sweeps. The scenarios are then the model's own, not copies of days.
#
# If it fails either, the shares of calm and crisis come partly from the starting days. Treat such
# scenarios as a smoothed historical simulation.
#
# ## The worst dates
#
# Training counts every date alike. But the 99.9% {term}`VaR <value at risk>` depends on a few
# dates, and getting them wrong hardly changes a model's overall fit. With a few dozen obligors this
# matters little, since much of the tail then comes from {term}`idiosyncratic risk`. With hundreds,
# the loss follows the PDs closely, and the paper's RBM has a tail
# [far thinner than the panel's](paper_checked.md#section-3-the-credit-rbm).
#
# The cure is to **tilt** the training: show the worst dates more often, and undo that when
# sampling. Rank the dates by total PD, from 0 for the worst to 1 for the mildest. Training takes
# the date at rank $u^2$ for a uniform $u$, so the worst hundredth fills a tenth of each batch.
# Sampling ranks the model's scenarios in the same way, and takes the one at $\sqrt{u}$. The two
# steps cancel, as we can check with a "model" that copies what it is shown.


# %%
def at_ranks(totals, ranks):
    worst_first = np.sort(totals)[::-1]
    return worst_first[(ranks * len(totals)).astype(int)]


u = (np.arange(1_000_000) + 0.5) / 1_000_000
shown_in_training = at_ranks(pds.sum(axis=1), u**2)
sampled = at_ranks(shown_in_training, np.sqrt(u))

assert np.isclose(sampled.mean(), pds.sum(axis=1).mean(), rtol=1e-3)
print("Tilting, and then undoing it, gives back the panel's mean.")

# %% [markdown]
# An RBM that is tilted in this way learns ordinary dates less well. So `CreditRBM` trains a second
# one, on the worst 2% of dates alone, whose scenarios replace the worst 2% of the first one's.
# Three small corrections follow. Each obligor's PDs are mapped onto its quantiles in the panel, up
# to 95%. Each scenario is stretched, so that the total PD has the panel's quantiles. And a factor
# restores each obligor's mean. `calibrated=False` leaves out all of this.

# %% tags=["hide-input"]
worst_shares = [0.1, 0.01, 0.001]
bad_dates = {
    name: 100 * rows.mean(axis=1).quantile(1 - np.array(worst_shares)).to_numpy()
    for name, rows in ({"panel": pds} | scenarios).items()
}
lesson.table(
    pd.DataFrame(bad_dates, [f"one in {1 / share:,.0f}" for share in worst_shares]).T,
    f"The portfolio's mean PD, in %, on the worst date or scenario in so many ({data.label}).",
)
# The short, plain fits below give no risk figure for the whole panel.
warnings.filterwarnings("ignore", category=TailWarning)

# %% [markdown]
# Calibrated or not, `fit` warns if the model's chance of a one-in-a-thousand loss is off by more
# than a factor of two. [Appendix C](c_rating_classes.ipynb) shows both models on wide portfolios.
# The calibrated model's close match is partly by construction: it is told the panel's tail. So it
# repeats history's worst dates, and knows nothing of worse ones.
#
# ## Single firms
#
# Now the rivals: Gaussian and t copulas with few and with many factors, calibrated to the same
# panel as in [appendix B](b_copulas.ipynb). The t copula often warns that a panel does not
# determine its degrees of freedom. The appendix explains why, and we take its best estimate.

# %%
factor_counts = sorted({min(d, pds.shape[1]) for d in (1, 5, 30)})
families = {"Gaussian": crbm.GaussianCopula, "t": crbm.StudentCopula}
for family, copula in families.items():
    for d in factor_counts:
        fitted = copula(n_factors=d).fit(pds)
        scenarios[f"{family}, d = {d}"] = fitted.sample(n_scenarios, seed)

# %% [markdown]
# A **QQ plot** sets a model's quantiles of one firm's PD against the panel's. A perfect model lies
# on the diagonal. Like the paper, we show a safe firm and a risky one.

# %% tags=["hide-input"]
by_risk = (pds.loc[:, model.moves_] if model.moves_.any() else pds).mean().sort_values().index
firms, rivals = [by_risk[0], by_risk[-1]], ["Gaussian, d = 1", "RBM"]
fig, axes = plt.subplots(2, 2, figsize=(7.2, 6), sharex="row", sharey="row")
for row, firm in zip(axes, firms, strict=True):
    for ax, name in zip(row, rivals, strict=True):
        plots.qq(ax, pds[firm].to_numpy(), scenarios[name][firm].to_numpy(), seed)
        ax.set_title(f"{plots.text(firm, 24)}: {name}")
axes[0, 1].legend(loc="upper left")
lesson.figure(
    fig,
    f"PD quantiles from 1% to 99.9% for the safest and the riskiest obligor ({data.label}). The "
    "bootstrap bands treat days as independent, so they are too narrow for a persistent panel.",
    alt="Four QQ plots: two obligors, each under a one-factor Gaussian copula and under the RBM.",
    number="3.4",
)

# %% [markdown]
# Two firms are only an illustration. `fit_errors` compares a model with the panel over all of them.

# %%
errors = pd.DataFrame({name: fit_errors(pds, s) for name, s in scenarios.items()}).T

# %% tags=["remove-input"]
units = {"tail": "log10", "mean PD": "relative", "PD quantiles": "log10", "correlations": "RMSE"}
lesson.table(
    errors.rename(columns=lambda title: f"{title} ({units[title]})"),
    f"Errors against the panel ({data.label}); lower is better. Tail: the largest "
    "gap in log10 of the default-count tail, down to 1e-4. Mean PD: relative error. PD quantiles: "
    "mean gap in log10 at 90, 95 and 99%. Correlations: root mean square error.",
    save_as="03_fit_errors",
)

# %% [markdown]
# The paper claims that the RBM fits single firms better than a copula does. That holds on this
# panel if the row "RBM" has a smaller error in the PD quantiles than every copula's row. A gap of
# 0.04 in $\log_{10}$ is a miss of 10%, and one of 0.3 is a factor of two.
#
# The two kinds of model err in different ways. A Gaussian copula makes each $\Phi^{-1}(p_i)$
# normal, whatever the data look like, and its quantiles keep rising beyond the record. The RBM can
# take any shape, but only inside its range. Neither plot shows the *low* quantiles well: on a
# linear scale, PDs of $10^{-8}$ and $10^{-5}$ look alike to us and to the RBM's training. That is
# one reason for the calibration.
#
# The table's last column is about pairs of firms, and is easier to see than to read. A Gaussian
# copula with one factor moves all PDs in step, with the factor or against it. Groups of firms that
# move on their own need more factors, or hidden units.

# %% tags=["hide-input"]
pictured = pds.columns[:40]
compared = {"panel": pds} | {name: scenarios[name] for name in rivals}
correlations = {name: rows[pictured].corr().to_numpy() for name, rows in compared.items()}
lowest = np.nanmin(list(correlations.values()), initial=0)
fig, axes = plt.subplots(1, 3, figsize=(7.2, 2.5))
for ax, (name, matrix) in zip(axes, correlations.items(), strict=True):
    sns.heatmap(matrix, vmin=lowest, vmax=1, cmap="cividis", square=True, cbar=False, ax=ax)
    ax.set(title=name, xticks=[], yticks=[])
fig.colorbar(axes[0].collections[0], ax=axes, label="Correlation of PDs", shrink=0.85)
lesson.figure(
    fig,
    f"Correlations between PDs in the panel and in two models' scenarios ({data.label}). There is "
    "a row and a column for each obligor, up to the first 40. It is blank if the PD never moves.",
    alt="Three heat maps of correlations: the panel's, a one-factor copula's and the RBM's.",
    number="3.5",
)

# %% [markdown]
# ## The portfolio's tail
#
# A `LoanBook` turns any source of scenarios into losses. As in the paper, the share of a loan that
# a default costs, its {term}`LGD <loss given default>`, is drawn from a Beta(4, 4) distribution,
# unless your `portfolio` file gives it.

# %%
book = crbm.LoanBook(data.loans, pds, lgd=data.loans.get("lgd", stats.beta(4, 4)))
losses = {"panel": book.loss_distribution(pds, seed=seed, sampled=False)}
for name, sample in scenarios.items():
    losses[name] = book.loss_distribution(sample, seed=seed)

# %% tags=["hide-input"]
fig, axes = plt.subplots(1, 2, figsize=(7.2, 4.2), sharey=True)
for ax, family in zip(axes, families, strict=True):
    names = ["panel", "RBM", *(f"{family}, d = {d}" for d in factor_counts)]
    shown = {name: losses[name] for name in names}
    plots.tails(ax, shown, 1e-5, f"Loss x ({data.loss_unit})", yardstick="panel")
    ax.set_title(f"Against {family} copulas with d factors")
axes[1].set_ylabel("")
lesson.figure(
    fig,
    f"Loss tails with 95% bands, from {n_scenarios:,} scenarios of each model ({data.label}).",
    alt="Tail probabilities on a log scale for the panel, the RBM and copulas of several sizes.",
    number="3.6",
)

# %% [markdown]
# A curve to the right of the grey one asks for more capital than history does. Given the scenarios,
# the chance of each loss is integrated rather than counted, which is why the curves stay smooth at
# probabilities of one over the number of scenarios and below. The bands widen there, since one
# scenario more could change much.

# %% tags=["hide-input"]
risk = pd.DataFrame(
    {
        name: {
            "VaR 99%": loss.var(0.99),
            "VaR 99.9%": loss.var(0.999),
            "low": loss.var_interval(0.999)[0],
            "high": loss.var_interval(0.999)[1],
            "ES 99%": loss.es(0.99),
            "ES 99.9%": loss.es(0.999),
        }
        for name, loss in losses.items()
    }
).T
lesson.table(
    risk,
    f"Risk measures in {data.loss_unit} ({data.label}). Low and high bound the 95% interval of "
    "the 99.9% VaR.",
    save_as="03_var_and_es",
)

# %% [markdown]
# The paper finds that the copulas' tails lie above the panel's. To test that here, compare each
# model's 99.9% {term}`ES <expected shortfall>` with the panel's, in the first row.
#
# A figure above the panel's need not be too high. The 99.9% level is about the worst year in a
# thousand, and a panel of a few decades has probably not seen such a year. So the panel's own tail
# is usually too thin, and so is the tail of a model that matches it.
#
# ## Years that the model has not seen
#
# So far the winner is whoever copies the panel best, and in that contest historical simulation is
# perfect by definition. A model is useful only if it says more about the *future*.
#
# So we use {term}`walk-forward validation`. Cut time into five blocks. Fit every model on the
# first, and compare its default-count tail with that of the second. Then fit on the first two,
# compare with the third, and so on. No fit sees later dates, which would be
# {term}`look-ahead bias`. We score the area between the forecast tail and the tail that the later
# PDs imply, which is measured in defaults, and how often the forecast 99% VaR would have been
# exceeded.

# %%
d = min(5, pds.shape[1])
contestants = {
    "RBM": crbm.CreditRBM(n_hidden, seed=seed, updates=1000, calibrate=False, device=device),
    "Gaussian, d = 1": crbm.GaussianCopula(n_factors=1),
    f"Gaussian, d = {d}": crbm.GaussianCopula(n_factors=d),
    f"t, d = {d}": crbm.StudentCopula(n_factors=d),
}

counts, records = np.arange(pds.shape[1]), []
for past_rows, future_rows in time_folds(len(pds), 4, "walk-forward"):
    past, future = pds.iloc[past_rows], pds.iloc[future_rows]
    realised = crbm.loss_distribution(future)
    sources = {"historical simulation": past}
    for name, contestant in contestants.items():
        sources[name] = clone(contestant).fit(past).sample(10_000, seed)
    for name, source in sources.items():
        forecast = crbm.loss_distribution(source, sampled=False)
        area = np.abs(forecast.tail(counts) - realised.tail(counts)).sum()
        exceeded = 100 * realised.tail(forecast.var(0.99))
        records.append((name, future.index[0], area, exceeded))
walk = pd.DataFrame(records, columns=["model", "from", "area", "exceeded"])

# %% tags=["hide-input"]
fig, axes = plt.subplots(1, 2, figsize=(7.2, 3.7))
labels = {"area": "Area between tails (defaults)", "exceeded": "Chance of exceeding 99% VaR (%)"}
for ax, (column, label) in zip(axes, labels.items(), strict=True):
    for k, (name, rows) in enumerate(walk.groupby("model", sort=False)):
        colour = plots.COLOURS[k - 1]
        x = np.arange(4) + 0.13 * (k - 2)
        ax.plot(x, rows[column], plots.MARKERS[k], color=colour, label=name, clip_on=False)
    ax.set_xticks(range(4), labels=rows["from"].dt.strftime("%Y-%m"))
    ax.set(xlabel="Start of the test block", ylabel=label, ylim=(0, None))
axes[1].axhline(1, color="black", lw=1, ls="--")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
lesson.figure(
    fig,
    f"Walk-forward results ({data.label}). Lower is better on the left. On the right a sound "
    "forecast stays at or just under the dashed line.",
    alt="For four test periods, each model's forecast error and its VaR exceedance rate.",
    number="3.7",
)

# %% tags=["remove-input"]
summary = walk.groupby("model", sort=False)[["area", "exceeded"]].mean()
lesson.table(
    summary.rename(columns=labels),
    f"Means over the four test blocks ({data.label}).",
    save_as="03_out_of_sample",
)
areas = walk.pivot(index="from", columns="model", values="area")
gain = areas["historical simulation"] - areas["RBM"]
clear = abs(gain.mean()) > stats.t.ppf(0.975, 3) * gain.sem()
better = "better" if gain.mean() > 0 else "worse"
lesson.say(
    f"By a paired t test, the RBM does clearly {better} than replaying the past."
    if clear
    else "By a paired t test, four blocks cannot tell the RBM from replaying the past."
)

# %% [markdown]
# Look at the figure in both directions. Within a block, the points differ by the choice of model.
# Between blocks they differ by the choice of years, which often matters more. A point far above the
# dashed line is a VaR that should fail one year in a hundred, and fails much more often.
#
# We should not expect much. The RBM's goal is to reproduce the past, so at best it inherits the
# past's forecasting power. A copula's tail beyond the data is an assumption: it counts as an error
# in sample, and may be a margin of safety when a worse crisis comes. Thousands of rows do not
# change this, because a few decades hold only a few crises.
#
# This happened [in 2008](paper_checked.md#across-2008). We fitted both models to two real panels up
# to June 2007. Within two years, the mean PD passed the RBM's 99.9% quantile on both. It stayed
# under the one-factor copula's. [Chapter 10](10_default_history.ipynb) shows how to allow for years
# worse than any on record.
#
# What the RBM adds to historical simulation is structure: it makes new scenarios, its weights
# [reveal sectors](05_sectors.ipynb), and it can be
# [conditioned on the economy](06_stress_testing.ipynb). But none of these models knows where PDs
# stand today, and that is what a forecast needs most. [Chapter 8](08_forecasts.ipynb) adds it.
#
# ## Take-aways
#
# - The credit RBM holds scaled PDs in its visible layer, and draws only the hidden one.
# - Test the mixing from two starts before you trust a sample.
# - Training mostly fits common dates. The tail of a wide portfolio needs the worst ones shown more
#   often.
# - Days are not independent: validate on blocks of time, and distrust narrow bands.
# - A fit to the panel is not a forecast. Always put historical simulation in the comparison.
# - This RBM knows nothing of today, nor of crises much worse than the panel's worst. A tail that
#   matches the panel's is usually too thin for the years to come.
#
# The mathematics of this chapter is in the folder `crbm/credit/`: `model.py`, `chain.py`,
# `calibration.py` and `selection.py`.
#
# ## Exercises
#
# ```{exercise} Not a Boltzmann machine
# :label: ex-3-chain
# Take one hidden unit and $n$ identical obligors with weight $w$ and bias $b$. Derive the long-run
# odds of $h = 1$ for this chapter's chain, and compare them with those of the binary RBM with the
# same parameters.
# ```

# %% tags=["stub"]
n, w, b, c = 10, 2.0, -3.0, -4.0
# 1. From h = 0 and from h = 1, find the chance that the next h is 1.
# 2. In the long run, as many chains move from 0 to 1 as from 1 to 0.
chain_odds = ...  # P(h = 1) / P(h = 0) for this chapter's chain
binary_odds = ...  # and for the binary RBM

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-3-chain
# :class: dropdown
# ```
# The chain has two states. From $h$ it moves to 1 with probability
# $q_h = \sigma\big(c + n w \, \sigma(b + w h)\big)$. In the long run the flows between the states
# balance, so the odds are $q_0 / (1 - q_1)$. For the binary RBM, summing out $v$ gives the odds
# $e^c \big((1 + e^{b + w}) / (1 + e^b)\big)^n$. They differ, because the sigmoid of a mean is not
# the mean of a sigmoid. Formulas that rest on the energy, such as the tilting of
# [chapter 4](04_importance_sampling.ipynb), therefore do not apply to a `CreditRBM`.

# %% tags=["solution"]
q0, q1 = sigmoid(c + n * w * sigmoid(b + w * np.array([0, 1])))
chain_odds = q0 / (1 - q1)
binary_odds = np.exp(c) * ((1 + np.exp(b + w)) / (1 + np.exp(b))) ** n
print(f"Odds of h = 1: {chain_odds:.3f} with PDs, {binary_odds:.3f} with defaults.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("chain_odds", chain_odds, 0.224, "The visible layer holds its sigmoid, not a draw.")
lesson.answer("binary_odds", binary_odds, 0.258, "Sum out v, as in chapter 2's first exercise.")

# %% [markdown]
# ```{exercise} The twin problem
# :label: ex-3-twins
# Hold out a fifth of the rows, first at random and then as the last block. In each case, find the
# median distance from a test row to its nearest training row. What would shuffled folds reward?
# ```

# %% tags=["stub"]
from sklearn.metrics import pairwise_distances_argmin_min as nearest

mixed_rows, cut = rng.permutation(pds), 4 * len(pds) // 5  # the rows from cut on are held out
# nearest(test, training)[1] has each test row's distance to its nearest training row.
shuffled = ...  # the median distance in mixed_rows
blocked = ...  # and in pds

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-3-twins
# :class: dropdown
# ```
# The nearer the twins, the more a shuffled fold measures memory instead of generalisation.


# %% tags=["solution"]
def typical_gap(rows):
    return np.median(nearest(rows[cut:], rows[:cut])[1])


shuffled, blocked = typical_gap(mixed_rows), typical_gap(pds.to_numpy())

# %% tags=["solution", "remove-input"]
lesson.say(
    f"After shuffling, a typical test row lies {lesson.number(shuffled, 2)} from its nearest "
    f"training row. With the last block held out, it lies {lesson.number(blocked, 2)} away."
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
for name, given, rows in ("shuffled", shuffled, mixed_rows), ("blocked", blocked, pds.to_numpy()):
    right = np.median(nearest(rows[cut:], rows[:cut])[1])
    lesson.answer(name, given, right, "Take the median over the test rows.")

# %% [markdown]
# ```{exercise} A small machine
# :label: ex-3-small
# Fit a `CreditRBM` with three hidden units and `calibrate=False`, and score its sample with
# `fit_errors`. How many different scenarios can that model make? Which of the four errors do you
# expect to suffer most?
# ```

# %% tags=["stub"]
# 1. Fit crbm.CreditRBM with n_hidden=3 and calibrate=False, and sample 10,000 scenarios.
# 2. Count the different rows, and compare fit_errors with the row "RBM" of errors.
n_different = ...  # round the PDs to 10 decimals first

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-3-small
# :class: dropdown
# ```
# At most $2^3 = 8$. The visible biases can still put each mean right, but a handful of scenarios
# cannot trace a quantile function, nor let many firms move on their own.

# %% tags=["solution"]
small = clone(contestants["RBM"]).set_params(n_hidden=3, updates=2000)
small_sample = small.fit(pds).sample(10_000, seed)
n_different = len(small_sample.round(10).drop_duplicates())
small_errors = fit_errors(pds, small_sample)

# %% tags=["solution", "remove-input"]
both = pd.DataFrame([small_errors, errors.loc["RBM"].to_dict()], index=[3, n_hidden])
lesson.table(both.rename_axis(columns="hidden units"), f"Errors in sample ({data.label}).")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
hint = "Each hidden state is one scenario. Is the calibration off?"
lesson.answer("n_different", n_different, 4.5, hint, atol=3.5)  # from 1 to 8

# %% [markdown]
# ## Check your understanding
#
# **1.** Why would shuffled folds favour too large a model?
#
# ```{admonition} Answer
# :class: dropdown
# Each test day would have a near copy in training. A model that memorises days would score well, so
# overfitting would not show.
# ```
#
# **2.** A firm's worst PD on record is 4%. Can the plain RBM give it 10%?
#
# ```{admonition} Answer
# :class: dropdown
# No. The sigmoid keeps $v_i$ below 1, so by {eq}`eq-3-scaling` its PD stays below
# $1.25 \times 4\% = 5\%$.
# ```
#
# **3.** A model matches the panel's 99.9% ES exactly. Is that ES a safe forecast?
#
# ```{admonition} Answer
# :class: dropdown
# No. Historical simulation matches it too. A few decades have probably not seen the worst year in a
# thousand, so the panel's own tail is usually too thin.
# ```

# %% tags=["remove-cell"]
lesson.check("RBM's mean PD (%)", 100 * scenarios["RBM"].mean(axis=None), 5.23, within=0.2)
lesson.check("RBM's 99.9% ES", risk.loc["RBM", "ES 99.9%"], 5.09, within=0.15)
lesson.check("Calibrated 99.9% ES", risk.loc["RBM, calibrated", "ES 99.9%"], 5.12, within=0.1)
lesson.check("RBM's correlation error", errors.loc["RBM", "correlations"], 0.027, within=0.012)
lesson.check("Gaussian 99% VaR", risk.loc["Gaussian, d = 1", "VaR 99%"], 3.29, within=0.08)
lesson.check("t copula's 99% VaR", risk.loc[f"t, d = {d}", "VaR 99%"], 3.21, within=0.08)
lesson.check("RBM's error out of sample", summary.loc["RBM", "area"], 0.65, within=0.05)
