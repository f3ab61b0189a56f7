# %% [markdown]
# # 4. Deep tails and importance sampling
#
# **The question.** A bank holds capital against the worst year in a thousand. Some investments must
# survive far rarer ones, such as a senior {term}`tranche`: a claim on a pool of loans that loses
# only after all the other claims are used up. How can we measure a probability of one in a hundred
# million without a hundred million simulations? And once we have measured it to two digits, should
# we believe it?
#
# Section 4 of {cite:t}`genovese2022` gives an elegant answer to the first question. We derive it
# and repeat its experiment. The second question then takes us two steps further.
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - make rare losses common by *tilting* an RBM, and undo the tilt with weights;
# - estimate the one constant that those weights need;
# - tell sampling error, which a confidence band shows, from model error, which it does not;
# - train an RBM so that its tail is right, and measure all of that tail with a ladder of tilts;
# - report VaR, ES and the obligors behind them at levels up to 99.999%.
#
# You need: VaR, ES and the one-factor copula from [chapter 1](01_introduction.ipynb), and the
# energy, the partition function and Gibbs sampling from [chapter 2](02_rbm.ipynb).
# ```

# %% tags=["parameters", "hide-input"]
panel = "toy"  # "toy", "merton30" or the path of a PD file
portfolio = ""  # path of a file of exposures and LGDs; empty for one unit each
seed = 0
device = "cpu"  # any torch device
preset = "quick"  # "quick" for a class, "paper" for the paper's settings
rho = 0.2  # asset correlation in the paper's experiment
tilted_mean = 0.095  # share of obligors that default, on average, under the paper's tilt
down_to = 1e-10  # the smallest tail probability that the ladder must measure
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

# %% [markdown]
# We begin with the imports and the data. Here and below, `panel`, `seed`, `rho` and so on are the
# chapter's parameters, which are folded above.

# %%
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit, logsumexp, softmax
from sklearn.base import clone

import crbm
from crbm.copulas import gaussian_scenarios
from crbm.credit import PAPER_SETTINGS
from crbm.importance import ais, list_scenarios, single_tilt, solve_tilt
from crbm.rbm import binary_states
from crbm.teaching import lesson

# In a notebook of your own, the PDs are crbm.toy_panel() or crbm.read_panel(path).
data = lesson.read(panel, portfolio)

# %% [markdown]
# That {term}`panel` is for the last section. Until then we work on a simulated portfolio, because
# only there do we know the right answer.
#
# ## Where Monte Carlo runs out
#
# Let $L = \sum_i v_i$ be the number of defaults, and $p = P(L > x)$. Plain Monte Carlo simulates
# $M$ years and counts the share in which $L > x$. That share has the variance $p(1-p)/M$, so its
# error relative to $p$ is about $1/\sqrt{pM}$. For an error of 10% we must see the event a hundred
# times, and at $p = 10^{-8}$ that takes ten billion years. Nearly all of them are calm, and tell us
# nothing.
#
# The paper's test portfolio has 250 {term}`obligors <obligor>`, with mean PDs between 2% and 10%,
# joined by a one-factor Gaussian {term}`copula`. We draw 10,000 rows of PDs from it to serve as our
# history.

# %%
n, rng = 250, np.random.default_rng(seed)
mean_pd = rng.uniform(0.02, 0.10, n)
rows = gaussian_scenarios(mean_pd, np.full(n, np.sqrt(rho)), 10_000, seed=seed + 1)

# %% [markdown]
# The RBM of this chapter is not that of [chapter 3](03_credit_rbm.ipynb). There the visible units
# carried PDs. Here they are the defaults themselves, 0 or 1, drawn afresh from the rows in every
# batch, so that the model really is a Boltzmann distribution. `crbm` calls it a `DefaultRBM`. We
# train it by the paper's method, persistent {term}`contrastive divergence` (PCD). Under the quick
# preset the run is brief, as a busy analyst's might be: 2,000 updates of 20 sweeps each. The paper
# trains far longer, so do not blame it for the faults of this fit.

# %%
pcd = crbm.DefaultRBM(
    n_hidden=12, method="pcd", learning_rate=0.002, batch_size=250, seed=seed, device=device
)
if preset == "paper":
    updates = PAPER_SETTINGS["epochs"] * len(rows) // pcd.batch_size
    pcd.set_params(gibbs_steps=PAPER_SETTINGS["gibbs_steps"], updates=updates)

rbm = pcd.fit(rows).rbm_

# %% [markdown]
# We gave it only 12 {term}`hidden units <hidden unit>`, for a reason. Each of the $2^{12}$ hidden
# states is a PD {term}`scenario`, and summing the defaults out of $e^{-E(v,h)}$ gives its
# probability:
#
# $$
# P(h) \propto e^{c^\top h} \prod_{i=1}^n \left(1 + e^{b_i + (W^\top h)_i}\right).
# $$
#
# So we can list all the scenarios, and get this RBM's tail exactly. None of the methods below needs
# a small hidden layer, but it lets us check their answers.
#
# Such products can overflow, so the code works with logarithms. `logaddexp(0, x)` is
# $\log(1 + e^x)$, and `logsumexp(x)` is $\log \sum_k e^{x_k}$. `softmax(x)` turns logarithms of
# weights into probabilities, $e^{x_k} / \sum_l e^{x_l}$. `expit` is the sigmoid, which turns a
# {term}`logit` into a probability.


# %%
def exact_loss(rbm):
    h = binary_states(rbm.n_hidden)
    logits = rbm.visible_bias + h @ rbm.weights
    log_chance = h @ rbm.hidden_bias + np.logaddexp(0, logits).sum(axis=1)
    return crbm.loss_distribution(expit(logits), weights=softmax(log_chance))


exact = exact_loss(rbm)

# %% [markdown]
# ## Tilting
#
# {term}`Importance sampling <importance sampling>` draws from another distribution $Q$, under which
# bad years are common, and gives each draw the weight $P(v)/Q(v)$ to undo the distortion. The
# weight is the {term}`likelihood ratio`, and the step from $P$ to $Q$ is a
# {term}`change of measure`. The classic choice in credit risk {cite:p}`glasserman2005` is the
# exponential {term}`tilt`, which makes every extra default $e^t$ times more likely:
#
# $$
# \begin{aligned}
# Q_t(v) &= e^{tL} P(v) / \Gamma(t), \\
# \Gamma(t) &= \mathbb{E}\left[e^{tL}\right].
# \end{aligned}
# $$ (eq-4-tilt)
#
# For a factor copula $Q_t$ is no longer a factor copula, and it takes some ingenuity to sample. For
# an RBM, just write out the exponent of $e^{tL} e^{-E(v,h)}$:
#
# $$
# \begin{aligned}
# &tL - E(v,h) \\
# &\quad = h^\top W v + \sum_i (b_i + t)\, v_i + c^\top h .
# \end{aligned}
# $$ (eq-4-tilted-rbm)
#
# **A tilted RBM is another RBM**, with $t$ added to every visible bias. Summing
# $e^{tL} e^{-E(v,h)}$ over all states shows that $\Gamma(t) = \mathcal{Z}_t / \mathcal{Z}$, the
# ratio of the two {term}`partition functions <partition function>`. Let us check this on an RBM
# small enough to list every default pattern.

# %%
small = crbm.RBM(rng.normal(size=(3, 5)), rng.normal(-2, 1, 5), rng.normal(size=3))
patterns = binary_states(5)
by_definition = softmax(-small.free_energy(patterns) + 0.7 * patterns.sum(axis=1))

assert np.allclose(by_definition, softmax(-small.tilt(0.7).free_energy(patterns)))
print("Multiplying by exp(tL) is the same as adding t to the visible bias.")

# %% [markdown]
# How far should we tilt? When $L > x$, the weight $e^{-tL}\,\Gamma(t)$ is at most
# $e^{-tx}\,\Gamma(t)$, and small weights mean a small variance. That bound is $e^{\psi(t) - tx}$,
# where $\psi(t) = \log \Gamma(t)$ is the {term}`log moment generating function` of $L$.
# Differentiate $\Gamma(t) = \sum_v e^{tL} P(v)$ term by term:
#
# $$
# \begin{aligned}
# \psi'(t) &= \frac{\Gamma'(t)}{\Gamma(t)} = \sum_v L \, \frac{e^{tL} P(v)}{\Gamma(t)} \\
# &= \sum_v L \, Q_t(v) .
# \end{aligned}
# $$ (eq-4-tilted-mean)
#
# This is the mean of $L$ under $Q_t$. Differentiating again gives its variance, so $\psi$ is
# convex. The bound is therefore lowest where $\psi'(t) = x$: at the $t^*$ whose *tilted mean is
# $x$*. In words: move the centre of the distribution to the place that you want to study.
#
# The paper moves the mean loss from 6% of the portfolio to 9.5%. We add a stronger tilt, aimed at
# a quarter of the portfolio.

# %%
t_paper = solve_tilt(rbm, tilted_mean * n, seed=seed)
t_strong = solve_tilt(rbm, 0.25 * n, seed=seed)

# %% [markdown]
# ## The missing constant
#
# The weights need $\mathcal{Z}_t/\mathcal{Z}$, which for a wide RBM is a sum with too many terms.
# We could average $e^{tL}$ over plain draws, but that average depends most on the very years that
# plain draws miss. {term}`Annealed importance sampling <annealed importance sampling>` (AIS)
# {cite:p}`neal2001,salakhutdinov2008` climbs in small steps $0 = t_0 < t_1 < \dots < t_T = t$,
# known as temperatures:
#
# $$
# \begin{aligned}
# \frac{\mathcal{Z}_t}{\mathcal{Z}}
# &= \prod_{k=1}^T \frac{\mathcal{Z}_{t_k}}{\mathcal{Z}_{t_{k-1}}}, \\
# \frac{\mathcal{Z}_{t_k}}{\mathcal{Z}_{t_{k-1}}}
# &= \mathbb{E}_{t_{k-1}}\left[e^{(t_k - t_{k-1}) L}\right].
# \end{aligned}
# $$ (eq-4-ais)
#
# Each factor is close to one, and so is easy to estimate. A run starts from a draw of the RBM. At
# each step it multiplies its weight by $e^{(t_k - t_{k-1})L}$, and takes one Gibbs sweep at $t_k$.
# The chain lags behind the rising tilt, but the weight makes up for the lag exactly: the mean
# weight is $\mathcal{Z}_t/\mathcal{Z}$, however few the steps. We work in logs, since the ratio can
# overflow.


# %%
def anneal(rbm, t, n_temperatures, n_runs):
    v = rbm.sample(n_runs, steps=100, seed=seed)
    log_weight = np.zeros(n_runs)
    for t_k in np.linspace(0, t, n_temperatures + 1)[1:]:
        log_weight += t / n_temperatures * v.sum(axis=1)  # first weigh,
        v = rbm.tilt(t_k).gibbs(v, 1, seed=rng.integers(2**32))  # then move
    return logsumexp(log_weight) - np.log(n_runs)


ours, theirs = anneal(small, 1.0, 100, 2_000), ais(small, 1.0, 100, 2_000, seed=seed)
assert abs(ours - theirs.value) < 7 * theirs.error
print("Our AIS agrees with crbm's.")

# %% [markdown]
# It is tempting to swap the two lines in the loop, and the paper's algorithm does so: it moves to
# $t_k$ first, and weighs the new state. But the expectation above is under $t_{k-1}$. A state that
# was already moved at the higher tilt has too many defaults, so every factor comes out too large.

# %%
true_ratio = rbm.tilt(t_strong).log_partition() - rbm.log_partition()
estimates = {
    (steps, n_runs, order): ais(rbm, t_strong, steps, n_runs, weigh=order, seed=seed)
    for steps, n_runs in [(10, 10_000), (20_000, 100)]
    for order in ["before", "after"]
}

# %% tags=["hide-input"]
marks = pd.DataFrame(
    [
        (f"{steps:,}", f"{runs:,}", order, value - true_ratio, error, (value - true_ratio) / error)
        for (steps, runs, order), (value, error) in estimates.items()
    ],
    columns=["temperatures", "runs", "weighed", "miss", "standard error", "errors off"],
).set_index(["temperatures", "runs", "weighed"])
lesson.table(
    marks,
    f"How far AIS misses log Γ(t) = {true_ratio:.3f} at the strong tilt, weighing before or "
    "after the move. The last column is the miss in standard errors (simulated portfolio).",
)

# %% [markdown]
# A miss of more than about three standard errors is a bias, not chance. The bias of the wrong order
# shrinks with the size of a step. With the paper's 20,000 temperatures the steps are tiny, so the
# mistake does the paper's own results no harm.
#
# ## The paper's experiment
#
# We now have all the parts. From $M$ draws of the tilted RBM, with losses $L_1, \dots, L_M$,
#
# $$
# \begin{aligned}
# &P(L > x) \\
# &\quad \approx \frac{\mathcal{Z}_t}{\mathcal{Z}} \cdot \frac{1}{M}
# \sum_{r=1}^M \mathbf{1}\{L_r > x\}\, e^{-t L_r}.
# \end{aligned}
# $$ (eq-4-estimator)
#
# At $t = 0$ this is plain Monte Carlo. Each estimator gets 10,000 draws.

# %%
mild = single_tilt(rbm, t_paper, seed=seed)  # runs AIS with the paper's settings
strong = single_tilt(rbm, t_strong, log_ratio=estimates[20_000, 100, "before"], seed=seed + 1)
runs = {"Monte Carlo": single_tilt(rbm, 0, seed=seed), "paper's tilt": mild, "strong tilt": strong}

weights = np.exp(strong.log_ratio.value - strong.t * strong.losses)
assert np.isclose(np.mean(weights * (strong.losses > 60)), strong.tail(60), atol=0)
print("The formula gives crbm's estimate.")

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 3.2))
furthest = {name: int(run.losses.max()) for name, run in runs.items()}
counts = np.arange(max(furthest.values()) + 6)
rate = 100 * counts / n
for name, run in runs.items():
    share = 100 * np.mean(run.losses == counts[:, None], axis=1)
    label = f"{name}: t = {run.t:.3f}, mean {run.losses.mean() / n:.1%}"
    (line,) = ax.step(rate, share, where="mid", label=label)
    ax.fill_between(rate, share, step="mid", color=line.get_color(), alpha=0.12, linewidth=0)
ax.set(xlabel="Loss (% of obligors in default)", ylabel="Share of the draws (%)", ylim=(0, None))
ax.legend()
lesson.figure(
    fig,
    "Histograms of 10,000 losses from the RBM and from two tilts of it (simulated portfolio).",
    alt="Three histograms of the loss. The larger the tilt, the further right its draws lie.",
    number="4.1",
)

# %% [markdown]
# Tilting moves the draws to where we want to look. It does not slide the histogram rigidly: it
# multiplies it by $e^{tL}$. If the RBM has learnt a good and a bad state of the economy, which show
# as two humps, a mild tilt mostly moves probability from the first hump to the second.
#
# Two things make the estimate uncertain: the draws, and the AIS estimate of
# $\mathcal{Z}_t/\mathcal{Z}$, which scales the whole curve. The bands below include both. The lower
# row shows the {term}`effective sample size` $(\sum w)^2 / \sum w^2$ of the weights above $x$: the
# number of equal draws that they are worth.

# %% tags=["hide-input"]
fig, axes = plt.subplots(2, 3, figsize=(7.2, 4.8), sharex=True, sharey="row", height_ratios=[2, 1])
for (ax, below), colour, (name, run) in zip(axes.T, plots.COLOURS, runs.items(), strict=False):
    x = counts[: furthest[name]]
    ax.plot(counts, exact.tail(counts), label="exact tail", **plots.YARDSTICK)
    ax.plot(x, run.tail(x), color=colour, ls="-", lw=1.3, label="estimate")
    ax.fill_between(x, *run.tail_interval(x), color=colour, alpha=0.25, linewidth=0)
    ax.plot(x[-1], run.tail(x[-1]), "o", color=colour, markersize=5)
    ax.set_title(name)
    below.plot(x, run.effective_size(x), color=colour)
    below.set_xlabel("Loss x (defaults)")
    below.locator_params(axis="x", nbins=5)
floor = min(run.tail(furthest[name] - 1) for name, run in runs.items()) / 30
axes[0, 0].set(yscale="log", ylim=(floor, 2), ylabel="P(L > x)")
axes[1, 0].set(yscale="log", ylabel="Effective draws")
axes[0, 0].legend(loc="lower left")
lesson.figure(
    fig,
    "Three estimates of the RBM's tail from 10,000 draws each, with 95% bands. A dot marks where "
    "an estimator's draws run out (simulated portfolio).",
    alt="Tail probabilities on a log scale, and the effective sample size behind each estimate. "
    "The tilted estimators follow the exact tail further down than plain Monte Carlo.",
    number="4.2",
)

# %% [markdown]
# Call an estimate usable while 25 effective draws stand behind it, for an error near 20%.

# %% tags=["remove-input"]
last = {name: counts[run.effective_size(counts) >= 25].max() for name, run in runs.items()}
ranges = {
    "usable up to x": last,
    "P(L > x) there": {name: exact.tail(x) for name, x in last.items()},
    "fewest defaults drawn": {name: int(run.losses.min()) for name, run in runs.items()},
}
lesson.table(pd.DataFrame(ranges), "What 10,000 draws can see (simulated portfolio).")

# %% [markdown]
# A stronger tilt reaches deeper with the same number of draws. But strength has a price: an
# estimator has no information below its smallest draw, so it can be far off for common losses.
#
# **Try it.** We want the chance of a loss beyond the dashed line, which is about one in a million.
# Find the tilt that gives the most effective draws. Where is the tilted mean then? Why does the
# number fall again, although ever more draws pass the line?

# %% tags=["hide-input"]
possible = np.arange(n + 1)
pmf = -np.diff(exact.tail(np.arange(-1, n + 1)))
aim = min(np.argmax(exact.tail(possible) < 1e-6), n - 2)


def tilted_pmf(t):
    return softmax(np.log(pmf.clip(1e-300)) + t * possible)


def draw_tilt(ax, t):
    drawn, beyond = tilted_pmf(t), possible > aim
    weight = np.exp(-t * (possible[beyond] - aim))  # up to a factor, which cancels
    effective = 10_000 * (drawn[beyond] @ weight) ** 2 / (drawn[beyond] @ weight**2)
    ax.bar(possible, 100 * drawn, 1, color=np.where(beyond, plots.COLOURS[0], "0.7"))
    ax.axvline(aim + 0.5, color="black", lw=1, ls="--")
    ax.set(xlabel="Loss (defaults)", ylabel="Share of the draws (%)", ylim=(0, 12))
    ax.set_xlim(0, min(2.2 * aim, n))
    return (
        f"The tilted mean is {drawn @ possible:.0f} defaults. Of 10,000 draws, "
        f"{lesson.rounded(10_000 * drawn[beyond].sum())} pass {aim}, and are worth "
        f"{lesson.rounded(effective)} effective draws."
    )


centred = min(np.arange(0.01, 5, 0.01), key=lambda t: abs(tilted_pmf(t) @ possible - aim))
lesson.play(
    draw_tilt,
    {"Tilt t": (centred * np.linspace(0, 2.5, 11)).round(2)},
    "The exact loss distribution of the tilted RBM (simulated portfolio).",
    alt="A histogram that moves to the right, past a dashed line, as the tilt grows.",
    number="4.3",
)

# %% [markdown]
# The method works. The paper reports that its 9.5% tilt reaches almost $10^{-8}$; how far a given
# shift of the mean reaches depends on the RBM, and the last exercise finds out which kind goes that
# far.
#
# ## Precise, but is it right?
#
# We have compared the estimates with the RBM's own tail. But the RBM is only a model. The rows came
# from a copula, and its tail is a single integral over the factor, which a fine grid does to many
# digits.

# %%
factor = np.linspace(-9, 9, 601)[:, None]
given_factor = stats.norm.cdf((stats.norm.ppf(mean_pd) - np.sqrt(rho) * factor) / np.sqrt(1 - rho))
truth = crbm.loss_distribution(given_factor, weights=stats.norm.pdf(factor[:, 0]))
history = crbm.loss_distribution(rows, sampled=False)  # the tail of the 10,000 rows themselves

# %% tags=["hide-input"]
fig, ax = plt.subplots()
x, seen = np.arange(1.5 * len(counts)).clip(max=n), counts[: furthest["strong tilt"]]
ax.plot(x, truth.tail(x), label="true tail (the copula)", **plots.YARDSTICK)
ax.plot(seen, strong.tail(seen), color=plots.COLOURS[2], ls="-.", label="RBM, strong tilt")
ax.fill_between(seen, *strong.tail_interval(seen), color=plots.COLOURS[2], alpha=0.25, linewidth=0)
at = last["strong tilt"]
arrow = {"arrowstyle": "<->", "color": "black"}
ax.annotate("", (at, truth.tail(at)), (at, strong.tail(at)), arrowprops=arrow)
ax.text(at + 1.5, truth.tail(at) ** 0.3 * strong.tail(at) ** 0.7, "model error", va="center")
ax.set(yscale="log", ylim=(floor, 2), xlabel="Loss x (defaults)", ylabel="P(L > x)")
ax.legend(loc="lower left")
lesson.figure(
    fig,
    "The importance sampling estimate with its 95% band, and the tail of the copula that made the "
    "training data (simulated portfolio).",
    alt="The estimated tail with its narrow band, the true tail, and an arrow across the gap.",
    number="4.4",
)

# %% tags=["remove-input"]
lesson.say(
    f"At the arrow, the estimate is {strong.tail(at):.1e} and the truth {truth.tail(at):.1e}. "
    f"On average the RBM expects {exact.mean():.1f} defaults, and the copula {truth.mean():.1f}."
)

# %% [markdown]
# Where the grey line leaves the band, we have measured a wrong number very well. A good fit to the
# average year is no protection.
#
# An estimate is separated from the truth by two gaps:
#
# $$
# \begin{aligned}
# &\text{estimate} - \text{truth} \\
# &\quad = \underbrace{(\text{estimate} - \text{model})}_{\text{sampling error}} \\
# &\qquad + \underbrace{(\text{model} - \text{truth})}_{\text{model error}}.
# \end{aligned}
# $$ (eq-4-errors)
#
# A confidence band measures the {term}`sampling error`, and importance sampling shrinks it. Neither
# says anything about the {term}`model error`.
#
# Why would training leave such a gap? Likelihood is an average over the rows, and a year that comes
# once in a thousand has only a thousandth of the weight in that average. In a batch of 250 it is
# usually absent, and its effect on the gradient is small beside the noise of the chains. The hidden
# units all start alike, so they tend to learn the same common contrast between good years and bad
# ones, and none is left for the very bad. Past its worst scenario the model's defaults are
# independent, and the tail of independent defaults falls very steeply.
#
# That is the story of a brief fit with 12 hidden units. More units and more training move that fall
# to larger losses, and the paper has far more of both. So we judge the paper by another fit, with
# 250 units and over an hour of training, in
# [The paper, checked](paper_checked.md#section-4-importance-sampling). The lesson here is that the
# band will not tell you whether you have trained enough.
#
# ## Tilt the training too
#
# We already own a tool that makes rare years common. Tilting the *model* adds $t$ to its bias.
# Tilting the *data* is just as easy. Given row $r$, defaults are independent, so multiplying by
# $e^{tL} = \prod_i e^{t v_i}$ acts on each obligor separately: its odds of default grow by $e^t$,
# and the row's weight is multiplied by $\mathbb{E}[e^{t v_i} \mid r] = 1 - p_{ri} + p_{ri} e^t$.
# The logarithms of these factors add up to the row's log moment generating function, `log_weight`
# below.


# %%
def tilt_rows(rows, t):
    log_weight = np.log1p(rows * np.expm1(t)).sum(axis=1)  # sums log(1 + p (exp(t) - 1))
    return expit(logit(rows) + t), softmax(log_weight)


tilted_rows, row_weights = tilt_rows(rows, 0.1)
every = np.arange(n + 1)
chance_of = -np.diff(history.tail(np.arange(-1, n + 1)))  # P(L = k) = P(L > k - 1) - P(L > k)
grown = chance_of * np.exp(0.1 * every)

assert np.isclose(row_weights @ tilted_rows.sum(axis=1), np.average(every, weights=grown))
print("The reweighted rows have the mean of the tilted loss distribution.")

# %% [markdown]
# If the model equals the data, then the tilted model equals the tilted data at every $t$. So we ask
# for a good fit at several tilts at once, with one set of parameters:
#
# $$
# \max_{W, b, c} \sum_k \omega_k \, \mathbb{E}_k \left[\log P_{W,\, b + t_k,\, c}(v)\right],
# $$ (eq-4-tilted-likelihood)
#
# where $\mathbb{E}_k$ averages over the data tilted by $t_k$, and $\omega_k$ is that tilt's weight.
#
# We call this the {term}`tilted likelihood`; it is not in the paper. `DefaultRBM` uses it by
# default. It gives $t = 0$ a weight of 0.4. The rest goes to five tilts, which move the mean to
# where the panel's tail has fallen to values from 3% down to $10^{-9}$. Two more things help. With
# eight hidden units $\mathcal{Z}$ is a sum of 256 terms, so the gradient needs no Markov chain. And
# the fit starts with its hidden units arranged in steps from a calm day to the worst one. To see
# what the tilts themselves add, we also fit with those two aids alone. The quick preset gives both
# fits a quarter of the usual updates, which costs the plain one more.

# %%
refined = crbm.DefaultRBM(updates=2_000 if preset == "paper" else 500, seed=seed, device=device)
refined.fit(rows)
plain = clone(refined).set_params(method="plain").fit(rows)

fits = {
    "tilted likelihood": exact_loss(refined.rbm_),
    "plain likelihood, exact gradient": exact_loss(plain.rbm_),
    "plain likelihood, PCD": exact,
}

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 4.4))
ax.plot(every, truth.tail(every), label="true tail (the copula)", **plots.YARDSTICK)
ax.plot(every[::5], history.tail(every[::5]), "ko", mfc="none", ms=5, label="the 10,000 rows")
for name, loss in fits.items():
    ax.plot(every, loss.tail(every), label=name)
ax.axhline(1 / len(rows), color="0.3", linewidth=0.7, linestyle=":")
ax.text(2, 1.3 / len(rows), "one row in 10,000", fontsize=9, color="0.3")
ax.set(yscale="log", ylim=(1e-10, 2), xlabel="Loss x (defaults)", ylabel="P(L > x)")
ax.set_xlim(0, min(n, 1.15 * np.argmax(history.tail(every) < 1e-10)))
ax.legend(loc="upper right")
lesson.figure(
    fig,
    "Exact tails of three fits, of the rows that they were trained on, and of the copula that made "
    "the rows (simulated portfolio).",
    alt="Five tails on a log scale: the copula, its 10,000 rows, and three fitted RBMs.",
    number="4.5",
)


# %% [markdown]
# The circles are all that the fits were shown, so first judge each fit against them. Then compare
# the circles with the grey line. They agree for common losses, but may differ in the deep tail.
#
# That last gap no training can close. Below one row in 10,000, the rows' tail is only the bad luck
# possible *within* their few worst scenarios. The copula can also produce a scenario worse than any
# that was drawn. **The fit reproduces the panel's tail, and knows nothing of a crisis worse than
# the panel's worst.** A copula does extrapolate to such crises, but by assumption, and with real
# data nobody tells us which copula is true.
#
# ## A ladder of tilts
#
# One tilt sees one stretch of the tail, as the effective sample sizes showed, and we had to aim it
# by hand. So run a whole {term}`ladder` of tilts $t_1, \dots, t_K$, called its *rungs*, with
# equally many draws on each. Taken together, they are draws from the mixture
# $\frac1K \sum_k Q_{t_k}$, and a draw with the loss $L$ has the weight
#
# $$
# w(L) = \frac{1}{\frac1K \sum_k e^{t_k L} / \Gamma(t_k)}.
# $$ (eq-4-ladder)
#
# Whichever rung suits $L$ best keeps this weight small. The constants $\Gamma(t_k)$ are unknown,
# but each is the weighted mean of $e^{t_k L}$. Guess them, compute the weights, update the guess,
# and repeat. This is *multistate reweighting* {cite:p}`shirts2008`, and it makes AIS unnecessary.


# %%
def pool(losses, tilts):
    exponents, log_gamma = np.outer(losses, tilts), np.zeros(len(tilts))
    for _ in range(40):
        log_sum = logsumexp(exponents - log_gamma, axis=1)  # log of the sum in w(L), for each draw
        weights = softmax(-log_sum)  # one over that sum, scaled to add up to 1
        log_gamma = logsumexp(exponents, b=weights[:, None], axis=0)  # log weighted mean of exp(tL)
    return weights


rungs = np.linspace(0, 3, 4)
draws = [small.tilt(t).sample(3_000, steps=100, seed=seed + k) for k, t in enumerate(rungs)]
losses = np.concatenate(draws).sum(axis=1)

by_hand = pool(losses, rungs) @ (losses > 3)
assert np.isclose(by_hand, exact_loss(small).tail(3), 0.25, atol=0)
print("Our ladder agrees with the exact tail.")

# %% [markdown]
# `tilted_loss_distribution` adds what is needed to leave this unattended.
#
# - It places the rungs so that neighbours overlap equally, as far up as `down_to` asks.
# - Neighbouring chains swap states, so that a chain stuck on one rung can get free on another.
# - Its chains visit only hidden states. The defaults are summed out, which removes their noise.
# - With exposures, it tilts each obligor by the log moment generating function of its own loss. If
#   its default costs an independent amount $C_i$, then
#   $\mathbb{E}[e^{tL} \mid v] = \prod_i \mathbb{E}[e^{t C_i}]^{v_i}$. So its bias grows by
#   $\log \mathbb{E}[e^{t C_i}]$, which is $t$ for a cost of 1.
# - It runs 20 independent ladders, and takes its intervals from their spread. Half start from no
#   defaults and half from all defaults. If the halves do not come to agree, it warns.
#
# But never sample what you can list. When the hidden states are few, as here, the function does
# what our `exact_loss` does, and is done at once. To see the ladder at work we must ask for it.

# %%
listed = crbm.tilted_loss_distribution(refined)
ladder = crbm.tilted_loss_distribution(refined, down_to=down_to, seed=seed, method="ladder")

assert np.allclose(listed.tail(every), fits["tilted likelihood"].tail(every), atol=1e-100)
print("Left to itself, crbm gives our exact tail.")

# %% [markdown]
# For comparison, we aim a single tilt at the loss whose tail is $10^{-6}$.

# %%
t_deep = solve_tilt(refined, np.argmax(listed.tail(every) < 1e-6), seed=seed)
aimed = single_tilt(refined, t_deep, seed=seed)
rivals = {
    "Monte Carlo": single_tilt(refined, 0, seed=seed),
    "one tilt, aimed at 10⁻⁶": aimed,
    "ladder": ladder,
}

# %% tags=["hide-input"]
x = every[listed.tail(every) >= down_to]
depth = listed.tail(x)
fig, axes = plt.subplots(1, 3, figsize=(7.2, 3.1), sharex=True, sharey=True)
for ax, colour, (name, estimate) in zip(axes, plots.COLOURS, rivals.items(), strict=False):
    ax.axhline(1, **plots.YARDSTICK | {"linewidth": 2})
    ax.plot(depth, estimate.tail(x) / depth, color=colour)
    ax.fill_between(depth, *(estimate.tail_interval(x) / depth), color=colour, alpha=0.2, lw=0)
    ax.set(title=name, xscale="log", xlim=(1, down_to), ylim=(0, 2), xlabel="Exact P(L > x)")
axes[0].set_ylabel("Estimate / exact")
lesson.figure(
    fig,
    "Three estimates of the tilted-likelihood fit's tail, over its exact tail, with 95% bands. "
    "The tail gets deeper to the right, and a perfect estimate stays at 1 (simulated portfolio).",
    alt="Three panels. Monte Carlo is accurate only for common losses, one tilt only near its aim, "
    "and the ladder along the whole tail.",
    number="4.6",
)

# %% [markdown]
# Monte Carlo sees only common losses, and one tilt only those near its aim. The ladder sees all.
# The [benchmarks](benchmarks.md) compare the three in time taken to reach the same error.
#
# ```{warning}
# Tilting is a change of measure only for a binary RBM. In the `CreditRBM` of chapter 3 the visible
# units carry PDs. Its chain would still run with a shifted bias, and the weights would give a wrong
# tail with no sign of trouble, so `tilted_loss_distribution` refuses it. For that model, and for
# the copulas, use `loss_distribution(model.sample(...))`. It sums or tilts the defaults within each
# scenario, so it also goes far below one over the number of scenarios.
# ```
#
# Is a deep tail, then, a reason to prefer an RBM? The fair rival is not plain Monte Carlo but a
# copula with importance sampling of its own {cite:p}`glasserman2005`. `copula.loss_distribution`
# shifts the factors towards bad years as well as tilting the defaults, and also gives the whole
# tail in one call. In the [benchmarks](benchmarks.md#deep-tails) it beats the ladder at $10^{-4}$,
# and loses at $10^{-8}$. The RBM's merit is that tilting stays this easy whatever shape it has
# learnt.
#
# ## Your portfolio
#
# Now the whole method takes two calls. If the portfolio file gives no
# {term}`LGDs <loss given default>`, each default loses a random share of its {term}`exposure`,
# drawn from the paper's Beta(4, 4). The 256 hidden states are listed, so all that is left to draw
# is the loss within each of them, which is tilted too.
#
# That is for the panel's own obligors. If the portfolio is a {term}`loan tape`, a list of other
# borrowers, as in [chapter 9](09_loan_book.ipynb), we hand the same list of scenarios to its loan
# book.

# %%
lgd = stats.beta(4, 4) if data.lgd is None else data.lgd
book = crbm.LoanBook(data.loans, data.pds, lgd=lgd)


def deep_loss(model, down_to):
    if not data.is_tape:
        return crbm.tilted_loss_distribution(model, data.exposure, lgd, down_to=down_to, seed=seed)
    scenarios, chances = list_scenarios(model)
    return book.loss_distribution(scenarios, chances, seed=seed)


model = crbm.DefaultRBM(seed=seed, device=device).fit(data.pds)
loss = deep_loss(model, down_to)

# %% tags=["remove-input"]
if data.is_tape:
    lesson.note(
        "your portfolio is a tape. A DefaultRBM is fitted to one default for each column, which "
        "says little about the tail of many loans in a column. Expect it to miss the panel's tail "
        "below, and prefer the models of chapter 9."
    )

# %% [markdown]
# We have learnt not to trust a tail without a benchmark. Here it is the panel's own tail, in which
# each date is one equally likely scenario.

# %%
own = book.loss_distribution(data.pds, seed=seed, sampled=False)

# %% tags=["hide-input"]
fig, ax = plt.subplots()
curves = {"the panel's own tail": own, "DefaultRBM": loss}
plots.tails(ax, curves, down_to, f"Loss x ({data.loss_unit})", yardstick="the panel's own tail")
lesson.figure(
    fig,
    f"The loss tail of the fitted RBM with its 95% band, and that of the panel ({data.label}).",
    alt="The tail of the RBM and the tail of the panel, on a log scale.",
    number="4.7",
)

# %% [markdown]
# From each tail we read {term}`VaR <value at risk>` and {term}`ES <expected shortfall>` at three
# levels, and from the RBM's their intervals too.

# %%
levels = {"99.9%": 0.999, "99.99%": 0.9999, "99.999%": 0.99999}
risk = pd.DataFrame(index=pd.Index(levels, name="level"))
for name, q in levels.items():
    risk.loc[name, ["VaR", "VaR low", "VaR high"]] = loss.var(q), *loss.var_interval(q)
    risk.loc[name, "VaR of the panel"] = own.var(q)
    risk.loc[name, ["ES", "ES low", "ES high"]] = loss.es(q), *loss.es_interval(q)
    risk.loc[name, "ES of the panel"] = own.es(q)

# %% tags=["remove-input"]
lesson.table(
    risk,
    f"VaR and ES in {data.loss_unit}. Low and high bound a 95% interval for the sampling error "
    f"alone ({data.label}).",
    save_as="04_deep_risk",
)


# %% tags=["remove-input"]
def worst_factor(loss, reference, floor, x):
    """The largest factor between two tails, where the reference is at least `floor`."""
    x = x[reference.tail(x) >= floor]
    ratio = loss.tail(x).clip(1e-300) / reference.tail(x)
    return np.maximum(ratio, 1 / ratio).max(initial=1)


apart = worst_factor(loss, own, 1e-8, np.linspace(0, own.max_loss, 500))
lesson.say(
    f"Down to a probability of 10⁻⁸, the two tails differ by a factor of at most {apart:.3g}. "
    f"The portfolio loses {lesson.number(loss.mean())} in an average year."
)

# %% [markdown]
# The gap between the RBM's figure and the panel's is model error, which the interval does not show.
# Neither figure covers a crisis worse than any in the panel.
#
# ### Who is behind the tail?
#
# The loss is a sum over obligors, so its mean over the worst $1 - \alpha$ of outcomes is a sum too.
# Obligor $i$'s term, its own mean loss in those outcomes, is its {term}`ES contribution`. The
# contributions add up to ES exactly, which makes them the usual way to allocate capital, the
# {term}`Euler allocation` {cite:p}`mcneil2015`. We set each beside the obligor's expected loss.

# %%
parts = pd.DataFrame({name: loss.contributions(q) for name, q in levels.items()})
parts = parts.loc[data.loans.index]
at_stake = data.loans["exposure"] * data.loans.get("lgd", 0.5)  # the mean cost of a default
expected = book.mean_pd(data.pds) * at_stake

assert np.allclose(parts.sum(), risk["ES"])
print("The contributions add up to ES at every level.")

# %% tags=["hide-input"]
parts = parts.sort_values("99.999%", ascending=False).rename_axis("obligor")
parts.insert(0, "expected loss", expected)
shares = (100 * parts / parts.sum()).fillna(0)
leaders = shares.iloc[:10]

fig, ax = plt.subplots(figsize=(7.2, 1.4 + 0.27 * len(leaders)))
for column, marker, colour in zip(shares, plots.MARKERS, plots.COLOURS, strict=False):
    label = column if column == "expected loss" else f"ES at {column}"
    ax.plot(leaders[column], range(len(leaders)), marker, color=colour, mfc="none", label=label)
ax.set_yticks(range(len(leaders)), [plots.text(name) for name in leaders.index])
ax.set(xlabel="Share of the portfolio's total (%)", xlim=(0, None), ylim=(len(leaders) - 0.5, -0.5))
fig.legend(loc="outside upper center", ncols=4)
lesson.figure(
    fig,
    f"The largest contributors' shares of ES, beside their shares of expected loss ({data.label}).",
    alt="For each of the largest contributors, its share of expected loss and of ES at 3 levels.",
    number="4.8",
)
lesson.table(
    parts.rename(columns=lambda title: title if title == "expected loss" else f"ES at {title}"),
    f"Expected loss, and contributions to ES at three levels, in {data.loss_unit} ({data.label}).",
    save_as="04_contributions",
    rows=5,
)

# %% [markdown]
# Expected loss counts an obligor's PD in an average year. A contribution counts its PD in the years
# when many others default too. So an obligor's share grows in the tail if it fails with the rest.
#
# ## Take-aways
#
# - Tilting a binary RBM only shifts its visible bias, so importance sampling needs no new sampler.
#   AIS supplies the ratio of partition functions: weigh first, then move.
# - One tilt sees one stretch of the tail. A ladder sees all of it, and finds its own constants.
#   A list of all the hidden states, where it fits, is better than either.
# - A confidence band measures sampling error. Model error can be larger by many powers of ten, so
#   always draw the data's own tail beside the model's.
# - Likelihood fits what is common. To fit what is rare, tilt the training as well.
# - Even a perfect fit knows only the crises in its panel. [Chapter 6](06_stress_testing.ipynb)
#   turns to scenarios that we choose ourselves.
#
# The mathematics of this chapter is in the folder `crbm/importance/`: `model.py`, `one_tilt.py`,
# `tilted_likelihood.py` and `ladder.py`.
#
# ## Exercises
#
# ```{exercise} The best tilt for independent obligors
# :label: ex-4-independent
# Let $n$ obligors default independently, each with probability $p$. Find $\Gamma(t)$, and the $t^*$
# that moves the mean loss to $x$. Compare it with `solve_tilt` on an RBM whose weights are zero.
# ```

# %% tags=["stub"]
independent = crbm.RBM(np.zeros((1, n)), np.full(n, logit(0.06)), [0.0])  # p is 6%
# 1. Write E[exp(tL)] as a product over obligors.
# 2. Set the derivative of its logarithm to x = 0.095 * n.
t_star = ...
log_gamma = ...  # log Γ at that tilt

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-4-independent
# :class: dropdown
# ```
# By independence $\Gamma(t) = (1 - p + p e^t)^n$. The derivative of its logarithm is
# $n p e^t / (1 - p + p e^t) = n\,\sigma(\operatorname{logit} p + t)$, and setting that to $x$ gives
# $t^* = \operatorname{logit}(x/n) - \operatorname{logit} p$.

# %% tags=["solution"]
t_star = logit(0.095) - logit(0.06)
log_gamma = n * np.log(1 - 0.06 + 0.06 * np.exp(t_star))

assert np.isclose(solve_tilt(independent, 0.095 * n), t_star, rtol=0.01)
print(f"t* = {t_star:.3f}, and log Γ(t*) = {log_gamma:.2f}")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("t_star", t_star, 0.4975, "A tilt adds t to the logit of each PD.")
lesson.answer("log_gamma", log_gamma, 9.486, "Each obligor gives the factor 1 - p + p exp(t).")

# %% [markdown]
# ```{exercise} How much rests on the worst days?
# :label: ex-4-worst-days
# Remove the 2% of dates with the highest expected loss from the panel, fit again, and compare the
# 99.99% ES with the interval in the table. What does the interval leave out?
# ```

# %% tags=["stub"]
by_day = book.expected_loss(data.pds)
# 1. Keep the dates on which by_day is at most its 98% quantile.
# 2. Fit clone(model) to them, and call deep_loss with down_to=1e-6.
n_kept = ...  # the number of dates
calmer_es = ...  # at 99.99%

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-4-worst-days
# :class: dropdown
# ```

# %% tags=["solution"]
calmer = data.pds[by_day <= by_day.quantile(0.98)]
n_kept = len(calmer)

refit = clone(model).fit(calmer)
calmer_es = deep_loss(refit, down_to=1e-6).es(0.9999)

# %% tags=["solution", "remove-input"]
low, high = risk.loc["99.99%", ["ES low", "ES high"]]
lesson.say(
    f"Leave out {wording.count(len(data.pds) - len(calmer), 'date')}, and the ES is "
    f"{lesson.number(calmer_es)}. That is {'inside' if low <= calmer_es <= high else 'outside'} "
    f"the table's interval, which runs from {lesson.number(low, 4)} to {lesson.number(high, 4)}."
)

# %% [markdown] tags=["solution"]
# The interval takes the fitted model as given. It leaves out that history might have been a little
# better or worse, and a deep tail rests on very few of its days.
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
kept = data.pds[by_day <= by_day.quantile(0.98)]
lesson.answer("n_kept", n_kept, len(kept), "Drop only the worst 2%.", rtol=0, atol=1)
if not data.is_tape:  # the fit should follow the tail of the dates that it saw
    right = book.loss_distribution(kept, seed=seed, sampled=False).es(0.9999)
    lesson.answer("calmer_es", calmer_es, right, "Did you fit again, at 99.99%?", rtol=0.04)

# %% [markdown]
# ```{exercise} Two far-apart modes
# :label: ex-4-modes
# Build an RBM with 60 visible and 2 hidden units, all weights 4, visible biases $-4$ and hidden
# biases $-120$. Use `exact_loss` to find the chance that more than half the obligors default. Then
# run Gibbs chains from no defaults and from all defaults. Why is this dangerous in PCD training?
# ```

# %% tags=["stub"]
# 1. Build crbm.RBM(weights, visible_bias, hidden_bias) with np.full. Weights are hidden by visible.
# 2. Run 500 chains for 1,000 sweeps with its gibbs, from all 0s and then from all 1s.
exact_chance = ...  # P(L > 30)
by_chains = ...  # a list: the share of each kind of chain that ends with L > 30

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-4-modes
# :class: dropdown
# ```

# %% tags=["solution"]
split = crbm.RBM(np.full((2, 60), 4.0), np.full(60, -4.0), np.full(2, -120.0))
exact_chance, by_chains = exact_loss(split).tail(30), []
for start in (0, 1):
    ends = split.gibbs(np.full((500, 60), start), steps=1_000, seed=seed).sum(axis=1)
    by_chains.append(np.mean(ends > 30))
print(f"P(L > 30) is {exact_chance:.2f}. The chains say {by_chains[0]:.2f} and {by_chains[1]:.2f}.")

# %% [markdown] tags=["solution"]
# Half the probability lies in a mode where nearly everyone defaults, yet a chain that starts calm
# never finds it. PCD's chains start from the data, so such a mode can grow during training and no
# gradient pushes back. That is why `DefaultRBM(method="pcd")` and the ladder both run chains from
# the two ends, and warn when they disagree. A warning is all that they can give: only the list of
# states finds how much of the probability each mode holds.
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("exact_chance", exact_chance, 0.5, "Use exact_loss(...).tail(30).", atol=0.01)
lesson.answer("by_chains", by_chains, [0, 1], "The start from no defaults comes first.", atol=0.05)

# %% [markdown]
# ```{exercise} What if defaults were less correlated?
# :label: ex-4-reach
# The paper's tilt from 6% to 9.5% reaches almost $10^{-8}$ with 10,000 draws. How would the reach
# of that tilt and the model error change if `rho` were 0.02? Work out the reach for the limiting
# case, the independent RBM of the first exercise.
# ```

# %% tags=["stub"]
# 1. Call single_tilt on independent, with the tilt of the first exercise.
# 2. Its draws see a tail only below the largest of its losses.
end = ...  # the largest loss drawn, less 1
reach = ...  # the exact P(L > end), from stats.binom

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-4-reach
# :class: dropdown
# ```
# With less correlation the loss distribution is narrower, so the same shift of the mean is more
# standard deviations and needs a larger $t$. It reaches deeper. At a given probability the model
# error shrinks as well, since there is less of a heavy tail to miss.

# %% tags=["solution"]
t_star = solve_tilt(independent, 0.095 * n)
narrow = single_tilt(independent, t_star, log_ratio=ais(independent, t_star, 1_000), seed=seed)
end = int(narrow.losses.max()) - 1
reach = stats.binom.sf(end, n, 0.06)

# %% tags=["solution", "remove-input"]
pcd_reach = exact.tail(furthest["paper's tilt"] - 1)
lesson.say(
    f"For independent obligors the draws run out past {end} defaults, at a probability of "
    f"{reach:.1e}. Under the copula, that loss is exceeded with a probability of "
    f"{truth.tail(end):.1e}. For our PCD fit the draws ran out at {pcd_reach:.1e}."
)

# %% [markdown] tags=["solution"]
# So when a mild tilt reaches very deep, suspect a thin-tailed model. We cannot tell what the
# paper's own RBM had learnt, because it does not draw the true tail beside it. But
# [even a perfect fit](paper_checked.md#section-4-importance-sampling) stops well short of $10^{-8}$
# with this tilt.
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("end", end, 43, "Draw 10,000 losses at a tilted mean of 9.5%.", atol=8)
if isinstance(end, int | float | np.number):
    lesson.answer("reach", reach, stats.binom.sf(end, n, 0.06), "Use the PD of 6%, with no tilt.")

# %% [markdown]
# ## Check your understanding
#
# **1.** Why not always take a very strong tilt?
#
# ```{admonition} Answer
# :class: dropdown
# Its draws then lie far above the losses of interest. The few near those losses get nearly all the
# weight, so the effective sample size is small.
# ```
#
# **2.** The estimate of $\Gamma(t)$ is 10% too high. Will more tilted draws correct the tail?
#
# ```{admonition} Answer
# :class: dropdown
# No. It multiplies all of {eq}`eq-4-estimator`, so the whole curve stays 10% too high. Only a
# better estimate of the constant helps.
# ```
#
# **3.** The band around a probability of $10^{-8}$ is very narrow. Can you trust the number?
#
# ```{admonition} Answer
# :class: dropdown
# Only as a fact about the model. The band shows sampling error, and the model error in
# {eq}`eq-4-errors` may be far larger.
# ```

# %% tags=["remove-cell"]
tilted_miss = np.log10(worst_factor(fits["tilted likelihood"], history, 1e-8, every))
ladder_miss = worst_factor(ladder, fits["tilted likelihood"], down_to, every) - 1
lesson.check("mean defaults of the PCD fit", exact.mean(), recorded=15.6, within=1.0)
lesson.check("AIS, standard errors off", marks["errors off"].iloc[2], recorded=0, within=4.5)
lesson.check("log10 miss of the tilted fit", tilted_miss, recorded=0.08, within=0.15)
lesson.check("largest miss of the ladder", ladder_miss, recorded=0.04, within=0.1)
lesson.check("expected loss", loss.mean(), recorded=0.783, within=0.06)
lesson.check("99.9% ES", risk.loc["99.9%", "ES"], recorded=5.12, within=0.12)
lesson.check("99.999% ES", risk.loc["99.999%", "ES"], recorded=6.84, within=0.12)
sampled_mean = model.sample(100_000, seed=seed).to_numpy().mean()
lesson.check("sampled mean PD over the panel's", sampled_mean / data.pds.mean(axis=None), 1, 0.05)
