# %% [markdown]
# # 5. Sectors and concentration
#
# **The question.** A bank has lent to 100 firms, and no loan is more than 1% of its book. That
# looks well spread. But if forty of those firms depend on the price of oil, the bank has made one
# large bet that its records do not show. Which {term}`obligors <obligor>` fall together, and how
# much of the bank's capital does each such group use?
#
# Industry codes are a first guess, but a tyre maker may have more in common with a car maker than
# with the other chemical firms. A credit RBM has learnt who moves with whom from the PDs alone.
# In this chapter we read that out of its weights.
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - read a hidden unit's weights, and turn all of them into a graph of obligors;
# - find sectors without knowing their number, and score the answer where the truth is known;
# - tell sectors from the pairs inside them, and go from a panel to its sectors in one call;
# - see where each method fails, and whether the RBM was needed at all;
# - measure concentration by each sector's share of expected shortfall.
#
# You need: the credit RBM of [chapter 3](03_credit_rbm.ipynb), expected shortfall from
# [chapter 1](01_introduction.ipynb), and the eigenvectors of a symmetric matrix.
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
sector_share = 0.15  # of asset variance in the experiment, from 0 to 0.3
level = 0.999  # confidence level of the expected shortfall

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import seaborn as sns

from crbm import EvidenceWarning, TailWarning
from crbm.base import checks
from crbm.teaching import lesson
from crbm.teaching.lesson import plots, wording
from crbm.toy.panels import toy_sectors

checks.finite(sector_share, "sector_share", low=0, high=0.3)
lesson.start(
    results,
    preset=preset,
    level=level,
    options=options,
    unit=unit,
    dayfirst=dayfirst,
    decimal=decimal,
    encoding=encoding,
    sheet=sheet,
    gaps=gaps,
)
# Of the RBMs we read only the weights, and the text says where sectors are faint.
warnings.filterwarnings("ignore", category=TailWarning)
warnings.filterwarnings("ignore", category=EvidenceWarning)

# %% [markdown]
# We begin with the imports and the data. Here and below, `panel`, `seed`, `level` and so on are the
# chapter's parameters, which are folded above.

# %%
import networkx as nx
import numpy as np
import pandas as pd
from scipy import stats
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.preprocessing import normalize

import crbm
from crbm import sectors
from crbm.credit import use_paper_settings
from crbm.teaching import lesson

# In a notebook of your own, the PDs are crbm.toy_panel() or crbm.read_panel(path).
data = lesson.read(panel, portfolio)
rng = np.random.default_rng(seed)

# %% [markdown]
# ## A portfolio whose sectors we know
#
# Any clustering method returns clusters. To learn whether they are the right ones, we leave that
# {term}`panel` aside until the end, and follow section 5 of {cite:t}`genovese2022`: simulate, or
# *plant*, known sectors, remove their labels, and try to find them again.
#
# Take 100 obligors in five sectors of 20. In a Gaussian {term}`copula`, let the asset value of
# obligor $i$ in sector $s(i)$ be
#
# $$
# \begin{aligned}
# X_i &= a_M M + a_S S_{s(i)} + a_O O_i \\
# &\quad + \sqrt{1 - a_M^2 - a_S^2 - a_O^2} \; \varepsilon_i ,
# \end{aligned}
# $$ (eq-5-sectors)
#
# with independent standard normal terms. A {term}`scenario` fixes the market $M$, the five sector
# factors $S$ and each obligor's own factor $O_i$: 106 factors in all. Only the $\varepsilon_i$ are
# left to chance, so each scenario is a row of PDs. An obligor's *score* $\Phi^{-1}(p_i)$ is linear
# in the factors, and two obligors' scores have the correlation
#
# $$
# \begin{aligned}
# &\frac{a_M^2 + a_S^2}{a_M^2 + a_S^2 + a_O^2} \quad \text{within a sector,} \\
# &\frac{a_M^2}{a_M^2 + a_S^2 + a_O^2} \quad \text{between sectors.}
# \end{aligned}
# $$
#
# The paper does not give its *loadings*, the coefficients $a$. We set $a_O^2 = 0.1$, and split a
# variance of 0.3 between the market and the sector. Every mean PD is 5%, and the obligors are
# shuffled.

# %%
simulated, truth = sectors.simulate_sectors(
    market=0.3 - sector_share, sector=sector_share, seed=seed
)
print(f"{len(simulated):,} scenarios of {simulated.shape[1]} obligors")


# %% tags=["hide-input"]
def draw_matrix(ax, correlations, groups=None):
    """Correlations off the diagonal, in the order of `groups`, with a frame round each group."""
    order = np.lexsort([np.zeros(len(correlations)) if groups is None else groups])
    matrix = correlations.to_numpy()[np.ix_(order, order)]
    np.fill_diagonal(matrix, np.nan)
    sns.heatmap(matrix, cmap="cividis", square=True, cbar=False, ax=ax)
    ticks = np.arange(0, len(order), 20 * (1 + len(order) // 200))
    names, size = ticks, 10
    if groups is not None:
        sizes = np.bincount(groups)
        for start, side in zip(sizes.cumsum() - sizes, sizes, strict=True):
            ax.add_patch(plt.Rectangle((start, start), side, side, fill=False, color="w", lw=1.2))
        if len(order) <= 40:
            ticks, size = np.arange(len(order)), 7.5
            names = [plots.text(name, 14) for name in groups.index[order]]
    ax.set_xticks(ticks + 0.5, names, rotation=0 if names is ticks else 90, fontsize=size)
    ax.set_yticks(ticks + 0.5, names, rotation=0, fontsize=size)
    ax.set_xlabel("Obligor" if groups is None else "Obligor, in the order found")
    ax.grid(False)
    return ax.collections[0]


fig, ax = plt.subplots(figsize=(5.2, 4))
fig.colorbar(draw_matrix(ax, simulated.corr()), label="Correlation of PDs")
ax.set_ylabel("Obligor")
lesson.figure(
    fig,
    "Correlations of the simulated PDs, with the obligors shuffled.",
    alt="A square of scattered light and dark cells, with no visible blocks.",
    number="5.1",
)

# %% [markdown]
# The stronger the sectors, the lighter the cell of a pair from the same one. But in this order the
# light cells are scattered over the matrix. Our task is to find the order that turns it into five
# blocks. We fit a credit RBM, which sees the PDs and nothing else. Sectors show in the weights long
# before the tail is right, so a short fit will do.

# %%
short = crbm.CreditRBM(
    updates=1_000, gibbs_steps=1, learning_rate=0.05, calibrate=False, seed=seed, device=device
)
model = clone(short)  # the same settings, not yet fitted
if preset == "paper":
    use_paper_settings(model)

W = model.fit(simulated).rbm_.weights  # hidden units by obligors

# %% [markdown]
# ## What a hidden unit sees
#
# Given the hidden layer, obligor $i$'s scaled PD is $\sigma(b_i + \sum_j W_{ji} h_j)$. So
# {term}`hidden unit` $j$ is a factor with two values, and row $j$ of $W$ holds its loadings. A
# positive weight raises a PD when the unit is on, and a negative one when it is off. The paper
# therefore looks at the weights' size alone, relative to the unit's largest:
#
# $$\tilde W_{ji} = \frac{|W_{ji}|}{\max_l |W_{jl}|} .$$
#
# Row $j$ of $\tilde W$ is called the unit's {term}`receptive field`, after the patch of the retina
# to which a nerve cell responds.

# %%
fields = np.abs(W) / np.abs(W).max(axis=1, keepdims=True)

# %% tags=["hide-input"]
by_sector = np.argsort(truth.to_numpy(), kind="stable")
by_strength = np.argsort(-np.linalg.norm(W, axis=1))
ranks = {"strongest": 0, "5th strongest": 4, "20th strongest": 19, "weakest": -1}
fig, axes = plt.subplots(2, 2, sharex=True, sharey=True, figsize=(7.2, 4.2))
for ax, (name, rank) in zip(axes.flat, ranks.items(), strict=True):
    j = by_strength[rank]
    shades = np.where(truth.to_numpy()[by_sector] % 2, plots.COLOURS[5], plots.COLOURS[0])
    ax.bar(range(100), fields[j, by_sector], width=1, color=shades)
    ax.set_title(f"The {name} unit: largest weight {np.abs(W[j]).max():.2f}")
    ax.set_xticks(np.arange(5) * 20 + 9.5, list("ABCDE"))
    ax.grid(False)
fig.supxlabel("Obligors, sorted by their true sector", fontsize=10)
fig.supylabel("Relative size of the weight", fontsize=10)
lesson.figure(
    fig,
    "Receptive fields of four hidden units, on simulated PDs. Strength is the length of a unit's "
    "row of weights. The RBM never saw this order of the obligors.",
    alt="Four bar charts. Strong units have plateaus over whole sectors, and weak ones are ragged.",
    number="5.2",
)

# %% [markdown]
# Equally high bars over a sector mean that the unit moves those obligors as one. A single high bar
# is a unit that serves one obligor's own factor, and an irregular field says little about anyone.
# Nothing in training asks for one unit per sector: a unit may serve two, or all five. Notice too
# that the scaling gives the weakest unit a peak of 1, just like the strongest.
#
# ## The paper's rule
#
# Choose a threshold $\epsilon$, and keep each field's peaks: the obligors with
# $\tilde W_{ji} > 1 - \epsilon$.


# %% tags=["hide-input"]
def draw_obligors(ax, x, y, size):
    """One point an obligor, with a colour and a shape for each true sector."""
    for k, name in enumerate("ABCDE"):
        mine = truth.to_numpy() == k
        style = {"color": plots.COLOURS[k], "marker": plots.MARKERS[k], "linewidths": 0}
        ax.scatter(x[mine], y[mine], size, label=f"sector {name}", zorder=3, **style)


field = fields[by_strength[4]]
fig, ax = plt.subplots(figsize=(7.2, 3.2))
ax.vlines(range(100), 0, field, color=np.where(field > 0.9, "0.2", "0.85"), lw=1, ls="-")
ax.axhline(0.9, color="k", lw=1, ls="--", label="1 − ϵ")
draw_obligors(ax, np.arange(100), field, 22)
ax.set(xlabel="Obligor, shuffled", ylabel="Relative size of the weight", ylim=(0, 1.05))
ax.grid(False)
fig.legend(loc="outside upper center", ncols=6, handlelength=1.5, columnspacing=1)
lesson.figure(
    fig,
    "The 5th strongest unit's field, cut at ϵ = 0.1 (simulated PDs).",
    alt="A stem for each obligor. A few reach above a dashed line near the top.",
    number="5.3",
)

# %% [markdown]
# The cut keeps the obligors above the dashed line. One unit gives only a piece of the picture, so
# we pool them.
#
# Draw a graph with a node for each obligor. Join two obligors whenever they are peaks of the same
# unit, and let the edge's weight $A_{il}$ count the units that join them. If $B$ is the table of
# peaks, with 1 for a peak and 0 otherwise, that count is one matrix product: $A = B^\top B$.

# %%
peaks = (fields > 1 - 0.1).astype(int)
A = peaks.T @ peaks
np.fill_diagonal(A, 0)

assert np.array_equal(A, nx.to_numpy_array(sectors.sector_graph(model, 0.1)))
print("The graph by hand matches crbm's.")

# %% tags=["hide-input"]
fig, axes = plt.subplots(1, 3, figsize=(7.2, 3))
for ax, threshold in zip(axes, [0.03, 0.075, 0.25], strict=True):
    graph = sectors.sector_graph(model, threshold)
    # A faint spring between all pairs keeps the loose nodes from flying off.
    springs = nx.from_numpy_array(nx.to_numpy_array(graph) + 0.002)
    places = nx.spring_layout(springs, iterations=100, seed=int(rng.integers(2**32)))
    pulls = np.array([weight for *_, weight in graph.edges(data="weight")])
    widths = 0.9 * pulls / pulls.max(initial=1)
    nx.draw_networkx_edges(graph, places, ax=ax, width=widths, edge_color="0.55", alpha=0.6)
    draw_obligors(ax, *np.array([places[name] for name in truth.index]).T, 15)
    ax.set_title(f"ϵ = {threshold}: {graph.number_of_edges():,} edges")
    ax.axis("off")
fig.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5, handlelength=1)
lesson.figure(
    fig,
    "The graph at the paper's three thresholds (simulated PDs). Edges act as springs that pull "
    "their ends together, and heavier ones are thicker. Shapes show the true sectors.",
    alt="Three networks, from scattered points on the left to dense clumps on the right.",
    number="5.4",
)

# %% [markdown]
# A small $\epsilon$ keeps little more than each unit's single highest peak, and leaves many
# obligors with no edge. A larger one fills the sectors in, but also adds edges between them.
#
# To cut the graph into groups, or *communities*, we need to say what a good cut is. Let
# $d_i = \sum_l A_{il}$ be the weight at node $i$, and $D = \sum_i d_i$. If the edges' ends were
# paired at random, we would expect a weight of $d_i d_l / D$ between $i$ and $l$.
# {term}`Modularity <modularity>` is the excess over that, inside the groups:
#
# $$
# Q = \frac{1}{D} \sum_{\substack{i, l \text{ in} \\ \text{one group}}}
# \Big(A_{il} - \frac{d_i d_l}{D}\Big) .
# $$ (eq-5-modularity)
#
# The greedy method of {cite:t}`clauset2004` starts with every node alone, and makes the merger
# that raises $Q$ most, until none does. That leaves $\epsilon$ to choose, and the paper takes the
# one that gives the fewest communities.
#
# As we know the truth, we can score each answer. Count the pairs of obligors that both groupings
# put together, and rescale the count so that perfect agreement scores 1 and a random shuffle 0 on
# average. This is the {term}`adjusted Rand index`, or ARI {cite:p}`hubert1985`.

# %%
thresholds = np.r_[np.linspace(0.025, 0.25, 10), 0.3, 0.4, 0.6, 0.8, 0.95]
cuts = [crbm.find_sectors(model, method="paper", threshold=e) for e in thresholds]
counts = [cut.nunique() for cut in cuts]
marks = [adjusted_rand_score(truth, cut) for cut in cuts]
by_paper = crbm.find_sectors(model, method="paper")  # chooses the threshold itself

# %% tags=["hide-input"]
fig, (left, right) = plt.subplots(1, 2, sharex=True, figsize=(7.2, 3.2))
left.axhline(5, **plots.YARDSTICK, label="the truth")
left.semilogy(thresholds, counts, "o-", markersize=3.5, label="found")
left.set_yticks([1, 2, 5, 10, 20, 50, 100], [1, 2, 5, 10, 20, 50, 100])
left.set(xlabel="Threshold ϵ", ylabel="Number of communities")
left.legend()
right.plot(thresholds, marks, "o-", markersize=3.5)
right.set(xlabel="Threshold ϵ", ylabel="Adjusted Rand index", ylim=(-0.05, 1.05))
for ax in (left, right):
    ax.axvspan(0, 0.25, color="0.94", zorder=0)
    ax.axvline(thresholds[9 - np.argmin(counts[9::-1])], color="0.4", lw=1, ls=":")
lesson.figure(
    fig,
    "Communities and their score against the threshold (simulated PDs). The shaded range is the "
    "one in which crbm applies the paper's rule, and the dotted line is the rule's choice.",
    alt="The number of communities falls as the threshold grows. The score rises, then falls.",
    number="5.5",
)

# %% [markdown]
# The paper's own fit gave seven communities near 0.075: the five sectors, and two stray obligors.
#
# "Fewest" is a risky aim, since it rewards a graph for merging true sectors. Taken literally it
# always fails: as $\epsilon$ nears 1, every unit joins every pair, and the best cut of such a graph
# is no cut at all. So the rule needs an upper limit, and crbm stops at 0.25, the largest threshold
# whose graph the paper draws. Where thresholds tie, it takes the larger. The result also depends on
# the fit: another seed or longer training can move it a long way.
#
# ## A more reliable rule
#
# The paper's rule throws away the signs, the difference between strong and weak units, and every
# weight below the peaks. Let us keep them all, and read $W$ by columns. Column $w_i$ says how
# obligor $i$ responds to each hidden unit. If the hidden units were independent and equally
# variable, the {term}`logits <logit>` $b_i + w_i^\top h$ of two obligors would have the correlation
#
# $$C_{il} = \frac{w_i^\top w_l}{\lVert w_i \rVert \, \lVert w_l \rVert} ,$$ (eq-5-cosine)
#
# the cosine of the angle between their columns. The units are not independent, but this is a good
# enough measure of who responds alike.

# %%
columns = normalize(W.T)  # one row of length 1 for each obligor
C = columns @ columns.T

# %% [markdown]
# How do we find blocks in $C$? Suppose that it is ideal: $\rho_1$ within each of $k$ sectors, and
# $\rho_0 < \rho_1$ between them. Let $G$ be the $n \times k$ table with a 1 where an obligor
# belongs to a sector, and $\mathbf 1$ a column of ones. Then
#
# $$
# \begin{aligned}
# C &= \rho_0 \mathbf 1 \mathbf 1^\top + (\rho_1 - \rho_0) \, G G^\top \\
# &\quad + (1 - \rho_1) I .
# \end{aligned}
# $$
#
# The columns of $G$ add up to $\mathbf 1$. So a vector at right angles to them all is sent to zero
# by the first two terms, and has the small eigenvalue $1 - \rho_1$. The other $k$ eigenvectors,
# with the large eigenvalues, must be combinations of $G$'s columns: they are *constant on each
# sector*. Put them side by side, and read off one row for each obligor. Members of a sector get the
# same row, and different sectors get rows at right angles. Neither the market's strength nor the
# sectors' sizes entered the argument.
#
# With noise, the rows form $k$ tight clusters. We collect them by merging the two groups whose
# directions are closest on average, until $k$ are left. This is **spectral clustering**.


# %%
def spectral_groups(matrix, k):
    rows = np.linalg.eigh(matrix)[1][:, -k:]  # the eigenvectors, of which the largest come last
    mergers = linkage(rows, "average", "cosine")  # merge the closest groups, again and again
    return fcluster(mergers, k, "maxclust")  # the groups when k are left


# %% [markdown]
# We do not know $k$, so we try each. Call $1 - C_{il}$ the distance between two obligors. If an
# obligor's mean distance is $x$ to the rest of its group and $y$ to the nearest other group, its
# **silhouette** is $(y - x) / \max(x, y)$. Splitting a true sector brings $y$ down to $x$, and
# merging two pushes $x$ up towards $y$. Either lowers the mean silhouette, so we take its peak.


# %%
def silhouette(matrix, k):
    distance = np.maximum(1 - matrix, 0.05)  # any closer, and two obligors are simply alike
    np.fill_diagonal(distance, 0)
    return silhouette_score(distance, spectral_groups(matrix, k), metric="precomputed")


silhouettes = pd.Series({k: silhouette(C, k) for k in range(2, 51)})
# Under 0.03, no grouping stands out from noise, and all share one sector.
k = silhouettes.idxmax() if silhouettes.max() > 0.03 else 1

by_hand = spectral_groups(C, k)
found = crbm.find_sectors(model)

# %% tags=["remove-input"]
match = adjusted_rand_score(by_hand, found)
lesson.say(f"The sectors by hand and those of crbm's spectral rule agree to an ARI of {match:.2f}.")

# %% tags=["hide-input"]
fig, (left, right) = plt.subplots(1, 2, sharex=True, figsize=(7.2, 3))
left.bar(range(1, 16), np.linalg.eigvalsh(C)[::-1][:15])
left.set(xlabel="Rank", ylabel="Eigenvalue of C", xticks=range(1, 16, 2))
right.plot(silhouettes.loc[:15], "o-", markersize=4)
right.set(xlabel="Number of groups k", ylabel="Mean silhouette")
lesson.figure(
    fig,
    "Two ways to count the sectors in the RBM's weights (simulated PDs).",
    alt="A few tall eigenvalues before a flat floor, and a silhouette curve with one peak.",
    number="5.6",
)

# %% [markdown]
# When the sectors are clear, the two panels agree: as many eigenvalues stand above the floor as
# there are groups at the silhouette's peak. `find_sectors` counts them in another way, which the
# next section explains. Now we can sort the shuffled matrix.

# %% tags=["hide-input"]
fig, axes = plt.subplots(1, 2, sharey=True, figsize=(7.2, 3.4), layout="compressed")
answers = {"The paper's rule": by_paper, "Spectral rule": found}
for ax, (name, groups) in zip(axes, answers.items(), strict=True):
    image = draw_matrix(ax, simulated.corr(), groups)
    ax.set_title(f"{name}: ARI {adjusted_rand_score(truth, groups):.2f}")
axes[0].set_ylabel("Obligor, in the order found")
fig.colorbar(image, ax=axes, label="Correlation of PDs")
lesson.figure(
    fig,
    "The simulated correlations of figure 5.1, sorted by each rule. White frames are groups.",
    alt="Two matrices with blocks along the diagonal. A block is evenly light if it is one sector.",
    number="5.7",
)

# %% [markdown]
# A frame that is light all over holds one sector, and one with dark cells holds a mixture.
#
# ## Sectors, not pairs
#
# Our planted sectors have no subgroups. Real groups are *nested*, one inside another: two railways
# are nearly one firm, and both are loosely tied to the other industrials. Let us simulate the
# scores of six sectors of 16, in which every obligor also has a *twin*: one other obligor that is
# very like it.

# %%
sector, pair = np.arange(96) // 16, np.arange(96) // 2
ideal = 0.2 + 0.15 * (sector[:, None] == sector) + 0.45 * (pair[:, None] == pair)
np.fill_diagonal(ideal, 1)
nested = np.corrcoef(rng.multivariate_normal(np.zeros(96), ideal, 2_000, method="cholesky").T)

# %% [markdown]
# The silhouette asks how tight the groups are, and nothing is tighter than a pair. But pairs are of
# little use to a bank that wants to know its large bets. So we ask another question: how much of
# the *whole* matrix does a grouping explain? An obligor has one twin, but 15 others in its sector.
#
# First take out the market, by subtracting from each entry its row's and its column's mean. Do the
# same to the table that has a 1 where two obligors share a group. Let $R^2$ be the squared
# correlation between the two results, off the diagonal. Then $R^2 / (1 - R^2)$ is what the grouping
# explains, over what it leaves: its **signal-to-noise ratio**.
#
# Sectors without subgroups leave only noise, so the ratio has a sharp peak at their number. Nested
# groups have no one right scale, and real firms give a broad peak. To choose a point on it, we
# charge a price: the ratio is divided by 1.07 for each group beyond eight.


# %%
def without_market(matrix):
    off = np.where(np.eye(len(matrix)), np.nan, matrix)
    means = np.nanmean(off, axis=1)
    centred = off - means[:, None] - means + means.mean()
    return centred[np.triu_indices(len(matrix), 1)]  # each pair once


def merit(matrix, k):
    groups = spectral_groups(matrix, k)
    R = np.corrcoef(without_market(matrix), without_market(groups[:, None] == groups))[0, 1]
    return R**2 / (1 - R**2) / 1.07 ** max(k - 8, 0)


scales = pd.DataFrame(
    {k: {"silhouette": silhouette(nested, k), "merit": merit(nested, k)} for k in range(2, 61)}
).T
by_merit = spectral_groups(nested, scales["merit"].idxmax())
assert adjusted_rand_score(by_merit, sectors.cluster_correlations(nested)) == 1
print("The sectors by hand match crbm's.")

# %% tags=["hide-input"]
fig, axes = plt.subplots(1, 2, sharex=True, figsize=(7.2, 3))
labels = {"silhouette": "Mean silhouette", "merit": "Signal to noise, after the price"}
for ax, (name, label) in zip(axes, labels.items(), strict=True):
    ax.plot(scales[name], "o-", markersize=2.5)
    for number in (6, 48):
        ax.axvline(number, color="0.4", lw=1, ls=":")
    ax.set_xticks([6, 20, 34, 48, 60], ["6\nsectors", "20", "34", "48\npairs", "60"])
    ax.set(xlabel="Number of groups k", ylabel=label)
lesson.figure(
    fig,
    "Two ways to choose the number of groups, where pairs nest in sectors (simulated scores).",
    alt="The silhouette peaks at the 48 pairs, and the signal-to-noise ratio at the six sectors.",
    number="5.8",
)

# %% [markdown]
# This is how `find_sectors` and `cluster_correlations` choose. They keep the silhouette only to ask
# whether there are sectors at all. They also tidy each grouping, by moving every obligor to the
# group with which it shares most neighbours.
#
# The eight and the 1.07 are a choice, not a law. They were set by trial on a panel of 368 S&P 500
# firms, so that panel is no clean test of them. If you know the scale that you want, say so:
# `n_sectors` fixes the number of groups, and `resolution=2` asks for twice as many as the rule
# finds by itself.

# %%
twins = sectors.cluster_correlations(nested, n_sectors=48)
print(f"ARI of 48 groups against the true pairs: {adjusted_rand_score(pair, twins):.2f}")

# %% [markdown]
# ## As the sectors fade
#
# One success on strong sectors proves little. Let us move variance from the sector to the market,
# keeping their sum, until each rule fails. The RBM also needs a rival. The spectral rule takes any
# correlation matrix, so why not hand it the PDs' own, and fit no model at all?
#
# Faint sectors need more updates than strong ones, so we save time with fewer hidden units and
# smaller batches. Such brief fits are noisy, and may suggest faint groups where there are none.

# %%
brief = crbm.CreditRBM(
    n_hidden=50, gibbs_steps=1, batch_size=100, calibrate=False, seed=seed, device=device
)


def three_rules(share):
    pds, planted = sectors.simulate_sectors(market=0.3 - share, sector=share, seed=seed)
    fitted = model if share == sector_share else brief.fit(pds)  # that one is fitted already
    answers = {
        "RBM, the paper's rule": crbm.find_sectors(fitted, method="paper"),
        "RBM, spectral rule": crbm.find_sectors(fitted),
        "correlations, spectral rule": sectors.cluster_correlations(pds.corr()),
    }
    return {rule: adjusted_rand_score(planted, a) for rule, a in answers.items()}


shares = [0.15, 0.05, 0.015, 0.005, 0.002]
fading = pd.DataFrame([three_rules(share) for share in shares], index=shares)

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 3.5))
for rule, marker, size in zip(fading, "os^", [6, 9, 5], strict=True):
    ax.semilogx(fading[rule], marker=marker, markersize=size, label=rule)
ax.set_xticks(shares, [f"{share:g}\n({(0.3 - share) / share:.0f}×)" for share in shares])
ax.minorticks_off()
ax.invert_xaxis()
ax.set_xlabel("The sector's share of asset variance (and the market's, as a multiple of it)")
ax.set(ylabel="Adjusted Rand index", ylim=(-0.05, 1.05))
fig.legend(loc="outside upper center", ncols=3)
lesson.figure(
    fig,
    "Three rules on ever weaker sectors: one simulated panel and one fit for each point.",
    alt="Three curves that fall as the sectors weaken, the paper's rule first.",
    number="5.9",
)

# %% [markdown]
# The two rules fail for different reasons. As a sector weakens, fewer hidden units serve it, and
# the paper's graph fills with edges between the chance peaks of all the others. The spectral rule
# stops where we told it to. The true sectors have a silhouette of about $a_S^2 / (a_S^2 + a_O^2)$,
# which falls under our limit of 0.03 near a share of 0.003.
#
# We should not expect the RBM to win this contest. In a Gaussian copula the scores' correlations
# hold all there is to know about sectors, and the weights are a noisy copy of them. A better reason
# to read the weights is to *audit the model*: it shows which groups the RBM that sets your capital
# has actually learnt. [The paper, checked](paper_checked.md) repeats the comparison with full fits
# and several seeds, and on real panels.
#
# ## Sectors in a panel of dates
#
# Now for the panel named at the top of the page. The tempting thing is to do just as before.

# %%
credit = crbm.CreditRBM(seed=seed, device=device)
if preset == "paper":
    credit = clone(model).set_params(calibrate=True)

from_levels = crbm.find_sectors(credit.fit(data.pds))

# %% [markdown]
# That gives an answer without complaint. But the simulated rows were independent, and dates are
# not. A PD that is high today will be high next month, so two unrelated firms that happened to
# struggle in the same years look like a sector. If two unrelated series each have a correlation of
# $\phi$ from one row to the next, fading geometrically, then $N$ rows measure the correlation
# between them only as well as
#
# $$N \, \frac{1 - \phi^2}{1 + \phi^2}$$
#
# independent rows would. The cure is to look at the *changes* in the scores, which are close to
# fresh news on every date. We replace each change by its rank, which puts it in $[0, 1]$ for the
# RBM and limits the effect of outliers. `ranked_changes` makes that table.
#
# Give `find_sectors` a panel in place of a model, and it takes all these steps: it ranks the
# changes, fits a brief RBM to them, and groups its weights. **This is the call to use on your own
# data.** That second RBM is only for finding sectors, as its rows are not PDs.

# %%
from_changes = crbm.find_sectors(data.pds, seed=seed, device=device)
changes = sectors.ranked_changes(data.pds)  # for the rival, which needs no model


# %% tags=["remove-input"]
def worth(rows):
    """The number of independent rows that `rows` is worth, for the median obligor."""
    moving = rows.loc[:, (rows[1:].nunique() > 1) & (rows[:-1].nunique() > 1)]
    phi = moving.corrwith(moving.shift()).median()
    return round(np.fmax(1, len(rows) * (1 - phi**2) / (1 + phi**2)))


scores = ndtri(data.pds.clip(1e-300, 1 - 1e-16))
lesson.say(
    f"By that rough formula, the scores on our {len(scores):,} dates are worth about "
    f"{wording.count(worth(scores), 'independent row')}. Their changes are worth about "
    f"{wording.spelt(worth(changes))}."
)
groupings = {
    "RBM on levels": from_levels,
    "correlations of levels": sectors.cluster_correlations(data.pds.corr()),
    "RBM on changes": from_changes,
    "correlations of changes": sectors.cluster_correlations(changes.corr()),
}
reference = toy_sectors() if data.simulated else from_changes
ari = {name: adjusted_rand_score(reference, groups) for name, groups in groupings.items()}
agreement = pd.DataFrame({"groups": pd.DataFrame(groupings).nunique(), "ARI": pd.Series(ari)})
lesson.table(
    agreement.assign(ARI=agreement["ARI"].map("{:.2f}".format)),
    f"Four ways to group the same obligors ({data.label}). The ARI is against "
    + ("the true sectors." if data.simulated else "the RBM on changes."),
)

# %% [markdown]
# The toy firms were simulated in five sectors of six, so for them we know the truth. A real panel
# gives only agreement. Trust a group that several methods and seeds find, and that you can name.

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(6.2, 5))
image = draw_matrix(ax, changes.corr(), from_changes)
fig.colorbar(image, label="Rank correlation of the changes in score")
lesson.figure(
    fig,
    f"The sectors found by the RBM on changes ({data.label}). Blank cells are the diagonal, and "
    "any obligor whose PD never moves.",
    alt="A correlation matrix sorted by sector, with a white frame round each sector.",
    number="5.10",
)

# %% [markdown]
# Read it as before: a convincing sector is a frame that is lighter inside than along the rest of
# its rows. A frame round a single cell is an obligor that fits nowhere.
#
# ## How concentrated is the risk?
#
# Counting loans by sector is not enough, as a small sector of fragile firms may cost more in a
# crisis than a large one of sound firms. {term}`Expected shortfall <expected shortfall>` gives a
# better measure. It is the mean loss in the worst $1 - \alpha$ of years, and the loss is a sum of
# the obligors' losses $L_i$, so
#
# $$
# \mathrm{ES}_\alpha = \sum_i E[L_i \mid \text{worst } 1 - \alpha] .
# $$ (eq-5-contributions)
#
# Each term is an obligor's {term}`ES contribution`, and adding up a sector's gives its part of the
# ES. This way to divide risk is the {term}`Euler allocation`. The scenarios come from the RBM
# fitted to the PDs themselves, and the sectors from the changes. Unless a portfolio file gives the
# {term}`LGDs <loss given default>`, they follow the paper's Beta(4, 4) distribution.

# %%
scenarios = credit.sample(20_000, seed=seed)
book = crbm.LoanBook(data.loans, data.pds, lgd=data.loans.get("lgd", stats.beta(4, 4)))
loss = book.loss_distribution(scenarios, seed=seed)
es, parts = loss.es(level), loss.contributions(level)

sector_of = data.loans["segment"].map(from_changes)  # a borrower goes with the column it follows
assert np.isclose(parts.groupby(sector_of).sum().sum(), es)
print("The sectors' contributions add up to ES.")

# %% tags=["hide-input"]
obligors = pd.DataFrame({"sector": sector_of, "exposure": data.loans["exposure"]})
at_stake = data.loans["exposure"] * data.loans.get("lgd", 0.5)
obligors["expected loss"] = book.mean_pd(scenarios) * at_stake
obligors["ES"] = parts
obligors = obligors.sort_values("ES", ascending=False).rename_axis("obligor")

totals = obligors.groupby("sector").sum().sort_values("ES", ascending=False)
percentages = 100 * totals / totals.sum()
members = obligors.reset_index().groupby("sector")["obligor"]
concentration = percentages.add_suffix(" (%)")
concentration.insert(0, "obligors", members.size())
concentration.insert(0, "led by", members.agg(lambda names: ", ".join(names[:3])))
concentration["ES"] = totals["ES"]
lesson.table(
    concentration,
    f"Each sector's shares, and its part of the {100 * level:g}% ES in {data.loss_unit} "
    f"({data.label}). Up to 15 sectors are shown, each with its three largest contributors.",
    save_as="05_sector_concentration",
    rows=15,
)

# %% tags=["hide-input"]
top = percentages.head(8)
fig, ax = plt.subplots(figsize=(7.2, 1.3 + 0.48 * len(top)))
looks = [("0.8", ""), (plots.COLOURS[5], "////"), (plots.COLOURS[0], "")]
for shift, name, (colour, hatch) in zip([-0.27, 0, 0.27], top, looks, strict=True):
    rows = np.arange(len(top)) + shift
    ax.barh(rows, top[name], 0.27, color=colour, hatch=hatch, edgecolor="w", label=name)
leaders = members.first()[top.index]
ax.set_yticks(range(len(top)), [f"{k}: {plots.text(name, 20)}" for k, name in leaders.items()])
ax.set(xlabel="Share of the portfolio's total (%)", ylabel="Sector and its leader")
ax.invert_yaxis()
ax.grid(False, axis="y")
fig.legend(loc="outside upper center", ncols=3)
lesson.figure(
    fig,
    f"Three measures of size, for up to eight sectors with the most ES ({data.label}).",
    alt="Three bars for each sector: its shares of exposure, expected loss and expected shortfall.",
    number="5.11",
)

# %% tags=["remove-input"]
effective = 1 / ((percentages["ES"] / 100) ** 2).sum()
lesson.say(
    f"In {data.loss_unit}, the portfolio's {100 * level:g}% ES is {lesson.number(es)}. With "
    f"{wording.count(len(totals), 'sector')}, the effective number of sectors is {effective:.1f}."
)

# %% [markdown]
# The sum of the squared ES shares is their {term}`Herfindahl index`. The **effective number** is
# one over it: that number of equal sectors would be just as concentrated.
#
# Compare the bars within a sector. If its share of expected loss exceeds its share of
# {term}`exposure`, its loans are the riskier ones in an ordinary year. If its share of ES exceeds
# its share of expected loss, its loans are large or tend to fail when the rest of the book does,
# and pricing by expected loss undercharges them. Bear in mind that these shares come from the few
# crises in the panel. The next crisis may pick another sector, which is one reason for the stress
# tests of [chapter 6](06_stress_testing.ipynb).

# %% tags=["hide-input"]
lesson.table(
    obligors,
    f"The largest contributors to ES, and their sectors ({data.label}). Amounts are in "
    f"{data.loss_unit}. The results file 05_obligor_sectors.csv lists every obligor.",
    save_as="05_obligor_sectors",
    rows=5,
)

# %% [markdown]
# ## Take-aways
#
# - An RBM's weights are factor loadings, and obligors with similar columns form a sector.
# - The paper's rule keeps only each unit's peaks, and its choice of threshold rewards merging.
#   The leading eigenvectors of the cosines use every weight.
# - Real groups nest, and the tightest are pairs. Sectors are the groups that explain most.
# - Try a clustering method on planted groups, and beside the simplest rival, before you believe it.
# - Persistent PDs hold few independent observations. Look for sectors in their changes, as
#   `crbm.find_sectors(panel)` does.
# - A sector's share of ES measures concentration in the years that matter.
#
# The mathematics of this chapter is in the folder `crbm/sectors/`: `paper.py`, `clustering.py` and
# `finding.py`.
#
# ## Exercises
#
# ```{exercise} On and off are only names
# :label: ex-5-flip
# Rename the states of hidden unit $j$, so that $h_j' = 1 - h_j$. Find the weights and biases that
# give the same model. Show that neither the receptive fields nor the cosines change. Would the
# *correlation* between two columns of $W$ do as well as their cosine?
# ```

# %% tags=["stub"]
b = model.rbm_.visible_bias
# Take j = 0. Put h = 1 - h' into the energy, and collect the terms in h' v and in v.
new_row = ...  # row 0 of the new W
new_b = ...  # the new visible biases

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-5-flip
# :class: dropdown
# ```
# Unit $j$ enters the energy as $-h_j (c_j + \sum_i W_{ji} v_i)$. Substituting $h_j = 1 - h_j'$
# gives $W_{ji}' = -W_{ji}$, $c_j' = -c_j$ and $b_i' = b_i + W_{ji}$, and a constant that cancels
# against $\mathcal{Z}$. So row $j$ changes sign. That leaves $|W_{ji}|$ as it was, and each product
# $W_{ji} W_{jl}$ too. A correlation would first subtract each column's mean, which does depend on
# the signs. It could give two answers for one model.

# %% tags=["solution"]
new_row, new_b = -W[0], b + W[0]

signs = rng.choice([-1, 1], size=(len(W), 1))
flipped = normalize((signs * W).T)
assert np.allclose(flipped @ flipped.T, C)
assert not np.allclose(np.corrcoef((signs * W).T), np.corrcoef(W.T))
print("The cosines stay, and the correlations change.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("new_row", new_row, -W[0], "Collect the terms that hold both h' and v.")
lesson.answer("new_b", new_b, b + W[0], "The 1 in 1 - h' leaves a term in v alone.", atol=1e-6)

# %% [markdown]
# ```{exercise} One large sector and four small ones
# :label: ex-5-unequal
# A popular recipe removes the market by subtracting the leading eigenvector's term from a
# correlation matrix, and maximises modularity on the positive entries that remain. Write it, and
# try it on the PD correlations of sectors with 60, 20, 10, 5 and 5 obligors. Compare it with
# `cluster_correlations`.
# ```

# %% tags=["stub"]
uneven, _ = sectors.simulate_sectors((60, 20, 10, 5, 5), seed=seed)
R = uneven.corr().to_numpy()
# 1. np.linalg.eigh gives the eigenvalues, with the largest last.
# 2. Make a graph of the positive entries, for nx.community.greedy_modularity_communities.
rest = ...  # R without the leading eigenvector's term
by_spectrum = ...  # the sizes of the groups of cluster_correlations, the largest first

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-5-unequal
# :class: dropdown
# ```
# When one sector is most of the portfolio, the leading eigenvector is that sector as much as the
# market. Subtracting it leaves the small sectors with something in common: they are *not in the
# large one*. They then have positive entries between them, and modularity tends to merge them. Look
# at the sizes as well as the ARI, which counts pairs and so hardly notices small sectors.

# %% tags=["solution"]
values, vectors = np.linalg.eigh(R)
rest = R - values[-1] * np.outer(vectors[:, -1], vectors[:, -1])
graph = nx.from_numpy_array(np.triu(rest, 1).clip(0))
groups = nx.community.greedy_modularity_communities(graph, weight="weight")

by_recipe = [len(group) for group in groups]
by_spectrum = sectors.cluster_correlations(R).value_counts().tolist()

# %% tags=["solution", "remove-input"]
lesson.say(
    f"The sizes of the groups are {wording.joined(by_recipe)} by the recipe, and "
    f"{wording.joined(by_spectrum)} by the spectral rule."
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
left, sizes, _ = np.linalg.svd(R)
right = (left[:, 1:] * sizes[1:]) @ left[:, 1:].T
lesson.answer("rest", rest, right, "The term is the eigenvalue times an outer product.", atol=1e-6)
right = sectors.cluster_correlations(R).value_counts()
lesson.answer("by_spectrum", by_spectrum, right, "Count the obligors with each label.")

# %% [markdown]
# ```{exercise} No sectors at all
# :label: ex-5-none
# Predict what each rule would report if `sector_share` were 0. Then use `simulate_sectors` to make
# 40 obligors with no sectors, half with a mean PD of 0.01% and half with 10%. What does
# `find_sectors` read from an RBM fitted to these PDs, and why?
# ```

# %% tags=["stub"]
mean_pds = np.repeat([0.0001, 0.1], 20)
pds, _ = sectors.simulate_sectors([40], sector=0, mean_pd=mean_pds, seed=seed)
# 1. Give find_sectors the model short, fitted to pds. Which firms share a group?
# 2. Give it pds itself.
n_on_ranks = ...  # the number of groups in step 2

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-5-none
# :class: dropdown
# ```
# Modularity finds communities in nearly any sparse graph, so the paper's rule still reports some.
# On the correlations, the spectral rule sees no silhouette above its limit, and returns one group.
# On the weights of a short fit it often mistakes their noise for sectors. That is why
# `find_sectors`, given a panel, first asks its correlations whether there are any.
#
# Unequal PDs can fool it, though. A safe firm's PD is near zero but for rare spikes, and a risky
# firm's swings all the time. The RBM needs different hidden units for the two shapes, so its
# groups tend to follow the *rating*. Ranks give every obligor the same shape, which is a second
# reason why `find_sectors` uses them when it is given the panel itself.

# %% tags=["solution"]
on_pds = crbm.find_sectors(short.fit(pds))
on_ranks = crbm.find_sectors(pds, seed=seed, device=device)
n_on_ranks = on_ranks.nunique()
mixed = (pd.Series(mean_pds).groupby(on_pds).nunique() > 1).sum()

# %% tags=["solution", "remove-input"]
lesson.say(
    f"On the PDs the rule finds {wording.count(on_pds.nunique(), 'group')}, with safe and risky "
    f"firms mixed in {mixed} of them. On their ranked changes it finds "
    f"{wording.count(n_on_ranks, 'group')}."
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = crbm.find_sectors(pds, seed=seed, device=device).nunique()
lesson.answer("n_on_ranks", n_on_ranks, right, "Pass the panel, and not a model.")

# %% [markdown]
# ## Check your understanding
#
# **1.** Why is "the fewest communities" a poor way to choose the threshold?
#
# ```{admonition} Answer
# :class: dropdown
# Merging true sectors lowers the count, so the rule rewards that mistake. With no upper limit it
# ends with one group.
# ```
#
# **2.** Two unrelated firms have highly correlated PDs over ten years. How can that be?
#
# ```{admonition} Answer
# :class: dropdown
# PDs move slowly, so ten years hold few independent observations, and a high correlation can be
# chance. Their changes are a better test.
# ```
#
# **3.** Three sectors have 50%, 25% and 25% of the ES. What is their effective number?
#
# ```{admonition} Answer
# :class: dropdown
# The Herfindahl index is $0.5^2 + 2 \times 0.25^2 = 0.375$, so it is $1 / 0.375 \approx 2.7$. It is
# under three because the shares are unequal.
# ```

# %% tags=["remove-cell"]
lesson.check("ARI on the paper's set-up", adjusted_rand_score(truth, found), 1, within=0.01)
lesson.check("Sectors among nested pairs", scales["merit"].idxmax(), recorded=6, within=0)
lesson.check("ARI with a market five times the sector", fading.iloc[1, 1], recorded=1, within=0.05)
lesson.check("ARI on the toy panel's changes", ari["RBM on changes"], recorded=1, within=0.1)
lesson.check("ES", es, recorded=5.1, within=0.1)
lesson.check("Largest sector's share of ES (%)", percentages["ES"].max(), recorded=29.1, within=1)
lesson.check("Expected loss", loss.mean(), recorded=0.783, within=0.015)
