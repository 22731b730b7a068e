"""Writes safely: each file whole or not at all, and one writer to a folder at a time."""

import errno
import hashlib
import logging
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from cirheston_cli.problems import InputError, RunError

log = logging.getLogger(__name__)

LOCK = ".lock"

# A file system that has no locks answers with one of these.
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP}
_LONGEST_NAME = 60


def write_atomically(path: Path, content: bytes | str, durable: bool = False) -> None:
    """`durable` also waits for the disk, for a file that could not be computed again."""
    temporary = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(as_bytes(content))
            if durable:
                file.flush()
                os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        raise RunError(
            f"Cannot write {path}: {error.strerror}. Mend that, then run the same command again."
        ) from None


def move(path: Path, target: Path) -> None:
    """If it exists."""
    try:
        if os.path.lexists(path):
            target.parent.mkdir(parents=True, exist_ok=True)
            path.rename(target)
    except OSError as error:
        raise RunError(f"Cannot move {path} to {target}: {error.strerror}.") from None


def write_if_changed(path: Path, content: bytes | str) -> None:
    if not holds(path, content):
        write_atomically(path, content)


def holds(path: Path, content: bytes | str) -> bool:
    """Whether the file exists, with exactly this content."""
    return content_of(path) == as_bytes(content)


def content_of(path: Path) -> bytes | None:
    """None if there is no such file to read."""
    try:
        return path.read_bytes() if path.is_file() else None
    except OSError:
        return None


def as_bytes(content: bytes | str) -> bytes:
    """A path's bytes that are no UTF-8 become escapes, which JSON reads back as they were."""
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content


def with_plain_line_ends(content: bytes) -> bytes:
    """Git may check a text file out with the line ends of Windows, which is no edit."""
    return content.replace(b"\r\n", b"\n")


def keep_a_copy(path: Path, content: bytes) -> None:
    """A file that is about to be replaced may hold an edit, which is kept as NAME.edited.SUFFIX."""
    marks = ("edited" if n == 1 else f"edited-{n}" for n in count(1))
    names = (path.with_suffix(f".{mark}{path.suffix}") for mark in marks)
    kept = next(name for name in names if not os.path.lexists(name))
    write_atomically(kept, content, durable=True)
    log.warning("%s is not shown to be as cirheston wrote it, and is kept as %s.", path, kept.name)


def file_name(text: str) -> str:
    """The text itself if it is plain; if not, its plain part and a hash that keeps it distinct."""
    plain = re.sub(r"[^a-z0-9_.=]+", "-", text.lower()).strip("-.=")[:_LONGEST_NAME]
    if plain == text:
        return text
    mark = hashlib.sha256(text.encode()).hexdigest()[:6]
    return f"{plain}-{mark}" if plain else mark


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The operating system lets go of the lock however the process ends."""
    import filelock

    # A soft lock would outlive a killed run, and bar the folder for ever from another host.
    lock = filelock.FileLock(folder / LOCK, blocking=False, fallback_to_soft=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise RunError(f"Another process is writing to {folder}. Let it end first.") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise InputError(f"{folder}: cannot be written to: {error.strerror}") from None
        log.warning(
            "The file system of %s has no locks (%s). Going on without one: "
            "do not start a second run in this folder.",
            folder,
            error.strerror,
        )
    try:
        yield
    finally:
        lock.release()
