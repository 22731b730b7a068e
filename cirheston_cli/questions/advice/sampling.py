"""Computes what advice needs: the grids that matter, and more paths where a decision is open."""

import logging

from cirheston_cli.questions.advice.decisions import (
    MOST_ROUNDS,
    decide,
    grids_that_matter,
    next_rounds,
)
from cirheston_cli.questions.bias import jobs, quadrature
from cirheston_cli.questions.bias.evidence import QUADRATURE
from cirheston_cli.questions.bias.quadrature import ControlGrid
from cirheston_cli.questions.bias.sampling import (
    check_reference,
    integrate,
    note_rounds,
    sample_rounds,
)
from cirheston_cli.questions.bias.series import bias_series
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import Run

log = logging.getLogger(__name__)

# The search takes this many of a scheme's grids at a time, so that it keeps the workers busy.
_GRIDS_AT_ONCE = 3
# The advised grids are checked with this many times the study's paths, but with no more than these.
_CHECK_MULTIPLE, _MOST_CHECK_PATHS = 5, 10_000


def search_the_grids(context: RunContext) -> None:
    """The quadrature from the finest grid down, for as long as a grid could still be advised."""
    contracts, tolerance = context.plan.sorted_contracts, context.plan.study.allowed_error
    wanted = quadrature.Wanted(
        contracts, with_twins=True, always_with_puts=False, tolerance=tolerance
    )
    while grids := _next_grids(context.run):
        integrate(context, grids, wanted)


def _next_grids(run: Run) -> list[ControlGrid]:
    """For each model and scheme, the finest few grids that matter and have no quadrature yet."""
    lacking: dict[tuple[str, str], dict[int, ControlGrid]] = {}
    for series in bias_series(run):
        model, of_the_pair = series.pair.case.model.name, lacking.setdefault(series.pair.names, {})
        for index in grids_that_matter(series, run.study):
            grid = ControlGrid(model, series.pair.series, run.study.step_counts[index])
            if not quadrature.known_place(run.cached, grid.place, run.study.allowed_error):
                of_the_pair[index] = grid
    chosen = []
    for grids in lacking.values():
        chosen += [grids[index] for index in sorted(grids)[-_GRIDS_AT_ONCE:]]
    # The dearest come first, so that no worker is left with one at the end.
    return sorted(chosen, key=lambda grid: -grid.steps)


def check_the_advised_grids(context: RunContext) -> None:
    """Where the study's own paths are few, draw more for each N that rests on the quadrature."""
    paths, has_one_tree = context.plan.study.paths, not context.plan.study.grids
    is_wanted = paths < _MOST_CHECK_PATHS and has_one_tree
    levels = _levels_advised_by_quadrature(context.run) if is_wanted else {}
    context.remember(jobs.CHECKED_GRIDS, levels)
    if levels:
        name, job, _ = jobs.check_of_advice(context.plan, levels)
        context.sample(name, job, min(_CHECK_MULTIPLE * paths, _MOST_CHECK_PATHS))


def _levels_advised_by_quadrature(run: Run) -> jobs.Levels:
    levels: jobs.Levels = {}
    for series in bias_series(run):
        grid = decide(series, run.study).first_within
        if grid is not None and series.biases[grid].method == QUADRATURE:
            model, scheme = series.pair.names
            earlier = levels.setdefault(model, {}).get(scheme, [])
            levels[model][scheme] = sorted({*earlier, run.study.level_list[grid]})
    return levels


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
        check_reference(context, [one.model for one in rounds], first_round=False)
        note_rounds(context, earlier + rounds)
        sample_rounds(context, rounds)
