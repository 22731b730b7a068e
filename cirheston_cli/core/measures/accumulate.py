"""The compiled loops that add a tile's samples to the moments, which `moments.py` lays out.

The terminal gaps and the payoffs of calls and puts take most of the time of a run on coarse grids,
so they are formed inside these loops. In NumPy, workers would queue for the interpreter's lock.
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
    figures, tiles, series_count, levels, _ = samples.shape
    y, pairs = _scratch(levels)
    for f, tile, s in np.ndindex(figures, tiles, series_count):
        for level in range(levels):
            for lane in range(LANES):
                y[level, lane] = samples[f, tile, s, level, lane]
        _to_the_power(y, p)
        _add_tile(y, pairs, paths - tile * LANES, moments[figure + f, series + s])


@inlined
def add_terminal_gaps(
    states: Floats,  # [series, grid, row, path], of one tile
    # Each series is compared with this one: itself, or its reference.
    compared_with: Integers,
    # Each grid is compared with this finer one.
    partners: Integers,
    powers: Floats,
    paths: int,
    moments: Floats,
    series: int,
) -> None:
    """Add |coarse - fine|^p at time T, for v and then for x.

    With p = 1, these are the terms of err_v(N) and err_x(N) in the paper's Section 5.
    """
    y, pairs = _scratch(len(partners))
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
    paths: int,
    moments: Floats,
    figure: int,
    series: int,
) -> None:
    """Add the discounted payoffs of calls or puts, at every strike."""
    tiles, series_count, grids, _ = underlying.shape
    y, pairs = _scratch(grids)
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
def _scratch(levels: int) -> tuple[Floats, Integers]:
    """Memory for a tile's samples, and for each moment the two rows that it multiplies.

    The samples have a last row of ones, so that a plain sum is a sum of products too.
    """
    pairs = np.empty((levels + levels * (levels + 1) // 2, 2), dtype=np.int64)
    product = levels
    for i in range(levels):
        pairs[i, 0], pairs[i, 1] = i, levels
        for j in range(i + 1):
            pairs[product, 0], pairs[product, 1] = i, j
            product += 1
    return np.ones((levels + 1, LANES)), pairs


@inlined
def _add_tile(y: Floats, pairs: Integers, paths: int, sums: Floats) -> None:
    """Add the paths in order, so that a chunk that is finished later ends on the same bits."""
    last = len(sums) - 1
    # An addition has to wait for the one before it, so the moments a, b, c and d go side by side.
    for a in range(0, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        a1, a2, b1, b2 = y[pairs[a, 0]], y[pairs[a, 1]], y[pairs[b, 0]], y[pairs[b, 1]]
        c1, c2, d1, d2 = y[pairs[c, 0]], y[pairs[c, 1]], y[pairs[d, 0]], y[pairs[d, 1]]
        sum_a, sum_b, sum_c, sum_d = sums[a], sums[b], sums[c], sums[d]
        for lane in range(min(LANES, paths)):
            sum_a, sum_b = sum_a + a1[lane] * a2[lane], sum_b + b1[lane] * b2[lane]
            sum_c, sum_d = sum_c + c1[lane] * c2[lane], sum_d + d1[lane] * d2[lane]
        sums[a], sums[b], sums[c], sums[d] = sum_a, sum_b, sum_c, sum_d
