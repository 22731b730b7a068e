"""Figures of whole paths, gathered from the traces of one block while they are in the cache.

A trace is [time, (v, x), path]: the values before each of the block's steps, and after its last.
Each function works on the paths in `lanes`. That is a whole tile on a processor, and one on a GPU.
"""

from math import sqrt

from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.jit.vector_math import exp
from cirheston_cli.core.measures.accumulate import power
from cirheston_cli.core.tile import Floats

# A tally has a row for the largest gap of v and of x, the sum and the maximum of x, the sum of the
# price exp(x), the sum of v and its integral. The sums run over k = 0..N-1 and the maxima over
# k = 0..N, unless there are fixing dates. The rows from FIXED on, if there are any, hold x on each
# date, and then perhaps v on each and the integral up to each.
SUP_V, SUP_X, SUM_X, MAX_X, SUM_S, SUM_V, INTEGRAL_OF_V, FIXED = range(8)

# The max norm watches at least this many times of a grid, and fewer than twice as many.
WATCHED_TIMES = 128


@inlined
def watch_stride(steps: int) -> int:
    """The max norm watches every so-many-th time of the grid, counting back from T."""
    return max(1, steps // WATCHED_TIMES)


@inlined
def track_sup(
    coarse: Floats, fine: Floats, steps: int, ratio: int, tally: Floats, lanes: range
) -> None:
    """The largest gap so far between two grids, one with `ratio` times the steps of the other."""
    for k in range(1, steps + 1):
        for quantity in range(2):
            for lane in lanes:
                gap = abs(coarse[k, quantity, lane] - fine[k * ratio, quantity, lane])
                largest = tally[SUP_V + quantity, lane]
                tally[SUP_V + quantity, lane] = largest if largest > gap else gap


@inlined
def add_watched_gaps(
    coarse: Floats,
    fine: Floats,
    ratio: int,
    # These are the grid's steps: before the block, in it, and in all.
    counts: tuple[int, int, int],
    paths: int,
    powers: Floats,
    sums: Floats,
    # Of the block's watched times, it takes every so-many-th, from this one on.
    turns: tuple[int, int],
) -> None:
    """Add the gaps at the times that the max norm watches. They are numbered back from T."""
    (before, steps, grid_steps), (every, first) = counts, turns
    stride, steps_left = watch_stride(grid_steps), grid_steps - before
    first_watched = (steps_left - 1) % stride + 1
    for k in range(first_watched + first * stride, steps + 1, every * stride):
        _add_gaps(coarse[k], fine[k * ratio], paths, powers, sums[(steps_left - k) // stride])


@inlined
def _add_gaps(coarse: Floats, fine: Floats, paths: int, powers: Floats, sums: Floats) -> None:
    """Add one time's |gap|^p and its square to sums[p, (v, x), 2], in the order of the paths."""
    for index in range(len(powers)):
        p = powers[index]
        v_total, v_squares = sums[index, 0, 0], sums[index, 0, 1]
        x_total, x_squares = sums[index, 1, 0], sums[index, 1, 1]
        for lane in range(paths):
            v_gap = power(abs(coarse[0, lane] - fine[0, lane]), p)
            x_gap = power(abs(coarse[1, lane] - fine[1, lane]), p)
            v_total, v_squares = v_total + v_gap, v_squares + v_gap * v_gap
            x_total, x_squares = x_total + x_gap, x_squares + x_gap * x_gap
        sums[index, 0, 0], sums[index, 0, 1] = v_total, v_squares
        sums[index, 1, 0], sums[index, 1, 1] = x_total, x_squares


@inlined
def track_log_prices(trace: Floats, steps: int, tally: Floats, lanes: range) -> None:
    for k in range(steps):
        for lane in lanes:
            tally[SUM_X, lane] += trace[k, 1, lane]
            tally[MAX_X, lane] = max(trace[k + 1, 1, lane], tally[MAX_X, lane])


@inlined
def track_prices(trace: Floats, steps: int, tally: Floats, lanes: range) -> None:
    for k in range(steps):
        for lane in lanes:
            tally[SUM_S, lane] += exp(trace[k, 1, lane])


@inlined
def track_bridge_maximum(
    trace: Floats, k: int, h: float, draw: float, tally: Floats, lane: int
) -> None:
    """Draw the highest log-price inside step k, given both its ends. The `draw` is -2 log U.

    A Brownian bridge from x to x' passes a level b above both with the chance
    exp(-2 (b - x)(b - x') / (v h)). Setting that to U and solving for b gives the maximum.
    """
    x, x_next = trace[k, 1, lane], trace[k + 1, 1, lane]
    v = (trace[k, 0, lane] + trace[k + 1, 0, lane]) / 2
    highest = (x + x_next + sqrt((x_next - x) ** 2 + v * h * draw)) / 2
    tally[MAX_X, lane] = max(highest, tally[MAX_X, lane])


@inlined
def track_variances(trace: Floats, steps: int, tally: Floats, lanes: range) -> None:
    for k in range(steps):
        for lane in lanes:
            tally[SUM_V, lane] += trace[k, 0, lane]


@inlined
def track_integral(
    trace: Floats,
    own: Floats,
    # These are the grid's steps: before the block, in it, and in all.
    counts: tuple[int, int, int],
    h: float,
    fixings: int,
    tally: Floats,
    lanes: range,
) -> None:
    """Add the scheme's `own` integral over each step if it has any, and else the trapezoid's."""
    before, steps, grid_steps = counts
    has_dates = len(tally) > FIXED + fixings
    stride = grid_steps // max(fixings, 1)
    for k in range(steps):
        if len(own):
            for lane in lanes:
                tally[INTEGRAL_OF_V, lane] += own[k, lane]
        else:
            for lane in lanes:
                tally[INTEGRAL_OF_V, lane] += h / 2 * (trace[k, 0, lane] + trace[k + 1, 0, lane])
        if has_dates and (before + k + 1) % stride == 0:
            row = FIXED + fixings + (before + k) // stride
            for lane in lanes:
                tally[row, lane] = trace[k + 1, 0, lane]
                tally[row + fixings, lane] = tally[INTEGRAL_OF_V, lane]


@inlined
def track_fixings(
    trace: Floats, before: int, steps: int, stride: int, tally: Floats, lanes: range
) -> None:
    """Every `stride`-th time of the grid is a date. `before` steps came before this block."""
    first_date = stride - before % stride
    for k in range(first_date, steps + 1, stride):
        for lane in lanes:
            tally[SUM_X, lane] += trace[k, 1, lane]
            tally[MAX_X, lane] = max(trace[k, 1, lane], tally[MAX_X, lane])
        for lane in lanes:
            tally[SUM_S, lane] += exp(trace[k, 1, lane])
        if len(tally) > FIXED:
            dates_before = (before + k) // stride - 1
            for lane in lanes:
                tally[FIXED + dates_before, lane] = trace[k, 1, lane]
