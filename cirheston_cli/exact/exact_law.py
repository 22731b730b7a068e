"""Exact prices: the model's, by Fourier inversion as in Andersen and Lake, and Black's."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from cirheston_cli.core.parameters import Parameters

# The Fourier integral is taken to this absolute error, and at most up to this argument.
_TOLERANCE, _FARTHEST = 1e-13, 1e15
# Below this sigma, its square would underflow, and the variance is as good as deterministic.
_TINY_SIGMA = 1e-100

# An implied volatility is looked for up to this standard deviation of the log-price.
_LARGEST_DEVIATION = 10.0
# A time value below this share of s0 is lost in the rounding of the price.
_LEAST_TIME_VALUE = 1e-11


class ExactLaw(NamedTuple):
    """The model's own means, of the kinds that `payoffs.Law` lists."""

    m: Parameters

    def one(self) -> float:
        return 1.0

    def forward(self) -> float:
        return self.m.forward

    def capped(self, strike: float) -> float:
        m, forward = self.m, self.m.forward
        if _is_lognormal(m):
            return lognormal_capped_mean(forward, strike, math.sqrt(m.mean_integrated_variance))
        integral = _inverted(m, strike, lambda u: u * u + 0.25)
        return min(max(math.sqrt(forward * strike) * integral, 0.0), forward, strike)

    def above(self, strike: float) -> float:
        m, forward = self.m, self.m.forward
        if not _is_lognormal(m):
            integral = _inverted(m, strike, lambda u: 0.5 + 1j * u)
            return min(max(math.sqrt(forward / strike) * integral, 0.0), 1.0)
        if (deviation := math.sqrt(m.mean_integrated_variance)) == 0:
            return float(forward > strike)
        return math.erfc((deviation / 2 - math.log(forward / strike) / deviation) / 2**0.5) / 2

    def bond(self) -> float:
        return self.laplace(0.0, 1.0)

    def laplace(self, of_v: float, of_the_integral: float) -> float:
        """Cox, Ingersoll and Ross's formula, arranged so that a small sigma loses no digits.

        The mean is exp(-A - B v0), where B' = b - kappa B - sigma² B² / 2 and A' = kappa theta B.
        B starts at a, and tends to a root of the right-hand side.
        """
        m, a, b = self.m, of_v, of_the_integral
        if m.sigma < _TINY_SIGMA:
            v_T = m.theta + (m.v0 - m.theta) * math.exp(-m.kappa * m.T)
            return math.exp(-a * v_T - b * m.mean_integrated_variance)
        gamma = math.sqrt(m.kappa**2 + 2 * m.sigma**2 * b)
        root = 2 * b / (gamma + m.kappa) if b else 0.0
        f = -math.expm1(-gamma * m.T) / gamma if gamma else m.T
        x = m.sigma**2 / 2 * (a - root) * f
        A = m.kappa * m.theta * (root * m.T + 2 * math.log1p(x) / m.sigma**2)
        B = (a + f * (b - a * (gamma + m.kappa) / 2)) / (1 + x)
        return math.exp(-A - B * m.v0)


def moment_explodes_at(m: Parameters, order: float) -> float:
    """The time from which E[S_T^order] is infinite (Andersen and Piterbarg 2007, section 3).

    It is the integral of 1 / (a y² + b y + 1) over y > 0.
    """
    if order <= 1:
        return math.inf
    a, b = order * (order - 1) * m.sigma * m.sigma / 4, order * m.rho * m.sigma - m.kappa
    discriminant = b * b - 4 * a
    if a == 0 or (discriminant >= 0 and b < 0):
        return math.inf
    root = math.sqrt(abs(discriminant))
    if discriminant < 0:
        return 2 * math.atan2(root, b) / root
    return 2 * math.atanh(root / b) / root if root else 2 / b


def is_finite_moment(
    m: Parameters, z: Sequence[float], of_v: float = 0.0, of_the_integral: float = 0.0
) -> bool:
    """Whether E[exp(sum of z_j d_j)] is finite, where x moves by d_j in the j-th equal period.

    The exponent may also have these multiples of V_T and of its integral.
    It is exp(A + B v0), where B' = a B² + b B + c is solved backwards from T. Over one
    period B is a fraction whose two parts are linear in its start, and it explodes where the
    denominator reaches zero.
    """
    if m.v0 + m.kappa * m.theta == 0:
        return True
    h, a, B = m.T / len(z), m.sigma * m.sigma / 2, of_v
    for z_j in reversed(z):
        b, c = m.rho * m.sigma * z_j - m.kappa, z_j * (z_j - 1) / 2 + of_the_integral
        discriminant, fall = b * b / 4 - a * c, a * B + b / 2
        root = math.sqrt(abs(discriminant))
        if discriminant < 0:
            if root * h >= math.atan2(root, fall):
                return False
            even, odd = math.cos(root * h), math.sin(root * h) / root
        else:
            even, odd = 1.0, math.tanh(root * h) / root if root else h
        if (denominator := even - odd * fall) <= 0:
            # With B = c = 0, B stays zero, and the denominator has only been rounded to it.
            if B or c:
                return False
        else:
            B = (even * B + odd * (b * B / 2 + c)) / denominator
    return True


def log_phi(m: Parameters, z: complex) -> complex:
    """The logarithm of the characteristic function of log(S_T / F). It crosses no branch cut."""
    from scipy.special import expm1, log1p

    Q = z * (z + 1j)
    if _is_lognormal(m):
        return -Q * m.mean_integrated_variance / 2
    B = m.kappa - 1j * m.rho * m.sigma * z
    D = cmath.sqrt(B * B + m.sigma**2 * Q)
    Y = complex(expm1(-D * m.T)) / (2 * D)
    R = -(m.sigma**2) * Q / (B + D) if (B * D.conjugate()).real > 0 else B - D
    drift = m.kappa * m.theta / m.sigma**2 * (R * m.T - 2 * complex(log1p(-R * Y)))
    return drift + m.v0 * Q * Y / (1 - R * Y)


def _is_lognormal(m: Parameters) -> bool:
    return m.sigma < _TINY_SIGMA or m.v0 + m.kappa * m.theta == 0


def _inverted(m: Parameters, strike: float, divisor: Callable[[float], complex]) -> float:
    """The integral over u > 0 of Re(exp(i u log(F/K)) phi(u - i/2) / divisor(u)) / pi."""
    # For large u, phi turns at this rate.
    far_turning = -m.rho * (m.v0 + m.kappa * m.theta * m.T) / m.sigma
    far_from = 10 * max(m.kappa, 1 / m.T) / m.sigma
    return fourier_integral(
        lambda u: log_phi(m, u - 0.5j),
        math.log(m.forward / strike),
        divisor,
        turning=lambda low, _: far_turning if low > far_from else 0.0,
        farthest=_FARTHEST,
    )


def fourier_integral(
    log_phi_at: Callable[[float], complex],
    moneyness: float,
    divisor: Callable[[float], complex],
    turning: Callable[[float, float], float],
    farthest: float,
) -> float:
    """The integral over u > 0 of Re(exp(i u moneyness + log_phi_at(u)) / divisor(u)) / pi.

    `turning` gives about the rate at which phi turns between two values of u. The quadrature's own
    weight takes that turning over.
    """
    from scipy.integrate import quad

    def amplitude(u: float, rate: float) -> complex:
        return cmath.exp(log_phi_at(u) - 1j * rate * u) / divisor(u)

    def panel(low: float, high: float, rate: float) -> tuple[float, float]:
        """Integrate the amplitude's real part times cos, and its imaginary part times sin."""
        options: dict[str, Any] = {"wvar": moneyness + rate, "epsabs": _TOLERANCE, "epsrel": 0}
        # With its full output, quad gives no warning when rounding keeps it from the tolerance.
        options |= {"limit": 200, "full_output": True}
        real = quad(lambda u: amplitude(u, rate).real, low, high, weight="cos", **options)
        imaginary = quad(lambda u: amplitude(u, rate).imag, low, high, weight="sin", **options)
        return real[0], imaginary[0]

    # There is no fixed cutoff: the panels double for as long as the rest could still matter.
    integral, low, high = 0.0, 0.0, 1.0
    while low == 0 or (abs(amplitude(low, 0)) * low > _TOLERANCE and low < farthest):
        real, imaginary = panel(low, high, turning(low, high))
        integral = integral + real - imaginary
        low, high = high, 2 * high
    return integral / math.pi


def lognormal_capped_mean(forward: float, strike: float, deviation: float) -> float:
    """E[min(S, K)] for a lognormal S whose logarithm has this standard deviation."""
    if deviation <= 0:
        return min(forward, strike)
    d1 = math.log(forward / strike) / deviation + deviation / 2
    return (forward * math.erfc(d1 / 2**0.5) + strike * math.erfc((deviation - d1) / 2**0.5)) / 2


def black_price(m: Parameters, strike: float, is_call: bool, volatility: float) -> float:
    capped = lognormal_capped_mean(m.forward, strike, volatility * math.sqrt(m.T))
    return math.exp(-m.mu * m.T) * ((m.forward if is_call else strike) - capped)


def black_volatility(m: Parameters, strike: float, is_call: bool, quoted: float) -> float:
    """NaN if no volatility gives the price, or if its time value is lost in rounding."""
    from scipy.optimize import brentq

    def excess(volatility: float) -> float:
        return black_price(m, strike, is_call, volatility) - quoted

    highest = _LARGEST_DEVIATION / math.sqrt(m.T)
    has_time_value = excess(0) < -_LEAST_TIME_VALUE * m.s0
    if not (has_time_value and excess(highest) > 0):
        return math.nan
    return float(brentq(excess, 0, highest, xtol=1e-13))
