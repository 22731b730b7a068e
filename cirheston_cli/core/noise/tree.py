"""One Brownian path on [0, 1] for every grid, by repeated halving.

Level 0 has `base_steps` increments. An increment a over a step h has the children
a/2 ± sqrt(h)/2 z, so a coarse increment is the sum of its fine ones and does not depend on them.
The tree is visited a block of time after another, which keeps memory flat in the number of steps.

The space-time Lévy area H of a step is the mean of W's Brownian bridge over it. It depends on every
finer level, so it goes the other way: it is drawn on the finest level and merged upwards.
"""

import math
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.jit.compiler import address_of, inlined
from cirheston_cli.core.jit.intrinsics import align_the_stack, as_pairs
from cirheston_cli.core.noise.normals import draw_polar, normal_pair
from cirheston_cli.core.tile import LANES, Floats, Integers, aligned_zeros

# A block is 2^8 steps of the finest level: its increments then stay in the level-2 cache.
BLOCK_DEPTH = 8
# Added to the level in the generator's counter, this gives numbers that no increment uses.
MAXIMA_CHANNEL = 2**16
# So does this. The Lévy areas are drawn there.
AREA_CHANNEL = 2**17
# So does this. The schemes that converge in law draw their further numbers there.
DRAW_CHANNEL = 2**18
# So does each multiple of this. The copies of a path draw their bridges there.
_COPY_CHANNEL = 2**20
# The counter has 32 bits for the level and its channel.
MOST_COPIES = 2**32 // _COPY_CHANNEL - 1


class Copy(NamedTuple):
    """A copy of a path has the same increments up to one level, and its own bridges between."""

    last_shared_level: int
    # The first copy has the number 1.
    number: int


class Tree(NamedTuple):
    """The part of the tree that the current block needs."""

    # The seed is held as a signed 64-bit integer.
    seed: int
    base_steps: int
    # A block is one step of this level.
    block_level: int
    # Each level draws its normals with this word in the generator's counter.
    level_words: Integers
    # Each level starts at this row of `increments`.
    first_row: Integers
    increments: Floats  # [row, (W, B), path]
    # W's Lévy area over each step has the same row as its increment.
    areas: Floats  # [row, path]
    # This is scratch space for drawing normals.
    polar: Floats


def plant(
    seed: int,
    base_steps: int,
    finest_level: int,
    copy: Copy | None = None,
    depth: int = BLOCK_DEPTH,
) -> Tree:
    """Allocate a tree. A level holds its steps in the block, or else one step and its sibling."""
    block_level = max(0, finest_level - depth)
    rows = [2 ** max(1, level - block_level) for level in range(finest_level + 1)]
    return Tree(
        seed=seed - 2**64 if seed >= 2**63 else seed,
        base_steps=base_steps,
        block_level=block_level,
        level_words=level_words(finest_level, copy),
        first_row=np.cumsum([0, *rows[:-1]], dtype=np.int64),
        increments=aligned_zeros(sum(rows), 2, LANES),
        areas=aligned_zeros(sum(rows), LANES),
        polar=aligned_zeros(1, 2, LANES),
    )


def level_words(finest_level: int, copy: Copy | None) -> Integers:
    words = np.arange(finest_level + 1, dtype=np.int64)
    if copy:
        words[copy.last_shared_level + 1 :] += copy.number * _COPY_CHANNEL
    return words


def grow_address(tree: Tree) -> int:
    return address_of(grow, tree, 0, 0)


@inlined
def current_row(tree: Tree, level: int, block: int) -> int:
    """The row of the level's first increment that overlaps the block."""
    second_sibling = 0
    if 0 < level <= tree.block_level:
        second_sibling = block >> (tree.block_level - level) & 1
    return int(tree.first_row[level] + second_sibling)


@inlined
def steps_ending_in(tree: Tree, level: int, block: int) -> tuple[int, int]:
    """How many of the level's steps ended before this block, and how many end in it."""
    before = block << level >> tree.block_level
    return before, ((block + 1) << level >> tree.block_level) - before


@inlined
def nodes_drawn_in(tree: Tree, level: int, block: int) -> tuple[int, int]:
    """The first of the level's nodes that this block draws, and how many it draws."""
    parent_level = max(level - 1, 0)
    # The block may still be inside a step that an earlier one halved.
    is_inside = (block << parent_level) & ((1 << tree.block_level) - 1)
    count = 0 if is_inside else 1 << max(0, parent_level - tree.block_level)
    return block << parent_level >> tree.block_level, count


@inlined
def root_of_a_step(tree: Tree, level: int) -> float:
    return math.sqrt(1 / (tree.base_steps << level))


@inlined
def halves(increment: float, root_h: float, z: float) -> tuple[float, float]:
    mean, spread = increment / 2, root_h / 2 * z
    return mean + spread, mean - spread


@inlined
def deviation_of_an_area(tree: Tree, level: int) -> float:
    """H is normal with the variance h / 12, and independent of the step's increment."""
    return math.sqrt(1 / (tree.base_steps << level) / 12)


@inlined
def merged_area(H_1: float, H_2: float, w_1: float, w_2: float) -> float:
    """The Lévy area of a step, from the areas and the increments of its halves."""
    return (H_1 + H_2) / 2 + (w_1 - w_2) / 4


def grow(tree: Tree, first_path: int, block: int) -> None:
    """Draw the increments that begin in this block. Blocks must come in order."""
    align_the_stack()
    increments, polar = as_pairs(tree.increments), as_pairs(tree.polar)[0]
    for level in range(len(tree.first_row)):
        first_node, nodes = nodes_drawn_in(tree, level, block)
        if nodes == 0:
            continue
        parent_level = max(level - 1, 0)
        parents, root_h = current_row(tree, parent_level, block), root_of_a_step(tree, parent_level)
        for node in range(nodes):
            draw_polar(polar, tree.seed, first_path, tree.level_words[level], first_node + node)
            if level == 0:
                _scale(polar, root_h, increments[0])
            else:
                children = as_pairs(increments[tree.first_row[level] + 2 * node :])
                _halve(increments[parents + node], polar, root_h, children)


def grow_areas(tree: Tree, first_path: int, block: int) -> None:
    """After `grow`, find the Lévy areas of the steps that end in this block."""
    finest, polar = len(tree.first_row) - 1, as_pairs(tree.polar)[0]
    before, steps = steps_ending_in(tree, finest, block)
    deviation = deviation_of_an_area(tree, finest)
    for k in range(0, steps, 2):
        # One pair of normals serves two steps.
        word = tree.level_words[finest] + AREA_CHANNEL
        draw_polar(polar, tree.seed, first_path, word, before + k)
        _scale(polar, deviation, as_pairs(tree.areas[tree.first_row[finest] + k :])[0])

    for level in range(finest - 1, -1, -1):
        _, steps = steps_ending_in(tree, level, block)
        for k in range(steps):
            _merge(tree, tree.first_row[level + 1] + 2 * k, current_row(tree, level, block) + k)


@inlined
def _merge(tree: Tree, left: int, parent: int) -> None:
    """The halves of the step are in the rows from `left` on."""
    w, H = as_pairs(tree.increments[left:]), as_pairs(tree.areas[left:])[0]
    merged = tree.areas[parent]
    for lane in range(LANES):
        merged[lane] = merged_area(H[0, lane], H[1, lane], w[0, 0, lane], w[1, 0, lane])


@inlined
def draw_for_maxima(tree: Tree, first_path: int, level: int, step: int) -> Floats:
    """For each path, -2 log U of a uniform U that belongs to this step of this level alone."""
    polar = as_pairs(tree.polar)[0]
    draw_polar(polar, tree.seed, first_path, level + MAXIMA_CHANNEL, step)
    radius_squared: Floats = polar[0]
    return radius_squared


@inlined
def _scale(polar: Floats, root_h: float, out: Floats) -> None:
    for lane in range(LANES):
        z_w, z_b = normal_pair(polar, lane)
        out[0, lane], out[1, lane] = root_h * z_w, root_h * z_b


@inlined
def _halve(parent: Floats, polar: Floats, root_h: float, children: Floats) -> None:
    # The normals are finished in this loop, so that their arithmetic hides the wait for memory.
    for lane in range(LANES):
        z_w, z_b = normal_pair(polar, lane)
        w, b = parent[0, lane], parent[1, lane]
        children[0, 0, lane], children[1, 0, lane] = halves(w, root_h, z_w)
        children[0, 1, lane], children[1, 1, lane] = halves(b, root_h, z_b)
