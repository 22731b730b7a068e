"""A file of any supported format, as mappings, lists and text."""

import itertools
import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cirheston_cli.inputs.records import Recogniser, records, records_in_text
from cirheston_cli.inputs.text import read_text
from cirheston_cli.inputs.workbook import is_workbook, read_workbook
from cirheston_cli.inputs.yaml_file import (
    MAX_MEGABYTES,
    MAX_NESTING,
    MAX_NODES,
    Located,
    parse_yaml,
)
from cirheston_cli.problems import InputError, Problem

_JSON_LINES = re.compile(r"(?:\s*\{[^\n]*\}[ \t]*(?:\n|$)){2,}\s*")
# Outside its strings, JSON has a brace only where a mapping begins, and a colon only after a key.
_JSON_TOKEN = re.compile(r'\{|"(?:[^"\\]|\\.)*"(?P<colon>\s*:)?')
_TOML_KEY_PART = r"""\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*"""
_KEY_VALUE = re.compile(
    r"""(.{1,80}?) \s* (?: [=:]\s* | \s(?=[-+−.\d]) ) (.*)    # a key ends at = or : or a number
      | (\S+) \s* (.*)                                        # or else after its first word""",
    re.VERBOSE,
)


def read_document(path: Path, wanted: Recogniser) -> Any:
    """A table becomes a list with a mapping for each row, or for each column."""
    if is_workbook(path):
        sheets = Located(str(path))
        for name, rows in read_workbook(path).sheets.items():
            sheets[name] = records(f"{path}, sheet {name}", rows, wanted)
        return sheets
    text, suffix = read_text(path, MAX_MEGABYTES), path.suffix.lower()
    looks_like_yaml = re.search(r"(?m)^\w+: ", text)
    if suffix == ".toml" and not looks_like_yaml:
        return _toml(path, text)
    if suffix in (".json", ".jsonc"):
        text = re.sub(r"(?m)^[ \t]*//.*", "", text)  # Editors allow comments in JSON.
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
        may_be_a_table = len(mapping) <= 2 and "\n" in text
        if may_be_a_table and (table := records_in_text(path, text, wanted)):
            return table
        return mapping
    if all(isinstance(document, dict | list) for document in documents):
        return documents
    return _other_text(path, text, wanted) or documents


def _other_text(path: Path, text: str, wanted: Recogniser) -> Any:
    """What is neither one JSON value nor YAML: JSON Lines, a table, or lines of `key value`."""
    if _JSON_LINES.fullmatch(text):
        as_a_list = "[" + re.sub(r"\}[ \t]*(?=\n\s*\{)", "},", text) + "]"
        return _json(path, as_a_list) or parse_yaml(path, as_a_list)
    # A YAML or JSON file with a mistake in it is not read in some other way.
    has_a_mapping = re.search(r"(?m)^[^#\n]*(: |\{)", text)
    if path.suffix.lower() in (".json", ".yaml", ".yml") and has_a_mapping:
        return None
    return records_in_text(path, text, wanted) or _key_values(path, text, wanted)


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


def _key_values(path: Path, text: str, wanted: Recogniser) -> Located | None:
    mapping = Located(str(path))
    for number, line in enumerate(text.split("\n"), 1):
        place, uncommented = f"{path}, line {number}", re.split("#|//", line)[0]
        if match := _KEY_VALUE.fullmatch(uncommented.strip(" \t,;")):
            key, value = (part.strip(" \t\"'") for part in match.groups() if part is not None)
            if key in mapping and re.search(r"\d", value):
                mapping.problems.append(Problem(f"{place}: {key} appears twice; keep one"))
            mapping.put(key, value or None, place)
    return mapping if wanted(list(mapping)) else None
