"""Gives a table its notes, and reads those of a table of errors back into remarks."""

import pandas as pd

from cirheston_cli.questions.errors.errors import OfAnError
from cirheston_cli.remarks import General, Remarks, note
from cirheston_cli.study.consistency.faults import Limit

# Fits and checks go by these remarks on an error. To reword one, keep its old words readable too.
_READ_BACK = (General.DIVERGED, *Limit, OfAnError.ROUNDING, OfAnError.HEAVY_TAILS)


def with_notes(table: pd.DataFrame) -> pd.DataFrame:
    """The table as users get it. One that came with notes keeps them as they were written."""
    if "remarks" not in table:
        return table
    if "note" in table:
        return table.drop(columns="remarks")
    worded = table.assign(remarks=[note(remarks) for remarks in table["remarks"]])
    return worded.rename(columns={"remarks": "note"})


def with_remarks(errors: pd.DataFrame) -> pd.DataFrame:
    """The table with what its notes say, as data. This is the one place that reads a note."""
    known = {str(status()).lower(): (status(),) for status in _READ_BACK}
    opening = str(General.OMITS(""))

    def read(text: str) -> Remarks:
        own, omits, omitted = text.partition(opening)
        remarks = known.get(own.removesuffix("; ").lower(), ())
        return (*remarks, General.OMITS(omitted)) if omits else remarks

    texts = errors["note"].fillna("") if "note" in errors else [""] * len(errors)
    return errors.assign(
        remarks=pd.Series([read(str(text)) for text in texts], dtype=object).to_numpy()
    )
