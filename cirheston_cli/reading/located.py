"""A mapping from a file, which can say where a mistake in it stands."""

from collections.abc import Mapping
from typing import Any

from cirheston_cli.problems import Problem


class Located(dict[str, Any]):
    """A mapping that knows where it, and each of its keys, was written."""

    def __init__(self, place: str = "") -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, str] = {}
        # A key that was written twice waits here, to be reported with all other mistakes.
        self.repeated: dict[str, Problem] = {}
        # A manifest's study is generated, so no user is told that some of its keys go unused.
        self.is_generated = False
        # The sections of an INI file belong together, more than the mappings of other files do.
        self.is_section = False
        # These parts of the file were not read at all, such as a workbook's hidden sheets.
        self.unread: list[str] = []

    @property
    def problems(self) -> list[Problem]:
        return list(self.repeated.values())

    @classmethod
    def at(cls, place: str, mapping: Mapping[str, Any]) -> "Located":
        located = cls(place)
        located.update(mapping)
        return located

    @classmethod
    def copy_of(cls, mapping: Mapping[Any, Any]) -> "Located":
        copy = cls.at("", {str(key): value for key, value in mapping.items()})
        if isinstance(mapping, Located):
            copy.place, copy.places = mapping.place, dict(mapping.places)
            copy.repeated = mapping.repeated
        return copy

    def put(self, key: str, value: Any, place: str) -> None:
        self[key], self.places[key] = value, place

    def add(self, key: str, value: Any, place: str) -> None:
        """Like `put`, but a key that is there already is a mistake."""
        if key in self:
            self.repeated[key] = Problem(f"{place}: {key} appears twice; keep one")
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
