"""All that is noted of an engine's paths as they go by, and the faults that are plain to see."""

import copy
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import SCHEMES, euler
from cirheston_cli.core.tile import Floats
from cirheston_cli.questions.verify import moments
from cirheston_cli.questions.verify.finding import (
    RATE,
    SHARE,
    Cause,
    Finding,
    OfAnEngine,
    undecided,
    wrong,
)
from cirheston_cli.questions.verify.moments import AWAY, NOISES, excess_returns
from cirheston_cli.questions.verify.slips import Slip
from cirheston_cli.study.consistency.faults import Fault
from cirheston_cli.study.consistency.probes import typical_variance

# So many steps at a time stay in the processor's cache.
_STEPS_AT_ONCE = 2**16

# A start is the model's if it is within these shares, which leave room for rounding.
_SAME_SPOT, _SAME_VARIANCE = 1e-4, 0.02
# About so many paths are remembered, to find those that come more than once.
_MOST_REMEMBERED = 2**20
# By chance, no two paths have the same highest variance. A cap is met so often, at so many times.
_AT_A_CAP, _TIMES_AT_A_CAP = 20, 4
# If so many paths move in one step, some of them move in the next.
_SURE_TO_MOVE = 50
# Rounding may add this share to the variance of a return.
_MOST_ROUNDING = 0.003


class Summary(NamedTuple):
    # The figures of the limit come first, and have these names.
    names: tuple[str, ...]
    mean: Floats
    # This is the standard deviation from path to path.
    deviation: Floats
    paths: float
    # These are the names of the habits.
    habits: tuple[str, ...] = ()

    @property
    def limit(self) -> slice:
        return slice(len(self.names))

    @property
    def stderr(self) -> Floats:
        return self.deviation / math.sqrt(self.paths)

    def place_of(self, name: str) -> int:
        return (*self.names, *self.habits).index(name)

    def noises(self, m: Parameters, stderr: Floats) -> dict[str, tuple[float, float]]:
        """What the steps away from zero say of sigma, rho and x, if the figures have this error."""
        if AWAY not in self.habits or not (away := self.mean[self.place_of(AWAY)]) > 0:
            return {}
        places = [self.place_of(name) for name in NOISES if name in self.names]
        (vv, *of_x), errors = self.mean[places] / away, stderr[places] / away
        root = math.sqrt(max(1 + vv, 1e-12))
        found = {"sigma": (m.sigma * root, m.sigma * errors[0] / 2 / max(root, 0.5))}
        if of_x:
            size = root * math.sqrt(max(1 + of_x[0], 1e-12))
            found["rho"] = (m.rho + of_x[1]) / size, errors[2] / size
            found[SHARE] = 1 + of_x[0], errors[1]
        return found


class Tally:
    """The sums of the figures over one piece of paths after another."""

    def __init__(self, m: Parameters, quantities: tuple[str, ...]) -> None:
        self._m, self._quantities = m, quantities
        self._names: tuple[str, ...] = ()
        self._habits: tuple[str, ...] = ()
        self._sums, self._paths = np.zeros((2, 1)), 0

    def add(self, v: Floats | None, x: Floats, chance: Floats | None = None) -> None:
        """Both are [path, time], and v is nowhere below zero.

        `chance` is the part of each path's excess return that is known to have the mean zero.
        """
        size = max(_STEPS_AT_ONCE // x.shape[1], 1)
        # NumPy is fastest with the longer axis side by side in memory.
        piece = np.asfortranarray if size > x.shape[1] else np.ascontiguousarray
        for first in range(0, len(x) if can_be_judged(self._m) else 0, size):
            rows = slice(first, first + size)
            some_v, some_x = None if v is None else piece(v[rows]), piece(x[rows])
            with np.errstate(all="ignore"):
                limit, habits = moments.of_paths(some_v, some_x, self._m)
                returns = excess_returns(some_x, self._m)
                habits["x", RATE] = returns if chance is None else returns - chance[rows]
                kept = {
                    key: one for key, one in (limit | habits).items() if key[0] in self._quantities
                }
                values = np.array(list(kept.values()))
                self._sums = self._sums + np.sum([values, values * values], axis=2)
            self._names = tuple(key[1] for key in limit if key in kept)
            self._habits = tuple(key[1] for key in habits if key in kept)
        self._paths += len(x)

    def summary(self) -> Summary:
        mean, squares = self._sums / self._paths
        with np.errstate(all="ignore"):
            deviation = np.sqrt(np.maximum(squares - mean**2, 0))
        return Summary(self._names, mean, deviation, self._paths, self._habits)


def can_be_judged(m: Parameters) -> bool:
    """The figures are measured in units that need all three."""
    return min(m.kappa, m.theta, m.sigma) > 1e-12


def main_paths(v: Floats | None, x: Floats, quantities: tuple[str, ...]) -> Floats:
    """The log-prices, or v for a model of the variance alone."""
    return x if v is None or "x" in quantities else v


class EngineSample:
    def __init__(self, m: Parameters, quantities: tuple[str, ...], paths: int) -> None:
        """`paths` is about how many will come."""
        self.m, self.quantities, self.paths = m, quantities, 0
        # A dump may hold the state before its fix. That fix is either u⁺ or |u|.
        self._truncated = Tally(m, quantities)
        self._reflected: Tally | None = None
        self._one_in, self._keys = math.ceil(paths / _MOST_REMEMBERED), [np.zeros(0, np.uint64)]
        self._first: tuple[Floats | None, Floats] | None = None
        self._highest, self._at_the_highest = -math.inf, np.zeros(1)

    def add(self, v: Floats | None, x: Floats) -> None:
        """Both are [path, time]."""
        self._first = self._first or (v, x)
        self.paths += len(x)
        if v is not None and self._reflected is None and (v < 0).any():
            self._reflected = copy.deepcopy(self._truncated)
        if v is not None and self._reflected:
            self._reflected.add(np.abs(v), x)
        self._truncated.add(None if v is None else np.maximum(v, 0), x)
        self._note_repeats(main_paths(v, x, self.quantities))
        if v is not None:
            self._note_the_highest(v[:, 1:])

    def _note_repeats(self, values: Floats) -> None:
        # The digits of a few times make a key, which only a copy of the path is likely to share.
        times = np.linspace(1, values.shape[1] - 1, 6).astype(int)
        keys = np.zeros(len(values), np.uint64)
        for time in times:
            keys = (keys ^ (keys >> 29)) * np.uint64(0x9E3779B97F4A7C15) + values[:, time].view(
                np.uint64
            )
        self._keys.append(keys[(keys >> 8) % self._one_in == 0])

    def _note_the_highest(self, v: Floats) -> None:
        if (highest := float(v.max())) > self._highest:
            self._highest, self._at_the_highest = highest, np.zeros(1)
        self._at_the_highest = self._at_the_highest + (v == self._highest).sum(axis=0)

    @property
    def steps(self) -> int:
        assert self._first
        return len(self._first[1][0]) - 1

    @property
    def has_v(self) -> bool:
        assert self._first
        return self._first[0] is not None

    @cached_property
    def copies(self) -> float:
        """How often a path comes, on average. It is final once it has been asked for."""
        _, counts = np.unique(np.concatenate(self._keys), return_counts=True)
        return float(counts @ counts / counts.sum()) if len(counts) else float(self._one_in)

    @property
    def summaries(self) -> list[Summary]:
        """One for each way to read a variance below zero."""
        tallies = filter(None, [self._truncated, self._reflected])
        return [one.summary()._replace(paths=self.paths / self.copies) for one in tallies]

    def as_read_by(self, scheme: str) -> Summary:
        *_, f3 = SCHEMES[scheme].fixes or [None]
        return self.summaries[-1 if f3 == euler.ABSOLUTE_VALUE else 0]

    def plain_to_see(self) -> Finding | None:
        """A finding that needs no statistics."""
        assert self._first
        m, (v, x) = self.m, self._first
        if "x" in self.quantities and np.abs(x[:, 0] - math.log(m.s0)).max() > _SAME_SPOT:
            with np.errstate(over="ignore"):
                return undecided(OfAnEngine.OTHER_START(float(np.exp(x[0, 0])), m.s0))
        if v is not None and np.abs(v[:, 0] - m.v0).max() > _SAME_VARIANCE * typical_variance(m):
            return self._of_the_start(float(v[np.abs(v[:, 0] - m.v0).argmax(), 0]))
        moved = (np.diff(main_paths(v, x, self.quantities)) != 0).sum(axis=0)
        if "x" in self.quantities and not moved.any():
            return undecided(OfAnEngine.NO_PRICES())
        if self._rounding() > _MOST_ROUNDING:
            return undecided(OfAnEngine.ROUNDED())
        if len(moved) > 1:
            is_unfilled = "x" in self.quantities and not np.exp(x[:, -1]).max() > 1e-300
            if is_unfilled or (moved[-2] >= _SURE_TO_MOVE and not moved[-1]):
                return wrong(Slip.A_STEP_SHORT(), Cause.STEP_WITHOUT_A_MOVE(True))
            if m.v0 and moved[1] >= _SURE_TO_MOVE and not moved[0]:
                return wrong(Slip.A_STEP_SHORT(), Cause.STEP_WITHOUT_A_MOVE(False))
        hits = self._at_the_highest / self.copies
        if m.sigma and hits.sum() >= _AT_A_CAP and np.count_nonzero(hits) >= _TIMES_AT_A_CAP:
            return wrong(Cause.CAP_IN_THE_PATHS(self._highest, int(self._at_the_highest.sum())))
        return None

    def _of_the_start(self, start: float) -> Finding:
        assert self._first
        m, x = self.m, self._first[1]
        if math.isclose(start, math.sqrt(m.v0), rel_tol=_SAME_VARIANCE):
            # The first returns tell whether that is the engine's variance, or only its root.
            shown = float(np.var(x[:, 1])) * self.steps / m.T
            if abs(shown - m.v0) < abs(shown - start):
                return undecided(OfAnEngine.VOLATILITIES())
        is_squared = math.isclose(start, m.v0**2, rel_tol=_SAME_VARIANCE)
        named = [Slip.V0_AS_A_VOLATILITY()] if is_squared else []
        return wrong(*named, Fault.WRONG_START(start, m.v0, False))

    def _rounding(self) -> float:
        """What the rounding of the prices or of v adds to the variance of a step, as a share."""
        assert self._first
        m, (v, x) = self.m, self._first
        variance = m.mean_integrated_variance / self.steps
        shares = [0.0]
        with np.errstate(over="ignore"):
            scaled = [np.exp(x) / m.s0] * ("x" in self.quantities)
        for values in scaled + ([] if v is None or not m.sigma else [v / m.sigma]):
            gaps = np.diff(np.unique(values[:, 1:]))
            shares.append(gaps.min() ** 2 / 6 / variance if len(gaps) and variance else 0.0)
        return max(shares)
