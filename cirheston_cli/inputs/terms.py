"""Named values outside a table, such as a spot and a rate above it, and lines of `key value`."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from cirheston_cli.inputs import csv_file, numbers
from cirheston_cli.inputs.csv_file import Rows, cell_at
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.problems import Problem

# This tells whether a word is the name of a term.
IsTerm = Callable[[str], bool]

# In a cell of its own, such a unit still belongs to the number before it.
UNIT = re.compile(r"%|bps?|days?|weeks?|months?", re.IGNORECASE)

_KEY_VALUE = re.compile(
    r"""(.{1,80}?) \s* (?: [=:]\s* | \s(?=[-+−.\d]) ) (.*)    # a key ends at = or : or a number
      | (\S+) \s* (.*)                                        # or else after its first word""",
    re.VERBOSE,
)
_SECTION = re.compile(r"\[([^\[\]]+)\]")
_COMMENT = re.compile(r"#|//|^\s*;|\s;")
_STARTS_AS_A_NUMBER = re.compile(r"[-+−(]?[.,]?\d")


def key_values(path: Path, text: str) -> Located:
    """Lines of `key value` or `key = value`, perhaps under [sections]."""
    document = mapping = Located(str(path))
    for number, line in enumerate(text.split("\n"), 1):
        place, line = f"{path}, line {number}", _COMMENT.split(line)[0].strip(" \t,;")
        if section := _SECTION.fullmatch(line):
            name = section[1].strip()
            if not isinstance(document.get(name), Located):
                document.put(name, Located(place), place)
            mapping = document[name]
            mapping.is_section = True
        elif line:
            key, value = key_and_value(line)
            if key in mapping and re.search(r"\d", value):
                mapping.problems.append(Problem(f"{place}: {key} appears twice; keep one"))
            mapping.put(key, value or None, place)
    return document


def key_and_value(line: str) -> tuple[str, str]:
    match = _KEY_VALUE.fullmatch(line)
    parts = [part for part in match.groups() if part is not None] if match else [line, ""]
    return parts[0].strip(" \t\"'"), parts[1].strip(" \t\"'")


def terms_in(place: str, parts: Sequence[Rows], is_term: IsTerm) -> Located:
    """What these rows name. A row with a number that has no name is kept whole, as a key."""
    terms = Located(place)
    for paragraph in itertools.chain.from_iterable(map(_paragraphs, parts)):
        for line, key, value in _named_values(list(paragraph.items()), is_term):
            # Which of two values is meant is not known, so neither is offered.
            terms.put(key, value if terms.get(key, value) == value else [], f"{place}, line {line}")
    return terms


def _paragraphs(rows: Rows) -> list[Rows]:
    """The runs of rows between empty lines."""
    found: list[Rows] = []
    for line, row in rows.items():
        if any(row):
            if not found or line - 1 not in found[-1]:
                found.append({})
            found[-1][line] = row
    return found


def _named_values(
    rows: list[tuple[int, list[str]]], is_term: IsTerm
) -> Iterator[tuple[int, str, object]]:
    """Each with its line. A list stands for what has no single value."""
    position, first_bare_line = 0, None
    while position < len(rows):
        line, row = rows[position]
        position += 1
        below = list(_rows_under(row, itertools.islice(rows, position, None), is_term))
        if below:
            position += len(below)
            for index, key in enumerate(row):
                value = cell_at(below[0], index) if len(below) == 1 else []
                if key and value != "":
                    yield line + 1, _key(key), value
        elif all(_is_value(cell) for cell in row if cell):
            first_bare_line = first_bare_line or line
            yield line, f"line {first_bare_line} onwards", []
        elif (pairs := _pairs(_pieces(row))) is None:
            yield line, " ".join(_pieces(row)), []
        else:
            yield from ((line, key, value) for key, value in pairs)


def _rows_under(
    header: Sequence[str], later: Iterable[tuple[int, list[str]]], is_term: IsTerm
) -> Iterator[list[str]]:
    """The rows that have their numbers under these words, if the words are the names of terms."""
    if any(map(_is_value, _pieces(header))) or not any(is_term(_key(cell)) for cell in header):
        return
    # Under a term, a word starts a row that has its number beside it.
    starts_with_a_term = is_term(_key(header[0]))
    for _, row in later:
        if not any(map(_is_value, row)) or (starts_with_a_term and not _is_value(row[0])):
            return
        yield row


def _pieces(row: Sequence[str]) -> list[str]:
    """The filled cells, where one such as `spot = 4500, r = 3%` counts as four."""
    pieces: list[str] = []
    for cell in row:
        if _is_value(cell):
            pieces.append(cell)
        else:
            parts = re.split(r"[=:]|[,;] ", csv_file.as_text(cell).lstrip("#"))
            pieces += [part.strip() for part in parts if part.strip()]
    return pieces


def _pairs(pieces: Sequence[str]) -> list[tuple[str, str]] | None:
    """Each value with the word before it. None if a number has no name of its own."""
    pairs: list[tuple[str, str]] = []
    for index, piece in enumerate(pieces):
        before = pieces[index - 1] if index else ""
        if _is_value(piece):
            if not before or _is_value(before):
                return None
            pairs.append((_key(before), piece))
        elif _is_value(before) and UNIT.fullmatch(piece):
            pairs[-1] = pairs[-1][0], f"{before} {piece}"
        elif re.search(r"\s[-+−]?\.?\d", piece):
            return None
    return pairs


def _is_value(cell: str) -> bool:
    """A number, or what starts like one, as a tenor or a date does."""
    return isinstance(cell, numbers.Unreadable) or bool(_STARTS_AS_A_NUMBER.match(cell))


def _key(cell: str) -> str:
    return cell.strip("#:= ")
