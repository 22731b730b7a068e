"""What a reader should know before trusting a study's numbers."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from cirheston_cli.notation import figure
from cirheston_cli.problems import listed
from cirheston_cli.questions.errors.errors import OfAnError, chance_of_zero, paths_lacking
from cirheston_cli.questions.errors.power_law import default_window
from cirheston_cli.remarks import General, Status, among, note
from cirheston_cli.study.consistency.faults import Fault, Limit
from cirheston_cli.study.consistency.flaws import flaws_in
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import Plan, Run
from cirheston_cli.study.study import Study

_NOT_MEASURED = "{} cannot be measured: {}. Its rows are marked."
_VERDICTS = {
    Limit.NOT_SAMPLED: _NOT_MEASURED,
    Limit.NOT_CHECKED: _NOT_MEASURED,
    Limit.IN_LAW: "{} converges in law only: {}. Its rows are marked, and `bias` can measure it.",
    Limit.ON_OTHER_NOISE: (
        "{} cannot be compared with another scheme's path: {}. Those rows are marked. Its errors "
        "between N and 2N are valid, and so is its bias."
    ),
}


def flaw_cautions(run: Run) -> Iterator[str]:
    """One for each scheme, with the figures of the first model on which it fails."""
    schemes = {pair.scheme for pair in run.plan.pairs}
    if run.study.reference_scheme:
        schemes.add(run.study.reference_scheme)
    models = dict.fromkeys(pair.case.model.name for pair in run.plan.pairs)
    for scheme in sorted(schemes, key=lambda scheme: scheme.name):
        found = {model: flaws for model in models if (flaws := flaws_in(run, scheme, model))}
        if not found:
            continue
        model = min(found, key=lambda model: found[model][0].limit.value)
        limit, status = found[model][0].limit, found[model][0].fault.status
        account = note(tuple(flaw.fault for flaw in found[model] if flaw.limit is limit))
        if status is Fault.FRESH_NUMBERS:
            yield f"{scheme.name}: {account}."
        elif limit is Limit.ANOTHER:
            others = sum(flaws[0].limit is limit for flaws in found.values()) - 1
            more = f" It fails on {others} more of the models." if others else ""
            yield (
                f"{scheme.name} does not converge to the model. On {model}, {account}.{more} "
                "Its rows are marked."
            )
        else:
            yield _VERDICTS[limit].format(scheme.name, account)


def omission_sentences(models: Iterable[Model]) -> list[str]:
    names: dict[str, list[str]] = {}
    for model in models:
        if model.omitted:
            names.setdefault(model.omitted, []).append(model.name)
    return [
        f"This is for {listed(alike, 3)} as plain Heston: {omitted} are left out."
        for omitted, alike in names.items()
    ]


def feller_notes(plan: Plan) -> Iterator[str]:
    """What is proved for each model that violates the Feller condition."""
    # A sweep shows this in its plot instead.
    if plan.study.vary:
        return
    norm, p = plan.study.norms[0], plan.study.p[0]
    for pairs in plan.by_model():
        model = pairs[0].case.model
        if not model.feller < 1:
            continue
        schemes_by_order: dict[float | None, list[str]] = {}
        for pair in pairs:
            order = pair.scheme.order(model.feller, "v", norm, p)
            schemes_by_order.setdefault(order, []).append(pair.scheme.name)
        orders = []
        for order, schemes in schemes_by_order.items():
            figure = "none" if order is None else f"{order:.3g}"
            orders.append(f"{figure} for {', '.join(schemes)}")
        yield (
            f"{model.name} has nu = {model.feller:.3g} < 1, so the Feller condition fails. "
            f"Listed proved orders of v, for the {norm} L{p:g} error: {'; '.join(orders)}."
        )


def window_cautions(plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
    """Steps that are too long to fit a rate on."""
    study = plan.study
    first, last = fit or study.fit or default_window(study.level_list)
    fitted = [level for level in study.level_list if first <= level <= last]
    for case in study.cases:
        model = case.model
        coarse = [level for level in fitted if model.kappa * model.T > study.base_steps << level]
        if coarse:
            yield (
                f"{model.name}: kappa*h > 1 inside the fit window, at {_levels(coarse, study)}. "
                "Such steps overshoot the mean and say little of the rate; move --fit up."
            )


def row_cautions(table: pd.DataFrame) -> Iterator[str]:
    """What the remarks of a table of errors or biases show."""
    for series, steps in _rows_noted(table, General.DIVERGED):
        yield f"{series}: diverged at N = {steps}; those rows are empty."
    for series, steps in _rows_noted(table, OfAnError.HEAVY_TAILS):
        yield (
            f"{series}: the effective sample size is small at N = {steps}. "
            "The tails are too heavy to trust the interval."
        )


def zero_cautions(run: Run, errors: pd.DataFrame) -> Iterator[str]:
    """The models on which an error on the finest grid rests on paths that a sample may lack."""
    models = {case.model.name: case.model for case in run.study.cases}
    finest = errors[(errors["quantity"] == "v") & (errors["N"] == errors["N"].max())]
    for name, rows in finest.groupby("model", sort=False):
        model, lacking = models[str(name)], {}
        for row in rows.to_dict("records"):
            if needed := paths_lacking(model, run.paths, row["N"], row["p"], row["error"]):
                lacking[f"L{row['p']:g}"] = needed
        if lacking:
            yield (
                f"{name}: too few paths come near zero. The model takes about "
                f"{figure(chance_of_zero(model) * run.paths, 2)} of these {run.paths:,} there, and "
                f"such paths weigh heavily in the {' and '.join(lacking)} error of v. Its figures "
                "may be off by more than their intervals, and are more often too low. About "
                f"{figure(max(lacking.values()), 2)} paths would do."
            )


def _rows_noted(table: pd.DataFrame, status: Status) -> Iterator[tuple[str, str]]:
    """Each scheme and model that has this status, with the step counts at which it does."""
    marked = table[[bool(among(remarks, status)) for remarks in table["remarks"]]]
    for (model, scheme), rows in marked.groupby(["model", "scheme"], sort=False):
        yield f"{scheme} on {model}", ", ".join(f"{n:.0f}" for n in sorted(set(rows["N"])))


def _levels(levels: Sequence[int], study: Study) -> str:
    steps = ", ".join(str(study.base_steps << level) for level in levels)
    word = "level" if len(levels) == 1 else "levels"
    return f"{word} {', '.join(map(str, levels))} (N = {steps})"
