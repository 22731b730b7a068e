"""A CSV file of numbers, which may be far larger than the memory."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO

import numpy as np

from cirheston_cli.core.tile import Floats
from cirheston_cli.problems import InputError, shown
from cirheston_cli.reading.sheets import LINE_START, cells_of
from cirheston_cli.reading.text import MEGABYTE, decoded

_CHARACTERS_AT_ONCE = 4 * MEGABYTE
# A line of only these is an empty row, or the rule under a header.
FILLING = ' \t\n,;|"-+:\x1a\x00'


def opened(path: Path) -> IO[str]:
    with path.open("rb") as file:
        encoding = decoded(file.read(LINE_START)).original_encoding
    return path.open(encoding=encoding, errors="replace")


def is_a_number(cell: str, delimiter: str = ";") -> bool:
    try:
        float(_plain(cell, delimiter))
    except ValueError:
        return False
    return True


def number_rows(
    file: IO[str], place: str, delimiter: str, skipped: int, labels: Collection[int]
) -> Iterator[Floats]:
    """Blocks of the rows after so many lines. A cell in a column of `labels` becomes its hash."""
    file.seek(0)
    for _ in range(skipped):
        file.readline()
    first, columns = skipped + 1, 0
    while lines := file.readlines(_CHARACTERS_AT_ONCE):
        texts = {
            number: _plain(line, delimiter)
            for number, line in enumerate(lines, first)
            if line.strip(FILLING) and line[0] != "#"
        }
        first += len(lines)
        if not texts:
            continue
        columns = columns or len(_split(next(iter(texts.values())), delimiter))
        try:
            block = np.loadtxt(
                texts.values(),
                delimiter=delimiter.strip(" ") or None,
                converters={column: lambda cell: hash(cell.strip()) for column in labels},
                comments=None,
                quotechar='"',
                ndmin=2,
            )
            yield block.reshape(len(texts), columns)
        except ValueError:
            raise InputError(_first_mistake(place, texts, delimiter, columns, labels)) from None


def _plain(text: str, delimiter: str) -> str:
    text = text.lstrip("\ufeff").replace("−", "-")
    return text if delimiter == "," else text.replace(",", ".")


def _split(line: str, delimiter: str) -> list[str]:
    return cells_of(re.sub("[\0\r]", "?", line), delimiter)


def _first_mistake(
    place: str, lines: dict[int, str], delimiter: str, columns: int, labels: Collection[int]
) -> str:
    for number, line in lines.items():
        cells = _split(line, delimiter)
        if len(cells) != columns:
            return f"{place}, line {number}: has {len(cells)} cells, and not {columns}"
        for column, cell in enumerate(cells):
            if not (column in labels or is_a_number(cell, delimiter)):
                return f"{place}, line {number}: {shown(cell)} is not a number"
    return f"{place}: is not a table of numbers from line {min(lines)} on"
