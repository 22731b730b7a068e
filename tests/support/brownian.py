"""The product's own Brownian increments, as whole arrays."""

import numba
import numpy as np

from cirheston_cli.core.jit.intrinsics import run_address
from cirheston_cli.core.noise.tree import current_row, grow_address, plant, steps_ending_in
from cirheston_cli.core.tile import LANES


@numba.njit(fastmath={"contract"}, error_model="numpy")
def _collect(tree, grow_at, first_path, level, out):
    for tile in range(len(out)):
        for block in range(tree.base_steps << tree.block_level):
            run_address(grow_at, (tree, first_path + tile * LANES, block))
            before, steps = steps_ending_in(tree, level, block)
            row = current_row(tree, level, block)
            for k in range(steps):
                for motion in range(2):
                    for lane in range(LANES):
                        out[tile, lane, before + k, motion] = tree.increments[row + k, motion, lane]


def increments(level, paths, seed=1, base_steps=1, T=1.0, finest=None, first_path=0, copy=None):
    """dW and dB as [paths, N]."""
    out = np.empty((-(-paths // LANES), LANES, base_steps << level, 2))
    tree = plant(seed, base_steps, finest or level, copy)
    _collect(tree, grow_address(tree), first_path, level, out)
    return np.sqrt(T) * np.moveaxis(out.reshape(-1, *out.shape[2:])[:paths], 2, 0)


def coarsened(fine, factor=2):
    return fine.reshape(*fine.shape[:-1], -1, factor).sum(axis=-1)
