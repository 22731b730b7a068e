import random
from itertools import product

import numpy as np
import pandas as pd

from cirheston_cli.display.data_formats import with_notes
from cirheston_cli.questions.advice.decisions import next_rounds
from cirheston_cli.questions.advice.tables import advice_table
from cirheston_cli.questions.bias.evidence import Bias
from cirheston_cli.questions.bias.weak_rates import weak_rate
from cirheston_cli.questions.price.evidence import Evidence, KnownBias, SchemeEvidence
from cirheston_cli.questions.price.multilevel import CHANGE, PRICE, Costs, LevelEstimate, SampleSet
from cirheston_cli.questions.price.planner import PricingPlan, next_plan
from cirheston_cli.remarks import note
from cirheston_cli.study.consistency import moments, probes
from cirheston_cli.study.lookup import find_scheme
from tests.support.made_up import bias_series
from tests.support.models import (
    CALM,
    COUPLED,
    LARGE,
    ODD,
    series_of,
)


def made_up_scheme(draw, name):
    levels = range(draw.randrange(3), draw.randrange(4, 12))
    piloted = set(draw.sample(levels, draw.randrange(1, min(len(levels), 4) + 1)))
    estimates, biases = {}, {}
    for level in levels:
        for kind, variance in ((PRICE, 80), (CHANGE, 20 / 2**level)):
            if level in piloted or draw.random() < 0.3:
                paths, rare = draw.choice([1024, 30_000]), draw.choice([0, 0, 0, 40])
                estimate = LevelEstimate(0, variance * draw.uniform(0.5, 2), paths, rare)
                estimates[SampleSet(kind, level)] = estimate
        if level in piloted:
            source = draw.choice([None, SampleSet(PRICE, level), SampleSet(CHANGE, level)])
            value, noise = draw.uniform(-2, 2) / 2**level, draw.uniform(0, 0.2) * bool(source)
            bias = Bias(value, noise, draw.uniform(0, 0.01), "", 1024, unseen=noise / 3)
            biases[level] = [KnownBias(bias, source)]
    costs = Costs(draw.choice([1, 7]), draw.choice([1, 12]), 6)
    return SchemeEvidence(name, levels, draw.randrange(5), costs, estimates, biases, piloted)


def test_the_plans_for_made_up_evidence(as_recorded):
    draw, rows = random.Random(1), []
    for _ in range(120):
        schemes = [made_up_scheme(draw, name) for name in ("first", "second")]
        limits = {"most_paths": draw.choice([3e5, 1e10]), "most_cost": draw.choice([3e9, 1e14])}
        plan = next_plan(Evidence(schemes, draw.choice([0.003, 0.02, 0.1, 0.5]), **limits))
        row = {"outcome": plan[0], "paths": plan.paths, "cost": plan.cost}
        if isinstance(plan, PricingPlan):
            row |= {"first": plan.first, "last": plan.last, "bias": plan.bias.bound}
            row |= {"ordered": sum(plan.orders.values()), "under_way": int(plan.is_under_way)}
        rows.append(row)
    as_recorded("plans", pd.DataFrame(rows))


def test_the_advice_and_the_weak_rates_for_made_up_biases(as_recorded):
    draw, rows = random.Random(1), []
    for _ in range(60):
        size, rate, noise = (
            draw.choice([-9, 5, 40]),
            draw.uniform(0.2, 1.3),
            3 ** draw.uniform(-5, 0),
        )
        rise = draw.choice([0, 0, 1.5, 6])
        biases = [
            size * (n**-rate - rise / n**1.7) + draw.gauss(0, noise) for n in 2 ** np.arange(7)
        ]
        systematic_error, method = (
            draw.choice([0, 0.01, 0.5]),
            draw.choice(["reference", "quadrature"]),
        )
        study, series = bias_series(biases, noise, systematic_error, method=method)
        [advised] = with_notes(advice_table(study, [series], lambda *_: 0)).to_dict("records")
        weak, rounds = weak_rate(study, series), next_rounds(study, [series], [], 1)
        row = {key: advised[key] for key in ("status", "N", "paths_needed", "note")}
        row |= {"added": sum(one.paths for one in rounds), "rate": weak.rate.value}
        rows.append(
            row | {"stderr": weak.rate.stderr, "fit": f"{weak.method} {note(weak.remarks)}"}
        )
    as_recorded("advice", pd.DataFrame(rows))


def test_what_the_consistency_check_sees(as_recorded):
    rows, v = [], np.array([0.3, 0.02])
    for model, scheme in [(ODD, "FTE"), (LARGE, "truncated-milstein"), (CALM, "foster")]:
        series, m, h = series_of(model, scheme), model.parameters, 1e-4
        responses = probes.of_one_step(series, v, h), probes.of_whole_paths(series, v, h, h / 3)
        for response in responses:
            for moment in moments._moments(response, m, tau=0.3):
                figures = {"found": moment.found[1], "scale": moment.scale[1]}
                rows.append({"scheme": scheme, "what": moment.name, **figures})
        at_zero = probes.steps_from_zero(series, h), probes.paths_from_zero(series, h, h / 99)
        for highest, rise in at_zero:
            rows.append({"scheme": scheme, "what": "at zero", "found": rise, "scale": highest})
    as_recorded("consistency", pd.DataFrame(rows), rtol=1e-8, atol=1e-9)


def test_what_each_scheme_declares(as_recorded):
    rows = []
    for name in [*COUPLED, "QE+ijk", "FTE+trapezoid"]:
        scheme = find_scheme(name)
        for nu in (0.4, 0.5, 0.8, 1.5, 2.5):
            row = {"scheme": name, "nu": nu, "weak": scheme.weak_order(nu)}
            row["step_cost"] = scheme.for_model(ODD.replace(feller=nu).parameters).step_cost
            for quantity, norm, p in product("vx", ("terminal", "sup"), (1, 2, 3)):
                row[f"{quantity} {norm} {p}"] = scheme.order(nu, quantity, norm, p)
            rows.append(row)
    as_recorded("declarations", pd.DataFrame(rows).set_index("scheme").astype(float))
