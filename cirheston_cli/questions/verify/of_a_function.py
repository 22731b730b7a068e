"""Judges an engine that can be called, and so can be given the models that tell most."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.core.walk.user_code import TimeMissing
from cirheston_cli.questions.verify import as_if, guards, of_paths, readings
from cirheston_cli.questions.verify.engine import Engine
from cirheston_cli.questions.verify.finding import (
    Cause,
    Finding,
    OfAnEngine,
    Unseen,
    Verdict,
    undecided,
    wrong,
)
from cirheston_cli.questions.verify.judge import as_tested, fitting
from cirheston_cli.questions.verify.known import KNOWN, known_for
from cirheston_cli.questions.verify.of_a_plugin import BOUNDS, LOUD, Check
from cirheston_cli.questions.verify.readings import STDERRS, Reading, parameters_of
from cirheston_cli.questions.verify.references import References
from cirheston_cli.questions.verify.sample import EngineSample, can_be_judged
from cirheston_cli.questions.verify.slips import Slip
from cirheston_cli.remarks import Remark, among
from cirheston_cli.study.consistency.faults import Fault, Limit
from cirheston_cli.study.consistency.gross_faults import bound_on_the_variance
from cirheston_cli.study.consistency.probes import typical_variance


def _model(v0: float, kappa: float, theta: float, sigma: float, rho: float) -> Parameters:
    return Parameters(v0, kappa, theta, sigma, rho, math.sqrt(1 - rho**2), 0.03, 0.0, 100.0, 1.0)


# These models and step counts tell the known schemes apart. The first is often at zero. In the
# others a step is as long as the mean reversion, near zero and away from it.
_TELLING = [
    (_model(0.04, 1.0, 0.04, 0.6, -0.7), 16),
    (_model(0.09, 3.0, 0.09, 1.5, -0.7), 4),
    (_model(0.6, 4.0, 0.1, 0.8, -0.9), 4),
]
_TELLING_PATHS = 2**14
# An engine that is no known scheme is looked at under the user's model on this grid too.
_FINE_STEPS, _FINE_PATHS = 1024, 2048
# The horizon is measured with these step counts, over a time in which v hardly moves.
_COUNTS, _COUNTED_PATHS, _BRIEF = (4, 8), 2**13, 0.02


class Trials:
    """What does not depend on the user's model is tried once for all those of a book."""

    def __init__(self, pool: Executor) -> None:
        self.pool, self.check = pool, Check()
        self._telling: dict[tuple[str, ...], dict[str, float]] = {}

    def distances(self, engine: Engine) -> dict[str, float]:
        """From each known scheme, on the models that tell those apart."""
        if engine.quantities not in self._telling:
            distances = self._telling[engine.quantities] = dict.fromkeys(KNOWN, 0.0)
            for m, steps in _TELLING:
                if fitting(distances) and (sample := engine.sample(m, steps, _TELLING_PATHS)):
                    _compare(distances, sample, References(sample, steps, engine.seed, self.pool))
        return {n: self._telling[engine.quantities][n] for n in known_for(engine.series.model)}


def _compare(distances: dict[str, float], sample: EngineSample, references: References) -> None:
    """A scheme that no longer fits is not tried again."""
    for name, distance in of_paths.misfits(sample, references, fitting(distances)).items():
        distances[name] = max(distances[name], distance)


def judged(
    engine: Engine, steps: int, own_sample: Callable[[], EngineSample], trials: Trials
) -> Finding:
    """`own_sample` draws the engine's paths under the user's model, on so many steps."""
    try:
        horizon = _of_the_horizon(engine)
    except TimeMissing:
        return wrong(Slip.A_STEP_SHORT(), Cause.TIME_MISSING())
    m, (takes_T, takes_v) = engine.series.model, _what_it_takes(engine)
    takes_both = takes_T and takes_v
    flaws, tested = trials.check.flaws(engine.series, engine.quantities) if takes_both else ([], [])
    engine.has_a_fixed_seed = any(flaw.limit is Limit.NOT_SAMPLED for flaw in flaws)
    sample = own_sample()
    references = References(sample, steps, engine.seed, trials.pool)
    # A scheme that follows our increments is checked without a sample, and far more sharply.
    is_sampled = not takes_both or any(one.limit is Limit.IN_LAW for one in flaws)
    faults = [one.fault for one in flaws if one.limit is Limit.ANOTHER]

    plain = sample.plain_to_see()
    if plain and not among(plain.cause, Cause.CAP_IN_THE_PATHS):
        finding = plain
    elif horizon or among(faults, *BOUNDS):
        finding = wrong(*horizon or faults)
    else:
        named = trials.check.slips(engine.series, engine.quantities, faults, needs_v=False)
        read: list[Reading] = []
        off: list[Reading] = []
        # A slip that v shows needs no reading, and a wrong start would put the others off too.
        is_clear = (named and sample.has_v) or among(faults, Fault.WRONG_START)
        if takes_v and (is_sampled or faults) and not is_clear:
            read, off = as_if.looked_at(engine, sample.has_v, is_a_glance=bool(named))
            tested += readings.as_tested("on the test models", read)
        if off or faults:
            finding = wrong(*_causes(m, named, read, off, sample.has_v), *faults)
        elif takes_both and (tested or not is_sampled):
            unread = _unread(engine, read) if is_sampled else []
            finding = _of_a_sound_engine(engine, sample, references, trials, unread)
            # The readings bound no error of an engine that is off in spite of them.
            is_bounded = is_sampled and finding.verdict is Verdict.CONSISTENT
            unseen = _unseen(m, read, unread) if is_bounded else ()
            finding = finding._replace(unseen=(*unseen, *finding.unseen, Unseen.OTHER_MODELS()))
        else:
            finding = of_paths.judged(sample, references, f"your model, N = {steps}")
            finding = finding.noting(OfAnEngine.ONLY_ITS_OWN_MODEL())
    if engine.has_a_fixed_seed:
        finding = finding.noting(OfAnEngine.ONE_CALL(sample.paths))
    return finding._replace(tested=(*tested, *finding.tested))


def _causes(
    m: Parameters, named: list[Remark], read: list[Reading], off: list[Reading], has_v: bool
) -> list[Remark]:
    """From the slips that give the engine's moments, and the readings."""
    # Without v, sigma is read at a small value and scaled, which these two slips would defeat.
    if not off or named in ([Slip.SIGMA_SQUARED()], [Slip.SIGMA_AS_A_VARIANCE()]):
        return named
    causes = as_if.cause_of(m, read, off, has_v)
    # Where v takes another course even without noise, the readings know better what to call it.
    if any(one.name in ("v0", "theta", "kappa") for one in off):
        return causes
    return list(dict.fromkeys([*named, *causes]))


def _unread(engine: Engine, read: list[Reading]) -> list[str]:
    names = {one.name for one in read}
    return [name for name in parameters_of(engine.quantities) if name not in names]


def _unseen(m: Parameters, read: list[Reading], unread: list[str]) -> Iterator[Remark]:
    yield from readings.blind_spot(m, readings.nudges_left(m, read))
    if unread:
        yield Unseen.NOT_READ(unread)
    yield Unseen.OTHER_FORMS()


def _realised_variance(engine: Engine, m: Parameters, steps: int) -> tuple[float, float]:
    """Over the model's, with its standard error. It is NaN if the engine does not run."""
    try:
        v, x = engine.call(m, steps, _COUNTED_PATHS, engine.new_seed())
    except TimeMissing:
        raise
    except StepFailed:
        return math.nan, math.nan
    moves = np.diff(x) if v is None or "x" in engine.quantities else np.diff(v) / m.sigma
    shares = (moves**2).sum(axis=1) / m.mean_integrated_variance
    return float(shares.mean()), float(shares.std() / math.sqrt(len(shares)))


def _calm(engine: Engine) -> Parameters:
    """A model of the user's size, under which every right scheme has the same variance."""
    v = typical_variance(engine.series.model)
    calm = LOUD._replace(v0=v, theta=v, kappa=1.0, sigma=math.sqrt(v), T=_BRIEF)
    return calm._replace(mu=0.0, dividend=0.0, s0=engine.series.model.s0)


def _of_the_horizon(engine: Engine) -> tuple[Remark, ...]:
    """A missing step is lost in the noise of a fine grid, but is a quarter of a grid of four."""
    found = [_realised_variance(engine, _calm(engine), steps) for steps in _COUNTS]
    counts = np.array(_COUNTS)
    shares, stderrs = np.array(found).T
    if not (np.abs(shares - 1) > STDERRS * stderrs).all():
        return ()
    # It takes a step too few, or makes its steps as short as one more would be. Or it does the
    # opposite of either.
    for expected in (1 - 1 / counts, counts / (counts + 1), 1 + 1 / counts, counts / (counts - 1)):
        if (np.abs(shares - expected) <= STDERRS * stderrs + _BRIEF / 2).all():
            figures = _COUNTS[0], float(shares[0])
            if expected[0] > 1:
                return (Cause.ENDS_LATE(*figures),)
            return Slip.A_STEP_SHORT(), Cause.ENDS_EARLY(*figures)
    return ()


def _what_it_takes(engine: Engine) -> tuple[bool, bool]:
    """Whether it heeds T, and the variance. An adapter may leave the engine with its own."""
    calm = _calm(engine)
    models = [calm, calm._replace(T=4 * calm.T)]
    models += [calm._replace(v0=k * calm.v0, theta=k * calm.theta) for k in (4, 1 / 4)]
    usual, *others = (_realised_variance(engine, m, _COUNTS[0])[0] for m in models)
    # If it pays no heed, its share moves against the model. A cap or a floor does that one way.
    longer, higher, lower = np.isclose(np.multiply(others, [4, 4, 1 / 4]), usual, rtol=0.2)
    return not longer, not (higher and lower)


def _of_a_sound_engine(
    engine: Engine, sample: EngineSample, references: References, trials: Trials, unread: list[str]
) -> Finding:
    """It has passed on the test models, which keep away from zero."""
    m, distances = engine.series.model, trials.distances(engine)
    if can_be_judged(m):
        _compare(distances, sample, references)
    finding, fits = Finding(Verdict.CONSISTENT), fitting(distances)
    if can_be_judged(m):
        # A scheme that fits on the first of the telling models does not enforce Feller's condition.
        may_enforce_it = all(SCHEMES[name].undefined(_TELLING[0][0]) for name in fits)
        finding = guards.sought(engine, references.steps, may_enforce_it)
        if finding.verdict is Verdict.CONSISTENT and not fits:
            finding = _near_zero(engine, trials.pool, unread)._replace(unseen=finding.unseen)
    schemes = fits if finding.verdict is Verdict.CONSISTENT else ()
    finding = finding._replace(schemes=schemes, tested=finding.tested + as_tested(distances))
    if "x" in engine.quantities and not (m.mu and m.dividend):
        with_all_terms = m._replace(mu=LOUD.mu, dividend=LOUD.dividend)
        for flaw in trials.check.wrong_moments(engine.series.scheme, with_all_terms)[0]:
            finding = finding.noting(OfAnEngine.LACKS_A_TERM(str(flaw.fault)))
    cap = bound_on_the_variance(engine.series._replace(model=LOUD))
    if cap and cap.fault.status is Fault.CAPPED:
        return finding.noting(OfAnEngine.CAP_OUT_OF_REACH(cap.fault.details[0]))
    return finding


def _near_zero(engine: Engine, pool: Executor, unread: list[str]) -> Finding:
    """A scheme may mend a low variance in its own way, and converge too slowly to be seen to."""
    if (sample := engine.sample(engine.series.model, _FINE_STEPS, _FINE_PATHS)) is None:
        return Finding(Verdict.CONSISTENT)
    references = References(sample, _FINE_STEPS, engine.seed, pool)
    evidence = of_paths.Paths(sample, references, f"your model, N = {_FINE_STEPS}")
    finding = Finding(Verdict.CONSISTENT)
    # Where the test models gave no reading, this sample's is the only one.
    if off := [one for one in evidence.readings if one.is_off and one.name in unread]:
        causes = (one.as_a_cause(sample.m) for one in off)
        finding = undecided(*causes, OfAnEngine.CHANGES_THE_MODEL())
    elif evidence.is_far_off():
        finding = undecided(*evidence.symptom(), OfAnEngine.STAYS_OFF(_FINE_STEPS))
    return finding._replace(tested=evidence.tested())
