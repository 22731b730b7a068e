"""The further numbers of a scheme that converges in law, beside its increments w and b.

Each is a pure function of (seed, path, level, step, attempt). A sampler works on the rows of one
array, so that the compiler can tell them apart and vectorise it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cirheston_cli.core.jit.compiler import inlined
from cirheston_cli.core.jit.intrinsics import as_pairs
from cirheston_cli.core.jit.vector_math import exp, log, normal_tail, one_to_two
from cirheston_cli.core.noise.normals import draw_polar, normal_pair, normals_of, random_bits
from cirheston_cli.core.noise.tree import DRAW_CHANNEL
from cirheston_cli.core.tile import LANES, Floats

# A level needs fewer bits of the generator's counter than these, and the attempt has the next ones.
_LEVEL_BITS = 8
# A gamma variable takes the attempts from this one on, and a scheme may use those before it.
_FIRST_OF_A_GAMMA = 2
# Below this mean, a Poisson variable is found by adding up its probabilities.
SMALL_MEAN = 8.0
# With such a mean, a count beyond this has a chance far below the rounding of a uniform.
_MOST_COUNTED = 64
_INVERSES = 1 / np.arange(1, _MOST_COUNTED + 1)
# From this mean or shape on, a sampler's first guess is wrong for under one draw in ten million,
# and the test that would tell has lost its digits.
_HUGE = 1e7

# The samplers keep their own figures in the first so many rows.
_TERM, _LEFT, _IN_DOUBT, _UNIFORM = range(4)
SCRATCH_ROWS = _UNIFORM + 2


class Counter(NamedTuple):
    """Which step of which tile is drawing."""

    seed: Any
    first_path: Any
    level: int
    step: int
    # The rows still hold what the step before this one drew.
    follows_on: bool


@inlined
def _word(at: Counter, attempt: int) -> int:
    return DRAW_CHANNEL + (attempt << _LEVEL_BITS) + at.level


@inlined
def _uniforms(at: Counter, lane: int, attempt: int, node: int) -> tuple[float, float]:
    """Two independent ones in (0, 1]."""
    one, other = random_bits(at.seed, at.first_path + lane, _word(at, attempt), node)
    return 2 - one_to_two(one), 2 - one_to_two(other)


@inlined
def _normals(at: Counter, lane: int, attempt: int, node: int) -> tuple[float, float]:
    return normals_of(at.seed, at.first_path + lane, _word(at, attempt), node)


@inlined
def uniform(rows: Floats, row: int, at: Counter, attempt: int) -> None:
    """Fill the row. Numbers come in pairs, so the next row keeps one for the step that follows."""
    for lane in range(0 if at.follows_on and at.step % 2 else LANES):
        rows[row, lane], rows[row + 1, lane] = _uniforms(at, lane, attempt, at.step // 2)
    for lane in range(LANES if at.step % 2 else 0):
        rows[row, lane] = rows[row + 1, lane]


@inlined
def normal(rows: Floats, row: int, at: Counter, attempt: int) -> None:
    """The same for a normal variable."""
    if not (at.follows_on and at.step % 2):
        pair = as_pairs(rows[row:])[0]
        draw_polar(pair, at.seed, at.first_path, _word(at, attempt), at.step // 2)
        for lane in range(LANES):
            pair[0, lane], pair[1, lane] = normal_pair(pair, lane)
    for lane in range(LANES if at.step % 2 else 0):
        rows[row, lane] = rows[row + 1, lane]


@inlined
def poisson(rows: Floats, mean: int, given: int, if_small: int, count: int) -> None:
    """Fill the row `count` with Poisson quantiles.

    For a small mean, they are those of the uniforms in the row `if_small`. For any other, they are
    those of Phi(z), with z from the row `given`. That takes Giles's expansion (2016,
    doi:10.1145/2699466), which is put right wherever its error could matter.
    """
    small = doubtful = 0
    for lane in range(LANES):
        lam, z = rows[mean, lane], rows[given, lane]
        root = math.sqrt(lam)
        inverse, square = 1 / root, z * z
        quantile = lam + root * z + (2 + square) * (1 / 6 - z * inverse * (1 / 72))
        # This is a quarter more than his bound on its error, which holds for z > -sqrt(mean).
        error = (1 / 32 + square / 64 + square * square / 128) * inverse * inverse
        guess = np.floor(quantile + error)
        is_small = lam < SMALL_MEAN
        in_doubt = ((quantile - error < guess) | (z < -root)) & (not is_small) & (lam < _HUGE)
        rows[count, lane] = 0.0 if is_small else guess
        rows[_IN_DOUBT, lane] = in_doubt
        small, doubtful = small + is_small, doubtful + in_doubt
    if small:
        _count_from_zero(rows, mean, if_small, count)
    for lane in range(LANES if doubtful else 0):
        if rows[_IN_DOUBT, lane]:
            rows[count, lane] = _corrected(rows[count, lane], rows[mean, lane], rows[given, lane])


@inlined
def _count_from_zero(rows: Floats, mean: int, uniforms: int, count: int) -> None:
    """Take one probability after another off each uniform, until none is left."""
    for lane in range(LANES):
        lam = rows[mean, lane]
        term = exp(-min(lam, SMALL_MEAN))
        left = rows[uniforms, lane] - term if lam < SMALL_MEAN else 0.0
        # The terms of a tiny mean would pass through the subnormal numbers, which are slow.
        rows[_TERM, lane], rows[_LEFT, lane] = term if left > 0 else 0.0, left
    for k in range(0, _MOST_COUNTED, 4):
        unfinished = 0
        for lane in range(LANES):
            lam, term, left, found = rows[mean, lane], rows[_TERM, lane], rows[_LEFT, lane], 0.0
            for offset in range(4):
                found += 1.0 if left > 0 else 0.0
                term *= lam * _INVERSES[k + offset]
                left -= term
            rows[_TERM, lane], rows[_LEFT, lane] = term, left
            rows[count, lane] += found
            unfinished += left > 0
        if not unfinished:
            break


@inlined
def _corrected(guess: float, lam: float, z: float) -> float:
    """The quantile itself, from the sum of the probabilities up to a guess."""
    n, U = max(guess, 0.0), normal_tail(-z) if z < 0 else 1 - normal_tail(z)
    at_n = exp(n * log(lam) - lam - math.lgamma(n + 1))
    up_to_n, term, k = at_n, at_n, n
    while term > 1e-17 * up_to_n:
        term *= k / lam
        up_to_n, k = up_to_n + term, k - 1
    while n > 0 and up_to_n - at_n >= U:
        up_to_n, at_n, n = up_to_n - at_n, at_n * n / lam, n - 1
    while up_to_n < U and up_to_n + at_n > up_to_n:
        n += 1
        at_n *= lam / n
        up_to_n += at_n
    return n


@inlined
def gamma(rows: Floats, shape: int, given: int, value: int, at: Counter) -> None:
    """Fill the row `value` by the method of Marsaglia and Tsang (2000, doi:10.1145/358407.358414).

    Its first try takes the normal in the row `given`.
    """
    uniform(rows, _UNIFORM, at, _FIRST_OF_A_GAMMA)
    for lane in range(LANES):
        rows[_TERM, lane] = log(rows[_UNIFORM, lane])
    small = rejected = 0
    for lane in range(LANES):
        a = rows[shape, lane]
        rows[value, lane], log_chance = _gamma_tried(a, rows[given, lane])
        rows[_LEFT, lane] = left = rows[_TERM, lane] - (log_chance if a < _HUGE else 0.0)
        small, rejected = small + (a < 1), rejected + (left > 0)
    for lane in range(LANES if rejected else 0):
        attempt = _FIRST_OF_A_GAMMA + 1
        while rows[_LEFT, lane] > 0:
            z, _ = _normals(at, lane, attempt, at.step)
            U, _ = _uniforms(at, lane, attempt + 1, at.step)
            rows[value, lane], log_chance = _gamma_tried(rows[shape, lane], z)
            rows[_LEFT, lane], attempt = log(U) - log_chance, attempt + 2
    # A shape a below 1 was drawn as a + 1, and a uniform to the power 1/a takes it back. The
    # accepted uniform over its chance is a fresh one.
    for lane in range(LANES if small else 0):
        a = rows[shape, lane]
        factor = exp(rows[_LEFT, lane] / a) if a > 0 else 0.0
        rows[value, lane] *= factor if a < 1 else 1.0


@inlined
def _gamma_tried(a: float, z: float) -> tuple[float, float]:
    """A value, and the logarithm of the chance with which it is accepted."""
    d = a + (2 / 3 if a < 1 else -1 / 3)
    y = 1 + z / math.sqrt(9 * d)
    log_chance = z * z / 2 + d * (1 - y * y * y + 3 * log(y))
    return d * y * y * y, -math.inf if y <= 0 else log_chance
