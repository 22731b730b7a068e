"""YAML, JSON, TOML, INI and lines of `key value`, as mappings, lists and text.

Scalars stay text, because only the key knows whether `010` or `NO` is a number, a flag or a name.
"""

import configparser
import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from cirheston_cli.problems import InputError, shown
from cirheston_cli.reading.located import Located
from cirheston_cli.reading.numbers import Unreadable

# These hold a fit for every day of a century.
MAX_MEGABYTES = 20
MAX_VALUES = 1_000_000
MAX_NESTING = 32

_YAML = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_PICKLED = "is a NumPy object, which yaml.dump saves as bytes; convert it with float() or .tolist()"
# Numbers stay text, and a mapping stays a tuple of pairs, which keeps a repeated key.
_JSON = json.JSONDecoder(
    object_pairs_hook=tuple, parse_float=str, parse_int=str, parse_constant=str
)
_SPACE = re.compile(r"\s*")
_DEEP_TOML_KEY = rf"""(?:\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*){{{MAX_NESTING}}}"""
# A key ends at = or : or a number, or else after its first word.
_KEY_VALUE = re.compile(r"(.{1,80}?)\s*(?:[=:]\s*|\s(?=[-+−.\d]))(.*)|(\S+)\s*(.*)")
_COMMENT = re.compile(r"#|//|^\s*;|\s;")


def from_yaml(path: Path, text: str) -> Any:
    # Word processors curl the quotes around a value.
    text = re.sub(r'(?m)(^|[\s\[{,:])[“„]([^“”"\n]*)[”“]', r'\1"\2"', text)
    try:
        # The limits come first, since the composer would spend the memory, or its stack.
        depth = values = 0
        for event in yaml.parse(text, _YAML):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            values += isinstance(event, yaml.NodeEvent)
            _require_within_the_limits(path, values, depth)
        documents = _Converter(path).all(list(yaml.compose_all(text, _YAML)))
    except yaml.MarkedYAMLError as error:
        # The parser reads ahead, and may meet a limit of its own first.
        if "nesting depth" in (error.problem or ""):
            raise _past_the_limit(path) from None
        line = error.problem_mark.line if error.problem_mark else 0
        cause = f"not valid YAML: {error.problem}"
        if re.match(r" *\t", "".join(text.split("\n")[line : line + 1])):
            cause = "a tab is used as indentation; use spaces"
        elif error.context and error.context_mark:
            cause += f" ({error.context} from line {error.context_mark.line + 1})"
        raise InputError(f"{path}, line {line + 1}: {cause}") from None
    except yaml.YAMLError:
        raise InputError(f"{path}: holds a control character; remove it") from None
    return documents


def from_json(path: Path, text: str) -> Any:
    """One value, or one after another, as in JSON Lines."""
    _require_within_the_limits(path, text.count(",") + text.count("[") + text.count("{"))
    documents, end, text = [], 0, text.rstrip()
    try:
        while end < len(text):
            document, end = _JSON.raw_decode(text, _SPACE.match(text, end).end())  # type: ignore[union-attr]
            documents.append(document)
            _require_within_the_limits(path, len(documents))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise _past_the_limit(path) from None
    return _Converter(path).all(documents)


def from_toml(path: Path, text: str) -> Any:
    # The parser takes quadratic time over the dots of one key.
    if re.search(_DEEP_TOML_KEY, text) or sum(map(text.count, ",=[")) > MAX_VALUES:
        raise _past_the_limit(path)
    try:
        return _Converter(path).all([tomllib.loads(text)])
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    except (RecursionError, ValueError):
        raise _past_the_limit(path) from None


def from_ini(path: Path, text: str) -> Located:
    """A mapping for each section, with the defaults in it."""
    _require_within_the_limits(path, text.count("\n"))
    parser = configparser.ConfigParser(
        allow_no_value=True, inline_comment_prefixes=("#", ";", "//")
    )
    parser.optionxform = str  # type: ignore[method-assign, assignment]
    try:
        # A percent sign that begins no reference to another key is a unit.
        parser.read_string(re.sub(r"%%?(?!\()", "%%", text), str(path))
        _require_within_the_limits(path, len(parser) * len(parser.defaults()))
        sections = {name: dict(parser[name]) for name in parser.sections() or ["DEFAULT"]}
    except configparser.MissingSectionHeaderError:
        return from_lines(path, text)
    # Before Python 3.13, a continued line under a key without a value raises AttributeError.
    except (configparser.Error, AttributeError) as error:
        raise InputError(f"{path}: is not valid INI: {' '.join(str(error).split())}") from None
    document = Located(str(path))
    for name, options in sections.items():
        document[name.strip()] = section = Located(f"{path}, section {name}")
        section.is_section = True
        for key, value in options.items():
            # A line such as `kappa 1.5` is a key without a value to configparser.
            key, value = key_and_value(key) if value is None else (key, value.strip("\"',;"))
            section[key] = value or None
    return document


def from_lines(path: Path, text: str) -> Located:
    """Lines of `key value` or `key = value`."""
    _require_within_the_limits(path, text.count("\n"))
    document = Located(str(path))
    for number, line in enumerate(text.split("\n"), 1):
        place, line = f"{path}, line {number}", _COMMENT.split(line)[0].strip(" \t,;")
        if re.fullmatch(r"\[[^\d,]+\w*\]", line):
            raise InputError(f"{place}: a file with sections begins with one, and is named .ini")
        if line:
            key, value = key_and_value(line)
            # Lines of prose may well begin with the same word.
            (document.add if re.search(r"\d", value) else document.put)(key, value or None, place)
    return document


def key_and_value(line: str) -> tuple[str, str]:
    match = _KEY_VALUE.fullmatch(" ".join(line.split()))
    key, value = [part for part in match.groups() if part is not None] if match else [line, ""]
    return key.strip(" \t\"'"), value.strip(" \t\"'")


PARSERS: dict[str, Callable[[Path, str], Any]] = {
    **dict.fromkeys((".yaml", ".yml"), from_yaml),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), from_json),
    **dict.fromkeys((".ini", ".cfg", ".conf"), from_ini),
    ".toml": from_toml,
}


def _require_within_the_limits(path: Path, values: int, depth: int = 0) -> None:
    if values > MAX_VALUES or depth > MAX_NESTING:
        raise _past_the_limit(path)


def _past_the_limit(path: Path) -> InputError:
    return InputError(f"{path}: is past the limit of {MAX_NESTING} levels or {MAX_VALUES:,} values")


class _Converter:
    """Turns what a library has parsed into Located mappings, lists and text. Aliases count anew."""

    def __init__(self, path: Path) -> None:
        self._path, self._values = path, 0

    def all(self, documents: list[Any]) -> Any:
        """The one document of a file, or else a list."""
        found = self._converted(documents[0] if len(documents) == 1 else documents, (), 0)
        if len(documents) > 1:
            found = [document for document in found if document is not None] or None
            found = found[0] if found and len(found) == 1 else found
        if found is None or not documents:
            raise InputError(f"{self._path}: is empty but for comments")
        if isinstance(found, Located):
            found.place = str(self._path)
        return found

    def _converted(self, value: Any, way: tuple[str, ...], depth: int) -> Any:
        self._values += 1
        _require_within_the_limits(self._path, self._values, depth - 1)
        match value:
            case yaml.ScalarNode():
                return None if not value.style and value.value in _NULLS else value.value
            case yaml.CollectionNode() if "python/object/apply:numpy." in value.tag:
                return Unreadable.because(_PICKLED, "NumPy object")
            case yaml.SequenceNode(value=items) | (list() as items):
                numbered = enumerate(items, 1)
                return [self._converted(one, (*way, f"item {n}"), depth + 1) for n, one in numbered]
            case yaml.MappingNode(value=pairs) | (tuple() as pairs):
                return self._mapping(self._place(value, way), pairs, way, depth + 1)
            case dict():
                return self._mapping(self._place(value, way), value.items(), way, depth + 1)
            case bool():
                return str(value).lower()
        return None if value is None else str(value)

    def _mapping(self, place: str, pairs: Any, way: tuple[str, ...], depth: int) -> Located:
        mapping, inherited = Located(place), []
        for written, item in pairs:
            key = written.value if isinstance(written, yaml.Node) else written
            if not isinstance(key, str):
                raise InputError(
                    f"{self._place(written, way)}: a key must be a word, not {shown(key)}"
                )
            value = self._converted(item, (*way, key), depth)
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, Located) for parent in parents):
                inherited += parents
            else:
                mapping.add(key, value, self._place(written, way))
        # YAML's merge key, <<, fills in only what the mapping does not say itself.
        for parent in inherited:
            for key in [key for key in parent if key not in mapping]:
                mapping.put(key, parent[key], parent.places[key])
        return mapping

    def _place(self, node: Any, way: tuple[str, ...]) -> str:
        """Only YAML's parser knows the lines. Elsewhere it is the way to the mapping."""
        if isinstance(node, yaml.Node):
            return f"{self._path}, line {node.start_mark.line + 1}"
        return ", ".join([str(self._path), *(step[:40] for step in way)])
