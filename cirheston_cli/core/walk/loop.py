"""The compiled walk: for each tile, each block of time, each model and scheme, each grid."""

from typing import NamedTuple

from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.jit.intrinsics import as_pairs, call_address
from cirheston_cli.core.noise.tree import Tree, current_row, grow, steps_ending_in
from cirheston_cli.core.tile import LANES, NEGATIVE, STATE_ROWS, Floats, Integers
from cirheston_cli.core.walk import observers

DONE, STOPPED = -1, -2  # any other outcome is the index of a series whose step raised


class Route(NamedTuple):
    """What to step. A series is a model with a scheme."""

    levels: Integers  # [grid]
    steppers: Integers  # [series]: the address of its `advance`
    leaders: Integers  # [series]: its model's first Euler series, or -1 for other schemes
    settings: Floats  # [series, grid, setting]


class Watch(NamedTuple):
    """What to observe on the way, and room to do it."""

    sup: bool
    log_prices: bool
    prices: bool
    powers: Floats  # of the max norm; empty if it is not wanted
    partners: Integers  # [grid]: the finer grid that it is compared with, or -1
    traces: Floats  # [(the leader's, any other's), grid, time, (v, x), path]
    trace_in_use: Integers  # [grid]: which of those two the current series has


def walk_tiles(
    tree: Tree,
    route: Route,
    watch: Watch,
    first_path: int,
    paths: int,
    states: Floats,  # [tile, series, grid, row, path]
    tallies: Floats,  # the same
    gap_sums: Floats,  # [series, grid, watched time, p, (v, x), 2]
    stop: Integers,  # another thread sets it to end the walk early
) -> int:
    traced = watch.sup or watch.log_prices or watch.prices or len(watch.powers) > 0
    for tile in range((paths + LANES - 1) // LANES):
        for block in range(tree.base_steps << tree.block_level):
            if stop[0]:
                return STOPPED
            grow(tree, first_path + tile * LANES, block)
            for series in range(len(route.steppers)):
                if not _advance(tree, route, watch, traced, block, series, states[tile]):
                    return series
                if traced:
                    live = min(LANES, paths - tile * LANES)
                    tally = tallies[tile, series]
                    _observe(tree, route.levels, watch, block, live, tally, gap_sums[series])
    return DONE


@inlined
def _advance(
    tree: Tree, route: Route, watch: Watch, traced: bool, block: int, series: int, states: Floats
) -> bool:
    leader = route.leaders[series]
    for grid in range(len(route.levels)):
        level = route.levels[grid]
        _, steps = steps_ending_in(tree, level, block)
        if steps == 0:
            continue
        # The Euler schemes differ only in how they fix a negative state. Until a path of the
        # tile needs that, the leader's numbers are theirs too, to the bit.
        if 0 <= leader < series and _stayed_positive(states[leader, grid]):
            _copy(states[leader, grid], states[series, grid])
            watch.trace_in_use[grid] = 0
            continue
        watch.trace_in_use[grid] = 0 if leader == series else 1
        arguments = (
            route.settings[series, grid],
            states[series, grid],
            tree.increments[current_row(tree, level, block)],
            watch.traces[watch.trace_in_use[grid], grid],
            steps,
            1 if traced else 0,
        )
        if not call_address(route.steppers[series], arguments):
            return False
    return True


@inlined
def _stayed_positive(state: Floats) -> bool:
    negative_paths = 0
    for lane in range(LANES):
        negative_paths += state[NEGATIVE, lane] != 0
    return negative_paths == 0


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for row in range(STATE_ROWS):
        for lane in range(LANES):
            target[row, lane] = source[row, lane]


@inlined
def _observe(
    tree: Tree, levels: Integers, watch: Watch, block: int, live: int, tally: Floats, sums: Floats
) -> None:
    for grid in range(len(levels)):
        before, steps = steps_ending_in(tree, levels[grid], block)
        if steps == 0:
            continue
        trace = as_pairs(watch.traces[watch.trace_in_use[grid], grid])
        if watch.log_prices:
            observers.track_log_prices(trace, steps, tally[grid])
        if watch.prices:
            observers.track_prices(trace, steps, tally[grid])
        partner = watch.partners[grid]
        if partner < 0:
            continue
        fine = as_pairs(watch.traces[watch.trace_in_use[partner], partner])
        ratio = steps_ending_in(tree, levels[partner], block)[1] // steps
        if watch.sup:
            observers.track_sup(trace, fine, steps, ratio, tally[grid])
        if len(watch.powers):
            total = tree.base_steps << levels[grid]
            stride, left = observers.watch_stride(total), total - before
            for k in range((left - 1) % stride + 1, steps + 1, stride):
                time_sums = sums[grid, (left - k) // stride]
                observers.add_gaps(trace[k], fine[k * ratio], live, watch.powers, time_sums)
