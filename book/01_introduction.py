# %% [markdown]
# # 1. Why defaults come together
#
# **The question.** A bank has lent one unit to each of 100 firms. Each has a 5% chance of
# defaulting within the year, so the bank expects to lose five units, and its interest margin pays
# for that. But how much capital must it hold to survive the worst year in a thousand?
#
# The 5% cannot tell us. The answer depends on how defaults *cluster*, and this book is about
# learning that from data.
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - build a portfolio's loss distribution from scenarios of default probabilities;
# - see why models that agree on every firm, and on every pair, can disagree on capital;
# - compute value at risk and expected shortfall, also where the loss takes only a few values;
# - go from a table of default probabilities to a risk figure in four lines.
#
# You need: conditional probability, the binomial and normal distributions, and a little pandas.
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
dof = 5.0  # degrees of freedom of the t copula in the example
asset_correlation = 0.1  # of the copulas in the example

# %% tags=["hide-input"]
import matplotlib.pyplot as plt

from crbm.base import checks
from crbm.teaching import lesson
from crbm.teaching.lesson import plots

checks.positive(dof, "dof")
checks.probability(asset_correlation, "asset_correlation")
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
# We begin with the imports, and load a table of default probabilities for the last section. Here
# and below, `panel`, `seed`, `dof` and so on are the chapter's parameters, which are folded above.

# %%
import numpy as np
import pandas as pd
from scipy import optimize, stats

import crbm
from crbm.teaching import lesson

# In a notebook of your own, the PDs are crbm.toy_panel() or crbm.read_panel(path).
data = lesson.read(panel, portfolio)
rng = np.random.default_rng(seed)

# %% [markdown]
# ## A tempting answer
#
# Some words first. A borrower is an {term}`obligor`, and its {term}`probability of default` within
# the year is its **PD**, $p_i$. Let $v_i$ be 1 if obligor $i$ defaults and 0 if not. The bank has
# lent it an {term}`exposure` $e_i$. In a default it loses a fraction of that, the
# {term}`loss given default` (LGD). The year's loss on $n$ obligors is
#
# $$L = \sum_{i=1}^n e_i \, \mathrm{LGD}_i \, v_i .$$ (eq-1-loss)
#
# For now every exposure and LGD is 1, so $L$ counts defaults. If firms failed independently, $L$
# would be binomial.

# %%
n, mean_pd = 100, 0.05
cover = stats.binom.ppf(0.999, n, mean_pd)
print(f"With independent defaults, {cover:.0f} units cover 99.9% of years.")

# %% [markdown]
# But firms share customers, lenders and interest rates. Suppose that nine years in ten are calm,
# with a PD of 3%, and that the tenth is a recession, with a PD of 23%. Each firm's PD is still
# $0.9 \times 3\% + 0.1 \times 23\% = 5\%$. How often does the loss exceed `cover` now?

# %%
year_pds, year_chances = np.array([0.03, 0.23]), np.array([0.9, 0.1])
ruin = year_chances @ stats.binom.sf(cover, n, year_pds)
print(f"The loss exceeds {cover:.0f} units in {ruin:.1%} of years.")

# %% [markdown]
# The bank planned to fail once in a thousand years, and fails in nearly every recession. No firm's
# PD was wrong. The mistake was independence.
#
# ## Mixture models
#
# The corrected model has two stages, and so does every model in this book.
#
# 1. Nature draws a {term}`scenario` $r$: a PD $p_{ri}$ for every obligor.
# 2. Given the scenario, obligors default independently.
#
# The second stage is called **conditional independence**, and the whole a Bernoulli
# {term}`mixture model` {cite:p}`mcneil2015`. If scenario $r$ has probability $w_r$, then
#
# $$P(v) = \sum_r w_r \prod_{i=1}^n p_{ri}^{v_i} (1 - p_{ri})^{1 - v_i}.$$ (eq-1-mixture)
#
# No default causes another. Yet news of one makes a bad scenario more likely, and with it all the
# others. For two obligors, $E[v_i v_k] = \sum_r w_r \, p_{ri} \, p_{rk}$, so *the covariance of
# their defaults is the covariance of their PDs* across scenarios. When all obligors share one
# random PD $p$ with mean $\bar p$, the correlation of two defaults, or {term}`default correlation`,
# is $\operatorname{Var} p / (\bar p (1 - \bar p))$. Adding up the variances and covariances gives
#
# $$\operatorname{Var}\frac{L}{n}
#   = \frac{\bar p (1 - \bar p)}{n} + \frac{n - 1}{n} \operatorname{Var} p .$$ (eq-1-variance)
#
# Lending to more firms removes the first term, which comes from each firm's own luck:
# {term}`idiosyncratic risk`. It does not remove the second, which comes from the shared scenario:
# {term}`systematic risk`.
#
# Conditional independence also makes $L$ easy to compute. Within a scenario, add the obligors one
# at a time: each leaves the count as it is, or raises it by one. That is a convolution. Then
# average over the scenarios.


# %%
def count_distribution(scenarios, weights):
    """P(L = 0), P(L = 1), ..., P(L = n) for scenarios with one row of PDs each."""
    total = 0
    for pds, weight in zip(scenarios, weights, strict=True):
        counts = [1.0]
        for p in pds:
            counts = np.convolve(counts, [1 - p, p])
        total = total + weight * counts
    return total


# %% [markdown]
# `crbm.loss_distribution` does the same job, for any exposures and LGDs. Its `tail(x)` is
# $P(L > x)$. Let us check one against the other.

# %%
scenarios = np.outer(year_pds, np.ones(n))
by_hand = count_distribution(scenarios, year_chances)
two_states = crbm.loss_distribution(scenarios, weights=year_chances)

assert np.allclose(two_states.tail(np.arange(n + 1)), 1 - by_hand.cumsum(), atol=1e-12)
print("The tail by hand matches crbm.loss_distribution.")

# %% tags=["hide-input"]
counts = np.arange(41)
fig, ax = plt.subplots(figsize=(7.2, 3.3))
ax.bar(counts, 100 * by_hand[counts], color=plots.COLOURS[5], label="calm years and recessions")
ax.plot(counts, 100 * stats.binom.pmf(counts, n, mean_pd), "k.-", lw=1, label="independent")
ax.axvline(cover + 0.5, color=plots.COLOURS[1], ls="--", label="covers 99.9% if independent")
ax.set(xlabel="Defaults in a year", ylabel="Probability (%)", xlim=(-0.7, 40))
ax.legend()
lesson.figure(
    fig,
    "Two loss distributions with the same mean, for 100 imagined loans with a PD of 5%.",
    alt="A binomial bump around five defaults, and a mixture with a second, low bump around 23.",
    number="1.1",
)

# %% [markdown]
# In most years the mixture looks *safer* than the binomial, which is what makes it dangerous. Its
# risk is in the low second peak, and ten calm years in a row would show no trace of it.
#
# ## Why the copula matters
#
# Two kinds of year are too few. The industry's usual source of scenarios goes back to
# {cite:t}`merton1974`, {cite:t}`vasicek2002` and {cite:t}`li2000`. Give each firm a standardised
# asset value, made of a common factor $Z$ and its own luck $\varepsilon_i$, all standard normal:
#
# $$X_i = \sqrt{\rho} \, Z + \sqrt{1 - \rho} \, \varepsilon_i .$$
#
# Here $\rho$ is the {term}`asset correlation`. The firm defaults if $X_i$ falls below
# $\Phi^{-1}(\bar p)$, where $\Phi$ is the normal distribution function, so its PD is $\bar p$ as it
# should be. Once $Z$ is known only the $\varepsilon_i$ are left, and they are independent. So this
# is a mixture model, with one scenario for each value of $Z$:
#
# $$p(Z) = \Phi\left(\frac{\Phi^{-1}(\bar p) - \sqrt{\rho} \, Z}{\sqrt{1 - \rho}}\right).
# $$ (eq-1-gaussian)
#
# A fine grid of values of $Z$, weighted by the normal density, gives its loss distribution with no
# simulation. We test it on a case with a known answer, from the tutorial that goes with
# {cite:t}`mcneil2015`.

# %%
z = np.linspace(-7, 7, 121)
z_weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()


def gaussian_mixture(rho):
    """The scenarios' PDs and their weights."""
    threshold = stats.norm.ppf(mean_pd)
    return stats.norm.cdf((threshold - np.sqrt(rho) * z) / np.sqrt(1 - rho)), z_weights


def portfolio_loss(pds, weights):
    return crbm.loss_distribution(np.outer(pds, np.ones(n)), weights=weights)


twenty_or_more = portfolio_loss(*gaussian_mixture(0.05)).tail(19)
assert np.isclose(twenty_or_more, 0.001121173)
print(f"P(L >= 20) at rho = 0.05 is {twenty_or_more:.6f}, as published.")

# %% [markdown]
# Why should asset values be jointly normal, though? The PDs do not say so. The part of a joint
# distribution that remains when the single distributions are fixed is called its {term}`copula`,
# and we have just chosen the *Gaussian copula* without noticing.
#
# Here is another. Divide every $X_i$ by the same random scale $S = \sqrt{\chi^2_\nu / \nu}$. In a
# year of small $S$, all firms move a long way at once. The ratio has Student's t distribution with
# $\nu$ degrees of freedom, so we take the threshold from that distribution, $t_\nu^{-1}(\bar p)$,
# and every PD is as before. This is the *t copula*. Its scenarios are pairs $(Z, S)$:
#
# $$p(Z, S) = \Phi\left(\frac{S \, t_\nu^{-1}(\bar p) - \sqrt{\rho} \, Z}{\sqrt{1 - \rho}}\right).
# $$ (eq-1-student)


# %%
def student_mixture(rho, dof):
    scale = np.sqrt(stats.chi2.ppf(stats.norm.cdf(z), dof) / dof)[:, None]
    threshold = scale * stats.t.ppf(mean_pd, dof)
    pds = stats.norm.cdf((threshold - np.sqrt(rho) * z) / np.sqrt(1 - rho))
    return pds.ravel(), np.outer(z_weights, z_weights).ravel()


# %% tags=["hide-input"]
years, rare = 20_000, 0.01
assets = rng.multivariate_normal([0, 0], [[1, asset_correlation], [asset_correlation, 1]], years)
scale = np.sqrt(rng.chisquare(dof, (years, 1)) / dof)
pairs = {
    "Gaussian copula": assets,
    f"t copula, ν = {dof:g}": stats.norm.ppf(stats.t.cdf(assets / scale, dof)),
}
edge, grid = stats.norm.ppf(rare), np.linspace(-5, 5, 101)
shape = [[1, asset_correlation], [asset_correlation, 1]]
as_t = stats.t.ppf(stats.norm.cdf(grid), dof)
stretch = stats.norm.logpdf(grid) - stats.t.logpdf(as_t, dof)  # from the t scale to the normal
normal = stats.multivariate_normal(cov=shape, allow_singular=True)
heavy = stats.multivariate_t(shape=shape, df=dof, allow_singular=True)
log_densities = [
    normal.logpdf(np.dstack(np.meshgrid(grid, grid))),
    heavy.logpdf(np.dstack(np.meshgrid(as_t, as_t))) + stretch + stretch[:, None],
]
contours = np.log([1e-5, 1e-4, 1e-3, 1e-2, 1e-1])
fig, axes = plt.subplots(1, 2, sharex=True, sharey=True, figsize=(7.2, 3.7))
for ax, (name, pair), log_density in zip(axes, pairs.items(), log_densities, strict=True):
    ax.contour(grid, grid, log_density, contours, colors=plots.COLOURS[0], linestyles="-", zorder=3)
    both = (pair < edge).all(axis=1)
    ax.plot(*pair[~both].T, ".", markersize=1, color="0.75")
    ax.plot(*pair[both].T, "x", markersize=4, color=plots.COLOURS[1], zorder=4)
    ax.plot([-5, edge, edge], [edge, edge, -5], "k-", lw=0.8)
    ax.set(xlim=(-5, 5), ylim=(-5, 5), title=f"{name}: {both.sum()} joint crashes")
    ax.set_xlabel("First firm (standard deviations)")
axes[0].set_ylabel("Second firm (standard deviations)")
lesson.figure(
    fig,
    f"Asset values of two firms in {years:,} simulated years, both on a normal scale. Crosses mark "
    f"the years that are among the worst {rare:.0%} for both firms. The exact density falls "
    "tenfold from each curve to the next one out.",
    alt="Two clouds of points. The Gaussian contours are oval, and the t copula's have corners.",
    number="1.2",
)

# %% [markdown]
# Each firm alone has the same normal distribution in both pictures. But the t copula puts more
# years in the corners, and in the bottom left corner both firms crash. Given that one firm crashes,
# how likely is the other to crash too? For ever rarer crashes, this chance falls to zero under the
# Gaussian copula, but not under the t copula. The limit is called {term}`tail dependence`.
#
# You might object that we only set the correlation badly. So let us raise the Gaussian copula's
# $\rho$ until its PD has the same variance as the t copula's. The two models then agree on the
# chance that any one firm defaults *and* on the chance that any two do. We give a model with calm
# years and recessions the same variance too.


# %%
def pd_variance(pds, weights):
    return weights @ (pds - mean_pd) ** 2


def two_state_mixture(variance):
    """A recession as rare as a default, and just deep enough to give the PD this variance."""
    depth = np.sqrt(variance / (mean_pd * (1 - mean_pd)))
    return mean_pd + depth * np.array([-mean_pd, 1 - mean_pd]), [1 - mean_pd, mean_pd]


student = student_mixture(asset_correlation, dof)
matched_rho = optimize.brentq(
    lambda rho: pd_variance(*gaussian_mixture(rho)) - pd_variance(*student), 0, 0.9999
)
examples = {
    "independent": crbm.loss_distribution(np.full(n, mean_pd)),
    "Gaussian": portfolio_loss(*gaussian_mixture(asset_correlation)),
    "t": portfolio_loss(*student),
    "Gaussian, pairs matched to t": portfolio_loss(*gaussian_mixture(matched_rho)),
    "two states, pairs matched to t": portfolio_loss(*two_state_mixture(pd_variance(*student))),
}

# %% tags=["hide-input"]
fig, ax = plt.subplots()
plots.tails(ax, examples, down_to=1e-5, xlabel="Defaults x among 100 loans", bands=False)
ax.axhline(1e-3, color="0.3", lw=0.7, ls="-")
ax.legend(loc="upper right")
lesson.figure(
    fig,
    "Tails of five imagined portfolios, all with a PD of 5%. The thin line is one year in 1,000.",
    alt="Five falling curves on a log scale, which cross the one-in-1,000 line far apart.",
    number="1.3",
)

# %% tags=["remove-input"]
needed = {name: f"{loss.var(0.999):.0f}" for name, loss in examples.items()}
rhos = [0, asset_correlation, asset_correlation, matched_rho, np.nan]
lesson.table(
    pd.DataFrame({"Asset correlation": rhos, "Units that cover 99.9% of years": needed}, needed),
    "Where each curve crosses the thin line.",
)

# %% [markdown]
# So an asset correlation means little until the copula is named. And even with the pairs matched,
# the curves differ. Single firms and pairs fix the mean and the variance of $L$, and no more. The
# far tail depends on the chance that thirty or fifty firms fail together, which a copula fills in
# *by assumption*. {cite:t}`genovese2022` propose to learn it from data, with a mixture model
# flexible enough to take any shape: the restricted Boltzmann machine of [chapter 2](02_rbm.ipynb).
#
# **Try it.** With a correlation of 0, are the two copulas the same? Then find a correlation at
# which the Gaussian copula needs about as many units as that first t copula did.


# %% tags=["hide-input"]
def draw_copulas(ax, rho, nu):
    tails = {
        "Gaussian copula": portfolio_loss(*gaussian_mixture(rho)),
        "t copula": portfolio_loss(*student_mixture(rho, nu)),
    }
    for name, loss in tails.items():
        ax.semilogy(loss.tail(np.arange(n)).clip(1e-9), label=name)
    ax.axhline(1e-3, color="0.3", lw=0.7, ls="-")
    ax.set(xlabel="Defaults x among 100 loans", ylabel="P(L > x)", xlim=(0, n), ylim=(1e-5, 1))
    ax.legend(loc="upper right")
    gaussian, heavy = (loss.var(0.999) for loss in tails.values())
    return f"99.9% of years are covered by {gaussian:.0f} units (Gaussian) or {heavy:.0f} (t)."


lesson.play(
    draw_copulas,
    {"Asset correlation": [0, 0.05, 0.1, 0.2, 0.3, 0.5], "Degrees of freedom": [4, 10, 30]},
    "The exact tail of the 100 imagined loans. The thin line is one year in 1,000.",
    alt="Two falling curves, which move right with more correlation or fewer degrees of freedom.",
    number="1.4",
)

# %% [markdown]
# ## Two measures of the tail
#
# The loss that we have been reading off has a name. The {term}`value at risk` (VaR) at confidence
# level $\alpha$ is the smallest loss that is exceeded with probability at most $1 - \alpha$:
#
# $$\mathrm{VaR}_\alpha = \min \{x : P(L > x) \le 1 - \alpha\}.$$ (eq-1-var)
#
# Interest and provisions should pay for the expected loss, so capital is needed only for the rest.
# VaR less the expected loss is called {term}`economic capital`.
#
# VaR says where the tail starts, and nothing of what lies beyond. The {term}`expected shortfall`
# (ES), also called {term}`CVaR`, is the mean loss in the worst $1 - \alpha$ of years:
#
# $$
# \mathrm{ES}_\alpha = \frac{1}{1 - \alpha} \int_\alpha^1 \mathrm{VaR}_u \, du .
# $$ (eq-1-es)

# %% tags=["hide-input"]
pictured, alpha = portfolio_loss(*gaussian_mixture(0.1)), 0.95
mean, var, es = pictured.mean(), pictured.var(alpha), pictured.es(alpha)
below = 1 - pictured.tail(np.arange(-1, n + 1))
chance, worst = 100 * np.diff(below), 100 * np.diff(below.clip(alpha))
fig, (left, right) = plt.subplots(1, 2, figsize=(7.2, 3.2), width_ratios=[3, 2])
left.bar(range(n + 1), worst, color=plots.COLOURS[0], label="the worst 5%\nof years")
left.bar(range(n + 1), chance - worst, bottom=worst, color="0.8")
left.annotate("", (mean, 13), (var, 13), arrowprops={"arrowstyle": "<->"})
left.text((mean + var) / 2, 13.4, "economic\ncapital", ha="center")
left.set(xlabel="Defaults in a year", ylabel="Probability (%)", xlim=(-0.7, 30), ylim=(0, 16))
left.legend(loc="center right", handlelength=1)
right.stairs(range(n + 1), below, baseline=None, color="black", lw=1.2)
right.stairs(range(n + 1), below.clip(alpha), baseline=var, fill=True, color=plots.COLOURS[0])
right.set(xlabel="Level u", ylabel="VaR at level u", xlim=(0.9, 1), ylim=(0, 30))
right.set_xticks([0.9, alpha, 1])
for name, x, dashes in [("mean", mean, ":"), ("VaR", var, "--"), ("ES", es, "-.")]:
    left.axvline(x, color="black", lw=1, ls=dashes)
    left.text(x, 16.3, name, ha="center")
    right.axhline(x, color="black", lw=1, ls=dashes)
    right.text(0.902, x + 0.5, name)
lesson.figure(
    fig,
    "VaR and ES at 95% for the 100 imagined loans, under a Gaussian copula with ρ = 0.1. On the "
    "right, ES is the mean height of the steps beyond u = 0.95.",
    alt="A loss histogram with the mean, VaR and ES marked in that order, and VaR rising in steps "
    "with its level.",
    number="1.5",
)

# %% [markdown]
# A second formula is easier to compute. Write each $\mathrm{VaR}_u$ as $\mathrm{VaR}_\alpha$ plus
# an excess, which is shaded on the right. With $x^+ = \max(x, 0)$, the excess is
# $(\mathrm{VaR}_u - \mathrm{VaR}_\alpha)^+$. This is zero for $u < \alpha$, so we may integrate it
# from 0 to 1. For a uniform $u$, the quantile $\mathrm{VaR}_u$ has the distribution of $L$, so that
# integral is an expectation:
#
# $$
# \mathrm{ES}_\alpha = \mathrm{VaR}_\alpha + \frac{E[(L - \mathrm{VaR}_\alpha)^+]}{1 - \alpha}.
# $$ (eq-1-es-excess)
#
# It is tempting to shorten this to "the mean loss beyond VaR". Try that on one loan of 10 with a PD
# of 2%, at $\alpha = 95\%$, where VaR is 0.

# %%
losses, chances = np.array([0, 10]), np.array([0.98, 0.02])
var = losses[np.argmax(chances.cumsum() >= 0.95)]
es = var + chances @ np.maximum(losses - var, 0) / (1 - 0.95)

for name, beyond in {"E[L | L >= VaR]": losses >= var, "E[L | L > VaR]": losses > var}.items():
    print(f"{name} = {np.average(losses[beyond], weights=chances[beyond]):g}")
assert np.isclose(es, crbm.loss_distribution([0.02], exposure=10).es(0.95))
print(f"ES = {es:g}, and crbm agrees")

# %% [markdown]
# The first shortcut averages over all years, and the second over only 2% of them. Of the worst 5%,
# two fifths lose 10 and the others lose nothing, which gives 4. The shortcuts are right for
# continuous distributions, but credit losses are discrete: they move in jumps.
#
# Defined with this care, ES is **coherent** {cite:p}`acerbi2002`. Above all, merging two portfolios
# never gives more ES than the two had apart. This is {term}`subadditivity`, and VaR lacks it. Lend
# 10 to one firm with a PD of 4%, or spread it over two independent ones:

# %%
for name, firms in {"One firm": 1, "Two firms": 2}.items():
    loss = crbm.loss_distribution(np.full(firms, 0.04), exposure=10 / firms)
    print(f"{name}: the 95% VaR is {loss.var(0.95):g} and the 95% ES is {loss.es(0.95):.2f}.")

# %% [markdown]
# Diversifying raises VaR here, and lowers ES. We shall report both, since the rules for banks'
# credit capital start from VaR at 99.9%.
#
# **Try it.** This book has 20 loans of 1 with a PD of 2%, and one loan of 15 with a PD of 0.5%.
# Raise the level step by step. Where does the VaR jump, and why there? Did the ES warn you earlier?

# %% tags=["hide-input"]
lumpy = crbm.loss_distribution([0.02] * 20 + [0.005], exposure=[1] * 20 + [15])


def draw_level(ax, level):
    at_risk, shortfall = lumpy.var(level / 100), lumpy.es(level / 100)
    ax.step(range(21), lumpy.tail(range(21)), where="post", color="black")
    ax.axhline(1 - level / 100, color="0.4", lw=1, ls=":", label="1 − level")
    ax.axvline(at_risk, color=plots.COLOURS[0], ls="--", label="VaR")
    ax.axvline(shortfall, color=plots.COLOURS[1], ls="-.", label="ES")
    ax.set(xlabel="Loss x", ylabel="P(L > x)", yscale="log", ylim=(1e-5, 1), xticks=range(0, 21, 5))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return f"The VaR is {at_risk:.0f}, and the ES is {shortfall:.2f}."


lesson.play(
    draw_level,
    {"Confidence level (%)": [90, 95, 98, 99, 99.2, 99.4, 99.6, 99.8, 99.9]},
    "VaR and ES of an imagined book with one large loan. Defaults are independent.",
    alt="A tail that falls in steps, with one long flat step. Lines mark the VaR and the ES.",
    number="1.6",
)

# %% [markdown]
# ## From a panel to a loss
#
# Now for data. Defaults are too rare to learn much from directly, but a firm's PD can be estimated
# every day from its share price, as [appendix A](a_data.ipynb) explains. The result is a
# {term}`panel`, with a row for each date and a column for each obligor. We loaded one at the start,
# as `data.pds`.

# %% tags=["hide-input"]
lesson.table(100 * data.pds.iloc[-4:, :6], f"A corner of the panel: PDs in % ({data.label}).")

# %% [markdown]
# Each row of a panel is a scenario that once happened. We give all rows equal weight, so our $L$ is
# the loss in a year that starts on a date picked at random, and not a forecast from today. A model
# is fitted to those rows and makes new ones. So the whole book follows the same steps, and only the
# model changes:
#
# > panel → `fit` → `sample` → loss distribution → VaR and ES

# %%
book = crbm.LoanBook(data.loans, data.pds)  # who owes what; see chapter 9

model = crbm.GaussianCopula(n_factors=1).fit(data.pds)
sampled_pds = model.sample(30_000, seed=seed)
copula_loss = book.loss_distribution(sampled_pds, seed=seed)
copula_var = copula_loss.var(0.999)

# %% [markdown]
# Two benchmarks need no fitting. Using the panel's own rows as the scenarios is called
# {term}`historical simulation`. Mean PDs with no correlation are the independence with which we
# began.

# %%
historical_loss = book.loss_distribution(data.pds, seed=seed, sampled=False)
independent_loss = crbm.GaussianCopula.from_correlation(
    book.mean_pd(data.pds), correlation=0
).loss_distribution(data.loans["exposure"], data.loans.get("lgd", 1.0), seed=seed)

# %% tags=["hide-input"]
on_panel = {
    "the panel's own rows": historical_loss,
    "independent": independent_loss,
    "one-factor Gaussian copula": copula_loss,
}
fig, ax = plt.subplots()
plots.tails(ax, on_panel, xlabel=f"Loss x ({data.loss_unit})", yardstick="the panel's own rows")
ax.legend(loc="best")
lesson.figure(
    fig,
    f"Loss tails from three sources, with 95% bands for simulation error ({data.label}).",
    alt="Three falling curves on a log scale: the panel's own tail, independence and a copula.",
    number="1.7",
)
risk = pd.DataFrame(
    [[loss.mean(), loss.var(0.999), loss.es(0.999)] for loss in on_panel.values()],
    index=list(on_panel),
    columns=["mean loss", "99.9% VaR", "99.9% ES"],
)
lesson.table(risk, f"Risk in {data.loss_unit} ({data.label}).", save_as="01_risk")

# %% [markdown]
# All three start from the same mean PDs, so the gaps between them come from dependence alone.
#
# Why not stop at historical simulation? Often one should, and [chapter 3](03_credit_rbm.ipynb)
# keeps it as the rival to beat. But a list of past days cannot make a scenario that has not
# happened, show which firms move together and why, or answer "what if unemployment doubles?". The
# later chapters ask a model for [very deep tails](04_importance_sampling.ipynb), for
# [sectors](05_sectors.ipynb) and for [stress tests](06_stress_testing.ipynb).
#
# ## Take-aways
#
# - PDs fix the expected loss. Dependence decides the tail, and so the capital.
# - In a mixture model obligors default independently given a scenario, so a model is just a source
#   of PD scenarios.
# - Models that agree on all single firms and all pairs can still disagree in the tail.
# - ES is the mean of the worst $1 - \alpha$ of outcomes. With discrete losses that is not the mean
#   beyond VaR.
#
# The mathematics of this chapter is in the folder `crbm/loss`: read `scenarios.py`, `exact.py` and
# `distribution.py`.
#
# ## Exercises
#
# ```{exercise} A very large portfolio
# :label: ex-1-vasicek
# As $n$ grows, $L / n$ approaches the scenario's PD. Use this to derive the VaR of $L / n$ under
# the Gaussian copula in closed form. How close is it for our 100 loans?
# ```

# %% tags=["stub"]
# 1. Which value of Z gives the worst year in 1,000?
# 2. Put it into p(Z), with mean_pd and asset_correlation. stats.norm has cdf and ppf.
limit = ...  # the 99.9% VaR of L / n, as a fraction

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-1-vasicek
# :class: dropdown
# ```
# Given $Z$, the law of large numbers gives $L / n \to p(Z)$. This falls as $Z$ rises, so its
# $\alpha$ quantile is its value at the $1 - \alpha$ quantile of $Z$, which is $-\Phi^{-1}(\alpha)$:
#
# $$
# \begin{aligned}
# &\mathrm{VaR}_\alpha(L / n) \\
# &\quad \to \Phi\left(
# \frac{\Phi^{-1}(\bar p) + \sqrt{\rho} \, \Phi^{-1}(\alpha)}{\sqrt{1 - \rho}}\right).
# \end{aligned}
# $$ (eq-1-vasicek)
#
# This is the formula of {cite:t}`vasicek2002`, also called the asymptotic single risk factor
# ({term}`ASRF`) model. Basel's internal ratings-based ({term}`IRB`) capital is built on it. It
# leaves out idiosyncratic risk, which 100 loans do not diversify away.

# %% tags=["solution"]
shifted = stats.norm.ppf(mean_pd) + np.sqrt(asset_correlation) * stats.norm.ppf(0.999)
limit = stats.norm.cdf(shifted / np.sqrt(1 - asset_correlation))
exact_var = examples["Gaussian"].var(0.999)
print(f"The formula gives {n * limit:.1f} units, and the exact VaR is {exact_var:.0f}.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = crbm.beyond.loans.vasicek_quantile(mean_pd, asset_correlation)
lesson.answer("limit", limit, right, "A bad year has a low Z. Give a fraction, not units.")

# %% [markdown]
# ```{exercise} One more mixture
# :label: ex-1-beta
# Let the common PD follow a beta distribution with the same mean and variance as under the t
# copula. Simulate 20,000 scenarios, and find the 99.9% VaR with its interval (`var_interval`).
# Check it against `scipy.stats.betabinom`, the exact distribution of $L$.
# ```

# %% tags=["stub"]
# 1. Write the beta's parameters as k * mean_pd and k * (1 - mean_pd). Its variance gives k.
# 2. Draw 20,000 PDs with rng.beta, and give each to all n loans: np.outer(pds, np.ones(n)).
k = ...  # so that the variance is pd_variance(*student)
simulated_var = ...  # in units

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-1-beta
# :class: dropdown
# ```
# A beta distribution with parameters $k \bar p$ and $k (1 - \bar p)$ has mean $\bar p$ and variance
# $\bar p (1 - \bar p) / (k + 1)$, which gives $k$.

# %% tags=["solution"]
k = mean_pd * (1 - mean_pd) / pd_variance(*student) - 1
a, b = k * mean_pd, k * (1 - mean_pd)
beta_loss = crbm.loss_distribution(np.outer(rng.beta(a, b, 20_000), np.ones(n)))
simulated_var = beta_loss.var(0.999)
low, high = beta_loss.var_interval(0.999)
exact_var = stats.betabinom.ppf(0.999, n, a, b)

# %% tags=["solution", "remove-input"]
interval = f"of {low:.0f} to {high:.0f}" if low < high else "that holds no other value"
lesson.say(
    f"The simulation puts the VaR at {simulated_var:.0f} units, with a 95% interval {interval}. "
    f"The exact answer is {exact_var:.0f}, and the t copula asked for {needed['t']}."
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = mean_pd * (1 - mean_pd) / pd_variance(*student) - 1
lesson.answer("k", k, right, "The beta's variance is its mean times (1 - mean) / (k + 1).")
right = stats.betabinom.ppf(0.999, n, right * mean_pd, right * (1 - mean_pd))
lesson.answer("simulated_var", simulated_var, right, "Each scenario has one PD for all.", rtol=0.12)

# %% [markdown]
# ```{exercise} Uncorrelated is not independent
# :label: ex-1-dof
# Use `student_mixture` and `portfolio_loss` to find the t copula's 99.9% VaR for $\nu$ = 5, 30 and
# 1,000, at $\rho$ = 0.1 and 0.0001. Predict first: does it fall to the binomial's when the
# correlation vanishes?
# ```

# %% tags=["stub"]
# portfolio_loss(*student_mixture(rho, nu)) is a loss distribution.
uncorrelated = ...  # a list of the three VaRs at rho = 0.0001
correlated = ...  # and at rho = 0.1

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-1-dof
# :class: dropdown
# ```
# It does not. All firms still share the scale $S$, so their asset values are uncorrelated but not
# independent. Only as $\nu$ grows does $S$ settle at 1, and the t copula become Gaussian.


# %% tags=["solution"]
def student_vars(rho):
    return [round(portfolio_loss(*student_mixture(rho, nu)).var(0.999)) for nu in (5, 30, 1000)]


uncorrelated, correlated = student_vars(0.0001), student_vars(0.1)

# %% tags=["solution", "remove-input"]
lesson.table(
    pd.DataFrame([uncorrelated, correlated], ["ρ = 0.0001", "ρ = 0.1"], ["ν = 5", "30", "1,000"]),
    "99.9% VaR of the 100 imagined loans under the t copula, in units.",
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
hint = "Give the 99.9% VaRs for nu = 5, 30 and 1,000, in that order."
lesson.answer("uncorrelated", uncorrelated, [37, 18, 13], hint)
lesson.answer("correlated", correlated, [50, 32, 27], hint)

# %% [markdown]
# ## Check your understanding
#
# **1.** A bank doubles its number of equal loans. Which risk per unit lent falls?
#
# ```{admonition} Answer
# :class: dropdown
# Only idiosyncratic risk. The second term of {eq}`eq-1-variance` does not fall, since all loans
# share the scenario.
# ```
#
# **2.** Two models agree on all PDs and default correlations. Must their VaRs agree?
#
# ```{admonition} Answer
# :class: dropdown
# No. Those fix the mean and variance of the loss. VaR also depends on how often many firms default
# together.
# ```
#
# **3.** The loss in the worst year in 10,000 doubles. What happens to the 99.9% VaR and ES?
#
# ```{admonition} Answer
# :class: dropdown
# VaR stays, since it ignores the size of losses beyond it. ES averages those losses, so it rises.
# ```

# %% tags=["remove-cell"]
print(needed)
own_es, _, copula_es = risk["99.9% ES"]
lesson.check("Panel's own 99.9% ES", own_es, recorded=9.604, within=0.002)
lesson.check("Copula's mean loss", copula_loss.mean(), recorded=1.569, within=0.023)
lesson.check("Copula's 99.9% ES", copula_es, recorded=10.17, within=0.43)
