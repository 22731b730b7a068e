"""The means of an affine scheme, from its closed transform. They need no splines in the state.

One step back turns exp(A + C v') into exp(A' + C' v), so N steps are a recursion in A and C.
"""

from collections.abc import Iterable
from typing import cast

import numpy as np

from cirheston_cli.core.schemes.forms import Draw
from cirheston_cli.core.tile import Complexes
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.exact.geometric_law import drift_beyond_the_centre
from cirheston_cli.exact.quadrature.geometric_error import GeometricError
from cirheston_cli.exact.quadrature.law_error import arguments


class AffineChain:
    """It stands in for a `Chain`, at every resolution."""

    # It has no nodes, and no last knot for the state to pass.
    size = 0

    def __init__(self, series: Series, steps: int) -> None:
        self.steps, self._m = steps, series.model
        self._transform = cast(Draw, series.scheme.form).transform

    def phi(self, z: Complexes, weights: Iterable[float] = (1.0,)) -> Complexes:
        """Each of some equal periods has a weight for its move of x, the last one's first."""
        zero = np.zeros(len(z), dtype=np.complex128)
        return self._mean([1j * z * weight for weight in weights], zero, zero)

    def laplace(self, of_v: float, of_the_integral: float) -> float:
        """E[exp(-a v_N - b times the integral)], for these a and b."""
        zero = np.zeros(1, dtype=np.complex128)
        return float(self._mean([zero], zero - of_the_integral, zero - of_v)[0].real)

    def bond(self) -> float:
        """E[exp(-h (v_0 + ... + v_(N-1)))]."""
        zero = np.zeros(1, dtype=np.complex128)
        return float(self._mean([zero], zero, zero, -self._m.T / self.steps)[0].real)

    def is_martingale(self) -> bool:
        """Its forward is as exact as any other mean, so nothing is gained by knowing."""
        return False

    def mass_that_leaves(self) -> float:
        return 0.0

    def _mean(
        self, of_moves: list[Complexes], q: Complexes, C: Complexes, of_each_v: float = 0.0
    ) -> Complexes:
        A = np.zeros_like(C)
        for p in of_moves:
            # Given I, the noise of x in b is normal with the variance rho_bar² I.
            of_the_integral = q + (p * self._m.rho_bar) ** 2 / 2
            back = self._transform(p, of_the_integral, self._m.T / self.steps, self._m)
            for _ in range(self.steps // len(of_moves)):
                added, C = back(C)
                A, C = A + added, C + of_each_v
        return np.exp(A + C * self._m.v0)


class AffineGeometricError(GeometricError):
    """Each period has its own argument, so no matrices are joined or interpolated."""

    def _forward_error(self) -> float:
        of_the_scheme = self._of_the_mean(np.array([-1j]))[0]
        return self._centre * float((of_the_scheme - self._forward_of(self._exact)).real)

    def _scheme_phi(self, first: int, stop: int) -> Complexes:
        return self._once(self._without_the_lag)[first:stop]

    def _without_the_lag(self) -> Complexes:
        u = arguments(self._scale, self._spacing).astype(np.complex128)
        return np.asarray(self._of_the_mean(u) * np.exp(-1j * u * self._lag))

    def _of_the_mean(self, z: Complexes) -> Complexes:
        phi = cast(AffineChain, self._chain).phi(z, self._own.backwards)
        return np.asarray(phi * np.exp(1j * z * drift_beyond_the_centre(self._m, self._own)))
