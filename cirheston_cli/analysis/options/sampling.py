"""Draws the samples of a bias study: a first round for all its grids, then more where needed."""

import logging
from collections.abc import Collection, Sequence

from cirheston_cli.analysis.options import jobs, probe
from cirheston_cli.analysis.options.decisions import MOST_ROUNDS, next_rounds
from cirheston_cli.analysis.options.estimates import bias_series
from cirheston_cli.analysis.options.jobs import SamplingRound
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.analysis.quadrature.check import CHECK_PATHS, ControlGrid
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.execution.context import RunContext
from cirheston_cli.study.plan import MAIN

log = logging.getLogger(__name__)


def first_round(context: RunContext) -> None:
    """The quadrature on every grid, and the study's own paths."""
    plan, study = context.plan, context.plan.study
    grids = []
    for pair in plan.pairs:
        grids += [ControlGrid(pair.case.model.name, pair.series, n) for n in plan.grids.steps[:-1]]
    _integrate(context, grids)
    for case in study.cases:
        probes = probe.tasks(case.model, plan.contracts_of(case))
        context.remember_each(probe.CACHE_NAME, probes, "payoffs")

    job = jobs.main_job(plan, _stored_size(context))
    stand_ins = [] if _main_set_compares(context, job) else jobs.first_rounds(plan)
    _note_rounds(context, stand_ins)
    context.sample(MAIN, job, study.paths)
    if not all(contract.payoff.has_exact_price for contract in study.contracts):
        _check_reference(context, [case.model.name for case in study.cases], first_round=True)
    _sample_rounds(context, stand_ins)


def further_rounds(context: RunContext) -> None:
    """Add paths for the grids that are undecided, until none is or no more paths are allowed."""
    for number in range(1, MOST_ROUNDS):
        earlier = jobs.rounds_in(context.run.cached)
        rounds = next_rounds(context.plan.study, bias_series(context.run), earlier, number)
        if not rounds:
            return
        paths = sum(one.paths for one in rounds)
        grids = sum(len(levels) for one in rounds for levels in one.levels.values())
        log.info("Look %s: %s more paths for %s undecided grids.", number + 1, f"{paths:,}", grids)
        _check_reference(context, [one.model for one in rounds], first_round=False)
        _note_rounds(context, earlier + rounds)
        _sample_rounds(context, rounds)


def _stored_size(context: RunContext) -> int | None:
    """The length of the main sample set's sums in the folder, if it has any."""
    if context.folder is None:
        return None
    if totals := context.folder.found.totals(MAIN):
        return len(totals.totals)
    return context.folder.found.files(MAIN).sound_size()


def _main_set_compares(context: RunContext, job: Job[OptionPrices]) -> bool:
    """Whether its comparisons with the reference can be used.

    Sums that were begun in format 1 have none, and those of format 2 shifted a lookback's maximum.
    """
    begun_in_format_2 = context.folder and context.folder.manifest["begun_in_format"] == 2
    if begun_in_format_2 and jobs.draws_maxima(context.plan.study):
        return False
    earlier = [SamplingRound(*stored) for stored in context.earlier(jobs.CACHE_NAME) or []]
    had_stand_ins = any(one.number == 0 for one in earlier)
    return bool(job.measure.compared) and not had_stand_ins


def _note_rounds(context: RunContext, rounds: list[SamplingRound]) -> None:
    context.remember(jobs.CACHE_NAME, [list(one) for one in rounds])


def _sample_rounds(context: RunContext, rounds: list[SamplingRound]) -> None:
    for one in rounds:
        context.sample(one.sample_set, one.job(context.plan), one.paths)


def _check_reference(context: RunContext, model_names: Collection[str], first_round: bool) -> None:
    """Measure the reference on European puts, by quadrature and by a small sample."""
    study, level = context.plan.study, jobs.reference_level(context.plan, first_round)
    models = [case.model for case in study.cases if case.model.name in model_names]
    grids = [jobs.reference_grid(study, model, level) for model in models]
    _integrate(context, grids)
    for grid in grids:
        context.sample(grid.sample_set, grid.check.job(study.seed), min(study.paths, CHECK_PATHS))


def _integrate(context: RunContext, grids: Sequence[ControlGrid]) -> None:
    contracts = context.plan.sorted_contracts
    tasks = {grid.key: record.task(grid.series, grid.steps, contracts) for grid in grids}
    context.remember_each(record.CACHE_NAME, tasks, "grids by quadrature")
