"""How far each scheme is from the minimal error, as a table and in sentences."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence

import pandas as pd

from cirheston_cli.display.text_formats import Block, Number, Table
from cirheston_cli.display.wording import Row, fixed, groups, has, model_title, number, split
from cirheston_cli.notation import figure
from cirheston_cli.questions.errors.errors import OfAnError
from cirheston_cli.questions.errors.layouts import rate_text, window_text, with_dagger_explained
from cirheston_cli.questions.errors.power_law import CLEAR, Z_95
from cirheston_cli.questions.minimal.bracket import MINIMAL
from cirheston_cli.study.consistency.faults import Limit

# A ratio that goes like N to a smaller power than this changes by under 4% for each doubling of N.
_LEAST_GROWTH = 0.05
# A sentence names schemes together if their errors are within this factor of each other.
_ALIKE = 1.3

GROWS, SHRINKS, STAYS = "grows with N", "shrinks as N grows", "stays about the same as N grows"
UNCLEAR = "shows no clear trend on these paths and levels"


def trend(growth: float, stderr: float) -> str:
    """What a ratio does that goes like N^growth."""
    if abs(growth) > max(_LEAST_GROWTH, CLEAR * stderr):
        return GROWS if growth > 0 else SHRINKS
    # To stay the same, its whole interval must be near zero.
    if abs(growth) + Z_95 * stderr < 2 * _LEAST_GROWTH:
        return STAYS
    return UNCLEAR


def on_the_finest_grid(
    brackets: pd.DataFrame, efficiency: pd.DataFrame, rates: pd.DataFrame
) -> pd.DataFrame:
    """A row for each scheme, quantity and p, with all that the table and the sentences need."""
    line = ["model", "quantity", "p"]
    finest = brackets.loc[
        brackets["N"] == brackets["N"].max(), [*line, "N", "feller", "low", "high"]
    ]
    least = rates.loc[
        rates["scheme"] == MINIMAL, [*line, "N_from", "N_to", "rate", "ci_high", "not_asymptotic"]
    ]
    growths = rates[[*line, "scheme", "growth", "growth_stderr"]]
    return efficiency.merge(finest).merge(least).merge(growths)


def distance_tables(finest: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [
        with_dagger_explained(_distances(rows)) for rows in groups(finest, "model")
    ]
    note = "Each scheme's error is a multiple of the middle of the bracket. ± is the 95% interval."
    return [*blocks, note]


def _distances(rows: list[Row]) -> Table:
    """A column for each quantity and p."""

    def ratio(row: Row) -> str:
        if math.isnan(row["ratio_stderr"]):
            return fixed(row["ratio"], ".2f")
        # A scheme with the Lévy area may have a tiny ratio, which still gets two digits.
        decimals = 1 - math.floor(math.log10(row["ratio"])) if 0 < row["ratio"] < 1 else 2
        # A margin that rounded to zero would claim an exact figure.
        margin = max(Z_95 * row["ratio_stderr"], 10**-decimals)
        return Number(f"{row['ratio']:.{decimals}f} ± {margin:.{decimals}f}")

    columns = [of_a_column[0] for of_a_column in split(rows, "p", "quantity")]
    lines = [
        ["Minimal, at least", *(number(row["low"], 3) for row in columns)],
        ["Minimal, at most", *(number(row["high"], 3) for row in columns)],
        ["Its rate", *(rate_text(row) for row in columns)],
    ]
    for of_a_scheme in split(rows, "scheme"):
        lines.append([of_a_scheme[0]["scheme"], *map(ratio, of_a_scheme)])
    title = f"{model_title(rows[0])}: errors against the solution at N = {rows[0]['N']}"
    if any(math.isfinite(row["rate"]) for row in columns):
        title += f", rate on N = {window_text(rows[0])}"
    return Table(title, ["Error", *(f"L{row['p']} of {row['quantity']}" for row in columns)], lines)


def across_models(finest: pd.DataFrame) -> Iterator[str]:
    """One sentence for a study of several models, on the lowest power p that was measured."""
    rows = finest[finest["p"] == finest["p"].min()].to_dict("records")
    rows = [row for row in rows if not has(row, *Limit) and math.isfinite(row["ratio"])]
    models = {row["model"] for row in rows}
    if len(models) < 2:
        return
    clauses = []
    for same in split(rows, "quantity"):
        of_models = [sorted(one, key=lambda row: row["ratio"]) for one in split(same, "model")]
        best, worst = ([ranked[end] for ranked in of_models] for end in (0, -1))
        clause = (
            f"of {same[0]['quantity']} is {_range_of(best, 'ratio', _short)} "
            "times the least possible"
        )
        if best != worst:
            clause += f" for the best scheme, and {_range_of(worst, 'ratio', _short)} for the worst"
        clauses.append(clause)
    yield (
        f"On these {len(models)} models at N = {rows[0]['N']}, the L{rows[0]['p']} error "
        f"{'. That '.join(clauses)}."
    )


def distance_sentences(finest: pd.DataFrame, rough_models: Collection[str]) -> Iterator[str]:
    """A paragraph for each model, on the lowest power p that was measured."""
    for rows in groups(finest[finest["p"] == finest["p"].min()], "model"):
        model, steps = rows[0]["model"], rows[0]["N"]
        sentences = []
        for of_a_quantity in split(rows, "quantity"):
            sentences += _of_a_quantity(of_a_quantity)
        if model in rough_models:
            sentences.append("These figures are rough, since the solver is too coarse.")
        yield f"On {model} at N = {steps}, {sentences[0][0].lower()}{' '.join(sentences)[1:]}"


def _of_a_quantity(rows: list[Row]) -> list[str]:
    quantity, error = rows[0]["quantity"], f"L{rows[0]['p']} error of {rows[0]['quantity']}"
    if rows[0]["high"] == 0:
        return [f"The grid's points determine {quantity}, so its least possible error is zero."]
    # A scheme with a wrong limit, or one that diverged, has a warning instead.
    rows = [row for row in rows if not has(row, *Limit) and math.isfinite(row["ratio"])]
    if not rows:
        return [f"No scheme has an {error} that can be set against the least possible one."]

    sentences = []
    if bound := [row for row in rows if not has(row, OfAnError.SEES_THE_AREA)]:
        best, *others = _alike(bound)
        ratios = [
            f"{_range_of(best, 'ratio', _short)} times the least possible for {_schemes(best)}"
        ]
        ratios += [
            f"{_range_of(same, 'ratio', _short)} times for {_schemes(same)}" for same in others
        ]
        sentences += [f"The {error} is {'; '.join(ratios)}.", _trends(bound)]
    if free := [row for row in rows if has(row, OfAnError.SEES_THE_AREA)]:
        ratios = [f"{_short(row['ratio'])} for {row['scheme']}" for row in free]
        sentences.append(
            f"A scheme with the Lévy area may beat the least {error} that the increments allow; "
            f"the ratio is {', and '.join(ratios)}."
        )
    return sentences


def _alike(rows: list[Row]) -> list[list[Row]]:
    """The schemes in groups with about the same error, from the best to the worst."""
    alike: list[list[Row]] = []
    for row in sorted(rows, key=lambda row: row["ratio"]):
        if alike and row["ratio"] <= _ALIKE * alike[-1][0]["ratio"]:
            alike[-1].append(row)
        else:
            alike.append([row])
    return alike


def _trends(rows: list[Row]) -> str:
    with_trends = [row | {"trend": trend(row["growth"], row["growth_stderr"])} for row in rows]
    clauses = []
    for same in split(with_trends, "trend"):
        clause = same[0]["trend"]
        if clause in (GROWS, SHRINKS):
            clause += f", like {_range_of(same, 'growth', 'N^{:.2f}'.format)}"
        if len(same) < len(rows):
            clause += f", for {_schemes(same)}"
        clauses.append(clause)
    return f"That gap {'; it '.join(clauses)}."


def _range_of(rows: Sequence[Row], column: str, written: Callable[[float], str]) -> str:
    figures = [row[column] for row in rows]
    low, high = written(min(figures)), written(max(figures))
    return low if low == high else f"{low} to {high}"


def _short(ratio: float) -> str:
    if ratio < 0.95:
        return figure(ratio, 2)
    return f"{ratio:.1f}" if ratio < 10 else f"{ratio:,.0f}"


def _schemes(rows: Sequence[Row]) -> str:
    *others, last = (row["scheme"] for row in rows)
    return f"{', '.join(others)} and {last}" if others else str(last)
