"""The figures by which any sample of paths is judged. Each is a mean along one path.

Those of the *limit* are first and second moments less the model's, so they tend to zero for all
right schemes. Those of the *habits* tell schemes apart: what happens near zero, and a step's shape.
All need a model whose kappa, theta and sigma are above zero.
"""

import math
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats
from cirheston_cli.study.consistency.probes import typical_variance

# A residual counts with at most this many of its standard deviations, so that no one step decides.
_MOST_DEVIATIONS = 8
# From this multiple of sigma² h, zero is 2.5 standard deviations of a step away. Schemes differ
# far less there.
_AWAY_FROM_ZERO = 6.25
AWAY = "away from zero"
NOISES = [f"{one} {AWAY}" for one in ("variance of v", "variance of x", "covariance of v and x")]
# A variance counts as zero below this share of the least move from there. Many engines have a
# tiny floor, and a dump may be rounded.
_AS_GOOD_AS_ZERO = 0.01

# These are figures for each path, under their quantity and their name.
Figures = dict[tuple[str, str], Floats]


class Residuals(NamedTuple):
    """Each step's moves less the model's means, over about their standard deviation."""

    dv: Floats
    dx: Floats
    # Under the model, both have this variance.
    variance: Floats


def of_the_limit(v: Floats | None, x: Floats, m: Parameters) -> Figures:
    """The few that decide the limit, which are quick to find. v and x are [path, time]."""
    return _of_the_returns(x, m) if v is None else _of_the_steps(v, _residuals(v, x, m), m)


def _residuals(v: Floats, x: Floats, m: Parameters) -> Residuals:
    h, now = m.T / (x.shape[1] - 1), v[:, :-1]
    mean, variance = m.moments_of_v(np.array(h), now)
    # The other terms keep the scale above zero, where v is not.
    scale = np.sqrt(h * (now + (m.sigma**2 / 2 + m.kappa * m.theta) * h))
    dv = (v[:, 1:] - mean) / (m.sigma * scale)
    dx = (np.diff(x) - (m.mu - m.dividend - (now + mean) / 4) * h) / scale
    dv, dx = (np.clip(one, -_MOST_DEVIATIONS, _MOST_DEVIATIONS) for one in (dv, dx))
    return Residuals(dv, dx, variance / (m.sigma * scale) ** 2)


def _of_the_steps(v: Floats, found: Residuals, m: Parameters) -> Figures:
    dv, dx, wanted = found
    steps = dv.shape[1]
    above_theta = (v[:, :-1] - m.theta) / math.sqrt(m.theta * m.sigma**2 / (2 * m.kappa))
    # A drift is in standard deviations of the noise, over the time of mean reversion.
    per_time = 1 / math.sqrt(m.kappa * m.T / steps)
    return {
        ("v", "drift of v"): per_time * dv.mean(axis=1),
        ("v", "slope of the drift of v"): per_time * _sum_of_products(dv, above_theta) / steps,
        ("v", "variance of v"): _sum_of_products(dv, dv) / steps - wanted.mean(axis=1),
        ("v", "correlation between steps of v"): _sum_over_pairs(dv) / steps,
        ("x", "drift of x"): per_time * dx.mean(axis=1),
        ("x", "variance of x"): _sum_of_products(dx, dx) / steps - wanted.mean(axis=1),
        ("x", "covariance of v and x"): _sum_of_products(dv, dx) / steps
        - m.rho * wanted.mean(axis=1),
        ("x", "correlation between steps of x"): _sum_over_pairs(dx) / steps,
    }


def _of_the_returns(x: Floats, m: Parameters) -> Figures:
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
    lever = _sum_of_products(returns, later) - with_v @ fading
    clustering = _sum_of_products(squares, later) - h * variance @ fading
    # Through the drift -v/2, the returns of the model are not quite uncorrelated.
    repeats = _sum_over_pairs(returns) + with_v @ fading
    return {
        ("x", "drift of x"): returns.sum(axis=1) / math.sqrt(total * m.kappa * m.T),
        ("x", "variance of x"): squares.sum(axis=1) / total,
        ("x", "covariance of the returns with later variance"): lever * m.kappa / (m.sigma * total),
        ("x", "variance of v that the returns show"): clustering / (h * variance.sum() / m.kappa),
        ("x", "correlation between steps of x"): repeats / total,
    }


def _sum_of_products(one: Floats, other: Floats) -> Floats:
    """Along each path."""
    return np.asarray(np.einsum("pk,pk->p", one, other))


def _sum_over_pairs(moves: Floats) -> Floats:
    """The sum of the products of any two different moves of a path."""
    return np.asarray(moves.sum(axis=1) ** 2 - _sum_of_products(moves, moves))


def excess_returns(x: Floats, m: Parameters, returns: Floats | None = None) -> Floats:
    """About S_T over the forward less one, per unit of time. Its mean is zero under the model.

    It is the gain from holding the asset, with a cap on the holding that keeps its tails light.
    Other `returns` may stand in for the asset's own.
    """
    beyond_the_rate = x - x[:, :1] - np.linspace(0, (m.mu - m.dividend) * m.T, x.shape[1])
    returns = np.expm1(np.diff(beyond_the_rate)) if returns is None else returns
    return _sum_of_products(np.exp(np.minimum(beyond_the_rate[:, :-1], 1)), returns) / m.T


def of_paths(v: Floats | None, x: Floats, m: Parameters) -> tuple[Figures, Figures]:
    """Those of the limit, and the habits."""
    if v is None:
        return _of_the_returns(x, m) | _of_the_start(x, m), _habits_of_the_returns(x, m)
    found = _residuals(v, x, m)
    limit = _of_the_steps(v, found, m) | _away_from_zero(v, found, m)
    habits = _habits_of_the_steps(v, found, m) | {("v", AWAY): limit.pop(("v", AWAY))}
    # A rare, large jump is clipped in the moments of a step, but shows here.
    mean, _ = m.moments_of_v(np.linspace(0, m.T, v.shape[1])[1:])
    limit["v", "mean of v"] = v[:, 1:].mean(axis=1) / mean.mean() - 1
    return limit, habits


def _mean_of(one: Floats, other: Floats) -> Floats:
    return _sum_of_products(one, other) / max(one.shape[1], 1)


def _away_from_zero(v: Floats, found: Residuals, m: Parameters) -> Figures:
    """The other steps count as zero here."""
    h = m.T / (v.shape[1] - 1)
    is_away = v[:, :-1] > _AWAY_FROM_ZERO * m.sigma**2 * h
    dv, dx, wanted = (one * is_away for one in found)
    variance = wanted.mean(axis=1)
    return {
        ("v", "drift of v away from zero"): dv.mean(axis=1) / math.sqrt(m.kappa * h),
        ("v", NOISES[0]): _mean_of(dv, dv) - variance,
        ("x", NOISES[1]): _mean_of(dx, dx) - variance,
        ("x", NOISES[2]): _mean_of(dv, dx) - m.rho * variance,
        ("v", AWAY): variance,
    }


def _of_the_start(x: Floats, m: Parameters) -> Figures:
    """The first return is all that shows v0."""
    h = m.T / (x.shape[1] - 1)
    variance = m._replace(T=h).mean_integrated_variance
    first = (x[:, 1] - x[:, 0] - (m.mu - m.dividend) * h + variance / 2) ** 2 / variance
    # Beyond five standard deviations, a return counts as five.
    return {("x", "variance of the first return"): np.minimum(first, 25) - 1}


def _below(values: Floats, level: float) -> Floats:
    """exp(-value / level), a smooth count of those below. It is kept from slow underflows."""
    return np.asarray(np.exp(np.maximum(values * (-1 / level), -200)))


def _habits_of_the_steps(v: Floats, found: Residuals, m: Parameters) -> Figures:
    h = m.T / (v.shape[1] - 1)
    drift, noise = m.kappa * m.theta * h, m.sigma**2 * h
    at_zero, near_zero = _below(v, _AS_GOOD_AS_ZERO * min(drift, noise)), _below(v, noise / 2)
    was_at_zero, was_near_zero = at_zero[:, :-1], near_zero[:, :-1]
    # These are bounded, so that a few paths have a sound standard error.
    a, b = np.tanh(found.dv / 2), np.tanh(found.dx / 2)
    aa, bb = a * a, b * b
    return {
        ("v", "at zero"): at_zero[:, 1:].mean(axis=1),
        ("v", "near zero"): near_zero[:, 1:].mean(axis=1),
        ("v", "low"): _below(v[:, 1:], 4 * noise).mean(axis=1),
        ("v", "stays at zero"): _mean_of(was_at_zero, at_zero[:, 1:]),
        ("v", "leaves zero"): _mean_of(was_at_zero, np.minimum(v[:, 1:] / drift, 2)),
        ("v", "mean near zero"): _mean_of(was_near_zero, a),
        ("v", "spread near zero"): _mean_of(was_near_zero, aa),
        ("v", "mean"): a.mean(axis=1),
        ("v", "spread"): aa.mean(axis=1),
        ("v", "skew"): _mean_of(aa, a),
        ("v", "tails"): _mean_of(aa, aa),
        ("x", "mean of x"): b.mean(axis=1),
        ("x", "spread of x"): bb.mean(axis=1),
        ("x", "skew of x"): _mean_of(bb, b),
        ("x", "spread of x near zero"): _mean_of(was_near_zero, bb),
        ("x", "both"): _mean_of(a, b),
        ("x", "x with the square of v"): _mean_of(aa, b),
        ("x", "v with the square of x"): _mean_of(a, bb),
    }


def _habits_of_the_returns(x: Floats, m: Parameters) -> Figures:
    """A variance at zero shows as a return that is nothing but the rate."""
    h = m.T / (x.shape[1] - 1)
    returns = (np.diff(x) - (m.mu - m.dividend) * h) / math.sqrt(typical_variance(m) * h)
    squares, b = returns * returns, np.tanh(returns / 2)
    habits = {("x", "mean"): b.mean(axis=1), ("x", "skew"): _mean_of(b * b, b)}
    for size in (0.01, 0.1, 0.5, 2.0):
        small = _below(squares, size**2)
        habits["x", f"under {size}"] = small.mean(axis=1)
        habits["x", f"twice under {size}"] = _mean_of(small[:, :-1], small[:, 1:])
        habits["x", f"then under {size}"] = _mean_of(b[:, :-1], small[:, 1:])
    return habits
