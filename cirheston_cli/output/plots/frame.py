"""Where a size on a grid of N steps lies in a panel, under the author's view."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from cirheston_cli.core.tile import Floats
from cirheston_cli.notation import figure
from cirheston_cli.output.plots import scales
from cirheston_cli.output.view import PLAIN, STEP_SIZE, View
from cirheston_cli.output.wording import Row

# Compensated sizes that span less than this factor get a linear axis, which shows them better.
_NEARLY_LEVEL = 10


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


def set_up(axes: Axes, rows: Sequence[Row], view: View) -> None:
    places = np.array([Frame.of(row, view).x(row["N"]) for row in rows], dtype=float)
    scales.log_log(axes, places, "")
    if view.axis == STEP_SIZE:
        scales.step_size_axis(axes)


def name_the_sizes(axes: Axes, label: str, view: View) -> None:
    """This comes after the drawing, since the scale depends on that."""
    factor = "√N" if view.compensate == 1 / 2 else f"N{scales.raised(figure(view.compensate, 4))}"
    axes.set_ylabel(f"{factor} × {label}" if view.compensate else label)
    low, high = axes.get_ylim()
    if view.compensate and high < _NEARLY_LEVEL * low:
        axes.set_yscale("linear")
