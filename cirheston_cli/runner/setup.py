"""Settles how a study will run, and whether there is room for it, before anything is written."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cirheston_cli.core.job import Job
from cirheston_cli.core.walk.solving import bytes_needed
from cirheston_cli.core.walk.walker import bytes_of_a_tile
from cirheston_cli.earlier.sums import with_the_stored_layout
from cirheston_cli.problems import InputError
from cirheston_cli.questions.question import Question
from cirheston_cli.questions.registry import question_of
from cirheston_cli.runner.admission import admit
from cirheston_cli.runner.reader import FROM_PYTHON
from cirheston_cli.runs import limits
from cirheston_cli.runs.chunks import CPU, CUDA
from cirheston_cli.runs.cluster import Cluster
from cirheston_cli.runs.folder import Admitted
from cirheston_cli.runs.threads import Threads, usable_cores
from cirheston_cli.study.plan import MAIN, Plan, Sample
from cirheston_cli.study.plugins import neighbours
from cirheston_cli.study.plugins.plugin import can_run
from cirheston_cli.study.study import Study

log = logging.getLogger(__name__)

# Even a short run gets about this many chunks, and so several workers, unless they would be tiny.
_CHUNKS_OF_A_SHORT_RUN, _FEWEST_CHUNK_PATHS = 8, 1024
# On fewer paths at a time than this, NumPy spends more time on being called than on its sums.
_FEWEST_PIECE_PATHS = 256
# These are rough sizes of a table's row while it is built and once it is written, and of a thread.
_ROW_BYTES, _ROW_BYTES_ON_DISK, _THREAD_BYTES = 3500, 170, 30e6
# A run that needs less disk than this is not worth refusing in advance.
_LITTLE_DISK = 1e8


@dataclass(frozen=True)
class Where:
    """Where a study runs, and where it is kept."""

    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    # The manifest records this.
    command: str = FROM_PYTHON
    figure_formats: Sequence[str] = ("png",)
    device: str = CPU

    @property
    def threads(self) -> int:
        return self.workers or usable_cores()

    def start_workers(self) -> Cluster | Threads:
        if self.scheduler:
            return Cluster(self.scheduler, self.device)
        if self.device == CPU:
            return Threads(self.threads)
        from cirheston_cli.runs.gpu import ThreadsAndGpu

        return ThreadsAndGpu(self.threads, self.device)


@dataclass(frozen=True)
class Setup:
    """A study as it will run in its folder."""

    # This may be richer than the one that was asked, if the folder is of such a one.
    question: Question
    plan: Plan
    where: Where
    folder: Admitted | None
    # The folder has these totals of more paths than were asked for, and not their chunks.
    kept_totals: Sample | None
    # It takes so many bytes, beyond those of the program itself.
    memory: float
    disk: float
    warnings: list[str]


def set_up(study: Study, question: Question, where: Where) -> Setup:
    """`study` is as `question.prepared` returns it."""
    if stand_ins := [plugin.name for plugin in study.plugins if not can_run(plugin)]:
        raise InputError(
            f"A folder never runs code by itself; give the study {stand_ins[0]} again."
        )
    for plugin in study.plugins:
        if module := neighbours.first_unlike(neighbours.of(plugin.file)):
            raise InputError(
                f"{plugin.name} imports {module}, which has changed since, or another plugin has a "
                "module of that name. Load it again, or rename one of the two."
            )
    if where.device != CPU and not where.scheduler:
        where = replace(where, device=_device_here(where.device))
    folder, warnings = admit(where.out, study, question) if where.out else (None, [])
    kept_totals = None
    if folder and folder.manifest and folder.study:
        question, study = _continuing(question, study, folder.manifest["kind"], folder.study)
        kept = folder.totals_without_chunks(MAIN, study.chunk_size or 1)
        if kept and kept.paths > study.paths:
            warnings.append(
                f"{where.out} holds the sums of {kept.paths:,} paths without their chunks. They "
                f"are kept and used; for {study.paths:,} paths, choose another --out."
            )
            kept_totals, study = kept, study.replace(paths=kept.paths)

    plan = Plan(study)
    job = question.main_job(plan) if question.main_job else None
    if job and study.chunk_size is None:
        plan = Plan(study.replace(chunk_size=_default_chunk_size(job, study.paths, where)))
    if job and study.payoffs and folder and not folder.starts_anew:
        plan = with_the_stored_layout(plan, folder)
    warnings += question.forewarnings(plan, None)
    warnings += _narrow_pieces(job) if job else []
    memory, disk = _footprint(plan.study, job, where.threads)
    return Setup(question, plan, where, folder, kept_totals, memory, disk, warnings)


def require_room(setup: Setup) -> None:
    memory, disk = setup.memory, setup.disk
    advice = "Split it into studies of fewer models, schemes or norms"
    if memory > (free := limits.free_memory()):
        remedy = f"{advice}, or use fewer --workers."
        if not all(scheme.is_compiled for scheme in setup.plan.study.schemes):
            remedy = "A solve holds whole paths, so use coarser --levels, or split the study."
        raise InputError(
            f"This study needs about {size_of(memory)} of memory, and {size_of(free)} is left. "
            f"{remedy}"
        )
    folder = setup.where.out
    if folder is None or disk <= _LITTLE_DISK or disk <= (free := limits.free_disk(folder)):
        return
    # What is in the folder already counts towards the need.
    stored = sum(path.stat().st_size for path in folder.glob("chunks/*"))
    if disk - stored > free:
        raise InputError(
            f"This study needs about {size_of(disk)} of disk, and {size_of(free)} is free. "
            f"{advice}, or raise --chunk-size."
        )


def _device_here(wish: str) -> str:
    """Without a GPU, `auto` takes the processor, and `cuda` is refused."""
    from cirheston_cli.core.gpu.cuda import the_gpu
    from cirheston_cli.core.gpu.device import NoGpu

    try:
        the_gpu()
    except NoGpu as lack:
        if wish == CUDA:
            raise
        why = f"The GPU failed ({lack.cause})" if lack.cause else "There is no GPU to use"
        log.info("%s, so paths are walked on the processor.", why)
        return CPU
    return wish


def _continuing(
    question: Question, study: Study, stored_kind: str, stored: Study
) -> tuple[Question, Study]:
    """The question and the study, with what they take over from the folder's earlier run."""
    if (earlier := question_of(stored, stored_kind)).is_richer_than(question):
        own_keys = set(question.unused_keys) - set(earlier.unused_keys)
        question, study = earlier, study.replace(**{key: getattr(stored, key) for key in own_keys})
    elif others := [name for name in earlier.files if name not in question.files]:
        raise InputError(
            f"This folder has {others[0]} of another kind of study, which this one would leave out "
            "of date. Choose another --out."
        )
    if stored.chunk_size:
        if study.chunk_size not in (None, stored.chunk_size):
            log.info("Keeping this folder's chunk size of %s.", stored.chunk_size)
        study = study.replace(chunk_size=stored.chunk_size)
    return question, study


def _narrow_pieces(job: Job[Any]) -> list[str]:
    piece = job.narrowest_piece
    if piece is None or piece >= _FEWEST_PIECE_PATHS:
        return []
    return [
        f"On grids this fine, a solve gets only {piece} paths at a time, which is slow in "
        "NumPy. --dry-run estimates the time; coarser --levels or a compiled step are far quicker."
    ]


def _default_chunk_size(job: Job[Any], paths: int, where: Where) -> int:
    # A GPU's main chunks are those of the threads, so its folders suit either.
    by_work = job.default_chunk_size(*(Cluster if where.scheduler else Threads).needs.main_chunk)
    share = 2 ** (paths // _CHUNKS_OF_A_SHORT_RUN).bit_length()
    return min(by_work, max(share, _FEWEST_CHUNK_PATHS))


def _footprint(study: Study, job: Job[Any] | None, threads: int) -> tuple[float, float]:
    """The bytes of memory and of disk."""
    if job is None:
        return threads * _THREAD_BYTES, 1e6
    chunks = math.ceil(study.paths / (study.chunk_size or 1))
    # A grid has a row for each contract, or else one for v and one for x in each norm.
    rows_of_a_grid = len(study.contracts) or 2 * len(study.norms) * len(study.p)
    rows = len(job.series) * len(study.level_list) * rows_of_a_grid
    bytes_of_sums = 8.0 * job.size
    # Beside the chunks in flight there are the totals, and the copies that saving a chunk makes.
    sums_in_memory = min(2 * threads, chunks) + 4
    busy_threads = min(threads, chunks)
    # A tile with many copies is large. The next one is walked while the last is still held.
    of_a_thread = max(_THREAD_BYTES, *(2 * bytes_of_a_tile(walk) for walk in job.walks.values()))
    working_memory = busy_threads * of_a_thread + max(map(bytes_needed, job.walks.values()))
    memory = bytes_of_sums * sums_in_memory + working_memory + rows * _ROW_BYTES
    return memory, bytes_of_sums * (chunks + 1) + rows * _ROW_BYTES_ON_DISK


def size_of(count: float) -> str:
    for unit, length in (("TB", 1e12), ("GB", 1e9)):
        if count >= length:
            return f"{count / length:,.1f} {unit}"
    return f"{math.ceil(count / 1e6)} MB"
