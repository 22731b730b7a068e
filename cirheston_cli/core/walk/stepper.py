"""The hot loop: one scheme, one grid, one tile of paths."""

from contextlib import suppress
from typing import Any

import numpy as np
from numba import carray, types

from cirheston_cli.core.jit.compiler import specialise
from cirheston_cli.core.jit.inlining import inlined_with_helpers
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import LANES, NEGATIVE, STATE_ROWS, Floats, U, V, X

# Each scheme's copy of `advance` has its own functions and constants under these names.
step: Any = None
variance: Any = None
log_price: Any = None
fixes: Any = None

_POINTER = types.CPointer(types.float64)
_SIGNATURE = types.int64(_POINTER, _POINTER, _POINTER, _POINTER, types.int64, types.int64)
# A stepper's settings are the model's numbers up to T, the step size, and the increments' scale.
STEP_SIZE = Parameters._fields.index("T") + 1
_SCALE, _SETTINGS = STEP_SIZE + 1, STEP_SIZE + 2


def advance(
    settings_at: Any, state_at: Any, increments_at: Any, trace_at: Any, steps: int, traced: int
) -> int:
    """Take `steps` steps. If traced, also record (v, x) before each step and after the last.

    Returns 1. A C function cannot raise, so an exception in a plugin shows as 0.
    """
    s = carray(settings_at, _SETTINGS)
    m = Parameters(s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7], s[8], s[9], *fixes)
    h, scale = s[STEP_SIZE], s[_SCALE]
    state = carray(state_at, (STATE_ROWS, LANES))
    increments = carray(increments_at, (steps, 2, LANES))
    trace = carray(trace_at, (steps + 1, 2, LANES))
    for k in range(steps):
        if traced:
            for lane in range(LANES):
                trace[k, 0, lane], trace[k, 1, lane] = variance(state[U, lane], m), state[X, lane]
        for lane in range(LANES):
            u, x = state[U, lane], state[X, lane]
            w, b = scale * increments[k, 0, lane], scale * increments[k, 1, lane]
            u_next = step(u, w, h, m)
            state[U, lane] = u_next
            state[X, lane] = log_price(x, variance(u, m), variance(u_next, m), w, b, h, m)
            # Adding zero is faster than an `if`, whose masked store is slow without AVX-512.
            state[NEGATIVE, lane] += 1.0 if u_next <= 0 else 0.0
    for lane in range(LANES):
        u = state[U, lane]
        # u - u is zero, or NaN for a path that overflowed: no fix may turn that into a number.
        state[V, lane] = variance(u, m) + (u - u)
    if traced:
        for lane in range(LANES):
            trace[steps, 0, lane], trace[steps, 1, lane] = state[V, lane], state[X, lane]
    return 1


def compile_stepper(scheme: Scheme) -> Any:
    """The scheme's `advance`, as a C function."""
    functions = {"step": scheme.step, "variance": scheme.variance, "log_price": scheme.log_price}
    # As constants, the fixes fold into the one or two instructions that each scheme needs.
    constants = {"fixes": scheme.fixes or (0.0, 0.0, 0.0)}
    name = "_".join([scheme.kernel, *(f"{fix:.0f}" for fix in scheme.fixes or ())])

    def build(vectorise: bool) -> Any:
        def parts() -> dict[str, Any]:
            inlined = {key: inlined_with_helpers(f, vectorise, {}) for key, f in functions.items()}
            return inlined | constants

        # A plugin may import files whose edits nothing here would notice, so it is never cached.
        return specialise(advance, _SIGNATURE, name, parts, cache=scheme.source is None)

    if scheme.source is not None:
        # Our exp and log take single floats. A plugin that needs more gets the C library's.
        with suppress(Exception):
            return build(vectorise=True)
    return build(vectorise=False)


def settings(model: Parameters, h: float, scale: float) -> Floats:
    """The first argument of `advance`. It multiplies each increment by `scale`."""
    return np.array([*model[:STEP_SIZE], h, scale])


def initial_state(model: Parameters) -> Floats:
    state = np.zeros((STATE_ROWS, LANES))
    state[U] = state[V] = model.v0
    state[X] = np.log(model.s0)
    return state
