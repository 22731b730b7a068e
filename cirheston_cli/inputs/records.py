"""A table as mappings: one for each row, or for each column if its keys run down the side."""

import itertools
import re
from pathlib import Path

from cirheston_cli.inputs import csv_file, numbers
from cirheston_cli.inputs.csv_file import Rows
from cirheston_cli.inputs.sheet_layout import UNNAMED, Record, Vocabulary, key_column, layout_of
from cirheston_cli.inputs.terms import terms_in
from cirheston_cli.inputs.yaml_file import MAX_NODES, Located
from cirheston_cli.problems import InputError, Problem

# An accountant writes a negative number as (0.7) or as 0.7-.
_ACCOUNTING = re.compile(r"^(?:\(([\d.,]+%?)\)|([\d.,]+)-)$")


def table_in_text(path: Path, text: str, wanted: Vocabulary) -> Located | None:
    """The table with any delimiter, or None if the text has no such table."""
    for delimiter in csv_file.delimiters_of(text):
        rows = csv_file.head(text, delimiter)
        has_header = any(wanted.is_header(row) for row in rows.values())
        # Keys down the side with only a space behind them are lines of `key value`, and no table.
        has_columns = delimiter != " " and max(map(len, rows.values())) > 1
        if has_header or (has_columns and key_column(rows, wanted) is not None):
            rows = csv_file.cells(path, text, delimiter)
            if sum(map(len, rows.values())) > MAX_NODES:
                raise InputError(f"{path}: has more than the limit of {MAX_NODES:,} cells")
            found = table(str(path), rows, wanted)
            return found if UNNAMED in found else None
    return None


def table(place: str, rows: Rows, wanted: Vocabulary) -> Located:
    """The terms around the table, and under UNNAMED a list of its records, if it has any."""
    layout = layout_of(place, rows, wanted)
    terms = terms_in(place, layout.around, wanted.is_term)
    terms.update({key: [] for key in terms_in(place, [layout.between], wanted.is_term)})
    terms.pop(UNNAMED, None)
    cells = itertools.chain(*(record.cells for record in layout.records), terms.values())
    mark = csv_file.decimal_mark(c for c in cells if isinstance(c, str) and numbers.is_number(c))
    terms.decimal_mark = mark
    if layout.records:
        terms.put(UNNAMED, [_mapping(record, mark) for record in layout.records], place)
    return terms


def _mapping(record: Record, mark: str | None) -> Located:
    place, keys, cells = record
    mapping = Located(place)
    mapping.decimal_mark = mark
    for index, key in enumerate(keys):
        cell = csv_file.as_text(csv_file.cell_at(cells, index))
        if _ACCOUNTING.fullmatch(cell):
            cell = _ACCOUNTING.sub(r"-\1\2", cell)
        if key != UNNAMED:
            if key in mapping:
                mapping.problems.append(Problem(f"{place}: {key} appears twice; keep one"))
            mapping.put(key, cell or None, place)
        elif cell:
            # pandas gives no header to the levels of an index, which together make the title.
            mapping.put(key, f"{mapping.get(key, '')} {cell}".strip(), place)
    return mapping
