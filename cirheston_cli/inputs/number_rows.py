"""A CSV file of nothing but numbers, which may be far larger than the memory."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cirheston_cli.core.tile import Floats
from cirheston_cli.inputs.text import MEGABYTE, encoding_of
from cirheston_cli.problems import InputError, shown

# The layout is read from the beginnings of the first lines.
_FIRST_LINES, _FIRST_CHARACTERS = 8, 200
_CHARACTERS_AT_ONCE = 4 * MEGABYTE
_PADDING = " \t\n,;\x1a\x00"

Line = tuple[int, str]


class _Layout(NamedTuple):
    # Without a delimiter, the cells are set apart by spaces.
    delimiter: str | None
    # Each row begins with a name or a date.
    has_labels: bool = False

    def numbers(self, line: str) -> str:
        """The line as NumPy reads it."""
        line = line.rstrip(_PADDING).replace('"', "").replace("−", "-")
        if self.has_labels:
            line = line.split(self.delimiter, 1)[-1]
        return line if self.delimiter == "," else line.replace(",", ".")

    def first_text(self, line: str) -> str | None:
        """The first cell that is no number, if there is one."""
        cells = self.numbers(line).split(self.delimiter)
        return next(itertools.filterfalse(_is_a_number, cells), None)


def number_rows(path: Path) -> Iterator[Floats]:
    """Blocks of its rows, without titles, comments, a header in words or a column of names."""
    with path.open("rb") as start:
        encoding = encoding_of(start.read(_FIRST_CHARACTERS))
    with path.open(encoding=encoding.replace("utf-8", "utf-8-sig"), errors="replace") as file:
        lines = (
            one for one in enumerate(file, 1) if re.match(f"[{_PADDING}]*[^#{_PADDING}]", one[1])
        )
        first = list(itertools.islice(lines, _FIRST_LINES))
        if not first:
            raise InputError(f"{path}: is empty")
        if any("\x00" in line[:_FIRST_CHARACTERS] for _, line in first):
            raise InputError(f"{path}: is neither .npy, .npz nor text")
        layout = _layout_of(first[-1][1][:_FIRST_CHARACTERS])
        while len(first) > 1 and layout.first_text(_opening(first[0][1], layout)) is not None:
            del first[0]
        columns = len(layout.numbers(first[0][1]).split(layout.delimiter))
        for block in _in_blocks(itertools.chain(first, lines)):
            yield _parsed(path, block, layout, columns)


def _layout_of(line: str) -> _Layout:
    delimiter = next((one for one in ";\t" if one in line), "," if "," in line else None)
    first, *others = line.rstrip(_PADDING).split(delimiter)
    is_text = _Layout(delimiter).first_text(first) is not None
    return _Layout(delimiter, has_labels=is_text and bool(others))


def _opening(line: str, layout: _Layout) -> str:
    """Its first few cells."""
    return (layout.delimiter or " ").join(line.split(layout.delimiter, 3)[:3])


def _is_a_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _in_blocks(lines: Iterator[Line]) -> Iterator[list[Line]]:
    block, size = [], 0
    for line in lines:
        block.append(line)
        size += len(line[1])
        if size > _CHARACTERS_AT_ONCE:
            yield block
            block, size = [], 0
    if block:
        yield block


def _parsed(path: Path, block: list[Line], layout: _Layout, columns: int) -> Floats:
    try:
        texts = [layout.numbers(line) for _, line in block]
        rows = np.loadtxt(texts, delimiter=layout.delimiter, ndmin=2)
        return rows.reshape(len(block), columns)
    except ValueError:
        pass
    for number, line in block:
        if (text := layout.first_text(line)) is not None:
            raise InputError(f"{path}, line {number}: {shown(text)} is not a number")
        if (found := len(layout.numbers(line).split(layout.delimiter))) != columns:
            raise InputError(f"{path}, line {number}: has {found} numbers, and not {columns}")
    raise InputError(f"{path}: is not a table of numbers from line {block[0][0]} on")
