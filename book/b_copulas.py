# %% [markdown]
# # B. Calibrating the copulas
#
# **The question.** A factor {term}`copula` is a model of asset values, which nobody observes. All
# we have is a {term}`panel` of PDs. Can we recover the
# {term}`asset correlations <asset correlation>` from it? And the t copula's degrees of freedom, on
# which [chapter 1](01_introduction.ipynb) found that so much capital depends?
#
# ```{admonition} In this appendix
# :class: tip
# You will learn to
# - turn the calibration of a Gaussian copula into an eigenvalue problem;
# - extend it to the t copula;
# - recognise when the data cannot fix a parameter, whatever number the optimiser returns.
#
# You need: chapter 1, and the eigenvalues of a symmetric matrix.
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
dof = 6.0  # degrees of freedom of the simulated t copula, from 3 to 100
rows = 20_000  # of simulated PDs

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt
import pandas as pd

from crbm import EvidenceWarning
from crbm.base import checks
from crbm.teaching import lesson
from crbm.teaching.lesson import plots

checks.finite(dof, "dof", low=3, high=100)
checks.whole_number(rows, "rows", low=100)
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
warnings.filterwarnings("ignore", category=EvidenceWarning)  # the tables report it

# %% [markdown]
# We begin with the imports, and load a panel for the last section. Here and below, `panel`, `seed`,
# `dof`, `rows` and so on are the appendix's parameters, which are folded above.

# %%
import numpy as np
from scipy import optimize, special, stats

import crbm
from crbm.copulas import gaussian_scenarios, student_scenarios
from crbm.teaching import lesson

# In a notebook of your own, the PDs are crbm.toy_panel() or crbm.read_panel(path).
data = lesson.read(panel, portfolio)
rng = np.random.default_rng(seed)

# %% [markdown]
# ## The Gaussian copula
#
# We follow appendix B of {cite:t}`genovese2022`. {term}`Obligor <obligor>` $i$ has an asset value
# that depends on $d$ common factors $Z$ through a vector of **loadings** $a_i$:
#
# $$
# \begin{aligned}
# X_i &= a_i \cdot Z + b_i \, \varepsilon_i, \\
# b_i &= \sqrt{1 - |a_i|^2}.
# \end{aligned}
# $$ (eq-b-factors)
#
# The factors and the $\varepsilon_i$ are independent standard normals. So $X_i$ is standard normal
# too, and the asset correlation of two obligors is $a_i \cdot a_k$. An obligor with mean PD
# $\bar p_i$ defaults if $X_i < \Phi^{-1}(\bar p_i)$. Given the factors, its PD is
#
# $$p_i(Z) = \Phi\left(\frac{\Phi^{-1}(\bar p_i) - a_i \cdot Z}{b_i}\right).$$
#
# We read each row of a panel as these PDs at one draw of $Z$. The mean of a column estimates
# $\bar p_i$, which leaves the loadings. To test a method, start where the answer is known: 30
# simulated obligors, with a market factor and a second one that sets some firms against others.

# %%
n, d = 30, 2
mean_pd = np.geomspace(0.01, 0.1, n)
true_loadings = np.column_stack([rng.uniform(0.3, 0.6, n), rng.uniform(-0.3, 0.3, n)])
pds = gaussian_scenarios(mean_pd, true_loadings, rows, seed=seed + 1)


def asset_correlations(loadings):
    """One for each pair of obligors."""
    loadings = np.asarray(loadings)
    return (loadings @ loadings.T)[np.triu_indices(len(loadings), 1)]


truth = asset_correlations(true_loadings)

# %% [markdown]
# The tempting estimate of an asset correlation is the correlation of two columns of PDs.

# %%
naive = np.corrcoef(pds.T)[np.triu_indices(n, 1)]

# %% tags=["remove-input"]
lesson.say(
    f"These estimates average {naive.mean():.2f}, but the true asset correlations average "
    f"{truth.mean():.2f}."
)

# %% [markdown]
# A PD has already averaged out the firm's own luck $\varepsilon_i$, its {term}`idiosyncratic risk`.
# Only the factors move it, so with one factor all PDs would move in step, however weak the
# loadings. The strength of a loading shows in *how far* the PD moves. To measure that, undo the
# $\Phi$. The **scores**
#
# $$
# \begin{aligned}
# Y_i &= \Phi^{-1}(p_i) \\
# &= \frac{\Phi^{-1}(\bar p_i)}{b_i} - A_i \cdot Z, \\
# A_i &= a_i / b_i,
# \end{aligned}
# $$ (eq-b-scores)
#
# are linear in $Z$, so their covariance matrix is $\Sigma = A A^\top$. And $A$ gives back the
# loadings: $1 + |A_i|^2 = 1 / b_i^2$, so
#
# $$a_i = \frac{A_i}{\sqrt{1 + |A_i|^2}}.$$ (eq-b-loadings)
#
# It remains to find the $n \times d$ matrix $A$ that makes the **misfit**
# $\lVert \hat\Sigma - A A^\top \rVert^2$ smallest, where $\hat\Sigma$ is the scores' sample
# covariance and the norm sums the squares of all entries.
#
# ## Eigenpairs, or gradient descent
#
# The misfit's gradient is $4 (A A^\top - \hat\Sigma) A$. Rotating the factors changes nothing, so
# we may take the columns of $A$ to be orthogonal. The gradient then vanishes when each column $x$
# obeys $\hat\Sigma x = |x|^2 x$: it is an eigenvector, and its squared length is the eigenvalue.
# The misfit is the sum of the squared eigenvalues that are left out, so we keep the $d$ largest. An
# eigenvector with its eigenvalue is called an *eigenpair*.


# %%
def best_factors(covariance, d):
    values, vectors = np.linalg.eigh(covariance)  # smallest first
    return vectors[:, -d:] * np.sqrt(np.maximum(values[-d:], 0))


def to_loadings(A):
    return A / np.sqrt(1 + (A**2).sum(axis=1, keepdims=True))


covariance = np.cov(stats.norm.ppf(pds).T, bias=True)
by_hand = to_loadings(best_factors(covariance, d))

# %% [markdown]
# That is the whole calibration. Since loadings are fixed only up to a rotation, we compare the
# correlations that they imply.

# %%
gaussian = crbm.GaussianCopula(n_factors=d).fit(pds)
assert np.allclose(asset_correlations(by_hand), asset_correlations(gaussian.loadings_))
print("The eigenpairs by hand match crbm.GaussianCopula.")

# %% [markdown]
# The paper minimises the misfit by gradient descent instead. Let us compare the two on a harder
# covariance, that of the simulated toy panel, which no three factors fit exactly.


# %%
def misfit(covariance, A):
    return np.sum((covariance - A @ A.T) ** 2)


toy_covariance = np.cov(stats.norm.ppf(crbm.toy_panel()).T)
step = 0.1 / np.linalg.norm(toy_covariance, 2)
descents = np.empty((3, 100))
for descent in descents:
    A = 0.05 * rng.standard_normal((len(toy_covariance), 3))
    for k in range(len(descent)):
        descent[k] = misfit(toy_covariance, A)
        A -= step * 4 * (A @ A.T - toy_covariance) @ A
floor = misfit(toy_covariance, best_factors(toy_covariance, 3))

assert descents.min() >= floor - 1e-9
print("No step of any descent beats the eigenpairs.")

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 3.2))
ax.axhline(floor, **plots.YARDSTICK, label="top three eigenpairs")
for start, descent in enumerate(descents, 1):
    ax.plot(descent, label=f"gradient descent, start {start}")
ax.set(xlabel="Steps", ylabel="Misfit (sum of squared errors)", ylim=(0, None), xlim=(0, 100))
ax.legend()
lesson.figure(
    fig,
    "Fitting three factors to the covariance of the scores (simulated toy panel).",
    alt="Three curves fall from random starts towards a horizontal line, and none goes below it.",
    number="B.1",
)

# %% [markdown]
# Descent heads for the same answer, but it needs a start, a step size and a rule for stopping. The
# eigenpairs need none of them.
#
# ## The t copula
#
# The t copula divides all asset values by one random scale $S = \sqrt{\chi^2_\nu / \nu}$, and takes
# its thresholds from Student's distribution. The shared scale gives it {term}`tail dependence`. The
# scores become
#
# $$
# \begin{aligned}
# Y_i &= S \, \theta_i - A_i \cdot Z, \\
# \theta_i &= t_\nu^{-1}(\bar p_i) / b_i,
# \end{aligned}
# $$
#
# where $b_i = 1 / \sqrt{1 + |A_i|^2}$ as before. (The paper's formula for $b_i$ omits the square.)
# Their mean is $\mu = E[S] \, \theta$, and their covariance is
# $\operatorname{Var}(S) \, \theta \theta^\top + A A^\top$. Putting the first into the second,
#
# $$
# \begin{aligned}
# \Sigma &= \kappa(\nu) \, \mu \mu^\top + A A^\top, \\
# \kappa(\nu) &= \operatorname{Var}(S) / E[S]^2 \\
# &= \frac{\nu}{2} \, \frac{\Gamma(\nu / 2)^2}{\Gamma((\nu + 1) / 2)^2} - 1 \\
# &\approx 1 / (2 \nu).
# \end{aligned}
# $$ (eq-b-student)
#
# The scale acts like one more factor, whose loadings point along the mean score. We can read $\mu$
# off the panel. So for each $\nu$, subtract $\kappa(\nu) \, \mu \mu^\top$ and take the eigenpairs
# of what is left. Then keep the $\nu$ of least misfit.

# %%
t_pds = student_scenarios(mean_pd, true_loadings, dof, rows, seed=seed + 2)
t_scores = stats.norm.ppf(t_pds)
mu, t_covariance = t_scores.mean(axis=0), np.cov(t_scores.T, bias=True)


def misfit_at(nu, d):
    kappa = nu / 2 / special.poch(nu / 2, 0.5) ** 2 - 1  # poch(x, a) is Γ(x + a) / Γ(x)
    left = t_covariance - kappa * np.outer(mu, mu)
    return misfit(left, best_factors(left, d))


dof_by_hand = optimize.minimize_scalar(misfit_at, bounds=(1, 1000), args=(d,)).x
student = crbm.StudentCopula(n_factors=d).fit(t_pds)

assert np.isclose(dof_by_hand, student.dof_, rtol=0.01)
print("The degrees of freedom by hand match crbm.StudentCopula.")

# %% tags=["hide-input"]
fig, axes = plt.subplots(1, 2, sharex=True, sharey=True, figsize=(7.2, 3.6))
errors = []
for ax, model, name in zip(axes, [gaussian, student], ["Gaussian", "t"], strict=True):
    found = asset_correlations(model.loadings_)
    errors.append(np.abs(found - truth).max())
    ax.axline((0.2, 0.2), slope=1, **plots.YARDSTICK)
    ax.plot(truth, found, ".", markersize=3)
    ax.set(xlabel="True asset correlation", title=f"{name} copula")
axes[0].set_ylabel("Fitted asset correlation")
lesson.figure(
    fig,
    f"Recovery from {rows:,} simulated rows. Each dot is a pair of obligors; the grey line is a "
    "perfect fit.",
    alt="Fitted against true asset correlations for both copulas, beside the diagonal.",
    number="B.2",
)
lesson.say(f"The t copula's {dof:g} degrees of freedom come back as {student.dof_:.2f}.")

# %% [markdown]
# The t copula's loadings are the harder to estimate. In any sample, $S$ and $Z$ are a little
# correlated by chance, and the fit takes that for a loading. The error in $A_i$ is about
# $|\theta_i| \sqrt{\operatorname{Var}(S) / N}$ for $N$ rows, so it is largest for safe obligors and
# small $\nu$.
#
# ## When the degrees of freedom are not identified
#
# With real data we do not know $d$, and it seems prudent to allow a factor too many. Here is the
# misfit against $\nu$ for the same simulated panel, with too few factors, the right number, and one
# to spare.

# %% tags=["hide-input"]
nus = np.sort(np.append(np.geomspace(2, 200, 300), dof_by_hand))
fig, ax = plt.subplots(figsize=(7.2, 3.5))
ax.axvline(dof, **plots.YARDSTICK, label="true ν")
for factors, verdict in [(d - 1, "too few"), (d, "right"), (d + 1, "one to spare")]:
    curve = np.sqrt([misfit_at(nu, factors) for nu in nus])
    ax.semilogx(nus, curve, label=f"d = {factors}: {verdict}")
top = 2 * np.sqrt(misfit_at(200, d - 1))
ax.set(xlabel="Degrees of freedom ν", ylabel="Square root of the misfit", ylim=(-0.04 * top, top))
ax.set_xticks([2, 5, 10, 20, 50, 100, 200], ["2", "5", "10", "20", "50", "100", "200"])
ax.legend(loc="upper right", ncols=2)
lesson.figure(
    fig,
    "How well each ν fits the covariance of the scores (simulated t copula with two factors).",
    alt="With two factors the misfit is zero at one point; with three, from there on.",
    number="B.3",
)

# %% [markdown]
# With the right $d$, the misfit touches zero at one point. With a factor to spare it is zero from
# there all the way to the Gaussian copula, because the spare factor can point along $\mu$ and do
# the scale's work. An optimiser will stop somewhere in that flat range and report success. The
# parameter is **not identified** by the covariance. The same happens with the right $d$ when all
# obligors are alike, since the market factor then points along $\mu$ already.
#
# What can tell the scale from a factor? Only its *shape*: a factor is normal, while $S$ is skewed
# and never negative. The paper's condition on the mean, $\mu = E[S] \, \theta$, carries some of
# this, since it compares the mean score with the mean PD. `StudentCopula` uses the whole shape. It
# forms the blend of obligors' scores in which the factors cancel best,
#
# $$
# \begin{aligned}
# U &= \frac{\mu^\top \Sigma^{-1} Y}{\mu^\top \Sigma^{-1} \mu} \\
# &= \frac{S}{E[S]} + \text{normal noise},
# \end{aligned}
# $$
#
# and finds the $\nu$ under which $U$ is most likely. (If the data allows no noise at all, it takes
# that answer, which needs one factor fewer.) When values 15% from its estimate cannot be ruled out,
# it warns and sets `dof_identified_` to false. Let us try all three situations.

# %%
alike = np.full(n, 0.45)
situations = {
    "right number of factors": (mean_pd, true_loadings, d),
    "three factors to spare": (mean_pd, true_loadings, d + 3),
    "all obligors alike": (0.03, alike, 1),
}
fits = {
    (name, nu): crbm.StudentCopula(factors).fit(student_scenarios(p, a, nu, rows, seed + 2 + nu))
    for name, (p, a, factors) in situations.items()
    for nu in (4, 10, 30)
}


# %% tags=["hide-input"]
def reported(model):
    return f"{model.dof_:,.1f}" + ("" if model.dof_identified_ else " (?)")


recovery = pd.Series({key: reported(model) for key, model in fits.items()}).unstack(sort=False)
lesson.table(
    recovery.rename(columns="true ν = {}".format),
    f"Fitted degrees of freedom, from {rows:,} simulated rows each. (?) marks a fit that reports "
    "them as not identified.",
)

# %% [markdown]
# The larger $\nu$ is, the closer $S$ is to normal, and the less its shape can tell. For identical
# obligors and a large $\nu$, no method could do much better: a Gaussian copula with a higher
# correlation makes almost the same panel.
#
# ## The copulas on the panel
#
# For the panel that we loaded at the start, we know of no true parameters to recover. But we can
# ask whether the answers stay the same when we change the number of factors, or fit each half of
# the history on its own.

# %%
half = max(len(data.pds) // 2, 2)
spans = {"whole": data.pds, "first half": data.pds[:half], "second half": data.pds[-half:]}
counts = [count for count in (1, 2, 5, 10, 20) if count <= data.pds.shape[1]]

gaussians = {count: crbm.GaussianCopula(count).fit(data.pds) for count in counts}
students = {
    span: {count: crbm.StudentCopula(count).fit(part) for count in counts}
    for span, part in spans.items()
}

# %% tags=["hide-input"]
shares = {count: (model.loadings_**2).sum(axis=1) for count, model in gaussians.items()}
on_panel = pd.DataFrame(
    {
        "Gaussian: mean |a|²": {count: share.mean() for count, share in shares.items()},
        "Gaussian: mean asset correlation": {
            count: pd.Series(asset_correlations(model.loadings_)).mean()
            for count, model in gaussians.items()
        },
        **{
            f"t: ν, {span}": {count: reported(model) for count, model in models.items()}
            for span, models in students.items()
        },
    }
).rename_axis(columns="factors")
lesson.table(
    on_panel,
    f"Both copulas by number of factors ({data.label}). |a|² is the share of an asset value's "
    "variance that the factors explain. (?) marks degrees of freedom that are not identified; "
    "1,000 is the most that a fit returns.",
    save_as="b_copulas",
)

# %% [markdown]
# Read the last three columns together. If $\nu$ changes much between them or down the rows, the
# panel has no one $\nu$: the number then comes from our choices.
#
# A fit with few factors leaves out the movement of the scores in all other directions, so its
# scores swing less than the panel's. And each added factor can take over some of the scale's work,
# which tends to push $\nu$ up. Keep both in mind when [chapter 3](03_credit_rbm.ipynb) compares the
# copulas' tails with the panel's.
#
# Real files bring one more difficulty. A PD that was rounded to 0 has a score of $-\infty$.
# Clipping it would let the choice of the clip decide the covariance. Both models treat such a score
# as unknown but below the obligor's others, and estimate it from the other obligors by a censored
# regression. A PD of 1 is treated likewise.
#
# ## Take-aways
#
# - A factor copula is linear in the scores $\Phi^{-1}(\mathrm{PD})$. Their covariance holds the
#   loadings; the correlation of PDs is not the asset correlation.
# - The top eigenpairs give the best loadings exactly.
# - The t copula's scale looks like one more factor. With a factor to spare, only its shape can fix
#   $\nu$, and that takes many independent rows.
# - Before you trust a fitted number, recover it from simulated data, and refit it on parts of the
#   real data.
#
# The mathematics of this appendix is in the folder `crbm/copulas`: read `scenarios.py` and
# `calibration.py`.

# %% [markdown]
# ## Exercises
#
# ```{exercise} One factor by hand
# :label: ex-b-one-factor
# With one factor, all pairs have the asset correlation $\rho$. Find $\rho$ from the variance of a
# single obligor's score, and use it on one column of simulated PDs.
# ```

# %% tags=["stub"]
one_column = gaussian_scenarios(0.05, [0.55], 50_000, seed=seed)[:, 0]
# 1. Turn the PDs into scores, and take their variance.
# 2. That variance is A squared. Go from A to the loading a, and from a to rho.
found_rho = ...

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-b-one-factor
# :class: dropdown
# ```
# In {eq}`eq-b-scores`, $A_i^2 = \rho / (1 - \rho)$ is the score's variance $s^2$. So
# $\rho = s^2 / (1 + s^2)$.

# %% tags=["solution"]
variance = stats.norm.ppf(one_column).var()
found_rho = variance / (1 + variance)
assert np.isclose(found_rho, 0.55**2, atol=0.01)
print("One obligor's scores give back the asset correlation.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("found_rho", found_rho, 0.55**2, "rho is the loading squared.", atol=0.01)

# %% [markdown]
# ```{exercise} A third correlation
# :label: ex-b-defaults
# Two obligors have a PD of 5% and an asset correlation of 0.2. Find their
# {term}`default correlation` under the Gaussian copula.
# ```

# %% tags=["stub"]
# 1. Compute p(Z) on a grid of Z, and its variance under the normal density.
# 2. Divide by the variance of one default.
default_correlation = ...

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-b-defaults
# :class: dropdown
# ```
# The covariance of their defaults is the variance of $p(Z)$, which a grid over $Z$ gives. Divide it
# by $\bar p (1 - \bar p)$.

# %% tags=["solution"]
z = np.linspace(-7, 7, 121)
given_z = stats.norm.cdf((stats.norm.ppf(0.05) - np.sqrt(0.2) * z) / np.sqrt(0.8))
pd_variance = np.average((given_z - 0.05) ** 2, weights=stats.norm.pdf(z))
default_correlation = pd_variance / (0.05 * 0.95)
print(f"The default correlation is {default_correlation:.3f}.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
hint = "A default has the variance p (1 - p)."
lesson.answer("default_correlation", default_correlation, 0.0578, hint, rtol=0.02)

# %% [markdown]
# ## Check your understanding
#
# **1.** Two firms' PDs move exactly in step. Is their asset correlation 1?
#
# ```{admonition} Answer
# :class: dropdown
# Not necessarily. With one factor, PDs move in step however small the loadings are.
# ```
#
# **2.** Two fits give different loadings. Must one be wrong?
#
# ```{admonition} Answer
# :class: dropdown
# No. Rotating the factors changes the loadings, but not the asset correlations.
# ```
#
# **3.** Why can a spare factor leave $\nu$ not identified?
#
# ```{admonition} Answer
# :class: dropdown
# It can supply part of the term $\kappa(\nu) \, \mu \mu^\top$ in {eq}`eq-b-student`, so every
# larger $\nu$ fits the covariance equally well.
# ```

# %% tags=["remove-cell"]
lesson.check("Gaussian copula's largest error", errors[0], recorded=0.004, within=0.008)
lesson.check("t copula's largest error", errors[1], recorded=0.008, within=0.014)
lesson.check("Recovered degrees of freedom", student.dof_, recorded=6, within=0.25)
lesson.check(
    "Degrees of freedom on the panel", students["whole"][1].dof_, recorded=19.3, within=0.1
)
