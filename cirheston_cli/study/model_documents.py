"""Reads a file that may hold models. Its suffix says how."""

import re
from pathlib import Path
from typing import Any

from cirheston_cli.inputs import documents, sheets, workbook
from cirheston_cli.inputs.located import Located
from cirheston_cli.inputs.text import read_text
from cirheston_cli.study.calibration.sheet import SheetReader
from cirheston_cli.study.key_map import KeyMap

# No YAML mapping has a line of words, or of cells, without a colon.
_NO_YAML = re.compile(r'^(?:[ \t]*[^\W\d]|[|"])[^:\n]*$', re.MULTILINE)


def read_document(path: Path, key_map: KeyMap) -> Any:
    """What can hold no study, such as a table, comes as a list."""
    suffix, reader = path.suffix.lower(), SheetReader(key_map.own_name)
    if suffix in workbook.SUFFIXES:
        book = Located(str(path))
        for sheet in sheets.sheets_in(path, reader.begins_a_table):
            if sheet.is_hidden:
                book.unread.append(f"the hidden sheet {sheet.name}")
            else:
                book[sheet.name] = reader.document(sheet)
        return [book]
    text = read_text(path, documents.MAX_MEGABYTES)
    if suffix in documents.PARSERS:
        return documents.PARSERS[suffix](path, text)
    # A suffix such as .txt says nothing.
    if suffix not in (".csv", ".tsv", ".md"):
        if not _NO_YAML.search(text):
            return documents.from_yaml(path, text)
        top = sheets.top_of(text)
        has_columns = sheets.delimiter_of(top, reader.begins_a_table) not in (None, " ")
        if not (has_columns or sheets.delimiter_of(top, reader.is_header)):
            return [documents.from_lines(path, text)]
    sheet = sheets.sheet_of(str(path), text, reader.begins_a_table, documents.MAX_VALUES)
    return [reader.document(sheet)]
