"""The law of G, the geometric mean of the price, under the model.

Cut [0, T] into n periods, and let d_j be the move of x over period j. Then log(G / s0) is the sum
of w_j d_j, where the weight w_j is the share of the mean that comes after the move. So its
transform is exp(A + B v0), with Heston's Riccati equations solved backwards from T, a period at a
time, for the argument z w_j.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Complexes, Floats
from cirheston_cli.exact.exact_law import fourier_integral

_LARGEST_EXPONENT = 700  # A float holds its exponential.
# With more periods than this, the transform is continued from this many and from half as many.
_MOST_PERIODS = 512
# The transform is known at u = sinh(s) / 2 for s this far apart, and interpolated between them.
_SPACING = 0.05
# The integrand is at most 1 / u², so the integral beyond this is at most its inverse.
_FARTHEST = 1e10


class Weights(NamedTuple):
    """w_j = 1 - (j + 1/2) / n + shift, for j = 0..n-1. For the whole path, n is infinite."""

    periods: float
    shift: float

    @classmethod
    def of_the_contract(cls, fixings: int) -> Self:
        """A fixing date is the right end of its period."""
        return cls(fixings, 1 / (2 * fixings)) if fixings else cls(math.inf, 0.0)

    @classmethod
    def on_a_grid(cls, fixings: int, steps: int, by_trapezoids: bool) -> Self:
        """Without dates, a scheme takes the left end of each step, or else both ends by halves."""
        if fixings:
            return cls.of_the_contract(fixings)
        return cls(steps, 0.0 if by_trapezoids else -1 / (2 * steps))

    @property
    def backwards(self) -> Floats:
        """The weights, from the last period's to the first's."""
        return (np.arange(self.periods) + 0.5) / self.periods + self.shift

    def with_periods(self, periods: int) -> "Weights":
        """Each longer period gets the mean weight of those that it joins."""
        return Weights(periods, self.shift)


def centre(m: Parameters) -> float:
    """The transforms here are those of log G less the logarithm of this: the forward to T / 2."""
    return m.s0 * math.exp((m.mu - m.dividend) * m.T / 2)


def drift_beyond_the_centre(m: Parameters, weights: Weights) -> float:
    return (m.mu - m.dividend) * m.T * weights.shift


class GeometricLaw(NamedTuple):
    """The model's means of G, as `payoffs.Law` lists them for S_T."""

    m: Parameters
    fixings: int

    def one(self) -> float:
        return 1.0

    def forward(self) -> float:
        return self.m.s0 * geometric_moment(self.m, 1, self.fixings)

    def capped(self, strike: float) -> float:
        log_phi = _interpolated_log_phi(self.m, self.fixings)

        def turning(low: float, high: float) -> float:
            return (log_phi(high) - log_phi(low)).imag / (high - low)

        moneyness = math.log(centre(self.m) / strike)
        integral = fourier_integral(log_phi, moneyness, lambda u: u * u + 0.25, turning, _FARTHEST)
        return min(max(math.sqrt(centre(self.m) * strike) * integral, 0.0), self.forward(), strike)


@functools.lru_cache(maxsize=2**6)
def _interpolated_log_phi(m: Parameters, fixings: int) -> Callable[[float], complex]:
    """log phi(u - i/2) as a function of u. Unlike phi itself, it does not oscillate."""
    from scipy.interpolate import make_interp_spline

    s = np.arange(-1, math.asinh(8 * _FARTHEST), _SPACING)
    z = np.asarray(np.sinh(s) / 2 - 0.5j, dtype=np.complex128)
    values = log_phi_of_the_mean(m, z, Weights.of_the_contract(fixings))
    spline = make_interp_spline(s, values, k=7)
    return lambda u: complex(spline(math.asinh(2 * u)))


def log_phi_of_the_mean(m: Parameters, z: Complexes, weights: Weights) -> Complexes:
    """The logarithm of the characteristic function of log(G / centre)."""
    if weights.periods > _MOST_PERIODS:
        # With n periods, it differs from its limit by a constant over n².
        finer = log_phi_of_the_mean(m, z, weights.with_periods(_MOST_PERIODS))
        coarser = log_phi_of_the_mean(m, z, weights.with_periods(_MOST_PERIODS // 2))
        return finer + (finer - coarser) / 3 * (1 - (_MOST_PERIODS / weights.periods) ** 2)
    A, B = 1j * z * drift_beyond_the_centre(m, weights), np.zeros_like(z)
    with np.errstate(all="ignore"):
        for weight in weights.backwards:
            added_to_A, B = _back_over_a_period(m, weight * z, m.T / weights.periods, B)
            A = A + added_to_A
    return A + B * m.v0


def _back_over_a_period(
    m: Parameters, z: Complexes, h: float, B: Complexes
) -> tuple[Complexes, Complexes]:
    """Solve B' = -Q/2 - beta B + sigma² B² / 2 and A' = kappa theta B over a time h, from this B.

    The formulas are arranged so that neither a small sigma nor a rho of ±1 loses digits.
    """
    from scipy.special import expm1, log1p

    sigma, Q = m.sigma, z * (z + 1j)
    beta = m.kappa - 1j * m.rho * sigma * z
    # This is the root of beta² + sigma² Q.
    D = np.sqrt(
        m.kappa**2 + (sigma * m.rho_bar * z) ** 2 + 1j * sigma * z * (sigma - 2 * m.kappa * m.rho)
    )
    f = np.where(D == 0, h, -expm1(-D * h) / D)
    B_before = (B * (2 - (D + beta) * f) - Q * f) / (2 - (D - beta) * f - sigma**2 * B * f)
    if m.kappa * m.theta == 0:
        return np.zeros_like(z), B_before
    # B tends to this root of the right-hand side.
    root = np.where((beta * D.conj()).real > 0, -Q / (beta + D), np.divide(beta - D, sigma**2))
    excess = (B - root) * f
    x = -(sigma**2) / 2 * excess
    integral_of_B = root * h + excess * np.where(np.abs(x) < 1e-100, 1, log1p(x) / x)
    return m.kappa * m.theta * integral_of_B, B_before


@functools.lru_cache(maxsize=2**10)
def geometric_moment(m: Parameters, order: float, fixings: int) -> float:
    """E[(G / s0)^order], which may be infinite. Only a numerical solution notices that."""
    from scipy.integrate import solve_ivp

    def slopes(time_left: float, y: Floats, share: float | None) -> list[float]:
        z, B = order * (share or time_left / m.T), y[1]
        dA = m.kappa * m.theta * B + (m.mu - m.dividend) * z
        dB = (z * z - z) / 2 + (m.rho * m.sigma * z - m.kappa) * B + (m.sigma * B) ** 2 / 2
        return [dA, dB]

    periods, A, B = fixings or 1, 0.0, 0.0
    for period in range(periods):
        times = m.T * period / periods, m.T * (period + 1) / periods
        share = (period + 1) / fixings if fixings else None
        solved = solve_ivp(slopes, times, [A, B], args=(share,), rtol=1e-10, atol=1e-12)
        if not solved.success:
            return math.inf  # B has a pole before the period ends.
        A, B = solved.y[:, -1]
    return math.exp(min(A + B * m.v0, _LARGEST_EXPONENT))
