"""The cells of an xlsx workbook, as text. A formula is never evaluated: its saved value counts."""

import datetime
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cirheston_cli.problems import InputError, library_warnings_ignored
from cirheston_cli.reading.numbers import Stored, Unreadable
from cirheston_cli.reading.text import MEGABYTE, unreadable

SUFFIXES = (".xlsx", ".xlsm")
MAX_UNPACKED_MEGABYTES = 500
MAX_PARTS = 10_000
MAX_CELLS = 5_000_000

# A script cannot calculate, and asks the next program to. openpyxl reports that of any workbook.
_FROM_A_SCRIPT = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def read_workbook(path: Path) -> dict[str, dict[int, list[str]] | None]:
    """Each sheet's rows by their numbers. A hidden sheet is not read, as its author sees none."""
    from openpyxl import load_workbook

    sheets: dict[str, Any] = {}
    cells = 0
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as zipped, library_warnings_ignored():
            _check_the_size(path, zipped.infolist())
            saved, typed = load_workbook(file, read_only=True, data_only=True), None
            if _FROM_A_SCRIPT.search(zipped.read("xl/workbook.xml")):
                typed = load_workbook(file, read_only=True)
            for sheet in saved.worksheets:
                is_visible = sheet.sheet_state == "visible"
                sheets[sheet.title] = {} if is_visible else None
                for line, row in _rows(sheet, typed) if is_visible else ():
                    if (cells := cells + len(row)) > MAX_CELLS:
                        raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
                    sheets[sheet.title][line] = row
    except InputError:
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise unreadable(path, error) from None
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{path}: is not a sound xlsx workbook") from None
    return sheets


def _check_the_size(path: Path, parts: list[zipfile.ZipInfo]) -> None:
    size = sum(part.file_size for part in parts)
    if len(parts) > MAX_PARTS or size > MAX_UNPACKED_MEGABYTES * MEGABYTE:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB in "
            f"{MAX_PARTS:,} parts; save the sheet alone"
        )


def _rows(sheet: Any, typed: Any) -> Iterator[tuple[int, list[str]]]:
    """`typed` is the workbook with its formulas, if they may never have been calculated."""
    views = [sheet, typed[sheet.title]] if typed else [sheet]
    for view in views:
        view.reset_dimensions()  # Some programs store a wrong size.
    for line, (saved, *formulas) in enumerate(zip(*views, strict=True), 1):
        row = [_text(cell.value) for cell in saved]
        for index, cell in enumerate(formulas[0] if formulas else ()):
            # A script saves no value with a formula, or 0.
            if cell.data_type == "f" and row[index] in ("", "0") and saved[index].data_type == "n":
                reason = (
                    f"cell {cell.coordinate} holds a formula that was never calculated; "
                    "calculate and save the workbook in a spreadsheet program, or write the number"
                )
                row[index] = Unreadable.because(reason, f"formula in {cell.coordinate}")
        while row and not row[-1]:
            row.pop()
        if row:
            yield line, row


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return "" if value is None else str(value).strip()
