"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw 2011): 128 random bits from a counter and a key."""

import numpy as np

from cirheston_cli.core.jit.compiler import inlined

# Each 32-bit word sits in the low half of a 64-bit one, where the vector multiplier reads it.
# The high halves fill with leftovers that no product reads.
Word = np.uint64
Words = tuple[Word, Word, Word, Word]
Four = tuple[Words, Words, Words, Words]

LOW = np.uint64(2**32 - 1)
HALF = np.uint64(32)
_MULTIPLIER_0, _MULTIPLIER_1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_WEYL_0, _WEYL_1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)


@inlined
def philox(counters: Four, key: Word) -> Four:
    """The words for four counters and a 64-bit key.

    A round waits for the one before it, so it takes four counters to keep the multiplier busy.
    """
    # In two halves, since LLVM will not unroll ten such rounds, and then cannot vectorise.
    halfway, k0, k1 = _five_rounds(counters, key, key >> HALF)
    return _five_rounds(halfway, k0, k1)[0]


@inlined
def _five_rounds(counters: Four, k0: Word, k1: Word) -> tuple[Four, Word, Word]:
    a, b, c, d = counters
    for _ in range(5):
        a, b, c, d = _round(a, k0, k1), _round(b, k0, k1), _round(c, k0, k1), _round(d, k0, k1)
        k0, k1 = k0 + _WEYL_0, k1 + _WEYL_1
    return (a, b, c, d), k0, k1


@inlined
def _round(words: Words, k0: Word, k1: Word) -> Words:
    c0, c1, c2, c3 = words
    p0, p1 = (c0 & LOW) * _MULTIPLIER_0, (c2 & LOW) * _MULTIPLIER_1
    return (p1 >> HALF) ^ c1 ^ k0, p1, (p0 >> HALF) ^ c3 ^ k1, p0
