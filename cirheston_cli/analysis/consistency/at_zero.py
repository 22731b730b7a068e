"""How a scheme must leave zero, where the model's variance reaches it."""

from cirheston_cli.analysis.consistency import probes
from cirheston_cli.analysis.consistency.faults import Fault, Flaw
from cirheston_cli.core.parameters import feller_index
from cirheston_cli.core.walk.layout import Series

# Below this Feller index, the drift at zero is lost in the rounding of a state.
_SMALLEST_FELLER = 1e-6
# A sound step rises from zero by about kappa theta h or more. Under this share of it, it is stuck.
_LEAST_RISE = 0.1
# A very short step that moves from zero to this share of the typical variance is a jump.
_LARGEST_RISE = 0.01
# A floor that sinks with the step size is no jump. It shows on steps of this share of the length.
_FAR_SHORTER = 1e-4


def flaw_at_zero(series: Series, h: float, typical: float) -> Flaw | None:
    """For nu < 1 the variance reaches zero, and its drift lifts it off at once, without a jump.

    How far a step lifts it is no test. AE and SE lift it many times too far for a small nu, and
    still converge, if slowly. For nu >= 1 the model never reaches zero, so no rule there matters.
    """
    m = series.model
    if not _SMALLEST_FELLER < feller_index(m.kappa, m.theta, m.sigma) < 1:
        return None

    def least_rise(h: float) -> float:
        return _LEAST_RISE * m.kappa * m.theta * h

    def probed(h: float) -> probes.AtZero:
        if series.scheme.is_plain:
            return probes.steps_from_zero(series, h)
        return probes.paths_from_zero(series, h, near_zero=least_rise(h))

    found = probed(h)
    is_far = found.highest > _LARGEST_RISE * typical
    if is_far and probed(_FAR_SHORTER * h).highest > found.highest / 2:
        return Flaw("v", Fault.JUMPS_FROM_ZERO(float(found.highest)))
    if found.least_rise < least_rise(h):
        return Flaw("v", Fault.STUCK_AT_ZERO(m.kappa * m.theta))
    return None
