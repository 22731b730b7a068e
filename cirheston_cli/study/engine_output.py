"""What an engine wrote: a dump of paths, or a table of prices. A study knows it by its hash."""

import hashlib
import io
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from cirheston_cli.problems import InputError, shown
from cirheston_cli.reading.arrays import arrays_in, require_a_matrix
from cirheston_cli.reading.path_tables import is_long_header, opened, paths_in
from cirheston_cli.reading.text import unreadable

# A dump has the prices or their logarithms, and perhaps the variances.
ARRAYS = ("s", "x", "v")
# An array is hashed in blocks of about so many numbers, since it may be mapped from a large file.
_HASHED_AT_ONCE = 2**20


@dataclass(frozen=True)
class EngineOutput:
    # What was given in Python has no file.
    file: str
    sha256: str
    # That has its arrays by name here, or its table as text.
    content: Any = field(default=None, compare=False, repr=False)
    # A manifest only claims that the file has this hash.
    is_claimed: bool = field(default=False, compare=False)

    @property
    def name(self) -> str:
        return Path(self.file).name

    @property
    def path(self) -> Path:
        """As short as it can be written from here."""
        path = Path(self.file)
        return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path

    @property
    def place(self) -> str:
        return str(self.path) if self.file else "the data"

    def as_mapping(self) -> dict[str, str]:
        return {"file": self.file, "sha256": self.sha256}

    @contextmanager
    def arrays(self, T: float, ignored: Sequence[str] = ()) -> Iterator[Mapping[str, Any]]:
        """Those of a dump by name. A CSV or a compressed array is first copied to TMPDIR."""
        with ExitStack() as stack:

            def new_file() -> IO[bytes]:
                return stack.enter_context(tempfile.TemporaryFile())

            place, found = self.place, self.content
            try:
                if isinstance(found, str):
                    found = paths_in(io.StringIO(found), place, T, ignored, new_file)
                elif self.file:
                    found = arrays_in(
                        stack.enter_context(self.path.open("rb")), place, ARRAYS, new_file
                    )
                if found is None:
                    found = paths_in(
                        stack.enter_context(opened(self.path)), place, T, ignored, new_file
                    )
            except OSError as error:
                raise unreadable(self.path, error) from None
            yield found

    def require_unchanged(self) -> None:
        if self.is_claimed and not self.file:
            raise InputError("This run got its data from Python. Give them to verify() again.")
        if self.is_claimed and _in_a_file(self.path) != self:
            raise InputError(f"{self.path}: has changed since that run; name it again to verify it")


def dump(given: object) -> EngineOutput:
    """From a file, an array s, a pair (s, v), arrays by name, or a long DataFrame."""
    if found := _known(given):
        return found
    if isinstance(given, pd.DataFrame) and is_long_header(column_names(given)):
        return _in_a_frame(given)
    parts = {"s": given}
    if isinstance(given, Mapping):
        parts = {name: given[name] for name in ARRAYS if name in given}
    elif isinstance(given, tuple | list) and len(given) == 2:
        parts = dict(zip("sv", given, strict=True))
    arrays, digest = {}, hashlib.sha256()
    for name, part in parts.items():
        if part is None:
            continue
        try:
            array = arrays[name] = np.asarray(part)
        except ValueError:
            raise InputError(f"{name}: has rows of unequal lengths") from None
        require_a_matrix(array.shape, array.dtype, name)
        digest.update(f"{name} {array.shape} {array.dtype}".encode())
        rows = max(_HASHED_AT_ONCE // array.shape[1], 1)
        for first in range(0, len(array), rows):
            digest.update(array[first : first + rows].tobytes())
    return EngineOutput("", digest.hexdigest(), arrays)


def prices(given: Any) -> EngineOutput:
    """From a file or a DataFrame."""
    if found := _known(given):
        return found
    if not hasattr(given, "to_csv"):
        raise InputError(f"must be a file or a DataFrame, not {shown(given)}")
    return _in_a_frame(given)


def column_names(frame: pd.DataFrame) -> list[str]:
    return [str(name) for name in (*frame.index.names, *frame.columns) if name is not None]


def _in_a_frame(frame: Any) -> EngineOutput:
    text = frame.to_csv(index=any(frame.index.names))
    return EngineOutput("", hashlib.sha256(text.encode()).hexdigest(), text)


def _known(given: object) -> EngineOutput | None:
    if isinstance(given, Mapping) and given.keys() == {"file", "sha256"}:
        return EngineOutput(str(given["file"]), str(given["sha256"]), is_claimed=True)
    if isinstance(given, str | Path):
        return _in_a_file(Path(given))
    return given if isinstance(given, EngineOutput) else None


def _in_a_file(path: Path) -> EngineOutput:
    try:
        # It is read more than once, which a pipe would not allow.
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise unreadable(path, error) from None
    return EngineOutput(str(path.absolute()), digest)
