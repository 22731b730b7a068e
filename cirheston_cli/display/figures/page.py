"""Lays panels out on a page, with each legend under its panel, where it covers no data.

The margins are fixed. Measuring every label, as matplotlib's own layouts do, doubles the time.
"""

import functools
import io
import itertools
import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from cirheston_cli.display.figures.scales import finish_ticks
from cirheston_cli.display.view import PLAIN, View
from cirheston_cli.display.wording import Row, groups, split
from cirheston_cli.problems import library_warnings_ignored

# All lengths are in inches. The text is 7 to 9 points at any width.
_TWO_COLUMNS_FROM = 5.0
_AXES_HEIGHT, _LEFT, _RIGHT, _BELOW = 2.2, 0.62, 0.16, 0.43
_TITLE_LINE, _LEGEND_LINE, _LABEL_LINE = 0.18, 0.128, 0.125
# The title of an axis may reach a little beyond it.
_LONGEST_LABEL = _AXES_HEIGHT + 0.15
_CHARACTERS_PER_INCH = 15
# A legend has this size of text, and an entry's handle takes this length with its gaps.
_LEGEND_POINTS, _HANDLE = 7, 0.26

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.grid": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "lines.linewidth": 0.9,
    # A $ in a user's name stays text.
    "text.parse_math": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "cirheston",
    "savefig.dpi": 160,
}
# Files carry no date, so that the same data gives the same file.
_METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

# A line with this id stands for theory, and a bare figure leaves it out.
THEORY = "theory"

# A legend lists what was drawn, each with its label.
Legend = list[tuple[Any, str]]
# Such a function takes a panel's rows, and all schemes of the table.
PanelMaker = Callable[[list[Row], list[str]], Sequence["Panel"]]


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], Legend]


class Page(NamedTuple):
    # Its file is named after this.
    name: str
    title: str
    panels: Sequence[Panel]
    view: View = PLAIN


class Drawn(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return saved(self, "png"), {"width": round(110 * self.get_figwidth())}


class Figures(list[Figure]):
    """A list of figures, which a notebook shows one below another."""

    def _ipython_display_(self) -> None:
        from IPython.display import display

        display(*self)


def pages_by(
    table: pd.DataFrame,
    page_column: str,
    panel_columns: Sequence[str],
    heading: Callable[[Row], tuple[str, str]],
    panels_of: PanelMaker,
) -> list[Page]:
    """A page for each value of one column, with panels for each group of its rows.

    `heading` gives a page's name and title from its first row.
    """
    schemes = list(dict.fromkeys(table["scheme"]))
    pages = []
    for rows in groups(table, page_column):
        panels: list[Panel] = []
        for of_a_panel in split(rows, *panel_columns):
            panels += panels_of(of_a_panel, schemes)
        name, title = heading(rows[0])
        pages.append(Page(name, title, panels))
    return pages


def rows_alike(table: pd.DataFrame, *columns: str) -> Callable[[Row], list[Row]]:
    """A function that finds the rows of this table which match a given one in these columns."""

    def key(row: Row) -> tuple[str, ...]:
        # One table may have p = 1 where the other has 1.0, and as text one NaN equals another.
        return tuple(
            str(float(row[column]) if column == "p" else row[column]) for column in columns
        )

    by_key = {key(rows[0]): rows for rows in groups(table, *columns)}
    return lambda row: by_key[key(row)]


def render(page: Page, form: str) -> bytes:
    """The figure as a png, pdf or svg file."""
    return saved(draw(page), form)


def saved(figure: Figure, form: str) -> bytes:
    content = io.BytesIO()
    with _styled():
        figure.savefig(content, format=form, metadata=_METADATA.get(form))
    return content.getvalue()


def draw(page: Page) -> Figure:
    """Panels go side by side where the width allows."""
    width = page.view.width
    columns = min(len(page.panels), 2 if width >= _TWO_COLUMNS_FROM else 1)
    if len(page.panels) == 1:
        width = min(width, _TWO_COLUMNS_FROM)
    panel_width = width / columns
    title = "" if page.view.is_bare else _wrapped(page.title, width - 0.4)
    with _styled():
        figure = Drawn()
        # The page's height is known only once all legends are, so places are measured from the top.
        depth = 0.06 + _TITLE_LINE * len(title.splitlines())
        places = []
        for start in range(0, len(page.panels), columns):
            row = [
                _add(figure, panel, panel_width, page.view)
                for panel in page.panels[start : start + columns]
            ]
            title_lines = max(len(axes.get_title().splitlines()) for axes, _ in row)
            legend_lines = max(lines for _, lines in row)
            depth += 0.06 + _TITLE_LINE * title_lines
            depth += _AXES_HEIGHT
            for column, (axes, _) in enumerate(row):
                places.append((axes, column * panel_width, depth))
            depth += _BELOW + _LEGEND_LINE * legend_lines + 0.06

        figure.set_size_inches(width, depth)
        for axes, start_of_the_panel, bottom in places:
            left = _left_margin(axes)
            size = (panel_width - left - _RIGHT) / width, _AXES_HEIGHT / depth
            axes.set_position(((start_of_the_panel + left) / width, 1 - bottom / depth, *size))
        figure.suptitle(title, fontsize=9.5, y=1 - 0.06 / depth)
    return figure


@contextmanager
def _styled() -> Iterator[None]:
    # Missing glyphs and axes that span 300 decades draw well enough, and are not worth a warning.
    # Threads take turns in there, which also keeps one from undoing the other's style.
    with library_warnings_ignored(), matplotlib.style.context(["default", _STYLE]):
        yield


def _left_margin(axes: Axes) -> float:
    return _LEFT + _LABEL_LINE * axes.get_ylabel().count("\n")


def _add(figure: Figure, panel: Panel, width: float, view: View) -> tuple[Axes, int]:
    """The panel's axes, and the lines of its legend."""
    axes = figure.add_axes((0, 0, 1, 1))
    entries = [(handle, view.labelled(label)) for handle, label in panel.draw(axes)]
    if view.is_bare:
        entries = _without_theory(axes, entries)
    finish_ticks(axes)
    # Without its title, a panel must still say what it shows.
    label = ": ".join(filter(None, [panel.title * view.is_bare, axes.get_ylabel()]))
    axes.set_ylabel(_fitting_the_axis(label), linespacing=1.1)
    left = _left_margin(axes)
    inner = width - left - _RIGHT
    axes.set_title("" if view.is_bare else _wrapped(panel.title, inner))
    axes.xaxis.set_label_coords(0.5, -0.24 / _AXES_HEIGHT)
    axes.yaxis.set_label_coords(-0.45 / inner, 0.5)
    if not entries:
        return axes, 0
    entries = _arranged([(handle, _wrapped(label, width)) for handle, label in entries], width)
    labels = [label for _, label in entries]
    columns = _legend_columns(labels, width)
    # The labels are set afterwards, since matplotlib leaves out one that starts with _.
    legend = axes.legend(
        [handle for handle, _ in entries],
        ["label"] * len(entries),
        loc="upper center",
        bbox_to_anchor=((width / 2 - left) / inner, -_BELOW / _AXES_HEIGHT),
        ncols=len(columns),
        frameon=False,
        fontsize=_LEGEND_POINTS,
        handlelength=1.6,
        handletextpad=0.35,
        columnspacing=0.7,
        labelspacing=0.25,
        borderpad=0,
        borderaxespad=0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    return axes, max(sum(len(label.splitlines()) for label in column) for column in columns)


def _without_theory(axes: Axes, entries: Legend) -> Legend:
    if theory := [line for line in axes.lines if line.get_gid() == THEORY]:
        for line in theory:
            line.remove()
        # A range that was set on purpose stays, and so does one that a shaded band needs.
        if not axes.collections:
            axes.relim()
            axes.autoscale_view()
    return [(handle, label) for handle, label in entries if handle not in theory]


def _fitting_the_axis(label: str) -> str:
    """In as few lines as the height of the axes allows, which are about equally long."""
    longest = _LONGEST_LABEL * _LEGEND_POINTS / _STYLE["font.size"]
    if _legend_inches(label) <= longest:
        return label
    for lines in itertools.count(2):
        wrappings = (textwrap.wrap(label, n) for n in itertools.count(len(label) // lines + 1))
        wrapped = "\n".join(next(one for one in wrappings if len(one) <= lines))
        if _legend_inches(wrapped) <= longest:
            break
    return wrapped


def _arranged(entries: Legend, width: float) -> Legend:
    """Where long labels would leave room for one column only, they go together in a second."""
    if len(_legend_columns([label for _, label in entries], width)) > 1:
        return entries
    by_length = sorted(range(len(entries)), key=lambda index: _legend_inches(entries[index][1]))
    half = math.ceil(len(entries) / 2)
    parted = [entries[index] for index in (*sorted(by_length[:half]), *sorted(by_length[half:]))]
    return parted if len(_legend_columns([label for _, label in parted], width)) > 1 else entries


def _legend_columns(labels: list[str], width: float) -> list[list[str]]:
    """As many columns as fit, filled as matplotlib fills them."""
    for count in range(len(labels), 1, -1):
        columns = [list(part) for part in np.array_split(np.array(labels, dtype=object), count)]
        if sum(_HANDLE + max(map(_legend_inches, column)) for column in columns) <= width - 0.04:
            return columns
    return [labels]


@functools.lru_cache(maxsize=2**10)
def _legend_inches(label: str) -> float:
    font = FontProperties(size=_LEGEND_POINTS)
    measure = text_to_path.get_text_width_height_descent
    return max((measure(line, font, False)[0] for line in label.splitlines()), default=0) / 72


def _wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, max(20, round(inches * _CHARACTERS_PER_INCH)))
