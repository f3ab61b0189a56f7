# %% [markdown]
# # Assignment 3: a bank's book
#
# This assignment goes with chapters 8 to 11. Your bank has 30 loans to large corporate borrowers,
# one for each. It also has twenty years of default counts for one grade of 800 obligors.
#
# Your data is simulated, and no other student has the same. Each question is worth one point. Give
# every answer as one number, with probabilities as fractions. If you simulate, use at least
# 500,000 draws. Before you hand this notebook in, run all its cells, and save it.

# %% tags=["parameters"]
student, code, data = "", "", {}

# %%
import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import crbm

loans, counts = pd.DataFrame(data["loans"]), np.array(data["counts"])
print(f"For {student}. The yearly defaults are {counts}.")
loans.head()

# %% [markdown]
# **1.** A borrower's score starts at that of your first loan's PD. Each quarter it loses a tenth of
# its distance from the long-run level $-2$, and then gets a normal shock with a standard deviation
# of 0.15. What is its expected PD after four quarters?

# %%
forecast_pd = ...

# %% [markdown]
# **2.** How much capital does Basel's formula ask for, for the whole book?

# %%
capital = ...

# %% [markdown]
# **3.** By the Herfindahl index of the exposures, how many equal loans is the book like?

# %%
effective_loans = ...

# %% [markdown]
# **4.** What is the maximum-likelihood estimate of the grade's asset correlation, if the years are
# independent?

# %%
correlation = ...

# %% [markdown]
# **5.** Take all loans to be tiny, with an asset correlation of 20%. What is the book's 99.9% VaR
# with Frye and Jacobs's LGDs? The tape's LGDs are long-run means.

# %%
downturn_var = ...

# %% [markdown]
# **6.** Each borrower keeps its one-year PD until its loan's maturity. A loss is paid at the end of
# the year of the default, and is discounted at 4% a year. What is the book's lifetime ECL?

# %%
lifetime_ecl = ...

# %% [markdown]
# ## Your answers
#
# Only what the next cell prints is marked. Do not change it.

# %%
for name in [
    "forecast_pd",
    "capital",
    "effective_loans",
    "correlation",
    "downturn_var",
    "lifetime_ecl",
]:
    value = globals()[name]
    is_number = value is not ... and np.size(value) == 1
    print("Answer:", name, "=", np.ravel(value)[0] if is_number else "not one number yet")


# %% tags=["solution"]
def solve(rng):
    """A student's data, and each answer with the error that is allowed."""
    import numpy as np
    from scipy.special import ndtr, ndtri

    import crbm
    from crbm.beyond.loans import vasicek_quantile

    exposure = 1000 * np.ceil(rng.lognormal(rng.uniform(4, 6), rng.uniform(0.4, 1.2), 30))
    pds = np.exp(rng.uniform(np.log(0.002), np.log(0.08), 30)).round(4)
    lgd, maturity = rng.uniform(0.2, 0.7, 30).round(2), rng.integers(1, 6, 30)
    rho = rng.uniform(0.06, 0.25)
    scores = (ndtri(0.03) - np.sqrt(rho) * rng.standard_normal(20)) / np.sqrt(1 - rho)
    counts = rng.binomial(800, ndtr(scores))

    mean, variance = -2 + 0.9**4 * (ndtri(pds[0]) + 2), 0.15**2 * (1 - 0.9**8) / (1 - 0.9**2)
    years = np.arange(1, 6)[:, None]
    discounted = (years <= maturity) * (1 - pds) ** (years - 1) * pds / 1.04**years
    results = {  # each with its relative tolerance
        "forecast_pd": (ndtr(mean / np.sqrt(1 + variance)), 0.01),
        "capital": (exposure @ crbm.basel_capital(pds, lgd, maturity), 0.005),
        "effective_loans": (exposure.sum() ** 2 / (exposure @ exposure), 0.005),
        "correlation": (crbm.VasicekModel().fit(counts, obligors=800).correlation_, 0.03),
        "downturn_var": (exposure @ vasicek_quantile(pds * lgd, 0.2), 0.005),
        "lifetime_ecl": (exposure * lgd @ discounted.sum(axis=0), 0.005),
    }
    loans = {"exposure": exposure, "pd": pds, "lgd": lgd, "maturity": maturity}
    data = {"loans": {name: loans[name].tolist() for name in loans}, "counts": counts.tolist()}
    return data, {name: (value, share * value) for name, (value, share) in results.items()}
