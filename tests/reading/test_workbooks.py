"""Workbooks as spreadsheet programs and scripts save them."""

import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from matplotlib.image import imsave
from numpy.random import default_rng

from cirheston_cli import load_study
from cirheston_cli.reading import workbook as workbooks
from tests.reading.test_calibrations import FIVE, OTHER, models
from tests.support.commands import refusal


def book_of(*rows, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for name, of_a_sheet in {"fits": rows, **sheets}.items():
        sheet = book.create_sheet(name)
        for row in of_a_sheet:
            sheet.append(row)
    return book


def saved(book):
    book.save("m.xlsx")
    return "m.xlsx"


def workbook(*rows, **sheets):
    return saved(book_of(*rows, **sheets))


def rewritten(old, new):
    """The workbook with a piece of its XML changed, as another program would have written it."""
    with zipfile.ZipFile("m.xlsx") as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile("m.xlsx", "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return "m.xlsx"


def test_a_workbook():
    days = [datetime.datetime(2020, 1, day) for day in (2, 3)]
    file = workbook(
        ["Calibration"], [], ["day", *FIVE], [days[0], *FIVE.values()], [days[1], *OTHER.values()]
    )
    assert load_study(file).models == models(**{"2020-01-02": FIVE, "2020-01-03": OTHER})


@pytest.mark.parametrize("sigma", [1.125, "1,125"])
def test_a_numeric_cell_is_not_read_as_the_text_beside_it(sigma):
    file = workbook([*FIVE, "T"], ["0,025", 8, "0,04", sigma, -0.7, 2.375])
    assert load_study(file).models == models(m=FIVE | {"sigma": 1.125, "T": 2.375})


def test_a_formula_that_openpyxl_wrote_is_refused_by_its_cell():
    file = workbook(*FIVE.items(), ["T", "=6/12"])
    assert "T: cell B6 holds a formula that was never calculated" in refusal(f"simulate {file}")
    # One that no model needs does no harm.
    assert load_study(workbook(*FIVE.items(), ["loss", "=6/12"])).models == models(m=FIVE)


def with_formula(formula, value):
    with xlsxwriter.Workbook("m.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, FIVE)
        sheet.write_row(1, 0, FIVE.values())
        sheet.write_formula("A2", formula, None, value)
    return "m.xlsx"


def test_the_zero_that_xlsxwriter_saves_for_a_formula_is_no_value():
    assert "v0: cell A2 holds a formula" in refusal(f"simulate {with_formula('=0.2^2', 0)}")
    assert load_study(with_formula("=0.2^2", 0.04)).models[0].v0 == 0.04
    with_formula("=1-1", 0)
    assert load_study(rewritten(b' fullCalcOnLoad="1"', b"")).models[0].v0 == 0


def test_formulas_that_give_empty_text_are_empty_cells():
    workbook(list(FIVE), list(FIVE.values()), ['=""'] * 5)
    assert load_study(rewritten(b'3"><f>', b'3" t="str"><f>')).models == models(m=FIVE)


def test_what_lies_beside_the_model_does_not_reach_a_limit():
    quotes = [
        ["strike", "days", "bid", "ask", "kind"],
        *[[k, 30, 1.5, 1.6, "C"] for k in range(8000)],
    ]
    imsave("noise.png", default_rng(1).random((900, 900, 3)), pil_kwargs={"compress_level": 0})
    with xlsxwriter.Workbook("m.xlsx") as book:
        sheet, other = book.add_worksheet(), book.add_worksheet("quotes")
        sheet.write_row(0, 0, FIVE)
        sheet.write_row(1, 0, FIVE.values())
        sheet.write_blank("XFD1048576", None, book.add_format({"bold": True}))
        sheet.insert_image("H1", "noise.png")
        for line, row in enumerate(quotes):
            other.write_row(line, 0, row)
    assert load_study("m.xlsx").models == models(m=FIVE)


def test_a_merged_cell_counts_for_all_that_it_covers():
    index = pd.MultiIndex.from_product([["SPX", "NDX"], ["am", "pm"]], names=["ticker", "fit"])
    pd.DataFrame([FIVE] * 4, index).to_excel("m.xlsx")
    names = [model.name for model in load_study("m.xlsx").models]
    assert names == ["SPX am", "SPX pm", "NDX am", "NDX pm"]


def test_cells_that_are_merged_only_to_be_wide_make_no_second_model():
    book = book_of(*FIVE.items())
    for line in range(1, 6):
        book["fits"].merge_cells(f"B{line}:D{line}")
    assert load_study(saved(book)).models == models(m=FIVE)


def test_a_workbook_that_would_swell(monkeypatch):
    workbook(list(FIVE), list(FIVE.values()))
    entity = rewritten(b"<worksheet ", b'<!DOCTYPE a [<!ENTITY b "c">]><worksheet ')
    assert "is not a sound xlsx workbook" in refusal(f"simulate {entity}")
    with zipfile.ZipFile(workbook(list(FIVE)), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * 2**22)
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_MEGABYTES", 2)
    assert "limit of 2 MB" in refusal("simulate m.xlsx")
    monkeypatch.setattr(workbooks, "MAX_CELLS", 4)
    assert "limit of 4 cells" in refusal(f"simulate {workbook(list(FIVE))}")
