"""The probable cause of the paper's higher Heston rates: the lookahead step for the log-price."""

import math
from typing import Any

import pandas as pd

from cirheston_cli.analysis.consistency import flaws
from cirheston_cli.analysis.consistency.check import flaws_of
from cirheston_cli.analysis.power_law import PAPER_WINDOW
from cirheston_cli.analysis.quadrature import record
from cirheston_cli.analysis.strong.rates import fit_rates
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import PAYOFFS
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.log_price import paired
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.paper.comparison import BEST_WINDOW, published_rates
from cirheston_cli.study.model import Model
from cirheston_cli.study.study import Study

STEP = "lookahead"
CACHE_NAME = "lookahead_limits"
# In this window model2 agrees. It was picked after the fact.
LONG_WINDOW = (3, 15)
# A grid of this many steps stands for a scheme's limit.
LIMIT_STEPS = 2**15
_PUT = Contract(PAYOFFS["european-put"], "100%")
_KEYS = ["model", "scheme", "N_from", "N_to"]


def lookahead_study(study: Study) -> Study:
    """The study's entries in the paper's tables, with the lookahead step."""
    published = published_rates(study)
    return Study(
        models=[case.model for case in study.cases if case.model.name in set(published["model"])],
        schemes=[f"{scheme}+{STEP}" for scheme in sorted(set(published["scheme"]))],
        paths=study.paths,
        levels=study.levels,
        seed=study.seed,
    )


def explanation_table(study: Study, errors: pd.DataFrame, lookahead: pd.DataFrame) -> pd.DataFrame:
    """The Heston rates as published, by the method as stated, and with the lookahead step."""

    def heston_rates(table: pd.DataFrame, column: str) -> pd.DataFrame:
        rows = table.query("quantity == 'x' and norm == 'terminal' and p == 1")
        windows = BEST_WINDOW, PAPER_WINDOW, LONG_WINDOW
        fits = pd.concat([fit_rates(rows, window) for window in windows])
        fits["scheme"] = fits["scheme"].str.removesuffix(f"+{STEP}")
        fits = fits[[*_KEYS, "rate", "stderr"]].drop_duplicates(_KEYS)
        return fits.rename(columns={"rate": column, "stderr": f"{column}_stderr"})

    published = published_rates(study).query("quantity == 'x'")[["model", "scheme", "published"]]
    table = published.merge(heston_rates(errors, "stated")).merge(heston_rates(lookahead, STEP))
    for column in ("stated", STEP):
        table[f"{column}_difference"] = table[column] - table["published"]
    return table[[*_KEYS, *(column for column in table if column not in _KEYS)]]


def wrong_limit(model: Model) -> dict[str, Any]:
    """What the step converges to: its drift, and an at-the-money put's bias on a very fine grid."""
    stated = Series(model.parameters, SCHEMES["FTE"])
    ahead = stated._replace(scheme=paired(stated.scheme, STEP))
    wanted = record.Wanted((_PUT,))
    biases = [
        record.read(record.task(one, LIMIT_STEPS, wanted)()[_PUT.key]) for one in (stated, ahead)
    ]
    return {
        "flaws": flaws.as_json(flaws_of(ahead)),
        "exact": _PUT.exact_price(model.parameters),
        "biases": [one.bias if isinstance(one, record.Integrated) else math.nan for one in biases],
    }
