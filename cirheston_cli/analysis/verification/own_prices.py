"""The prices that an engine itself gives: from paths that are drawn now, or that are at hand."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.options.tied_paths import sums_of
from cirheston_cli.analysis.quadrature.check import Check
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.squared_payoff import squared
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Recorded
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.execution.context import RunContext
from cirheston_cli.study.plan import Sample


class OwnPrice(NamedTuple):
    price: float
    stderr: float
    paths: int
    # The price may be off by this further standard error, which its paths or its table do not show.
    hidden_error: float = 0.0
    # These are the means of the payoff and of its square. A table has none.
    means: tuple[Estimate, Estimate] | None = None


def drawn(
    context: RunContext, series: Series, steps: int, contracts: Sequence[Contract], paths: int
) -> dict[Contract, OwnPrice]:
    """From so many paths in all. Those of an earlier call are not drawn again."""
    job = _job(series, steps, contracts, context.plan.study.seed)
    return _prices(job, context.sample("engine", job, paths), contracts)


class RecordedPrices:
    """The walk replays these paths, as it does a plugin's."""

    def __init__(self, m: Parameters, contracts: Sequence[Contract]) -> None:
        self._m, self._contracts, self._paths = m, contracts, 0
        self._sums: Floats | None = None

    def add(self, v: Floats | None, x: Floats) -> None:
        if self._contracts:
            scheme = Scheme("engine", "", "recorded", Recorded(0 * x if v is None else v, x))
            self._job = _job(Series(self._m, scheme), x.shape[1] - 1, self._contracts, seed=0)
            self._sums = self._job.run(range(len(x)), self._sums)
            self._paths += len(x)

    def prices(self, copies: float) -> dict[Contract, OwnPrice]:
        """Each path may come several times."""
        assert self._sums is not None
        found = _prices(self._job, Sample(self._sums, self._paths), self._contracts)
        for contract, own in found.items():
            stderr = own.stderr * math.sqrt(copies)
            # Antithetic pairs can double the variance, and nothing says which paths would be pairs.
            found[contract] = own._replace(
                stderr=stderr, paths=round(own.paths / copies), hidden_error=stderr
            )
        return found


def _job(series: Series, steps: int, contracts: Sequence[Contract], seed: int) -> Job[OptionPrices]:
    return Check(series, steps, (*contracts, *map(squared, contracts))).job(seed)


def _prices(
    job: Job[OptionPrices], sample: Sample, contracts: Sequence[Contract]
) -> dict[Contract, OwnPrice]:
    (totals, paths), found = sample, {}
    sums = sums_of(job, totals)
    for contract in contracts:
        with np.errstate(all="ignore"):
            price = job.measure.prices(sums, paths, contract, 0)
            squares = job.measure.prices(job.unpack(totals), paths, squared(contract), 0)
        found[contract] = OwnPrice(
            float(price.mean[0]), float(price.stderr[0]), paths, 0, (price, squares)
        )
    return found
