"""The remark that follows a model through every table, if it was fitted with jumps or the like."""

import pandas as pd

from cirheston_cli.remarks import General
from cirheston_cli.study.study import Study


def with_omissions(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    omits = {
        model.name: (General.OMITS(model.omitted),) for model, *_ in study.cases if model.omitted
    }
    rows = zip(table["model"], table["remarks"], strict=True)
    return table.assign(remarks=[remarks + omits.get(model, ()) for model, remarks in rows])
