"""`advise`: the cheapest scheme and step count for a bias within a tolerance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from cirheston_cli.core.schemes import IN_LAW
from cirheston_cli.display.answer import Answer, Section, as_detail
from cirheston_cli.display.text_formats import Block
from cirheston_cli.problems import InputError
from cirheston_cli.questions.advice.layouts import book_table, case_blocks, overall_block
from cirheston_cli.questions.advice.sampling import (
    check_the_advised_grids,
    further_rounds,
    search_the_grids,
)
from cirheston_cli.questions.advice.tables import advice_table, overall_table
from cirheston_cli.questions.advice.words import overall_verdict, tolerance_cautions, verdicts
from cirheston_cli.questions.bias.layouts import methods_key
from cirheston_cli.questions.bias.question import BIAS, bias_drawings, of_biases
from cirheston_cli.questions.bias.sampling import first_round
from cirheston_cli.questions.bias.series import CASE_COLUMNS, BiasSeries, bias_series
from cirheston_cli.questions.bias.terms import NOT_OF_A_CONTRACT, note_default_terms, with_contracts
from cirheston_cli.questions.bias.weak_rates import weak_rates_of
from cirheston_cli.questions.common import with_omissions
from cirheston_cli.questions.question import Fit, Question
from cirheston_cli.runs.context import RunContext
from cirheston_cli.runs.timing import Timings, keep_timings
from cirheston_cli.study.plan import Run
from cirheston_cli.study.study import Study

_DEFAULT_SCHEMES = ("FTE", "PTE", "AE", "SE", "HM", "QE", "QE-M")
# Advice starts with these paths on all grids, or with fewer if they only check the quadrature.
_FIRST_PATHS, _FIRST_PATHS_OF_A_CHECK = 10_000, 2000
# More cases than this are summed up, with a line for each model.
_FEW_CASES = 4


def prepare(study: Study) -> Study:
    if study.tolerance is None:
        raise InputError("advise needs --tolerance, as in 0.05, 5bp or 0.1vol")
    study = with_contracts(study, finest_steps=4096)
    is_exact = all(contract.payoff.has_exact_price for contract in study.contracts)
    # On grids that do not double, the advised ones get no further check.
    is_checked_again = is_exact and not study.grids
    return study.with_defaults(paths=_FIRST_PATHS_OF_A_CHECK if is_checked_again else _FIRST_PATHS)


def compute(context: RunContext) -> None:
    """Measure the biases that matter, and add paths where it stays open if a grid will do."""
    note_default_terms(context)
    first_round(context)
    search_the_grids(context)
    check_the_advised_grids(context)
    keep_timings(context)
    further_rounds(context)


def answer(run: Run, fit: Fit) -> Answer:
    study, all_series, timings = run.study, list(bias_series(run)), Timings(run)

    def seconds(series: BiasSeries, steps: float) -> float:
        return timings.seconds(series.pair, series.contract.payoff.name, steps)

    advice = with_omissions(advice_table(study, all_series, seconds, run.is_whole), study)
    overall = overall_table(advice, all_series, seconds) if _cases(advice) > 1 else None
    biases = of_biases(run, all_series, weak_rates_of(study, all_series, fit))
    return with_advice(run, all_series, biases, advice, overall)


def with_advice(
    run: Run,
    all_series: Sequence[BiasSeries],
    biases: Answer,
    advice: pd.DataFrame,
    overall: pd.DataFrame | None,
) -> Answer:
    """The answer of `bias`, of which all becomes detail."""
    study, is_a_book = run.study, _cases(advice) > _FEW_CASES
    tables = biases.tables | {"advice.csv": advice}
    sentences = [] if is_a_book and overall is not None else list(verdicts(advice))
    if overall is not None:
        tables["overall.csv"] = overall
        sentences.append(overall_verdict(overall, advice))
    if not run.is_whole:
        sentences = ["There is no advice until the run is finished."]
    closing = sentences
    if {scheme.name for scheme in study.schemes} == set(_DEFAULT_SCHEMES):
        closing = [f"There are more schemes to try: --scheme {','.join(IN_LAW)}, or all.", *closing]

    terms, *detail = biases.sections
    each_case = Section("Advice for each case", lambda: case_blocks(advice) if is_a_book else [])
    tolerances = advice[[*CASE_COLUMNS, "tolerance", "tolerance_given"]]
    drawn = tables["bias.csv"].merge(tolerances.drop_duplicates(CASE_COLUMNS), how="left")
    return replace(
        biases,
        heading="Advice",
        tables=tables,
        main=advice,
        # The verdict on all cases comes last on a terminal, and first in a report.
        findings=sentences[::-1],
        cautions=[*biases.cautions, *tolerance_cautions(study, all_series)],
        sections=[
            terms,
            Section("Advice", lambda: _summary(advice, overall)),
            Section("", lambda: closing),
            *as_detail([each_case, *detail]),
        ],
        asides=[*biases.asides, *closing],
        drawings=partial(bias_drawings, run, drawn, tables["weak_rates.csv"]),
    )


def _summary(advice: pd.DataFrame, overall: pd.DataFrame | None) -> list[Block]:
    is_a_book, has_several_maturities = _cases(advice) > _FEW_CASES, advice["T"].nunique() > 1
    blocks = [] if is_a_book else [*case_blocks(advice), methods_key(advice)]
    if is_a_book or has_several_maturities:
        blocks.append(book_table(advice))
    if overall is not None and len(overall):
        blocks.append(overall_block(overall, has_several_maturities))
    return blocks


def _further_files(study: Study) -> list[str]:
    return ["overall.csv"] if len(study.cases) * len(study.contracts) > 1 else []


def _cases(advice: pd.DataFrame) -> int:
    return len(advice[CASE_COLUMNS].drop_duplicates())


ADVICE: Question = replace(
    BIAS,
    name="advice",
    command="advise",
    files=(*BIAS.files, "advice.csv"),
    further_files=_further_files,
    unused_keys=(*NOT_OF_A_CONTRACT, "rmse"),
    defaults={"schemes": _DEFAULT_SCHEMES},
    prepare=prepare,
    compute=compute,
    answer=answer,
    extends=BIAS,
    further_work=f"{BIAS.further_work} that matters, and the paths that decisions need",
    writes_figures=False,
)
