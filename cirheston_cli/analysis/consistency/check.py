"""Does a scheme converge to the model's own equation? One short step shows it, without sampling.

A gap between N and 2N cannot: it falls just as cleanly towards a wrong limit. The check compares
the step's moments with the model's at a few states v > 0, and then looks at how it leaves zero.
"""

import math
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.consistency import probes
from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.core.schemes.forms import Step
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.remarks import Remark, Status

# The moments are compared at these multiples of the model's typical variance.
_STATES = np.array([1, 0.4, 2.5])
# A model whose v0 and theta are both zero is checked around this variance.
_USUAL_VARIANCE = 0.04
# These two step sizes are shares of the model's shortest time scale. A miss that falls with the
# step size is the scheme's truncation error, and one that stays is a flaw.
_STEP_SIZES = (1e-5, 1e-7)
# A miss below this share of a moment's scale is rounding. Along a whole path there is more of it.
_ROUNDING, _ROUNDING_OF_A_PATH = 1e-5, 3e-4
# The same increments must give the same paths up to this share, with steps of this size. They are
# long enough to show a Lévy area that a scheme draws for itself.
_SAME, _LONGER_STEP = 1e-11, 1e-4
# A scheme may start this share of the typical variance away from v0, as if at a floor.
_NEAR_THE_START = 0.01
# Below this Feller index, the drift at zero is lost in the rounding of a state.
_SMALLEST_FELLER = 1e-6
# A sound step rises from zero by about kappa theta h or more. Under this share of it, it is stuck.
_LEAST_RISE = 0.1
# A very short step that moves from zero to this share of the typical variance is a jump.
_LARGEST_RISE = 0.01


class Fault(Status):
    OWN_NOISE, WRONG_START, WRONG_START_OF_X, IGNORES_T = auto(), auto(), auto(), auto()
    JUMPS_FROM_ZERO, STUCK_AT_ZERO = auto(), auto()
    MOMENT_NOT_FINITE, FORGOTTEN_TERM, WRONG_MOMENT = auto(), auto(), auto()


class Flaw(NamedTuple):
    quantity: str
    fault: Remark
    # A scheme whose grids are not coupled cannot be measured at all, so its limit stays open.
    is_coupled: bool = True


class _Kind(Enum):
    DRIFT, NOISE, SECOND_MOMENT = auto(), auto(), auto()


class _Moment(NamedTuple):
    """A moment of one step, per unit of time, at each of the states."""

    quantity: str
    kind: _Kind
    name: str
    found: Floats
    wanted: Floats
    scale: float


def flaws_of(series: Series, quantities: tuple[str, ...] = ("v", "x")) -> list[Flaw]:
    """The coefficients of the scheme's limit that are not the model's."""
    m = series.model
    if not series.scheme.has_strong_errors:
        return []
    typical = max(m.v0, m.theta) or _USUAL_VARIANCE
    tau = _shortest_time_scale(m, typical)
    # A step in rho / sigma loses all its digits if sigma and h are both tiny.
    noisier = m._replace(sigma=max(m.sigma, 0.01 * math.sqrt(typical / tau)))
    if m.sigma > 0 and not series.scheme.undefined(noisier):
        m = noisier
    series = series._replace(model=m)
    flaws: list[Flaw] = []
    with np.errstate(all="ignore"):
        if not series.scheme.is_built_in and (misuse := _misuse(series, typical, tau, quantities)):
            if misuse.quantity == "v":
                return [misuse]
            # The moments of x would only repeat that flaw, but v has still to be checked.
            flaws, quantities = [misuse], ("v",)
        flaws += _wrong_coefficients(series, typical, tau, quantities)
        if all(flaw.quantity != "v" for flaw in flaws):
            at_zero = _flaw_at_zero(series, min(_STEP_SIZES) * tau, typical)
            flaws += [at_zero] if at_zero else []
    return flaws


def _wrong_coefficients(
    series: Series, typical: float, tau: float, quantities: tuple[str, ...]
) -> list[Flaw]:
    m, v, step_sizes = series.model, typical * _STATES, [share * tau for share in _STEP_SIZES]
    if series.scheme.is_plain:
        long, short = (probes.of_one_step(series, v, h) for h in step_sizes)
        rounding = _ROUNDING
    else:
        long, short = (probes.of_whole_paths(series, v, h, min(step_sizes)) for h in step_sizes)
        rounding = _ROUNDING_OF_A_PATH
    moments = zip(_moments(long, m, tau), _moments(short, m, tau), strict=True)
    return _wrong_moments(moments, quantities, m, short.v, rounding)


def _misuse(series: Series, typical: float, tau: float, quantities: tuple[str, ...]) -> Flaw | None:
    """What a user's scheme does with its inputs that no coefficient would explain."""
    m, scheme, h = series.model, series.scheme, _LONGER_STEP * tau
    noise = probes.random_noise(h)
    paths = probes.paths_on(series, typical, h, noise)
    # The second time, the paths come in reverse order, which shows a `solve` that mixes them.
    again = probes.paths_on(series, typical, h, noise[:, ::-1])[:, ::-1]
    repeats = np.isclose(paths, again, rtol=_SAME, atol=_SAME * typical, equal_nan=True)
    v_start, x_start = probes.first_values(series, h)

    if not repeats[0].all():
        return Flaw("v", Fault.OWN_NOISE("v", scheme.is_compiled), is_coupled=False)
    if not abs(v_start - m.v0) <= _NEAR_THE_START * typical:
        return Flaw("v", Fault.WRONG_START(float(v_start), m.v0, type(scheme.form) is Step))
    # Without mean reversion, the variance of a sound scheme need not depend on h.
    if not scheme.is_compiled and m.kappa > 0 and m.sigma > 0:
        with_longer_steps = probes.paths_on(series, typical, 2 * h, noise)
        if np.array_equal(paths[0], with_longer_steps[0]):
            return Flaw("v", Fault.IGNORES_T())

    if "x" not in quantities:
        return None
    if not repeats[1].all():
        return Flaw("x", Fault.OWN_NOISE("x", scheme.is_compiled), is_coupled=False)
    if not math.isclose(x_start, math.log(m.s0), abs_tol=_ROUNDING):
        return Flaw("x", Fault.WRONG_START_OF_X(float(x_start), math.log(m.s0)))
    return None


def _shortest_time_scale(m: Parameters, typical: float) -> float:
    """The maturity, the time of mean reversion, or that in which noise doubles the variance."""
    scales = [m.T]
    if m.kappa:
        scales.append(1 / m.kappa)
    if m.sigma > 1e-99:  # The square of a smaller sigma may underflow.
        scales.append(typical / m.sigma**2)
    return min(scales)


def _wrong_moments(
    moments: Iterable[tuple[_Moment, _Moment]],
    quantities: tuple[str, ...],
    m: Parameters,
    v: Floats,
    rounding: float,
) -> list[Flaw]:
    """`moments` has each moment for the longer step and for the shorter one."""
    flaws = []
    with_wrong_noise: set[str] = set()
    for long, short in moments:
        long_miss, short_miss = np.abs(long.found - long.wanted), np.abs(short.found - short.wanted)
        is_right = (short_miss <= rounding * short.scale) | (short_miss < long_miss / 3)
        if is_right.all() or short.quantity not in quantities:
            continue
        # A wrong loading on the noise explains a wrong variance too, so that is not reported again.
        if short.kind is _Kind.SECOND_MOMENT and with_wrong_noise & {short.quantity, "v"}:
            continue
        first_wrong_state = int(np.argmin(is_right))
        flaws.append(Flaw(short.quantity, _fault(short, first_wrong_state, m, v)))
        if short.kind is _Kind.NOISE:
            with_wrong_noise.add(short.quantity)
    return flaws


def _flaw_at_zero(series: Series, h: float, typical: float) -> Flaw | None:
    """For nu < 1 the variance reaches zero, and its drift lifts it off at once, without a jump.

    How far a step lifts it is no test. AE and SE lift it many times too far for a small nu, and
    still converge, if slowly. For nu >= 1 the model never reaches zero, so no rule there matters.
    """
    m = series.model
    if not _SMALLEST_FELLER < feller_index(m.kappa, m.theta, m.sigma) < 1:
        return None
    least_rise = _LEAST_RISE * m.kappa * m.theta * h
    if series.scheme.is_plain:
        found = probes.steps_from_zero(series, h)
    else:
        found = probes.paths_from_zero(series, h, near_zero=least_rise)
    if found.highest > _LARGEST_RISE * typical:
        return Flaw("v", Fault.JUMPS_FROM_ZERO(float(found.highest)))
    if found.least_rise < least_rise:
        return Flaw("v", Fault.STUCK_AT_ZERO(m.kappa * m.theta))
    return None


def _moments(response: probes.Response, m: Parameters, tau: float) -> Iterator[_Moment]:
    """The step's moments, beside the coefficients of the Heston equation."""
    h, v, weights, w, b, dv, dx, steps = response
    r, sqrt_v = m.mu - m.dividend, np.sqrt(v)

    def per_time(sample: Floats) -> Floats:
        return np.asarray((sample * weights).sum(axis=1) / h)

    # These are the usual sizes of the coefficients, against which a miss is judged.
    v_drift, v_noise, x_noise = v[0] / tau, v[0] / math.sqrt(tau), sqrt_v[0]
    x_drift = v[0] + abs(r) + x_noise / math.sqrt(tau)
    x_variance = v[0] + h * x_drift**2 / _ROUNDING
    covariance = v_noise * x_drift * math.sqrt(tau)
    # The rounding of x itself, divided by h, may be larger than its drift.
    x_rounding = 1e-10 * abs(math.log(m.s0)) * math.sqrt(steps) / h

    drift, noise, second = _Kind
    yield _Moment("v", drift, "drift of v", per_time(dv), m.kappa * (m.theta - v), v_drift)
    yield _Moment("v", noise, "noise of v in W", per_time(dv * w), m.sigma * sqrt_v, v_noise)
    yield _Moment("v", second, "variance of v", per_time(dv * dv), m.sigma**2 * v, v_noise**2)
    yield _Moment("x", drift, "drift of x", per_time(dx), r - v / 2, x_drift + x_rounding)
    yield _Moment("x", noise, "noise of x in W", per_time(dx * w), m.rho * sqrt_v, x_noise)
    yield _Moment("x", noise, "noise of x in B", per_time(dx * b), m.rho_bar * sqrt_v, x_noise)
    yield _Moment("x", second, "variance of x", per_time(dx * dx), v, x_variance)
    yield _Moment(
        "x", second, "covariance of v and x", per_time(dv * dx), m.rho * m.sigma * v, covariance
    )


def _fault(moment: _Moment, state: int, m: Parameters, v: Floats) -> Remark:
    """How the moment is wrong at this state."""
    off, at = moment.found - moment.wanted, float(v[state])
    if not math.isfinite(off[state]):
        return Fault.MOMENT_NOT_FINITE(moment.name, at)
    if moment.kind is _Kind.DRIFT and (formula := _forgotten_term(off, m, v)):
        is_constant = np.allclose(off, off[0], rtol=0.01, atol=0)
        return Fault.FORGOTTEN_TERM(
            moment.name, formula, float(off[state]), None if is_constant else at
        )
    return Fault.WRONG_MOMENT(
        moment.name, float(moment.found[state]), float(moment.wanted[state]), at
    )


def _forgotten_term(off: Floats, m: Parameters, v: Floats) -> str | None:
    """The Itô correction that a drift is off by, if it is one of the usual ones."""
    corrections: dict[str, float | Floats] = {
        "sigma^2/4": m.sigma**2 / 4,
        "sigma^2/2": m.sigma**2 / 2,
        "rho sigma/2": m.rho * m.sigma / 2,
        "rho sigma/4": m.rho * m.sigma / 4,
        "v/2": v / 2,
    }
    for formula, size in corrections.items():
        if np.allclose(off, size, rtol=1e-3, atol=0):
            return formula
        if np.allclose(off, -size, rtol=1e-3, atol=0):
            return f"-{formula}"
    return None
