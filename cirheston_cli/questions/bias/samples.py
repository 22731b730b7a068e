"""A sample of option prices: its name and its job, and how its stored sums are read.

Its standard errors hold however a `simulate` ties the paths of one call together. They come from
the means of groups of whole calls, which `core/walk/seeded_blocks.py` describes.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate, Sums, level_count
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.tile import Floats
from cirheston_cli.exact.contract import Contract
from cirheston_cli.questions.errors.power_law import Z_99
from cirheston_cli.study.plan import Run, Sample

# With no more degrees of freedom than these, the groups tell next to nothing.
_FEWEST_DEGREES = 1.5


# These are the names of a model and a scheme.
Names = tuple[str, str]


class Sampling(NamedTuple):
    """A job, and the name under which its sums are stored."""

    name: str
    job: Job[Any]
    # These name the job's series.
    pairs: Sequence[Names] = ()

    def read(self, run: Run) -> list["PriceSample"]:
        """A sample for each Brownian tree of the job, if the run has drawn it."""
        parts = run.samples[self.name].parts(self.job) if self.name in run.samples else []
        return [PriceSample(job, sample, self.pairs) for job, sample in parts]


class PriceSample:
    """`place` is always that of a model and a scheme among the job's series."""

    def __init__(self, job: Job[OptionPrices], sample: Sample, pairs: Sequence[Names] = ()) -> None:
        self.job, self.measure, self.paths, self.pairs = job, job.measure, sample.paths, pairs
        self._sums = sums_of(job, sample.totals)

    def prices(self, contract: Contract, place: int = 0) -> Estimate:
        """On each grid."""
        return self.measure.prices(self._sums, self.paths, contract, place)

    def price(self, contract: Contract, level: int, place: int) -> tuple[float, float, int]:
        """On one grid, with its standard error and its paths."""
        prices, grid = self.prices(contract, place), self.measure.grids.levels.index(level)
        return float(prices.mean[grid]), float(prices.stderr[grid]), self.paths

    def reference_prices(self, contract: Contract, place: int = 0) -> Estimate:
        return self.measure.reference(self._sums, self.paths, contract, place)

    def less_the_reference(self, contract: Contract, level: int, place: int = 0) -> Estimate:
        """The scheme's mean less the reference's: of the payoff, and then of each control."""
        return self.measure.comparison(self._sums, self.paths, contract, place, level)


def sums_of(job: Job[Any], totals: Floats) -> Sums:
    """The sums as independent paths would have them, with the same means and the true errors.

    So whatever reads them need not know where they came from.
    """
    if not (groups := list(job.groups(totals))):
        return job.unpack(totals)
    sums, counts = job.unpack(totals.copy()), np.array([count for count, _ in groups])
    is_tied = np.array([one.scheme.comes_in_blocks for one in job.series])
    for name in ("moments", "comparisons"):
        if not (moments := getattr(sums, name)).size:
            continue
        # A comparison has a row for each grid of a series.
        tied = is_tied.repeat(moments.shape[1] // len(is_tied))
        levels = level_count(moments.shape[-1])
        by_group = np.array([getattr(one, name)[:, tied, :levels] for _, one in groups])
        with np.errstate(all="ignore"):
            moments[:, tied, levels:] = _products(moments[:, tied], by_group, counts)
    return sums


def _products(moments: Floats, by_group: Floats, counts: Floats) -> Floats:
    """`by_group` is [group, figure, series, level]."""
    from scipy.special import stdtrit

    levels, paths = by_group.shape[-1], counts.sum()
    i, j = np.tril_indices(levels)
    mean = moments[..., :levels] / paths
    # Groups of unequal sizes count as fewer (Satterthwaite).
    dof = paths**2 / (counts @ counts) - 1
    if dof > _FEWEST_DEGREES:
        sizes = counts[:, None, None, None]
        residuals = (by_group - sizes * mean) / np.sqrt(1 - sizes / paths)
        covariance = np.einsum("g...a,g...b->...ab", residuals, residuals)[..., i, j] / paths**2
        # Decisions take a normal quantile of a standard error, where these few need Student's.
        covariance *= (stdtrit(dof, 0.995) / Z_99) ** 2
    else:
        # No tie can make a mean noisier than one path is.
        covariance = moments[..., levels:] / paths - mean[..., i] * mean[..., j]
    return np.asarray(paths * (mean[..., i] * mean[..., j] + (paths - 1) * covariance))
