# %% [markdown]
# # 2. Restricted Boltzmann Machines
#
# **The question.** In [chapter 1](01_introduction.ipynb) we chose the scenarios ourselves, and the
# choice decided the capital. Can a model find its own scenarios, given only data?
#
# A Restricted Boltzmann Machine (RBM) can. This chapter follows section 2 of
# {cite:t}`genovese2022`, on a made-up portfolio of six firms. That is small enough to list every
# outcome, so each approximation can be compared with the exact answer.
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - read an RBM as a credit mixture model whose factors are on or off;
# - draw from it by Gibbs sampling, and see when that fails;
# - derive the gradient of its likelihood, and train it by contrastive divergence.
#
# You need: mixture models from chapter 1, matrix products and partial derivatives. No machine
# learning is assumed.
# ```

# %% tags=["parameters", "hide-input"]
seed = 0
device = "cpu"  # any torch device
strength = 3.0  # weight that ties a firm to its sector's hidden unit
n_years = 20000  # simulated years to learn from

# %% tags=["hide-input"]
import matplotlib.pyplot as plt
import pandas as pd
from scipy.special import rel_entr

from crbm.base import checks
from crbm.teaching import lesson
from crbm.teaching.lesson import plots, wording

checks.positive(strength, "strength")
checks.whole_number(n_years, "n_years", low=100)
lesson.start("")

# %% [markdown]
# We begin with the imports. This chapter makes its own data. Here and below, `seed`, `device`,
# `strength` and `n_years` are the chapter's parameters, which are folded above.

# %%
import numpy as np
import torch
from scipy.special import expit as sigmoid
from scipy.special import logit

import crbm
from crbm.rbm import binary_states
from crbm.rbm.training import likelihood_gradient, train

rng = np.random.default_rng(seed)

# %% [markdown]
# ## Two layers of switches
#
# An RBM has $n$ {term}`visible units <visible unit>` $v_i$ and $m$
# {term}`hidden units <hidden unit>` $h_j$, each 0 or 1. For us, $v_i = 1$ means that
# {term}`obligor` $i$ defaults. A hidden unit is a cause that we never observe, such as "builders
# are in a slump", a time of bad business. Every joint state has an **energy**,
#
# $$E(v, h) = -h^\top W v - b^\top v - c^\top h ,$$ (eq-2-energy)
#
# and states of low energy are the likely ones:
#
# $$
# \begin{aligned}
# P(v, h) &= e^{-E(v, h)} / \mathcal{Z}, \\
# \mathcal{Z} &= \sum_{v, h} e^{-E(v, h)} .
# \end{aligned}
# $$ (eq-2-boltzmann)
#
# The **weight** $W_{ji}$ is the reward for hidden unit $j$ and visible unit $i$ being on together.
# The **biases** $b_i$ and $c_j$ are the rewards for being on at all. The {term}`partition function`
# $\mathcal{Z}$ makes the probabilities sum to one. (A plain $Z$ is a copula's factor.) The machine
# is *restricted* because no weight joins two units of the same layer.
#
# Our portfolio has three builders and three airlines, and one hidden unit for each sector. We set
# the biases so that a firm's PD is 2% in good times, and a sector slumps one year in ten. Biases
# and weights are on the scale of the {term}`logit`, $\log(p / (1 - p))$: the logarithm of the odds.


# %%
def two_sectors(strength, calm_pd=0.02, slump_chance=0.1):
    W = strength * np.kron(np.eye(2), np.ones(3))  # each row is 1 on one sector's three firms
    b = np.full(6, logit(calm_pd))
    # np.logaddexp(0, x) is log(1 + exp(x)), computed without overflow.
    pull = 3 * (np.logaddexp(0, b[0] + strength) - np.logaddexp(0, b[0]))
    c = np.full(2, logit(slump_chance) - pull)  # see the first exercise
    return crbm.RBM(W, b, c, device)


rbm = two_sectors(strength)

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 2.5))
for (j, i), weight in np.ndenumerate(rbm.weights):
    look = {"color": plots.COLOURS[0], "lw": 2.5} if weight else {"color": "0.7", "lw": 0.8}
    ax.plot([1 + 3 * j, i], [1, 0], ls="-" if weight else ":", zorder=1, **look)
firms = [(i, 0, f"$v_{i + 1}$", ["builder", "airline"][i // 3]) for i in range(6)]
slumps = [(1, 1, "$h_1$", "building slump"), (4, 1, "$h_2$", "travel slump")]
for x, y, symbol, name in firms + slumps:
    ax.scatter(x, y, s=900, color="0.88" if y else "white", edgecolor="black", zorder=2)
    ax.text(x, y, symbol, ha="center", va="center", fontsize=12)
    ax.text(x, y + (0.3 if y else -0.33), name, ha="center", va="center")
ax.set(xlim=(-0.6, 5.6), ylim=(-0.45, 1.45))
ax.axis("off")
lesson.figure(
    fig,
    "The made-up portfolio as an RBM. Solid lines are positive weights; dotted ones are zero.",
    alt="Two hidden units above six visible units, with lines only between the two layers.",
    number="2.1",
)

# %% [markdown]
# No line joins two firms. They can affect each other only through the layer above.
#
# ## An RBM is a mixture model
#
# Fix $h$. The energy is then a sum with one term for each visible unit, so $e^{-E}$ is a product:
#
# $$P(v \mid h) \propto \prod_{i=1}^n e^{v_i \left(b_i + \sum_j W_{ji} h_j\right)} .$$
#
# A product means independence. And a unit with the weight $e^x$ for 1 and $e^0$ for 0 is on with
# probability $\sigma(x) = 1 / (1 + e^{-x})$, the **sigmoid** of $x$, which is the inverse of the
# logit. The same argument works with the layers swapped, so
#
# $$
# \begin{aligned}
# P(v_i = 1 \mid h) &= \sigma\Big(b_i + \sum_j W_{ji} h_j\Big), \\
# P(h_j = 1 \mid v) &= \sigma\Big(c_j + \sum_i W_{ji} v_i\Big) .
# \end{aligned}
# $$ (eq-2-conditionals)
#
# The first formula is conditional independence: **each hidden state is a** {term}`scenario`, and
# the sigmoid gives its PDs. So an RBM is a {term}`mixture model`. Two hidden units make four
# scenarios.

# %%
scenarios = rbm.visible_probabilities(binary_states(2))

# %% tags=["remove-input"]
lesson.table(
    pd.DataFrame(
        100 * scenarios[:, [0, 3]],
        index=["no slump", "building slump", "travel slump", "both"],
        columns=["a builder's PD (%)", "an airline's PD (%)"],
    ),
    "The four scenarios of the made-up portfolio.",
)

# %% [markdown]
# A hidden unit that turns on multiplies the odds of default by $e^{W_{ji}}$. With $m$ units there
# are $2^m$ scenarios for only $mn + m + n$ parameters, which is why an RBM can be so flexible.
#
# ## Summing out the hidden layer
#
# We observe only $v$. Its probability is a sum over all $h$, and the same factorisation turns
# that sum of $2^m$ terms into a product of $m$:
#
# $$
# \begin{aligned}
# e^{-F(v)} &= \sum_h e^{-E(v, h)} \\
# &= e^{b^\top v} \prod_{j=1}^m \left(1 + e^{c_j + (Wv)_j}\right) .
# \end{aligned}
# $$ (eq-2-free-energy)
#
# This defines the {term}`free energy` $F$, and $P(v) = e^{-F(v)} / \mathcal{Z}$. Let us check it
# against the definition, with a table of all $64 \times 4$ joint states.

# %%
V, H = binary_states(6), binary_states(2)
W, b, c = rbm.weights, rbm.visible_bias, rbm.hidden_bias
table = np.exp(V @ W.T @ H.T + (V @ b)[:, None] + H @ c)  # exp(-E): a row for v, a column for h


def probabilities(rbm):
    return np.exp(-rbm.free_energy(V) - rbm.log_partition())


truth = probabilities(rbm)
assert np.allclose(truth, table.sum(axis=1) / table.sum())
print(f"The free energy matches the table. log Z = {rbm.log_partition():.4f}")

# %% [markdown]
# $F$ is cheap at any size, but $\mathcal{Z}$ is not: it still needs a sum over every state of one
# layer. With 100 obligors and 100 hidden units that is $2^{100}$ terms. So a real RBM tells us how
# much likelier one outcome is than another, but not how likely either is. We must sample.
#
# ## Gibbs sampling
#
# We cannot draw $(v, h)$ directly, but we can draw either layer given the other. Blocked
# {term}`Gibbs sampling` does so in turn. Drawing both layers once is a **sweep**, and the run of
# states is a **chain**. Sampling with such a chain is called Markov chain Monte Carlo
# ({term}`MCMC`).
#
# If $v$ already has the right distribution, then drawing $h$ from $P(h \mid v)$ gives a pair with
# the right joint distribution, and so does the way back. A sweep therefore leaves $P$ unchanged.
# Since it can also reach any state from any other, the chain converges to $P$ from every start. The
# early sweeps, which still depend on the start and are thrown away, are the {term}`burn-in`.


# %%
def gibbs(v, W, b, c, sweeps):
    for _ in range(sweeps):
        h = rng.random((len(v), len(c))) < sigmoid(c + v @ W.T)
        v = rng.random(v.shape) < sigmoid(b + h @ W)
    return v.astype(float)


# %% [markdown]
# Each row of `v` is a chain of its own. We start 50,000 from coin flips, and compare their numbers
# of defaults with the exact distribution and with `crbm`, whose sampler is
# [much faster](benchmarks.md).

# %%
coins = rng.integers(2, size=(50_000, 6))
exact_counts = np.bincount(V.sum(axis=1).astype(int), weights=truth)


def count_shares(v):
    return np.bincount(v.sum(axis=1).astype(int), minlength=7) / len(v)


by_hand = count_shares(gibbs(coins, W, b, c, sweeps=50))
by_crbm = count_shares(rbm.gibbs(coins, steps=50, seed=seed))
assert np.allclose(by_hand, by_crbm, atol=0.015)
print("The sampler by hand matches crbm.")

# %% tags=["remove-input"]
lesson.table(
    pd.DataFrame(
        100 * np.array([exact_counts, by_hand, by_crbm]), index=["exact", "by hand", "crbm"]
    ).rename_axis(columns="defaults"),
    "Per cent of years with each number of defaults, exactly and from 50,000 simulated chains.",
)

# %% [markdown]
# Look at the right-hand end. Outcomes rarer than one in 50,000 are seen once or not at all, and
# they are the ones that capital is held for. [Chapter 4](04_importance_sampling.ipynb) goes there.
#
# ### How many sweeps?
#
# It is tempting to reason that if 50 sweeps were enough here, they will be enough for the next
# model. For six firms we can test that without sampling. A sweep is a $64 \times 64$ matrix of
# transition probabilities, and its powers give the chain's distribution after any number of sweeps.


# %%
def chances(states, on):
    """The probability of each state (columns) for each row of unit probabilities."""
    by_unit = np.where(states == 1, on[:, None], 1 - on[:, None])  # rows by states by units
    return by_unit.prod(axis=2)  # the units are independent


def distance_after(rbm, sweeps):
    """The probability that chains from coin flips still have in the wrong place."""
    up = chances(H, rbm.hidden_probabilities(V))
    down = chances(V, rbm.visible_probabilities(H))
    found = np.linalg.matrix_power(up @ down, sweeps).mean(axis=0)
    return np.abs(found - probabilities(rbm)).sum() / 2


# %% tags=["hide-input"]
sweeps = np.unique(np.geomspace(1, 3000, 90).astype(int))
fig, ax = plt.subplots(figsize=(7.2, 3.4))
for w in (2, 4, 6, 8):
    distance = np.array([distance_after(two_sectors(w), k) for k in sweeps])
    ax.loglog(sweeps, distance.clip(1e-9), label=f"weights of {w}")
ax.axvline(50, color="0.4", lw=1, ls=":")
ax.set(xlabel="Sweeps", ylabel="Total variation distance", ylim=(1e-4, 1))
fig.legend(loc="outside upper center", ncols=4)
lesson.figure(
    fig,
    "Exact distance of the chain from the RBM's distribution, for the made-up portfolio.",
    alt="Four falling curves. The larger the weights, the more sweeps pass before the fall.",
    number="2.2",
)

# %% [markdown]
# The vertical line is our 50 sweeps. They are plenty for the smallest weights, and far too few for
# the largest.
#
# With strong weights a slump causes defaults, and defaults confirm the slump, so a chain stays for
# long in whichever regime it began. We say that its {term}`mixing` is slow. Nothing in its output
# warns of this. The practical test is to start chains from very different states, and see whether
# they come to agree.
#
# **Try it.** One chain starts with no defaults, and one with all six. Raise the weight. From which
# weight on would 50 sweeps mislead you? Could you tell from one chain alone?


# %% tags=["hide-input"]
def draw_chains(ax, weight):
    machine, states = two_sectors(weight), [np.array([[0.0] * 6, [1.0] * 6])]
    for sweep in range(100):
        states.append(machine.gibbs(states[-1], 1, seed=100 * seed + sweep))
    for start, defaults in zip(["none", "all"], np.sum(states, axis=2).T, strict=True):
        ax.plot(defaults, lw=1.3, label=f"from {start} in default")
    ax.set(xlabel="Sweep", ylabel="Firms in default", ylim=(-0.3, 6.3))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    wrong = distance_after(machine, 50)
    return f"After 50 sweeps from coin flips, {wrong:.1%} of the probability is in the wrong place."


lesson.play(
    draw_chains,
    {"Weight": range(1, 11)},
    "Two simulated Gibbs chains of the made-up portfolio.",
    alt="Two jagged lines. With small weights they meet at once; with large ones they stay apart.",
    number="2.3",
)

# %% [markdown]
# ## Learning from data
#
# Now suppose we do not know $W$, $b$ and $c$, and see only defaults. We maximise the mean of
# $\log P(v) = -F(v) - \log \mathcal{Z}$ over the data. For any parameter $\theta$,
#
# $$
# \begin{aligned}
# \frac{\partial \log \mathcal{Z}}{\partial \theta}
# &= \frac{1}{\mathcal{Z}} \sum_v -\frac{\partial F(v)}{\partial \theta} e^{-F(v)} \\
# &= \mathbb{E}_\text{model}\left[-\frac{\partial F}{\partial \theta}\right],
# \end{aligned}
# $$
#
# and from the formula for $F$, $-\partial F / \partial W_{ji} = P(h_j = 1 \mid v) \, v_i$. So the
# gradient of the log-likelihood in a weight is
#
# $$
# \begin{aligned}
# &\mathbb{E}_\text{data}\big[P(h_j = 1 \mid v) \, v_i\big] \\
# &\quad - \mathbb{E}_\text{model}\big[P(h_j = 1 \mid v) \, v_i\big] .
# \end{aligned}
# $$ (eq-2-gradient)
#
# In words: raise a weight if its two units are on together more often in the data than in the
# model's own samples. The biases follow the same rule with single units. (The paper prints this
# gradient [with the opposite sign](paper_checked.md).)


# %%
def gradient(data, chains, W, c):
    h_data, h_model = sigmoid(c + data @ W.T), sigmoid(c + chains @ W.T)
    in_W = h_data.T @ data / len(data) - h_model.T @ chains / len(chains)
    return in_W, data.mean(0) - chains.mean(0), h_data.mean(0) - h_model.mean(0)


years = V[rng.choice(64, size=n_years, p=truth)]  # simulated defaults
inputs = [years, coins.astype(float), W, c]
theirs = likelihood_gradient(*[torch.tensor(array) for array in inputs])
for our_slope, their_slope in zip(gradient(*inputs), theirs, strict=True):
    assert np.allclose(our_slope, their_slope.numpy())
print("The gradient by hand matches crbm.")

# %% [markdown]
# The second average needs samples from the model, and the model changes at every step. Running
# chains to convergence each time would be far too slow. There are two short cuts.
#
# - {term}`Contrastive divergence <contrastive divergence>` (CD) starts the chains at the data and
#   runs only $k$ sweeps {cite:p}`hinton2002`.
# - **Persistent** CD (PCD) lets the chains carry on from where the last step left them
#   {cite:p}`tieleman2008`. If the model changes slowly, they keep up with it.
#
# Here is PCD in full. Each step uses a small random **batch** of the data, and moves the
# parameters along the gradient by a **learning rate** that falls linearly to zero.


# %%
def pcd(data, n_hidden, updates=3000, k=2, rate=4.0, batch=250):
    W = rng.normal(0, 0.3, (n_hidden, data.shape[1]))
    b, c = logit(data.mean(0).clip(1e-3, 0.999)), np.full(n_hidden, -2.0)
    chains = rng.choice(data, batch)
    for update in range(updates):
        chains = gibbs(chains, W, b, c, k)
        slopes = gradient(rng.choice(data, batch), chains, W, c)
        for parameter, slope in zip((W, b, c), slopes, strict=True):
            parameter += rate * (1 - update / updates) * slope
    return crbm.RBM(W, b, c)


# %% [markdown]
# `train` in `crbm.rbm.training` is the same loop with two refinements. It uses Adam
# {cite:p}`kingma2015`, which gives each parameter a step size of its own, and it measures units
# from their means, so that a change in a weight does not shift every PD. Let us train both, and
# compare their tails with that of a model that has the right PDs but no dependence.

# %%
trained = train(
    years, n_hidden=4, updates=2000, gibbs_steps=5, learning_rate=0.05, seed=seed, device=device
)
independent = crbm.RBM(np.zeros((1, 6)), logit(truth @ V), [0])
fits = {
    "independent firms": independent,
    "PCD by hand": pcd(years, n_hidden=4),
    "crbm's PCD": trained,
}


def count_tail(weights):
    """P(L > 0), ..., P(L > 5), from the probabilities of the 64 outcomes."""
    return np.array([weights[V.sum(axis=1) > x].sum() for x in range(6)])


# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 3.6))
ax.semilogy(count_tail(truth), label="the RBM that made the data", **plots.YARDSTICK)
for (name, model), marker in zip(fits.items(), plots.MARKERS, strict=False):
    ax.semilogy(count_tail(probabilities(model)), marker=marker, label=name)
ax.set(xlabel="Number of defaults x", ylabel="P(L > x)")
ax.legend()
lesson.figure(
    fig,
    f"Exact tails of models trained on {n_years:,} simulated years.",
    alt="Tail probabilities of the true model, two trained RBMs and independent firms.",
    number="2.4",
)

# %% [markdown]
# Beyond the worst year in the data, the fitted curves are guesses. To judge all 64 outcomes at
# once, take the log-likelihood that a model loses against the true one: its **Kullback-Leibler
# divergence** from the truth. What share of the independent model's divergence does each fit win
# back?

# %% tags=["remove-input"]
divergence = pd.Series({name: rel_entr(truth, probabilities(m)).sum() for name, m in fits.items()})
captured = 1 - divergence / divergence["independent firms"]
lesson.table(
    pd.DataFrame({"divergence": divergence, "won back (%)": 100 * captured}),
    "Divergence from the truth, in nats a year. The worst simulated year had "
    f"{wording.count(int(years.sum(axis=1).max()), 'default')}.",
)

# %% [markdown]
# ## What "universal" promises
#
# With enough hidden units, an RBM can come as close as we like to *any* distribution on
# $\{0, 1\}^n$ {cite:p}`leroux2008`. No {term}`copula` has to be chosen, and this is the paper's
# case for the model. But the theorem says only that good parameters exist. It does not say that
# they are few, that training finds them, that the data can reveal them, or that the chain then
# mixes. The next two chapters meet all four limits.
#
# ## Take-aways
#
# - An RBM is a mixture model: each hidden state is a scenario of PDs.
# - Conditionals and the free energy are cheap. The partition function is not.
# - Gibbs sampling converges from any start, but strong weights make it slow, without any sign.
# - Training raises a weight when its units are on together more in the data than in the model.
#
# The mathematics of this chapter is in the folder `crbm/rbm/`: `machine.py`, `sweep.py` and
# `training.py`.
#
# ## Exercises
#
# ```{exercise} The chance of a slump
# :label: ex-2-slump
# Sum out the *visible* layer to find $P(h)$. Why is the chance of a slump not $\sigma(c_j)$?
# Explain the `pull` in `two_sectors`, and check that a sector slumps one year in ten.
# ```

# %% tags=["stub"]
# 1. Sum exp(-E) over v, as the free energy summed it over h.
# 2. Work that out for each row of H, with W, b and c. Scale the four results to add up to 1.
state_chances = ...  # P(h) for the four rows of H

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-2-slump
# :class: dropdown
# ```
# By symmetry with the free energy,
#
# $$P(h) \propto e^{c^\top h} \prod_{i=1}^n \left(1 + e^{b_i + (W^\top h)_i}\right) .$$
#
# Turning $h_j$ on multiplies this by $e^{c_j}$, and also by $(1 + e^{b + w}) / (1 + e^b)$ for each
# of its three firms. The firms pull their factor towards "on", and `pull` is the logarithm of that
# effect. In a copula the factor's distribution comes first; in an RBM the two layers shape each
# other.

# %% tags=["solution"]
weights = np.exp(H @ c) * (1 + np.exp(b + H @ W)).prod(axis=1)
state_chances = weights / weights.sum()
print("Chance of each slump:", (state_chances @ H).round(6))

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = table.sum(axis=0) / table.sum()
lesson.answer("state_chances", state_chances, right, "Each firm gives a factor 1 + exp(...).")

# %% [markdown]
# ```{exercise} Contagion without contact
# :label: ex-2-clamp
# Two builders have defaulted. What is the third builder's PD now, and an airline's? Answer by
# enumeration, then by Gibbs sampling with those two units held at 1 (`clamped` in `rbm.gibbs`).
# ```

# %% tags=["stub"]
# 1. Keep the probabilities in truth whose row of V has the first two firms in default.
# 2. Scale them to add up to 1, and take the mean of each column of V.
exact = ...  # the six firms' PDs, given the news
sampled = ...  # the same from rbm.gibbs, started with those two firms at 1

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-2-clamp
# :class: dropdown
# ```
# The defaults are evidence of a building slump, and say nothing about travel. Holding units fixed
# is how [chapter 6](06_stress_testing.ipynb) runs stress tests.

# %% tags=["solution"]
held = np.arange(6) < 2
given = truth * V[:, held].all(axis=1)
exact = given @ V / given.sum()
sampled = rbm.gibbs(np.maximum(coins, held), 100, seed, clamped=held).mean(axis=0)

# %% tags=["solution", "remove-input"]
lesson.say(
    f"Before the news, every firm's PD is {truth @ V[:, 2]:.1%}. After it, the third builder's is "
    f"{exact[2]:.1%}, while an airline's stays at {exact[3]:.1%}. Gibbs sampling finds "
    f"{sampled[2]:.1%} and {sampled[3]:.1%}."
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = np.average(V, axis=0, weights=truth * V[:, 0] * V[:, 1])
lesson.answer("exact", exact, right, "The first two are 1. Did you scale the probabilities?")
lesson.answer("sampled", sampled, right, "Run thousands of chains, with clamped.", atol=0.02)

# %% [markdown]
# ```{exercise} A realistic history
# :label: ex-2-history
# No bank has thousands of years of defaults. Draw four histories of 100 years from `truth`, and
# `train` an RBM on each. How much do their chances of more than two defaults differ?
# ```

# %% tags=["stub"]
centuries = V[rng.choice(64, size=(4, 100), p=truth)]  # four histories of 100 years
# 1. Train on each, with the settings and the seed that made `trained`.
# 2. count_tail(probabilities(...)) gives a model's tail.
first_estimate = ...  # P(L > 2) from the first century
true_chance = ...

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-2-history
# :class: dropdown
# ```
# A century holds very few joint defaults, and the fit follows their accidents, which is called
# {term}`overfitting`. This is why the next chapter trains on daily PDs, which say far more than
# defaults do.

# %% tags=["solution"]
estimates = []
for century in centuries:
    refit = train(
        century, 4, updates=2000, gibbs_steps=5, learning_rate=0.05, seed=seed, device=device
    )
    estimates.append(count_tail(probabilities(refit))[2])
first_estimate, true_chance = estimates[0], count_tail(truth)[2]

# %% tags=["solution", "remove-input"]
lesson.say(
    "Four simulated centuries put the chance of more than two defaults at "
    f"{wording.joined(lesson.percent(estimate, 2) for estimate in sorted(estimates))}. "
    f"The truth is {lesson.percent(true_chance, 2)}."
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
settings = {"updates": 2000, "gibbs_steps": 5, "learning_rate": 0.05, "device": device}
right = count_tail(probabilities(train(centuries[0], 4, seed=seed, **settings)))[2]
lesson.answer("first_estimate", first_estimate, right, "Use 4 hidden units, and seed.", rtol=0.2)
right = truth[V.sum(axis=1) > 2].sum()
lesson.answer("true_chance", true_chance, right, "More than two means three or more.")

# %% [markdown]
# ## Check your understanding
#
# **1.** No weight joins two firms. Why are their defaults still correlated?
#
# ```{admonition} Answer
# :class: dropdown
# They share a hidden unit. They are independent given $h$, but $h$ is random and moves both PDs.
# ```
#
# **2.** Why can Gibbs sampling run without the partition function?
#
# ```{admonition} Answer
# :class: dropdown
# It uses only {eq}`eq-2-conditionals`. A conditional probability is a ratio, in which $\mathcal{Z}$
# cancels.
# ```
#
# **3.** A chain's mean loss has been steady for 1,000 sweeps. Is the burn-in over?
#
# ```{admonition} Answer
# :class: dropdown
# Not necessarily. A chain that is stuck in one regime looks steady too. Compare chains from very
# different starts.
# ```
#
# **4.** When does training stop changing a weight, on average?
#
# ```{admonition} Answer
# :class: dropdown
# When its two units are on together as often in the model as in the data. The two terms of
# {eq}`eq-2-gradient` then cancel.
# ```

# %% tags=["remove-cell"]
lesson.check("Sampled defaults a year", by_crbm @ np.arange(7), recorded=0.283, within=0.012)
lesson.check("Share of dependence learnt", captured["crbm's PCD"], recorded=0.99, within=0.02)
