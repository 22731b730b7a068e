"""The one way from a study to its results: with or without a folder, on threads or on Dask."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from cirheston_cli.analysis import flaws
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.execution.cluster import Cluster
from cirheston_cli.execution.context import RunContext
from cirheston_cli.execution.threads import Threads, usable_cores
from cirheston_cli.kinds.registry import Kind, kind_of
from cirheston_cli.kinds.study_results import StudyResults
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.runner.footprint import Footprint, footprint
from cirheston_cli.store.folder import RunFolder
from cirheston_cli.store.lock import locked
from cirheston_cli.study.plan import MAIN, Plan
from cirheston_cli.study.study import Study

log = logging.getLogger(__name__)

# A Dask scheduler handles a few hundred tasks a second, so its chunks take seconds.
_CLUSTER_CHUNK_STEPS, _CLUSTER_CHUNK_PATHS = 2**31, 2**20


@dataclass(frozen=True)
class Where:
    """Where a study runs, and where it is kept."""

    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    command: str = "Python"  # as the manifest records it
    figure_formats: Sequence[str] = ()

    @property
    def threads(self) -> int:
        return self.workers or usable_cores()


@dataclass(frozen=True)
class Setup:
    """A study as it will run in its folder. Making one writes nothing."""

    kind: Kind
    plan: Plan
    folder: RunFolder | None
    footprint: Footprint
    warnings: list[str]


def run_study(study: Study, kind: Kind, where: Where) -> StudyResults:
    """`study` is as `kind.prepared` returns it."""
    try:
        return _run(study, kind, where)
    except StepFailed as error:
        raise RunError(f"The run stopped because {error}.") from None
    except MemoryError:
        raise RunError("The study ran out of memory. Use fewer --workers, or split it.") from None


def set_up(study: Study, kind: Kind, where: Where) -> Setup:
    if lost := [plugin.name for plugin in study.plugins if not plugin.source]:
        raise InputError(f"A folder never runs code by itself; give the study {lost[0]} again.")
    folder, warnings = RunFolder(where.out, study) if where.out else None, []
    if folder and folder.earlier and folder.earlier_study:
        earlier = folder.earlier_study
        # A folder stays the richer kind, so that none of its files is left behind.
        if (kept := kind_of(earlier, folder.earlier["kind"])) is not kind and issubclass(
            kept, kind
        ):
            kind, study = (
                kept,
                study.replace(**{key: getattr(earlier, key) for key in kept.own_keys}),
            )
        if earlier.chunk_size:
            if study.chunk_size not in (None, earlier.chunk_size):
                log.info("Keeping this folder's chunk size of %s.", earlier.chunk_size)
            study = study.replace(chunk_size=earlier.chunk_size)
        if (only := folder.only_copy(MAIN, earlier.chunk_size or 1)) and only.paths > study.paths:
            warnings.append(
                f"{where.out} holds the sums of {only.paths:,} paths without their chunks. They "
                f"are kept and used; for {study.paths:,} paths, choose another --out."
            )
            study, folder.keeps_its_totals = study.replace(paths=only.paths), True
    plan = Plan(study)
    job = kind.main_job(plan)
    if study.chunk_size is None and job:
        sizes = (_CLUSTER_CHUNK_STEPS, _CLUSTER_CHUNK_PATHS) if where.scheduler else ()
        chunk_size = job.default_chunk_size(*sizes)
        plan = Plan(study.replace(chunk_size=min(chunk_size, _even_share(study.paths))))
    needs = footprint(plan.study, job, where.threads, where.out)
    return Setup(kind, plan, folder, needs, [*warnings, *kind.forewarnings(plan)])


def _even_share(paths: int) -> int:
    """Even a short run gets several chunks, and so several workers."""
    return max(1 << (paths // 8).bit_length(), 1024)


def _run(study: Study, kind: Kind, where: Where) -> StudyResults:
    setup = set_up(study, kind, where)  # a folder that is refused is left untouched
    setup.footprint.require_room()
    for note in kind.notes(setup.plan):
        log.info(note)
    said: set[str] = set()

    def warn(cautions: Sequence[str]) -> None:
        for caution in (caution for caution in cautions if caution not in said):
            said.add(caution)
            log.warning(caution)

    warn(setup.warnings)
    failed_checks = flaws.checked(setup.plan)
    with ExitStack() as stack:
        workers = Cluster(where.scheduler) if where.scheduler else Threads(where.threads)
        stack.enter_context(workers)
        if where.out:
            stack.enter_context(locked(where.out))
            setup = set_up(study, kind, where)  # another process may have written meanwhile
        context = RunContext(setup.plan, workers, where.threads, setup.folder)
        with ExitStack() as running:
            if setup.folder:
                running.enter_context(
                    setup.folder.running(setup.plan.study, setup.kind.kind, where.command)
                )
            context.remember(flaws.CACHE_NAME, failed_checks)
            warn(list(flaws.warnings(context.run)))
            setup.kind.gather(context)
        kept = setup.kind(context.run)
        if where.out:
            kept.save(where.out, where.figure_formats or ["png"] * kind.writes_figures)
    warn(kept.cautions)
    return kept if kind is setup.kind else kind(context.run)
