"""The base of Model and Study: keys in any spelling, and all mistakes reported at once."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, ValidationError

from cirheston_cli.problems import InputError, Problem
from cirheston_cli.reading.names import look_up, normalised_name

# Each unknown key costs a search for the nearest name, so no more than these are reported.
_MOST_UNKNOWN_KEYS = 100


class Checked(BaseModel):
    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, validate_default=True)

    # A field may also be given under one of these other names.
    spellings: ClassVar[dict[str, str]] = {}
    # A message on a missing field offers this way out.
    if_missing: ClassVar[dict[str, str]] = {}

    def __init__(self, /, **given: Any) -> None:
        written, problems = self._written_as(given)
        values = {field: given[key] for field, key in written.items() if given[key] is not None}
        # Left empty, a key with a default would silently take it.
        for field, key in written.items():
            if given[key] is None and type(self).model_fields[field].default is not None:
                problems.append(Problem("has no value; give one, or remove the key", key))
        try:
            super().__init__(**self._with_implied(values))
        except ValidationError as error:
            problems += _problems_of(error, written, self.if_missing)
        else:
            for conflict in self._conflicts():
                problems.append(
                    conflict._replace(key=written.get(conflict.key or "", conflict.key))
                )
        if problems:
            raise InputError(*problems)

    @classmethod
    def known_keys(cls) -> dict[str, str]:
        return {field: field for field in cls.model_fields} | cls.spellings

    @classmethod
    def fields_among(cls, keys: Iterable[str]) -> dict[str, str]:
        """The keys that stand for a field, each with that field."""
        known = {normalised_name(spelling): field for spelling, field in cls.known_keys().items()}
        return {key: known[normalised_name(key)] for key in keys if normalised_name(key) in known}

    @classmethod
    def mistakes_in(cls, keys: Iterable[str]) -> list[Problem]:
        return cls._written_as(keys)[1]

    @classmethod
    def _written_as(cls, keys: Iterable[str]) -> tuple[dict[str, str], list[Problem]]:
        """For each field the key that the user wrote, and what is wrong with the other keys."""
        written: dict[str, str] = {}
        problems: list[Problem] = []
        fields = cls.fields_among(keys)
        for key in keys:
            if len(problems) > _MOST_UNKNOWN_KEYS:
                break
            try:
                field = fields.get(key) or look_up(key, cls.known_keys(), "key")
            except InputError as error:
                problems.append(Problem(str(error), key))
                continue
            if written.setdefault(field, key) != key:
                text = f"{written[field]} and {key} both stand for {field}; keep one"
                problems.append(Problem(text, key))
        return written, problems

    @classmethod
    def _with_implied(cls, values: dict[str, Any]) -> dict[str, Any]:
        """Add the defaults that depend on other values."""
        return values

    def _conflicts(self) -> Iterable[Problem]:
        """Mistakes between fields, each of which is valid alone."""
        return ()


def _problems_of(
    error: ValidationError, written: dict[str, str], if_missing: dict[str, str]
) -> Iterator[Problem]:
    """Pydantic's findings in our parsers' own words, each under the key that the user wrote."""
    for mistake in error.errors():
        field = str(mistake["loc"][0])
        if mistake["type"] != "missing":
            for cause in str(mistake["ctx"]["error"]).splitlines():
                yield Problem(cause, written.get(field, field))
        elif field not in written:
            yield Problem("is missing" + if_missing.get(field, ""), field)
