"""A run's folder, as the run that holds its lock writes it.

The manifest says "running" before any other file changes, and "complete" only after all sums and
cached results are stored. A run that has nothing to add changes none of those. So writes wait here
until the run turns out to have work to do.
"""

import copy
import hashlib
import logging
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any

from cirheston_cli.problems import RunError
from cirheston_cli.runs import manifest as manifests
from cirheston_cli.runs.files import (
    content_of,
    holds,
    keep_a_copy,
    locked,
    move,
    with_plain_line_ends,
    write_atomically,
    write_if_changed,
)
from cirheston_cli.runs.manifest import plugin_file
from cirheston_cli.runs.stored import CachedResult, ChunkFiles, cached_content, cached_path
from cirheston_cli.study.plan import MAIN, Run, Sample
from cirheston_cli.study.plugins.probes import Probes
from cirheston_cli.study.study import Study

log = logging.getLogger(__name__)

# A run keeps its sums and cached results under these names.
STORES = ("chunks", "parts", "facts", "totals.sums")
# A run that goes on in a folder takes these over from its manifest.
_CARRIED_OVER = ("begun_in_format", "totals_of", "parts", "files", "computed", "times")
# If one of these differs, the manifest is written again although nothing was computed.
_DESCRIBING = ("format", "kind", "study", "plugins", "parts", "needs")


@dataclass(frozen=True)
class Admitted:
    """A folder that the study may run in, as it was found. A new one has no manifest or study."""

    path: Path
    study_hash: str
    # The decision holds only as long as the manifest has these bytes.
    manifest_bytes: bytes | None
    # The manifest is to keep these for the study's plugins.
    probes: Probes
    cached: dict[str, CachedResult]
    manifest: manifests.Manifest | None = None
    study: Study | None = None
    # Nothing that it holds may be used again. That moves to a folder of its own before any work.
    starts_anew: bool = False

    def anew(self) -> "Admitted":
        manifest = self.manifest and self.manifest | {
            "status": manifests.INTERRUPTED,
            "begun_in_format": manifests.FORMAT,
            "totals_of": 0,
            "parts": {},
            "computed": [],
        }
        return replace(self, cached={}, manifest=manifest, starts_anew=True)

    def files(self, sample_set: str, size: int | None = None) -> ChunkFiles:
        return ChunkFiles(self.path, sample_set, self.study_hash, size)

    def paths_stored(self, study: Study) -> int:
        """How many of the study's own paths have a chunk."""
        return self.files(MAIN).paths_listed(study.paths, study.chunk_size or 1)

    def totals(self, sample_set: str) -> Sample | None:
        """What the sample set added up to when it last finished."""
        if self.manifest is None:
            return None
        entry = self.manifest if sample_set == MAIN else self.manifest["parts"].get(sample_set, {})
        paths = entry.get("totals_of", 0)
        sums = self.files(sample_set).load_totals(paths)
        return None if sums is None else Sample(sums, paths)

    def totals_without_chunks(self, sample_set: str, chunk_size: int) -> Sample | None:
        """The totals, if the chunks that they came from are gone, and they are the only copy."""
        totals = self.totals(sample_set)
        if totals and self.files(sample_set).paths_listed(totals.paths, chunk_size) < totals.paths:
            return totals
        return None


@contextmanager
def writing(found: Admitted, study: Study, kind: str, command: str) -> Iterator["RunFolder"]:
    """Hold the folder's lock, and note in its manifest if the run is cut short."""
    with locked(found.path):
        if content_of(found.path / manifests.NAME) != found.manifest_bytes:
            raise RunError(f"Another process has just written to {found.path}. Try again.")
        folder = RunFolder(found, study, kind, command)
        try:
            if found.starts_anew:
                folder.set_the_run_aside()
            if found.manifest is None or found.starts_anew:
                folder.begin()
            yield folder
        except BaseException as error:
            with suppress(RunError):
                folder.stop(
                    manifests.FAILED if isinstance(error, Exception) else manifests.INTERRUPTED
                )
            raise


def place_for_earlier_work(folder: Path) -> Path:
    places = (folder / ("earlier" if n == 1 else f"earlier-{n}") for n in count(1))
    return next(place for place in places if not os.path.lexists(place))


class RunFolder:
    def __init__(self, found: Admitted, study: Study, kind: str, command: str) -> None:
        self.found, self.path, self._study = found, found.path, study
        self.manifest = manifests.new_manifest(study, kind, command)
        for name, probes in found.probes.items():
            self.manifest["plugins"][name]["probes"] = probes
        if found.manifest:
            fresh = {key: value for key, value in self.manifest.items() if key not in _CARRIED_OVER}
            self.manifest = copy.deepcopy(found.manifest) | fresh
            self.manifest["times"]["finished"] = None
        self._started = time.monotonic()
        self._is_running = False
        self._waiting: dict[Path, bytes | str] = {}

    def begin(self) -> None:
        """Mark the folder as running, and write what has waited for that."""
        if self._is_running:
            return
        manifests.write_manifest(self.path, self.manifest)
        self._is_running = True
        for plugin in self._study.plugins:
            if not os.path.lexists(self.path / plugin_file(plugin)):
                write_atomically(self.path / plugin_file(plugin), plugin.source or "")
        for path, content in self._waiting.items():
            write_if_changed(path, content)

    @cached_property
    def earlier(self) -> Path:
        """All that one run sets aside goes here."""
        return place_for_earlier_work(self.path)

    def set_aside(self, path: Path) -> None:
        move(path, self.earlier / path.relative_to(self.path))

    def set_the_run_aside(self) -> None:
        """It becomes a run's folder of its own, before the manifest here changes."""
        for path in [self.path / manifests.NAME, *self.path.glob("plugins/*.py")]:
            if content := content_of(path):
                write_atomically(self.earlier / path.relative_to(self.path), content, durable=True)
        tables = [Path(name).name for name in self.manifest["files"]]
        for name in tables:
            self._set_aside_if_edited(name)
        for name in (*STORES, *tables):
            self.set_aside(self.path / name)

    def will_compute(self, sample_set: str, paths: range, device: str, gpu: str | None) -> None:
        """Say beforehand who computes these paths, since a killed process could not afterwards."""
        computed = []
        for entry in self.manifest["computed"]:
            first, stop = entry["paths"]
            # An earlier run loses its claim to the paths that are computed again now.
            if entry["part"] == sample_set and stop <= paths.stop:
                stop = min(stop, paths.start)
            if first < stop:
                computed.append(entry | {"paths": [first, stop]})
        who = {key: self.manifest[key] for key in ("command", "packages", "machine")}
        who |= {"device": device, "gpu": gpu}
        computed.append({"part": sample_set, "paths": [paths.start, paths.stop], **who})
        self.manifest["computed"] = computed
        if self._is_running:
            manifests.write_manifest(self.path, self.manifest)
        self.begin()

    def keep_totals(self, sample_set: str, sample: Sample, chunk_size: int) -> None:
        files = self.found.files(sample_set)
        self._keep(files.totals_path, files.totals_content(sample.paths, sample.totals))
        if sample_set == MAIN:
            self.manifest["totals_of"] = sample.paths
        else:
            entry = {"paths": sample.paths, "chunk_size": chunk_size, "totals_of": sample.paths}
            self.manifest["parts"][sample_set] = entry

    def keep_cached(self, name: str, value: Any) -> None:
        path = cached_path(self.path, name)
        # An empty result needs a file only to replace an earlier one.
        if value or path in self._waiting or path.exists():
            self._keep(path, cached_content(self.found.study_hash, value))

    def finish(self, run: Run) -> None:
        """Note that the run is whole, and what it needs to stay so."""
        self.manifest["needs"] = {
            "parts": sorted(run.samples.keys() - {MAIN}),
            "facts": sorted(name for name, value in run.cached.items() if value),
        }
        if self.found.manifest and not self._has_news(self.found.manifest):
            self.manifest = self.found.manifest
            return
        self.begin()
        self.stop(manifests.COMPLETE)

    def stop(self, status: str) -> None:
        if not self._is_running:
            return
        self._is_running = False
        times = self.manifest["times"]
        times["seconds"] = round(times["seconds"] + time.monotonic() - self._started, 2)
        if status == manifests.COMPLETE:
            times["finished"], done = manifests.now(), self.manifest["totals_of"]
        else:
            done = self.found.paths_stored(self._study)
        self.manifest |= {"status": status, "paths_done": done}
        manifests.write_manifest(self.path, self.manifest)

    def write_tables(self, tables: Mapping[str, str]) -> None:
        """Write these by their file names, and list them in the manifest as ours."""
        ours = self.manifest["files"]
        changed = [name for name, text in tables.items() if not holds(self.path / name, text)]
        if changed:
            for name in changed:
                self._set_aside_if_edited(name)
                # If the run is killed now, either the old table or the new one is left.
                ours[name] = None
            manifests.write_manifest(self.path, self.manifest)
            for name in changed:
                write_atomically(self.path / name, tables[name])
        hashes = {name: _hash(text.encode()) for name, text in tables.items()}
        if not hashes.items() <= ours.items():
            ours.update(hashes)
            manifests.write_manifest(self.path, self.manifest)

    def _keep(self, path: Path, content: bytes | str) -> None:
        if self._is_running:
            write_if_changed(path, content)
        else:
            self._waiting[path] = content

    def _has_news(self, earlier: manifests.Manifest) -> bool:
        if self._is_running or earlier["status"] != manifests.COMPLETE:
            return True
        if any(earlier[key] != self.manifest[key] for key in _DESCRIBING):
            return True
        if not all((self.path / plugin_file(plugin)).exists() for plugin in self._study.plugins):
            return True
        return not all(holds(path, content) for path, content in self._waiting.items())

    def _set_aside_if_edited(self, name: str) -> None:
        """A table that is not as we wrote it holds someone's work, so a copy is kept."""
        path, ours = self.path / name, self.manifest["files"]
        content = content_of(path)
        # A table without a hash is one that a killed run was just replacing.
        if content is None or ours.get(name, "") is None:
            return
        if ours.get(name) not in (_hash(content), _hash(with_plain_line_ends(content))):
            keep_a_copy(path, content)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
