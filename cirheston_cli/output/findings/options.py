"""Findings on biases, advice and prices."""

from collections.abc import Iterator

import pandas as pd

from cirheston_cli.analysis.options.advice import NOT_REACHED, UNDECIDED, WITHIN
from cirheston_cli.analysis.options.bias import CASE_COLUMNS
from cirheston_cli.analysis.power_law import Z_95
from cirheston_cli.execution.timing import TIMED_PATHS
from cirheston_cli.output import wording
from cirheston_cli.output.findings.strong import rate_range, who
from cirheston_cli.output.wording import Row, groups

_MOST_OPTIONS = 4


def bias_findings(bias: pd.DataFrame, rates: pd.DataFrame) -> Iterator[str]:
    finest = bias[bias["N"] == bias["N"].max()].dropna(subset="bias")
    biases = {wording.option_name(rows[0]): rows for rows in groups(finest, *CASE_COLUMNS[1:])}
    for rows in list(groups(rates, *CASE_COLUMNS[1:]))[:_MOST_OPTIONS]:
        name, fitted = wording.option_name(rows[0]), [row for row in rows if pd.notna(row["rate"])]
        sentences = [f"The bias of the {name} falls {rate_range(fitted, 2)}."] if fitted else []
        last = biases.get(name, [])
        if clear := [row for row in last if abs(row["bias"]) > Z_95 * row["bias_stderr"]]:
            worst = max(clear, key=lambda row: abs(row["bias"]))
            sentences.append(
                f"At N = {worst['N']} the largest bias of the {name} is "
                f"{worst['bias']:.3g} ± {Z_95 * worst['bias_stderr']:.2g} ({who(worst)})."
            )
        elif last:
            sentences.append(f"At N = {last[0]['N']} no bias of the {name} is significant.")
        if sentences:
            yield " ".join(sentences)
    if missing := rates["rate"].isna().sum():
        yield (
            f"{missing} of {len(rates)} series have no weak rate, because their biases change "
            "sign or are not significant."
        )


def verdicts(advice: pd.DataFrame) -> Iterator[str]:
    """One sentence for each option, naming the cheapest scheme."""
    for rows in groups(advice, *CASE_COLUMNS):
        option = f"For the {wording.option_name(rows[0])} under {rows[0]['model']},"
        goal, statuses = f"a bias within {rows[0]['tolerance']:.3g}", {r["status"] for r in rows}
        undecided = [row for row in rows if row["status"] == UNDECIDED]
        if WITHIN in statuses:
            best = min((r for r in rows if r["status"] == WITHIN), key=lambda r: r["seconds"])
            way = _way(best, f"N = {best['N']:.0f}")
            yield f"{option} the cheapest way to {goal} is {way}."
        elif needs := [row["paths_needed"] for row in undecided if row["paths_needed"] > 0]:
            yield (
                f"{option} there are too few paths to show {goal}; about {min(needs):,.0f} would "
                "do. Raise --max-paths."
            )
        elif undecided:
            yield f"{option} there is no advice: {undecided[0]['note']}."
        elif NOT_REACHED in statuses:
            yield (
                f"{option} no scheme reaches {goal} on these grids. Finer grids are needed, not "
                "paths: raise --levels."
            )
        else:
            yield f"{option} there is no advice, since no scheme converges to the model."


def overall_verdict(overall: pd.DataFrame, advice: pd.DataFrame) -> str:
    unjudged = [
        rows[0] for rows in groups(advice, *CASE_COLUMNS) if not any(r["method"] for r in rows)
    ]
    reasons = list(dict.fromkeys(row["note"] for row in unjudged))
    why = "".join(reasons[:1])
    if len(reasons) > 1:
        why += ". That is the first reason, and advice.csv has each case's own"
    if overall.empty:
        return f"There is no advice for any of the {len(unjudged)} cases: {why}."
    best = overall.to_dict("records")[0]
    cases = wording.all_cases(best["cases"])
    binding = f"the {wording.option_name(best)} under {best['model']}"
    left_out = f" Another {len(unjudged)} could not be judged: {why}." if unjudged else ""
    if best["status"] != WITHIN:
        return (
            f"No scheme holds in {cases}. The nearest is {best['scheme']}, in "
            f"{best['cases_within']}; it is {best['status']} for {binding}.{left_out}"
        )
    way = _way(best, f"N = {best['N']:.0f}")
    if advice["T"].nunique() > 1:
        way = _way(best, f"{best['steps_per_year']:.7g} steps a year") + " of the slowest"
        binding += f", with N = {best['steps_per_year'] * best['T']:.0f} for T = {best['T']:.3g}"
    return f"For {cases}, the cheapest choice is {way}. The case that binds is {binding}.{left_out}"


def price_findings(prices: pd.DataFrame) -> Iterator[str]:
    for row in prices.to_dict("records")[:_MOST_OPTIONS]:
        value, _, error = wording.with_stderr(row["price"], row["rmse"]).partition(" ")
        grids = f"{row['coarsest_N']}.." * (row["coarsest_N"] < row["finest_N"]) + str(
            row["finest_N"]
        )
        yield (
            f"Under {row['model']}, the {wording.option_name(row)} is worth {value}, with a root "
            f"mean square error of {error.strip('()') or 0}: {row['scheme']} on N = {grids}, "
            f"{row['steps']:.2g} steps in all."
        )


def _way(row: Row, steps: str) -> str:
    return f"{row['scheme']} with {steps}: {row['seconds']:.2g} s for {TIMED_PATHS:,} paths"
