import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.support.commands import SMALL, contents, read, refusal, run, table, write
from tests.support.processes import chunk_files

SIMULATE = f"simulate {SMALL} --chunk-size 100"
BIAS = f"bias {SMALL} --chunk-size 100 --payoff asian-put --strike 100 --fixings 2"
BIAS += " --levels 2..4"


def edit_manifest(folder, **changes):
    path = Path(folder, "manifest.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def test_a_finished_run_computes_and_changes_nothing(computed):
    first = run(f"{SIMULATE} --out r").stdout
    before, computed[:] = contents("r"), []
    assert run(f"{SIMULATE} --out r").stdout == first
    assert (contents("r"), computed) == (before, [])


@pytest.mark.parametrize(
    ("command", "file"),
    [(f"{SIMULATE} --norm max --norm sup", "errors.csv"), (BIAS, "bias.csv")],
)
def test_a_top_up_computes_the_missing_paths_and_ends_on_the_same_bytes(command, file, computed):
    run(f"{command} --paths 730 --out whole")
    run(f"{command} --paths 250 --out r")
    computed.clear()
    run(f"{command} --paths 730 --out r")
    parts = 1 + len(list(Path("r").glob("parts/*")))  # A bias also samples a check.
    assert sorted(computed) == sorted(parts * list(range(250, 730)))
    assert contents("r")[file] == contents("whole")[file]


def test_asking_for_fewer_paths_loses_none(computed):
    run(f"{SIMULATE} --out r")
    whole = contents("r")["errors.csv"]
    run(f"{SIMULATE} --paths 250 --out r")
    assert set(read("r/errors.csv")["paths"]) == {250}
    computed.clear()
    run(f"{SIMULATE} --out r")
    assert (contents("r")["errors.csv"], computed) == (whole, [])


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-8]),
        lambda path: path.write_bytes(path.read_bytes()[:-8] + bytes(8)),
        lambda path: shutil.copy(chunk_files("r")[0], path),
    ],
)
def test_a_damaged_chunk_alone_is_computed_again(damage, computed):
    run(f"{SIMULATE} --out r")
    before, computed[:] = contents("r"), []
    damage(chunk_files("r")[2])
    run(f"{SIMULATE} --out r")
    assert computed == list(range(200, 300))
    assert contents("r")["errors.csv"] == before["errors.csv"]


def test_a_damaged_manifest_costs_no_paths(computed):
    run(f"{SIMULATE} --out r")
    write("r/manifest.json", '{"format": 1, "stu')
    assert "damaged" in refusal("rates r")
    computed.clear()
    run(f"{SIMULATE} --out r")
    assert computed == []
    run("rates r")


def test_cosmetic_edits_find_the_same_folder(computed):
    write("s.yaml", "models: [model1, model5]\nschemes: [FTE, AE]\npaths: 200\nlevels: 1..5")
    run("simulate s.yaml")
    write(
        "s.yaml", "# mine\nlevels: [1, 5]\nschemes: ae, fte\nmodels: [model5, model1]\npaths: 2e2"
    )
    computed.clear()
    run("simulate s.yaml --fit 2..5")
    [folder] = Path("runs").iterdir()
    assert computed == []
    assert read(folder / "errors.csv").iloc[0][["model", "scheme"]].tolist() == ["model5", "AE"]
    run("simulate s.yaml --seed 2")
    assert len(list(Path("runs").iterdir())) == 2


def test_another_study_is_refused_with_what_differs():
    run(f"{SIMULATE} --out r")
    before = contents("r")
    message = refusal(f"{SIMULATE} --seed 2 --set sigma=0.5 --out r")
    assert "seed: 1 in the folder, 2 here" in message
    assert "sigma: 0.61 in the folder, 0.5 here" in message
    assert contents("r") == before


def test_someone_elses_results_are_not_overwritten():
    write("theirs/errors.csv", "N,error\n")
    assert "choose another --out" in refusal(f"{SIMULATE} --out theirs")
    assert "is a file" in refusal(f"{SIMULATE} --out theirs/errors.csv")


@pytest.mark.parametrize(
    ("key", "words"), [("format", "format 9"), ("stream_version", "version 9")]
)
def test_a_newer_folder_is_refused_by_name(key, words):
    run(f"{SIMULATE} --out r")
    edit_manifest("r", **{key: 9})
    assert words in refusal("rates r")
    assert words in refusal(f"{SIMULATE} --out r")


def test_the_manifest_alone_repeats_a_run():
    run(f"{SIMULATE} --set kappa=3 --seed 9 --out r")
    manifest = json.loads(Path("r/manifest.json").read_text())
    assert (manifest["status"], manifest["paths_done"], manifest["seed"]) == ("complete", 500, 9)
    assert {"numba", "numpy", "cirheston"} <= manifest["packages"].keys()
    assert manifest["machine"]["cpu"] and manifest["times"]["finished"]
    shutil.copy("r/manifest.json", ".")
    run("simulate manifest.json --out again")
    assert contents("again")["errors.csv"] == contents("r")["errors.csv"]


def test_an_unfinished_run_can_be_fitted_and_plotted():
    run(f"{SIMULATE} --paths 300 --out short")
    run(f"{SIMULATE} --out r")
    for path in [*chunk_files("r")[3:], Path("r/totals.sums")]:
        path.unlink()
    pd.testing.assert_frame_equal(table("rates r"), read("short/rates.csv"))
    for command in ("rates", "plot"):
        assert "rests on 300 of its 500 paths" in run(f"{command} r").stderr
