"""How figures and series are written, the same in tables, plots and the report."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from cirheston_cli.notation import figure, with_error
from cirheston_cli.output.text_formats import DAGGER, Number, formula, joined
from cirheston_cli.questions.errors.rates import TWICE_THE_STEPS
from cirheston_cli.remarks import General, Status, among, note, without

Row = dict[Any, Any]

ABSENT = "-"
NOT_ASYMPTOTIC = "not asymptotic"
QUANTITY_NAMES = {"v": "CIR (v)", "x": "Heston (x)"}
_SYMBOLS = {name: f"\\{name}" for name in ("kappa", "theta", "sigma", "rho", "mu")}
_SYMBOLS |= {"feller": r"\nu", "v0": "v_0", "s0": "s_0", "dividend": "q"}
_SYMBOLS |= {name: name for name in "NTvx"}
# A bias or a difference is judged by its size, and a price by its last basis point.
_DIGITS_OF_A_BIAS, DIGITS_OF_A_PRICE = 4, 9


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


def number(value: float, digits: int = 4) -> str:
    """To so many significant digits at most."""
    return ABSENT if math.isnan(value) else Number(figure(value, digits))


def fixed(value: float, form: str) -> str:
    """With a fixed count of decimals, as `form` says."""
    return ABSENT if math.isnan(value) else Number(format(value, form))


def with_stderr(value: float, stderr: float, most_digits: int = _DIGITS_OF_A_BIAS) -> str:
    """0.0512 (0.0031), to the standard error's second digit at most."""
    if not (math.isfinite(value) and 0 < stderr < math.inf):
        return number(value, min(most_digits, 6))
    return Number("{} ({})".format(*with_error(value, stderr, most_digits)))


def rate(row: Row, decimals: int = 3) -> str:
    """The rate and the half-width of its 95% interval, with a dagger if it is not asymptotic."""
    if math.isnan(row["rate"]):
        return ABSENT
    text, margin = f"{row['rate']:z.{decimals}f}", row["ci_high"] - row["rate"]
    if not math.isnan(margin):
        # A margin that rounded to zero would claim an exact figure.
        text += f" ± {max(margin, 10**-decimals):.{decimals}f}"
    return Number(text + DAGGER if is_not_asymptotic(row) else text)


def has(row: Row, *statuses: Status) -> bool:
    return bool(among(row["remarks"], *statuses))


def own_note(row: Row, *shown_otherwise: Status) -> str:
    """What a row's remarks say of the row itself, and not of its model."""
    return note(without(row["remarks"], General.OMITS, *shown_otherwise))


def is_not_asymptotic(row: Row) -> bool:
    return bool(row.get("not_asymptotic") == 1)


def proved(row: Row) -> str:
    return "none listed" if math.isnan(row["proved"]) else number(row["proved"], 3)


def window(row: Row) -> str:
    if math.isnan(row["N_from"]):
        return ABSENT
    ends = row["N_from"], row["N_to"]
    return Number("..".join(f"{end:.0f}" if end % 1 == 0 else figure(end, 4) for end in ends))


def model_title(row: Row) -> str:
    """It is empty for a table that names no model."""
    name, nu = row["model"], row["feller"]
    if math.isnan(nu):
        return str(name)
    return f"{name} (Feller index {'infinite' if math.isinf(nu) else figure(nu, 4)})".lstrip()


def of_the_model(row: Row, subject: str) -> str:
    """A table's title."""
    if model_title(row):
        return joined(model_title(row), ": ", subject)
    first, *rest = getattr(subject, "parts", [(subject, None)])
    others = (formula(plain, latex) if latex else plain for plain, latex in rest)
    return joined(first[0][:1].upper() + first[0][1:], *others)


def symbol(name: str) -> str:
    """A parameter or a quantity. Any other name stays text."""
    return formula(name, f"${_SYMBOLS[name]}$") if name in _SYMBOLS else name


def error_name(row: Row, of: str = "") -> str:
    """It says what the error is taken against, wherever the table does."""
    parts = ["error"]
    if row["norm"]:
        parts = [f"{row['norm']} ", formula(f"L{row['p']:g}", f"$L^{{{row['p']:g}}}$"), " error"]
    if of:
        parts += [" of ", symbol(of)]
    if row["against"] == TWICE_THE_STEPS:
        parts += [" between ", symbol("N"), " and ", formula("2N", "$2N$")]
    elif row["against"]:
        parts.append(f" against {row['against']}")
    return joined(*parts)


def quantity_name(row: Row) -> str:
    return QUANTITY_NAMES.get(row["quantity"], str(row["quantity"]))


def option_name(row: Row) -> str:
    if math.isnan(row["strike"]):
        return str(row["payoff"])
    return f"{row['payoff']} at {figure(row['strike'], 6)}"


def typed_tolerance(row: Row) -> str:
    return str(row["tolerance_given"] or figure(row["tolerance"]))


def from_to(numbers: Iterable[float], digits: int = 3, unit: str = "") -> str:
    ordered = sorted(numbers)
    return " to ".join(dict.fromkeys(figure(ordered[end], digits) + unit for end in (0, -1)))


def of_the_price(errors: Iterable[float], prices: Iterable[float]) -> list[str]:
    """A phrase for the errors as shares of their prices, if any price is known."""
    pairs = zip(errors, prices, strict=True)
    shares = [100 * error / abs(price) for error, price in pairs if abs(price) > 0 and error > 0]
    return [f"{from_to(shares, 2, '%')} of the price"] if shares else []


def tolerance(row: Row) -> str:
    """As it was typed, in price units and as a share of the price; for a bond, as a yield."""
    equivalents = [f"{figure(row['tolerance'])} in price"] if row["tolerance_given"] else []
    if not math.isnan(row["tolerance_yield"]):
        equivalents.append(f"{figure(row['tolerance_yield'])}bp of yield")
    elif row["tolerance_given"]:
        equivalents += of_the_price([row["tolerance"]], [row["price"]])
    typed = typed_tolerance(row)
    return f"{typed} ({', '.join(equivalents)})" if equivalents else typed


def all_cases(count: int) -> str:
    return "the one case that can be judged" if count == 1 else f"all {count} cases"
