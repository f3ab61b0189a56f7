"""How a loss distribution shows itself: as a table in a notebook, and as a plot of its tail."""

import html
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from crbm.loss.distribution import LossDistribution

_LEVEL = 0.999  # Basel's
_DEPTH = 10  # a plot goes on to a tail that is so many times rarer than the VaR's


def as_html(loss: "LossDistribution") -> str:
    """The summary as a table, with any doubt about it underneath."""
    with warnings.catch_warnings(record=True, action="always") as doubts:
        summary = loss.summary(_LEVEL)
    table = summary.to_html(float_format=_amount, border=0)
    remarks = [
        f"VaR and ES are at {_LEVEL:.1%}. The 95% intervals cover the error of simulation only.",
        *dict.fromkeys(str(doubt.message) for doubt in doubts),
    ]
    return table + "".join(f"<p>{html.escape(remark)}</p>" for remark in remarks)


def plot_tail(loss: "LossDistribution", q: float, ax: Any, label: str | None) -> Any:
    """Draw what `LossDistribution.plot` describes."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("plot needs matplotlib. Install it: pip install matplotlib") from None
    if ax is None:
        _, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")

    var, es = loss.var(q), loss.es(q)
    rarest = (1 - q) / _DEPTH
    with warnings.catch_warnings(action="ignore"):  # the band shows how rough the far end is
        ends = loss.var([0.001, 1 - rarest])
    margin = 0.02 * (ends[1] - ends[0]) or 1.0
    x = np.linspace(min(ends[0], 0), max(ends[1], es) + margin, 400)

    (line,) = ax.plot(x, loss.tail(x), drawstyle="steps-post", label=label)
    colour = line.get_color()
    ax.fill_between(x, *loss.tail_interval(x), step="post", color=colour, alpha=0.2, linewidth=0)
    for name, value, style in [("VaR", var, "--"), ("ES", es, ":")]:
        text = f"{100 * q:g}% {name} {_amount(value)}"
        ax.axvline(value, color=colour, linestyle=style, linewidth=1, label=text)
    ax.set(yscale="log", ylim=(rarest, 1.5), xlabel="Loss x", ylabel="P(loss > x)")
    for text in ax.legend(loc="upper right", fontsize="small").get_texts():
        text.set_parse_math(False)  # a label may hold dollar signs
    return ax


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
