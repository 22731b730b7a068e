"""The QE scheme, driven by Z = w / sqrt(h) so that its grids can be coupled.

Andersen (2008), Simple and efficient simulation of the Heston stochastic volatility model,
doi:10.21314/JCF.2008.189. The letters are his, except that his b is g here, since b is the
increment of B. Each step computes both branches and then picks one, so that it can be vectorised.
"""

from dataclasses import replace
from math import nan, sqrt

from cirheston_cli.core.jit.vector_math import exp, exprel, log, log_over_normal_tail
from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.core.schemes.forms import Step
from cirheston_cli.core.schemes.log_price import (
    needs_sigma,
    trapezoid,
    trapezoid_weights,
    trapezoid_without_k0,
)
from cirheston_cli.core.schemes.scheme import Scheme, Shortcut

# Up to this psi the next variance is a squared normal, and beyond it an exponential or zero.
_CRITICAL_PSI = 1.5


def _moments(v: float, h: float, m: Parameters) -> tuple[float, float]:
    """The next variance's mean and variance. Their ratio, variance over mean², is psi."""
    E = exp(-m.kappa * h)
    # This is (1 - E) / kappa, which stays finite for kappa = 0.
    f = h * exprel(-m.kappa * h)
    return v * E + m.theta * m.kappa * f, m.sigma**2 * (v * (E * f) + m.theta * m.kappa * f**2 / 2)


# The name above is part of the identity of any plugin that calls this scheme, so it stays.
next_moments = _moments


def _quadratic(mean: float, variance: float) -> tuple[float, float]:
    """a and a g² of v' = a (g + Z)², in a form with one root and one division."""
    ag_squared = sqrt(mean**2 - variance / 2)
    return variance / 2 / (mean + ag_squared), ag_squared


def _exponential(mean: float, variance: float) -> tuple[float, float]:
    """1 - p and beta, where v' is zero with the chance p, and else exponential at the rate beta."""
    beta = 2 * mean / (variance + mean**2)
    return beta * mean, beta


def quadratic_step(u: float, w: float, h: float, m: Parameters) -> float:
    Z = w * (1 / sqrt(h))
    a, ag_squared = _quadratic(*_moments(max(u, 0.0), h, m))
    # This is a (g + Z)² multiplied out, which only rounding can make negative.
    return abs(ag_squared + Z * (2 * sqrt(a * ag_squared) + a * Z))


def step(u: float, w: float, h: float, m: Parameters) -> float:
    mean, variance = _moments(max(u, 0.0), h, m)
    one_minus_p, beta = _exponential(mean, variance)
    # Here p > 0.2 > Phi(-1), so every Z below -1 gives zero, as -1 does.
    Z = max(w * (1 / sqrt(h)), -1.0)
    exponential = max(log_over_normal_tail(one_minus_p, Z), 0.0) / beta
    quadratic = quadratic_step(u, w, h, m)
    v_next = quadratic if variance <= _CRITICAL_PSI * mean**2 else exponential
    return 0.0 if mean == 0 else v_next


def _martingale(
    x: float, v: float, v_next: float, b: float, h: float, m: Parameters, always_quadratic: bool
) -> float:
    """The trapezoid step, with a K0 that makes the discounted price a martingale."""
    K1, K2, K3 = trapezoid_weights(h, m)
    A = K2 + K3 / 2
    mean, variance = _moments(v, h, m)
    a, ag_squared = _quadratic(mean, variance)
    one_minus_p, beta = _exponential(mean, variance)
    quadratic = always_quadratic or variance <= _CRITICAL_PSI * mean**2
    # M = E[exp(A v_next)]. Both branches share one division and one logarithm.
    denominator = 1 - 2 * A * a if quadratic else beta - A
    ratio = A * (ag_squared if quadratic else one_minus_p) / denominator
    logarithm = log(denominator if quadratic else 1 + ratio)
    log_M = ratio - logarithm / 2 if quadratic else logarithm
    # M can be infinite if rho > 0 and the step is long. The path then counts as diverged.
    log_M = log_M if denominator > 0 else nan
    log_M = 0.0 if mean == 0 else log_M
    K0 = -log_M - (K1 + K3 / 2) * v
    return x + (K0 + trapezoid_without_k0(v, v_next, b, h, m))


def martingale_log_price(
    x: float, v: float, v_next: float, w: float, b: float, h: float, m: Parameters
) -> float:
    return _martingale(x, v, v_next, b, h, m, False)


def quadratic_martingale_log_price(
    x: float, v: float, v_next: float, w: float, b: float, h: float, m: Parameters
) -> float:
    return _martingale(x, v, v_next, b, h, m, True)


def _stays_quadratic(m: Parameters) -> bool:
    """psi is largest at v = 0, where it is 1 / nu."""
    return m.kappa * m.theta > 0 and feller_index(m.kappa, m.theta, m.sigma) > 1 / _CRITICAL_PSI


_QE = Scheme(
    name="QE",
    description="Quadratic-exponential (Andersen 2008); needs sigma > 0",
    kernel="qe",
    form=Step(step),
    log_price=trapezoid,
    undefined=needs_sigma,
    aliases=("quadratic-exponential",),
    step_cost=5,
)
_QE_M = replace(
    _QE,
    name="QE-M",
    description="QE with the martingale correction; needs sigma > 0",
    kernel="qe_martingale",
    log_price=martingale_log_price,
    aliases=("qem",),
    step_cost=7,
)
# Where the exponential branch is never taken, these give the same paths without computing it.
_QUADRATIC = replace(_QE, kernel="q", form=Step(quadratic_step), step_cost=3)
_QUADRATIC_M = replace(
    _QUADRATIC, kernel="q_martingale", log_price=quadratic_martingale_log_price, step_cost=4
)

SCHEMES = (
    replace(_QE, shortcut=Shortcut(_stays_quadratic, _QUADRATIC)),
    replace(_QE_M, shortcut=Shortcut(_stays_quadratic, _QUADRATIC_M)),
)
