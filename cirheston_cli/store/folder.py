"""Opens a run's folder, to read it or as its one writer."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from cirheston_cli.problems import InputError, RunError
from cirheston_cli.store import manifest as manifests
from cirheston_cli.store.chunk_files import ChunkFiles
from cirheston_cli.store.files import file_name, write_atomically
from cirheston_cli.study.plan import Plan, identity, identity_hash
from cirheston_cli.study.run import Run
from cirheston_cli.study.study import Study

log = logging.getLogger(__name__)

# A folder that holds one of these without a manifest has someone's results in it.
_RESULTS = ("errors.csv", "rates.csv", "bias.csv", "advice.csv", "comparison.csv", "chunks")


def default_folder(study: Study) -> Path:
    return Path("runs") / f"{file_name(study.name)}-{identity_hash(study)[:8]}"


def read_run(path: Path) -> tuple[Run, manifests.Manifest]:
    """All the paths that the folder has, whether or not its run has finished."""
    manifest, study = manifests.read_manifest(path)
    plan = Plan(study)
    chunks = ChunkFiles(path, identity_hash(study), plan.job.size)
    totals, paths = chunks.load_totals(study.paths), study.paths
    if totals is None:
        totals, paths = np.zeros(plan.job.size), 0
        for chunk in chunks.listed(study.paths, manifest["study"]["chunk_size"]):
            count, sums = chunks.load(chunk)
            if sums is not None:
                with np.errstate(all="ignore"):
                    totals, paths = totals + sums, paths + count
    if paths == 0:
        raise RunError(f"{path} holds no finished paths yet. Let its run go on first.")
    return Run(plan, totals, paths), manifest


class RunFolder:
    """A folder that this plan may go on in. Making one checks that, and writes nothing."""

    def __init__(self, path: Path, plan: Plan, command: str) -> None:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path}: is a file; give a folder for --out")
        self.path, self.plan, self._command = path, plan, command
        self.chunks = ChunkFiles(path, identity_hash(plan.study), plan.job.size)
        self._earlier = self._earlier_manifest()
        asked = plan.study.chunk_size
        kept = self._earlier and self._earlier["study"]["chunk_size"]
        self.chunk_size: int = kept or asked or plan.job.default_chunk_size()

    @classmethod
    @contextmanager
    def locked(cls, path: Path, plan: Plan, command: str) -> Iterator["RunFolder"]:
        """The operating system holds the lock, and lets go of it however the process ends."""
        import filelock

        if not (path / ".lock").exists():
            cls(path, plan, command)  # a folder that is refused is left untouched
        lock = filelock.FileLock(path / ".lock", blocking=False)
        try:
            path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise RunError(f"Another process is writing to {path}. Let it end first.") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be written to: {error.strerror}") from None
        try:
            yield cls(path, plan, command)
        finally:
            lock.release()

    @contextmanager
    def running(self, stored_paths: int) -> Iterator[Callable[[int], None]]:
        """Keep the manifest true while paths are computed. Yields the function that counts them."""
        study, started = self.plan.study, time.monotonic()
        if study.chunk_size not in (None, self.chunk_size):
            log.info("Keeping this folder's chunk size of %s.", self.chunk_size)
        manifest = manifests.new_manifest(study, self.chunk_size, self._command)
        manifest["paths_done"] = stored_paths
        if self._earlier and stored_paths:
            manifest["times"] = self._earlier["times"] | {"finished": None}
        nothing_to_do = (
            self._earlier is not None
            and self._earlier["status"] == "complete"
            and self._earlier["study"] == manifest["study"]
            and stored_paths == study.paths
        )
        if nothing_to_do:
            yield lambda count: None
            return

        def count_paths(count: int) -> None:
            manifest["paths_done"] = min(manifest["paths_done"] + count, study.paths)

        def close(status: str) -> None:
            times = manifest["times"]
            times["seconds"] = round(times["seconds"] + time.monotonic() - started, 2)
            times["finished"] = manifests.now() if status == "complete" else None
            manifests.write_manifest(self.path, manifest | {"status": status})

        self.chunks.remove_leftovers()
        manifests.write_manifest(self.path, manifest)
        for plugin in study.plugins:
            write_atomically(self.path / manifests.plugin_file(plugin), plugin.source or "")
        try:
            yield count_paths
        except BaseException as error:
            with suppress(RunError):
                close("failed" if isinstance(error, Exception) else "interrupted")
            raise
        close("complete")

    def _earlier_manifest(self) -> manifests.Manifest | None:
        if not (self.path / manifests.NAME).exists():
            found = [name for name in _RESULTS if (self.path / name).exists()]
            if found and not self.chunks.any_sound():
                raise InputError(
                    f"{self.path}: holds {found[0]} but no run of this study; choose another --out"
                )
            return None
        try:
            manifest, theirs = manifests.read_manifest(self.path)
        except manifests.DamagedManifest as error:
            if self.chunks.any_sound():  # its checksum proves that the study is the same
                return None
            raise InputError(f"{error}; choose another --out") from None
        if differences := list(_differences(identity(theirs), identity(self.plan.study))):
            raise InputError(
                f"{self.path} holds a different study, and is left as it is. Choose another --out.",
                *differences,
            )
        return manifest


def _differences(there: dict[str, Any], here: dict[str, Any], within: str = "") -> Iterator[str]:
    for key in sorted(there.keys() | here.keys()):
        old, new = there.get(key), here.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{within}{key}: ")
        elif old != new:
            yield f"{within}{key}: {_brief(old)} in the folder, {_brief(new)} here"


def _brief(value: object) -> str:
    return "absent" if value is None else "present" if isinstance(value, dict) else str(value)
