"""What is known about a row, a rate or a scheme, as data. Only `output/` turns it into words."""

from collections.abc import Iterable
from enum import Enum, auto
from itertools import chain
from typing import Any, NamedTuple


class Status(Enum):
    """The base of each family of statuses. Calling a member with its figures makes a remark."""

    def __call__(self, *details: Any) -> "Remark":
        return Remark(self, details)


class Remark(NamedTuple):
    status: Status
    details: tuple[Any, ...]

    def as_json(self) -> dict[str, Any]:
        return {"status": self.status.name, "details": list(self.details)}

    @classmethod
    def from_json(cls, stored: dict[str, Any], *families: type[Status]) -> "Remark":
        known: dict[str, Status] = {one.name: one for one in chain(General, *families)}
        return known[stored["status"]](*stored["details"])


# A table has these in its column `remarks`, which its users see in words, as `note`.
Remarks = tuple[Remark, ...]


class General(Status):
    """Statuses that tables of several kinds have."""

    DIVERGED = auto()
    # These stand for the members of the consistency check's `Limit`.
    WRONG_LIMIT, FIXED_SEED, NOT_COUPLED = auto(), auto(), auto()
    IN_LAW_ONLY, ON_OTHER_NOISE = auto(), auto()
    # The model was fitted with further terms, such as jumps.
    OMITS = auto()
    UNFINISHED = auto()
    # Its one detail is a text that was stored as such. Nothing is decided by it.
    QUOTED = auto()


# With any of these, a row is no strong error of a scheme that converges to the solution.
FLAWS = (
    General.WRONG_LIMIT,
    General.FIXED_SEED,
    General.NOT_COUPLED,
    General.IN_LAW_ONLY,
    General.ON_OTHER_NOISE,
)


def among(remarks: Iterable[Remark], *statuses: Status) -> Remarks:
    return tuple(remark for remark in remarks if remark.status in statuses)
