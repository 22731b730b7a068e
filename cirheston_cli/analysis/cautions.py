"""What a reader should know before trusting a study's numbers."""

from collections.abc import Iterator, Sequence

import pandas as pd

from cirheston_cli.analysis.errors import DIVERGED, HEAVY_TAILS
from cirheston_cli.analysis.exact_price import second_moment_explodes_at
from cirheston_cli.analysis.window import default_window
from cirheston_cli.core.measures.payoffs import PAYOFFS
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import Study


def feller_notes(plan: Plan) -> Iterator[str]:
    """What is proved for each model that violates the Feller condition. A sweep plots it."""
    proved: dict[str, dict[float | None, list[str]]] = {}
    for (model, *_), scheme, _ in plan.series():
        if model.feller < 1 and not plan.study.vary:
            orders = proved.setdefault(f"{model.name} has nu = {model.feller:.3g} < 1", {})
            orders.setdefault(scheme.order(model.feller, "v", "terminal", 1), []).append(
                scheme.name
            )
    for opening, orders in proved.items():
        parts = (
            f"{'none' if order is None else f'{order:.3g}'} for {', '.join(names)}"
            for order, names in orders.items()
        )
        yield f"{opening}, so the Feller condition fails. Proved order of v: {'; '.join(parts)}."


def study_cautions(plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
    """What can be said before any path is drawn."""
    study = plan.study
    yield from plan.skipped
    if study.payoffs:
        yield from _infinite_variances(study)
        return
    first, last = fit or study.fit or default_window(study.level_list)
    for model, *_ in study.cases:
        levels = [level for level in study.level_list if first <= level <= last]
        if coarse := [n for n in levels if model.kappa * model.T > study.base_steps << n]:
            yield (
                f"{model.name}: kappa*h > 1 inside the fit window, at {_levels(coarse, study)}. "
                "Such steps overshoot the mean and say little of the rate; move --fit up."
            )


def row_cautions(table: pd.DataFrame) -> Iterator[str]:
    """What the notes of a table of errors or biases show."""
    for note, consequence in (
        (DIVERGED, "diverged at N = {}; those rows are empty."),
        (
            HEAVY_TAILS,
            "a few paths carry the mean at N = {}. The tails are too heavy to trust the interval.",
        ),
    ):
        marked = table[table["note"] == note]
        for (model, scheme), rows in marked.groupby(["model", "scheme"], sort=False):
            steps = ", ".join(f"{n:.0f}" for n in sorted(set(rows["N"])))
            yield f"{scheme} on {model}: {consequence.format(steps)}"


def _infinite_variances(study: Study) -> Iterator[str]:
    calls = [name for name in study.payoffs if PAYOFFS[name].is_call]
    for model, *_ in study.cases:
        explosion = second_moment_explodes_at(model.parameters)
        if calls and explosion <= model.T:
            yield (
                f"{model.name}: the variance of S_T is infinite from T = {explosion:.3g}, so the "
                f"standard errors of {', '.join(calls)} have no meaning. Price the put instead."
            )


def _levels(levels: Sequence[int], study: Study) -> str:
    steps = ", ".join(str(study.base_steps << level) for level in levels)
    word = "level" if len(levels) == 1 else "levels"
    return f"{word} {', '.join(map(str, levels))} (N = {steps})"
