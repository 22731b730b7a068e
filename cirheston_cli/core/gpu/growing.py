"""The threads that grow the Brownian tree. Here its arrays have a first axis for the tiles."""

from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.noise.normals import normals_of
from cirheston_cli.core.noise.tree import (
    AREA_CHANNEL,
    Tree,
    current_row,
    deviation_of_an_area,
    halves,
    merged_area,
    nodes_drawn_in,
    root_of_a_step,
    steps_ending_in,
)
from cirheston_cli.core.tile import Integers


@inlined
def grow(
    _: int,
    branch: int,
    tile: int,
    lane: int,
    tree: Tree,
    first_paths: Integers,
    block: int,
    levels: tuple[int, int],
) -> None:
    """Draw some levels of one path, below one of the nodes that the block has on the first."""
    path, increments = first_paths[tile] + lane, tree.increments[tile]
    for level in range(levels[0], levels[1]):
        first_node, nodes = nodes_drawn_in(tree, level, block)
        if nodes == 0:
            continue
        # From level to level, the branch gains nodes as the whole block does.
        own_nodes = nodes >> max(0, levels[0] - 1 - tree.block_level)
        parent_level, word = max(level - 1, 0), tree.level_words[tile, level]
        parents, root_h = current_row(tree, parent_level, block), root_of_a_step(tree, parent_level)
        for node in range(branch * own_nodes, (branch + 1) * own_nodes):
            z_w, z_b = normals_of(tree.seed, path, word, first_node + node)
            if level == 0:
                increments[0, 0, lane], increments[0, 1, lane] = root_h * z_w, root_h * z_b
                continue
            w, b = increments[parents + node, 0, lane], increments[parents + node, 1, lane]
            left = tree.first_row[level] + 2 * node
            increments[left, 0, lane], increments[left + 1, 0, lane] = halves(w, root_h, z_w)
            increments[left, 1, lane], increments[left + 1, 1, lane] = halves(b, root_h, z_b)


@inlined
def grow_areas(
    _: int, __: int, tile: int, lane: int, tree: Tree, first_paths: Integers, block: int
) -> None:
    """After `grow`, find one path's Lévy areas of the steps that end in this block."""
    path, w, H = first_paths[tile] + lane, tree.increments[tile, :, 0], tree.areas[tile]
    finest = len(tree.first_row) - 1
    before, steps = steps_ending_in(tree, finest, block)
    deviation = deviation_of_an_area(tree, finest)
    word = tree.level_words[tile, finest] + AREA_CHANNEL
    for k in range(0, steps, 2):
        row, z = tree.first_row[finest] + k, normals_of(tree.seed, path, word, before + k)
        H[row, lane], H[row + 1, lane] = deviation * z[0], deviation * z[1]

    for level in range(finest - 1, -1, -1):
        for k in range(steps_ending_in(tree, level, block)[1]):
            left, parent = tree.first_row[level + 1] + 2 * k, current_row(tree, level, block) + k
            H[parent, lane] = merged_area(
                H[left, lane], H[left + 1, lane], w[left, lane], w[left + 1, lane]
            )
