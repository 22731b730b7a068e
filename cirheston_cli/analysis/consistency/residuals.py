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


def misses(v: Floats | None, x: Floats, m: Parameters) -> list[Miss]:
    """v and x are [path, time]. The model must have kappa, theta and sigma above zero."""
    figures = _of_the_returns(x, m) if v is None else _of_the_steps(np.maximum(v, 0), x, m)
    return [
        Miss(quantity, moment, float(values.mean()), float(values.std() / math.sqrt(len(values))))
        for (quantity, moment), values in figures.items()
    ]


def _of_the_steps(v: Floats, x: Floats, m: Parameters) -> dict[tuple[str, str], Floats]:
    h, now = m.T / (x.shape[1] - 1), v[:, :-1]
    mean, variance = m.moments_of_v(np.array(h), now)
    # The other terms keep the scale above zero, where v is not.
    scale = np.sqrt(h * (now + (m.sigma**2 / 2 + m.kappa * m.theta) * h))
    dv = (v[:, 1:] - mean) / (m.sigma * scale)
    dx = (np.diff(x) - (m.mu - m.dividend - (now + mean) / 4) * h) / scale
    dv, dx = (np.clip(one, -_MOST_DEVIATIONS, _MOST_DEVIATIONS) for one in (dv, dx))
    wanted = variance / (m.sigma * scale) ** 2
    above_theta = (now - m.theta) / math.sqrt(m.theta * m.sigma**2 / (2 * m.kappa))
    # A drift is in standard deviations of the noise, over the time of mean reversion.
    per_time = 1 / math.sqrt(m.kappa * h)
    figures = {
        ("v", "drift of v"): per_time * dv,
        ("v", "slope of the drift of v"): per_time * dv * above_theta,
        ("v", "variance of v"): dv * dv - wanted,
        ("x", "drift of x"): per_time * dx,
        ("x", "variance of x"): dx * dx - wanted,
        ("x", "covariance of v and x"): dv * dx - m.rho * wanted,
    }
    return {name: values.mean(axis=1) for name, values in figures.items()}


def _of_the_returns(x: Floats, m: Parameters) -> dict[tuple[str, str], Floats]:
    """Without v, the squared returns stand for it."""
    steps = x.shape[1] - 1
    h, total = m.T / steps, m.mean_integrated_variance
    times = h * (np.arange(steps) + 0.5)
    mean, variance = m.moments_of_v(times)
    returns = np.diff(x) - (m.mu - m.dividend - mean / 2) * h
    squares = returns**2 - mean * h
    later = squares.sum(axis=1, keepdims=True) - squares.cumsum(axis=1)
    # A return has this covariance with the next variance, which then fades at the rate kappa.
    with_v = h * (m.rho * m.sigma * mean - variance / 2)
    with_later = with_v @ -np.expm1(-m.kappa * (m.T - times - h / 2)) / m.kappa
    lever = ((returns * later).sum(axis=1) - with_later) / (m.sigma * total / m.kappa)
    return {
        ("x", "drift of x"): returns.sum(axis=1) / math.sqrt(total * m.kappa * m.T),
        ("x", "variance of x"): squares.sum(axis=1) / total,
        ("x", "covariance of the returns with later variance"): lever,
    }
