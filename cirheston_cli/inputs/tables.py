"""Finds the tables with a wanted header, in a text file or in a workbook."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from cirheston_cli.inputs import csv_file
from cirheston_cli.inputs.text import read_text
from cirheston_cli.inputs.workbook import is_workbook, read_workbook
from cirheston_cli.problems import NOTE, listed

log = logging.getLogger(__name__)

# A sheet's header is looked for within so many rows from its top.
_MOST_SEARCHED = 50

IsHeader = Callable[[list[str]], bool]
# These are a file's tables, by the names of their sheets.
Sources = dict[str, csv_file.Table]


def tables_in(path: Path, headers: Sequence[IsHeader]) -> tuple[Sources, list[str]]:
    """With them comes the row that is most like a header, for a message if there are none."""
    return _in_a_workbook(path, headers) if is_workbook(path) else _in_text(path, headers)


def _in_text(path: Path, headers: Sequence[IsHeader]) -> tuple[Sources, list[str]]:
    """The file's table, or else the row that is most like a header."""
    text = read_text(path, csv_file.MAX_MEGABYTES)
    for is_header in headers:
        if source := csv_file.find_table(path, text, is_header):
            return {"": source}, []
    return {}, _likely_header(text)


def _in_a_workbook(path: Path, headers: Sequence[IsHeader]) -> tuple[Sources, list[str]]:
    """The table of each sheet that has one, and the row that is most like a header."""
    book, sources = read_workbook(path), {}
    for sheet, rows in book.sheets.items():
        top = list(rows)[:_MOST_SEARCHED]
        if lines := [line for is_header in headers for line in top if is_header(rows[line])]:
            place = f"{path}, sheet {sheet}"
            sources[sheet] = csv_file.table_under(place, lines[0], rows[lines[0]], rows)
    left_out = [
        f"the sheet {name}" for name, rows in book.sheets.items() if rows and name not in sources
    ]
    left_out += book.unread
    if left_out:
        log.log(NOTE, "%s: left out %s.", path, listed(left_out, 12))
    all_rows = (row for rows in book.sheets.values() for row in rows.values())
    return sources, next((row for row in all_rows if sum(map(bool, row)) > 1), [])


def _likely_header(text: str) -> list[str]:
    """The first row with several cells, or else the first line."""
    for delimiter in csv_file.delimiters_of(text):
        for row in csv_file.head(text, delimiter).values():
            if sum(cell != "" for cell in row) > 1:
                return row
    return text.split("\n")[:1]
