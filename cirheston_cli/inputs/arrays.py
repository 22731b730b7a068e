"""The arrays of a .npy, .npz or CSV file, of which only a block at a time is in memory.

Only numbers are read, so nothing is ever unpickled.
"""

import io
import math
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from cirheston_cli.core.tile import Floats
from cirheston_cli.inputs.names import is_among, normalised_name
from cirheston_cli.inputs.number_rows import number_rows
from cirheston_cli.problems import InputError, listed

# The one array of a file has this name, unless it has one that is asked for.
UNNAMED = ""

_ZIP, _PICKLE = b"PK", b"\x80"
# A zip's member follows a header of 30 bytes and two fields, whose lengths end that header.
_LOCAL_HEADER = struct.Struct("<26xHH")
_LONGEST_HEADER = 2**14


@dataclass(frozen=True)
class Stored:
    """Like an array with two axes, it has a `shape` and can be sliced along both."""

    file: IO[bytes]
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, int]
    is_by_columns: bool = False

    def __getitem__(self, block: tuple[slice, slice]) -> Floats:
        rows, columns = range(self.shape[0])[block[0]], range(self.shape[1])[block[1]]
        outer, inner = (columns, rows) if self.is_by_columns else (rows, columns)
        length = self.shape[0 if self.is_by_columns else 1]
        values = np.empty((len(outer), len(inner)), self.dtype)
        # Whole lines follow each other in the file, so they take a single read.
        targets = [values] if len(inner) == length else list(values)
        for line, target in zip(outer, targets, strict=False):
            self.file.seek(self.offset + (line * length + inner.start) * self.dtype.itemsize)
            target.reshape(-1)[:] = np.frombuffer(self.file.read(target.nbytes), self.dtype)
        return values.T if self.is_by_columns else values


@contextmanager
def arrays_in(path: Path, names: Collection[str]) -> Iterator[dict[str, Stored]]:
    """Those with these names. A CSV or a compressed array is first copied to a temporary file."""
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("rb"))
            opening = file.peek(len(npy.MAGIC_PREFIX))
            if opening.startswith(npy.MAGIC_PREFIX):
                arrays = {UNNAMED: _array_at(file, path.stat().st_size, str(path))}
            elif opening.startswith(_ZIP):
                arrays = _in_a_zip(path, file, names, stack)
            elif opening.startswith(_PICKLE):
                raise InputError(f"{path}: is a pickle, which is never opened; use numpy.savez")
            else:
                arrays = {UNNAMED: _in_text(path, _temporary_file(stack))}
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, struct.error):
            raise InputError(f"{path}: is cut short, or is no sound .npz file") from None
        yield arrays


def _temporary_file(stack: ExitStack) -> IO[bytes]:
    return stack.enter_context(tempfile.TemporaryFile())


def _array_at(file: IO[bytes], size: int, place: str) -> Stored:
    """The array that begins at the file's position, and takes at most so many bytes."""
    start = file.tell()
    # NumPy would read a header of any declared length before it refused that.
    opening = io.BytesIO(file.read(_LONGEST_HEADER))
    try:
        is_first = npy.read_magic(opening) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, is_by_columns, dtype = read_header(opening)
    except (ValueError, SyntaxError, TokenError, TypeError):
        raise InputError(f"{place}: is cut short, or is no NumPy array") from None
    if dtype.hasobject:
        raise InputError(f"{place}: holds Python objects, which are never unpickled; save numbers")
    require_a_matrix(shape, dtype, place)
    if opening.tell() + math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{place}: is cut short")
    return Stored(file, start + opening.tell(), dtype, (shape[0], shape[1]), is_by_columns)


def require_a_matrix(shape: tuple[int, ...], dtype: np.dtype[Any], place: str) -> None:
    if dtype.kind not in "fiu":
        raise InputError(f"{place}: holds {dtype.name}, and not real numbers")
    if len(shape) != 2 or min(shape) < 1:
        raise InputError(f"{place}: has the shape {shape}, and not [paths, times]")


def _in_a_zip(
    path: Path, file: IO[bytes], names: Collection[str], stack: ExitStack
) -> dict[str, Stored]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = {
        one.filename.removesuffix(".npy"): one
        for one in archive.infolist()
        if one.filename.endswith(".npy")
    }
    wanted = {normalised_name(name): name for name in members if is_among(name, names)}
    if not wanted and len(members) != 1:
        has = listed(list(members), 10) or "no array"
        raise InputError(f"{path}: has {has}; name the arrays {', '.join(names)}")
    arrays = {}
    for key, name in (wanted or {UNNAMED: next(iter(members))}).items():
        member, source, place = members[name], file, f"{path}, array {name}"
        with archive.open(member) as content:
            if member.compress_type == zipfile.ZIP_STORED:
                # Reading it through checks its checksum.
                while content.read(2**20):
                    pass
                file.seek(member.header_offset)
                file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), io.SEEK_CUR)
            else:
                source = _unpacked(content, member.file_size, place, stack)
        arrays[key] = _array_at(source, member.file_size, place)
    return arrays


def _unpacked(member: IO[bytes], size: int, place: str, stack: ExitStack) -> IO[bytes]:
    """A temporary file with as much of a compressed array as its header declares."""
    header = _array_at(member, size, place)
    left = header.offset + math.prod(header.shape) * header.dtype.itemsize
    if left > shutil.disk_usage(tempfile.gettempdir()).free:
        raise InputError(f"{place}: unpacks to {left / 1e9:,.1f} GB, and TMPDIR has less room")
    copy = _temporary_file(stack)
    member.seek(0)
    while left > 0:
        if not (block := member.read(min(left, 2**20))):
            raise InputError(f"{place}: is cut short")
        left -= copy.write(block)
    copy.seek(0)
    return copy


def _in_text(path: Path, copy: IO[bytes]) -> Stored:
    rows = columns = 0
    for block in number_rows(path):
        copy.write(block.tobytes())
        rows, columns = rows + len(block), block.shape[1]
    return Stored(copy, 0, np.dtype(np.float64), (rows, columns))
