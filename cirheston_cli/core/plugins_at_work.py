"""Which of a user's plugins are running, so that an interrupted command can name one that hangs."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_AT_WORK: dict[object, list[str]] = {}


@contextmanager
def at_work(names: Iterable[str]) -> Iterator[None]:
    call = object()
    _AT_WORK[call] = list(names)
    try:
        yield
    finally:
        del _AT_WORK[call]


def names_at_work() -> list[str]:
    return sorted({name for names in _AT_WORK.copy().values() for name in names})
