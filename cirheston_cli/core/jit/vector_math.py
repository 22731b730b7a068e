"""Branch-free elementary functions, good to a few units in the last place.

A call into the C library would keep the loop around it from vectorising.
"""

import math

import numpy as np

from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.jit.intrinsics import bits_of, float_of, polynomial

_MANTISSA_BITS = np.uint64(52)
_MANTISSA = np.uint64(2**52 - 1)
_ONE = np.float64(1).view(np.uint64)
_SQRT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
# Adding 2^52 to a small whole number leaves that number in the low bits of the float.
_INTEGER_SHIFT = 2.0**52
_INTEGER_SHIFT_BITS = np.float64(_INTEGER_SHIFT).view(np.uint64)
_LN2 = math.log(2)
# ln 2 is split in two, so that k * _LN2_HIGH is exact.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06

# Each Taylor series ends at the last term that matters on the range where it is used.
_TWICE_ATANH = tuple(2 / (2 * k + 1) for k in range(10))
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_EXPREL = _EXP[1:]

# ln Phi(-z) + z²/2 - ln t is smooth in t = 4 / (5 + z). This is its Chebyshev interpolant
# for 0 < t <= 1, computed to 50 digits and written in powers of 2t - 1.
_TAIL_REMAINDER = (
    -1.414579040950404, 1.2647892394434925, 0.49310473768501467,
    0.10116536675131245, -0.06678618066016372, -0.06917027812635443,
    -0.010194231718978897, 0.023863026806330803, 0.01576861481527611,
    -0.003773405090036926, -0.009034406412350702, -0.0020579657446439894,
    0.003451919587365747, 0.0023954197770132126, -0.0006793258000389753,
    -0.0014176109651580818, -0.00024782858011693535, 0.0005786365183659034,
    0.000352925464883754, -0.0001400355377763422, -0.00022385418814978796,
    -1.1956081488130138e-05, 9.852664869573661e-05, 3.1404281838162054e-05,
    -3.080031813953358e-05, -1.6067944828952314e-05, 6.216384426809599e-06,
    4.29022525231533e-06, -6.086313270531788e-07, -5.066627622380326e-07,
)  # fmt: skip


@inlined
def one_to_two(bits: np.uint64) -> float:
    """The float in [1, 2) whose mantissa is the low 52 of these bits."""
    return float_of(bits & _MANTISSA | _ONE)


@inlined
def log(x: float) -> float:
    """ln x, for a positive, finite, normal x."""
    # x = 2^k m with m in [sqrt(1/2), sqrt(2)), and ln m = 2 atanh((m - 1) / (m + 1)).
    shifted = bits_of(x) + (_ONE - _SQRT_HALF)
    k = float_of(shifted >> _MANTISSA_BITS | _INTEGER_SHIFT_BITS) - (_INTEGER_SHIFT + 1023)
    m = float_of((shifted & _MANTISSA) + _SQRT_HALF)
    s = (m - 1) / (m + 1)
    return k * _LN2 + s * polynomial(s * s, _TWICE_ATANH)


@inlined
def exp(x: float) -> float:
    """e^x; zero below -708.7 and infinite above 709.4. NaN stays NaN."""
    # x = k ln 2 + r with |r| <= ln 2 / 2. The extreme exponents encode zero and infinity.
    x = -709.0 if x < -709.0 else (710.0 if x > 710.0 else x)
    biased = x * (1 / _LN2) + (_INTEGER_SHIFT + 1023)
    k = biased - (_INTEGER_SHIFT + 1023)
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    return polynomial(r, _EXP) * float_of(bits_of(biased) << _MANTISSA_BITS)


@inlined
def exprel(x: float) -> float:
    """(e^x - 1) / x, without cancellation near zero."""
    # Both are computed before one is chosen. Only then can LLVM share work between two callers.
    near_zero, elsewhere = polynomial(x, _EXPREL), (exp(x) - 1) / x
    return near_zero if abs(x) < 0.3 else elsewhere


@inlined
def cos_sin(angle: float) -> tuple[float, float]:
    """The cosine and sine of an angle within pi/4 of zero."""
    square = angle * angle
    return polynomial(square, _COS), angle * polynomial(square, _SIN)


@inlined
def log_over_normal_tail(numerator: float, z: float) -> float:
    """ln(numerator / Phi(-z)), for z >= -1."""
    t = 4 / (5 + z)
    return log(numerator * (5 + z) / 4) + z * z / 2 - polynomial(2 * t - 1, _TAIL_REMAINDER)


@inlined
def normal_tail(z: float) -> float:
    """Phi(-z), for z >= -1."""
    t = 4 / (5 + z)
    return t * exp(polynomial(2 * t - 1, _TAIL_REMAINDER) - z * z / 2)
