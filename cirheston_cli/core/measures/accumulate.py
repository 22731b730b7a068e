"""The compiled loops that add a tile's samples to the moments, which `moments.py` lays out.

The terminal gaps and the payoffs of calls and puts take most of the time of a run on coarse grids,
so they are formed inside these loops. In NumPy, workers would queue for the interpreter's lock.
"""

import functools
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.jit.compiler import inlined, kernel
from cirheston_cli.core.tile import LANES, Floats, Integers, V


class Scratch(NamedTuple):
    """Memory for a tile's samples, and for each moment the two rows that it multiplies."""

    # The samples have a last row of ones, so that a plain sum is a sum of products too.
    y: Floats  # [level, path]
    pairs: Integers  # [moment, 2]


def scratch(levels: int) -> Scratch:
    return Scratch(np.ones((levels + 1, LANES)), _pairs(levels))


@functools.cache
def _pairs(levels: int) -> Integers:
    sums = [(i, levels) for i in range(levels)]
    products = [(i, j) for i in range(levels) for j in range(i + 1)]
    return np.array(sums + products, dtype=np.int64).reshape(-1, 2)


def add(
    samples: Floats, paths: int, moments: Floats, figure: int, series: int, p: float = 1.0
) -> None:
    """Add samples[figure, tile, series, level, path]^p to `moments`, from these offsets on."""
    samples, room = np.ascontiguousarray(samples), scratch(samples.shape[3])
    kernel(_add_samples)(samples, room, paths, moments, figure, series, float(p))


def _add_samples(
    samples: Floats, room: Scratch, paths: int, moments: Floats, figure: int, series: int, p: float
) -> None:
    figures, tiles, series_count, levels, _ = samples.shape
    y, pairs = room
    for f, tile, s in np.ndindex(figures, tiles, series_count):
        for level in range(levels):
            for lane in range(LANES):
                y[level, lane] = samples[f, tile, s, level, lane]
        _to_the_power(y, p)
        _add_tile(y, pairs, paths - tile * LANES, moments[figure + f, series + s])


def add_terminal_gaps(
    states: Floats,  # [series, grid, row, path], of one tile
    # Each series is compared with this one: itself, or its reference.
    compared_with: Integers,
    # Each grid is compared with this finer one.
    partners: Integers,
    powers: Floats,
    room: Scratch,
    paths: int,
    moments: Floats,
    series: int,
) -> None:
    """Add |coarse - fine|^p at time T, for v and then for x.

    With p = 1, these are the terms of err_v(N) and err_x(N) in the paper's Section 5.
    """
    y, pairs = room
    for s, quantity, index in np.ndindex(len(compared_with), 2, len(powers)):
        for grid in range(len(partners)):
            coarse = states[s, grid, V + quantity]
            fine = states[compared_with[s], partners[grid], V + quantity]
            for lane in range(LANES):
                y[grid, lane] = abs(coarse[lane] - fine[lane])
        _to_the_power(y, float(powers[index]))
        _add_tile(y, pairs, paths, moments[quantity * len(powers) + index, series + s])


def add_options(
    underlying: Floats,  # [tile, series, grid, path]
    discount: Floats,  # [tile, series, grid, path]
    strikes: Floats,  # [strike, series]
    # The sign is 1 for calls and -1 for puts.
    sign: float,
    room: Scratch,
    paths: int,
    moments: Floats,
    figure: int,
    series: int,
) -> None:
    """Add the discounted payoffs of calls or puts, at every strike."""
    tiles, series_count, grids, _ = underlying.shape
    y, pairs = room
    for tile, s, k in np.ndindex(tiles, series_count, len(strikes)):
        strike = strikes[k, s]
        for grid in range(grids):
            values, factors = underlying[tile, s, grid], discount[tile, s, grid]
            for lane in range(LANES):
                gain = sign * (values[lane] - strike)
                y[grid, lane] = factors[lane] * (0.0 if gain < 0 else gain)
        _add_tile(y, pairs, paths - tile * LANES, moments[figure + k, series + s])


@inlined
def power(gap: float, p: float) -> float:
    if p == 1:
        return gap
    return gap * gap if p == 2 else float(gap**p)


@inlined
def _to_the_power(y: Floats, p: float) -> None:
    if p != 1:
        for level in range(len(y) - 1):
            for lane in range(LANES):
                y[level, lane] = power(y[level, lane], p)


@inlined
def _add_tile(y: Floats, pairs: Integers, paths: int, sums: Floats) -> None:
    """Add the paths in order, so that a chunk that is finished later ends on the same bits."""
    last = len(sums) - 1
    # An addition has to wait for the one before it, so the moments a, b, c and d go side by side.
    for a in range(0, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        a1, a2, b1, b2 = pairs[a, 0], pairs[a, 1], pairs[b, 0], pairs[b, 1]
        c1, c2, d1, d2 = pairs[c, 0], pairs[c, 1], pairs[d, 0], pairs[d, 1]
        sum_a, sum_b, sum_c, sum_d = sums[a], sums[b], sums[c], sums[d]
        for lane in range(min(LANES, paths)):
            sum_a += y[a1, lane] * y[a2, lane]
            sum_b += y[b1, lane] * y[b2, lane]
            sum_c += y[c1, lane] * y[c2, lane]
            sum_d += y[d1, lane] * y[d2, lane]
        sums[a], sums[b], sums[c], sums[d] = sum_a, sum_b, sum_c, sum_d
