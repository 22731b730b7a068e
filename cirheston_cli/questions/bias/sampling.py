"""Computes a bias study: its quadrature, and its samples on all grids."""

from collections.abc import Collection
from functools import partial

from cirheston_cli.questions.bias import jobs, nearest_scheme, probe, quadrature, tails
from cirheston_cli.questions.bias.jobs import SamplingRound
from cirheston_cli.questions.bias.quadrature import CHECK_PATHS, ControlGrid
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import MAIN


def integrate_every_grid(context: RunContext) -> None:
    plan, grids = context.plan, []
    for pair in plan.pairs:
        grids += [ControlGrid(pair.case.model.name, pair.series, n) for n in plan.study.step_counts]
    wanted = quadrature.Wanted(plan.sorted_contracts, with_twins=True)
    integrate(context, grids, wanted)


def first_round(context: RunContext) -> None:
    """The study's own paths, on every grid."""
    plan, study = context.plan, context.plan.study
    for case in study.cases:
        probe.remember(context, case.model, plan.contracts_of(case))

    note_rounds(context, plan.first_rounds)
    context.sample(MAIN, jobs.main_job(plan), study.paths)
    tails.sample(context)
    if jobs.compared_contracts(plan):
        check_reference(context, [case.model.name for case in study.cases], first_round=True)
    sample_rounds(context, plan.first_rounds)
    if jobs.exact_contracts(plan):
        _against_the_nearest_schemes(context)


def _against_the_nearest_schemes(context: RunContext) -> None:
    plan, steps = context.plan, context.plan.study.step_counts
    pairs = [pair for pair in plan.pairs if nearest_scheme.needs_one(pair.series)]
    for pair in pairs:
        # One at a time, since a user's function need not be safe for threads.
        search = {nearest_scheme.key(pair): partial(nearest_scheme.find_nearest, pair, steps)}
        context.remember_each(nearest_scheme.CACHE_NAME, search, "schemes")
        if nearest := nearest_scheme.against_the_nearest(context.run, pair):
            grids = [ControlGrid(pair.case.model.name, nearest.job.series[1], n) for n in steps]
            integrate(context, grids, quadrature.Wanted(plan.sorted_contracts, with_twins=True))
            context.sample(nearest.name, nearest.job, plan.study.paths)


def note_rounds(context: RunContext, rounds: list[SamplingRound]) -> None:
    context.remember(jobs.CACHE_NAME, [list(one) for one in rounds])


def sample_rounds(context: RunContext, rounds: list[SamplingRound]) -> None:
    for one in rounds:
        name, job, _ = one.sampling(context.plan)
        context.sample(name, job, one.paths)


def check_reference(context: RunContext, model_names: Collection[str], first_round: bool) -> None:
    """Measure the reference on the controls by quadrature, and check that by a small sample."""
    study, counts = context.plan.study, sorted(set(jobs.reference_steps(context.plan, first_round)))
    models = [case.model for case in study.cases if case.model.name in model_names]
    grids = [jobs.reference_grid(study, model, steps) for model in models for steps in counts]
    compared = jobs.compared_contracts(context.plan)
    wanted = quadrature.Wanted(
        compared, with_twins=True, by_trapezoids=True, tolerance=study.allowed_error
    )
    integrate(context, grids, wanted, is_reference=True)
    for grid in grids:
        context.sample(grid.sample_set, grid.check.job(study.seed), min(study.paths, CHECK_PATHS))


def integrate(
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
