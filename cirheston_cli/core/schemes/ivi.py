"""The integrated variance implicit scheme, iVi, of Abi Jaber (arXiv:2412.11264).

It draws I first, from an inverse Gaussian law of mean alpha and shape (alpha / s)², and both the
next variance and the noise of x follow from that. With E = exp(-kappa h), psi is (1 - E) / kappa.
"""

from math import sqrt

import numpy as np

from cirheston_cli.core.jit.vector_math import exp, exprel
from cirheston_cli.core.noise.draws import Counter, uniform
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

_UNIFORM = OWN_ROWS
# Under the root of the transform, a negative number this small is the rounding of a zero.
_ROUNDING = 1e-12


def draw(rows: Floats, at: Counter, h: float, m: Parameters) -> None:
    """I is one of the two roots of a quadratic equation (Michael, Schucany and Haas 1976)."""
    E, psi = exp(-m.kappa * h), h * exprel(-m.kappa * h)
    s = m.sigma * psi
    uniform(rows, _UNIFORM, at, 0)
    for lane in range(LANES):
        G = rows[NORMAL, lane]
        # The equation has only G², so its sign is free to say in which half the uniform lies.
        U = (rows[_UNIFORM, lane] + (1.0 if G > 0 else 0.0)) / 2
        alpha = rows[V_NOW, lane] * psi + m.theta * max(h - psi, 0.0)
        half_square = (s * G) ** 2 / 2
        rise = half_square + sqrt(half_square * (half_square + 2 * alpha))
        larger = alpha + rise
        # The two roots are alpha q and alpha / q.
        one_over_q = 0.0 if larger == 0 else alpha / larger
        is_smaller = U * (1 + one_over_q) <= 1
        integral = alpha * one_over_q if is_smaller else larger
        excess = -rise * one_over_q if is_smaller else rise
        rows[V_NEXT, lane] = m.theta * max(1 - h * E / psi, 0.0) + integral * (E / psi)
        rows[INTEGRAL, lane], rows[MOVE, lane] = integral, excess * (m.rho / s) - integral / 2


def transform(p: Complexes, q: Complexes, h: float, m: Parameters) -> StepBack:
    """E[exp(t I)] is exp(alpha (1 - sqrt(1 - 2 s² t)) / s²)."""
    E = np.exp(-m.kappa * h)
    psi = -np.expm1(-m.kappa * h) / m.kappa if m.kappa else h
    s = m.sigma * psi
    of_the_integral = q - p / 2

    def back(C: Complexes) -> tuple[Complexes, Complexes]:
        rest = of_the_integral + C * (E / psi)
        square = 1 - 2 * s * (p * m.rho + s * rest)
        root = np.sqrt(np.where(square.real < -_ROUNDING, np.nan, square))
        # This is the exponent over alpha, less p rho / s, in a form that a small s does not spoil.
        t = rest + p * (m.rho / s)
        of_alpha = 2 * (rest + p * m.rho * s * t / (1 + root)) / (1 + root)
        return m.theta * (C * (1 - h * E / psi) + of_alpha * (h - psi)), of_alpha * psi

    return back


SCHEMES = (
    Scheme(
        name="ivi",
        description="Integrated variance implicit (Abi Jaber 2024); in law only; needs sigma > 0",
        kernel="ivi",
        form=Draw(draw, transform),
        undefined=needs_sigma,
        step_cost=5,
    ),
)
