"""Tidy tables for programs: CSV and strict JSON."""

import csv
import io
import json
import math
from typing import Any

import pandas as pd

from cirheston_cli.notation import as_written
from cirheston_cli.reading.sheets import FORMULA
from cirheston_cli.remarks import note

# These columns hold whole numbers, but pandas makes them floats as soon as one cell is empty.
_COUNTS = {"N", "N_from", "N_to", "p", "paths_needed", "paths", "fixings"}
# These columns come from a fit, whose last digits depend on the processor's vector instructions.
_FITTED = {
    *("rate", "stderr", "ci_low", "ci_high", "difference", "tolerance", "growth", "growth_stderr"),
    *("stated", "stated_stderr", "stated_difference", "measured", "drift", "drift_stderr"),
    *("lookahead", "lookahead_stderr", "lookahead_difference"),
}


def as_csv(table: pd.DataFrame) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    for record in _records(table):
        writer.writerow(map(_as_no_formula, record.values()))
    return text.getvalue()


def _as_no_formula(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a user's text, such as =1+1."""
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def as_json(table: pd.DataFrame) -> str:
    """A list of rows. JSON has no infinity either, so an infinite Feller index is null."""
    records = [
        {key: None if cell in (math.inf, -math.inf) else cell for key, cell in record.items()}
        for record in _records(table)
    ]
    return json.dumps(records, indent=2, allow_nan=False) + "\n"


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    def plain(column: object, cell: Any) -> Any:
        if isinstance(cell, float) and math.isnan(cell):
            return None
        if isinstance(cell, float) and column in _COUNTS and cell.is_integer():
            return int(cell)
        return cell

    # Only a table of fits has a window. Elsewhere, a column such as `stderr` is a measurement.
    fitted = _FITTED.intersection(table.columns) if "N_from" in table else set()
    rounded = table.assign(**{column: table[column].map(as_written) for column in fitted})
    records = rounded.to_dict("records")
    return [{str(key): plain(key, cell) for key, cell in record.items()} for record in records]


def with_notes(table: pd.DataFrame) -> pd.DataFrame:
    """The table as users get it. One that came with notes keeps them as they were written."""
    if "remarks" not in table:
        return table
    if "note" in table:
        return table.drop(columns="remarks")
    worded = table.assign(remarks=[note(remarks) for remarks in table["remarks"]])
    return worded.rename(columns={"remarks": "note"})
