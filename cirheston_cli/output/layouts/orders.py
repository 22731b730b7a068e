"""The table that a paper prints, with N, the error and the observed order; and that of the laws."""

import math
from collections.abc import Callable

import pandas as pd

from cirheston_cli.notation import figure
from cirheston_cli.output import wording
from cirheston_cli.output.layouts.common import notes, steps
from cirheston_cli.output.layouts.strong import measured
from cirheston_cli.output.text_formats import Block, Number, Table, joined
from cirheston_cli.output.wording import ABSENT, Row, fixed, groups, number, split
from cirheston_cli.questions.bias.series import CASE_COLUMNS
from cirheston_cli.questions.errors.laws import EXCLUDED_BELOW, FITS_FROM
from cirheston_cli.questions.errors.power_law import CLEAR
from cirheston_cli.questions.errors.rates import compared_with
from cirheston_cli.remarks import General, among
from cirheston_cli.study.consistency.faults import Limit

_LAWS_KEY = (
    "The laws are power, C N^-r; corrected-power, C N^-r (1 + D N^-s); and root-log, "
    f"sqrt((a + b ln N) / N). One is excluded if p < {EXCLUDED_BELOW}, and fits if p >= "
    f"{FITS_FROM}. That a law fits does not make it true. corrected-power fits nearly anything, "
    "and its r is no measurement of the order."
)


def error_blocks(errors: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(errors, "model", "norm", "p", "quantity"):
        lines = list(split(rows, "scheme"))
        references = {
            compared_with({key: [row[key] for row in one] for key in one[0]}) for one in lines
        }
        first = rows[0] | {"against": references.pop() if len(references) == 1 else ""}
        title = wording.of_the_model(first, joined(measured(first), ", and its observed order"))
        table = _table(title, lines, lambda row: _scientific(row["error"]))
        blocks.append(table._replace(notes=[*_noise(rows, "error", "stderr"), *table.notes]))
    return blocks


def bias_blocks(bias: pd.DataFrame) -> list[Block]:
    def is_clear(row: Row) -> bool:
        return not abs(row["bias"]) <= CLEAR * row["bias_stderr"]

    def cell(row: Row) -> str:
        return (
            _scientific(row["bias"]) if is_clear(row) else Number(f"({_scientific(row['bias'])})")
        )

    blocks: list[Block] = []
    for rows in groups(bias, *CASE_COLUMNS):
        option = wording.option_name(rows[0])
        title = f"{rows[0]['model']}: bias of the {option}, and its observed order"
        table = _table(title, list(split(rows, "scheme")), cell)
        said = _noise(list(filter(is_clear, rows)), "bias", "bias_stderr")
        if not all(map(is_clear, rows)):
            said.append(f"A bias in brackets is within {CLEAR} standard errors of zero.")
        blocks.append(table._replace(notes=[*said, *table.notes]))
    return blocks


def _table(title: str, lines: list[list[Row]], cell: Callable[[Row], str]) -> Table:
    by_steps = [{row["N"]: row for row in line} for line in lines]
    header, body = [wording.symbol("N")], []
    for line in lines:
        header += [line[0]["scheme"] or "error", "order"]
    for N in sorted(set().union(*by_steps)):
        body.append([steps({"N": N})])
        for row in (line.get(N) for line in by_steps):
            body[-1] += [cell(row), fixed(row["order"], "z.2f")] if row else [ABSENT, ABSENT]
    # A paper must not print these rows without their mark.
    marks = [
        f"{line[0]['scheme'] or 'Note'}: {remark}."
        for line in lines
        for remark in dict.fromkeys(
            one for row in line for one in among(row["remarks"], *Limit, General.DIVERGED)
        )
    ]
    return Table(title, header, body, marks, together=2, is_compact=True, may_span=True)


def _scientific(value: float) -> str:
    return Number(f"{value:.2e}") if math.isfinite(value) and value else number(value)


def _noise(rows: list[Row], value: str, stderr: str) -> list[str]:
    """One sentence in place of two more columns for each scheme."""
    shares = [row[stderr] / abs(row[value]) for row in rows if row[value] and row[stderr] > 0]
    if not (shares := [share for share in shares if math.isfinite(share)]):
        return []
    sentence = f"Standard errors are at most {_rounded_up(100 * max(shares))}% of the {value}"
    if of_orders := [row["order_stderr"] for row in rows if row["order_stderr"] > 0]:
        sentence += f", and {_rounded_up(max(of_orders))} in the order"
    return [f"{sentence}."]


def _rounded_up(bound: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return figure(math.ceil(bound / unit - 1e-9) * unit, 2)


def law_blocks(laws: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    for rows in groups(laws, "model", "norm", "p", "quantity"):
        predicted = {row["N_predicted"] for row in rows if row["N_predicted"] > 0}
        has_one_window = len({wording.window(row) for row in rows}) == 1
        header = [
            "Scheme",
            *["N"] * (not has_one_window),
            "Law",
            "r or b",
            "chi2 (dof)",
            "p",
            "Verdict",
        ]
        lines = []
        for row in rows:
            window = [] if has_one_window else [wording.window(row)]
            lines.append([row["scheme"] or ABSENT, *window, row["law"], *_of_a_law(row)])
            lines[-1] += [fixed(row["miss"], "+.1f")] if predicted else []
        said = notes([row | {"scheme": row["scheme"] or ""} for row in rows], "scheme", "law")
        if predicted:
            header.append("Miss")
            grid = f"N = {steps({'N': min(predicted)})}" if len(predicted) == 1 else "the finest N"
            said.insert(0, f"Miss: the error at {grid} less the law's, in standard errors.")
        fitted_on = (
            f", N = {wording.window(rows[0])}" if has_one_window and rows[0]["N_from"] > 0 else ""
        )
        title = wording.of_the_model(rows[0], joined("laws of the ", measured(rows[0]), fitted_on))
        blocks.append(Table(title, header, lines, said))
    return [*blocks, _LAWS_KEY]


def _of_a_law(row: Row) -> list[str]:
    name = "r" if math.isnan(row["b"]) else "b"
    is_tested = not math.isnan(row["chi2"])
    return [
        wording.with_stderr(row[name], row[f"{name}_stderr"], 3)
        if math.isnan(row["s"])
        else ABSENT,
        Number(f"{row['chi2']:.1f} ({row['dof']:.0f})") if is_tested else ABSENT,
        Number(f"{row['p_value']:.2g}") if is_tested else ABSENT,
        row["verdict"],
    ]
