"""A scheme's error in the means that prices are made of, at one resolution.

The exact price is a Fourier integral of the characteristic function phi, along z = u - i/2. The
same integral of phi_N - phi, where phi_N is the scheme's, gives the bias itself. That difference
is computed at evenly spaced s, with u = scale sinh(s), and interpolated between them.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy.interpolate import make_interp_spline

from cirheston_cli.analysis.quadrature.chain import Chain
from cirheston_cli.contracts.exact_law import ExactLaw, log_phi
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Complexes, Floats

_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(10)
# phi is followed until it is this small, a block of arguments at a time, and at most to this s.
_NEGLIGIBLE, _BLOCK, _FARTHEST = 1e-6, 8, 14.0
_MOST_PANELS = 20_000


Value = TypeVar("Value")


class LawError:
    """Each method gives the scheme's mean minus the model's, and a bound on what was cut off."""

    def __init__(self, chain: Chain, m: Parameters, spacing: float) -> None:
        self._chain, self._m, self._spacing = chain, m, spacing
        # phi falls off over about one over the spread of the log-price.
        spread = max(math.sqrt(m.mean_integrated_variance), m.sigma * m.T / 2, 1e-4)
        self._scale = 0.5 / min(spread, 1)
        self._known: dict[object, Any] = {}

    def forward(self) -> tuple[float, float]:
        return self._m.forward * self._once(self._relative_forward), 0.0

    def capped(self, strike: float) -> tuple[float, float]:
        _, cutoff, size_at_cutoff = self._once(self._phi_error)
        factor = math.sqrt(self._m.forward * strike)
        integral = self._inverted(strike, lambda u: u * u + 0.25)
        return factor * integral, factor * size_at_cutoff / cutoff

    def above(self, strike: float) -> tuple[float, float]:
        _, _, size_at_cutoff = self._once(self._phi_error)
        factor = math.sqrt(self._m.forward / strike)
        integral = self._inverted(strike, lambda u: 0.5 + 1j * u)
        return factor * integral, factor * size_at_cutoff

    def bond(self) -> tuple[float, float]:
        return self._chain.bond() - ExactLaw(self._m).bond(), 0.0

    def _once(self, method: Callable[..., Value], *arguments: float) -> Value:
        # Before Python 3.12, cached_property would hold one lock for all threads.
        if (key := (method.__name__, *arguments)) not in self._known:
            self._known[key] = method(*arguments)
        value: Value = self._known[key]
        return value

    def _relative_forward(self) -> float:
        if self._chain.is_martingale():
            return 0.0
        return float(self._chain.phi(np.array([-1j]))[0].real) - 1

    def _phi_error(self) -> tuple[Callable[[Floats], Complexes], float, float]:
        """phi_N - phi as a function of s, the last u at which it is known, and its size there."""
        s = np.arange(0, _FARTHEST, self._spacing)
        z = self._scale * np.sinh(s) - 0.5j
        exact = np.exp([log_phi(self._m, complex(one)) for one in z])
        needed = int((np.abs(exact) > _NEGLIGIBLE).sum()) + 2
        ours = self._chain.phi(z[: math.ceil(needed / _BLOCK) * _BLOCK])
        # The scheme's phi may fall off more slowly than the model's.
        while len(ours) < len(z) and np.abs(ours[-2:]).max() > 10 * _NEGLIGIBLE:
            ours = np.append(ours, self._chain.phi(z[len(ours) : len(ours) + _BLOCK]))
        error, s = ours - exact[: len(ours)], s[: len(ours)]
        # phi(-u - i/2) is the conjugate of phi(u - i/2), which spares the spline an end at zero.
        mirrored = np.append(-s[:0:-1], s), np.append(error[:0:-1].conj(), error)
        spline = make_interp_spline(*mirrored, k=7, check_finite=False)
        return spline, float(z[len(s) - 1].real), float(np.abs(error[-2:]).max())

    def _inverted(self, strike: float, divisor: Callable[[Floats], Floats | Complexes]) -> float:
        """The integral over u > 0 of Re[exp(i u log(F / K)) (phi_N - phi) / divisor] / pi."""
        moneyness = math.log(self._m.forward / strike)
        # The frequency is rounded up to a power of 4, so that strikes can share a rule. Evaluating
        # the spline at its points is the dear part.
        frequency = 4.0 ** math.ceil(math.log(max(abs(moneyness), 1e-3), 4))
        u, weighted_error = self._once(self._rule, frequency)
        terms = np.exp(1j * moneyness * u) * weighted_error / divisor(u)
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
