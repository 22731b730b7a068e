"""Reads a run's folder, finished or not. It writes nothing and runs no plugin."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cirheston_cli.earlier.cached import read_cached
from cirheston_cli.earlier.doubts import doubts_about
from cirheston_cli.earlier.manifests import upgraded
from cirheston_cli.earlier.sums import as_stored
from cirheston_cli.problems import RunError
from cirheston_cli.runner.kinds import kind_of
from cirheston_cli.runs import manifest as manifests
from cirheston_cli.runs.next_commands import how_to_finish
from cirheston_cli.runs.stored import ChunkFiles
from cirheston_cli.study.plan import MAIN, Plan, Run, Sample
from cirheston_cli.study.study import Study


def read_manifest(path: Path) -> tuple[manifests.Manifest, Study]:
    manifest, study = manifests.read_manifest(path, upgraded)
    if kind_of(study, manifest["kind"]).has_main_set and study.chunk_size is None:
        raise manifests.damaged(path)
    return manifest, study


def read_run(path: Path) -> Run:
    manifest, study = read_manifest(path)
    study_hash = study.identity.hash
    entries = dict(manifest["parts"])
    kind = kind_of(study, manifest["kind"])
    has_main_set = kind.has_main_set
    if has_main_set:
        entries[MAIN] = manifest["study"] | {"totals_of": manifest["totals_of"]}

    samples = {}
    for name, entry in entries.items():
        files = ChunkFiles(path, name, study_hash)
        if sample := _stored(files, entry["paths"], entry["chunk_size"], entry["totals_of"]):
            samples[name] = sample
    # A price may be refused before any path is drawn.
    is_empty = not samples and manifest["status"] != manifests.COMPLETE
    if (kind.keeps_sums and is_empty) or (has_main_set and MAIN not in samples):
        raise RunError(f"{path} holds no finished paths yet. {how_to_finish(path, manifest)}")

    cached = {name: result.value for name, result in read_cached(path, study_hash).items()}
    needed_sets = [MAIN] if has_main_set else []
    needed_sets += manifest["needs"]["parts"]
    full_sets = {name for name, sample in samples.items() if sample.paths >= entries[name]["paths"]}
    is_whole = (
        manifest["status"] == manifests.COMPLETE
        and full_sets.issuperset(needed_sets)
        and all(name in cached for name in manifest["needs"]["facts"])
    )
    if not (kind.keeps_sums or is_whole):
        raise RunError(f"{path} holds no verdict. {how_to_finish(path, manifest)}")
    run = as_stored(Run(Plan(study), samples, cached, path, manifest, is_whole))
    return replace(run, doubts=tuple(doubts_about(run)))


def _stored(files: ChunkFiles, paths: int, chunk_size: int, totals_of: int) -> Sample | None:
    """The sums of as many of these paths as the folder has."""
    if (totals := files.load_totals(paths)) is not None:
        return Sample(totals, paths)
    of_chunks = Sample(np.zeros(1), 0)
    for chunk in files.listed(paths, chunk_size):
        count, sums = files.load(chunk)
        if sums is not None:
            with np.errstate(all="ignore"):
                of_chunks = Sample(of_chunks.totals + sums, of_chunks.paths + count)
    # The totals of an earlier, shorter run may cover more paths than the chunks that are left.
    earlier_totals = files.load_totals(totals_of)
    if earlier_totals is not None and of_chunks.paths < min(totals_of, paths):
        return Sample(earlier_totals, totals_of)
    return of_chunks if of_chunks.paths else None
