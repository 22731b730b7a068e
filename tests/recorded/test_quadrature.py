import numpy as np
import pandas as pd

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.exact.quadrature.chain import Chain
from cirheston_cli.exact.quadrature.objections import Untrusted
from cirheston_cli.exact.quadrature.scheme_bias import _RESOLUTIONS, SchemeBias
from cirheston_cli.exact.quadrature.state_space import extent_of
from cirheston_cli.exact.quadrature.variance_step import step_for_quadrature
from tests.support.models import CALM, LARGE, ODD, ROUGH, SHORT, STIFF, series_of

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


def test_every_resolution_of_the_quadrature(as_recorded):
    rows = []
    for model, scheme, steps, payoff in [
        (CALM, "foster", 1, "european-put"),
        (STIFF, "FTE", 2, "digital-put"),
        (CALM.replace(T=0.5), "truncated-milstein", 512, "geometric-asian-call"),
    ]:
        quadrature, contract = (
            SchemeBias(series_of(model, scheme), steps),
            Contract(PAYOFFS[payoff], 85),
        )
        for index in range(5):
            law = quadrature._law(contract, index)
            mean, cut_off = law.above(85) if payoff == "digital-put" else law.capped(85)
            nodes = quadrature._chain(index).size
            rows.append({"scheme": scheme, "mean": mean, "cut_off": cut_off, "nodes": nodes})
    step = step_for_quadrature(series_of(ODD, "FTE"), ODD.T / 4)
    narrow = extent_of(step, ODD.parameters, 4)._replace(highest=0.15, lowest=-0.1)
    mass = Chain(step, ODD.parameters, 4, narrow, _RESOLUTIONS[1]).mass_that_leaves()
    rows.append({"scheme": "FTE, the mass that leaves", "mean": mass})
    as_recorded("resolutions", pd.DataFrame(rows), rtol=1e-7, atol=1e-10)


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
