"""Lays panels out on a page, with each legend under its panel, where it covers no data."""

import io
import itertools
import math
import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, cast

import matplotlib.style
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.transforms import offset_copy

from cirheston_cli.display.figures.scales import finish_ticks
from cirheston_cli.display.view import PLAIN, View
from cirheston_cli.display.wording import Row, groups, split
from cirheston_cli.problems import InputError, library_warnings_ignored, shown

# All lengths are in inches. The text is 7 to 9 points at any width.
_TWO_COLUMNS_FROM = 5.0
# A panel has this height with its titles, and its legend adds the second for each line.
_PANEL_HEIGHT, _LEGEND_LINE = 2.95, 0.13
# The legend begins this far below the axes, and its handles take this length with their gaps.
_BELOW, _HANDLE = 0.43, 0.28
_CHARACTERS_PER_INCH = 17
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.grid": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 0.9,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 1.6,
    "legend.handletextpad": 0.35,
    "legend.columnspacing": 0.7,
    "legend.labelspacing": 0.25,
    "legend.borderpad": 0,
    "legend.borderaxespad": 0,
    # A $ in a user's name stays text.
    "text.parse_math": False,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "cirheston",
    "savefig.dpi": 160,
}
# Files carry no date, so that the same data gives the same file.
_METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}

_DOLLAR = r"(?<!\\)\$"
_MATHEMATICS = re.compile(f"{_DOLLAR}.*?{_DOLLAR}")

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
    view, count = page.view, len(page.panels)
    width = min(view.width, _TWO_COLUMNS_FROM) if count == 1 else view.width
    columns = min(count, 2 if width >= _TWO_COLUMNS_FROM else 1)
    rows = math.ceil(count / columns)
    with _styled():
        figure, legend_lines = Drawn(), 0
        for place, panel in enumerate(page.panels):
            axes = figure.add_subplot(rows, columns, place + 1)
            lines = _add_legend(axes, _fill(axes, panel, width / columns, view), width / columns)
            legend_lines = max(legend_lines, lines)
        title = "" if view.is_bare else _wrapped(page.title, 0.7 * width)
        text_lines = rows * legend_lines + 1.5 * len(title.splitlines())
        height = rows * _PANEL_HEIGHT + text_lines * _LEGEND_LINE
        figure.set_size_inches(width, height)
        if title:
            figure.suptitle(title, fontsize=9.5, y=1 - 0.06 / height)
        # A constrained layout looks much the same, and doubles the time of a figure.
        figure.tight_layout(pad=0.5, w_pad=1, h_pad=1)
    return figure


@contextmanager
def _styled() -> Iterator[None]:
    # Missing glyphs and axes that span 300 decades draw well enough, and are not worth a warning.
    # Threads take turns in there, which also keeps one from undoing the other's style.
    with library_warnings_ignored(), matplotlib.style.context(["default", _STYLE]):
        yield


def _fill(axes: Axes, panel: Panel, width: float, view: View) -> Legend:
    entries = [(handle, view.labelled(label)) for handle, label in panel.draw(axes)]
    if view.is_bare:
        entries = _without_theory(axes, entries)
    finish_ticks(axes)
    # Without its title, a panel must still say what it shows.
    label = ": ".join(filter(None, [panel.title * view.is_bare, axes.get_ylabel()]))
    axes.set_ylabel(_wrapped(label, 0.8 * _PANEL_HEIGHT))
    axes.set_title("" if view.is_bare else _wrapped(panel.title, 0.62 * width))
    return entries


def _add_legend(axes: Axes, entries: Legend, width: float) -> int:
    """It has two columns if they fit. This returns its count of lines."""
    if not entries:
        return 0
    entries = [(handle, _wrapped_entry(label, 0.85 * width)) for handle, label in entries]
    half = math.ceil(len(entries) / 2)
    # If the entries do not fit in their order, the long ones may still fit together.
    middle = sorted(len(label) for _, label in entries)[half - 1]
    short_first = sorted(entries, key=lambda entry: len(entry[1]) > middle)
    halves = ([order[:half], order[half:]] for order in (entries, short_first))
    columns = next((two for two in halves if _inches(two) <= width), [entries])
    entries = list(itertools.chain(*columns))
    # One that is wider than the axes reaches under their title on the left.
    is_wide = _inches(columns) > 0.8 * width
    below = offset_copy(axes.transAxes, cast(Figure, axes.figure), y=-_BELOW)
    # The labels are set afterwards, since matplotlib leaves out one that starts with _.
    legend = axes.legend(
        [handle for handle, _ in entries],
        ["label"] * len(entries),
        loc="upper right" if is_wide else "upper center",
        bbox_to_anchor=(1 if is_wide else 0.5, 0),
        bbox_transform=below,
        ncols=len(columns),
    )
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=True)
    return max(sum(len(label.splitlines()) for _, label in column) for column in columns)


def _wrapped_entry(label: str, inches: float) -> str:
    """Each line is typeset alone, so no formula may be broken."""
    formulas, wrapped = iter(_MATHEMATICS.findall(label)), _wrapped(_masked(label), inches)
    return re.sub("\0", lambda _: next(formulas, ""), wrapped).replace("\1", "")


def _masked(label: str) -> str:
    """Each formula becomes a mark, which is padded to about the length that it has in print."""

    def mark(formula: re.Match[str]) -> str:
        return "\0".ljust(len(re.findall(r"\\[A-Za-z]+|[^$^_{} ]", formula[0])), "\1")

    return _MATHEMATICS.sub(mark, label)


def require_typesettable(label: str) -> None:
    try:
        with _styled():
            MathTextParser("path").parse(label)
    except (ValueError, RecursionError) as error:
        unknown = re.search(r"Unknown symbol: (\\[A-Za-z]+)", str(error))
        since = f", since {unknown[1]} is not known" if unknown else ""
        raise InputError(
            f"the label {shown(label)} cannot be typeset{since}; write matplotlib's mathtext "
            r"between two dollar signs, and \$ for the sign itself"
        ) from None


def _inches(columns: list[Legend]) -> float:
    longest = [max(len(_masked(label)) for _, label in column) for column in columns if column]
    return sum(_HANDLE + characters / _CHARACTERS_PER_INCH for characters in longest)


def _without_theory(axes: Axes, entries: Legend) -> Legend:
    if theory := [line for line in axes.lines if line.get_gid() == THEORY]:
        for line in theory:
            line.remove()
        # A range that was set on purpose stays, and so does one that a shaded band needs.
        if not axes.collections:
            axes.relim()
            axes.autoscale_view()
    return [(handle, label) for handle, label in entries if label and handle not in theory]


def _wrapped(text: str, inches: float) -> str:
    """A figure stays on one line with its margin."""
    characters, bound = max(20, round(inches * _CHARACTERS_PER_INCH)), "\xa0±\xa0"
    wrapped = textwrap.fill(text.replace(" ± ", bound), characters, break_on_hyphens=False)
    return wrapped.replace(bound, " ± ")
