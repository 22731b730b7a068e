"""The samplers of the schemes that converge in law, against SciPy's laws."""

import numba
import numpy as np
import pytest
from scipy import stats

from cirheston_cli.core.noise import draws
from cirheston_cli.core.tile import LANES

FIRST = draws.SCRATCH_ROWS


@numba.njit(error_model="numpy")
def sampled(given, of_poisson):
    """`given` is [step, (parameter, normal, uniform), lane]."""
    rows, found = np.zeros((FIRST + 4, LANES)), np.empty((len(given), LANES))
    for step in range(len(given)):
        for row in range(3):
            for lane in range(LANES):
                rows[FIRST + row, lane] = given[step, row, lane]
        if of_poisson:
            draws.poisson(rows, FIRST, FIRST + 1, FIRST + 2, FIRST + 3)
        else:
            draws.gamma(rows, FIRST, FIRST + 1, FIRST + 3, draws.Counter(1, 0, 3, step, step > 0))
        for lane in range(LANES):
            found[step, lane] = rows[FIRST + 3, lane]
    return found


@pytest.mark.parametrize("widening", [1, 1.6])
def test_each_poisson_count_is_scipys_quantile(widening):
    rng = np.random.default_rng(1)
    mean = np.exp(rng.uniform(np.log(1e-3), np.log(1e4), (4000, LANES)))
    mean[:2000] = rng.uniform(7, 20, (2000, LANES))
    mean[0, :2] = 0, 1e-300
    # Wider normals try the tails, where the expansion is at its worst.
    z = np.clip(widening * rng.standard_normal(mean.shape), -7, 6)
    chance = stats.norm.cdf(z)
    found = sampled(np.stack([mean, z, chance], axis=1), True)
    assert (stats.poisson.cdf(found - 1, mean) < chance).all()
    assert (stats.poisson.cdf(found, mean) >= chance).all()


@pytest.mark.parametrize("shape", [0.03, 0.36, 1, 1.04, 7.5, 1e9])
@pytest.mark.statistics
def test_gamma_variables_have_their_law_and_no_memory(shape):
    z = np.random.default_rng(1).standard_normal((4000, LANES))
    found = sampled(np.stack([np.full_like(z, shape), z, z], axis=1), False)
    ranks = stats.gamma.cdf(found, shape)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-3
    other = stats.gamma(shape + 0.03 * min(shape, shape**0.5))
    assert stats.kstest(found.ravel(), other.cdf).pvalue < 1e-3
    # Two steps in a row share one pair of uniforms.
    assert abs(np.corrcoef(ranks[::2].ravel(), ranks[1::2].ravel())[0, 1]) < 4 / (z.size / 2) ** 0.5


def test_a_gamma_variable_of_shape_zero_is_zero():
    z = np.random.default_rng(1).standard_normal((4, LANES))
    assert not sampled(np.stack([0 * z, z, z], axis=1), False).any()
