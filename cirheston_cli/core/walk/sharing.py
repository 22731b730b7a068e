"""Spares the Euler schemes of one model the steps in which they agree.

They differ only in how they fix a negative state. So one of them leads on each model and grid, and
the others follow: they copy its numbers for each path that has not yet needed a fix. That is exact.
The paths that have parted are packed into the first lanes of a tile, and only those are stepped.
"""

from typing import NamedTuple

import numpy as np

from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.noise.tree import Tree
from cirheston_cli.core.tile import LANES, NEGATIVE, STATE_ROWS, Floats, Integers, aligned_zeros

# The processor steps this many lanes in the time that it takes for one.
_LANES_AT_ONCE = 16
# Packing does not pay for fewer steps than these, nor where it would spare no group of lanes.
_FEWEST_STEPS, _MOST_PACKED = 8, LANES - _LANES_AT_ONCE


class Parted(NamedTuple):
    """The paths of a tile for which the current leader has needed a fix."""

    counts: Integers  # [grid]
    lanes: Integers  # [grid, packed lane]
    # These are their increments, in the same rows as in the tree.
    increments: Floats  # [row, (W, B), packed lane]
    # One follower at a time has its state here.
    state: Floats  # [row, packed lane]


def allocate(tree: Tree, grids: int) -> Parted:
    return Parted(
        counts=np.zeros(grids, dtype=np.int64),
        lanes=np.zeros((grids, LANES), dtype=np.int64),
        increments=aligned_zeros(*tree.increments.shape),
        state=aligned_zeros(STATE_ROWS, LANES),
    )


@inlined
def find_parted(parted: Parted, grid: int, leader: Floats) -> None:
    """`leader` is its state after the block."""
    count = 0
    for lane in range(LANES):
        parted.lanes[grid, count] = lane
        count += leader[NEGATIVE, lane] != 0
    parted.counts[grid] = count


@inlined
def is_worth_packing(count: int, steps: int) -> bool:
    return 0 < count <= _MOST_PACKED and steps >= _FEWEST_STEPS


@inlined
def lanes_to_step(count: int) -> int:
    return (count + _LANES_AT_ONCE - 1) // _LANES_AT_ONCE * _LANES_AT_ONCE


@inlined
def pack_increments(parted: Parted, grid: int, increments: Floats, row: int, steps: int) -> None:
    lanes, count = parted.lanes[grid], parted.counts[grid]
    for k in range(row, row + steps):
        w, b = increments[k, 0], increments[k, 1]
        packed_w, packed_b = parted.increments[k, 0], parted.increments[k, 1]
        for packed in range(count):
            # Unsigned, so that numba does not look out for an index that counts from the end.
            lane = np.uint64(lanes[packed])
            packed_w[packed], packed_b[packed] = w[lane], b[lane]


@inlined
def pack_state(parted: Parted, grid: int, follower: Floats) -> None:
    """The lanes that are stepped beyond the count get those of any path, and are then ignored."""
    for packed in range(lanes_to_step(parted.counts[grid])):
        for row in range(STATE_ROWS):
            parted.state[row, packed] = follower[row, parted.lanes[grid, packed]]


@inlined
def unpack_state(parted: Parted, grid: int, follower: Floats) -> None:
    for packed in range(parted.counts[grid]):
        for row in range(STATE_ROWS):
            follower[row, parted.lanes[grid, packed]] = parted.state[row, packed]
