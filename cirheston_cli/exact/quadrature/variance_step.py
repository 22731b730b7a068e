"""A scheme's step as the quadrature needs it: on one number that is the variance, or like it."""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc

from cirheston_cli.core.parameters import feller_index
from cirheston_cli.core.schemes.forms import OwnState, Use, obstacle
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import OneStep, Stepped
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.core.walk.user_code import first_state
from cirheston_cli.exact.quadrature.objections import Objection, Untrusted

# These variances stand for zero and for an overflow, where a state such as log v has no value.
_TINY, _HUGE = 1e-150, 1e150
# A state that is found again from its variance must give the same step, up to this share.
_SAME = 1e-7
# A step explodes if it passes this multiple of the variance's usual reach. That is put up with
# only from variances that a path reaches with a negligible chance.
_EXPLODED, _NEGLIGIBLE = 100, 1e-9


def step_for_quadrature(series: Series, h: float) -> OneStep:
    scheme = series.scheme
    if in_the_way := obstacle(scheme.form, Use.QUADRATURE):
        raise Untrusted(in_the_way)
    if not isinstance(scheme.form, OwnState):
        return OneStep(series, h)
    step = _OnTheVariance(series, h)
    try:
        with np.errstate(all="ignore"):
            step.require_the_same_steps()
            step.require_no_explosion()
    except StepFailed:
        raise Untrusted(Objection.START_FAILS) from None
    return step


class _OnTheVariance(OneStep):
    """The step of a scheme with a state of its own, such as log v, with the variance as its state.

    The state that stands for a variance is the one that `start` gives for that v0. A state such as
    sqrt(v) may pass the one that stands for zero. It then counts as minus the variance of its
    mirror image.
    """

    def __init__(self, series: Series, h: float) -> None:
        super().__init__(series, h)
        self._m = series.model
        self._known: dict[float, float] = {}
        self._zero = -math.inf
        with suppress(StepFailed):
            if (zero := self._start(0.0)) < self._start(1.0):
                self._zero = zero

    def __call__(
        self, u: ArrayLike, w: ArrayLike, b: ArrayLike = 0.0, x: ArrayLike = 0.0, steps: int = 1
    ) -> Stepped:
        after = super().__call__(self._own_states(np.asarray(u, dtype=np.float64)), w, b, x, steps)
        return after._replace(u=self._as_variances(after))

    def require_the_same_steps(self) -> None:
        """The state must hold nothing but the variance, and `start` must lead back to it."""
        m, own_step = self._m, super().__call__
        v = max(m.v0, m.theta, _TINY) * np.geomspace(1e-4, 10, 16)[:, None]
        w = math.sqrt(self.h) * np.linspace(-4, 4, 9)
        first = own_step(self._own_states(v), w)
        # The second increment is arbitrary.
        second = own_step(first.u, w[-3]).v
        again = self(self._as_variances(first), w[-3]).v
        # Without a state for zero, as with log v, a variance that underflows leads back to none.
        leads_back = (first.v < _HUGE) & ((first.v > _TINY) | math.isfinite(self._zero))
        counts = leads_back & np.isfinite(second)
        steps_alike = np.allclose(again[counts], second[counts], rtol=_SAME, atol=_SAME * v.min())
        starts_right = np.allclose(self.variance(v), v, rtol=_SAME, atol=0)
        if not (starts_right and steps_alike):
            raise Untrusted(Objection.STATE_NOT_FOUND)

    def require_no_explosion(self) -> None:
        """Euler's step for log v explodes from a small variance, and no spline can follow that."""
        m, own_step = self._m, super().__call__
        typical, w = max(m.v0, m.theta, _TINY), math.sqrt(self.h) * np.array([-3.0, 0, 3])
        v = np.append(_TINY, typical * np.geomspace(1e-12, 1, 100))
        second = own_step(own_step(self._own_states(v[:, None]), w).u, 0.0)
        reach = (typical + m.sigma**2 * self.h) * (1 + m.kappa * self.h) ** 2
        explodes = ~(second.v < _EXPLODED * reach).all(axis=1)
        if not explodes.any():
            return
        # The variance's law is near a gamma law. The scheme's is wider, which the 2 allows for.
        nu = min(feller_index(m.kappa, m.theta, m.sigma), 1 / _NEGLIGIBLE)
        share_of_the_mean = 2 * v[explodes].max() / max(min(m.v0, m.theta), _TINY)
        if not gammainc(nu, nu * share_of_the_mean) * m.T / self.h < _NEGLIGIBLE:
            raise Untrusted(Objection.EXPLODES_NEAR_ZERO)

    def _as_variances(self, after: Stepped) -> Floats:
        # The variance of a finite state may overflow, which the step reports as NaN.
        v = np.where(np.isnan(after.v) & np.isfinite(after.u), _HUGE, np.minimum(after.v, _HUGE))
        if (is_below := after.u < self._zero).any():
            mirrored = 2 * self._zero - after.u[is_below]
            v[is_below] = -super().__call__(mirrored, 0.0, steps=0).v
        return v

    def _own_states(self, v: Floats) -> Floats:
        distinct, places = np.unique(np.abs(v), return_inverse=True)
        if not math.isfinite(self._zero):
            distinct = np.maximum(distinct, _TINY)
        states = np.array([self._start(one) for one in distinct.tolist()])[places].reshape(v.shape)
        return np.where(v < 0, 2 * self._zero - states, states)

    def _start(self, v0: float) -> float:
        if not math.isfinite(v0):
            return math.nan
        if v0 not in self._known:
            self._known[v0] = float(first_state(self.scheme, self._m._replace(v0=v0))[0])
        return self._known[v0]
