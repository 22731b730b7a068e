"""The one way from evidence to a bias, which `bias`, `advise`, `price` and `verify` all take.

A bias is by quadrature if the samples bear that out. Otherwise it is sampled: as the price less the
exact one, or as the payoff less that of the reference, a far better scheme, on the same paths.
European puts serve there as control variates, since the quadrature knows their biases. So does an
Asian's geometric twin. The reference's own bias is bounded from how its price changes with N.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import CONTROL_MONEYNESS, control_strikes
from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoff_range import PayoffRange, unseen
from cirheston_cli.exact.quadrature.objections import Objection
from cirheston_cli.questions.bias import quadrature
from cirheston_cli.questions.bias.quadrature import (
    CHECK_STDERRS,
    Entries,
    Entry,
    Integrated,
    Place,
    SampledMean,
)
from cirheston_cli.questions.bias.samples import PriceSample
from cirheston_cli.remarks import General, Remarks, Status, among

QUADRATURE, SAMPLED, REFERENCE = "quadrature", "sampled", "reference"

# A difference stands clear of its noise from this many standard errors.
_CLEAR = 2
# On fewer paths, fitting the controls' coefficients costs more than they gain.
_FEWEST_FOR_CONTROLS = 200
# The reference's payoffs are corrected for monitoring, so its bias falls at about the rate 1.
_SLOWEST_RATE = 0.75
# Below a Feller index of 1, a maximum misses spikes of the variance. This is its rate at 0.03.
_SLOWEST_RATE_OF_A_MAXIMUM = 0.6
# No difference of two prices is known to a smaller share of their unit.
_LEAST_NOISE = 1e-12

# A comparison has the payoff in row 0, then the control puts, and then perhaps the twin.
_TWIN_ROW = 1 + len(CONTROL_MONEYNESS)

Key = TypeVar("Key")


class OfABias(Status):
    NO_QUADRATURE = "no quadrature, since {}"
    HEAVY_TAILS = "what would rest on a sample that has missed its tail is left out"


class Bias(NamedTuple):
    value: float
    # This is the standard error of sampling.
    noise: float
    # More paths would not reduce this error.
    systematic_error: float
    method: str
    paths: int = 0
    remarks: Remarks = ()
    # This error allows for rare outcomes that no path had. It falls like 1 / paths.
    unseen: float = 0.0

    @property
    def objection(self) -> Status | None:
        """For a contract with an exact price, why the bias is not by quadrature."""
        found = among(self.remarks, OfABias.NO_QUADRATURE)
        return found[0].details[0].status if found else None

    @property
    def is_unknown(self) -> bool:
        """No sample can bound it, though the scheme has not diverged."""
        return self.systematic_error == math.inf

    @property
    def sampling_error(self) -> float:
        return math.hypot(self.noise, self.unseen)

    @property
    def stderr(self) -> float:
        return math.hypot(self.sampling_error, self.systematic_error)


class Exact(NamedTuple):
    """The evidence on one grid for a contract that has an exact price."""

    quadrature: Entry
    # This is the sampled price less the exact one.
    sampled: SampledMean
    informative_paths: float
    # If this is set, the same paths are also in a comparison, which tells the bias far better.
    is_compared: bool = False


def estimate_bias(
    payoff_range: PayoffRange,
    exact: Exact | None,
    others: Sequence[SampledMean],
    has_heavy_tails: bool = False,
) -> Bias:
    """By quadrature if the sampled price bears it out, and otherwise from all the samples.

    `others` are further estimates of the bias, each on paths of its own.
    """
    samples, method, remarks = list(others), REFERENCE, Remarks()
    if exact:
        entry = exact.quadrature
        if isinstance(entry, Integrated):
            if not exact.sampled.contradicts(*entry):
                return Bias(entry.bias, 0.0, entry.error, QUADRATURE)
            entry = Objection.CONTRADICTED()
        remarks += (OfABias.NO_QUADRATURE(entry),)
    if has_heavy_tails:
        remarks += (OfABias.HEAVY_TAILS(),)
        return Bias(math.nan, 0.0, math.inf, SAMPLED if exact else REFERENCE, remarks=remarks)
    if exact and not exact.is_compared:
        method = SAMPLED
        samples.insert(0, exact.sampled._replace(informative_paths=exact.informative_paths))
    if not samples:
        return Bias(math.nan, math.nan, math.nan, method, remarks=(General.UNFINISHED(),))

    value, noise, systematic_error, paths, informative = np.array(
        [(s.value, s.stderr, s.systematic_error, s.paths, s.informative_paths) for s in samples]
    ).T
    # A sample that missed a rare event looks the most precise, so then only its size counts.
    may_have_missed = payoff_range.rare_amount(informative.min()) > 0 or not (noise > 1e-100).all()
    weights = paths if may_have_missed else noise**-2.0
    weights = weights / weights.sum()
    return Bias(
        value=float(weights @ value),
        noise=math.sqrt(weights**2 @ noise**2),
        # Systematic errors do not average out.
        systematic_error=float(weights @ systematic_error),
        method=method,
        paths=int(paths.sum()),
        remarks=sum((one.remarks for one in samples), remarks),
        unseen=unseen(payoff_range.rare_amount(informative.sum()), int(paths.sum())),
    )


class LevelChange(NamedTuple):
    """The change of the reference's price from one level to a finer one."""

    coarse: int
    fine: int
    size: float
    stderr: float


class BiasEvidence:
    """What a run knows of one contract's bias on one grid. Its samples are added one by one."""

    def __init__(
        self,
        cached: dict[str, Any],
        place: Place,
        m: Parameters,
        contract: Contract,
        payoff_range: PayoffRange,
        is_heavy: bool = False,
    ) -> None:
        """`place` is that of the grid's quadrature. With `is_heavy`, samples missed their tail."""
        self._cached, self._place, self._m, self._steps = cached, place, m, place.steps
        self._contract, self._range, self._is_heavy = contract, payoff_range, is_heavy
        self._exact: Exact | None = None
        # Each has the differences, the claims on the controls, and the reference's own error.
        self._comparisons: list[tuple[Estimate, dict[int, Integrated], SampledMean]] = []
        self._others: list[SampledMean] = []
        self.contradicts_the_quadrature = self.the_reference_pays = False

    def add_price(self, price: float, stderr: float, paths: int) -> None:
        """For a contract with an exact price. The first says how many of the paths tell of it."""
        sampled = self._less_the_exact(price, stderr, paths)
        if first := self._exact:
            informative = first.informative_paths * paths / first.sampled.paths
            self._others.append(sampled._replace(informative_paths=informative))
        else:
            entry = quadrature.entry(self._cached, self._place, self._contract)
            self._exact = Exact(entry, sampled, self._range.informative_paths(price, stderr, paths))

    def add_check(self, price: float, stderr: float, paths: int) -> None:
        """A price that is only to be set against the quadrature."""
        if self._exact and isinstance(entry := self._exact.quadrature, Integrated):
            self._check(self._less_the_exact(price, stderr, paths), entry)

    def add_difference(self, other: Place, difference: float, noise: float, paths: int) -> None:
        """From a built-in scheme on the same paths, whose bias the quadrature may know."""
        known = quadrature.entry(self._cached, other, self._contract)
        if not (
            self._exact and isinstance(known, Integrated) and math.isfinite(difference + noise)
        ):
            return
        # The floor gives a difference without noise its due weight among other samples.
        noise = max(noise, _LEAST_NOISE * self._contract.payoff.unit(self._m))
        sampled = SampledMean(
            known.bias + difference,
            noise,
            paths,
            systematic_error=known.error,
            informative_paths=self._exact.informative_paths,
            remarks=(f"{other.scheme} on the same paths is its control variate",),
        )
        # That quadrature is checked by the scheme's own sample, as any other is.
        error = CHECK_STDERRS * noise + 2 * known.error
        if not self._exact.sampled.contradicts(sampled.value, error):
            self._others.append(sampled)

    def add_comparison(self, sample: PriceSample, level: int, place: int, theirs: Entries) -> None:
        """With the reference, whose quadrature has the entries `theirs`."""
        m, contract, paths = self._m, self._contract, sample.paths
        difference = sample.less_the_reference(contract, level, place)
        ours = self._controls(quadrature.entries_at(self._cached, self._place))
        reference = self._controls(theirs)
        # These are the true means of the controls' differences, where both biases are known.
        claims = {
            row: Integrated(bias - reference[row].bias, error + reference[row].error)
            for row, (bias, error) in ours.items()
            if row in reference and row < len(difference.mean)
        }
        if claims and not self._is_heavy:
            self._check_the_controls(difference, paths, claims)

        prices, levels = sample.reference_prices(contract, place), sample.measure.reference_levels
        self.the_reference_pays |= bool(prices.mean.any())
        price, stderr = float(prices.mean[-1]), float(prices.stderr[-1])
        european = scaled_european_bias(
            stderr * math.sqrt(paths), m, quadrature.of_the_puts(theirs)
        )
        changes, rate = _changes_to_the_finest(prices, levels), slowest_rate(contract, m)
        noise, error = reference_error(changes, levels[-1], rate, european)
        informative = self._range.informative_paths(price, stderr, paths)
        own = SampledMean(0.0, noise, paths, systematic_error=error, informative_paths=informative)
        self._comparisons.append((difference, claims, own))

    def bias(self, is_trusted: bool) -> Bias:
        """Unless the quadrature `is_trusted`, it gives neither the bias nor a control's mean."""
        exact = self._exact
        if exact and self._comparisons and self._contract.payoff.path_dependent:
            exact = exact._replace(is_compared=True)
        if exact and isinstance(exact.quadrature, Integrated) and not is_trusted:
            exact = exact._replace(quadrature=Objection.CONTRADICTED())
        compared = []
        for difference, claims, own in self._comparisons:
            found = against_reference(difference, own.paths, claims if is_trusted else {})
            # On the reference's own grid the difference has no noise, but its bias still has.
            stderr = max(found.stderr, own.stderr)
            error = math.hypot(found.systematic_error, own.systematic_error)
            compared.append(own._replace(value=found.value, stderr=stderr, systematic_error=error))
        return estimate_bias(self._range, exact, compared + self._others, self._is_heavy)

    def falls_short_of(self, bias: Bias) -> bool:
        """Whether its price bears out this bias by quadrature only because its tails excuse it."""
        if not (self._exact and self._exact.sampled.may_fall_short and bias.method == QUADRATURE):
            return False
        return self._exact.sampled.contradicts(bias.value, bias.stderr, strictly=True)

    def _less_the_exact(self, price: float, stderr: float, paths: int) -> SampledMean:
        sampled = quadrature.sampled_bias(
            self._contract, self._m, self._steps, price, stderr, paths
        )
        return sampled._replace(may_fall_short=True) if self._is_heavy else sampled

    def _check(self, sampled: SampledMean, claim: Integrated) -> None:
        # A sample that diverged speaks of its own grid only, so it does not count here.
        if math.isfinite(sampled.value) and sampled.contradicts(*claim):
            self.contradicts_the_quadrature = True

    def _controls(self, entries: Entries) -> dict[int, Integrated]:
        """Each trusted entry, by the row that its control has in a comparison."""
        rows = dict(enumerate(quadrature.of_the_puts(entries), start=1))
        stored = (twin := self._contract.twin) and entries.get(twin.key)
        if stored and isinstance(entry := quadrature.read(stored), Integrated):
            rows[_TWIN_ROW] = entry
        return rows

    def _check_the_controls(
        self, difference: Estimate, paths: int, claims: Mapping[int, Integrated]
    ) -> None:
        # A put pays its strike at most. The twin has the range and the tails of the payoff.
        spans, stderr = [*control_strikes(self._m), self._range.span], difference.stderr
        has_a_tail = self._range.growth > 0 and not quadrature.has_light_tails(self._m, self._steps)
        for row, claim in claims.items():
            sampled = difference.mean[row], stderr[row], paths, spans[row - 1]
            self._check(SampledMean(*sampled, has_a_tail and row == _TWIN_ROW), claim)


def biases_from(evidence: Mapping[Key, BiasEvidence]) -> dict[Key, Bias]:
    """Once the quadrature is clearly wrong about a scheme, it may be within the noise elsewhere."""
    is_trusted = not any(one.contradicts_the_quadrature for one in evidence.values())
    return {key: one.bias(is_trusted) for key, one in evidence.items()}


def against_reference(
    difference: Estimate, paths: int, claims: Mapping[int, Integrated]
) -> SampledMean:
    """The mean difference of the payoff, with control variates if they make its error smaller.

    `claims` has the true mean of a control's difference, by its row.
    """
    plain = SampledMean(float(difference.mean[0]), float(difference.stderr[0]), paths)
    if not claims or paths < _FEWEST_FOR_CONTROLS:
        return plain
    rows = [0, *claims]
    covariance = difference.covariance[np.ix_(rows, rows)]
    if not np.isfinite(covariance).all():
        return plain
    true_means, errors = np.array(list(claims.values())).T
    # These are the coefficients of the regression of the payoff on the controls.
    beta = np.linalg.pinv(covariance[1:, 1:], rcond=1e-10) @ covariance[1:, 0]
    residual, noise = Estimate(difference.mean[rows], covariance).combined(np.append(1, -beta))
    value = residual + float(beta @ true_means)
    # An error estimate of the quadrature is taken as two standard errors.
    systematic_error = float(np.abs(beta) @ errors) / 2
    if math.hypot(noise, systematic_error) < plain.stderr:
        return SampledMean(value, noise, paths, systematic_error=systematic_error)
    return plain


def _changes_to_the_finest(prices: Estimate, levels: Sequence[int]) -> list[LevelChange]:
    unit = np.eye(len(levels))
    return [
        LevelChange(level, levels[-1], *prices.combined(unit[-1] - unit[index]))
        for index, level in enumerate(levels)
        if level < levels[-1]
    ]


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


def scaled_european_bias(deviation: float, m: Parameters, european: Sequence[Integrated]) -> float:
    """The puts' largest bias, scaled from a put's standard deviation to this one."""
    # This is roughly the standard deviation of a put at the money.
    put_deviation = 0.5 * m.s0 * min(math.sqrt(m.mean_integrated_variance), 0.5)
    if not (european and put_deviation > 0 and deviation > 0):
        return 0.0
    return max(abs(bias) for bias, _ in european) * deviation / put_deviation
