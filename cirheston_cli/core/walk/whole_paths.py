"""Whole paths from given increments, by the loop that the walk uses."""

import ctypes

import numpy as np

from cirheston_cli.core.tile import LANES, Floats, aligned_zeros
from cirheston_cli.core.walk import stepper
from cirheston_cli.core.walk.walker import Series, StepFailed


def whole_paths(series: Series, dW: Floats, dB: Floats) -> tuple[Floats, Floats]:
    """(v, x) as [paths, N + 1], from the increments of W and B as [paths, N]."""
    paths, steps = dW.shape
    advance = stepper.compile_stepper(series.scheme).ctypes
    settings = stepper.settings(*series, steps, scale=1.0)
    increments, trace = aligned_zeros(steps, 2, LANES), aligned_zeros(steps + 1, 2, LANES)
    out = np.empty((2, paths, steps + 1))
    for first in range(0, paths, LANES):
        tile, live = slice(first, first + LANES), min(LANES, paths - first)
        increments[:, 0, :live], increments[:, 1, :live] = dW[tile].T, dB[tile].T
        state = stepper.initial_state(series.model)
        arrays = (settings, state, increments, trace)
        pointers = (array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays)
        if not advance(*pointers, steps, 1):
            raise StepFailed(f"the scheme {series.scheme.name} raised an exception")
        out[:, tile] = trace[..., :live].transpose(1, 2, 0)
    return out[0], out[1]
