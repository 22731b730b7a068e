"""Every folder that an earlier release wrote opens to its released numbers, and goes on."""

import html
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import open_run
from tests.support.commands import (
    DATA,
    as_written,
    contents,
    read,
    refusal,
    run,
    table,
    tables_of,
    words,
)

FOLDERS = sorted(
    path.parent.relative_to(DATA).as_posix()
    for pattern in ("format-*/manifest.json", "format-?/*/manifest.json")
    for path in DATA.glob(pattern)
)
MORE = "--paths 400"
PAPER = f"--levels 4..8 --out old {MORE}"
MILSTEIN, REFLECTED, CLIQUET, ENGINE = (
    f"--plugin old/plugins/{name}.py" for name in ("milstein", "reflected", "cliquet", "engine")
)
# Each command goes on with its folder, and the table is the one that the release gave for it.
TOP_UPS = {
    "format-1-bias": (f"bias old {MORE}", "bias.csv"),
    "format-1-advice": (f"advise old {MORE}", "bias.csv"),
    "format-1-sweep": (f"sweep old {MORE}", "errors.csv"),
    "format-1-plugin": (f"simulate old {MILSTEIN} {MORE}", "errors.csv"),
    "format-1-plugin-bias": (f"bias old {MILSTEIN} {MORE}", "bias.csv"),
    "format-2/errors": (f"simulate old {MILSTEIN} {MORE}", "errors.csv"),
    "format-2/sweep": (f"sweep old {MORE}", "errors.csv"),
    "format-2/paper": (f"reproduce --model model3 --scheme FTE {PAPER}", "errors.csv"),
    "format-2/paper-explained": (
        f"reproduce --explain --model model2 --scheme SE {PAPER}",
        "errors.csv",
    ),
    "format-2/bias": (f"bias old {MORE}", "bias.csv"),
    "format-2/advice": (f"advise old {CLIQUET} {MORE}", "bias.csv"),
    "format-2/advice-lookback": (f"advise old {MORE}", "bias.csv"),
    "format-3/errors": (f"simulate old {MILSTEIN} {REFLECTED} {MORE}", "errors.csv"),
    "format-3/sweep": (f"sweep old {MORE}", "errors.csv"),
    "format-3/paper": (f"reproduce old {MORE}", "errors.csv"),
    "format-3/paper-explained": (f"reproduce old --explain {MORE}", "explanation.csv"),
    "format-3/claims": (f"reproduce old --claims {MORE}", "errors.csv"),
    "format-3/minimal-error": (f"minimal-error old {MORE}", "minimal.csv"),
    "format-3/bias": (f"bias old {MORE}", "bias.csv"),
    "format-3/advice": (f"advise old {CLIQUET} {MORE}", "bias.csv"),
    "format-3/price": (f"price old {CLIQUET} --rmse 0.05", "price.csv"),
    "format-3/in-law": (f"bias old {MORE}", "bias.csv"),
    "format-3/built-in-on-v": (f"bias old {MORE}", "bias.csv"),
    "format-3/two-keys": (f"sweep old {MORE}", "errors.csv"),
}
# Before format 3 a bias was found in other ways, so only what was sampled must be the same.
SAMPLED = ["model", "scheme", "payoff", "strike", "N", "paths", "price", "price_stderr"]
SAMPLED += ["difference", "difference_stderr", "exact"]


def copy_of(folder):
    shutil.copytree(DATA / folder, "old")


def format_of(folder):
    return int(folder.removeprefix("format-")[0])


def topped_up(folder):
    """What the release itself gave when it went on with the folder."""
    number, name = format_of(folder), folder[len("format-1/") :]
    return read(DATA / f"format-{number}-topped-up" / f"{name}.csv")


def chunks():
    return {name: sums for name, sums in contents("old").items() if "chunks/" in name}


def same(ours, stored):
    columns = [column for column in stored if column != "note"]
    pd.testing.assert_frame_equal(
        ours[columns], stored[columns], rtol=1e-7, atol=1e-10, check_dtype=False
    )


@pytest.mark.parametrize("folder", FOLDERS)
def test_it_opens_and_reports_to_the_released_numbers(folder, computed):
    copy_of(folder)
    before, results = contents("old"), open_run("old")
    assert set(tables_of(results)) == {path.name for path in Path("old").glob("*.csv")}
    for file, ours in tables_of(results).items():
        released = read(f"old/{file}")
        if (folder, file) == ("format-3/minimal-error", "rates.csv"):
            # That release did not list the order barrier of x for nu < 1.
            lacking = released.eval("scheme == 'minimal error' and quantity == 'x' and p == 1")
            released.loc[lacking, "proved"] = 0.5
        # Earlier formats wrote every digit of a fit.
        same(as_written(ours) if format_of(folder) >= 3 else ours, released)
    report = Path(run("report old --out new").stdout.strip()).read_text()
    assert results.findings[0] in html.unescape(report)
    assert (contents("old"), computed) == (before, [])


@pytest.mark.parametrize("folder", [one for one in TOP_UPS if format_of(one) == 1])
def test_the_oldest_are_fitted_and_drawn_as_they_are(folder, computed):
    copy_of(folder)
    before = contents("old")
    same(table("rates old"), as_written(read(next(Path("old").glob("*rates.csv")))))
    figures = run("plot old --out new").stdout.splitlines()
    assert all(Path(figure).stat().st_size for figure in figures)
    assert (contents("old"), computed) == (before, [])


@pytest.mark.parametrize("folder", TOP_UPS)
def test_it_goes_on_to_the_released_numbers(folder):
    copy_of(folder)
    (command, file), stored = TOP_UPS[folder], chunks()
    said = run(command).stderr
    assert stored and stored.items() <= chunks().items()
    found, released = read(f"old/{file}"), topped_up(folder)
    if format_of(folder) < 3:
        assert "Found 250 of 400 paths" in said
        released = released[SAMPLED] if file == "bias.csv" else released
    else:  # Its files are sealed, and so none is taken for a user's.
        assert "not written by cirheston" not in said and not list(Path("old").rglob("*.edited*"))
    same(found, released)
    for name, ours in tables_of(open_run("old")).items():
        same(as_written(ours), read(f"old/{name}"))

    if format_of(folder) == 1:
        shares = json.loads(Path("old/manifest.json").read_text())["computed"][:2]
        assert [one["paths"] for one in shares] == [[0, 250], [250, 400]]
        assert [one["packages"]["cirheston"] == "1.0.0" for one in shares] == [True, False]
        if file == "bias.csv":  # It is now measured, where it was extrapolated.
            assert set(found["method"]) <= {"quadrature", "reference"}
            assert found["bias"].notna().all()


def test_a_folder_of_format_1_is_opened_fitted_and_extended(computed):
    copy_of("format-1")
    stored = read("old/errors.csv")
    rates = as_written(read("old/rates.csv"))
    pd.testing.assert_frame_equal(table("rates old").iloc[:, : rates.shape[1]], rates, rtol=1e-9)
    run("simulate old --paths 400")
    assert sorted(computed) == list(range(250, 400))
    # Only if the random stream is unchanged do old and new paths make one run.
    run(f"simulate {DATA / 'format-1.yaml'} --paths 400 --out new")
    pd.testing.assert_frame_equal(read("old/errors.csv"), read("new/errors.csv"), rtol=1e-7)
    assert not np.allclose(read("old/errors.csv")["error"], stored["error"], rtol=1e-3)


def test_a_folder_of_all_schemes_goes_on_with_those_that_it_has():
    copy_of("format-2-all")
    today = "simulate --model model3 --scheme all --levels 1..3 --paths 400 --out old"
    assert "go on with it, give the folder as FILE" in words(refusal(today))
    assert "Found 200 of 400 paths" in run("simulate old --paths 400").stderr
    same(read("old/errors.csv"), topped_up("format-2-all"))


def test_a_folder_of_the_example_as_it_was_shipped_goes_on():
    copy_of("format-3-example")
    sweep = "sweep --model model4 --vary feller=0.5,1 --plugin ninomiya-victoir --levels 1..3"
    command = f"{sweep} --scheme ninomiya-victoir+ijk --paths 200"
    again = "sweep old --plugin old/plugins/ninomiya-victoir.py --paths 200"
    assert "Found 100 of 200 paths" in run(again).stderr
    assert "skipped" not in run(f"{command} --out new").stderr
    old, new = read("old/errors.csv"), read("new/errors.csv")
    assert set(new["value"]) == {0.5, 1} and new["error"].notna().all()
    assert old["error"].tolist() == pytest.approx(new[new["value"] == 1]["error"].tolist())


def test_a_folder_opens_whose_plugins_have_names_that_are_built_in():
    ours, released = (
        open_run(DATA / "format-3-shadow").bias,
        read(DATA / "format-3-shadow/bias.csv"),
    )
    assert set(ours["scheme"]) == {"foster", "foster+ijk"}
    assert ours["bias"].tolist() == pytest.approx(released["bias"].tolist())


def test_a_topped_up_folder_has_the_biases_of_a_new_one():
    copy_of("format-1-bias")
    assert "extrapolated" in run("rates old").stderr
    run("bias old --out new")
    run("bias old")
    same(read("old/bias.csv"), read("new/bias.csv"))


def test_shifted_maxima_are_never_pooled_with_drawn_ones():
    copy_of("format-2/advice-lookback")
    run("advise old --out fresh")
    for _ in range(2):  # The second time, the manifest no longer says that the sums are old.
        run("advise old")
        same(read("old/bias.csv"), read("fresh/bias.csv"))
    released = read(DATA / "format-2" / "advice-lookback" / "bias.csv")
    assert (read("old/bias.csv")["bias"] != released["bias"]).all()


def test_a_price_goes_on_from_its_levels_but_not_from_its_shifted_maxima(computed):
    copy_of("format-2/price")
    stored = {name: sums for name, sums in contents("old").items() if "/chunks/" in name}
    run("price old --out fresh")
    from_nothing, computed[:] = len(computed), []
    run("price old")
    same(read("old/price.csv"), read("fresh/price.csv"))
    assert len(computed) < from_nothing and stored.items() <= contents("old").items()


# What these folders hold meant something else, and each has the words that say so.
OUTDATED = {
    "black-box": (f"bias old {ENGINE}", "all paths of engine as independent"),
    "black-box-advice": (f"advise old {ENGINE}", "all paths of engine as independent"),
    "black-box-price": (f"price old {ENGINE}", "all paths of engine as independent"),
    "raw-state": ("bias old --plugin old/plugins/raw_state.py", "even below zero"),
    "on-v": ("bias old --plugin old/plugins/low_v.py", "its reference was QE-M"),
    "on-v-price": ("price old --plugin old/plugins/low_v.py", "its reference was QE-M"),
}


@pytest.mark.parametrize("name", OUTDATED)
def test_sums_that_meant_something_else_say_so_and_are_sampled_anew(name):
    copy_of(f"format-3/{name}")
    (command, doubt), released = OUTDATED[name], tables_of(open_run("old"))
    assert doubt in " ".join(open_run("old").cautions)
    run(f"{command} --out fresh")
    assert "is sampled anew" in run(command).stderr
    assert "anew" not in run(command).stderr and doubt not in " ".join(open_run("old").cautions)
    for file, stored in released.items():
        untimed = [column for column in stored if column != "seconds"]
        assert read(f"old/{file}")[untimed].equals(read(f"fresh/{file}")[untimed])
        assert tables_of(open_run("old/earlier"))[file].equals(stored)


@pytest.mark.parametrize(
    ("source", "options", "has_passed"),
    [
        ("function", f"{ENGINE} --max-paths 0", True),
        ("prices", f"--prices {DATA}/format-3/prices.csv", True),
        ("dump", f"--dump {DATA}/format-3/paths.npz", False),
    ],
)
def test_a_stored_within_that_rests_on_a_fit_says_so(source, options, has_passed):
    copy_of(f"format-3/verify-{source}")
    doubt = "`within` rests on the bias of the schemes that fit"
    assert (doubt in run("report old").stderr) == has_passed
    assert (doubt in Path("old/report.html").read_text()) == has_passed
    assert doubt not in run(f"verify old {options}", exits=int(has_passed)).stderr
    assert set(read("old/engine_bias.csv")["method"]) == {"sampled"}


@pytest.mark.parametrize("folder", [one for one in FOLDERS if "verify" in one])
def test_a_stored_verdict_keeps_its_words(folder):
    for file, ours in tables_of(open_run(DATA / folder)).items():
        if "note" in ours:
            assert ours["note"].tolist() == read(DATA / folder / file)["note"].fillna("").tolist()


def test_a_price_whose_tails_were_never_judged_says_so_and_is_withdrawn():
    copy_of("format-3/untried-tails")
    assert "the tails of quanto were never judged" in run("report old").stderr
    assert "is worth 37.7" in Path("old/report.html").read_text()
    assert "infinite variance" in run("price old --plugin old/plugins/quanto.py", exits=1).stderr
    run("report old --out new")
    for file in ("old/report.html", "new/report.html", "old/price.csv"):
        assert "37.7" not in Path(file).read_text() and "no price" in Path(file).read_text()


def test_a_figure_that_cannot_be_made_again_leaves_once_it_is_out_of_date():
    copy_of("format-3/views")
    figures = contents("old/plots")
    run("simulate old")
    assert contents("old/plots") == figures
    assert "cannot be made again as it was" in run(f"simulate old {MORE}").stderr
    assert (contents("old/plots"), contents("old/earlier/plots")) == ({}, figures)


def test_a_figure_that_may_have_had_a_style_of_its_own_is_kept():
    copy_of("format-3/two-keys")
    figures = contents("old/plots")
    run(f"sweep old {MORE}")
    assert contents("old/earlier/plots") == figures != contents("old/plots")
    assert "earlier" not in run("sweep old --paths 500").stderr


def test_an_edited_table_is_kept_in_sight_when_a_folder_is_sampled_anew():
    copy_of("format-3/black-box")
    Path("old/bias.csv").write_text("mine")
    run(f"bias old {ENGINE}")
    assert Path("old/bias.edited.csv").read_text() == "mine"
    assert [path.name for path in Path("old").glob("earlier*")] == ["earlier"]
