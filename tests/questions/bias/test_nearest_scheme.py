"""The nearest built-in scheme, on the same paths, is the control variate of a user's."""

import pytest

from tests.support.commands import SAMPLES, table, write
from tests.support.plugins import alone

SPX = SAMPLES / "spx.json"
PUT = "--payoff put --strike 100"


def test_a_solve_is_as_sharp_as_the_built_in_scheme_with_its_paths():
    terms = "--payoff put --strike 90% --base-steps 4 --levels 0..0 --paths 2000"
    theirs, ours = table(f"bias {SPX} {alone('quantlib_step')} --scheme QE-M {terms}").to_dict(
        "records"
    )
    assert theirs["bias"] == pytest.approx(ours["bias"], abs=1e-6) == pytest.approx(1.515, abs=2e-3)
    assert theirs["bias_stderr"] == pytest.approx(ours["bias_stderr"], rel=0.01)
    assert "QE-M on the same paths is its control variate" in theirs["note"]


def test_a_scheme_that_is_only_near_a_built_in_one_gets_its_own_bias():
    source = (
        (SAMPLES / "price_first.py").read_text().replace("(m.theta - p)", "(m.theta - abs(v[k]))")
    )
    command = f"bias --model model5 --plugin {write('mine.py', source)} --scheme mine"
    bias = table(
        f"{command} --scheme euler-id-sym-pos --scheme FTE {PUT} --levels 2..2 --paths 4e4"
    )
    mine, same, fte = bias.to_dict("records")
    assert (
        abs(mine["bias"] - same["bias"]) < 4 * mine["bias_stderr"] < abs(mine["bias"] - fte["bias"])
    )
    assert mine["bias_stderr"] < mine["price_stderr"] / 3
