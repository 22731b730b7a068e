"""Ticks for logarithmic axes, in plain text. Typesetting each as mathematics is slow."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# A longer label would run into the title of the axis.
_MARGIN_CHARACTERS = 6


def label_log_axes(axes: Axes) -> None:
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
