"""The compiled walk: for each tile, each block of time, each model and scheme, each grid."""

from typing import NamedTuple

from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.jit.intrinsics import as_pairs, call_address
from cirheston_cli.core.measures.accumulate import add_terminal_gaps
from cirheston_cli.core.measures.moments import Sums
from cirheston_cli.core.noise.tree import Tree, current_row, draw_for_maxima, grow, steps_ending_in
from cirheston_cli.core.tile import LANES, NEGATIVE, STATE_ROWS, Floats, Integers, X
from cirheston_cli.core.walk import observers
from cirheston_cli.core.walk.stepper import STEP_SIZE

DONE, STOPPED = -1, -2  # any other outcome is the index of a series whose step raised
ALONE, IDLE = -1, -2  # in place of a leader: it shares nothing, or does not run on this grid
_LEADER, _OTHER, _REFERENCE = range(3)  # whose trace


class Route(NamedTuple):
    """What to step. A series is a model with a scheme."""

    levels: Integers  # [grid]
    order: Integers  # in which the series take their turns
    first_reference: int  # the series from here on are references
    steppers: Integers  # [series]: the address of its `advance`
    leaders: Integers  # [series, grid]: its model's first Euler series there
    settings: Floats  # [series, grid, setting]
    starts: Floats  # [series, row, path]


class Watch(NamedTuple):
    """What to observe on the way, and the memory to do it in."""

    sup: bool
    log_prices: bool
    prices: bool
    variances: bool
    fixings: int
    maximum: bool
    continuous: bool
    powers: Floats  # of the max norm; empty if it is not wanted
    terminal_powers: Floats  # the same of the terminal norm
    whose: Integers  # [series]: the series that it is compared with
    partners: Integers  # [grid]: the finer grid that it is compared with
    traces: Floats  # [whose, grid, time, (v, x), path]
    trace_in_use: Integers  # [grid]: whose trace the current series has


def walk_tiles(
    tree: Tree,
    route: Route,
    watch: Watch,
    first_path: int,
    paths: int,
    all_states: Floats,  # [tile, series, grid, row, path]; tiles beyond them start over
    all_tallies: Floats,  # the same
    sums: Sums,
    first_series: int,  # this walk's place in the sums
    stop: Integers,  # another thread sets it to end the walk early
) -> int:
    traced = all_tallies.shape[3] > 0
    for tile in range((paths + LANES - 1) // LANES):
        live = min(LANES, paths - tile * LANES)
        states, tallies = all_states[tile % len(all_states)], all_tallies[tile % len(all_states)]
        _start(route.starts, states, tallies)
        for block in range(tree.base_steps << tree.block_level):
            if stop[0]:
                return STOPPED
            grow(tree, first_path + tile * LANES, block)
            for series in route.order:
                if not _advance(tree, route, watch, traced, block, series, states):
                    return int(series)
                if traced:
                    _tally(tree, route, watch, first_path + tile * LANES, block, series, tallies)
                if series < route.first_reference and (watch.sup or len(watch.powers)):
                    gaps = sums.gaps[first_series + series]
                    _compare(tree, route.levels, watch, block, live, tallies[series], gaps)
        if len(watch.terminal_powers):
            gaps_of = states, watch.whose, watch.partners, watch.terminal_powers
            add_terminal_gaps(*gaps_of, live, sums.moments, first_series)
    return DONE


@inlined
def _start(starts: Floats, states: Floats, tallies: Floats) -> None:
    for series in range(states.shape[0]):
        for grid in range(states.shape[1]):
            _copy(starts[series], states[series, grid], 0, STATE_ROWS)
            for row in range(tallies.shape[2]):
                first = starts[series, X, 0] if row == observers.MAX_X else 0.0
                for lane in range(LANES):
                    tallies[series, grid, row, lane] = first


@inlined
def _advance(
    tree: Tree, route: Route, watch: Watch, traced: bool, block: int, series: int, states: Floats
) -> bool:
    for grid in range(len(route.levels)):
        level, leader = route.levels[grid], route.leaders[series, grid]
        _, steps = steps_ending_in(tree, level, block)
        if leader == IDLE or series >= route.first_reference:
            watch.trace_in_use[grid] = _REFERENCE
        else:
            watch.trace_in_use[grid] = _LEADER if leader == series else _OTHER
        if steps == 0 or leader == IDLE:
            continue
        # The Euler schemes differ only in how they fix a negative state. Until a path of the
        # tile needs that, the leader's numbers are theirs too, to the bit.
        if leader >= 0 and leader != series and _stayed_positive(states[leader, grid]):
            _copy(states[leader, grid], states[series, grid], 0, STATE_ROWS)
            watch.trace_in_use[grid] = _LEADER
            continue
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
def _copy(source: Floats, target: Floats, first_row: int, end_row: int) -> None:
    for row in range(first_row, end_row):
        for lane in range(LANES):
            target[row, lane] = source[row, lane]


@inlined
def _tally(
    tree: Tree, route: Route, watch: Watch, path: int, block: int, series: int, tallies: Floats
) -> None:
    """What the payoffs need to know of one series' paths, of which `path` is the first."""
    for grid in range(len(route.levels)):
        before, steps = steps_ending_in(tree, route.levels[grid], block)
        leader, tally = route.leaders[series, grid], tallies[series, grid]
        if steps == 0 or leader == IDLE:
            continue
        trace = as_pairs(watch.traces[watch.trace_in_use[grid], grid])
        if watch.fixings:
            stride = (tree.base_steps << route.levels[grid]) // watch.fixings
            observers.track_fixings(trace, before, steps, stride, tally)
        elif watch.trace_in_use[grid] == _LEADER and leader != series:
            _copy(tallies[leader, grid], tally, observers.SUM_X, observers.FIXED)
            continue
        else:
            if watch.log_prices:
                observers.track_log_prices(trace, steps, tally)
            if watch.maximum and (watch.continuous or series >= route.first_reference):
                h = route.settings[series, grid, STEP_SIZE]
                for k in range(steps):
                    draws = draw_for_maxima(tree, path, route.levels[grid], before + k)
                    observers.track_bridge_maximum(trace, k, h, draws, tally)
            if watch.prices:
                observers.track_prices(trace, steps, tally)
        if watch.variances:
            observers.track_variances(trace, steps, tally)


@inlined
def _compare(
    tree: Tree, levels: Integers, watch: Watch, block: int, live: int, tally: Floats, sums: Floats
) -> None:
    """The gaps between one series' grids, at every time."""
    for grid in range(len(levels) - 1):
        before, steps = steps_ending_in(tree, levels[grid], block)
        if steps == 0:
            continue
        partner = watch.partners[grid]
        trace = as_pairs(watch.traces[watch.trace_in_use[grid], grid])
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
