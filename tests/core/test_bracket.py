"""Copies of a path, and the two ends of the bracket that they give."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli.core.measures.minimal import high_end, low_end
from cirheston_cli.core.noise.tree import MOST_COPIES, Copy
from tests.core.test_noise import documented_normals
from tests.support.brownian import coarsened, increments


@pytest.mark.parametrize("number", [1, 2, MOST_COPIES])
def test_a_copy_has_the_grid_points_of_its_path_and_the_documented_bridges(number):
    grid = increments(2, paths=5, seed=7, base_steps=3)
    copy = Copy(last_shared_level=2, number=number)
    fine = increments(10, paths=5, seed=7, base_steps=3, copy=copy)
    np.testing.assert_allclose(coarsened(fine, 2**8), grid, atol=1e-14)

    halves = coarsened(fine, 2**7)[:, 4]
    normals = [documented_normals(7, 4, 3 + number * 2**20, node) for node in range(12)]
    spread = math.sqrt(1 / 12) * np.transpose(normals)
    np.testing.assert_allclose(halves[:, 0::2] - halves[:, 1::2], spread, atol=1e-13)


@given(st.lists(st.integers(-5, 5), min_size=2, max_size=9), st.sampled_from([1, 2]))
def test_the_high_end_leaves_each_copy_out_in_turn(values, p):
    copies, centre = np.array(values, dtype=float), np.median if p == 1 else np.mean
    distances = [abs(copy - centre(np.delete(copies, i))) ** p for i, copy in enumerate(copies)]
    assert high_end(copies, p) == pytest.approx(np.mean(distances))
    assert low_end(copies, p) <= high_end(copies, p) + 1e-12


# An exponential law has the mean distance log 2 from its median, but 2/e from its mean.
@pytest.mark.parametrize(
    ("law", "p", "least"),
    [("normal", 1, math.sqrt(2 / math.pi)), ("exponential", 1, math.log(2)), ("exponential", 2, 1)],
)
@pytest.mark.parametrize("count", [5, 24])
def test_the_ends_lie_on_either_side_of_the_least_error(law, p, least, count):
    paths = 20_000
    copies = getattr(np.random.default_rng(1), law)(size=(count, paths))
    low, high = low_end(copies, p), high_end(copies, p)
    assert low.mean() + 4 * low.std() / math.sqrt(paths) < least
    assert high.mean() - 4 * high.std() / math.sqrt(paths) > least
