"""Looks up a name in any letter case, and suggests the nearest when it is unknown."""

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import TypeVar

from cirheston_cli.problems import InputError, shown

Named = TypeVar("Named")

# The search for the nearest name takes quadratic time, so it looks at no more characters than this.
_LONGEST_NAME = 100


def normalised_name(name: object) -> str:
    """A name without its letter case and its separators."""
    return _normalised(str(name))


@functools.lru_cache(maxsize=2**12)  # Each row of a table asks again for the same keys.
def _normalised(name: str) -> str:
    return re.sub(r"[\s_\-–]", "", unicodedata.normalize("NFKC", name).casefold())


@functools.lru_cache(maxsize=2**12)
def words(name: str) -> tuple[str, ...]:
    """The words of snake_case, camelCase or plain text."""
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z])", " ", name[:_LONGEST_NAME])
    return tuple(re.findall(r"[^\W_]+", spaced.lower()))


def look_up(name: object, known: Mapping[str, Named], kind: str) -> Named:
    spellings = {normalised_name(spelling): spelling for spelling in known}
    wanted = normalised_name(name)[:_LONGEST_NAME]
    if wanted in spellings:
        return known[spellings[wanted]]
    # Swapped letters, as in FET, are the likeliest slip, and one that difflib ranks low.
    near = [spelling for spelling in spellings if sorted(spelling) == sorted(wanted)]
    near += difflib.get_close_matches(wanted, spellings, n=1)
    if near:
        raise InputError(f"unknown {kind} {shown(name)}; did you mean {spellings[near[0]]}?")
    # What has several spellings is offered under its first.
    choices: dict[int, str] = {}
    for spelling, named in known.items():
        choices.setdefault(id(named), spelling)
    raise InputError(f"unknown {kind} {shown(name)}; choose from {', '.join(choices.values())}")


def is_among(name: object, known: Iterable[str]) -> bool:
    return normalised_name(name) in map(normalised_name, known)
