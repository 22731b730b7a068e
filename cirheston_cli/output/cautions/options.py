"""What a reader should know before trusting an option's price or bias."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from cirheston_cli.exact import amounts
from cirheston_cli.exact.exact_law import moment_explodes_at
from cirheston_cli.exact.quadrature.objections import Objection
from cirheston_cli.exact.user_payoff import UserPayoff
from cirheston_cli.notation import figure
from cirheston_cli.questions.advice.decisions import tolerance_of
from cirheston_cli.questions.bias import jobs, probe
from cirheston_cli.questions.bias.evidence import QUADRATURE, OfABias
from cirheston_cli.questions.bias.series import BiasSeries
from cirheston_cli.remarks import among, note
from cirheston_cli.study.plan import Run
from cirheston_cli.study.study import Study

# A reference that misses European puts by more than this share of s0 gets a caution.
_POOR_REFERENCE = 1e-4
# A payoff is of the spot's size if the most that it pays lies between these multiples of the spot.
_SMALLEST_SIZE, _LARGEST_SIZE = 1 / 4, 25


class ReferenceCheck(NamedTuple):
    model: str
    scheme: str
    steps: int
    # This is the largest bias of European puts as a share of s0, or None if it is not known.
    miss: float | None


def tail_cautions(all_series: Sequence[BiasSeries]) -> Iterator[str]:
    by_model: dict[str, list[BiasSeries]] = {}
    for series in all_series:
        if series.heavy_grids:
            by_model.setdefault(series.cells["model"], []).append(series)
    for model, heavy in by_model.items():
        payoffs = ", ".join(dict.fromkeys(series.contract.payoff.name for series in heavy))
        schemes = ", ".join(dict.fromkeys(series.pair.scheme.name for series in heavy))
        # A user's payoff may grow in other ways than S_T does, and may be a put itself.
        are_calls = not any(isinstance(series.contract.payoff, UserPayoff) for series in heavy)
        explosion = moment_explodes_at(heavy[0].model, 2)
        if all(series.has_finite_variance for series in heavy):
            cause = f"under {schemes}, a few paths make up the variance on some grids"
        elif are_calls and explosion <= heavy[0].model.T:
            cause = f"the variance of S_T is infinite from T = {figure(explosion)}"
        else:
            cause = "the variance of what is paid is infinite"
        remedy = "Price the put instead, or cap the payoff" if are_calls else "Cap the payoff"
        if any(bias.method == QUADRATURE for series in heavy for bias in series.biases):
            remedy = f"Its price by quadrature is the exact one plus the bias. {remedy}"
        yield f"{model}: {cause}, so no sampled figure of {payoffs} is given there. {remedy}."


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


def tolerance_cautions(study: Study, all_series: Sequence[BiasSeries]) -> Iterator[str]:
    sizes: dict[object, dict[str, Any]] = {}
    for series in all_series:
        cells = {"price": series.best_price, "allowed": tolerance_of(series, study)}
        sizes.setdefault((series.cells["model"], series.contract), series.cells | cells)
    yield from as_large_as_the_price("tolerance", study, list(sizes.values()))


def notional_cautions(run: Run) -> Iterator[str]:
    """Where a share of the spot says nothing of a user's payoff, or a notional has no use."""
    given = run.study.tolerance or run.study.rmse
    if run.study.notional and not amounts.is_share(given):
        yield "The notional has no effect, since the error is not given in bp or %."
    if not amounts.is_share(run.study.allowed_error):
        return
    cautions: dict[str, str] = {}
    for of_a_model, contract in product(run.plan.by_model(), run.study.contracts):
        model, name = of_a_model[0].case.model, contract.payoff.name
        if not probe.has_a_notional(run.cached, model, contract):
            continue
        most = max(map(abs, probe.range_of(run.cached, model, contract).flat_at), default=0)
        if most and not _SMALLEST_SIZE < most / model.s0 < _LARGEST_SIZE:
            cautions.setdefault(
                name,
                f"{name} is not of the spot's size, but {given} is a share of the spot, "
                f"{figure(model.s0, 6)}. Give its own --notional, or an error in price units.",
            )
    yield from cautions.values()


def as_large_as_the_price(
    name: str, study: Study, cases: Sequence[Mapping[Any, Any]]
) -> Iterator[str]:
    """`cases` have a model, a payoff, a price, and the error that is `allowed` in price units."""
    if not (loose := [case for case in cases if case["allowed"] >= abs(case["price"])]):
        return
    first = loose[0]
    caution = (
        f"The {name}, {figure(first['allowed'])}, is as large as the price of the "
        f"{first['payoff']} under {first['model']}, {figure(first['price'])}, so meeting it "
        "says little."
    )
    if len(loose) > 1:
        caution += f" That holds for {len(loose)} of the {len(cases)} cases."
    if amounts.is_share(study.allowed_error):
        caution += " A figure in % or bp is a share of s0, or of 1 for a digital or a payoff on v."
    yield caution


def sampled_bias_cautions(run: Run, all_series: Sequence[BiasSeries]) -> Iterator[str]:
    """Where a contract has an exact price and still no bias by quadrature."""
    sampled: dict[tuple[str, str, str], set[int]] = {}
    for series in all_series:
        for steps, bias in zip(run.plan.grids.steps[:-1], series.biases, strict=True):
            if bias.objection not in (None, Objection.NOT_COMPUTED) and not bias.is_unknown:
                why = note(among(bias.remarks, OfABias.NO_QUADRATURE))
                sampled.setdefault((*series.pair.names, why), set()).add(steps)
    for (model, scheme, why), grids in sampled.items():
        listed = ", ".join(map(str, sorted(grids)))
        yield f"{scheme} on {model} at N = {listed}: {why}. The bias is sampled there."


def unpaid_cautions(all_series: Sequence[BiasSeries]) -> Iterator[str]:
    """The contracts for which no path of any scheme pays."""
    pays: dict[tuple[str, str, str], bool] = {}
    for series in all_series:
        cells = series.cells
        strike = "" if series.contract.strike is None else f" at {cells['strike']:g}"
        if strike and series.contract.payoff.quantity == "x":
            strike += f" (s0 is {series.model.s0:g})"
        case = cells["model"], cells["payoff"], strike
        pays[case] = pays.get(case, False) or series.pays
    unpaid: dict[tuple[str, str], list[str]] = {}
    for (model, payoff, strike), any_path_pays in pays.items():
        if not any_path_pays:
            unpaid.setdefault((model, payoff), []).append(strike)
    for (model, payoff), strikes in unpaid.items():
        others = f", nor at {len(strikes) - 1} more strikes" if len(strikes) > 1 else ""
        yield f"{model}: no path of the {payoff} pays{strikes[0]}{others}."


def reference_cautions(checks: Sequence[ReferenceCheck]) -> Iterator[str]:
    for model, scheme, steps, miss in checks:
        if miss is None:
            yield f"{model}: the reference, {scheme} at N = {steps}, could not be checked."
        elif miss > _POOR_REFERENCE:
            yield (
                f"{model}: the reference, {scheme} at N = {steps}, misses European puts by "
                f"{figure(miss * 1e4, 2)}bp of s0. The standard errors allow for that; "
                "raise --levels."
            )


def reference_checks(run: Run) -> Iterator[ReferenceCheck]:
    """One for each model, if the study needs a reference."""
    # A model of the kind cir has no puts to speak of.
    if all(one.payoff.quantity == "v" for one in jobs.compared_contracts(run.plan)):
        return
    level = jobs.reference_level(run.plan, first_round=True)
    for pairs in run.plan.by_model():
        model = pairs[0].case.model
        grid = jobs.reference_grid(run.study, model, level)
        puts = grid.biases(run)
        miss = max(abs(bias) for bias, _ in puts) / model.s0 if puts else None
        yield ReferenceCheck(model.name, grid.series.scheme.name, grid.steps, miss)
