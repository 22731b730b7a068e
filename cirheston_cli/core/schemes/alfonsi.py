"""The second-order scheme of Alfonsi (2010, doi:10.1090/S0025-5718-09-02252-2), for every nu.

Its discrete variables are the quantiles that belong to w. Each step computes both branches and then
picks one, so that it can be vectorised.
"""

from math import sqrt

from cirheston_cli.core.jit.vector_math import exp, exprel, normal_tail
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import DiscreteStep
from cirheston_cli.core.schemes.log_price import needs_sigma, trapezoid
from cirheston_cli.core.schemes.quadratic_exponential import next_moments
from cirheston_cli.core.schemes.scheme import Scheme

# A normal variable exceeds this with the chance 1/6.
_UPPER_SIXTH = 0.967421566101701


def step(u: float, w: float, h: float, m: Parameters) -> float:
    v, Z, e = max(u, 0.0), w * (1 / sqrt(h)), exp(-m.kappa * h / 2)
    d = (m.kappa * m.theta - m.sigma**2 / 4) * h / 2 * exprel(-m.kappa * h / 2)
    jump = m.sigma / 2 * sqrt(3 * h)
    # From K on, Ninomiya and Victoir's step cannot go below zero, with noise of three values.
    K = 0.0 if d >= 0 else (-d + (sqrt(-d / e) + jump) ** 2) / e
    noise = jump if Z > _UPPER_SIXTH else (-jump if Z < -_UPPER_SIXTH else 0.0)
    away_from_zero = max(e * (sqrt(max(d + e * v, 0.0)) + noise) ** 2 + d, 0.0)

    # Below K, two values have the exact mean and variance. The larger has the chance p.
    mean, variance = next_moments(v, h, m)
    share = mean**2 / (mean**2 + variance)
    p = share / (2 + 2 * sqrt(1 - share))
    near_zero = mean / (2 * (p if normal_tail(max(Z, 0.0)) < p else 1 - p))
    return away_from_zero if v >= K else (0.0 if mean == 0 else near_zero)


SCHEMES = (
    Scheme(
        name="alfonsi2",
        description="Second order, discrete (Alfonsi 2010); in law only; needs sigma > 0",
        kernel="alfonsi2",
        form=DiscreteStep(step),
        log_price=trapezoid,
        undefined=needs_sigma,
        step_cost=6,
    ),
)
