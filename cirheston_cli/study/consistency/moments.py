"""Compares one very short step with the model's, without sampling: its moments, and at zero.

The drifts, the variances and the covariance decide the law of the limit. The loadings on W and B
decide whether that limit is the solution for the given Brownian motions.
"""

import math
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.remarks import Remark
from cirheston_cli.study.consistency import probes
from cirheston_cli.study.consistency.faults import Fault, Flaw, Limit

# These two step sizes are shares of the model's shortest time scale. A miss that falls with the
# step size is the scheme's truncation error, and one that stays is a flaw.
STEP_SIZES = (1e-5, 1e-7)
# A miss below this share of a moment's scale is rounding. Along a whole path there is more of it.
_ROUNDING, _ROUNDING_OF_A_PATH = 1e-5, 3e-4
# An exact sampler can be very slow on tiny steps. So a `solve` first gets paths with this factor
# fewer steps, each that much longer. They show as much, unless the scheme remembers earlier steps.
_SHORTER = 8
# A step that follows W is linear in w and b, but for less than this share of its variance.
_NOT_LINEAR = 1e-3

# Below this Feller index, the drift at zero is lost in the rounding of a state.
_SMALLEST_FELLER = 1e-6
# A sound step rises from zero by about kappa theta h or more. Under this share of it, it is stuck.
_LEAST_RISE = 0.1
# A very short step that moves from zero to this share of the typical variance is a jump.
_LARGEST_RISE = 0.01
# A floor that sinks with the step size is no jump. It shows on steps of this share of the length.
_FAR_SHORTER = 1e-4


class _Kind(Enum):
    DRIFT, NOISE, SECOND_MOMENT = auto(), auto(), auto()


class _Moment(NamedTuple):
    """A moment of one step, per unit of time, at each of the states."""

    quantity: str
    kind: _Kind
    name: str
    found: Floats
    wanted: Floats
    scale: Floats


def flaws_in_a_step(
    series: Series, v: Floats, tau: float, quantities: tuple[str, ...]
) -> list[Flaw]:
    """At the variances v, of which the first is the typical one.

    A step that is not linear in the increments gets the flaw NOT_LINEAR. If it jumps in them, the
    rule of integration does not suit it, and none of its moments is called wrong here.
    """
    if not series.scheme.is_compiled and not _flaws(series, v, tau, quantities, _SHORTER):
        return []
    return _flaws(series, v, tau, quantities, 1)


def _flaws(
    series: Series, v: Floats, tau: float, quantities: tuple[str, ...], shorter: int
) -> list[Flaw]:
    m, (long_h, short_h) = series.model, (share * tau * shorter for share in STEP_SIZES)
    rounding = _ROUNDING if series.scheme.is_plain else _ROUNDING_OF_A_PATH

    def response(h: float, more_points: int = 0) -> probes.Response:
        if series.scheme.is_plain:
            return probes.of_one_step(series, v, h, more_points)
        return probes.of_whole_paths(series, v, h, short_h, more_points, shorter)

    short, in_law = response(short_h), []
    of_the_short = list(_moments(short, m, tau))
    if bent := [quantity for quantity in quantities if not _is_linear(short, quantity, tau)]:
        in_law = [Flaw(bent[0], Fault.NOT_LINEAR(bent[0]), Limit.IN_LAW)]
        for one, other in zip(of_the_short, _moments(response(short_h, 1), m, tau), strict=True):
            if (np.abs(one.found - other.found) > rounding * one.scale).any():
                quantities = quantities[: ("v", "x").index(one.quantity)]
    moments = zip(_moments(response(long_h), m, tau), of_the_short, strict=True)
    flaws = _wrong_moments(moments, quantities, m, short.v, rounding)
    return [
        flaw for flaw in flaws if flaw.limit is Limit.ANOTHER or flaw.quantity not in bent
    ] + in_law


def _is_linear(response: probes.Response, quantity: str, tau: float) -> bool:
    """At most states. A fix may bend the step at one of them."""
    h, v, weights, w, b, dv, dx, _ = response
    move, usual = (dv, v * v * h / tau) if quantity == "v" else (dx, v * h)
    move = move - (move @ weights)[:, None]
    variance = move**2 @ weights
    rest = variance - ((move * w) @ weights) ** 2 / h - ((move * b) @ weights) ** 2 / h
    return bool(np.mean(rest > _NOT_LINEAR * np.maximum(variance, _ROUNDING * usual)) <= 1 / 2)


def _wrong_moments(
    moments: Iterable[tuple[_Moment, _Moment]],
    quantities: tuple[str, ...],
    m: Parameters,
    v: Floats,
    rounding: float,
) -> list[Flaw]:
    """`moments` has each moment for the longer step and for the shorter one."""
    wrong: list[tuple[_Moment, int]] = []
    for long, short in moments:
        long_miss, short_miss = np.abs(long.found - long.wanted), np.abs(short.found - short.wanted)
        is_right = (short_miss <= rounding * short.scale) | (short_miss < long_miss / 3)
        if not is_right.all() and short.quantity in quantities:
            wrong.append((short, int(np.argmin(is_right))))
    in_noise, in_law = (
        {moment.quantity for moment, _ in wrong if moment.kind is kind}
        for kind in (_Kind.NOISE, _Kind.SECOND_MOMENT)
    )
    # Other loadings that give the right variances are only another mixture of W and B.
    mixed = min(in_noise - in_law, default=None)
    explained = set() if mixed == "v" else in_noise & in_law
    flaws = []
    for moment, state in wrong:
        # A wrong loading on the noise explains a wrong variance, so only that is reported.
        if moment.kind is _Kind.NOISE and moment.quantity not in explained:
            continue
        if moment.kind is _Kind.SECOND_MOMENT and explained & {moment.quantity, "v"}:
            continue
        flaws.append(Flaw(moment.quantity, _fault(moment, state, m, v)))
    if mixed and not any(flaw.quantity in ("v", mixed) for flaw in flaws):
        flaws.append(Flaw(mixed, Fault.OTHER_NOISE(mixed), Limit.ON_OTHER_NOISE))
    return flaws


def _moments(response: probes.Response, m: Parameters, tau: float) -> Iterator[_Moment]:
    """The step's moments, beside the coefficients of the Heston equation."""
    h, v, weights, w, b, dv, dx, steps = response
    r, sqrt_v = m.mu - m.dividend, np.sqrt(v)

    def per_time(sample: Floats) -> Floats:
        return np.asarray((sample * weights).sum(axis=1) / h)

    # These are the usual sizes of the coefficients, against which a miss is judged.
    size = np.maximum(v, v[0])
    v_drift, v_noise, x_noise = size / tau, size / math.sqrt(tau), np.sqrt(size)
    x_drift = size + abs(r) + x_noise / math.sqrt(tau)
    x_variance = size + h * x_drift**2 / _ROUNDING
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
