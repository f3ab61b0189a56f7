"""Draw the figure on the book's front page, from the simulated toy panel.

    python benchmarks/front_figure.py

The models and the LGDs are those of chapter 3, so the RBM goes without its calibration.
"""

from pathlib import Path

import matplotlib.pyplot as plt
from scipy import stats

import crbm
from crbm.teaching.lesson import plots

TARGET = Path(__file__).parents[1] / "book/_static/front.png"
YARDSTICK = "the panel itself"


def loss_distributions(panel):
    copula = crbm.GaussianCopula(n_factors=1).fit(panel)
    rbm = crbm.CreditRBM(seed=0, calibrate=False).fit(panel)
    sources = {
        YARDSTICK: panel,
        "RBM": rbm.sample(50_000, seed=0),
        "Gaussian copula": copula.sample(50_000, seed=0),
        "independent defaults": panel.mean(),
    }
    return {
        name: crbm.loss_distribution(pds, lgd=stats.beta(4, 4), seed=0)
        for name, pds in sources.items()
    }


def draw(panel, losses):
    plots.use_style()
    fig, (left, right) = plt.subplots(1, 2, figsize=(7.6, 3.4))
    fig.get_layout_engine().set(w_pad=0.1, h_pad=0.1)

    weekly = 100 * panel.iloc[::5]
    firms = left.plot(weekly, color="0.75", linestyle="-", linewidth=0.4)
    (mean,) = left.plot(weekly.mean(axis=1), color="black", linestyle="-")
    left.legend([firms[0], mean], ["one firm", "their mean"], loc="upper left")
    left.set(title=f"{panel.shape[1]} simulated firms weaken together…", ylim=(0, 100))
    left.set(xlabel="Year", ylabel="Probability of default (%)", xlim=panel.index[[0, -1]])
    years = panel.index.to_series().groupby(panel.index.year).first().iloc[::5]
    left.set_xticks(years, years.index)

    plots.tails(right, losses, 1e-6, "Loss (one unit lent to each firm)", YARDSTICK, bands=False)
    right.set(title="…so how bad can a year be?", ylabel="Chance of a larger loss")
    right.legend(loc="upper right", borderaxespad=0, handlelength=2.2)
    return fig


if __name__ == "__main__":
    toy = crbm.toy_panel()
    draw(toy, loss_distributions(toy)).savefig(TARGET, dpi=180, facecolor="white")
