"""Lays out the memory of a walk and runs it, a batch of paths after another."""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from cirheston_cli.core.jit.compiler import kernel
from cirheston_cli.core.measures.accumulate import scratch
from cirheston_cli.core.measures.moments import Sums
from cirheston_cli.core.noise.tree import BLOCK_DEPTH, Copy, plant
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Draw, Noise
from cirheston_cli.core.tile import LANES, STATE_ROWS, Floats, Integers, aligned_zeros
from cirheston_cli.core.walk import loop, observers, sharing, solving, stepper
from cirheston_cli.core.walk.layout import Batch, Observe, StepFailed, Stopped, Walk, Walked

# A batch is large enough to make the time under the interpreter's lock negligible.
_BATCH_BYTES = 2**22


def tally_rows(observe: Observe) -> int:
    if observe == Observe():
        return 0
    if observe.record:
        return observers.FIXED + observe.fixings * (3 if observe.integral else 1)
    return observers.FIXED


def batches(
    seed: int,
    walk: Walk,
    paths: range,
    sums: Sums,
    first_series: int,
    stop: Integers,
    copy: Copy | None = None,
) -> Iterator[Batch]:
    """Walk these paths. The terminal and max norms are added to `sums` on the way."""
    tree = plant(seed, walk.grids.base_steps, walk.grids.levels[-1], copy)
    route, models = route_of(walk)
    watch = watch_of(walk)
    grids = len(walk.grids.levels)
    paths_at_once = len(paths)
    if walk.keeps_paths:
        paths_at_once = min(paths_at_once, tiles_in_a_batch(walk) * LANES)
    if walk.solved_grids:
        paths_at_once = min(paths_at_once, solving.piece_paths(walk))
    tiles = math.ceil(paths_at_once / LANES) if walk.keeps_paths else 1
    states = aligned_zeros(tiles, len(models), grids, route.starts.shape[1], LANES)
    tallies = aligned_zeros(tiles, len(models), grids, tally_rows(walk.observe), LANES)
    pieces = solving.Pieces(tree, walk, paths_at_once)
    solved = loop.Solved(pieces.first_rows, pieces.rows)
    pools = sharing.allocate(*route.families.followers.shape)
    parts = loop.compile_parts(tree, route, watch, states, tallies, sums)
    for first in range(paths.start, paths.stop, paths_at_once):
        count = min(paths_at_once, paths.stop - first)
        pieces.solve(range(first, first + count), stop)
        outcome = kernel(loop.walk_tiles)(
            parts,
            tree,
            route,
            watch,
            first,
            count,
            states,
            tallies,
            solved,
            pools,
            sums,
            first_series,
            stop,
        )
        if outcome == loop.STOPPED:
            raise Stopped
        if outcome != loop.DONE:
            raise StepFailed(f"the scheme {walk.everyone[outcome].scheme.name} raised an exception")
        if walk.keeps_paths:
            used = math.ceil(count / LANES)
            piece = range(first, first + count)
            copies = solved_copies(walk, functools.partial(_states, seed, piece, sums, stop))
            batch = as_batch(walk, count, Walked(states[:used], tallies[:used], copies))
            yield batch._replace(gains=pieces.gains[:used].swapaxes(0, 1)) if walk.hedges else batch


def plain_batches(walk: Walk, paths: int) -> Iterator[Batch]:
    """Of a walk that adds to no sums."""
    no_sums = Sums(*(np.zeros((0,) * axes) for axes in (3, 6, 3, 3)))
    return batches(0, walk, range(paths), no_sums, 0, np.zeros(1, dtype=np.int64))


def as_batch(walk: Walk, paths: int, walked: Walked) -> Batch:
    states, tallies = np.moveaxis(walked.states, 3, 0), np.moveaxis(walked.tallies, 3, 0)
    copies = np.moveaxis(walked.copies, (0, 1, 2), (3, 4, 5)) if walk.copies else None
    steps = np.array(walk.grids.steps, dtype=np.float64)[:, None]
    return Batch(paths, states, tallies, route_of(walk)[1], steps, walk.continuous, copies)


def solved_copies(walk: Walk, states_of: Callable[[Walk, list[Copy]], Iterator[Floats]]) -> Floats:
    """The `copies` of `Walked`. They add nothing to the sums themselves."""
    states = np.zeros(0)
    for grid, (finer_walk, copies) in enumerate(walk.walks_of_copies()):
        assert walk.copies
        for index, found in enumerate(states_of(finer_walk, copies)):
            if not states.size:
                tiles, solvers, depths, *of_a_tile = found.shape
                grids = len(walk.copies.levels)
                states = np.empty((tiles, solvers, grids, depths, len(copies), *of_a_tile))
            states[:, :, grid, :, index] = found
    return states


def _states(
    seed: int, paths: range, sums: Sums, stop: Integers, walk: Walk, copies: list[Copy]
) -> Iterator[Floats]:
    for copy in copies:
        # The paths are one batch of the whole walk, so they fit into one of this part.
        [batch] = batches(seed, walk, paths, sums, 0, stop, copy)
        yield np.moveaxis(batch.states, 0, 3)


def bytes_of_a_tile(walk: Walk) -> int:
    """The memory that its finished paths take."""
    rows = len(walk.everyone) * len(walk.grids.levels) * (STATE_ROWS + tally_rows(walk.observe))
    if copies := walk.copies:
        solutions = copies.count * len(copies.depths) * len(copies.solvers)
        rows += solutions * len(copies.levels) * STATE_ROWS
    return rows * LANES * 8


def tiles_in_a_batch(walk: Walk) -> int:
    return max(1, _BATCH_BYTES // bytes_of_a_tile(walk))


@functools.lru_cache(maxsize=64)
def route_of(walk: Walk) -> tuple[loop.Route, Floats]:
    """The route, and the models as [series, parameter]."""
    order = _turns(walk)
    settings, steppers = [], []
    for model, scheme, _ in walk.everyone:
        # The tree lives on [0, 1], and sqrt(T) stretches it to each model's horizon.
        scale = math.sqrt(model.T)
        settings.append([stepper.settings(model, model.T / n, scale) for n in walk.grids.steps])
        steppers.append(stepper.compile_stepper(scheme.for_model(model)).address)
    leaders = _leaders(walk, order)
    schemes = [series.scheme for series in walk.everyone]
    rows = max(map(stepper.rows_needed, schemes), default=STATE_ROWS)
    route = loop.Route(
        levels=np.array(walk.grids.levels, dtype=np.int64),
        order=np.array(order, dtype=np.int64),
        first_reference=len(walk.series),
        steppers=np.array(steppers, dtype=np.int64),
        leaders=leaders,
        families=sharing.families_of(walk, leaders),
        settings=np.array(settings, ndmin=3),
        starts=np.array([stepper.initial_state(series, rows) for series in walk.everyone], ndmin=3),
        draws=np.array([isinstance(scheme.form, Draw) for scheme in schemes], dtype=np.int64),
        needs_increments=any(scheme.is_compiled for scheme in schemes),
        needs_areas=any(scheme.noise is Noise.AREA for scheme in schemes),
    )
    return route, np.array([series.model for series in walk.everyone])


def _turns(walk: Walk) -> list[int]:
    """The order of the series: for each model its reference, and then its schemes by kernel.

    So each trace is still in place when the series that read it take their turns.
    """
    everyone = walk.everyone

    def turn(index: int) -> tuple[Parameters, bool, str]:
        is_own = index < len(walk.series)
        return everyone[index].model, is_own, everyone[index].scheme.kernel

    return sorted(range(len(everyone)), key=turn)


def _leaders(walk: Walk, order: list[int]) -> Integers:
    """For each series and grid, the first Euler scheme that runs there on the same model."""
    everyone = walk.everyone
    leaders = np.full((len(everyone), len(walk.grids.levels)), loop.IDLE, dtype=np.int64)
    first_of_family: dict[tuple[Parameters, str, int], int] = {}
    for index in order:
        model, scheme, levels = everyone[index]
        is_reference = index >= len(walk.series)
        for grid, level in enumerate(walk.grids.levels):
            if levels is not None and level not in levels:
                continue
            if scheme.fixes and not is_reference:
                family = model, scheme.kernel, level
                leaders[index, grid] = first_of_family.setdefault(family, index)
            else:
                leaders[index, grid] = loop.ALONE
    # A leader prepares the way for its followers, which is wasted if it has none.
    for (_, _, level), index in first_of_family.items():
        on_the_grid = leaders[:, walk.grids.levels.index(level)]
        if np.count_nonzero(on_the_grid == index) == 1:
            on_the_grid[index] = loop.ALONE
    return leaders


def watch_of(walk: Walk) -> loop.Watch:
    observe, grids = walk.observe, walk.grids
    if walk.references:
        compared_with = [len(walk.series) + index for index in walk.reference_of]
    else:
        compared_with = list(range(len(walk.series)))
    # A trace holds the start of a block and the end of each of its steps.
    times = 0 if observe == Observe() else 2**BLOCK_DEPTH + 1
    has_draws = any(isinstance(series.scheme.form, Draw) for series in walk.everyone)
    room_rows = stepper.INTEGRALS + times if has_draws else 0
    return loop.Watch(
        sup=observe.sup,
        log_prices=observe.log_prices,
        prices=observe.prices,
        variances=observe.variances,
        integral=observe.integral,
        fixings=observe.fixings,
        maximum=observe.maximum,
        continuous=walk.continuous,
        max_powers=np.array(observe.max_powers, dtype=np.float64),
        terminal_powers=np.array(walk.terminal_powers, dtype=np.float64),
        compared_with=np.array(compared_with, dtype=np.int64),
        partners=np.array(grids.partners, dtype=np.int64),
        traces=aligned_zeros(loop.TRACES, len(grids.levels), times, 2, LANES),
        trace_in_use=np.zeros(len(grids.levels), dtype=np.int64),
        draw_rooms=aligned_zeros(len(grids.levels), room_rows, LANES),
        room=scratch(len(grids.partners)),
    )
