from itertools import pairwise, product

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from cirheston_cli.core.noise.normals import philox
from tests.support.brownian import coarsened, increments

LOW = 2**32 - 1
# A test of a true hypothesis falls below this once in ten thousand seeds.
SIGNIFICANCE = 1e-4


@numba.njit
def _philox(counter, key):
    return philox(counter, key)


def words(counter, key):
    return [word & LOW for word in _philox(tuple(map(np.uint64, counter)), np.uint64(key))]


# The known answers that come with Random123, the authors' library.
@pytest.mark.parametrize(
    ("counter", "key", "answer"),
    [
        ([0] * 4, 0, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([LOW] * 4, 2**64 - 1, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            0x299F31D0_A4093822,
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_known_answers(counter, key, answer):
    assert words(counter, key) == answer


def documented_normals(seed, path, level, node):
    r = words([node, path & LOW, level, path >> 32], seed)
    first, second = r[0] << 32 | r[1], r[2] << 32 | r[3]
    radius = np.sqrt(-2 * np.log(1 - first % 2**52 / 2**52))
    angle = (second % 2**52 / 2**52 - 0.5) * np.pi / 2
    pair = [np.cos(angle) * (-1 if second >> 63 else 1), np.sin(angle)]
    return radius * np.array(pair[::-1] if second >> 62 & 1 else pair)


@given(st.integers(0, 2**64 - 1), st.integers(0, 10**10), st.integers(1, 3), st.integers(0, 63))
def test_the_stream_is_the_documented_one(seed, first_path, base_steps, lane):
    path, h = first_path + lane, 1 / base_steps
    stated = [np.sqrt(h) * documented_normals(seed, path, 0, node) for node in range(base_steps)]
    for level in range(1, 4):
        stated = [
            a / 2 + sign * np.sqrt(h) / 2 * documented_normals(seed, path, level, node)
            for node, a in enumerate(stated)
            for sign in (1, -1)
        ]
        h /= 2
    drawn = increments(3, 64, seed, base_steps, first_path=first_path)[:, lane]
    np.testing.assert_allclose(drawn.T, stated, rtol=0, atol=1e-14)


@pytest.mark.parametrize("base_steps", [1, 3])
def test_coarse_increments_are_sums_of_fine_ones(base_steps):
    levels = [increments(level, 70, base_steps=base_steps, finest=10) for level in range(11)]
    for coarse, fine in pairwise(levels):
        np.testing.assert_allclose(coarse, coarsened(fine), rtol=0, atol=2e-15)


def test_a_level_does_not_depend_on_the_finest_one():
    assert np.array_equal(increments(4, 64), increments(4, 64, finest=12))


@pytest.fixture(scope="module")
def normals():
    """[(W, B), path, step]: eight million of them."""
    return increments(9, 8192) * 2**4.5


def p_value_of_the_shape(z):
    edges = stats.norm.ppf(np.linspace(0, 1, 1001))
    return stats.chisquare(np.histogram(z, edges)[0]).pvalue


def test_the_increments_are_normal(normals):
    assert p_value_of_the_shape(normals) > SIGNIFICANCE
    assert p_value_of_the_shape(normals * 1.01) < SIGNIFICANCE


@pytest.fixture(scope="module")
def draws():
    """The Box-Muller pairs themselves, by level: each halving gives its normal back."""
    levels = [increments(level, 8192) for level in range(10)]
    halvings = [(a[..., ::2] - a[..., 1::2]) * np.sqrt(a.shape[-1] / 2) for a in levels[1:]]
    return [levels[0], *halvings]


def test_the_draws_are_normal_far_into_both_tails(draws):
    z = np.concatenate(draws, axis=-1)
    assert p_value_of_the_shape(z) > SIGNIFICANCE
    for sign in (1, -1):
        for bound in (2, 3, 4, 4.5):
            count = int((sign * z > bound).sum())
            assert stats.binomtest(count, z.size, stats.norm.sf(bound)).pvalue > SIGNIFICANCE


def dependence(a, b):
    """The largest correlation among the values and their squares, in standard errors."""

    def standardised(z):
        rows = np.array([z.ravel(), z.ravel() ** 2])
        rows -= rows.mean(axis=1, keepdims=True)
        return [row / np.linalg.norm(row) for row in rows]

    correlations = [left @ right for left, right in product(standardised(a), standardised(b))]
    return np.abs(correlations).max() * np.sqrt(a.size)


def test_motions_steps_paths_and_seeds_are_independent(normals):
    assert dependence(normals[0], normals[1]) < 4
    assert dependence(normals[..., :-1], normals[..., 1:]) < 4
    for lag in (1, 16, 64):
        assert dependence(normals[0, :-lag], normals[0, lag:]) < 4
    for seed in (2, 1 + 2**32):
        assert dependence(normals[:, :1024], increments(9, 1024, seed)) < 4
    assert dependence(normals[0], normals[1] + 0.005 * normals[0]) > 4


def test_levels_are_independent(draws):
    for coarse, fine in pairwise(draws):
        assert dependence(coarse, fine[..., : coarse.shape[-1]]) < 4  # the same node number
        assert dependence(coarse, fine[..., :: fine.shape[-1] // coarse.shape[-1]]) < 4  # its child
