"""Reads a run's folder, finished or not. It writes nothing and runs no plugin."""

from pathlib import Path

import numpy as np

from cirheston_cli.problems import RunError
from cirheston_cli.store import format_1
from cirheston_cli.store.chunk_files import ChunkFiles
from cirheston_cli.store.facts import read_facts
from cirheston_cli.store.identity import identity_hash
from cirheston_cli.store.manifest import read_manifest
from cirheston_cli.study.plan import MAIN, Plan, Run, Sample


def read_run(path: Path) -> Run:
    manifest, study = read_manifest(path)
    study_hash, samples = identity_hash(study), {}
    parts = dict(manifest["parts"])
    if study.chunk_size:  # A price may have none, since it has no main part.
        parts[MAIN] = manifest["study"] | {"totals_of": manifest["totals_of"]}
    for name, part in parts.items():
        files = ChunkFiles(path, name, study_hash)
        if found := _sample(files, part["paths"], part["chunk_size"], part["totals_of"]):
            samples[name] = found
    if not samples:
        raise RunError(f"{path} holds no finished paths yet. Let its run go on first.")
    facts = format_1.facts(path) if manifest["format"] == 1 else read_facts(path, study_hash)
    return Run(Plan(study), samples, facts, path, manifest)


def _sample(files: ChunkFiles, paths: int, chunk_size: int, totals_of: int) -> Sample | None:
    """The totals, or the sum of the chunks if that covers more of these paths."""
    if (totals := files.load_totals(paths)) is not None:
        return Sample(totals, paths)
    added = Sample(np.zeros(1), 0)
    for chunk in files.listed(paths, chunk_size):
        count, sums = files.load(chunk)
        if sums is not None:
            with np.errstate(all="ignore"):
                added = Sample(added.totals + sums, added.paths + count)
    if added.paths < min(totals_of, paths) and (totals := files.load_totals(totals_of)) is not None:
        return Sample(totals, totals_of)
    return added if added.paths else None
