"""Paths in a CSV file, which may be far larger than the memory.

It is wide, with a row for each path or time, or long, with one for each pair.
"""

import itertools
import logging
import re
from collections import Counter, deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from cirheston_cli.core.tile import Floats
from cirheston_cli.problems import NOTE, InputError, listed, shown
from cirheston_cli.reading.arrays import UNNAMED, NewFile, Stored
from cirheston_cli.reading.sheets import LINE_START, cells_of, delimiter_of, top_of
from cirheston_cli.reading.tables import columns_named
from cirheston_cli.reading.text import MEGABYTE, decoded

log = logging.getLogger(__name__)


_CHARACTERS_AT_ONCE = 4 * MEGABYTE
# A line of only these is an empty row, or the rule under a header.
FILLING = ' \t\n,;|"-+:\x1a\x00'


_SPELLINGS = {
    "path": "path path_id path_index sim sim_id simulation simulation_id trajectory run sample id",
    "step": "step time_step step_index time_index t_index variable",
    "time": "t time",
    "s": "s spot price stock asset s_t",
    "x": "x log_s log_price log_spot x_t",
    "v": "v variance var v_t",
    UNNAMED: "value",
}
_VALUES = ("s", "x", "v", UNNAMED)
# A long table has a column of each of these groups.
_NEEDED = ("path",), ("step", "time"), _VALUES
_NUMBERS_AT_ONCE = 2**20
# Rounding may move a time by this share of a step.
_ROUNDING = 0.25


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


def is_long_header(row: Sequence[str]) -> bool:
    """It names two of the path, the time and the value. Without the third, it is refused later."""
    roles = _roles([name for name, count in Counter(row).items() if count == 1]).keys()
    return sum(bool(roles & set(some)) for some in _NEEDED) > 1


def paths_in(
    file: IO[str], place: str, T: float, ignored: Sequence[str], new_file: NewFile
) -> dict[str, Stored]:
    """Its arrays by name, copied to temporary files."""
    top = top_of(file)
    if delimiter := delimiter_of(top, is_long_header):
        rows = [cells_of(line, delimiter) for line in top]
        line = next(line for line, row in enumerate(rows) if is_long_header(row))
        # The words of a title have no rows of their length under them.
        if delimiter != " " or len(rows[line]) in map(len, rows[line + 1 :]):
            table = _LongTable(place, rows[line], ignored)
            return table.read(file, delimiter, line + 1, T, new_file)
    delimiter = delimiter_of(top, _holds_numbers)
    if not delimiter:
        cause = "is neither .npy, .npz nor text with rows of numbers" if top else "is empty"
        raise InputError(f"{place}: {cause}")
    return {UNNAMED: _wide(file, place, top, delimiter, T, ignored, new_file())}


def _holds_numbers(row: Sequence[str]) -> bool:
    """The first cell may be a label. Another bad one must not make the row pass for a title."""
    are_numbers = [is_a_number(cell) for cell in row[1:8] if cell]
    return 2 * sum(are_numbers) > len(are_numbers) and not row[0].startswith("#")


def _wide(
    file: IO[str],
    place: str,
    top: list[str],
    delimiter: str,
    T: float,
    ignored: Sequence[str],
    copy: IO[bytes],
) -> Stored:
    rows = [cells_of(text, delimiter) for text in top]
    line, *later = (line for line, row in enumerate(rows) if _holds_numbers(row))
    has_labels = not is_a_number(rows[later[0] if later else line][0])
    # The first row may be a header that counts the columns, with a word in its corner.
    counts = rows[line][1:3] in (["0", "1"], ["1", "2"])
    if later and not is_a_number(rows[line][0]) and (counts or not has_labels):
        line = later[0]
    file.seek(0)
    filled = (text for text in itertools.islice(file, line + 1) if text.strip(FILLING))
    *above, first = (cells_of(text.lstrip("\ufeff# "), delimiter) for text in deque(filled, 2))
    header = above[0] if above and len(above[0]) == len(first) else [""] * len(first)
    dropped = set(columns_named(header, ignored))
    ends_in_a_delimiter = not (first[-1] or header[-1])
    columns = [c for c in range(has_labels, len(first) - ends_in_a_delimiter) if c not in dropped]
    columns = _of_one_family(place, header, columns)
    has_times = not has_labels and 0 not in {*columns, *dropped} and "time" in _roles(header[:1])
    labels = set(range(has_times, len(first))).difference(columns)
    count, times, groups = 0, [], Counter[float]()
    for block in number_rows(file, place, delimiter, line, labels):
        copy.write(block[:, columns].tobytes())
        count += len(block)
        if has_times:
            times.append(block[:, 0])
        elif 0 in labels - dropped:
            # One label is enough to count. The first row may still be a header.
            label = next(iter(groups), block[min(1, len(block) - 1), 0])
            groups[label] += int(np.sum(block[:, 0] == label))
    if 1 < groups.total() < count - 1:
        raise _tells_paths_apart(place, header[0] or "its first column")
    if has_times:
        _require_the_grid(place, np.concatenate(times), T)
    return Stored(copy, 0, np.dtype(np.float64), (count, len(columns)))


def _of_one_family(place: str, header: Sequence[str], columns: list[int]) -> list[int]:
    """Where names are numbered, as t0, t1 and t2 are, only the first column may have another."""
    stems = {column: re.sub(r"\d[\d.,]*(e[-+]?\d+)?", "0", header[column]) for column in columns}
    [(usual, count)] = Counter(stems.values()).most_common(1) or [("", 0)]
    if "0" not in usual or 2 * count < len(columns):
        return columns
    if odd := [header[column] for column in columns if column and stems[column] != usual]:
        raise InputError(
            f"{place}: its columns are numbered alike, but for {listed(odd, 3)}; a wide dump has "
            "the prices alone, and --ignore-column leaves a column out"
        )
    names = {column: header[column] for column in columns if stems[column] == usual}
    # A pivot table sorts them as text, which puts t10 before t2.
    if list(names.values()) == sorted(names.values()) and "." not in "".join(names.values()):
        return sorted(names, key=lambda column: len(names[column]))
    return list(names)


def _require_the_grid(place: str, times: Floats, T: float) -> None:
    """Whole numbers may count steps or days. Others are years, and may be rounded."""
    if not np.isfinite(times).all():
        raise InputError(f"{place}: has a time that is no finite number")
    decimals = next((d for d in range(8) if (times == times.round(d)).all()), 8)
    allowed = _ROUNDING * np.ptp(times) / len(times) + 10.0**-decimals / 2
    if np.abs(times - np.linspace(times[0], times[-1], len(times))).max() > allowed:
        raise InputError(f"{place}: its steps are not equal, and verify takes no others")
    if decimals and abs(times[-1] - T) > min(allowed, T / len(times) / 2):
        raise InputError(
            f"{place}: its times end at {times[-1]:g}, and the model has T = {T:g}; "
            "give --set T=..., or the rest of the paths"
        )


def _tells_paths_apart(place: str, name: str) -> InputError:
    return InputError(
        f"{place}: {name} tells the paths apart; verify those of one value at a time, or give "
        "--ignore-column if they are all prices of this model and engine"
    )


def _roles(header: Sequence[str]) -> dict[str, int]:
    found = {role: columns_named(header, names.split()) for role, names in _SPELLINGS.items()}
    return {role: columns[0] for role, columns in found.items() if columns}


class _LongTable:
    """In order, each of its columns is an array of all paths and times."""

    def __init__(self, place: str, header: list[str], ignored: Sequence[str]) -> None:
        self._place, self._header = place, header
        dropped = set(columns_named(header, ignored))
        self._roles = _roles(["" if c in dropped else name for c, name in enumerate(header)])
        if self._roles.keys() & {"s", "x", "v"}:
            self._roles.pop(UNNAMED, None)
        self._others = sorted(set(range(len(header))) - dropped - set(self._roles.values()))
        for some in _NEEDED:
            if not self._roles.keys() & set(some):
                wanted = " or ".join(filter(None, some))
                raise InputError(f"{place}: has no column {wanted}. It has: {listed(header, 20)}")

    def read(
        self, file: IO[str], delimiter: str, skipped: int, T: float, new_file: NewFile
    ) -> dict[str, Stored]:
        roles, width = self._roles, len(self._header)
        numeric = {column for role, column in roles.items() if role != "path"}
        copies, count = {column: new_file() for column in (*roles.values(), *self._others)}, 0
        for block in number_rows(
            file, self._place, delimiter, skipped, set(range(width)) - numeric
        ):
            if block.shape[1] != width:
                raise InputError(f"{self._place}: its rows have more cells than its header")
            for column, copy in copies.items():
                copy.write(block[:, column].tobytes())
            count += len(block)
        if count < 2:
            raise InputError(f"{self._place}: has a header but no paths")
        flat = {c: Stored(copy, 0, np.dtype(np.float64), (count, 1)) for c, copy in copies.items()}
        clock = roles.get("step", roles.get("time", 0))
        is_by_time = _first_run(flat[clock]) > 1
        inner = _first_run(flat[clock if is_by_time else roles["path"]])
        shape = (inner, count // inner) if is_by_time else (count // inner, inner)
        arrays = {
            column: replace(one, shape=shape, is_by_columns=is_by_time, rows_are_paths=True)
            for column, one in flat.items()
        }
        times = arrays[clock][:1, :][0]
        is_in_order = count % inner == 0 and (np.diff(times) > 0).all()
        if not is_in_order or _differs(arrays[roles["path"]])[1] or _differs(arrays[clock])[0]:
            raise InputError(
                f"{self._place}: not all paths have a row for each time, once and in order; sort "
                "it by path and time, or by time and path, and keep the paths of one run"
            )
        self._require_one_set_of_paths(arrays)
        for role in roles.keys() & {"step", "time"}:
            _require_the_grid(self._place, arrays[roles[role]][:1, :][0], T)
        return {role: arrays[roles[role]] for role in _VALUES if role in roles}

    def _require_one_set_of_paths(self, arrays: dict[int, Stored]) -> None:
        names = [self._header[column] or f"column {column + 1}" for column in self._others]
        for column, name in zip(self._others, names, strict=True):
            if _differs(arrays[column]) == (True, False):
                raise _tells_paths_apart(self._place, name)
        if names:
            log.log(NOTE, "%s: left out the columns %s.", self._place, listed(names, 30))


def _pieces(array: Stored) -> Iterator[Floats]:
    rows = max(_NUMBERS_AT_ONCE // array.shape[1], 1)
    return (array[first : first + rows, :] for first in range(0, array.shape[0], rows))


def _first_run(column: Stored) -> int:
    """How many of its numbers are like the first, before another comes."""
    first, count = column[:1, :], 0
    for piece in _pieces(column):
        if len(others := np.flatnonzero(piece != first)):
            return max(count + int(others[0]), 1)
        count += len(piece)
    return count


def _differs(array: Stored) -> tuple[bool, bool]:
    """Whether it does so between paths, and between times."""
    first, between_paths, between_times = array[:1, :], False, False
    for piece in _pieces(array):
        between_paths |= bool((piece != first).any())
        between_times |= bool((piece != piece[:, :1]).any())
    return between_paths, between_times
