"""The one way from a study to its results: plan, check, open a folder, compute, answer, save."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

from cirheston_cli.core.measures.hedges import forget_the_pilots
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.problems import RunError
from cirheston_cli.questions.common import flaw_cautions
from cirheston_cli.questions.question import Question
from cirheston_cli.questions.verify.of_a_plugin import Check
from cirheston_cli.runner.results import Results
from cirheston_cli.runner.saving import save, withdraw
from cirheston_cli.runner.setup import Setup, Where, require_room, set_up
from cirheston_cli.runner.sources import OfARun
from cirheston_cli.runs.context import RunContext
from cirheston_cli.runs.folder import writing
from cirheston_cli.runs.threads import on_its_own_thread
from cirheston_cli.study.consistency import flaws
from cirheston_cli.study.plan import Run
from cirheston_cli.study.study import Study

log = logging.getLogger(__name__)


def run_study(study: Study, question: Question, where: Where) -> Results:
    """`study` is as `question.prepared` returns it."""
    forget_the_pilots()
    setup = set_up(study, question, where)
    require_room(setup)
    for note in question.notes(setup.plan) if question.notes else ():
        log.info(note)
    warned: set[str] = set()
    _warn_once(setup.warnings, warned)
    try:
        # This comes before the folder, so that a plugin that fails leaves none behind.
        checked = _checked(setup) if question.keeps_sums else _in_memory(setup)
        _warn_once(list(flaw_cautions(checked)), warned)
        with _opened(setup) as context:
            for name, result in checked.cached.items():
                context.remember(name, result)
            if question.keeps_sums:
                question.compute(context)
            # A folder stays of the richer question, so that none of its files goes out of date.
            if setup.question is not question:
                setup.question.compute(context)
            run = context.finish()
            results = Results(OfARun(setup.question, run))
            # This calls the question's `answer`, and adds what holds for any run.
            answer = results.answer
            if context.folder:
                save(results, setup, context.folder)
    except StepFailed as error:
        raise RunError(f"The run stopped because {error}.") from None
    except MemoryError:
        raise RunError("The study ran out of memory. Use fewer --workers, or split it.") from None
    # Even then the files were written, so that no earlier answer stands.
    if answer.refusal:
        raise RunError(answer.refusal)
    _warn_once(answer.cautions, warned)
    return results if setup.question is question else Results(OfARun(question, run))


def _checked(setup: Setup) -> Run:
    """Whether each scheme converges to the model."""
    found = on_its_own_thread(partial(flaws.checked, setup.plan, Check().named_flaws))
    run = Run(setup.plan, cached={flaws.CACHE_NAME: found})
    flaws.require_fresh_samples(run, bool(setup.where.scheduler))
    return run


def _in_memory(setup: Setup) -> Run:
    with setup.where.start_workers() as workers:
        context = RunContext(setup.plan, workers, setup.where.threads)
        try:
            on_its_own_thread(partial(setup.question.compute, context))
        except StepFailed:
            withdraw(setup)
            raise
    return context.run


@contextmanager
def _opened(setup: Setup) -> Iterator[RunContext]:
    where, question = setup.where, setup.question
    with ExitStack() as stack:
        stack.enter_context(workers := where.start_workers())
        folder = None
        if setup.folder:
            opened = writing(setup.folder, setup.plan.study, question.name, where.command)
            folder = stack.enter_context(opened)
        context = RunContext(setup.plan, workers, where.threads, folder, bool(question.main_job))
        if setup.kept_totals:
            context.keep_main_sample(setup.kept_totals)
        yield context


def _warn_once(cautions: Sequence[str], warned: set[str]) -> None:
    for caution in cautions:
        if caution not in warned:
            warned.add(caution)
            log.warning(caution)
