"""One HTML page for a run, which needs no network."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cirheston_cli import __version__
from cirheston_cli.output.text_formats import Block

if TYPE_CHECKING:
    from cirheston_cli.output.plots.page import Page

Sections = dict[str, Sequence[Block]]

# Each panel is an image of its own, so that a phone can stack them.
_PANEL_INCHES = 3.5


@dataclass
class Report:
    kind: str
    name: str
    findings: list[str]
    warnings: list[str]
    pages: Sequence["Page"]
    # These sections come before the figures, and the next ones after them.
    before: Sections
    after: Sections = field(default_factory=dict)
    # These come last, and are closed until the reader opens them.
    folded: Sections = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    manifest: dict[str, Any] | None = None
    # This command repeats the run from its manifest.
    repeat: str = ""

    def html(self) -> str:
        return _template("report").render(  # type: ignore[no-any-return]
            **vars(self),
            version=__version__,
            figures=[(page.title, _images(page)) for page in self.pages],
            manifest_text=json.dumps(self.manifest, indent=2, ensure_ascii=False),
        )


def blocks_html(blocks: Sequence[Block], warnings: Sequence[str]) -> str:
    """Tables and paragraphs without a page around them, for a notebook."""
    return str(_template("blocks").module.bare(blocks, warnings))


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
