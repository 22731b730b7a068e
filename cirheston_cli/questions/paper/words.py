"""The sentences that set a run beside the paper's tables and claims, and explain what differs."""

import math
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from cirheston_cli.display.wording import Row, groups
from cirheston_cli.notation import figure
from cirheston_cli.questions.errors.power_law import CLEAR
from cirheston_cli.questions.paper.comparison import BEST_WINDOW, STEP, WINDOWS, fitted_on
from cirheston_cli.questions.paper.layouts import strength
from cirheston_cli.questions.paper.verdict import AGREES, DIFFERS, UNDECIDED

# The findings count the rates that are within this of the published ones.
_CLOSE = 0.005
# The published Heston rates differ from ours by up to 0.04, which more noise than this would hide.
_MOST_NOISE = 0.03

_UNMET = "No faithful implementation known to us meets all the published Heston rates."
_VERBS = {
    AGREES: ("agrees", "agree"),
    UNDECIDED: ("is undecided", "are undecided"),
    DIFFERS: ("differs", "differ"),
}


def verdict(comparison: pd.DataFrame) -> str:
    """How many of the published rates this run meets, on each of the two windows."""
    stated, best = (_on_all_of(comparison, window) for window in WINDOWS)
    if stated.empty:
        return "No verdict: the paper fits on N = 64..32768, which this run does not cover."
    if CLEAR * stated["stderr"].max() > _MOST_NOISE:
        return (
            "No verdict: these rates are too noisy to tell whether they are the paper's. Add paths."
        )

    noise = ""
    if CLEAR * stated["stderr"].max() > _CLOSE:
        noise = f" or {CLEAR} standard errors"
    count = len(stated) // 2
    cir, heston = _count_close(stated)
    sentences = [
        f"Verdict: on N = 64..32768, {cir} of {count} CIR rates and {heston} of {count} Heston "
        f"rates are within {_CLOSE}{noise} of the paper's."
    ]
    if not best.empty:
        cir, heston = _count_close(best)
        sentences.append(f"On N = 32..32768, where its fit probably began, {cir} and {heston} are.")
    if heston < count:
        sentences.append(f"{_UNMET} See --explain.")
    return " ".join(sentences)


def _on_all_of(comparison: pd.DataFrame, window: tuple[int, int]) -> pd.DataFrame:
    first, last = (2**level for level in window)
    return comparison.query(f"N_from == {first} and N_to == {last}").dropna()


def _count_close(rows: pd.DataFrame) -> tuple[int, int]:
    """Of the CIR rates, and of the Heston rates."""
    close = rows[rows["difference"].abs() <= (CLEAR * rows["stderr"]).clip(lower=_CLOSE)]
    return int((close["quantity"] == "v").sum()), int((close["quantity"] == "x").sum())


def agreement(comparison: pd.DataFrame) -> list[str]:
    """One sentence for each window, on how close the rates came."""
    sentences = []
    for (first, last), rows in comparison.dropna().groupby(["N_from", "N_to"], sort=False):
        gaps = rows["difference"].abs()
        cir, heston = gaps[rows["quantity"] == "v"], gaps[rows["quantity"] == "x"]
        sentences.append(
            f"For N = {first:.0f}..{last:.0f}, the {len(cir)} CIR rates are within "
            f"{cir.max():.4f} of the published ones; {(heston <= _CLOSE).sum()} of the "
            f"{len(heston)} Heston rates are within {_CLOSE}, and the furthest is "
            f"{heston.max():.4f} away."
        )
    return sentences


def caveats(comparison: pd.DataFrame) -> list[str]:
    """Why there are two windows, and which published rates this run does not meet."""
    heston = _on_all_of(comparison, BEST_WINDOW).query("quantity == 'x'")
    excess = -heston["difference"]
    higher = excess[(excess > CLEAR * heston["stderr"]) & (excess > _CLOSE)]
    unmet = _UNMET
    if len(higher):
        unmet += (
            f" Here {len(higher)} of the {len(heston)} are clearly higher than ours, by "
            f"{higher.min():.3f} to {higher.max():.3f}."
        )
    return [
        "The paper states the window N = 64..32768. Its CIR rates fit N = 32..32768 better; it "
        "plots against 2N, so its fit probably began at 2N = 64. That is an inference, so both "
        "are shown.",
        f"{unmet} `cirheston reproduce --explain` shows the probable cause.",
    ]


def account(table: pd.DataFrame) -> Iterator[str]:
    """The inference, with its figures and its limits."""
    if (rows := fitted_on(table, BEST_WINDOW).dropna()).empty:
        return
    stated, ahead = (rows[f"{column}_difference"].abs() for column in ("stated", STEP))
    stated_rms, ahead_rms = (math.sqrt((gaps**2).mean()) for gaps in (stated, ahead))
    noise = math.sqrt((rows[f"{STEP}_stderr"] ** 2).mean())
    yield (
        f"For N = {rows['N_from'].iloc[0]:.0f}..{rows['N_to'].iloc[0]:.0f}, the root mean "
        f"square gap to the {len(rows)} published Heston rates is {stated_rms:.4f} by the method "
        f"as stated and {ahead_rms:.4f} with the lookahead step; the largest is {stated.max():.3f} "
        f"and {ahead.max():.3f}. The step has no free parameter."
    )
    rest = "still well above" if ahead_rms > 3 * noise else "not clearly above"
    yield (
        f"That the paper's code took this step is an inference. What is left is {rest} this run's "
        f"noise of {noise:.4f}. The step was picked from dozens of variants, and the longer window "
        "for model2 was picked afterwards. We have not seen the authors' code. The paper's "
        "theorems and conclusions do not depend on it."
    )


def claim_sentences(claims: pd.DataFrame) -> Iterator[str]:
    """One for each claim."""
    for rows in groups(claims, "source"):
        yield f"{rows[0]['source']}: {rows[0]['claim']}. {_counted(rows).capitalize()}."


def overall_verdict(claims: pd.DataFrame) -> str:
    rows = claims.to_dict("records")
    sentence = f"Verdict: {_counted(rows)}."
    if differing := [row for row in rows if row["verdict"] == DIFFERS]:
        row = min(differing, key=strength)
        case = " ".join(filter(None, (row["scheme"], row["quantity"])))
        sentence += (
            f" The furthest off is {case} on {row['model']}, at {row['measured']:.3f} where "
            f"{row['source']} has {row['bound']} {figure(row['stated'])}."
        )
    return sentence


def _counted(rows: list[Row]) -> str:
    count = Counter(row["verdict"] for row in rows)
    parts = []
    for verdict, (of_one, of_several) in _VERBS.items():
        if count[verdict] > 1:
            parts.append(f"{count[verdict]} {of_several}")
        else:
            parts.append(f"{count[verdict] or 'none'} {of_one}")
    cases = "one case" if len(rows) == 1 else f"{len(rows)} cases"
    return f"of {cases}, {parts[0]}, {parts[1]} and {parts[2]}"
