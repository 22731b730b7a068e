"""Finds out how the arrays of a dump are laid out, and reads its paths in pieces."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.user_code import log_prices, with_time_zero
from cirheston_cli.problems import InputError
from cirheston_cli.reading.arrays import UNNAMED
from cirheston_cli.study.consistency.probes import typical_variance
from cirheston_cli.study.engine_output import ARRAYS

# The layout is read from a corner of so many rows and columns.
_CORNER = 256
# A piece has about so many numbers.
_PIECE = 2**21
# Labels rise in steps that differ by no more than this factor, which rounding and weekends cause.
_EVEN = 4
_CLEARLY_NEARER = 0.6
# Without time 0, the first prices lie within so many standard deviations of the spot.
_NEAR_THE_SPOT = 4
# A move of less than this share may be lost in the rounding of a dump.
_UNSEEN_MOVE = 1e-4


class Window(NamedTuple):
    """The part of an array that holds paths. The array has a `shape`, and can be sliced."""

    array: Any
    rows: range
    columns: range
    times_run_down: bool = False

    @property
    def paths(self) -> int:
        return len(self.columns if self.times_run_down else self.rows)

    @property
    def times(self) -> int:
        return len(self.rows if self.times_run_down else self.columns)

    def read(self, paths: slice, times: slice = slice(None)) -> Floats:
        """As [path, time]."""
        down, across = (times, paths) if self.times_run_down else (paths, times)
        rows, columns = self.rows[down], self.columns[across]
        block = self.array[rows.start : rows.stop, columns.start : columns.stop]
        return np.array(block.T if self.times_run_down else block, dtype=np.float64, order="C")

    @property
    def corner(self) -> Floats:
        return self.read(slice(_CORNER), slice(_CORNER))

    @property
    def starts_alike(self) -> bool:
        return self.paths > 1 and bool(np.ptp(self.corner[:, 0]) == 0)


class Dump:
    def __init__(
        self,
        arrays: Mapping[str, Any],
        m: Parameters,
        has_prices: bool,
        place: str,
        steps: int | None = None,
    ) -> None:
        """`steps` is the count that the engine was asked for, if that is known."""
        self._m, self._place = m, place
        named = dict(arrays)
        if UNNAMED in named:
            named["s" if has_prices else "v"] = named.pop(UNNAMED)
        wanted = [name for name in ARRAYS if name in named] if has_prices else ["v"]
        if not wanted or wanted[0] not in named or (has_prices and wanted[0] == "v"):
            lacks = "s; for the variance alone, give --set kind=cir" if has_prices else "v"
            raise InputError(f"{place}: has no array {lacks}")
        # Only an array that comes alone can be a table with labels.
        first = _whole(named[wanted[0]])
        if not getattr(first.array, "rows_are_paths", False):
            first = _oriented(_without_labels(first.array) if len(named) == 1 else first)
        self._windows = {wanted[0]: first}
        if "v" in named and not steps:
            v = _whole(named["v"])._replace(times_run_down=first.times_run_down)
            steps = v.times - self._has_time_zero("v", v, None)
        self.paths, self.has_time_zero = first.paths, self._has_time_zero(wanted[0], first, steps)
        self.steps = first.times - self.has_time_zero
        if self.steps < 1:
            raise InputError(f"{place}: has no time but the start")
        if "v" in wanted[1:]:
            self._windows["v"] = self._like(first, _whole(named["v"]))

    def _has_time_zero(self, name: str, window: Window, steps: int | None) -> bool:
        """From v0 = 0, or in v without noise, all paths may still be alike after one step."""
        m, first = self._m, float(window.corner[0, 0])
        if not window.starts_alike or (m.v0 and (m.sigma or name != "v")):
            return window.starts_alike
        h = m.T / window.times
        start, after = m.s0, m.s0 * math.exp((m.mu - m.dividend) * h)
        if name == "x":
            start, after = math.log(start), math.log(after)
        elif name == "v":
            start, after = m.v0, m.theta + (m.v0 - m.theta) * math.exp(-m.kappa * h)
        if math.isclose(start, after, rel_tol=_UNSEEN_MOVE):
            return window.times != steps
        return abs(first - start) < abs(first - after)

    def _like(self, first: Window, v: Window) -> Window:
        for times_run_down in (first.times_run_down, not first.times_run_down):
            v = v._replace(times_run_down=times_run_down)
            if (
                v.paths == self.paths
                and v.times - self._has_time_zero("v", v, self.steps) == self.steps
            ):
                return v
        raise InputError(
            f"{self._place}: v has the shape {v.array.shape}, which does not go with "
            f"{self.paths:,} paths of {self.steps:,} steps"
        )

    @property
    def start(self) -> float | None:
        """The first price, if the paths do not seem to start from the model's spot."""
        m, (name, window) = self._m, next(iter(self._windows.items()))
        if name == "v" or self.has_time_zero:
            return None
        first = window.corner[:, 0]
        x = float(np.median(first if name == "x" else log_prices(first)))
        h = m.T / self.steps
        allowed = _NEAR_THE_SPOT * math.sqrt(typical_variance(m) * h) + abs(m.mu - m.dividend) * h
        return float(np.median(first)) if abs(x - math.log(m.s0)) > allowed else None

    def pieces(self) -> Iterator[tuple[Floats | None, Floats]]:
        """(v, x) as [path, time], from time 0."""
        m, size = self._m, max(_PIECE // self.steps, 2)
        starts = {"s": m.s0, "x": math.log(m.s0), "v": m.v0}
        for first in range(0, self.paths, size):
            read = {}
            for name, window in self._windows.items():
                values = window.read(slice(first, first + size))
                if not np.isfinite(values).all():
                    path, time = np.argwhere(~np.isfinite(values))[0]
                    raise InputError(
                        f"{self._place}: {name} is {values[path, time]} in path "
                        f"{first + path + 1}, at its time {time + 1}"
                    )
                read[name] = with_time_zero(values, starts[name], self.steps)
            if "x" not in read:
                read["x"] = log_prices(read["s"] if "s" in read else np.full_like(read["v"], m.s0))
            yield read.get("v"), read["x"]


def _whole(array: Any) -> Window:
    return Window(array, range(array.shape[0]), range(array.shape[1]))


def _without_labels(array: Any) -> Window:
    """A first row or column may count the paths, or give the times."""
    rows, columns = array.shape
    corner = _whole(array).corner
    has_a_header = rows > 1 and (_counts_up(corner[0]) or _counts_up(corner[0, 1:]))
    has_an_index = columns > 1 and _counts_up(corner[int(has_a_header) :, 0])
    return Window(array, range(has_a_header, rows), range(has_an_index, columns))


def _counts_up(values: Floats) -> bool:
    """If a short path passes for labels by chance, all that is lost is that one path."""
    rises = np.diff(values)
    if len(rises) == 0 or not 0 <= values[0] <= max(rises[0], 1):
        return False
    return bool(0 < rises.max() <= _EVEN * rises.min())


def _oriented(window: Window) -> Window:
    """All paths start alike. Without that time, a path is nearer to itself than to the next."""
    turned = window._replace(times_run_down=True)
    if window.starts_alike or turned.starts_alike:
        return window if window.starts_alike else turned
    if min(window.paths, window.times) > 1:
        with np.errstate(all="ignore"):
            down, across = (np.mean(np.abs(np.diff(window.corner, axis=axis))) for axis in (0, 1))
        if min(down, across) < _CLEARLY_NEARER * max(down, across):
            return turned if down < across else window
    # That leaves it open only if the times are very few.
    return window if window.times < window.paths else turned
