"""The cells of an xlsx workbook, as text. A formula is never evaluated: its saved value counts."""

import datetime
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from cirheston_cli.inputs.csv_file import Rows
from cirheston_cli.inputs.text import MEGABYTE
from cirheston_cli.problems import InputError, library_warnings_ignored

MAX_UNPACKED_MEGABYTES = 2
MAX_PARTS = 200
MAX_CELLS = 100_000


def read_sheets(path: Path) -> dict[str, Rows]:
    import openpyxl

    try:
        _check_archive(path)
        with path.open("rb") as file, library_warnings_ignored():
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            with closing(book):
                return _cells(path, book.worksheets)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{path}: is not a text file or a sound xlsx workbook") from None


def _cells(path: Path, worksheets: list[Any]) -> dict[str, Rows]:
    sheets: dict[str, Rows] = {}
    cells = 0
    for sheet in worksheets:
        sheet.reset_dimensions()  # Some programs store a wrong size.
        sheets[sheet.title] = {}
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            cells += len(row) + 1  # An empty row takes time too, so it counts as a cell.
            if cells > MAX_CELLS:
                raise InputError(f"{path}: has more than the limit of {MAX_CELLS:,} cells")
            sheets[sheet.title][line] = [_text(cell) for cell in row]
    return sheets


def _check_archive(path: Path) -> None:
    limit = MAX_UNPACKED_MEGABYTES * MEGABYTE
    too_large = InputError(
        f"{path}: unpacks to more than the limit of {MAX_UNPACKED_MEGABYTES} MB in {MAX_PARTS} "
        "parts; save the sheet of models alone"
    )
    if path.stat().st_size > limit:
        raise too_large
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if len(parts) > MAX_PARTS or sum(part.file_size for part in parts) > limit:
            raise too_large
        for part in parts:
            with archive.open(part) as content:
                # Entities could expand past the limit, and no spreadsheet writes them.
                if b"<!ENTITY" in content.read(limit).replace(b"\0", b""):
                    raise InputError(f"{path}: declares XML entities; save it again")


def _text(cell: object) -> str:
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else str(cell).strip()
