"""The splitting scheme of Foster, dos Reis and Strange (arXiv:2210.17543), for nu >= 1/2.

In Stratonovich's form, the drift alone and the noise alone can each be solved exactly. The scheme
takes turns with them, along a path that has the same increment w and Lévy area H as W.
"""

from math import sqrt

from cirheston_cli.core.jit.vector_math import exp, exprel
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Noise, Step
from cirheston_cli.core.schemes.implicit import needs_half, stratonovich_drift
from cirheston_cli.core.schemes.log_price import needs_sigma, trapezoid
from cirheston_cli.core.schemes.scheme import Scheme

_SQRT_3 = sqrt(3)


def flow(v: float, t: float, m: Parameters) -> float:
    """The solution of dv = (kappa theta - sigma²/4 - kappa v) dt after a time t."""
    return v * exp(-m.kappa * t) + stratonovich_drift(m) * t * exprel(-m.kappa * t)


def step(u: float, w: float, h: float, m: Parameters, area: float) -> float:
    outer_time, middle_time = (3 - _SQRT_3) / 6 * h, h / _SQRT_3
    y = flow(u, outer_time, m)
    y = (sqrt(y) + m.sigma / 2 * (w / 2 + _SQRT_3 * area)) ** 2
    y = flow(y, middle_time, m)
    y = (sqrt(y) + m.sigma / 2 * (w / 2 - _SQRT_3 * area)) ** 2
    return flow(y, outer_time, m)


def _undefined(m: Parameters) -> str | None:
    return needs_half(m) or needs_sigma(m)


SCHEMES = (
    Scheme(
        name="foster",
        description="Splitting with the Lévy area (Foster et al. 2022); needs nu >= 1/2, sigma > 0",
        kernel="foster",
        form=Step(step),
        noise=Noise.AREA,
        log_price=trapezoid,
        undefined=_undefined,
        step_cost=7,
    ),
)
