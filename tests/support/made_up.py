"""Evidence and tables that no run has produced, for the functions that decide or show."""

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Study, open_run
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.bias.series import BiasSeries
from cirheston_cli.questions.errors.error_file import with_remarks
from cirheston_cli.questions.price.evidence import ContractEvidence, KnownBias, SchemeEvidence
from cirheston_cli.questions.price.multilevel import CHANGE, PRICE, Costs, LevelEstimate, SampleSet
from cirheston_cli.questions.price.planner import Refusal, next_plan
from cirheston_cli.study.plan import Plan
from tests.support.models import ODD

EULER = Costs(step_cost=1, base_steps=1, reference_level=9)
STEPS = 2.0 ** np.arange(6, 9)


def bias_series(biases, noise=0.0, systematic_error=0.0, paths=10_000, method="reference", **keys):
    """A study with a tolerance of 1, and these biases of a price of 10 on N = 1, 2, 4, ..."""
    usual = {"models": ODD, "schemes": "FTE", "payoffs": "put", "strikes": 80, "tolerance": 1}
    study = Study(**usual | keys, levels=(0, len(biases) - 1))
    noises = np.broadcast_to(noise, len(biases))
    known = [
        Bias(bias, stderr, systematic_error, method, paths)
        for bias, stderr in zip(biases, noises, strict=True)
    ]
    prices = Estimate(10 + np.append(biases, 0.0), np.diag(np.append(noises, noises[-1]) ** 2))
    return study, BiasSeries(Plan(study).pairs[0], study.contracts[0], prices, known, True, ())


def played_out(target, bias=1.0, weak=1.0, strong=1.0, variance=100.0, rare=0.0, **limits):
    """Follows the planner in a world without chance, where the bias is known once piloted."""
    scheme = SchemeEvidence("only", range(21), 4, EULER, {}, {}, set())
    for _ in range(100):
        evidence = ContractEvidence([scheme], target, **limits)
        plan = next_plan(evidence)
        if isinstance(plan, Refusal) or plan.is_finished:
            return evidence, scheme, plan
        orders = dict(plan.orders)
        if plan.needs_pilot:
            known = KnownBias(Bias(bias * 2 ** (-weak * plan.last), 0, 0, "quadrature"))
            scheme.biases[plan.last] = [known]
            scheme.piloted.add(plan.last)
            orders = {
                SampleSet(PRICE, plan.last): max(
                    scheme.estimate(SampleSet(PRICE, plan.last)).paths, 1024
                )
            }
        for sample_set, paths in orders.items():
            share = 2 ** (-strong * sample_set.level) if sample_set.kind == CHANGE else 1
            scheme.estimates[sample_set] = LevelEstimate(0, variance * share, paths, rare)
    pytest.fail("The planner does not finish.")


def errors_at(rate, scheme="FTE", quantity="v", feller=2.0, steps=STEPS, **more):
    cells = {"model": "model2", "feller": feller, "scheme": scheme, "quantity": quantity, "p": 1}
    error = steps**-rate
    return pd.DataFrame(
        cells | {"norm": "terminal", "N": steps, "error": error, "stderr": error / 100} | more
    )


def opened(*tables):
    pd.concat(tables).to_csv("own.csv", index=False)
    return open_run("own.csv")


def biases(bias, stderr):
    cells = {"model": "m", "scheme": "FTE", "payoff": "asian-put", "strike": 90.0}
    sampled = {"price": 5.0, "price_stderr": 0.03, "difference": 0.25, "difference_stderr": 0.002}
    rest = {"exact": np.nan, "method": "reference", "bias_yield": np.nan}
    table = pd.DataFrame(
        cells | sampled | rest | {"N": [4, 16], "bias": bias, "bias_stderr": stderr}
    )
    fit = {"rate": 0.5, "ci_high": 0.53, "proved": 0.5, "feller": 2.0, "N_from": 4, "N_to": 16}
    rates = pd.DataFrame([cells | rest | fit | {"not_asymptotic": 0}])
    return with_remarks(table), with_remarks(rates)
