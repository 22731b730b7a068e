"""Brings anyone's table of errors into the shape of errors.csv."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cirheston_cli.analysis.errors import SERIES
from cirheston_cli.inputs.csv_file import read_csv
from cirheston_cli.inputs.names import folded
from cirheston_cli.problems import InputError

_TEXT = ("model", "scheme", "quantity", "norm", "note", "base_model", "varied")
_COLUMNS: dict[str, type] = (
    dict.fromkeys(_TEXT, str)
    | dict.fromkeys(("N", "level"), int)
    | dict.fromkeys(("feller", "p", "dt", "error", "stderr", "proved", "value"), float)
)
_SPELLINGS = {"steps": "N", "h": "dt", "Δt": "dt", "err": "error", "method": "scheme"}
_SPELLINGS |= {"std_error": "stderr", "standard_error": "stderr"}
_DEFAULTS: dict[str, Any] = {
    "model": "",
    "scheme": "",
    "quantity": "",
    "norm": "",
    "note": "",
    "p": 1,
}
_DEFAULTS |= {"feller": np.nan, "stderr": np.nan}


def read_errors(path: Path) -> pd.DataFrame:
    table = read_csv(path, _COLUMNS, required=[("N", "dt"), ("error",)], spellings=_SPELLINGS)
    return complete(standard_names(table), f"{path}, line")


def standard_names(table: pd.DataFrame) -> pd.DataFrame:
    """Undo a change of letter case, or a stray full stop, in words that have a fixed spelling."""
    for column in {"quantity", "norm", "note", "varied"}.intersection(table):
        table[column] = table[column].str.normalize("NFKC").str.lower().str.rstrip(".")
    if "scheme" in table:
        from cirheston_cli.core.schemes import SCHEMES

        known = {folded(name): name for name in SCHEMES}
        table["scheme"] = [known.get(folded(name), name) for name in table["scheme"]]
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
        table["N"] = [float(f"{1 / dt:.12g}") for dt in sizes]
    if (repeated := table.duplicated([*SERIES, "N"])).any():
        raise InputError(
            *(
                f"{row_word} {row}: {grid} = {size:g} appears twice in one series; remove one, "
                "or tell them apart by a scheme or model column"
                for row, size in table.loc[repeated, grid].items()
            )
        )
    if "level" not in table or table["level"].isna().any():
        table["level"] = np.log2(table["N"].to_numpy(dtype=float))
    if "proved" not in table:
        table["proved"] = _proved_orders(table)
    return table


def _proved_orders(table: pd.DataFrame) -> list[float]:
    from cirheston_cli.core.schemes import SCHEMES

    orders = [
        SCHEMES[scheme].order(nu, quantity, norm or "terminal", p)
        if scheme in SCHEMES and quantity in ("v", "x") and nu >= 0 and p >= 1
        else None
        for scheme, nu, quantity, norm, p in table[["scheme", "feller", *SERIES[2:]]].to_numpy()
    ]
    return [np.nan if order is None else order for order in orders]
