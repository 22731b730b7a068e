"""Runs a scheme on made-up increments over very short steps. Other files judge what it does.

A plain step can be taken from any variance. Any other scheme keeps its state to itself, and its
first steps may differ from the rest, so it is probed through whole paths.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Noise
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import OneStep, whole_paths
from cirheston_cli.core.walk.layout import Series

# A mean over w, b and the Lévy area is taken by a Gauss-Hermite rule in each. A whole path is dear,
# so there b and the area, in which a short step is nearly linear, get only a few points. On three,
# the sign of b would look linear too.
_POINTS, _FEW_POINTS = 12, 4
_Z = hermegauss(_POINTS)[0]

# A whole path has this many steps. It is a power of two, which any `solve` is made for.
_PATH_STEPS = 256
# Its first steps push the variance away from v0, by this many standard deviations each at most.
_PUSHES, _PUSH = 32, 3.0
# It has noise again in this step. Its last steps show the outcome, once any memory has faded.
_IMPULSE, _LAST_STEPS = 64, 32

# From these multiples of sigma² h, the noise of one step can carry the variance to zero.
_NEAR_ZERO = np.array([0.01, 0.25, 1.0])
# A scheme may rest at zero for a step before it moves on, so it is followed for a few.
_STEPS_AT_ZERO, _PATH_STEPS_AT_ZERO = 4, 16

# A model whose v0 and theta are both zero is checked around this variance.
_USUAL_VARIANCE = 0.04
# V counts as reaching a level if it is beyond it with this chance at some one time.
_REACHED = 1e-4
# No lower level than this share of the typical variance is tried. The rule at zero covers those.
_LOWEST_SHARE = 0.01


class Response(NamedTuple):
    """What one step of length h does, from a few variances v and at each point of a rule."""

    h: float
    v: Floats  # [state]
    weights: Floats  # [point]
    w: Floats  # [point]
    b: Floats  # [point]
    dv: Floats  # [state, point]
    dx: Floats  # [state, point]
    # The rounding of so many steps has gone into dv and dx.
    steps: int


def of_one_step(series: Series, v: Floats, h: float, more_points: int = 0) -> Response:
    weights, w, b, _ = _rule(h, _POINTS + more_points, _POINTS + more_points, 1)
    x0 = math.log(series.model.s0)
    after = OneStep(series, h)(v[:, None], w, b, x0)
    return Response(h, v, weights, w, b, after.v - v[:, None], after.x - x0, steps=1)


def of_whole_paths(
    series: Series, v: Floats, h: float, shortest_h: float, more_points: int = 0, shorter: int = 1
) -> Response:
    """The lasting effect of the noise in one step, plus the move of a step without noise.

    For a one-step scheme that is its step. A two-step scheme may spread it over many. The path
    may be `shorter` by a factor.
    """
    steps, impulse, last = (count // shorter for count in (_PATH_STEPS, _IMPULSE, _LAST_STEPS))
    area_points = _FEW_POINTS if series.scheme.noise is Noise.AREA else 1
    weights, *at_the_points = _rule(
        h, _POINTS + more_points, _FEW_POINTS + more_points, area_points
    )
    # The first path has no impulse, and each of the others has that of one point.
    noise = np.zeros((3, 1 + len(weights), steps))
    noise[:, 1:, impulse] = at_the_points
    # The push shows a scheme that reads v0 where it should read v. It is the same for every h.
    noise[0, :, : min(_PUSHES, impulse)] = _PUSH * math.sqrt(shortest_h)

    def moves(paths: Floats) -> Floats:
        lasting = (paths[1:, -last:] - paths[0, -last:]).mean(axis=1)
        return np.asarray(lasting + (paths[0, -1] - paths[0, -1 - last]) / last)

    reached, dv, dx = [], [], []
    for v0 in v:
        variances, log_prices = paths_on(series, float(v0), h, noise)
        reached.append(variances[0, impulse])
        dv.append(moves(variances))
        dx.append(moves(log_prices))
    w, b, _ = at_the_points
    return Response(h, np.array(reached), weights, w, b, np.array(dv), np.array(dx), steps)


def _rule(h: float, *points: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The weights, and w, b and the area at each point, for so many points in each of the three."""
    weights, z_w, z_b, z_area = _standard_rule(points)
    root_h = math.sqrt(h)
    return weights, root_h * z_w, root_h * z_b, math.sqrt(h / 12) * z_area


@functools.cache
def _standard_rule(points: tuple[int, ...]) -> tuple[Floats, Floats, Floats, Floats]:
    """The same for three standard normals. Every model and scheme of a study asks for it."""
    rules = [hermegauss(count) for count in points]
    z_w, z_b, z_area = (z.ravel() for z in np.meshgrid(*(z for z, _ in rules)))
    weights = np.prod(np.meshgrid(*(weight for _, weight in rules)), axis=0).ravel()
    return weights / weights.sum(), z_w, z_b, z_area


def paths_on(series: Series, v0: float, h: float, noise: Floats) -> Floats:
    """[(v, x), path, time], where `noise` has dW, dB and the areas."""
    model = series.model._replace(v0=v0, T=h * noise.shape[2])
    return np.array(whole_paths(series._replace(model=model), *noise))


def random_noise(h: float) -> Floats:
    """dW, dB and the areas of a few paths, the same each time."""
    noise = math.sqrt(h) * np.random.default_rng(0).standard_normal((3, 8, _PATH_STEPS))
    noise[2] /= math.sqrt(12)
    return noise


class AtZero(NamedTuple):
    """How a scheme leaves zero."""

    # No variance on the way was higher than this.
    highest: float
    # This is how far it rises from where it is slowest to.
    least_rise: float


def steps_from_zero(series: Series, h: float) -> AtZero:
    step, w = OneStep(series, h), math.sqrt(h) * _Z
    after = step(series.model.sigma**2 * h * _NEAR_ZERO[:, None], w)
    u, v, highest = after.u.ravel(), after.v.ravel(), 0.0
    for _ in range(_STEPS_AT_ZERO):
        highest = np.fmax.reduce(v, initial=highest)
        after = step(u[:, None], w)
        # A negative state that climbs, as FTE's does, is on its way although v is still zero.
        rise = np.maximum(after.u - u[:, None], after.v - v[:, None]).max(axis=1)
        u, v = after.u[:, -1], after.v[:, -1]  # Each path goes on with the largest increment.
    return AtZero(highest, np.fmin.reduce(rise))


def paths_from_zero(series: Series, h: float, near_zero: float) -> AtZero:
    """A state below zero is hidden here, and FTE's may need many steps to climb back.

    So the first increments are graded, and some path only just passes zero. That one must rise.
    """
    m = series.model
    v0, falls = m.kappa * m.theta * h, np.geomspace(1e-4, 4, 64)
    noise = np.zeros((3, len(falls), _PATH_STEPS_AT_ZERO))
    noise[0] = 2 * math.sqrt(h)
    noise[0, :, 0] = -falls * math.sqrt(h)
    v, _ = paths_on(series, v0, h, noise)
    if not np.allclose(v[:, 0], v0, atol=m.sigma**2 * h):
        return AtZero(0.0, math.inf)  # The scheme has a v0 of its own, and cannot be led to zero.
    from_zero = v[v[:, 1] < near_zero]
    rise = from_zero[:, -4:].max() if len(from_zero) else math.inf
    return AtZero(np.fmax.reduce(v[:, :_STEPS_AT_ZERO], axis=None), rise)


def typical_variance(m: Parameters) -> float:
    return max(m.v0, m.theta) or _USUAL_VARIANCE


def shortest_time_scale(m: Parameters) -> float:
    """The maturity, the time of mean reversion, or that in which noise doubles the variance."""
    scales = [m.T]
    if m.kappa:
        scales.append(1 / m.kappa)
    if m.sigma > 1e-99:  # The square of a smaller sigma may underflow.
        scales.append(typical_variance(m) / m.sigma**2)
    return min(scales)


def range_of_the_variance(m: Parameters) -> tuple[float, float]:
    """How low and how high V goes by T, from the gamma laws that have its mean and variance."""
    from scipy.special import gammainccinv, gammaincinv

    times = m.T * np.geomspace(1 / 64, 1, 7)
    mean, variance = m.moments_of_v(times)
    with np.errstate(all="ignore"):
        shape, scale = mean**2 / variance, variance / mean
        ends = [
            mean,
            *(scale * inverse(shape, _REACHED) for inverse in (gammaincinv, gammainccinv)),
        ]
    reached = np.append(m.v0, ends)
    least = _LOWEST_SHARE * typical_variance(m)
    lowest, highest = np.maximum(np.quantile(reached[np.isfinite(reached)], [0, 1]), least)
    return float(lowest), float(highest)
