"""Sums and cross-level products of per-path samples, and the estimates that they give."""

from typing import NamedTuple

import numpy as np

from cirheston_cli.core.tile import Floats

# A variance this far below the squared mean is the rounding of the sums, not spread.
_ROUNDING = 1e-11


class Estimate(NamedTuple):
    """Means by level, and the covariance of those means."""

    mean: Floats
    covariance: Floats

    @property
    def stderr(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariance))


def moment_count(levels: int) -> int:
    """A sum for each level, then a product for each pair of levels, as a lower triangle."""
    return levels + levels * (levels + 1) // 2


def add_moments(samples: Floats, moments: Floats) -> None:
    """Add samples[path, series, level] to moments[series], one path after another.

    That order lets a chunk that was cut short go on later and end on the same bits.
    """
    paths, series, levels = samples.shape
    for index in range(series):
        sums = moments[index]
        for path in range(paths):
            y = samples[path, index]
            for i in range(levels):
                sums[i] += y[i]
                products, y_i = sums[levels + i * (i + 1) // 2 :], y[i]
                for j in range(i + 1):
                    products[j] += y_i * y[j]


def estimate(moments: Floats, levels: int, paths: int) -> Estimate:
    """A level that overflowed is NaN, and leaves the others alone."""
    products = np.zeros((levels, levels))
    rows, columns = np.tril_indices(levels)
    products[rows, columns] = products[columns, rows] = moments[levels:]
    finite = np.isfinite(np.diagonal(products))
    mean = np.where(finite, moments[:levels] / paths, np.nan)
    spread = np.where(np.outer(finite, finite), products, np.nan) / paths - np.outer(mean, mean)
    constant = np.diagonal(spread) <= _ROUNDING * mean**2
    spread[constant] = spread[:, constant] = 0
    return Estimate(mean, spread / (paths - 1) if paths > 1 else spread * np.nan)
