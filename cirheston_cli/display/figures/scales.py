"""Axes and their ticks. A size is ticked in powers of ten, and all else in plain numbers.

The labels are plain text, since typesetting each as mathematics is slow.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    FixedLocator,
    Locator,
    LogFormatter,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
)

from cirheston_cli.core.tile import Floats
from cirheston_cli.display.view import PLAIN, STEP_SIZE, View
from cirheston_cli.display.wording import Row
from cirheston_cli.notation import figure

# The labels under an axis have room for about so many characters, with the gaps between them.
_ACROSS = 40
_RAISED = str.maketrans("-0123456789.", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹·")

# Compensated sizes that span less than this factor get a linear axis, which shows them better.
_NEARLY_LEVEL = 10


def log_log(axes: Axes, steps: Floats, label: str) -> None:
    """Sizes against N, which is ticked at some of the grids themselves."""
    axes.set(xscale="log", yscale="log", xlabel="steps N", ylabel=label)
    axes.set_xlim(steps.min() / 1.5, steps.max() * 1.5)
    grids = np.unique(steps)
    if np.allclose(grids[1:], 2 * grids[:-1]):
        shown = grids[:: -math.ceil(len(grids) * (len(f"{grids[-1]:.0f}") + 2) / _ACROSS)]
        _label_plainly(axes.xaxis, FixedLocator(shown[::-1].tolist()))
    else:
        plain_ticks(axes.xaxis)


def varied_axis(axes: Axes, rows: list[Row]) -> None:
    varied, values = rows[0]["varied"], [row["value"] for row in rows]
    axes.set_xlabel("Feller index ν" if varied == "feller" else varied)
    if min(values) > 0 and max(values) / min(values) >= 10:
        axes.set_xscale("log")
        axes.set_xlim(min(values) / 1.2, max(values) * 1.2)
        plain_ticks(axes.xaxis)
    else:
        axes.locator_params("x", nbins=3)


def plain_ticks(axis: Axis) -> None:
    """On a log axis: 1, 2 and 5 where they fit, or else some of the powers of ten."""
    low, high = axis.get_view_interval()
    digits = (1, 2, 5) if high < 200 * low else (1,)
    _label_plainly(axis, LogLocator(subs=digits, numticks=5) if high > 5 * low else MaxNLocator(3))


def _label_plainly(axis: Axis, locator: Locator) -> None:
    axis.set_major_locator(locator)
    axis.set_major_formatter(lambda at, _: figure(at, 9))
    axis.set_minor_locator(NullLocator())


def say_empty(axes: Axes, reason: str) -> None:
    axes.set_yscale("linear")
    axes.set_yticks([])
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center")


def finish_ticks(axes: Axes) -> None:
    """A log axis without labels of its own gets powers of ten, and a range that shows two."""
    for axis, set_range in ((axes.xaxis, axes.set_xlim), (axes.yaxis, axes.set_ylim)):
        if not isinstance(axis.get_major_formatter(), LogFormatter):
            continue
        low, high = np.log10(np.clip(axis.get_view_interval(), 1e-300, 1e300))
        if math.floor(high) <= math.ceil(low):
            first = round((low + high) / 2 - 0.5)
            low, high = min(low, first), max(high, first + 1)
        set_range(10.0**low, 10.0**high)
        axis.set_major_locator(LogLocator(numticks=7))
        axis.set_major_formatter(lambda at, _: "10" + raised(f"{math.log10(at):.0f}"))
        axis.set_minor_formatter(NullFormatter())
        if high - low > 3:
            axis.set_minor_locator(NullLocator())


def raised(number: str) -> str:
    return number.translate(_RAISED)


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
    if view.axis == STEP_SIZE:
        axes.set(xscale="log", yscale="log", xlabel="step size h")
        axes.set_xlim(places.min() / 1.5, places.max() * 1.5)
    else:
        log_log(axes, places, "")


def name_the_sizes(axes: Axes, label: str, view: View) -> None:
    """This comes after the drawing, since the scale depends on that."""
    factor = "√N" if view.compensate == 1 / 2 else f"N{raised(figure(view.compensate, 4))}"
    axes.set_ylabel(f"{factor} × {label}" if view.compensate else label)
    low, high = axes.get_ylim()
    if view.compensate and high < _NEARLY_LEVEL * low:
        axes.set_yscale("linear")
