"""A scheme on given increments or from a seed, without the Brownian tree."""

import copy
import itertools
import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from cirheston_cli.core.jit.compiler import kernel
from cirheston_cli.core.jit.intrinsics import call_address, data_pointer
from cirheston_cli.core.plugins_at_work import at_work
from cirheston_cli.core.schemes.forms import Draw, Noise, Simulate, Use, obstacle
from cirheston_cli.core.tile import LANES, STATE_ROWS, Floats, U, V, X
from cirheston_cli.core.walk import stepper, user_code
from cirheston_cli.core.walk.layout import Series, StepFailed

# A long path is taken in pieces, so that the room for a tile stays small.
_STEPS_AT_ONCE = 1024


class Stepped(NamedTuple):
    u: Floats
    v: Floats
    x: Floats


class OneStep:
    """One step of length h, from any states and with any increments. A state is one float."""

    def __init__(self, series: Series, h: float) -> None:
        assert not obstacle(series.scheme.form, Use.QUADRATURE)
        self.h, self.scheme, self._area = h, series.scheme, 0.0
        self._address = stepper.compile_stepper(series.scheme.for_model(series.model)).address
        self._settings = stepper.settings(series.model, h, scale=1.0)

    def with_area(self, area: float) -> Self:
        """The same step with this Lévy area, which is zero otherwise."""
        step = copy.copy(self)
        step._area = area
        return step

    def variance(self, u: ArrayLike) -> Floats:
        """The variance that each state stands for."""
        return self(u, 0.0, steps=0).v

    def __call__(
        self, u: ArrayLike, w: ArrayLike, b: ArrayLike = 0.0, x: ArrayLike = 0.0, steps: int = 1
    ) -> Stepped:
        shape = np.broadcast(u, w, b, x).shape
        rows = np.empty((4, *shape))
        rows[0], rows[1], rows[2], rows[3] = u, x, w, b
        scratch = np.full((STATE_ROWS + 3, LANES), self._area)
        flat = rows.reshape(4, math.prod(shape))
        with at_work(self.scheme.plugin_names):
            if not kernel(_step_all)(self._address, self._settings, flat, scratch, steps):
                raise StepFailed(f"the scheme {self.scheme.name} raised an exception")
        return Stepped(u=rows[0], v=rows[2], x=rows[1])


def _step_all(address: int, settings: Floats, rows: Floats, scratch: Floats, steps: int) -> bool:
    """Turn the rows (u, x, w, b) into (u', x', v'), a tile at a time."""
    state, increments, areas = scratch[:STATE_ROWS], scratch[STATE_ROWS:-1], scratch[-1]
    count = rows.shape[1]
    for first in range(0, count, LANES):
        for lane in range(LANES):
            # A last tile that is short is filled up with its last entry.
            at = min(first + lane, count - 1)
            state[U, lane], state[X, lane] = rows[0, at], rows[1, at]
            increments[0, lane], increments[1, lane] = rows[2, at], rows[3, at]
        unused_trace, traced = scratch, 0
        arguments = (
            data_pointer(settings),
            data_pointer(state),
            data_pointer(increments),
            data_pointer(areas),
            data_pointer(unused_trace),
            steps,
            traced,
        )
        if not call_address(address, arguments):
            return False
        for lane in range(min(LANES, count - first)):
            at = first + lane
            rows[0, at], rows[1, at], rows[2, at] = state[U, lane], state[X, lane], state[V, lane]
    return True


def whole_paths(
    series: Series, dW: Floats, dB: Floats, area: Floats | None = None, seed: int = 0
) -> tuple[Floats, Floats]:
    """(v, x) as [paths, N + 1], from the increments of W and B and the areas as [paths, N].

    A `Draw` takes its further numbers from the seed.
    """
    if not series.scheme.is_compiled:

        def copies() -> tuple[Floats, Floats]:
            return dW.copy("F"), dB.copy("F")

        return user_code.solved(series, *copies(), draw_again=copies)

    (paths, steps), (m, scheme, _) = dW.shape, series
    advance = stepper.compile_stepper(scheme.for_model(m)).ctypes
    settings = stepper.settings(m, m.T / steps, scale=1.0)
    start = stepper.initial_state(series, stepper.rows_needed(scheme))
    # A tile takes each piece of its steps in this memory.
    most = min(steps, _STEPS_AT_ONCE)
    state, increments = start.copy(), np.zeros((most, 2, LANES))
    further, trace = np.zeros((stepper.INTEGRALS + most, LANES)), np.empty((most + 1, 2, LANES))
    arrays = settings, state, increments, further, trace
    pointers = [array.ctypes.data_as(advance.argtypes[0]) for array in arrays]
    found = np.empty((2, steps + 1, paths))
    with at_work(scheme.plugin_names):
        for first, before in itertools.product(range(0, paths, LANES), range(0, steps, most)):
            tile, some = slice(first, first + LANES), slice(before, before + most)
            live, count = dW[tile, some].shape
            if before == 0:
                state[:] = start
            _into_lanes(dW[tile, some], increments[:count, 0])
            _into_lanes(dB[tile, some], increments[:count, 1])
            if isinstance(scheme.form, Draw):
                stepper.start_a_draw(further, seed, first, before)
            elif area is not None:
                _into_lanes(area[tile, some], further[:count])
            if not advance(*pointers, count, 1):
                raise StepFailed(f"the scheme {scheme.name} raised an exception")
            traced = trace[: count + 1, :, :live]
            found[:, before : before + count + 1, tile] = traced.swapaxes(0, 1)
    return found[0].T, found[1].T


def _into_lanes(values: Floats, lanes: Floats) -> None:
    """From [path, step] to [step, lane]. A tile that is short is filled up with its last path."""
    lanes[:, : len(values)] = values.T
    if len(values) < LANES:
        lanes[:, len(values) :] = values[-1, :, None]


def sampled_paths(
    series: Series, steps: int, paths: int, seed: int
) -> tuple[Floats | None, Floats]:
    """The same from a seed. A `simulate` need not give v."""
    if isinstance(series.scheme.form, Simulate):
        return user_code.simulated(series, steps, paths, seed)
    rng, h = np.random.default_rng(seed), series.model.T / steps
    dW, dB = rng.normal(0, math.sqrt(h), (2, paths, steps))
    has_area = series.scheme.noise is Noise.AREA
    area = rng.normal(0, math.sqrt(h / 12), dW.shape) if has_area else None
    return whole_paths(series, dW, dB, area, seed)
