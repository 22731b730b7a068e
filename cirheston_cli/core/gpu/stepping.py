"""The threads that step. Each takes one path of one model through a block, on one grid.

A thread may step several schemes side by side, which are called its crew. They then share each
increment, and all that the compiler finds to be common to them.
"""

import builtins
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cirheston_cli.core.gpu.device import Thread
from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.jit.inlining import swapping
from cirheston_cli.core.noise.tree import Tree, current_row, steps_ending_in
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import NEGATIVE, Floats, Integers, U, V, X
from cirheston_cli.core.walk import observers, stepper
from cirheston_cli.core.walk.loop import IDLE
from cirheston_cli.core.walk.stepper import SCALE, STEP_SIZE


class Paths(NamedTuple):
    """What the threads of a walk work on. Its first three are those of a `Route`."""

    levels: Integers  # [grid]
    leaders: Integers  # [series, grid]
    settings: Floats  # [series, grid, setting]
    states: Floats  # [tile, series, grid, row, path]
    # Each grid's trace starts at this row. Where nothing is observed, there are no rows.
    first_rows: Integers  # [grid]
    traces: Floats  # [tile, series, row, (v, x), path]


@inlined
def _max(a: float, b: float, c: float | None = None) -> float:
    larger = b if b > a else a
    if c is None:
        return larger
    return c if c > larger else larger


@inlined
def _min(a: float, b: float, c: float | None = None) -> float:
    smaller = b if b < a else a
    if c is None:
        return smaller
    return c if c < smaller else smaller


@inlined
def _maximum(a: float, b: float) -> float:
    return a if a > b or math.isnan(a) else b


@inlined
def _minimum(a: float, b: float) -> float:
    return a if a < b or math.isnan(a) else b


@inlined
def _sign(a: float) -> float:
    return 1.0 if a > 0 else -1.0 if a < 0 else float(a)


@inlined
def _square(a: float) -> float:
    return a * a


_AS_IN_MATH = ("sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "tanh", "fabs", "copysign")
# numba-cuda lacks NumPy's functions of one float. Its max and min would drop the NaN of a path
# that has overflowed, where Python's keep one that comes first, and NumPy's keep any.
_SWAPS = swapping(
    {
        np: {name: getattr(math, name) for name in _AS_IN_MATH}
        | {"abs": abs, "absolute": abs, "sign": _sign, "power": pow, "square": _square}
        | {"maximum": _maximum, "minimum": _minimum},
        builtins: {"max": _max, "min": _min},
    }
)
_BUILT_IN_HELPERS: dict[Any, Any] = {}


class _Crew(NamedTuple):
    """These handle what a thread holds of its path: (u, v, x, negative steps) for each scheme."""

    load: Callable[..., Any]
    move: Callable[..., Any]
    store: Callable[..., None]


def _alone(scheme: Scheme, place: int, counts_negative_steps: bool) -> _Crew:
    """One scheme, at this place in its crew. It does what the loops of `stepper.py` do."""
    seen = _BUILT_IN_HELPERS if scheme.is_built_in else {}
    parts = stepper.parts_of(scheme, _SWAPS, seen, jitted_too=True)
    step, variance, log_price = parts["step_with_area"], parts["variance"], parts["log_price"]
    read_state, write_state = parts["read_state"], parts["write_state"]
    fixes, has_start, is_plain = parts["fixes"], parts["has_start"], scheme.is_plain
    signed: Any = inlined((lambda u, v: v) if has_start else (lambda u, v: u))

    def load(at: Any, model: Any) -> Any:
        states, series, lane = at
        state, m = states[series[place]], Parameters(*(model + fixes))
        u, negative = read_state(state, lane), state[NEGATIVE, lane]
        # An exception ends a thread in silence. This mark then stays, for `find_failures`.
        state[NEGATIVE, lane] = math.nan
        return u, variance(u, m), state[X, lane], negative

    def move(held: Any, noise: Any, h: float, model: Any) -> Any:
        (u, v, x, negative), (w, b, area), m = held, noise, Parameters(*(model + fixes))
        # A plain scheme finds v anew, so that the compiler sees two uses of the same root.
        v = variance(u, m) if is_plain else v
        u_next = step(u, w, h, m, area)
        v_next = variance(u_next, m)
        if counts_negative_steps and signed(u_next, v_next) <= 0:
            negative += 1
        return u_next, v_next, log_price(x, v, v_next, w, b, h, m), negative

    def store(held: Any, at: Any, model: Any) -> None:
        (u, _, x, negative), (states, series, lane) = held, at
        state, v = states[series[place]], variance(u, Parameters(*(model + fixes)))
        write_state(state, lane, u)
        state[V, lane] = stepper.unless_overflowed(v, state[U, lane], has_start)
        state[X, lane], state[NEGATIVE, lane] = x, negative

    return _Crew(inlined(load), inlined(move), inlined(store))


def _together(one: _Crew, other: _Crew) -> _Crew:
    (load_one, move_one, store_one), (load_other, move_other, store_other) = one, other

    def load(at: Any, model: Any) -> Any:
        return load_one(at, model), load_other(at, model)

    def move(held: Any, noise: Any, h: float, model: Any) -> Any:
        return move_one(held[0], noise, h, model), move_other(held[1], noise, h, model)

    def store(held: Any, at: Any, model: Any) -> None:
        store_one(held[0], at, model)
        store_other(held[1], at, model)

    return _Crew(inlined(load), inlined(move), inlined(store))


@inlined
def _record(held: Any, trace: Floats, k: int, lane: int) -> None:
    if len(trace):
        trace[k, 0, lane], trace[k, 1, lane] = held[1], held[2]


@inlined
def _record_nothing(held: Any, trace: Floats, k: int, lane: int) -> None:
    pass


@functools.lru_cache(maxsize=256)
def advance_of(crew: tuple[Scheme, ...], is_watched: bool) -> Thread:
    """Only a watched thread counts negative steps and leaves a trace. Its crew is one scheme."""
    members = (_alone(scheme, place, is_watched) for place, scheme in enumerate(crew))
    load, move, store = functools.reduce(_together, members)
    record = _record if is_watched else _record_nothing

    def advance(
        turn: int,
        model: int,
        tile: int,
        lane: int,
        tree: Tree,
        paths: Paths,
        crews: Integers,  # [model, place in the crew]
        block: int,
    ) -> None:
        # The finest grid takes the longest, so it starts first.
        grid, series = len(paths.levels) - 1 - turn, crews[model]
        level = paths.levels[grid]
        steps = steps_ending_in(tree, level, block)[1]
        if steps == 0 or paths.leaders[series[0], grid] == IDLE:
            return
        s, row = paths.settings[series[0], grid], current_row(tree, level, block)
        numbers = s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9]
        h, scale = s[STEP_SIZE], s[SCALE]
        increments, areas = tree.increments[tile, row:], tree.areas[tile, row:]
        trace = paths.traces[tile, series[0], paths.first_rows[grid] :]
        at = paths.states[tile, :, grid], series, lane
        held = load(at, numbers)
        for k in range(steps):
            record(held, trace, k, lane)
            area = areas[k, lane] if len(areas) else 0.0
            noise = scale * increments[k, 0, lane], scale * increments[k, 1, lane], scale * area
            held = move(held, noise, h, numbers)
        store(held, at, numbers)
        state = paths.states[tile, series[0], grid]
        record((0.0, state[V, lane], state[X, lane]), trace, steps, lane)

    names = ["watch" if is_watched else "advance", *map(stepper.loop_name, crew)]
    advance.__name__ = "_".join(names)
    return inlined(advance)


@inlined
def start(
    grid: int, series: int, tile: int, lane: int, starts: Floats, states: Floats, tallies: Floats
) -> None:
    for row in range(states.shape[3]):
        states[tile, series, grid, row, lane] = starts[series, row, lane]
    for row in range(tallies.shape[3]):
        first = starts[series, X, lane] if row == observers.MAX_X else 0.0
        tallies[tile, series, grid, row, lane] = first


@inlined
def find_failures(
    grid: int, series: int, tile: int, lane: int, states: Floats, has_failed: Floats
) -> None:
    """Mark each series whose step raised an exception. All who write there write the same."""
    if math.isnan(states[tile, series, grid, NEGATIVE, lane]):
        has_failed[series] = 1
