"""A scheme's error in the means of the geometric mean G, at one resolution.

The scheme's characteristic function of log G is a product with one matrix for each period: that of
its steps for the argument z w_j, where `exact/geometric_law.py` has the weights w_j. All those
arguments lie on one line only if z is real. So z is real here, the matrices are computed at the
same arguments as phi itself, and they are interpolated between them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Complexes, Floats
from cirheston_cli.exact.geometric_law import (
    Weights,
    centre,
    drift_beyond_the_centre,
    log_phi_of_the_mean,
)
from cirheston_cli.exact.quadrature.chain import Chain, Resolution
from cirheston_cli.exact.quadrature.law_error import LawError, arguments, spread_of_x

# A matrix is interpolated from this many neighbours on each side, by Lagrange's polynomial.
_EACH_SIDE = 4
_NEIGHBOURS = np.arange(1 - _EACH_SIDE, _EACH_SIDE + 1)
# The forward needs a matrix for each period. They are made this many at a time, to bound memory.
_PERIODS_AT_ONCE = 32


class GeometricError(LawError):
    """With many periods, neighbours are joined, in the scheme and in the model alike.

    Their difference hardly changes by that, and a finer resolution joins fewer.
    """

    _imaginary_part = 0.0
    _chain: Chain

    def __init__(
        self, chain: Any, m: Parameters, resolution: Resolution, own: Weights, exact: Weights
    ) -> None:
        """`own` are the weights of the scheme's mean, and `exact` those of the contract's."""
        super().__init__(chain, m, resolution.spacing)
        # On the real axis, phi has details as fine as this.
        self._scale = 0.5 / spread_of_x(m)
        self._centre = centre(m)
        self._own, self._exact = own, exact
        # Without dates, the scheme's mean lags the contract's by half a step's drift.
        self._lag = drift_beyond_the_centre(m, own) - drift_beyond_the_centre(m, exact)
        self._joined = own.with_periods(_first_divisor(int(own.periods), resolution.periods))
        self._steps_of_a_period = chain.steps // int(self._joined.periods)
        # These are the matrices of a period, for the first so many arguments.
        self._matrices: list[Complexes] = []

    def _forward_error(self) -> float:
        g = np.ones(self._chain.size, dtype=np.complex128)
        weights = self._joined.backwards
        for first in range(0, len(weights), _PERIODS_AT_ONCE):
            z = np.asarray(-1j * weights[first : first + _PERIODS_AT_ONCE])
            for matrix in self._chain.matrices(z, self._steps_of_a_period):
                g = matrix @ g
        of_the_scheme = self._chain.at_v0(g) * math.exp(drift_beyond_the_centre(self._m, self._own))

        lost_by_joining = self._forward_of(self._own) - self._forward_of(self._joined)
        error = of_the_scheme + lost_by_joining - self._forward_of(self._exact)
        return self._centre * float(error.real)

    def _forward_of(self, weights: Weights) -> complex:
        """The model's, as a multiple of the centre."""
        return complex(np.exp(log_phi_of_the_mean(self._m, np.array([-1j]), weights)[0]))

    def _exact_phi(self) -> Complexes:
        return self._phi_of_the_model(self._exact)

    def _phi_error(self) -> tuple[Callable[[Floats], Complexes], float, float]:
        """The lag makes phi turn, at a low volatility faster than a spline could follow."""
        without_lag, cutoff, size_at_cutoff = super()._phi_error()
        if not self._lag:
            return without_lag, cutoff, size_at_cutoff
        exact = self._interpolated(self._exact_phi())
        # `self` keeps the function below, which would keep it alive in turn by referring to it.
        turning = self._lag * self._scale

        def error(s: Floats) -> Complexes:
            turned = np.exp(1j * turning * np.sinh(s))
            return np.asarray(turned * without_lag(s) + (turned - 1) * exact(s))

        exact_at_cutoff = abs(exact(np.arcsinh([cutoff / self._scale])).item())
        return error, cutoff, size_at_cutoff + 2 * exact_at_cutoff

    def _frequency(self, moneyness: float) -> float:
        return abs(moneyness) + abs(self._lag)

    def _scheme_phi(self, first: int, stop: int) -> Complexes:
        """Without the lag."""
        u = arguments(self._scale, self._spacing)[first:stop]
        self._extend_matrices(stop + _EACH_SIDE)
        g = np.ones((len(u), self._chain.size), dtype=np.complex128)
        for weight in self._joined.backwards:
            g = self._back_over_a_period(g, np.arcsinh(weight * u / self._scale) / self._spacing)
        joined = self._chain.at_v0(g) * np.exp(1j * u * drift_beyond_the_centre(self._m, self._own))
        lost_by_joining = self._phi_of_the_model(self._own) - self._phi_of_the_model(self._joined)
        return np.asarray((joined + lost_by_joining[first:stop]) * np.exp(-1j * u * self._lag))

    def _phi_of_the_model(self, weights: Weights) -> Complexes:
        return _phi_of_the_model(self._m, weights, self._scale, self._spacing)

    def _extend_matrices(self, count: int) -> None:
        s = self._spacing * np.arange(len(self._matrices), count)
        z = (self._scale * np.sinh(s)).astype(np.complex128)
        self._matrices += list(self._chain.matrices(z, self._steps_of_a_period))

    def _back_over_a_period(self, g: Complexes, places: Floats) -> Complexes:
        """g is [argument, coefficient]. Each argument has a place between two of the matrices."""
        below = np.floor(places).astype(np.int64)
        nodes = np.arange(below[0] + _NEIGHBOURS[0], below[-1] + _NEIGHBOURS[-1] + 1)
        shares = np.zeros((len(places), len(nodes)))
        columns = below[:, None] + _NEIGHBOURS - nodes[0]
        np.put_along_axis(shares, columns, _lagrange_weights(places - below), axis=1)
        # The places rise, so the arguments that have a node as their neighbour come in a row.
        firsts = np.searchsorted(below, nodes - _NEIGHBOURS[-1])
        stops = np.searchsorted(below, nodes - _NEIGHBOURS[0], side="right")
        before = np.zeros_like(g)
        for node, share, first, stop in zip(nodes, shares.T, firsts, stops, strict=True):
            # The matrix for -z is the conjugate of that for z.
            matrix = self._matrices[node] if node >= 0 else self._matrices[-node].conj()
            before[first:stop] += (share[first:stop, None] * g[first:stop]) @ matrix.T
        return before


@functools.lru_cache(maxsize=2**8)
def _phi_of_the_model(m: Parameters, weights: Weights, scale: float, spacing: float) -> Complexes:
    """All schemes of a model share it."""
    return np.exp(log_phi_of_the_mean(m, arguments(scale, spacing).astype(complex), weights))


def _lagrange_weights(fractions: Floats) -> Floats:
    """For points that lie so far beyond the neighbour 0, each neighbour's share of their value."""
    is_other = _NEIGHBOURS[:, None] != _NEIGHBOURS
    numerators = np.where(is_other, fractions[:, None, None] - _NEIGHBOURS, 1).prod(axis=-1)
    denominators = np.where(is_other, _NEIGHBOURS[:, None] - _NEIGHBOURS, 1).prod(axis=-1)
    return np.asarray(numerators / denominators)


def _first_divisor(number: int, least: int) -> int:
    """The smallest divisor that is at least so large, or else the number itself."""
    return next((divisor for divisor in range(least, number) if number % divisor == 0), number)
