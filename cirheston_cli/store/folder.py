"""A run's folder, as its one writer sees it."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cirheston_cli.problems import InputError, RunError
from cirheston_cli.store import manifest as manifests
from cirheston_cli.store.chunk_files import ChunkFiles
from cirheston_cli.store.declarations import plugin_file
from cirheston_cli.store.facts import read_facts, write_fact
from cirheston_cli.store.files import file_name, write_if_changed
from cirheston_cli.store.identity import identity, identity_hash
from cirheston_cli.study.plan import MAIN, Sample
from cirheston_cli.study.study import Study

log = logging.getLogger(__name__)

# A folder that holds one of these without a manifest has someone's results in it.
_RESULTS = ("errors.csv", "rates.csv", "bias.csv", "advice.csv", "price.csv", "comparison.csv")
_RESULTS_OR_SUMS = (*_RESULTS, "totals.sums", "chunks")


def default_folder(study: Study) -> Path:
    return Path("runs") / f"{file_name(study.name)}-{identity_hash(study)[:8]}"


class RunFolder:
    """A folder that this study may go on in. Making one checks that, and writes nothing."""

    def __init__(self, path: Path, study: Study) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: is a file; give a folder for --out")
        self.path, self._hash = path, identity_hash(study)
        found = self._earlier_run(study)
        self.earlier, self.earlier_study = found[0] if found else None, found[1] if found else None
        self.manifest: manifests.Manifest = {}
        self.keeps_its_totals = False  # even if it lacks their chunks
        self._written = False

    def files(self, part: str, size: int | None = None) -> ChunkFiles:
        return ChunkFiles(self.path, part, self._hash, size)

    def facts(self) -> dict[str, Any]:
        return read_facts(self.path, self._hash)

    def keep_fact(self, name: str, value: Any) -> None:
        write_fact(self.path, self._hash, name, value)

    def totals(self, part: str) -> Sample | None:
        """What the part added up to when it last finished."""
        if self.earlier is None:
            return None
        paths = (self.earlier["parts"].get(part, {}) if part else self.earlier).get("totals_of", 0)
        sums = self.files(part).load_totals(paths)
        return None if sums is None else Sample(sums, paths)

    def only_copy(self, part: str, chunk_size: int) -> Sample | None:
        """The part's totals, if the chunks that they came from are gone."""
        totals = self.totals(part)
        if totals and self.files(part).paths_listed(totals.paths, chunk_size) < totals.paths:
            return totals
        return None

    @contextmanager
    def running(self, study: Study, kind: str, command: str) -> Iterator[None]:
        """Keep the manifest true. A run that adds nothing leaves it as it is."""
        started, earlier = time.monotonic(), self.earlier or {}
        self.manifest = manifests.new_manifest(study, kind, command)
        self.manifest |= {key: earlier[key] for key in ("totals_of", "computed") if key in earlier}
        self.manifest["parts"] = dict(earlier.get("parts", {}))
        if earlier:
            self.manifest["times"] = earlier["times"] | {"finished": None}
        self._study = study

        def close(status: str) -> None:
            times = self.manifest["times"]
            times["seconds"] = round(times["seconds"] + time.monotonic() - started, 2)
            times["finished"] = manifests.now() if status == "complete" else None
            self.manifest["status"] = status
            self._write()

        try:
            if not earlier:
                self._write()
            yield
        except BaseException as error:
            if self._written:
                with suppress(RunError):
                    close("failed" if isinstance(error, Exception) else "interrupted")
            raise
        same = all(earlier.get(k) == self.manifest[k] for k in ("format", "kind", "study", "parts"))
        if self._written or not same or earlier["status"] != "complete":
            close("complete")
        else:
            self.manifest = earlier

    def will_compute(self, part: str, paths: range) -> None:
        """Say beforehand who computes these paths, since a killed process could not afterwards."""
        who = {key: self.manifest[key] for key in ("command", "packages", "machine")}
        kept = [
            entry | {"paths": [entry["paths"][0], min(entry["paths"][1], paths.start)]}
            if entry["part"] == part and entry["paths"][1] <= paths.stop
            else entry
            for entry in self.manifest["computed"]
        ]
        kept = [entry for entry in kept if entry["paths"][0] < entry["paths"][1]]
        self.manifest["computed"] = [
            *kept,
            {"part": part, "paths": [paths.start, paths.stop], **who},
        ]
        self._write()

    def count_paths(self, part: str, done: int) -> None:
        if part == MAIN:
            self.manifest["paths_done"] = min(done, self._study.paths)

    def keep_totals(self, part: str, sample: Sample, chunk_size: int) -> None:
        self.files(part).save_totals(sample.paths, sample.totals)
        entry = {"paths": sample.paths, "chunk_size": chunk_size, "totals_of": sample.paths}
        if part == MAIN:
            self.manifest["totals_of"] = sample.paths
        else:
            self.manifest["parts"][part] = entry

    def _write(self) -> None:
        manifests.write_manifest(self.path, self.manifest)
        if not self._written:
            self._written = True
            for plugin in self._study.plugins:
                write_if_changed(self.path / plugin_file(plugin), plugin.source or "")

    def _earlier_run(self, study: Study) -> tuple[manifests.Manifest, Study] | None:
        if not (self.path / manifests.NAME).exists():
            found = [name for name in _RESULTS_OR_SUMS if (self.path / name).exists()]
            if found and not self._has_own_sums():
                raise InputError(
                    f"{self.path}: holds {found[0]} but no run of this study; choose another --out"
                )
            return None
        try:
            manifest, theirs = manifests.read_manifest(self.path)
        except manifests.DamagedManifest as error:
            if self._has_own_sums():
                return None
            raise InputError(f"{error}; choose another --out") from None
        if differences := list(_differences(identity(theirs), identity(study))):
            raise InputError(
                f"{self.path} holds a different study, and is left as it is. Choose another --out.",
                *differences,
            )
        return manifest, theirs

    def _has_own_sums(self) -> bool:
        """A chunk's checksum proves that the study is the same."""
        parts = [MAIN, *(path.name for path in self.path.glob("parts/*"))]
        return any(self.files(part).sound_size() for part in parts)


def _differences(there: dict[str, Any], here: dict[str, Any], within: str = "") -> Iterator[str]:
    for key in sorted(there.keys() | here.keys()):
        old, new = there.get(key), here.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{within}{key}: ")
        elif old != new:
            yield f"{within}{key}: {_brief(old)} in the folder, {_brief(new)} here"


def _brief(value: object) -> str:
    return "absent" if value is None else "present" if isinstance(value, dict) else str(value)
