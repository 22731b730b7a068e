"""What a reader should know before trusting an option's price or bias."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cirheston_cli.analysis.options import jobs
from cirheston_cli.analysis.options.bias_estimate import SAMPLED
from cirheston_cli.analysis.options.estimates import BiasSeries
from cirheston_cli.contracts import amounts
from cirheston_cli.contracts.amounts import Amount
from cirheston_cli.contracts.exact_law import moment_explodes_at
from cirheston_cli.contracts.user_payoff import UserPayoff
from cirheston_cli.store.format_1 import RELEASED
from cirheston_cli.study.plan import Run
from cirheston_cli.study.study import Study

_POOR_REFERENCE = 1e-4  # of s0


def tail_cautions(options: Sequence[BiasSeries]) -> Iterator[str]:
    by_model: dict[str, list[BiasSeries]] = {}
    for option in options:
        if not option.has_variance:
            by_model.setdefault(option.cells["model"], []).append(option)
    for model, heavy in by_model.items():
        payoffs = ", ".join(dict.fromkeys(option.contract.payoff.name for option in heavy))
        explosion = moment_explodes_at(heavy[0].model, 2)
        if explosion <= heavy[0].model.T:
            cause = f"the variance of S_T is infinite from T = {explosion:.3g}"
        else:
            cause = "a higher moment of S_T is infinite"
        yield (
            f"{model}: {cause}, so the standard errors of {payoffs} have no meaning. Price the "
            "put instead, or cap the payoff."
        )


def contract_cautions(study: Study) -> Iterator[str]:
    """What can be said before any path is drawn."""
    payoffs = list(dict.fromkeys(contract.payoff for contract in study.contracts))
    for payoff in payoffs:
        if isinstance(payoff, UserPayoff) and not study.fixings:
            yield f"{payoff.name} has only the base grid's dates; give --fixings n."
    if study.fixings and not any(payoff.path_dependent for payoff in payoffs):
        yield "These payoffs have no fixing dates, so fixings only sets the base grid."


def contract_terms(study: Study) -> Iterator[str]:
    """How each payoff that depends on the path is monitored."""
    for payoff, fixings in dict.fromkeys((c.payoff, c.fixings) for c in study.contracts):
        if isinstance(payoff, UserPayoff):
            dates = "one fixing date" if fixings == 1 else f"{fixings} fixing dates"
            yield f"{payoff.name}, on {dates}: {payoff.description.rstrip('.')}."
        elif fixings == 1:
            yield f"The {payoff.name} has one fixing date, at T."
        elif fixings:
            yield f"The {payoff.name} has {fixings} equally spaced fixing dates, the last at T."
        elif payoff.path_dependent:
            yield f"The {payoff.name} is the continuous contract; --fixings n gives it dates."
        if payoff.remark:
            yield payoff.remark


def tolerance_cautions(study: Study, options: Sequence[BiasSeries]) -> Iterator[str]:
    sizes: dict[object, dict[str, Any]] = {}
    for option in options:
        price = option.contract.exact_price(option.model)
        if math.isnan(price):
            price = option.prices.mean[-1]
        tolerance = option.contract.in_price_units(study.tolerance or math.nan, option.model)
        case = option.cells["model"], option.contract
        sizes.setdefault(case, option.cells | {"price": price, "allowed": tolerance})
    yield from as_large_as_the_price("tolerance", study.tolerance, list(sizes.values()))


def as_large_as_the_price(
    name: str, given: Amount | None, cases: Sequence[Mapping[Any, Any]]
) -> Iterator[str]:
    """`cases` have a model, a payoff, a price, and the error that is `allowed` in price units."""
    if not (loose := [case for case in cases if case["allowed"] >= abs(case["price"])]):
        return
    first = loose[0]
    caution = (
        f"The {name}, {first['allowed']:.3g}, is as large as the price of the {first['payoff']} "
        f"under {first['model']}, {first['price']:.3g}, so meeting it says little."
    )
    if len(loose) > 1:
        caution += f" That holds for {len(loose)} of the {len(cases)} cases."
    if given is not None and amounts.split(given)[1] in ("%", "bp"):
        caution += " A figure in % or bp is a share of s0, or of 1 for a digital or the bond."
    yield caution


def estimate_cautions(run: Run, options: Sequence[BiasSeries]) -> Iterator[str]:
    if RELEASED in run.cached:
        yield (
            "This folder is of format 1, whose biases are extrapolated from differences and can be "
            "far off for a small Feller index. Run its command again to measure them."
        )
    sampled: dict[tuple[str, str, str], set[int]] = {}
    paying: dict[tuple[str, str, str], bool] = {}
    for option in options:
        cells = option.cells
        for steps, bias in zip(run.plan.grids.steps, option.biases, strict=False):
            if bias.method == SAMPLED:
                sampled.setdefault((cells["scheme"], cells["model"], bias.note), set()).add(steps)
        case = cells["model"], cells["payoff"], f"{cells['strike']:g} (s0 is {option.model.s0:g})"
        paying[case] = paying.get(case, False) or option.pays
    for (scheme, model, note), grids in sampled.items():
        steps = ", ".join(map(str, sorted(grids)))  # type: ignore[assignment]
        yield f"{scheme} on {model} at N = {steps}: {note}. The bias is sampled there."
    never: dict[tuple[str, str], list[str]] = {}
    for (model, payoff, strike), pays in paying.items():
        if not pays:
            never.setdefault((model, payoff), []).append(strike)
    for (model, payoff), strikes in never.items():
        others = f", nor at {len(strikes) - 1} more strikes" * (len(strikes) > 1)
        yield f"{model}: no path of the {payoff} pays at {strikes[0]}{others}."
    for model, scheme, steps, miss in reference_checks(run):
        if miss is None:
            yield f"{model}: the reference, {scheme} at N = {steps}, could not be checked."
        elif miss > _POOR_REFERENCE:
            yield (
                f"{model}: the reference, {scheme} at N = {steps}, misses European puts by "
                f"{miss * 1e4:.2g}bp of s0. The standard errors allow for that; raise --levels."
            )


def reference_checks(run: Run) -> Iterator[tuple[str, str, int, float | None]]:
    """For each model: the reference's scheme and steps, and its European bias as a share of s0."""
    if RELEASED in run.cached or all(c.payoff.has_exact_price for c in run.study.contracts):
        return
    level = jobs.reference_level(run.plan, first_look=True)
    for pairs in run.plan.by_model():
        model = pairs[0].case.model
        grid = jobs.reference_grid(run.study, model, level)
        puts = grid.biases(run)
        miss = max(abs(bias) for bias, _ in puts) / model.s0 if puts else None
        yield model.name, grid.series.scheme.name, grid.steps, miss
