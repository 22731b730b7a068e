"""Folders that version 1.2.0 wrote, one of each kind."""

import shutil
from pathlib import Path

import pytest

from cirheston_cli import open_run
from tests.earlier.test_format_1 import same
from tests.support.commands import DATA, as_written, contents, read, run, tables_of

MORE = "--paths 400"
SCHEMES = "--plugin old/plugins/milstein.py --plugin old/plugins/reflected.py"
CLIQUET = "--plugin old/plugins/cliquet.py"
# Each command goes on with its folder, and the table is the one that the release gave for it.
TOP_UPS = {
    "errors": (f"simulate old {SCHEMES} {MORE}", "errors.csv"),
    "sweep": (f"sweep old {MORE}", "errors.csv"),
    "paper": (f"reproduce old {MORE}", "errors.csv"),
    "paper-explained": (f"reproduce old --explain {MORE}", "explanation.csv"),
    "claims": (f"reproduce old --claims {MORE}", "errors.csv"),
    "minimal-error": (f"minimal-error old {MORE}", "minimal.csv"),
    "bias": (f"bias old {MORE}", "bias.csv"),
    "advice": (f"advise old {CLIQUET} {MORE}", "bias.csv"),
    "price": (f"price old {CLIQUET} --rmse 0.05", "price.csv"),
    "in-law": (f"bias old {MORE}", "bias.csv"),
    "built-in-on-v": (f"bias old {MORE}", "bias.csv"),
    "two-keys": (f"sweep old {MORE}", "errors.csv"),
}
FOLDERS = sorted(path.parent.name for path in DATA.glob("format-3/*/manifest.json"))


def chunks():
    return {name: sums for name, sums in contents("old").items() if "chunks/" in name}


@pytest.mark.parametrize("name", FOLDERS)
def test_it_opens_and_reports_to_the_released_numbers(name, computed):
    shutil.copytree(DATA / "format-3" / name, "old")
    before, results = contents("old"), open_run("old")
    assert set(tables_of(results)) == {path.name for path in Path("old").glob("*.csv")}
    for file, ours in tables_of(results).items():
        released = read(f"old/{file}")
        if (name, file) == ("minimal-error", "rates.csv"):
            # That release did not list the order barrier of x for nu < 1.
            lacking = released.eval("scheme == 'minimal error' and quantity == 'x' and p == 1")
            released.loc[lacking, "proved"] = 0.5
        same(as_written(ours), released)
    assert Path(run("report old --out new").stdout.strip()).stat().st_size
    assert (contents("old"), computed) == (before, [])


@pytest.mark.parametrize("name", TOP_UPS)
def test_it_goes_on_to_the_released_numbers(name):
    shutil.copytree(DATA / "format-3" / name, "old")
    (command, table), stored = TOP_UPS[name], chunks()
    assert "not written by cirheston" not in run(command).stderr
    same(read(f"old/{table}"), read(DATA / "format-3-topped-up" / f"{name}.csv"))
    assert stored and stored.items() <= chunks().items()
    assert not list(Path("old").rglob("*.edited*"))


def test_a_folder_of_the_example_as_it_was_shipped_goes_on():
    shutil.copytree(DATA / "format-3-example", "old")
    sweep = "sweep --model model4 --vary feller=0.5,1 --plugin ninomiya-victoir --levels 1..3"
    command = f"{sweep} --scheme ninomiya-victoir+ijk --paths 200"
    again = "sweep old --plugin old/plugins/ninomiya-victoir.py --paths 200"
    assert "Found 100 of 200 paths" in run(again).stderr
    assert "skipped" not in run(f"{command} --out new").stderr
    old, new = read("old/errors.csv"), read("new/errors.csv")
    assert set(new["value"]) == {0.5, 1} and new["error"].notna().all()
    assert old["error"].tolist() == pytest.approx(new[new["value"] == 1]["error"].tolist())


ENGINE = "--plugin old/plugins/engine.py"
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
    shutil.copytree(DATA / "format-3" / name, "old")
    (command, doubt), released = OUTDATED[name], tables_of(open_run("old"))
    assert doubt in " ".join(open_run("old").cautions)
    run(f"{command} --out fresh")
    assert "is sampled anew" in run(command).stderr
    assert "anew" not in run(command).stderr and doubt not in " ".join(open_run("old").cautions)
    for file, table in released.items():
        untimed = [column for column in table if column != "seconds"]
        assert read(f"old/{file}")[untimed].equals(read(f"fresh/{file}")[untimed])
        assert tables_of(open_run("old/earlier"))[file].equals(table)


@pytest.mark.parametrize(
    ("source", "options", "has_passed"),
    [
        ("function", f"{ENGINE} --max-paths 0", True),
        ("prices", f"--prices {DATA}/format-3/prices.csv", True),
        ("dump", f"--dump {DATA}/format-3/paths.npz", False),
    ],
)
def test_a_stored_within_that_rests_on_a_fit_says_so(source, options, has_passed):
    shutil.copytree(DATA / "format-3" / f"verify-{source}", "old")
    doubt = "`within` rests on the bias of the schemes that fit"
    assert (doubt in run("report old").stderr) == has_passed
    assert (doubt in Path("old/report.html").read_text()) == has_passed
    assert doubt not in run(f"verify old {options}", exits=int(has_passed)).stderr
    assert set(read("old/engine_bias.csv")["method"]) == {"sampled"}


def test_a_price_whose_tails_were_never_judged_says_so_and_is_withdrawn():
    shutil.copytree(DATA / "format-3/untried-tails", "old")
    assert "the tails of quanto were never judged" in run("report old").stderr
    assert "is worth 37.7" in Path("old/report.html").read_text()
    assert "infinite variance" in run("price old --plugin old/plugins/quanto.py", exits=1).stderr
    run("report old --out new")
    for file in ("old/report.html", "new/report.html", "old/price.csv"):
        assert "37.7" not in Path(file).read_text() and "no price" in Path(file).read_text()


def test_a_figure_that_cannot_be_made_again_leaves_once_it_is_out_of_date():
    shutil.copytree(DATA / "format-3/views", "old")
    figures = contents("old/plots")
    run("simulate old")
    assert contents("old/plots") == figures
    assert "cannot be made again as it was" in run(f"simulate old {MORE}").stderr
    assert (contents("old/plots"), contents("old/earlier/plots")) == ({}, figures)


def test_a_figure_that_may_have_had_a_style_of_its_own_is_kept():
    shutil.copytree(DATA / "format-3/two-keys", "old")
    figures = contents("old/plots")
    run(f"sweep old {MORE}")
    assert contents("old/earlier/plots") == figures != contents("old/plots")
    assert "earlier" not in run("sweep old --paths 500").stderr


def test_an_edited_table_is_kept_in_sight_when_a_folder_is_sampled_anew():
    shutil.copytree(DATA / "format-3/black-box", "old")
    Path("old/bias.csv").write_text("mine")
    run(f"bias old {ENGINE}")
    assert Path("old/bias.edited.csv").read_text() == "mine"
    assert [path.name for path in Path("old").glob("earlier*")] == ["earlier"]


def test_a_folder_opens_whose_plugins_have_names_that_are_built_in():
    ours, released = (
        open_run(DATA / "format-3-shadow").bias,
        read(DATA / "format-3-shadow/bias.csv"),
    )
    assert set(ours["scheme"]) == {"foster", "foster+ijk"}
    assert ours["bias"].tolist() == pytest.approx(released["bias"].tolist())
