"""True prices that need no sampling, for holding the stated errors against."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import CubicSpline

from cirheston_cli import Model, european_price

# The continuous mean is that of this many periods, each weighted at its middle.
_PERIODS = 400
# The trapezoid rule with this step misses about exp(-pi / step) of the strike, which is 2e-14.
_STEP = 0.1
# The integrand is 1 / u² at most, and oscillates, so little lies beyond this.
_LAST_U = 1e5


def geometric_asian(model: Model, strike: float, fixings: int, is_call: bool) -> float:
    periods = fixings or _PERIODS
    weights = (np.arange(periods, 0, -1) - (0 if fixings else 0.5)) / periods
    capped = model.s0 * _capped_mean(model, weights, strike / model.s0)
    forward = model.s0 * np.exp(_log_moment(model, np.array([1 + 0j]), weights)).real.item()
    return math.exp(-model.mu * model.T) * ((forward if is_call else strike) - capped)


def call_on_a_ratio(model: Model, weights: Sequence[float], strike: float) -> float:
    """Of (R - strike)⁺, where log R is the sum of the weights times the periods' log-returns."""
    capped = _capped_mean(model, weights, strike)
    return math.exp(-model.mu * model.T) * (real_moment(model, weights) - capped)


def inverse_put_price(model: Model, strike: float) -> float:
    """Of s0 (K - S_T)⁺ / S_T, which is K calls on s0 / S_T."""
    return strike * call_on_a_ratio(model, [-1], model.s0 / strike)


def real_moment(m: Model, weights: Sequence[float]) -> float:
    """E[R], which may be infinite. The Riccati equation is solved numerically, to notice that."""

    def slopes(_: float, y: np.ndarray, z: float) -> list[float]:
        B = y[1]
        dB = (z * z - z) / 2 + (m.rho * m.sigma * z - m.kappa) * B + (m.sigma * B) ** 2 / 2
        return [m.kappa * m.theta * B + (m.mu - m.dividend) * z, dB]

    y = [0.0, 0.0]
    for z in weights[::-1]:
        solved = solve_ivp(slopes, (0, m.T / len(weights)), y, args=(z,), rtol=1e-10, atol=1e-12)
        if not solved.success:
            return math.inf
        y = solved.y[:, -1]
    return math.exp(min(y[0] + y[1] * m.v0, 700))


def _capped_mean(model: Model, weights: Sequence[float], strike: float) -> float:
    """E[min(R, strike)], by Lewis's formula."""
    knots = np.sinh(np.linspace(0, math.asinh(2 * _LAST_U), 2000)) / 2
    log_transform = CubicSpline(knots, _log_moment(model, 0.5 + 1j * knots, weights))
    u = np.arange(0, _LAST_U, _STEP)
    integrand = np.exp(log_transform(u) - 1j * u * math.log(strike)).real
    return math.sqrt(strike) / math.pi * np.trapezoid(integrand / (u * u + 0.25), u)


def _log_moment(m: Model, power: np.ndarray, weights: Sequence[float]) -> np.ndarray:
    """log E[R^power]. On each period, Heston's Riccati equation has a closed solution."""
    periods = len(weights)
    h, c = m.T / periods, m.sigma**2 / 2
    A, B = np.zeros_like(power), np.zeros_like(power)
    for weight in weights[::-1]:
        z = power * weight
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
