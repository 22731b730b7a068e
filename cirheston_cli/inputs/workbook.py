"""The cells of an xlsx workbook, as text. A formula is never evaluated: its saved value counts."""

import datetime
import itertools
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from cirheston_cli.inputs.csv_file import Rows, cell_at, filled_columns
from cirheston_cli.inputs.numbers import Stored, Unreadable
from cirheston_cli.inputs.text import MEGABYTE
from cirheston_cli.problems import InputError, library_warnings_ignored

MAX_UNPACKED_MEGABYTES = 500
MAX_PARTS = 10_000
MAX_CELLS = 5_000_000

_ZIP_START = b"PK\3\4"
# In its fast mode openpyxl tells none of these three, so they are looked for in the XML.
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_ASKS_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


class Workbook(NamedTuple):
    sheets: dict[str, Rows]
    # These phrases name the hidden sheets. Their author does not see them either.
    unread: list[str]


def is_workbook(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_ZIP_START)) == _ZIP_START
    return False


def read_workbook(path: Path) -> Workbook:
    try:
        _check_archive(path)
        with path.open("rb") as file, library_warnings_ignored():
            return _read(path, file)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{path}: is not a text file or a sound xlsx workbook") from None


def _read(path: Path, file: IO[bytes]) -> Workbook:
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    reader.read()
    # openpyxl gives either the saved values or the formulas, so the file is opened for each.
    formulas = load_workbook(file, read_only=True, keep_links=False)
    parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    settings = reader.archive.read(reader.parser.workbook_part_name)
    is_stale = bool(_ASKS_TO_BE_CALCULATED.search(settings))
    book, cells = Workbook({}, []), 0
    with closing(reader.wb), closing(formulas):
        for sheet in reader.wb.worksheets:
            if sheet.sheet_state != "visible":
                book.unread.append(f"the hidden sheet {sheet.title}")
                continue
            xml = reader.archive.read(parts[sheet.title])
            as_typed = formulas[sheet.title] if _FORMULA.search(xml) else None
            rows = book.sheets[sheet.title] = {}
            for line, row in _rows(sheet, as_typed, is_stale):
                cells += len(row)
                if cells > MAX_CELLS:
                    raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
                rows[line] = row
            _spread_merged_cells(rows, [area.decode() for area in _MERGED.findall(xml)])
    return book


def _rows(sheet: Any, as_typed: Any, is_stale: bool) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, by their numbers. A cell that is only formatted is empty."""
    sheet.reset_dimensions()  # Some programs store a wrong size.
    typed_rows: Any = itertools.repeat(())
    if as_typed is not None:
        as_typed.reset_dimensions()
        typed_rows = as_typed.iter_rows()
    for line, (saved, typed) in enumerate(zip(sheet.iter_rows(), typed_rows, strict=False), 1):
        if not saved:
            continue
        row = [_text(cell.value) for cell in saved]
        for index, cell in enumerate(typed):
            if cell.data_type == "f" and _was_never_calculated(saved[index], is_stale):
                reason = (
                    f"cell {cell.coordinate} holds a formula that was never calculated; "
                    "calculate and save the workbook in a spreadsheet program, or write the number"
                )
                row[index] = Unreadable.because(reason, f"formula in {cell.coordinate}")
        while row and not row[-1]:
            row.pop()
        if row:
            yield line, row


def _was_never_calculated(saved: Any, is_stale: bool) -> bool:
    """A script saves no value, or saves 0 and asks the next program to calculate the workbook."""
    if saved.value is None:
        gave_empty_text = saved.data_type in ("s", "str")
        return not gave_empty_text
    return is_stale and saved.value == 0


def _spread_merged_cells(rows: Rows, areas: list[str]) -> None:
    """A merged cell counts for all that it covers, but for rows and columns that are only gaps."""
    from openpyxl.worksheet.cell_range import CellRange

    if not (areas and rows):
        return
    filled, last_line = filled_columns(rows), max(rows)
    for area in map(CellRange, areas):
        first_row = rows.get(area.min_row, [])
        value = cell_at(first_row, area.min_col - 1)
        is_a_heading = area.min_row == area.max_row and sum(map(bool, first_row)) == 1
        if is_a_heading or not value:
            continue
        covered = filled.intersection(range(area.min_col - 1, area.max_col))
        for line in range(area.min_row, min(area.max_row, last_line) + 1):
            if row := rows.get(line):
                row += [""] * (max(covered) + 1 - len(row))
                for index in covered:
                    row[index] = value


def _check_archive(path: Path) -> None:
    limit = MAX_UNPACKED_MEGABYTES * MEGABYTE
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > limit:
            raise InputError(
                f"{path}: unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB in "
                f"{MAX_PARTS:,} parts; save the sheet of models alone"
            )
        for part in parts:
            with archive.open(part) as content:
                # Entities could expand past the limit, and no spreadsheet writes them.
                if b"<!ENTITY" in content.read(limit).replace(b"\0", b""):
                    raise InputError(f"{path}: declares XML entities; save it again")


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return "" if value is None else str(value).strip()
