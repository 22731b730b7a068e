"""Draws the samples of a bias study: a first round for all its grids, then more where needed."""

import logging
from collections.abc import Collection
from functools import partial

from cirheston_cli.questions.advice.decisions import (
    MOST_ROUNDS,
    decide,
    grids_that_matter,
    next_rounds,
)
from cirheston_cli.questions.bias import jobs, nearest_scheme, probe, quadrature, tails
from cirheston_cli.questions.bias.evidence import QUADRATURE
from cirheston_cli.questions.bias.jobs import SamplingRound
from cirheston_cli.questions.bias.quadrature import CHECK_PATHS, ControlGrid
from cirheston_cli.questions.bias.series import bias_series
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import MAIN, Run

log = logging.getLogger(__name__)

# The search takes this many of a scheme's grids at a time, so that it keeps the workers busy.
_GRIDS_AT_ONCE = 3
# The advised grids are checked with this many times the study's paths, but with no more than these.
_CHECK_MULTIPLE, _MOST_CHECK_PATHS = 5, 10_000


def integrate_every_grid(context: RunContext) -> None:
    plan, grids = context.plan, []
    for pair in plan.pairs:
        grids += [ControlGrid(pair.case.model.name, pair.series, n) for n in plan.grids.steps[:-1]]
    wanted = quadrature.Wanted(plan.sorted_contracts, with_twins=True)
    _integrate(context, grids, wanted)


def search_the_grids(context: RunContext) -> None:
    """The quadrature from the finest grid down, for as long as a grid could still be advised."""
    contracts, tolerance = context.plan.sorted_contracts, context.plan.study.allowed_error
    wanted = quadrature.Wanted(
        contracts, with_twins=True, always_with_puts=False, tolerance=tolerance
    )
    while grids := _next_grids(context.run):
        _integrate(context, grids, wanted)


def _next_grids(run: Run) -> list[ControlGrid]:
    """For each model and scheme, the finest few grids that matter and have no quadrature yet."""
    lacking: dict[tuple[str, str], dict[int, ControlGrid]] = {}
    for series in bias_series(run):
        model, of_the_pair = series.pair.case.model.name, lacking.setdefault(series.pair.names, {})
        for index in grids_that_matter(series, run.study):
            grid = ControlGrid(model, series.pair.series, run.plan.grids.steps[index])
            if not quadrature.known_place(run.cached, grid.place, run.study.allowed_error):
                of_the_pair[index] = grid
    chosen = []
    for grids in lacking.values():
        chosen += [grids[index] for index in sorted(grids)[-_GRIDS_AT_ONCE:]]
    # The dearest come first, so that no worker is left with one at the end.
    return sorted(chosen, key=lambda grid: -grid.steps)


def check_the_advised_grids(context: RunContext) -> None:
    """Where the study's own paths are few, draw more for each N that rests on the quadrature."""
    paths = context.plan.study.paths
    levels = _levels_advised_by_quadrature(context.run) if paths < _MOST_CHECK_PATHS else {}
    context.remember(jobs.CHECKED_GRIDS, levels)
    if levels:
        check, check_paths = (
            jobs.AdviceCheck(levels),
            min(_CHECK_MULTIPLE * paths, _MOST_CHECK_PATHS),
        )
        context.sample(check.sample_set, check.job(context.plan), check_paths)


def _levels_advised_by_quadrature(run: Run) -> dict[str, dict[str, list[int]]]:
    """By the name of the model, and then by that of the scheme."""
    levels: dict[str, dict[str, list[int]]] = {}
    for series in bias_series(run):
        grid = decide(series, run.study).first_within
        if grid is not None and series.biases[grid].method == QUADRATURE:
            model, scheme = series.pair.names
            earlier = levels.setdefault(model, {}).get(scheme, [])
            levels[model][scheme] = sorted({*earlier, run.study.level_list[grid]})
    return levels


def first_round(context: RunContext) -> None:
    """The study's own paths, on every grid."""
    plan, study = context.plan, context.plan.study
    for case in study.cases:
        probe.remember(context, case.model, plan.contracts_of(case))

    stand_ins = jobs.first_rounds(plan) if plan.main_set.needs_stand_ins else []
    _note_rounds(context, stand_ins)
    context.sample(MAIN, jobs.main_job(plan), study.paths)
    tails.sample(context)
    if jobs.compared_contracts(plan):
        _check_reference(context, [case.model.name for case in study.cases], first_round=True)
    _sample_rounds(context, stand_ins)
    if jobs.exact_contracts(plan):
        _against_the_nearest_schemes(context)


def _against_the_nearest_schemes(context: RunContext) -> None:
    plan, steps = context.plan, context.plan.grids.steps[:-1]
    pairs = [pair for pair in plan.pairs if nearest_scheme.needs_one(pair.series)]
    for pair in pairs:
        # One at a time, since a user's function need not be safe for threads.
        search = {nearest_scheme.key(pair): partial(nearest_scheme.find_nearest, pair, steps)}
        context.remember_each(nearest_scheme.CACHE_NAME, search, "schemes")
        if nearest := nearest_scheme.nearest_in(context.run.cached, pair):
            job = nearest.job(plan, pair)
            grids = [ControlGrid(pair.case.model.name, job.series[1], n) for n in steps]
            _integrate(context, grids, quadrature.Wanted(plan.sorted_contracts, with_twins=True))
            context.sample(nearest.sample_set(pair), job, plan.study.paths)


def further_rounds(context: RunContext) -> None:
    """Add paths for the grids that are undecided, until none is or no more paths are allowed."""
    for number in range(1, MOST_ROUNDS):
        earlier = jobs.rounds_in(context.run.cached)
        rounds = next_rounds(context.plan.study, bias_series(context.run), earlier, number)
        if not rounds:
            return
        paths = sum(one.paths for one in rounds)
        grids = sum(len(levels) for one in rounds for levels in one.levels.values())
        undecided = "one undecided grid" if grids == 1 else f"{grids} undecided grids"
        log.info("Round %s: %s more paths for %s.", number + 1, f"{paths:,}", undecided)
        _check_reference(context, [one.model for one in rounds], first_round=False)
        _note_rounds(context, earlier + rounds)
        _sample_rounds(context, rounds)


def _note_rounds(context: RunContext, rounds: list[SamplingRound]) -> None:
    context.remember(jobs.CACHE_NAME, [list(one) for one in rounds])


def _sample_rounds(context: RunContext, rounds: list[SamplingRound]) -> None:
    for one in rounds:
        context.sample(one.sample_set, one.job(context.plan), one.paths)


def _check_reference(context: RunContext, model_names: Collection[str], first_round: bool) -> None:
    """Measure the reference on the controls by quadrature, and check that by a small sample."""
    study, level = context.plan.study, jobs.reference_level(context.plan, first_round)
    models = [case.model for case in study.cases if case.model.name in model_names]
    grids = [jobs.reference_grid(study, model, level) for model in models]
    compared = jobs.compared_contracts(context.plan)
    wanted = quadrature.Wanted(
        compared, with_twins=True, by_trapezoids=True, tolerance=study.allowed_error
    )
    _integrate(context, grids, wanted, is_reference=True)
    for grid in grids:
        context.sample(grid.sample_set, grid.check.job(study.seed), min(study.paths, CHECK_PATHS))


def _integrate(
    context: RunContext,
    grids: list[ControlGrid],
    wanted: quadrature.Wanted,
    is_reference: bool = False,
) -> None:
    tasks = {}
    for grid in grids:
        place = grid.place._replace(is_reference=is_reference, tolerance=wanted.tolerance)
        tasks[place.key] = quadrature.task(grid.series, grid.steps, wanted)
    context.remember_each(quadrature.CACHE_NAME, tasks, "grids by quadrature")
