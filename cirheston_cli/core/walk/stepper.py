"""The hot loop: one scheme, one grid, one tile of paths.

Each scheme is compiled into its own copy of one of the four loops here. They share a signature,
so that the walk can call any of them by its address.
"""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numpy as np
from numba import carray, types

from cirheston_cli.core.jit.compiler import VECTORS_AT_ONCE, inlined, specialise
from cirheston_cli.core.jit.inlining import VECTORISED, inlined_with_helpers
from cirheston_cli.core.jit.intrinsics import align_the_stack, bits_of, float_of
from cirheston_cli.core.noise.draws import Counter
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import (
    DRAW_ROWS,
    INTEGRAL,
    MOVE,
    NORMAL,
    V_NEXT,
    V_NOW,
    Draw,
    Noise,
    OwnState,
    Step,
    TupleState,
)
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import LANES, NEGATIVE, STATE_ROWS, Floats, U, V, X
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.core.walk.user_code import first_state

# Each scheme's copy of a loop has its own functions and constants under these names.
move: Any = None
settle: Any = None
step_with_area: Any = None
draw: Any = None
variance: Any = None
log_price: Any = None
fixes: Any = None
state_rows: Any = None
read_state: Any = None
write_state: Any = None
has_start: Any = None

# The built-in schemes share helpers, and each of those is compiled only once.
_BUILT_IN_HELPERS: dict[Any, Any] = {}

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.int64(*[_POINTER] * 5, *[types.int64] * 2)
# A stepper's settings are the model's numbers up to T, the step size, and the increments' scale.
STEP_SIZE = Parameters._fields.index("T") + 1
SCALE, _SETTINGS = STEP_SIZE + 1, STEP_SIZE + 2
_NO_FIXES = 0.0, 0.0, 0.0
# The room of a `Draw` has its own rows, one for its counter, and then one for each step's I.
_COUNTER, INTEGRALS = DRAW_ROWS, DRAW_ROWS + 1


def advance(
    settings_at: Any,
    state_at: Any,
    increments_at: Any,
    areas_at: Any,
    trace_at: Any,
    steps: int,
    traced: int,
) -> int:
    """Take `steps` steps. If traced, also record (v, x) before each step and after the last.

    Returns 1. A C function cannot raise, so an exception in a plugin shows as 0.
    """
    align_the_stack()
    s = carray(settings_at, _SETTINGS)
    m = parameters(s, fixes)
    h, scale = s[STEP_SIZE], s[SCALE]
    state = carray(state_at, (STATE_ROWS, LANES))
    increments = carray(increments_at, (steps, 2, LANES))
    trace = carray(trace_at, (steps + 1, 2, LANES))
    for k in range(steps):
        if traced:
            for lane in range(LANES):
                trace[k, 0, lane], trace[k, 1, lane] = variance(state[U, lane], m), state[X, lane]
        for lane in range(LANES):
            move(state, lane, scale * increments[k, 0, lane], scale * increments[k, 1, lane], h, m)
    settle(state, m)
    if traced:
        _record(state, trace[steps])
    return 1


# The Euler schemes have the same three functions, and so compile these only once.
@functools.lru_cache(maxsize=16)
def _on_a_state(step: Any, variance: Any, log_price: Any) -> dict[str, Any]:
    """What `advance` does with a scheme's three functions. `sharing.py` does the same."""

    def move(state: Floats, lane: int, w: float, b: float, h: float, m: Parameters) -> None:
        u, x = state[U, lane], state[X, lane]
        u_next = step(u, w, h, m)
        state[U, lane] = u_next
        state[X, lane] = log_price(x, variance(u, m), variance(u_next, m), w, b, h, m)
        # Adding zero is faster than an `if`, whose masked store is slow without AVX-512.
        state[NEGATIVE, lane] += 1.0 if u_next <= 0 else 0.0

    def settle(state: Floats, m: Parameters) -> None:
        for lane in range(LANES):
            u = state[U, lane]
            # u - u is zero, or NaN for a path that overflowed: no fix may turn that into a number.
            state[V, lane] = variance(u, m) + (u - u)

    return {"move": inlined(move), "settle": inlined(settle)}


@inlined
def parameters(s: Floats, fixes: tuple[float, float, float]) -> Parameters:
    """`s` has a stepper's settings."""
    return Parameters(s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9], *fixes)


def advance_any_state(
    settings_at: Any,
    state_at: Any,
    increments_at: Any,
    areas_at: Any,
    trace_at: Any,
    steps: int,
    traced: int,
) -> int:
    """The same for a scheme with a state of its own, or with the Lévy area."""
    align_the_stack()
    s = carray(settings_at, _SETTINGS)
    m = parameters(s, fixes)
    h, scale = s[STEP_SIZE], s[SCALE]
    state = carray(state_at, (state_rows, LANES))
    increments, areas = carray(increments_at, (steps, 2, LANES)), carray(areas_at, (steps, LANES))
    trace = carray(trace_at, (steps + 1, 2, LANES))
    # `variance` may be dear here, as exp(u) is, so each value is kept for the next step.
    for lane in range(LANES):
        state[V, lane] = variance(read_state(state, lane), m)
    for k in range(steps):
        if traced:
            _record(state, trace[k])
        for lane in range(LANES):
            w, b = scale * increments[k, 0, lane], scale * increments[k, 1, lane]
            u_next = step_with_area(read_state(state, lane), w, h, m, scale * areas[k, lane])
            write_state(state, lane, u_next)
            v, v_next = state[V, lane], variance(u_next, m)
            state[V, lane] = v_next
            state[X, lane] = log_price(state[X, lane], v, v_next, w, b, h, m)
            # The sign of a state such as log v means nothing, so then the variance's counts.
            signed = v_next if has_start else state[U, lane]
            state[NEGATIVE, lane] += 1.0 if signed <= 0 else 0.0
    for lane in range(LANES):
        state[V, lane] = unless_overflowed(state[V, lane], state[U, lane], has_start)
    if traced:
        _record(state, trace[steps])
    return 1


def advance_by_draws(
    settings_at: Any,
    state_at: Any,
    increments_at: Any,
    room_at: Any,
    trace_at: Any,
    steps: int,
    traced: int,
) -> int:
    """The same for a `Draw`. In place of areas it gets a room, where it leaves each step's I."""
    align_the_stack()
    s = carray(settings_at, _SETTINGS)
    m = parameters(s, _NO_FIXES)
    h, scale = s[STEP_SIZE], s[SCALE]
    state = carray(state_at, (STATE_ROWS, LANES))
    increments = carray(increments_at, (steps, 2, LANES))
    room = carray(room_at, (INTEGRALS + steps, LANES))
    trace = carray(trace_at, (steps + 1, 2, LANES))
    seed, first_path = np.int64(bits_of(room[_COUNTER, 0])), np.int64(bits_of(room[_COUNTER, 1]))
    level, before = int(room[_COUNTER, 2]), int(room[_COUNTER, 3])
    to_normal, drift = scale / math.sqrt(h), (m.mu - m.dividend) * h

    for k in range(steps):
        if traced:
            _record(state, trace[k])
        for lane in range(LANES):
            room[V_NOW, lane] = state[V, lane]
            room[NORMAL, lane] = to_normal * increments[k, 0, lane]
        draw(room, Counter(seed, first_path, level, before + k, k > 0), h, m)
        for lane in range(LANES):
            noise = (
                math.sqrt(room[INTEGRAL, lane]) * (m.rho_bar * to_normal) * increments[k, 1, lane]
            )
            state[V, lane] = room[V_NEXT, lane]
            state[X, lane] += drift + room[MOVE, lane] + noise
        if traced:
            for lane in range(LANES):
                room[INTEGRALS + k, lane] = room[INTEGRAL, lane]
    if traced:
        _record(state, trace[steps])
    return 1


@inlined
def set_counter(room: Floats, seed: int, first_path: int, level: int, steps_before: int) -> None:
    """Tell a `Draw` where it is. A float cannot hold every seed or path, but its bits can."""
    room[_COUNTER, 0] = float_of(np.uint64(seed))
    room[_COUNTER, 1] = float_of(np.uint64(first_path))
    room[_COUNTER, 2], room[_COUNTER, 3] = level, steps_before


def start_a_draw(room: Floats, seed: int, first_path: int, steps_before: int) -> None:
    """The same for a tile that takes its steps outside a walk."""
    room[:INTEGRALS] = 0
    room[_COUNTER].view(np.uint64)[:2] = seed, first_path
    room[_COUNTER, 3] = steps_before


def replay(
    settings_at: Any,
    state_at: Any,
    paths_at: Any,
    areas_at: Any,
    trace_at: Any,
    steps: int,
    traced: int,
) -> int:
    """The same for paths that plain Python has made already. They come in place of the increments.

    Unless it is traced, it goes straight to the end and counts no negative steps.
    """
    state = carray(state_at, (STATE_ROWS, LANES))
    paths, trace = carray(paths_at, (steps + 1, 2, LANES)), carray(trace_at, (steps + 1, 2, LANES))
    for k in range(0 if traced else steps, steps + 1):
        for lane in range(LANES):
            state[V, lane], state[X, lane] = paths[k, 0, lane], paths[k, 1, lane]
            state[NEGATIVE, lane] += 1.0 if traced and k > 0 and state[V, lane] <= 0 else 0.0
        if traced:
            _record(state, trace[k])
    return 1


@inlined
def unless_overflowed(v: float, u: float, has_own_state: bool) -> float:
    # A state of minus infinity is no overflow if it is log v.
    is_sound = math.isfinite(v) and (math.isfinite(u) or (has_own_state and u < 0))
    return v if is_sound else math.nan


@inlined
def _record(state: Floats, at_one_time: Floats) -> None:
    for lane in range(LANES):
        at_one_time[0, lane], at_one_time[1, lane] = state[V, lane], state[X, lane]


def compile_stepper(scheme: Scheme) -> Any:
    """The scheme's loop, as a C function."""
    if not scheme.is_compiled:
        return specialise(replay, _SIGNATURE, "solved", dict, cache=True)
    if isinstance(form := scheme.form, Draw):

        def its_draw() -> dict[str, Any]:
            return {"draw": inlined_with_helpers(form.draw, {}, _BUILT_IN_HELPERS)}

        return specialise(advance_by_draws, _SIGNATURE, scheme.kernel, its_draw, cache=True)
    loop = advance if scheme.is_plain else advance_any_state
    # Euler's step is so short that the processor overlaps several by itself.
    vectors = 1 if scheme.fixes else VECTORS_AT_ONCE

    def build(swaps: dict[int, Any], seen: dict[Any, Any]) -> Any:
        def parts() -> dict[str, Any]:
            return parts_of(scheme, swaps, seen)

        # A plugin may import files whose edits nothing here would notice, so it is never cached.
        return specialise(loop, _SIGNATURE, loop_name(scheme), parts, scheme.is_built_in, vectors)

    if scheme.is_built_in:
        return build({}, _BUILT_IN_HELPERS)
    # Our exp and log take single floats. A plugin that needs more gets the C library's.
    with suppress(Exception):
        return build(VECTORISED, {})
    return build({}, {})


def loop_name(scheme: Scheme) -> str:
    fixes = (f"{fix:.0f}" for fix in scheme.fixes or ())
    return "_".join([scheme.kernel + scheme.constants, *fixes])


def built_in_parts(scheme: Scheme) -> dict[str, Any]:
    return parts_of(scheme, {}, _BUILT_IN_HELPERS)


def parts_of(
    scheme: Scheme, swaps: dict[int, Any], seen: dict[Any, Any], jitted_too: bool = False
) -> dict[str, Any]:
    """What the names at the top of this file stand for in the scheme's loop."""
    form = cast(Step, scheme.form)
    functions = {"step": form.step, "variance": form.variance, "log_price": scheme.log_price}
    parts = {key: inlined_with_helpers(f, swaps, seen, jitted_too) for key, f in functions.items()}
    parts |= _on_a_state(**parts)
    # As constants, the fixes fold into the one or two instructions that each scheme needs.
    parts["fixes"] = scheme.fixes or _NO_FIXES
    own_step = parts["step_with_area"] = parts["step"]
    if scheme.noise is not Noise.AREA:
        parts["step_with_area"] = inlined(lambda u, w, h, m, area: own_step(u, w, h, m))
    if isinstance(form, TupleState):
        parts["read_state"], parts["write_state"] = _tuple_access(_rows_of_state(scheme))
    else:
        parts["read_state"], parts["write_state"] = _read_float, _write_float
    return parts | {"has_start": isinstance(form, OwnState), "state_rows": rows_needed(scheme)}


@inlined
def _read_float(state: Floats, lane: int) -> Any:
    return state[U, lane]


@inlined
def _write_float(state: Floats, lane: int, u: float) -> None:
    state[U, lane] = u


def _tuple_access(rows: list[int]) -> tuple[Callable[..., Any], Callable[..., None]]:
    """Functions that read and write a tuple in these rows.

    numba cannot build a tuple in a loop, so each handles one item and leaves the rest to the next.
    """
    row = rows[0]
    if len(rows) == 1:

        def write_last(state: Floats, lane: int, u: Any) -> None:
            # Unpacking does not compile if the step returns a tuple of another length.
            (state[row, lane],) = u

        return inlined(lambda state, lane: (state[row, lane],)), inlined(write_last)
    read_rest, write_rest = _tuple_access(rows[1:])

    def read(state: Floats, lane: int) -> Any:
        return (state[row, lane], *read_rest(state, lane))

    def write(state: Floats, lane: int, u: Any) -> None:
        state[row, lane] = u[0]
        write_rest(state, lane, u[1:])

    return inlined(read), inlined(write)


def rows_needed(scheme: Scheme) -> int:
    return STATE_ROWS + (scheme.form.length - 1 if isinstance(scheme.form, TupleState) else 0)


def _rows_of_state(scheme: Scheme) -> list[int]:
    return [U, *range(STATE_ROWS, rows_needed(scheme))]


def settings(model: Parameters, h: float, scale: float) -> Floats:
    """The first argument of a loop. It multiplies each increment and area by `scale`."""
    return np.array([*model[:STEP_SIZE], h, scale])


def initial_state(series: Series, rows: int) -> Floats:
    """The state at time zero, with at least the rows that the scheme needs."""
    state = np.zeros((rows, LANES))
    state[V], state[X] = series.model.v0, np.log(series.model.s0)
    state[_rows_of_state(series.scheme)] = first_state(series.scheme, series.model)[:, None]
    return state
