"""A sample of paths on one grid, as evidence. It is set against our own paths on that grid."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.tile import Floats
from cirheston_cli.questions.verify import judge, readings, slips
from cirheston_cli.questions.verify.finding import (
    RATE,
    SHARE,
    Cause,
    Finding,
    OfAnEngine,
    Tested,
    Unseen,
    Verdict,
    undecided,
    wrong,
)
from cirheston_cli.questions.verify.judge import CLEAR, Band, Evidence
from cirheston_cli.questions.verify.known import known_for
from cirheston_cli.questions.verify.readings import (
    STDERRS,
    Reading,
    nudge_of,
    nudged,
    parameters_of,
    value_of,
    with_value,
)
from cirheston_cli.questions.verify.references import References
from cirheston_cli.questions.verify.sample import EngineSample, Summary, can_be_judged
from cirheston_cli.questions.verify.slips import Slip
from cirheston_cli.remarks import Remark
from cirheston_cli.study.consistency.probes import shortest_time_scale, typical_variance
from cirheston_cli.study.study import PAPER_SCHEMES

# Antithetic pairs can double the variance of a mean, and nothing says whether a sample has them.
_FOR_PAIRS = 2
# Nothing is known more exactly than this, since a dump may be rounded.
_LEAST_NOISE = 2e-4
# Beside the known schemes' spread, the slack has this much, and this multiple of v h.
_LEAST_SLACK, _OF_V_H = 0.005, 4
# A right scheme of the order 1/2 may miss by this multiple of the root of h over the time scale.
_OF_ROOT_H = 3
# With fewer paths than these, a standard error is too rough to accuse an engine, or to pass it.
_FEWEST_TO_ACCUSE, _FEWEST_TO_PASS = 30, 200
# A repeated path is worth a remark from this mean count on.
_REPEATED = 1.5
# So many of the known schemes are tried with another value of a parameter.
_NEAREST = 3
_CLEARLY_NEARER = STDERRS / 2


def _noise(seen: Summary, reference: Summary) -> Floats:
    """Of their difference. A sample that lacks the rare paths is too calm, so the larger counts."""
    deviation = np.maximum(seen.deviation, reference.deviation)
    of_the_engine = _FOR_PAIRS * deviation**2 / seen.paths
    return np.asarray(np.sqrt(of_the_engine + deviation**2 / reference.paths + _LEAST_NOISE**2))


def misfit(seen: Summary, reference: Summary) -> float:
    """The largest difference in any figure, in standard errors."""
    return float(np.abs((seen.mean - reference.mean) / _noise(seen, reference)).max())


def misfits(sample: EngineSample, references: References, names: Sequence[str]) -> dict[str, float]:
    """Of those of these schemes that are defined for the sample's model."""
    defined = [name for name in names if name in known_for(sample.m)]
    found = references.of_schemes(defined)
    return {
        name: misfit(sample.as_read_by(name), found[name]) if name in found else math.inf
        for name in defined
    }


def band_of(seen: Summary, *others: Summary) -> Band:
    """The range that the others have in each figure of the limit."""
    at = seen.limit
    return Band.around([Band(one.mean[at], one.mean[at], _noise(seen, one)[at]) for one in others])


def _excess(seen: Summary, band: Band) -> Floats:
    """By how many standard errors each figure of the limit lies above the band, or below."""
    found = seen.mean[seen.limit]
    return np.asarray((found - np.clip(found, band.low, band.high)) / band.noise)


def _distance(seen: Summary, band: Band) -> float:
    return float(np.abs(_excess(seen, band)).max())


def slips_near(
    seen: Summary, references: References, slack: Floats | float, right: Band | None = None
) -> list[Slip]:
    """Those that give the limit's figures, and clearly better than `right`. The best is first."""
    near = []
    for slipped, summaries in references.of_slips.items():
        band = band_of(seen, *summaries)
        if _distance(seen, band.widened(slack)) <= STDERRS:
            near.append((_distance(seen, band), slipped.slip))
    near.sort(key=lambda one: one[0])
    if near and right and _distance(seen, right) <= near[0][0] + _CLEARLY_NEARER:
        return []
    # Where the data set one clearly apart from the others, it is named alone.
    return list(dict.fromkeys(slip for far, slip in near if far <= near[0][0] + _CLEARLY_NEARER))


class Paths(Evidence):
    """The judge gets the figures of the limit. The habits only decide what fits."""

    times_nearer = STDERRS

    def __init__(self, sample: EngineSample, references: References, label: str) -> None:
        self._sample, self._references, self._label = sample, references, label
        self.m = m = sample.m
        self.no_power = OfAnEngine.NO_POWER(sample.has_v)
        # A state below zero is read in the way that suits the engine best.
        self._seen = min(sample.summaries, key=self._take)
        self._take(self._seen)
        self.excusable = self._band.widened(2 * self._slack)
        slow = _OF_ROOT_H * math.sqrt(m.T / references.steps / shortest_time_scale(m))
        self.possible = self.excusable.widened(slow)
        self.distances = misfits(sample, references, known_for(m))

    def _take(self, seen: Summary) -> float:
        """Take these figures as the engine's, and say how far they are from plausible."""
        self._seen, v_h = seen, typical_variance(self.m) * self.m.T / self._sample.steps
        self.right = [band_of(seen, one) for one in self._references.right]
        self._band = Band.around(self.right)
        self._slack = self._band.high - self._band.low + _LEAST_SLACK + _OF_V_H * v_h
        self.plausible = self._band.widened(self._slack)
        return self.distance(self.plausible)

    def distance(self, band: Band, is_strict: bool = False) -> float:
        return _distance(self._seen, band)

    def is_far_off(self) -> bool:
        """Whether it is nearer to the furthest that a right scheme could be than to the band."""
        reach = (self.possible.high - self.excusable.high) / 2
        return self.distance(self.plausible.widened(reach)) > STDERRS

    def symptom(self) -> tuple[Remark, ...]:
        worst = int(np.abs(_excess(self._seen, self.plausible)).argmax())
        if self.distance(self.plausible) == 0:
            worst = int(np.abs(_excess(self._seen, self._band)).argmax())
        excess = float(_excess(self._seen, self._band)[worst])
        symptom = Cause.MOMENT_OFF(self._seen.names[worst], excess > 0, abs(excess))
        return (symptom,) if self.distance(self._band) > STDERRS else ()

    def slips_that_fit(self) -> dict[Slip, float]:
        fits: dict[Slip, float] = {}
        for (slip, *_), summaries in self._references.of_slips.items():
            if (distance := min(misfit(self._seen, one) for one in summaries)) <= STDERRS:
                fits[slip] = min(distance, fits.get(slip, math.inf))
        return fits

    def slips_that_come_near(self) -> list[Slip]:
        slack = self._slack / 2 if self.distance(self.plausible) > STDERRS else 0
        return slips_near(self._seen, self._references, slack)

    def in_doubt(self, slips: Sequence[Slip], is_plausible: bool) -> Finding:
        if is_plausible and not slips:
            return Finding(Verdict.CONSISTENT)
        if Slip.A_STEP_SHORT in slips:
            return undecided(*self.symptom(), OfAnEngine.MAY_BE_SHORT())
        return undecided(*self.symptom(), OfAnEngine.TOO_COARSE([slip.name for slip in slips]))

    def rivals(self) -> list[Band]:
        """The habits of the others are too far off."""
        near = [name for name, distance in self.distances.items() if distance <= CLEAR + STDERRS]
        return [band_of(self._seen, one) for one in self._references.of_schemes(near).values()]

    def shifts(self) -> list[tuple[Slip | str, Floats]]:
        return self._references.shifts()

    def tested(self) -> tuple[Tested, ...]:
        low, high, noise = self.plausible
        columns = (one.tolist() for one in (self._seen.mean, noise, low, high))
        figures = (
            Tested(self._label, *row) for row in zip(self._seen.names, *columns, strict=False)
        )
        return *readings.as_tested(self._label, self.readings), *figures

    @cached_property
    def readings(self) -> list[Reading]:
        """Right schemes differ near zero. They agree on the steps away from it, and on the rate."""
        m, seen, right = self.m, self._seen, self._references.right
        fits = self._references.of_schemes(judge.fitting(self.distances))
        noise = _noise(seen, right[0])
        found = []
        for name, (value, stderr) in self._read(seen, noise):
            theirs = [dict(self._read(one, noise)).get(name) for one in fits.values() or right]
            if not all(theirs):
                continue
            values, errors = np.array(theirs).T
            # An unknown scheme may have an error of the first order. In the rate, that comes from a
            # step in rho / sigma.
            slack = m.kappa * m.T / self._references.steps + _LEAST_SLACK
            if name == RATE:
                slack *= abs(m.rho * (m.theta - m.v0)) / (m.sigma * m.T)
                # Most schemes are martingales, and their own noise must not widen the band.
                values[np.abs(values - value_of(m, RATE)) < STDERRS * errors] = value_of(m, RATE)
                stderr = math.hypot(stderr, np.median(errors))
            else:
                slack = np.ptp(values) + slack * (m.sigma if name == "sigma" else 1)
            slack *= not fits
            found.append(Reading(name, value, stderr, values.min() - slack, values.max() + slack))
        return found

    def _read(self, one: Summary, noise: Floats) -> Iterator[tuple[str, tuple[float, float]]]:
        yield from one.noises(self.m, noise).items()
        if RATE in one.habits:
            # Antithetic pairs could only lower this error.
            at = one.place_of(RATE)
            yield RATE, (value_of(self.m, RATE) + one.mean[at], one.stderr[at])

    def with_another_value(self) -> Reading | None:
        """One parameter, at the value under which a known scheme would fit, if there is one."""
        by_distance = sorted(self.distances, key=lambda name: self.distances[name])
        off = [one.name for one in self.readings if one.is_off and one.name != SHARE]
        tried = list(product(by_distance, off))
        if self.distances[by_distance[0]] > CLEAR:
            names = parameters_of(self._sample.quantities)[self._sample.has_v :]
            tried += product(by_distance[:_NEAREST], names)
        fits = [
            (*self._fitted(scheme, name), scheme, name) for scheme, name in dict.fromkeys(tried)
        ]
        for _, value, scheme, name in sorted(fits)[:_NEAREST]:
            if self._misfit_under(with_value(self.m, name, value), scheme) <= STDERRS:
                return Reading(name, value, 0.0, value, value)
        return None

    def _misfit_under(self, m: Parameters, scheme: str) -> float:
        return misfit(self._sample.as_read_by(scheme), self._references.of_a_scheme(scheme, m))

    def _fitted(self, scheme: str, name: str) -> tuple[float, float]:
        """A rough distance and the value, after a few steps of Gauss and Newton."""
        if (known := self._references.of_schemes([scheme]).get(scheme)) is None:
            return math.inf, value_of(self.m, name)
        m, seen = self.m, self._sample.as_read_by(scheme)
        noise = _noise(seen, known)
        miss, moved = (seen.mean - known.mean) / noise, np.zeros_like(noise)
        for _ in range(3):
            slope = self._references.moved(scheme, nudged(m, name)) / noise - moved
            nudges = np.nan_to_num(slope @ (miss - moved) / (slope @ slope + 1e-300))
            change = float(np.clip(nudges, -5, 10)) * nudge_of(m, name)
            other = with_value(m, name, value_of(m, name) + change)
            m = m if SCHEMES[scheme].undefined(other) else other
            moved = self._references.moved(scheme, m) / noise
        return float(np.nan_to_num(np.abs(miss - moved).max(), nan=math.inf)), value_of(m, name)

    def may_be_tamed(self, sigma: float) -> bool:
        """A tamed Euler scheme is right, but damps the drift and the noise of v alike."""
        m = self.m._replace(sigma=sigma, kappa=self.m.kappa * sigma / self.m.sigma)
        distances = (self._misfit_under(m, scheme) for scheme in PAPER_SCHEMES)
        return sigma < self.m.sigma and any(distance <= CLEAR for distance in distances)


def judged(sample: EngineSample, references: References, label: str) -> Finding:
    paths = round(sample.paths / sample.copies)
    if paths < _FEWEST_TO_ACCUSE:
        return undecided(OfAnEngine.TOO_FEW_PATHS(paths))
    if plain := sample.plain_to_see():
        return plain
    if not can_be_judged(sample.m):
        return undecided(OfAnEngine.DEGENERATE())
    evidence = Paths(sample, references, label)
    of_the_judge = judge.judged(evidence)
    finding = _with_the_readings(of_the_judge, evidence, sample.has_v)
    if finding.verdict is not Verdict.WRONG and paths < _FEWEST_TO_PASS:
        finding = undecided(OfAnEngine.TOO_FEW_PATHS(paths))
    if sample.copies > _REPEATED:
        finding = finding.noting(OfAnEngine.REPEATS_PATHS(sample.paths, paths))
    unseen = *of_the_judge.unseen, *[Unseen.A_CAP()] * (not sample.has_v), Unseen.OTHER_GRIDS()
    return finding._replace(unseen=unseen, tested=of_the_judge.tested)


def _with_the_readings(finding: Finding, evidence: Paths, has_v: bool) -> Finding:
    m, off = evidence.m, [one for one in evidence.readings if one.is_off]
    is_named = any(isinstance(one.status, Slip) for one in finding.cause)
    if is_named and not any(one.slip() in finding.cause for one in slips.of_the_model(m)):
        return finding  # A slip in the step moves the readings too, which would only mislead.
    other = evidence.with_another_value()
    causes = [one.as_a_cause(m) for one in ([other] if other else [] if is_named else off)]
    if finding.verdict is Verdict.WRONG:
        return finding._replace(cause=(*finding.cause, *causes))
    if not causes:
        return finding
    named = readings.slips_behind(m, evidence.readings, has_v) if off else []
    is_shown = (
        min(evidence.distances.values()) > CLEAR and other and other.name in [r.name for r in off]
    )
    if other and is_shown and not (other.name == "sigma" and evidence.may_be_tamed(other.found)):
        return wrong(*(slip() for slip in named), *causes)
    return undecided(*causes, OfAnEngine.MAY_BE_CHANCE([slip.name for slip in named]))
