"""Whatever the readers are given, the outcome is a result or an InputError."""

import json

import openpyxl
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import InputError, Model, Study, fit_rates, load_study
from cirheston_cli.display.data_formats import as_csv
from cirheston_cli.questions.errors.error_file import read_errors
from cirheston_cli.reading import numbers
from tests.support.commands import MODEL1, write

WORDS = (
    "0 1 2 8 -1 0.5 1,5 1e5 1e999 1e-999 9^999 1/0 nan inf ~ yes model1 FTE all cir sup [] {} *a &a"
)
WORDS += " 1..3 3:1:0 feller=1 T=0 asian-put . .. / !!python/name:os.system | > ? <<: v x # \" '"
VALUES = st.recursive(
    st.sampled_from(WORDS.split()) | st.text(max_size=6) | st.floats().map(str),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.tuples(inner, inner).map(lambda pair: f"{{{pair[0]}: {pair[1]}}}")
    ),
    max_leaves=4,
)
ANYTHING = st.text(max_size=100) | st.binary(max_size=100)


def lines(keys):
    entries = st.dictionaries(st.sampled_from(sorted(keys)), VALUES, max_size=3)
    return entries.map(lambda entry: "".join(f"{key}: {value}\n" for key, value in entry.items()))


@given(
    ANYTHING
    | lines(Study.known_keys())
    | lines(["T", "q", "s0", "kind", "name"]).map(MODEL1.__add__)
)
def test_the_yaml_reader(content):
    try:
        study = load_study(write("any.yaml", content))
    except InputError as error:
        assert 0 < len(str(error)) < 4000
    else:
        assert Study(**study.as_mapping()) == study


@st.composite
def tables(draw):
    extra = [
        "model",
        "scheme",
        "quantity",
        "feller",
        "p",
        "stderr",
        "level",
        "note",
        "proved",
        "dt",
        "case",
        "se",
        "err_b",
    ]
    first = [
        draw(st.sampled_from(names)) for names in (["N", "nt", "h"], ["error", "bias", "err_a"])
    ]
    header = [*first, *draw(st.lists(st.sampled_from(extra), max_size=3, unique=True))]
    cell = st.integers(1, 99).map(str) | st.floats(0, 1e308).map(str)
    cell |= VALUES if draw(st.booleans()) else st.just("")
    rows = draw(st.lists(st.lists(cell, min_size=len(header), max_size=len(header)), max_size=5))
    return "\n".join(map(draw(st.sampled_from(",;\t")).join, [header, *rows]))


@given(ANYTHING | tables())
def test_the_csv_reader(content):
    try:
        rates = fit_rates(read_errors(write("any.csv", content)))
    except InputError as error:
        assert "any.csv" in str(error)
    else:
        assert (rates["rate"].notna() | rates["note"].str.startswith("no rate")).all()


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_float_reads_back_exactly(number):
    assert numbers.real(repr(number)) == number


@given(st.text("ab1e=+-@'\"#,;\\é.", min_size=1, max_size=6), st.floats(1e-300, 1e300))
def test_a_name_and_an_error_survive_the_csv(text, error):
    name = Model(name=text, kind="cir", v0=1, kappa=1, theta=1, sigma=1).name
    written = as_csv(pd.DataFrame({"model": [name], "N": [2], "error": [error]}))
    [row] = read_errors(write("errors.csv", written)).itertuples()
    assert (row.model, row.error) == (name, error)


NAMES = st.sampled_from(
    [*Model.known_keys(), "heston", "market", "models", "kapa", "jump", "", "guess"]
)
NUMBERS = {"v0": 0.025, "kappa": 8.0, "theta": 0.04, "sigma": 1.5, "rho": -0.7}
TREES = st.recursive(
    st.sampled_from([*WORDS.split(), None, NUMBERS]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(NAMES, inner, max_size=5)
        | st.dictionaries(NAMES, inner, max_size=2).map(lambda more: NUMBERS | more)
    ),
    max_leaves=8,
)
GRIDS = st.lists(st.lists(NAMES | st.sampled_from(WORDS.split()), max_size=6), max_size=4)


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save("any.xlsx")
    return "any.xlsx"


def read_or_refused(file):
    try:
        assert load_study(file).models
    except InputError as error:
        assert 0 < len(str(error)) < 4000


@given(TREES)
def test_the_calibration_reader(tree):
    read_or_refused(write("any.json", json.dumps(tree)))


@given(
    GRIDS,
    st.sampled_from([",", ";", " ", " = "]),
    st.sampled_from(["csv", "txt", "toml"]),
    st.booleans(),
)
def test_the_readers_of_tables_and_lines(grid, mark, suffix, sideways):
    pairs = [list(NUMBERS), [str(number) for number in NUMBERS.values()]]
    rows = [*grid[:1], *(zip(*pairs, strict=True) if sideways else pairs), *grid[1:]]
    read_or_refused(write(f"any.{suffix}", "\n".join(map(mark.join, rows))))
    read_or_refused(workbook(rows))


@given(st.permutations(list(NUMBERS)), st.lists(st.floats(1e-6, 1), min_size=5, max_size=5))
def test_every_format_gives_the_same_model(order, values):
    given = dict(zip(order, (float(f"{value:.12g}") for value in values), strict=True))
    files = [
        write("any.json", json.dumps({"fit": {"heston": given, "rmse": 1}})),
        write("any.toml", "[heston]\n" + "".join(f"{k} = {v!r}\n" for k, v in given.items())),
        write("any.txt", "".join(f"{k} {v}\n" for k, v in given.items())),
        write(
            "any.csv", ";".join(given) + "\n" + ";".join(map(str, given.values())).replace(".", ",")
        ),
        workbook(given.items()),
    ]
    assert {load_study(file).models for file in files} == {(Model(name="any", **given),)}
