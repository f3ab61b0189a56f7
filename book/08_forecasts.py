# %% [markdown]
# # 8. Forecasts from today
#
# **The question.** A lender knows today's {term}`PDs <probability of default>`, which may be far
# from their average over twenty years. What may it lose *from here*, over the next year, or over
# the nine quarters of a supervisor's recession?
#
# The paper's models cannot say. They ignore where PDs stand, never pass the worst day on record,
# and hold a scenario at the edge of their training range. This chapter goes beyond the paper, and
# gives the RBM a memory. Like {cite:t}`duan2016`, we simulate the paths of PDs and read losses from
# them. The model of a step is a {term}`conditional RBM` {cite:p}`taylor2007`.
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - model how PDs move from one quarter to the next, and simulate their paths;
# - sample exactly from an RBM whose visible units are real numbers;
# - score a forecast, and count the evidence when years overlap;
# - run a stress test that can go beyond anything in its history.
#
# You need: [chapter 2](02_rbm.ipynb), [chapter 3](03_credit_rbm.ipynb), and for the last two
# sections [chapter 6](06_stress_testing.ipynb).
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
level = 0.999  # confidence level of the VaR in the tables
first_years = 5.0  # of the panel that lie before the backtest's first forecast

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import seaborn as sns

from crbm.teaching import lesson
from crbm.teaching.lesson import plots, wording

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

# %% [markdown]
# We begin with the imports and the data. Here and below, `panel`, `seed` and so on are the
# chapter's parameters, which are folded above. In this chapter a {term}`panel` may have gaps, where
# a firm has not yet entered or has left.

# %%
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri, softmax

import crbm
from crbm.credit import use_paper_settings
from crbm.rbm import binary_states
from crbm.teaching.lesson.stress import read_for_backtest, read_for_forecast, read_for_stress

# In a notebook of your own: crbm.toy_panel(), or crbm.read_panel(path, gaps="keep").
data = read_for_forecast(panel, portfolio)
pds = data.pds
rng = np.random.default_rng(seed)

# %% [markdown]
# ## PDs change slowly
#
# PDs lie between 0 and 1, and move in proportion to their size. Their **scores**
# $y_i = \Phi^{-1}(p_i)$ are easier to model. Here $\Phi$ is the standard normal distribution
# function, which is `ndtr` in the code, and its inverse is `ndtri`. In
# [Merton's model](a_data.ipynb), a score is minus the distance to default. We measure each score
# from that {term}`obligor`'s long-run level $\mu_i$, and split the distance in two:
#
# $$y_i - \mu_i = m + r_i .$$
#
# The **common part** $m$ is the mean over all obligors, and tells where we are in the credit cycle.
# The **own part** $r_i$ is the rest. Moves in the first are {term}`systematic risk`, which all
# obligors share. Moves in the second include the {term}`idiosyncratic risk`, which is each
# obligor's own. Does this quarter's value say anything about the next?

# %%
quarterly = pds.resample("QE").last()
scores = ndtri(quarterly.clip(1e-5, 1 - 1e-5))
distance = scores - scores.mean()
common = distance.mean(axis=1)
own = distance.sub(common, axis=0)

# %% tags=["hide-input"]
fig, (left, right) = plt.subplots(1, 2, figsize=(7.2, 3.4))
some = own.iloc[:, :: -(-own.shape[1] // 30)]
for ax, part, title, size in [(left, common, "Common part", 16), (right, some, "Own parts", 4)]:
    now, later = np.ravel(part), np.ravel(part.shift(-1))
    sns.scatterplot(x=now, y=later, s=size, alpha=0.6, linewidth=0, ax=ax)
    ax.axline((0, 0), slope=1, color="0.4", lw=1, ls="--", label="no change")
    ax.set(title=title, xlabel="This quarter (score)", ylabel="Next quarter (score)")
left.legend(loc="lower right")
lesson.figure(
    fig,
    f"Each quarter's end against the next ({data.label}).",
    alt="Two scatter plots of next quarter's score against this quarter's, with the diagonal.",
    number="8.1",
)

# %% [markdown]
# The closer the points lie to the diagonal, the more this quarter says about the next. A model that
# ignores today throws that knowledge away.
#
# ## The model
#
# Let each part shrink by a fixed share every quarter, its **rate of reversion**, and then add a
# random shock $\varepsilon_i$ for each obligor. Next quarter's score is
#
# $$\begin{aligned}
# y_i' = \mu_i &+ (1 - \kappa)\, m \\
# &+ (1 - \lambda)\, r_i + \varepsilon_i .
# \end{aligned}$$ (forecast-step)
#
# All obligors share the two rates $\kappa$ and $\lambda$. That is crude, but twenty years are only
# eighty quarters, too few for a rate each. Even $\kappa$ is hard to learn from one or two cycles,
# so its estimate is pulled towards a value that we assume beforehand, a *prior*: half of a
# disturbance fades in about three years.
#
# The shocks carry the portfolio's risk, because they come together. We keep their first three
# principal components, the directions in which they vary most, as common factors $v$ with the
# loadings $a_i$. The rest is independent noise, a standard normal $z_i$ times a size $s_i$:
#
# $$\varepsilon_i = a_i^\top v + s_i z_i .$$ (forecast-shock)
#
# ### An RBM with real visible units
#
# If $v$ were normal too, a sudden crisis would be as likely as a sudden recovery. To let the data
# choose the shape, we make $v$ the visible layer of an RBM. With $u = (v - b) / \sigma$, where $b$
# and $\sigma$ hold a centre and a width for each factor, its energy is
#
# $$E(v, h) = \tfrac12 |u|^2 - h^\top W u - c^\top h .$$ (forecast-energy)
#
# Complete the square: $E = \frac12 |u - W^\top h|^2 - \frac12 |W^\top h|^2 - c^\top h$. So given
# $h$, $u$ is standard normal around $W^\top h$. Its integral is then the same for every $h$, which
# leaves
#
# $$P(h) \propto \exp\left(c^\top h + \tfrac12 |W^\top h|^2\right) .$$ (forecast-hidden)
#
# Three {term}`hidden units <hidden unit>` have eight states, so this RBM is a mixture of eight
# normal distributions. The likelihood is a sum of eight terms, and a draw needs no Gibbs chain:
# pick $h$, then $v$. Both are exact, for any number of obligors. The RBM is called *conditional*
# because what is already known, here today's scores, shifts the centre of the next ones through
# {eq}`forecast-step`.

# %%
model = crbm.ConditionalRBM(seed=seed, device=device).fit(pds)

states = binary_states(3)
shifts = states @ model.weights_  # W'h, a row for each of the eight states
exponents = states @ model.hidden_bias_ + (shifts**2).sum(axis=1) / 2
chances = softmax(exponents)  # P(h): each exp(exponent), divided by their sum
centres = model.visible_bias_ + model.sigma_ * shifts  # the mean of v, given h

# %% tags=["hide-input"]
# The mean shock over obligors is normal given h, so its density is a mixture too.
loading = model.loadings_.mean().to_numpy()
width = np.hypot(
    np.linalg.norm(loading * model.sigma_), np.linalg.norm(model.noise_) / len(model.noise_)
)
moving = ndtri(quarterly[model.levels_.index].clip(model.floor_, 1 - 1e-5))
cycle = (moving - model.levels_).mean(axis=1)
seen_shocks = (cycle.shift(-1) - (1 - model.rate_) * cycle).dropna()
x = np.linspace(-1.2, 1.2, 400) * seen_shocks.abs().max()
mixture = stats.norm.pdf(x[:, None], centres @ loading, width) @ chances
total_sd = np.sqrt(width**2 + chances @ (centres @ loading) ** 2)

fig, ax = plt.subplots(figsize=(7.2, 3.3))
sns.histplot(seen_shocks, stat="density", bins=24, color="0.75", label="the panel's", ax=ax)
ax.plot(x, mixture, label="RBM")
ax.plot(x, stats.norm.pdf(x, 0, total_sd), label="normal, with the same variance")
ax.set(xlabel="A quarter's shock to the common part (score)", ylabel="Density")
ax.legend()
lesson.figure(
    fig,
    f"The shocks that hit all obligors together ({data.label}). To the right, PDs rise.",
    alt="A histogram of quarterly shocks, with the RBM's density and a normal density.",
    number="8.2",
)
lesson.say(
    f"The model learnt from {model.n_quarters_} quarters. In each, the common part loses "
    f"{model.rate_:.1%} of itself, and an obligor's own part {model.own_rate_:.1%}."
)

# %% [markdown]
# ## Paths, by hand
#
# A forecast repeats {eq}`forecast-step` from today's scores. A firm with a one-year PD of $p$
# survives a quarter with the chance $(1 - p)^{1/4}$, so along a path it defaults with the chance
#
# $$1 - \prod_{\text{quarters } q} (1 - p_q)^{1/4} .$$ (forecast-chance)
#
# That is one number for each obligor, and given the path they default independently. So each path
# is a PD {term}`scenario` like those of any other model, whatever the horizon.


# %%
def forecast_by_hand(model, today, quarters, n):
    levels, noise = model.levels_[today.index].to_numpy(), model.noise_[today.index].to_numpy()
    loadings = model.loadings_.loc[today.index].to_numpy()
    y = np.tile(ndtri(today.clip(model.floor_)), (n, 1))  # today's scores, a row for each path
    survival = 1
    for _ in range(quarters):
        m = (y - levels).mean(axis=1, keepdims=True)
        r = y - levels - m
        v = rng.normal(rng.choice(centres, n, p=chances), model.sigma_)  # pick h, then v
        shocks = v @ loadings.T + rng.normal(0, noise, y.shape)
        y = levels + (1 - model.rate_) * m + (1 - model.own_rate_) * r + shocks
        survival *= (1 - ndtr(y)) ** 0.25
    return 1 - survival


today = model.start_[model.levels_.index].where(lambda p: p < 1).dropna()  # firms still alive
ours = forecast_by_hand(model, today, quarters=4, n=5_000).mean(axis=1)

plain = crbm.ConditionalRBM(seed=seed, cautious=False, device=device).fit(pds)
theirs = plain.sample(5_000, seed)[today.index].mean(axis=1)
assert stats.ks_2samp(ours, theirs).pvalue > 1e-6  # a test that two distributions are equal
print("The forecast by hand matches crbm.")

# %% [markdown]
# We switched one thing off for that check. The forecast by hand treats the fitted numbers as the
# truth, but a history with a single crisis, or none, leaves them uncertain. So by default the model
# is `cautious`. Each simulated year draws its own $\kappa$ and its own drift (the mean of the
# common shock) from what the data leave plausible, and multiplies the common shocks by a random
# scale of at least 1, much as a [t copula](b_copulas.ipynb) does. The longer the history, and the
# more alike its years, the less this adds. Even so,
# [in simulated worlds](paper_checked.md#its-caution-where-the-truth-is-known) its 99.9% quantile is
# about twice the true one.
#
# ## A fan from today

# %%
paths = model.paths(2_000, seed=seed, quarters=9)
mean_pd = paths.mean(axis=1).unstack("quarter")
fan = mean_pd.quantile([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])

# %% tags=["hide-input"]
there = model.start_.dropna()
past_mean = pds[there.index].mean(axis=1).dropna()
ends = [there.name + pd.DateOffset(months=3 * k) for k in range(10)]
bands = 100 * np.column_stack([np.full(len(fan), there.mean()), fan])

fig, ax = plt.subplots()
ax.plot(100 * past_mean, color="0.35", lw=1, ls="-", label="the panel")
for k, (share, alpha) in enumerate([(98, 0.15), (90, 0.25), (50, 0.45)]):
    style = {"color": plots.COLOURS[0], "alpha": alpha, "lw": 0}
    ax.fill_between(ends, bands[k], bands[-1 - k], label=f"{share}% of paths", **style)
ax.plot(ends, bands[3], color="black", ls="--", label="median path")
ax.axhline(100 * past_mean.max(), color=plots.COLOURS[1], ls=":", lw=1.2, label="worst on record")
ax.set(xlabel="Date", ylabel="Mean one-year PD (%)", ylim=(0, None))
fig.legend(loc="outside lower center", ncols=3)
lesson.figure(
    fig,
    f"The mean PD, and nine quarters of paths from {wording.day(there.name)} ({data.label}).",
    alt="The mean PD through time, which opens into a fan of forecast bands at its last date.",
    number="8.3",
)
record = (mean_pd.max(axis=1) > past_mean.max()).mean()
lesson.say(f"Within nine quarters, {record:.1%} of the paths pass the worst date on record.")

# %% [markdown]
# ## Today against the long run
#
# `sample` applies {eq}`forecast-chance` to a year of each path, and the losses follow as ever. We
# start from three dates: today, the calmest quarter's end on record, and the worst. We compare them
# with the panel's own rows, the long-run view that chapter 3's models reproduce. As there, a
# default loses a Beta(4, 4) share of the {term}`exposure`, unless your `portfolio` gives
# {term}`LGDs <loss given default>`. The PDs on a {term}`loan tape` count as today's, and each moves
# with its *segment*, the column of the panel that the loan follows.


# %%
def book_of(scenarios, data, years):
    def stretched(one_year_pd):
        return 1 - (1 - one_year_pd) ** years

    loans = data.loans[data.loans["segment"].isin(scenarios.columns)]  # without those that left
    if "pd" in loans:
        loans = loans.assign(pd=stretched(loans["pd"]))
    lgd = loans.get("lgd", stats.beta(4, 4))
    return crbm.LoanBook(loans, stretched(data.pds.ffill()), as_of=data.pds.index[-1], lgd=lgd)


def loss_of(scenarios, data, years=1, sampled=True):
    return book_of(scenarios, data, years).loss_distribution(scenarios, seed=seed, sampled=sampled)


long_run = pds[model.start_.dropna().index].fillna(pds.mean())
quarter_ends = long_run.groupby(long_run.index.to_period("Q")).tail(1)  # each quarter's last row
by_quarter = quarter_ends.mean(axis=1)
starts = {
    "from today": model.start_,
    "from the calmest date": long_run.loc[by_quarter.idxmin()],
    "from the worst date": long_run.loc[by_quarter.idxmax()],
}
n_scenarios = min(20_000, 10_000_000 // pds.shape[1])

losses = {"long run": loss_of(long_run, data, sampled=False)}
for name, start in starts.items():
    losses[name] = loss_of(model.sample(n_scenarios, seed, start=start), data)

# %% tags=["hide-input"]
fig, ax = plt.subplots()
plots.tails(ax, losses, 1e-4, f"Loss x over a year ({data.loss_unit})", "long run", bands=False)
ax.legend(loc="upper right")
lesson.figure(
    fig,
    f"Loss tails from three starting dates, and in the long run ({data.label}).",
    alt="Tail probabilities on a log scale, for the long run and for three forecasts.",
    number="8.4",
)
var_title = f"VaR {100 * level:g}%"


def risk_table(losses):
    rows = [(x.mean(), x.var(0.99), x.var(level), x.es(level)) for x in losses.values()]
    titles = ["Expected loss", "VaR 99%", var_title, f"ES {100 * level:g}%"]
    return pd.DataFrame(rows, list(losses), titles).loc[:, lambda t: ~t.columns.duplicated()]


risk = risk_table(losses)
dates = {name: f"{start.name:%Y-%m-%d}" for name, start in starts.items()}
lesson.table(
    risk.assign(Start=pd.Series(dates)),
    f"Losses over one year, in {data.loss_unit} ({data.label}).",
    save_as="08_var_and_es",
)

# %% [markdown]
# Banks call these two views {term}`point in time` and **through the cycle**. The first is the
# better forecast, as we shall test. But capital that follows it is lowest just before a crisis and
# highest when it is hardest to raise, so supervisors want to see both.
#
# Be careful far out in the tail. The long-run curve ends with the worst day on record. The
# forecasts go on past it, but their one-in-a-thousand year is an assumption, set mostly by
# `cautious`. No history of a few decades can confirm it.
#
# ## Would it have worked?
#
# A {term}`backtest` goes through the panel in order of time. At each quarter's end it forecasts the
# portfolio's default rate over the coming year, from a model fitted to earlier dates only, and then
# compares that with the rate that the later PDs imply. A fit to all dates would have
# {term}`look-ahead bias`. A firm whose PD reaches 1 counts as a default, even if it then leaves the
# panel. To keep only the survivors would leave out the worst outcomes: that is
# **survivorship bias**. To judge a whole distribution $X$ by one outcome $x$, we use the
# {term}`continuous ranked probability score`,
#
# $$\text{CRPS} = E|X - x| - \tfrac12 E|X - X'| ,$$ (forecast-crps)
#
# where $X'$ is a second, independent draw. Lower is better. The first term punishes a miss, and the
# second gives some of that back to a forecast that admits its uncertainty. The score is *proper*:
# nobody can expect a lower one than by stating the true distribution {cite:p}`gneiting2007`. We
# take it on the log of the rate, so that 0.1 is a miss of about 10%, in calm years as in bad ones.
#
# Any gain over {term}`historical simulation` could come from the memory or from the RBM. To tell
# them apart, two rivals keep the memory and draw their shocks otherwise: from a normal
# distribution, or from the past quarters themselves.

# %%
tested = read_for_backtest(data, first_years)
models = {
    "RBM shocks": crbm.ConditionalRBM(seed=seed, device=device),
    "Gaussian shocks": crbm.ConditionalRBM(n_hidden=0, device=device),
    "past shocks": crbm.ConditionalRBM(n_hidden=0, replay=True, device=device),
}
result = crbm.backtest(models, tested.pds, first_years=first_years, n_scenarios=1_000, seed=seed)

# %% tags=["hide-input"]
fig, axes = plt.subplots(2, sharex=True, sharey=True, figsize=(7.2, 5))
for ax, name in zip(axes, ["historical simulation", "RBM shocks"], strict=True):
    rows = 100 * result.forecasts.loc[name]
    band = {"color": plots.COLOURS[0], "alpha": 0.25, "lw": 0}
    ax.fill_between(rows.index, rows["5%"], rows["95%"], label="90% interval", **band)
    ax.plot(rows["VaR"], color=plots.COLOURS[1], ls="--", lw=1.2, label="99% quantile")
    ax.plot(rows["outcome"], "ko-", ms=2.5, lw=1, label="outcome")
    ax.set(title=wording.capital(name), yscale="log", ylabel="Default rate (%)")
    plots.plain_log(ax.yaxis)
ax.set_xlabel("Date of the forecast")
fig.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
lesson.figure(
    fig,
    f"Forecasts of the coming year's default rate, and what came ({tested.label}).",
    alt="Two panels of forecast bands through time, with the outcomes drawn over them.",
    number="8.5",
)

summary = result.summary


def with_interval(title, style):
    columns = summary[[title, f"{title}, low", f"{title}, high"]]
    return [
        f"{x:{style}} ({low:{style}} to {high:{style}})" if high < np.inf else f"{x:{style}}"
        for x, low, high in columns.to_numpy()
    ]


verdict = pd.DataFrame(
    {
        "CRPS": summary["CRPS"],
        "over history's": [*with_interval("CRPS ratio", ".2f")[:-1], "1"],
        "90% interval covers": with_interval("coverage", ".0%"),
        "99% quantile exceeded": with_interval("exceeded", ".0%"),
    }
)
lesson.table(
    verdict.rename_axis(None),
    f"{wording.capital(wording.count(summary['forecasts'].iloc[0], 'forecast'))}, with 95% "
    f"intervals in brackets ({tested.label}).",
    save_as="08_backtest",
)

# %% [markdown]
# The row for Gaussian shocks shows what memory alone gains, and its distance from the RBM's row is
# what the hidden units add. A gain over historical simulation stands out from the noise only if
# the interval of its ratio stays below 1. `result.compare` gives that interval for any two models.
#
# Why are the intervals so wide? Two forecasts a quarter apart share three of their four quarters,
# so sixty forecasts are worth about fifteen trials. A 99% quantile that is never exceeded in
# fifteen years could still be exceeded one year in five. A backtest can expose a bad model, but it
# cannot confirm a far tail. A model that misses a turn of the cycle is also wrong for years on end.
# The ratio's interval allows for that, but not fully: when errors last for several years, it covers
# the truth about nine times in ten.
#
# On the real panels of [the page of results](paper_checked.md#beyond-the-paper-forecasts), the
# answer is plain: **the gain comes from memory, and the RBM adds little**. It is a few percent
# better than Gaussian shocks, and not clearly better or worse than past ones. Eighty quarters hold
# too few crises to learn the shape of one.
#
# ## A crisis that the model has not seen
#
# Now add the economy. Since today's scores already reflect the past, what should move them is
# *news*: this quarter's fall in share prices, or its rise in unemployment. Call these inputs $x$,
# each in standard deviations. They push the common part, so {eq}`forecast-step` gains one term:
#
# $$\begin{aligned}
# y_i' = \mu_i &+ (1 - \kappa)\, m + \beta^\top x \\
# &+ (1 - \lambda)\, r_i + \varepsilon_i .
# \end{aligned}$$ (forecast-macro)
#
# The effects $\beta$ come from a ridge regression, in which each must have the sign that economics
# expects. The penalty and the signs both limit {term}`overfitting`. Nothing here is held to a
# range: twice the news gives twice the push, and pushes add up from quarter to quarter.
#
# For a hard test, we hold out the three years around the panel's worst quarter: we leave them out
# of the training data. Then we give this model and chapter 6's `StressRBM` the economy of those
# years as a scenario.

# %%
stressed, economy = read_for_stress(data, macro, history)
past = economy.history
complete = stressed.pds.ffill().dropna(axis=1)  # StressRBM cannot take gaps
quarter_of = complete.index.to_period("Q")
actual = complete.mean(axis=1).groupby(quarter_of).last()

known = actual.index[1:].intersection(past.index)
length = min(12, len(known) - 15)  # leave enough to learn from
# Centre the held-out quarters on the worst one, as far as the panel's ends allow.
first = np.clip(actual[known].argmax() - length // 2, 0, len(known) - length)
crisis = known[first : first + length]
seen = complete[~quarter_of.isin(crisis)]
eve = complete[quarter_of < crisis[0]].iloc[-1]  # the last PDs before the crisis

blind = crbm.ConditionalRBM(seed=seed, device=device).fit(seen, past)
predicted = blind.paths(2_000, seed, length, start=eve, scenario=past.loc[crisis])
predicted = predicted.mean(axis=1).unstack("quarter")

# %% tags=["remove-input"]
# StressRBM holds the crisis at the edge of what it has seen, and would say so for every quarter.
warnings.filterwarnings("ignore", category=crbm.MacroWarning)

# %%
paper = crbm.StressRBM(seed=seed, device=device)
if preset == "paper":
    use_paper_settings(paper)
paper.fit(seen, past)
by_paper = pd.Series({q: paper.sample(500, past, q, seed).mean(axis=None) for q in crisis})

# %% tags=["hide-input"]
warnings.filterwarnings("always", category=crbm.MacroWarning)
source = f"{stressed.label}; {economy.label}"
around = actual.loc[crisis[0] - 6 : crisis[-1] + 4]
fig, ax = plt.subplots()
ax.axvspan(crisis[0].start_time, crisis[-1].end_time, color="0.95", zorder=0)
ax.plot(around.index.end_time, 100 * around, label="the panel", **plots.YARDSTICK)
when = predicted.columns.end_time
ax.plot(when, 100 * predicted.mean(), "o-", ms=4, color=plots.COLOURS[0], label="ConditionalRBM")
low, high = 100 * predicted.quantile([0.05, 0.95]).to_numpy()
ax.fill_between(when, low, high, color=plots.COLOURS[0], alpha=0.18, lw=0, label="90% of its paths")
# StressRBM speaks of a day in the three months after each quarter.
middles = crisis.end_time + pd.Timedelta(days=45)
ax.plot(middles, 100 * by_paper, "s--", ms=4, color=plots.COLOURS[1], label="StressRBM")
ax.axhline(100 * seen.mean(axis=1).max(), color="0.3", ls=":", lw=1.2, label="worst in training")
ax.set(xlabel="Date", ylabel="Mean one-year PD (%)", ylim=(0, None))
plots.dates(ax.xaxis)
fig.legend(loc="outside lower center", ncols=3)
lesson.figure(
    fig,
    f"The shaded quarters were held out. Both models were told only their economy ({source}).",
    alt="The mean PD through a held-out crisis, with the forecasts of the two models.",
    number="8.6",
)

# %% [markdown]
# `StressRBM` can only repeat the crises that it was trained on. That may be enough in a simulated
# economy, whose crises are all alike. On the real panel it
# [misses half of 2008](paper_checked.md#beyond-the-paper-forecasts).
#
# This is a test of the link from the economy to PDs, and not a true forecast: nobody knew that
# economy in advance. It is also an easy test where PDs come from share prices, as Merton's do,
# because the scenario includes the stock market. A note of **extrapolation** says that the model
# has continued a straight line beyond its data. That is better than stopping at the edge, but is an
# assumption.
#
# ## Nine quarters of stress
#
# Supervisors ask for the total loss over the first nine quarters of a scenario. Chapter 6
# could not add its quarters together. Here we can, once we say what follows a default. Write
# $d_q = 1 - (1 - p_q)^{1/4}$ for the chance of default in quarter $q$.
#
# - In a **run-off**, a loan that defaults is gone, and the portfolio shrinks. Each loan defaults at
#   most once, with the chance {eq}`forecast-chance`, which is $1 - \prod_q (1 - d_q)$.
# - On a **constant balance sheet**, a similar loan takes its place, and may default in turn. The
#   expected number of defaults is $\sum_q d_q$, which is larger.
#
# The Federal Reserve's stress test holds the balance sheet constant. We compute the expected loss
# in both ways, and the {term}`VaR <value at risk>` and {term}`ES <expected shortfall>` for the
# run-off. We fit to the whole panel, and start from the last PDs before the scenarios begin. A
# tape's one-year PDs are converted to PDs over nine quarters, or over one, before they are tied to
# their segments. That is exact while PDs stand still, and an approximation when they move.


# %%
def constant_balance_loss(paths, data):
    quarterly = 1 - (1 - paths) ** 0.25
    book = book_of(quarterly, data, years=1 / 4)
    chance = book.mean_pd(quarterly.reset_index(drop=True))  # in an average quarter
    defaults = (9 * chance).mask(np.isclose(chance, 1), 1)  # a loan in default today is lost once
    return (defaults * book.loans["exposure"] * book.loans.get("lgd", 0.5)).sum()


informed = crbm.ConditionalRBM(seed=seed, device=device).fit(stressed.pds, past)

opening = min(scenario.index[0] for scenario in economy.scenarios.values())
before = stressed.pds[stressed.pds.index < opening.start_time]
start = before.iloc[-1] if len(before) else None
n_paths = min(10_000, 2_000_000 // stressed.pds.shape[1])

run_off, constant, by_scenario = {}, {}, {}
for name, scenario in economy.scenarios.items():
    paths = informed.paths(n_paths, seed, quarters=9, start=start, scenario=scenario)
    nine = 1 - (1 - paths).groupby("path").prod() ** 0.25  # the chance of default on each path
    run_off[name] = loss_of(nine, stressed, years=9 / 4)
    constant[name] = constant_balance_loss(paths, stressed)
    by_scenario[name] = paths.mean(axis=1).groupby("quarter").mean()

# %% tags=["hide-input"]
fig, (left, right) = plt.subplots(1, 2, figsize=(7.2, 3.7))
for means, marker in zip(by_scenario.values(), plots.MARKERS * len(run_off), strict=False):
    left.plot(100 * means.to_numpy(), marker=marker, ms=3)
left.set_xticks([0, 4, 8], means.index[[0, 4, 8]].astype(str))
left.set(xlabel="Quarter of the scenario", ylabel="Mean one-year PD (%)", ylim=(0, None))
plots.tails(right, run_off, 1e-3, f"Run-off loss x ({stressed.loss_unit})")
right.get_legend().remove()
fig.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
lesson.figure(
    fig,
    f"The path of PDs in each scenario, and the tail of nine quarters' run-off loss ({source}).",
    alt="On the left, the mean PD by quarter in each scenario. On the right, their loss tails.",
    number="8.7",
)
stress = risk_table(run_off)
lesson.table(
    stress.assign(**{"Expected loss, constant balance sheet": pd.Series(constant)}),
    f"Cumulative losses over nine quarters, in {stressed.loss_unit}. All but the last column are "
    f"for a run-off ({source}).",
    save_as="08_cumulative_losses",
)

# %% [markdown]
# A scenario fixes the economy but not the shocks, so each still has a distribution of losses. It
# need not fix the whole economy either. Leave out variables or quarters, and they are drawn given
# the rest, as they moved together in the past.
#
# Which variables did the damage? Pushes add up, so `drivers` can split a scenario's effect on the
# scores exactly.

# %%
worst = max(constant, key=constant.get)
drivers = informed.drivers(economy.scenarios[worst])

# %% tags=["hide-input"]
top = drivers["shift"][:8]
fig, ax = plt.subplots(figsize=(7.2, 1.1 + 0.28 * len(top)))
ax.barh(range(len(top)), top, color=plots.COLOURS[0])
ax.set_yticks(range(len(top)), [plots.text(str(t).removesuffix(" (Level)"), 44) for t in top.index])
ax.axvline(0, color="black", lw=0.8, ls="-")
ax.set(xlabel="Shift of every score, on average over nine quarters", ylim=(len(top) - 0.4, -0.6))
lesson.figure(
    fig,
    f"What drives the {worst} scenario, against an average economy ({source}).",
    alt="A bar for each of the variables that move the scores most.",
    number="8.8",
)
lesson.table(
    drivers.rename_axis(None),
    "The strongest of them. The PD factor is what that shift alone would do to the mean PD. The "
    "results folder has all variables.",
    save_as="08_drivers",
    rows=3,
)

# %% [markdown]
# This shows how the model divides the effect, and not what causes it. Variables that fell together
# in every past crisis share the effect in a way that the data cannot settle.
#
# ## Take-aways
#
# - Today's PDs are the most useful thing that a lender knows. Start from them.
# - A path of PDs is one more kind of scenario, so VaR and ES follow for any horizon. Beyond a year,
#   say whether the portfolio runs off or is held constant.
# - With a few hidden units, an RBM's likelihood and its draws are exact.
# - Give a new model rivals that differ from it in one thing only. Here they show what memory does.
# - Overlapping forecasts are few trials, and no backtest confirms a one-in-a-thousand year.
# - A stress test must be able to leave its training range, and must say when it does.
#
# The mathematics of this chapter is in `crbm/beyond/forecast`: read `step.py` and `model.py`.
# The backtest is in `walk_forward.py`.
#
# ## Exercises
#
# ```{exercise} How far can it wander?
# :label: ex-8-wander
# Let the common part follow $m' = (1 - \kappa) m + \varepsilon$, with independent shocks of
# variance $s^2$. Find its variance $q$ quarters from now, and in the long run. How does it compare
# with the rule that risk grows as the square root of time?
# ```

# %% tags=["stub"]
# Take kappa = 0.1 and s = 1.
# 1. With what weight does a shock count k quarters later?
# 2. Add up the variances of the shocks, as a geometric series.
after_eight = ...  # the variance eight quarters from now
in_the_long_run = ...

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-8-wander
# :class: dropdown
# ```
# Write $\phi = 1 - \kappa$. The shock of $k$ quarters before the horizon is left with the weight
# $\phi^k$, so the variance is $s^2 (1 + \phi^2 + \dots + \phi^{2(q - 1)})$, which is
# $s^2 (1 - \phi^{2q}) / (1 - \phi^2)$. At first that is close to $q s^2$, the square-root rule. But
# it levels off at $s^2 / (1 - \phi^2)$: the forecast forgets today, and becomes the long-run view.

# %% tags=["solution"]
after_eight, in_the_long_run = (1 - 0.9**16) / (1 - 0.9**2), 1 / (1 - 0.9**2)

# The same formula, against the paths of the fitted model.
wandering = ndtri(plain.paths(1_000, seed, quarters=12)[today.index].clip(1e-300, 1 - 1e-16))
variances = wandering.mean(axis=1).groupby("quarter").var().to_numpy()
phi, q = 1 - plain.rate_, np.arange(1, 13)
growth = {
    "simulated": variances / variances[0],
    "formula": (1 - phi ** (2 * q)) / (1 - phi**2),
    "square-root rule": q,
}

# %% tags=["solution", "remove-input"]
lesson.table(
    pd.DataFrame(growth, q).loc[[1, 4, 8, 12]].T.rename_axis(columns="quarters"),
    f"The variance of the common part, in units of one quarter's ({data.label}).",
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("after_eight", after_eight, 4.288, "A variance takes the square of a weight.")
lesson.answer("in_the_long_run", in_the_long_run, 5.263, "Let the number of quarters grow.")

# %% [markdown]
# ```{exercise} The price of caution
# :label: ex-8-caution
# Run the backtest with `cautious=False`. What happens to the CRPS, to the coverage, and to the 99%
# quantile? Which of the three would you have noticed in a calm decade?
# ```

# %% tags=["stub"]
# 1. Call crbm.backtest as for result, with one ConditionalRBM that is not cautious.
# 2. Compare its summary and its forecasts with those of result.
bold_crps = ...

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-8-caution
# :class: dropdown
# ```
# The CRPS looks mostly at the middle of a distribution, and hardly moves. The intervals narrow, and
# the 99% quantile falls most. Only a crisis shows the difference, so choosing a model by its
# average score alone is no way to choose its tail.

# %% tags=["solution"]
bold = crbm.ConditionalRBM(seed=seed, cautious=False, device=device)
again = crbm.backtest(bold, tested.pds, first_years=first_years, n_scenarios=1_000, seed=seed)
bold_crps = again.summary.loc["ConditionalRBM", "CRPS"]

# %% tags=["solution", "remove-input"]
runs = {"cautious": (result, "RBM shocks"), "not cautious": (again, "ConditionalRBM")}
rows = {
    title: {
        "CRPS": run.summary.loc[name, "CRPS"],
        "90% interval covers": f"{run.summary.loc[name, 'coverage']:.0%}",
        "99% quantile exceeded": f"{run.summary.loc[name, 'exceeded']:.0%}",
        "mean 99% quantile": lesson.percent(run.forecasts.loc[name, "VaR"].mean()),
    }
    for title, (run, name) in runs.items()
}
lesson.table(pd.DataFrame.from_dict(rows, orient="index"), f"The backtest ({tested.label}).")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = result.summary.loc["RBM shocks", "CRPS"]  # caution hardly changes it
lesson.answer("bold_crps", bold_crps, right, "Read the model's row of the summary.", rtol=0.15)

# %% [markdown]
# ```{exercise} One variable only
# :label: ex-8-one
# Take the strongest driver of the worst scenario. Run its path twice: once as the whole scenario,
# and once with every other variable held at the first scenario's values. Which do you expect to
# cost more?
# ```

# %% tags=["stub"]
driver = drivers.index[0]
column = "BBB corporate yield" if driver == "BBB spread" else driver
bad_news = economy.scenarios[worst].reindex(columns=[column])
others = next(iter(economy.scenarios.values()))
# 1. Sample 2,000 scenarios of nine quarters from informed, with start, under bad_news.
# 2. Do the same under bad_news.combine_first(others).
alone = ...  # the share of obligors that default in step 1

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-8-one
# :class: dropdown
# ```
# Usually the first. Left free, the other variables are drawn given the bad news, and turn bad with
# it. The second asks what the variable does with all else equal, which is seldom how it comes.

# %% tags=["solution"]
versions = {"alone": bad_news, "others held": bad_news.combine_first(others)}
defaults = {
    name: informed.sample(2_000, seed, quarters=9, start=start, scenario=version).mean(axis=None)
    for name, version in versions.items()
    if version.notna().any(axis=None)
}
alone = defaults.get("alone")

# %% tags=["solution", "remove-input"]
if len(defaults) == 2:
    lesson.say(
        f"With only {column} fixed, {lesson.percent(defaults['alone'])} of the obligors default "
        f"within nine quarters. With the others held, {lesson.percent(defaults['others held'])} do."
    )

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
if bad_news.notna().any(axis=None):
    right = informed.sample(2_000, seed, 9, start, bad_news).mean(axis=None)
    lesson.answer("alone", alone, right, "Set quarters, start and scenario.", rtol=0.08)

# %% [markdown]
# ## Check your understanding
#
# **1.** Today's PDs are far below their long-run levels. Which one-year VaR is usually lower, the
# point-in-time one or the through-the-cycle one? Why may a supervisor dislike it?
#
# ```{admonition} Answer
# :class: dropdown
# The point-in-time VaR, because PDs move slowly and start low. Capital that follows it falls in
# good years, and must be raised in a crisis, when that is hardest.
# ```
#
# **2.** A conditional RBM beats historical simulation in a backtest. Does that show that hidden
# units help?
#
# ```{admonition} Answer
# :class: dropdown
# No. The two differ in memory as well as in hidden units. Compare it with a model that has the same
# memory and Gaussian shocks.
# ```
#
# **3.** In sixty quarterly forecasts of the coming year, the 99% quantile is never exceeded. Is it
# confirmed?
#
# ```{admonition} Answer
# :class: dropdown
# No. The years overlap, so they are about fifteen trials. A quantile that is really exceeded one
# year in ten passes fifteen independent trials with the chance $0.9^{15}$, or 21%.
# ```
#
# **4.** Why can this chapter's model give PDs far above any on record, while `StressRBM` cannot?
#
# ```{admonition} Answer
# :class: dropdown
# It models the *steps* of the scores, and steps add up without a limit. The visible units of
# `StressRBM` are the PDs themselves, scaled so that their limit of 1 lies just above the highest PD
# in training.
# ```

# %% tags=["remove-cell"]
lesson.check("Rate of reversion", model.rate_, 0.081, within=0.001)
lesson.check(
    "Expected loss from today", risk.loc["from today", "Expected loss"], 1.225, within=0.03
)
lesson.check("99% VaR from today", risk.loc["from today", "VaR 99%"], 4.41, within=0.2)
lesson.check("CRPS", summary.loc["RBM shocks", "CRPS"], 0.235, within=0.008)
peak = actual[crisis].max()
lesson.check("Predicted peak over the real one", predicted.mean().max() / peak, 0.83, within=0.025)
lesson.check("Severe nine-quarter loss", stress["Expected loss"].max(), 3.885, within=0.04)
lesson.check("The same on a constant balance sheet", constant[worst], 5.79, within=0.08)
