"""A black box that draws its own numbers from the seed that it is given."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirheston_cli import (
    InputError,
    Study,
    make_payoff,
    make_scheme,
    open_run,
    option_bias,
    price,
    scheme_price,
)
from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.forms import Simulate
from cirheston_cli.core.walk.layout import Grids, Observe, Series, Walk
from cirheston_cli.core.walk.seeded_blocks import Blocks, block_of, block_paths, seed_of, stretch_of
from cirheston_cli.questions.bias.samples import sums_of
from tests.support.commands import ROOT, SAMPLES, read, refusal, run, table, words, write
from tests.support.engines import euler_engine
from tests.support.models import ODD

ENGINE = (ROOT / "examples" / "engine.py").read_text()
TERMS = "--model model5 --plugin mine.py --scheme mine --payoff put --strike 100"
BIAS = f"bias {TERMS} --levels 0..2"


def engine(old="", new=""):
    assert old in ENGINE
    return write("mine.py", ENGINE.replace(old, new))


@pytest.mark.statistics
def test_its_biases_are_those_of_the_scheme_inside():
    engine()
    said = run(f"{BIAS} --payoff laplace-integral --paths 2e5 --out r")
    assert "converge" not in said.stderr and "seed" not in said.stderr
    for row in read("r/bias.csv").itertuples():
        fte, ae = (
            scheme_price("model5", one, row.N, 100, row.payoff).bias for one in ("FTE", "AE")
        )
        assert abs(row.bias - fte) < 4 * row.bias_stderr
        assert row.N < 4 or abs(row.bias - ae) > 4 * row.bias_stderr
    assert open_run("r").bias["bias"].tolist() == pytest.approx(
        read("r/bias.csv")["bias"], rel=1e-5
    )


def test_it_gets_advice_and_a_price():
    engine()
    [row] = table(f"advise {TERMS} --tolerance 0.4 --levels 0..8").to_dict("records")
    assert row["status"] == "within" and 8 <= row["N"] <= 32
    assert abs(scheme_price("model5", "FTE", row["N"], 100, "put").bias) < 0.4
    asian = Study(models=ODD, payoffs="asian-put", strikes=80, fixings=4)
    mine = price(asian.replace(schemes=[make_scheme(simulate=euler_engine())]), 0.1).iloc[0]
    assert abs(mine["price"] - price(asian, 0.02)["price"].item()) < 3 * mine["rmse"]


@pytest.mark.statistics
def test_noise_in_its_bias_does_not_drive_a_price_to_finer_grids():
    """A log contract's bias is far below the target here, on every grid from the first."""
    payoff = make_payoff(lambda s, strike, m: -200 * np.log(s[:, -1] / m.s0), name="log")
    study = Study(
        models="model3", schemes=[make_scheme(simulate=euler_engine())], payoffs=[payoff], fixings=1
    )
    for seed in range(4):
        assert price(study.replace(seed=seed), 0.6)["finest_N"].item() <= 16


def test_chunks_workers_and_top_ups_change_no_sum():
    engine()
    run(f"{BIAS} --paths 3000 --chunk-size 700 --workers 1 --out whole")
    run(f"{BIAS} --paths 1100 --chunk-size 700 --out grown")
    run(f"{BIAS} --paths 3000 --out grown")
    assert Path("grown/bias.csv").read_bytes() == Path("whole/bias.csv").read_bytes()
    whole = read("whole/bias.csv")["price"]
    np.testing.assert_allclose(table(f"{BIAS} --paths 3000")["price"], whole, rtol=1e-6)
    assert (table(f"{BIAS} --paths 3000 --seed 2")["price"] != whole).all()


@given(
    steps=st.integers(1, 2**24) | st.sampled_from([63, 64, 255, 256, 1023, 1024]),
    path=st.integers(0, 20_000) | st.integers(0, 2**46),
)
def test_blocks_are_never_square_and_lie_within_one_group(steps, path):
    block, (stretch, _) = block_of(path, steps), stretch_of(path)
    assert path in block and len(block) not in (steps, steps + 1) and len(block) % 2 == 0
    assert {block_of(one, steps) for one in (block[0], block[-1])} == {block}
    assert {stretch_of(one) for one in (*block[::31], stretch[0], stretch[-1])} == {
        stretch_of(path)
    }


def test_the_blocks_and_seeds_are_part_of_the_format():
    assert [block_paths(n) for n in (1, 2048, 2049, 2**20)] == [1024, 1024, 512, 64]
    firsts = 0, 1023, 1024, 2048, 8192, 32768
    assert [(len(stretch), group) for stretch, group in map(stretch_of, firsts)] == [
        *((64, 0), (64, 15), (128, 16), (256, 24), (1024, 40), (1024, 0))
    ]
    assert [seed_of(1, 16, block, job=0) for block in (0, 1)] == [366733647, 1693951532]


def test_no_two_calls_of_an_advice_have_one_seed():
    """Its rounds are pooled as independent samples."""
    seeds = []

    def simulate(m, steps, paths, seed):
        seeds.append(seed)
        return np.full((paths, steps + 1), m.s0)

    series = Series(ODD.parameters, replace(SCHEMES["FTE"], form=Simulate(simulate)))
    for number in range(5):
        blocks = Blocks(Walk(Grids.of_one(2), Observe(), (series,)), series, 2, 1)
        blocks.paths(range(number * 2**40, number * 2**40 + 20_000), slice(1))
    assert len(set(seeds)) == len(seeds) > 200 and all(0 < one < 2**31 for one in seeds)


def in_fours(m, steps, paths, seed):
    """Every path comes four times."""
    s, v = euler_engine()(m, steps, paths // 4, seed)
    return np.tile(s, (4, 1)), np.tile(v, (4, 1))


@pytest.mark.parametrize(
    ("simulate", "times_the_naive"), [(euler_engine("antithetic"), 1.25), (in_fours, 1.8)]
)
@pytest.mark.statistics
def test_the_stated_error_holds_however_paths_are_tied(simulate, times_the_naive):
    straddle = make_payoff(lambda s, strike, m: abs(s[:, -1] - strike), name="straddle")
    study = Study(models="model3", payoffs=[straddle], strikes=100, fixings=1)
    series = Series(study.models[0].parameters, make_scheme(simulate=simulate))
    [contract], seeds, paths = study.contracts, 200, 2000

    def sampled(seed):
        job = Job(seed, (series,), OptionPrices(Grids(1, (1,)), (contract,)))
        totals = job.run(range(paths))
        ours, naive = (
            job.measure.prices(sums, paths, contract, 0)
            for sums in (sums_of(job, totals), job.unpack(totals))
        )
        return ours.mean[0], ours.stderr[0], naive.stderr[0]

    prices, stated, naive = np.array(list(map(sampled, range(seeds)))).T
    spread, noise = prices.std(ddof=1), 3 / np.sqrt(2 * seeds)
    # On some twenty groups, Student's quantile adds a tenth.
    assert 0.9 - noise < spread / stated.mean() < 0.9 + noise
    assert spread / naive.mean() > times_the_naive - noise


def test_the_tables_have_that_error_and_a_scheme_beside_keeps_its_own():
    study = Study(models="model3", payoffs="put, asian-put", strikes=100, levels=1, paths=20_000)
    plain, tied = (
        option_bias(study.replace(schemes=["FTE", make_scheme(simulate=one)]))
        for one in (euler_engine(), in_fours)
    )
    alone = option_bias(study.replace(schemes="FTE"))
    is_fte, errors = tied["scheme"] == "FTE", ["price_stderr", "bias_stderr"]
    np.testing.assert_allclose(tied[is_fte][errors], alone[errors], rtol=1e-9)
    ratios = (tied[errors] / plain[errors])[~is_fte]
    # The Asian's bias also has the noise of the reference, which is not tied.
    assert (ratios > 1.15).all(axis=None) and ratios["price_stderr"].between(1.3, 3).all()


@functools.cache
def usual_prices(line, returned):
    engine("return s, v", f"return {returned}")
    return table(line)["price"]


@pytest.mark.parametrize(
    "returned",
    [
        *("s.T, v.T", "s", "s.T", "[s, v]", "np.array([s, v])", "s.tolist()", "s, None"),
        *("s[1:], v[1:]", "s[1:].T", "s[1:], v"),
    ],
)
def test_every_layout_gives_the_same_prices(returned):
    # The hedges are sharper with v.
    usual = usual_prices(f"{BIAS} --paths 100", "s, v" if "v" in returned else "s")
    engine("return s, v", f"return {returned}")
    assert table(f"{BIAS} --paths 100")["price"].equals(usual)


@pytest.mark.parametrize(
    ("old", "new", "account", "line"),
    [
        ("return s, v", "return s[2:], v", "returned s of the shape (15, 8)", 17),
        ("return s, v", "return s[:-1], v[:-1]", "returned time 0 and only", 17),
        ("return s, v", "return s, v[:-1]", "returned v without its value at T", 17),
        ("return s, v", "return s[-1]", "returned s of the shape (1024,)", 17),
        ("return s, v", "return s[-1].mean()", "returned one number as s", 17),
        ("return s, v", "return s, v, v", "returned 3 values", 17),
        ("return s, v", "return {'s': s}", "returned something other than arrays of numbers", 17),
        ("return s, v", "return", "returned nothing", 17),
        ("np.maximum(state, 0)", "state", "returned NaN in ", 12),
        ("m.rho_bar", "m.rhobar", "raised AttributeError", 14),
    ],
)
def test_a_mistake_gets_one_line_with_the_users_own(old, new, account, line):
    engine(old, new)
    said = words(run(f"{BIAS} --paths 100", exits=1).stderr)
    assert account.partition("(")[0] in said and f"(mine.py, line {line})" in said


def test_the_wrong_order_is_named():
    engine("return s, v", "return v, s")
    assert "its price starts at 0.09, and not at s0 = 100" in words(
        run(f"{BIAS} --paths 100").stderr
    )


def test_one_that_ignores_its_seed_is_noticed_either_way():
    engine("default_rng(seed)", "default_rng(42)")
    assert "draw them from the seed that simulate is given" in words(refusal(BIAS))
    engine("default_rng(seed)", "default_rng()")
    said = run(f"{BIAS} --paths 100")
    assert "mine: it ignores its seed" in said.stderr and "inconsistent" not in said.stdout
    assert "might draw the same paths" in words(refusal(f"{BIAS} --scheduler tcp://127.0.0.1:1"))


@pytest.mark.parametrize("level", [6, 7])
def test_paths_without_time_zero_are_read_the_right_way_round_on_any_grid(level):
    line = f"bias {TERMS} --levels {level}..{level} --paths 1200"
    engine()
    usual = table(line)["price"]
    engine("return s, v", "return s[1:], v[1:]")
    assert table(line)["price"].equals(usual)


def test_a_payoff_on_v_needs_it():
    engine("return s, v", "return s")
    for payoff in ("bond", "laplace-variance", "laplace-integral"):
        said = run(f"{BIAS} --paths 100 --payoff {payoff}", exits=1).stderr
        assert "returned s alone, and the payoff needs (s, v)" in words(said)
    engine("return s, v", "return None, v")
    run(
        "bias --model model5 --set kind=cir --plugin mine.py --payoff bond --levels 1..1 --paths 99"
    )


def test_it_has_no_strong_error():
    engine()
    for schemes in ("mine", "all"):
        said = refusal(f"simulate --plugin mine.py --scheme {schemes}")
        assert "mine draws its own numbers, so it has no strong error" in words(said)


def test_a_price_below_zero_counts_as_zero():
    def simulate(m, steps, paths, seed):
        s = euler_engine(with_v=False)(m, steps, paths, seed)
        s[:, -1] -= 1e6 * (steps == 1)
        return s

    study = Study(models=ODD, schemes=[make_scheme(simulate=simulate)], payoffs="put", strikes=80)
    found = option_bias(study.replace(levels=0, paths=10))["price"].item()
    assert found == pytest.approx(80 * np.exp(-ODD.mu * ODD.T))


def test_a_file_keeps_its_step_unless_its_simulate_calls_it():
    step = (SAMPLES / "nodt.py").read_text().replace("- u)", "- u) * h")
    write("mine.py", ENGINE + step)
    said = run("simulate --model model3 --plugin mine.py --levels 1..2 --paths 64").stderr
    assert "simulate is not used beside step" in said
    write(
        "mine.py",
        ENGINE.replace("m.T / steps", "step(m, steps)") + "def step(m, n): return m.T / n",
    )
    assert "Warning: mine.py" not in run(f"{BIAS} --paths 64").stderr
    with pytest.raises(InputError, match="simulate gives the paths itself, and takes no start"):
        make_scheme(simulate=euler_engine(), start=lambda m: m.v0)
