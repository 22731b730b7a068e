"""A scheme's error in the means that prices are made of, at one resolution.

The exact price is a Fourier integral of the characteristic function phi, along z = u - i/2. The
same integral of phi_N - phi, where phi_N is the scheme's, gives the bias itself. That difference
is computed at evenly spaced s, with u = scale sinh(s), and interpolated between them.
"""

import math
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.interpolate import make_interp_spline

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Complexes, Floats
from cirheston_cli.exact.exact_law import ExactLaw, log_phi

_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(10)
# phi is followed until it is this small, a block of arguments at a time, and at most to this s.
_NEGLIGIBLE, _BLOCK, _FARTHEST = 1e-6, 8, 14.0
_MOST_PANELS = 20_000


Value = TypeVar("Value")


def spread_of_x(m: Parameters) -> float:
    """phi falls off over about one over this."""
    return max(math.sqrt(m.mean_integrated_variance), m.sigma * m.T / 2, 1e-4)


def arguments(scale: float, spacing: float) -> Floats:
    """All the values of u at which phi may be computed."""
    return np.asarray(scale * np.sinh(np.arange(0, _FARTHEST, spacing)))


class Means(Protocol):
    """A scheme's means over all its steps, from `chain.py` or from `affine.py`."""

    def phi(self, z: Complexes) -> Complexes: ...

    def is_martingale(self) -> bool: ...

    def bond(self) -> float: ...

    def laplace(self, of_v: float, of_the_integral: float) -> float: ...


class LawError:
    """Each method gives the scheme's mean minus the model's, and a bound on what was cut off."""

    # The integral runs along the line on which z has this imaginary part.
    _imaginary_part = -0.5

    def __init__(self, chain: Means, m: Parameters, spacing: float) -> None:
        self._chain, self._m, self._spacing = chain, m, spacing
        self._scale = 0.5 / min(spread_of_x(m), 1)
        # phi is that of the logarithm of the price over this.
        self._centre = m.forward
        self._known: dict[object, Any] = {}

    def forward(self) -> tuple[float, float]:
        return self._once(self._forward_error), 0.0

    def capped(self, strike: float) -> tuple[float, float]:
        _, cutoff, size_at_cutoff = self._once(self._phi_error)
        factor = strike * (strike / self._centre) ** self._imaginary_part
        integral = self._inverted(strike, lambda z: z * (z + 1j))
        return factor * integral, factor * size_at_cutoff / cutoff

    def above(self, strike: float) -> tuple[float, float]:
        _, _, size_at_cutoff = self._once(self._phi_error)
        factor = (strike / self._centre) ** self._imaginary_part
        integral = self._inverted(strike, lambda z: 1j * z)
        return factor * integral, factor * size_at_cutoff

    def bond(self) -> tuple[float, float]:
        return self._chain.bond() - ExactLaw(self._m).bond(), 0.0

    def laplace(self, of_v: float, of_the_integral: float) -> tuple[float, float]:
        exact = ExactLaw(self._m).laplace(of_v, of_the_integral)
        return self._chain.laplace(of_v, of_the_integral) - exact, 0.0

    def _once(self, method: Callable[..., Value], *arguments: float) -> Value:
        # Before Python 3.12, cached_property would hold one lock for all threads.
        if (key := (method.__name__, *arguments)) not in self._known:
            self._known[key] = method(*arguments)
        value: Value = self._known[key]
        return value

    def _forward_error(self) -> float:
        if self._chain.is_martingale():
            return 0.0
        return self._centre * (float(self._chain.phi(np.array([-1j]))[0].real) - 1)

    def _exact_phi(self) -> Complexes:
        """At all the arguments."""
        return np.exp([log_phi(self._m, complex(z)) for z in self._all_z()])

    def _scheme_phi(self, first: int, stop: int) -> Complexes:
        """At the arguments from `first` up to `stop`."""
        return self._chain.phi(self._all_z()[first:stop])

    def _all_z(self) -> Complexes:
        return np.asarray(arguments(self._scale, self._spacing) + 1j * self._imaginary_part)

    def _phi_error(self) -> tuple[Callable[[Floats], Complexes], float, float]:
        """phi_N - phi as a function of s, the last u at which it is known, and its size there."""
        exact = self._exact_phi()
        needed = int((np.abs(exact) > _NEGLIGIBLE).sum()) + 2
        ours = self._scheme_phi(0, math.ceil(needed / _BLOCK) * _BLOCK)
        # The scheme's phi may fall off more slowly than the model's.
        while len(ours) < len(exact) and np.abs(ours[-2:]).max() > 10 * _NEGLIGIBLE:
            ours = np.append(ours, self._scheme_phi(len(ours), len(ours) + _BLOCK))
        error, cutoff = ours - exact[: len(ours)], float(self._all_z()[len(ours) - 1].real)
        return self._interpolated(error), cutoff, float(np.abs(error[-2:]).max())

    def _interpolated(self, values: Complexes) -> Callable[[Floats], Complexes]:
        """As a function of s, from its values at the first arguments."""
        s = self._spacing * np.arange(len(values))
        # phi at -u is the conjugate of phi at u, which spares the spline an end at zero.
        mirrored = np.append(-s[:0:-1], s), np.append(values[:0:-1].conj(), values)
        return make_interp_spline(*mirrored, k=7, check_finite=False)

    def _frequency(self, moneyness: float) -> float:
        """How fast the integrand turns, beyond what the splines hold."""
        return abs(moneyness)

    def _inverted(self, strike: float, divisor: Callable[[Complexes], Complexes]) -> float:
        """The integral over u > 0 of Re[exp(i u log(F / K)) (phi_N - phi) / divisor(z)] / pi."""
        moneyness = math.log(self._centre / strike)
        # The frequency is rounded up to a power of 4, so that strikes can share a rule. Evaluating
        # the spline at its points is the dear part.
        frequency = 4.0 ** math.ceil(math.log(max(self._frequency(moneyness), 1e-3), 4))
        u, weighted_error = self._once(self._rule, frequency)
        terms = (
            np.exp(1j * moneyness * u)
            * weighted_error
            / divisor(np.asarray(u + 1j * self._imaginary_part))
        )
        return float(terms.real.sum() / math.pi)

    def _rule(self, frequency: float) -> tuple[Floats, Complexes]:
        """The points u of a Gauss rule, and at each its weight times phi_N - phi."""
        error, cutoff, _ = self._once(self._phi_error)
        # Far from zero, panels of this width follow exp(i u frequency).
        width = 8 / frequency
        reach = min(cutoff, _MOST_PANELS * width)
        even_ends = np.append(np.arange(0, reach, width), reach)
        # Near zero, ever narrower panels follow the divisor.
        graded_ends = np.sinh(np.linspace(0, math.asinh(2 * cutoff), 60)) / 2
        ends = np.union1d(graded_ends[graded_ends < reach], even_ends)
        half_widths = np.diff(ends)[:, None] / 2
        u = ends[:-1, None] + half_widths * (_GAUSS + 1)
        return u, error(np.arcsinh(u / self._scale)) * half_widths * _GAUSS_WEIGHTS
