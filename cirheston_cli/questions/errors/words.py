"""What a study of errors finds, and what to know before trusting it."""

from collections.abc import Iterator

import pandas as pd

from cirheston_cli.display.text_formats import DAGGER
from cirheston_cli.display.wording import Row, groups, split
from cirheston_cli.notation import figure
from cirheston_cli.problems import listed
from cirheston_cli.questions.common import sample_of
from cirheston_cli.questions.errors.errors import (
    OfAnError,
    chance_of_zero,
    paths_lacking,
)
from cirheston_cli.questions.errors.layouts import is_not_asymptotic, measured
from cirheston_cli.questions.errors.power_law import default_window
from cirheston_cli.questions.errors.rates import REFERENCE_NEEDED
from cirheston_cli.questions.question import Fit
from cirheston_cli.remarks import General, Status, among
from cirheston_cli.study.consistency.faults import Limit
from cirheston_cli.study.plan import Plan, Run

NOT_ASYMPTOTIC = "not asymptotic"


def strong_findings(rates: pd.DataFrame) -> list[str]:
    fitted = rates[~_marked(rates, *Limit)].dropna(subset="rate")
    sentences = [*_ranges(fitted), *_too_near(fitted), *on_the_daggers(fitted)]
    sentences += _against_proof(fitted)
    if missing := rates["rate"].isna().sum():
        sentences.append(f"{missing} of {len(rates)} series have no rate; the tables say why.")
    for flaw in Limit:
        if names := ", ".join(dict.fromkeys(rates.loc[_marked(rates, flaw), "scheme"])):
            sentences.append(f"The marked series of {names} are left out above: {flaw()}.")
    return sentences


def _marked(table: pd.DataFrame, *statuses: Status) -> "pd.Series[bool]":
    return table["remarks"].map(lambda remarks: bool(among(remarks, *statuses))).astype(bool)


def who(row: Row) -> str:
    return " on ".join(name for name in (row["scheme"], row["model"]) if name) or "the table"


def rate_range(rows: list[Row], decimals: int) -> str:
    def written(row: Row) -> str:
        return f"{row['rate']:z.{decimals}f}"

    def whose(row: Row) -> str:
        return f"{who(row)}, {NOT_ASYMPTOTIC}" if is_not_asymptotic(row) else who(row)

    slowest = min(rows, key=lambda row: row["rate"])
    fastest = max(rows, key=lambda row: row["rate"])
    low, high = written(slowest), written(fastest)
    if low != high:
        return f"at rates from {low} ({whose(slowest)}) to {high} ({whose(fastest)})"
    if any(map(is_not_asymptotic, rows)):
        return f"at the rate {low} ({NOT_ASYMPTOTIC})"
    return f"at the rate {low}"


def _ranges(fitted: pd.DataFrame) -> Iterator[str]:
    for rows in groups(fitted, "norm", "p"):
        first, *others = split(rows, "quantity")
        clauses = [f"The {measured(first[0])} falls {rate_range(first, 3)}"]
        clauses += [f"that of {same[0]['quantity']} falls {rate_range(same, 3)}" for same in others]
        yield f"{'; '.join(clauses)}."


def _too_near(fitted: pd.DataFrame) -> Iterator[str]:
    if REFERENCE_NEEDED in fitted and (count := fitted[REFERENCE_NEEDED].notna().sum()):
        yield (
            f"For {count} of {len(fitted)} rates the reference is too near, so they may be too "
            "high. The tables say which level would do."
        )


def on_the_daggers(fitted: pd.DataFrame) -> Iterator[str]:
    if marked := fitted["not_asymptotic"].sum():
        yield (
            f"The tables mark {marked} of {len(fitted)} rates {DAGGER}, as {NOT_ASYMPTOTIC}. An "
            "interval covers sampling noise, and not how far a rate has yet to move."
        )


def _against_proof(fitted: pd.DataFrame) -> Iterator[str]:
    proved = fitted.dropna(subset="proved")
    short = proved[proved["ci_high"] < proved["proved"]]
    if len(short):
        worst = max(short.to_dict("records"), key=lambda row: row["proved"] - row["rate"])
        yield (
            f"Of the {len(proved)} rates with a proved order, {len(short)} fall short of it by "
            f"more than their interval, at most by {worst['proved'] - worst['rate']:.3f} "
            f"({who(worst)}). The proofs are about the limit, not about a finite window."
        )
    elif len(proved):
        yield f"None of the {len(proved)} rates with a proved order falls clearly short of it."


def feller_notes(plan: Plan) -> Iterator[str]:
    # A sweep shows this in its plot instead.
    models = [] if plan.study.vary else plan.base_models
    # A constrained fit often ends just below 1, and must not be rounded up to it.
    if low := [f"{m.name} (nu = {min(m.feller, 0.999):.3g})" for m in models if m.feller < 1]:
        yield f"The Feller condition fails for {listed(low, 5)}."


def forewarnings(plan: Plan, fit: Fit) -> Iterator[str]:
    """What is skipped, and steps that are too long to fit a rate on."""
    yield from plan.skipped
    study = plan.study
    first, last = fit or study.fit or default_window(study.level_list)
    grids = zip(study.level_list, study.step_counts, strict=True)
    fitted = {level: steps for level, steps in grids if study.grids or first <= level <= last}
    for case in study.cases:
        model = case.model
        if coarse := {level: N for level, N in fitted.items() if model.kappa * model.T > N}:
            steps = f"N = {', '.join(map(str, coarse.values()))}"
            levels = f"level{'s' * (len(coarse) > 1)} {', '.join(map(str, coarse))} ({steps})"
            where, remedy = (
                (steps, "take finer --grids") if study.grids else (levels, "move --fit up")
            )
            yield (
                f"{model.name}: kappa*h > 1 inside the fit window, at {where}. "
                f"Such steps overshoot the mean and say little of the rate; {remedy}."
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
    marked = table[_marked(table, status)]
    for (model, scheme), rows in marked.groupby(["model", "scheme"], sort=False):
        yield f"{scheme} on {model}", ", ".join(f"{n:.0f}" for n in sorted(set(rows["N"])))


def method_of(run: Run) -> str:
    against = f"N = {run.plan.grids.steps[-1]}" if run.study.reference is not None else "2N"
    if run.study.reference_scheme:
        against = f"{run.study.reference_scheme.name} at {against}"
    return f"{sample_of(run)}, each compared with {against} on the same Brownian path."
