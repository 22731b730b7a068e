"""Whatever looks like a model's number is either used, or named as left out."""

import itertools
import json

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import Model, Study, load_study, open_run
from tests.reading.test_calibrations import FIVE, HEADER, OTHER, ROW, models, saved
from tests.reading.test_workbooks import book_of, workbook
from tests.support.commands import SAMPLES, read, refusal, run, table, words, write

TERMS = {"s0": 4500, "mu": 0.03, "T": 0.5}
LINES = "".join(f"{key} = {value}\n" for key, value in FIVE.items())
TABLE = f"{HEADER}\n{ROW}\n"


def warnings_in(caplog):
    return " ".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")


@pytest.mark.parametrize(
    ("file", "wanted", "left_out"),
    [
        ("tenors.csv", {"name": ["1M", "6M", "2Y"], "T": [1 / 12, 0.5, 2]}, ""),
        ("terms-above.csv", {"s0": [4500] * 2, "mu": [0.03] * 2, "T": [0.5] * 2}, ""),
        ("with-notes.toml", {"kappa": [1.5], "mu": [0]}, "notes, jumps"),
        ("escaped.json", {"kappa": [1.5]}, "comment"),
        ("settings.ini", {"kappa": [1.5], "rho": [-0.7]}, "run"),
        ("a-and-b.json", {"kind": ["cir"], "kappa": [0.3], "theta": [0.04], "T": [5]}, ""),
        ("with-statistics.json", {"kappa": [2.2]}, "bootstrap.std, bootstrap.cv, bootstrap.iqr"),
        ("failed-fits.csv", {"kappa": [2.2, 2.4]}, "2024-05-07 (status is failed), status"),
        ("with-jumps.csv", {"sigma": [0.9], "s0": [5100]}, "date, lambda_, nu, delta"),
    ],
    ids=lambda value: value if "." in str(value)[-5:] else "",
)
def test_a_sample(file, wanted, left_out):
    rows = json.loads(run(f"models {SAMPLES / file} --format json").stdout)
    assert {key: [row[key] for row in rows] for key in wanted} == wanted
    assert {row["left_out"] for row in rows} == {left_out}
    assert left_out in words(run(f"models {SAMPLES / file}").stdout)
    for row, model in zip(rows, load_study(SAMPLES / file).models, strict=True):
        assert row["feller"] == pytest.approx(2 * model.kappa * model.theta / model.sigma**2)


@pytest.mark.parametrize(
    "text",
    [
        f"Spot:,4500\nRate:,3%\nMaturity:,6M\n{TABLE}",
        f"spot,4500,r,0.03,T,0.5\n\n{TABLE}",
        f"spot,r,T\n4500,0.03,0.5\n\n{TABLE}",
        f"Term,Value,Unit\nspot,4500,USD\nr,3,%\nT,6,months\n\n{TABLE}",
        f"Market data,as of today\nspot,4500\nr,0.03\nT,0.5\n{TABLE}",
        f"spot,r\n4500,0.03\nT,0.5\n{TABLE}",
        f"ticker,spot,r,T\nS,4500,0.03,0.5\n{TABLE}",
        f"# spot = 4500, r = 0.03\n# T: 1/2\n{TABLE}",
        f"spot: 4500\nr: 0.03\nT: 0.5\n{TABLE}",
        f"{TABLE}\nspot,4500\nr,0.03\nT,0.5\n",
        "spot;4.500\nr;0,03\nT;0,5\n\n" + TABLE.replace(",", ";").replace(".", ","),
        "spot = 4500\nr = 0.03\nT = 0.5\n" + TABLE.replace(",", " "),
        "".join(f"{k},{v}\n" for k, v in FIVE.items()) + "spot,4500\nr,3,%\nT,6,months",
    ],
    ids=range(13),
)
@pytest.mark.parametrize("suffix", ["csv", "txt"])
def test_terms_around_a_table(text, suffix):
    assert load_study(write(f"m.{suffix}", text)).models == models(m=FIVE | TERMS)


def test_terms_above_a_table_that_runs_sideways():
    rows = "".join(f"{key},{FIVE[key]},{OTHER[key]}\n" for key in FIVE)
    file = write("m.csv", f"spot,4500\nr,0.03\nT,0.5\n\nparameter,A,B\n{rows}")
    assert load_study(file).models == models(A=FIVE | TERMS, B=OTHER | TERMS)


@pytest.mark.parametrize("sideways", [False, True])
@pytest.mark.parametrize("where", ["left", "right", "below"])
def test_quotes_and_terms_on_the_sheet_of_the_model(where, sideways):
    def beside(left, right):
        width = max(map(len, left)) + 1
        pairs = itertools.zip_longest(left, right, fillvalue=[])
        return [[*one, *[""] * (width - len(one)), *other] for one, other in pairs]

    fit = list(FIVE.items()) if sideways else [list(FIVE), list(FIVE.values())]
    fit = beside(fit, [["spot", 4500], ["r", 0.03]])
    quotes = [["strike", "T", "bid", "ask", "iv"], *[[k, 2, 0.5, 0.6, 0.2] for k in range(9)]]
    rows = {"left": beside(quotes, fit), "right": beside(fit, quotes), "below": [*fit, [], *quotes]}
    if where == "right" or (where == "left" and not sideways):
        assert "two tables side by side" in refusal(f"models {workbook(*rows[where])}")
        return
    result = run(f"models {workbook(*rows[where])} --format json")
    [row] = json.loads(result.stdout)
    assert row == row | FIVE | {"s0": 4500, "mu": 0.03, "T": 1}
    assert "T is left out, so T has its default" in result.stderr


def test_a_second_table_has_its_own_header_and_a_term_between_them_is_not_guessed(caplog):
    second = "rho,sigma,theta,kappa,v0\n-0.7,1.5,0.04,3,0.025"
    file = write("m.csv", f"spot,4500\n{TABLE}\nspot,4600\n{second}")
    assert load_study(file).models == models(**{"m 1": FIVE, "m 2": OTHER})
    assert "spot is left out, so s0 has its default" in warnings_in(caplog)


def test_terms_in_a_workbook():
    fit, terms = [list(FIVE), list(FIVE.values())], [["spot", 4500], ["r", 0.03], ["T", 0.5]]
    assert load_study(workbook(*terms, [], *fit)).models == models(m=FIVE | TERMS)
    for rows in (terms, zip(*terms, strict=True)):
        assert load_study(workbook(*fit, market=rows)).models == models(m=FIVE | TERMS)


@pytest.mark.parametrize(
    ("above", "warning"),
    [
        ("r,0,03", "r 0 03 is left out, so mu has its default"),
        ("spot 4500", "spot 4500 is left out, so s0 has its default"),
        ("T (days),30", "T (days) is left out, so T has its default"),
        ("ticker,spot\nT,17\nIBM,200", "spot is left out, so s0 has its default"),
        ("T,1\nT,2", "T is left out, so T has its default"),
        ("T,strike\n0.5,90\n2,100", "T is left out, so T has its default"),
    ],
)
def test_a_term_that_is_not_clear_is_named_and_not_guessed(above, warning, caplog):
    assert load_study(write("m.csv", f"{above}\n\n{TABLE}")).models == models(m=FIVE)
    assert warning in warnings_in(caplog)


def test_a_hidden_sheet_is_left_out_and_named(caplog):
    book = book_of(list(FIVE), list(FIVE.values()), old=[list(FIVE), list(OTHER.values())])
    book["old"].sheet_state = "hidden"
    book.save("m.xlsx")
    assert load_study("m.xlsx").models == models(m=FIVE)
    assert "Left out: the hidden sheet old" in caplog.text
    book["fits"].sheet_state = "hidden"
    book.save("m.xlsx")
    assert "Left out: the hidden sheet fits" in refusal("models m.xlsx")


@pytest.mark.parametrize(
    ("text", "years"), [("1D", 1 / 365), ("2w", 2 / 52), ("18M", 1.5), ("2 years", 2), ("0.5", 0.5)]
)
def test_a_tenor(text, years):
    assert years == Model(**FIVE, T=text).T
    assert table(f"models model1 --set 'T={text}'")["T"].item() == years
    assert Study(vary={"T": [text, 30]}).vary.values == (years, 30)


@pytest.mark.parametrize(
    "content",
    [
        {"3M": FIVE, "2Y": FIVE},
        [{"expiry": "3M", "fit": FIVE}, {"expiry": "2Y", "fit": FIVE}],
        {"T": 1, "fits": [FIVE | {"tenor": "3M"}, FIVE | {"tenor": "2Y"}]},
        ("csv", f"T,{HEADER}\n3M,{ROW}\n2Y,{ROW}"),
        ("csv", f"expiry,{HEADER}\n0.25,{ROW}\n2,{ROW}"),
        ("csv", f"tenor,T,{HEADER}\n13W,0.25,{ROW}\n1Y,2,{ROW}"),
        ("csv", ",3M,2Y\n" + "".join(f"{key},{value},{value}\n" for key, value in FIVE.items())),
    ],
    ids=range(7),
)
def test_each_model_is_at_its_tenor(content):
    assert [model.T for model in load_study(saved(content)).models] == [0.25, 2]


@pytest.mark.parametrize(("key", "cells"), [("tenor", "30.0 60.0"), ("window", "6M 2Y")])
def test_what_may_be_a_tenor_or_not_is_named(key, cells, caplog):
    rows = "".join(f"\n{cell},{ROW}" for cell in cells.split())
    assert {model.T for model in load_study(write("m.csv", f"{key},{HEADER}{rows}")).models} == {1}
    assert f"{key} is left out, so T has its default" in warnings_in(caplog)


@pytest.mark.parametrize(
    ("content", "left_out"),
    [
        ({"fit": FIVE, "ranges": {key: [0, 1] for key in FIVE}}, "ranges"),
        ({"fit": FIVE, "search": {key: [0, 1] for key in FIVE}}, "search"),
        ({"fit": FIVE, "stats": {"q95": OTHER, "r": 0.5}}, "stats.q95, stats.r"),
        ({"m": FIVE, "b": {"success": False, "x": OTHER}}, "b x (success is false)"),
        (("csv", f"row,{HEADER}\nfit,{ROW}\nStd. error,1,1,1,1,1"), "line 3"),
        (("csv", f"name,{HEADER}\nm,{ROW}\nb,nan,nan,nan,nan,nan"), "line 3"),
        (FIVE | {"lambda": 0.4, "mu": -0.1, "delta": 0.2}, "lambda, mu, delta"),
        (("ini", f"[model]\n; kappa = 9\n{LINES}[jumps]\nmu = -0.1"), "jumps"),
        (("ini", f"[initial guess]\n{LINES}[model]\n{LINES}"), "initial guess"),
    ],
    ids=range(9),
)
def test_what_is_no_model_is_named(content, left_out, caplog):
    assert load_study(saved(content)).models == models(m=FIVE)
    assert f"Left out: {left_out}" in caplog.text


def test_a_ticker_is_not_taken_for_a_statistic():
    assert load_study(saved({"CI": FIVE, "MSFT": OTHER})).models == models(CI=FIVE, MSFT=OTHER)


def test_the_only_fit_is_taken_with_a_warning_if_it_failed(caplog):
    assert load_study(saved(FIVE | {"converged": False})).models == models(m=FIVE)
    assert "converged is false, but the file has no better fit" in warnings_in(caplog)


@pytest.mark.parametrize("shared", ["v0", "v0 rho", "kappa theta sigma", "v0 kappa theta sigma"])
def test_any_parameter_may_stand_one_level_out(shared):
    outer = {key: FIVE[key] for key in shared.split()}
    inner = {key: value for key, value in FIVE.items() if key not in outer}
    halved = {key: value / 2 for key, value in inner.items()}
    found = load_study(saved(outer | {"a": inner, "b": halved, "initial guess": inner})).models
    assert found == models(a=FIVE, b=FIVE | halved)


def test_a_key_is_a_near_miss_only_for_a_model_that_lacks_it():
    content = {"a": FIVE | {"q": 0.01, "dividnd": 0.1}, "b": OTHER}
    assert load_study(saved(content)).models == models(a=FIVE | {"q": 0.01}, b=OTHER)
    content["b"] = OTHER | {"dividnd": 0.1}
    assert "did you mean dividend?" in refusal(f"models {saved(content)}")


def test_regimes_that_share_their_start():
    found = table(f"models {SAMPLES}/shared-v0.json")
    assert found[["name", "v0", "s0", "kappa"]].values.tolist() == [
        ["quiet", 0.05, 80, 1.1],
        ["rough", 0.05, 80, 2.6],
    ]


def test_a_whole_model_lends_nothing_to_a_block_of_jumps(caplog):
    content = FIVE | {"intensity process": {"kappa": 1, "theta": 1, "sigma": 1}}
    assert load_study(saved(content)).models == models(m=FIVE)
    assert "Left out: intensity process" in caplog.text


def test_a_file_with_some_of_the_names_is_told_which_it_lacks():
    assert "found kappa, xi, but no rho, theta, v0" in refusal(f"models {SAMPLES}/some-names.ini")
    text = "[a]\nv0: 0.025\nkappa: 8\n[b]\ntheta: 0.04\nsigma: 1.5\n[c]\nrho: -0.7"
    assert "sigma, rho, but not together" in refusal(f"models {write('m.ini', text)}")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (("csv", (SAMPLES / "open-quote.csv").read_text()), "line 3: a quotation mark opens"),
        (("csv", f'{HEADER},note\n{ROW},"a\n{ROW},b\n{ROW},c"'), "line 2: a quotation mark opens"),
        (("yaml", yaml.dump(FIVE | {"rho": np.float64(-0.7)})), "rho: is a NumPy object"),
        (("toml", f'note = """\nBy: desk\n"""\n{LINES}r = = 1'), "is not valid TOML"),
        ({"v0": 0.04, "kappa": 1, "theta": 0.04, "sigma": 0.1}, "write kind: cir"),
        ({"v0": 0.04, "a": 1, "b": 0.04, "sigma": 0.1, "rho": 0}, "kappa: is missing"),
        (("csv", f"name,expiry,{HEADER}\na,6M,{ROW}\nb,,{ROW}"), "line 3: T: has no value"),
        (("csv", f"r,{HEADER}\n%,,,,,\n3,{ROW}"), "line 2: r has its unit in a row of its own"),
        (
            {"sigma": 0.2, "fit": {"v0": 1, "kappa": 1, "theta": 1, "nu": 1, "rho": 0}},
            "sigma: is missing",
        ),
        ({"columns": list(FIVE), "data": [list(FIVE.values())]}, "found no parameters"),
        ({"modles": ["model1"]}, "did you mean models?"),
        (("csv", f"tenor,{HEADER}\nON,{ROW}\n1M,{ROW}"), "line 2: T: must be a number > 0, or a"),
    ],
    ids=range(12),
)
def test_what_is_refused(content, message):
    assert message in refusal(f"models {saved(content)}")


def test_a_remark_may_run_over_several_lines():
    file = write("m.csv", f'{HEADER},note\n{ROW},"tried 1, 2, 3\nand then, 4"\n')
    assert load_study(file).models == models(m=FIVE)
    file = write("m.csv", f'name,{HEADER}\n"first\nfit",{ROW}\n')
    assert load_study(file).models == models(**{"first fit": FIVE})


def test_the_limit_counts_the_models_that_are_picked():
    days = np.datetime64("2017-06-01") + np.arange(1010)
    write("days.csv", f"date,{HEADER}" + "".join(f"\n{day},{ROW}" for day in days))
    assert "choose some with --pick" in refusal("simulate days.csv")
    picks = "--pick '2020-02-*' --pick 2017-06-02"
    result = run(f"simulate days.csv {picks} --scheme FTE --levels 1 --paths 9 --out r")
    assert "took 30 of 1,010 models (2017-06-02, 2020-02-01," in result.stderr
    assert list(table("models r --pick '*-2[89]'")["name"]) == ["2020-02-28", "2020-02-29"]
    assert set(table("rates r --pick '2017*'")["model"]) == {"2017-06-02"}
    study = write("study.yaml", "models: days.csv\npick: ['2020-02-*', 2017-06-02]")
    assert [model.name for model in load_study(study).models] == list(table("models r")["name"])
    assert (
        Study(models="days.csv", pick=["2020-02-*", "2017-06-02"]).models
        == load_study(study).models
    )
    assert "--pick: no model's name matches '1999*'" in refusal("simulate days.csv --pick '1999*'")


@given(
    st.dictionaries(st.sampled_from(["spot", "r", "q", "T"]), st.integers(2, 9), min_size=1),
    st.sampled_from(["{},{}", "{}:,{}", "{} = {}", "# {}: {}", "{} {}", "{},,{}", ",{},{},fixed"]),
    st.sampled_from(["{0}\n{1}", "{0}\n\n{1}", "{1}\n{0}", "Fits\n{0}\n{1}"]),
)
def test_a_term_is_used_or_named(terms, form, layout):
    lines = "\n".join(form.format(key, value) for key, value in terms.items())
    result = run(f"models {write('m.csv', layout.format(lines, TABLE))} --format json")
    [row] = json.loads(result.stdout)
    for key, value in terms.items():
        field = Model.fields_among([key])[key]
        assert row[field] == value or f"so {field} has its default" in result.stderr


@pytest.mark.parametrize(
    ("command", "files"),
    [
        ("simulate --paths 99", ["errors", "rates"]),
        ("minimal-error --paths 99 --copies 2 --substeps 2 --p 1", ["efficiency", "rates"]),
        ("advise --payoff put --strike 90% --tolerance 1%", ["advice", "bias", "weak_rates"]),
        ("price --payoff put --strike 90% --rmse 1%", ["price"]),
    ],
)
def test_every_answer_says_that_the_jumps_are_left_out(command, files):
    jumps = "the jumps (lambda_, nu, delta)"
    printed = run(f"{command} {SAMPLES}/with-jumps.csv --scheme QE --levels 2..4 --out r").stdout
    assert words(printed).endswith(f"{jumps} are left out.") and printed.count("lambda_") == 1
    for file in files:
        assert read(f"r/{file}.csv")["note"].str.endswith(f"the model leaves out {jumps}").all()
    assert f"{jumps} are left out." in open_run("r").findings[0]
    assert f"{jumps} are left out." in words(run("rates r").stdout)


def test_the_remark_on_jumps_does_not_make_another_study():
    study = load_study(SAMPLES / "with-jumps.csv")
    plain = study.replace(models=[dict(study.models[0])])
    assert (plain.models[0].omitted, plain.identity.hash) == (None, study.identity.hash)
