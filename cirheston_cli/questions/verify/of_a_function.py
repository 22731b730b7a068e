"""Judges an engine that can be called, and so can be given the models that tell most."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import sampled_paths
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.core.walk.seeded_blocks import seed_of
from cirheston_cli.core.walk.user_code import TimeMissing
from cirheston_cli.questions.verify import of_paths
from cirheston_cli.questions.verify.finding import (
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
from cirheston_cli.questions.verify.sample import EngineSample, can_be_judged
from cirheston_cli.remarks import Remark, among
from cirheston_cli.study.consistency import by_sampling
from cirheston_cli.study.consistency.by_sampling import LOUD, SLACK, Miss
from cirheston_cli.study.consistency.check import flaws_of
from cirheston_cli.study.consistency.faults import Fault, Flaw, Limit
from cirheston_cli.study.consistency.probes import typical_variance
from cirheston_cli.study.consistency.slips import bound_on_the_variance

Piece = tuple[Floats | None, Floats]

# Under this model no two slips move a figure alike, so it tells which one an engine has.
_NAMING = LOUD._replace(v0=0.2, kappa=8.0, theta=0.4, sigma=1.6, mu=1.2, dividend=0.5)
_NAMING_STEPS, _NAMING_PATHS = 128, 8192
# On that grid, two right schemes differ by less than this.
_NAMING_SLACK = 0.02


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
# A call gives about so many steps. An engine with a fixed seed has only one call, and a larger one.
_STEPS_OF_A_CALL, _STEPS_OF_THE_ONLY_CALL, _MOST_PATHS_OF_A_CALL = 2**21, 2**23, 2**14


class Engine:
    """A user's scheme under the user's model."""

    def __init__(self, series: Series, quantities: tuple[str, ...], seed: int) -> None:
        self.series, self.quantities, self.seed = series, quantities, seed
        self.has_a_fixed_seed = False
        self._calls = 0

    def pieces(self, m: Parameters, steps: int, paths: int) -> Iterator[Piece]:
        """At least so many new paths, unless the seed is fixed."""
        size = min(max(_STEPS_OF_A_CALL // steps, 64), _MOST_PATHS_OF_A_CALL, paths)
        if self.has_a_fixed_seed:
            size = paths = min(paths, max(_STEPS_OF_THE_ONLY_CALL // steps, 64))
        # Sobol points want a power of two, and a square array could not be told from its transpose.
        size = 1 << max(size.bit_length() - 1, 1)
        size <<= size in (steps, steps + 1)
        for _ in range(1 if self.has_a_fixed_seed else math.ceil(paths / size)):
            self._calls += 1
            seed = seed_of(self.seed, 0, self._calls)
            v, x = sampled_paths(self.series._replace(model=m), steps, size, seed)
            if not np.isfinite(x).all():
                raise StepFailed(f"the scheme {self.series.scheme.name} overflowed at N = {steps}")
            yield v, x

    def sample(self, m: Parameters, steps: int, paths: int) -> EngineSample | None:
        """None if it does not run on this model, which the user never asked for."""
        sample = EngineSample(m, self.quantities, paths)
        try:
            for piece in [] if self.series.scheme.undefined(m) else self.pieces(m, steps, paths):
                sample.add(*piece)
        except StepFailed:
            return None
        return sample if sample.paths else None

    def realised_variance(self, m: Parameters, steps: int) -> tuple[float, float]:
        """Over the model's, with its standard error. It is NaN if the engine does not run."""
        try:
            v, x = next(self.pieces(m, steps, _COUNTED_PATHS))
        except TimeMissing:
            raise
        except StepFailed:
            return math.nan, math.nan
        moves = np.diff(x) if v is None or "x" in self.quantities else np.diff(v) / m.sigma
        shares = (moves**2).sum(axis=1) / m.mean_integrated_variance
        return float(shares.mean()), float(shares.std() / math.sqrt(len(shares)))


def judged(
    engine: Engine, steps: int, own_sample: Callable[[], EngineSample], pool: Executor
) -> Finding:
    """`own_sample` draws the engine's paths under the user's model, on so many steps."""
    try:
        horizon = _of_the_horizon(engine)
    except TimeMissing:
        return wrong(Slip.A_STEP_SHORT(), Cause.TIME_MISSING())
    tested: list[Tested] = []
    flaws = []
    if takes_the_model := _takes_the_model(engine):
        recorded = partial(by_sampling.wrong_moments, misses_of=partial(_recorded, tested))
        flaws = flaws_of(engine.series, engine.quantities, recorded)
    engine.has_a_fixed_seed = any(flaw.limit is Limit.NOT_SAMPLED for flaw in flaws)
    sample = own_sample()
    references = References(sample, steps, engine.seed, pool)
    # A scheme that follows our increments is checked without a sample.
    is_checked = takes_the_model and (tested or not any(one.limit is Limit.IN_LAW for one in flaws))

    plain, accused = sample.plain_to_see(), [one for one in flaws if one.limit is Limit.ANOTHER]
    if plain and not among(plain.cause, Cause.CAP_IN_THE_PATHS):
        finding = plain
    elif horizon:
        finding = wrong(*horizon)
    elif accused:
        finding = wrong(*_named(engine, accused, pool), *(flaw.fault for flaw in accused))
    elif is_checked:
        finding = _of_a_sound_engine(engine, sample, references, pool)
    else:
        finding = of_paths.judged(sample, references, f"your model, N = {steps}")
        finding = finding.noting(OfAnEngine.ONLY_ITS_OWN_MODEL())
    if is_checked:
        finding = finding._replace(
            unseen=(Unseen.SMALL_MISSES(sample.has_v), Unseen.OTHER_MODELS())
        )
    if engine.has_a_fixed_seed:
        finding = finding.noting(OfAnEngine.ONE_CALL(sample.paths))
    return finding._replace(tested=(*tested, *finding.tested))


def _recorded(
    tested: list[Tested], series: Series, steps: int, paths: int, seed: int
) -> list[Miss]:
    misses = by_sampling.misses_in_a_sample(series, steps, paths, seed)
    # The check's seeds number its samples.
    label = f"test {seed}: {paths:,} paths, N = {steps}, theta = {series.model.theta:g}"
    for miss in misses:
        tested.append(Tested(label, miss.moment, miss.size, miss.stderr, -SLACK, SLACK))
    return misses


def _calm(engine: Engine) -> Parameters:
    """A model of the user's size, under which every right scheme has the same variance."""
    v = typical_variance(engine.series.model)
    calm = LOUD._replace(v0=v, theta=v, kappa=1.0, sigma=math.sqrt(v), T=_BRIEF)
    return calm._replace(mu=0.0, dividend=0.0, s0=engine.series.model.s0)


def _of_the_horizon(engine: Engine) -> tuple[Remark, ...]:
    """A missing step is lost in the noise of a fine grid, but is a quarter of a grid of four."""
    found = [engine.realised_variance(_calm(engine), steps) for steps in _COUNTS]
    counts = np.array(_COUNTS)
    shares, stderrs = np.array(found).T
    if not (np.abs(shares - 1) > of_paths.STDERRS * stderrs).all():
        return ()
    # It takes a step too few, or makes its steps as short as one more would be. Or it does the
    # opposite of either.
    for expected in (1 - 1 / counts, counts / (counts + 1), 1 + 1 / counts, counts / (counts - 1)):
        if (np.abs(shares - expected) <= of_paths.STDERRS * stderrs + _BRIEF / 2).all():
            figures = _COUNTS[0], float(shares[0])
            if expected[0] > 1:
                return (Cause.ENDS_LATE(*figures),)
            return Slip.A_STEP_SHORT(), Cause.ENDS_EARLY(*figures)
    return ()


def _takes_the_model(engine: Engine) -> bool:
    """An adapter may leave the engine with its own parameters, or with its own maturity."""
    calm = _calm(engine)
    longer, higher = (
        calm._replace(T=4 * calm.T),
        calm._replace(v0=4 * calm.v0, theta=4 * calm.theta),
    )
    usual, *others = (engine.realised_variance(m, _COUNTS[0])[0] for m in (calm, longer, higher))
    # An engine that pays no heed has a quarter of the share that it had. So may one with a cap.
    ignores_T, ignores_v = (math.isclose(4 * share, usual, rel_tol=0.2) for share in others)
    lower = calm._replace(v0=calm.v0 / 4, theta=calm.theta / 4)
    if ignores_v:
        ignores_v = math.isclose(
            engine.realised_variance(lower, _COUNTS[0])[0] / 4, usual, rel_tol=0.2
        )
    return not (ignores_T or ignores_v)


def _named(engine: Engine, accused: list[Flaw], pool: Executor) -> tuple[Remark, ...]:
    """The usual slips that give the same moments."""
    bounds = Fault.CAPPED, Fault.FLOORED, Fault.STUCK_AT_ZERO, Fault.JUMPS_FROM_ZERO
    if among([flaw.fault for flaw in accused], *bounds):
        return ()
    if (sample := engine.sample(_NAMING, _NAMING_STEPS, _NAMING_PATHS)) is None:
        return ()
    references, seen = References(sample, _NAMING_STEPS, engine.seed, pool), sample.summaries[0]
    right = of_paths.Band.of(list(references.of_schemes(["FTE", "QE-M"]).values()))
    if not right.distance(seen, _NAMING_SLACK) > of_paths.STDERRS:
        return ()
    slips = of_paths.explaining(seen, references, _NAMING_SLACK)
    # The steps have been counted already, and far more sharply.
    return tuple(slip() for slip in slips if slip is not Slip.A_STEP_SHORT)


def _of_a_sound_engine(
    engine: Engine, sample: EngineSample, references: References, pool: Executor
) -> Finding:
    """It has passed on the test models, which keep away from zero."""
    m = engine.series.model
    distances = dict.fromkeys(known_for(m), 0.0)

    def compare(seen: EngineSample, ours: References) -> None:
        """A scheme that no longer fits is not tried again."""
        for name, distance in of_paths.misfits(seen, ours, of_paths.fitting(distances)).items():
            distances[name] = max(distances[name], distance)

    for model, count in _TELLING:
        if of_paths.fitting(distances) and (telling := engine.sample(model, count, _TELLING_PATHS)):
            compare(telling, References(telling, count, engine.seed, pool))
    if can_be_judged(m):
        compare(sample, references)
    finding = Finding(Verdict.CONSISTENT, of_paths.fitting(distances))
    if not finding.schemes and can_be_judged(m):
        finding = _near_zero(engine, pool)
    finding = finding._replace(tested=finding.tested + of_paths.as_tested(distances))
    cap = bound_on_the_variance(engine.series._replace(model=LOUD))
    if cap and cap.fault.status is Fault.CAPPED:
        return finding.noting(OfAnEngine.CAP_OUT_OF_REACH(cap.fault.details[0]))
    return finding


def _near_zero(engine: Engine, pool: Executor) -> Finding:
    """A scheme may mend a low variance in its own way, and converge too slowly to be seen to."""
    if (sample := engine.sample(engine.series.model, _FINE_STEPS, _FINE_PATHS)) is None:
        return Finding(Verdict.CONSISTENT)
    references = References(sample, _FINE_STEPS, engine.seed, pool)
    found = of_paths.against_the_band(sample, references, f"your model, N = {_FINE_STEPS}")
    finding = Finding(Verdict.CONSISTENT)
    if found.is_beyond(found.slack + found.slow / 2):
        finding = undecided(found.symptom, OfAnEngine.STAYS_OFF(_FINE_STEPS))
    return finding._replace(tested=found.tested)
