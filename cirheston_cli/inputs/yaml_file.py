"""YAML as mappings that know their lines, lists and text.

Scalars stay text, because only the key knows whether `010` or `NO` is a number, a flag or a name.
The document is built from the parser's events, so that the limits bite before memory is spent.
"""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from cirheston_cli.inputs.numbers import Unreadable
from cirheston_cli.problems import InputError, Problem, shown

# These hold a fit for every day of a century.
MAX_MEGABYTES = 20
MAX_NODES = 1_000_000
MAX_NESTING = 32

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TOO_DEEP = f"nested deeper than the limit of {MAX_NESTING}"
_NULLS = {"", "~", "null", "Null", "NULL"}
_PICKLED_NUMPY = re.compile(r"tag:yaml\.org,2002:python/object/apply:numpy\.")
_PICKLED_REASON = (
    "is a NumPy object, which yaml.dump saves as bytes; convert it with float() or .tolist() "
    "and save the file again"
)


class Located(dict[str, Any]):
    """A mapping that knows where it, and each of its keys, was written."""

    def __init__(self, place: str = "") -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, str] = {}
        # Mistakes that were found while reading wait here, to be reported with all the others.
        self.problems: list[Problem] = []
        # A manifest's study is generated, so no user is told that some of its keys go unused.
        self.is_generated = False
        # A table's row has the decimal mark here that the rest of the table shows.
        self.decimal_mark: str | None = None
        # The sections of an INI file belong together, more than the mappings of other files do.
        self.is_section = False
        # These parts of the file were not read at all, such as a workbook's hidden sheets.
        self.unread: list[str] = []

    @classmethod
    def at(cls, place: str, mapping: Mapping[str, Any]) -> "Located":
        located = cls(place)
        located.update(mapping)
        return located

    @classmethod
    def copy_of(cls, mapping: Mapping[Any, Any]) -> "Located":
        copy = cls()
        copy.update({str(key): value for key, value in mapping.items()})
        if isinstance(mapping, Located):
            copy.place, copy.places = mapping.place, dict(mapping.places)
            copy.problems = mapping.problems
        return copy

    def put(self, key: str, value: Any, place: str) -> None:
        self[key], self.places[key] = value, place

    def add(self, key: str, value: Any, place: str) -> None:
        """Like `put`, but a key that is there already is a mistake."""
        if key in self:
            first = self.places[key].rpartition(", ")[2]
            self.problems.append(Problem(f"{place}: {key} is also on {first}; keep one"))
        else:
            self.put(key, value, place)

    def locate(self, problem: Problem) -> Problem:
        """The problem with its file and line, or with its option, in front."""
        if problem.key is None:
            return problem
        place = self.places.get(problem.key, self.place)
        if place.startswith("--"):
            return Problem(f"{place}: {problem.text}")
        return Problem(f"{place}: {problem}") if place else problem


def parse_yaml(path: Path, text: str) -> list[Any]:
    """Its documents, of which there is at least one."""
    # Word processors curl the quotes around a value.
    text = re.sub(r'(?m)(^|[\s\[{,:])[“„]([^“”"\n]*)[”“]', r'\1"\2"', text)
    try:
        documents = _Builder(path, yaml.parse(text, _PARSER)).documents()
    except yaml.YAMLError as error:
        raise InputError(_syntax_message(path, text, error)) from None
    if not documents:
        raise InputError(f"{path}: is empty but for comments")
    return documents


def _syntax_message(path: Path, text: str, error: yaml.YAMLError) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        return f"{path}: holds a control character; remove it"
    number = error.problem_mark.line
    lines = text.split("\n")
    if number < len(lines) and re.match(r" *\t", lines[number]):
        return f"{path}, line {number + 1}: a tab is used as indentation; use spaces"
    # The parser reads ahead of the builder, and may meet a limit of its own first.
    if "nesting depth" in (error.problem or ""):
        return f"{path}, line {number + 1}: {_TOO_DEEP}"
    context = ""
    if error.context and error.context_mark:
        context = f" ({error.context} from line {error.context_mark.line + 1})"
    return f"{path}, line {number + 1}: not valid YAML: {error.problem}{context}"


class _Anchored(NamedTuple):
    """A value that an alias may repeat, and what each repeat adds towards the limits."""

    value: Any
    nodes: int
    height: int


class _Builder:
    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path, self.events = path, events
        self.anchors: dict[str, _Anchored] = {}
        self.nodes = 0
        self.deepest = 0

    def documents(self) -> list[Any]:
        starts = (event for event in self.events if isinstance(event, yaml.DocumentStartEvent))
        values = [self.value(next(self.events), 0) for _ in starts]
        return [value for value in values if value is not None]

    def value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"{self.place(event)}: *{event.anchor} has no anchor before it")
            value, nodes, height = self.anchors[event.anchor]
            self.count(nodes, depth + height, event)
            return value
        # The depth is measured afresh within this value, in case it has an anchor.
        nodes_before, deepest_before = self.nodes, self.deepest
        self.deepest = 0
        if isinstance(event, yaml.ScalarEvent):
            self.count(1, depth, event)
            value = None if not event.style and event.value in _NULLS else event.value
        else:
            self.count(1, depth + 1, event)
            if isinstance(event, yaml.SequenceStartEvent):
                value = [self.value(item, depth + 1) for item in self.members()]
            else:
                value = self.mapping(event, depth + 1)
            if _PICKLED_NUMPY.match(event.tag or ""):
                value = Unreadable.because(_PICKLED_REASON, "NumPy object")
        if event.anchor:
            nodes, height = self.nodes - nodes_before, self.deepest - depth
            self.anchors[event.anchor] = _Anchored(value, nodes, height)
        self.deepest = max(self.deepest, deepest_before)
        return value

    def mapping(self, start: Any, depth: int) -> Located:
        mapping, inherited = Located(self.place(start)), []
        for event in self.members():
            key, value = self.value(event, depth), self.value(next(self.events), depth)
            place = self.place(event)
            if not isinstance(key, str):
                raise InputError(f"{place}: a key must be a word, not {shown(key)}")
            parents = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(parent, Located) for parent in parents):
                inherited += parents
            else:
                mapping.add(key, value, place)
        # YAML's merge key, <<, fills in only what the mapping does not say itself.
        for parent in inherited:
            for key in parent:
                if key not in mapping:
                    mapping.put(key, parent[key], parent.places[key])
        return mapping

    def members(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def count(self, nodes: int, depth: int, event: Any) -> None:
        self.nodes, self.deepest = self.nodes + nodes, max(self.deepest, depth)
        if depth > MAX_NESTING:
            raise InputError(f"{self.place(event)}: {_TOO_DEEP}")
        if self.nodes > MAX_NODES:
            raise InputError(
                f"{self.path}: has more than the limit of {MAX_NODES:,} nodes, aliases expanded"
            )

    def place(self, event: Any) -> str:
        return f"{self.path}, line {event.start_mark.line + 1}"
