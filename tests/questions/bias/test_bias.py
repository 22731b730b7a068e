from types import SimpleNamespace

import numpy as np
import pytest

import cirheston_cli
from cirheston_cli import Study, option_bias
from cirheston_cli.core.measures.moments import Estimate, effective_paths
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.earlier.format_1 import extrapolate
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.questions.bias import quadrature
from cirheston_cli.questions.bias.quadrature import Check, sampled_bias
from cirheston_cli.questions.bias.series import differences
from cirheston_cli.questions.bias.weak_rates import fit_rate
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import Plan
from tests.support.commands import DATA, SAMPLES, SMALL, read, refusal, run, table
from tests.support.models import MODELS, ODD, published_cases

CASES = {model.name: model for model, *_ in published_cases()}
M = ODD.parameters
PUT, CALL = (Contract(PAYOFFS[f"european-{side}"], 80) for side in ("put", "call"))


@pytest.mark.parametrize("published", list(read(DATA / "european_biases.csv").itertuples()))
def test_published_biases(published):
    option = {"payoffs": "european-call", "strikes": published.strike}
    grid = {"levels": 0, "base_steps": published.N, "paths": 400_000}
    ours, wrong = option_bias(
        Study(models=CASES[published.case], schemes=[published.scheme, "HM"], **option, **grid)
    ).itertuples()

    def distance(row):
        noise = np.hypot(row.price_stderr, published.stderr)
        return abs(row.price - row.exact - published.bias) / noise

    assert distance(ours) < 4 < distance(wrong)


def distances(bias, exact):
    noise = np.hypot(bias["price_stderr"], bias["bias_stderr"])
    return np.abs(bias["price"] - bias["bias"] - exact) / noise


def test_the_estimated_bias_is_the_price_less_the_exact_price():
    option = {"payoffs": "european-put", "strikes": [90, 110], "levels": (9, 10)}
    bias = option_bias(Study(models="model1, model5", schemes="SE, FTE", **option))
    assert bias["bias"].notna().all()
    assert distances(bias, bias["exact"]).max() < 4
    # For SE on model5 the extrapolated tail is most of the answer.
    slow = bias.query("model == 'model5' and scheme == 'SE' and N == 1024")
    assert distances(slow.assign(bias=slow["difference"], bias_stderr=0), slow["exact"]).min() > 4


STEPS = 2.0 ** np.arange(1, 9)


def from_biases(bias, noise=1e-7, nu=2):
    """The estimate for prices of 10 + bias(N), whose differences have this standard error."""
    prices = 10 + bias(np.append(STEPS, 2 * STEPS[-1]))
    steps_from_the_finest = np.arange(len(prices), 0, -1)
    covariance = noise**2 * np.minimum.outer(steps_from_the_finest, steps_from_the_finest)
    sampled = Estimate(prices, covariance)
    found = (
        fit_rate(STEPS, differences(sampled))._asdict() | extrapolate(STEPS, sampled, nu)._asdict()
    )
    return SimpleNamespace(difference=differences(sampled), **found)


@pytest.mark.parametrize("rate", [0.2, 0.5, 1])
def test_a_power_law_is_recovered_at_any_rate(rate):
    weak = from_biases(lambda n: -3 * n**-rate)
    assert weak.rate.value == pytest.approx(rate)
    assert weak.bias == pytest.approx(-3 * STEPS**-rate)


@pytest.mark.parametrize(
    ("bias", "noise", "words"),
    [
        (lambda n: 1 / n, 0.005, "not significant from N = 64"),
        (lambda n: 1 / n - 0.14 / np.sqrt(n), 1e-7, "change sign"),
        (lambda n: 1e-4 / n, 0.005, "no difference is significant"),
    ],
)
def test_no_tail_is_extrapolated_from_doubtful_differences(bias, noise, words):
    weak = from_biases(bias, noise)
    assert words in weak.note
    assert np.isnan(weak.tail_rate)
    assert np.all(np.abs(weak.difference.mean[weak.fitted]) > 3 * noise)


def test_the_rise_before_the_fall_is_not_fitted():
    weak = from_biases(lambda n: np.where(n < 32, 1 / 32 + (32 - n) * 1e-4, 1 / n))
    assert weak.rate.value == pytest.approx(1)


def test_differences_that_do_not_fall_give_no_bias():
    weak = from_biases(np.log)
    assert np.isnan(weak.bias).all()
    assert "do not fall" in weak.note


def test_a_bias_within_its_noise_is_said_to_be():
    bias = table(f"bias {SMALL} --payoff asian-put --strike 100 --fixings 4 --levels 7..9 --out r")
    assert "difference and bias within the noise" in bias["note"].iloc[-1]
    assert "no rate" in read("r/weak_rates.csv")["note"].item()


def test_an_infinite_variance_is_warned_of():
    heavy = f"bias {SMALL} --set kappa=0.5 --set sigma=1 --set rho=0.5 --set T=5 --strike 100"
    heavy += " --levels 6"
    assert "variance of S_T is infinite" in run(f"{heavy} --payoff european-call").stderr
    assert "infinite" not in run(f"{heavy} --payoff european-put").stderr
    assert "infinite" not in run(f"{heavy} --payoff european-call --set T=1").stderr


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--payoff lookback-put --strike 100", "identically zero"),
        ("--payoff asian-put", "needs a strike"),
        ("--strike 100", "Name an option"),
        ("--payoff asian-put --strike 100 --set kind=cir", "kind cir"),
        ("--payoff asain-put --strike 100", "did you mean asian-put?"),
    ],
)
def test_a_bad_option_is_refused(options, words):
    assert words in refusal(f"bias {options}")


def test_a_noisy_level_counts_less_in_a_weak_rate():
    def bias(n):
        return 1 / n + 0.002 * (n <= 128)  # only the difference at N = 128 is off its line

    weak = from_biases(bias, noise=5e-4)
    D, steps = weak.difference.mean[weak.fitted], STEPS[weak.fitted]
    weights = 1 / np.hypot(5e-4 / D, 0.02)
    assert weak.rate.value == pytest.approx(-np.polyfit(np.log(steps), np.log(D), 1, w=weights)[0])
    assert abs(weak.rate.value + np.polyfit(np.log(steps), np.log(D), 1)[0]) > 0.03


def test_the_effective_sample_size():
    y = np.array([0, 0, 1, 3.0])
    stderr = y.std() / np.sqrt(len(y))
    assert effective_paths(y.mean(), stderr, len(y)) == pytest.approx(y.sum() ** 2 / (y**2).sum())


@pytest.mark.parametrize("payoff", ["put", "digital-put", "asian-put"])
def test_a_put_on_an_overflowed_path_has_no_price(payoff):
    # With kappa h = 3e5, Euler's variance overflows, and exp(x) is 0: the put would pay its strike.
    stiff = Model(v0=0.09, kappa=1e7, theta=0.04, sigma=0.3, rho=0)
    plan = Plan(Study(models=stiff, schemes="HM", payoffs=payoff, strikes=100, levels=(1, 5)))
    job = plan.job(OptionPrices(plan.grids, plan.sorted_contracts))
    prices = job.measure.prices(job.unpack(job.run(range(64))), 64, plan.study.contracts[0], 0).mean
    assert np.isfinite(prices[0]) and np.isnan(prices[-2])


@pytest.mark.parametrize("window", ["", "--fit 3..5"])
def test_biases_that_rise_and_then_fall_have_no_rate(window):
    hump = f"bias {SAMPLES}/hump.yaml --scheme QE --payoff laplace-variance --strike 1 --paths 100"
    first, peak, last = table(f"{hump} --levels 3..5 --out r")["bias"].abs()
    assert first < peak > last
    assert table(f"rates r {window}")["rate"].isna().all()
    run(f"{hump} --levels 3..6 --out longer")
    [row] = table("rates longer").to_dict("records")
    assert row["N_from"] == 16 and row["rate"] > 0.5


@pytest.mark.parametrize(
    ("contract", "changes", "steps", "stderr", "may_fall_short"),
    [
        (CALL, {}, 4, 0.04, False),
        (CALL, {}, 3, 0.04, True),
        (CALL, {"kappa": 0.9, "sigma": 0.7}, 3, 0.04, False),
        (CALL, {"kappa": 0.9, "sigma": 0.8}, 3, 0.04, True),
        (CALL, {"kappa": 0.5, "sigma": 1, "rho": 0.9}, 64, 0.04, True),
        # This sample has 1 / (0.045² + 1e-6) = 494 effective paths.
        (CALL, {}, 64, 0.045, True),
        (PUT, {}, 1, 0.045, False),
    ],
)
def test_when_a_sample_may_fall_short(contract, changes, steps, stderr, may_fall_short):
    m = ODD.replace(**changes).parameters
    sampled = sampled_bias(contract, m, steps, 1, stderr, 10**6)
    assert sampled.may_fall_short == may_fall_short
    assert sampled.value == 1 - contract.exact_price(m)


def test_a_check_runs_on_the_deepest_tree_with_its_steps():
    grids = Check(Series(M, SCHEMES["FTE"]), 24, (PUT,)).job(seed=1).measure.grids
    assert (grids.base_steps, grids.levels) == (3, (3,))


def test_a_value_that_the_sample_contradicts_is_dropped(monkeypatch):
    monkeypatch.setattr(quadrature, "task", lambda *_: lambda: {"european-put 100.0": [0.5, 1e-6]})
    result = run("bias --model model3 --scheme FTE --payoff put --strike 100 --levels 5 --out r")
    assert "the sampled price contradicts it" in result.stderr
    assert abs(read("r/bias.csv")["bias"].item()) < 0.15


def test_the_weak_rate_of_a_smooth_case_is_one():
    put = "--model model2 --scheme FTE --payoff put --strike 100"
    run(f"bias {put} --levels 4..12 --paths 2e3 --out r")
    [row] = read("r/weak_rates.csv").itertuples()
    assert (row.method, row.rate) == ("quadrature", pytest.approx(1, abs=0.1))
    # Just after the bias has changed sign, the slope is far from its limit.
    assert table("rates r --fit 6..8")["note"].item().startswith("not asymptotic: the slope still")


def test_a_bias_that_has_just_changed_sign_has_no_rate():
    model = MODELS["model5"].replace(feller=0.75)
    study = Study(models=model, schemes="FTE", payoffs="put", strikes=100, levels=(6, 12), paths=64)
    [row] = cirheston_cli.run(study).rates.itertuples()
    assert np.isnan(row.rate) and "only just changed sign" in row.note
