"""The sentences that sum up a study, computed from its tables."""

import math
from collections.abc import Iterator

import pandas as pd

from cirheston_cli.exact.amounts import is_share
from cirheston_cli.notation import figure, with_error
from cirheston_cli.output import wording
from cirheston_cli.output.text_formats import DAGGER
from cirheston_cli.output.wording import NOT_ASYMPTOTIC, Row, groups, own_note, split
from cirheston_cli.problems import listed
from cirheston_cli.questions.advice.tables import NOT_REACHED, UNDECIDED, WITHIN
from cirheston_cli.questions.bias.series import CASE_COLUMNS
from cirheston_cli.questions.errors.power_law import Z_95, OfARate
from cirheston_cli.questions.errors.rates import REFERENCE_NEEDED
from cirheston_cli.remarks import among
from cirheston_cli.runs.timing import TIMED_PATHS
from cirheston_cli.study.consistency.faults import Limit

# The findings speak of no more options than this. The tables have them all.
_MOST_OPTIONS = 4
# A rate this near to the conjectured one counts as meeting it.
_NEAR_THE_CONJECTURE = 0.03


_LEFT_OUT = {
    Limit.IN_LAW: "converge in law only",
    Limit.ON_OTHER_NOISE: "are compared with a path on other noise",
}


def strong_findings(rates: pd.DataFrame, is_sweep: bool) -> list[str]:
    flawed = rates["remarks"].map(lambda remarks: bool(among(remarks, *Limit))).astype(bool)
    fitted = rates[~flawed].dropna(subset="rate")
    sentences = [*_ranges(fitted), *_too_near(fitted), *_not_asymptotic(fitted)]
    sentences += _against_proof(fitted)
    if is_sweep:
        sentences += _against_conjecture(fitted)
    if missing := rates["rate"].isna().sum():
        sentences.append(f"{missing} of {len(rates)} series have no rate; the tables say why.")
    for flaw in Limit:
        marked = rates[[bool(among(remarks, flaw)) for remarks in rates["remarks"]]]
        if names := ", ".join(dict.fromkeys(marked["scheme"])):
            why = _LEFT_OUT.get(flaw, "fail the consistency check")
            sentences.append(f"{len(marked)} series of {names} {why}, and are left out above.")
    return sentences


def who(row: Row) -> str:
    return " on ".join(name for name in (row["scheme"], row["model"]) if name) or "the table"


def rate_range(rows: list[Row], decimals: int) -> str:
    def written(row: Row) -> str:
        return f"{row['rate']:z.{decimals}f}"

    def whose(row: Row) -> str:
        return f"{who(row)}, {NOT_ASYMPTOTIC}" if wording.is_not_asymptotic(row) else who(row)

    slowest = min(rows, key=lambda row: row["rate"])
    fastest = max(rows, key=lambda row: row["rate"])
    low, high = written(slowest), written(fastest)
    if low != high:
        return f"at rates from {low} ({whose(slowest)}) to {high} ({whose(fastest)})"
    if any(map(wording.is_not_asymptotic, rows)):
        return f"at the rate {low} ({NOT_ASYMPTOTIC})"
    return f"at the rate {low}"


def _ranges(fitted: pd.DataFrame) -> Iterator[str]:
    for rows in groups(fitted, "norm", "p"):
        first, *others = split(rows, "quantity")
        name = wording.error_name(first[0], of=first[0]["quantity"])
        clauses = [f"The {name} falls {rate_range(first, 3)}"]
        clauses += [f"that of {same[0]['quantity']} falls {rate_range(same, 3)}" for same in others]
        yield f"{'; '.join(clauses)}."


def _too_near(fitted: pd.DataFrame) -> Iterator[str]:
    if REFERENCE_NEEDED in fitted and (count := fitted[REFERENCE_NEEDED].notna().sum()):
        yield (
            f"For {count} of {len(fitted)} rates the reference is too near, so they may be too "
            "high. The tables say which level would do."
        )


def _not_asymptotic(fitted: pd.DataFrame) -> Iterator[str]:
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


def _against_conjecture(fitted: pd.DataFrame) -> Iterator[str]:
    def gap(row: Row) -> float:
        return float(row["rate"] - min(row["feller"], 0.5))

    if rows := fitted[fitted["p"] == 1].to_dict("records"):
        near = sum(abs(gap(row)) <= _NEAR_THE_CONJECTURE for row in rows)
        lowest, highest = min(rows, key=gap), max(rows, key=gap)
        yield (
            f"{near} of the {len(rows)} L1 rates are within {_NEAR_THE_CONJECTURE} of the "
            "min(nu, 1/2) that is conjectured for Euler schemes. They differ from it "
            f"by {gap(lowest):+.3f} ({who(lowest)}) to {gap(highest):+.3f} ({who(highest)})."
        )


def bias_findings(bias: pd.DataFrame, rates: pd.DataFrame) -> Iterator[str]:
    finest = bias[bias["N"] == bias["N"].max()].dropna(subset="bias")
    on_finest_grid = {
        wording.option_name(rows[0]): rows for rows in groups(finest, "payoff", "strike")
    }
    for rows in list(groups(rates, "payoff", "strike"))[:_MOST_OPTIONS]:
        name, sentences = wording.option_name(rows[0]), []
        level = [row for row in rows if wording.has(row, OfARate.DOES_NOT_FALL)]
        fitted = [row for row in rows if pd.notna(row["rate"])]
        if falling := [row for row in fitted if not wording.has(row, OfARate.DOES_NOT_FALL)]:
            sentences.append(f"The bias of the {name} falls {rate_range(falling, 2)}.")
        if level:
            whose = listed([who(row) for row in level], _MOST_OPTIONS)
            sentences.append(f"For {whose}, the bias of the {name} does not fall on these grids.")
        if name in on_finest_grid:
            sentences.append(_largest_bias(name, on_finest_grid[name]))
        if sentences:
            yield " ".join(sentences)
    if left_out := bias["bias"].isna().sum():
        yield f"{left_out} of {len(bias)} biases could not be given; the tables say why."
    yield from _not_asymptotic(rates.dropna(subset="rate"))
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


def verdicts(advice: pd.DataFrame) -> Iterator[str]:
    """One sentence for each case, naming the cheapest scheme."""
    for rows in groups(advice, *CASE_COLUMNS):
        yield f"For the {wording.option_name(rows[0])} under {rows[0]['model']}, {_verdict(rows)}."


def _verdict(rows: list[Row]) -> str:
    goal = f"a bias within {wording.tolerance(rows[0])}"
    if within := [row for row in rows if row["status"] == WITHIN]:
        best = min(within, key=lambda row: row["seconds"])
        way = _way(best, f"N = {best['N']:.0f}")
        return f"the cheapest way to {goal} is {way}"
    undecided = [row for row in rows if row["status"] == UNDECIDED]
    if needs := [row["paths_needed"] for row in undecided if row["paths_needed"] > 0]:
        return (
            f"there are too few paths to show {goal}; about {min(needs):,.0f} would do. "
            "Raise --max-paths"
        )
    if undecided:
        return f"there is no advice: {own_note(undecided[0])}"
    not_reached = [row for row in rows if row["status"] == NOT_REACHED]
    if not_reached and all(wording.has(row, OfARate.DOES_NOT_FALL) for row in not_reached):
        return (
            f"no scheme reaches {goal} on these grids, and no bias falls there. "
            "Check the scheme before you raise --levels"
        )
    if not_reached:
        return (
            f"no scheme reaches {goal} on these grids. Finer grids are needed, not paths: "
            "raise --levels"
        )
    return "there is no advice, since no scheme converges to the model"


def overall_verdict(overall: pd.DataFrame, advice: pd.DataFrame) -> str:
    # A case was not judged if no scheme has a bias for it, by any method.
    unjudged = []
    for rows in groups(advice, *CASE_COLUMNS):
        if not any(row["method"] for row in rows):
            unjudged.append(own_note(rows[0]))
    why = unjudged[0] if unjudged else ""
    if len(set(unjudged)) > 1:
        why += ". That is the first reason, and advice.csv has each case's own"
    if overall.empty:
        return f"There is no advice for any of the {len(unjudged)} cases: {why}."

    best = overall.to_dict("records")[0]
    cases = wording.all_cases(best["cases"])
    first = advice.iloc[0].to_dict()
    tolerance = [wording.typed_tolerance(first)]
    if first["tolerance_given"] and is_share(first["tolerance_given"]):
        tolerance += wording.of_the_price(advice["tolerance"], advice["price"])
    closing = f" The tolerance is {', or '.join(tolerance)}."
    binding = f"the {wording.option_name(best)} under {best['model']}"
    if unjudged:
        closing += f" Another {len(unjudged)} could not be judged: {why}."
    if best["status"] != WITHIN:
        return (
            f"No scheme holds in {cases}. The nearest is {best['scheme']}, in "
            f"{best['cases_within']}; it is {best['status']} for {binding}.{closing}"
        )
    if advice["T"].nunique() > 1:
        way = _way(best, f"{figure(best['steps_per_year'], 7)} steps a year") + " of the slowest"
        binding += (
            f", with N = {best['steps_per_year'] * best['T']:.0f} for T = {figure(best['T'])}"
        )
    else:
        way = _way(best, f"N = {best['N']:.0f}")
    return f"For {cases}, the cheapest choice is {way}. The case that binds is {binding}.{closing}"


def price_findings(prices: pd.DataFrame) -> Iterator[str]:
    priced = prices.dropna(subset="price")
    if missing := len(prices) - len(priced):
        yield f"{missing} of the {len(prices)} prices could not be given; the table says why."
    for row in priced.to_dict("records")[:_MOST_OPTIONS]:
        # The price is rounded as in the table, where its error follows in brackets.
        price = wording.with_stderr(row["price"], row["rmse"], wording.DIGITS_OF_A_PRICE)
        value, _, error = price.partition(" ")
        grids = f"{row['finest_N']:.0f}"
        if row["coarsest_N"] < row["finest_N"]:
            grids = f"{row['coarsest_N']:.0f}..{grids}"
        yield (
            f"Under {row['model']}, the {wording.option_name(row)} is worth {value}, with a root "
            f"mean square error of {error.strip('()') or 0}: {row['scheme']} on N = {grids}, "
            f"{figure(row['steps'], 2)} steps in all."
        )


def _way(row: Row, steps: str) -> str:
    return f"{row['scheme']} with {steps}: {figure(row['seconds'], 2)} s for {TIMED_PATHS:,} paths"
