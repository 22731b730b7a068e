"""Lets MkDocs build the pages as they are written for reading in the repository."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parents[1]
_FIGURE = re.compile(r"\.\./(results/\S+\.png)\)")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_EXAMPLE = re.compile(r"<p>\x08?\s*Example:\s+(cirheston .*?)</p>", re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add those figures of results/ that a page shows. A missing one stays a broken link."""
    pages = " ".join(page.content_string for page in files.documentation_pages())
    for figure in sorted(set(_FIGURE.findall(pages))):
        if (_ROOT / figure).exists():
            files.append(File.generated(config, figure, abs_src_path=str(_ROOT / figure)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """results/ lies beside docs/ in the repository, but inside it on the site."""
    return _FIGURE.sub(r"\1)", markdown)


def on_page_content(content: str, **_: object) -> str:
    """Formulas become MathML, which needs no script, and a command's examples become code."""

    def as_mathml(formula: re.Match[str]) -> str:
        display = "inline" if formula[1] == "span" else "block"
        mathml = convert(html.unescape(formula[2]), display=display)
        return f'<{formula[1]} class="arithmatex">{mathml}</{formula[1]}>'

    def as_code(example: re.Match[str]) -> str:
        commands = "\n".join(line.strip() for line in example[1].splitlines())
        return f"<p><strong>Example:</strong></p><pre><code>{commands}</code></pre>"

    return _EXAMPLE.sub(as_code, _FORMULA.sub(as_mathml, content))
