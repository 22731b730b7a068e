"""Lays panels out on a page, with each legend under its panel, where it covers no data."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

DEFAULT_WIDTH = 6.5  # inches; the text is 8 or 9 points at any width

_TWO_COLUMNS_FROM = 5.0
_PANEL_HEIGHT = 2.65
_LEGEND_LINE = 0.155
_CHARACTERS_PER_INCH = 14

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.grid": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "lines.linewidth": 0.9,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "cirheston",
    "savefig.dpi": 160,
}
# No dates, so that the same data gives the same file.
_METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

Legend = list[tuple[Any, str]]


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], Legend]


class Page(NamedTuple):
    name: str  # of its file
    title: str
    panels: Sequence[Panel]


def render(page: Page, form: str, width: float = DEFAULT_WIDTH) -> bytes:
    """The figure as a png, pdf or svg file. Panels go side by side where the width allows."""
    columns = min(len(page.panels), 2 if width >= _TWO_COLUMNS_FROM else 1)
    if len(page.panels) == 1:
        width = min(width, _TWO_COLUMNS_FROM)
    rows = math.ceil(len(page.panels) / columns)
    # Missing glyphs and axes that span 300 decades draw well enough, and are not worth a warning.
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(action="ignore"):
        figure = Figure(layout="constrained")
        grid = figure.add_gridspec(2 * rows, columns)
        heights = [_PANEL_HEIGHT - 0.7, 0.01] * rows
        for index, panel in enumerate(page.panels):
            row, column = divmod(index, columns)
            axes = figure.add_subplot(grid[2 * row, column])
            axes.set_title(_wrapped(panel.title, width / columns - 0.6), parse_math=False)
            below = figure.add_subplot(grid[2 * row + 1, column])
            lines = _add_legend(below, panel.draw(axes), width / columns)
            heights[2 * row + 1] = max(heights[2 * row + 1], lines * _LEGEND_LINE)
        grid.set_height_ratios(heights)
        title = _wrapped(page.title, width - 0.6)
        if title:
            figure.suptitle(title, parse_math=False, fontsize=10)
        figure.set_size_inches(width, sum(heights) + 0.75 * rows + 0.22 * len(title.splitlines()))
        content = io.BytesIO()
        figure.savefig(content, format=form, metadata=_METADATA.get(form))
    return content.getvalue()


def _add_legend(axes: Axes, entries: Legend, width: float) -> int:
    """Returns its lines."""
    axes.set_axis_off()
    labels = [_wrapped(label, width + 0.15) for _, label in entries]
    # The labels are set afterwards, since matplotlib reads $ and a leading _ as its own marks.
    legend = axes.legend(
        [handle for handle, _ in entries],
        ["label"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(-0.1, 1),
        frameon=False,
        fontsize=7.5,
        handlelength=3,
        labelspacing=0.35,
        borderpad=0,
        borderaxespad=0,
    )
    legend.set_in_layout(False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    return sum(len(label.splitlines()) for label in labels)


def _wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, max(20, round(inches * _CHARACTERS_PER_INCH)))
