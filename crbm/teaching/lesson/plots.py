"""The book's plot style, and the figures that several chapters draw."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

# Okabe and Ito's colours for colour-blind readers. Dashes and markers tell lines apart in grey.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#666666"]
DASHES = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)), (0, (1, 2.5))]
MARKERS = ["o", "s", "^", "D", "v", "P", "X"]
#: The look of a yardstick (the data, or a known truth): a broad grey line under the others.
YARDSTICK: dict[str, Any] = {"color": "0.62", "linestyle": "-", "linewidth": 4, "zorder": 1}


def use_style() -> None:
    """Give all later figures the book's style."""
    plt.rc("figure", figsize=(7.2, 3.9), **{"constrained_layout.use": True})
    plt.rc("axes", titlesize=10.5, prop_cycle=cycler(color=COLOURS, linestyle=DASHES))
    plt.rc("axes", grid=True, axisbelow=True)
    plt.rc("axes.spines", top=False, right=False)
    plt.rc("legend", frameon=False, fontsize=9, handlelength=2.8)
    plt.rcParams.update({"grid.color": "0.92", "lines.linewidth": 1.7, "image.cmap": "cividis"})
    plt.rc("font", size=10)


def text(name: object, most: int = 40) -> str:
    """A user's name for matplotlib, which reads $...$ as maths and hides labels that start _."""
    label = str(name)
    label = label if len(label) <= most else label[: most - 1] + "…"
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")


def amounts(axis: Any) -> None:
    """Tick an axis of losses as 1,200 or 2.5m, so that sums of money stay short."""

    def short(value: float, _: int) -> str:
        for size, suffix in [(1e9, "bn"), (1e6, "m")]:
            if abs(value) >= size:
                return f"{value / size:,g}{suffix}"
        return f"{value:,g}"

    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(short))


def plain_log(axis: Any) -> None:
    """Tick a log axis as 0.5, 1, 2, 5, or by powers of ten if it spans many."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def dates(axis: Any) -> None:
    """Tick a few years of dates without crowding."""
    locator = AutoDateLocator(minticks=3, maxticks=8)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ConciseDateFormatter(locator))


def tails(
    ax: Axes,
    losses: Mapping[str, Any],
    down_to: float = 1e-5,
    xlabel: str = "Loss x",
    yardstick: str | None = None,
    bands: bool = True,
) -> None:
    """Draw P(L > x) for each loss distribution on a log scale, with its 95% band.

    The axis ends where the last tail has fallen to `down_to`, or at 1.6 times where the
    `yardstick` (a key of `losses`) has.
    """
    ends = {name: _reach(loss, down_to) for name, loss in losses.items()}
    end = max(ends.values())
    if yardstick is not None:
        end = min(end, 1.6 * ends[yardstick]) or end
    x = np.linspace(0, 1.02 * end or 1, 400)
    for name, loss in losses.items():
        style = YARDSTICK if name == yardstick else {}
        (line,) = ax.plot(x, loss.tail(x), label=text(name), **style)
        if bands:
            low, high = loss.tail_interval(x)
            ax.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)
    ax.set(ylim=(down_to, 1.3), xlim=(0, x[-1]), xlabel=xlabel, ylabel="P(L > x)")
    ax.set_yscale("log")
    amounts(ax.xaxis)
    ax.legend(loc="lower left")


def _reach(loss: Any, probability: float) -> float:
    """About the first x whose tail is under `probability`."""
    x = np.linspace(0, loss.max_loss, 2000)
    return float(x[np.argmax(np.append(loss.tail(x)[:-1], 0) < probability)])


def qq(ax: Axes, observed: np.ndarray, sampled: np.ndarray, seed: int | None = None) -> None:
    """Plot a model's PD quantiles against the data's, with 95% and 99% bootstrap bands.

    A band shows where the model's quantiles fall in samples of the data's size.
    """
    levels = np.concatenate([np.linspace(0.01, 0.98, 98), np.linspace(0.982, 0.999, 18)])
    rng = np.random.default_rng(seed)
    draws = [np.quantile(rng.choice(sampled, len(observed)), levels) for _ in range(200)]
    x = 100 * np.quantile(observed, levels)
    for level, alpha in [(99, 0.15), (95, 0.3)]:
        low, high = 100 * np.percentile(draws, [50 - level / 2, 50 + level / 2], axis=0)
        ax.fill_between(x, low, high, color=COLOURS[0], alpha=alpha, lw=0, label=f"{level}% band")
    ax.plot(x, x, color=YARDSTICK["color"], linestyle="-", label="perfect fit")
    ax.plot(x, 100 * np.quantile(sampled, levels), "o", markersize=2.5, color=COLOURS[0])
    ax.set(xlabel="PD quantile of the panel (%)", ylabel="PD quantile of the model (%)")
