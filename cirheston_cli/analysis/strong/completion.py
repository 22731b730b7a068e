"""Makes a table of errors whole and uniform, so that it can be fitted."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from cirheston_cli.analysis.power_law import CLEAR
from cirheston_cli.analysis.strong.errors import SERIES
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.inputs.names import normalised_name
from cirheston_cli.problems import InputError

_DEFAULTS: dict[str, Any] = {
    **dict.fromkeys(("model", "scheme", "quantity", "norm", "note"), ""),
    "p": 1,
    "feller": np.nan,
    "stderr": np.nan,
    # A series is marked so once it has been mirrored.
    "negative": False,
}


def standard_names(table: pd.DataFrame) -> pd.DataFrame:
    """Undo a change of letter case, or a stray full stop, in words that have a fixed spelling."""
    for column in {"quantity", "norm", "note", "varied"}.intersection(table):
        table[column] = table[column].str.normalize("NFKC").str.lower().str.rstrip(".")
    if "scheme" in table:
        known = {normalised_name(name): name for name in SCHEMES}
        table["scheme"] = [known.get(normalised_name(name), name) for name in table["scheme"]]
    return table


def without_spelling(name: str) -> str:
    """A label without its letter case, its spacing and a full stop at its end."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")


def in_one_spelling(table: pd.DataFrame) -> pd.DataFrame:
    """Names that differ only in spelling are one, unless each has an error on the same grid."""
    keys = [name for name in (*SERIES, "N", "dt") if name in table]
    for column in ("scheme", "model"):
        if column in table:
            first: dict[str, str] = {}
            names = [first.setdefault(without_spelling(name), name) for name in table[column]]
            merged = table.assign(**{column: names})
            if merged.duplicated(keys).sum() == table.duplicated(keys).sum():
                table = merged
    return table


def complete(errors: pd.DataFrame, row_word: str = "row") -> pd.DataFrame:
    """Fill in the columns that a fit can do without, and refuse a table that it cannot use."""
    if "error" not in errors or not {"N", "dt"}.intersection(errors):
        raise InputError("a table of errors needs the columns error and N (or dt)")
    table = errors.assign(**{key: value for key, value in _DEFAULTS.items() if key not in errors})
    table = table.fillna({key: _DEFAULTS[key] for key in [*SERIES, "note"]})
    grid = "N" if "N" in table else "dt"
    sizes = table[grid].to_numpy(dtype=float)
    if not (usable := (sizes > 1e-300) & (sizes < 1e300)).all():
        rows = table.index[~usable]
        raise InputError(*(f"{row_word} {row}: {grid} must be a number > 0" for row in rows))
    if grid == "dt":
        # A step size is often written rounded, so an N that is nearly whole is taken as whole.
        whole = np.round(1 / sizes)
        as_given = [float(f"{1 / dt:.12g}") for dt in sizes]
        table["N"] = np.where(abs(whole * sizes - 1) < 1e-4, whole, as_given)
    if (repeated := table.duplicated([*SERIES, "N"])).any():
        raise InputError(
            *(
                f"{row_word} {row}: {grid} = {size:g} appears twice in one series; remove one, "
                "or tell them apart by a text column, or with --by"
                for row, size in table.loc[repeated, grid].items()
            )
        )
    if (table["error"] < 0).any():
        table = _turned_upwards(table)
    if "level" not in table or table["level"].isna().any():
        table["level"] = np.log2(table["N"].to_numpy(dtype=float))
    if "proved" not in table:
        table["proved"] = _proved_orders(table)
    return table


def within_the_noise(error: Any, stderr: Any, norm: Any) -> Any:
    """Which errors may as well be zero. A norm is left alone, since noise only adds to it."""
    return (np.abs(error) < CLEAR * stderr) & (norm == "")


def _turned_upwards(table: pd.DataFrame) -> pd.DataFrame:
    """Signed errors, such as biases, fall as their sizes do. So a negative series is mirrored."""
    is_noise = within_the_noise(table["error"], table["stderr"], table["norm"])
    signs = table.assign(error=np.where(is_noise, 0, np.sign(table["error"])))
    is_negative = signs.groupby(SERIES, sort=False)["error"].transform("sum").to_numpy() < 0
    mirrored = np.where(is_negative, 0.0 - table["error"], table["error"])
    return table.assign(error=mirrored, negative=is_negative | table["negative"])


def _proved_orders(table: pd.DataFrame) -> list[float]:
    orders = []
    for scheme, nu, quantity, norm, p in table[
        ["scheme", "feller", "quantity", "norm", "p"]
    ].to_numpy():
        order = None
        if scheme in SCHEMES and quantity in ("v", "x") and nu >= 0 and p >= 1:
            order = SCHEMES[scheme].order(nu, quantity, norm or "terminal", p)
        orders.append(np.nan if order is None else order)
    return orders
