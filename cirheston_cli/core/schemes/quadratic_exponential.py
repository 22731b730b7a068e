"""Andersen's (2008) QE scheme, driven by Z = w / sqrt(h) so that its grids can be coupled."""

from math import nan, sqrt

from cirheston_cli.core.jit.vector_math import exp, exprel, log, log_over_normal_tail
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme

_CRITICAL_PSI = 1.5


def _moments(v: float, h: float, m: Parameters) -> tuple[float, float]:
    """The next variance's mean, and psi: its variance over its squared mean."""
    E = exp(-m.kappa * h)
    f = h * exprel(-m.kappa * h)  # (1 - E) / kappa
    mean = v * E + m.theta * m.kappa * f
    return mean, m.sigma**2 * (v * (E * f) + m.theta * m.kappa * f**2 / 2) / mean**2


def _quadratic(mean: float, psi: float) -> tuple[float, float]:
    g_squared = 2 / psi - 1 + sqrt(2 / psi * (2 / psi - 1))
    return mean / (1 + g_squared), g_squared


def _exponential(mean: float, psi: float) -> tuple[float, float]:
    one_minus_p = 2 / (psi + 1)
    return one_minus_p, one_minus_p / mean


def step(u: float, w: float, h: float, m: Parameters) -> float:
    Z = w * (1 / sqrt(h))
    mean, psi = _moments(max(u, 0.0), h, m)
    a, g_squared = _quadratic(mean, psi)
    one_minus_p, beta = _exponential(mean, psi)
    # Here p > 0.2 > Phi(-1), so every Z below -1 gives zero, as -1 does.
    exponential = max(log_over_normal_tail(one_minus_p, max(Z, -1.0)), 0.0) / beta
    v_next = a * (sqrt(g_squared) + Z) ** 2 if psi <= _CRITICAL_PSI else exponential
    return 0.0 if mean == 0 else v_next


def _weights(h: float, m: Parameters) -> tuple[float, float, float]:
    K1 = h / 2 * (m.kappa * m.rho / m.sigma - 0.5) - m.rho / m.sigma
    return K1, K1 + 2 * m.rho / m.sigma, h * m.rho_bar**2 / 2


def _move_without_k0(v: float, v_next: float, b: float, h: float, m: Parameters) -> float:
    K1, K2, K3 = _weights(h, m)
    return (m.mu - m.dividend) * h + K1 * v + K2 * v_next + sqrt(K3 / h * (v + v_next)) * b


def log_price(
    x: float, v: float, v_next: float, w: float, b: float, h: float, m: Parameters
) -> float:
    K0 = -m.rho * m.kappa * m.theta * h / m.sigma
    return x + (K0 + _move_without_k0(v, v_next, b, h, m))


def martingale_log_price(
    x: float, v: float, v_next: float, w: float, b: float, h: float, m: Parameters
) -> float:
    K1, K2, K3 = _weights(h, m)
    A = K2 + K3 / 2
    mean, psi = _moments(v, h, m)
    a, g_squared = _quadratic(mean, psi)
    one_minus_p, beta = _exponential(mean, psi)
    quadratic = psi <= _CRITICAL_PSI
    # M = E[exp(A v_next)]. Both branches share one division and one logarithm.
    room = 1 - 2 * A * a if quadratic else beta - A
    ratio = A * (g_squared * a if quadratic else one_minus_p) / room
    logarithm = log(room if quadratic else 1 + ratio)
    log_M = ratio - logarithm / 2 if quadratic else logarithm
    # M can be infinite if rho > 0 and the step is long. The path then counts as diverged.
    log_M = 0.0 if mean == 0 else (log_M if room > 0 else nan)
    K0 = -log_M - (K1 + K3 / 2) * v
    return x + (K0 + _move_without_k0(v, v_next, b, h, m))


def _needs_sigma(m: Parameters) -> str | None:
    return None if m.sigma > 0 else "it needs sigma > 0"


SCHEMES = (
    Scheme(
        name="QE",
        description="Quadratic-exponential (Andersen 2008); needs sigma > 0",
        kernel="qe",
        step=step,
        log_price=log_price,
        undefined=_needs_sigma,
        aliases=("quadratic-exponential",),
    ),
    Scheme(
        name="QE-M",
        description="QE with the martingale correction; needs sigma > 0",
        kernel="qe_martingale",
        step=step,
        log_price=martingale_log_price,
        undefined=_needs_sigma,
        aliases=("qem",),
    ),
)
