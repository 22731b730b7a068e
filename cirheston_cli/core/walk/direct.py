"""A scheme's compiled step on given increments, without the Brownian tree."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cirheston_cli.core.jit.compiler import kernel
from cirheston_cli.core.jit.intrinsics import call_address
from cirheston_cli.core.tile import LANES, STATE_ROWS, Floats, U, V, X
from cirheston_cli.core.walk import stepper
from cirheston_cli.core.walk.layout import Series, StepFailed


class Stepped(NamedTuple):
    u: Floats
    v: Floats
    x: Floats


class OneStep:
    """One step of length h, from any states and with any increments."""

    def __init__(self, series: Series, h: float) -> None:
        self.h, self._name = h, series.scheme.name
        self._address = stepper.compile_stepper(series.scheme.for_model(series.model)).address
        self._settings = stepper.settings(series.model, h, scale=1.0)

    def variance(self, u: ArrayLike) -> Floats:
        """The variance that each state stands for."""
        return self(u, 0.0, steps=0).v

    def __call__(
        self, u: ArrayLike, w: ArrayLike, b: ArrayLike = 0.0, x: ArrayLike = 0.0, steps: int = 1
    ) -> Stepped:
        shape = np.broadcast(u, w, b, x).shape
        rows = np.empty((4, *shape))
        rows[0], rows[1], rows[2], rows[3] = u, x, w, b
        scratch = np.empty((STATE_ROWS + 2, LANES))
        flat = rows.reshape(4, math.prod(shape))
        if not kernel(_step_all)(self._address, self._settings, flat, scratch, steps):
            raise StepFailed(f"the scheme {self._name} raised an exception")
        return Stepped(u=rows[0], v=rows[2], x=rows[1])


def _step_all(address: int, settings: Floats, rows: Floats, scratch: Floats, steps: int) -> bool:
    """Turn the rows (u, x, w, b) into (u', x', v'), a tile at a time."""
    state, increments, count = scratch[:STATE_ROWS], scratch[STATE_ROWS:], rows.shape[1]
    for first in range(0, count, LANES):
        for lane in range(LANES):
            # A last tile that is short is filled up with its last entry.
            at = min(first + lane, count - 1)
            state[U, lane], state[X, lane] = rows[0, at], rows[1, at]
            increments[0, lane], increments[1, lane] = rows[2, at], rows[3, at]
        unused_trace, traced = scratch, 0
        if not call_address(address, (settings, state, increments, unused_trace, steps, traced)):
            return False
        for lane in range(min(LANES, count - first)):
            at = first + lane
            rows[0, at], rows[1, at], rows[2, at] = state[U, lane], state[X, lane], state[V, lane]
    return True


def whole_paths(series: Series, dW: Floats, dB: Floats) -> tuple[Floats, Floats]:
    """(v, x) as [paths, N + 1], from the increments of W and B as [paths, N]."""
    paths, steps = dW.shape
    step = OneStep(series, series.model.T / steps)
    u = np.full(paths, series.model.v0)
    v, x = np.empty((2, steps + 1, paths))
    v[0], x[0] = step.variance(u), np.log(series.model.s0)
    for k in range(steps):
        u, v[k + 1], x[k + 1] = step(u, dW[:, k], dB[:, k], x[k])
    return np.ascontiguousarray(v.T), np.ascontiguousarray(x.T)
