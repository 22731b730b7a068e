"""All that is noted of an engine's paths as they go by, a piece at a time."""

import copy
import math
from functools import cached_property

import numpy as np

from cirheston_cli.analysis.consistency.faults import Fault
from cirheston_cli.analysis.consistency.scales import typical_variance
from cirheston_cli.analysis.verification.figures import Summary, Tally
from cirheston_cli.analysis.verification.finding import (
    Cause,
    Finding,
    OfAnEngine,
    Slip,
    undecided,
    wrong,
)
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import SCHEMES, euler
from cirheston_cli.core.tile import Floats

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
        self._note_repeats(x if v is None or "x" in self.quantities else v)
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
        moved = (np.diff(x if v is None or "x" in self.quantities else v) != 0).sum(axis=0)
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
