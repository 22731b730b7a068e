"""Steps with a state of their own, or with the Lévy area."""

from math import exp, log, sqrt

import numpy as np
import pytest

from cirheston_cli import (
    RunError,
    Study,
    load_plugin,
    make_scheme,
    open_run,
    option_bias,
    scheme_price,
    simulate,
    solve,
)
from tests.support.commands import SMALL, read, refusal, run, table, words, write
from tests.support.models import MODELS, ODD
from tests.support.plugins import FTE

IMPLICIT = """from math import sqrt

def start(m):
    return sqrt(m.v0)

def variance(y, m):
    return y * y

def step(y, w, h, m):
    a, damping = y + m.sigma / 2 * w, 2 + m.kappa * h
    return (a + sqrt(a * a + damping * (m.kappa * m.theta - m.sigma**2 / 4) * h)) / damping
"""


def test_the_implicit_scheme_in_the_root_gives_the_built_in_errors():
    mine = load_plugin(write("mine.py", IMPLICIT))
    study = Study(models=[ODD, "model3"], schemes=["implicit-sqrt", mine], levels=(0, 9), paths=150)
    errors = simulate(study.replace(norms="terminal, max, sup")).groupby("scheme")["error"]
    np.testing.assert_allclose(errors.get_group("mine"), errors.get_group("implicit-sqrt"), 1e-9)


def log_of_se(u, w, h, m):
    v = exp(u)
    return log(abs(v + m.kappa * (m.theta - v) * h + m.sigma * sqrt(v) * w))


def euler_in_log(u, w, h, m):
    v = exp(u)
    return u + ((m.kappa * m.theta - m.sigma**2 / 2) / v - m.kappa) * h + m.sigma / sqrt(v) * w


def in_log(step):
    return make_scheme(step, start=lambda m: log(m.v0), variance=lambda u, m: exp(u))


def test_a_state_of_its_own_has_the_quadrature_of_the_built_in_scheme():
    climbs_from_below_zero = load_plugin(write("mine.py", FTE + "def start(m): return m.v0"))
    for mine, built_in in [
        (load_plugin(write("mine.py", IMPLICIT)), "implicit-sqrt"),
        (in_log(log_of_se), "SE"),
        (climbs_from_below_zero, "FTE"),
    ]:
        ours, theirs = (scheme_price(ODD, scheme, 16, 80, "put") for scheme in (mine, built_in))
        assert abs(ours - theirs) <= ours.error + theirs.error < 0.1 * abs(ours.bias)


def test_a_step_that_explodes_near_zero_gets_no_quadrature():
    with pytest.raises(RunError, match="the step explodes from a small variance"):
        scheme_price("model1", in_log(euler_in_log), 64, 100, "put")


def test_a_logarithm_below_zero_is_no_negative_variance():
    run(f"simulate {SMALL} --plugin lognormal --negativity --out r")
    shares = read("r/negativity.csv").groupby("scheme")["share_of_steps"].max()
    assert shares["lognormal"] == 0 < shares["FTE"]


def test_the_quadrature_averages_over_the_area():
    study = Study(models=ODD, schemes="foster", payoffs="put", strikes=80, levels=(1, 1), paths=1e6)
    [row] = option_bias(study).to_dict("records")
    assert row["method"] == "quadrature"
    sampled = row["price"] - row["exact"]
    assert abs(sampled - row["bias"]) < 4 * row["price_stderr"] < abs(sampled) / 2


def test_the_examples_have_their_orders_and_resume():
    plugins = "--plugin taylor --plugin two-step --plugin lognormal --plugin numpy-milstein"
    command = f"simulate --model model3 --scheme FTE {plugins} --levels 5..8 --fit 5..8"
    run(f"{command} --paths 1100 --out r")
    rates = table(f"{command} --paths 3000 --out r").query("quantity == 'v'").set_index("scheme")
    orders = {"taylor": 1.5, "numpy-milstein": 1, "two-step": 0.5, "lognormal": 0.5}
    # These grids are coarse, and the slopes still up to 0.07 from their limits.
    assert rates["rate"][list(orders)].to_dict() == pytest.approx(orders, abs=0.12)
    assert set(rates["note"]) == {""}
    legend = open_run("r").plot()[0].axes[0].get_legend().get_texts()
    assert [text.get_text() for text in legend if "slope" in text.get_text()] == [
        f"reference slope {order}" for order in ("1/2", "1", "3/2")
    ]
    run(f"{command} --paths 3000 --workers 1 --chunk-size 1024 --out whole")
    assert read("r/errors.csv").equals(read("whole/errors.csv"))


def test_a_tuple_is_sampled_and_says_so():
    command = "bias --model model3 --scheme two-step --plugin two-step --payoff put --strike 100"
    warning = run(f"{command} --levels 1..2 --paths 200 --out r").stderr
    assert "no quadrature, since the scheme's state is a tuple. The bias is sampled" in warning
    assert set(open_run("r").bias["method"]) == {"sampled"}


TWO = "def start(m):\n    return m.v0, 0.0\ndef step(u, w, h, m):\n    return u[0] + w, w\n"


@pytest.mark.parametrize(
    ("source", "words"),
    [
        (TWO.replace("w, w", "w, w, h"), "line 3: cannot be compiled: step must return 2 numbers"),
        (TWO.replace("m.v0, 0.0", "[m.v0]"), "line 1: start must return a float or a tuple"),
        (TWO.replace("m.v0", "m.V0"), "line 2: AttributeError"),
        (FTE.replace("h, m)", "h, m, H)"), "and a fifth only if it is named area"),
        (
            FTE.replace("from math import sqrt", "from scipy.stats import norm").replace(
                "sqrt", "norm.cdf"
            ),
            "can run as solve(dW, dB, m), in plain Python",
        ),
    ],
    ids=range(5),
)
@pytest.mark.real_compiler
def test_a_mistake_gets_a_short_message_with_its_line(source, words):
    [message] = refusal(f"simulate {SMALL} --plugin {write('mine.py', source)}").splitlines()
    assert words in message


def test_a_start_that_fails_for_the_model_is_named():
    with pytest.raises(RunError, match=r"raised ValueError: .*test_start.py, line \d+"):
        simulate(Study(models=MODELS["model3"].replace(v0=0), schemes=[in_log(log_of_se)]))


def test_a_helper_may_be_named_solve_but_not_start():
    source = FTE.replace("sqrt(v) * w", "solve(sqrt(v), w)") + "def solve(a, b): return a * b\n"
    write("mine.py", source)
    assert run(f"simulate {SMALL} --plugin mine.py --out r -q").stderr == ""
    errors = open_run("r").errors.groupby("scheme")["error"]
    np.testing.assert_allclose(errors.get_group("mine"), errors.get_group("FTE"), rtol=1e-8)
    write("mine.py", FTE.replace("max(u, 0.0)", "start(u)") + "def start(u): return max(u, 0.0)\n")
    assert "rename your helper start" in words(refusal(f"simulate {SMALL} --plugin mine.py"))


def test_no_plugin_has_the_name_of_a_built_in_scheme():
    write("foster.py", FTE)
    assert "foster is a built-in scheme" in refusal(f"simulate {SMALL} --plugin foster.py")


def test_a_tuples_variance_is_the_positive_part_of_its_first_item():
    v, _ = solve(ODD, load_plugin(write("mine.py", TWO)), [[0.3, -1]], [[0, 0]])
    assert v.ravel() == pytest.approx([0.02, 0.32, 0])
