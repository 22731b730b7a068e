"""A file's own names for our parameters, as the user gives them with --map."""

from collections.abc import Mapping
from copy import copy
from typing import Any

from cirheston_cli.problems import InputError, Problem, shown, warn_if_overridden
from cirheston_cli.reading.located import Located
from cirheston_cli.reading.names import look_up, normalised_name
from cirheston_cli.study import values
from cirheston_cli.study.calibration.keys import field_of
from cirheston_cli.study.model import Model


class KeyMap:
    """Renames the keys of the files that it is shown, and notes which names it has met."""

    def __init__(self, given: object = ()) -> None:
        """From {NAME: KEY}, or from a list of NAME=KEY."""
        self._fields: dict[str, str] = {}
        self._unmet: dict[str, str] = {}
        for entry in values.items(given):
            pairs = (
                entry.items() if isinstance(entry, Mapping) else [str(entry).rpartition("=")[::2]]
            )
            for name, key in pairs:
                if not name:
                    text = f"expected NAME=KEY, as in meanVar=theta, not {shown(entry)}"
                    raise InputError(Problem(text, "map"))
                try:
                    field = look_up(key, Model.known_keys(), "parameter")
                except InputError as error:
                    raise InputError(Problem(str(error), "map")) from None
                warn_if_overridden(f"--map {name}", self._fields.get(normalised_name(name)), field)
                self._fields[normalised_name(name)] = field
                self._unmet[normalised_name(name)] = name

    @classmethod
    def of(cls, given: object) -> "KeyMap":
        return given if isinstance(given, KeyMap) else cls(given or ())

    def applied(self, node: Any) -> Any:
        """A copy under our names. A key that only looks like one of those is left out."""
        if isinstance(node, list) and self._fields:
            return [self.applied(item) for item in node]
        if not (isinstance(node, Located) and self._fields):
            return node
        named = {key for key in node if normalised_name(key) in self._fields}
        taken = set(map(self.own_name, named))
        renamed = copy(node)
        renamed.clear()
        renamed.places, renamed.repeated = (
            {},
            {self.own_name(k): v for k, v in node.repeated.items()},
        )
        renamed.unread = [
            *node.unread,
            *(key for key in node if key not in named and field_of(key) in taken),
        ]
        for key, value in node.items():
            self._unmet.pop(normalised_name(key), None)
            if key not in renamed.unread:
                renamed.add(
                    self.own_name(key), self.applied(value), node.places.get(key, node.place)
                )
        return renamed

    @property
    def problems(self) -> list[Problem]:
        """A name that no file has is a slip, which could leave a parameter at its default."""
        return [
            Problem(f"no model has the key {shown(name)}", "map") for name in self._unmet.values()
        ]

    def own_name(self, key: str) -> str:
        return self._fields.get(normalised_name(key), key)
