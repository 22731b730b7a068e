"""One HTML page for a run, which needs no network."""

import base64
import functools
import itertools
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from cirheston_cli import __version__
from cirheston_cli.output.text_formats import Block

if TYPE_CHECKING:
    from cirheston_cli.output.plots.page import Page

Sections = dict[str, Sequence[Block]]

# Each panel is an image of its own, so that a phone can stack them.
_PANEL_INCHES = 3.5
# A phone shows about this many characters between the title and the foot of its first screen.
_ONE_SCREEN = 560
# A section with more tables or figures than this is folded, and so is a table with more rows.
_MOST_UNFOLDED, _MOST_ROWS = 5, 45


class Section(NamedTuple):
    title: str
    # These are blocks, or else figures, each as its title and its images.
    parts: Sequence[Any]
    is_folded: bool
    has_figures: bool = False

    @property
    def anchor(self) -> str:
        return "-".join(re.findall("[a-z]+", self.title.lower()))

    @property
    def size(self) -> int:
        return sum(not isinstance(part, str) for part in self.parts)


@dataclass
class Report:
    kind: str
    name: str
    # The first of these is the answer.
    findings: list[str]
    warnings: list[str]
    pages: Sequence["Page"]
    # These sections come before the figures, and the next ones after them.
    before: Sections
    after: Sections = field(default_factory=dict)
    # These come last, and are closed until the reader opens them.
    folded: Sections = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    # These qualify the whole answer, and stand before it.
    provisos: list[str] = field(default_factory=list)
    # These are a user's programs, by their titles.
    listings: dict[str, str] = field(default_factory=dict)
    manifest: dict[str, Any] | None = None
    # This command repeats the run from its manifest.
    repeat: str = ""

    def html(self) -> str:
        opening = on_one_screen(self.findings, taken=sum(map(len, self.provisos)))
        page: str = _template("report").render(
            **vars(self),
            opening=opening,
            sections=self._sections(self.findings[len(opening) :]),
            most_rows=_MOST_ROWS,
            version=__version__,
            manifest_text=json.dumps(self.manifest, indent=2, ensure_ascii=False),
        )
        return page

    def _sections(self, more_findings: list[str]) -> list[Section]:
        figures = [(page.title, _images(page)) for page in self.pages]
        sections = [Section("More findings", more_findings, False)]
        sections += [Section(title, blocks, False) for title, blocks in self.before.items()]
        sections.append(Section("Figures", figures, False, has_figures=True))
        sections += [Section(title, blocks, False) for title, blocks in self.after.items()]
        sections += [Section(title, blocks, True) for title, blocks in self.folded.items()]
        return [
            section._replace(is_folded=section.is_folded or section.size > _MOST_UNFOLDED)
            for section in sections
            if section.parts
        ]


def on_one_screen(findings: list[str], taken: int) -> list[str]:
    """The answer, and the findings after it that still fit when so many characters are taken."""
    lengths = itertools.accumulate(map(len, findings))
    return findings[: max(1, sum(taken + length <= _ONE_SCREEN for length in lengths))]


def blocks_html(blocks: Sequence[Block], warnings: Sequence[str]) -> str:
    """Tables and paragraphs without a page around them, for a notebook."""
    return str(_template("blocks").module.bare(blocks, warnings))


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


def _images(page: "Page") -> list[tuple[str, str]]:
    from cirheston_cli.output.plots.page import Page, render

    pictures = (render(Page("", "", [panel]), "svg", _PANEL_INCHES) for panel in page.panels)
    return [
        (panel.title, base64.b64encode(picture).decode())
        for panel, picture in zip(page.panels, pictures, strict=True)
    ]
