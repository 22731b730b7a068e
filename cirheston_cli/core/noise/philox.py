"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): 128 random bits from a counter and a key."""

import numpy as np

from cirheston_cli.core.jit.compiler import inlined

# Each 32-bit word sits in the low half of a 64-bit one, where the vector multiplier reads it.
Word = np.uint64
Words = tuple[Word, Word, Word, Word]

LOW = np.uint64(2**32 - 1)
HALF = np.uint64(32)
_MULTIPLIER_0, _MULTIPLIER_1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_WEYL_0, _WEYL_1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)


@inlined
def philox(c0: Word, c1: Word, c2: Word, c3: Word, key: Word) -> Words:
    """Four 32-bit words for the counter (c0, c1, c2, c3) and a 64-bit key."""
    k0, k1 = key, key >> HALF
    # The high halves fill with leftovers that no product reads; they are cleared at the end.
    for _ in range(10):
        p0, p1 = (c0 & LOW) * _MULTIPLIER_0, (c2 & LOW) * _MULTIPLIER_1
        c0, c1, c2, c3 = (p1 >> HALF) ^ c1 ^ k0, p1, (p0 >> HALF) ^ c3 ^ k1, p0
        k0, k1 = k0 + _WEYL_0, k1 + _WEYL_1
    return c0 & LOW, c1 & LOW, c2 & LOW, c3 & LOW
