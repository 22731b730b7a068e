"""Decides whether a study may run in a folder: it is new, or resumable, or it is refused.

This is decided once, before anything is written.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

from cirheston_cli.earlier.cached import read_cached
from cirheston_cli.earlier.doubts import faults_of_the_sums
from cirheston_cli.earlier.sums import are_walked_alike, with_the_stored_layout
from cirheston_cli.problems import InputError
from cirheston_cli.questions.question import Question
from cirheston_cli.runner.reader import read_manifest
from cirheston_cli.runs import manifest as manifests
from cirheston_cli.runs.files import LOCK, content_of, file_name, holds
from cirheston_cli.runs.folder import STORES, Admitted, place_for_earlier_work
from cirheston_cli.runs.manifest import plugin_file
from cirheston_cli.runs.stored import ChunkFiles
from cirheston_cli.runs.threads import on_its_own_thread
from cirheston_cli.study.plan import MAIN, Plan
from cirheston_cli.study.plugins.plugin import Plugin
from cirheston_cli.study.plugins.probes import Probes, are_alike, probes_of
from cirheston_cli.study.study import Study

# A folder with one of these and no manifest has someone's results, which ours must not mix with.
_RESULTS = ("errors.csv", "rates.csv", "bias.csv", "advice.csv", "price.csv", "comparison.csv")


def default_folder(study: Study, start: Path) -> Path:
    """Plugins that return other numbers under the same text get a folder beside the first."""
    first = start / "runs" / f"{file_name(study.name)}-{study.identity.hash[:8]}"
    probes = _probed(study)
    folders = (first if n == 1 else first.with_name(f"{first.name}-v{n}") for n in count(1))
    return next(folder for folder in folders if not _has_other_plugins(folder, probes))


def _probed(study: Study) -> Probes:
    """This is the first call of each plugin, and Ctrl-C must work even if that never returns."""
    return on_its_own_thread(lambda: probes_of(study))


def _has_other_plugins(path: Path, probes: Probes) -> bool:
    try:
        return bool(probes and _changed_plugins(read_manifest(path)[0], probes))
    except manifests.NoManifest:
        return False


def _changed_plugins(manifest: manifests.Manifest, probes: Probes) -> list[str]:
    stored = _stored_probes(manifest)
    return [name for name in probes if name in stored and not are_alike(stored[name], probes[name])]


def _stored_probes(manifest: manifests.Manifest) -> dict[str, list[float]]:
    return {name: one["probes"] for name, one in manifest["plugins"].items() if one.get("probes")}


def admit(path: Path, study: Study, question: Question) -> tuple[Admitted, list[str]]:
    """With the folder come warnings. A foreign one raises InputError."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: is a file; give a folder for --out")
    manifest_bytes = content_of(path / manifests.NAME)
    tables = [*question.files, *(question.further_files(study) if question.further_files else ())]
    try:
        manifest, stored = read_manifest(path)
    except manifests.NoManifest as error:
        # A chunk's checksum proves that the folder is this study's, even without its manifest.
        if not (has_sums := _has_sums_of(path, study.identity.hash)):
            if os.path.lexists(path / manifests.NAME):
                raise InputError(f"{error}; choose another --out") from None
            _require_new(path, study, tables)
        cached = read_cached(path, study.identity.hash)
        found = Admitted(path, study.identity.hash, manifest_bytes, _probed(study), cached)
        if has_sums and study.plugins:
            return found.anew(), [_anew(path, "it has lost the record of its plugins")]
        return found, []

    if differing := stored.identity.differences(study.identity):
        raise InputError(
            f"{path} holds a different study, and is left as it is. Choose another --out.",
            *differing,
            "To go on with it, give the folder as FILE. To see two runs together, give both "
            "folders to `rates` or `plot`.",
        )
    probes = _probed(study)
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
    cached = read_cached(path, study.identity.hash)
    found = Admitted(path, study.identity.hash, manifest_bytes, probes, cached, manifest, stored)
    if question.keeps_sums and (reason := _why_not_reusable(found, study, question)):
        return found.anew(), [_anew(path, reason)]
    # The stored numbers stay, so that rounding changes no file.
    kept_probes = {
        name: [*own, *(probes[name] or [])[len(own) :]]
        for name, own in _stored_probes(manifest).items()
    }
    return replace(found, probes={**probes, **kept_probes}), []


def _why_not_reusable(folder: Admitted, study: Study, question: Question) -> str | None:
    """Sums are used again only if they are shown to be what this run would compute."""
    assert folder.manifest and folder.study
    if not any(os.path.lexists(folder.path / name) for name in STORES):
        return None
    if fault := next(faults_of_the_sums(folder.manifest, folder.study), None):
        return f"an earlier release wrote it, and {fault}"
    for name, probes in folder.probes.items():
        if probes is None:
            return f"{name} gives other numbers each time, so no sum can be shown to be its own"
    if unprobed := sorted(folder.probes.keys() - _stored_probes(folder.manifest)):
        plan = with_the_stored_layout(Plan(study), folder) if question.main_job else Plan(study)
        job = question.main_job(plan) if question.main_job else None
        if not on_its_own_thread(lambda: are_walked_alike(folder, plan, job)):
            return f"{unprobed[0]} is not shown to give the sums that it gave"
    return None


def _anew(path: Path, reason: str) -> str:
    place = place_for_earlier_work(path)
    return f"{path} is sampled anew, since {reason}. What it held moves to {place}."


def _has_sums_of(path: Path, study_hash: str) -> bool:
    sample_sets = [MAIN, *(folder.name for folder in path.glob("parts/*"))]
    return any(ChunkFiles(path, name, study_hash).sound_size() for name in sample_sets)


def _require_new(path: Path, study: Study, tables: Sequence[str]) -> None:
    in_the_way = [name for name in (*_RESULTS, *tables, *STORES) if os.path.lexists(path / name)]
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
