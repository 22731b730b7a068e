"""A CSV table as a script wrote it, or as a spreadsheet saved it again."""

import csv
import io
import itertools
import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cirheston_cli.inputs import numbers
from cirheston_cli.inputs.names import folded
from cirheston_cli.inputs.text import read_text
from cirheston_cli.problems import InputError, Problem

log = logging.getLogger(__name__)

MAX_MEGABYTES = 100

# A spreadsheet would run such text as a formula, so it is written behind an apostrophe.
FORMULA = re.compile(r"'*[=+\-@]")

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 50
_MOST_PROBLEMS = 100
_EMPTY = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_TOTALS = {"total", "totals", "grandtotal", "sum"}
_INFINITE = {"inf", "+inf", "infinity", "∞"}


def read_csv(
    path: Path,
    columns: Mapping[str, type],
    required: Sequence[Sequence[str]],
    spellings: Mapping[str, str],
) -> pd.DataFrame:
    """Those of `columns` that the file has, indexed by line. Empty numbers are NaN.

    The header is the first row that has one name from each group of `required`.
    """
    text = read_text(path, MAX_MEGABYTES)
    names = {folded(key): name for key, name in ({c: c for c in columns} | dict(spellings)).items()}
    try:
        delimiter, header_line, header = _find_header(path, text, names, required)
        known = [names.get(folded(cell)) for cell in header]
        if twice := sorted({name for name in known if name and known.count(name) > 1}):
            raise InputError(f"{path}, line {header_line}: two columns stand for {twice[0]}")
        rows = {
            line: row
            for line, row in _rows(text, delimiter, header_line)
            if _has_data(row) and row != header
        }
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV table: {error}") from None
    if not rows:
        raise InputError(f"{path}: has a header but no rows")
    _drop_totals(path, rows)
    return _typed(path, rows, known, columns)


def _rows(text: str, delimiter: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    lines = itertools.islice(io.StringIO(text), skip, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        yield skip + reader.line_num, [cell.strip() for cell in row]


def _has_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell.lower() not in _EMPTY]
    return bool(filled) and not (len(filled) == 1 and row[0].startswith("#"))


def _drop_totals(path: Path, rows: dict[int, list[str]]) -> None:
    totals = [line for line, row in rows.items() if folded(row[0]) in _TOTALS]
    if len(rows) > 1 and totals == [max(rows)]:
        log.warning("%s, line %s: a row of totals is left out.", path, totals[0])
        del rows[totals[0]]


def _find_header(
    path: Path, text: str, names: Mapping[str, str], required: Sequence[Sequence[str]]
) -> tuple[str, int, list[str]]:
    lines = text[:100_000].split("\n")[:_HEADER_WITHIN]
    # Spaces come last, since a title such as "error by N" would pass for their header.
    for delimiter in _DELIMITERS:
        for number, line in enumerate(lines, 1):
            for _, cells in _rows(line.lstrip("#"), delimiter, 0):
                found = {names.get(folded(cell)) for cell in cells}
                if all(found.intersection(group) for group in required):
                    return delimiter, number, cells
    wanted = " and ".join(" or ".join(group) for group in required)
    raise InputError(f"{path}: found no header row with the columns {wanted}")


def _typed(
    path: Path, rows: dict[int, list[str]], known: list[str | None], columns: Mapping[str, type]
) -> pd.DataFrame:
    wanted = {index: name for index, name in enumerate(known) if name}
    numeric = [index for index, name in wanted.items() if columns[name] is not str]
    cells = (row[index] for row in rows.values() for index in numeric if index < len(row))
    marks = {numbers.decimal_mark_of(cell) for cell in cells} - {None}
    decimal_mark = marks.pop() if len(marks) == 1 else None
    table: dict[str, list[Any]] = {name: [] for name in wanted.values()}
    problems: list[Problem] = []
    for line, row in rows.items():
        if any(row[len(known) :]):
            problems.append(Problem(f"{path}, line {line}: has more cells than the header"))
            continue
        for index, name in wanted.items():
            try:
                table[name].append(
                    _cell("".join(row[index : index + 1]), columns[name], decimal_mark)
                )
            except InputError as error:
                problems.append(Problem(f"{path}, line {line}: {name}: {error}"))
        if len(problems) > _MOST_PROBLEMS:
            break
    if problems:
        raise InputError(*problems)
    return pd.DataFrame(table, index=list(rows))


def _cell(text: str, kind: type, decimal_mark: str | None) -> str | float:
    if kind is str:
        return text[1:] if text.startswith("'") and FORMULA.match(text) else text
    text = text.removeprefix("'").removeprefix("=").strip('"')  # a number kept as text
    if text.lower() in _EMPTY:
        return math.nan
    if text.lower() in _INFINITE:
        return math.inf
    return float((numbers.whole if kind is int else numbers.real)(text, decimal_mark))
