"""Merton's model: default probabilities from a firm's equity, its volatility and its debt.

Equity is a call option on the firm's assets, struck at its debt (appendix A, "Merton's model").
Let e and v be the equity E and the assets V in units of the discounted debt, and s_e and s their
volatilities over the horizon. The appendix's two equations are then

    e = v Phi(d + s) - Phi(d),    s_e e = s v Phi(d + s),    where d = log(v) / s - s / 2.

Together they give s = s_e e / (e + Phi(d)), which leaves one equation in the distance d.
The currency unit has dropped out, and solving for d keeps the digits of a tiny PD, Phi(-d).
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from crbm.base.alerts import InputWarning, warn
from crbm.base.checks import finite, first_place
from crbm.base.labels import match, require_one_shape

# By judgement: few shares swing by under 5% or over 500% a year, and few rates reach 100%.
_LOOKS_LIKE_PERCENT = {"equity_vol": 5.0, "rate": 1.0, "drift": 1.0}
_BLOCK = 16_384  # firm-days solved at once: their arrays stay in the processor's cache


class MertonSolution(NamedTuple):
    """What the model says of a firm. Each part has the shape and the labels of the inputs."""

    assets: Any
    asset_vol: Any
    distance_to_default: Any
    pd: Any


def merton_pd(
    equity: Any, equity_vol: Any, debt: Any, rate: Any, horizon: Any = 1.0, drift: Any = None
) -> Any:
    """The probability that a firm's assets are worth less than its debt at the horizon.

    Each input is a number, an array or a pandas object. Arrays broadcast. Pandas objects are
    matched by label, and a Series beside a DataFrame may follow its rows or its columns.
    A volatility of 5 or more, or a rate or drift of 1 or more, is taken as it is, with a warning
    that it looks like a percentage. `solve_merton` gives the assets and their volatility too.

    Args:
        equity: Market value of the shares, in any currency unit.
        equity_vol: Yearly volatility of the shares, as a fraction.
        debt: Face value of the debt that is due at the horizon, in the unit of `equity`.
        rate: Risk-free rate, continuously compounded, as a fraction a year.
        horizon: In years.
        drift: Expected yearly return on the assets. The default, `rate`, gives the risk-neutral PD.

    Returns:
        The PD as a fraction: a number, an array or a pandas object, as the inputs are.

    >>> round(merton_pd(equity=3, equity_vol=0.8, debt=10, rate=0.05), 5)
    0.12697
    """
    return solve_merton(equity, equity_vol, debt, rate, horizon, drift).pd


def solve_merton(
    equity: Any, equity_vol: Any, debt: Any, rate: Any, horizon: Any = 1.0, drift: Any = None
) -> MertonSolution:
    """Assets, their volatility, the distance to default and the PD. Inputs as for `merton_pd`."""
    inputs, like = _read_inputs(
        equity=equity, equity_vol=equity_vol, debt=debt, rate=rate, horizon=horizon, drift=drift
    )
    parts = solve_arrays(*inputs)
    if like is not None:
        return MertonSolution(*(type(like)(x, *like.axes) for x in parts))
    return MertonSolution(*(x if x.ndim else x.item() for x in parts))


def solve_arrays(*inputs: Any) -> MertonSolution:
    """`solve_merton` for all six of its inputs as valid, unlabelled numbers, with no checks."""
    shape = np.broadcast_shapes(*map(np.shape, inputs))
    flat = [np.broadcast_to(x, shape).reshape(-1) for x in inputs]
    parts = [np.empty(flat[0].size) for _ in MertonSolution._fields]
    for start in range(0, flat[0].size, _BLOCK):
        block = slice(start, start + _BLOCK)
        for part, values in zip(parts, _solve(*(x[block] for x in flat)), strict=True):
            part[block] = values
    return MertonSolution(*(part.reshape(shape) for part in parts))


def _solve(*inputs: np.ndarray) -> tuple[np.ndarray, ...]:
    """The parts of a `MertonSolution`, for one block of firm-days."""
    equity, equity_vol, debt, rate, horizon, drift = inputs
    discounted_debt = debt * np.exp(-rate * horizon)
    # Overflow and 0/0 arise at trial points far from the root, where bisection takes over.
    with np.errstate(all="ignore"):
        e = np.clip(equity / discounted_debt, 1e-100, 1e100)
        d = _solve_distance(e, equity_vol * np.sqrt(horizon))
    d[debt == 0] = np.inf
    replicated = equity + discounted_debt * ndtr(d)  # assets x Phi(d + s)
    asset_vol = equity_vol * equity / replicated
    s = asset_vol * np.sqrt(horizon)
    distance = d + (drift - rate) * horizon / s
    return replicated / ndtr(d + s), asset_vol, distance, ndtr(-distance)


def _solve_distance(e: np.ndarray, s_e: np.ndarray) -> np.ndarray:
    """Solve for d by Newton's method, inside a bracket that follows from e < v < e + 1."""
    lowest_s = s_e * e / (1 + e)
    high = np.log1p(e) / lowest_s - lowest_s / 2  # the root itself if the debt is safe
    low = ndtri(np.minimum(e / (1 + e), 0.5)) - s_e
    d = high
    solved = np.empty_like(e)
    todo = np.arange(len(e))
    for _ in range(200):
        survival = ndtr(d)
        s = s_e * e / (e + survival)
        delta = ndtr(d + s)
        gap = d + s / 2 + np.log(delta / (e + survival)) / s
        thin = s < 1e-4  # with a sliver of equity that logarithm cancels: use the midpoint rule
        if thin.any():
            middle = d + s / 2
            series = middle + _density(middle) / ndtr(middle) - np.log1p(e / survival) / s
            gap = np.where(thin, series, gap)
        mills = _density(d + s) / delta
        step = gap / (1 - mills * (d + s + mills))  # this slope is exact at the root
        low = np.where(gap > 0, low, d)
        high = np.where(gap > 0, d, high)
        trial = d - step
        converged = np.abs(step) < 1e-7 * (1 + np.abs(d))  # the error left is about its square
        d = np.where(converged | ((low < trial) & (trial < high)), trial, (low + high) / 2)
        solved[todo] = d
        if converged.all():
            break
        todo, d, e, s_e, low, high = (x[~converged] for x in (todo, d, e, s_e, low, high))
    return solved


def _density(x: np.ndarray) -> np.ndarray:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _read_inputs(**given: Any) -> tuple[list[np.ndarray], Any]:
    """The arguments of `merton_pd` as arrays that broadcast, and the one whose labels to keep."""
    if given["drift"] is None:
        del given["drift"]
    labelled = [x for x in given.values() if isinstance(x, pd.DataFrame | pd.Series)]
    like = max(labelled, key=np.ndim, default=None)
    inputs = {name: _checked(x, name, like) for name, x in given.items()}
    require_one_shape(like, **inputs)
    inputs.setdefault("drift", inputs["rate"])
    return list(inputs.values()), like


def _checked(values: Any, name: str, like: Any) -> np.ndarray:
    """One input as an array of valid numbers, in the order of the labels of `like`."""
    array = finite(values, name, low=-np.inf if name in ("rate", "drift") else 0)
    if name in ("equity", "equity_vol", "horizon") and not array.all():
        raise ValueError(f"{name} is 0{first_place(array == 0, values)}, but must be above 0.")
    if (large := np.abs(array) >= _LOOKS_LIKE_PERCENT.get(name, np.inf)).any():
        first = array[large].flat[0]
        warn(
            f"{name} is {first:g}{first_place(large, values)}, which means {first:,.0%} a year "
            f"and looks like a percentage. For {first:g}%, divide by 100.",
            InputWarning,
        )
    if not isinstance(values, pd.DataFrame | pd.Series):
        return array
    by_row = values.ndim < like.ndim and (
        like.index.isin(values.index).sum() > like.columns.isin(values.index).sum()
    )
    cure = "Give every input the same dates and firms."
    for axis, labels in enumerate([like.index] if by_row else like.axes[-values.ndim :]):
        values = match(values, labels, name, "firm or date", axis=axis, no_others=True, cure=cure)
    return finite(values, name)[:, None] if by_row else finite(values, name)
