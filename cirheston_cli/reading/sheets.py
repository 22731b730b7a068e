"""The cells of a CSV file, a Markdown table or a workbook, as rows of text."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

from cirheston_cli.problems import InputError
from cirheston_cli.reading.text import read_text
from cirheston_cli.reading.workbook import SUFFIXES, read_workbook

MAX_MEGABYTES, MAX_CELLS = 100, 20_000_000
# A table begins within so many lines from the top, and shows itself within so many characters.
TOP_LINES, LINE_START = 100, 10_000

# A spreadsheet would run such text as a formula, so it is written behind an apostrophe.
FORMULA = re.compile(r"'*[=+\-@]")
EMPTY = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}

# The cells of a file with one of these may hold those after it: a decimal comma, or a space.
_DELIMITERS = "|\t;, "
# Markdown sets a cell in bold, in italics, as code or as mathematics.
_EMPHASIS = re.compile(r"(\*{1,3}|_{1,3}|`|\$)(.+)\1")

# The rows that hold anything, by the numbers of their lines.
Rows = dict[int, list[str]]
RowTest = Callable[[list[str]], bool]


class Sheet(NamedTuple):
    # A message names it so: by its file, and perhaps its name in the workbook.
    place: str
    rows: Rows
    name: str = ""
    is_hidden: bool = False


def sheets_in(path: Path, begins_a_table: RowTest) -> list[Sheet]:
    if path.suffix.lower() not in SUFFIXES:
        return [sheet_of(str(path), read_text(path, MAX_MEGABYTES), begins_a_table)]
    return [
        Sheet(f"{path}, sheet {name}", rows or {}, name, is_hidden=rows is None)
        for name, rows in read_workbook(path).items()
    ]


def sheet_of(place: str, text: str, begins_a_table: RowTest, most_cells: int = MAX_CELLS) -> Sheet:
    """Where no table begins, any delimiter serves, so that a message can say what is there."""
    top = top_of(text)
    delimiter = delimiter_of(top, begins_a_table) or delimiter_of(top, any)
    if text.count(delimiter or ",") + text.count("\n") > most_cells:
        raise InputError(f"{place}: has more than the limit of {most_cells:,} cells")
    if delimiter == " ":
        return Sheet(place, _aligned_rows(place, text, begins_a_table))
    return Sheet(place, dict(_rows(place, text, delimiter or ",")))


def top_of(source: str | IO[str]) -> list[str]:
    """The beginnings of the first lines of a text, or of a file that has just been opened."""
    lines = source.split("\n", TOP_LINES) if isinstance(source, str) else source
    return [line[:LINE_START].lstrip("\ufeff") for line in itertools.islice(lines, TOP_LINES)]


def delimiter_of(top: Sequence[str], begins_a_table: RowTest) -> str | None:
    """The first with which one of these lines is what the caller is looking for."""
    for delimiter in _DELIMITERS:
        rows = (cells_of(line, delimiter) for line in top)
        if any(len(row) > 1 and "|" not in row and begins_a_table(row) for row in rows):
            return delimiter
    return None


def cells_of(line: str, delimiter: str) -> list[str]:
    row = next(csv.reader([line.strip(" \n")], delimiter=delimiter, skipinitialspace=True), [])
    return _tidied(row, delimiter)


def cell_at(row: Sequence[str], index: int) -> str:
    """A row that ends early counts as filled up with empty cells."""
    return row[index] if index < len(row) else ""


def as_text(cell: str) -> str:
    """The cell without the apostrophe that kept a spreadsheet from running it."""
    return cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell


def _rows(place: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = (line.strip(" \n") + "\n" for line in io.StringIO(text))
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    open_quote = "a quotation mark opens a cell that takes in the rows below it; close or remove it"
    try:
        for row in reader:
            # A remark may run over several lines, but none of them looks like a row.
            later_lines = [part for cell in row for part in cell.split("\n")[1:]]
            if any(part.count(delimiter) >= max(len(row) - 1, 1) for part in later_lines):
                raise InputError(f"{place}, line {line}: {open_quote}")
            is_prose = delimiter == "|" and len(row) == 1
            row = _tidied(row, delimiter)
            # The rule under a Markdown header has only dashes and colons.
            if not is_prose and any(c.strip("-:+") and c.lower() not in EMPTY for c in row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        cause = open_quote if reader.line_num > line else f"is no row of a table: {error}"
        raise InputError(f"{place}, line {line}: {cause}") from None


def _aligned_rows(place: str, text: str, begins_a_table: RowTest) -> Rows:
    """A space may also be part of a name, or an empty cell. So all rows must be equally long."""
    wide_gaps = re.sub(r"(?<=\S) {2,}(?=\S)", "\t", text)
    for reading, delimiter in ((wide_gaps, "\t"), (text, " ")):
        rows = dict(_rows(place, reading, delimiter))
        table = list(itertools.dropwhile(lambda row: not begins_a_table(row), rows.values()))
        below = [row for row in table[1:] if re.search(r"\d", row[-1]) and row[0][:1] != "#"]
        two_in_one = any(re.search(r"\d [-+]?\d", cell) for row in below for cell in row)
        fits = not two_in_one and all(len(row) == len(table[0]) for row in below)
        if fits and (table or delimiter == " "):
            return rows
    raise InputError(
        f"{place}: has spaces between its columns, and rows with more or fewer cells than its "
        "header; save it as CSV"
    )


def _tidied(row: list[str], delimiter: str) -> list[str]:
    row = [as_text(cell.strip()) for cell in row]
    if delimiter == " " and row[:1] == ["#"]:  # NumPy writes its header as a comment.
        return [f"#{cell}" for cell in row[1:2]] + row[2:]
    if delimiter == "|":
        return [
            match[2].lstrip("\\") if (match := _EMPHASIS.fullmatch(cell)) else cell for cell in row
        ]
    return row
