"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): 128 random bits from a counter and a key."""

import numpy as np

from cirheston_cli.core.jit.compiler import inlined

# Each 32-bit word sits in the low half of a 64-bit one, where the vector multiplier reads it.
# The high halves fill with leftovers that no product reads.
Word = np.uint64
Words = tuple[Word, Word, Word, Word]

LOW = np.uint64(2**32 - 1)
HALF = np.uint64(32)
_MULTIPLIER_0, _MULTIPLIER_1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_WEYL_0, _WEYL_1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)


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
