"""A sampled bias: the payoff less that of the reference, a far better scheme, on the same paths.

European puts serve as control variates, since the quadrature knows their biases. So does an Asian's
geometric twin. The reference's own bias is bounded from how its price changes between its levels.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cirheston_cli.analysis.options.bias_estimate import Sampled
from cirheston_cli.analysis.quadrature.check import SampledMean, has_light_tails
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoff_range import PayoffRange
from cirheston_cli.core.measures.moments import Estimate, Sums
from cirheston_cli.core.measures.prices import CONTROL_MONEYNESS, OptionPrices, control_strikes
from cirheston_cli.core.parameters import Parameters, feller_index

# A difference stands clear of its noise from this many standard errors.
_CLEAR = 2
# On fewer paths, fitting the controls' coefficients costs more than they gain.
_FEWEST_FOR_CONTROLS = 200
# The reference's payoffs are corrected for monitoring, so its bias falls at about the rate 1.
_SLOWEST_RATE = 0.75
# Below a Feller index of 1, a maximum misses spikes of the variance. This is its rate at 0.03.
_SLOWEST_RATE_OF_A_MAXIMUM = 0.6

# A comparison has the payoff in row 0, then the control puts, and then perhaps the twin.
_TWIN_ROW = 1 + len(CONTROL_MONEYNESS)

# These are the bias and the error estimate of each control put.
Entries = Sequence[Sequence[float]]


class Controls(NamedTuple):
    """What the quadrature knows of one scheme's biases on the control variates."""

    puts: Entries | None = None
    twin: Sequence[float] | None = None

    def by_row(self) -> dict[int, Sequence[float]]:
        """Each known entry, by the row that its control has in a comparison."""
        rows = dict(enumerate(self.puts or [], start=1))
        return rows | {_TWIN_ROW: self.twin} if self.twin else rows


class _Claim(NamedTuple):
    """The true mean of a control's difference, according to the quadrature."""

    mean: float
    error: float


def _claims(difference: Estimate, own: Controls, reference: Controls) -> dict[int, _Claim]:
    """By row, for the controls that the sample has and whose two biases are both known."""
    claims, of_reference = {}, reference.by_row()
    for row, (own_bias, own_error) in own.by_row().items():
        if row in of_reference and row < len(difference.mean):
            reference_bias, reference_error = of_reference[row]
            claims[row] = _Claim(own_bias - reference_bias, own_error + reference_error)
    return claims


class LevelChange(NamedTuple):
    """The change of the reference's price from one level to a finer one."""

    coarse: int
    fine: int
    size: float
    stderr: float


class Comparison(NamedTuple):
    """One sample of one contract, on a scheme's grid and on the reference's."""

    # This is the scheme's mean less the reference's: of the payoff, and then of each control.
    difference: Estimate
    reference_prices: Estimate
    reference_levels: Sequence[int]
    paths: int
    contract: Contract
    # These are the steps of the scheme's own grid.
    steps: int

    @classmethod
    def read(
        cls,
        measure: OptionPrices,
        sums: Sums,
        paths: int,
        contract: Contract,
        series: int,
        level: int,
    ) -> "Comparison":
        return cls(
            measure.comparison(sums, paths, contract, series, level),
            measure.reference(sums, paths, contract, series),
            measure.reference_levels,
            paths,
            contract,
            measure.grids.base_steps << level,
        )

    def contradicts(self, m: Parameters, own: Controls, reference: Controls) -> bool:
        """Whether a control differs otherwise than its biases by quadrature say."""
        for row, claim in _claims(self.difference, own, reference).items():
            sampled = self._sampled_control(m, row)
            if math.isfinite(sampled.value) and sampled.contradicts(*claim):
                return True
        return False

    def _sampled_control(self, m: Parameters, row: int) -> SampledMean:
        mean, stderr = self.difference.mean[row], self.difference.stderr[row]
        if row < _TWIN_ROW:
            return SampledMean(mean, stderr, self.paths, float(control_strikes(m)[row - 1]))
        payoff_range = self.contract.payoff.range(m, self.contract.strike_at(m.s0))
        may_fall_short = payoff_range.growth > 0 and not has_light_tails(m, self.steps)
        return SampledMean(mean, stderr, self.paths, payoff_range.span, may_fall_short)

    def sampled(
        self,
        m: Parameters,
        payoff_range: PayoffRange,
        own: Controls,
        reference: Controls,
    ) -> Sampled:
        found = against_reference(self.difference, self.paths, own, reference)
        price, stderr = (
            float(self.reference_prices.mean[-1]),
            float(self.reference_prices.stderr[-1]),
        )
        european = scaled_european_bias(stderr * math.sqrt(self.paths), m, reference.puts)
        changes, level = list(self._changes()), self.reference_levels[-1]
        rate = slowest_rate(self.contract, m)
        noise, systematic_error = reference_error(changes, level, rate, european)
        return found._replace(
            # On the reference's own grid the difference has no noise, but its bias still has.
            noise=max(found.noise, noise),
            systematic_error=math.hypot(found.systematic_error, systematic_error),
            informative_paths=payoff_range.informative_paths(price, stderr, self.paths),
        )

    def _changes(self) -> Iterator[LevelChange]:
        finest = self.reference_levels[-1]
        for index, level in enumerate(self.reference_levels):
            if level < finest:
                weights = np.zeros(len(self.reference_levels))
                weights[index], weights[-1] = -1, 1
                yield LevelChange(level, finest, *self.reference_prices.combined(weights))


def against_reference(
    difference: Estimate, paths: int, own: Controls, reference: Controls
) -> Sampled:
    """The mean difference of the payoff, with control variates if they make its error smaller.

    The true mean of a control's difference follows from its biases by quadrature: `own` under the
    scheme, and `reference` under the reference.
    """
    plain = Sampled(float(difference.mean[0]), float(difference.stderr[0]), 0.0, paths)
    claims = _claims(difference, own, reference)
    rows = [0, *claims]
    covariance = difference.covariance[np.ix_(rows, rows)]
    if not (claims and paths >= _FEWEST_FOR_CONTROLS and np.isfinite(covariance).all()):
        return plain
    true_means, errors = np.array(list(claims.values())).T
    # These are the coefficients of the regression of the payoff on the controls.
    beta = np.linalg.pinv(covariance[1:, 1:], rcond=1e-10) @ covariance[1:, 0]
    residual, noise = Estimate(difference.mean[rows], covariance).combined(np.append(1, -beta))
    value = residual + float(beta @ true_means)
    # An error estimate of the quadrature is taken as two standard errors.
    systematic_error = float(np.abs(beta) @ errors) / 2
    if math.hypot(noise, systematic_error) < plain.noise:
        return Sampled(value, noise, systematic_error, paths)
    return plain


def slowest_rate(contract: Contract, m: Parameters) -> float:
    """Of the reference's own bias."""
    if contract.has_continuous_maximum and feller_index(m.kappa, m.theta, m.sigma) < 1:
        return _SLOWEST_RATE_OF_A_MAXIMUM
    return _SLOWEST_RATE


def reference_error(
    changes: Sequence[LevelChange], level: int, rate: float, european: float
) -> tuple[float, float]:
    """The noise and the systematic error that stand for the reference's own bias at a level.

    Each change, as far as it is clear of its noise, is continued to the limit as a geometric
    series. The first change gives the noise. `european` is what the biases of puts suggest.
    """

    def bias_at_level(change: LevelChange, size: float) -> float:
        at_its_finer_level = size / (2 ** (rate * (change.fine - change.coarse)) - 1)
        return float(at_its_finer_level * 2 ** (-rate * (level - change.fine)))

    largest = 0.0
    for change in changes:
        clear_part = abs(change.size) - _CLEAR * change.stderr
        if clear_part > 0:
            largest = max(largest, bias_at_level(change, clear_part))
    return bias_at_level(changes[0], changes[0].stderr), math.hypot(largest, european)


def scaled_european_bias(deviation: float, m: Parameters, european: Entries | None) -> float:
    """The puts' largest bias, scaled from a put's standard deviation to this one."""
    # This is roughly the standard deviation of a put at the money.
    put_deviation = 0.5 * m.s0 * min(math.sqrt(m.mean_integrated_variance), 0.5)
    if not (european and put_deviation > 0 and deviation > 0):
        return 0.0
    return max(abs(bias) for bias, _ in european) * deviation / put_deviation
