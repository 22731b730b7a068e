"""Several sources in one figure, or in one printout."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from cirheston_cli.display import text_formats
from cirheston_cli.display.answer import Drawing, Printout
from cirheston_cli.display.data_formats import with_notes
from cirheston_cli.display.text_formats import Block
from cirheston_cli.problems import InputError

# These columns say which panel a row is drawn in.
_OF_A_PANEL = ("model", "feller", "quantity", "norm", "p")


def overlaid(sources: Mapping[str, list[Drawing]]) -> Drawing:
    """The first drawing that all the sources have, with each line named so that it stays apart.

    Sources that have a model in common get a page for each model, and others share one page.
    """
    drawings = _first_in_common(sources)
    main_tables = [drawing.tables[0] for drawing in drawings.values()]
    sources_with_model = Counter(model for table in main_tables for model in set(table["model"]))
    sources_with_scheme = Counter(name for table in main_tables for name in set(table["scheme"]))
    each_has_one_model = all(table["model"].nunique() == 1 for table in main_tables)
    one_page = each_has_one_model and max(sources_with_model.values()) == 1

    def line_name(scheme: str, label: str) -> str:
        if not scheme:
            return label
        return f"{scheme} ({label})" if one_page or sources_with_scheme[scheme] > 1 else scheme

    def renamed(table: pd.DataFrame, label: str) -> pd.DataFrame:
        table = table.assign(scheme=[line_name(scheme, label) for scheme in table["scheme"]])
        if one_page:
            table = table.assign(model="", feller=float("nan"))
        table.attrs = {}
        return table

    first = next(iter(drawings.values()))
    pooled = []
    for index in range(len(first.tables)):
        tables = [renamed(drawing.tables[index], label) for label, drawing in drawings.items()]
        pooled.append(_in_shared_panels(pd.concat(tables, ignore_index=True)))
    return replace(first, tables=pooled)


def _in_shared_panels(table: pd.DataFrame) -> pd.DataFrame:
    """A user's table seldom says what its errors are of, so it joins each panel that it may fit."""
    if "norm" not in table:
        return table
    is_plain = table["norm"] == ""
    columns = [name for name in _OF_A_PANEL if name in table]
    panels = table.loc[~is_plain, columns].drop_duplicates().to_dict("records")
    rows = table[~is_plain].to_dict("records")
    has_one_model = len({panel["model"] for panel in panels}) == 1
    for row in table[is_plain].to_dict("records"):
        fitting = [panel for panel in panels if row["quantity"] in ("", panel["quantity"])]
        if row["model"] or not has_one_model:
            fitting = [panel for panel in fitting if panel["model"] == row["model"]]
        rows += [row | panel for panel in fitting] or [row]
    return pd.DataFrame(rows)


def _first_in_common(sources: Mapping[str, list[Drawing]]) -> dict[str, Drawing]:
    """By source, its drawing of the first kind that every source has."""
    for candidate in next(iter(sources.values())):
        alike = {}
        for label, drawings in sources.items():
            for drawing in drawings:
                if drawing.can_pool and drawing.function is candidate.function:
                    alike[label] = drawing
        if len(alike) == len(sources):
            return alike
    raise InputError("These sources measure different things, and cannot share a figure.")


def joined(printouts: Mapping[str, Printout]) -> Printout:
    """The sources' tables in turn, each named after its source, and then their keys, once."""
    if len(printouts) == 1:
        return next(iter(printouts.values()))
    tables: list[Block] = []
    paragraphs: dict[str, None] = {}
    for source, printout in printouts.items():
        for block in printout.blocks:
            if isinstance(block, str):
                paragraphs[block] = None
            else:
                tables.append(block._replace(title=text_formats.joined(f"{source}: ", block.title)))
    tidy = pd.concat(
        with_notes(printout.tidy).assign(source=source) for source, printout in printouts.items()
    )
    return Printout(tidy, [*tables, *paragraphs])
