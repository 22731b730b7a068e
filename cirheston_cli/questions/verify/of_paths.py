"""Judges a sample of paths on one grid, against our own paths on that grid.

On one grid, no engine has the model's figures, and right ones differ from each other. So the known
schemes mark out a *band*, and an unknown one is allowed some slack beyond it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.tile import Floats
from cirheston_cli.questions.verify.finding import (
    DISTANCES,
    Cause,
    Finding,
    OfAnEngine,
    Slip,
    Tested,
    Unseen,
    Verdict,
    undecided,
    wrong,
)
from cirheston_cli.questions.verify.known import known_for
from cirheston_cli.questions.verify.references import References
from cirheston_cli.questions.verify.sample import EngineSample, Summary, can_be_judged
from cirheston_cli.remarks import Remark
from cirheston_cli.study.consistency.probes import shortest_time_scale, typical_variance

# Two figures agree within so many standard errors. Chance then seldom parts any of the few dozen
# that a right engine has compared.
STDERRS = 4
# Antithetic pairs can double the variance of a mean, and nothing says whether a sample has them.
_FOR_PAIRS = 2
# Nothing is known more exactly than this, since a dump may be rounded.
_LEAST_NOISE = 2e-4
# Beside the known schemes' spread, the slack has this much, and this multiple of v h.
_LEAST_SLACK, _OF_V_H = 0.005, 4
# A right scheme of the order 1/2 may miss by this multiple of the root of h over the time scale.
_OF_ROOT_H = 3
# A miss is clear at so many standard errors, and gross at so many.
_CLEAR, _GROSS = 2 * STDERRS, 3 * STDERRS
# With fewer paths than these, a standard error is too rough to accuse an engine, or to pass it.
_FEWEST_TO_ACCUSE, _FEWEST_TO_PASS = 30, 200
# A repeated path is worth a remark from this mean count on.
_REPEATED = 1.5


class Band(NamedTuple):
    """The range of some references in each figure of the limit."""

    low: Floats
    high: Floats
    # This one gives the noise.
    usual: Summary

    @classmethod
    def of(cls, references: Sequence[Summary]) -> "Band":
        means = np.array([one.mean[one.limit] for one in references])
        return cls(means.min(axis=0), means.max(axis=0), references[0])

    def excess(self, seen: Summary, slack: Floats | float) -> Floats:
        """By how many standard errors each figure lies above the band and its slack, or below."""
        found = seen.mean[seen.limit]
        nearest = np.clip(found, self.low - slack, self.high + slack)
        return np.asarray((found - nearest) / _noise(seen, self.usual)[seen.limit])

    def distance(self, seen: Summary, slack: Floats | float) -> float:
        return float(np.abs(self.excess(seen, slack)).max())


class Measured(NamedTuple):
    """A sample beside the band of the right schemes."""

    seen: Summary
    band: Band
    slack: Floats
    # A slowly converging scheme may be this much further off.
    slow: float
    tested: tuple[Tested, ...]

    def is_beyond(self, slack: Floats) -> bool:
        return self.band.distance(self.seen, slack) > STDERRS

    @property
    def symptom(self) -> Remark:
        worst = int(np.abs(self.band.excess(self.seen, self.slack)).argmax())
        excess = float(self.band.excess(self.seen, 0)[worst])
        return Cause.MOMENT_OFF(self.seen.names[worst], excess > 0, abs(excess))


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


def fitting(distances: Mapping[str, float]) -> tuple[str, ...]:
    return tuple(name for name, distance in distances.items() if distance <= STDERRS)


def as_tested(distances: Mapping[str, float]) -> tuple[Tested, ...]:
    return tuple(
        Tested(DISTANCES, name, distance, math.nan, 0, STDERRS)
        for name, distance in distances.items()
    )


def judged(sample: EngineSample, references: References, label: str) -> Finding:
    paths = round(sample.paths / sample.copies)
    if paths < _FEWEST_TO_ACCUSE:
        return undecided(OfAnEngine.TOO_FEW_PATHS(paths))
    if plain := sample.plain_to_see():
        return plain
    if not can_be_judged(sample.m):
        return undecided(OfAnEngine.DEGENERATE())
    measured = against_the_band(sample, references, label)
    distances = misfits(sample, references, known_for(sample.m))
    if schemes := fitting(distances):
        finding = Finding(Verdict.CONSISTENT, schemes)
    else:
        finding = _of_an_unknown_scheme(measured, references)

    unseen, sees_any = _unseen(measured, references, has_a_fit=bool(schemes))
    if finding.verdict is Verdict.CONSISTENT and paths < _FEWEST_TO_PASS:
        finding = undecided(OfAnEngine.TOO_FEW_PATHS(paths))
    elif finding.verdict is Verdict.CONSISTENT and not sees_any:
        finding = undecided(OfAnEngine.NO_POWER(sample.has_v))
    if sample.copies > _REPEATED:
        finding = finding.noting(OfAnEngine.REPEATS_PATHS(sample.paths, paths))
    unseen += (Unseen.OTHER_GRIDS(),) if sample.has_v else (Unseen.A_CAP(), Unseen.OTHER_GRIDS())
    return finding._replace(unseen=unseen, tested=measured.tested + as_tested(distances))


def against_the_band(sample: EngineSample, references: References, label: str) -> Measured:
    band, m = Band.of(references.right), sample.m
    v_h = typical_variance(m) * m.T / sample.steps
    slack = band.high - band.low + _LEAST_SLACK + _OF_V_H * v_h
    seen = min(sample.summaries, key=lambda one: band.distance(one, slack))
    slow = _OF_ROOT_H * math.sqrt(m.T / references.steps / shortest_time_scale(m))
    columns = seen.mean, _noise(seen, band.usual), band.low - slack, band.high + slack
    rows = zip(seen.names, *(column.tolist() for column in columns), strict=False)
    return Measured(seen, band, slack, slow, tuple(Tested(label, *row) for row in rows))


def _of_an_unknown_scheme(measured: Measured, references: References) -> Finding:
    seen, slack, is_beyond = measured.seen, measured.slack, measured.is_beyond(measured.slack)
    nearest = _to_the_nearest(seen, references)
    if not is_beyond and nearest <= _CLEAR:
        return Finding(Verdict.CONSISTENT)
    # A slip that gives every figure, habits and all, is shown even within the band.
    whole = dict.fromkeys(
        slipped.slip
        for slipped, summaries in references.of_slips.items()
        if min(misfit(seen, one) for one in summaries) <= STDERRS
    )
    slips = list(whole) or explaining(seen, references, slack / 2 if is_beyond else 0)
    if not (is_beyond or slips):
        return Finding(Verdict.CONSISTENT)
    symptom = [measured.symptom] if measured.is_beyond(0 * slack) else []
    # A missing step is no larger than the error of many a right scheme.
    is_shown = nearest > (_GROSS if Slip.A_STEP_SHORT in slips else _CLEAR)
    if (whole and is_shown) or measured.is_beyond(2 * slack + (0 if slips else measured.slow)):
        return wrong(*(slip() for slip in slips), *symptom)
    if Slip.A_STEP_SHORT in slips:
        return undecided(*symptom, OfAnEngine.MAY_BE_SHORT())
    return undecided(*symptom, OfAnEngine.TOO_COARSE([slip.name for slip in slips]))


def _to_the_nearest(seen: Summary, references: References) -> float:
    """How many standard errors its limit is from that of the nearest right reference."""
    return min(Band.of([one]).distance(seen, 0) for one in references.right)


def explaining(seen: Summary, references: References, slack: Floats | float) -> list[Slip]:
    """The slips that give these figures of the limit, the nearest first."""
    bands = [(slipped.slip, Band.of(one)) for slipped, one in references.of_slips.items()]
    near = [
        (band.distance(seen, 0), slip)
        for slip, band in bands
        if band.distance(seen, slack) <= STDERRS
    ]
    near.sort(key=lambda one: one[0])
    # Where the data set one clearly apart from the others, it is named alone.
    return list(
        dict.fromkeys(slip for distance, slip in near if distance <= near[0][0] + STDERRS / 2)
    )


def _unseen(
    measured: Measured, references: References, has_a_fit: bool
) -> tuple[tuple[Remark, ...], bool]:
    """The slips that would likely have passed, and whether any would not."""
    seen, band, slack, *_ = measured
    centre = references.of_schemes(["FTE"]).get("FTE", band.usual)
    missed, shifts = [], references.shifts()
    for slip, shift in shifts:
        slipped = centre._replace(mean=centre.mean + shift, paths=seen.paths)
        # With the slip, it would have to leave the band, or else lose its fit.
        distance = (
            _to_the_nearest(slipped, references) if has_a_fit else band.distance(slipped, slack)
        )
        # A sample may lie two standard errors nearer than its mean does.
        if not distance > (_CLEAR if has_a_fit else STDERRS) + 2:
            missed.append(slip)
    return tuple(slip() for slip in dict.fromkeys(missed)), len(missed) < len(shifts)
