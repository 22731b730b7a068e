"""The usual slips of an engine, each as a change that gives our own paths the same slip."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.verification.finding import Slip
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import mistaken
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import whole_paths
from cirheston_cli.core.walk.layout import Series


def slipped_models(m: Parameters) -> dict[Slip, Parameters]:
    """The model that an engine with each of these slips really has, where that is another."""
    slipped = {
        Slip.RHO_FLIPPED: m._replace(rho=-m.rho),
        Slip.RHO_DROPPED: m._replace(rho=0.0, rho_bar=1.0),
        Slip.SIGMA_SQUARED: m._replace(sigma=m.sigma**2),
        Slip.SIGMA_AS_A_VARIANCE: m._replace(sigma=math.sqrt(m.sigma)),
        Slip.V0_AS_A_VOLATILITY: m._replace(v0=m.v0**2),
        Slip.THETA_AS_A_VOLATILITY: m._replace(theta=m.theta**2),
        Slip.BOTH_AS_VOLATILITIES: m._replace(v0=m.v0**2, theta=m.theta**2),
        # The payoff is still discounted at mu.
        Slip.NO_RATE: m._replace(dividend=m.dividend + m.mu),
        Slip.NO_DIVIDEND: m._replace(dividend=0.0),
    }
    return {slip: model for slip, model in slipped.items() if model != m}


class EulerStep(NamedTuple):
    """The next x is x + (mu - dividend - ito v) h + v^power (of_w w + of_b b)."""

    of_w: float
    of_b: float
    ito: float = 1 / 2
    power: float = 1 / 2
    takes_the_next_v: bool = False
    # The variance gets this multiple of w.
    noise_of_v: float = 1.0


class Slipped(NamedTuple):
    """One way to make a slip. Some can be made in several."""

    slip: Slip
    model: Parameters
    # This goes with a variance from any Euler scheme, in place of that scheme's own step for x.
    step: EulerStep | None = None
    # If this is set, the slip is in the step for v, and no other scheme can have it.
    scheme: Scheme | None = None

    def can_be_in(self, scheme: Scheme) -> bool:
        return scheme.name == "FTE" or not (self.scheme or (self.step and not scheme.fixes))

    def paths(self, scheme: Scheme, dW: Floats, dB: Floats) -> tuple[Floats, Floats]:
        m, step = self.model, self.step
        series = Series(m, self.scheme or scheme)
        if step is None:
            return whole_paths(series, dW, dB)
        v, x = whole_paths(series, step.noise_of_v * dW, dB)
        used = v[:, 1:] if step.takes_the_next_v else v[:, :-1]
        drift = (m.mu - m.dividend - step.ito * used) * m.T / dW.shape[1]
        noise = used**step.power * (step.of_w * dW + step.of_b * dB)
        x[:, 1:] = x[:, :1] + np.cumsum(drift + noise, axis=1)
        return v, x


def slips_in_paths(m: Parameters, steps: int) -> Iterator[Slipped]:
    for slip, model in slipped_models(m).items():
        yield Slipped(slip, model)
    # Asked for one step more than it took, it made each as short as that many would be.
    yield Slipped(Slip.A_STEP_SHORT, m._replace(T=m.T * steps / (steps + 1)))
    yield Slipped(Slip.NO_ROOT_OF_V, m, scheme=mistaken.WITHOUT_THE_ROOT)
    yield Slipped(Slip.MILSTEIN_WITHOUT_H, m, scheme=mistaken.MILSTEIN_WITHOUT_H)

    rho, rho_bar = m.rho, m.rho_bar
    right = EulerStep(rho, rho_bar)
    # An engine mixes its two normals either for the price or for the variance.
    size, both = math.hypot(rho, rho_bar**2), rho + rho_bar
    steps_for_x = [
        (Slip.NO_ROOT_IN_RHO_BAR, EulerStep(rho, rho_bar**2)),
        (Slip.NO_ROOT_IN_RHO_BAR, EulerStep(rho / size, rho_bar**2 / size, noise_of_v=size)),
        (Slip.A_NORMAL_TWICE, EulerStep(1, 0)),
        (Slip.A_NORMAL_TWICE, EulerStep(both, 0)),
        (Slip.A_NORMAL_TWICE, EulerStep(1, 0, noise_of_v=both)),
        (Slip.NO_ROOT_OF_V, right._replace(power=1)),
        (Slip.NO_ITO_TERM, right._replace(ito=0)),
        (Slip.V_FROM_THE_END, right._replace(takes_the_next_v=True)),
    ]
    for slip, step in steps_for_x:
        yield Slipped(slip, m, step)
