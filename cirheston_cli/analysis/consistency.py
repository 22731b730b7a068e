"""Does a scheme converge to the model's own equation? One short step shows it, without sampling.

A gap between N and 2N cannot: it falls just as cleanly towards a wrong limit. The check compares
the step's moments with the model's at a few states v > 0, and then looks at how it leaves zero.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import OneStep
from cirheston_cli.core.walk.layout import Series

_Z, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_WEIGHTS = np.outer(_WEIGHTS, _WEIGHTS) / _WEIGHTS.sum() ** 2
_STATES = np.array([1, 0.4, 2.5])  # times the model's typical variance
# Two step sizes, as shares of the model's shortest time scale. A miss that falls with the step
# size is the scheme's truncation error, and one that stays is a flaw.
_STEP_SIZES = (1e-5, 1e-7)
_ROUNDING = 1e-5
# From these multiples of sigma² h, the noise of one step can carry the variance to zero.
_NEAR_ZERO = np.array([0.01, 0.25, 1.0])
# Below this Feller index, the drift at zero is lost in the rounding of a state.
_SMALLEST_FELLER = 1e-6
# A scheme may rest at zero for a step before it moves on, so it is followed for a few.
_STEPS_AT_ZERO = 4
# A sound step rises from zero by about kappa theta h or more. Under this share of it, it is stuck.
_LEAST_RISE = 0.1
# A very short step that moves from zero to this share of the typical variance is a jump.
_LARGEST_RISE = 0.01


class Flaw(NamedTuple):
    quantity: str  # v or x. A flaw in v spoils x too.
    text: str


class _Moment(NamedTuple):
    quantity: str
    name: str
    found: Floats  # for each state
    wanted: Floats
    scale: float


def flaws_of(series: Series, quantities: tuple[str, ...] = ("v", "x")) -> list[Flaw]:
    """The coefficients of the scheme's limit that are not the model's."""
    m, typical = series.model, max(series.model.v0, series.model.theta) or 0.04
    tau = min(
        m.T, 1 / m.kappa if m.kappa else m.T, typical / m.sigma**2 if m.sigma > 1e-99 else m.T
    )
    # A step in rho / sigma loses all its digits if sigma and h are both tiny.
    larger = m._replace(sigma=max(m.sigma, 0.01 * math.sqrt(typical / tau)))
    if m.sigma > 0 and not series.scheme.undefined(larger):
        m = larger
    v, steps = typical * _STATES, [OneStep(series._replace(model=m), h * tau) for h in _STEP_SIZES]
    if random := _randomness(steps[0], v, quantities):
        return [random]
    flaws: list[Flaw] = []
    missed: set[str] = set()
    with np.errstate(all="ignore"):
        for long, short in zip(*(_moments(step, m, v, tau) for step in steps), strict=True):
            before, miss = (np.abs(one.found - one.wanted) for one in (long, short))
            failed = ~((miss <= _ROUNDING * short.scale) | (miss < before / 3))
            # A wrong loading on the noise explains a wrong variance, too.
            explained = short.name.startswith(("var", "covar")) and missed & {short.quantity, "v"}
            if failed.any() and short.quantity in quantities and not explained:
                flaws.append(Flaw(short.quantity, _account(short, int(np.argmax(failed)), m, v)))
                missed |= {short.quantity} if "noise" in short.name else set()
        if not flaws and (at_zero := _flaw_at_zero(steps[-1], m, typical)):
            flaws.append(at_zero)
    return flaws


def _flaw_at_zero(step: OneStep, m: Parameters, typical: float) -> Flaw | None:
    """For nu < 1 the variance reaches zero, and its drift lifts it off at once, without a jump.

    How far a step lifts it is no test. AE and SE lift it many times too far for a small nu, and
    still converge, if slowly. For nu >= 1 the model never reaches zero, so no rule there matters.
    """
    if not _SMALLEST_FELLER < feller_index(m.kappa, m.theta, m.sigma) < 1:
        return None
    w = math.sqrt(step.h) * _Z
    after = step(m.sigma**2 * step.h * _NEAR_ZERO[:, None], w)
    u, v = after.u.ravel(), after.v.ravel()
    for _ in range(_STEPS_AT_ZERO):
        if (v > _LARGEST_RISE * typical).any():
            return Flaw("v", f"its variance jumps from zero to {np.nanmax(v):.3g}")
        after = step(u[:, None], w)
        # A negative state that climbs, as FTE's does, is on its way although v is still zero.
        rise = np.maximum(after.u - u[:, None], after.v - v[:, None]).max(axis=1)
        u, v = after.u[:, -1], after.v[:, -1]  # Each path goes on with the largest increment.
    if (rise < _LEAST_RISE * m.kappa * m.theta * step.h).any():
        return Flaw(
            "v",
            "its variance stays at zero once it is there, where the model's has the drift "
            f"kappa theta = {m.kappa * m.theta:.3g}",
        )
    return None


def _moments(step: OneStep, m: Parameters, v: Floats, tau: float) -> Iterator[_Moment]:
    h, r, root = step.h, m.mu - m.dividend, np.sqrt(v)
    w, b = math.sqrt(h) * _Z[:, None], math.sqrt(h) * _Z
    start = math.log(m.s0)
    after = step(v[:, None, None], w, b, start)
    dv, dx = after.v - v[:, None, None], after.x - start

    def per_time(sample: Floats) -> Floats:
        return np.asarray((sample * _WEIGHTS).sum(axis=(1, 2)) / h)

    v_noise, x_noise = v[0] / math.sqrt(tau), root[0]
    x_drift = v[0] + abs(r) + x_noise / math.sqrt(tau)
    yield _Moment("v", "drift of v", per_time(dv), m.kappa * (m.theta - v), v[0] / tau)
    yield _Moment("v", "noise of v in W", per_time(dv * w), m.sigma * root, v_noise)
    yield _Moment("v", "variance of v", per_time(dv * dv), m.sigma**2 * v, v_noise**2)
    # The rounding of x itself, over h, may be the larger part of the scale.
    yield _Moment("x", "drift of x", per_time(dx), r - v / 2, x_drift + 1e-10 * abs(start) / h)
    yield _Moment("x", "noise of x in W", per_time(dx * w), m.rho * root, x_noise)
    yield _Moment("x", "noise of x in B", per_time(dx * b), m.rho_bar * root, x_noise)
    yield _Moment("x", "variance of x", per_time(dx * dx), v, v[0] + h * x_drift**2 / _ROUNDING)
    covariance = m.rho * m.sigma * v
    yield _Moment(
        "x",
        "covariance of v and x",
        per_time(dv * dx),
        covariance,
        v_noise * x_drift * math.sqrt(tau),
    )


def _randomness(step: OneStep, v: Floats, quantities: tuple[str, ...]) -> Flaw | None:
    first, second = (step(v[:, None], math.sqrt(step.h) * _Z, math.sqrt(step.h)) for _ in range(2))
    for quantity in quantities:
        if not np.array_equal(getattr(first, quantity), getattr(second, quantity), equal_nan=True):
            return Flaw(
                quantity,
                f"its step for {quantity} draws random numbers of its own, so each run gives other "
                "numbers and its grids are not coupled; use the increments w and b",
            )
    return None


def _account(moment: _Moment, state: int, m: Parameters, v: Floats) -> str:
    off = moment.found - moment.wanted
    if not math.isfinite(off[state]):
        return f"the {moment.name} is not finite at v = {v[state]:.3g}"
    suspects: dict[str, float | Floats] = {
        "sigma^2/4": m.sigma**2 / 4,
        "sigma^2/2": m.sigma**2 / 2,
        "rho sigma/2": m.rho * m.sigma / 2,
        "rho sigma/4": m.rho * m.sigma / 4,
        "v/2": v / 2,
    }
    for formula, size in suspects.items() if moment.name.startswith("drift") else ():
        for sign, written in ((1, ""), (-1, "-")):
            if np.allclose(off, sign * size, rtol=1e-3, atol=0):
                where = f" at v = {v[state]:.3g}" if formula == "v/2" else ""
                return f"the {moment.name} is off by {written}{formula} = {off[state]:.3g}{where}"
    return (
        f"the {moment.name} is off by {off[state]:.3g} at v = {v[state]:.3g} "
        f"({moment.found[state]:.4g} for {moment.wanted[state]:.4g})"
    )
