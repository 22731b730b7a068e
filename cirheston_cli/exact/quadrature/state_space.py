"""The splines in which a function of the scheme's state u is held."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats, Integers
from cirheston_cli.core.walk.direct import OneStep
from cirheston_cli.exact.quadrature.objections import Objection, Untrusted

DEGREE = 5
# With kappa h beyond this, a step may take the state where the process itself does not go.
LONG_STEP = 0.5
# On a grid of so few steps it may, too. Pilot paths then find out how far it goes.
_FEW_STEPS, _PILOT_PATHS, _MOST_PILOT_STEPS = 16, 1024, 4096
_MOST_SWITCHES = 5
# The search for a switch narrows each interval this often. After the first few narrowings,
# rounding could hide a switch, so no interval is dropped any more.
_NARROWINGS, _NARROWINGS_THAT_DROP = 12, 6
# The splines need no detail in a range that the variance visits with a smaller chance than this.
_RARELY = 1e-7


class Extent(NamedTuple):
    """Where the state goes, and where the step is not smooth in it."""

    # The finest features have this size just above zero, and this size just below it.
    scale: float
    scale_below: float
    # From this size on, the state moves the price.
    bulk: float
    lowest: float
    highest: float
    switches: list[float]


def extent_of(step: OneStep, m: Parameters, steps: int) -> Extent:
    # Without mean reversion, theta has no effect. A variance that stays at zero still needs a size.
    typical = max(m.v0, m.theta if m.kappa else 0) or 1e-8
    highest = _highest(step, m, steps, typical)
    noise, drift = m.sigma**2 * step.h, m.kappa * m.theta * step.h
    if drift > 0 and _jumps_at_zero(step, drift):
        raise Untrusted(Objection.JUMPS_AT_ZERO)

    # Near zero, a step's noise passes its own state at sigma² h, and its drift at nu² sigma² h.
    sizes = [size for size in (noise / 8, drift, drift**2 / (noise or 1e-300)) if size > 0]
    scale = max(min(sizes, default=typical), 1e-4 * noise)
    scale = min(scale, typical / 4)
    if m.kappa * step.h <= LONG_STEP:
        # The chance of a variance below v goes like v^nu.
        one_over_nu = m.sigma**2 / (2 * m.kappa * m.theta or 1e-300)
        scale = max(scale, min(m.v0, m.theta) * _RARELY**one_over_nu / 8)
    scale = max(scale, 1e-13 * highest)

    states = scale * np.sinh(np.linspace(0, math.asinh(highest / scale), 100))
    switches = _switches(step, states[1:])
    # Without noise to smooth it, a switch comes back as a jump wherever some path leads to it.
    if switches and m.sigma > 0 and _is_discrete(step, switches[-1]):
        raise Untrusted(Objection.DISCRETE_WITH_A_SWITCH)
    return Extent(
        scale=scale,
        scale_below=min(drift, noise / 8),
        bulk=max(0.3 * (m.v0 + m.kappa * m.theta * m.T), scale),
        lowest=_lowest(step, states, highest),
        highest=highest,
        switches=switches,
    )


def _highest(step: OneStep, m: Parameters, steps: int, typical: float) -> float:
    # The variance's law has an exponential tail, of this length.
    tail = m.sigma**2 / 2 * m.integrated_decay
    highest = 2 * (math.sqrt(typical) + math.sqrt(16 * tail)) ** 2
    if steps <= _FEW_STEPS or m.kappa * step.h > LONG_STEP:
        highest = max(highest, 8 * _pilot_reach(step, m, steps))
    if not highest < 1e7 * (typical + tail):
        raise Untrusted(Objection.STATE_EXPLODES)
    return highest


def _jumps_at_zero(step: OneStep, drift: float) -> bool:
    """The splines take a state of exactly zero for one just above it, so the step must too.

    Without noise, a continuous step from just above zero differs by a small share of its drift.
    """
    at_zero, just_above = step([0.0, 1e-4 * drift], 0.0).u
    return bool(abs(just_above - at_zero) > drift / 2)


def _is_discrete(step: OneStep, u: float) -> bool:
    """Whether most increments lead to the same state as their neighbours do, on both sides of 0."""
    after = step(u, math.sqrt(step.h) * np.linspace(0, 4, 65) * [[1], [-1]]).u
    return bool(((np.diff(after) == 0).mean(axis=1) > 3 / 4).all())


def _lowest(step: OneStep, states: Floats, highest: float) -> float:
    w = math.sqrt(step.h) * np.linspace(-8, 8, 33)
    lowest = float(np.nanmin(step(states[:, None], w).u))
    if lowest >= 0:
        return 0.0
    # Some schemes wander on below zero.
    goes_on = np.nanmin(step(np.linspace(lowest, 0, 20)[:, None], w).u) < lowest
    return -highest if goes_on else max(lowest, -highest)


def _pilot_reach(step: OneStep, m: Parameters, steps: int) -> float:
    normals, u, reach = np.random.default_rng(0), np.full(_PILOT_PATHS, m.v0), 0.0
    for _ in range(min(steps, _MOST_PILOT_STEPS)):
        u = step(u, math.sqrt(step.h) * normals.standard_normal(_PILOT_PATHS)).u
        reach = float(np.maximum(reach, np.abs(u).max()))
    return reach if math.isfinite(reach) else math.inf


def _switches(step: OneStep, states: Floats) -> list[float]:
    """The states at which the step jumps or has a kink, as QE's and truncated Milstein's do.

    Each interval is narrowed around the step's largest second difference. Where the step is
    smooth, that falls faster than the width, and the interval is dropped.
    """
    low, high, shares = states[:-1], states[1:], np.linspace(0, 1, 17)
    # A switch in the state shows at both of these increments, and a kink in w at only one.
    w = math.sqrt(step.h) * np.array([1.5, 2.5])[:, None, None]
    for narrowing in range(_NARROWINGS):
        points = low[:, None] + (high - low)[:, None] * shares
        after = step(points, w).u
        bend = np.abs(np.diff(after, 2)).min(axis=0)
        smooth = 1e-3 * (high - low) + 1e-13 * np.abs(after).max(axis=(0, 2))
        rows = np.flatnonzero((bend.max(axis=1) > smooth) | (narrowing >= _NARROWINGS_THAT_DROP))
        if not len(rows):
            return []
        sharpest = bend[rows].argmax(axis=1)
        low, high = points[rows, sharpest], points[rows, sharpest + 2]
    if len(high) > _MOST_SWITCHES:
        raise Untrusted(Objection.MANY_SWITCHES)
    return [float(switch) for switch in high]


class Splines:
    """Quintic splines on knots that crowd towards zero, broken at zero and at each switch.

    They are collocated at Greville's points. They reproduce polynomials and are smooth, so their
    errors do not pile up over many steps.
    """

    def __init__(self, extent: Extent, knots_per_unit: float, reach: float) -> None:
        self.scale = extent.scale / reach**2
        scale_below = max(self.scale, extent.scale_below / reach**2)
        lowest, highest = max(extent.lowest, -reach * extent.highest), reach * extent.highest
        switches = [u for u in extent.switches if u < highest]
        self.breaks = np.unique([lowest, 0.0, *switches, highest])

        # A knot that is repeated DEGREE + 1 times lets the spline jump there.
        knots: list[Floats] = [np.full(DEGREE + 1, lowest)]
        for left, right in pairwise(self.breaks):
            unit = self.scale if left >= 0 else scale_below
            knots.append(_inner_knots(left, right, unit, extent.bulk, knots_per_unit))
            knots.append(np.full(DEGREE + 1, right))
        self._knots = np.concatenate(knots)

        greville = np.lib.stride_tricks.sliding_window_view(self._knots[1:-1], DEGREE).mean(axis=1)
        # Two nodes fall on each break, so each is moved a hair into its own piece.
        middles = (self._knots[: -DEGREE - 1] + self._knots[DEGREE + 1 :]) / 2
        self.nodes: Floats = greville + 1e-7 * (middles - greville)

        first, values = self.basis(self.nodes)
        at_nodes = np.zeros((len(first), len(first)))
        np.put_along_axis(at_nodes, first[:, None] + np.arange(DEGREE + 1), values, axis=1)
        self.coefficients_from_values: Floats = np.ascontiguousarray(np.linalg.inv(at_nodes))

    def values(self, coefficients: Floats, u: Floats) -> Floats:
        inside = np.clip(u, self.breaks[0], self.breaks[-1])
        return np.asarray(BSpline(self._knots, coefficients, DEGREE)(inside))

    def basis(self, u: Floats) -> tuple[Integers, Floats]:
        """For each state, the index of its first basis function and the values of its six.

        A state beyond the knots counts as being on the nearest one.
        """
        inside = np.clip(u, self.breaks[0], self.breaks[-1])
        # Nothing is extrapolated. This only spares SciPy's check of the range, which is very slow.
        matrix = BSpline.design_matrix(inside, self._knots, DEGREE, extrapolate=True)
        return matrix.indices[:: DEGREE + 1].astype(np.int64), matrix.data.reshape(-1, DEGREE + 1)


def _inner_knots(left: float, right: float, unit: float, bulk: float, per_unit: float) -> Floats:
    """They are evenly spaced in a stretched scale y, which is logarithmic beyond `unit`."""
    u = unit * np.sinh(np.linspace(math.asinh(left / unit), math.asinh(right / unit), 400))
    # In the bulk of the variance's law, the function oscillates and needs twice the knots.
    y = 0.7 * np.arcsinh(u / unit) + np.arcsinh(u / bulk)
    even = np.linspace(y[0], y[-1], math.ceil((y[-1] - y[0]) * per_unit) + 1)
    return np.asarray(np.interp(even[1:-1], y, u))
