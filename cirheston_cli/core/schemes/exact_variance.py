"""Two schemes that draw the next variance from its exact law, and differ in their I.

With E = exp(-kappa h) and c = sigma² (1 - E) / (2 kappa), P is a Poisson variable of mean v E / c,
and v' is c times a gamma variable of shape nu + P. `exact-variance` takes I by the trapezoid rule.
`poisson` takes its mean given v, v' and P (Choi and Kwok, arXiv:2301.02800).
"""

from collections.abc import Callable
from functools import partial
from math import e, sqrt
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.jit.vector_math import exp, exprel
from cirheston_cli.core.noise.draws import SMALL_MEAN, Counter, gamma, normal, poisson, uniform
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import (
    INTEGRAL,
    MOVE,
    NORMAL,
    OWN_ROWS,
    V_NEXT,
    V_NOW,
    Draw,
    StepBack,
)
from cirheston_cli.core.schemes.log_price import needs_sigma
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import LANES, Complexes, Floats

_MEAN, _FOR_THE_COUNT, _FOR_THE_GAMMA, _COUNT, _SHAPE, _GAMMA = range(OWN_ROWS, OWN_ROWS + 6)
# Each of these has two rows.
_OTHER, _UNIFORM = OWN_ROWS + 6, OWN_ROWS + 8
# Below this kappa h / 2, the closed forms of the weights cancel, and their series take over.
_SMALL_Y = 0.05


class Weights(NamedTuple):
    """I is m1 (v + v') + m2 (nu + 2P). The variance that it leaves out has w1 and w2 instead."""

    m1: float
    m2: float
    w1: float
    w2: float


def trapezoid_weights(h: float, m: Parameters) -> Weights:
    return Weights(h / 2, 0.0, 0.0, 0.0)


def poisson_weights(h: float, m: Parameters) -> Weights:
    y, noise = m.kappa * h / 2, m.sigma**2 * h
    if y < _SMALL_Y:
        m1 = 1 / 3 - 2 * y**2 / 45 + 2 * y**4 / 315
        m2 = 1 / 12 - y**2 / 180 + y**4 / 1890
        w1 = 1 / 45 - 2 * y**2 / 315 + 2 * y**4 / 1575
        w2 = 1 / 360 - y**2 / 1890 + y**4 / 12600
    else:
        # These are coth y and 1 / sinh² y.
        E = e ** (-2 * y)
        C, D = (1 + E) / (1 - E), 4 * E / (1 - E) ** 2
        m1 = (C - y * D) / (2 * y)
        m2 = (y * C - 1) / (4 * y**2)
        w1 = (C + y * D - 2 * y**2 * C * D) / (8 * y**3)
        w2 = (y * C + y**2 * D - 2) / (16 * y**4)
    return Weights(m1 * h, m2 * noise * h, w1 * noise * h**2, w2 * noise**2 * h**2)


def _move_of_x(weights: Weights, m: Parameters) -> tuple[float, float]:
    """Its factors of v + v' and of nu + 2P. The rest is rho (v' - v - kappa theta h) / sigma."""
    of_the_integral = m.rho * m.kappa / m.sigma - 1 / 2
    # This puts back what the variance of I adds to the mean of the price.
    correction = (m.rho * (m.kappa / m.sigma - m.rho / 2)) ** 2 / 2
    m1, m2, w1, w2 = weights
    return of_the_integral * m1 + correction * w1, of_the_integral * m2 + correction * w2


def _draw(rows: Floats, at: Counter, h: float, m: Parameters, weights: Weights) -> None:
    E, c = exp(-m.kappa * h), m.sigma**2 * h * exprel(-m.kappa * h) / 2
    nu = 2 * m.kappa * m.theta / m.sigma**2
    normal(rows, _OTHER, at, 0)
    uniform(rows, _UNIFORM, at, 1)
    for lane in range(LANES):
        mean, Z, other = rows[V_NOW, lane] * (E / c), rows[NORMAL, lane], rows[_OTHER, lane]
        # These two normals are independent. Each makes half of the noise of v, and both make Z.
        # A small count needs no normal, and leaves all of Z to the gamma variable.
        rows[_FOR_THE_COUNT, lane] = (Z + other) * sqrt(0.5)
        rows[_FOR_THE_GAMMA, lane] = Z if mean < SMALL_MEAN else (Z - other) * sqrt(0.5)
        rows[_MEAN, lane] = mean
    poisson(rows, _MEAN, _FOR_THE_COUNT, _UNIFORM, _COUNT)
    for lane in range(LANES):
        rows[_SHAPE, lane] = nu + rows[_COUNT, lane]
    gamma(rows, _SHAPE, _FOR_THE_GAMMA, _GAMMA, at)
    of_the_ends, of_the_count = _move_of_x(weights, m)
    for lane in range(LANES):
        v, v_next, count = rows[V_NOW, lane], c * rows[_GAMMA, lane], nu + 2 * rows[_COUNT, lane]
        rows[V_NEXT, lane] = v_next
        rows[INTEGRAL, lane] = weights.m1 * (v + v_next) + weights.m2 * count
        lever = m.rho / m.sigma * (v_next - v - m.kappa * m.theta * h)
        rows[MOVE, lane] = lever + of_the_ends * (v + v_next) + of_the_count * count


def draw_with_trapezoids(rows: Floats, at: Counter, h: float, m: Parameters) -> None:
    _draw(rows, at, h, m, trapezoid_weights(h, m))


def draw_given_the_count(rows: Floats, at: Counter, h: float, m: Parameters) -> None:
    _draw(rows, at, h, m, poisson_weights(h, m))


def transform(
    weights_of: Callable[[float, Parameters], Weights],
    p: Complexes,
    q: Complexes,
    h: float,
    m: Parameters,
) -> StepBack:
    """E[exp(t v' + k P)] is (1 - c t)^-nu exp(v E / c (exp(k) / (1 - c t) - 1))."""
    E, weights = np.exp(-m.kappa * h), weights_of(h, m)
    c = m.sigma**2 / 2 * (-np.expm1(-m.kappa * h) / m.kappa if m.kappa else h)
    nu, lever = 2 * m.kappa * m.theta / m.sigma**2, p * (m.rho / m.sigma)
    of_the_ends, of_the_count = (
        p * in_x + q * in_I for in_x, in_I in zip(_move_of_x(weights, m), weights[:2], strict=True)
    )
    constant, expm1_of_k = (
        nu * of_the_count - lever * (m.kappa * m.theta * h),
        np.expm1(2 * of_the_count),
    )
    of_v_next, of_v = of_the_ends + lever, of_the_ends - lever

    def back(C: Complexes) -> tuple[Complexes, Complexes]:
        ct = c * (C + of_v_next)
        ct[ct.real >= 1] = np.nan
        # This is -log(1 - ct). For a small complex number, NumPy's log1p loses digits.
        logarithm = 2 * np.arctanh(ct / (2 - ct))
        return constant + nu * logarithm, of_v + E / c * (expm1_of_k + ct) / (1 - ct)

    return back


SCHEMES = (
    Scheme(
        name="exact-variance",
        description="Exact variance, with the trapezoid rule; in law only; needs sigma > 0",
        kernel="exact_variance",
        form=Draw(draw_with_trapezoids, partial(transform, trapezoid_weights)),
        undefined=needs_sigma,
        step_cost=18,
    ),
    Scheme(
        name="poisson",
        description="Poisson conditioning (Choi and Kwok 2023); in law only; needs sigma > 0",
        kernel="poisson",
        form=Draw(draw_given_the_count, partial(transform, poisson_weights)),
        undefined=needs_sigma,
        step_cost=18,
    ),
)
