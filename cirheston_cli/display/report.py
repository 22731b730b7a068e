"""One HTML page for a run, which needs no network."""

import base64
import functools
import itertools
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cirheston_cli import __version__
from cirheston_cli.display.answer import Answer, Shown
from cirheston_cli.display.text_formats import Block
from cirheston_cli.display.view import PLAIN, View

if TYPE_CHECKING:
    from cirheston_cli.display.figures.page import Page


# Each panel is an image of its own, so that a phone can stack them.
_PANEL_INCHES = 3.5
# A phone shows about this many characters between the title and the foot of its first screen.
_ONE_SCREEN = 560
# A section with more tables or figures than this is folded. One of detail may have fewer.
_MOST_UNFOLDED, _MOST_OF_DETAIL = 5, 2
# A table with more rows than this is folded too.
_MOST_ROWS = 45


class _Figure(NamedTuple):
    title: str
    # Each panel has its title, and its SVG in base 64.
    images: list[tuple[str, str]]


class _Part(NamedTuple):
    title: str
    blocks: Sequence[Block | _Figure]
    most_unfolded: int = _MOST_UNFOLDED


def report_html(answer: Answer, manifest: dict[str, Any] | None, repeat: str) -> str:
    """`repeat` is the command that runs the manifest's study again."""
    provisos = [*answer.provisos, *answer.omissions]
    opening = on_one_screen(answer.findings, taken=sum(map(len, provisos)))
    pages = [page for drawing in answer.drawings(PLAIN)[:1] for page in drawing.pages()]
    titled = [section for section in answer.sections if section.title]
    main = [one for one in titled if one.shown is Shown.ALWAYS]
    parts = [
        _Part("More findings", answer.findings[len(opening) :]),
        *(_Part(one.title, one.blocks()) for one in main),
        _Part("Figures", list(map(_figure, pages))),
        *(_Part(one.title, one.blocks(), _MOST_OF_DETAIL) for one in titled if one not in main),
    ]
    page: str = _template("report").render(
        kind=answer.heading,
        name=answer.subject,
        provisos=provisos,
        opening=opening,
        sections=[part for part in parts if part.blocks],
        most_rows=_MOST_ROWS,
        listings=answer.listings,
        warnings=answer.cautions,
        notes=answer.notes,
        manifest=manifest,
        manifest_text=json.dumps(manifest, indent=2, ensure_ascii=False),
        repeat=repeat,
        version=__version__,
    )
    return page


def on_one_screen(findings: Sequence[str], taken: int) -> Sequence[str]:
    """The answer, and the findings after it that still fit when so many characters are taken."""
    lengths = itertools.accumulate(map(len, findings))
    return findings[: max(1, sum(taken + length <= _ONE_SCREEN for length in lengths))]


def blocks_html(blocks: Sequence[Block], warnings: Sequence[str]) -> str:
    """Tables and paragraphs without a page around them, for a notebook."""
    said = [f"Warning: {warning}" for warning in warnings]
    return str(_template("blocks").module.show([*blocks, *said], False, math.inf))


@functools.cache
def _template(name: str) -> Any:
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(f"{name}.html.jinja")


def _figure(page: "Page") -> _Figure:
    from cirheston_cli.display.figures.page import Page, render

    images = []
    for panel in page.panels:
        picture = render(Page("", "", [panel], View(width=_PANEL_INCHES)), "svg")
        images.append((panel.title, base64.b64encode(picture).decode()))
    return _Figure(page.title, images)
