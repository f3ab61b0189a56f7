# %% [markdown]
# # 6. Stress testing
#
# **The question.** A bank's supervisor describes a recession to you: three years of unemployment,
# share prices, interest rates and more, quarter by quarter. What would it cost your portfolio? So
# far we have asked how likely a loss is. Now we ask how likely it is *given* a state of the
# economy.
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - join quarterly figures to daily PDs without looking ahead;
# - sample from an RBM with some of its visible units held fixed;
# - turn a scenario into a stressed VaR, a path of losses and stressed PDs;
# - judge how far to trust the answer, by comparing it with a plain regression.
#
# You need: [chapter 2](02_rbm.ipynb), [chapter 3](03_credit_rbm.ipynb) and linear regression.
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
macro = ""  # file, folder or zip with the Fed's tables; empty for a simulated economy
history = ""  # where to take the history from, if not from macro
quarter = ""  # of the scenarios, such as "2021Q4"; empty for their second quarter
level = 0.999  # confidence level of the VaR in the tables

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt

from crbm import MacroWarning, PrecisionWarning
from crbm.teaching import lesson
from crbm.teaching.lesson import plots, stress, wording

lesson.start(
    results,
    preset=preset,
    level=level,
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
# Each of these is shown once, where the text comes to it.
warnings.filterwarnings("ignore", category=MacroWarning)

# %% [markdown]
# We begin with the imports and the data. Here and below, `panel`, `macro`, `seed` and so on are the
# chapter's parameters, which are folded above.

# %%
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, softmax
from sklearn.base import clone
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import crbm
from crbm.rbm import binary_states
from crbm.stress import daily_inputs
from crbm.teaching.lesson.stress import read_stress_test

# In a notebook of your own, the PDs are crbm.toy_panel() or crbm.read_panel(path),
# and the economy is crbm.toy_macro() or crbm.read_macro(path).
data, economy = read_stress_test(panel, portfolio, macro, history, quarter)
past, scenarios, chosen = economy.history, economy.scenarios, economy.quarter
baseline, *severe = scenarios  # their names

# %% [markdown]
# ## The scenarios
#
# Each year the US Federal Reserve publishes a **baseline** scenario, close to what forecasters
# expect, and a **severely adverse** one, a deep recession. Each gives 16 domestic and 12
# international variables for 13 quarters. In September 2020 it added an **alternative severe**
# scenario, with a slower recovery {cite:p}`fed2020`. Section 6 of {cite:t}`genovese2022` uses those
# three. (It dates them June, but the release is September's.)
#
# ````{admonition} Run it on the real economy
# Download the history and the scenarios as CSV from the Federal Reserve's
# [stress test pages](https://www.federalreserve.gov/supervisionreg/dfa-stress-tests.htm) into a
# folder `fed`. Then
#
# ```
# crbm run 6 out -p panel merton30 -p macro fed
# ```
#
# For old scenarios with a newer history, add `-p history FOLDER`.
# [Files](files.md#the-federal-reserves-scenarios) has the details, and the layout for variables of
# your own.
# ````


# %% tags=["hide-input"]
def years(quarters):
    """The end of each quarter as a number, for an axis."""
    return quarters.year + quarters.quarter / 4


def year_ticks(ax):
    ax.xaxis.set_major_locator(plt.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="x", useOffset=False)


source = f"{data.label}; {economy.label}"
familiar = {
    "Unemployment rate": "%",
    "BBB corporate yield": "%",
    "Dow Jones Total Stock Market Index (Level)": "Index points",
    "House Price Index (Level)": "Index points",
}
shown = sorted(past, key=lambda title: title not in familiar)[:4]
before = past.loc[data.pds.index[0].to_period("Q") - 1 : scenarios[baseline].index[0] - 1]
fig, axes = plt.subplots(2, 2, figsize=(7.2, 4.8), sharex=True)
for ax, title in zip(axes.flat, shown, strict=False):
    ax.plot(years(before.index), before[title], color="0.5", ls="-", label="history")
    for name, path in scenarios.items():
        ax.plot(years(path.index), path.reindex(columns=[title]), label=plots.text(name))
    ax.set(title=plots.text(title.removesuffix(" (Level)")), ylabel=familiar.get(title, "As given"))
    year_ticks(ax)
for ax in axes.flat[len(shown) :]:
    ax.remove()
fig.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
lesson.figure(
    fig,
    f"{wording.capital(wording.out_of(len(shown), past.shape[1], 'variable'))}, by year "
    f"({economy.label}).",
    alt="The history of each variable, which branches into the scenarios at its end.",
    number="6.1",
)

# %% [markdown]
# The scenarios say nothing about any {term}`obligor`. We must find the link from the economy to
# {term}`PDs <probability of default>` ourselves, and the only evidence is the grey part: what PDs
# did while the economy went through its history.
#
# ## Joining quarters to days
#
# Our {term}`panel` has PDs for each day, but macroeconomic (*macro*) figures come once a quarter,
# so each day needs a value for each variable. It is tempting to draw a line between the quarters'
# ends. Try it on an unemployment rate that jumps in the second quarter.

# %%
quarters = pd.period_range("2020Q1", "2020Q2", freq="Q")
leap = pd.DataFrame({"rate": [4.0, 13.0]}, index=quarters)
days = pd.date_range("2020-03-31", "2020-07-01")

at_ends = leap.set_axis(quarters.end_time.normalize())
smooth = at_ends.reindex(days).interpolate()
print(f"On 15 May the line gives {smooth.loc['2020-05-15', 'rate']:.1f}%.")

# %% [markdown]
# But on 15 May nobody knew the second quarter's figure. The line uses information from the future,
# so a model trained on it would look better in a test than it can be in use. This error is called
# {term}`look-ahead bias`. A plain rule prevents it: **a day sees the last quarter that ended before
# it.**


# %%
def join(days, table):
    last_ended = days.to_period("Q") - 1  # for each day, the quarter before its own
    return table.reindex(last_ended).set_axis(days)


assert join(days, leap).equals(daily_inputs(days, leap))
print(join(days, leap).loc[["2020-05-15", "2020-06-30", "2020-07-01"]])

# %% [markdown]
# To test for look-ahead bias, change the later data, and check that no earlier input changes.

# %%
dates = data.pds.index
middle = dates[len(dates) // 2].to_period("Q")
rewritten = past.copy()
rewritten.loc[middle:] *= 2

earlier = dates[dates <= middle.end_time]
assert daily_inputs(earlier, past).equals(daily_inputs(earlier, rewritten))
print("Rewriting later quarters changes no earlier day's inputs.")

# %% [markdown]
# The rule also fixes what the answers mean. The model learns which PDs go with the latest
# *finished* quarter. So the stressed PDs for a fourth quarter are those of a day, any day, from
# 1 January to 31 March of the next year, and each looks one year ahead from that day.
#
# A little look-ahead bias remains, which no join can remove. Some figures are published weeks after
# their quarter ends, and a history file holds them as later revised.
#
# ## Clamping
#
# Give the RBM one more {term}`visible unit` for each macro variable. With the obligors' units $v$
# and the macro units $u$, whose weights are $U$ and biases $d$, the energy is
#
# $$\begin{aligned}
# E(v, u, h) = {} & -h^\top W v - h^\top U u \\
# & - b^\top v - d^\top u - c^\top h.
# \end{aligned}$$ (stress-energy)
#
# Training does not change: the rows are just longer. Now fix $u$ at a scenario's values. By the
# definition of conditional probability, $P(v, h \mid u)$ is proportional to $e^{-E(v, u, h)}$, in
# which $d^\top u$ is a constant that cancels. Gathering the terms in $h$,
#
# $$\begin{aligned}
# P(v, h \mid u) \propto \exp\big( & h^\top W v + b^\top v \\
# & + (c + U u)^\top h\big).
# \end{aligned}$$ (stress-clamped)
#
# This is an RBM again, without the macro units and with the hidden bias $c + U u$. **A scenario
# changes which hidden units are likely to be on**, and reaches the obligors only through them. To
# sample from it, run {term}`Gibbs sampling` and never update $u$, which is called {term}`clamping`.
# If a scenario fixes only some variables, the others stay in the chain as if they were obligors.


# %%
def clamp(rbm, held, values):
    W, U = rbm.weights[:, ~held], rbm.weights[:, held]
    return crbm.RBM(W, rbm.visible_bias[~held], rbm.hidden_bias + U @ values)


# %% [markdown]
# Check it where every state can be counted: three obligors and one binary macro unit, "recession".
# We keep the states with a recession, and compare their shares with the smaller RBM's and with
# those of clamped chains. A state's probability is proportional to $e^{-F}$, where $F$ is its
# {term}`free energy`. So `softmax(-F)`, which divides each $e^{-F}$ by their sum, gives the shares.

# %%
small = crbm.RBM([[2, 1, 0, 2], [0, 1, 2, 1]], [-3, -3, -3, -2], [-2, -1])
held = np.array([False, False, False, True])
states = binary_states(4)
recession = states[states[:, 3] == 1]  # the fourth unit is the macro unit
exact = softmax(-small.free_energy(recession))

smaller = clamp(small, held, [1])
assert np.allclose(exact, softmax(-smaller.free_energy(binary_states(3))))

starts = np.tile([0, 0, 0, 1], (100_000, 1))
ends = small.gibbs(starts, steps=50, seed=seed, clamped=held)
shares = [(ends == state).all(axis=1).mean() for state in recession]
assert np.allclose(shares, exact, atol=0.01)
print("Enumeration, the shifted bias and crbm's clamped chains agree.")

# %% [markdown]
# `StressRBM` does the same with the credit RBM of chapter 3, whose visible units carry numbers
# between 0 and 1. That chain is not a true Gibbs sampler, so clamping it only approximates
# conditioning. We shall test how well. Each variable is scaled by its range over the training
# quarters alone: like the weights, the scale must not depend on the years that a model is tested
# on.
#
# ## Levels or changes?
#
# The obvious first try, and the paper's, is to use the variables as they are published.

# %%
model = crbm.StressRBM(seed=seed, device=device)
if preset == "paper":
    model.set_params(gibbs_steps=100, epochs=5_000, learning_rate=0.002, restart=0)
else:
    model.set_params(batch_size=64)  # smaller than the default, since this chapter fits often

raw = clone(model).set_params(raw_levels=True).fit(data.pds, past)

# %% tags=["remove-input"]
moving = raw.macro_.loc[:, raw.macro_.nunique() > 1]
drift = moving.corrwith(pd.Series(years(moving.index), moving.index))
lesson.say(
    f"The panel's {len(data.pds):,} rows hold only {wording.spelt(len(raw.macro_))} different "
    "states of the economy, one a quarter."
)
lesson.table(
    drift[drift.abs().nlargest(3).index].to_frame("Correlation with the date"),
    f"The variables that follow the date most closely ({economy.label}).",
)
warnings.filterwarnings("always", category=MacroWarning)  # for the next fit alone

# %% [markdown]
# If a variable rises for decades, its value tells the model which year it is. If share prices
# halve, their *level* is that of some earlier year, and the model may answer with the PDs of that
# year, however calm it was. What hurts a borrower is the fall. So by default `StressRBM` replaces
# each price index and exchange rate $x$ by its change over a year, $100 \log(x_q / x_{q-4})$, where
# $q$ is the quarter. It replaces the yield of corporate bonds rated BBB by its **spread**: the
# amount by which it exceeds the yield of 10-year US Treasury bonds. In a scenario's first year,
# $x_{q-4}$ comes from the history before the scenario began.

# %%
model = model.fit(data.pds, past)

# %% tags=["remove-input"]
warnings.filterwarnings("ignore", category=MacroWarning)

# %% [markdown]
# To compare the two, follow the expected loss, $\sum_i e_i \, E[\mathrm{LGD}_i] \, p_i$, through
# each scenario. Here $e_i$ is the {term}`exposure`, and the {term}`LGD <loss given default>` is the
# share of it that a default loses. Without a portfolio file, LGDs have a Beta(4, 4) distribution,
# whose mean is one half, as in the paper.

# %%
book = crbm.LoanBook(data.loans, data.pds, lgd=data.loans.get("lgd", stats.beta(4, 4)))


def expected_losses(model, path, quarters, n=512):
    """For each quarter of a scenario's path, the mean loss over n samples of the PDs."""
    samples = (model.sample(n, path, q, seed=seed) for q in quarters)
    return pd.Series([book.expected_loss(pds).mean() for pds in samples], quarters)


def every_scenario(model):
    columns = {name: expected_losses(model, path, path.index) for name, path in scenarios.items()}
    return pd.DataFrame(columns)


expected = {"Raw levels": every_scenario(raw), "Changes": every_scenario(model)}


# %% tags=["hide-input"]
def plot_paths(panels, ylabel, sharey=True):
    fig, axes = plt.subplots(1, len(panels), sharey=sharey, figsize=(7.2, 3.6))
    for ax, (title, paths) in zip(axes, panels.items(), strict=True):
        for name, marker in zip(paths, plots.MARKERS * len(scenarios), strict=False):
            ax.plot(paths[name].to_numpy(), marker=marker, markersize=3, label=plots.text(name))
        ticks = range(0, len(paths), 1 + len(paths) // 4)
        ax.set_xticks(ticks, paths.index[ticks].astype(str))
        ax.set(title=title, xlabel="Quarter of the scenario")
        plots.amounts(ax.yaxis)
    for ax in axes:
        ax.set_ylim(bottom=0)
    axes[0].set_ylabel(ylabel)
    fig.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return fig


# The variable that drifts most, among those that the default replaces if there are any.
renamed = dict(zip(raw.macro_, model.macro_, strict=True))
strength = drift.abs().reindex(list(renamed)).fillna(0)
drifter = max(renamed, key=lambda title: (renamed[title] != title, strength[title]))
fig, axes = plt.subplots(2, 2, figsize=(7.2, 5.6))
axes[1, 1].sharey(axes[1, 0])
sides = zip(axes.T, expected, [raw, model], [drifter, renamed[drifter]], strict=True)
for (upper, lower), title, fit, column in sides:
    upper.plot(years(fit.macro_.index), fit.macro_[column], color="0.5", ls="-", label="history")
    futures = pd.DataFrame({k: fit.scenario_inputs(p)[column] for k, p in scenarios.items()})
    ratios = expected[title].div(expected[title][baseline], axis=0)
    for name in scenarios:
        upper.plot(years(futures.index), futures[name], label=plots.text(name))
        lower.plot(years(ratios.index), ratios[name], marker=".")
    upper.axhline(futures.min(axis=None), color="black", ls=":", lw=1, label="scenarios' lowest")
    upper.set(title=f"{title}\n{plots.text(column)}", xlabel="Year")
    lower.axhspan(0, 1, color="0.92", zorder=0)
    lower.text(0.5, 0.04, "milder than the baseline", ha="center", transform=lower.transAxes)
    lower.set(xlabel="Year")
    year_ticks(upper)
    year_ticks(lower)
lower.set_ylim(bottom=0)
axes[0, 0].set_ylabel("Level, as given")
axes[0, 1].set_ylabel("As the model sees it")
axes[1, 0].set_ylabel("Expected loss / baseline's")
fig.legend(*upper.get_legend_handles_labels(), loc="outside lower center", ncols=3)
lesson.figure(
    fig,
    f"Above, one input in its two forms. Below, the expected loss from all the inputs in that "
    f"form, as a multiple of the baseline's ({source}).",
    alt="For raw levels and for changes: one input through the history and the scenarios, and "
    "below it each scenario's expected loss over the baseline's.",
    number="6.2",
)

# %% [markdown]
# In the upper panels, follow the dotted line back into the history. Wherever it meets the grey
# curve, this input was as low as in the scenarios. For a level that drifts, that is just an earlier
# year, good or bad. For a yearly change, it is an earlier fall.
#
# The lower panels show the effect on the loss. The scenarios are the same on both sides, so any
# difference comes from our choice of inputs. If a severe scenario is milder than the baseline while
# prices are still falling, the model has probably learnt the date. Late in a scenario this can
# happen with changes too: in a recovery prices rise faster than in the baseline, and a yearly
# change does not say how far they had fallen. We go on with changes.
#
# ## Has the model seen anything like it?
#
# A scenario is meant to be extreme, and a visible unit stops at 0 and 1. A value beyond the
# training range is therefore held at the edge: **making it worse changes nothing**. `sample` warns
# when that happens. It also warns of a jump where a scenario meets a history that has since been
# revised, because the yearly changes would take the revision for a boom or a crash.

# %%
stressed = {name: model.sample(10_000, path, chosen, seed=seed) for name, path in scenarios.items()}

# %% tags=["hide-input"]
warned = {k: stress.with_warnings(model.sample, 1, p, chosen)[1] for k, p in scenarios.items()}
stress.note_by_name(warned, "scenario", "scenarios")

low, high = model.macro_.min(), model.macro_.max()
inputs = pd.DataFrame({k: model.scenario_inputs(p).loc[chosen] for k, p in scenarios.items()})
position = inputs.sub(low, axis=0).div((high - low).replace(0, 1), axis=0)
seen = ((model.macro_ - low) / (high - low).replace(0, 1)).to_numpy()
fig, ax = plt.subplots(figsize=(7.2, 1.4 + 0.19 * len(inputs)))
rows = np.arange(len(inputs))
ax.axvspan(0, 1, color="0.94", zorder=0)
ax.plot(seen.ravel(), np.tile(rows, len(seen)), "|", color="0.65", ms=5, label="past quarters")
for name, marker in zip(position, plots.MARKERS * len(scenarios), strict=False):
    ax.plot(position[name], rows, marker, ls="", ms=5, mfc="none", mew=1.4, label=plots.text(name))
short = [str(title).replace("bilateral dollar ", "") for title in inputs.index]
ax.set_yticks(rows, [plots.text(title, 50) for title in short], fontsize=8)
ax.set(xlabel="Place in the training range (0 lowest, 1 highest)", ylim=(len(rows) - 0.4, -0.6))
fig.legend(loc="outside lower center", ncols=4, handlelength=1)
lesson.figure(
    fig,
    f"Each input in {chosen}, among the quarters that the model was trained on ({source}).",
    alt="One row a variable: ticks for past quarters, and a marker for each scenario.",
    number="6.3",
)

# %% [markdown]
# Even inside the range, few ticks around a marker mean that the model has seen few such quarters.
#
# **Try it.** Fix one variable alone, and raise it past anything in the history. Where does the loss
# stop changing? What would you tell a committee that asks about the highest value?

# %% tags=["hide-input"]
variable = max(raw.macro_, key=lambda title: (title == "Unemployment rate", title in moving))
least, most = raw.macro_[variable].min(), raw.macro_[variable].max()
settings = [float(f"{x:.3g}") for x in np.linspace(least, 2 * most - least, 11)]
response = pd.Series({x: expected_losses(raw, {variable: x}, [chosen])[chosen] for x in settings})


def draw_setting(ax, value):
    ax.axvspan(least, most, color="0.92", label="training range")
    ax.plot(response[response.index <= value], "o-", ms=4, label="StressRBM")
    ax.plot(value, response[value], "ko", ms=9)
    margin = 0.05 * (most - least) or 1
    ax.set(xlim=(least - margin, settings[-1] + margin), ylim=(0, 1.15 * response.max() or 1))
    ax.set(xlabel=plots.text(variable), ylabel="Expected loss")
    plots.amounts(ax.yaxis)
    ax.legend(loc="lower right")
    return f"The expected loss is {lesson.number(response[value])}, in {data.loss_unit}."


lesson.play(
    draw_setting,
    {variable: response.index},
    f"The model of raw levels, with one variable fixed and the others free ({source}).",
    alt="The expected loss against the variable. It is flat beyond the shaded training range.",
    number="6.4",
)

# %% [markdown]
# ## Stressed VaR
#
# Each stressed sample is a table of PD scenarios like any other, so we compute the
# {term}`value at risk` (VaR) and the {term}`expected shortfall` (ES) as before.


# %%
def loss_of(pds):
    return book.loss_distribution(pds, seed=seed)


losses = {name: loss_of(pds) for name, pds in stressed.items()}
risk = pd.DataFrame(
    [(x.mean(), x.var(level), *x.var_interval(level), x.es(level)) for x in losses.values()],
    index=pd.Index(losses, name="Scenario"),
    columns=["Expected loss", "VaR", "VaR, low", "VaR, high", "ES"],
)

# %% tags=["hide-input"]
curves = {name: stress.var_curve(loss) for name, loss in losses.items()}
fig, ax = plt.subplots()
stress.plot_var_curves(ax, curves)
ax.set(xlabel="Confidence level (%)", ylabel=f"VaR ({data.loss_unit})")
plots.amounts(ax.yaxis)
ax.legend(loc="lower right")
lesson.figure(
    fig,
    f"Stressed VaR in {chosen}, with 95% bands for the sampling error, which may be thinner than "
    f"the lines ({source}).",
    alt="VaR rises with the confidence level, along one curve with a band for each scenario.",
    number="6.5",
)
lesson.table(
    risk,
    f"Losses in {data.loss_unit} over the year from a day between "
    f"{(chosen + 1).start_time:%Y-%m-%d} and {(chosen + 1).end_time:%Y-%m-%d}, given the economy "
    f"of {chosen}. VaR and ES are at {100 * level:g}%.",
    save_as="06_stressed_var",
)
# Any doubt about the sample has been shown, and would repeat for the paths below.
warnings.filterwarnings("ignore", category=PrecisionWarning)

# %% [markdown]
# The gap between two curves is the extra loss that the bank must be able to bear in a scenario.
# Stress tends to move the VaR by a smaller factor than the mean, since a high quantile already
# assumes bad luck. The bands cover only the {term}`sampling error` of *this* fitted model, and
# shrink to nothing as the sample grows. They leave out the randomness of training (see
# {ref}`ex-6-seed`), and the far larger doubt that comes from a short history.
#
# ## Quarter by quarter
#
# A bank must hold enough capital in the worst quarter, which need not be the one we picked. There
# are many quarters, so we use fewer draws of the PDs and of the loss for each.


# %%
def var_path(path):
    samples = (model.sample(2_000, path, q, seed=seed) for q in path.index)
    n_draws = None if data.is_tape else 20_000  # a long tape gets fewer anyway
    rough = (book.loss_distribution(pds, seed=seed, n_draws=n_draws) for pds in samples)
    return pd.Series([loss.var(level) for loss in rough], path.index)


var_paths = pd.DataFrame({k: var_path(p) for k, p in scenarios.items()})

# %% tags=["hide-input"]
paths = {"Expected loss": expected["Changes"], f"VaR at {100 * level:g}%": var_paths}
lesson.figure(
    plot_paths(paths, f"Loss ({data.loss_unit})", sharey=False),
    f"The path of losses. The two panels have different scales ({source}).",
    alt="Expected loss and VaR in each quarter of each scenario.",
    number="6.6",
)
lesson.table(
    pd.concat(paths, axis=1),
    f"The first quarters of the path, in {data.loss_unit}. The results folder has them all.",
    save_as="06_loss_path",
    rows=5,
)
by_day = book.expected_loss(data.pds)
lesson.say(
    f"The highest expected loss on any path is {lesson.number(expected['Changes'].max(axis=None))}"
    f". To put that in scale, the panel's own is {lesson.number(by_day.mean())} on an average day "
    f"and {lesson.number(by_day.iloc[-1])} on its last. On its worst day, "
    f"{wording.day(by_day.idxmax())}, it reached {lesson.number(by_day.max())}."
)

# %% [markdown]
# Do not add up the quarters. Each point is a one-year loss of the whole portfolio, as if nobody had
# defaulted yet. Nor does the model know today's PDs: it has no memory, so even the first quarter
# gets the PDs that went with such an economy *on average* over the panel's years.
# [Chapter 8](08_forecasts.ipynb) starts from today, and gives the loss over nine quarters.
#
# ## Who is hit?
#
# An obligor's stressed PD, $P(V_i = 1 \mid u)$, is its mean PD over the sample.

# %%
stressed_pds = pd.DataFrame({name: book.mean_pd(pds) for name, pds in stressed.items()})
worst = risk.loc[severe or [baseline], "Expected loss"].idxmax()  # the costliest scenario

# %% tags=["hide-input"]
at_stake = data.loans["exposure"] * data.loans.get("lgd", 0.5)
added = at_stake * (stressed_pds[worst] - (stressed_pds[baseline] if severe else 0))
ranked = stressed_pds.loc[added.sort_values(ascending=False, kind="stable").index]
top = 100 * ranked[:15]
fig, ax = plt.subplots(figsize=(7.2, 1.4 + 0.2 * len(top)))
rows = np.arange(len(top))
ax.hlines(rows, top.min(axis=1), top.max(axis=1), color="0.8", linestyle="-")
for name, marker in zip(top, plots.MARKERS * len(scenarios), strict=False):
    ax.plot(top[name], rows, marker, ls="", ms=5, label=plots.text(name))
ax.set_yticks(rows, [plots.text(name, 24) for name in top.index])
ax.set(xlabel="Stressed one-year PD (%)", xlim=(0, None), ylim=(len(rows) - 0.4, -0.6))
fig.legend(loc="outside lower center", ncols=4, handlelength=1)
lesson.figure(
    fig,
    f"The obligors that add most to the expected loss in the {worst} scenario of "
    f"{chosen}, the largest first ({source}).",
    alt="For each obligor, its PD in each scenario.",
    number="6.7",
)
lesson.table(
    (100 * ranked).add_suffix(" (%)").assign(**{"Added expected loss": added}),
    f"The first of them, with the loss in {data.loss_unit}. The results folder has all obligors.",
    save_as="06_stressed_pds",
    rows=5,
)

# %% [markdown]
# Each obligor responds as it did in the panel's own crises. A firm that was lucky then, or has
# borrowed more since, looks safer here than it is.
#
# ## Fixing only some variables
#
# A committee often asks about one thing: what if unemployment rises sharply? Leave the other
# columns out of the scenario, and their units move with the chain. Here we fix more and more of
# them, in the scenario's costliest quarter.

# %%
path, peak = scenarios[worst], expected["Changes"][worst].idxmax()
given = path.loc[peak].dropna().index.intersection(past.columns)
ordered = sorted(given, key=lambda title: title != "Unemployment rate")  # unemployment first

partly = {}
for count in sorted({1, min(16, len(ordered)), len(ordered)}):
    partly[count] = expected_losses(model, path[ordered[:count]], [peak])[peak]

# %% tags=["remove-input"]
lesson.table(
    pd.Series({0: by_day.mean()} | partly).rename_axis("Variables fixed").to_frame("Expected loss"),
    f"In {peak} of the {worst} scenario, in {data.loss_unit}. With none fixed it is the panel's "
    f"average day. The first to be fixed is “{ordered[0]}” ({source}).",
)

# %% [markdown]
# Fixing a variable is not the same as changing it with all else equal: the free variables follow as
# they did in the past. But read such answers with care. To an RBM, one unit is one weak piece of
# evidence, so its answer stays too close to an average day, even when that variable alone decides
# the PDs. {ref}`ex-6-copies` measures by how much.
#
# ## A comparison: plain regression
#
# Was the RBM worth the trouble? Regress the logarithm of each quarter's expected loss on the same
# inputs. With so many variables for so few quarters, least squares would fit the noise, and do
# badly on new quarters. That is called {term}`overfitting`. So we use **ridge regression**, which
# adds a penalty on the squared coefficients. `RidgeCV` picks the penalty that best predicts
# quarters left out of the fit. The regression gets the same limits as the RBM: inputs are held to
# the training range.

# %%
sees = dates.to_period("Q") - 1  # the quarter that each day sees
X = model.macro_  # the inputs, one row a quarter
actual = book.expected_loss(data.pds).groupby(sees).mean()
actual = actual[X.index].clip(lower=1e-12)  # above 0, for the logarithm


def regression(X):
    penalties, folds = np.logspace(-1, 4, 11), min(5, len(X))
    ridge = RidgeCV(penalties, cv=folds, scoring="neg_mean_squared_error")
    line = make_pipeline(StandardScaler(), ridge).fit(X, np.log(actual[X.index]))

    def predict(new):
        new = new.fillna(X.mean()).clip(X.min(), X.max(), axis=1)
        return pd.Series(np.exp(line.predict(new)), new.index)

    return predict


predict = regression(X)

# %% tags=["hide-input"]
by_ridge = pd.DataFrame({k: predict(model.scenario_inputs(p)) for k, p in scenarios.items()})
lesson.figure(
    plot_paths(
        {"Stress RBM": expected["Changes"], "Ridge regression": by_ridge},
        f"Expected loss ({data.loss_unit})",
    ),
    f"Two models, given the same inputs ({source}).",
    alt="Expected loss by quarter in each scenario, from the RBM and from the regression.",
    number="6.8",
)

# %% [markdown]
# A scenario never happens, so it cannot tell us which model is right. The history can. Cut it into
# three blocks, and leave each out of the training in turn: that block is **held out**. Then give
# both models its economy as a scenario. Blocks matter: neighbouring quarters are so alike that one
# held-out quarter is easy to guess from those beside it.

# %%
parts = []
for block in np.array_split(np.arange(len(X)), 3) if len(X) >= 6 else []:
    held_out, kept = X.iloc[block], X.drop(X.index[block])
    rbm = clone(model).fit(data.pds[sees.isin(kept.index)], past)
    guesses = {
        "Stress RBM": expected_losses(rbm, past, held_out.index, n=128),
        "Ridge regression": regression(kept)(held_out),
        "No macro variables": np.exp(np.log(actual[kept.index]).mean()),
    }
    parts.append(pd.DataFrame(guesses))

# %% tags=["hide-input"]
fitted = pd.DataFrame(
    {
        "Stress RBM": expected_losses(model, past, X.index, n=128),
        "Ridge regression": predict(X),
        "No macro variables": np.exp(np.log(actual).mean()),
    }
)
tests = {"Seen in training": fitted} | ({"Held out": pd.concat(parts)} if parts else {})
fig, axes = plt.subplots(
    len(tests), sharex=True, sharey=True, squeeze=False, figsize=(7.2, 1 + 2 * len(tests))
)
for ax, (title, guesses) in zip(axes.flat, tests.items(), strict=True):
    ax.plot(years(X.index), actual, **plots.YARDSTICK, label="the panel")
    for name in ["Stress RBM", "Ridge regression"]:
        ax.plot(years(X.index), guesses[name], label=name)
    ax.set(
        title=title, ylim=(0, 1.05 * max(actual.max(), *(t.max(axis=None) for t in tests.values())))
    )
    plots.amounts(ax.yaxis)
    year_ticks(ax)
for part in parts[1:]:
    ax.axvline(years(part.index[0]) - 1 / 8, color="0.3", ls=":", lw=1)
ax.set_xlabel("Year")
fig.supylabel(f"Expected loss ({data.loss_unit})", fontsize=10)
fig.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
lesson.figure(
    fig,
    f"The expected loss after each quarter, predicted from its economy. Dotted lines divide the "
    f"blocks ({source}).",
    alt="The panel's expected loss over time, with both models' fits and their held-out guesses.",
    number="6.9",
)
errors = pd.DataFrame(
    {
        title: np.log(guesses.clip(lower=1e-12).div(actual, axis=0)).pow(2).mean().pow(0.5)
        for title, guesses in tests.items()
    }
)
lesson.table(
    errors.add_suffix(" (log error)"),
    f"Root-mean-square error of the log of the expected loss ({source}).",
    save_as="06_errors",
)
if not parts:
    lesson.note(f"with only {wording.spelt(len(X))} quarters there are too few to hold any out.")

# %% [markdown]
# An error of 0.1 is about 10%, and one of 0.7 a factor of two. A model has learnt something that
# carries over to other years only if, on held-out quarters, it clearly beats the last row, which
# ignores the economy. In the simulated economy one unobserved number drives both the variables and
# the PDs. Expect less of real data.
#
# Compare the error on held-out quarters with the narrow bands of the stressed VaR. For
# the expected loss alone, the regression takes a moment to fit and can be read coefficient by
# coefficient. What the RBM adds is the rest: each obligor's PD, their joint scatter around the
# scenario, and so a VaR, from one model that also takes partial scenarios.
# [The paper, checked](paper_checked.md) has the comparison on real data, and
# [appendix C](c_rating_classes.ipynb) repeats the stress test for each rating class.
#
# ## Take-aways
#
# - A stress test is a conditional distribution. In an RBM, conditioning shifts the hidden bias.
# - A day may see only quarters that have ended. Anything else is look-ahead bias.
# - A level that drifts tells a model the date, so a crash can look like an earlier, calm year. A
#   yearly change shows the fall, but only for a year. Compare the results of both.
# - Twenty years are eighty quarters and a few crises, however many days they hold. Outside their
#   range this model does not respond, and inside it the sampling bands show only a small part of
#   the uncertainty. For a scenario worse than history, use the model of
#   [chapter 8](08_forecasts.ipynb).
# - Report a plain regression beside any stress model, and judge both on years they have not seen.
#
# The mathematics of this chapter is in `crbm/stress/model.py`.
#
# ## Exercises
#
# ```{exercise} From a scenario to a hidden state
# :label: ex-6-bayes
# A chain with many obligors moves slowly, so `StressRBM` starts it well. It draws hidden states
# from the panel's days, and reweights them by the scenario. Show that in a binary RBM
#
# $$\begin{aligned}
# P(h \mid u) &\propto P(h) \prod_k s_k^{u_k} (1 - s_k)^{1 - u_k}, \\
# s &= \sigma(d + U^\top h),
# \end{aligned}$$
#
# and check it on `small`.
# ```

# %% tags=["stub"]
# 1. Find P(h) of small for the rows of binary_states(2). small.flipped() swaps its layers.
# 2. Multiply by the chance of a recession given h, and scale the results to add up to 1.
posterior = ...  # P(h | recession)

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-6-bayes
# :class: dropdown
# ```
# By Bayes' rule, $P(h \mid u) \propto P(h) P(u \mid h)$. Given $h$, the visible units are
# independent, and $u_k$ is 1 with probability $s_k$, which gives the product. For the check we need
# $P(h)$: swapping an RBM's layers turns it into a free energy.


# %% tags=["solution"]
def hidden_distribution(rbm):
    swapped = crbm.RBM(rbm.weights.T, rbm.hidden_bias, rbm.visible_bias)
    return softmax(-swapped.free_energy(binary_states(rbm.n_hidden)))


s = expit(small.visible_bias[3] + binary_states(2) @ small.weights[:, 3])
reweighted = hidden_distribution(small) * s
posterior = reweighted / reweighted.sum()
assert np.allclose(posterior, hidden_distribution(smaller))
print("Reweighting gives the hidden distribution of the clamped RBM.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = softmax(-smaller.flipped().free_energy(binary_states(2)))
lesson.answer("posterior", posterior, right, "The recession is the visible unit with index 3.")

# %% [markdown]
# ```{exercise} One variable, or ten copies
# :label: ex-6-copies
# Simulate quarters in which one variable $x$, uniform between 0 and 1, sets the PD of three
# obligors to exactly $0.02 + 0.08 x$. Fit a `StressRBM`, and find the stressed PD at $x = 0.9$.
# Then give it ten copies of the same column. What changes, and why?
# ```

# %% tags=["stub"]
rng = np.random.default_rng(seed)
quarters = pd.period_range("1990Q1", periods=120, freq="Q")
x = pd.Series(rng.random(len(quarters)), quarters)
planted = pd.DataFrame(np.outer(0.02 + 0.08 * x, np.ones(3)), quarters + 1)
# 1. Fit StressRBM(updates=1_000, batch_size=64) to planted, with a table of x as its history.
# 2. Sample with a dict as the scenario, such as {"x": 0.9}, in any quarter.
given_once = ...  # the mean stressed PD
given_ten = ...  # the same with ten copies of x

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-6-copies
# :class: dropdown
# ```

# %% tags=["solution"]
found = {}
for copies in (1, 10):
    table = pd.DataFrame({f"x{k}": x for k in range(copies)})
    rbm = crbm.StressRBM(seed=seed, updates=1_000, batch_size=64).fit(planted, table)
    pds = rbm.sample(5_000, dict.fromkeys(table, 0.9), "2020Q1", seed=seed)
    found[copies] = pds.mean(axis=None)
given_once, given_ten = found.values()

# %% tags=["solution", "remove-input"]
lesson.say(
    f"The true stressed PD is 9.2%. Given the variable once, the model says "
    f"{lesson.percent(given_once, 2)}. Given ten copies, it says {lesson.percent(given_ten, 2)}."
)

# %% [markdown] tags=["solution"]
# The model weighs a unit as it would one toss of a coin, and one toss cannot move it far from the
# average of 6%. Copies add no information, yet it counts them as ten tosses. So a block of
# variables that move together, such as several growth rates, has more effect than a single one that
# matters more. The weak response also limits overfitting, as the penalty does in ridge regression.
#
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("given_once", given_once, 0.078, "Give a fraction, with x at 0.9.", atol=0.005)
lesson.answer("given_ten", given_ten, 0.09, "Fix all ten copies at 0.9.", atol=0.005)

# %% [markdown]
# ```{exercise} Another seed, another quarter
# :label: ex-6-seed
# Fit a copy of `model` with another seed. Does its VaR in the scenario `worst` lie within the old
# band? Then find the last quarter in `expected["Changes"]`. Before you look, guess which scenario
# will cost most there.
# ```

# %% tags=["stub"]
# 1. clone(model).set_params(seed=...) is a copy with another seed. Fit it to data.pds and past.
# 2. Sample scenarios[worst] in the quarter chosen, and call loss_of.
new_var = ...  # at the confidence level `level`
last = ...  # the expected loss of each scenario in the last quarter

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-6-seed
# :class: dropdown
# ```
# A new seed trains a new model, so its VaR need not lie in the old band. By the
# last quarter a severe scenario is usually recovering, and the order can be any.

# %% tags=["solution"]
again = clone(model).set_params(seed=seed + 1).fit(data.pds, past)
new_var = loss_of(again.sample(10_000, scenarios[worst], chosen, seed=seed + 1)).var(level)
low, high = losses[worst].var_interval(level)
last = expected["Changes"].iloc[-1]

# %% tags=["solution", "remove-input"]
lesson.say(
    f"In the {worst} scenario the new VaR is {lesson.number(new_var)}, "
    f"{'inside' if low <= new_var <= high else 'outside'} the old band from {lesson.number(low)} "
    f"to {lesson.number(high)}. In the last quarter, {last.name}, it is the {last.idxmax()} "
    "scenario that has the highest expected loss."
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("new_var", new_var, risk.loc[worst, "VaR"], "It is near the old one.", rtol=0.12)
lesson.answer("last", last, expected["Changes"].iloc[-1], "Take the table's last row.")

# %% [markdown]
# ## Check your understanding
#
# **1.** You give each day the unemployment rate of its own quarter, and the model's test errors
# fall. Is it a better model?
#
# ```{admonition} Answer
# :class: dropdown
# No. That rate is not known until the quarter has ended, so the test has look-ahead bias. In use,
# the model would not have this input.
# ```
#
# **2.** Unemployment never passed 10% in training. How do the stressed PDs of `StressRBM` at 12%
# and at 20% compare, if all else is equal?
#
# ```{admonition} Answer
# :class: dropdown
# They are the same. Both values are held at the edge of the training range, so both give the same
# $u$ in {eq}`stress-clamped`.
# ```
#
# **3.** You draw a hundred times more samples, and the band around the stressed VaR almost
# disappears. What is still uncertain?
#
# ```{admonition} Answer
# :class: dropdown
# The model itself. More draws reduce only the sampling error. The weights still come from one
# random training on a few crises, so the {term}`model error` is as large as before.
# ```
#
# **4.** Why can you not add the expected losses of four quarters, to get the loss of a year?
#
# ```{admonition} Answer
# :class: dropdown
# Each is already a loss over one year, for a portfolio in which nobody has yet defaulted. The four
# years overlap, so the sum would count most months several times.
# ```

# %% tags=["remove-cell"]
lesson.check("Baseline's expected loss", risk.loc[baseline, "Expected loss"], 0.592, within=0.03)
lesson.check("Severe expected loss", risk.loc[worst, "Expected loss"], 1.91, within=0.18)
lesson.check("Severe VaR", risk.loc[worst, "VaR"], recorded=5.38, within=0.3)
lesson.check("RBM's error on held-out quarters", errors.iloc[0, -1], recorded=0.315, within=0.05)
lesson.check("Regression's error on held-out quarters", errors.iloc[1, -1], 0.313, within=0.005)
