"""A sheet as mappings: one for each model, inside one with the terms that stand around them.

The models are the rows under a header, or the columns beside one. A term is a name with its value
in the next cell, or in the cell below it.
"""

import itertools
import re
from collections.abc import Callable, Iterator

from cirheston_cli.problems import InputError
from cirheston_cli.reading import numbers, workbook
from cirheston_cli.reading.located import Located
from cirheston_cli.reading.names import is_among
from cirheston_cli.reading.sheets import Rows, Sheet, cell_at
from cirheston_cli.reading.tables import body, filled_down, header_line
from cirheston_cli.study.calibration import keys
from cirheston_cli.study.calibration.keys import CORE, FEWEST_PARAMETERS, UNNAMED

# Keys that run down the side are looked for in so many columns from the left.
_SIDE_COLUMNS = 20
# In a cell of its own, such a unit still belongs to the numbers before it.
_UNIT = re.compile(r"%|bps?|days?|weeks?|months?", re.IGNORECASE)


class SheetReader:
    def __init__(self, own_name: Callable[[str], str]) -> None:
        """`own_name` undoes the names that the user has mapped."""
        self._own_name = own_name
        # Each term of the sheet in hand has the values that were found for it, with their lines.
        self._terms: dict[str, dict[str, int]] = {}

    def is_header(self, row: list[str]) -> bool:
        return keys.names_parameters(map(self._own_name, row))

    def begins_a_table(self, row: list[str]) -> bool:
        pairs = itertools.pairwise(row)
        return self.is_header(row) or any(self._is_core(a) and _is_value(b) for a, b in pairs)

    def document(self, sheet: Sheet) -> Located:
        """The terms, and under UNNAMED a list of the records."""
        self._terms, rows = {}, sheet.rows
        records: list[Located] = []
        if header_line(rows, self.is_header) is None:
            for side in range(_SIDE_COLUMNS):
                if self.is_header([cell_at(row, side) for row in rows.values()]):
                    records, rows = self._in_columns(sheet, side)
                    break
        records += self._in_rows(sheet.place, rows)
        document = Located(sheet.place)
        for key, found in self._terms.items():
            # Which of several values is meant is not known, so none is offered.
            value, line = next(iter(found.items())) if len(found) == 1 else ("", 0)
            document.put(key, value or [], f"{sheet.place}, line {line}" if line else sheet.place)
        texts = [(one, key) for one in (document, *records) for key in one if one[key]]
        mark = numbers.decimal_mark(one[key] for one, key in texts)
        for one, key in texts:
            one[key] = numbers.settled(one[key], mark)
        if records:
            document[UNNAMED] = records
        return document

    def _in_rows(self, place: str, rows: Rows) -> list[Located]:
        tables: list[tuple[list[str], Rows]] = []
        # This is the header that the next row is under: of models, of other things, or none.
        header: list[str] = []
        has_models = False
        for line, whole_row in rows.items():
            is_under_terms = header and not has_models and line - 1 in rows
            if is_under_terms and self._has_its_values(header, whole_row):
                for key, cell in zip(header, whole_row, strict=False):
                    # A column of several values gives no term.
                    self._note(key, cell if rows[line - 1] == header else "", line)
                continue
            row, header = self._without_terms(whole_row, line), header if has_models else []
            text, count = " ".join(filter(None, row)), sum(map(_is_value, row))
            if self.is_header(row):
                header, has_models = [row[0].lstrip("# "), *row[1:]], True
                tables.append((header, {}))
            elif self._heads_another_table(row, header if tables and tables[-1][1] else []):
                header, has_models = row, False
                self._terms |= {key: {} for key in row if key and key not in self._terms}
            elif count < FEWEST_PARAMETERS and self._is_term(text) and re.search(r"\d", text):
                self._note(text, "", line)
            elif has_models and text:
                tables[-1][1][line] = row
            elif count:
                self._note(f"line {line}", "", line)
        self._withdraw_terms_between({line for _, table in tables for line in table})
        return [record for table in tables for record in self._records(place, *table)]

    def _records(self, place: str, header: list[str], rows: Rows) -> Iterator[Located]:
        # Short rows are filled up, which the reader's own count of cells does not see.
        if len(header) * len(rows) > workbook.MAX_CELLS:
            raise InputError(f"{place}: has more than the limit of {workbook.MAX_CELLS:,} cells")
        _require_one_table(place, rows)
        rows, columns = body(place, header, rows), []
        for column, name in enumerate(header):
            cells = [cell_at(row, column) for row in rows.values()]
            is_numeric = self._is_term(name) or is_among(name, keys.TENOR_KEYS)
            if is_numeric and _UNIT.fullmatch(cell_at(cells, 0)):
                text = (
                    f"{name} has its unit in a row of its own; write it in each cell, as 3% or 6M"
                )
                raise InputError(f"{place}, line {min(rows)}: {text}")
            columns.append(cells if self._is_a_key(name) else filled_down(cells))
        for line, *cells in zip(rows, *columns, strict=True):
            yield _record(f"{place}, line {line}", header, cells)

    def _in_columns(self, sheet: Sheet, side: int) -> tuple[list[Located], Rows]:
        """With the records come the rows that are no part of them."""
        rows = {
            line: _with_units(row[side : side + 2] + self._without_terms(row[side + 2 :], line))
            for line, row in sheet.rows.items()
            if row[side:]
        }
        core = [row for row in rows.values() if self._is_core(row[0])]
        columns = [
            column
            for column in range(1, max(map(len, core), default=0))
            if sum(_is_value(cell_at(row, column)) for row in core) >= FEWEST_PARAMETERS
        ]
        _require_one_table(sheet.place, {n: row[1:] for n, row in rows.items()})

        inside: Rows = {}
        for line, row in rows.items():
            # Above the table, a value under only the first of several models holds for all.
            is_filled = any(cell_at(row, column) for column in columns[1:] or columns)
            is_foreign = _is_value(row[0]) or self._heads_another_table(["", *row[1:]], [])
            is_a_key = self._is_a_key(row[0]) if inside else self._is_core(row[0])
            if (is_a_key or is_filled) and not is_foreign:
                inside[line] = row
        names = [row[0] for row in inside.values()]
        for titles in list(inside.values())[:1]:
            if not self._is_a_key(titles[0]) and not any(map(numbers.is_number, titles)):
                names[0] = UNNAMED
        records = [
            _record(
                f"{sheet.place}, column {side + column + 1}",
                names,
                [cell_at(row, column) for row in inside.values()],
            )
            for column in columns
        ]
        rest = {line: [] if line in inside else row for line, row in rows.items()}
        return records, {n: row[:side] + rest.get(n, []) for n, row in sheet.rows.items()}

    def _without_terms(self, row: list[str], line: int) -> list[str]:
        """Take out each run of cells in which every value has a name, and one name is a term's."""
        rest: list[str] = []
        for _, cells in itertools.groupby(row, bool):
            run = list(cells)
            pieces = _with_units(list(_pieces(run)))
            pairs = [pair for pair in itertools.pairwise(["", *pieces]) if _is_value(pair[1])]
            all_have_names = all(key and not _is_value(key) for key, _ in pairs)
            if all_have_names and any(self._is_term(key) for key, _ in pairs):
                for key, value in pairs:
                    self._note(key, value, line)
                run = [""] * len(run)
            rest += run
        return rest

    def _heads_another_table(self, row: list[str], header_of_models: list[str]) -> bool:
        """A fit that gave nothing has words too, but not a different one for each parameter."""
        pairs = zip(header_of_models, row, strict=False)
        covers = len({cell for key, cell in pairs if self._is_core(key)} - {""})
        names_a_term = sum(map(bool, row)) > 1 and any(
            keys.field_of(self._own_name(cell)) in keys.NUMBERS for cell in row
        )
        return not any(map(_is_value, row)) and (covers >= FEWEST_PARAMETERS or names_a_term)

    def _has_its_values(self, header: list[str], row: list[str]) -> bool:
        """Under a term, a word starts a row that has its value beside it."""
        return any(map(_is_value, row)) and (_is_value(row[0]) or not self._is_term(header[0]))

    def _withdraw_terms_between(self, records: set[int]) -> None:
        """It is not known which of the models such a term is for."""
        between = range(min(records, default=0), max(records, default=0))
        for found in self._terms.values():
            if any(line in between and line not in records for line in found.values()):
                found.clear()

    def _note(self, key: str, value: str, line: int) -> None:
        if key:
            self._terms.setdefault(key, {})[value] = line

    def _is_a_key(self, cell: str) -> bool:
        is_a_field = keys.field_of(self._own_name(cell)) or is_among(cell, keys.TENOR_KEYS)
        return bool(is_a_field) or keys.is_outcome(cell)

    def _is_core(self, cell: str) -> bool:
        return keys.field_of(self._own_name(cell)) in CORE

    def _is_term(self, text: str) -> bool:
        name = self._own_name(text)
        return keys.field_of(name) in keys.NUMBERS or bool(keys.hinted(name) or keys.misspelt(name))


def _record(place: str, names: list[str], cells: list[str]) -> Located:
    record = Located(place)
    for index, key in enumerate(names):
        cell = cell_at(cells, index)
        if key != UNNAMED:
            record.add(key, cell or None, place)
        elif cell:
            # pandas gives no header to the levels of an index, which together make the title.
            record[key] = f"{record.get(key, '')} {cell}".strip()
    return record


def _require_one_table(place: str, rows: Rows) -> None:
    """An empty column is a mere gap, if the numbers on both its sides are in the same rows."""
    filled = {column for row in rows.values() for column, cell in enumerate(row) if cell}
    ends = set()
    for row in rows.values():
        if found := [column for column, cell in enumerate(row) if numbers.is_number(cell)]:
            ends.add((found[0], found[-1]))
    for gap in sorted(column + 1 for column in filled if column + 1 not in filled):
        sides = {(first < gap, last > gap) for first, last in ends}
        if (True, True) in sides and len(sides) > 1:
            raise InputError(f"{place}: has two tables side by side; give each a sheet of its own")


def _pieces(cells: list[str]) -> Iterator[str]:
    """A cell such as `spot = 4500, r = 3%` counts as four."""
    for cell in cells:
        if _is_value(cell):
            yield cell
        else:
            yield from filter(None, (part.strip("# ") for part in re.split(r"[=:]|[,;] ", cell)))


def _with_units(cells: list[str]) -> list[str]:
    unit, joined = "", []
    for cell in reversed(cells):
        is_bare = numbers.is_number(cell) and not (
            cell.endswith("%") or isinstance(cell, numbers.Unreadable)
        )
        joined.append(f"{cell} {unit}" if unit and is_bare else cell)
        if cell and not _is_value(cell):
            unit = cell if _UNIT.fullmatch(cell) else ""
    return joined[::-1]


def _is_value(cell: str) -> bool:
    """A number, or what starts like one, as a tenor or a date does."""
    return isinstance(cell, numbers.Unreadable) or bool(re.match(r"[-+−–(]?[.,]?\d", cell))
