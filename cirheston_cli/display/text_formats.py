"""Tables for people: aligned text, Markdown and LaTeX. A user's text stays text in each."""

import math
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

# These are the widths of an `article` and of one of its two columns, in digits of \footnotesize.
_PAGE_WIDTH, _COLUMN_WIDTH = 81, 53
_POINTS_OF_A_DIGIT, _LEAST_GAP = 4.25, 0.75
# No glyph of Computer Modern is wider than its class here, in digits. Any other takes 1.6.
_WIDTHS = {
    "[.,:;il]": 0.56,
    "[-()frstjI ]": 0.8,
    r"[\d/_acegoz]": 1,
    "[bdhknpquvxy]": 1.12,
    "[m%]": 1.7,
    r"[MW]|\\infty": 2.1,
    r"\\(ldots|geq|leq)": 2.8,
}
# This follows a figure that has a footnote.
DAGGER = "†"


class Number(str):
    """A formatted figure: aligned to the right, and set as mathematics in LaTeX."""


class Formula(str):
    """Plain text, of which LaTeX sets some parts as mathematics."""

    latex: str


def formula(plain: str, latex: str) -> Formula:
    text = Formula(plain)
    text.latex = latex
    return text


def joined(*texts: str) -> Formula:
    """Unlike an f-string, it keeps the formulas among them."""
    return formula("".join(texts), "".join(map(_latex_text, texts)))


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    # After the first, so many columns in a row belong together.
    together: int = 1
    # Only LaTeX has these further notes.
    latex_notes: Sequence[str] = ()
    # Its LaTeX label is made from this in place of the title.
    label: str = ""

    @property
    def right_aligned(self) -> list[bool]:
        columns = zip(self.header, *self.rows, strict=True)
        return [any(isinstance(cell, Number) for cell in column) for column in columns]


# A block is a table, or a paragraph between tables.
Block = Table | str


def render(blocks: Sequence[Block], form: str, width: int = 79) -> str:
    """`form` is table, markdown or latex. Plain text is made to fit the terminal's `width`."""
    if form == "latex":
        texts = _latex_blocks(blocks)
    elif form == "markdown":
        texts = [
            _markdown_text(one) if isinstance(one, str) else _markdown_table(one) for one in blocks
        ]
    else:
        texts = [
            _filled(one, width) if isinstance(one, str) else _text_table(one, width)
            for one in blocks
        ]
    return "\n\n".join(texts) + "\n"


def _on_one_line(text: str) -> str:
    """A line break in a file's name would end a row or a comment, and leave the rest as markup."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", text)


def _filled(text: str, width: int) -> str:
    return textwrap.fill(_on_one_line(text), width, break_on_hyphens=False)


def _panels(
    table: Table, width: float, gap: float, widths: Sequence[float] | None = None
) -> list[Table]:
    """The table cut into some that are no wider than this. Each repeats the first column."""
    rows = [table.header, *table.rows]
    widths = widths or _column_widths(rows)
    groups = [[0]]
    for first in range(1, len(widths), table.together):
        columns = list(range(first, first + table.together))
        needed = sum(widths[column] + gap for column in groups[-1] + columns) - gap
        if len(groups[-1]) > 1 and needed > width:
            groups.append([0])
        groups[-1] += columns
    panels = []
    for group in groups:
        header, *body = ([row[column] for column in group] for row in rows)
        panels.append(table._replace(header=header, rows=body))
    return panels


def _column_widths(rows: Sequence[Sequence[str]]) -> list[int]:
    # Markdown needs three dashes under each heading.
    return [max(3, *map(len, column)) for column in zip(*rows, strict=True)]


def _padded(table: Table, escape: Callable[[str], str]) -> list[list[str]]:
    """The header and the rows, escaped, with each cell as wide as its column."""
    rows = [[escape(cell) for cell in row] for row in (table.header, *table.rows)]
    # A dagger hangs out of its column, so that the digits stay aligned.
    for column in range(len(table.header)):
        if any(row[column].endswith(DAGGER) for row in rows):
            for row in rows:
                row[column] += "" if row[column].endswith(DAGGER) else " "
    widths, right_aligned = _column_widths(rows), table.right_aligned
    for row in rows:
        for column, cell in enumerate(row):
            pad = cell.rjust if right_aligned[column] else cell.ljust
            row[column] = pad(widths[column])
    return rows


def _text_table(table: Table, width: int) -> str:
    # The gap between columns is narrowed only if that keeps the table in one piece.
    needs_narrow_gap = len(_panels(table, width, 2)) > 1 and len(_panels(table, width, 1)) == 1
    gap = 1 if needs_narrow_gap else 2
    panels = [_text_panel(panel, width, gap) for panel in _panels(table, width, gap)]
    notes = [_filled(note, width) for note in table.notes]
    return "\n".join([_filled(table.title, width), "\n\n".join(panels), *notes])


def _text_panel(panel: Table, width: int, gap: int) -> str:
    header, *rows = _padded(panel, _on_one_line)
    indent = len(header[0]) + gap
    rule = ["-" * min(len(cell), max(width - indent, 3)) for cell in header]
    lines = [(" " * gap).join(row).rstrip() for row in (header, rule, *rows)]
    # Only a lone column of long text can still be too wide. It goes on under itself.
    wrapper = textwrap.TextWrapper(width, subsequent_indent=" " * min(indent, width // 2))
    return "\n".join(line if len(line) <= width else wrapper.fill(line) for line in lines)


def _markdown_text(text: str) -> str:
    # An underscore inside a word, as in base_steps, has no meaning and needs no backslash.
    return re.sub(r"[\\`*\[\]<>|&$~#]|(?<!\w)_|_(?![^\W_])", r"\\\g<0>", _on_one_line(text))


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
    DAGGER: r"$\dagger$",
    "–": "--",
    "—": "---",
    "’": "'",
}
_LATEX_IN_FIGURES = {
    "..": r"\ldots ",
    "±": r"\pm",
    DAGGER: r"\rlap{$^\dagger$}",
    ",": "{,}",
    " (": r"\ (",
    "inf": r"\infty",
    ">=": r"\geq",
    "<=": r"\leq",
}
# Users' papers refer to these labels, which have never said what an error is taken against.
_NOT_IN_A_LABEL = re.compile(r" between N and 2N| against (the solution|(\S+ at )?N = \d+)")
_GREEK = "alpha beta gamma delta epsilon kappa lambda mu nu xi rho sigma tau theta phi psi omega"
_LATEX |= {
    unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
    for name in _GREEK.split()
}
# Without a package, pdflatex sets these letters, and ASCII letters with these accents.
_LETTERS = "ßæÆøØœŒłŁ"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    base, *marks = list(unicodedata.normalize("NFD", character))
    # The Latin letters that pdflatex knows end just before the long s.
    is_known = character < "ſ" and base.isascii() and all(mark in _ACCENTS for mark in marks)
    if is_known or character in _LETTERS:
        return character
    return f"(U+{ord(character):04X})"


def _latex_text(text: str) -> str:
    if isinstance(text, Formula):
        return text.latex
    if not isinstance(text, Number):
        return "".join(map(_latex_character, _on_one_line(text)))
    figure = re.sub(r"e\+?(-?)0*(\d+)", r" \\cdot 10^{\1\2}", text)
    for plain, latex in _LATEX_IN_FIGURES.items():
        figure = figure.replace(plain, latex)
    return f"${figure}$"


def _latex_blocks(blocks: Sequence[Block]) -> list[str]:
    """A paragraph becomes a comment, and each table gets a label of its own from its title."""
    texts = []
    uses: Counter[str] = Counter()
    for block in blocks:
        if isinstance(block, str):
            texts.append(f"% {_on_one_line(block)}")
            continue
        title = _NOT_IN_A_LABEL.sub("", block.label or block.title)
        label = "-".join(re.findall("[a-z0-9]+", title.lower()))[:50].rstrip("-")
        uses[label] += 1
        texts.append(_latex_table(block, label if uses[label] == 1 else f"{label}-{uses[label]}"))
    return texts


def _latex_width(cell: str) -> float:
    """In digits, and rather too much than too little."""
    latex, width = _latex_text(cell), 0.0
    if isinstance(cell, Number):
        # Mathematics has no spaces but those that it names, and a dagger hangs out of its column.
        latex = re.sub(r"(?<!\\) |\\rlap.*", "", latex).replace("-", "+").replace(r"\cdot", ".")
    for glyph in re.findall(r"\\[a-z]+|[^\\${}^]", latex):
        width += next((size for alike, size in _WIDTHS.items() if re.fullmatch(alike, glyph)), 1.6)
    return width


def _broken(cell: str, width: float) -> str:
    if _latex_width(cell) <= width:
        return cell
    box = rf"\parbox[t]{{{math.floor(width * _POINTS_OF_A_DIGIT)}pt}}"
    return formula(cell, rf"{box}{{\raggedright {_latex_text(cell)}\strut}}")


def _latex_table(table: Table, label: str) -> str:
    columns = zip(table.header, *table.rows, strict=True)
    widths = [max(map(_latex_width, column)) for column in columns]
    # A table takes both columns of an article if it needs them, and a narrow gap likewise.
    room = _COLUMN_WIDTH if sum(widths) + len(widths) <= _COLUMN_WIDTH else _PAGE_WIDTH
    gap = min(max((room - sum(widths)) / len(widths), _LEAST_GAP), 3)
    if sum(widths) + _LEAST_GAP * len(widths) > room:
        # Text that no panel could hold is broken into lines.
        first, gap = min(widths[0], room / 2), 1
        most = (room - first - gap) / table.together - gap
        widths = [first, *(min(width, most) for width in widths[1:])]
        cells = [list(map(_broken, row, widths)) for row in (table.header, *table.rows)]
        table = table._replace(header=cells[0], rows=cells[1:])
    # A panel has half a gap on either side, too.
    panels = _panels(table, room - gap + 1e-9, gap, widths)
    kind = "table*" if room == _PAGE_WIDTH else "table"
    margin = math.floor(10 * gap * _POINTS_OF_A_DIGIT / 2) / 10
    setting = rf"\footnotesize\setlength{{\tabcolsep}}{{{margin:g}pt}}\medmuskip=0mu"
    lines = [
        rf"\begin{{{kind}}}[htbp]",
        rf"\centering{setting}",
        rf"\caption{{{_latex_text(table.title)}}}\label{{tab:{label}}}",
    ]
    for panel in panels:
        header, *rows = (" & ".join(row) + r" \\" for row in _padded(panel, _latex_text))
        aligned = "".join("r" if right else "l" for right in panel.right_aligned)
        lines += [
            rf"\par\smallskip\begin{{tabular}}{{{aligned}}}",
            r"\toprule",
            header,
            r"\midrule",
        ]
        lines += [*rows, r"\bottomrule", r"\end{tabular}"]
    notes = (rf"\par\smallskip {_latex_text(note)}" for note in (*table.latex_notes, *table.notes))
    return "\n".join([*lines, *notes, rf"\end{{{kind}}}"])
