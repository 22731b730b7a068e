"""How far the steps of sampled paths are from the model's, in their first two moments.

Those moments alone decide whether a scheme converges in law. Each figure is a mean along one path,
and paths are independent, so it has a standard error. It is zero under the model, and has no unit.
"""

import math
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats

# A residual counts with at most this many of its standard deviations, so that no one step decides.
_MOST_DEVIATIONS = 8


class Miss(NamedTuple):
    quantity: str
    moment: str
    size: float
    stderr: float


class Residuals(NamedTuple):
    """Each step's moves less the model's means, over about their standard deviation."""

    dv: Floats
    dx: Floats
    # Under the model, both have this variance.
    variance: Floats


# These are figures for each path, under their quantity and the name of their moment.
Figures = dict[tuple[str, str], Floats]


def misses(v: Floats | None, x: Floats, m: Parameters) -> list[Miss]:
    """v and x are [path, time]. The model must have kappa, theta and sigma above zero."""
    if v is None:
        figures = of_the_returns(x, m)
    else:
        v = np.maximum(v, 0)
        figures = of_the_steps(v, residuals(v, x, m), m)
    return [
        Miss(quantity, moment, float(values.mean()), float(values.std() / math.sqrt(len(values))))
        for (quantity, moment), values in figures.items()
    ]


def residuals(v: Floats, x: Floats, m: Parameters) -> Residuals:
    h, now = m.T / (x.shape[1] - 1), v[:, :-1]
    mean, variance = m.moments_of_v(np.array(h), now)
    # The other terms keep the scale above zero, where v is not.
    scale = np.sqrt(h * (now + (m.sigma**2 / 2 + m.kappa * m.theta) * h))
    dv = (v[:, 1:] - mean) / (m.sigma * scale)
    dx = (np.diff(x) - (m.mu - m.dividend - (now + mean) / 4) * h) / scale
    dv, dx = (np.clip(one, -_MOST_DEVIATIONS, _MOST_DEVIATIONS) for one in (dv, dx))
    return Residuals(dv, dx, variance / (m.sigma * scale) ** 2)


def of_the_steps(v: Floats, found: Residuals, m: Parameters) -> Figures:
    dv, dx, wanted = found
    steps = dv.shape[1]
    above_theta = (v[:, :-1] - m.theta) / math.sqrt(m.theta * m.sigma**2 / (2 * m.kappa))
    # A drift is in standard deviations of the noise, over the time of mean reversion.
    per_time = 1 / math.sqrt(m.kappa * m.T / steps)
    return {
        ("v", "drift of v"): per_time * dv.mean(axis=1),
        ("v", "slope of the drift of v"): per_time * sum_of_products(dv, above_theta) / steps,
        ("v", "variance of v"): sum_of_products(dv, dv) / steps - wanted.mean(axis=1),
        ("v", "correlation between steps of v"): _sum_over_pairs(dv) / steps,
        ("x", "drift of x"): per_time * dx.mean(axis=1),
        ("x", "variance of x"): sum_of_products(dx, dx) / steps - wanted.mean(axis=1),
        ("x", "covariance of v and x"): sum_of_products(dv, dx) / steps
        - m.rho * wanted.mean(axis=1),
        ("x", "correlation between steps of x"): _sum_over_pairs(dx) / steps,
    }


def of_the_returns(x: Floats, m: Parameters) -> Figures:
    """Without v, the squared returns stand for it."""
    steps = x.shape[1] - 1
    h, total = m.T / steps, m.mean_integrated_variance
    times = h * (np.arange(steps) + 0.5)
    mean, variance = m.moments_of_v(times)
    most = _MOST_DEVIATIONS * np.sqrt(h * (mean + _MOST_DEVIATIONS * np.sqrt(variance)))
    returns = np.clip(np.diff(x) - (m.mu - m.dividend - mean / 2) * h, -most, most)
    squares = returns**2 - mean * h
    later = squares.sum(axis=1, keepdims=True) - squares.cumsum(axis=1)
    # News of v in one step fades at the rate kappa, and adds up to this over the later steps.
    fading = -np.expm1(-m.kappa * (m.T - times - h / 2)) / m.kappa
    with_v = h * (m.rho * m.sigma * mean - variance / 2)
    lever = sum_of_products(returns, later) - with_v @ fading
    clustering = sum_of_products(squares, later) - h * variance @ fading
    # Through the drift -v/2, the returns of the model are not quite uncorrelated.
    repeats = _sum_over_pairs(returns) + with_v @ fading
    return {
        ("x", "drift of x"): returns.sum(axis=1) / math.sqrt(total * m.kappa * m.T),
        ("x", "variance of x"): squares.sum(axis=1) / total,
        ("x", "covariance of the returns with later variance"): lever * m.kappa / (m.sigma * total),
        ("x", "variance of v that the returns show"): clustering / (h * variance.sum() / m.kappa),
        ("x", "correlation between steps of x"): repeats / total,
    }


def sum_of_products(one: Floats, other: Floats) -> Floats:
    """Along each path."""
    return np.asarray(np.einsum("pk,pk->p", one, other))


def _sum_over_pairs(moves: Floats) -> Floats:
    """The sum of the products of any two different moves of a path."""
    return np.asarray(moves.sum(axis=1) ** 2 - sum_of_products(moves, moves))
