"""Parsers for the kinds of value that models and studies hold."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from configparser import ConfigParser
from typing import TypeVar

from cirheston_cli.problems import InputError, Problem, collecting, shown
from cirheston_cli.reading import numbers
from cirheston_cli.reading.names import look_up

Value = TypeVar("Value")
Parser = Callable[[object], Value]

MAX_LEVEL = 24
MAX_ITEMS = 1000
STEP_LIMIT = f"the limit of 2^{MAX_LEVEL} steps"
LONGEST_LABEL = 200

NAME_SEPARATOR = r"\s*[,;]\s*"
# A comma between digits may be a decimal mark, so it separates numbers only before a space or
# after a percent sign.
_NUMBER_SEPARATOR = r",\s+|\s*;\s*|(?<=%),"
# A dash at the very start is a sign.
_RANGE_SEPARATOR = r"\.{2,3}|(?<=.)-|:|to|,"


def _within(parse: Parser[Value], allowed: Callable[[Value], bool], wanted: str) -> Parser[Value]:
    def parse_within(value: object) -> Value:
        try:
            if allowed(number := parse(value)):
                return number
        except numbers.NotANumber:
            pass
        raise InputError(f"must be {wanted}, not {shown(value)}")

    return parse_within


def real_from(low: float, high: float = math.inf) -> Parser[float]:
    wanted = f"a number from {low:g} to {high:g}" if high < math.inf else f"a number >= {low:g}"
    return _within(numbers.real, lambda number: low <= number <= high, wanted)


def whole_from(low: int, high: int, limit: str = "") -> Parser[int]:
    wanted = f"a whole number from {low} to {limit or high}"
    return _within(numbers.whole, lambda number: low <= number <= high, wanted)


any_real = _within(numbers.real, lambda _: True, "a finite number")
positive = _within(numbers.real, lambda number: number > 0, "a number > 0")
maturity = _within(numbers.years, lambda years: years > 0, "a number > 0, or a tenor such as 6M")
level = whole_from(0, MAX_LEVEL, f"{MAX_LEVEL} ({STEP_LIMIT})")


def flag(value: object) -> bool:
    if (state := ConfigParser.BOOLEAN_STATES.get(str(value).strip().lower())) is None:
        raise InputError(f"must be true or false, not {shown(value)}")
    return state


def one_of(kind: str, names: Iterable[str]) -> Parser[str]:
    return lambda value: look_up(value, {name: name for name in names}, kind)


def label(value: object) -> str:
    """A name on one line. Whatever it looks like, it stays text."""
    text = "" if isinstance(value, list | tuple | dict) else " ".join(str(value).split())
    # Control characters and halves of surrogate pairs cannot be shown or saved.
    is_printable = all(unicodedata.category(character) not in ("Cc", "Cs") for character in text)
    if not (0 < len(text) <= LONGEST_LABEL and is_printable):
        raise InputError(f"must be a line of 1 to {LONGEST_LABEL} characters, not {shown(value)}")
    return unicodedata.normalize("NFC", text)


def level_range(value: object) -> tuple[int, int]:
    """The two ends of A..B, A:B, A-B or [A, B]. One level is a range too."""
    if isinstance(value, str):
        ends: list[object] = list(re.split(_RANGE_SEPARATOR, numbers.normalised(value)))
    else:
        ends = items(value)
        if len(ends) == 1 and isinstance(ends[0], str):
            return level_range(ends[0])
    if len(ends) not in (1, 2):
        raise InputError(f"must be the two ends of a range, as in 1..12, not {shown(value)}")
    first, last = level(ends[0]), level(ends[-1])
    if first > last:
        raise InputError(f"runs backwards; write {last}..{first}")
    return first, last


def items(value: object, separator: str | None = None) -> list[object]:
    """The entries of a list, or a lone value as a list of one. Text is split at the separator."""
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        entries = list(value)
    else:
        entries = [value]
    pieces: list[object] = []
    for entry in entries:
        if separator and isinstance(entry, str):
            pieces += re.split(separator, entry.strip())
        else:
            pieces.append(entry)
    return pieces


def list_of(parse: Parser[Value], separator: str) -> Parser[tuple[Value, ...]]:
    """A parser of a list, which keeps each value once and in the order given."""

    def parse_list(value: object) -> tuple[Value, ...]:
        entries = items(value, separator)
        if len(entries) > MAX_ITEMS:
            raise InputError(f"lists {len(entries):,} values; the limit is {MAX_ITEMS:,}")
        parsed: list[Value] = []
        problems: list[Problem] = []
        for entry in entries:
            with collecting(problems):
                parsed.append(parse(entry))
        if problems:
            raise InputError(*problems)
        return tuple(dict.fromkeys(parsed))

    return parse_list


def names(parse: Parser[Value]) -> Parser[tuple[Value, ...]]:
    return list_of(parse, NAME_SEPARATOR)


def patterns(value: object) -> tuple[str, ...]:
    """A name may have a comma in it, so no pattern is split."""
    try:
        return list_of(label, "")(value)
    except InputError as error:
        raise InputError(Problem(str(error), "pick")) from None


def reals(parse: Parser[Value]) -> Parser[tuple[Value, ...]]:
    def not_a_bare_comma(value: object) -> Value:
        if isinstance(value, str) and "," in value:
            listed = value.replace(",", ", ")
            single = f", or {value.replace(',', '.')}" if value.count(",") == 1 else ""
            raise InputError(f"{value} is ambiguous: write '{listed}' for a list{single}")
        return parse(value)

    return list_of(not_a_bare_comma, _NUMBER_SEPARATOR)
