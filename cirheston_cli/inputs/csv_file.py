"""A CSV table as a script wrote it, or as a spreadsheet saved it again."""

import csv
import io
import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from cirheston_cli.inputs import numbers
from cirheston_cli.inputs.names import is_among, normalised_name
from cirheston_cli.inputs.text import read_text
from cirheston_cli.problems import InputError, Problem

log = logging.getLogger(__name__)

MAX_MEGABYTES = 100

# A spreadsheet would run such text as a formula, so it is written behind an apostrophe.
FORMULA = re.compile(r"'*[=+\-@]")

# Spaces come last, since a title such as "error by N" would pass for their header.
_DELIMITERS = ",;\t| "
# A header is looked for within so many lines and characters from the top.
_HEADER_LINES, _HEADER_CHARACTERS = 50, 100_000
_MOST_PROBLEMS = 100
_EMPTY = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_TOTALS = {"total", "totals", "grandtotal", "sum"}
_INFINITE = {"inf", "+inf", "infinity", "∞"}
# Markdown sets a cell in bold, in italics, as code or as mathematics.
_EMPHASIS = re.compile(r"(\*{1,3}|_{1,3}|`|\$)(.+)\1")


# A row's cells are kept by the number of its line.
Rows = dict[int, list[str]]


class Count(float):
    """The kind of a column of whole numbers, which may also be means of such."""


class Table(NamedTuple):
    # A message names it so: by its file, and perhaps its sheet.
    place: str
    header_line: int
    header: list[str]
    rows: Rows


def read_csv(path: Path, columns: Mapping[str, type], required: str) -> pd.DataFrame:
    """Those of `columns` that the file has. Its header is the first row with `required` in it."""
    table = find_table(path, read_text(path, MAX_MEGABYTES), lambda row: is_among(required, row))
    if table is None:
        raise InputError(f"{path}: found no header row with the column {required}")
    names = {normalised_name(name): name for name in columns}
    return typed(table, [names.get(normalised_name(cell)) for cell in table.header], columns)


def delimiters_of(text: str) -> str:
    """A Markdown table is split at its bars alone, since its cells may hold any other delimiter."""
    top = text[:_HEADER_CHARACTERS].split("\n")[:_HEADER_LINES]
    return "|" if any(_is_a_rule(line) for line in top) else _DELIMITERS


def _is_a_rule(line: str) -> bool:
    """Whether it is the line under the header of a Markdown table."""
    return {"|", "-"} <= set(line) <= set("|-:+ \t")


def find_table(path: Path, text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """Try each delimiter, until one gives a row that is the header."""
    for delimiter in delimiters_of(text):
        for line, header in head(text, delimiter).items():
            if is_header(header):
                rows = cells(path, text, delimiter, skip=line)
                if delimiter == "|":
                    # A table in Markdown has prose after it, which has no bars.
                    rows = {number: row for number, row in rows.items() if len(row) > 1}
                return table_under(str(path), line, header, rows)
    return None


def table_under(place: str, header_line: int, header: list[str], rows: Rows) -> Table:
    below = body(place, {line: row for line, row in rows.items() if line > header_line}, header)
    first_line = min(below, default=0)
    if len(below) > 1 and not any(re.search(r"(?<!\w)\d", cell) for cell in below[first_line]):
        log.warning("%s, line %s: a row without numbers is left out.", place, first_line)
        del below[first_line]
    if not below:
        raise InputError(f"{place}: has a header but no rows")
    return Table(place, header_line, header, below)


def head(text: str, delimiter: str) -> Rows:
    """The lines that may be a header. Each is read alone, so a stray quote spoils only its own."""
    rows = {}
    for number, line in enumerate(text[:_HEADER_CHARACTERS].split("\n")[:_HEADER_LINES], 1):
        uncommented = line.lstrip("#")  # NumPy writes its header as a comment.
        rows[number] = _tidied(next(_reader([uncommented], delimiter), []), delimiter)
        # Bars that stand alone set a table's cells apart, even without a rule under its header.
        if delimiter == " " and "|" in rows[number]:
            rows[number] = []
    return rows


def cells(path: Path, text: str, delimiter: str, skip: int = 0) -> Rows:
    """The rows after the first `skip` lines, each under the line on which it begins."""
    lines = list(io.StringIO(text))[skip:]
    reader, rows, done = _reader(lines, delimiter), {}, 0

    def open_quote() -> InputError:
        return InputError(
            f"{path}, line {skip + done + 1}: a quotation mark opens a cell that takes in the rows "
            "below it; close it or remove it"
        )

    try:
        for row in reader:
            spanned = lines[done : reader.line_num]
            if len(spanned) > 1 and _swallows_rows(row, spanned, delimiter):
                raise open_quote()
            rows[skip + done + 1], done = _tidied(row, delimiter), reader.line_num
    except csv.Error as error:
        if reader.line_num > done + 1:
            raise open_quote() from None
        raise InputError(f"{path}: is not a CSV table: {error}") from None
    return rows


def cell_at(row: Sequence[str], index: int) -> str:
    """A row that ends early counts as filled up with empty cells."""
    return row[index] if index < len(row) else ""


def filled_columns(rows: Rows) -> set[int]:
    return {index for row in rows.values() for index, cell in enumerate(row) if cell}


def body(place: str, rows: Rows, header: list[str]) -> Rows:
    """The rows without empty ones, comments, repeated headers and a last row of totals."""
    rows = {line: row for line, row in rows.items() if has_data(row) and row != header}
    totals = [line for line, row in rows.items() if normalised_name(row[0]) in _TOTALS]
    if len(rows) > 1 and totals == [max(rows)]:
        log.warning("%s, line %s: a row of totals is left out.", place, totals[0])
        del rows[totals[0]]
    return rows


def _reader(lines: Sequence[str], delimiter: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _tidied(row: list[str], delimiter: str) -> list[str]:
    row = [cell.strip() for cell in row]
    if delimiter == "|":
        return [match[2] if (match := _EMPHASIS.fullmatch(cell)) else cell for cell in row]
    return row


def _swallows_rows(row: list[str], lines: Sequence[str], delimiter: str) -> bool:
    """Whether a row that spans these lines owes that to a stray quote, and not to a long remark."""
    try:
        next(_reader([line.rstrip() + "\n" for line in lines], delimiter, strict=True))
    except csv.Error:
        return any(line.strip() for line in lines[1:])
    # A second stray quote may have closed the first.
    for line in (line for cell in row if "\n" in cell for line in cell.split("\n")):
        pieces = line.split(delimiter)
        if len(pieces) >= len(row) and sum(map(numbers.is_number, pieces)) >= len(pieces) / 2:
            return True
    return False


def has_data(row: list[str]) -> bool:
    # The rule under a Markdown header has only dashes and colons.
    filled = [cell for cell in row if cell.lower() not in _EMPTY and cell.strip("-:")]
    is_comment = len(filled) == 1 and row[0].startswith("#")
    return bool(filled) and not is_comment


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The one that these numbers prove their writer to use, if they agree."""
    marks = {numbers.decimal_mark_of(text) for text in texts} - {None}
    return marks.pop() if len(marks) == 1 else None


def as_text(cell: str) -> str:
    """The cell without the apostrophe that kept a spreadsheet from running it."""
    if cell.startswith("'") and FORMULA.match(cell):
        return cell[1:]
    return cell


def typed(source: Table, known: Sequence[str | None], columns: Mapping[str, type]) -> pd.DataFrame:
    """The columns that `known` gives a name, indexed by line. Empty numbers are NaN."""
    place, header_line, _, rows = source
    wanted = {index: name for index, name in enumerate(known) if name}
    if twice := [name for name, count in Counter(wanted.values()).items() if count > 1]:
        raise InputError(f"{place}, line {header_line}: two columns stand for {twice[0]}")
    numeric = [index for index, name in wanted.items() if columns[name] is not str]
    mark = decimal_mark(cell_at(row, index) for row in rows.values() for index in numeric)
    table: dict[str, list[Any]] = {name: [] for name in wanted.values()}
    problems: list[Problem] = []
    for line, row in rows.items():
        if any(row[len(known) :]):
            problems.append(Problem(f"{place}, line {line}: has more cells than the header"))
            continue
        for index, name in wanted.items():
            try:
                table[name].append(_cell(cell_at(row, index), columns[name], mark))
            except InputError as error:
                problems.append(Problem(f"{place}, line {line}: {name}: {error}"))
        if len(problems) > _MOST_PROBLEMS:
            break
    if problems:
        raise InputError(*problems)
    return pd.DataFrame(table, index=list(rows))


def _cell(text: str, kind: type, decimal_mark: str | None) -> str | float:
    if kind is str:
        return as_text(text)
    # A spreadsheet keeps a number as text by writing it as '0.5 or as ="0.5".
    if text.startswith(("'", "=", '"')):
        text = text.removeprefix("'").removeprefix("=").strip('"')
    if text.lower() in _EMPTY:
        return math.nan
    if text.lower() in _INFINITE:
        return math.inf
    if kind is int:
        return float(numbers.whole(text, decimal_mark))
    if kind is Count:
        with suppress(InputError):
            return float(numbers.whole(text, decimal_mark))
    return numbers.real(text, decimal_mark)
