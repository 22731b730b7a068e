"""What a study of biases finds, and what to know before trusting it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import pandas as pd

from cirheston_cli.display.wording import Row, groups, has
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.exact_law import moment_explodes_at
from cirheston_cli.exact.quadrature.objections import Objection
from cirheston_cli.exact.user_payoff import UserPayoff
from cirheston_cli.notation import figure, with_error
from cirheston_cli.problems import listed
from cirheston_cli.questions.bias import jobs, quadrature
from cirheston_cli.questions.bias.evidence import QUADRATURE, OfABias
from cirheston_cli.questions.bias.layouts import option_name
from cirheston_cli.questions.bias.series import BiasSeries
from cirheston_cli.questions.errors.power_law import Z_95, OfARate
from cirheston_cli.questions.errors.words import on_the_daggers, rate_range, who
from cirheston_cli.remarks import among, note
from cirheston_cli.study.plan import Run

# The findings speak of no more options than this. The tables have them all.
MOST_OPTIONS = 4
# A reference that misses European puts by more than this share of s0 gets a caution.
_POOR_REFERENCE = 1e-4


def bias_findings(bias: pd.DataFrame, rates: pd.DataFrame) -> Iterator[str]:
    finest = bias[bias["N"] == bias["N"].max()].dropna(subset="bias")
    on_finest_grid = {option_name(rows[0]): rows for rows in groups(finest, "payoff", "strike")}
    for rows in list(groups(rates, "payoff", "strike"))[:MOST_OPTIONS]:
        name, sentences = option_name(rows[0]), []
        level = [row for row in rows if has(row, OfARate.DOES_NOT_FALL)]
        fitted = [row for row in rows if pd.notna(row["rate"])]
        if falling := [row for row in fitted if not has(row, OfARate.DOES_NOT_FALL)]:
            sentences.append(f"The bias of the {name} falls {rate_range(falling, 2)}.")
        if level:
            whose = listed([who(row) for row in level], MOST_OPTIONS)
            sentences.append(f"For {whose}, the bias of the {name} does not fall on these grids.")
        if name in on_finest_grid:
            sentences.append(_largest_bias(name, on_finest_grid[name]))
        if sentences:
            yield " ".join(sentences)
    if left_out := bias["bias"].isna().sum():
        yield f"{left_out} of {len(bias)} biases could not be given; the tables say why."
    yield from on_the_daggers(rates.dropna(subset="rate"))
    if missing := rates["rate"].isna().sum():
        yield f"{missing} of {len(rates)} series have no weak rate; the tables say why."


def _largest_bias(name: str, rows: list[Row]) -> str:
    significant = [row for row in rows if abs(row["bias"]) > Z_95 * row["bias_stderr"]]
    if not significant:
        return f"At N = {rows[0]['N']} no bias of the {name} is significant."
    worst = max(significant, key=lambda row: abs(row["bias"]))
    size = " ± ".join(with_error(worst["bias"], Z_95 * worst["bias_stderr"], 3))
    if math.isfinite(worst["bias_yield"]):
        size += f", or {figure(worst['bias_yield'])}bp of yield"
    return f"At N = {worst['N']} the largest bias of the {name} is {size} ({who(worst)})."


def tail_cautions(all_series: Sequence[BiasSeries]) -> Iterator[str]:
    by_cause = defaultdict(list)
    for series in all_series:
        if series.heavy_grids:
            by_cause[series.cells["model"], series.has_finite_variance].append(series)
    for (model, has_finite_variance), heavy in by_cause.items():
        payoffs = ", ".join(dict.fromkeys(series.contract.payoff.name for series in heavy))
        schemes = ", ".join(dict.fromkeys(series.pair.scheme.name for series in heavy))
        # A user's payoff may grow in other ways than S_T does, and may be a put itself.
        are_calls = not any(isinstance(series.contract.payoff, UserPayoff) for series in heavy)
        explosion = moment_explodes_at(heavy[0].model, 2)
        if has_finite_variance:
            cause = f"under {schemes}, a few paths make up the variance on some grids"
        elif are_calls and explosion <= heavy[0].model.T:
            cause = f"the variance of S_T is infinite from T = {figure(explosion)}"
        else:
            cause = "the variance of what is paid is infinite"
        remedy = "Price the put instead, or cap the payoff" if are_calls else "Cap the payoff"
        if has_finite_variance and not are_calls:
            remedy = "Raise --paths, or cap the payoff if it grows"
        if any(bias.method == QUADRATURE for series in heavy for bias in series.biases):
            remedy = f"Its price by quadrature is the exact one plus the bias. {remedy}"
        yield f"{model}: {cause}, so no sampled figure of {payoffs} is given there. {remedy}."


def sampled_bias_cautions(run: Run, all_series: Sequence[BiasSeries]) -> Iterator[str]:
    """Where a contract has an exact price and still no bias by quadrature."""
    sampled: dict[tuple[str, str, str], dict[str, set[int]]] = {}
    for series in all_series:
        for steps, bias in zip(run.study.step_counts, series.biases, strict=True):
            if bias.objection not in (None, Objection.NOT_COMPUTED) and not bias.is_unknown:
                why = note(among(bias.remarks, OfABias.NO_QUADRATURE))
                by_payoff = sampled.setdefault((*series.pair.names, why), {})
                by_payoff.setdefault(series.contract.payoff.name, set()).add(steps)
    all_payoffs = {series.contract.payoff.name for series in all_series}
    for (model, scheme, why), by_payoff in sampled.items():
        grids = ", ".join(map(str, sorted(set().union(*by_payoff.values()))))
        which = f", for {listed(list(by_payoff), MOST_OPTIONS)}" * (len(all_payoffs) > 1)
        yield f"{scheme} on {model} at N = {grids}{which}: {why}. The bias is sampled there."


def unpaid_cautions(all_series: Sequence[BiasSeries]) -> Iterator[str]:
    """The contracts for which no path of any scheme pays."""
    paid = {(one.cells["model"], one.contract) for one in all_series if one.pays}
    unpaid: dict[tuple[str, str], dict[Contract, BiasSeries]] = defaultdict(dict)
    for series in all_series:
        if ((model := series.cells["model"]), series.contract) not in paid:
            unpaid[model, series.contract.payoff.name][series.contract] = series
    for (model, payoff), by_contract in unpaid.items():
        first, *others = by_contract.values()
        strike = "" if first.contract.strike is None else f" at {first.cells['strike']:g}"
        if strike and first.contract.payoff.quantity == "x":
            strike += f" (s0 is {first.model.s0:g})"
        more = f", nor at {len(others)} more strikes" if others else ""
        yield f"{model}: no path of the {payoff} pays{strike}{more}."


def on_the_references(run: Run) -> tuple[list[str], list[str]]:
    """For each model whose biases have a reference, how good that is: as cautions, and as notes."""
    # A model of the kind cir has no puts to speak of.
    has_puts = any(one.payoff.quantity == "x" for one in jobs.compared_contracts(run.plan))
    is_compared = jobs.main_job(run.plan).measure.compared or jobs.rounds_in(run.cached)
    steps, cautions, notes = min(jobs.reference_steps(run.plan, first_round=True)), [], []
    for pairs in run.plan.by_model() if has_puts and is_compared else ():
        model = pairs[0].case.model
        grid = jobs.reference_grid(run.study, model, steps)
        subject = f"{model.name}: the reference, {grid.series.scheme.name} at N = {grid.steps},"
        if not (puts := quadrature.of_the_puts(grid.checked_entries(run))):
            cautions.append(f"{subject} could not be checked.")
            continue
        miss = max(abs(bias) for bias, _ in puts) / model.s0
        sentence = f"{subject} misses European puts by {figure(miss * 1e4, 2)}bp of s0."
        if miss > _POOR_REFERENCE:
            cautions.append(f"{sentence} The standard errors allow for that; add a finer grid.")
        else:
            notes.append(sentence)
    return cautions, notes


def basis_of(run: Run, all_series: Sequence[BiasSeries]) -> str:
    paths = f"{run.paths:,} paths"
    biases = [bias for series in all_series for bias in series.biases]
    if not (most := max(bias.paths for bias in biases)):
        return f"No bias here is sampled. Any sampled price rests on {paths}."
    if most > run.paths:
        paths += f", and further rounds give some biases up to {most:,}, as the tables show"
    if any(bias.method == QUADRATURE for bias in biases):
        return f"A bias by quadrature needs no paths. All else rests on {paths}."
    return f"This rests on {paths}."
