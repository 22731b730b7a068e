"""What the kinds of figure share: line styles, legend labels, and log axes with their ticks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from cirheston_cli.analysis.consistency.flaws import INCONSISTENT, NOT_COUPLED
from cirheston_cli.analysis.strong.minimal import SEES_THE_AREA
from cirheston_cli.core.tile import Floats
from cirheston_cli.output import wording
from cirheston_cli.output.wording import Row

# These are Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
# The shapes are hollow and shrink, so that those of lines which coincide nest inside each other.
_MARKERS = (
    ("o", 7.5),
    ("s", 5.2),
    ("^", 4.6),
    ("x", 3.6),
    ("+", 3.6),
    ("D", 4.4),
    ("v", 4.6),
    ("p", 5),
)
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (2.5, 2.5)))

REFERENCE: dict[str, Any] = {"color": "0.45", "linewidth": 1.4, "zorder": 1.5}

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# A longer label of a tick would run into the title of the axis.
_MARGIN_CHARACTERS = 6


def style(scheme: str, schemes: Sequence[str]) -> dict[str, Any]:
    index = schemes.index(scheme)
    marker, size = _MARKERS[index % len(_MARKERS)]
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": marker,
        "markersize": size,
        "markerfacecolor": "none",
        "markeredgewidth": 0.7,
    }


def column(rows: Sequence[Row], name: str) -> Floats:
    return np.array([row[name] for row in rows], dtype=float)


def rate_label(fit: Row, decimals: int, word: str = "") -> str:
    rate = "no rate" if math.isnan(fit["rate"]) else f"{word}{wording.rate(fit, decimals)}"
    if not fit["scheme"]:
        return rate
    if flaw := flaw_mark(fit):
        return f"{fit['scheme']}: {rate}{flaw}"
    if SEES_THE_AREA in fit["note"]:
        return f"{fit['scheme']}: {rate}, {SEES_THE_AREA}"
    proof = "no order listed" if math.isnan(fit["proved"]) else f"proved {wording.proved(fit)}"
    return f"{fit['scheme']}: {rate}, {proof}"


def flaw_mark(row: Row) -> str:
    if NOT_COUPLED in row["note"]:
        return ", NOT COUPLED"
    return ", WRONG LIMIT" if INCONSISTENT in row["note"] else ""


def log_log(axes: Axes, steps: Floats, label: str) -> None:
    doubling = np.all(np.log2(steps) % 1 == 0)
    axes.set_xscale("log", base=2 if doubling else 10)
    axes.set_yscale("log")
    axes.set_xlim(steps.min() / 1.5, steps.max() * 1.5)
    axes.set_xlabel("steps N")
    axes.set_ylabel(label)


def say_empty(axes: Axes, reason: str) -> None:
    axes.set_yscale("linear")
    axes.set_yticks([])
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center")


def varied_axis(axes: Axes, rows: list[Row]) -> None:
    varied, value = rows[0]["varied"], column(rows, "value")
    axes.set_xlabel("Feller index ν" if varied == "feller" else varied)
    if value.min() > 0 and value.max() / value.min() >= 10:
        axes.set_xscale("log")


def label_log_axes(axes: Axes) -> None:
    """The labels are plain text, since typesetting each as mathematics is slow."""
    for axis, most in ((axes.xaxis, 8), (axes.yaxis, 7)):
        if axis.get_scale() == "log":
            base = round(getattr(axis.get_transform(), "base", 10))
            low, high = sorted(axis.get_view_interval())
            labels = _labels(max(low, 1e-300), min(high, 1e300), base, most)
            axis.set_major_locator(FixedLocator(list(labels)))
            axis.set_major_formatter(
                FuncFormatter(lambda at, _, known=labels: known.get(at, f"{at:g}"))
            )
            axis.set_minor_locator(NullLocator())


def _labels(low: float, high: float, base: int, most: int) -> dict[float, str]:
    """Whole powers of the base, or on a short axis 1, 2 and 5, or on a shorter one even steps."""
    first, last = math.ceil(math.log(low, base)), math.floor(math.log(high, base))
    if base == 2 or last - first >= 2:
        stride = max(1, math.ceil((last - first + 1) / most))
        powers = (power for power in range(first, last + 1) if power % stride == 0)
        return {float(base) ** power: f"{base}{str(power).translate(_RAISED)}" for power in powers}
    ticks = [digit * 10.0**power for power in range(first - 1, last + 1) for digit in (1, 2, 5)]
    if sum(low <= tick <= high for tick in ticks) < 3:
        ticks = list(MaxNLocator(4).tick_values(low, high))
    return _in_one_notation([tick for tick in ticks if low <= tick <= high])


def _in_one_notation(ticks: list[float]) -> dict[float, str]:
    """Plain decimals, unless they overrun the margin and powers of ten are shorter."""
    plain = {tick: f"{tick:g}" for tick in ticks}
    powers = {tick: _with_power_of_ten(tick) for tick in ticks}
    room = max([_MARGIN_CHARACTERS, *map(len, powers.values())])
    if all("e" not in text and len(text) <= room for text in plain.values()):
        return plain
    return powers


def _with_power_of_ten(tick: float) -> str:
    digits, _, power = f"{tick:.5e}".partition("e")
    return f"{float(digits):g}e{int(power)}"
