import numpy as np
import pandas as pd
import pytest

from cirheston_cli import Study, load_plugin, make_payoff, run
from cirheston_cli.exact.contract import Contract
from cirheston_cli.questions.bias import probe
from tests.support.commands import SAMPLES, tables_of
from tests.support.models import ANDERSEN_I, CALM, MODELS, ODD

WILD = ANDERSEN_I.replace(name="wild", rho=0.5, T=3, mu=0.02)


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


def in_one_table(results):
    """All in one, with the sentences, and without the times."""
    tables = [table.assign(file=file) for file, table in tables_of(results).items()]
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
    as_recorded(name, in_one_table(results), rtol=1e-5, atol=1e-8)
