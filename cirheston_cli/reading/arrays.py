"""The arrays of a .npy or .npz file, of which only a block at a time is in memory.

Only numbers are read, so nothing is ever unpickled.
"""

import io
import lzma
import math
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Collection
from dataclasses import dataclass
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from cirheston_cli.core.tile import Floats
from cirheston_cli.problems import InputError, listed
from cirheston_cli.reading.names import is_among, normalised_name

# The one array of a file has this name, unless it has one that is asked for.
UNNAMED = ""

_ZIP, _PICKLE = b"PK", b"\x80"
_LONGEST_HEADER = 2**14

# This makes a temporary file, which the caller closes.
NewFile = Callable[[], IO[bytes]]


@dataclass(frozen=True)
class Stored:
    """Like an array with two axes, it has a `shape` and can be sliced along both."""

    file: IO[bytes]
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, int]
    is_by_columns: bool = False
    # The file says so, and nothing has to be told from the numbers.
    rows_are_paths: bool = False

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


def arrays_in(
    file: io.BufferedReader, place: str, names: Collection[str], new_file: NewFile
) -> dict[str, Stored] | None:
    """Those with these names, or None if the file is not NumPy's."""
    opening = file.peek(len(npy.MAGIC_PREFIX))
    if opening.startswith(_PICKLE):
        raise InputError(f"{place}: is a pickle, which is never opened; use numpy.savez")
    if opening.startswith(npy.MAGIC_PREFIX):
        return {UNNAMED: _array_at(file, os.fstat(file.fileno()).st_size, place)}
    try:
        return _in_a_zip(file, place, names, new_file) if opening.startswith(_ZIP) else None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, UnicodeError):
        raise InputError(f"{place}: is cut short, or is no sound .npz file") from None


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
    file: IO[bytes], place: str, names: Collection[str], new_file: NewFile
) -> dict[str, Stored]:
    archive, arrays = zipfile.ZipFile(file), {}
    members = [(one.filename.removesuffix(".npy"), one) for one in archive.infolist()]
    wanted = [(name, member) for name, member in members if is_among(name, names)]
    if "xl/workbook.xml" in archive.namelist():
        raise InputError(f"{place}: is a workbook; save a dump as CSV")
    if not wanted and len(members) != 1:
        has = listed([name for name, _ in members], 10) or "no array"
        raise InputError(f"{place}: has {has}; name the arrays {', '.join(names)}")
    for name, member in wanted or members:
        key, its_place = normalised_name(name) if wanted else UNNAMED, f"{place}, array {name}"
        if key in arrays:
            raise InputError(f"{place}: two arrays stand for {key}; keep one")
        with archive.open(member) as content:
            # Opening a member leaves the file at its first byte.
            source, start = file, file.tell()
            if member.compress_type == zipfile.ZIP_STORED:
                # Reading it through checks its checksum.
                while content.read(2**20):
                    pass
            else:
                source, start = _unpacked(content, member.file_size, its_place, new_file()), 0
        source.seek(start)
        arrays[key] = _array_at(source, member.file_size, its_place)
    return arrays


def _unpacked(member: IO[bytes], size: int, place: str, copy: IO[bytes]) -> IO[bytes]:
    """The copy, with as much of a compressed array as its header declares."""
    header = _array_at(member, size, place)
    left = header.offset + math.prod(header.shape) * header.dtype.itemsize
    if left > shutil.disk_usage(tempfile.gettempdir()).free:
        raise InputError(f"{place}: unpacks to {left / 1e9:,.1f} GB, and TMPDIR has less room")
    member.seek(0)
    while left > 0:
        if not (block := member.read(min(left, 2**20))):
            raise InputError(f"{place}: is cut short")
        left -= copy.write(block)
    return copy
