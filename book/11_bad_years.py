# %% [markdown]
# # 11. What else a bad year does
#
# **The question.** So far, a bad year has brought more defaults and nothing else. A real one does
# three more things. Each default costs more. Borrowers that survive are downgraded, so their loans
# lose value. And the bank must set money aside now for defaults that it expects in later years. How
# much do these add to the loss?
#
# We need no new model for this. All three follow from the {term}`PD <probability of default>`
# scenarios that we already have.
#
# ```{admonition} In this chapter
# :class: tip
# You will learn to
# - let the LGD rise with the default rate, without changing the expected loss;
# - read a transition matrix, and compute the loss from changes of rating;
# - compute an expected loss over twelve months and over a loan's life, as accountants do.
#
# You need: [chapter 9](09_loan_book.ipynb), and for lifetime losses
# [chapter 8](08_forecasts.ipynb).
# ```

# %% tags=["parameters", "hide-input"]
panel = "toy"  # "toy", "merton30" or the path of a PD file
portfolio = ""  # path of a loan tape; empty for a simulated one
transitions = ""  # path of a one-year transition matrix; empty for a made-up one
ratings = ""  # path of a table with the PD of each rating, for a tape that has no PDs
as_of = ""  # the date of the tape, from which its maturity dates are counted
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
n_loans = 2000  # in the simulated tape
correlation = 0.2  # asset correlation of the Gaussian copula
rate = 0.03  # the risk-free interest rate

# %% tags=["hide-input"]
import matplotlib.pyplot as plt

from crbm.base.checks import probability
from crbm.teaching import lesson
from crbm.teaching.lesson import plots, wording

lesson.start(
    results,
    preset=preset,
    panel=panel,
    portfolio=portfolio,
    transitions=transitions,
    options=options,
    unit=unit,
    dayfirst=dayfirst,
    decimal=decimal,
    encoding=encoding,
    sheet=sheet,
    gaps=gaps,
    ratings=ratings,
    as_of=as_of,
    asset_class="corporate",  # the class plays no part here
)
_ = probability(correlation, "correlation")  # stops at a wrong one

# %%
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, ndtri

import crbm
from crbm.beyond.loans import vasicek_quantile
from crbm.credit import use_paper_settings
from crbm.teaching.lesson.loans import read_bank

# In a notebook of your own: crbm.toy_loans(), or crbm.read_portfolio(path).
bank = read_bank(panel, portfolio, n_loans)
borrowers = bank.borrowers

# %% tags=["remove-input"]
if len(bank.defaulted):
    lesson.say(
        f"Already in default, and in no figure below: {wording.count(len(bank.defaulted), 'loan')}"
        f" with an exposure of {lesson.rounded(bank.defaulted['exposure'].sum())}."
    )

# %% [markdown]
# ## Recoveries fall
#
# When many firms fail at once, their buildings and machines are all for sale at once, and few
# buyers have money. So lenders recover less, and the share of a loan that a default loses, its
# {term}`LGD <loss given default>`, rises. The LGD of such a year is called the
# {term}`downturn LGD`.
# [Moody's records](paper_checked.md#beyond-the-paper-recoveries-and-downgrades) show the effect.
#
# Recoveries are observed only after defaults, so there are few data to fit a model to.
# {cite:t}`frye2012` give one with no new parameter. Recall from chapter 9 the PD in a year in which
# the factor of {term}`systematic risk` is $z$, at the {term}`asset correlation` $\rho$:
#
# $$p(z) = \Phi\left(\frac{\Phi^{-1}(p) - \sqrt{\rho}\, z}{\sqrt{1 - \rho}}\right) .$$
#
# They assume that the **loss rate**, which is PD times LGD, follows the same formula. Only its mean
# is lower: $p \ell$ in place of $p$, where $\ell$ is the mean LGD of all defaults. The LGD of a
# year is then its loss rate divided by its PD. The scores $\Phi^{-1}$ of the two differ by a
# constant $k$, so
#
# $$\begin{aligned}
# \text{LGD}(z) &= \frac{\Phi\big(\Phi^{-1}(p(z)) - k\big)}{p(z)} , \\
# k &= \frac{\Phi^{-1}(p) - \Phi^{-1}(p \ell)}{\sqrt{1 - \rho}} .
# \end{aligned}$$ (frye-jacobs)
#
# Here it is for a loan with a PD of 2% and an LGD of 45%, in 20,000 equally likely years.

# %%
levels = (np.arange(20_000) + 0.5) / 20_000
z = ndtri(levels)


def in_each_year(mean):
    return ndtr((ndtri(mean) - correlation**0.5 * z) / (1 - correlation) ** 0.5)


yearly_pd = in_each_year(0.02)
yearly_lgd = in_each_year(0.02 * 0.45) / yearly_pd

assert np.allclose(yearly_lgd, crbm.downturn_lgd(yearly_pd, 0.02, 0.45, correlation))
print(f"Mean LGD over all defaults: {np.average(yearly_lgd, weights=yearly_pd):.0%}")
print(f"Mean LGD over all years:    {yearly_lgd.mean():.0%}")

# %% [markdown]
# The mean over defaults is the 45% that we put in, so the expected loss has not changed. The mean
# over years is lower, because it gives a calm year with few defaults the same weight as a crisis.
# To estimate $\ell$, always average over defaults.

# %% tags=["hide-input"]
grid = np.geomspace(0.001, 0.3, 200)
fig, ax = plt.subplots(figsize=(7.2, 3.4))
for mean_lgd in [0.75, 0.45, 0.15]:
    curve = crbm.downturn_lgd(grid, 0.02, mean_lgd, correlation)
    ax.semilogx(100 * grid, 100 * curve, label=f"mean LGD {mean_lgd:.0%}")
ax.axvline(2, label="mean PD", **plots.YARDSTICK)
ax.set(xlabel="The year's PD (%, log scale)", ylabel="The year's LGD (%)", ylim=(0, 100))
plots.plain_log(ax.xaxis)
fig.legend(loc="outside upper center", ncols=4)
lesson.figure(
    fig,
    f"Frye and Jacobs's LGD for a mean PD of 2%, at a correlation of {100 * correlation:.3g}%.",
    alt="Three curves of LGD, each of which rises slowly with the year's PD.",
    number="11.1",
)

# %% [markdown]
# **Try it.** The loss rate is an area: the PD times the LGD. Make the year worse. Which side of the
# rectangle grows more? Is the downturn LGD above 45% in every year?


# %% tags=["hide-input"]
def draw_year(ax, percentile):
    year_pd = vasicek_quantile(0.02, correlation, percentile / 100)
    year_lgd = crbm.downturn_lgd(year_pd, 0.02, 0.45, correlation)
    ax.bar(0, 100 * year_lgd, 100 * year_pd, align="edge", label="with the downturn LGD")
    ax.bar(0, 45, 100 * year_pd, align="edge", fill=False, hatch="//", label="with a fixed LGD")
    ax.set(xlabel="The year's PD (%)", ylabel="The year's LGD (%)", ylim=(0, 100))
    ax.set_xlim(0, 110 * vasicek_quantile(0.02, correlation, 0.999))
    ax.legend(loc="upper left")
    return (
        f"The PD is {year_pd:.2%} and the LGD {year_lgd:.0%}. The loss rate is "
        f"{year_pd * year_lgd:.2%}, against {0.45 * year_pd:.2%} with a fixed LGD."
    )


lesson.play(
    draw_year,
    {"Share of years that are better (%)": [50, 70, 80, 90, 95, 98, 99, 99.5, 99.9]},
    "One year of an imagined loan with a mean PD of 2% and a mean LGD of 45%.",
    alt="Two rectangles of equal width. The one with the downturn LGD also grows taller.",
    number="11.2",
)

# %% [markdown]
# A `LoanBook` does the same under any model. Its borrowers have the PD $\Phi(Y + \delta_i)$, where
# $Y$ is the score of their segment. With `downturn=True` it finds a second shift $\delta_i'$, for
# the loss rate $p_i \ell_i$. A default then has the LGD
#
# $$\frac{\Phi(Y + \delta_i')}{\Phi(Y + \delta_i)} ,$$
#
# which under a one-factor Gaussian copula is {eq}`frye-jacobs`. We use it in the last section.
#
# ```{warning}
# Basel's rules ask banks for downturn LGDs, so a tape made for the regulator may hold them already.
# `downturn=True` would then count the effect twice. It needs long-run means.
# ```
#
# ## Survivors are downgraded
#
# A **rating** is a grade of credit quality, such as BBB. A change of rating is called
# **migration**. Agencies count these changes, and publish a {term}`transition matrix`. Each row is
# a rating today, and gives the probability of each rating, and of default, one year later.
#
# A published matrix needs some cleaning. It is in percent, and has no row for default. It also has
# a column NR, "not rated", for firms whose rating was withdrawn, often because they repaid their
# debt. The usual fix is to drop that column and to scale each row so that it adds up to 1. This
# assumes that those firms were like the others. `crbm.read_transitions` does all this for a file.

# %%
from crbm.teaching import lesson

if transitions:
    matrix = lesson.read_transitions(transitions)
else:
    made_up = pd.DataFrame(
        [
            [89.0, 7.0, 0.8, 0.19, 0.0, 0.0, 0.0, 0.01, 3.0],
            [1.0, 87.0, 7.0, 0.8, 0.17, 0.0, 0.0, 0.03, 4.0],
            [0.1, 2.0, 86.0, 6.0, 0.6, 0.2, 0.0, 0.1, 5.0],
            [0.0, 0.2, 4.0, 84.0, 4.5, 0.8, 0.2, 0.3, 6.0],
            [0.0, 0.0, 0.3, 5.0, 78.0, 7.0, 0.7, 1.0, 8.0],
            [0.0, 0.0, 0.1, 0.4, 6.0, 74.0, 5.0, 4.5, 10.0],
            [0.0, 0.0, 0.0, 0.3, 1.2, 12.0, 54.5, 18.0, 14.0],
        ],
        index=["AAA", "AA", "A", "BBB", "BB", "B", "CCC"],
        columns=["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D", "NR"],
    )
    matrix = made_up.drop(columns="NR")
    matrix.loc["D"] = np.eye(8)[-1]  # a firm in default stays there
    matrix = matrix.div(matrix.sum(axis=1), axis=0)

grades, default = matrix.index[:-1], matrix.index[-1]
grade_pd = matrix.loc[grades, default]

# %% tags=["hide-input"]
whose = "your matrix" if transitions else "made-up matrix"
source = f"{bank.label}; {whose}"
lesson.table(
    (100 * matrix).map("{:.2f}".format),
    f"From the rating in the row to the one in the column, in percent ({whose}).",
)

# %% [markdown]
# Every borrower needs one of these ratings. It keeps the one on the tape, if the matrix has it.
# Otherwise it gets the rating whose PD is nearest to its own, on a log scale. From here on, a
# borrower's PD is that of its rating, so that all our results are for the same book.

# %%
# A row for each borrower, and a column for each rating. The floor keeps the logarithm finite.
distance = np.log(borrowers[["pd"]].clip(1e-5).to_numpy() / grade_pd.clip(1e-5).to_numpy())
nearest = pd.Series(grades[np.abs(distance).argmin(axis=1)], borrowers.index)
on_tape = borrowers.get("rating", pd.Series("", borrowers.index))
rating = on_tape.where(on_tape.isin(grades), nearest)
loans = borrowers.assign(rating=rating, pd=rating.map(grade_pd))
at_stake = loans["exposure"] * loans["lgd"]

# %% tags=["hide-input"]
by_pd = int((~on_tape.isin(grades)).sum())
lesson.say(
    f"The rating comes from the PD for {wording.out_of(by_pd, len(loans), 'borrower')}. With the "
    "ratings' PDs, the expected loss from defaults is "
    f"{wording.against(at_stake @ loans['pd'], at_stake @ borrowers['pd'])} what it was before."
)

# %% [markdown]
# ### The matrix of a bad year
#
# The matrix is an average over good and bad years. To get the matrix of one year, write $c_k$ for
# the probability that a borrower ends the year at rating $k$ *or worse*. It is the sum of the row
# from column $k$ to the end. The last of these sums is the PD.
#
# Now treat every $c_k$ as we treat a PD. In Vasicek's model, a borrower defaults when its asset
# value falls below $\Phi^{-1}(p)$. In the same way, it ends at rating $k$ or worse when that value
# falls below $\Phi^{-1}(c_k)$. So in a year with the factor $z$,
#
# $$\begin{aligned}
# & P(\text{rating } k \text{ or worse}) \\
# & \quad = \Phi\left(\frac{\Phi^{-1}(c_k) - \sqrt{\rho}\, z}{\sqrt{1 - \rho}}\right) ,
# \end{aligned}$$ (migration-row)
#
# and the differences between neighbours give that year's row. This is the model of
# **CreditMetrics** {cite:p}`gupton1997`, with one factor.

# %%
example = grades[len(grades) // 2]
this_or_worse = matrix.loc[example][::-1].cumsum()[::-1].round(12)  # sums from the right


def row_in_year(worse_than):
    """The row in a year that is worse than this share of all years."""
    cumulative = vasicek_quantile(this_or_worse, correlation, worse_than)
    return cumulative - cumulative.shift(-1, fill_value=0)


rows = {
    "a good year (1 in 10)": row_in_year(0.1),
    "the long-run average": matrix.loc[example],
    "a bad year (1 in 100)": row_in_year(0.99),
}

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 3.5))
for (name, row), marker in zip(rows.items(), plots.MARKERS, strict=False):
    ax.semilogy(range(len(row)), 100 * row.where(row > 0), marker=marker, ms=5, label=name)
names = [plots.text(name, 8) for name in matrix]
ax.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 10))
ax.set(xlabel="Rating in a year", ylabel="Probability (%, log scale)", ylim=(0.001, 150))
plots.plain_log(ax.yaxis)
fig.legend(loc="outside upper center", ncols=3)
lesson.figure(
    fig,
    f"Where a borrower rated {example} will be in a year ({whose}).",
    alt="The probability of each rating. A bad year moves probability towards the worse ratings.",
    number="11.3",
)

# %% [markdown]
# Under any other model, a `LoanBook` gives each $c_k$ a shift of its own, as it does for a PD. So
# the scenarios of an RBM can move ratings too.
#
# ### What a downgrade costs
#
# A risky borrower pays more than the risk-free rate $r$. The difference is its **credit spread**
# $s$. After a downgrade the market asks for a higher spread, but the loan's interest payment, its
# **coupon** $c$, is fixed. So the loan's price falls. Take a loan of 1 that is repaid in one sum at
# its maturity $M$. Its value in a year, with that year's coupon and with the rating $k$, is
#
# $$\begin{aligned}
# V_k = c &+ \sum_{t=1}^{M-1} \frac{c}{(1 + r + s_k)^t} \\
# &+ \frac{1}{(1 + r + s_k)^{M-1}} .
# \end{aligned}$$ (loan-value)
#
# The **loss** is the value with an unchanged rating, less the value with the new one. An upgrade
# gives a negative loss, which is a gain. To value loans in this way is to **mark them to market**.
#
# We have no market prices, so we take the spread that just pays for five years of expected losses:
# the LGD times the yearly rate of default, which is $-\log(1 - p) / 5$ for a five-year PD $p$. The
# fifth power of the matrix gives the PDs over five years, if next year's rating depends on this
# year's alone. Market spreads are usually wider, since investors also want a reward for risk. If
# you have them, put them in `spreads`.

# %%
# [:-1, -1] is the column for default, without its own row.
five_year_pd = np.linalg.matrix_power(matrix.to_numpy(), 5)[:-1, -1].clip(max=0.99)
book_lgd = at_stake.sum() / loans["exposure"].sum()
spreads = pd.Series(-book_lgd * np.log(1 - five_year_pd) / 5, grades)


def market_values(bonds):
    bonds = bonds.assign(coupon=(rate + bonds["rating"].map(spreads)).clip(0))
    values = crbm.bond_values(bonds, spreads, rate, default)
    # Let the year's coupon be paid even in default, so that a default costs exposure x LGD as ever.
    values[default] += bonds["coupon"] * bonds["exposure"]
    return values.clip(lower=values[default], axis=0)  # no downgrade costs more than a default


bond = pd.DataFrame({"exposure": [100], "lgd": book_lgd, "maturity": 5, "rating": example})
bond_value = market_values(bond).iloc[0]

# %% tags=["hide-input"]
lesson.table(
    pd.DataFrame(
        {
            "Spread (%)": 100 * spreads,
            "Value in a year": bond_value.map("{:.2f}".format),
            "Loss": (bond_value[example] - bond_value).map("{:.2f}".format),
        },
        matrix.index,
    ),
    f"A five-year loan of 100, rated {example} today, by its rating in a year ({source}).",
)

# %% [markdown]
# ### The whole book
#
# To get the copula's scenarios, we tie all borrowers to one segment that follows Vasicek's model.
# First we check the library against {eq}`migration-row`, on the loan above. Then we compute the
# book's loss twice: from defaults only, and with changes of rating. The figure also divides the
# {term}`ES <expected shortfall>` among the ratings, by {term}`Euler allocation`.

# %%
copula_years = pd.DataFrame({"all": yearly_pd})
bad_year = pd.DataFrame({"all": [vasicek_quantile(0.02, correlation, 0.99)]})

one_loan = crbm.LoanBook(bond.assign(segment="all"), copula_years)
theirs = one_loan.migration_distribution(bad_year, matrix, market_values(bond), n_draws=100)
ours = row_in_year(0.99) @ (bond_value[example] - bond_value)
assert np.isclose(theirs.mean(), ours, rtol=0.05, atol=0.05)
print("The loan's expected loss in a bad year, by hand, matches crbm.")

book = crbm.LoanBook(loans.assign(segment="all"), copula_years)
values = market_values(loans)
n_draws = int(np.clip(4e7 / len(loans), 3_000, 100_000))  # a larger book needs fewer draws
losses = {
    "defaults only": book.loss_distribution(
        copula_years, seed=seed, sampled=False, n_draws=n_draws
    ),
    "with migration": book.migration_distribution(
        copula_years, matrix, values, seed, sampled=False, n_draws=n_draws
    ),
}

# %% tags=["hide-input"]
fig, (left, right) = plt.subplots(1, 2, figsize=(7.2, 3.6))
plots.tails(left, losses, 1e-4, f"Loss x ({bank.loss_unit})")
shares = pd.DataFrame({name: x.contributions(0.999, by="rating") for name, x in losses.items()})
shares = (100 * shares / shares.sum()).reindex(grades.intersection(shares.index, sort=False))
for k, (name, hatch) in enumerate(zip(shares, ["", "///"], strict=True)):
    places = np.arange(len(shares)) + 0.4 * k - 0.2
    right.bar(places, shares[name], 0.4, color=plots.COLOURS[k], hatch=hatch, label=name)
names = [plots.text(name, 8) for name in shares.index]
right.set_xticks(range(len(names)), names, rotation=90 * (len(names) > 7))
right.set(xlabel="Rating today", ylabel="Share of the 99.9% ES (%)")
left.legend(loc="upper right")
right.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, handlelength=1.5)
lesson.figure(
    fig,
    f"The loss tail with 95% bands, and who causes it, under the Gaussian copula ({source}).",
    alt="On the left, two loss tails. On the right, each rating's share of ES in both.",
    number="11.4",
)
gain = 1 - losses["with migration"].tail(-1e-9 * at_stake.sum())
lesson.say(
    f"With migration, the book gains value in {gain:.0%} of years. Its 99.9% VaR is "
    f"{wording.against(*(losses[name].var(0.999) for name in reversed(losses)))} that from "
    "defaults only."
)

# %% [markdown]
# A well-rated borrower seldom defaults within a year. It is more often downgraded first, and a
# model of defaults alone does not see that risk. A downgrade costs more, the longer the loan has
# to run. That is why Basel's {term}`IRB` capital rises with the maturity.
#
# ## Losses over a loan's life
#
# A bank does not mark most of its loans to market. It deducts a **provision** from their value,
# equal to their {term}`expected credit loss` (ECL). Two accounting standards say how far to look
# ahead.
#
# - Under **IFRS 9** {cite:p}`ifrs9`, which most countries use, a new loan is in **stage 1**. Its
#   provision covers the defaults of the next twelve months. If its credit risk has risen
#   significantly since it was made, it moves to **stage 2**, and the provision covers its whole
#   remaining life. Stage 3 is for loans that are impaired, which roughly means in default.
# - Under **CECL** (current expected credit losses), the rule in the United States, the provision
#   covers the whole life from the first day.
#
# ```{warning}
# This section shows the idea of these rules. It is not accounting software. It has no repayment
# schedules, early repayments, unused credit lines or collateral (assets that secure a loan), and
# its LGDs are fixed.
# ```
#
# Let $p_q$ be a borrower's one-year PD in quarter $q$. As in chapter 8, it survives the first $q$
# quarters with the probability $S_q = \prod_{j \le q} (1 - p_j)^{1/4}$. So it defaults in quarter
# $q$ with the probability $S_{q-1} - S_q$. We discount each loss at the loan's interest rate $c$:
#
# $$\begin{aligned}
# \text{ECL} = {} & \text{exposure} \times \text{LGD} \\
# & \times \sum_{q=1}^{Q} \frac{E[S_{q-1} - S_q]}{(1 + c)^{q/4}} .
# \end{aligned}$$ (lifetime-ecl)
#
# The **lifetime ECL** sums up to the maturity, and the **twelve-month ECL** over at most four
# quarters. The paths of PDs come from chapter 8's model. In this section a rating's PD is the
# borrower's PD *today*, and its score then moves by as much as that of its segment. We follow a
# loan for ten years at most.

# %%
has_history = bank.pds is not None and not bank.why_no_forecast()
history = bank.pds if has_history else crbm.toy_panel().mean(axis=1).to_frame("all")
segment = loans["segment"] if has_history else pd.Series("all", loans.index)

life = loans["maturity"].clip(upper=10).to_numpy()
quarters = max(20, int(np.ceil(4 * life.max())))
times = np.arange(1, quarters + 1) / 4
n_paths = min(2_000, 5_000_000 // (quarters * history.shape[1]))

forecast = crbm.ConditionalRBM(seed=seed, device=device).fit(history)
scores = ndtri(forecast.paths(n_paths, seed, quarters).clip(forecast.floor_, 1 - 1e-5))
moves = scores - ndtri(forecast.start_.clip(forecast.floor_, 1 - 1e-5))
moves = moves[history.columns].to_numpy().reshape(n_paths, quarters, -1)  # the last is by segment


def unit_ecl(todays_pd, moves, interest, years):
    """The sum in the formula up to `years`, as a mean over paths by quarters of `moves`."""
    survival = np.cumprod((1 - ndtr(ndtri(todays_pd) + moves)) ** 0.25, axis=1)  # S_q
    defaults = -np.diff(survival, prepend=1).mean(axis=0)  # E[S_(q-1) - S_q], with S_0 = 1
    discounted = np.cumsum(defaults / (1 + interest) ** times)
    return np.interp(years, [0, *times], [0, *discounted])  # a loan may end within a quarter


def book_ecl(moves):
    horizons = np.column_stack([life.clip(max=1), life])
    per_unit = np.zeros_like(horizons, dtype=float)
    # Loans with the same segment and rating share their PDs, so each group is computed once.
    for (name, grade), members in loans.groupby([segment, rating]).indices.items():
        own = moves[:, :, history.columns.get_loc(name)]
        per_unit[members] = unit_ecl(grade_pd[grade], own, rate + spreads[grade], horizons[members])
    return pd.Series(at_stake @ per_unit, ["Twelve months", "Lifetime"])


# %% [markdown]
# ### Why one forecast is not enough
#
# It is tempting to put one central path into {eq}`lifetime-ecl`. IFRS 9 asks for more: a mean
# over several outcomes, each weighted by its probability. Banks often use three to five scenarios.
# To make three, we sort the paths from best to worst, cut them into groups, and average each group.

# %%
ranked = moves[np.argsort(moves.mean(axis=(1, 2)))]
weights = pd.Series({"good": 0.3, "central": 0.4, "bad": 0.3})
groups = np.split(ranked, [int(0.3 * n_paths), int(0.7 * n_paths)])
scenarios = {
    name: group.mean(axis=0, keepdims=True)
    for name, group in zip(weights.index, groups, strict=True)
}

ecl = pd.DataFrame({name: book_ecl(path) for name, path in scenarios.items()}).T
ecl.loc["the three, weighted"] = weights @ ecl
ecl.loc["all paths"] = book_ecl(moves)

# %% tags=["hide-input"]
paths_from = source if has_history else f"{source}; simulated history"
if not has_history:
    lesson.note(
        "this section ties your loans to the simulated toy panel, so its figures are not your "
        "provisions. "
        + ("Set panel to a history of PDs." if bank.pds is None else bank.why_no_forecast())
    )
lesson.table(
    ecl.assign(Weight=weights.map("{:.0%}".format)).fillna({"Weight": ""}),
    f"The book's ECL from {wording.day(history.index[-1])}, in {bank.loss_unit} ({paths_from}).",
    save_as="11_expected_credit_loss" if has_history else "",
    digits=3,
)
lifetime = ecl["Lifetime"]
lesson.say(
    "Weighted over the three scenarios, the lifetime ECL is "
    f"{wording.against(lifetime['the three, weighted'], lifetime['central'])} the central "
    "scenario's. Over all paths it is "
    f"{wording.against(lifetime['all paths'], lifetime['central'])} the central scenario's."
)

fig, (left, right) = plt.subplots(1, 2, figsize=(7.2, 3.4))
for name, path in scenarios.items():
    left.plot([0, *times], [0, *path[0].mean(axis=1)], label=name)
left.set(xlabel="Years from today", ylabel="Mean change in the score")
left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1)
pushes = np.linspace(-0.75, 0.75, 7)
pushed = np.array([book_ecl(scenarios["central"] + push)["Lifetime"] for push in pushes])
right.plot(pushes, pushed, color="black", label="lifetime ECL")
right.plot(pushes[[1, 5]], pushed[[1, 5]], "o:", color=plots.COLOURS[3])
right.plot(0, pushed[[1, 5]].mean(), "D", color=plots.COLOURS[3], label="mean of two cases")
right.set(xlabel="Added to the central scores", ylabel=f"ECL ({bank.loss_unit})", ylim=(0, None))
right.set_xticks([-0.5, 0, 0.5])
plots.amounts(right.yaxis)
right.legend(loc="upper left")
lesson.figure(
    fig,
    f"The three scenarios, and how the lifetime ECL depends on the scores ({paths_from}).",
    alt="On the left, three paths of scores. On the right, a rising curve of ECL with a chord.",
    number="11.5",
)

# %% [markdown]
# The reason for a gap is on the right. While PDs are small, $\Phi$ curves upwards: it is
# **convex**. A rise in the score then adds more loss than an equal fall removes. So the mean of a
# good and a bad case lies above the case between them. This is **Jensen's inequality**,
# $E[f(X)] \ge f(E[X])$ for a convex $f$. If bad paths also go further than good ones, the gap is
# wider still. Three scenarios usually show only part of it, since each is an average of many paths.
# The argument fails for loans that are likely to default anyway, because their loss has an upper
# limit.
#
# ### The jump to stage 2
#
# IFRS 9 leaves it to each bank to say what a significant rise in risk is. We take the simple rule
# that the PD has doubled. Follow one loan, made at a PD of 1% and with five years to run.

# %%
pd_now = np.sort([*np.arange(1, 9) / 200, 0.01999])  # with a point just before the jump
largest = at_stake.groupby(segment).sum().idxmax()  # the segment with most to lose
typical = moves[:, :, history.columns.get_loc(largest)]
one_year, five_years = 0.45 * np.transpose([unit_ecl(p, typical, 0.05, [1, 5]) for p in pd_now])
in_stage_2 = pd_now >= 0.02
provision = np.where(in_stage_2, five_years, one_year)

# %% tags=["hide-input"]
fig, ax = plt.subplots(figsize=(7.2, 3.4))
ax.plot(100 * pd_now, 100 * provision, label="IFRS 9's provision", **plots.YARDSTICK)
ax.plot(100 * pd_now, 100 * five_years, label="lifetime ECL, as under CECL")
ax.plot(100 * pd_now, 100 * one_year, label="twelve-month ECL")
ax.set(xlabel="The loan's PD today (%)", ylabel="Provision (% of exposure)", ylim=(0, None))
ax.legend(loc="upper left")
lesson.figure(
    fig,
    f"A five-year loan in the largest segment, with an LGD of 45% and interest of 5% "
    f"({paths_from}).",
    alt="Two rising lines. The provision follows the lower one, and jumps to the upper at 2%.",
    number="11.6",
)
jump = (five_years / one_year)[in_stage_2][0]
lesson.say(f"At the move to stage 2, this loan's provision is multiplied by {jump:.1f}.")

# %% [markdown]
# A tiny change in the PD can thus cause a large loss in the accounts. This is called the **cliff
# effect**. In a bad year, many loans move to stage 2 together.
#
# That too is a loss from migration, with other values: a loan is now worth its exposure less its
# provision. We need the provision for each rating that the loan may have in a year. To keep it
# short, we take the PDs of later years from powers of the matrix, and not from the paths.

# %%
powers = [np.linalg.matrix_power(matrix.to_numpy(), t)[:-1, -1] for t in range(11)]
new_defaults = pd.DataFrame(np.diff(powers, axis=0), range(1, 11), grades)  # in each later year

years_left, accounts = (life - 1).clip(0), pd.DataFrame(index=loans.index)
for grade in grades:
    discounted = new_defaults[grade] / (1 + rate) ** new_defaults.index
    has_doubled = (grade_pd[grade] >= 2 * loans["pd"]) & (grade_pd[grade] > loans["pd"])
    horizon = np.where(has_doubled, years_left, years_left.clip(max=1))
    unit_loss = np.interp(horizon, range(11), [0, *discounted.cumsum()])
    accounts[grade] = loans["exposure"] - at_stake * unit_loss
# Each loan's value in the column of its own rating.
unchanged = accounts.to_numpy()[np.arange(len(loans)), grades.get_indexer(rating)]
accounts[default] = unchanged - at_stake  # so that a default again costs exposure x LGD

# %% [markdown]
# ## All the effects together
#
# We now switch the effects on, one after the other, under the copula and under the RBM of
# [chapter 3](03_credit_rbm.ipynb). Market values and provisions are two ways to count the same
# downgrades, so each is added to the second row, and never to the other.

# %%
# For each model: the book tied to it, its scenarios, and whether those are a random sample.
models = {"Gaussian copula": (book, copula_years, False)}
if bank.pds is not None:
    rbm = crbm.CreditRBM(seed=seed, device=device)
    if preset == "paper":
        use_paper_settings(rbm)
    rbm_years = rbm.fit(bank.pds).sample(min(20_000, 5_000_000 // bank.pds.shape[1]), seed)
    models["RBM"] = crbm.LoanBook(loans, bank.pds), rbm_years, True

steps = {}
for model, (tied, years, sampled) in models.items():
    for effect, downturn in {"defaults only": False, "+ downturn LGD": True}.items():
        steps[model, effect] = tied.loss_distribution(
            years, seed=seed, downturn=downturn, sampled=sampled, n_draws=n_draws
        )
    for effect, worth in {"+ market values": values, "+ provisions instead": accounts}.items():
        steps[model, effect] = tied.migration_distribution(
            years, matrix, worth, seed, downturn=True, sampled=sampled, n_draws=n_draws
        )

# %% tags=["hide-input"]
summary = pd.DataFrame(
    [(x.mean(), x.var(0.999), x.es(0.999), np.ptp(x.var_interval(0.999))) for x in steps.values()],
    pd.MultiIndex.from_tuples(steps),
    ["Expected loss", "VaR 99.9%", "ES 99.9%", "± %"],
)
summary["± %"] *= 50 / summary["VaR 99.9%"].where(lambda var: var > 0)
lesson.table(
    summary,
    f"Losses within one year, in {bank.loss_unit} ({source}). The last column is half the width "
    "of the VaR's 95% interval, and covers the error of simulation only.",
    save_as="11_effects",
    digits=3,
)
for model in models:
    es = summary.loc[model, "ES 99.9%"]
    lesson.say(
        f"Under the {model}, the ES with downturn LGDs is {wording.against(es.iloc[1], es.iloc[0])}"
        " that from defaults only. With market values as well, it is "
        f"{wording.against(es.iloc[2], es.iloc[0])} that figure."
    )
if bank.pds is None:
    lesson.say("The RBM needs a history of PDs: set panel to give one.")

# %% [markdown]
# Downturn LGDs move loss from good years to bad ones. They leave the expected loss as it was, if
# the scenarios are like the history that the book is tied to. Migration can change the expected
# loss too, because downgrades and upgrades need not cancel.
#
# Every effect here comes from the same scenarios. So it is only as severe as the model's bad
# years: those of the copula are an assumption, and those of the RBM stop at its panel's worst date.
# The spreads of the ratings are also fixed. In a real crisis they widen, even for a loan that keeps
# its rating. That is **spread risk**, and it is in none of these figures.
#
# ## Take-aways
#
# - LGDs are high when defaults are many. A fixed LGD can give the right expected loss, and still
#   too low a tail.
# - A row of a transition matrix is a list of PDs, one for each "this rating or worse". So any model
#   of PDs is also a model of migration.
# - A loan can lose value without a default, and the more so the longer it has to run.
# - An expected loss is a mean over scenarios. The loss of the central scenario is usually lower.
# - Under IFRS 9, a provision jumps from twelve months to the loan's life when its risk has risen.
#
# The mathematics of this chapter is in `crbm/beyond/loans`: read `bad_years.py` and `book.py`.
#
# ## Exercises
#
# ```{exercise} Whom does a downturn hurt most?
# :label: ex-11-secured
# Take three loans with a PD of 2% and mean LGDs of 10%, 45% and 90%. By what factor does each LGD
# rise in the worst year in 1,000? What does that say about loans with good collateral?
# ```

# %% tags=["stub"]
mean_lgds = np.array([0.1, 0.45, 0.9])
# 1. vasicek_quantile gives the PD of that year, at the chapter's correlation.
# 2. crbm.downturn_lgd gives its LGDs.
factors = ...  # the three LGDs of that year, over their means

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-11-secured
# :class: dropdown
# ```
# The lowest LGD rises by the largest factor. A loan with good collateral loses little until the
# collateral's price falls, while a loan that already loses almost everything cannot lose much more.

# %% tags=["solution"]
worst_pd = vasicek_quantile(0.02, correlation, 0.999)
factors = crbm.downturn_lgd(worst_pd, 0.02, mean_lgds, correlation) / mean_lgds
for mean_lgd, factor in zip(mean_lgds, factors, strict=True):
    print(f"An LGD of {mean_lgd:.0%} is multiplied by {factor:.2f}.")

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
loss_rates = vasicek_quantile(0.02 * mean_lgds, correlation)
right = loss_rates / vasicek_quantile(0.02, correlation) / mean_lgds
lesson.answer("factors", factors, right, "The year's PD comes first, and then the mean PD.")

# %% [markdown]
# ```{exercise} Long loans
# :label: ex-11-maturity
# Take 500 equal loans with the rating `example`, under the copula. Compute the
# {term}`economic capital` with migration, which is the {term}`VaR <value at risk>` less the
# expected loss, for maturities of one, three and five years. Compare it with Basel's capital. Why
# does migration add nothing at one year?
# ```

# %% tags=["stub"]
equal = pd.DataFrame({"exposure": 0.2, "lgd": 0.45, "rating": example}, range(500))
equal = equal.assign(segment="all")
# 1. Give equal a column maturity, and tie it to copula_years in a LoanBook.
# 2. Call its migration_distribution as for losses, with market_values(equal).
one_year_capital = ...  # the exposures add up to 100, so this is in percent

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-11-maturity
# :class: dropdown
# ```
# A one-year loan that has not defaulted is repaid in full, whatever its rating is by then. A longer
# loan pays the old coupon for more years. The two figures need not agree, since Basel has its own
# correlation, and its maturity adjustment does not use our matrix or our spreads.

# %% tags=["solution"]
by_maturity = {}
for maturity in [1, 3, 5]:
    equal = equal.assign(maturity=maturity)
    loss = crbm.LoanBook(equal, copula_years).migration_distribution(
        copula_years, matrix, market_values(equal), seed, sampled=False, n_draws=10_000
    )
    basel = 100 * crbm.basel_capital(grade_pd[example], 0.45, maturity)
    by_maturity[maturity] = {
        "VaR less expected loss": loss.var(0.999) - loss.mean(),
        "Basel": basel,
    }
one_year_capital = by_maturity[1]["VaR less expected loss"]

# %% tags=["solution", "remove-input"]
lesson.table(
    pd.DataFrame(by_maturity).rename(columns="maturity {}".format),
    f"Capital for loans rated {example}, in percent of their exposure ({whose}).",
    digits=2,
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
only_defaults = crbm.GaussianCopula.from_correlation(np.full(500, grade_pd[example]), correlation)
known = only_defaults.loss_distribution(0.2, 0.45, seed)
right, hint = known.var(0.999) - known.mean(), "Subtract the expected loss from the VaR."
lesson.answer("one_year_capital", one_year_capital, right, hint, rtol=0.05, atol=0.09)

# %% [markdown]
# ```{exercise} CreditRisk+
# :label: ex-11-creditrisk
# **CreditRisk+** {cite:p}`csfp1997` multiplies every PD by a factor $G$, which has a gamma
# distribution with mean 1 and variance $v$. It takes the number of defaults, given $G$, to be
# Poisson. That number then has a negative binomial distribution.
#
# 1. Write the model as PD scenarios, with $v = 1$, for 500 loans with a PD of 1%. Compare the 99.9%
#    VaR with the negative binomial's.
# 2. Give the copula's segment a gamma factor in place of the normal one, with the same mean and
#    variance of its PD. What happens to the book's ES, with downturn LGDs and market values?
# ```

# %% tags=["stub"]
# 1. stats.gamma.ppf(levels, 1 / v, scale=v) gives equally likely values of G.
# 2. Multiply each by the 500 PDs, and call crbm.loss_distribution with sampled=False.
by_scenarios = ...  # the VaR of part 1, in defaults
v = ...  # the variance of G in part 2, from yearly_pd

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-11-creditrisk
# :class: dropdown
# ```
# The two VaRs are close. The Poisson distribution lets a loan default more than once, which matters
# little while PDs are small. In the second part, CreditRisk+ is one more source of scenarios, and
# nothing else in the code changes. Any gap in the ES shows that a mean and a variance do not fix a
# tail. (A borrower follows the segment by a shift of its score, so its own PD is not exactly
# proportional to $G$.)

# %% tags=["solution"]
gamma_pds = np.outer(stats.gamma.ppf(levels, 1), np.full(500, 0.01))
by_scenarios = crbm.loss_distribution(gamma_pds, sampled=False).var(0.999)
by_formula = stats.nbinom.ppf(0.999, 1, 1 / (1 + 500 * 0.01))
print(f"VaR: {by_scenarios:.0f} defaults from scenarios, and {by_formula:.0f} by the formula.")

v = yearly_pd.var() / 0.02**2
gamma_years = pd.DataFrame({"all": (0.02 * stats.gamma.ppf(levels, 1 / v, scale=v)).clip(0, 1)})
by_gamma = crbm.LoanBook(loans.assign(segment="all"), gamma_years).migration_distribution(
    gamma_years, matrix, values, seed, downturn=True, sampled=False, n_draws=n_draws
)

# %% tags=["solution", "remove-input"]
by_copula = steps["Gaussian copula", "+ market values"]
lesson.say(
    f"With the gamma factor, the 99.9% ES is "
    f"{wording.against(by_gamma.es(0.999), by_copula.es(0.999))} the copula's ({source})."
)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["check", "remove-cell"]
right = stats.nbinom.ppf(0.999, 1, 1 / 6)
lesson.answer("by_scenarios", by_scenarios, right, "All 500 loans share one G.", atol=1)
lesson.answer("v", v, np.var(yearly_pd / 0.02), "G is the year's PD over its mean of 2%.")

# %% [markdown]
# ## Check your understanding
#
# **1.** Downturn LGDs leave the expected loss unchanged. Why do they raise the ES?
#
# ```{admonition} Answer
# :class: dropdown
# They raise the LGD in years with many defaults, and lower it in years with few. The mean is over
# all years, but the ES is over the worst ones only.
# ```
#
# **2.** No borrower defaults this year. Can the book still show a loss?
#
# ```{admonition} Answer
# :class: dropdown
# Yes. A downgrade lowers a loan's market value, since its coupon is fixed. In the accounts it
# raises the provision, most of all if the loan moves to stage 2.
# ```
#
# **3.** A bank with small PDs computes its ECL from the average path of the scores alone. Is the
# result too high or too low?
#
# ```{admonition} Answer
# :class: dropdown
# Too low. For small PDs $\Phi$ is convex, so a bad path adds more loss than an equally good path
# removes. This is Jensen's inequality.
# ```
#
# **4.** Which rule asks for the larger provision on a new five-year loan, IFRS 9 or CECL? Which has
# a cliff effect?
#
# ```{admonition} Answer
# :class: dropdown
# CECL asks for more, since it covers all five years from the first day. Only IFRS 9 has the cliff
# effect, because only there does the horizon jump from one year to the loan's life.
# ```

# %% tags=["remove-cell"]
share = 100 * summary / loans["exposure"].sum()
copula_es, rbm_es = share["ES 99.9%"].iloc[:4], share["ES 99.9%"].iloc[-4:]
lesson.check(
    "Expected loss, market values (%)", share["Expected loss"].iloc[2], 0.769, within=0.002
)
lesson.check("Copula's ES, defaults only (%)", copula_es.iloc[0], 7.69, within=0.06)
lesson.check("Copula's ES, downturn LGD (%)", copula_es.iloc[1], 11.02, within=0.08)
lesson.check("Copula's ES, market values (%)", copula_es.iloc[2], 12.2, within=0.08)
lesson.check("Copula's ES, provisions (%)", copula_es.iloc[3], 12.4, within=0.08)
lesson.check("RBM's ES, market values (%)", rbm_es.iloc[2], 4.64, within=0.2)
lifetime_share = 100 * lifetime["all paths"] / loans["exposure"].sum()
lesson.check("Lifetime ECL (%)", lifetime_share, 1.92, within=0.3)
