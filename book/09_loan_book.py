# %% [markdown]
# # 9. A bank's loan book
#
# **The question.** Few lenders have twenty years of PDs for each borrower. They have a
# {term}`loan tape`, with one row a loan. It gives the amount owed ({term}`exposure`), the share of
# it that a default loses ({term}`LGD <loss given default>`) and a single
# {term}`PD <probability of default>`. At best they also have a few histories, by sector or by
# region. How much capital does such a book need, and what does the regulator's formula leave out?
#
# The page opens with the answer, as a summary to hand on. `panel`, `portfolio`, `seed` and so on
# are the chapter's parameters, which are folded below.

# %% tags=["parameters", "hide-input"]
panel = "toy"  # "toy", "merton30" or the path of a PD file
portfolio = ""  # path of a loan tape; empty for a simulated one
ratings = ""  # path of a table with the PD of each rating, for a tape that has no PDs
as_of = ""  # the date of the tape, from which its maturity dates are counted
asset_class = ""  # of all loans: "corporate", "financial", "mortgage", "revolving" or "retail"
summary_only = False  # True makes `crbm run` stop after the summary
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
n_loans = 20000  # in the simulated tape
within = 0.25  # asset correlation of two borrowers in one sector
between = 0.15  # asset correlation of two borrowers in different sectors
dof = 10.0  # degrees of freedom of the t copula

# %% tags=["hide-input"]
import warnings

import matplotlib.pyplot as plt

from crbm.beyond.loans import vasicek_shortfall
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
    ratings=ratings,
    as_of=as_of,
    asset_class=asset_class,
)

# %%
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import crbm
from crbm.beyond.loans import PD_FLOORS, basel_correlation, vasicek_quantile
from crbm.teaching.lesson.loans import read_bank

# In a notebook of your own, crbm.read_loans(path) gives the loans,
# and crbm.read_portfolio(path) adds them up by borrower.
bank = read_bank(panel, portfolio, n_loans)
loans, borrowers = bank.tape, bank.borrowers
exposure, lgd, p = borrowers["exposure"], borrowers["lgd"], borrowers["pd"]
rng = np.random.default_rng(seed)

# %% [markdown]
# ## Summary
#
# ### Basel's capital

# %% tags=["hide-input"]
floor = loans["asset_class"].map(PD_FLOORS)
capital = loans["exposure"] * crbm.basel_capital(
    loans["pd"],
    loans["lgd"],
    loans["maturity"],
    loans["asset_class"],
    loans["sales"],
    pd_floor=floor,
)

# %% tags=["remove-input"]
total, at_stake = exposure.sum(), loans["exposure"] * loans["lgd"]
whose = "its own" if bank.has_own_pds else "the panel's mean"
lesson.say(
    f"The book has {wording.count(len(loans), 'loan')} to "
    f"{wording.count(len(borrowers), 'borrower')}, with an exposure of {lesson.rounded(total)}. By "
    f"{whose} PDs it loses "
    f"{lesson.rounded(at_stake @ loans['pd'])} in an average year. Basel's formula asks for "
    f"capital of {lesson.rounded(capital.sum())} on top of that, which is "
    f"{lesson.percent(capital.sum() / total, 2)} of the exposure."
)
is_small = (loans["asset_class"] == "corporate") & (loans["sales"] < 50)
by_class = pd.DataFrame(
    {
        "Loans": 1,
        "PD raised to the floor": loans["pd"] < floor,
        "Exposure": loans["exposure"],
        "Capital": capital,
        "Risk-weighted assets": 12.5 * capital,
    }
)
by_class = by_class.groupby(loans["asset_class"].mask(is_small, "corporate, small firms")).sum()
if len(by_class) > 1:
    by_class = pd.concat([by_class, by_class.groupby(lambda _: "all").sum()])
lesson.table(
    by_class.rename_axis(None),
    f"Capital by asset class, worked out loan by loan, in {bank.loss_unit} ({bank.label}).",
    save_as="09_capital",
)

# %% [markdown]
# **The rules applied** are Basel III's formulas of the internal ratings-based ({term}`IRB`)
# approach, as in force since January 2023 {cite:p}`basel2023`. A PD counts as at least 0.05%, or
# 0.1% for a revolving loan. A firm's loan has a maturity of one to five years. A firm is small only
# if the tape gives sales below 50 million euros, and every financial firm is taken to be large or
# unregulated.
#
# **Left out** are the floors on LGDs and exposures, the output floor, collateral and guarantees,
# undrawn amounts, capital for loans in default, the special rules for sovereigns and specialised
# lending, and each country's own changes. So this is not a report for a regulator.

# %% tags=["remove-input"]
if len(bank.defaulted):
    in_default = bank.defaulted.set_index("borrower").rename_axis(None)
    owed, lost = in_default["exposure"], in_default["exposure"] * in_default["lgd"]
    lesson.table(
        pd.DataFrame({"Exposure": owed, "Loss at its LGD": lost}).sort_values("Exposure")[::-1],
        f"Already in default: {wording.count(len(owed), 'loan')} with a PD of 100%, an exposure of "
        f"{lesson.rounded(owed.sum())} and a loss of {lesson.rounded(lost.sum())}. These loans are "
        "in none of the figures for capital, VaR and ES.",
        save_as="09_defaulted",
        rows=8,
    )

# %% [markdown]
# ### Losses in one year

# %% tags=["hide-input"]
sector, basel_rho = borrowers["sector"], borrowers["correlation"]
across = min(between, within)  # two sectors cannot be closer than two borrowers in one
copulas = {
    "Basel's model, loan by loan": crbm.GaussianCopula.from_correlation(p, basel_rho),
    "Gaussian copula": crbm.GaussianCopula.from_segments(p, sector, within, across),
    "t copula": crbm.StudentCopula.from_segments(p, sector, within, across, dof),
}
# A huge book gets fewer simulated years than by default, so that its summary comes soon.
effort = {"seed": seed, "n_draws": max(1_500, 6 * 10**8 // len(p)) if len(p) > 100_000 else None}
losses = {name: each.loss_distribution(exposure, lgd, **effort) for name, each in copulas.items()}

no_forecast = bank.why_no_forecast() if bank.pds is not None else ""
if bank.pds is not None:
    n_scenarios = min(50_000, 10_000_000 // bank.pds.shape[1])
    tape = borrowers if bank.has_own_pds else borrowers.drop(columns="pd")
    rbm = crbm.CreditRBM(seed=seed, device=device, **lesson.PRESETS[preset])
    by_rbm = rbm.fit(bank.pds).sample(n_scenarios, seed)
    long_run = crbm.LoanBook(tape, bank.pds)
    losses["RBM"] = long_run.loss_distribution(by_rbm, **effort)
    with_downturn = long_run.loss_distribution(by_rbm, downturn=True, **effort)
    try:
        wider = crbm.beyond_record(by_rbm, bank.pds, seed)
        losses["RBM, beyond the record"] = long_run.loss_distribution(wider, **effort)
    except ValueError as error:  # too short a history
        warnings.warn(f"there is no figure beyond the record. {error}", stacklevel=1)
    if not no_forecast:
        forecast = crbm.ConditionalRBM(seed=seed, device=device).fit(bank.pds)
        from_today = crbm.LoanBook(tape, bank.pds, as_of=bank.pds.index[-1])
        next_year = forecast.sample(n_scenarios, seed)
        losses["forecast from today"] = from_today.loss_distribution(next_year, **effort)

# %% tags=["remove-input"]
correlation = basel_correlation(loans["pd"], loans["asset_class"], loans["sales"])
limit = [at_stake @ loans["pd"]]
limit += [
    at_stake @ rate(loans["pd"], correlation) for rate in (vasicek_quantile, vasicek_shortfall)
]
summary = pd.DataFrame.from_dict(
    {"Basel's formula": limit}
    | {name: [x.mean(), x.var(0.999), x.es(0.999)] for name, x in losses.items()},
    orient="index",
    columns=["Expected loss", "VaR 99.9%", "ES 99.9%"],
)
summary["VaR, % of exposure"] = 100 * summary["VaR 99.9%"] / total
for name, loss in losses.items():
    low, high = loss.var_interval(0.999)
    summary.loc[name, "± %"] = 50 * (high - low) / (loss.var(0.999) or np.nan)
var = summary["VaR 99.9%"]
lesson.table(
    summary,
    f"Losses from defaults within one year, in {bank.loss_unit} ({bank.label}). The last column "
    "is half the width of the VaR's 95% interval, and covers the error of simulation only.",
    save_as="09_summary",
    digits=3,
)

sectors = sector.nunique()
lesson.say(
    f"The two copulas assume a correlation of {100 * within:.3g}% "
    + (
        f"within each of the {wording.spelt(sectors)} sectors and of {100 * across:.3g}% "
        "between them"
        if sectors > 1
        else "between any two borrowers"
    )
    + f", and the t copula {dof:g} degrees of freedom."
)
if sectors > 1 and across < between:
    lesson.note(
        "the sectors move as one, since between cannot exceed within. Give a lower between."
    )
if bank.pds is None:
    lesson.say("The RBM and the forecast from today need a history of PDs: set panel to give one.")
elif no_forecast:
    lesson.say(f"There is no forecast from today. {no_forecast}")
else:
    lesson.say(
        f"The forecast starts from {wording.day(bank.pds.index[-1])}"
        + (", and takes the tape's PDs to be that day's" if bank.has_own_pds else "")
        + ". In the other rows the PDs are long-run averages."
    )
bad_pd = vasicek_quantile(loans["pd"], correlation)
bad_lgd = crbm.downturn_lgd(bad_pd, loans["pd"], loans["lgd"], correlation)
downturn_vars = {"Basel's formula": loans["exposure"] @ (bad_pd * bad_lgd)}
if bank.pds is not None:
    downturn_vars["RBM"] = with_downturn.var(0.999)
for name, higher in downturn_vars.items():
    lesson.say(
        f"{name}, with downturn LGDs: the VaR is {lesson.rounded(higher)}, which is "
        f"{wording.against(higher, var[name])} the table's."
    )
if var.min() == 0:
    lesson.say("A VaR of zero says that any default is rarer than 1 year in 1,000. Go by ES.")

# %% [markdown]
# The {term}`VaR <value at risk>` is the loss that only the worst year in 1,000 exceeds, and the
# {term}`ES <expected shortfall>` is the mean loss of those worst years. The first row takes every
# loan to be tiny. The second keeps Basel's correlations, but counts the loans as they are. A
# borrower's loans default together, and no PD has a floor here. The gaps between the rows come from
# their assumptions, and more simulation would not narrow them.
#
# With a history, the RBM has two rows. The first stays on the record: it has no year worse than the
# panel's worst, so its 99.9% VaR is usually exceeded far more often than once in 1,000 years. The
# second allows for worse years, as [chapter 10](10_default_history.ipynb) explains. That also
# raises its expected loss. The last column says nothing of this doubt about the history.
#
# The table keeps every LGD fixed. Downturn LGDs rise in bad years, as
# [chapter 11](11_bad_years.ipynb) explains. Those figures take the tape's LGDs to be long-run
# means. If they are downturn LGDs already, as Basel's rules ask, go by the table.
#
# ### Who causes them

# %% tags=["remove-input"]
parts = losses["Gaussian copula"].contributions(0.999)
capital_by_borrower = capital.groupby(loans["borrower"], sort=False).sum()
ranking = pd.DataFrame(
    {
        "Exposure": exposure,
        "PD (%)": 100 * p,
        "Basel's capital": capital_by_borrower,
        "ES contribution": parts,
        "% of ES": 100 * parts / (parts.sum() or 1),
    }
)
if sectors > 1:
    ranking.insert(0, "Sector", sector)
lesson.table(
    ranking.sort_values("ES contribution", ascending=False, kind="stable").rename_axis(None),
    "The largest contributors to the Gaussian copula's ES. The results folder has every borrower, "
    "though a small one's contribution is rough.",
    save_as="09_borrowers",
    rows=8,
    digits=3,
)
if sectors > 1:
    by_sector = ranking[["Exposure", "Basel's capital"]].assign(**{"ES, Gaussian copula": parts})
    for name in list(losses)[2:]:
        by_sector[f"ES, {name}"] = losses[name].contributions(0.999)
    by_sector = by_sector.groupby(sector).sum().rename_axis(None)
    by_sector = by_sector.sort_values("ES, Gaussian copula", ascending=False)
    lesson.table(
        (100 * by_sector / by_sector.sum()).add_suffix(" (%)"),
        "Each sector's share of the whole, in percent."
        + (" The results folder has the smaller sectors too." if sectors > 12 else ""),
        save_as="09_sectors",
        rows=12,
    )

# %% [markdown] tags=["lesson-starts"]
# The rest of the chapter explains these figures, row by row.
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - derive Vasicek's formula, and Basel's capital from it;
# - measure what it leaves out: large borrowers (*names*), sectors, and the choice of model;
# - tie many borrowers to a few histories, and draw their defaults quickly.
#
# You need: [chapter 1](01_introduction.ipynb). The last section uses the models of
# [chapter 3](03_credit_rbm.ipynb) and [chapter 8](08_forecasts.ipynb).
# ```
#
# ## Vasicek's formula
#
# The tape's PDs say nothing of who fails together, so we must assume it. Take chapter 1's Gaussian
# {term}`copula` with one factor $Z$ and the {term}`asset correlation` $\rho_i$. Borrower $i$
# defaults when $\sqrt{\rho_i}\, Z + \sqrt{1 - \rho_i}\, \varepsilon_i$ falls below
# $\Phi^{-1}(p_i)$. Solve that for $\varepsilon_i$, which is standard normal, and the PD in a year
# with $Z = z$ is
#
# $$p_i(z) = \Phi\left(\frac{\Phi^{-1}(p_i) - \sqrt{\rho_i}\, z}
#   {\sqrt{1 - \rho_i}}\right) .$$ (asrf-pd)
#
# The factor $Z$ hits all borrowers: it is the {term}`systematic risk`. Each borrower's own luck
# $\varepsilon_i$ is its {term}`idiosyncratic risk`. Given $Z$, defaults are independent. So if
# every loan is a tiny part of the book, that luck averages out, and the loss is simply
# $\sum_i e_i\, \text{LGD}_i\, p_i(Z)$. That falls as $Z$ rises, so its quantile $\alpha$ is its
# value at $z = -\Phi^{-1}(\alpha)$ {cite:p}`vasicek2002`:
#
# $$\begin{aligned}
# \text{VaR}_\alpha &= \sum_i e_i\, \text{LGD}_i\, p_i^* , \\
# p_i^* &= \Phi\left(\frac{\Phi^{-1}(p_i) + \sqrt{\rho_i}\, \Phi^{-1}(\alpha)}
#   {\sqrt{1 - \rho_i}}\right) .
# \end{aligned}$$ (asrf-var)
#
# With its one factor and its tiny loans, this is called the asymptotic single risk factor
# ({term}`ASRF`) model. The VaR has become a sum with a term for each loan, and that term does not
# depend on the other loans. A regulator can therefore price every loan alike, in any bank.
#
# ## Basel's capital
#
# In Basel's IRB approach a bank estimates its own PDs, and puts them into {eq}`asrf-var` at 99.9%.
# The rules make three additions.
#
# - They fix the correlation. For a firm it falls from 24% for the safest to 12% for the riskiest.
# - They subtract the expected loss, which interest and provisions (money set aside) should cover.
#   Capital is for the **unexpected loss**.
# - They raise the capital of a loan whose maturity $M$ is over a year, since such a loan also loses
#   value when it is downgraded.
#
# The result is **regulatory capital**. When a bank computes the VaR less the expected loss with a
# model of its own choice, the result is called {term}`economic capital`. In the code, `ndtr` is
# $\Phi$ and `ndtri` is $\Phi^{-1}$.


# %%
def capital_by_hand(p, lgd, maturity):
    weight = (1 - np.exp(-50 * p)) / (1 - np.exp(-50))  # from 0 for the safest to 1
    rho = 0.12 * weight + 0.24 * (1 - weight)
    bad_year = ndtr((ndtri(p) + np.sqrt(rho) * ndtri(0.999)) / np.sqrt(1 - rho))
    b = (0.11852 - 0.05478 * np.log(p)) ** 2  # Basel's slope for the maturity
    return lgd * (bad_year - p) * (1 + (maturity - 2.5) * b) / (1 - 1.5 * b)


some_pds = np.array([0.0003, 0.001, 0.01, 0.05, 0.2])
k = capital_by_hand(some_pds, lgd=0.45, maturity=2.5)
assert np.allclose(k, crbm.basel_capital(some_pds, 0.45))
print("Risk weights:", ", ".join(f"{weight:.2%}" for weight in 12.5 * k))

# %% [markdown]
# A {term}`risk weight` is 12.5 times the capital, so that 8% of it is the capital again. For these
# five PDs Basel II prints 14.44%, 29.65%, 92.32%, 149.86% and 238.23%. The fourth is one off in its
# last digit: the formula gives 149.854%.
#
# That was the formula for firms. Other **asset classes** have other correlations. People fail for
# reasons of their own more often than firms do, while large banks fail together.
#
# | `asset_class` | correlation, from the safest to the riskiest | maturity counts |
# |---|---|---|
# | `corporate` | 24% to 12%; up to 4 points less with `sales` below 50 million euros | yes |
# | `financial` | 30% to 15% | yes |
# | `mortgage` | 15% | no |
# | `revolving`, such as credit cards | 4% | no |
# | `retail`, for other loans to people | 16% to 3% | no |
#
# Capital must be worked out loan by loan, and added up afterwards. A short, secured loan and a
# long, unsecured one need more than a single loan with their mean LGD and their mean maturity.

# %% tags=["hide-input"]
grid = np.geomspace(0.001, 0.3, 200)
fig, ax = plt.subplots(figsize=(7.2, 3.3))
kinds = {"corporate, 5 years": 5, "corporate, 1 year": 1, "mortgage": 1, "revolving": 1}
for kind, years in kinds.items():
    k = crbm.basel_capital(grid, 0.45, years, asset_class=kind.split(",")[0])
    ax.semilogx(100 * grid, 100 * k, label=kind)
ax.set(xlabel="PD (%, log scale)", ylabel="Capital (% of exposure)", ylim=(0, None))
plots.plain_log(ax.xaxis)
ax.legend()
lesson.figure(
    fig,
    "Basel's capital for a loan with an LGD of 45%.",
    alt="Capital rises with the PD. It is highest for a long loan to a firm, and least for a card.",
    number="9.1",
)

# %% [markdown]
# The other models count one year's defaults only, with no floors and no maturities. So from here on
# we compare them with the formula's VaR, and not with the capital.
#
# ## Large names
#
# The formula's first weakness is that it takes every loan to be *tiny*. Keep Basel's model, but
# draw each borrower's default at random. A borrower with loans of several classes gets the mean of
# their correlations; if each has one class, `GaussianCopula.from_basel(p, asset_class=...)` does
# the same. The copula's `loss_distribution` draws bad years more often than they really come, and
# weights each by its true probability over the one used, its {term}`likelihood ratio`. This is
# {term}`importance sampling`, as in [chapter 4](04_importance_sampling.ipynb)
# {cite:p}`glasserman2005`.

# %%
rho = basel_correlation(loans["pd"], loans["asset_class"], loans["sales"])
endless_var = (loans["exposure"] * loans["lgd"]) @ vasicek_quantile(loans["pd"], rho, 0.999)

basel_model = crbm.GaussianCopula.from_correlation(p, borrowers["correlation"])
loss = basel_model.loss_distribution(exposure, lgd, seed=seed)
actual_var = loss.var(0.999)
shares = exposure / exposure.sum()
herfindahl = (shares**2).sum()
effective_names = 1 / herfindahl

# %% tags=["hide-input"]
largest = exposure.nlargest(10).index
measures = pd.DataFrame(
    {
        "exposure": exposure,
        "ES, if loans were tiny": exposure * lgd * vasicek_shortfall(p, borrowers["correlation"]),
        "ES, loan by loan": loss.contributions(0.999),
    }
)
top = (100 * measures / measures.sum()).fillna(0).loc[largest]
fig, ax = plt.subplots(figsize=(7.2, 1.4 + 0.25 * len(top)))
for name, marker in zip(top, plots.MARKERS, strict=False):
    ax.plot(top[name], range(len(top)), marker, ls="", mfc="none", mew=1.5, label=name)
ax.set_yticks(range(len(top)), [plots.text(name, 24) for name in top.index])
ax.set(xlabel="Share of the book's total (%)", xlim=(0, None), ylim=(len(top) - 0.5, -0.5))
fig.legend(loc="outside upper center", ncols=3)
lesson.figure(
    fig,
    f"The largest borrowers, under Basel's correlations ({bank.label}).",
    alt="For each of the largest borrowers, its share of exposure and of two kinds of ES.",
    number="9.2",
)
lesson.say(
    f"The book is as concentrated as {wording.count(round(effective_names), 'equal loan')} would "
    f"be. Counted loan by loan, its VaR is {wording.against(actual_var, endless_var)} the "
    "formula's."
)

# %% [markdown]
# The sum of the squared shares of exposure is the {term}`Herfindahl index`. For $n$ equal loans it
# is $1 / n$, so its inverse says how many equal loans the book is like. A large loan's
# idiosyncratic risk does not average out. The gap between the two VaRs is called the
# **granularity adjustment**. It can be modest for the whole book and still change the price of the
# largest loans a good deal. In a book of a few safe loans it can even be negative, because a VaR
# does not see defaults that are rarer than its level. So spreading the same amount over more
# borrowers can raise the VaR, which lacks {term}`subadditivity`. ES has no such fault.
#
# A borrower's {term}`ES contribution` is its mean loss in the years that make up the ES. It equals
# $e_i\, \partial\, \text{ES} / \partial e_i$, its exposure times the ES that one more unit would
# add. Doubling all exposures doubles the ES, so by Euler's theorem these terms add up to it. This
# way to divide a risk is the {term}`Euler allocation`.
#
# **Try it.** A book has 1,000 small, equal loans and one large loan. Raise the large loan's share.
# Up to which share would you trust the formula? Why does the formula's VaR never move?

# %% tags=["hide-input"]
nodes = np.linspace(-7, 7, 141)
node_pds, node_weights = ndtr((ndtri(0.01) - 0.2**0.5 * nodes) / 0.8**0.5), np.exp(-(nodes**2) / 2)


def draw_large_loan(ax, share):
    sizes = np.append(np.full(1_000, (100 - share) / 1_000), share)
    exact = crbm.loss_distribution(np.outer(node_pds, np.ones(1_001)), sizes, weights=node_weights)
    by_formula, x = 100 * vasicek_quantile(0.01, 0.2), np.linspace(0, 60, 300)
    ax.semilogy(x, exact.tail(x), label="loan by loan")
    ax.plot(by_formula, 1e-3, "k*", ms=10, label="the formula's VaR")
    ax.axhline(1e-3, color="0.3", lw=0.7, ls="-")
    ax.set(xlabel="Loss x (% of exposure)", ylabel="P(L > x)", xlim=(0, 60), ylim=(1e-5, 1))
    ax.legend(loc="upper right")
    return f"The 99.9% VaR is {exact.var(0.999):.1f}%, and the formula says {by_formula:.1f}%."


lesson.play(
    draw_large_loan,
    {"The large loan's share (%)": [0, 2, 5, 10, 15, 20, 30]},
    "An imagined book with PDs of 1%, LGDs of 100% and an asset correlation of 20%.",
    alt="A falling tail that passes through a star, and moves to its right as the loan grows.",
    number="9.3",
)

# %% [markdown]
# ## Sectors
#
# The second weakness is that the formula has only *one* factor. With a single factor, a bank that
# lends to one industry needs the same capital as one that lends to ten. Give each sector a factor
# of its own, beside the common one. Two borrowers then have the correlation `within` if they share
# a sector, and `between` if they do not. We hold the first fixed, and vary the second.

# %%
var_by_between = {}
for shared in np.linspace(0, within, 4):
    copula = crbm.GaussianCopula.from_segments(p, borrowers["sector"], within, between=shared)
    var_by_between[shared] = copula.loss_distribution(exposure, lgd, seed=seed).var(0.999)

# %% tags=["hide-input"]
curve = pd.Series(var_by_between)
if sectors > 1:
    fig, ax = plt.subplots(figsize=(7.2, 3.3))
    ax.axhline(endless_var, label="Basel's formula", **plots.YARDSTICK)
    ax.plot(100 * curve.index, curve, "o-", label=f"{within:.0%} within a sector")
    ax.set(xlabel="Correlation between sectors (%)", ylabel=f"99.9% VaR ({bank.loss_unit})")
    ax.set_ylim(0, 1.1 * max(curve.max(), endless_var) or 1)
    plots.amounts(ax.yaxis)
    ax.legend(loc="lower right")
    lesson.figure(
        fig,
        f"What spreading the book over {wording.spelt(sectors)} sectors is worth ({bank.label}).",
        alt="The VaR rises with the correlation between sectors, while Basel's formula is flat.",
        number="9.4",
    )
else:
    lesson.say(
        "This book has no sectors to tell apart, so the correlation between them changes nothing. "
        "To see its effect, give the tape a column of sectors."
    )

# %% [markdown]
# ## The choice of model
#
# The third weakness is the model itself. Nothing on a tape says that the copula is Gaussian, or
# what the correlations are. A t copula with the same correlations has {term}`tail dependence`: even
# the most extreme events tend to come together. A history can say something, and a `LoanBook` needs
# only a few columns of it. Each borrower follows the score $Y = \Phi^{-1}(\text{PD})$ of its
# **segment**, a column of the {term}`panel`, at a distance of its own:
#
# $$p_i = \Phi(Y + \delta_i) .$$ (segment-shift)
#
# The shift $\delta_i$ makes the borrower's PD the one on the tape, either on average over the panel
# or on one date, `as_of`. It is found once, from the panel. If it were found from the scenarios, it
# would cancel any stress in them. After that, the scenarios of *any* model give the book's losses.
#
# Under Vasicek's model a score is linear in $Z$, with a slope that depends on $\rho$ alone. So if
# the segment follows that model, its shifted borrowers do too. Here is the check, with two
# borrowers tied to a segment whose PD is 2%, at a correlation of 20%.

# %%
z = ndtri((np.arange(20_000) + 0.5) / 20_000)  # equally likely values of the factor
segment = pd.DataFrame({"farms": ndtr((ndtri(0.02) - 0.2**0.5 * z) / 0.8**0.5)})
two = pd.DataFrame({"exposure": 1.0, "lgd": 1.0, "segment": "farms", "pd": [0.005, 0.05]})

book = crbm.LoanBook(two, segment)
bad_year = pd.DataFrame({"farms": [vasicek_quantile(0.02, 0.2)]})
assert np.allclose(book.mean_pd(bad_year), vasicek_quantile(two["pd"], 0.2), rtol=0.005)
print("In the segment's bad year, each borrower has its own Vasicek PD.")

# %% [markdown]
# ### A year without a draw for each borrower
#
# A table of 50,000 scenarios by 100,000 borrowers would fill 40 GB, almost all of it with loans
# that are repaid. Instead, take a band of borrowers whose PDs are at most $q$, and make each a
# *candidate* with the chance $q$. The gaps between candidates have a geometric distribution, so we
# can jump from one to the next. A candidate then defaults with the chance $p_i / q$, which makes
# $p_i$ in all.


# %%
def defaulters_by_jumps(pds):
    ceiling, found = pds.max(), []
    i = rng.geometric(ceiling) - 1
    while i < len(pds):
        if rng.random() < pds[i] / ceiling:
            found.append(i)
        i += rng.geometric(ceiling)
    return found


band = np.linspace(0.005, 0.01, 2_000)
years = [defaulters_by_jumps(band) for _ in range(4_000)]
# Each borrower's default rate should be its PD. We compare their means in four groups.
rates = np.bincount(np.concatenate(years).astype(int), minlength=2_000) / 4_000
assert np.allclose(rates.reshape(4, -1).mean(axis=1), band.reshape(4, -1).mean(axis=1), rtol=0.05)
print(f"About {band.max() * len(band):.0f} jumps a year do the work of {len(band):,} coins.")

# %% [markdown]
# The time for a year now grows with the number of defaults, and not of borrowers. crbm also spends
# most of its draws on bad scenarios. The [benchmarks](benchmarks.md#loan-books) take this to a
# million loans.
#
# ### The models side by side
#
# With a history, the summary has rows for the RBM and the forecast. Each is a few lines, which you
# can unfold there: `crbm.LoanBook(borrowers, pds).loss_distribution(model.sample(50_000))`.

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 4.2))
plots.tails(ax, losses, 1e-4, f"Loss x over a year ({bank.loss_unit})")
ax.plot(endless_var, 1e-3, "k*", ms=10, label="Basel's formula")
ax.legend(loc="upper right")
lesson.figure(
    fig,
    f"The book's loss tail under each model, with 95% bands ({bank.label}).",
    alt="Tail probabilities on a log scale, one curve for each model, and a star for Basel's VaR.",
    number="9.5",
)
if "RBM" in losses:
    implied = (crbm.GaussianCopula(1).fit(bank.pds).loadings_[0] ** 2).mean()
    lesson.say(f"The panel's PDs move together as they would at a correlation of {implied:.0%}.")

# %% [markdown]
# The copulas get their far tails from an assumption. The RBM gets its tail from the panel and stops
# at its worst date, though the panel may have missed the crisis that matters. The row beyond the
# record allows for that. The forecast answers another question, since it starts from today. All
# three rows trust that a borrower moves as its segment does. A segment's history is an average, so
# each borrower's own ups and downs appear only in the random draw of its default.
#
# ## Take-aways
#
# - A tape gives the expected loss. Everything about the tail is added by assumption or by history.
# - Basel's capital is a one-factor Gaussian VaR for tiny loans (the ASRF model), less the expected
#   loss, and raised for maturity. Its advantage is that each loan has a price of its own.
# - For the same reason it ignores large names and sectors. Contributions to ES show both.
# - The choice of model can move the VaR by far more than the error of simulation. Report a range.
#
# The mathematics of this chapter is in the folder `crbm/beyond/loans` and in
# `crbm/loss/large.py`.
#
# ## Exercises
#
# ```{exercise} How many loans are enough?
# :label: ex-9-enough
# Take $n$ equal loans with a PD of 1% and a correlation of 20%. How large must $n$ be for the 99.9%
# VaR to come within 5% of Vasicek's? How does the gap fall with $n$?
# ```

# %% tags=["stub"]
# 1. crbm.GaussianCopula.from_correlation(np.full(n, 0.01), 0.2) has a loss_distribution.
# 2. Divide its VaR by n, and compare it with vasicek_quantile.
var_counts = ...  # a list of the VaRs, in defaults, for n = 50, 200 and 800

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-9-enough
# :class: dropdown
# ```
# Some hundreds. Luck adds a variance of the order of $1 / n$ to the default rate. To first order, a
# little noise moves a quantile in proportion to its variance, so the gap falls as $1 / n$.

# %% tags=["solution"]
var_counts = []
for n in [50, 200, 800]:
    equal = crbm.GaussianCopula.from_correlation(np.full(n, 0.01), 0.2)
    var_counts.append(equal.loss_distribution(seed=seed).var(0.999))
    gap = var_counts[-1] / n / vasicek_quantile(0.01, 0.2) - 1
    print(f"{n} loans: {'within' if gap < 0.05 else 'not within'} 5%")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("var_counts", var_counts, [9, 31, 118], "Give numbers of defaults.", rtol=0.04)

# %% [markdown]
# ```{exercise} A limit on large loans
# :label: ex-9-limit
# Sell the part of each borrower's debt that exceeds 0.25% of the book. By what share do the
# exposure, Basel's capital and the ES fall?
# ```

# %% tags=["stub"]
# 1. Clip exposure, which is by borrower.
# 2. Scale each row of loans by its borrower's share kept. Use basel_capital with PD_FLOORS.
# 3. Give basel_model.loss_distribution the clipped exposures.
exposure_fall = ...  # as a fraction
capital_fall = ...

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-9-limit
# :class: dropdown
# ```
# Basel's capital falls only by the price of what was sold. ES falls also because the book is less
# concentrated, which is why banks set such limits although the formula does not reward them.

# %% tags=["solution"]
capped = exposure.clip(upper=0.0025 * exposure.sum())
k = crbm.basel_capital(
    loans["pd"],
    loans["lgd"],
    loans["maturity"],
    loans["asset_class"],
    loans["sales"],
    pd_floor=loans["asset_class"].map(PD_FLOORS),
)
kept = loans["borrower"].map(capped / exposure).fillna(0)
after = basel_model.loss_distribution(capped, lgd, seed=seed)
before = basel_model.loss_distribution(exposure, lgd, seed=seed)
measured = {
    "Exposure": [exposure.sum(), capped.sum()],
    "Basel's capital": [loans["exposure"] @ k, (kept * loans["exposure"]) @ k],
    "ES 99.9%": [before.es(0.999), after.es(0.999)],
}
exposure_fall, capital_fall, es_fall = (1 - new / old for old, new in measured.values())

# %% tags=["solution", "remove-input"]
change = pd.DataFrame.from_dict(measured, orient="index", columns=["before", "after"])
change["fall (%)"] = 100 * (1 - change["after"] / change["before"])
lesson.table(change, f"The effect of the limit, in {bank.loss_unit} ({bank.label}).", digits=3)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
sold = (1 - 0.0025 * exposure.sum() / exposure).clip(lower=0)
right = sold @ exposure / exposure.sum()
lesson.answer("exposure_fall", exposure_fall, right, "0.25% is 0.0025.", atol=1e-9)
right = loans["borrower"].map(sold) @ capital / capital.sum()
lesson.answer("capital_fall", capital_fall, right, "Work loan by loan.", rtol=0.03, atol=1e-9)

# %% [markdown]
# ```{exercise} Why capital falls for the worst loans
# :label: ex-9-worst
# Find the PD at which Basel's capital is highest. Why does it fall beyond that, to nothing at a PD
# of 1? Is a loan that is sure to default free to hold?
# ```

# %% tags=["stub"]
# Give crbm.basel_capital a grid of PDs from 1% to 100%, with an LGD of 45%.
peak_pd = ...  # as a fraction

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-9-worst
# :class: dropdown
# ```
# Capital covers the gap between a bad year and an average one, and a sure default is no surprise.
# It is not free: its whole loss is expected, and must be provided for at once.

# %% tags=["solution"]
candidates = np.linspace(0.01, 1, 100)
peak_pd = candidates[crbm.basel_capital(candidates, 0.45).argmax()]
print(f"Capital peaks at a PD of {peak_pd:.0%}.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
lesson.answer("peak_pd", peak_pd, 0.296, "Give the PD, and not the capital.", atol=0.01)

# %% [markdown]
# ## Check your understanding
#
# **1.** Two banks make the same loan. One already lends mostly to that borrower's industry, and the
# other does not. Does Basel's capital for the loan differ? Does its ES contribution?
#
# ```{admonition} Answer
# :class: dropdown
# Basel's capital is the same, since in {eq}`asrf-var` a loan's term does not depend on the other
# loans. In a model with sectors, the contribution is usually higher at the first bank, whose worst
# years are that industry's bad years.
# ```
#
# **2.** You split every loan into a hundred equal loans, to different borrowers of the same kind.
# What happens to the Herfindahl index, and to the two kinds of risk?
#
# ```{admonition} Answer
# :class: dropdown
# The index falls to a hundredth, and most of the idiosyncratic risk averages out. The systematic
# risk stays, because all the new borrowers depend on the same factor.
# ```
#
# **3.** A book has an expected loss of 1 million and a 99.9% VaR of 6 million. What is its economic
# capital?
#
# ```{admonition} Answer
# :class: dropdown
# 5 million. The expected loss is a normal cost of lending, which interest and provisions should
# cover. Capital is for the rest.
# ```

# %% tags=["remove-cell"]
share_of_book = summary["VaR, % of exposure"]
lesson.check("Basel's capital (%)", 100 * capital.sum() / total, 6.118, within=0.002)
lesson.check("Loan by loan (%)", share_of_book["Basel's model, loan by loan"], 5.29, within=0.06)
lesson.check("Gaussian copula (%)", share_of_book["Gaussian copula"], 5.25, within=0.06)
lesson.check("t copula (%)", share_of_book["t copula"], 9.52, within=0.1)
lesson.check("RBM (%)", share_of_book["RBM"], 2.87, within=0.14)
lesson.check("Beyond the record (%)", share_of_book["RBM, beyond the record"], 5.6, within=0.6)
lesson.check("Forecast's expected loss (%)", 100 * summary.iloc[-1, 0] / total, 0.657, within=0.06)
