"""Error estimates, grids and counts of paths, held to what this project recorded of them.

The other tests show that an answer is right. Many error estimates and plans would be right as well,
so no outside number fixes them. These tests show that none of them changes by accident. After a
change that is meant, `make calibration` must still pass, and `make record` then renews the records.
"""

import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Model, Study, load_plugin, make_payoff, run
from cirheston_cli.analysis.options import probe
from cirheston_cli.analysis.quadrature.scheme_bias import SchemeBias
from cirheston_cli.analysis.quadrature.state_space import extent_of
from cirheston_cli.analysis.quadrature.variance_step import Untrusted, step_for_quadrature
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import PAYOFFS
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.study.lookup import find_scheme
from tests.support.commands import DATA, SAMPLES
from tests.support.models import ANDERSEN_I, MODELS, ODD

pytestmark = pytest.mark.recorded

STIFF = ODD.replace(name="stiff", kappa=6, sigma=0.9)
CALM = ODD.replace(name="calm", sigma=0.15)
SHORT = ODD.replace(name="short", T=0.05)
ROUGH = ODD.replace(name="rough", feller=0.03, T=0.5)
WILD = ANDERSEN_I.replace(name="wild", rho=0.5, T=3, mu=0.02)
LARGE = Model(name="large", v0=0.6, kappa=0.4, theta=0.8, sigma=1.5, rho=-0.4, s0=0.7, T=3)


@pytest.fixture
def as_recorded(dataframe_regression):
    def check(name, table, rtol=1e-6, atol=1e-9):
        """Processors round differently, which the tolerances allow for."""
        file, tolerance = DATA / "recorded" / f"{name}.csv", {"rtol": rtol, "atol": atol}
        dataframe_regression.check(table, fullpath=file, default_tolerance=tolerance)

    return check


def series_of(model, scheme):
    found = load_plugin(scheme) if scheme == "lognormal" else find_scheme(scheme)
    return Series(model.parameters, found)


QUADRATURES = [
    (ODD, "FTE", 12, ["european-put", "digital-call", "bond"]),
    (ODD, "QE", 6, ["european-call", "geometric-asian-call"]),
    (ODD, "HM", 96, ["european-call"]),
    (STIFF, "PTE", 8, ["european-put", "digital-put"]),
    (CALM, "foster", 2, ["european-put"]),
    (CALM, "lognormal", 8, ["european-put"]),
    (CALM, "FTE", 256, ["european-put", "geometric-asian-put"]),
    (SHORT, "truncated-milstein", 4, ["european-put"]),
    (ROUGH, "SE", 128, ["european-put"]),
    (ROUGH, "QE-M", 3, ["european-call"]),
    (LARGE, "AE", 5, ["european-put", "european-call"]),
]


def test_the_quadrature(as_recorded):
    rows = []
    for model, scheme, steps, payoffs in QUADRATURES:
        quadrature = SchemeBias(series_of(model, scheme), steps)
        for payoff in payoffs:
            contract, unit = Contract(PAYOFFS[payoff], "115%"), PAYOFFS[payoff].unit(model)
            row = {"model": model.name, "scheme": scheme, "N": steps, "payoff": payoff}
            try:
                bias, error = quadrature.of(contract)
                rows.append(row | {"bias": bias / unit, "error": error / unit, "objection": ""})
            except Untrusted as reason:
                rows.append(row | {"objection": str(reason)})
    as_recorded("quadrature", pd.DataFrame(rows), rtol=1e-8, atol=2e-11)


def test_the_range_of_the_state_that_the_quadrature_covers(as_recorded):
    edges = {"kappa": 0}, {"sigma": 0}, {"v0": 0}, {"theta": 0}, {"v0": 0, "theta": 0}
    models = [ODD, STIFF, CALM, ROUGH, ROUGH.replace(name="rougher", feller=0.002), LARGE]
    models += [ODD.replace(name=str(edge), **edge) for edge in edges]
    rows = []
    for model in models:
        for scheme, steps in [("FTE", 2), ("PTE", 24), ("euler-id-sym-pos", 24), ("QE", 512)]:
            if not SCHEMES[scheme].undefined(model.parameters):
                step = step_for_quadrature(series_of(model, scheme), model.T / steps)
                extent = extent_of(step, model.parameters, steps)._asdict()
                switches = np.sum(extent.pop("switches"))
                rows.append({"model": model.name, "scheme": scheme, **extent, "switches": switches})
    as_recorded("extents", pd.DataFrame(rows), atol=1e-30)


def barrier(s, strike, m):
    return np.maximum(s[:, -1] - strike, 0) * (s.min(axis=1) > 0.8 * m.s0)


def plain_call(s, strike, m):
    return np.maximum(s[:, -1] - strike, 0)


def test_the_range_of_a_users_payoff(as_recorded):
    rows = []
    for payoff, strike, fixings in [
        (load_plugin(SAMPLES / "reverse_convertible.py"), 30, 1),
        (make_payoff(barrier), 90, 5),
        (load_plugin("variance-swap"), 0.04, 252),
        (load_plugin("variance-swap"), 0.04, 3000),
    ]:
        [task] = probe.tasks(ODD, [Contract(payoff, strike, fixings)]).values()
        flat_at, span, jump, growth = task()
        rows.append({"flat_at": sum(flat_at), "span": span, "jump": jump, "growth": growth})
    as_recorded("payoff-ranges", pd.DataFrame(rows), rtol=1e-5)


def tables_of(results):
    """All in one, with the sentences, and without the times."""
    tables = [table.assign(file=file) for file, table in results.tables.items()]
    tables.append(pd.DataFrame({"file": "cautions", "note": results.cautions}))
    joined = pd.concat(tables, ignore_index=True).drop(columns="seconds", errors="ignore")
    texts = joined.select_dtypes(exclude="number").columns
    return joined.astype(dict.fromkeys(texts, object)).fillna(dict.fromkeys(texts, ""))


ASIAN = {"payoffs": "asian-put", "strikes": "105%", "fixings": 3}
STUDIES = {
    "price-call": {"payoffs": "call", "strikes": "70%, 110%", "rmse": 0.03},
    "price-digital": {"payoffs": "digital-put", "strikes": "45%", "rmse": 0.001, "schemes": "FTE"},
    "price-asian": {**ASIAN, "rmse": 0.03, "models": CALM},
    "price-against-the-reference": {**ASIAN, "rmse": 0.12, "schemes": "FTE"},
    "price-lookback": {"payoffs": "lookback-put", "strikes": "110%", "rmse": 0.03},
    "price-heavy-tails": {
        **{"payoffs": [make_payoff(plain_call)], "strikes": 100, "fixings": 1},
        **{"models": WILD, "rmse": 0.3},
    },
    "bias-lookback": {
        **{"payoffs": "lookback-put", "strikes": "110%", "schemes": "FTE"},
        **{"levels": (4, 8), "paths": 3000},
    },
    "bias-european": {
        **{"payoffs": "put, bond", "strikes": "90%", "schemes": "AE"},
        **{"levels": (3, 7), "paths": 3000},
    },
    "advice-sampled": {
        **ASIAN,
        **{"schemes": "FTE, AE", "levels": (1, 4), "paths": 300, "tolerance": 0.2},
    },
    "advice-exact": {
        **{"payoffs": "put", "strikes": "90%", "schemes": "FTE, SE"},
        **{"levels": (3, 8), "tolerance": "0.05vol"},
    },
    "minimal-error": {
        **{"models": [ODD, MODELS["model3"]], "schemes": "FTE, foster", "levels": (2, 4)},
        **{"paths": 128, "copies": 5, "substeps": 4},
    },
}


@pytest.mark.parametrize("name", STUDIES)
def test_a_study(name, as_recorded):
    results = run(Study(**{"models": ODD} | STUDIES[name]))
    as_recorded(name, tables_of(results), rtol=1e-5, atol=1e-8)
