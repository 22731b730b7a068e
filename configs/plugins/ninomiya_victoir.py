"""Ninomiya-Victoir for the variance: half a step of drift, the noise, and the other half."""

from math import exp, sqrt

from cirheston_cli import Parameters

NAME = "ninomiya-victoir"


def drift(v: float, t: float, m: Parameters) -> float:
    """The exact flow of dv = (kappa theta - sigma²/4 - kappa v) dt."""
    level = m.theta - m.sigma**2 / (4 * m.kappa)
    return max(level + (v - level) * exp(-m.kappa * t), 0.0)


def step(u: float, w: float, h: float, m: Parameters) -> float:
    return drift((sqrt(drift(u, h / 2, m)) + m.sigma * w / 2) ** 2, h / 2, m)


def undefined(m: Parameters) -> str | None:
    # Rounding must not exclude a model that was built for nu = 1/2.
    defined = m.kappa > 0 and m.sigma**2 <= 4 * m.kappa * m.theta * (1 + 1e-12)
    return None if defined else "it needs kappa > 0 and nu >= 1/2"
