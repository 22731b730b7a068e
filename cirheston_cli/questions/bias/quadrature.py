"""Biases by quadrature as a run caches them, and their check against sampled paths."""

import functools
import importlib
import json
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import effective_paths
from cirheston_cli.core.measures.prices import CONTROL_MONEYNESS, OptionPrices, control_strikes
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Obstacle
from cirheston_cli.core.walk.layout import Grids, Series
from cirheston_cli.exact.amounts import Amount
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.exact_law import moment_explodes_at
from cirheston_cli.exact.payoff_range import unseen
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.exact.quadrature.objections import Objection, Untrusted
from cirheston_cli.exact.user_payoff import TerminalPayoff
from cirheston_cli.remarks import Remark, Remarks
from cirheston_cli.study.identity import digest
from cirheston_cli.study.plan import Run, Sample

CACHE_NAME = "quadrature"
# The entries of the control puts have these names.
_CONTROLS = [f"(control {index})" for index in range(len(CONTROL_MONEYNESS))]

# For advice, a bias is exact enough once it is this many error estimates from the tolerance,
_ERRORS_FROM_THE_TOLERANCE = 10
# and its error estimate is below this share of the tolerance, or this share of the bias itself.
_SHARE_OF_THE_TOLERANCE, _SHARE_OF_THE_BIAS = 1 / 20, 1 / 100

# A sample that is drawn only for this check has at most this many paths.
CHECK_PATHS = 4096

# A run checks thousands of values against its sample, so chance must almost never fail one.
CHECK_STDERRS = 5
# Below this effective sample size, a call's sample often falls short by more than its error.
_ENOUGH_FOR_A_CALL = 500


class Integrated(NamedTuple):
    bias: float
    # This estimates the error of the bias.
    error: float


# Where the quadrature is not trusted, the entry says why.
Entry = Integrated | Remark
# These are a grid's entries as they are cached, by the key of the contract or the control.
Entries = dict[str, Any]


class Place(NamedTuple):
    """Where a grid's entries are kept."""

    model: str
    scheme: str
    steps: int
    # As the reference of a bias study, a scheme takes the mean of a path in another way.
    is_reference: bool = False
    # The entries are for this payoff, which stands in for the study's own.
    payoff: str | None = None
    # The entries are only good enough for this tolerance.
    tolerance: Amount | None = None

    @property
    def key(self) -> str:
        return json.dumps(self)


class Wanted(NamedTuple):
    """What to compute on a grid: the contracts with an exact price, and controls for the others."""

    contracts: tuple[Contract, ...]
    with_twins: bool = False
    # Without this, the puts are left out if each contract, or its twin, has a bias of its own.
    always_with_puts: bool = True
    # The scheme takes the mean of a whole path by the trapezoid rule, as a reference does.
    by_trapezoids: bool = False
    # With a tolerance, nothing is computed more exactly than advice needs it.
    tolerance: Amount | None = None


def task(series: Series, steps: int, wanted: Wanted) -> Callable[[], Entries]:
    """A function that computes one grid's entries, as they are cached."""
    # Only a run with a quadrature waits for SciPy's splines. They are imported here, since threads
    # that import them at the same time can block each other.
    importlib.import_module("cirheston_cli.exact.quadrature.scheme_bias")
    # What a user's payoff reads may change before the next run.
    is_a_users = any(isinstance(one.payoff, TerminalPayoff) for one in wanted.contracts)
    return functools.partial(
        _entries.__wrapped__ if is_a_users else _entries, series, steps, wanted
    )


def known_place(cached: dict[str, Any], place: Place, tolerance: Amount | None) -> Place | None:
    """Where the run has a grid's entries, if it has any. Rough ones come second."""
    for candidate in (place, place._replace(tolerance=tolerance)):
        if candidate.key in cached.get(CACHE_NAME, {}):
            return candidate
    return None


def read(stored: Any) -> Entry:
    if isinstance(stored, dict):
        return Remark.from_json(stored, Objection, Obstacle)
    return Integrated(*stored)


def entries_at(cached: dict[str, Any], place: Place) -> Entries:
    return cached.get(CACHE_NAME, {}).get(place.key) or {}


def entry(cached: dict[str, Any], place: Place, contract: Contract) -> Entry:
    stored = entries_at(cached, place).get(contract.key)
    return read(stored) if stored else Objection.NOT_COMPUTED()


def objection(cached: dict[str, Any], place: Place) -> Remark | None:
    """Why no entry of a grid is trusted, if none is."""
    entries = list(map(read, entries_at(cached, place).values()))
    objections = [one for one in entries if isinstance(one, Remark)]
    return objections[0] if entries and objections == entries else None


def control_puts(m: Parameters) -> tuple[Contract, ...]:
    return tuple(Contract(PAYOFFS["european-put"], k) for k in control_strikes(m).tolist())


def of_the_puts(entries: Entries) -> list[Integrated]:
    """The entries of the control puts. It is empty unless all of them are trusted."""
    found = [read(entries[name]) for name in _CONTROLS if name in entries]
    trusted = [one for one in found if isinstance(one, Integrated)]
    return trusted if len(trusted) == len(_CONTROLS) else []


def decides(tolerance: float, bias: float, error: float) -> bool:
    """Whether a bias is exact enough to tell if it is within the tolerance, and to be shown."""
    is_clear = _ERRORS_FROM_THE_TOLERANCE * error <= abs(abs(bias) - tolerance)
    return is_clear and serves_as_a_control(tolerance, bias, error)


def serves_as_a_control(tolerance: float, bias: float, error: float) -> bool:
    return error <= max(_SHARE_OF_THE_TOLERANCE * tolerance, _SHARE_OF_THE_BIAS * abs(bias))


def _suits_any_payoff(put: Contract, m: Parameters) -> Callable[[float, float, float], bool]:
    """A user's payoff, and so its tolerance, may be on another scale than the put."""
    usual_aim = put.payoff.quadrature_aim * put.payoff.unit(m)
    return lambda tolerance, _, error: error <= min(_SHARE_OF_THE_TOLERANCE * tolerance, usual_aim)


@functools.lru_cache(maxsize=2**12)
def _entries(series: Series, steps: int, wanted: Wanted) -> Entries:
    from cirheston_cli.exact.quadrature.scheme_bias import SchemeBias

    quadrature, m = SchemeBias(series, steps, wanted.by_trapezoids), series.model

    def entry_of(contract: Contract, rule: Callable[..., bool] | None = None) -> Entry:
        is_enough = None
        if rule and wanted.tolerance is not None:
            is_enough = functools.partial(rule, contract.in_price_units(wanted.tolerance, m))
        try:
            bias, error = quadrature.of(contract, is_enough)
        except Untrusted as untrusted:
            return untrusted.reason()
        # They are rounded, so that the last bits of a linear algebra library change no file.
        return Integrated(float(f"{bias:.9g}"), float(f"{error:.2g}"))

    entries = {c.key: entry_of(c, decides) for c in wanted.contracts if c.payoff.has_exact_price}
    for twin in (contract.twin for contract in wanted.contracts):
        if wanted.with_twins and twin and twin.key not in entries:
            entries[twin.key] = entry_of(twin, serves_as_a_control)

    with_controls = [
        one for one in wanted.contracts if one.payoff.quantity == "x" or one.payoff.path_dependent
    ]
    if not wanted.always_with_puts:
        with_controls = [
            contract
            for contract in with_controls
            if not isinstance(entries.get((contract.twin or contract).key), Integrated)
        ]
    if with_controls:
        for name, put in zip(_CONTROLS, control_puts(m), strict=True):
            entries[name] = entry_of(put, _suits_any_payoff(put, m))
    return {
        name: one.as_json() if isinstance(one, Remark) else list(one)
        for name, one in entries.items()
    }


class SampledMean(NamedTuple):
    """One sample's estimate of a bias, or of another figure that the quadrature may know."""

    value: float
    stderr: float
    paths: int
    # The payoff's amounts range over this much.
    span: float = 0.0
    # A sample with heavy tails may lie far below its mean without contradicting it.
    may_fall_short: bool = False
    # More paths would not reduce this error.
    systematic_error: float = 0.0
    # So many of its paths, in effect, pay something other than the usual amount.
    informative_paths: float = math.inf
    remarks: Remarks = ()

    def contradicts(self, claimed: float, error: float, *, strictly: bool = False) -> bool:
        """A sample that diverged contradicts every claim.

        Strictly, heavy tails are no excuse, and rare amounts are one only if all paths pay alike.
        """
        noise = 0.0 if math.isnan(self.stderr) else self.stderr
        rare = 0.0 if strictly and self.stderr else unseen(self.span, self.paths)
        allowed = CHECK_STDERRS * (noise + rare) + error
        least = -math.inf if self.may_fall_short and not strictly else -allowed
        return not least <= self.value - claimed <= allowed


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
        return Job(seed, (self.series,), OptionPrices(Grids.of_one(self.steps), self.contracts))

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
    def place(self) -> Place:
        return Place(self.model, self.series.scheme.name, self.steps)

    @property
    def sample_set(self) -> str:
        """The name under which the sums of its check are stored."""
        return f"check-{digest(json.dumps(self.place[:3]))[:12]}"

    @property
    def check(self) -> Check:
        return Check(self.series, self.steps, control_puts(self.series.model))

    def checked_entries(self, run: Run) -> Entries:
        """Its entries as a reference. There are none if the quadrature fails on any of the puts."""
        place = self.place._replace(is_reference=True)
        # A price keeps them in the plain place.
        place = known_place(run.cached, place, run.study.allowed_error) or self.place
        entries, sample = entries_at(run.cached, place), run.samples.get(self.sample_set)
        if not (puts := of_the_puts(entries)) or (sample and self.check.contradicts(sample, puts)):
            return {}
        return entries
