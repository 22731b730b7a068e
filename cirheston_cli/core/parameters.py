"""The numbers of a model, as a scheme's step sees them."""

import math
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.tile import Floats


class Parameters(NamedTuple):
    """Heston parameters: the `m` of every step function."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float
    # This is sqrt(1 - rho²).
    rho_bar: float
    mu: float
    dividend: float
    s0: float
    T: float
    # These say which three fixes an Euler scheme applies. `schemes/euler.py` has the table.
    f1: float = 0.0
    f2: float = 0.0
    f3: float = 0.0

    @property
    def forward(self) -> float:
        return self.s0 * math.exp((self.mu - self.dividend) * self.T)

    @property
    def mean_integrated_variance(self) -> float:
        """The mean of the integral of V from 0 to T."""
        return max(self.theta * self.T + (self.v0 - self.theta) * self.integrated_decay, 0.0)

    def moments_of_v(self, t: Floats, v: Floats | None = None) -> tuple[Floats, Floats]:
        """The mean and the variance of V, a time t after it was v. That is v0 by default."""
        E, psi = (
            np.exp(-self.kappa * t),
            -np.expm1(-self.kappa * t) / self.kappa if self.kappa else t,
        )
        left, added = (self.v0 if v is None else v) * E, self.kappa * self.theta * psi
        return left + added, self.sigma**2 * psi * (left + added / 2)

    @property
    def integrated_decay(self) -> float:
        """The integral of exp(-kappa t) from 0 to T."""
        if self.kappa == 0:
            return self.T
        return -math.expm1(-self.kappa * self.T) / self.kappa


def feller_index(kappa: float, theta: float, sigma: float) -> float:
    """nu = 2 kappa theta / sigma², rounded so that a model built for nu = 1 or 1/2 lands on it."""
    if sigma * sigma == 0:
        return math.inf
    return float(f"{2 * kappa * theta / (sigma * sigma):.14g}")
