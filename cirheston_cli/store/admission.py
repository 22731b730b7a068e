"""Decides whether a study may run in a folder: it is new, or resumable, or it is refused.

This is decided once, before anything is written.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from cirheston_cli.problems import InputError
from cirheston_cli.store import manifest as manifests
from cirheston_cli.store.chunk_files import ChunkFiles
from cirheston_cli.store.declarations import plugin_file
from cirheston_cli.store.earlier_studies import with_the_earlier_all, with_the_earlier_example
from cirheston_cli.store.files import LOCK, content_of, file_name, holds
from cirheston_cli.store.next_commands import how_to_add
from cirheston_cli.study.plan import MAIN, Sample
from cirheston_cli.study.plugin import Plugin
from cirheston_cli.study.plugin_probes import Probes, are_alike
from cirheston_cli.study.study import Study

# A run would write into these folders and over this file.
_STORES = ("chunks", "parts", "facts", "totals.sums")
# A folder with one of these and no manifest has someone's results, which ours must not mix with.
_RESULTS = ("errors.csv", "rates.csv", "bias.csv", "advice.csv", "price.csv", "comparison.csv")


@dataclass(frozen=True)
class Admitted:
    """A folder that the study may run in, as it was found. A new one has no manifest or study."""

    path: Path
    study_hash: str
    # The decision holds only as long as the manifest has these bytes.
    manifest_bytes: bytes | None
    # The manifest is to keep these for the study's plugins.
    probes: Probes
    manifest: manifests.Manifest | None = None
    study: Study | None = None

    def files(self, sample_set: str, size: int | None = None) -> ChunkFiles:
        return ChunkFiles(self.path, sample_set, self.study_hash, size)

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


def default_folder(study: Study, probes: Probes) -> Path:
    """Plugins that return other numbers under the same text get a folder beside the first."""
    first = _named_after_its_identity(study)
    folders = (first if n == 1 else first.with_name(f"{first.name}-v{n}") for n in count(1))
    return next(folder for folder in folders if not _has_other_plugins(folder, probes))


def _has_other_plugins(path: Path, probes: Probes) -> bool:
    try:
        return bool(probes and _changed_plugins(manifests.read_manifest(path)[0], probes))
    except manifests.NoManifest:
        return False


def _changed_plugins(manifest: manifests.Manifest, probes: Probes) -> list[str]:
    stored = _stored_probes(manifest)
    return [name for name in probes if name in stored and not are_alike(stored[name], probes[name])]


def _stored_probes(manifest: manifests.Manifest) -> dict[str, list[float]]:
    """An earlier release kept none, and its folders gain them at their next run."""
    return {name: one["probes"] for name, one in manifest["plugins"].items() if one.get("probes")}


def _named_after_its_identity(study: Study) -> Path:
    def named_after(one: Study) -> Path:
        return Path("runs") / f"{file_name(one.name)}-{one.identity.hash[:8]}"

    earlier = with_the_earlier_all(study)
    if earlier and named_after(earlier).exists() and not named_after(study).exists():
        return named_after(earlier)
    return named_after(study)


def as_begun_in(path: Path, study: Study) -> tuple[Study, list[str]]:
    """The study to go on with in this folder, and a warning if that lacks some of its schemes."""
    try:
        manifest, stored = manifests.read_manifest(path)
    except manifests.NoManifest:
        return study, []
    if study.plugins and stored.identity.keys.get("plugins") != study.identity.keys.get("plugins"):
        before = with_the_earlier_example(study)
        if before and stored.identity.keys.get("plugins") == before.identity.keys["plugins"]:
            study = before
    earlier = with_the_earlier_all(study)
    if earlier is None or stored.identity != earlier.identity:
        return study, []
    left_out = ", ".join(scheme.name for scheme in study.schemes if scheme not in earlier.schemes)
    warning = f"{path} was begun without {left_out}, and goes on so."
    return earlier, ["\n".join([warning, *how_to_add(path, manifest, stored, study)])]


def admit(path: Path, study: Study, tables: Sequence[str], probes: Probes) -> Admitted:
    """`tables` names those that the run will write. A foreign folder raises InputError."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file; give a folder for --out")
    study_hash = study.identity.hash
    manifest_bytes = content_of(path / manifests.NAME)
    try:
        manifest, stored = manifests.read_manifest(path)
    except manifests.NoManifest as error:
        # A chunk's checksum proves that the folder is this study's, even without its manifest.
        if not _has_sums_of(path, study_hash):
            if os.path.lexists(path / manifests.NAME):
                raise InputError(f"{error}; choose another --out") from None
            _require_new(path, study, tables)
        return Admitted(path, study_hash, manifest_bytes, probes)

    if differing := stored.identity.differences(study.identity):
        raise InputError(
            f"{path} holds a different study, and is left as it is. Choose another --out.",
            *differing,
            *how_to_add(path, manifest, stored, study),
        )
    if changed := _changed_plugins(manifest, probes):
        raise InputError(
            f"{path} holds a different study, and is left as it is. Choose another --out.",
            f"The plugin {changed[0]} has the same text, but no longer returns the same numbers. "
            "Something that it reads has changed, such as a data file or an environment variable.",
        )
    for name in tables:
        if name not in manifest["files"] and os.path.lexists(path / name):
            raise InputError(
                f"{path / name}: was not written by this run; move it, or choose another --out"
            )
    probes = {**probes, **_stored_probes(manifest)}
    return Admitted(path, study_hash, manifest_bytes, probes, manifest, stored)


def _has_sums_of(path: Path, study_hash: str) -> bool:
    sample_sets = [MAIN, *(folder.name for folder in path.glob("parts/*"))]
    return any(ChunkFiles(path, name, study_hash).sound_size() for name in sample_sets)


def _require_new(path: Path, study: Study, tables: Sequence[str]) -> None:
    in_the_way = [name for name in (*_RESULTS, *tables, *_STORES) if os.path.lexists(path / name)]
    # Our own lock file is empty, so one with content is someone else's.
    if content_of(path / LOCK):
        in_the_way.append(LOCK)
    for plugin in study.plugins:
        copy = path / plugin_file(plugin)
        if os.path.lexists(copy) and not _is_source_of(copy, plugin):
            in_the_way.append(plugin_file(plugin))
    if in_the_way:
        raise InputError(
            f"{path}: holds {in_the_way[0]} but no run of this study; choose another --out"
        )


def _is_source_of(path: Path, plugin: Plugin) -> bool:
    """The user's own file may lie just where its copy would go, and then it serves as the copy."""
    if plugin.file and path.resolve() == Path(plugin.file).resolve():
        return True
    return holds(path, plugin.source or "")
