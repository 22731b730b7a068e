"""Pairs of standard normals, each a pure function of (seed, path, level, node)."""

import math

import numpy as np

from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.jit.intrinsics import as_pairs, bits_of, float_of
from cirheston_cli.core.jit.vector_math import cos_sin, log, one_to_two
from cirheston_cli.core.noise.philox import HALF, philox
from cirheston_cli.core.tile import LANES, Floats

_MIRROR_BIT = np.uint64(2**63)
_SWAP_BIT = np.uint64(2**62)


@inlined
def draw_normals(out: Floats, seed: int, first_path: int, level: int, first_node: int) -> None:
    """Fill out[node, (for W, for B), path] by the Box-Muller transform."""
    # Two short loops overlap their iterations in the processor; one long loop does not.
    for node in range(len(out)):
        pair = as_pairs(out)[node]
        for lane in range(LANES):
            path = np.uint64(first_path + lane)
            r0, r1, r2, r3 = philox(
                path, path >> HALF, np.uint64(first_node + node), np.uint64(level), np.uint64(seed)
            )
            pair[0, lane] = float_of(r0 << HALF | r1)
            pair[1, lane] = float_of(r2 << HALF | r3)
        for lane in range(LANES):
            uniform = 2 - one_to_two(bits_of(pair[0, lane]))  # in (0, 1]
            radius = math.sqrt(-2 * log(uniform))
            # An angle on the circle's right-hand quarter; two spare bits choose the quarter.
            bits = bits_of(pair[1, lane])
            cos, sin = cos_sin((one_to_two(bits) - 1.5) * (math.pi / 2))
            cos = -cos if bits & _MIRROR_BIT else cos
            pair[0, lane] = radius * (sin if bits & _SWAP_BIT else cos)
            pair[1, lane] = radius * (cos if bits & _SWAP_BIT else sin)
