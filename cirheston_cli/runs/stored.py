"""What a run has computed, as files with checksums: its sums, and its cached results.

A file of sums is a SHA-256 digest, then little-endian float64 values. The digest also covers the
study and the range of paths, so a file that is damaged, renamed or from another study reads as
missing. What was computed or decided without sampling is a JSON file under facts/.
"""

import functools
import hashlib
import json
import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cirheston_cli import __version__
from cirheston_cli.core.jit.compiler import source_hash
from cirheston_cli.core.tile import Floats
from cirheston_cli.runs.files import content_of, write_if_changed
from cirheston_cli.study.identity import digest
from cirheston_cli.study.plan import MAIN

log = logging.getLogger(__name__)


_DIGEST_BYTES = 32
_FLOAT_BYTES = 8


class ChunkFiles:
    """The chunks and the totals of one sample set. Sums of another `size` count as damaged."""

    def __init__(
        self, folder: Path, sample_set: str, study_hash: str, size: int | None = None
    ) -> None:
        # The main sample set lies in the folder itself, and each other one under parts/.
        if sample_set != MAIN:
            folder = folder / "parts" / sample_set
            study_hash = f"{study_hash}/{sample_set}"
        self.totals_path = folder / "totals.sums"
        self._chunks = folder / "chunks"
        self._study_hash, self._size = study_hash, size
        # A chunk that was topped up has several files, with the same first path and other stops.
        self._stops: dict[int, list[int]] = {}
        for path in self._chunks.glob("*.sums"):
            if match := re.fullmatch(r"([0-9]+)-([0-9]+)", path.stem):
                self._stops.setdefault(int(match[1]), []).append(int(match[2]))

    def load(self, chunk: range) -> tuple[int, Floats | None]:
        """The longest sound beginning of the chunk: how many paths it has, and their sums."""
        for stop in self._stops_within(chunk):
            path = self._path(chunk.start, stop)
            if (sums := self._read(path, path.stem)) is not None:
                return stop - chunk.start, sums
            log.warning("%s is damaged, and counts as missing.", path)
        return 0, None

    def save(self, chunk: range, sums: Floats) -> None:
        path = self._path(chunk.start, chunk.stop)
        write_if_changed(path, self._signed(path.stem, sums))

    def listed(self, paths: int, chunk_size: int) -> list[range]:
        """The chunks of a run that have a file, sound or not."""
        firsts = sorted(first for first in self._stops if first % chunk_size == 0)
        chunks = (range(first, min(first + chunk_size, paths)) for first in firsts)
        return [chunk for chunk in chunks if self._stops_within(chunk)]

    def paths_listed(self, paths: int, chunk_size: int) -> int:
        chunks = self.listed(paths, chunk_size)
        return sum(self._stops_within(chunk)[0] - chunk.start for chunk in chunks)

    def sound_size(self) -> int | None:
        """The length of the sums in the first sound chunk, if there is one."""
        for first, stops in self._stops.items():
            for stop in stops:
                path = self._path(first, stop)
                if (sums := self._read(path, path.stem)) is not None:
                    return len(sums)
        return None

    def load_totals(self, paths: int) -> Floats | None:
        return self._read(self.totals_path, f"totals of {paths}")

    def totals_content(self, paths: int, sums: Floats) -> bytes:
        return self._signed(f"totals of {paths}", sums)

    def _stops_within(self, chunk: range) -> list[int]:
        """The stops of the chunk's files, the longest first."""
        stops = self._stops.get(chunk.start, [])
        return sorted((stop for stop in stops if chunk.start < stop <= chunk.stop), reverse=True)

    def _path(self, first: int, stop: int) -> Path:
        return self._chunks / f"{first:011}-{stop:011}.sums"

    def _digest(self, label: str, payload: bytes) -> bytes:
        return hashlib.sha256(f"{self._study_hash} {label}\n".encode() + payload).digest()

    def _signed(self, label: str, sums: Floats) -> bytes:
        payload = sums.astype("<f8").tobytes()
        return self._digest(label, payload) + payload

    def _read(self, path: Path, label: str) -> Floats | None:
        content = content_of(path) or b""
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if self._size is not None and len(payload) != self._size * _FLOAT_BYTES:
            return None
        if digest != self._digest(label, payload):
            return None
        return np.frombuffer(payload, "<f8").astype(np.float64)


class CachedResult(NamedTuple):
    value: Any
    # This is the version of the method that computed it.
    method: str | None


@functools.cache
def current_method() -> str:
    """It follows from the source, so that nobody can forget to raise it after a correction."""
    return f"{__version__}+{source_hash()}"


def cached_path(folder: Path, name: str) -> Path:
    return folder / "facts" / f"{name}.json"


def cached_content(study_hash: str, value: Any) -> str:
    stored = {"checksum": digest([study_hash, value]), "method": current_method(), "value": value}
    return json.dumps(stored, sort_keys=True) + "\n"


def read_cached(folder: Path, study_hash: str) -> dict[str, CachedResult]:
    results = {}
    for path in sorted(folder.glob("facts/*.json")):
        try:
            stored = json.loads(path.read_bytes())
            is_sound = stored["checksum"] == digest([study_hash, stored["value"]])
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            is_sound = False
        if is_sound:
            results[path.stem] = CachedResult(stored["value"], stored.get("method"))
        else:
            log.warning("%s is damaged, and counts as missing.", path)
    return results
