"""`reproduce`: the paper's study beside its tables, the cause of what differs, and its claims."""

from dataclasses import replace
from functools import partial

from cirheston_cli.display.answer import Answer, Drawing, Section, Shown, as_detail
from cirheston_cli.display.view import View
from cirheston_cli.problems import InputError
from cirheston_cli.questions.common import parameters
from cirheston_cli.questions.errors.errors import error_table, errors_job
from cirheston_cli.questions.errors.power_law import PAPER_WINDOW
from cirheston_cli.questions.errors.question import ERRORS
from cirheston_cli.questions.errors.words import method_of
from cirheston_cli.questions.paper import claims, comparison, layouts, words
from cirheston_cli.questions.paper.comparison import LIMITS, STEP
from cirheston_cli.questions.question import Fit, Question
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import MAIN, Plan, Run
from cirheston_cli.study.study import Study


def _with_a_table_of_the_paper(study: Study) -> Study:
    study = ERRORS.prepare(study)
    if comparison.published_rates(study).empty:
        raise InputError("These options leave nothing that the paper tabulates; use `simulate`.")
    return study


def _beside_the_paper(run: Run, fit: Fit) -> Answer:
    plain = ERRORS.answer(run, fit)
    table = comparison.comparison_table(run.study, plain.tables["errors.csv"])
    tables = plain.tables | {"comparison.csv": table}
    if table.empty:
        return replace(plain, tables=tables)
    verdict, agreement, caveats = words.verdict(table), words.agreement(table), words.caveats(table)
    of_one_window = comparison.fitted_on(table, run.study.fit or PAPER_WINDOW)
    return replace(
        plain,
        tables=tables,
        main=table,
        findings=[verdict, *plain.findings, *agreement],
        sections=[
            Section("Beside the paper", lambda: layouts.published_tables(of_one_window)),
            Section("", lambda: [verdict]),
            Section(
                "Every comparison",
                lambda: [*layouts.comparison_blocks(table), *agreement, *caveats],
                Shown.IN_A_DOCUMENT,
            ),
            *as_detail(plain.sections),
        ],
        asides=caveats,
    )


def _compute_both_steps(context: RunContext) -> None:
    """Run the study both as the paper states it, and with the lookahead step."""
    ERRORS.compute(context)
    study = comparison.lookahead_study(context.plan.study)
    limits = {model.name: partial(comparison.wrong_limit, model) for model in study.models}
    context.remember_each(LIMITS, limits, "models")
    context.sample(STEP, errors_job(Plan(study)), study.paths)


def _with_the_probable_cause(run: Run, fit: Fit) -> Answer:
    compared = _beside_the_paper(run, fit)
    if STEP not in run.samples or compared.tables["comparison.csv"].empty:
        return compared
    ahead = Run(Plan(comparison.lookahead_study(run.study)), {MAIN: run.samples[STEP]})
    table = comparison.explanation_table(
        run.study, compared.tables["errors.csv"], error_table(ahead)
    )
    known, sentences = run.cached.get(LIMITS, {}), list(words.account(table))
    limits = {model: known[model] for model in dict.fromkeys(table["model"]) if model in known}
    cause = Section(
        "The probable cause",
        lambda: [layouts.explanation_block(table), layouts.limit_block(limits), *sentences],
    )
    return replace(
        compared,
        tables=compared.tables | {"explanation.csv": table},
        main=table,
        findings=[*sentences[:1], *compared.findings],
        sections=[*compared.sections, cause],
        asides=sentences,
    )


def _within_the_claims(study: Study) -> Study:
    study = ERRORS.prepare(study)
    if objection := claims.objection(study):
        raise InputError(objection)
    return study


def _compute_every_claim(context: RunContext) -> None:
    """Run the paper's study, and the further ones that its other statements need."""
    ERRORS.compute(context)
    for sample_set, study in claims.further_studies(context.plan.study).items():
        context.sample(sample_set, claims.job_of(sample_set, study), study.paths)


def _with_each_verdict(run: Run, fit: Fit) -> Answer:
    plain, table = ERRORS.answer(run, fit), claims.claims_table(run)
    overall = words.overall_verdict(table)
    further = "The puts, the minimal error and the sweep have sample sets of their own."

    def drawings(view: View) -> list[Drawing]:
        from cirheston_cli.questions.paper.figures import claim_pages

        own = [] if view.cost else [Drawing(claim_pages, [table], can_pool=False)]
        return [*own, *plain.drawings(view)]

    return replace(
        plain,
        heading="The paper's claims",
        tables=plain.tables | {"claims.csv": table},
        main=table,
        findings=[overall, *words.claim_sentences(table)],
        sections=[
            Section("Claims", lambda: [layouts.summary_table(table)]),
            Section("", lambda: [overall]),
            Section(
                "Every case", lambda: [layouts.RULE, *layouts.case_tables(table)], Shown.IN_A_REPORT
            ),
            parameters(run, f"{method_of(run)} {further}"),
        ],
        asides=[overall],
        drawings=drawings,
    )


PAPER: Question = replace(
    ERRORS,
    name="paper",
    unused_keys=(*ERRORS.unused_keys, "grids"),
    files=(*ERRORS.files, "comparison.csv"),
    prepare=_with_a_table_of_the_paper,
    answer=_beside_the_paper,
    extends=ERRORS,
    writes_figures=True,
    writes_report=True,
)
EXPLAINED: Question = replace(
    PAPER,
    name="paper-explained",
    files=(*PAPER.files, "explanation.csv"),
    compute=_compute_both_steps,
    answer=_with_the_probable_cause,
    extends=PAPER,
    further_work="the lookahead step, which takes about twice as long again",
)
CLAIMS: Question = replace(
    PAPER,
    name="claims",
    command="reproduce --claims",
    files=(*ERRORS.files, "claims.csv"),
    defaults={"norms": ("terminal", "max"), "negativity": True},
    prepare=_within_the_claims,
    compute=_compute_every_claim,
    answer=_with_each_verdict,
    # The table itself says what is proved for each Feller index.
    notes=None,
    further_work="the puts, the minimal error and the sweep, which take about as long again",
)
