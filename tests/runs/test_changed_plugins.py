"""A plugin whose text stays the same, while something that it reads changes."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from cirheston_cli import open_run, scheme_price
from tests.support.commands import DATA, SAMPLES, contents, read, refusal, run, table, write

CLIQUET = """
import json, numpy as np
{at_the_top}
def payoff(s, strike, m):
    {inside}
    r = np.clip(s[:, 1:] / s[:, :-1] - 1, -TERMS["cap"], TERMS["cap"])
    return m.s0 * np.maximum(r.sum(axis=1), 0) * SHARE
SHARE = 1.0
"""
READ = 'TERMS = json.loads(open("terms.json").read())'
PAYOFFS = {
    "a file, read once": CLIQUET.format(at_the_top=READ, inside=""),
    "a file, read at each call": CLIQUET.format(at_the_top="", inside=READ),
    "an import inside": CLIQUET.format(at_the_top="", inside="from own_terms import TERMS"),
}
PRICE = "price --model model3 --plugin cliquet.py --fixings 12"
# With a floor of zero this is FTE. The floor acts only on the steps that land below it.
STEP = """
import os
FLOOR = float(os.environ["FLOOR"])
def step(u, w, h, m):
    v = max(u, FLOOR * h)
    return u + m.kappa * (m.theta - v) * h + m.sigma * v**0.5 * w
"""
SIMULATE = "simulate --model model4 --scheme FTE --plugin floored.py --levels 3..5 --paths 200"


@pytest.fixture
def set_cap(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def set_cap(cap):
        write("terms.json", json.dumps({"cap": cap}))
        write("own_terms.py", f"TERMS = {{'cap': {cap}}}\n")
        sys.modules.pop("own_terms", None)

    yield set_cap
    sys.modules.pop("own_terms", None)


@pytest.mark.parametrize("how", PAYOFFS)
def test_changed_terms_give_the_new_price_and_never_a_mixture(how, set_cap, computed):
    write("cliquet.py", PAYOFFS[how])
    set_cap(0.05)
    wide = table(f"{PRICE} --rmse 0.1")["price"].item()
    [first] = Path("runs").iterdir()
    before = contents(first)

    set_cap(0.01)
    narrow = table(f"{PRICE} --rmse 0.05")["price"].item()
    assert narrow == table(f"{PRICE} --rmse 0.05 --out fresh")["price"].item() < wide / 3
    assert "cliquet has the same text, but no longer" in refusal(f"{PRICE} --rmse 1 --out {first}")
    assert contents(first) == before

    # Each set of terms finds its own folder again.
    computed.clear()
    assert table(f"{PRICE} --rmse 0.05")["price"].item() == narrow
    set_cap(0.05)
    assert table(f"{PRICE} --rmse 0.1")["price"].item() == wide
    assert computed == [] and contents(first) == before


def test_a_step_that_reads_the_environment_is_compiled_and_known_anew(monkeypatch):
    write("floored.py", STEP)

    def is_fte(folder):
        run(f"{SIMULATE} --out {folder}")
        errors = read(f"{folder}/errors.csv").groupby("scheme")["error"].apply(list)
        return errors["floored"] == pytest.approx(errors["FTE"], rel=1e-6)

    monkeypatch.setenv("FLOOR", "0")
    assert is_fte("a")
    monkeypatch.setenv("FLOOR", "0.001")
    assert "floored has the same text" in refusal(f"{SIMULATE} --out a")
    assert not is_fte("b")


def test_an_engine_that_ignores_its_seed_never_gets_its_old_answer_back():
    terms = "--scheme fresh --payoff put --strike 100 --levels 3..3 --paths 6e4"
    for setting, scheme in ("truncate", "FTE"), ("reflect", "SE"):
        write("scheme.txt", setting)
        [row] = table(f"bias --model model5 --plugin {SAMPLES}/fresh.py {terms}").itertuples()
        true = scheme_price("model5", scheme, 8, 100, "put").bias
        # This engine cannot be seeded, so neither bound leaves chance any room.
        assert abs(row.bias - true) < 7 * row.bias_stderr < 1.2
    [earlier] = Path("runs").glob("*/earlier")
    assert open_run(earlier).bias["bias"].item() < 1.6 < row.bias


def test_a_change_on_the_finest_grid_alone_is_noticed(monkeypatch):
    engine = (SAMPLES / "raw_state.py").read_text()
    switch = "return s ** (1 + (steps >= int(os.environ['FROM']))), raw"
    write("mine.py", engine.replace("return s, raw", switch) + "import os\n")
    line = "bias --model model5 --plugin mine.py --scheme mine --payoff put --strike 100"
    line += " --levels 7..8 --paths 200 --out r"
    monkeypatch.setenv("FROM", "1000")
    run(line)
    monkeypatch.setenv("FROM", "512")
    assert "no longer returns the same numbers" in refusal(line)


def test_a_payoff_with_random_numbers_of_its_own_is_sampled_anew():
    noisy = "return s[:, -1] + np.random.default_rng().normal(size=len(s))"
    write("noisy.py", f"import numpy as np\ndef payoff(s, strike, m):\n    {noisy}\n")
    command = "bias --model model3 --scheme FTE --plugin noisy.py --fixings 1 --levels 2 --out r"
    run(f"{command} --paths 100")
    assert "To compute: 200 paths" in run(f"{command} --paths 200 --dry-run").stdout
    said = run(f"{command} --paths 200").stderr
    assert "is sampled anew, since noisy gives other numbers" in said and "Found" not in said


@pytest.mark.parametrize(
    "command", [f"{PRICE} --rmse 0.1", PRICE.replace("price", "bias") + " --levels 0 --paths 200"]
)
def test_without_probes_a_stored_chunk_shows_whether_the_plugin_has_changed(command, set_cap):
    write("cliquet.py", PAYOFFS["a file, read at each call"])
    set_cap(0.05)
    wide = table(f"{command} --out r")["price"]
    edit_the_probes("r", lambda _: None)
    assert "anew" not in run(f"{command} --out r").stderr
    edit_the_probes("r", lambda _: None)
    set_cap(0.01)
    assert (table(f"{command} --out r")["price"] < wide / 3).all()


def edit_the_probes(folder, edit):
    manifest = json.loads(Path(folder, "manifest.json").read_text())
    for declared in manifest["plugins"].values():
        declared["probes"] = edit(declared["probes"])
    write(f"{folder}/manifest.json", json.dumps(manifest))


def test_an_earlier_folder_gains_its_probes_and_they_allow_for_rounding():
    shutil.copytree(DATA / "format-3/errors", "old")
    command = "simulate old --plugin old/plugins/milstein.py --plugin old/plugins/reflected.py"
    assert "Found 250 of 250" in run(command).stderr
    edit_the_probes("old", lambda probes: [value * (1 + 1e-9) for value in probes])
    run(command)
    edit_the_probes("old", lambda probes: [value * (1 + 1e-5) for value in probes])
    assert "no longer returns the same numbers" in refusal(command)
    edit_the_probes("old", lambda probes: ["text"])
    assert "is damaged" in refusal(command)


def test_the_probes_of_a_stored_folder_are_those_of_today():
    """They are part of the format. If they moved, every folder with a plugin would be refused."""
    stored = json.loads((DATA / "probes.json").read_text())
    for name, command in [("errors", "simulate"), ("advice", "advise")]:
        shutil.copytree(DATA / "format-3" / name, name)
        plugins = " ".join(f"--plugin {file}" for file in Path(name).glob("plugins/*.py"))
        run(f"{command} {name} {plugins}")
        manifest = json.loads(Path(name, "manifest.json").read_text())
        for plugin, declared in manifest["plugins"].items():
            wanted = stored.pop(plugin)
            assert declared["probes"][: len(wanted)] == pytest.approx(wanted, rel=1e-9)
    assert not stored
