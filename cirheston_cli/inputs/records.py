"""A table as a list of mappings: one for each row, or for each column if its keys run down."""

import itertools
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from cirheston_cli.inputs import csv_file, numbers
from cirheston_cli.inputs.csv_file import Rows
from cirheston_cli.inputs.yaml_file import MAX_NODES, Located
from cirheston_cli.problems import InputError, Problem

MAX_RECORDS = 1000

# This tells whether some words are the names that are looked for, as in a table's header.
Recogniser = Callable[[Sequence[str]], bool]

# An accountant writes a negative number as (0.7) or as 0.7-.
_ACCOUNTING = re.compile(r"^(?:\(([\d.,]+%?)\)|([\d.,]+)-)$")
# Keys that run down the side are looked for in so many columns from the left.
_SIDE_COLUMNS = 4
# A column beside them with fewer numbers than this holds remarks or units.
_FEWEST_NUMBERS = 3


def records_in_text(path: Path, text: str, wanted: Recogniser) -> list[Located]:
    """The records of a table with any delimiter, or none if the text is no such table."""
    for delimiter in csv_file.DELIMITERS:
        rows = csv_file.head(text, delimiter)
        has_header = any(wanted(row) for row in rows.values())
        # Keys down the side with only a space behind them are lines of `key value`, and no table.
        has_columns = delimiter != " " and max(map(len, rows.values())) > 1
        if has_header or (has_columns and _key_column(rows, wanted) is not None):
            return records(str(path), csv_file.cells(path, text, delimiter), wanted)
    return []


def records(place: str, rows: Rows, wanted: Recogniser) -> list[Located]:
    if sum(map(len, rows.values())) > MAX_NODES:
        raise InputError(f"{place}: has more than the limit of {MAX_NODES:,} cells")
    rows = {line: row for line, row in rows.items() if csv_file.has_data(row) or wanted(row)}
    header_line = next((line for line, row in rows.items() if wanted(row)), None)
    if header_line is not None:
        keys, by_place = _by_row(place, rows, header_line)
    elif (key_column := _key_column(rows, wanted)) is not None:
        keys, by_place = _by_column(place, rows, key_column)
    else:
        return []
    if len(by_place) > MAX_RECORDS:
        raise InputError(f"{place}: holds {len(by_place):,} models; the limit is {MAX_RECORDS:,}")
    all_cells = itertools.chain.from_iterable(by_place.values())
    mark = csv_file.decimal_mark(filter(numbers.is_number, all_cells))
    return [_record(at, keys, cells, mark) for at, cells in by_place.items()]


def _by_row(place: str, rows: Rows, header_line: int) -> tuple[list[str], dict[str, list[str]]]:
    """The keys, and each record's cells by its place in the file."""
    header = rows[header_line]
    below = {line: row for line, row in rows.items() if line > header_line}
    by_place = {}
    for line, row in csv_file.body(place, below, header).items():
        if any(row[len(header) :]):
            raise InputError(f"{place}, line {line}: has more cells than the header")
        by_place[f"{place}, line {line}"] = row
    return header, by_place


def _by_column(place: str, rows: Rows, key_column: int) -> tuple[list[str], dict[str, list[str]]]:
    """The keys, and each record's cells by its place in the file."""
    filled = [row for row in rows.values() if any(row[key_column + 1 :])]
    if not filled:
        return [], {}
    keys = [row[key_column] for row in filled]
    # A first row without numbers has the columns' titles, which become the records' names.
    if not any(numbers.is_number(cell) for cell in filled[0][key_column + 1 :]):
        keys[0] = ""
    by_place = {}
    for index in range(key_column + 1, max(map(len, filled))):
        column = [csv_file.cell_at(row, index) for row in filled]
        if sum(map(numbers.is_number, column)) >= _FEWEST_NUMBERS:
            by_place[f"{place}, column {index + 1}"] = column
    return keys, by_place


def _key_column(rows: Rows, wanted: Recogniser) -> int | None:
    for index in range(_SIDE_COLUMNS):
        if wanted([row[index] for row in rows.values() if index < len(row)]):
            return index
    return None


def _record(place: str, keys: list[str], cells: list[str], mark: str | None) -> Located:
    record = Located(place)
    record.decimal_mark = mark
    for index, key in enumerate(keys):
        if key and key in record:
            record.problems.append(Problem(f"{place}: {key} appears twice; keep one"))
        cell = csv_file.as_text(csv_file.cell_at(cells, index))
        if _ACCOUNTING.fullmatch(cell):
            cell = _ACCOUNTING.sub(r"-\1\2", cell)
        if cell or key:
            record.put(key, cell or None, place)
    return record
