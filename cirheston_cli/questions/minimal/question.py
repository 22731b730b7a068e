"""`minimal-error`: the least error of any method on a grid, and each scheme's distance from it."""

from collections.abc import Iterator
from functools import partial

from cirheston_cli.core.measures.minimal import POWERS
from cirheston_cli.display.answer import Answer, Drawing, Printout, Section, Shown
from cirheston_cli.display.view import Only, View
from cirheston_cli.problems import InputError
from cirheston_cli.questions.common import only_these, parameters, sample_of
from cirheston_cli.questions.errors.layouts import rate_blocks
from cirheston_cli.questions.errors.power_law import FEWEST_PATHS
from cirheston_cli.questions.errors.question import ERRORS, printouts_of
from cirheston_cli.questions.errors.words import row_cautions, zero_cautions
from cirheston_cli.questions.minimal import bracket, layouts
from cirheston_cli.questions.minimal.bracket import MINIMAL, minimal_job
from cirheston_cli.questions.question import Fit, Question
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import MAIN, Plan, Run
from cirheston_cli.study.study import CONTRACT_KEYS, ENGINE_KEYS, ERROR_KEYS, Study

_OF_ITS_ORDER = (
    f"The proved order of the {MINIMAL} is the highest that any method can have from the "
    "increments alone."
)


def prepare(study: Study) -> Study:
    if not set(study.p) <= set(POWERS):
        raise InputError("The minimal error is measured for p = 1 and p = 2 only.")
    return ERRORS.prepare(study)


def forewarnings(plan: Plan, fit: Fit) -> Iterator[str]:
    yield from ERRORS.forewarnings(plan, fit)
    if plan.study.paths < FEWEST_PATHS:
        yield f"With fewer than {FEWEST_PATHS} paths, neither figures nor intervals are sure."


def compute(context: RunContext) -> None:
    """Solve copies of each path, which show the minimal error and each scheme's true error."""
    context.sample(MAIN, minimal_job(context.plan), context.plan.study.paths)


def answer(run: Run, fit: Fit, only: Only | None = None) -> Answer:
    study, distances = run.study, list(bracket.distances(run))
    errors = only_these(bracket.true_error_table(run, distances), only or {})
    kept = set(zip(errors["quantity"], errors["p"], strict=True))
    distances = [one for one in distances if (one.quantity, one.p) in kept]
    brackets, ratios = bracket.bracket_table(run, distances), bracket.ratio_table(run, distances)
    efficiency = bracket.efficiency_table(run, errors, ratios)
    growths = bracket.growth_table(run, ratios, fit)
    rates = bracket.rate_table(run, errors, growths, fit)

    assert study.substeps
    too_coarse = bracket.coarse_solvers(brackets, study.substeps)
    finest = layouts.on_the_finest_grid(brackets, efficiency, rates)
    sentences = list(layouts.findings(finest, too_coarse))
    method = (
        f"{sample_of(run)}. On each grid a path has {study.copies} copies with bridges of their "
        f"own, which QE solves with {study.substeps} steps for each of the grid's."
    )

    def of_the_rates() -> Printout:
        return Printout(rates, [*rate_blocks(rates, by_value=False), _OF_ITS_ORDER])

    def drawings(view: View) -> list[Drawing]:
        from cirheston_cli.questions.errors.figures import slope_drawing
        from cirheston_cli.questions.minimal.figures import minimal_pages

        if view.is_local:
            return [slope_drawing(errors)]
        tables = [errors, rates, brackets.assign(scheme=MINIMAL)]
        return [] if view.cost else [Drawing(minimal_pages, tables, is_against_steps=True)]

    return Answer(
        heading="Minimal error",
        tables={"minimal.csv": brackets, "efficiency.csv": efficiency, "rates.csv": rates},
        attributes={"errors": errors},
        main=efficiency,
        findings=sentences,
        cautions=[
            *(f"The solver is too coarse for {model}: {why}." for model, why in too_coarse.items()),
            *row_cautions(errors),
            *zero_cautions(run, errors),
        ],
        sections=[
            Section(
                "Distance from the minimal error",
                lambda: layouts.distance_tables(finest, too_coarse),
            ),
            Section("Its growth", lambda: layouts.growth_tables(growths, too_coarse)),
            Section("", lambda: sentences),
            Section("Rates", lambda: of_the_rates().blocks, Shown.IN_A_REPORT),
            parameters(run, method),
        ],
        asides=sentences,
        printouts=printouts_of(errors, rates, fit) | {"rates": of_the_rates},
        drawings=drawings,
        narrowed=partial(answer, run, fit),
    )


MINIMAL_ERROR: Question = Question(
    name="minimal-error",
    command="minimal-error",
    files=("minimal.csv", "efficiency.csv", "rates.csv"),
    unused_keys=("grids", *CONTRACT_KEYS, *ENGINE_KEYS, *(key for key in ERROR_KEYS if key != "p")),
    # Each path takes thousands of times the work that it does in a study of errors.
    defaults={
        "levels": (2, 8),
        "paths": 2000,
        "p": POWERS,
        "copies": bracket.DEFAULT_COPIES,
        "substeps": bracket.DEFAULT_SUBSTEPS,
    },
    prepare=prepare,
    forewarnings=forewarnings,
    main_job=minimal_job,
    compute=compute,
    answer=answer,
    writes_figures=True,
)
