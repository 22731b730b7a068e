"""A user's code may import its neighbours, print, change its folder and show any v."""

import json
import shutil
from pathlib import Path

import pytest

from cirheston_cli import InputError, Study, load_plugin, option_bias, scheme_price, verify
from tests.support.commands import (
    SAMPLES,
    contents,
    in_a_new_interpreter,
    refusal,
    run,
    table,
    words,
    write,
)

BIAS = "bias --model model3 --scheme FTE --fixings 1 --levels 0..0 --paths 64"
IMPORTS = {
    "at the top": "from terms import PAID\ndef payoff(s, strike, m):\n",
    "in the function": "def payoff(s, strike, m):\n    from terms import PAID\n",
}


def paying(amount, folder="desk", how="at the top"):
    write(f"{folder}/terms.py", f"PAID = {amount}\n")
    return write(f"{folder}/{folder}_note.py", f"{IMPORTS[how]}    return PAID + 0 * s[:, 0]\n")


@pytest.mark.parametrize("how", IMPORTS)
def test_a_neighbour_is_imported_and_an_edit_to_it_is_noticed(how):
    for amount, folder in (1, "desk"), (2, "desk"), (3, "other"):
        plugin = paying(amount, folder, how)
        assert table(f"{BIAS} --plugin {plugin}")["price"].item() == amount
    run(f"{BIAS} --plugin {paying(4, how=how)} --out r")
    assert "a different study" in refusal(f"{BIAS} --plugin {paying(5, how=how)} --out r")


@pytest.mark.parametrize("how", IMPORTS)
def test_two_plugins_never_get_each_others_neighbours(how):
    payoffs = [load_plugin(paying(1, "desk", how)), load_plugin(paying(2, "other", how))]
    with pytest.raises(InputError, match="another plugin has a module of that name"):
        option_bias(Study(models="model3", payoffs=payoffs, fixings=1, levels=0, paths=64))


def test_a_plugin_may_be_named_after_what_it_imports():
    write("desk/cmd.py", "import cmd\ndef payoff(s, k, m): return len(cmd.PROMPT) + 0 * s[:, 0]")
    [row] = json.loads(in_a_new_interpreter(f"{BIAS} --plugin desk/cmd.py --format json").stdout)
    assert row["price"] == len("(Cmd) ")


@pytest.mark.parametrize("where", ["{}\ndef payoff(s, k, m):", "def payoff(s, k, m):\n    {}"])
@pytest.mark.parametrize("out", ["--out r", ""])
def test_paths_stay_as_typed_when_a_plugin_changes_its_folder(where, out):
    write("desk/r/bias.csv", "mine"), write("desk/paid.txt", "7")
    shutil.copy(SAMPLES / "desk.yaml", ".")
    moves = where.format("os.chdir(os.path.dirname(__file__))")
    pays = "return float(open('paid.txt').read()) + 0 * s[:, 0]"
    write("desk/note.py", f"import os\n{moves}\n    {pays}")
    here, before = Path.cwd(), contents("desk")
    line = BIAS.replace("--model model3", "desk.yaml --set r=0")
    assert table(f"{line} --plugin desk/note.py {out}")["price"].item() == 7
    assert contents(here / "desk") == before
    assert len([*here.glob("r/manifest.json"), *here.glob("runs/*/manifest.json")]) == 1


def test_whatever_a_plugin_prints_goes_to_standard_error():
    noisy = """
import atexit, ctypes, os, subprocess, sys
print("on import"); atexit.register(print, "at exit")
subprocess.run([sys.executable, "-c", "print('a child')"])
ctypes.CDLL(None).puts(b"from C")
def payoff(s, strike, m):
    print("in a call"); os.write(1, b"to the descriptor")
    return s[:, -1]
"""
    ended = in_a_new_interpreter(f"{BIAS} --plugin {write('noisy.py', noisy)} --format json")
    assert [row["payoff"] for row in json.loads(ended.stdout)] == ["noisy"]
    for said in ("on import", "at exit", "a child", "from C", "in a call", "to the descriptor"):
        assert said in ended.stderr


def test_for_the_kind_cir_one_array_is_v():
    assert "exact-variance" in verify(SAMPLES / "only_v.py", SAMPLES / "rate.json").schemes
    terms = "--scheme only_v --payoff laplace-variance --strike 20 --levels 1..1 --paths 4000"
    line = f"bias {SAMPLES}/rate.json --plugin {SAMPLES}/only_v.py {terms}"
    [row] = table(line).to_dict("records")
    assert abs(row["bias"]) < 4 * row["bias_stderr"] < 0.02
    assert "returned s alone" in words(run(f"{line} --set kind=heston --set rho=0", 1).stderr)


RAW_SOLVE = """
import numpy as np
def solve(dW, dB, m):
    u, h = np.full((len(dW), dW.shape[1] + 1), m.v0), m.T / dW.shape[1]
    for k, w in enumerate(dW.T):
        v = np.maximum(u[:, k], 0)
        u[:, k + 1] = u[:, k] + m.kappa * (m.theta - v) * h + m.sigma * np.sqrt(v) * w
    return u, 0 * u
"""


@pytest.mark.parametrize("source", [(SAMPLES / "raw_state.py").read_text(), RAW_SOLVE])
def test_a_state_below_zero_counts_as_no_variance(source):
    terms = "--payoff laplace-variance,laplace-integral --strike 20 --levels 3..3 --paths 1e4"
    plugin = write("raw.py", source)
    found = table(f"bias --model model5 --set kind=cir --plugin {plugin} --scheme raw {terms}")
    for row in found.itertuples():
        fte = scheme_price("model5", "FTE", 8, 20, row.payoff)
        assert abs(row.price - fte) < 4 * row.price_stderr < 0.03
