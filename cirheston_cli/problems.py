"""The two ways a command fails, and what helps to word their messages for the user."""

import logging
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

log = logging.getLogger(__name__)

# A note is no warning, but its level is just above theirs, so that Python shows it by default too.
NOTE = logging.WARNING + 1

_MOST_SHOWN = 20
_LONGEST_SHOWN = 60

_WARNING_FILTERS = threading.RLock()


class Problem(NamedTuple):
    text: str
    # This is the key at fault, as the user spelled it. Its file and line replace it later.
    key: str | None = None

    def __str__(self) -> str:
        return f"{self.key}: {self.text}" if self.key else self.text


class InputError(ValueError):
    """Bad input, with every mistake that was found in it."""

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        given = [Problem(one) if isinstance(one, str) else one for one in problems]
        self.problems = list(dict.fromkeys(given))

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:_MOST_SHOWN]]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"and {len(self.problems) - _MOST_SHOWN} more")
        return "\n".join(lines)


class RunError(RuntimeError):
    """Good input, but the run or the check failed."""


@contextmanager
def collecting(problems: list[Problem]) -> Iterator[None]:
    """Note an InputError and go on, so that all mistakes are reported at once."""
    try:
        yield
    except InputError as error:
        problems += error.problems


def warn_if_overridden(option: str, earlier: str | None, value: str) -> None:
    if earlier not in (None, value):
        log.warning("%s is given as %s and as %s. Only the last counts.", option, earlier, value)


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    text = "nothing" if value is None else repr(value)
    if len(text) > _LONGEST_SHOWN:
        return text[: _LONGEST_SHOWN - 3] + "..."
    return text


def listed(names: Sequence[object], most: int) -> str:
    """The first few of a user's names, each short enough for a message."""
    text = ", ".join(" ".join(str(name).split())[:_LONGEST_SHOWN] for name in names[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text


@contextmanager
def library_warnings_ignored() -> Iterator[None]:
    """Threads take turns here, since the filters that are saved and restored are the process's."""
    with _WARNING_FILTERS, warnings.catch_warnings(action="ignore"):
        yield
