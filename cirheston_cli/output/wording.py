"""How figures and series are written, the same in tables, plots and the report."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from cirheston_cli.output.text_formats import Number

Row = dict[Any, Any]

ABSENT = "-"
QUANTITY_NAMES = {"v": "CIR (v)", "x": "Heston (x)"}


def groups(table: pd.DataFrame, *keys: str) -> Iterator[list[Row]]:
    """The table's rows, in groups that agree on these columns, in the table's order."""
    return split(table.to_dict("records"), *keys)


def split(rows: Sequence[Row], *keys: str) -> Iterator[list[Row]]:
    """The same as `groups`, for rows that are already at hand."""
    found: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        # As text, one NaN equals another.
        found.setdefault(tuple(str(row[key]) for key in keys), []).append(row)
    return iter(found.values())


def number(value: float, form: str = ".4g") -> str:
    return ABSENT if math.isnan(value) else Number(format(value, form))


def with_stderr(value: float, stderr: float) -> str:
    """0.0512 (0.0031), to the standard error's second digit."""
    if math.isnan(value) or not 0 < stderr < math.inf:
        return number(value, ".6g")
    decimals = 1 - math.floor(math.log10(stderr))
    if not 0 <= decimals <= 8:
        return Number(f"{value:.4g} ({stderr:.2g})")
    return Number(f"{value:.{decimals}f} ({stderr:.{decimals}f})")


def rate(row: Row, decimals: int = 4) -> str:
    """The rate and the half-width of its 95% interval."""
    margin = row["ci_high"] - row["rate"]
    if math.isnan(margin):
        return number(row["rate"], f".{decimals}f")
    return Number(f"{row['rate']:.{decimals}f} ± {margin:.{decimals}f}")


def proved(row: Row) -> str:
    return "none listed" if math.isnan(row["proved"]) else number(row["proved"], ".3g")


def window(row: Row) -> str:
    if math.isnan(row["N_from"]):
        return ABSENT
    ends = row["N_from"], row["N_to"]
    return Number("..".join(format(end, ".8g" if end % 1 == 0 else ".4g") for end in ends))


def model_title(row: Row) -> str:
    name, nu = row["model"] or "Errors", row["feller"]
    if math.isnan(nu):
        return str(name)
    return f"{name} (Feller index {'infinite' if math.isinf(nu) else format(nu, '.4g')})"


def error_name(row: Row) -> str:
    return f"{row['norm']} L{row['p']:g} error" if row["norm"] else "error"


def quantity_name(row: Row) -> str:
    return QUANTITY_NAMES.get(row["quantity"], str(row["quantity"]))


def option_name(row: Row) -> str:
    if math.isnan(row["strike"]):
        return str(row["payoff"])
    return f"{row['payoff']} at {row['strike']:g}"


def all_cases(count: int) -> str:
    return "the one case that can be judged" if count == 1 else f"all {count} cases"
