"""Axes and their ticks. A size is ticked in powers of ten, and all else in plain numbers.

The labels are plain text, since typesetting each as mathematics is slow.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullFormatter

from cirheston_cli.core.tile import Floats
from cirheston_cli.display.view import PLAIN, STEP_SIZE, View
from cirheston_cli.display.wording import Row
from cirheston_cli.notation import figure

_RAISED = str.maketrans("-0123456789.", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹·")
# The labels under an axis have room for about so many characters, with the gaps between them.
_CHARACTERS_ACROSS = 40
# A longer label of a tick would run into the title of the vertical axis.
_MARGIN_CHARACTERS = 6
_MOST_POWERS = 7
_LONG_COUNT = 10**6

# Compensated sizes that span less than this factor get a linear axis, which shows them better.
_NEARLY_LEVEL = 10


def log_log(axes: Axes, steps: Floats, label: str) -> None:
    """Sizes against N, which is ticked at the grids themselves."""
    axes.set(xscale="log", yscale="log", xlabel="steps N", ylabel=label)
    axes.set_xlim(steps.min() / 1.5, steps.max() * 1.5)
    grids = np.unique(steps)
    # A longer label would reach the edge of the page.
    is_deep = grids[-1] >= _LONG_COUNT and np.all(np.log2(grids) % 1 == 0)
    labels = {
        float(N): f"2{raised(f'{math.log2(N):.0f}')}" if is_deep else f"{N:.0f}" for N in grids
    }
    most = _CHARACTERS_ACROSS // (len(labels[grids[-1]]) + 2)
    if len(grids) > 1 and np.allclose(grids[1:], 2 * grids[:-1]) and grids[0] % 1 == 0:
        shown = grids[:: -math.ceil(len(grids) / max(most, 2))]
        _tick(axes.xaxis, {float(N): labels[N] for N in shown[::-1]})
    else:
        plain_ticks(axes.xaxis)


def step_size_axis(axes: Axes) -> None:
    axes.set_xlabel("step size h")
    axes.set_xlim(_in_powers_of_ten(axes.xaxis))


def varied_axis(axes: Axes, rows: list[Row]) -> None:
    varied, values = rows[0]["varied"], [row["value"] for row in rows]
    axes.set_xlabel("Feller index ν" if varied == "feller" else varied)
    if min(values) > 0 and max(values) / min(values) >= 10:
        axes.set_xscale("log")
        axes.set_xlim(min(values) / 1.2, max(values) * 1.2)
        plain_ticks(axes.xaxis)


def plain_ticks(axis: Axis) -> None:
    """On a log axis: 1, 2 and 5 where they fit, or else some of the powers of ten."""
    low, high, powers = _powers_around(axis)
    ticks = [digit * 10.0**power for power in powers for digit in (1, 2, 5)]
    ticks = [tick for tick in ticks if low <= tick <= high]
    if len(ticks) < 2:
        ticks = [tick for tick in MaxNLocator(3).tick_values(low, high) if low <= tick <= high]
    most = max(2, _CHARACTERS_ACROSS // (max(len(figure(tick, 9)) for tick in ticks) + 1))
    if len(ticks) > most:
        ticks = [10.0**power for power in powers if low <= 10.0**power <= high] or ticks
    _tick(axis, {tick: figure(tick, 9) for tick in ticks[:: math.ceil(len(ticks) / most)]})


def say_empty(axes: Axes, reason: str) -> None:
    axes.set_yscale("linear")
    axes.set_yticks([])
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center")


def finish_ticks(axes: Axes) -> None:
    """Tick the axes that have no ticks of their own yet, now that their ranges are known."""
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_locator(), FixedLocator):
            continue
        if axis.get_scale() == "log":
            low, high = _in_powers_of_ten(axis)
            (axes.set_xlim if axis is axes.xaxis else axes.set_ylim)(low, high)
        else:
            _evenly(axis)


def _in_powers_of_ten(axis: Axis) -> tuple[float, float]:
    """Tick it, and give the range that it needs to show two of them at least."""
    low, high, around = _powers_around(axis)

    def distance(power: int) -> float:
        return max(math.log10(low) - power, power - math.log10(high), 0)

    powers = [power for power in around if distance(power) == 0]
    if len(powers) < 2:
        powers = sorted(sorted(around, key=distance)[:2])
    stride = math.ceil(len(powers) / _MOST_POWERS)
    _tick(axis, {10.0**power: _power(power) for power in powers if power % stride == 0})
    if len(powers) <= 3:
        between = [digit * 10.0**power for power in around for digit in range(2, 10)]
        axis.set_minor_locator(FixedLocator(between))
    return min(low, 10.0 ** powers[0]), max(high, 10.0 ** powers[-1])


def _evenly(axis: Axis) -> None:
    """If the numbers would be long, their power of ten goes into the title of the axis."""
    low, high = axis.get_view_interval()
    ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
    ticks = [float(tick) for tick in ticks if low <= tick <= high]
    labels = _aligned(ticks)
    if max(map(len, labels), default=0) > _MARGIN_CHARACTERS:
        power = math.floor(math.log10(max(abs(low), abs(high))))
        if power:
            labels = _aligned([tick / 10.0**power for tick in ticks])
            axis.set_label_text(f"{axis.get_label_text()} (× {_power(power)})")
    _tick(axis, dict(zip(ticks, labels, strict=True)))


def _aligned(ticks: list[float]) -> list[str]:
    """With the decimals that the step between them needs."""
    step = ticks[1] - ticks[0] if len(ticks) > 1 else 1
    decimals = max(0, -math.floor(math.log10(step * 1.01)))
    return [f"{tick:z.{decimals}f}".replace("-", "−") for tick in ticks]


def _powers_around(axis: Axis) -> tuple[float, float, range]:
    """The axis's range, and the powers of ten from just below it to just above."""
    low, high = (min(max(end, 1e-300), 1e300) for end in sorted(axis.get_view_interval()))
    return low, high, range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 2)


def raised(number: str) -> str:
    return number.translate(_RAISED)


def _power(power: int) -> str:
    return "10" + raised(str(power))


def _tick(axis: Axis, labels: Mapping[float, str]) -> None:
    axis.set_major_locator(FixedLocator(list(labels)))
    axis.set_major_formatter(FuncFormatter(lambda at, _: labels.get(at, f"{at:g}")))
    axis.set_minor_locator(FixedLocator([]))
    axis.set_minor_formatter(NullFormatter())


class Frame(NamedTuple):
    view: View = PLAIN
    T: float = 1.0

    @classmethod
    def of(cls, row: Row, view: View) -> "Frame":
        """A table that gives neither its step sizes nor its horizon is taken to end at 1."""
        T = row.get("T", row.get("dt", math.nan) * row["N"])
        return cls(view, T if T > 0 else 1.0)

    def x(self, steps: Floats) -> Floats:
        return self.T / steps if self.view.axis == STEP_SIZE else steps

    def at(self, steps: Floats, sizes: Floats) -> tuple[Floats, Floats]:
        return self.x(steps), sizes * steps**self.view.compensate


def against_steps(axes: Axes, rows: Sequence[Row], view: View) -> None:
    places = np.array([Frame.of(row, view).x(row["N"]) for row in rows], dtype=float)
    log_log(axes, places, "")
    if view.axis == STEP_SIZE:
        step_size_axis(axes)


def name_the_sizes(axes: Axes, label: str, view: View) -> None:
    """This comes after the drawing, since the scale depends on that."""
    factor = "√N" if view.compensate == 1 / 2 else f"N{raised(figure(view.compensate, 4))}"
    axes.set_ylabel(f"{factor} × {label}" if view.compensate else label)
    low, high = axes.get_ylim()
    if view.compensate and high < _NEARLY_LEVEL * low:
        axes.set_yscale("linear")
