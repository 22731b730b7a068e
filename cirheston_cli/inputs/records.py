"""A table as mappings: one for each row, or for each column if its keys run down the side."""

import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from cirheston_cli.inputs import csv_file, numbers
from cirheston_cli.inputs.csv_file import Rows
from cirheston_cli.inputs.terms import UNIT, IsTerm, paragraphs, terms_in
from cirheston_cli.inputs.yaml_file import MAX_NODES, Located
from cirheston_cli.problems import InputError, Problem


class Vocabulary(NamedTuple):
    """The names that are looked for. The readers know none of their own."""

    is_header: Callable[[Sequence[str]], bool]
    is_term: IsTerm


# A table's records lie under this key, and so does the title of a row or a column.
UNNAMED = ""

# An accountant writes a negative number as (0.7) or as 0.7-.
_ACCOUNTING = re.compile(r"^(?:\(([\d.,]+%?)\)|([\d.,]+)-)$")
# Keys that run down the side are looked for in so many columns from the left.
_SIDE_COLUMNS = 4
# A row or a column with fewer numbers than this holds remarks, units or terms, and no record.
_FEWEST_NUMBERS = 3


class _Layout(NamedTuple):
    keys: list[str]
    # These are each record's cells, by its place in the file.
    records: dict[str, list[str]]
    outside: Rows


def table_in_text(path: Path, text: str, wanted: Vocabulary) -> Located | None:
    """The table with any delimiter, or None if the text has no such table."""
    for delimiter in csv_file.DELIMITERS:
        rows = csv_file.head(text, delimiter)
        has_header = any(wanted.is_header(row) for row in rows.values())
        # Keys down the side with only a space behind them are lines of `key value`, and no table.
        has_columns = delimiter != " " and max(map(len, rows.values())) > 1
        if has_header or (has_columns and _key_column(rows, wanted) is not None):
            found = table(str(path), csv_file.cells(path, text, delimiter), wanted)
            return found if found.get(UNNAMED) else None
    return None


def table(place: str, rows: Rows, wanted: Vocabulary) -> Located:
    """The terms around the table, and under UNNAMED a list of its records, if it has any."""
    layout = _layout(place, rows, wanted)
    terms = terms_in(place, layout.outside, wanted.is_term)
    cells = itertools.chain(*layout.records.values(), terms.values())
    mark = csv_file.decimal_mark(c for c in cells if isinstance(c, str) and numbers.is_number(c))
    terms.decimal_mark = mark
    if layout.records:
        records = [_record(at, layout.keys, cells, mark) for at, cells in layout.records.items()]
        terms.put(UNNAMED, records, place)
    return terms


def _layout(place: str, rows: Rows, wanted: Vocabulary) -> _Layout:
    header_line = next((line for line, row in rows.items() if wanted.is_header(row)), None)
    key_column = _key_column(rows, wanted) if header_line is None else 0
    if key_column is None:
        return _Layout([], {}, rows)
    if sum(map(len, rows.values())) > MAX_NODES:
        raise InputError(f"{place}: has more than the limit of {MAX_NODES:,} cells")
    if header_line is None:
        return _by_column(place, rows, key_column)
    return _by_row(place, rows, header_line)


def _by_row(place: str, rows: Rows, header_line: int) -> _Layout:
    header = rows[header_line]
    outside = {line: row for line, row in rows.items() if line < header_line}
    below = paragraphs({line: row for line, row in rows.items() if line > header_line})
    # The table ends with the last run of rows that has enough numbers for a record.
    while len(below) > 1 and all(_numbers_in(row) < _FEWEST_NUMBERS for row in below[-1].values()):
        outside |= below.pop()
    inside = {line: row for paragraph in below for line, row in paragraph.items()}
    records = {}
    for line, row in csv_file.body(place, inside, header).items():
        if any(row[len(header) :]):
            raise InputError(f"{place}, line {line}: has more cells than the header")
        records[f"{place}, line {line}"] = row
    # A comment is no record, but it may still name a term.
    outside |= {line: row for line, row in inside.items() if not csv_file.has_data(row)}
    return _Layout(header, records, dict(sorted(outside.items())))


def _by_column(place: str, rows: Rows, key_column: int) -> _Layout:
    first = key_column + 1
    filled = {
        line: row for line, row in rows.items() if csv_file.has_data(row) and any(row[first:])
    }
    titles_line = _titles_line(filled, first)
    inside = {line: row for line, row in filled.items() if line >= (titles_line or 0)}
    keys = [UNNAMED if line == titles_line else row[key_column] for line, row in inside.items()]
    records = {}
    for index in range(first, max(map(len, inside.values()), default=0)):
        column = [_with_its_unit(row, index) for row in inside.values()]
        if (
            _numbers_in([csv_file.cell_at(row, index) for row in inside.values()])
            >= _FEWEST_NUMBERS
        ):
            records[f"{place}, column {index + 1}"] = column
    return _Layout(keys, records, {line: row for line, row in rows.items() if line not in inside})


def _titles_line(rows: Rows, first: int) -> int | None:
    """The row of the columns' titles. It has no numbers, and at most terms lie above it."""
    for position, (line, next_line) in enumerate(itertools.pairwise(rows)):
        count = _numbers_in(rows[line][first:])
        if count > 1:
            break
        heads_several = sum(map(bool, rows[line][first:])) > 1 and _numbers_in(rows[next_line]) > 1
        if count == 0 and (position == 0 or heads_several):
            return line
    return None


def _with_its_unit(row: list[str], index: int) -> str:
    cell = csv_file.cell_at(row, index)
    unit = next((later for later in row[index:] if UNIT.fullmatch(later)), None)
    if unit and numbers.is_number(cell) and not cell.endswith("%"):
        return cell if isinstance(cell, numbers.Unreadable) else f"{cell} {unit}"
    return cell


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(map(numbers.is_number, cells))


def _key_column(rows: Rows, wanted: Vocabulary) -> int | None:
    for index in range(_SIDE_COLUMNS):
        if wanted.is_header([row[index] for row in rows.values() if index < len(row)]):
            return index
    return None


def _record(place: str, keys: list[str], cells: list[str], mark: str | None) -> Located:
    record = Located(place)
    record.decimal_mark = mark
    for index, key in enumerate(keys):
        cell = csv_file.as_text(csv_file.cell_at(cells, index))
        if _ACCOUNTING.fullmatch(cell):
            cell = _ACCOUNTING.sub(r"-\1\2", cell)
        if key != UNNAMED:
            if key in record:
                record.problems.append(Problem(f"{place}: {key} appears twice; keep one"))
            record.put(key, cell or None, place)
        elif cell:
            # pandas gives no header to the levels of an index, which together make the title.
            record.put(key, f"{record.get(key, '')} {cell}".strip(), place)
    return record
