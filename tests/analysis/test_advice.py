import functools

import numpy as np
import pytest

from cirheston_cli import Study, option_bias
from cirheston_cli.analysis.advice import advice_table
from cirheston_cli.execution.chunks import compute
from cirheston_cli.execution.threads import Threads
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.run import Run
from tests.support.commands import read, refusal, run

PUT = Study(payoffs="european-put", strikes=100)
ADVISE = "advise --model model5 --payoff european-put --strike 100"


@functools.cache
def true_bias(model, scheme, steps):
    """Price less exact price on other paths, with a standard error of about 0.005."""
    grid = {"levels": 0, "base_steps": steps, "paths": 4_000_000, "seed": 0}
    [row] = option_bias(PUT.replace(models=model, schemes=scheme, **grid)).itertuples()
    return row.price - row.exact


@pytest.mark.parametrize("model", ["model4", "model5"])
def test_the_true_bias_at_the_advised_n_is_within_the_tolerance(model):
    within = []
    for seed in range(1, 21):
        plan = Plan(PUT.replace(models=model, schemes="FTE, QE", levels=(0, 9), seed=seed))
        with Threads() as threads:
            finished = Run(plan, compute(plan.job, 100_000, 2**14, threads), 100_000)
        advice = advice_table(finished, 0.05, seconds_for=lambda job, paths: 1.0)
        within.append(
            [
                row.status == "within" and abs(true_bias(model, row.scheme, row.N)) <= 0.05
                for row in advice.itertuples()
            ]
        )
    assert np.sum(within, axis=0).min() >= 18
    assert abs(true_bias(model, "FTE", 4)) > 0.05


def test_advise_names_the_cheapest_and_marks_what_it_extrapolates():
    printed = run(f"{ADVISE} --tolerance 0.3 --levels 0..8 --paths 2e4 --out r").stdout
    advice = read("r/advice.csv").set_index("scheme")
    assert list(advice.index) == ["FTE", "PTE", "AE", "SE", "HM", "QE", "QE-M"]
    within = advice[advice["status"] == "within"]
    assert (within["bias"].abs() + 1.96 * within["bias_stderr"] <= 0.3).all()
    assert f"is {within['seconds'].idxmin()} with N = " in " ".join(printed.split())
    assert advice.loc["SE", "N"] > 256
    assert "not reached by N = 256" in advice.loc["SE", "note"]
    assert "extrapolated" in advice.loc["SE", "note"]


def test_too_few_paths_are_said_to_be_with_a_number_that_will_do():
    command = f"{ADVISE} --scheme FTE --tolerance 0.05 --levels 0..8 --out r"
    assert "too few paths" in run(f"{command} --paths 500").stdout
    run(f"{command} --paths {read('r/advice.csv')['paths_needed'].item()}")
    assert read("r/advice.csv")["status"].item() == "within"


def test_the_tolerance_must_be_positive():
    assert "--tolerance: must be a number > 0" in refusal(f"{ADVISE} --tolerance 0")
