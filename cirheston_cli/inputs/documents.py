"""A file of any supported format, as mappings, lists and text."""

import itertools
import json
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from cirheston_cli.inputs.ini_file import parse_ini
from cirheston_cli.inputs.records import table, table_in_text
from cirheston_cli.inputs.sheet_layout import Vocabulary
from cirheston_cli.inputs.terms import key_values
from cirheston_cli.inputs.text import read_text
from cirheston_cli.inputs.workbook import is_workbook, read_workbook
from cirheston_cli.inputs.yaml_file import (
    MAX_MEGABYTES,
    MAX_NESTING,
    MAX_NODES,
    Located,
    parse_yaml,
)
from cirheston_cli.problems import InputError

_JSON_LINES = re.compile(r"(?:\s*\{[^\n]*\}[ \t]*(?:\n|$)){2,}\s*")
# Outside its strings, JSON has a brace only where a mapping begins, and a colon only after a key.
_JSON_TOKEN = re.compile(r'\{|"(?:[^"\\]|\\.)*"(?P<colon>\s*:)?')
_TOML_KEY_PART = r"""\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*"""


def read_document(path: Path, wanted: Vocabulary) -> Any:
    """A file goes first to the parser that its name says, and to others only if that fails."""
    if is_workbook(path):
        return _sheets(path, wanted)
    text, suffix = read_text(path, MAX_MEGABYTES), path.suffix.lower()
    if suffix == ".toml":
        return _toml_or_yaml(path, text)
    if suffix in (".csv", ".tsv") and (found := table_in_text(path, text, wanted)):
        return found
    if suffix in (".ini", ".cfg", ".conf"):
        found = parse_ini(path, text) or _key_values(path, text, wanted)
        if found:
            return found
    if suffix in (".jsonl", ".ndjson"):
        text = re.sub(r"(?m)^[ \t]*(//|#).*", "", text)
    if suffix in (".json", ".jsonc"):
        text = re.sub(r"(?m)^[ \t]*//.*", "", text)  # Editors allow comments in JSON.
    return _any_text(path, text, wanted)


def _sheets(path: Path, wanted: Vocabulary) -> Located:
    book, sheets = read_workbook(path), Located(str(path))
    for name, rows in book.sheets.items():
        sheets[name] = table(f"{path}, sheet {name}", rows, wanted)
    sheets.unread = book.unread
    return sheets


def _toml_or_yaml(path: Path, text: str) -> Any:
    try:
        return _toml(path, text)
    except InputError:
        with suppress(InputError):
            documents = parse_yaml(path, text)
            if len(documents) == 1 and isinstance(documents[0], Located) and "=" not in text:
                return documents[0]
        raise


def _any_text(path: Path, text: str, wanted: Vocabulary) -> Any:
    try:
        documents = _json(path, text) or parse_yaml(path, text)
    except InputError as error:
        if "limit" not in str(error) and (found := _other_text(path, text, wanted)):
            return found
        raise
    if len(documents) == 1 and isinstance(documents[0], Located):
        mapping = documents[0]
        mapping.place = str(path)
        # To YAML, a table under a title with a colon in it is one key with a long value.
        last_value = next(reversed(mapping.values()), None)
        may_be_a_table = isinstance(last_value, str) and wanted.is_header(
            re.split(r"[\s,;|]+", last_value)
        )
        may_be_a_table &= not wanted.is_header(list(mapping))
        if may_be_a_table and (found := table_in_text(path, text, wanted)):
            return found
        return mapping
    if all(isinstance(document, dict | list) for document in documents):
        return documents
    return _other_text(path, text, wanted) or documents


def _other_text(path: Path, text: str, wanted: Vocabulary) -> Any:
    """What is neither one JSON value nor YAML: JSON Lines, a table, or lines of `key value`."""
    if _JSON_LINES.fullmatch(text):
        as_a_list = "[" + re.sub(r"\}[ \t]*(?=\n\s*\{)", "},", text) + "]"
        return _json(path, as_a_list) or parse_yaml(path, as_a_list)
    # A YAML or JSON file with a mistake in it is not read in some other way.
    has_a_mapping = re.search(r"(?m)^[^#\n]*(: |\{)", text)
    if path.suffix.lower() in (".json", ".yaml", ".yml") and has_a_mapping:
        return None
    return table_in_text(path, text, wanted) or _key_values(path, text, wanted)


def _json(path: Path, text: str) -> list[Any] | None:
    """Its one document. What is not strict JSON gives None, and is left to the YAML parser."""
    if not text.lstrip().startswith(("{", "[")):
        return None
    try:
        # Numbers stay text, and a mapping stays a tuple of pairs, which keeps a repeated key.
        parsed = json.loads(
            text, object_pairs_hook=tuple, parse_float=str, parse_int=str, parse_constant=str
        )
    except (ValueError, RecursionError):
        return None
    return [_Converter(path, _places_in_json(path, text)).convert(parsed)]


def _places_in_json(path: Path, text: str) -> Iterator[str]:
    """Where each mapping and each key begins, in order. `json` itself does not tell."""
    line, counted = 1, 0
    for token in _JSON_TOKEN.finditer(text):
        if token[0] == "{" or token["colon"]:
            line += text.count("\n", counted, token.start())
            counted = token.start()
            yield f"{path}, line {line}"


def _toml(path: Path, text: str) -> Any:
    # The parser takes quadratic time over the dots of one key, so the limits are checked first.
    has_a_deep_key = re.search(rf"(?:{_TOML_KEY_PART}){{{MAX_NESTING}}}", text)
    if has_a_deep_key or len(re.findall(r"[,=\[]", text)) > MAX_NODES:
        raise _past_the_limit(path)
    try:
        parsed = tomllib.loads(text)
    except RecursionError:
        raise _past_the_limit(path) from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    return _Converter(path, itertools.repeat(str(path))).convert(parsed)


class _Converter:
    """Turns what a library has parsed into Located mappings, lists and text, within the limits."""

    def __init__(self, path: Path, places: Iterator[str]) -> None:
        self._path, self._places = path, places
        self._nodes = 0

    def convert(self, value: Any, depth: int = 0) -> Any:
        self._nodes += 1
        if depth > MAX_NESTING or self._nodes > MAX_NODES:
            raise _past_the_limit(self._path)
        if isinstance(value, list):
            return [self.convert(item, depth + 1) for item in value]
        if isinstance(value, dict | tuple):
            mapping = Located(next(self._places))
            for key, item in value.items() if isinstance(value, dict) else value:
                place = next(self._places)
                mapping.add(key, self.convert(item, depth + 1), place)
            return mapping
        if isinstance(value, bool):
            return str(value).lower()
        return None if value is None else str(value)


def _past_the_limit(path: Path) -> InputError:
    return InputError(f"{path}: is past the limit of {MAX_NESTING} levels or {MAX_NODES:,} values")


def _key_values(path: Path, text: str, wanted: Vocabulary) -> Located | None:
    document = key_values(path, text)
    sections = [value for value in document.values() if isinstance(value, Located)]
    return document if wanted.is_header([*document, *itertools.chain(*sections)]) else None
