"""Tables for people: aligned text, Markdown and LaTeX. A user's text stays text in each."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Number(str):
    """A formatted figure: aligned to the right, and set as mathematics in LaTeX."""


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()

    @property
    def right_aligned(self) -> list[bool]:
        columns = zip(self.header, *self.rows, strict=True)
        return [any(isinstance(cell, Number) for cell in column) for column in columns]


# A table, or a paragraph between tables.
Block = Table | str


def render(blocks: Sequence[Block], form: str) -> str:
    table, paragraph = _FORMS[form]
    parts = (paragraph(block) if isinstance(block, str) else table(block) for block in blocks)
    return "\n\n".join(parts) + "\n"


def _padded(table: Table, escape: Callable[[str], str]) -> list[list[str]]:
    rows = [[escape(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    layout = list(zip(widths, table.right_aligned, strict=True))
    return [
        [c.rjust(w) if right else c.ljust(w) for c, (w, right) in zip(row, layout, strict=True)]
        for row in rows
    ]


def _text_table(table: Table) -> str:
    header, *rows = _padded(table, str)
    lines = ["  ".join(row).rstrip() for row in (header, ["-" * len(c) for c in header], *rows)]
    return "\n".join([table.title, *lines, *table.notes])


def _markdown_text(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<!\w)_|_(?![^\W_])", r"\\\g<0>", text)


def _markdown_table(table: Table) -> str:
    header, *rows = _padded(table, _markdown_text)
    rule = [
        "-" * (len(cell) - 1) + (":" if right else "-")
        for cell, right in zip(header, table.right_aligned, strict=True)
    ]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    notes = "\n".join(f"- {_markdown_text(note)}" for note in table.notes)
    return f"**{_markdown_text(table.title)}**\n\n{lines}\n\n{notes}".rstrip()


_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After a row's \\ these would be read as its options.
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "–": "--",
    "—": "---",
    "’": "'",
}
_GREEK = "alpha beta gamma delta epsilon kappa lambda mu nu xi rho sigma tau theta phi psi omega"
_LATEX |= {
    unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
    for name in _GREEK.split()
}
# Letters that pdflatex sets without a package, beside those that are an ASCII letter and an accent.
_LETTERS = "ßæÆøØœŒłŁ"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    base, *marks = list(unicodedata.normalize("NFD", character))
    accented = character < "ſ" and base.isascii() and all(mark in _ACCENTS for mark in marks)
    return character if accented or character in _LETTERS else f"(U+{ord(character):04X})"


def _latex_text(text: str) -> str:
    if isinstance(text, Number):
        figure = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text).replace("..", r"\ldots ")
        return (
            "$" + figure.replace("±", r"\pm").replace(" (", r"\ (").replace("inf", r"\infty") + "$"
        )
    return "".join(map(_latex_character, text))


def _latex_table(table: Table) -> str:
    header, *rows = (" & ".join(row) + r" \\" for row in _padded(table, _latex_text))
    columns = "".join("r" if right else "l" for right in table.right_aligned)
    lines = [
        r"\begin{table}[htbp]",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{_latex_text(table.title)}}}\smallskip",
        rf"\begin{{tabular}}{{{columns}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        r"\end{tabular}",
        *(rf"\par\smallskip {_latex_text(note)}" for note in table.notes),
        r"\end{table}",
    ]
    return "\n".join(lines)


_FORMS: dict[str, tuple[Callable[[Table], str], Callable[[str], str]]] = {
    "table": (_text_table, str),
    "markdown": (_markdown_table, _markdown_text),
    "latex": (_latex_table, lambda paragraph: f"% {paragraph}"),
}
