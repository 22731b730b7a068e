"""A sampled bias: the payoff minus the reference's on the same paths, and the reference's own."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.options.bias_estimate import Sampled
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.analysis.quadrature.check import Witness
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoff_range import PayoffRange
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.study.plan import Sample

# A difference stands clear of its noise from this many standard errors.
_CLEAR = 2
# On fewer paths, fitting the controls' coefficients costs more than they gain.
_FEWEST_FOR_CONTROLS = 200
# The reference's payoffs are corrected for monitoring, so its bias falls at about the rate 1.
_SLOWEST_RATE = 0.75
# Below a Feller index of 1, a maximum misses spikes of the variance. This is its rate at 0.03.
_SLOWEST_RATE_OF_A_MAXIMUM = 0.6

Entries = Sequence[Sequence[float]]  # the bias and the error estimate of each control put


class Rung(NamedTuple):
    """The change of the reference's price from one level to a finer one."""

    coarse: int
    fine: int
    change: float
    stderr: float


class Comparison(NamedTuple):
    """One sample of one contract, on a scheme's grid and on the reference's."""

    difference: Estimate  # of the payoff, and then of each control put
    ladder: Estimate  # the reference's price on each of its levels
    ladder_levels: Sequence[int]
    paths: int
    rate: float  # at which the reference's bias is taken to fall

    @classmethod
    def read(
        cls, job: Job[OptionPrices], sample: Sample, contract: Contract, series: int, level: int
    ) -> "Comparison":
        measure, sums = job.measure, job.unpack(sample.totals)
        return cls(
            measure.comparison(sums, sample.paths, contract, series, level),
            measure.reference(sums, sample.paths, contract, series),
            measure.reference_levels,
            sample.paths,
            slowest_rate(contract, job.series[series].model),
        )

    def contradicts(self, m: Parameters, own: Entries | None, reference: Entries | None) -> bool:
        """Whether the control puts differ otherwise than their biases by quadrature say."""
        if not (own and reference):
            return False
        for index, put in enumerate(record.control_puts(m)):
            value, stderr = self.difference.mean[1 + index], self.difference.stderr[1 + index]
            witness = Witness(value, stderr, self.paths, span=put.strike_at(m.s0))
            (bias, error), (reference_bias, reference_error) = own[index], reference[index]
            if math.isfinite(value) and witness.contradicts(
                bias - reference_bias, error + reference_error
            ):
                return True
        return False

    def sampled(
        self, m: Parameters, extent: PayoffRange, own: Entries | None, reference: Entries | None
    ) -> Sampled:
        if self.contradicts(m, own, reference):
            own = None
        found = against_reference(self.difference, self.paths, own, reference)
        price, stderr = float(self.ladder.mean[-1]), float(self.ladder.stderr[-1])
        european = scaled_european_bias(stderr * math.sqrt(self.paths), m, reference)
        rungs, level = list(self._rungs()), self.ladder_levels[-1]
        noise, systematic_error = reference_error(rungs, level, self.rate, european)
        return found._replace(
            # On the reference's own grid the difference has no noise, but its bias still has.
            noise=max(found.noise, noise),
            systematic_error=math.hypot(found.systematic_error, systematic_error),
            telling_paths=extent.telling_paths(price, stderr, self.paths),
        )

    def _rungs(self) -> Iterator[Rung]:
        finest = self.ladder_levels[-1]
        for index, level in enumerate(self.ladder_levels):
            if level < finest:
                weights = np.zeros(len(self.ladder_levels))
                weights[index], weights[-1] = -1, 1
                yield Rung(level, finest, *self.ladder.combined(weights))


def against_reference(
    difference: Estimate, paths: int, own: Entries | None, reference: Entries | None
) -> Sampled:
    """`difference` is of the payoff and then of each control. The controls' true means follow from
    their biases by quadrature. They are used if that leaves the smaller error."""
    plain = Sampled(float(difference.mean[0]), float(difference.stderr[0]), 0.0, paths)
    covariance = difference.covariance
    if not (own and reference and paths >= _FEWEST_FOR_CONTROLS and np.isfinite(covariance).all()):
        return plain
    (bias, error), (reference_bias, reference_error) = np.array(own).T, np.array(reference).T
    beta = np.linalg.pinv(covariance[1:, 1:], rcond=1e-10) @ covariance[1:, 0]
    value, noise = difference.combined(np.append(1, -beta))
    # An error estimate of the quadrature is taken as two standard errors.
    systematic_error = float(np.abs(beta) @ (error + reference_error)) / 2
    controlled = Sampled(
        value + float(beta @ (bias - reference_bias)), noise, systematic_error, paths
    )
    return controlled if math.hypot(noise, systematic_error) < plain.noise else plain


def slowest_rate(contract: Contract, m: Parameters) -> float:
    """Of the reference's own bias."""
    if contract.has_continuous_maximum and feller_index(m.kappa, m.theta, m.sigma) < 1:
        return _SLOWEST_RATE_OF_A_MAXIMUM
    return _SLOWEST_RATE


def reference_error(
    rungs: Sequence[Rung], level: int, rate: float, european: float
) -> tuple[float, float]:
    """The noise and the allowance of the reference's own bias at a level.

    Each rung's change, as far as it is clear, is continued to the limit as a geometric series.
    The first rung gives the noise. `european` is what the known biases of European puts suggest.
    """

    def continued(rung: Rung, change: float) -> float:
        beyond_the_rung = change / (2 ** (rate * (rung.fine - rung.coarse)) - 1)
        return float(beyond_the_rung * 2 ** (-rate * (level - rung.fine)))

    tails = [continued(rung, abs(rung.change) - _CLEAR * rung.stderr) for rung in rungs]
    largest = max((tail for tail in tails if tail > 0), default=0.0)
    return continued(rungs[0], rungs[0].stderr), math.hypot(largest, european)


def scaled_european_bias(deviation: float, m: Parameters, european: Entries | None) -> float:
    """The puts' largest bias, for a payoff with this standard deviation in place of a put's."""
    of_a_put = 0.5 * m.s0 * min(math.sqrt(m.mean_integrated_variance), 0.5)
    if not (european and of_a_put > 0 and deviation > 0):
        return 0.0
    return max(abs(bias) for bias, _ in european) * deviation / of_a_put
