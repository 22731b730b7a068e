"""The figures that stand for a sample of paths. Each is a mean along one path.

Those of the *limit* are first and second moments, which all right schemes share as the steps get
short. Those of the *habits* tell schemes apart: what happens near zero, and the shape of a step.
"""

import math
from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.consistency import residuals
from cirheston_cli.analysis.consistency.residuals import Figures, sum_of_products
from cirheston_cli.analysis.consistency.scales import typical_variance
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats

# From this multiple of sigma² h, zero is 2.5 standard deviations of a step away. Schemes differ
# far less there.
_AWAY_FROM_ZERO = 6.25
# A variance counts as zero below this share of the least move from there. Many engines have a
# tiny floor, and a dump may be rounded.
_AS_GOOD_AS_ZERO = 0.01
# So many steps at a time stay in the processor's cache.
_STEPS_AT_ONCE = 2**15


class Summary(NamedTuple):
    # The figures of the limit come first, and have these names.
    names: tuple[str, ...]
    mean: Floats
    # This is the standard deviation from path to path.
    deviation: Floats
    paths: float

    @property
    def limit(self) -> slice:
        return slice(len(self.names))

    @property
    def stderr(self) -> Floats:
        return self.deviation / math.sqrt(self.paths)


class Tally:
    """The sums of the figures over one piece of paths after another."""

    def __init__(self, m: Parameters, quantities: tuple[str, ...]) -> None:
        self._m, self._quantities = m, quantities
        self._names: tuple[str, ...] = ()
        self._sums, self._paths = np.zeros((2, 1)), 0

    def add(self, v: Floats | None, x: Floats) -> None:
        """Both are [path, time], and v is nowhere below zero."""
        size = max(_STEPS_AT_ONCE // x.shape[1], 1)
        for first in range(0, len(x) if can_be_judged(self._m) else 0, size):
            rows = slice(first, first + size)
            with np.errstate(all="ignore"):
                limit, habits = _figures(None if v is None else v[rows], x[rows], self._m)
                kept = {
                    key: one for key, one in (limit | habits).items() if key[0] in self._quantities
                }
                values = np.array(list(kept.values()))
                self._sums = self._sums + np.sum([values, values * values], axis=2)
            self._names = tuple(key[1] for key in limit if key in kept)
        self._paths += len(x)

    def summary(self) -> Summary:
        mean, squares = self._sums / self._paths
        with np.errstate(all="ignore"):
            deviation = np.sqrt(np.maximum(squares - mean**2, 0))
        return Summary(self._names, mean, deviation, self._paths)


def can_be_judged(m: Parameters) -> bool:
    """The figures are measured in units that need all three."""
    return min(m.kappa, m.theta, m.sigma) > 1e-12


def _figures(v: Floats | None, x: Floats, m: Parameters) -> tuple[Figures, Figures]:
    if v is None:
        return residuals.of_the_returns(x, m) | _of_the_start(x, m), _habits_of_the_returns(x, m)
    found = residuals.residuals(v, x, m)
    limit = residuals.of_the_steps(v, found, m) | _away_from_zero(v, found, m)
    # A rare, large jump is clipped in the moments of a step, but shows here.
    mean, _ = m.moments_of_v(np.linspace(0, m.T, v.shape[1])[1:])
    limit["v", "mean of v"] = v[:, 1:].mean(axis=1) / mean.mean() - 1
    return limit, _habits_of_the_steps(v, found, m)


def _mean_of(one: Floats, other: Floats) -> Floats:
    return sum_of_products(one, other) / max(one.shape[1], 1)


def _away_from_zero(v: Floats, found: residuals.Residuals, m: Parameters) -> Figures:
    """The other steps count as zero here."""
    h = m.T / (v.shape[1] - 1)
    is_away = v[:, :-1] > _AWAY_FROM_ZERO * m.sigma**2 * h
    dv, dx, wanted = (one * is_away for one in found)
    variance = wanted.mean(axis=1)
    return {
        ("v", "drift of v away from zero"): dv.mean(axis=1) / math.sqrt(m.kappa * h),
        ("v", "variance of v away from zero"): _mean_of(dv, dv) - variance,
        ("x", "variance of x away from zero"): _mean_of(dx, dx) - variance,
        ("x", "covariance of v and x away from zero"): _mean_of(dv, dx) - m.rho * variance,
    }


def _of_the_start(x: Floats, m: Parameters) -> Figures:
    """The first return is all that shows v0."""
    h = m.T / (x.shape[1] - 1)
    variance = m._replace(T=h).mean_integrated_variance
    first = (x[:, 1] - x[:, 0] - (m.mu - m.dividend) * h + variance / 2) ** 2 / variance
    # Beyond five standard deviations, a return counts as five.
    return {("x", "variance of the first return"): np.minimum(first, 25) - 1}


def _habits_of_the_steps(v: Floats, found: residuals.Residuals, m: Parameters) -> Figures:
    h = m.T / (v.shape[1] - 1)
    drift, noise = m.kappa * m.theta * h, m.sigma**2 * h
    at_zero = np.exp(-v / (_AS_GOOD_AS_ZERO * min(drift, noise)))
    near_zero = np.exp(-v * (2 / noise))
    was_at_zero, was_near_zero = at_zero[:, :-1], near_zero[:, :-1]
    # These are bounded, so that a few paths have a sound standard error.
    a, b = np.tanh(found.dv / 2), np.tanh(found.dx / 2)
    aa, bb = a * a, b * b
    return {
        ("v", "at zero"): at_zero[:, 1:].mean(axis=1),
        ("v", "near zero"): near_zero[:, 1:].mean(axis=1),
        ("v", "low"): np.exp(-v[:, 1:] / (4 * noise)).mean(axis=1),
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
        small = np.exp(-squares / size**2)
        habits["x", f"under {size}"] = small.mean(axis=1)
        habits["x", f"twice under {size}"] = _mean_of(small[:, :-1], small[:, 1:])
        habits["x", f"then under {size}"] = _mean_of(b[:, :-1], small[:, 1:])
    return habits
