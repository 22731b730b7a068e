"""Calls the functions of a scheme that run as plain Python, and says what is wrong with them."""

import inspect
import math
import sys
import traceback
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any, cast

import numpy as np

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.plugins_at_work import at_work
from cirheston_cli.core.schemes.forms import OwnState, Simulate, Solve, TupleState
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Series, StepFailed

_THIS_PACKAGE = Path(__file__).parents[2]
# A path that has passed this size has overflowed, or is about to. Its NaN is no mistake.
_HUGE = 1e100
_SINGLE_PRECISION = 1e-7

# A place in the user's code is a file and a line.
Place = tuple[str, int]
Frames = Iterable[tuple[FrameType, int]]


class TimeMissing(StepFailed):
    """A `simulate` gave time 0 and then one time too few."""


def first_state(scheme: Scheme, m: Parameters) -> Floats:
    """The items of the state at time zero."""
    form = scheme.form
    if not isinstance(form, OwnState):
        return np.array([m.v0])
    answer = _called(scheme, form.start, m)
    shape = (form.length,) if isinstance(form, TupleState) else ()
    with suppress(TypeError, ValueError):
        state = np.asarray(answer, dtype=np.float64)
        if state.shape == shape and not np.isnan(state.flat[0]):
            return state.reshape(-1)
    wanted = f"a tuple of {shape[0]} numbers" if shape else "a number"
    place = _Observed(form.start, m).returned
    raise _failure(scheme, f"starts at {answer!r:.60} for v0 = {m.v0:g}, not at {wanted}", place)


def solved(
    series: Series, dW: Floats, dB: Floats, draw_again: Callable[[], tuple[Floats, Floats]]
) -> tuple[Floats, Floats]:
    """(v, x) as [paths, N + 1], from the scheme's `solve`. Paths that overflowed are NaN.

    The function may overwrite dW and dB, so `draw_again` gives them anew where they are needed.
    """
    m, scheme = series.model, series.scheme
    solve = cast(Solve, scheme.form).solve
    answer = _called(scheme, solve, dW, dB, m)
    if mistake := _mistake_in(answer, *dW.shape):
        raise _failure(scheme, mistake, _Observed(solve, *draw_again(), m).returned)
    v, x = (np.asarray(part, dtype=np.float64) for part in answer)
    with np.errstate(all="ignore"):
        if scheme.paired_from:
            x = _paired_log_price(series, v, *draw_again())
        if math.isfinite(v.sum() + x.sum()):
            return v, x
    if mistake := _first_nan(v, x, "x"):
        observed = _Observed(solve, *draw_again(), m)
        raise _failure(scheme, mistake, observed.first_invalid or observed.returned)
    return _without_overflowed_paths(v, x)


def simulated(series: Series, steps: int, paths: int, seed: int) -> tuple[Floats | None, Floats]:
    """(v, x) as [paths, N + 1], from the scheme's `simulate`, which need not give v."""
    m, scheme = series.model, series.scheme
    form = cast(Simulate, scheme.form)
    simulate, given = form.simulate, (m, steps, paths, seed)
    found = _prices_and_variances(_called(scheme, simulate, *given), paths, steps)
    if isinstance(found, str):
        raise _failure(scheme, found, _Observed(simulate, *given).returned)
    s, v = (None, found[0]) if form.gives_v_alone and found[1] is None else found
    # From v0 = 0 or without noise, all paths may still be at their start after one step.
    first, start = (v, m.v0) if s is None else (s, m.s0)
    if m.v0 and m.sigma and _is_one_time_short(first, start, steps):
        account = f"returned time 0 and only {steps - 1} more times for N = {steps}"
        raise TimeMissing(_failure(scheme, account, _Observed(simulate, *given).returned))
    if m.v0 and m.sigma and _is_one_time_short(v, m.v0, steps):
        account = "returned v without its value at T; add that, or return s alone"
        raise _failure(scheme, account, _Observed(simulate, *given).returned)
    s = np.full((paths, steps + 1), m.s0) if s is None else with_time_zero(s, m.s0, steps)
    v = v if v is None else with_time_zero(v, m.v0, steps)
    v_or_zero = np.zeros_like(s) if v is None else v
    with np.errstate(all="ignore"):
        x = log_prices(s)
        if math.isfinite(v_or_zero.sum() + x.sum()):
            return v, x
    if mistake := _first_nan(v_or_zero, s, "s"):
        observed = _Observed(simulate, *given)
        raise _failure(scheme, mistake, observed.first_invalid or observed.returned)
    v_or_zero, x = _without_overflowed_paths(v_or_zero, x)
    return None if v is None else v_or_zero, x


def _is_one_time_short(values: Floats | None, start: float, steps: int) -> bool:
    if values is None or values.shape[1] > steps:
        return False
    # After a tiny step they are near the start too, but no longer alike.
    return not np.ptp(values[:, 0]) and math.isclose(values[0, 0], start, rel_tol=_SINGLE_PRECISION)


def with_time_zero(values: Floats, start: float, steps: int) -> Floats:
    """Many engines leave out the first column, in which all paths are alike."""
    return values if values.shape[1] > steps else np.insert(values, 0, start, axis=1)


def log_prices(s: Floats) -> Floats:
    """An Euler step for S itself may pass zero, and a price is then as good as zero."""
    return np.asarray(np.log(np.maximum(s, np.finfo(float).tiny)))


def _prices_and_variances(
    answer: Any, paths: int, steps: int
) -> tuple[Floats | None, Floats | None] | str:
    """s and v as [path, time], with or without time 0, or else what is wrong with them."""
    wanted = f"not s or (s, v) of the shape [paths, steps + 1] = {(paths, steps + 1)}"
    if answer is None:
        return f"returned nothing, {wanted}"
    parts = [answer, None]
    if isinstance(answer, tuple | list) and len(answer) not in (paths, steps + 1):
        if len(answer) > 2:
            return f"returned {len(answer)} values, {wanted}"
        parts = [*answer, None, None][:2]
    try:
        # With one step, two arrays are a pair, and two rows are the transpose of s.
        if hasattr(answer, "__len__") and len(answer) == 2 and np.ndim([*answer][1]) != 1:
            parts = list(answer)
        arrays = [None if part is None else np.asarray(part, dtype=np.float64) for part in parts]
    except (TypeError, ValueError):
        return f"returned something other than arrays of numbers, {wanted}"
    shapes = [(paths, steps + 1), (steps + 1, paths), (paths, steps), (steps, paths)]
    for name, array in zip("sv", arrays, strict=True):
        if array is not None and array.shape not in shapes:
            what = f"{name} of the shape {array.shape}" if array.shape else f"one number as {name}"
            return f"returned {what}, {wanted}"
    # They are copied, since the function may fill the same arrays again.
    s, v = (a if a is None else (a if len(a) == paths else a.T).copy("K") for a in arrays)
    return f"returned nothing, {wanted}" if s is None and v is None else (s, v)


def _without_overflowed_paths(v: Floats, x: Floats) -> tuple[Floats, Floats]:
    is_finite = (np.isfinite(v) & np.isfinite(x)).all(axis=1, keepdims=True)
    return np.where(is_finite, v, np.nan), np.where(is_finite, x, np.nan)


def _paired_log_price(series: Series, v: Floats, dW: Floats, dB: Floats) -> Floats:
    m, log_price = series.model, cast(Callable[..., Floats], series.scheme.log_price)
    v = np.maximum(v, 0)
    moves = log_price(0.0, v[:, :-1], v[:, 1:], dW, dB, m.T / dW.shape[1], m)
    return np.cumsum(np.insert(moves, 0, math.log(m.s0), axis=1), axis=1)


def _first_nan(v: Floats, other: Floats, its_name: str) -> str | None:
    has_overflowed = ((np.abs(v) > _HUGE) | (np.abs(other) > _HUGE)).any(axis=1, keepdims=True)
    is_nan = (np.isnan(v) | np.isnan(other)) & ~has_overflowed
    if not is_nan.any():
        return None
    step = int(np.argmax(is_nan.any(axis=0)))
    path = int(np.argmax(is_nan[:, step]))
    quantity = "v" if np.isnan(v[path, step]) else its_name
    account = f"returned NaN in {quantity}[:, {step}] for N = {v.shape[1] - 1}"
    if step == 0 or not v.any():
        return account
    return f"{account}, one step after v = {v[path, step - 1]:.3g}"


def _mistake_in(answer: Any, paths: int, steps: int) -> str | None:
    wanted = f"not (v, x) of the shape [paths, N + 1] = {(paths, steps + 1)} each"
    if answer is None:
        return f"returned nothing, {wanted}"
    if isinstance(answer, np.ndarray) and answer.ndim != 3:
        return f"returned one array, {wanted}"
    if not isinstance(answer, tuple | list | np.ndarray):
        return f"returned a {type(answer).__name__}, {wanted}"
    if len(answer) != 2:
        return f"returned {len(answer)} values, {wanted}"
    for name, part in zip("vx", answer, strict=True):
        try:
            array = np.asarray(part)
        except ValueError:
            return f"returned rows of unequal lengths in {name}, {wanted}"
        if array.shape != (paths, steps + 1):
            return f"returned {name} of the shape {array.shape}, {wanted}"
        # Whole numbers are a sign of np.full(shape, 0), which cuts off all that is put into it.
        if array.dtype not in (np.float64, np.longdouble):
            return f"returned {name} as {array.dtype}, where an error needs float64"
    return None


def _called(scheme: Scheme, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with np.errstate(all="ignore"), at_work(scheme.plugin_names):
            return function(*arguments)
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        cause = str(error).partition("\n")[0][:200]
        place = _users_place(traceback.walk_tb(error.__traceback__))
        raise _failure(scheme, f"raised {type(error).__name__}: {cause}", place) from None


def _failure(scheme: Scheme, account: str, place: Place | None) -> StepFailed:
    where = f" ({place[0]}, line {place[1]})" if place else ""
    return StepFailed(f"the scheme {scheme.name} {account.rstrip(': ')}{where}")


def _users_place(frames: Frames) -> Place | None:
    """The innermost line in the file that this package has called. `frames` lead inwards."""
    places = [(frame.f_code.co_filename, line) for frame, line in frames]
    foreign = [place for place in places if not _is_ours(place[0])]
    in_that_file = [place for place in foreign if place[0] == foreign[0][0]]
    return in_that_file[-1] if in_that_file else None


def _is_ours(file: str) -> bool:
    """The example plugins lie inside an installed package, but count as a user's."""
    path = Path(file)
    return path.is_relative_to(_THIS_PACKAGE) and "configs" not in path.parts[-3:]


class _Observed:
    """Calls a function again, to see on which line it returns and where it first makes a NaN."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self.returned: Place | None = None
        self.first_invalid: Place | None = None
        self._depth = len(list(traceback.walk_stack(inspect.currentframe())))
        profiler = sys.getprofile()
        with suppress(Exception), np.errstate(all="ignore", invalid="call", call=self._on_invalid):
            sys.setprofile(self._on_event)
            try:
                function(*arguments)
            finally:
                sys.setprofile(profiler)

    def _on_event(self, frame: FrameType, event: str, _: Any) -> None:
        # The outermost function returns last.
        if event == "return" and not _is_ours(frame.f_code.co_filename):
            self.returned = frame.f_code.co_filename, frame.f_lineno

    def _on_invalid(self, *_: Any) -> None:
        if self.first_invalid is None:
            inwards = list(traceback.walk_stack(inspect.currentframe()))[::-1]
            self.first_invalid = _users_place(inwards[self._depth :])
