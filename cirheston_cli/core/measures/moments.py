"""Sums and cross-level products of per-path samples, and the estimates that they give."""

from typing import NamedTuple

import numpy as np

from cirheston_cli.core.tile import Floats

# A variance this far below the squared mean is the rounding of the sums, not spread.
_ROUNDING = 1e-11


Shapes = tuple[tuple[int, ...], ...]


class Sums(NamedTuple):
    """Views into the flat vector of sums, which is what gets added up, sent and stored."""

    moments: Floats  # [figure, series, moment]
    gaps: Floats  # [series, grid, watched time, p, (v, x), (sum, sum of squares)]
    comparisons: Floats  # [contract, (series, grid), moment]
    references: Floats  # [contract, series, moment]


class Estimate(NamedTuple):
    """Means by level, and the covariance of those means."""

    mean: Floats
    covariance: Floats

    @property
    def stderr(self) -> Floats:
        return np.sqrt(np.maximum(np.diagonal(self.covariance), 0))

    def combined(self, weights: Floats) -> tuple[float, float]:
        """A weighted sum of the means, and its standard error."""
        used = np.flatnonzero(weights)  # a level that diverged spoils only the sums that it is in
        variance = weights[used] @ self.covariance[np.ix_(used, used)] @ weights[used]
        return float(weights[used] @ self.mean[used]), float(np.sqrt(np.maximum(variance, 0)))


def effective_paths(mean: float, stderr: float, paths: int) -> float:
    """The effective sample size, (sum of y)² / sum of y², from the mean of y and its error."""
    if mean == 0:
        return 0.0
    relative = float(stderr) / float(mean)
    return 1 / (relative * relative + 1 / paths)


def moment_count(levels: int) -> int:
    """A sum for each level, then a product for each pair of levels, as a lower triangle."""
    return levels + levels * (levels + 1) // 2


def estimate(moments: Floats, levels: int, paths: int) -> Estimate:
    """A level that overflowed is NaN, and leaves the others alone."""
    larger, smaller = (pick.outer(*[np.arange(levels)] * 2) for pick in (np.maximum, np.minimum))
    products = moments[levels + larger * (larger + 1) // 2 + smaller]
    finite = np.isfinite(np.diagonal(products))
    mean = np.where(finite, moments[:levels] / paths, np.nan)
    spread = np.where(np.outer(finite, finite), products, np.nan) / paths - np.outer(mean, mean)
    constant = np.diagonal(spread) <= _ROUNDING * mean**2
    spread[constant] = spread[:, constant] = 0
    return Estimate(mean, spread / (paths - 1) if paths > 1 else spread * np.nan)
