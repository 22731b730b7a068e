"""Evidence that no run has produced, for the pure functions that decide."""

import numpy as np
import pytest

from cirheston_cli import Study
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.bias.series import BiasSeries
from cirheston_cli.questions.price.evidence import Evidence, KnownBias, SchemeEvidence
from cirheston_cli.questions.price.multilevel import CHANGE, PRICE, Costs, LevelEstimate, SampleSet
from cirheston_cli.questions.price.planner import Refusal, next_plan
from cirheston_cli.study.plan import Plan
from tests.support.models import ODD

EULER = Costs(step_cost=1, base_steps=1, reference_level=9)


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
        evidence = Evidence([scheme], target, **limits)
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
