"""The report's opening sentences, computed from its tables."""

import math
from collections.abc import Iterator

import pandas as pd

from cirheston_cli.analysis.bias import OPTION
from cirheston_cli.analysis.power_law import Z_95
from cirheston_cli.analysis.rates import local_slopes
from cirheston_cli.analysis.results import BiasResults, Results, StrongResults
from cirheston_cli.output import wording
from cirheston_cli.output.wording import Row, groups, split

_MOST_OPTIONS = 4


def findings(results: Results) -> list[str]:
    if isinstance(results, BiasResults):
        return list(_bias_findings(results))
    fitted = results.rates.dropna(subset="rate")
    sentences = [*_ranges(fitted), *_against_proof(fitted)]
    sentences += _against_conjecture(fitted) if results.is_sweep else _drift(results, fitted)
    if missing := len(results.rates) - len(fitted):
        sentences.append(
            f"{missing} of {len(results.rates)} series have no rate; the tables say why."
        )
    return sentences


def _who(row: Row) -> str:
    return " on ".join(name for name in (row["scheme"], row["model"]) if name) or "the table"


def _range(rows: list[Row], decimals: int) -> str:
    low, high = (pick(rows, key=lambda row: row["rate"]) for pick in (min, max))
    slowest, fastest = (f"{row['rate']:.{decimals}f}" for row in (low, high))
    if slowest == fastest:
        return f"at the rate {slowest}"
    return f"at rates from {slowest} ({_who(low)}) to {fastest} ({_who(high)})"


def _ranges(fitted: pd.DataFrame) -> Iterator[str]:
    for rows in groups(fitted, "norm", "p"):
        parts = (
            (f"of {some[0]['quantity']} " if some[0]["quantity"] else "")
            + f"falls {_range(some, 3)}"
            for some in split(rows, "quantity")
        )
        yield f"The {wording.error_name(rows[0])} {'; that '.join(parts)}."


def _against_proof(fitted: pd.DataFrame) -> Iterator[str]:
    proved = fitted.dropna(subset="proved")
    short = proved[proved["ci_high"] < proved["proved"]]
    if len(short):
        worst = max(short.to_dict("records"), key=lambda row: row["proved"] - row["rate"])
        yield (
            f"Of the {len(proved)} rates with a proved order, {len(short)} fall short of it by "
            f"more than their interval, at most by {worst['proved'] - worst['rate']:.3f} "
            f"({_who(worst)}). The proofs are about the limit, not about a finite window."
        )
    elif len(proved):
        yield f"None of the {len(proved)} rates with a proved order falls clearly short of it."


def _against_conjecture(fitted: pd.DataFrame) -> Iterator[str]:
    rows = fitted[fitted["p"] == 1].to_dict("records")
    gaps = [(row["rate"] - min(row["feller"], 0.5), row) for row in rows]
    if gaps:
        (low, lowest), (high, highest) = (pick(gaps, key=lambda g: g[0]) for pick in (min, max))
        yield (
            f"{sum(abs(gap) <= 0.03 for gap, _ in gaps)} of the {len(gaps)} L1 rates are within "
            "0.03 of the min(nu, 1/2) that is conjectured for Euler schemes. They differ from it "
            f"by {low:+.3f} ({_who(lowest)}) to {high:+.3f} ({_who(highest)})."
        )


def _drift(results: StrongResults, fitted: pd.DataFrame) -> Iterator[str]:
    keys = ["model", "scheme", "quantity", "norm", "p"]
    slopes = local_slopes(results.errors)
    first = fitted[[*keys, "N_from"]].merge(slopes)
    last = fitted[[*keys, "N_to"]].merge(slopes)
    pairs = first.merge(last, on=keys, suffixes=("", "_last")).dropna(subset=["rate", "rate_last"])
    drifting = [
        row
        for row in pairs.to_dict("records")
        if abs(row["rate"] - row["rate_last"]) > 3 * math.hypot(row["stderr"], row["stderr_last"])
    ]
    if drifting:
        most = max(drifting, key=lambda row: abs(row["rate"] - row["rate_last"]))
        yield (
            f"In {len(drifting)} of {len(pairs)} series the slope still drifts across the fit "
            f"window, most for {most['quantity']} of {_who(most)}: from {most['rate']:.3f} "
            f"to {most['rate_last']:.3f}. The intervals cover sampling noise, not this drift."
        )


def _bias_findings(results: BiasResults) -> Iterator[str]:
    fitted = results.rates.dropna(subset="rate")
    finest = results.bias[results.bias["N"] == results.bias["N"].max()].dropna(subset="bias")
    for rows in list(groups(results.rates, *OPTION[1:]))[:_MOST_OPTIONS]:
        payoff, strike = rows[0]["payoff"], rows[0]["strike"]
        rates, biases = (
            table[(table["payoff"] == payoff) & (table["strike"] == strike)].to_dict("records")
            for table in (fitted, finest)
        )
        name = wording.option_name(rows[0])
        sentence = f"The bias of the {name} falls {_range(rates, 2)}." if rates else ""
        if clear := [row for row in biases if abs(row["bias"]) > Z_95 * row["bias_stderr"]]:
            worst = max(clear, key=lambda row: abs(row["bias"]))
            margin = Z_95 * worst["bias_stderr"]
            sentence += (
                f" At N = {worst['N']} the largest bias of the {payoff} is "
                f"{worst['bias']:.3g} ± {margin:.2g} ({_who(worst)})."
            )
        elif biases:
            sentence += f" At N = {biases[0]['N']} no bias of the {name} stands clear of its noise."
        if sentence:
            yield sentence.strip()
    if missing := len(results.rates) - len(fitted):
        yield (
            f"{missing} of {len(results.rates)} series have no weak rate, because their "
            "differences change sign or drown in their noise."
        )
