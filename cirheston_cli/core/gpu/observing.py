"""The threads that read the traces and the states, for the payoffs and the norms.

Each sum has one thread, which adds a chunk's paths in order. So a run repeats to the bit.
"""

from typing import NamedTuple

from cirheston_cli.core.gpu.stepping import Paths
from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.measures.accumulate import power
from cirheston_cli.core.noise.normals import radius_squared, random_bits
from cirheston_cli.core.noise.tree import MAXIMA_CHANNEL, Tree, steps_ending_in
from cirheston_cli.core.tile import LANES, Floats, Integers, V
from cirheston_cli.core.walk import observers
from cirheston_cli.core.walk.loop import IDLE
from cirheston_cli.core.walk.stepper import STEP_SIZE


class Tallied(NamedTuple):
    """What the payoffs need, as in `Observe`."""

    log_prices: bool
    prices: bool
    variances: bool
    integral: bool
    fixings: int
    # The series from this one on draw their maxima between the grid's times too.
    first_with_bridges: int


class Compared(NamedTuple):
    """Which paths the norms compare, and which chunk each belongs to."""

    # Each series is compared with this one, and each grid with this finer one.
    compared_with: Integers
    partners: Integers
    # Only the first so many paths of each tile count.
    live: Integers  # [tile]
    # Each chunk has the tiles from its own first to that of the next.
    first_tiles: Integers


@inlined
def tally(
    grid: int,
    series: int,
    tile: int,
    lane: int,
    tree: Tree,
    paths: Paths,
    block: int,
    first_paths: Integers,
    wanted: Tallied,
    tallies: Floats,
) -> None:
    level, own, lanes = paths.levels[grid], tallies[tile, series, grid], range(lane, lane + 1)
    before, steps = steps_ending_in(tree, level, block)
    if steps == 0 or paths.leaders[series, grid] == IDLE:
        return
    trace = paths.traces[tile, series, paths.first_rows[grid] :]
    if wanted.fixings:
        stride = (tree.base_steps << level) // wanted.fixings
        observers.track_fixings(trace, before, steps, stride, own, lanes)
    else:
        if wanted.log_prices:
            observers.track_log_prices(trace, steps, own, lanes)
        if series >= wanted.first_with_bridges:
            h, path = paths.settings[series, grid, STEP_SIZE], first_paths[tile] + lane
            for k in range(steps):
                bits, _ = random_bits(tree.seed, path, level + MAXIMA_CHANNEL, before + k)
                observers.track_bridge_maximum(trace, k, h, radius_squared(bits), own, lane)
        if wanted.prices:
            observers.track_prices(trace, steps, own, lanes)
    if wanted.variances:
        observers.track_variances(trace, steps, own, lanes)
    if wanted.integral:
        counts, h = (
            (before, steps, tree.base_steps << level),
            paths.settings[series, grid, STEP_SIZE],
        )
        # No scheme that runs here has integrals of its own.
        observers.track_integral(trace, own[:0], counts, h, wanted.fixings, own, lanes)


@inlined
def _traces(
    tree: Tree, paths: Paths, compared: Compared, tile: int, series: int, grid: int, block: int
) -> tuple[Floats, Floats, int]:
    """The series' trace, the one that it is compared with, and the steps that this one has."""
    partner = compared.partners[grid]
    coarse = paths.traces[tile, series, paths.first_rows[grid] :]
    fine = paths.traces[tile, compared.compared_with[series], paths.first_rows[partner] :]
    return coarse, fine, steps_ending_in(tree, paths.levels[partner], block)[1]


@inlined
def track_sup(
    grid: int,
    series: int,
    tile: int,
    lane: int,
    tree: Tree,
    paths: Paths,
    block: int,
    compared: Compared,
    tallies: Floats,
) -> None:
    steps = steps_ending_in(tree, paths.levels[grid], block)[1]
    if steps:
        coarse, fine, fine_steps = _traces(tree, paths, compared, tile, series, grid, block)
        own, lanes = tallies[tile, series, grid], range(lane, lane + 1)
        observers.track_sup(coarse, fine, steps, fine_steps // steps, own, lanes)


@inlined
def add_watched_gaps(
    grid: int,
    series: int,
    chunk: int,
    turn: int,
    tree: Tree,
    paths: Paths,
    block: int,
    compared: Compared,
    powers: Floats,
    gaps: Floats,
) -> None:
    """The threads of a tile take turns with the times that the max norm watches."""
    before, steps = steps_ending_in(tree, paths.levels[grid], block)
    if steps == 0:
        return
    counts, sums = (before, steps, tree.base_steps << paths.levels[grid]), gaps[chunk, series, grid]
    for tile in range(compared.first_tiles[chunk], compared.first_tiles[chunk + 1]):
        coarse, fine, fine_steps = _traces(tree, paths, compared, tile, series, grid, block)
        ratio, live = fine_steps // steps, compared.live[tile]
        observers.add_watched_gaps(coarse, fine, ratio, counts, live, powers, sums, (LANES, turn))


@inlined
def add_terminal_gaps(
    figure: int,
    series: int,
    chunk: int,
    turn: int,
    states: Floats,
    compared: Compared,
    powers: Floats,
    pairs: Integers,
    moments: Floats,
) -> None:
    """The threads of a tile take turns with the moments. `accumulate.py` says what is summed."""
    row, p = V + figure // len(powers), powers[figure % len(powers)]
    sums, partners = moments[chunk, figure, series], compared.partners
    for moment in range(turn, len(pairs), LANES):
        total, first, second = sums[moment], pairs[moment, 0], pairs[moment, 1]
        for tile in range(compared.first_tiles[chunk], compared.first_tiles[chunk + 1]):
            coarse = states[tile, series, :, row]
            fine = states[tile, compared.compared_with[series], :, row]
            for lane in range(compared.live[tile]):
                one = power(abs(coarse[first, lane] - fine[partners[first], lane]), p)
                other = 1.0
                if second < len(partners):
                    other = power(abs(coarse[second, lane] - fine[partners[second], lane]), p)
                total += one * other
        sums[moment] = total
