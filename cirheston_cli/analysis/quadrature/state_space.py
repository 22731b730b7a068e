"""The splines in which a function of the scheme's state u is held."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats, Integers
from cirheston_cli.core.walk.direct import OneStep

DEGREE = 5
_PILOT_PATHS = 1024
_MOST_PILOT_STEPS = 4096
_MOST_SWITCHES = 5


class Untrusted(Exception):
    """The quadrature does not apply, for the reason in the message."""


class Extent(NamedTuple):
    """Where the state goes, and where the step is not smooth in it."""

    scale: float  # of the finest features, near zero
    scale_below: float  # the same, below zero
    bulk: float  # from here on, the state moves the price
    lowest: float
    highest: float
    switches: list[float]


def extent_of(step: OneStep, m: Parameters, steps: int) -> Extent:
    h, mean = step.h, max(m.v0, m.theta if m.kappa else 0) or 1e-8
    # The variance's law has an exponential tail, of this length.
    tail = m.sigma**2 / 2 * (-math.expm1(-m.kappa * m.T) / m.kappa if m.kappa else m.T)
    highest = 2 * (math.sqrt(mean) + math.sqrt(16 * tail)) ** 2
    if steps <= 16 or m.kappa * h > 0.5:  # a long step may go where the process does not
        highest = max(highest, 8 * _pilot_reach(step, m, steps))
    if not highest < 1e7 * (mean + tail):
        raise Untrusted("the scheme's state explodes")
    # Near zero, a step's noise passes its own state at sigma² h, and its drift at nu² sigma² h.
    noise, drift = m.sigma**2 * h, m.kappa * m.theta * h
    scales = [size for size in (noise / 8, drift, drift**2 / (noise or 1e-300)) if size > 0]
    scale = min(max(min(scales, default=mean), 1e-4 * noise), mean / 4)
    if drift > 0 and _jumps_at_zero(step, drift):
        raise Untrusted("the step jumps at zero")
    # Where zero is out of the state's reach, no detail is needed there.
    rarely_below = min(m.v0, m.theta) * 1e-7 ** (m.sigma**2 / (2 * m.kappa * m.theta or 1e-300))
    scale = max(scale, rarely_below / 8 if m.kappa * h <= 0.5 else 0, 1e-13 * highest)
    states = scale * np.sinh(np.linspace(0, math.asinh(highest / scale), 100))
    lowest = _lowest(step, states, highest)
    bulk = max(0.3 * (m.v0 + m.kappa * m.theta * m.T), scale)
    return Extent(scale, min(drift, noise / 8), bulk, lowest, highest, _switches(step, states[1:]))


def _jumps_at_zero(step: OneStep, drift: float) -> bool:
    """The splines take a state of exactly zero for one just above it, so the step must too.

    Without noise, a continuous step from just above zero differs by a small share of its drift.
    """
    at_zero, just_above = step([0.0, 1e-4 * drift], 0.0).u
    return bool(abs(just_above - at_zero) > drift / 2)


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
    w = math.sqrt(step.h) * np.array([1.5, 2.5])[:, None, None]  # a true switch shows at both
    for narrowing in range(12):
        points = low[:, None] + (high - low)[:, None] * shares
        after = step(points, w).u
        bend = np.abs(np.diff(after, 2)).min(axis=0)
        smooth = 1e-3 * (high - low) + 1e-13 * np.abs(after).max(axis=(0, 2))
        rows = np.flatnonzero((bend.max(axis=1) > smooth) | (narrowing > 5))
        if not len(rows):
            return []
        sharpest = bend[rows].argmax(axis=1)
        low, high = points[rows, sharpest], points[rows, sharpest + 2]
    if len(high) > _MOST_SWITCHES:
        raise Untrusted("the step switches formula at many states")
    return [float(switch) for switch in high]


class Splines:
    """Quintic splines on knots that crowd towards zero, broken at zero and at each switch.

    They are collocated at Greville's points. They reproduce polynomials and are smooth, so their
    errors do not pile up over many steps.
    """

    def __init__(self, extent: Extent, knots_per_unit: float, reach: float) -> None:
        self.scale = c = extent.scale / reach**2
        lowest, highest = max(extent.lowest, -reach * extent.highest), reach * extent.highest
        self.breaks = np.unique(
            [lowest, 0.0, *(u for u in extent.switches if u < highest), highest]
        )
        knots = [np.full(DEGREE + 1, lowest)]
        for left, right in pairwise(self.breaks):
            unit = c if left >= 0 else max(c, extent.scale_below / reach**2)
            u = unit * np.sinh(np.linspace(math.asinh(left / unit), math.asinh(right / unit), 400))
            # In the bulk of the variance's law, g oscillates and needs twice the knots.
            y = 0.7 * np.arcsinh(u / unit) + np.arcsinh(u / extent.bulk)
            even = np.linspace(y[0], y[-1], math.ceil((y[-1] - y[0]) * knots_per_unit) + 1)
            knots += [np.interp(even[1:-1], y, u), np.full(DEGREE + 1, right)]
        self._knots = np.concatenate(knots)
        inner = np.lib.stride_tricks.sliding_window_view(self._knots[1:-1], DEGREE)
        # The two nodes on a break each move a hair into their own piece.
        middles = (self._knots[: -DEGREE - 1] + self._knots[DEGREE + 1 :]) / 2
        self.nodes: Floats = inner.mean(axis=1) + 1e-7 * (middles - inner.mean(axis=1))
        first, values = self.basis(self.nodes)
        at_nodes = np.zeros((len(first), len(first)))
        np.put_along_axis(at_nodes, first[:, None] + np.arange(DEGREE + 1), values, axis=1)
        self.coefficients_from_values: Floats = np.ascontiguousarray(np.linalg.inv(at_nodes))

    def basis(self, u: Floats) -> tuple[Integers, Floats]:
        """For each state, its first basis function and the values of its six. It is clamped."""
        inside = np.clip(u, self.breaks[0], self.breaks[-1])
        matrix = BSpline.design_matrix(inside, self._knots, DEGREE)
        return matrix.indices[:: DEGREE + 1].astype(np.int64), matrix.data.reshape(-1, DEGREE + 1)
