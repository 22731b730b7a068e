"""Reads a run's folder, finished or not. It writes nothing and runs no plugin."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np

from cirheston_cli.earlier.cached import read_cached
from cirheston_cli.earlier.doubts import doubts_about
from cirheston_cli.earlier.manifests import upgraded
from cirheston_cli.earlier.sums import as_stored
from cirheston_cli.problems import RunError
from cirheston_cli.questions.errors.question import ERRORS
from cirheston_cli.questions.question import Question
from cirheston_cli.questions.registry import QUESTIONS, question_of
from cirheston_cli.runs import manifest as manifests
from cirheston_cli.runs.manifest import Manifest
from cirheston_cli.runs.stored import ChunkFiles
from cirheston_cli.study.plan import MAIN, Plan, Run, Sample
from cirheston_cli.study.study import Study

# The manifest has this as its command if the run was started from Python.
FROM_PYTHON = "Python"


def read_manifest(path: Path) -> tuple[manifests.Manifest, Study]:
    manifest, study = manifests.read_manifest(path, upgraded)
    if question_of(study, manifest["kind"]).main_job and study.chunk_size is None:
        raise manifests.damaged(path)
    return manifest, study


def read_run(path: Path) -> tuple[Question, Run]:
    manifest, study = read_manifest(path)
    study_hash = study.identity.hash
    entries = dict(manifest["parts"])
    question = question_of(study, manifest["kind"])
    has_main_set = question.main_job is not None
    if has_main_set:
        entries[MAIN] = manifest["study"] | {"totals_of": manifest["totals_of"]}

    samples = {}
    for name, entry in entries.items():
        files = ChunkFiles(path, name, study_hash)
        if sample := _stored(files, entry["paths"], entry["chunk_size"], entry["totals_of"]):
            samples[name] = sample
    # A price may be refused before any path is drawn.
    is_empty = not samples and manifest["status"] != manifests.COMPLETE
    if (question.keeps_sums and is_empty) or (has_main_set and MAIN not in samples):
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
    if not (question.keeps_sums or is_whole):
        raise RunError(f"{path} holds no verdict. {how_to_finish(path, manifest)}")
    run = as_stored(Run(Plan(study), samples, cached, path, manifest, is_whole))
    provisos = [] if is_whole else [f"{_why_unfinished(run)} {how_to_finish(path, manifest)}"]
    return question, replace(run, provisos=(*provisos, *doubts_about(run)))


def _why_unfinished(run: Run) -> str:
    if MAIN in run.samples and run.paths < run.study.paths:
        lack = f"this rests on {run.paths:,} of its {run.study.paths:,} paths"
    elif run.manifest and run.manifest["status"] == manifests.COMPLETE:
        lack = "some of what it stored is damaged or missing"
    else:
        lack = "it was cut short, or is still going on"
    return f"The run is unfinished: {lack}."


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


def command_from(folder: Path, manifest: Manifest, *options: str, file: str = "") -> str:
    """The command that takes its study from the folder, or from this file in it."""
    command = QUESTIONS.get(manifest["kind"], ERRORS).command
    words = ["cirheston", *command.split(), str(folder / file)]
    for plugin in manifest["plugins"].values():
        words += ["--plugin", str(folder / plugin["file"])]
    return shlex.join([*words, *options])


def how_to_finish(folder: Path, manifest: Manifest) -> str:
    # The copy of a function that was made in Python may need names that only its notebook has.
    if manifest["plugins"] and manifest.get("command") == FROM_PYTHON:
        return "To finish it, run its study again from Python, with the same `out`."
    return f"To finish it, run: {command_from(folder, manifest)}"
