"""Checks what only a sample of a scheme's paths can show: its start, its seed, and its law."""

import math
from collections.abc import Callable

import numpy as np

from cirheston_cli.core.parameters import feller_index
from cirheston_cli.core.schemes.forms import Simulate, Step
from cirheston_cli.core.tile import LANES, Floats
from cirheston_cli.core.walk.direct import sampled_paths
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.study.consistency.faults import Fault, Flaw, Limit
from cirheston_cli.study.consistency.probes import shortest_time_scale, typical_variance

# The seed and the start are tried on the user's own model, with so many paths and steps.
_FEW_PATHS, _FEW_STEPS = 1024, 16
# Two samples share their numbers if their moves agree in sign this much more often than by chance.
_LEAST_AGREEMENT, _STDERRS_OF_AGREEMENT = 0.03, 5
# Two scramblings of a few Halton coordinates agree every other time, so one seed proves nothing.
_OTHER_SEEDS = range(2, 18)
# A start in single precision is within this share of the right one.
_SAME_START = 1e-5
# A scheme may start this share of the typical variance away from v0, as if at a floor.
NEAR_THE_START = 0.01

# The judge of samples is `verify`'s, which hands in such a function.
WrongMoments = Callable[[Series], list[Flaw]]


def flaws_in_law(series: Series, wrong_moments: WrongMoments) -> list[Flaw]:
    m = series.model
    short = series._replace(model=m._replace(T=shortest_time_scale(m)))
    one = sampled_paths(short, _FEW_STEPS, _FEW_PATHS, 1)
    others = (sampled_paths(short, _FEW_STEPS, _FEW_PATHS, seed) for seed in _OTHER_SEEDS)
    is_a_black_box, flaws = isinstance(series.scheme.form, Simulate), []
    if all(any(map(_share_numbers, one, other)) for other in others):
        flaws.append(Flaw("v", Fault.FIXED_SEED(is_a_black_box), Limit.NOT_SAMPLED))
        # One call of a `simulate` is still a sample. Any other form may repeat itself within one.
        if not is_a_black_box:
            return flaws
    elif is_a_black_box:
        again = sampled_paths(short, _FEW_STEPS, _FEW_PATHS, 1)
        if not np.allclose(one[1], again[1], equal_nan=True):
            flaws.append(Flaw("v", Fault.FRESH_NUMBERS(), Limit.IN_LAW))
    if _stays_at_zero(short):
        return [*flaws, Flaw("v", Fault.STUCK_AT_ZERO(m.kappa * m.theta))]
    return flaws + wrong_moments(series)


def _share_numbers(one: Floats | None, other: Floats | None) -> bool:
    if one is None or other is None:
        return False
    moves = np.nan_to_num(np.diff([one, other]))
    signs = np.sign(moves - np.median(moves, axis=1, keepdims=True))
    # Where most paths rest at zero, the others all lie above the median, in both samples.
    agreement = signs.prod(axis=0) - signs.mean(axis=1).prod(axis=0)
    # Two scramblings of Sobol points agree or disagree in whole steps, so steps are noisy too.
    of_paths, of_steps = agreement.mean(axis=1), agreement.mean(axis=0)
    noise = max(one.std() / math.sqrt(len(one)) for one in (of_paths, of_steps))
    return bool(agreement.mean() > max(_LEAST_AGREEMENT, _STDERRS_OF_AGREEMENT * noise))


def wrong_start(series: Series) -> list[Flaw]:
    m, form, flaws = series.model, series.scheme.form, []
    is_a_black_box = isinstance(form, Simulate)
    # On long steps, one that is right might still overflow.
    brief = m._replace(T=shortest_time_scale(m) * (1 if is_a_black_box else 1e-3))
    v, x = sampled_paths(series._replace(model=brief), _FEW_STEPS, LANES, 1)
    if not (np.abs(x[:, 0] - math.log(m.s0)) <= _SAME_START).all():
        of_s = Fault.WRONG_START_OF_S(float(np.exp(x[0, 0])), m.s0)
        of_x = Fault.WRONG_START_OF_X(float(x[0, 0]), math.log(m.s0))
        flaws.append(Flaw("x", of_s if is_a_black_box else of_x))
    if v is not None and not (np.abs(v[:, 0] - m.v0) <= NEAR_THE_START * typical_variance(m)).all():
        flaws.append(Flaw("v", Fault.WRONG_START(float(v[0, 0]), m.v0, type(form) is Step)))
    return flaws


def _stays_at_zero(series: Series) -> bool:
    m = series.model
    if not 0 < feller_index(m.kappa, m.theta, m.sigma) < 1:
        return False
    try:
        v, x = sampled_paths(series._replace(model=m._replace(v0=0.0)), _FEW_STEPS, _FEW_PATHS, 1)
    except StepFailed:
        return False
    # Without v, it shows in prices that are all alike.
    return not np.ptp(x[:, -1]) if v is None else not v.any()
