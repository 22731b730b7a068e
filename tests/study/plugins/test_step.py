from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import load_plugin, solve
from tests.support.commands import SMALL, read, refusal, run, table, write
from tests.support.models import ODD
from tests.support.plugins import FTE


def test_a_plugin_that_restates_fte_gives_its_numbers():
    write("mine.py", FTE)
    run(f"simulate {SMALL} --model model5 --norm sup --norm max --plugin mine.py --out r")
    errors = read("r/errors.csv").groupby("scheme")["error"]
    np.testing.assert_allclose(errors.get_group("mine"), errors.get_group("FTE"), rtol=1e-8)


def test_a_plugin_may_bring_its_own_variance_and_log_price_and_use_numpy():
    source = """import numpy as np
def step(u, w, h, m): return u + w
def variance(u, m): return np.abs(u)
def log_price(x, v, v_next, w, b, h, m): return x + v_next * b
"""
    dW, dB = np.random.default_rng(1).standard_normal((2, 5, 8))
    v, x = solve(ODD, load_plugin(write("own.py", source)), dW, dB)
    np.testing.assert_allclose(v[:, 1:], np.abs(ODD.v0 + dW.cumsum(axis=1)))
    np.testing.assert_allclose(x[:, -1], np.log(ODD.s0) + (v[:, 1:] * dB).sum(axis=1))


def test_the_shipped_example_has_order_one():
    rates = table("simulate plugin --plugin ninomiya-victoir --paths 4000 --levels 6..10")
    ours = rates.query("model == 'model3' and scheme == 'ninomiya-victoir' and quantity == 'v'")
    assert ours["rate"].item() == pytest.approx(1, abs=0.03)


def test_its_source_is_part_of_the_run():
    write("mine.py", FTE)
    run(f"simulate {SMALL} --plugin mine.py --out r")
    write("mine.py", FTE.replace("m.theta - v", "m.theta - u"))
    assert "plugins: mine: source" in refusal(f"simulate {SMALL} --plugin mine.py --out r")


def test_a_folder_keeps_its_plugin_but_never_runs_it():
    declared = "\nopen('ran', 'w').close()\ndef order(nu, quantity, norm, p): return 0.123\n"
    write("My Own.py", FTE + declared)
    run(f"simulate {SMALL} --plugin 'My Own.py' --out r")
    Path("My Own.py").unlink()
    Path("ran").unlink()
    assert table("rates r")["proved"].tolist() == [0.5, 0.5, 0.123, 0.123]
    advice = refusal("simulate r --paths 600").partition("; add ")[2]
    assert not Path("ran").exists()
    run(f"simulate r --paths 600 {advice}")
    assert set(read("r/errors.csv").query("scheme == 'My Own'")["paths"]) == {600}


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (FTE.replace("max(u, 0.0)", "max(u, 0.0"), "line 4: SyntaxError"),
        (FTE.replace("from math", "from maths"), "line 1: ModuleNotFoundError"),
        (FTE.replace("m.kappa", "m.kapa"), "line 5: cannot be compiled: Unknown attribute 'kapa'"),
        (FTE.replace("max(", "maximum("), "line 4: cannot be compiled"),
        (FTE.replace("u, w, h, m", "u, w, h"), "line 3: step must take the arguments (u, w, h, m)"),
        (FTE.replace("return", "u ="), "line 3: cannot be compiled"),
        (FTE.replace("step", "advance"), "defines no function step"),
        (FTE + "def undefined(m): return m.nu < 1", "line 6: AttributeError"),
        (FTE + "NAME = 'fte'", "is a built-in scheme"),
    ],
    ids=range(9),
)
@pytest.mark.real_compiler
def test_a_broken_plugin_gets_a_short_message_with_its_line(source, words):
    [message] = refusal(f"simulate {SMALL} --plugin {write('mine.py', source)}").splitlines()
    assert words in message


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_step_that_raises_fails_the_run():
    write("mine.py", FTE.replace("    v =", "    if u < 0:\n        raise ValueError\n    v ="))
    assert "mine raised an exception" in run(f"simulate {SMALL} --plugin mine.py", exits=1).stderr


@pytest.mark.parametrize(
    "source",
    [
        """from math import sqrt
def root(v): return sqrt(v)
def step(u, w, h, m):
    def noise(v): return m.sigma * root(v) * w
    return u + m.kappa * (m.theta - max(u, 0.0)) * h + noise(max(u, 0.0))
""",
        """def stepping_with(fix):
    def step(u, w, h, m): return u + m.kappa * (m.theta - fix(u)) * h + m.sigma * fix(u)**0.5 * w
    return step
step = stepping_with(lambda u: max(u, 0.0))
""",
        "from __future__ import annotations\nfrom dataclasses import dataclass\n"
        "@dataclass\nclass Settings:\n    floor: float = 0.0\n" + FTE,
        "import math\n" + FTE.replace("sqrt(v)", "math.exp(math.log(v) / 2)"),
        "import numpy as np\n" + FTE.replace("sqrt(v)", "np.exp(np.log(np.full(2, v)) / 2)[1]"),
    ],
    ids=["nested", "closed over", "dataclass", "exp and log", "of arrays"],
)
def test_ways_to_write_a_step(source):
    dW, dB = np.random.default_rng(1).normal(scale=0.5, size=(2, 50, 8))
    mine = load_plugin(write("mine.py", source))
    np.testing.assert_allclose(solve(ODD, mine, dW, dB), solve(ODD, "FTE", dW, dB), atol=1e-12)


def test_a_plugins_logarithm_keeps_its_special_values():
    source = "from math import log\ndef step(u, w, h, m): return u\n"
    mine = load_plugin(
        write("mine.py", source + "def log_price(x, v, n, w, b, h, m): return log(b)")
    )
    b = np.array([[0], [-1], [np.inf], [np.nan], [5e-324], [1e-305], [1], [1e308]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(solve(ODD, mine, b, b)[1][:, 1:], np.log(b), rtol=1e-15)


def test_a_misspelt_function_is_named():
    write("mine.py", FTE + "def logprice(x, v, v_next, w, b, h, m): return x")
    assert (
        "logprice is not used; did you mean log_price?"
        in run(f"simulate {SMALL} --plugin mine.py").stderr
    )


def test_a_payoff_may_have_a_helper_named_step():
    digital = "def step(x): return 1.0 * (x > 0)\ndef payoff(s, k, m): return step(s[:, -1] - k)\n"
    line = "bias --model model3 --set r=0 --scheme FTE --fixings 1 --levels 0 --paths 64 --strike 1"
    assert table(f"{line} --plugin {write('digital.py', digital)}")["price"].item() == 1


def test_a_scheme_that_its_file_calls_is_still_the_scheme_beside_a_payoff(caplog):
    more = "def payoff(s, k, m): return s[:, -1]\ndef demo(m): return step(0.1, 0.0, 1.0, m)\n"
    assert load_plugin(write("mine.py", FTE + more)).has_strong_errors
    assert "payoff is not used beside step" in caplog.text
