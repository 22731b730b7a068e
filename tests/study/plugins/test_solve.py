"""A scheme that is plain Python on arrays."""

import functools
from pathlib import Path

import numpy as np
import pytest

from cirheston_cli import (
    InputError,
    Study,
    load_plugin,
    make_scheme,
    open_run,
    option_bias,
    simulate,
    solve,
)
from cirheston_cli import run as run_study
from cirheston_cli.core.walk import solving
from tests.support.commands import SMALL, read, refusal, run, words, write
from tests.support.models import ODD

SE = """import numpy as np

def solve(dW, dB, m):
    paths, N = dW.shape
    h = m.T / N
    v, x = np.empty((2, paths, N + 1))
    v[:, 0], x[:, 0] = m.v0, np.log(m.s0)
    dB *= m.rho_bar
    dB += m.rho * dW
    dW *= m.sigma
    for k in range(N):
        root = np.sqrt(v[:, k])
        v[:, k + 1] = np.abs(v[:, k] + m.kappa * (m.theta - v[:, k]) * h + root * dW[:, k])
        x[:, k + 1] = x[:, k] + (m.mu - m.dividend - v[:, k] / 2) * h + root * dB[:, k]
    return v, x
"""


@pytest.fixture
def study():
    mine = load_plugin(write("mine.py", SE))
    return Study(models=[ODD, "model3"], schemes=["SE", mine], levels=(0, 8), paths=150)


def agree(table, columns, mine="mine", built_in="SE"):
    ours, theirs = (table.loc[table["scheme"] == name, columns] for name in (mine, built_in))
    assert len(ours) and ours.notna().all(axis=None)
    # A root near zero magnifies rounding.
    np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"norms": "terminal, max, sup", "p": [1, 2], "base_steps": 3, "levels": (0, 6)},
        {"norms": "sup", "levels": (1, 4), "reference": 9, "reference_scheme": "QE"},
    ],
)
def test_se_gives_the_built_in_errors(study, keys):
    agree(simulate(study.replace(**keys)), ["error", "stderr"])


def test_it_may_be_the_reference_and_be_paired(study):
    study = study.replace(schemes=[*study.schemes, "mine+ijk", "SE+ijk"], models=ODD, reference=9)
    ours, theirs = (
        simulate(study.replace(reference_scheme=name, norms="max")) for name in ("mine", "SE")
    )
    np.testing.assert_allclose(ours["error"], theirs["error"], rtol=1e-8)
    agree(ours, ["error"], "mine+ijk", "SE+ijk")


def test_se_gives_the_built_in_distance_from_the_minimal_error(study):
    results = run_study(study.replace(levels=(1, 3), copies=4, substeps=4))
    agree(results.efficiency, ["error", "ratio"])


@pytest.mark.parametrize(
    "terms", [{"payoffs": "lookback-put"}, {"payoffs": "asian-put", "fixings": 4}]
)
def test_se_gives_the_built_in_prices(study, terms):
    bias = option_bias(study.replace(models=ODD, levels=(0, 1), strikes="110%", **terms))
    agree(bias, ["price", "difference"])


def test_its_negative_steps_are_those_of_the_variance_that_it_returns():
    absorbed = load_plugin(write("mine.py", SE.replace("np.abs(", "np.fmax(0, ")))
    study = Study(models=ODD, schemes=["AE", absorbed], levels=(2, 8), paths=150, negativity=True)
    agree(run_study(study).negativity, ["share_of_steps", "share_of_paths"], built_in="AE")


def test_it_is_fed_in_pieces_which_change_no_bit(study, monkeypatch):
    noted = "    open('sizes', 'a').write(f'{paths} {N}\\n')\n    h ="
    mine = load_plugin(write("mine.py", SE.replace("    h =", noted)))
    study = study.replace(models=ODD, schemes=[mine], norms="terminal, sup", paths=300)
    whole = simulate(study)
    assert "300 512" in Path("sizes").read_text()
    Path("sizes").unlink()
    monkeypatch.setattr(solving, "_PIECE_STEPS", 2**17)
    assert simulate(study).equals(whole)
    assert [paths for paths, N in np.loadtxt("sizes") if N == 512] == [128, 128, 44]


def test_a_path_that_overflows_has_diverged_as_in_the_built_in_scheme(study):
    errors = simulate(study.replace(models=ODD.replace(kappa=1e4), levels=(8, 8), paths=64))
    assert set(errors["note"]) == {"diverged"}


def test_advice_and_a_price_are_sampled_and_say_so():
    terms = (
        f"--model model3 --scheme mine --plugin {write('mine.py', SE)} --payoff put --strike 100"
    )
    advice = run(f"advise {terms} --tolerance 0.06 --levels 0..3 --paths 4000 --out a")
    assert "no quadrature, since the scheme is a solve" in advice.stderr
    # By quadrature, SE's bias is 0.138 at N = 1, 0.088 at N = 2 and 0.031 at N = 4.
    assert "mine within 4" in words(advice.stdout)
    assert (
        "the bias is sampled, with no quadrature" in run(f"price {terms} --rmse 0.3 --out p").stderr
    )
    assert open_run("p").levels["cost"].tolist() == read("p/levels.csv")["cost"].tolist()


@pytest.mark.parametrize(
    ("old", "new", "account"),
    [
        (
            "return v, x",
            "return v[:, 1:], x[:, 1:]",
            "returned v of the shape (64, 16), not (v, x) of the shape [paths, N + 1] = (64, 17) "
            "each (mine.py, line 15)",
        ),
        ("return v, x", "return v", "returned one array"),
        ("    return v, x\n", "", "returned nothing"),
        ("N + 1))", "N + 1), 'float32')", "returned v as float32"),
        ("m.kappa", "m.kapa", "has no attribute 'kapa' (mine.py, line 13)"),
        ("np.sqrt(v[:, k])", "np.linalg.cholesky(v[:, k])", "(mine.py, line 12)"),
        ("np.abs(", "(", "returned NaN in v[:, 2] for N = 8, one step after v = -"),
        ("np.abs(", "(", "(mine.py, line 12)"),
    ],
    ids=range(8),
)
def test_a_mistake_gets_one_line_with_the_users_own(old, new, account):
    write("mine.py", SE.replace(old, new))
    [message] = run(f"simulate {SMALL} --plugin mine.py -q", exits=1).stderr.splitlines()
    assert account in message


def test_it_need_not_work_on_a_grid_that_the_study_does_not_have():
    write("mine.py", SE.replace("    h =", "    assert N > 1\n    h ="))
    run(f"simulate {SMALL} --plugin mine.py --out r")
    assert open_run("r").plot(cost=True)
    failed = run(f"simulate {SMALL} --plugin mine.py --levels 0..3 --dry-run", exits=1)
    assert "raised AssertionError (mine.py, line 5)" in failed.stderr


def test_a_function_with_other_arguments_or_beside_a_step_is_refused():
    write("mine.py", SE.replace("dW, dB, m", "dW, m"))
    assert "line 3: solve must take the arguments (dW, dB, m)" in refusal(
        "simulate --plugin mine.py"
    )
    with pytest.raises(InputError, match="given as solve"):
        make_scheme(lambda dW, dB, m: None)
    with pytest.raises(InputError, match="takes no start"):
        make_scheme(solve=lambda dW, dB, m: None, start=lambda m: 0.0)


def scaled(dW, dB, m, factor):
    return solve(ODD, "SE", factor * dW, dB)


def test_any_callable_will_do_and_what_it_holds_is_part_of_its_identity():
    one, other = (make_scheme(solve=functools.partial(scaled, factor=f)) for f in (1.0, 2.0))
    dW, dB = np.random.default_rng(1).normal(size=(2, 3, 4))
    np.testing.assert_array_equal(solve(ODD, one, dW, dB), solve(ODD, "SE", dW, dB))
    assert one != other
    assert one == make_scheme(solve=functools.partial(scaled, factor=1.0))
