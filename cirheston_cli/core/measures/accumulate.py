"""Adds a batch's samples to the sums of `moments`.

The two samples that dominate a coarse run are formed inside the loop. In NumPy they would pass
through memory, and workers would queue for the interpreter's lock.
"""

import numpy as np

from cirheston_cli.core.jit.compiler import inlined, kernel
from cirheston_cli.core.tile import LANES, Floats, Integers, V


def add(
    samples: Floats, paths: int, moments: Floats, figure: int, series: int, p: float = 1.0
) -> None:
    """Add samples[figure, tile, series, level, path]^p to `moments`, from these offsets on."""
    kernel(_add_samples)(np.ascontiguousarray(samples), paths, moments, figure, series, float(p))


def _add_samples(
    samples: Floats, paths: int, moments: Floats, figure: int, series: int, p: float
) -> None:
    figures, tiles, members, levels, _ = samples.shape
    y, pairs = _scratch(levels)
    for f, tile, s in np.ndindex(figures, tiles, members):
        for level in range(levels):
            for lane in range(LANES):
                y[level, lane] = samples[f, tile, s, level, lane]
        _raise(y, p)
        _add_tile(y, pairs, paths - tile * LANES, moments[figure + f, series + s])


@inlined
def add_terminal_gaps(
    states: Floats,  # of one tile: [series, grid, row, path]
    whose: Integers,  # [series]: the series that it is compared with
    partners: Integers,  # [grid]: the grid that it is compared with
    powers: Floats,
    paths: int,
    moments: Floats,
    series: int,
) -> None:
    """|gap|^p, for v and then for x."""
    y, pairs = _scratch(len(partners))
    for s, quantity, index in np.ndindex(len(whose), 2, len(powers)):
        for grid in range(len(partners)):
            coarse = states[s, grid, V + quantity]
            fine = states[whose[s], partners[grid], V + quantity]
            for lane in range(LANES):
                y[grid, lane] = abs(coarse[lane] - fine[lane])
        _raise(y, float(powers[index]))
        _add_tile(y, pairs, paths, moments[quantity * len(powers) + index, series + s])


def add_options(
    underlying: Floats,  # [tile, series, grid, path]
    discount: Floats,  # the same
    strikes: Floats,  # [strike, series]
    sign: float,  # 1 for calls and -1 for puts
    paths: int,
    moments: Floats,
    figure: int,
    series: int,
) -> None:
    tiles, members, grids, _ = underlying.shape
    y, pairs = _scratch(grids)
    for tile, s, k in np.ndindex(tiles, members, len(strikes)):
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
def _raise(y: Floats, p: float) -> None:
    if p != 1:
        for level in range(len(y) - 1):
            for lane in range(LANES):
                y[level, lane] = power(y[level, lane], p)


@inlined
def _scratch(levels: int) -> tuple[Floats, Integers]:
    """Memory for a tile's samples, and for each moment the two rows that it multiplies."""
    pairs = np.empty((levels + levels * (levels + 1) // 2, 2), dtype=np.int64)
    for i in range(levels):
        pairs[i, 0], pairs[i, 1] = i, levels  # a last row of ones turns a sum into a product
        for j in range(i + 1):
            pairs[levels + i * (i + 1) // 2 + j, 0] = i
            pairs[levels + i * (i + 1) // 2 + j, 1] = j
    return np.ones((levels + 1, LANES)), pairs


@inlined
def _add_tile(y: Floats, pairs: Integers, paths: int, sums: Floats) -> None:
    """One path after another, so that a chunk that was cut short can end on the same bits."""
    last = len(sums) - 1
    # Each sum waits for its last term, so four are formed side by side.
    for a in range(0, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        a1, a2, b1, b2 = y[pairs[a, 0]], y[pairs[a, 1]], y[pairs[b, 0]], y[pairs[b, 1]]
        c1, c2, d1, d2 = y[pairs[c, 0]], y[pairs[c, 1]], y[pairs[d, 0]], y[pairs[d, 1]]
        sum_a, sum_b, sum_c, sum_d = sums[a], sums[b], sums[c], sums[d]
        for lane in range(min(LANES, paths)):
            sum_a, sum_b = sum_a + a1[lane] * a2[lane], sum_b + b1[lane] * b2[lane]
            sum_c, sum_d = sum_c + c1[lane] * c2[lane], sum_d + d1[lane] * d2[lane]
        sums[a], sums[b], sums[c], sums[d] = sum_a, sum_b, sum_c, sum_d
