"""`price`: a contract's price to a stated error, by multilevel Monte Carlo."""

from collections.abc import Iterator

import pandas as pd

from cirheston_cli.display.answer import Answer, Drawing, Printout, Section, Shown
from cirheston_cli.display.view import View
from cirheston_cli.display.wording import own_note
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.questions.bias.layouts import from_to, of_the_price
from cirheston_cli.questions.bias.question import BIAS
from cirheston_cli.questions.bias.terms import (
    NOT_OF_A_CONTRACT,
    as_large_as_the_price,
    contract_terms,
    note_default_terms,
    notional_cautions,
    terms_of,
    with_contracts,
)
from cirheston_cli.questions.common import parameters, with_omissions
from cirheston_cli.questions.price import pricer
from cirheston_cli.questions.price.layouts import level_blocks, price_blocks, price_findings
from cirheston_cli.questions.price.tables import price_tables
from cirheston_cli.questions.question import Fit, Question
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.consistency.flaws import flaw_remarks
from cirheston_cli.study.plan import Run
from cirheston_cli.study.study import PRICING_SCHEMES, Study

# With more prices than this, their levels are not printed.
_FEW_PRICES = 4


def prepare(study: Study) -> Study:
    if study.rmse is None:
        raise InputError("price needs --rmse, as in 0.01 or 1bp")
    return with_contracts(study, finest_steps=2**20)


def compute(context: RunContext) -> None:
    note_default_terms(context)
    pricer.price_all(context)


def answer(run: Run, fit: Fit) -> Answer:
    prices, levels = price_tables(run)
    if levels.empty and not (len(prices) and run.is_whole):
        remedy = "The plan chose another scheme." if run.is_whole else run.provisos[0]
        raise RunError(f"There is no finished price for these schemes. {remedy}")
    prices = with_omissions(prices, run.study)
    findings, missing = list(price_findings(prices)), prices["price"].isna().sum()
    of_the_levels = Shown.ALWAYS if len(prices) <= _FEW_PRICES else Shown.IN_A_REPORT

    def drawings(view: View) -> list[Drawing]:
        from cirheston_cli.questions.price.figures import level_pages

        return [] if view.cost or levels.empty else [Drawing(level_pages, [levels])]

    def printout() -> Printout:
        return Printout(levels, level_blocks(levels))

    return Answer(
        heading="Price",
        tables={"price.csv": prices, "levels.csv": levels},
        attributes={"prices": prices},
        main=prices,
        findings=findings,
        cautions=[*notional_cautions(run), *_cautions(run, prices)],
        sections=[
            Section("Terms", lambda: [*terms_of(run), *_target(run.study, prices)]),
            Section("Levels", lambda: level_blocks(levels), of_the_levels),
            Section("Prices", lambda: price_blocks(prices)),
            Section("", lambda: [*run.provisos, *findings]),
            parameters(run, f"Multilevel Monte Carlo from seed {run.study.seed}."),
        ],
        asides=list(contract_terms(run.study)),
        printouts={} if levels.empty else {"rates": printout},
        drawings=drawings,
        failure=f"{missing} of the {len(prices)} prices could not be given." if missing else None,
        refusal=pricer.refusals_in(run) if levels.empty else None,
    )


def _cautions(run: Run, prices: pd.DataFrame) -> Iterator[str]:
    rows = prices.rename(columns={"target_rmse": "allowed"}).to_dict("records")
    noted = (f"{row['model']}, {row['payoff']}: {own_note(row)}." for row in rows if own_note(row))
    yield from dict.fromkeys(noted)
    yield from as_large_as_the_price("target", run.study, rows)
    if used := set(prices["scheme"]) - {""}:
        own = {
            pair.scheme.name
            for pair in run.plan.pairs
            if not (pair.scheme.is_built_in or flaw_remarks(run, pair, "x"))
        }
        for name in sorted(own - used):
            yield f"No price here is by {name}. For its own price, give it and no other scheme."


def _target(study: Study, prices: pd.DataFrame) -> list[str]:
    """What an error that was given with a unit comes to."""
    if not isinstance(study.rmse, str):
        return []
    targets = prices["target_rmse"]
    sizes = [f"{from_to(targets)} in price", *of_the_price(targets, prices["price"])]
    return [f"The target is an error of {study.rmse} ({', '.join(sizes)})."]


PRICES: Question = Question(
    name="price",
    command="price",
    files=("price.csv", "levels.csv"),
    unused_keys=(*NOT_OF_A_CONTRACT, "tolerance", "paths", "fit", "grids"),
    defaults={"schemes": PRICING_SCHEMES},
    prepare=prepare,
    forewarnings=BIAS.forewarnings,
    compute=compute,
    answer=answer,
    further_work="the paths, which a pilot run decides; a long run states its time",
    writes_figures=True,
)
