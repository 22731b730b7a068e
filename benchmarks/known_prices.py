"""True prices that need no sampling, for holding the stated errors against."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

from cirheston_cli import Model, european_price

# The continuous mean is that of this many periods, each weighted at its middle.
_PERIODS = 400
# The trapezoid rule with this step misses about exp(-pi / step) of the strike, which is 2e-14.
_STEP = 0.1
# The integrand is 1 / u² at most, and oscillates, so little lies beyond this.
_LAST_U = 1e5
# Further below the strike than this, in its logarithm, the weights would magnify a put's rounding.
_FARTHEST_PUT = 8


def geometric_asian(model: Model, strike: float, fixings: int, is_call: bool) -> float:
    """By Lewis's formula for E[min(G, K)], from the transform of the geometric mean G."""
    knots = np.sinh(np.linspace(0, math.asinh(2 * _LAST_U), 2000)) / 2
    log_transform = CubicSpline(knots, _log_moment(model, 0.5 + 1j * knots, fixings))
    u = np.arange(0, _LAST_U, _STEP)
    integrand = np.exp(log_transform(u) + 1j * u * math.log(model.s0 / strike)).real
    capped = math.sqrt(model.s0 * strike) / math.pi * np.trapezoid(integrand / (u * u + 0.25), u)
    forward = model.s0 * np.exp(_log_moment(model, np.array([1 + 0j]), fixings)).real.item()
    return math.exp(-model.mu * model.T) * ((forward if is_call else strike) - capped)


def _log_moment(m: Model, power: np.ndarray, fixings: int) -> np.ndarray:
    """log E[(G / s0)^power]. On each period, Heston's Riccati equation has a closed solution."""
    periods = fixings or _PERIODS
    h, c = m.T / periods, m.sigma**2 / 2
    A, B = np.zeros_like(power), np.zeros_like(power)
    for period in range(periods):
        z = power * (period + (1 if fixings else 0.5)) / periods
        b = m.rho * m.sigma * z - m.kappa
        root = np.sqrt(b * b - 2 * c * (z * z - z))
        stable, unstable = (-b - root) / (2 * c), (-b + root) / (2 * c)
        g = (B - stable) / (B - unstable + 1e-300)
        decayed = g * np.exp(-root * h)
        A += m.kappa * m.theta * (stable * h - np.log((1 - decayed) / (1 - g)) / c)
        A += (m.mu - m.dividend) * z * h
        B = (stable - unstable * decayed) / (1 - decayed)
    return A + B * m.v0


def lookback_put(model: Model, strike: float) -> float:
    """For rho = 0 and mu = dividend, where x is a Brownian motion with drift on a random clock.

    Reflection then gives P(max S > y) = P(S_T > y) + (s0 / y) P(S_T < s0² / y).
    """
    s0 = model.s0
    ends_above = european_price(model, s0) - european_price(model, strike)

    def reflected(log_price: float) -> float:
        return s0 * european_price(model, math.exp(log_price), "digital-put")

    came_back = quad(reflected, math.log(s0 * s0 / strike), math.log(s0), epsabs=1e-6)[0]
    return math.exp(-model.mu * model.T) * (strike - s0) - ends_above - came_back


def inverse_put_price(model: Model, strike: float) -> float:
    """Of s0 (K - S_T)⁺ / S_T, as s0 K times a strip of puts with the weights 2 / k³.

    The strip is cut where it no longer matters, so this holds only well before E[1 / S_T] explodes.
    """

    def weighted(log_strike: float) -> float:
        return 2 * math.exp(-2 * log_strike) * european_price(model, math.exp(log_strike), "put")

    strip = quad(weighted, math.log(strike) - _FARTHEST_PUT, math.log(strike), epsabs=1e-12)[0]
    return model.s0 * (european_price(model, strike, "put") / strike + strike * strip)
