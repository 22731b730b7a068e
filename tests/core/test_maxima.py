"""The maximum that is drawn between a grid's times."""

import math

import numpy as np
import pytest
from scipy import stats

from cirheston_cli.core.measures.moments import Sums
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import Grids, Observe, Series, Walk
from cirheston_cli.core.walk.observers import MAX_X
from cirheston_cli.core.walk.walker import batches
from tests.support.models import ODD

# The log-price is a Brownian motion without drift, whose variance at T is 0.04 T.
BROWNIAN = ODD.replace(sigma=0, v0=0.04, theta=0.04, mu=0.02, dividend=0).parameters


def maxima(levels, paths=4096):
    """The highest x - x0 of each path, on the first of these grids."""
    observe = Observe(log_prices=True, maximum=True)
    walk = Walk(Grids(1, levels), observe, (Series(BROWNIAN, SCHEMES["FTE"]),), continuous=True)
    sums = Sums(*(np.zeros((0,) * axes) for axes in (3, 6, 3, 3)))
    walked = batches(1, walk, range(paths), sums, 0, np.zeros(1, dtype=np.int64))
    highest = [batch.tallies[MAX_X, :, 0, 0].flatten() for batch in walked]
    return np.concatenate(highest) - math.log(BROWNIAN.s0)


@pytest.mark.parametrize("levels", [(0,), (2,), (2, 10), (9,)])
def test_it_has_the_law_that_the_reflection_principle_gives(levels):
    law = stats.halfnorm(scale=math.sqrt(0.04 * BROWNIAN.T))
    assert stats.kstest(maxima(levels), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("level", [2, 6])
def test_it_does_not_depend_on_the_finer_grids_of_the_walk(level):
    assert maxima((level, 10), 128) == pytest.approx(maxima((level,), 128), abs=1e-12)
