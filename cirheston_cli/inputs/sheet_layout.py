"""Which cells of a sheet are a table's records, and which only lie around it."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from cirheston_cli.inputs import csv_file, numbers
from cirheston_cli.inputs.csv_file import Rows, cell_at
from cirheston_cli.inputs.terms import UNIT, IsTerm
from cirheston_cli.problems import InputError

# A table's records lie under this key, and so does the title of a row or a column.
UNNAMED = ""

# Keys that run down the side are looked for in so many columns from the left.
_SIDE_COLUMNS = 4
# A row or a column with fewer numbers than this holds remarks, units or terms, and no record.
_FEWEST_NUMBERS = 3


class Vocabulary(NamedTuple):
    """The names that are looked for. The readers know none of their own."""

    is_header: Callable[[Sequence[str]], bool]
    is_term: IsTerm


class Record(NamedTuple):
    place: str
    keys: list[str]
    cells: list[str]


class Layout(NamedTuple):
    records: list[Record]
    # These parts of the sheet hold for all records.
    around: list[Rows]
    # These rows lie among the records, and it is not known which of them they are for.
    between: Rows


def layout_of(place: str, rows: Rows, wanted: Vocabulary) -> Layout:
    rows, beside = _without_what_is_beside(rows, wanted)
    if (header_line := _header_line(rows, wanted)) is not None:
        layout = _by_row(place, rows, header_line, wanted)
    elif (column := key_column(rows, wanted)) is not None:
        layout = _by_column(place, rows, column, wanted.is_term)
    else:
        layout = Layout([], [rows], {})
    return layout._replace(around=[*layout.around, *beside])


def key_column(rows: Rows, wanted: Vocabulary) -> int | None:
    for index in range(_SIDE_COLUMNS):
        if wanted.is_header([row[index] for row in rows.values() if index < len(row)]):
            return index
    return None


def _header_line(rows: Rows, wanted: Vocabulary) -> int | None:
    return next((line for line, row in rows.items() if wanted.is_header(row)), None)


def _without_what_is_beside(rows: Rows, wanted: Vocabulary) -> tuple[Rows, list[Rows]]:
    """An empty column may be a mere gap in the table, or may set quotes or terms apart from it."""
    filled = csv_file.filled_columns(rows)
    starts = sorted(index for index in filled if index - 1 not in filled)
    ends = sorted(index + 1 for index in filled if index + 1 not in filled)
    if len(starts) < 2:
        return rows, []
    spans = [range(start, end) for start, end in zip(starts, ends, strict=True)]
    strips = {span: _strip(rows, span) for span in spans}
    main = next((strip for strip in strips.values() if _has_a_table(strip, wanted)), None)
    if main is None:
        return rows, []
    header_line = _header_line(main, wanted)

    def stands_apart(strip: Rows) -> bool:
        has_terms_down_its_side = any(
            wanted.is_term(row[0]) and (line != header_line or _numbers_in(row))
            for line, row in strip.items()
        )
        return max(strip) > max(main) or has_terms_down_its_side

    apart = {span: one for span, one in strips.items() if one is not main and stands_apart(one)}
    dropped = set(itertools.chain(*apart))
    kept = {
        line: ["" if index in dropped else cell for index, cell in enumerate(row)]
        for line, row in rows.items()
    }
    return kept, list(apart.values())


def _strip(rows: Rows, span: range) -> Rows:
    cut = ((line, row[span.start : span.stop]) for line, row in rows.items())
    return {line: row for line, row in cut if any(row)}


def _has_a_table(strip: Rows, wanted: Vocabulary) -> bool:
    has_keys = _header_line(strip, wanted) is not None or key_column(strip, wanted) is not None
    return has_keys and any(map(_numbers_in, strip.values()))


def _by_row(place: str, rows: Rows, header_line: int, wanted: Vocabulary) -> Layout:
    """A later header takes over from the first, and a header of other words ends the table."""
    header, is_in_the_table = rows[header_line], True
    headers: dict[int, list[str]] = {}
    for line, row in rows.items():
        if line <= header_line or not csv_file.has_data(row):
            continue
        if wanted.is_header(row):
            header, is_in_the_table = row, True
        elif headers and _starts_another_table(row, any(rows.get(line - 1, [])), header, wanted):
            is_in_the_table = False
        elif is_in_the_table and not _is_a_term(row, wanted):
            headers[line] = header

    records = []
    for line, row in csv_file.body(place, {line: rows[line] for line in headers}, []).items():
        if any(row[len(headers[line]) :]):
            raise InputError(f"{place}, line {line}: has more cells than the header")
        records.append(Record(f"{place}, line {line}", headers[line], row))
    first, last = min(headers, default=0), max(headers, default=0)
    others = {
        line: row for line, row in rows.items() if line not in headers and not wanted.is_header(row)
    }
    between = {line: row for line, row in others.items() if first < line < last}
    return Layout(
        records, [{line: row for line, row in others.items() if line not in between}], between
    )


def _starts_another_table(
    row: list[str], follows_a_row: bool, header: list[str], wanted: Vocabulary
) -> bool:
    words = [cell for cell in row if cell]
    if any(word[0].isdigit() for word in words) or len(set(words)) < max(len(words), 2):
        return False
    if _numbers_in(row):
        return False
    # Without a gap above it, a row with a few words may as well be a fit that gave nothing.
    covered = [key for key, cell in zip(header, row, strict=False) if cell]
    return not follows_a_row or wanted.is_header(covered)


def _is_a_term(row: list[str], wanted: Vocabulary) -> bool:
    first_word = re.split(r"[\s=:]", next(filter(None, row)))[0]
    return wanted.is_term(first_word) and _numbers_in(row) < _FEWEST_NUMBERS


def _by_column(place: str, rows: Rows, key_column: int, is_term: IsTerm) -> Layout:
    first = key_column + 1
    filled: Rows = {}
    for line, row in rows.items():
        if not (csv_file.has_data(row) and any(row[first:])):
            continue
        if numbers.is_number(row[key_column]) and len(filled) >= _FEWEST_NUMBERS:
            # A number in place of a key is another table's, whose header is the row before.
            if line - 1 in filled and not _numbers_in(filled[line - 1]):
                del filled[line - 1]
            break
        filled[line] = row
    titles_line = _titles_line(filled, first)
    inside = {line: row for line, row in filled.items() if line >= (titles_line or 0)}
    keys = [UNNAMED if line == titles_line else row[key_column] for line, row in inside.items()]
    around = [{line: row for line, row in rows.items() if line not in inside}]
    records: list[Record] = []
    for index in range(first, max(map(len, inside.values()), default=0)):
        # Further terms may run down a column of their own, with their values in the next.
        rest = {line: row[index:] for line, row in inside.items() if len(row) > index + 1}
        if any(is_term(row[0]) and numbers.is_number(row[1]) for row in rest.values()) and records:
            around.append(rest)
            break
        if _numbers_in([cell_at(row, index) for row in inside.values()]) >= _FEWEST_NUMBERS:
            column = [_with_its_unit(row, index) for row in inside.values()]
            records.append(Record(f"{place}, column {index + 1}", keys, column))
    return Layout(records, around, {})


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
    cell = cell_at(row, index)
    unit = next((later for later in row[index:] if UNIT.fullmatch(later)), None)
    if unit and numbers.is_number(cell) and not cell.endswith("%"):
        return cell if isinstance(cell, numbers.Unreadable) else f"{cell} {unit}"
    return cell


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(map(numbers.is_number, cells))
