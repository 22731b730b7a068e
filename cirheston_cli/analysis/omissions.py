"""The remark that follows a model through every table, if it was fitted with jumps or the like."""

from collections.abc import Iterable

import pandas as pd

from cirheston_cli.problems import listed
from cirheston_cli.study.model import Model
from cirheston_cli.study.study import Study

# The remark is always the last part of a note, and begins with these words.
_OPENING = "the model leaves out "


def with_omissions(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The table with the remark in the note of each row of such a model."""
    omitted = {case.model.name: case.model.omitted for case in study.cases if case.model.omitted}
    if not omitted:
        return table
    notes = []
    for model, note in zip(table["model"], table["note"], strict=True):
        if model in omitted:
            note = "; ".join(filter(None, [own_note(note), _OPENING + omitted[model]]))
        notes.append(note)
    return table.assign(note=notes)


def own_note(note: str) -> str:
    """What a note says of its own row."""
    return note.partition(_OPENING)[0].removesuffix("; ")


def remark_in(note: str) -> str:
    return "".join(note.partition(_OPENING)[1:])


def omission_sentences(models: Iterable[Model]) -> list[str]:
    names: dict[str, list[str]] = {}
    for model in models:
        if model.omitted:
            names.setdefault(model.omitted, []).append(model.name)
    return [
        f"This is for {listed(alike, 3)} as plain Heston: {omitted} are left out."
        for omitted, alike in names.items()
    ]
