"""Lays out the memory of a walk and runs it, a batch of paths after another."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from cirheston_cli.core.jit.compiler import kernel
from cirheston_cli.core.measures.moments import Sums
from cirheston_cli.core.noise.tree import BLOCK_DEPTH, plant
from cirheston_cli.core.tile import LANES, STATE_ROWS, Floats, Integers, aligned_zeros
from cirheston_cli.core.walk import loop, observers, stepper
from cirheston_cli.core.walk.layout import Batch, Observe, StepFailed, Stopped, Walk

# A batch is large enough to make the time under the interpreter's lock negligible.
_BATCH_BYTES = 2**22


def tally_rows(observe: Observe) -> int:
    return 0 if observe == Observe() else observers.FIXED + observe.record * observe.fixings


def batches(
    seed: int, walk: Walk, paths: range, sums: Sums, first_series: int, stop: Integers
) -> Iterator[Batch]:
    """Walk these paths. The terminal and max norms are added to `sums` on the way."""
    grids, rows = walk.grids, tally_rows(walk.observe)
    tree = plant(seed, grids.base_steps, grids.levels[-1])
    (route, models), watch = _route(walk), _watch(walk)
    steps = np.array(grids.steps, dtype=np.float64)[:, None]
    shape = len(models), len(steps)
    tiles = max(1, _BATCH_BYTES // (math.prod(shape) * (STATE_ROWS + rows) * LANES * 8))
    tiles = min(tiles, math.ceil(len(paths) / LANES)) if walk.keeps_paths else 1
    states, tallies = (aligned_zeros(tiles, *shape, count, LANES) for count in (STATE_ROWS, rows))
    at_once = tiles * LANES if walk.keeps_paths else len(paths)
    for first in range(paths.start, paths.stop, at_once):
        count = min(at_once, paths.stop - first)
        outcome = kernel(loop.walk_tiles)(
            tree, route, watch, first, count, states, tallies, sums, first_series, stop
        )
        if outcome == loop.STOPPED:
            raise Stopped
        if outcome != loop.DONE:
            raise StepFailed(f"the scheme {walk.everyone[outcome].scheme.name} raised an exception")
        if walk.keeps_paths:
            used = math.ceil(count / LANES)
            by_row = (array[:used].transpose(3, 0, 1, 2, 4) for array in (states, tallies))
            yield Batch(count, next(by_row), next(by_row), models, steps, walk.continuous)


@functools.lru_cache(maxsize=64)
def _route(walk: Walk) -> tuple[loop.Route, Floats]:
    """The route, and the models as [series, parameter]."""
    everyone, grids, own = walk.everyone, walk.grids, len(walk.series)
    # A reference comes before its model's series, and a leader just before its followers.
    order = sorted(
        range(len(everyone)), key=lambda i: (everyone[i].model, i < own, everyone[i].scheme.kernel)
    )
    leaders = np.full((len(everyone), len(grids.levels)), loop.IDLE, dtype=np.int64)
    first_of: dict[object, int] = {}
    for index in order:
        model, scheme, levels = everyone[index]
        for grid, level in enumerate(grids.levels):
            if levels is None or level in levels:
                family = model, scheme.kernel, level
                shares = scheme.fixes and index < own
                leaders[index, grid] = first_of.setdefault(family, index) if shares else loop.ALONE
    # The tree lives on [0, 1]; sqrt(T) stretches it to each model's horizon.
    settings = [
        [stepper.settings(model, model.T / n, math.sqrt(model.T)) for n in grids.steps]
        for model, *_ in everyone
    ]
    steppers = [stepper.compile_stepper(s.scheme.for_model(s.model)).address for s in everyone]
    route = loop.Route(
        levels=np.array(grids.levels, dtype=np.int64),
        order=np.array(order, dtype=np.int64),
        first_reference=own,
        steppers=np.array(steppers, dtype=np.int64),
        leaders=leaders,
        settings=np.array(settings),
        starts=np.array([stepper.initial_state(series.model) for series in everyone]),
    )
    return route, np.array([series.model for series in everyone])


def _watch(walk: Walk) -> loop.Watch:
    observe, grids, own = walk.observe, walk.grids, len(walk.series)
    whose = [own + index for index in walk.reference_of] if walk.references else range(own)
    times = 2**BLOCK_DEPTH + 1 if observe != Observe() else 0
    return loop.Watch(
        sup=observe.sup,
        log_prices=observe.log_prices,
        prices=observe.prices,
        variances=observe.variances,
        fixings=observe.fixings,
        maximum=observe.maximum,
        continuous=walk.continuous,
        powers=np.array(observe.max_powers, dtype=np.float64),
        terminal_powers=np.array(walk.terminal_powers, dtype=np.float64),
        whose=np.array(whose, dtype=np.int64),
        partners=np.array(grids.partners, dtype=np.int64),
        traces=aligned_zeros(3, len(grids.levels), times, 2, LANES),
        trace_in_use=np.zeros(len(grids.levels), dtype=np.int64),
    )
