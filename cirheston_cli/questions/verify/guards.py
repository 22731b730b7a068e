"""Finds an engine that changes the user's parameters, as by a bound or for the Feller condition.

Such a guard may act on no test model, so these trials keep to the user's own values.
"""

import math
from contextlib import suppress
from itertools import product

import numpy as np

from cirheston_cli.core.parameters import Parameters, feller_index
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.questions.verify.engine import Engine
from cirheston_cli.questions.verify.finding import (
    Finding,
    OfAnEngine,
    Tested,
    Unseen,
    Verdict,
    undecided,
)
from cirheston_cli.questions.verify.readings import Reading, stays, value_of, with_value
from cirheston_cli.questions.verify.sample import main_paths
from cirheston_cli.study.consistency.faults import Fault

# A parameter is moved by these factors: a little one way, and far the other. An engine that only
# rounds it, or has a bound just at the user's value, heeds each of the two moves.
_UPWARDS, _DOWNWARDS = (0.99, 2), (1.01, 1 / 4)
# Paths that move by less than the first figure have stayed. From the second, so many steps show a
# move even in prices that are rounded to cents.
_STILL, _MOVED, _STEPS_IN_ALL = 1e-9, 1e-6, 2**14
# The grid is the user's, within these limits. After one step, a price need not yet show rho.
_FEWEST_STEPS, _MOST_STEPS = 4, 256
# The sample over a few days has these two grids.
_COARSE, _FINE, _PATHS = 16, 128, 2**17
# Engines enforce one of these Feller indices. At this share of it, that is plain to see.
_ENFORCED, _PLAIN = (1 / 2, 1), 0.6


def sought(engine: Engine, steps: int, may_enforce_feller: bool) -> Finding:
    if name := _unheeded(engine, min(max(steps, _FEWEST_STEPS), _MOST_STEPS)):
        return undecided(OfAnEngine.DEAF_TO(name), OfAnEngine.CHANGES_THE_MODEL())
    if not may_enforce_feller:
        return Finding(Verdict.CONSISTENT)
    # That trial misses a guard that scales a parameter, and any whose calls share no numbers.
    m = engine.series.model
    finding, nu = _over_a_few_days(engine, m), feller_index(m.kappa, m.theta, m.sigma)
    # Just below its index a guard changes too little to be seen, so theta is lowered.
    for least in _ENFORCED:
        if finding == Finding(Verdict.CONSISTENT) and _PLAIN * least < nu < least:
            return _over_a_few_days(engine, m._replace(theta=m.theta * _PLAIN * least / nu))
    return finding


def _unheeded(engine: Engine, steps: int) -> str | None:
    """A guard that puts its own value in place of a parameter makes the paths deaf to that one."""
    m = engine.series.model
    euler = Engine(Series(m, SCHEMES["FTE"]), engine.quantities, engine.seed)

    def move(engine: Engine, name: str, factors: tuple[float, float]) -> float:
        ends = []
        for factor in factors:
            other = with_value(m, name, factor * value_of(m, name))
            v, x = engine.call(other, steps, _STEPS_IN_ALL // steps, engine.seed)
            ends.append(main_paths(v, x, engine.quantities))
        return float(np.abs(ends[1] - ends[0]).mean())

    names = "v0", "kappa", "theta", "sigma", "rho", "mu", "dividend"
    # T is not shortened, since an engine on dates rightly takes at least one day.
    for name, factors in [("T", _UPWARDS), *product(names, (_UPWARDS, _DOWNWARDS))]:
        # An engine that refuses the other value has heeded it.
        with suppress(StepFailed):
            if move(euler, name, factors) > _MOVED and move(engine, name, factors) < _STILL:
                return name
    return None


def _over_a_few_days(engine: Engine, m: Parameters) -> Finding:
    """From a low v0 and over so short a time, the drift of v is loud and few paths come near zero.

    So all right schemes have the model's figures.
    """
    # An engine that works on dates needs whole days.
    T = math.ceil(365 * min(m.theta / m.sigma**2, 1 / (2 * m.kappa)) / 12) / 365
    brief = m._replace(v0=max(m.theta / 4, 3 * m.sigma**2 * T), T=T, mu=0.0, dividend=0.0)
    calm = brief._replace(sigma=min(m.sigma, math.sqrt(2 * m.kappa * m.theta)) / 2)
    try:
        if not (off := _off_on_both_grids(engine, brief)):
            return Finding(Verdict.CONSISTENT)
        control = _figures(engine, calm, _FINE)
    except StepFailed:
        return Finding(Verdict.CONSISTENT, unseen=(Unseen.A_GUARD(),))
    # An engine that has only taken another T misses by about as much where no guard acts.
    off = [one for one in off if _is_further_off(one, control[one.name])]
    if not off:
        return Finding(Verdict.CONSISTENT, unseen=(Unseen.A_GUARD(),))
    worst = max(off, key=lambda one: abs(one.found) / one.stderr)
    symptom = Fault.WRONG_IN_A_SAMPLE(worst.name, worst.found > 0, abs(worst.found) / worst.stderr)
    label = f"your model, theta = {m.theta:g}, v0 = {brief.v0:g}, T = {T:g}, N = {_FINE}"
    finding = undecided(symptom, OfAnEngine.CHANGES_THE_MODEL())
    return finding._replace(tested=tuple(Tested(label, *one) for one in off))


def _off_on_both_grids(engine: Engine, m: Parameters) -> list[Reading]:
    """The figures that miss, and no less on the finer grid."""
    coarse = [one for one in _figures(engine, m, _COARSE).values() if one.is_off]
    fine = _figures(engine, m, _FINE) if coarse else {}
    pairs = [(one, fine[one.name]) for one in coarse if fine[one.name].is_off]
    return [finer for one, finer in pairs if stays(one.found, finer.found, finer.stderr)]


def _is_further_off(one: Reading, control: Reading) -> bool:
    """Whether it misses by clearly more than twice as much."""
    twice, stderr = 2 * abs(control.found), math.hypot(one.stderr, control.stderr)
    return one._replace(stderr=stderr, low=-twice, high=twice).is_off


def _figures(engine: Engine, m: Parameters, steps: int) -> dict[str, Reading]:
    """Those of the limit, which are zero for a right engine."""
    if (sample := engine.sample(m, steps, _PATHS)) is None:
        raise StepFailed("the engine does not run on this test model")
    seen = sample.summaries[0]
    # Antithetic pairs could double the variance. Paths that are all alike still have rounding.
    stderr = np.maximum(2**0.5 * seen.stderr, 1e-12)
    figures = zip(seen.names, seen.mean.tolist(), stderr.tolist(), strict=False)
    return {one[0]: Reading(*one, 0.0, 0.0) for one in figures}
