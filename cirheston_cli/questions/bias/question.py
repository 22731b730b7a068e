"""`bias`: each contract's price and bias on every grid, and the rate at which the bias falls."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd

from cirheston_cli.display.answer import Answer, Drawing, Printout, Section, Shown
from cirheston_cli.display.view import View
from cirheston_cli.questions.bias import jobs
from cirheston_cli.questions.bias.layouts import (
    bias_blocks,
    central,
    order_blocks,
    sweep_blocks,
    weak_rate_blocks,
)
from cirheston_cli.questions.bias.sampling import first_round, integrate_every_grid
from cirheston_cli.questions.bias.series import BiasSeries, bias_series, bias_table
from cirheston_cli.questions.bias.terms import (
    NOT_OF_A_CONTRACT,
    contract_cautions,
    contract_terms,
    note_default_terms,
    notional_cautions,
    terms_of,
    with_contracts,
)
from cirheston_cli.questions.bias.weak_rates import (
    WeakRate,
    weak_rate_table,
    weak_rates_of,
    with_orders,
)
from cirheston_cli.questions.bias.words import (
    basis_of,
    bias_findings,
    on_the_references,
    sampled_bias_cautions,
    tail_cautions,
    unpaid_cautions,
)
from cirheston_cli.questions.common import parameters, sample_of, time_the_plugins, with_omissions
from cirheston_cli.questions.errors.words import feller_notes, row_cautions
from cirheston_cli.questions.question import Fit, Question
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.plan import Plan, Run


def forewarnings(plan: Plan, fit: Fit) -> Iterator[str]:
    yield from plan.skipped
    yield from contract_cautions(plan.study)


def compute(context: RunContext) -> None:
    note_default_terms(context)
    integrate_every_grid(context)
    first_round(context)
    time_the_plugins(context)


def answer(run: Run, fit: Fit) -> Answer:
    all_series = list(bias_series(run))
    return of_biases(run, all_series, weak_rates_of(run.study, all_series, fit))


def of_biases(run: Run, all_series: Sequence[BiasSeries], fitted: Sequence[WeakRate]) -> Answer:
    study, basis = run.study, basis_of(run, all_series)
    bias = with_omissions(bias_table(run, all_series), study)
    rates = with_omissions(weak_rate_table(study, all_series, fitted), study)
    poor_references, good_references = on_the_references(run)
    # A sweep shows its biases by the varied value instead.
    of_each_grid = Shown.IN_A_REPORT if study.vary else Shown.ALWAYS

    def by_steps() -> Printout:
        orders = with_orders(bias)
        return Printout(orders, order_blocks(orders))

    return Answer(
        heading="Option bias",
        tables={"bias.csv": bias, "weak_rates.csv": rates},
        attributes={"rates": rates},
        main=bias,
        findings=list(bias_findings(central(study, bias), central(study, rates))),
        cautions=[
            *notional_cautions(run),
            *tail_cautions(all_series),
            *row_cautions(bias),
            *sampled_bias_cautions(run, all_series),
            *unpaid_cautions(all_series),
            *poor_references,
        ],
        notes=good_references,
        basis=basis,
        sections=[
            Section("Terms", lambda: terms_of(run)),
            Section("Biases", lambda: sweep_blocks(central(study, bias)) if study.vary else []),
            Section("Prices and biases", lambda: bias_blocks(study, bias), of_each_grid),
            Section("Rates", lambda: weak_rate_blocks(central(study, rates))),
            parameters(run, f"{sample_of(run)}. {basis}"),
        ],
        asides=list(contract_terms(study)),
        printouts={"rates": lambda: Printout(rates, weak_rate_blocks(rates)), "errors": by_steps},
        drawings=partial(bias_drawings, run, bias, rates),
    )


def bias_drawings(run: Run, bias: pd.DataFrame, rates: pd.DataFrame, view: View) -> list[Drawing]:
    from cirheston_cli.questions.bias import figures

    return figures.drawings(run, bias, rates, view)


BIAS: Question = Question(
    name="bias",
    command="bias",
    files=("bias.csv", "weak_rates.csv"),
    unused_keys=(*NOT_OF_A_CONTRACT, "tolerance", "rmse", "notional", "max_paths"),
    prepare=partial(with_contracts, finest_steps=1024),
    forewarnings=forewarnings,
    notes=feller_notes,
    main_job=jobs.main_job,
    compute=compute,
    answer=answer,
    further_work="the quadrature, about 0.05 s for each model, scheme and grid",
    writes_figures=True,
)
