"""Pairs of standard normals, each a pure function of (seed, path, level, node).

Their bits are from Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011), which turns a counter and a
key into 128 of them.
"""

import math

import numpy as np

from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.jit.intrinsics import bits_of, float_of
from cirheston_cli.core.jit.vector_math import cos_sin, log, one_to_two
from cirheston_cli.core.tile import LANES, Floats

# Each 32-bit word sits in the low half of a 64-bit one, where the vector multiplier reads it.
# The high halves fill with leftovers that no product reads.
Word = np.uint64
Words = tuple[Word, Word, Word, Word]

LOW = np.uint64(2**32 - 1)
HALF = np.uint64(32)
_MULTIPLIER_0, _MULTIPLIER_1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_WEYL_0, _WEYL_1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)

_MIRROR_BIT = np.uint64(2**63)
_SWAP_BIT = np.uint64(2**62)


@inlined
def philox(counter: Words, key: Word) -> Words:
    """The four words for a counter and a 64-bit key."""
    # In two halves, since LLVM will not unroll ten such rounds, and then cannot vectorise.
    halfway, k0, k1 = _five_rounds(counter, key, key >> HALF)
    return _five_rounds(halfway, k0, k1)[0]


@inlined
def _five_rounds(words: Words, k0: Word, k1: Word) -> tuple[Words, Word, Word]:
    for _ in range(5):
        c0, c1, c2, c3 = words
        p0, p1 = (c0 & LOW) * _MULTIPLIER_0, (c2 & LOW) * _MULTIPLIER_1
        words = (p1 >> HALF) ^ c1 ^ k0, p1, (p0 >> HALF) ^ c3 ^ k1, p0
        k0, k1 = k0 + _WEYL_0, k1 + _WEYL_1
    return words, k0, k1


@inlined
def draw_polar(polar: Floats, seed: int, first_path: int, level: int, node: int) -> None:
    """Fill polar[(radius², the bits of an angle), path] for the Box-Muller transform."""
    # Short loops overlap their iterations in the processor; one long loop does not.
    draw_bits(polar, seed, first_path, level, node)
    for lane in range(LANES):
        polar[0, lane] = radius_squared(bits_of(polar[0, lane]))


@inlined
def draw_bits(pair: Floats, seed: int, first_path: int, level: int, node: int) -> None:
    """128 random bits for each path, stored in its two floats."""
    for lane in range(LANES):
        for_the_radius, for_the_angle = random_bits(seed, first_path + lane, level, node)
        pair[0, lane], pair[1, lane] = float_of(for_the_radius), float_of(for_the_angle)


@inlined
def normal_pair(polar: Floats, lane: int) -> tuple[float, float]:
    """One path's normals, for W and for B."""
    return _box_muller(polar[0, lane], bits_of(polar[1, lane]))


@inlined
def normals_of(seed: int, path: int, level: int, node: int) -> tuple[float, float]:
    """The same pair for a path by itself."""
    for_the_radius, for_the_angle = random_bits(seed, path, level, node)
    return _box_muller(radius_squared(for_the_radius), for_the_angle)


@inlined
def random_bits(seed: int, path: int, level: int, node: int) -> tuple[Word, Word]:
    # The first round multiplies the first and third words, and so is shared by a whole tile.
    counter = np.uint64(node), np.uint64(path), np.uint64(level), np.uint64(path) >> HALF
    words = philox(counter, np.uint64(seed))
    return words[0] << HALF | words[1] & LOW, words[2] << HALF | words[3] & LOW


@inlined
def radius_squared(bits: Word) -> float:
    # It lies in (0, 1], so that its logarithm is finite.
    uniform = 2 - one_to_two(bits)
    return -2 * log(uniform)


@inlined
def _box_muller(squared_radius: float, bits: Word) -> tuple[float, float]:
    radius = math.sqrt(squared_radius)
    # An angle on the circle's right-hand quarter; two spare bits choose the quarter.
    cos, sin = cos_sin((one_to_two(bits) - 1.5) * (math.pi / 2))
    cos = -cos if bits & _MIRROR_BIT else cos
    return radius * (sin if bits & _SWAP_BIT else cos), radius * (cos if bits & _SWAP_BIT else sin)
