"""Gross faults, each of which has a usual name. They would put every moment off at once."""

import math
from itertools import product

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.walk.direct import sampled_paths
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.study.consistency import probes
from cirheston_cli.study.consistency.by_sampling import NEAR_THE_START
from cirheston_cli.study.consistency.faults import Fault, Flaw
from cirheston_cli.study.consistency.probes import (
    range_of_the_variance,
    shortest_time_scale,
    typical_variance,
)

# A move is taken for that of a usual slip if it is within this share of it.
_ALIKE = 0.05
# Over this share of its time scale, a variance moves by a few per cent at most. One that moves by
# the second share has met a bound.
_A_MOMENT, _MOVED = 1e-5, 0.1
# A bound that belongs to the grid is another one with these many steps, over a far shorter time.
_FEW_STEPS, _MANY_STEPS, _FAR_SHORTER, _PATHS = 16, 4096, 1e-4, 8
# Without v, the squared returns of so many steps tell the variance to about 1%.
_STEPS_IN_ALL = 2**15
# A floor is a fault if it shows on this grid, and does as much as this error in theta.
_FINEST_STEPS, _LEAST_LIFT = 2**17, 0.01


def missing_factor(series: Series, h: float, quantities: tuple[str, ...]) -> Flaw | None:
    """Whether a very short step moves as far as a step of the length 1 should."""
    m, z = series.model, 0.01
    # From here the drift leads upwards, where no fix can hide it.
    v = (m.theta or typical_variance(m)) / 2
    noise = np.zeros((3, 3, _FEW_STEPS))
    noise[0, 1, 0] = noise[1, 2, 0] = z * math.sqrt(h)
    try:
        (dv, dv_with_w, _), (dx, *with_noise) = np.diff(probes.paths_on(series, v, h, noise))[
            ..., 0
        ]
    except StepFailed:
        return None  # Its later steps may have made a NaN, which the next probe will report.
    moves = [
        ("v", Fault.DRIFT_WITHOUT_H, dv, m.kappa * (m.theta - v)),
        ("v", Fault.NOISE_WITHOUT_ROOT, abs(dv_with_w - dv), m.sigma * math.sqrt(v) * z),
        ("x", Fault.DRIFT_WITHOUT_H, dx, m.mu - m.dividend - v / 2),
        ("x", Fault.NOISE_WITHOUT_ROOT, math.hypot(*(with_noise - dx)), math.sqrt(v) * z),
    ]
    for quantity, fault, found, if_missing in moves:
        if quantity in quantities and abs(found - if_missing) < _ALIKE * abs(if_missing):
            return Flaw(quantity, fault(quantity))
    return None


def bound_on_the_variance(series: Series) -> Flaw | None:
    """A cap or a floor inside the range of V, or another start, that stays on finer grids."""
    m = series.model
    for by_returns, level in product(_views(series), reversed(range_of_the_variance(m))):
        T = _a_moment(m, level)
        soon = _variance_after(series, level, T, _FEW_STEPS, by_returns)
        if not (soon > 0 and abs(soon / level - 1) > _MOVED):
            continue
        # Unlike a wrong factor, a bound gives the same variance from further beyond it. Unlike a
        # start of the scheme's own, it leaves alone a variance on its other side.
        outwards = 2 if soon < level else 1 / 2
        again = _variance_after(series, level * outwards, _FAR_SHORTER * T, _MANY_STEPS, by_returns)
        if not math.isclose(again, soon, rel_tol=_ALIKE):
            continue
        inside = _variance_after(series, soon / outwards, T, _FEW_STEPS, by_returns)
        is_a_bound, is_a_cap = math.isclose(inside, soon / outwards, rel_tol=_MOVED), soon < level
        if is_a_bound and not _passes(series, again, is_a_cap, by_returns):
            return Flaw("v", (Fault.CAPPED if is_a_cap else Fault.FLOORED)(again, level))
    if start := _hidden_start(series):
        return start
    return _floor_that_feeds_back(series) if min(m.kappa, m.theta, m.sigma) > 1e-12 else None


def _views(series: Series) -> list[bool]:
    """Whether to go by the returns. A black box may return a v that is not the one that it uses."""
    return [False, True] if series.scheme.comes_in_blocks else [False]


def _a_moment(m: Parameters, level: float) -> float:
    return _A_MOMENT * min(shortest_time_scale(m), level / (m.sigma**2 or 1e-300))


def _hidden_start(series: Series) -> Flaw | None:
    """Its first steps go on from another variance than v0, whatever it shows at time 0."""
    m = series.model
    least = NEAR_THE_START * typical_variance(m)
    T = _a_moment(m, m.v0 + least)
    for by_returns in _views(series):
        soon = _variance_after(series, m.v0, T, _FEW_STEPS, by_returns)
        if not (soon > 0 and abs(soon - m.v0) > _MOVED * m.v0 + least):
            continue
        again = _variance_after(series, m.v0, _FAR_SHORTER * T, _MANY_STEPS, by_returns)
        # A wrong factor, as in the noise of the price, would go with v0.
        doubled = _variance_after(series, 2 * m.v0, T, _FEW_STEPS, by_returns)
        is_a_factor = math.isclose(doubled, 2 * soon, rel_tol=_MOVED)
        if math.isclose(again, soon, rel_tol=_ALIKE) and not is_a_factor:
            return Flaw("v", Fault.WRONG_START(again, m.v0, False))
    return None


def _floor_that_feeds_back(series: Series) -> Flaw | None:
    """At a small Feller index the variance is so often tiny that even a low floor lifts it."""
    from scipy.special import chndtr

    m = series.model
    # A lower floor does no more than absorption at zero, on any grid that one would run.
    least = m.sigma**2 * m.T / _FINEST_STEPS

    def reached(theta: float, steps: int = _FEW_STEPS) -> float:
        """From below the floor and without noise, v goes 39% of its way to theta."""
        still = m._replace(theta=theta, kappa=0.5 / m.T, sigma=1e-3 * math.sqrt(theta / m.T))
        still = still._replace(rho=0.0, rho_bar=1.0, mu=0.0, dividend=0.0)
        return _variance_after(series._replace(model=still), least / 4, m.T, steps)

    if not (floor := reached(least / 4)) > least:
        return None
    # Reflection there adds kappa theta to the drift, for the share of the time that V is below it.
    times = m.T * (np.arange(16) + 0.5) / 16
    scale = m.sigma**2 * -np.expm1(-m.kappa * times) / (4 * m.kappa)
    degrees = 4 * m.kappa * m.theta / m.sigma**2
    below = float(chndtr(floor / scale, degrees, m.v0 * np.exp(-m.kappa * times) / scale).mean())
    if not _LEAST_LIFT < below < 1:
        return None
    if not math.isclose(reached(least / 4, _MANY_STEPS), floor, rel_tol=_ALIKE):
        return None
    # A floor that is only reported hides a state that is still below it.
    if not reached(2 * floor) > (1 + _MOVED) * floor:
        return None
    if _passes(series, floor, is_a_cap=False, by_returns=False) is not False:
        return None
    return Flaw("v", Fault.FLOOR_FEEDS_BACK(floor, below / (1 - below)))


def _passes(series: Series, bound: float, is_a_cap: bool, by_returns: bool) -> bool | None:
    """Whether noise takes v past it, so that only its inputs have that bound. None if it fails."""
    m = series.model
    noisy = m._replace(v0=2 * bound, theta=2 * bound, kappa=0.5 / m.T, mu=0.0, dividend=0.0)
    noisy = noisy._replace(sigma=6 * math.sqrt(bound / m.T))
    try:
        v, x = sampled_paths(series._replace(model=noisy), _MANY_STEPS, 8 * _PATHS, 1)
    except StepFailed:
        return None
    if v is None or by_returns:
        v = np.diff(x) ** 2 * _MANY_STEPS / m.T
    if is_a_cap:
        return bool(v.mean(axis=1).max() > (1 + _MOVED) * bound)
    return bool(np.median(v) < bound / 4)


def _variance_after(
    series: Series, v0: float, T: float, steps: int, by_returns: bool = False
) -> float:
    """NaN if the scheme fails on a model that the user never asked for."""
    started = series._replace(model=series.model._replace(v0=v0, T=T))
    if series.scheme.undefined(started.model):
        return math.nan
    try:
        v, x = sampled_paths(started, steps, max(_STEPS_IN_ALL // steps, _PATHS), 1)
    except StepFailed:
        return math.nan
    if v is not None and not by_returns:
        # Here all paths are alike, unless the scheme pays no heed to the model that it is given.
        found = float(np.median(v[:, -1]))
        return found if v[:, -1].std() <= _MOVED * found else math.nan
    return float(np.mean(np.diff(x[:, steps // 2 :]) ** 2) * steps / T)
