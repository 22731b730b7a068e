"""What a reader should know before trusting a study's numbers."""

from collections.abc import Iterator, Sequence

import pandas as pd

from cirheston_cli.analysis.power_law import default_window
from cirheston_cli.analysis.strong.errors import DIVERGED, HEAVY_TAILS
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import Study


def feller_notes(plan: Plan) -> Iterator[str]:
    """What is proved for each model that violates the Feller condition. A sweep plots it."""
    proved: dict[str, dict[float | None, list[str]]] = {}
    for (model, *_), scheme, _ in plan.pairs:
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
        listed = "; ".join(parts)
        yield f"{opening}, so the Feller condition fails. Listed proved orders of v: {listed}."


def window_cautions(plan: Plan, fit: tuple[int, int] | None = None) -> Iterator[str]:
    """Steps that are too long to fit a rate on."""
    study = plan.study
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
            "the effective sample size is small at N = {}. "
            "The tails are too heavy to trust the interval.",
        ),
    ):
        marked = table[table["note"].str.startswith(note)]
        for (model, scheme), rows in marked.groupby(["model", "scheme"], sort=False):
            steps = ", ".join(f"{n:.0f}" for n in sorted(set(rows["N"])))
            yield f"{scheme} on {model}: {consequence.format(steps)}"


def _levels(levels: Sequence[int], study: Study) -> str:
    steps = ", ".join(str(study.base_steps << level) for level in levels)
    word = "level" if len(levels) == 1 else "levels"
    return f"{word} {', '.join(map(str, levels))} (N = {steps})"
