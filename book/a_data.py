# %% [markdown]
# # A. The data and the Merton model
#
# **The question.** A firm defaults at most once, and most never do. How can anyone claim to know
# its probability of default on every day for twenty years?
#
# ```{admonition} In this appendix
# :class: tip
# You will learn to
# - derive a PD from a share price, and solve Merton's equations;
# - tell which of the book's data is simulated, and how;
# - describe a panel, and split it into rating classes.
#
# You need: the lognormal distribution. It helps to have met the Black–Scholes formula.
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

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import seaborn as sns
from matplotlib.colors import LogNorm

from crbm.data.rating_classes import RATING_CLASSES
from crbm.teaching import lesson
from crbm.teaching.lesson import plots
from crbm.toy.economy import END_OF_HISTORY, simulate_economy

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

# %% [markdown]
# We begin with the imports, and load the {term}`panel`, or table of PDs by date and firm, that the
# second half describes. Here and below, `panel`, `portfolio` and `seed` are the appendix's
# parameters, which are folded above.

# %%
import numpy as np
import pandas as pd
from scipy import optimize, signal, stats

import crbm
from crbm.teaching import lesson
from crbm.toy.merton import solve_merton

# In a notebook of your own, the PDs are crbm.toy_panel() or crbm.read_panel(path).
data = lesson.read(panel, portfolio)
pds = data.pds

# %% [markdown]
# ## Merton's model
#
# The {term}`Merton model` {cite:p}`merton1974` describes a firm with assets worth $V$ and one debt,
# of face value $D$, due in $T$ years. The assets follow a geometric Brownian motion with drift
# $\mu$ and volatility $\sigma_V$, so for a standard normal $X$,
#
# $$
# \begin{aligned}
# \log V_T &= \log V + (\mu - \sigma_V^2 / 2) \, T \\
# &\quad + \sigma_V \sqrt{T} \, X .
# \end{aligned}
# $$
#
# The firm defaults if $V_T < D$. Solving that inequality for $X$ gives
#
# $$
# \begin{aligned}
# \mathrm{PD} &= \Phi(-d), \\
# d &= \frac{\log(V / D) + (\mu - \sigma_V^2 / 2) \, T}{\sigma_V \sqrt{T}} .
# \end{aligned}
# $$ (eq-a-pd)
#
# The **distance to default** $d$ counts the standard deviations between the firm and its debt. A
# drift is hard to estimate, so from here on we put the risk-free rate $r$ in its place. That gives
# the *risk-neutral* PD, which is the higher one if assets earn more than $r$. (`merton_pd` takes a
# `drift` if you have one.)
#
# The trouble is that nobody observes $V$ or $\sigma_V$. We see the value $E$ of the shares, and
# their volatility $\sigma_E$. Take the example of {cite:t}`hull2018`, and try the obvious: assets
# are equity plus debt, and they are as volatile as the shares.

# %%
equity, equity_vol, debt, rate = 3.0, 0.8, 10.0, 0.05  # and one year to go


def distance(assets, asset_vol):
    return (np.log(assets / debt) + rate - asset_vol**2 / 2) / asset_vol


print(f"The PD would be {stats.norm.cdf(-distance(equity + debt, equity_vol)):.1%}.")

# %% [markdown]
# That is far too high. Debt magnifies moves, which is called **leverage**: when these assets move
# by 1%, the much smaller equity moves by about 4%. The shares are volatile *because* of the debt,
# and we have counted it twice.
#
# Merton's model corrects this. At $T$ the shareholders get $\max(V_T - D, 0)$, so equity is a call
# option on the assets, and the Black–Scholes formula prices it:
#
# $$
# \begin{aligned}
# E &= V \, \Phi(d + \sigma_V \sqrt{T}) \\
# &\quad - D e^{-rT} \, \Phi(d).
# \end{aligned}
# $$ (eq-a-equity)
#
# A small change in $V$ changes $E$ by $\Phi(d + \sigma_V \sqrt{T})$ times as much: that is the
# option's delta. The sizes of their random moves are therefore linked by
#
# $$\sigma_E \, E = \Phi(d + \sigma_V \sqrt{T}) \, \sigma_V V .$$ (eq-a-volatility)
#
# Here are two equations in two unknowns. We solve them by hand, once.


# %%
def errors(unknowns):
    assets, asset_vol = unknowns
    d = distance(assets, asset_vol)
    delta = stats.norm.cdf(d + asset_vol)
    price = assets * delta - debt * np.exp(-rate) * stats.norm.cdf(d)
    return price - equity, delta * asset_vol * assets - equity_vol * equity


assets, asset_vol = optimize.fsolve(errors, [equity + debt, equity_vol * equity / (equity + debt)])
by_hand = stats.norm.cdf(-distance(assets, asset_vol))
print(f"Assets are {assets:.2f}, with a volatility of {asset_vol:.2%}. The PD is {by_hand:.3%}.")

# %% [markdown]
# A panel needs millions of such solutions, for firms whose accounts are in units, thousands or
# billions. `crbm.merton_pd` divides through by the debt, so the currency drops out, and reduces the
# pair to one equation in $d$, which it solves for whole arrays at once.

# %%
sizes = np.array([1e-6, 1, 1e9])
assert np.allclose(crbm.merton_pd(equity * sizes, equity_vol, debt * sizes, rate), by_hand)
assert np.isclose(solve_merton(equity, equity_vol, debt, rate).assets, assets)
print("crbm agrees, in any currency unit.")

# %% tags=["hide-input"]
leverage = np.geomspace(0.05, 20, 200)
fig, ax = plt.subplots(figsize=(7.2, 3.6))
for volatility in (0.8, 0.5, 0.3, 0.2):
    ax.loglog(leverage, crbm.merton_pd(1, volatility, leverage, rate), label=f"{volatility:.0%}")
ax.set(xlabel="Debt / equity", ylabel="One-year PD (fraction)", ylim=(1e-12, 1))
ax.legend(title="Equity volatility", loc="center left", bbox_to_anchor=(1, 0.5))
lesson.figure(
    fig,
    "Merton's PD for imagined firms, at a risk-free rate of 5%.",
    alt="Four curves of PD rising with leverage and then flattening, orders of magnitude apart.",
    number="A.1",
)

# %% [markdown]
# The PD is a normal tail probability, so modest changes in the inputs move it by orders of
# magnitude. A crisis raises leverage and volatility together. This is why PD panels are so skewed:
# long spells near zero, and then a spike. The curves flatten because, at a given *equity*
# volatility, more debt implies calmer assets.
#
# Do not take the smallest values literally. Real asset values jump, and no firm is as safe as
# $10^{-12}$. Commercial models map $d$ to observed default rates for that reason.
#
# ## Three panels
#
# - **The paper's panel** holds Bloomberg's daily one-year PDs of 1,012 US firms from 1999 to 2022.
#   It is proprietary, and we have not seen it.
# - **`merton30`** holds daily Merton PDs of 30 real US firms from 2000 to 2020. Get it with
#   `crbm.fetch_merton30()`, or run a chapter with `-p panel merton30`.
# - **`toy`** holds daily Merton PDs of 30 simulated firms from 2000 to 2020. It comes with the
#   package as `crbm.toy_panel()`, and is the book's default.
#
# The `merton30` panel is the work of Genovese, Nikeghbali, Serra and Visentin, the authors of the
# paper {cite:p}`genovese2022`. They publish it under the GPL-3.0 in their repository,
# [gvisen/credit-RBM-model](https://github.com/gvisen/credit-RBM-model), from which `crbm` downloads
# it on request. You can also [run the book on your own panel](own_data.md).
#
# ## The simulated economy
#
# The toy panel is made in three steps.
#
# 1. **An economy.** A level of stress rises in a few scripted crises and wanders in between. Stress
#    pushes the stock market down, and volatility and unemployment up.
# 2. **Firms.** Each share follows the market, its sector's news and its own. Debt adjusts to a
#    firm's size only over years, so a falling share price raises its leverage.
# 3. **Merton's model** turns equity, debt and a volatility estimated from past returns into PDs.

# %% tags=["hide-input"]
toy = crbm.toy_panel()
economy = simulate_economy().loc[toy.index[0] : END_OF_HISTORY]
paths = {
    "Stress\n(crisis ≈ 1)": economy["stress"],
    "Stock market\n(start is 100)": 100 * np.exp(economy["market_return"].cumsum()),
    "Unemployment\n(%)": crbm.toy_macro()["history"]["Unemployment rate"]["2000":].to_timestamp(),
    "Mean PD\n(%)": 100 * toy.mean(axis=1),
}
fig, axes = plt.subplots(len(paths), sharex=True, figsize=(7.2, 5.6))
for ax, (name, path) in zip(axes, paths.items(), strict=True):
    ax.plot(path, lw=1.1)
    ax.set_ylabel(name)
axes[1].set_yscale("log")
plots.plain_log(axes[1].yaxis)
axes[-1].set_xlabel("Year")
fig.align_ylabels()
lesson.figure(
    fig,
    "The simulated economy and the toy panel's mean PD. The crises are fictional.",
    alt="Four time series. When stress peaks the market falls, and unemployment and PDs rise.",
    number="A.2",
)

# %% [markdown]
# PDs peak after stress does, because the volatility estimate needs months to catch up. They also
# move in calm years, when single firms or sectors are in trouble. The same economy supplies the
# macroeconomic history and the scenarios of [chapter 6](06_stress_testing.ipynb).
#
# The generator's settings aim at the persistence, skew, range and correlation of `merton30`. None
# was chosen by how a model scores on the result. Still, a result on simulated data shows how a
# method works, and not that it works on markets.
#
# ## A look at the panel

# %% tags=["hide-input"]
mean_path = pds.mean(axis=1)
bands = np.quantile(pds, [0.1, 0.5, 0.9], axis=1)

fig, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7.2, 4.8))
top.plot(100 * mean_path, lw=1.1)
top.set(ylabel="Mean PD (%)", ylim=(0, None))
low, median, high = np.maximum(100 * bands, 1e-10)
bottom.fill_between(pds.index, low, high, alpha=0.25, lw=0, label="middle 80% of obligors")
bottom.semilogy(pds.index, median, lw=1.1, label="median obligor")
bottom.set(xlabel="Date", ylabel="PD (%, log scale)")
bottom.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
fig.align_ylabels()
lesson.figure(
    fig,
    f"PDs over time ({data.label}). On the log scale, a PD under 1e-10% is drawn at that level.",
    alt="The mean PD over time, and under it the spread of PDs across obligors on a log scale.",
    number="A.3",
)

# %% [markdown]
# A mean does not show which {term}`obligors <obligor>` are in trouble, or how unequal PDs are. In
# the heat map below, a bright row is a weak firm and a bright column is a crisis.

# %% tags=["hide-input"]
# A figure has room for only so many dates and obligors.
some_dates = 100 * pds.iloc[:: 1 + len(pds) // 500]
riskiest_first = pds.mean().sort_values(ascending=False).index[:: 1 + pds.shape[1] // 200]
fig, (left, right) = plt.subplots(1, 2, figsize=(7.2, 3.3), width_ratios=[3, 2])
sns.heatmap(
    some_dates[riskiest_first].clip(lower=1e-3).T,
    norm=LogNorm(1e-3, 100),
    cmap="cividis",
    xticklabels=False,
    yticklabels=False,
    cbar_kws={"label": "PD (%)"},
    ax=left,
)
marks = np.linspace(0, len(some_dates) - 1, 4).astype(int)
left.set_xticks(marks + 0.5, some_dates.index[marks].strftime("%Y-%m"))
left.set(xlabel="Date", ylabel="Obligors, riskiest at the top")
pooled = some_dates.to_numpy().ravel().clip(1e-10)
sns.histplot(pooled, log_scale=True, bins=40, stat="percent", element="step", ax=right)
right.axvline(max(100 * mean_path.mean(), 1e-10), color=plots.COLOURS[1], ls="--", label="mean")
right.set(xlabel="PD (%, log scale)", ylabel="Share of all PDs (%)")
right.legend(loc="upper left")
lesson.figure(
    fig,
    f"PDs by obligor and date, and their distribution ({data.label}). A PD below a scale is drawn "
    "at its end.",
    alt="A heat map of PDs by obligor and date, beside a histogram of PDs on a log scale.",
    number="A.4",
)

# %% [markdown]
# A few numbers sum up what a model will have to learn. The last is easily overlooked. Today's PD is
# nearly yesterday's, so a panel holds far less information than its length suggests. If a series
# has autocorrelation $\phi_k$ at a lag of $k$ rows, its mean over $N$ rows is about as precise as
# that of $N / (1 + 2 \sum_k \phi_k)$ independent ones. We end the sum where $\phi_k$ first reaches
# zero.


# %%
def independent_rows(series):
    deviations = series.to_numpy() - series.mean()
    covariances = signal.correlate(deviations, deviations)[len(series) - 1 :]
    positive = covariances[: np.argmax(covariances <= 0)]
    return len(series) / (2 * positive.sum() / positive[0] - 1) if positive.size else 1.0


def describe(pds):
    moving = pds.loc[:, pds.min() < pds.max()]
    sample = moving.iloc[:, :100]  # enough pairs for a median
    correlations = sample.corr().to_numpy()[np.triu_indices(sample.shape[1], 1)]
    return {
        "mean PD (%)": 100 * pds.mean().mean(),
        "median PD (%)": 100 * np.median(pds),
        "smallest PD (%)": 100 * pds.min().min(),
        "largest PD (%)": 100 * pds.max().max(),
        "skewness of the median obligor": moving.skew().median(),
        "correlation of the median pair": pd.Series(correlations).median(),
        "independent rows it is worth": independent_rows(pds.mean(axis=1)),
    }


# %% tags=["hide-input"]
panels = {data.label: pds} | ({} if data.simulated else {"simulated toy panel": toy})
summary = pd.DataFrame({label: describe(frame) for label, frame in panels.items()})
lesson.table(
    summary, f"A few numbers on the panel, which has {len(pds):,} rows.", save_as="a_summary"
)

# %% [markdown]
# The rule is rough, but its lesson is not: the more persistent a panel is, the more it matters to
# test models on separate stretches of time, and never on shuffled rows.
#
# ## Rating classes
#
# The paper sorts its firms into six classes by their mean PD, and names the classes after Moody's
# ratings. They are buckets of PDs, not the agency's opinions. `crbm.split_by_rating` uses the same
# borders.

# %%
classes = crbm.split_by_rating(pds)


# %% tags=["hide-input"]
def draw_classes(frame, label, number):
    borders = 100 * RATING_CLASSES["highest_pd"].to_numpy()
    edges = np.array([borders[0] / 30, *borders])
    means = np.maximum(100 * np.sort(frame.mean()), 1.3 * edges[0])
    fig, ax = plt.subplots(figsize=(7.2, 3.4))
    for lower, upper in edges[:-1].reshape(-1, 2):
        ax.axhspan(lower, upper, color="0.92", lw=0)
    ax.semilogy(np.arange(1, len(means) + 1), means, "o", markersize=4 if len(means) < 99 else 1.5)
    ax.set(xlabel="Obligors, safest first", ylabel="Mean PD (%)", ylim=(edges[0], 130))
    ax.locator_params(axis="x", integer=True)
    ax.grid(False)
    names = ax.secondary_yaxis("right")
    names.set_ticks(np.sqrt(edges[:-1] * edges[1:]), RATING_CLASSES.index)
    names.tick_params(which="both", length=0)
    lesson.figure(
        fig,
        f"Each obligor's mean PD against the six classes ({label}). "
        "An obligor below the scale is drawn at its foot.",
        alt="Sorted mean PDs on a log scale, across six horizontal bands from Aaa to B.",
        number=number,
    )


draw_classes(pds, data.label, number="A.5")
members = {
    name: {
        "obligors": part.shape[1],
        "mean PD (%)": 100 * part.mean().mean(),
        "for example": ", ".join(map(str, part.columns[:3])),
    }
    for name, part in classes.items()
    if not part.empty
}
lesson.table(
    pd.DataFrame.from_dict(members, orient="index"),
    f"The rating classes in which the panel has obligors ({data.label}).",
    save_as="a_classes",
)

# %% [markdown]
# A class goes by the mean over all dates, so a forecast that used it would have
# {term}`look-ahead bias`. An obligor may also spend years far outside its band. The split serves to
# compare models on safe and on risky portfolios. It is no forecast.
#
# ## A universe of 1,012 firms
#
# To repeat the paper's comparison for all six classes, [appendix C](c_rating_classes.ipynb) needs a
# panel of the paper's size. `crbm.toy_universe` simulates one in the same economy as the toy panel.

# %%
universe = crbm.toy_universe(seed=seed)
class_sizes = {name: part.shape[1] for name, part in crbm.split_by_rating(universe).items()}

# %% tags=["hide-input"]
draw_classes(universe, "simulated universe", number="A.6")
beside_paper = pd.DataFrame(
    {
        "mean PD up to (%)": (100 * RATING_CLASSES["highest_pd"]).map("{:g}".format),
        "firms in the paper": RATING_CLASSES["firms_in_paper"],
        "simulated firms": class_sizes,
    }
)
lesson.table(
    beside_paper,
    "Class sizes in the paper and in the simulated universe. The universe's mean PD is "
    f"{lesson.percent(universe.mean().mean(), 2)}, and the paper reports about 0.6%.",
)

# %% [markdown]
# The agreement is built in, and is evidence of nothing. Each simulated firm is given a mean PD, and
# its volatility and leverage are scaled until it has about that PD. How its PD moves over time, and
# with whose, is left to the economy.
#
# ## Take-aways
#
# - A PD in a panel is a model's estimate. Everything fitted to the panel inherits that model's
#   errors.
# - Merton's model treats equity as an option on the assets, and recovers the assets and their
#   volatility from two equations.
# - PD panels are skewed, span orders of magnitude, and are persistent: thousands of days hold only
#   a few crises.
# - The toy panel, its macroeconomic series and the universe are all simulated.
#
# The mathematics of this appendix is in `crbm/toy/merton.py`, and the simulation in
# `crbm/toy/economy.py`.

# %% [markdown]
# ## Exercises
#
# ```{exercise} A real-world PD
# :label: ex-a-drift
# Let the assets of the example firm earn 10% a year. Find its PD from `assets` and `asset_vol`, and
# check it with the `drift` of `crbm.merton_pd`.
# ```

# %% tags=["stub"]
# 1. distance(assets, asset_vol) uses the drift `rate`. Add what a drift of 10% changes.
# 2. Turn the distance into a PD with stats.norm.cdf.
real_pd = ...  # as a fraction

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-a-drift
# :class: dropdown
# ```
# The option's price does not depend on the drift, so $V$ and $\sigma_V$ stay. In {eq}`eq-a-pd`, $d$
# grows by $(\mu - r) \sqrt{T} / \sigma_V$.

# %% tags=["solution"]
real_pd = stats.norm.cdf(-distance(assets, asset_vol) - (0.1 - rate) / asset_vol)
assert np.isclose(real_pd, crbm.merton_pd(equity, equity_vol, debt, rate, drift=0.1))
print(f"The PD falls from {by_hand:.1%} to {real_pd:.1%}.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = crbm.merton_pd(equity, equity_vol, debt, rate, drift=0.1)
lesson.answer("real_pd", real_pd, right, "The assets and their volatility stay as they were.")

# %% [markdown]
# ```{exercise} What are 5,000 days worth?
# :label: ex-a-rows
# A series has the autocorrelations $\phi_k = \phi^k$. How many independent rows are $N$ of its rows
# worth? Try 5,000 days with $\phi = 0.99$ and 0.999.
# ```

# %% tags=["stub"]
phis = np.array([0.99, 0.999])
# Sum the geometric series in N / (1 + 2 * the sum of the autocorrelations).
worth = ...  # two numbers of independent rows

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-a-rows
# :class: dropdown
# ```
# The geometric series sums to $\phi / (1 - \phi)$, so they are worth $N (1 - \phi) / (1 + \phi)$.

# %% tags=["solution"]
worth = 5000 * (1 - phis) / (1 + phis)
print(f"They are worth {worth[0]:.1f} and {worth[1]:.1f} rows.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("worth", worth, [25.13, 2.501], "The sum starts at a lag of 1.")

# %% [markdown]
# ## Check your understanding
#
# **1.** Why does Merton's model need two equations?
#
# ```{admonition} Answer
# :class: dropdown
# Both the assets' value and their volatility are unknown. The shares' value and volatility give one
# equation each.
# ```
#
# **2.** Why can a PD rise a hundredfold when its inputs change only a little?
#
# ```{admonition} Answer
# :class: dropdown
# It is a normal tail probability. A distance to default that falls from 5 to 4 multiplies it by
# about 110.
# ```
#
# **3.** Does a good result on the toy panel show that a model works on markets?
#
# ```{admonition} Answer
# :class: dropdown
# No. The panel is simulated, so it holds only the patterns that were built into it.
# ```

# %% tags=["remove-cell"]
largest_gap = (beside_paper["simulated firms"] - beside_paper["firms in the paper"]).abs().max()
lesson.check("Mean PD of the panel", mean_path.mean(), recorded=0.05229, within=0.00001)
lesson.check("Mean PD of the universe", universe.mean().mean(), recorded=0.0064, within=0.0002)
lesson.check("Largest gap in class size", largest_gap, recorded=4, within=6)
