"""`simulate` and `sweep`: strong errors and their rates, from the study to what is shown.

`rates`, `plot` and `report` show the same answer for a folder, or for anyone's table of errors.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd

from cirheston_cli.core.schemes import IN_LAW, SCHEMES
from cirheston_cli.display.answer import Answer, Drawing, Printout, Printouts, Section, Shown
from cirheston_cli.display.text_formats import Block
from cirheston_cli.display.view import Only, View
from cirheston_cli.problems import InputError, listed
from cirheston_cli.questions.common import only_these, parameters, time_the_plugins
from cirheston_cli.questions.errors import layouts, words
from cirheston_cli.questions.errors.errors import error_table, errors_job, negativity_table
from cirheston_cli.questions.errors.laws import fit_laws
from cirheston_cli.questions.errors.rates import fit_rates, local_slopes, with_orders
from cirheston_cli.questions.question import Fit, Question
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import MAIN, Run
from cirheston_cli.study.study import CONTRACT_KEYS, COPY_KEYS, ENGINE_KEYS, Study

log = logging.getLogger(__name__)


def prepare(study: Study) -> Study:
    """Of all built-in schemes, those without strong errors are left out. Others are refused."""
    if {scheme.name for scheme in study.schemes} >= SCHEMES.keys():
        left_out = [one for one in study.schemes if one.is_built_in and one.name in IN_LAW]
        names = listed([scheme.name for scheme in left_out], len(IN_LAW))
        log.info("%s are skipped, since they converge in law only. `bias` measures them.", names)
        study = study.replace(schemes=[one for one in study.schemes if one not in left_out])
    for scheme in filter(None, [*study.schemes, study.reference_scheme]):
        if not scheme.has_strong_errors:
            why = "converges in law only" if scheme.is_built_in else "draws its own numbers"
            raise InputError(
                f"{scheme.name} {why}, so it has no strong error. Measure its weak error with "
                "`bias`, as in: cirheston bias --payoff put --strike 100%"
            )
    return study


def compute(context: RunContext) -> None:
    """`method.py` does the same in plain NumPy."""
    # One job steps every model and scheme on every grid along the same Brownian paths.
    job = errors_job(context.plan)
    # It is sampled in chunks, of which only those that the folder lacks are computed.
    context.sample(MAIN, job, context.plan.study.paths)
    time_the_plugins(context)


def answer(run: Run, fit: Fit, only: Only | None = None) -> Answer:
    # The sums are reduced to an error and its standard error for each N.
    errors = only_these(error_table(run), only or {})
    found = of_errors(errors, fit, run)
    tables, sections = found.tables, [*found.sections, parameters(run, words.method_of(run))]
    if run.study.negativity:
        shares = tables["negativity.csv"] = negativity_table(run)
        sections.insert(0, Section("Negativity", lambda: layouts.negativity_blocks(shares)))
    cautions = [*found.cautions, *words.zero_cautions(run, errors)]
    narrowed = partial(answer, run, fit)
    return replace(found, tables=tables, sections=sections, cautions=cautions, narrowed=narrowed)


def of_errors(errors: pd.DataFrame, fit: Fit, run: Run | None = None) -> Answer:
    """All that follows from a table of errors."""
    # A line is fitted through log error against log N.
    rates = fit_rates(errors, fit)

    def slopes() -> list[Block]:
        return layouts.slope_blocks(local_slopes(errors))

    def drawings(view: View) -> list[Drawing]:
        # Only a command that draws waits for matplotlib.
        from cirheston_cli.questions.errors import figures

        return figures.drawings(errors, rates, run, view)

    return Answer(
        heading="Strong convergence",
        tables={"errors.csv": errors, "rates.csv": rates},
        main=rates,
        findings=words.strong_findings(rates),
        cautions=list(words.row_cautions(errors)),
        sections=[
            Section("Rates", lambda: layouts.rate_blocks(rates)),
            Section("Slopes between levels", slopes, Shown.IN_A_REPORT),
        ],
        printouts=printouts_of(errors, rates, fit),
        drawings=drawings,
    )


def printouts_of(errors: pd.DataFrame, rates: pd.DataFrame, fit: Fit) -> Printouts:
    """What `cirheston rates` prints: by default, and with each of its options."""

    def printout(table: pd.DataFrame, layout: Callable[[pd.DataFrame], list[Block]]) -> Printout:
        return Printout(table, layout(table))

    return {
        "rates": lambda: printout(rates, layouts.rate_blocks),
        "errors": lambda: printout(with_orders(errors), layouts.error_blocks),
        "local": lambda: printout(local_slopes(errors), layouts.slope_blocks),
        "laws": lambda: printout(fit_laws(errors, fit), layouts.law_blocks),
    }


def _further_files(study: Study) -> list[str]:
    return ["negativity.csv"] if study.negativity else []


def _with_a_sweep(study: Study) -> Study:
    if study.vary is None:
        raise InputError("sweep needs --vary KEY=VALUES, as in --vary feller=0.5,1,2")
    return prepare(study)


ERRORS: Question = Question(
    name="errors",
    command="simulate",
    files=("errors.csv", "rates.csv"),
    further_files=_further_files,
    unused_keys=(*CONTRACT_KEYS, *COPY_KEYS, *ENGINE_KEYS),
    prepare=prepare,
    forewarnings=words.forewarnings,
    notes=words.feller_notes,
    main_job=errors_job,
    compute=compute,
    answer=answer,
)
SWEEP: Question = replace(
    ERRORS,
    name="sweep",
    command="sweep",
    prepare=_with_a_sweep,
    extends=ERRORS,
    writes_figures=True,
)
