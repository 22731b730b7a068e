"""Reads each parameter off a function, from test models in which that one is loud.

They are built around the user's own model, with its T, so that a slip which depends on the model is
met. Calls with one seed share their normals, which lets the prices alone show v.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.questions.verify.engine import Engine, Piece
from cirheston_cli.questions.verify.finding import RATE, SHARE, Cause
from cirheston_cli.questions.verify.readings import (
    STDERRS,
    Reading,
    explains,
    slips_behind,
    stays,
    value_of,
    with_value,
)
from cirheston_cli.questions.verify.sample import Tally, can_be_judged
from cirheston_cli.remarks import Remark
from cirheston_cli.study.consistency.by_sampling import NEAR_THE_START
from cirheston_cli.study.consistency.probes import typical_variance

# The first grid has so many steps for each unit of kappa T, within these limits.
_STEPS, _FEWEST_STEPS, _MOST_STEPS = 1024, 128, 8192
# The rate is read on a grid with this factor fewer.
_COARSER = 64
# A call has so many steps in all. The second look has a finer grid, and more of them.
_STEPS_OF_A_CALL, _FINER, _MORE = 2**21, 8, 4
# Without noise, these paths are enough. The spread of so many groups gives a standard error.
_FEW_PATHS, _PATHS_OF_A_RATE, _GROUPS = 64, 4096, 16
# A right scheme may read off by this share, and a rate by this much more.
_SLACK, _OF_A_RATE = 0.0025, 2e-5
# So many times the range of right readings is 5%, which the first grid is fine enough to tell.
_FAR = 10
# By T, noise moves v by these shares of itself: hardly at all, or gently.
_QUIET, _GENTLE = 1e-3, 0.25
# With this variance of a step a price is all drift, but the noise evens out a float32's rounding.
_TINY = 1e-10
# From this multiple of sigma² h, the variance spends much of its time away from zero.
_HIGH = 100
# A smaller normal is not divided by.
_LEAST_NORMAL = 0.2

# Such a function gives a parameter from some of the paths.
Estimator = Callable[[slice], float]


def looked_at(
    engine: Engine, has_v: bool, is_a_glance: bool = False
) -> tuple[list[Reading], list[Reading]]:
    """The readings, and those of them that are off. A glance finds only those that are far off."""
    m = engine.series.model
    steps = _COARSER * math.ceil(
        min(max(_STEPS * m.kappa * m.T, _FEWEST_STEPS), _MOST_STEPS) / _COARSER
    )
    first = {
        one.name: one for one in _Look(engine, has_v, steps, steps, _STEPS_OF_A_CALL).readings()
    }
    if is_a_glance:
        return list(first.values()), [one for one in first.values() if _is_far_off(one)]
    # The second look is the sharper one, so one standard error is enough to ask for it.
    suspects = [name for name, one in first.items() if one.is_off_by(1)]
    if not suspects:
        return list(first.values()), []
    best, off = dict(first), []
    for one in _Look(engine, has_v, _FINER * steps, steps, _MORE * _STEPS_OF_A_CALL).readings():
        earlier = first.get(one.name, one)
        if (
            one.name in suspects
            and one.is_off
            and _is_the_same(earlier, one, value_of(m, one.name))
        ):
            off.append(one)
        if one in off or one.reach <= earlier.reach:
            best[one.name] = one
    return list(best.values()), off


def _is_far_off(one: Reading) -> bool:
    margin = _FAR * (one.high - one.low)
    return one._replace(low=one.low - margin, high=one.high + margin).is_off


def _is_the_same(coarse: Reading, fine: Reading, wanted: float) -> bool:
    """A wrong parameter is as wrong on both grids.

    A scheme's own error falls with the step. That of rounding, or of an added 1e-8, grows.
    """
    misses = coarse.found - wanted, fine.found - wanted
    neither_falls = stays(*misses, fine.stderr) and stays(*misses[::-1], coarse.stderr)
    return neither_falls and misses[0] * misses[1] > 0


def cause_of(
    m: Parameters, readings: list[Reading], off: list[Reading], has_v: bool
) -> list[Remark]:
    """The slips that would give all these readings, and then what is off."""
    causes = [one.as_a_cause(m) for one in off]
    # A wrong T moves many of them, and these two in proportion. kappa is read more sharply.
    for one in reversed([one for one in off if one.name in ("kappa", SHARE) and len(off) > 1]):
        T = m.T * one.found / value_of(m, one.name)
        if explains(m._replace(T=T), m, readings, has_v):
            causes = [Cause.PARAMETER_OFF("T", T, m.T)]
    return [*(slip() for slip in slips_behind(m, readings, has_v)), *causes]


class _Look:
    """All readings on one grid. A test model on which the engine fails gives none."""

    def __init__(self, engine: Engine, has_v: bool, steps: int, first: int, in_all: int) -> None:
        self._engine, self._has_v, self._steps = engine, has_v, steps
        self._m = m = engine.series.model
        self._h, self._level = m.T / steps, typical_variance(m)
        self._many, self._seed = in_all // steps, engine.new_seed()
        self._high = max(self._level, _HIGH * m.sigma**2 * m.T / first)

    def readings(self) -> list[Reading]:
        parts = [self._of_the_rate] if "x" in self._engine.quantities else []
        if can_be_judged(self._m):
            parts += [self._of_the_drift, self._of_the_noise if self._has_v else self._without_v]
        found = []
        for part in parts:
            with suppress(StepFailed), np.errstate(all="ignore"):
                for name, value, stderr in part():
                    wanted, slack = value_of(self._m, name), self._slack(name)
                    found.append(Reading(name, value, stderr, wanted - slack, wanted + slack))
        return [one for one in found if math.isfinite(one.found + one.stderr)]

    def _slack(self, name: str) -> float:
        if name == RATE:
            return _SLACK * max(abs(self._m.mu), abs(self._m.dividend)) + _OF_A_RATE
        return _SLACK * (1 if name == "rho" else value_of(self._m, name))

    def _call(self, paths: int, noise: float, steps: int = 0, **changes: float) -> Piece:
        """With a tiny sigma, a step in rho / sigma would magnify the scheme's own error."""
        m = with_value(self._m._replace(**changes), "rho", changes.get("rho", 0.0))
        m = m._replace(sigma=noise * math.sqrt(typical_variance(m) / m.T))
        return self._engine.call(m, steps or self._steps, paths, self._seed)

    def _noise_of_x(self, paths: int, noise: float, **changes: float) -> Floats:
        """From v0 = theta, as [path, step]."""
        v = self._level
        _, x = self._call(paths, noise, 0, v0=v, theta=v, mu=0, dividend=0, **changes)
        return np.diff(x) + v * self._h / 2

    def _of_the_rate(self) -> Iterator[tuple[str, float, float]]:
        tiny, steps = _TINY / (_COARSER * self._h), self._steps // _COARSER
        _, x = self._call(_PATHS_OF_A_RATE, _QUIET, steps, v0=tiny, theta=tiny)
        # Half the variance of the moves makes up for the Itô term of any floor on v.
        rates = (x[:, -1] - x[:, 0] + np.diff(x).var(axis=0).sum() / 2) / self._m.T
        yield RATE, *_with_stderr(lambda rows: rates[rows].mean(), len(x))

    def _of_the_drift(self) -> Iterator[tuple[str, float, float]]:
        """v is theta + (v0 - theta) exp(-kappa t). Two starts give kappa, and then the rest."""
        m, count = self._m, self._steps // max(2, math.ceil(self._m.kappa * self._m.T))
        count, paths = max(count, 1), _FEW_PATHS if self._has_v else self._many

        def in_two_spans(values: Floats) -> Floats:
            return np.asarray(values[:, : 2 * count].reshape(-1, 2, count).mean(axis=2))

        def course(v0: float) -> Floats:
            v, x = self._call(paths, _QUIET, v0=v0, mu=0.0, dividend=0.0)
            if v is not None:
                return in_two_spans((v[:, :-1] + v[:, 1:]) / 2)
            mean, _ = m._replace(v0=v0).moments_of_v(np.linspace(0, m.T, self._steps))
            return in_two_spans((np.diff(x) + mean * self._h / 2) ** 2 / self._h)

        own, other = course(m.v0), course(m.v0 / 4 if m.v0 > m.theta / 2 else m.theta)
        chance, blur = np.ones_like(own), 0.0
        if not self._has_v:
            # A variance that stays put shows what chance does to the returns. Its own size is known
            # only as well as that of the normals.
            squares = self._noise_of_x(paths, _QUIET, kappa=_QUIET / m.T) ** 2
            chance, blur = in_two_spans(squares) / squares.mean(), math.sqrt(2 * 2 / squares.size)

        def fitted(name: str, rows: slice) -> float:
            scale = chance[rows].mean(axis=0)
            first, second = own[rows].mean(axis=0) / scale
            gaps = (own[rows] - other[rows]).mean(axis=0) / scale
            decay = gaps[1] / gaps[0]
            theta, rate = (second - decay * first) / (1 - decay), -np.log(decay)
            v0 = theta + (first - theta) * rate / (1 - decay)
            return float({"v0": v0, "theta": theta, "kappa": rate / (count * self._h)}[name])

        for name in ("v0", "theta", "kappa")[m.v0 < NEAR_THE_START * self._level :]:
            value, stderr = _with_stderr(partial(fitted, name), len(own))
            yield name, value, math.hypot(stderr, blur * value * (name != "kappa"))

    def _of_the_noise(self) -> Iterator[tuple[str, float, float]]:
        """From the steps away from zero, as for a dump."""
        m = self._m._replace(v0=self._high, theta=self._high)
        tally = Tally(m, self._engine.quantities)
        v, x = self._engine.call(m, self._steps, self._many, self._seed)
        tally.add(None if v is None else np.maximum(v, 0), x)
        summary = tally.summary()
        for name, (value, stderr) in summary.noises(m, math.sqrt(2) * summary.stderr).items():
            yield name, value, stderr

    def _without_v(self) -> Iterator[tuple[str, float, float]]:
        """A return over that of a frozen variance is the root of v, whose noise is sigma w / 2."""
        # An engine with a lower bound on sigma would not let the variance freeze.
        if (self._noise_of_x(_FEW_PATHS, _QUIET) == self._noise_of_x(_FEW_PATHS, _QUIET / 2)).all():
            return
        # The frozen variance still moves a little, and by the same normals.
        m, step = self._m, (_GENTLE - _QUIET) / 2 / math.sqrt(self._steps)

        def roots(frozen: Floats, gentle: Floats) -> Floats:
            return np.where(np.abs(frozen) > _LEAST_NORMAL * frozen.std(), gentle / frozen, np.nan)

        frozen, gentle = (self._noise_of_x(self._many, noise) for noise in (_QUIET, _GENTLE))
        moves = np.diff(roots(frozen, gentle)) / step
        # A return may see the mean of two variances, and neighbouring moves then make up the rest.
        squares = np.nanmean(moves**2, axis=1) + 2 * np.nanmean(moves[:, 1:] * moves[:, :-1], 1)
        squares *= (frozen**2).mean() / (self._level * self._h)
        square, stderr = _with_stderr(lambda rows: squares[rows].mean(), len(squares))
        if not square > STDERRS * stderr:
            return
        yield "sigma", m.sigma * math.sqrt(square), m.sigma * stderr / 2 / math.sqrt(square)

        paths = self._many // 4
        frozen, gentle = (self._noise_of_x(paths, noise, rho=m.rho) for noise in (_QUIET, _GENTLE))
        # A step in rho / sigma may not bear so small a sigma.
        if math.isclose(frozen.std(), gentle.std(), rel_tol=_GENTLE / 10):
            root = roots(frozen, gentle)
            around = (root[:, 2:] - root[:, :-2]) * frozen[:, 1:-1] / (step * frozen.std())
            rhos = np.nanmean(around, axis=1) / math.sqrt(square)
            yield "rho", *_with_stderr(lambda rows: rhos[rows].mean(), len(rhos))


def _with_stderr(estimator: Estimator, paths: int) -> tuple[float, float]:
    """Antithetic pairs may lie in two groups, and would then double the variance."""
    size = paths // _GROUPS
    of_groups = [estimator(slice(first, first + size)) for first in range(0, paths, size)]
    return float(estimator(slice(None))), float(np.std(of_groups, ddof=1) * math.sqrt(2 / _GROUPS))
