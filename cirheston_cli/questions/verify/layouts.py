"""The three answers of a verification, and what a reviewer needs beside them."""

import math
from collections.abc import Sequence
from itertools import groupby

from cirheston_cli.display.text_formats import Block, Number, Table
from cirheston_cli.display.wording import (
    ABSENT,
    DIGITS_OF_A_PRICE,
    Row,
    number,
    tabled,
    with_stderr,
)
from cirheston_cli.problems import listed
from cirheston_cli.questions.advice.tables import UNDECIDED, WITHIN
from cirheston_cli.questions.bias.layouts import bias_cell, option_name
from cirheston_cli.questions.errors.layouts import notes
from cirheston_cli.questions.verify.engine_bias import OUTSIDE
from cirheston_cli.questions.verify.finding import DISTANCES, Finding, Tested, Verdict
from cirheston_cli.questions.verify.known import KNOWN
from cirheston_cli.questions.verify.of_a_plugin import LOUD
from cirheston_cli.questions.verify.readings import STDERRS
from cirheston_cli.questions.verify.slips import Slip
from cirheston_cli.remarks import Remark, note
from cirheston_cli.study.model import Model

FUNCTION, DUMP, PRICES = "function", "dump", "prices"

_OF_A_TEST_MODEL = "v0", "kappa", "theta", "sigma", "rho", "mu", "dividend", "T"

METHODS = {
    FUNCTION: [
        "The limit. The engine was called with a test model in which every usual slip is loud: "
        + ", ".join(f"{key} = {getattr(LOUD, key):g}" for key in _OF_A_TEST_MODEL)
        + ". It has no rate or no dividend if this model has none. "
        "Test 1 scales its variances to the size of this model's, and test 2 does not. Each "
        "step's moves were set against the model's drifts, variances and covariance, which alone "
        "decide whether a scheme converges. A figure counts as wrong if it is five standard errors "
        "outside its range in tests 1 and 2, and no nearer on a finer grid. A test is run only if "
        "the one before it finds something. Further calls tried the start, the number of steps, "
        "the seed, and a cap or a floor on the variance.",
        "The parameters. Each was read off further test models, which are built around this one "
        "and make that parameter loud. It counts as wrong if it is off by 0.25% beyond its noise, "
        "and by as much with 8 times the steps.",
        "The scheme. The engine's paths were compared with our own paths of each known scheme, on "
        "three models that tell those apart, and then on this one. A scheme fits if it is within "
        f"{STDERRS} standard errors in every figure.",
    ],
    DUMP: [
        "The limit. Each step's moves were set against the model's drifts, variances and "
        "covariance, which alone decide whether a scheme converges. Without v, the squared returns "
        "stand for it. On one grid right schemes differ, so each figure may lie in the range of "
        "the known schemes, widened by as much again on each side. Beyond that, the engine is "
        "wrong if a usual slip explains the figures, or if no slow scheme could be so far off. "
        "The rate, and with v also sigma and rho, were read off the steps on which schemes agree.",
        "The scheme. The paths were compared with our own paths of each known scheme on the same "
        f"grid. A scheme fits if it is within {STDERRS} standard errors in every figure, of which "
        "most describe what happens near zero.",
    ],
    PRICES: [
        "Each price was compared with the price of each known scheme at the same step count, which "
        f"was computed without sampling. A scheme fits if every row is within {STDERRS} standard "
        "errors of it. If none does, each usual slip is tried in the same way. The range for a "
        "right engine is that of the known schemes, widened on each side."
    ],
}
OF_THE_BIAS = (
    "The bias. It is the engine's own price less the model's, and is within the tolerance if that "
    "holds with 99.5% confidence. A function's price is sampled less the gains of hedges, whose "
    "mean is zero whatever the engine does. The bias of the schemes that fit decides nothing."
)


def cause_in_words(remarks: tuple[Remark, ...]) -> str:
    """The slips that explain it come first, and then what was measured."""
    slips = ", or ".join(str(one) for one in remarks if isinstance(one.status, Slip))
    measured = note(tuple(one for one in remarks if not isinstance(one.status, Slip)))
    return ": ".join(filter(None, [slips, measured]))


def on_the_limit(finding: Finding) -> str:
    if finding.verdict is Verdict.CONSISTENT:
        answer = "consistent. Nothing contradicts the model."
    elif finding.verdict is Verdict.WRONG:
        is_named = isinstance(finding.cause[0].status, Slip)
        answer = f"wrong. {'A slip that would explain it is' if is_named else 'The cause is that'} "
        answer += f"{cause_in_words(finding.cause)}."
    else:
        answer = "undecided."
    return " ".join([f"1. Verdict: {answer}", *(sentence(str(one)) for one in finding.remarks)])


def on_the_scheme(finding: Finding) -> str:
    names = finding.schemes
    if finding.verdict is not Verdict.CONSISTENT:
        return "2. Scheme: none is named unless the engine is consistent."
    if not names:
        return "2. Scheme: it behaves like none of the known schemes, which is no fault."
    if len(names) == 1:
        return f"2. Scheme: it behaves like {names[0]}. {KNOWN[names[0]].meaning}"
    return f"2. Scheme: it behaves like {', '.join(names)}, which these data cannot tell apart."


def on_the_bias(rows: Sequence[Row], needs_steps: bool, has_prices: bool) -> str:
    if not rows:
        option = "--payoff put --strike 90%" if has_prices else "--payoff bond"
        terms = "--steps 52 " * needs_steps + option
        return f"3. Bias: not measured. To measure it, add {terms} or the like."
    counts = ", ".join(dict.fromkeys(str(row["N"]) for row in rows))
    if not rows[0]["status"]:
        largest = "the largest is " * (len(rows) > 1) + _largest(rows)
        return f"3. Bias at N = {counts}: {largest}. No tolerance was given."
    failed = [row for row in rows if row["status"] != WITHIN]
    if not failed:
        return f"3. Bias at N = {counts}: within the tolerance."
    outside = [row for row in failed if row["status"] != UNDECIDED]
    answer = "outside the tolerance" if outside else "not shown to be within the tolerance"
    share = f", for {len(outside or failed)} of the {len(rows)} contracts" if len(rows) > 1 else ""
    return f"3. Bias at N = {counts}: {answer}{share}."


def _largest(rows: Sequence[Row]) -> str:
    """It is not known unless all of the biases are."""
    if any(math.isnan(row["bias"]) for row in rows):
        return "not known"
    return bias_cell(max(rows, key=lambda row: abs(row["bias"])))


def bias_table(rows: Sequence[Row]) -> Table:
    has_several = len({row["T"] for row in rows}) > 1
    rows = [row | {"name": option_name(row) + f", T = {row['T']:g}" * has_several} for row in rows]
    lines = [
        {
            "Contract": row["name"],
            "Bias": bias_cell(row),
            "Method": row["method"],
            "By fit": with_stderr(row["scheme_bias"], row["scheme_bias_stderr"]),
            "Tolerance": number(row["tolerance"]),
            "Status": row["status"] or ABSENT,
        }
        for row in rows
    ]
    key = "Standard errors are in brackets."
    if any(line["By fit"] != ABSENT for line in lines):
        key += " By fit is the bias of the schemes that fit, and not the engine's own."
    said, optional = [key, *notes(rows, "name")], ["By fit", "Tolerance", "Status"]
    return tabled("Each contract", lines, said, optional)


def on_the_unseen(finding: Finding) -> list[str]:
    slips = [str(one) for one in finding.unseen if isinstance(one.status, Slip)]
    others = note(tuple(one for one in finding.unseen if not isinstance(one.status, Slip)))
    sentences = [f"It could not have seen {others}."] if others else []
    if slips:
        sentences.append(f"These slips might also have passed: {'; '.join(slips)}.")
    return [" ".join(sentences)] if sentences else []


def tested_blocks(tested: Sequence[Tested], are_prices: bool) -> list[Block]:
    blocks: list[Block] = []
    for sample, rows in groupby(tested, lambda row: row.sample):
        if sample == DISTANCES:
            lines = [[row.figure, number(row.found, 2)] for row in rows]
            title = f"The distance from each known scheme, of which up to {STDERRS} is a fit"
            blocks.append(Table(title, ["Scheme", "Standard errors"], lines))
            continue
        lines = [
            [name, with_stderr(found, stderr, DIGITS_OF_A_PRICE), number(low, 4), number(high, 4)]
            for _, name, found, stderr, low, high in rows
        ]
        blocks.append(Table(sample, ["Figure", "Engine", "Lowest right", "Highest right"], lines))
    if blocks and not are_prices:
        blocks.append(
            "A parameter has the value that the engine behaves as if it had. Every other figure is "
            "about zero under the model: a variance is a share of the model's, and a drift is in "
            "standard deviations over the time of mean reversion. Standard errors are in brackets."
        )
    return blocks


def book_table(cases: Sequence[tuple[Model, Finding, Sequence[Row]]]) -> Table:
    lines = []
    for model, finding, rows in cases:
        statuses = {row["status"] for row in rows}
        steps = ", ".join(dict.fromkeys(str(row["N"]) for row in rows))
        lines.append(
            {
                "Model": model.name,
                "T": number(model.T, 4),
                "Verdict": finding.verdict.value,
                "Like": listed(finding.schemes, 3) or ABSENT,
                "N": Number(steps) if rows else ABSENT,
                "Largest bias": _largest(rows) if rows else ABSENT,
                "Status": next((s for s in (OUTSIDE, UNDECIDED, WITHIN) if s in statuses), ABSENT),
            }
        )
    return tabled("Each model", lines, [], optional=["Like", "N", "Largest bias", "Status"])


def glossary(fits: Sequence[str]) -> list[Block]:
    """Those that fit come first."""
    entries: list[Block] = []
    for name in sorted(KNOWN, key=lambda name: name not in fits):
        meaning, source = KNOWN[name]
        entries.append(f"{name}{', which fits' * (name in fits)}: {meaning} Source: {source}.")
    return entries


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."
