"""The exact European price, by Fourier inversion in the form of Andersen and Lake."""

import cmath
import math

from cirheston_cli.core.parameters import Parameters

_TOLERANCE = 1e-13


def european_price(m: Parameters, strike: float, is_call: bool) -> float:
    try:
        forward = m.s0 * math.exp((m.mu - m.dividend) * m.T)
        # E[min(S_T, K)], which the call and the put both leave over.
        capped = min(max(_capped_mean(m, forward, strike), 0.0), forward, strike)
        return math.exp(-m.mu * m.T) * ((forward if is_call else strike) - capped)
    except (ArithmeticError, ValueError):
        return math.nan  # parameters beyond what a float holds


def second_moment_explodes_at(m: Parameters) -> float:
    """The time from which E[S_T²] is infinite: the integral of 1 / (a y² + b y + 1) over y > 0."""
    a, b = m.sigma * m.sigma / 2, 2 * m.rho * m.sigma - m.kappa
    discriminant = b * b - 4 * a
    if a == 0 or (discriminant >= 0 and b < 0):
        return math.inf
    root = math.sqrt(abs(discriminant))
    if discriminant < 0:
        return 2 * math.atan2(root, b) / root
    return 2 * math.atanh(root / b) / root if root else 2 / b


def _capped_mean(m: Parameters, forward: float, strike: float) -> float:
    from scipy.integrate import quad

    moneyness = math.log(forward / strike)
    if m.sigma < 1e-100 or m.v0 + m.kappa * m.theta == 0:
        return _black_capped_mean(m, forward, strike, moneyness)
    # For large u, phi turns at this rate. The quadrature's own weight takes the turning over.
    far_turning = -m.rho * (m.v0 + m.kappa * m.theta * m.T) / m.sigma
    far_from = 10 * max(m.kappa, 1 / m.T) / m.sigma

    def amplitude(u: float, turning: float) -> complex:
        return cmath.exp(_log_phi(m, u - 0.5j) - 1j * turning * u) / (u * u + 0.25)

    # Panels that double, for as long as the rest of the integral could matter: no fixed cutoff.
    integral, low, high = 0.0, 0.0, 1.0
    while low == 0 or abs(amplitude(low, 0)) * low > _TOLERANCE:
        turning = far_turning if low > far_from else 0.0
        for weight, sign, part in (("cos", 1, "real"), ("sin", -1, "imag")):
            integral += (
                sign
                * quad(  # type: ignore[call-overload]
                    lambda u, turning=turning, part=part: getattr(amplitude(u, turning), part),
                    low,
                    high,
                    weight=weight,
                    wvar=moneyness + turning,
                    epsabs=_TOLERANCE,
                    epsrel=0,
                    limit=200,
                    full_output=True,
                )[0]
            )
        low, high = high, 2 * high
    return math.sqrt(forward * strike) / math.pi * integral


def _log_phi(m: Parameters, z: complex) -> complex:
    """The logarithm of the characteristic function of log(S_T / F). It crosses no branch cut."""
    from scipy.special import expm1, log1p

    B = m.kappa - 1j * m.rho * m.sigma * z
    Q = z * (z + 1j)
    D = cmath.sqrt(B * B + m.sigma**2 * Q)
    Y = complex(expm1(-D * m.T)) / (2 * D)
    R = -(m.sigma**2) * Q / (B + D) if (B * D.conjugate()).real > 0 else B - D
    drift = m.kappa * m.theta / m.sigma**2 * (R * m.T - 2 * complex(log1p(-R * Y)))
    return drift + m.v0 * Q * Y / (1 - R * Y)


def _black_capped_mean(m: Parameters, forward: float, strike: float, moneyness: float) -> float:
    decay = -math.expm1(-m.kappa * m.T) / m.kappa if m.kappa else m.T
    deviation = math.sqrt(max(m.theta * m.T + (m.v0 - m.theta) * decay, 0.0))
    if deviation == 0:
        return min(forward, strike)
    d1 = moneyness / deviation + deviation / 2
    return (forward * math.erfc(d1 / 2**0.5) + strike * math.erfc((deviation - d1) / 2**0.5)) / 2
