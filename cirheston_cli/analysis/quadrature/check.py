"""Holds the quadrature against sampled paths, which share none of its assumptions."""

import json
import math
from collections.abc import Sequence
from typing import NamedTuple

from cirheston_cli.analysis.quadrature import record
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.exact_law import moment_explodes_at
from cirheston_cli.contracts.payoff_range import unseen
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import effective_paths
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.walk.layout import Grids, Series
from cirheston_cli.study.identity import digest
from cirheston_cli.study.plan import Run, Sample

# A sample that is drawn only for this check has at most this many paths.
CHECK_PATHS = 4096

# A run checks thousands of values against its sample, so chance must almost never fail one.
CHECK_STDERRS = 5
# Below this effective sample size, a call's sample often falls short by more than its error.
_ENOUGH_FOR_A_CALL = 500


class SampledMean(NamedTuple):
    """A sampled figure whose mean the quadrature claims to know."""

    value: float
    stderr: float
    paths: int
    # The payoff's amounts range over this much.
    span: float
    # A sample with heavy tails may lie far below its mean without contradicting it.
    may_fall_short: bool = False

    def contradicts(self, claimed: float, error: float) -> bool:
        """A sample that diverged contradicts every claim."""
        noise = 0.0 if math.isnan(self.stderr) else self.stderr
        allowed = CHECK_STDERRS * (noise + unseen(self.span, self.paths)) + error
        excess = self.value - claimed
        return not (excess <= allowed and (excess >= -allowed or self.may_fall_short))


def sampled_bias(
    contract: Contract, m: Parameters, steps: int, price: float, stderr: float, paths: int
) -> SampledMean:
    """A sampled price less the exact one.

    A sample of a heavy-tailed call falls short of its mean as a rule, and does not show it.
    """
    payoff_range = contract.payoff.range(m, contract.strike_at(m.s0))
    is_enough = effective_paths(price, stderr, paths) >= _ENOUGH_FOR_A_CALL
    is_reliable = has_light_tails(m, steps) and is_enough
    may_fall_short = payoff_range.growth > 0 and not is_reliable
    return SampledMean(
        price - contract.exact_price(m), stderr, paths, payoff_range.span, may_fall_short
    )


def has_light_tails(m: Parameters, steps: int) -> bool:
    return moment_explodes_at(m, 2) > m.T and steps >= steps_for_light_tails(m)


def steps_for_light_tails(m: Parameters) -> float:
    """Longer steps give a scheme heavy tails even where the model has none."""
    return max(m.kappa, 2 * m.sigma) * m.T


class Check(NamedTuple):
    """A small sample on one grid, for a quadrature that no other sample of the run would check."""

    series: Series
    steps: int
    contracts: tuple[Contract, ...]

    def job(self, seed: int) -> Job[OptionPrices]:
        # The walk is fastest on a deep tree, so the base grid is as coarse as it can be.
        base_steps, level = self.steps, 0
        while base_steps % 2 == 0:
            base_steps, level = base_steps // 2, level + 1
        grids = Grids(base_steps, (level,))
        return Job(seed, (self.series,), OptionPrices(grids, self.contracts))

    def contradicts(self, sample: Sample, entries: Sequence[Sequence[float]]) -> bool:
        """`entries` has a bias and its error estimate for each contract."""
        job = self.job(seed=0)
        sums, m = job.unpack(sample.totals), self.series.model
        for contract, entry in zip(self.contracts, entries, strict=True):
            found = job.measure.prices(sums, sample.paths, contract, 0)
            price, stderr = float(found.mean[0]), float(found.stderr[0])
            sampled = sampled_bias(contract, m, self.steps, price, stderr, sample.paths)
            if sampled.contradicts(*entry):
                return True
        return False


class ControlGrid(NamedTuple):
    """A grid on which the biases of the control puts stand for those of other payoffs."""

    model: str
    series: Series
    steps: int

    @property
    def place(self) -> record.Place:
        return record.Place(self.model, self.series.scheme.name, self.steps)

    def place_in(self, run: Run) -> record.Place:
        """Where the run has its entries as a reference. A price keeps them in the plain place."""
        place = self.place._replace(is_reference=True)
        return record.known_place(run.cached, place, run.study.allowed_error) or self.place

    @property
    def sample_set(self) -> str:
        """The name under which the sums of its check are stored."""
        return f"check-{digest(json.dumps(self.place[:3]))[:12]}"

    @property
    def check(self) -> Check:
        return Check(self.series, self.steps, record.control_puts(self.series.model))

    def biases(self, run: Run) -> list[record.Integrated] | None:
        """Each put's bias and its error estimate, unless the run's check contradicts one."""
        entries, sample = (
            record.control_entries(run.cached, self.place_in(run)),
            run.samples.get(self.sample_set),
        )
        if entries and sample and self.check.contradicts(sample, entries):
            return None
        return entries
