"""What is known about a row, a rate or a scheme.

Most of it is only told, and is plain text. What code goes by, or what a folder stores, has a
status, so that nothing is ever decided on a sentence.
"""

from collections.abc import Callable, Iterable
from enum import Enum
from itertools import chain
from typing import Any, NamedTuple, Self


class Status(Enum):
    """The base of each family of statuses. Calling a member with its figures makes a remark.

    A member is given its words: a text to fill in, or a function of the figures. Folders store its
    name and its figures, so the words are free to change.
    """

    words: str | Callable[..., str]

    def __new__(cls, words: str | Callable[..., str]) -> Self:
        status = object.__new__(cls)
        status._value_, status.words = len(cls.__members__), words
        return status

    def __call__(self, *details: Any) -> "Remark":
        return Remark(self, details)


class Remark(NamedTuple):
    status: Status
    details: tuple[Any, ...]

    def __str__(self) -> str:
        words = self.status.words
        return words.format(*self.details) if isinstance(words, str) else words(*self.details)

    def as_json(self) -> dict[str, Any]:
        return {"status": self.status.name, "details": list(self.details)}

    @classmethod
    def from_json(cls, stored: dict[str, Any], *families: type[Status]) -> "Remark":
        known: dict[str, Status] = {one.name: one for one in chain(General, *families)}
        return known[stored["status"]](*stored["details"])


# A table has these in its column `remarks`, which its users see in words, as `note`.
Remarks = tuple[Remark | str, ...]


class General(Status):
    """Statuses that tables of several kinds have."""

    DIVERGED = "diverged"
    # The model was fitted with further terms, such as jumps.
    OMITS = "the model leaves out {}"
    UNFINISHED = "the run is unfinished"
    # This is any text, in a place that stores only statuses.
    TEXT = "{}"


def among(remarks: Iterable[Remark | str], *statuses: Status) -> tuple[Remark, ...]:
    return tuple(one for one in remarks if isinstance(one, Remark) and one.status in statuses)


def without(remarks: Remarks, *statuses: Status) -> Remarks:
    return tuple(one for one in remarks if not among([one], *statuses))


def note(remarks: Remarks) -> str:
    """What the model leaves out comes last, since its words are the user's own."""
    return "; ".join(map(str, [*without(remarks, General.OMITS), *among(remarks, General.OMITS)]))
