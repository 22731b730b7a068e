"""Our rates beside the paper's Tables 3-7, as it states its method and with the lookahead step.

That step for the log-price is the probable cause of the paper's higher Heston rates.
"""

import math
from pathlib import Path
from typing import Any

import pandas as pd

from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.log_price import paired
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.questions.bias import quadrature
from cirheston_cli.questions.errors.power_law import PAPER_WINDOW
from cirheston_cli.questions.errors.rates import fit_rates
from cirheston_cli.study.consistency import flaws
from cirheston_cli.study.consistency.check import flaws_of
from cirheston_cli.study.model import Model
from cirheston_cli.study.model_file import find_models
from cirheston_cli.study.study import PAPER_MODELS, Study

# The paper's CIR rates fit this window best, although it states PAPER_WINDOW.
BEST_WINDOW = (5, 15)
WINDOWS = (PAPER_WINDOW, BEST_WINDOW)
TABLE_OF = {model: number for number, model in enumerate(PAPER_MODELS, 3)}

_KEYS = ["model", "scheme", "quantity"]
COLUMNS = [*_KEYS, "N_from", "N_to", "rate", "stderr", "published", "difference"]

STEP = "lookahead"
LIMITS = "lookahead_limits"
# In this window model2 agrees. It was picked after the fact.
LONG_WINDOW = (3, 15)
# A grid of this many steps stands for a scheme's limit.
LIMIT_STEPS = 2**15
_PUT = Contract(PAYOFFS["european-put"], "100%")
_OF_A_FIT = ["model", "scheme", "N_from", "N_to"]


def published_rates(study: Study) -> pd.DataFrame:
    """The paper's entries that the study measures: the same model, scheme and error."""
    published = pd.read_csv(Path(__file__).with_name("published_rates.csv"))
    published = published.rename(columns={"rate": "published"})
    same_error = "terminal" in study.norms and 1 in study.p and not study.payoffs
    same_grids = study.reference is None and study.base_steps == 1
    if not (same_error and same_grids):
        return published.head(0)
    # A model counts only if it has the paper's parameters as well as its name.
    models = {case.model for case in study.cases}.intersection(find_models(PAPER_MODELS))
    same_model = published["model"].isin([model.name for model in models])
    same_scheme = published["scheme"].isin([scheme.name for scheme in study.schemes])
    return published[same_model & same_scheme]


def comparison_table(study: Study, errors: pd.DataFrame) -> pd.DataFrame:
    errors = errors[(errors["norm"] == "terminal") & (errors["p"] == 1)]
    windows = dict.fromkeys([*WINDOWS, study.fit or PAPER_WINDOW])
    rates = pd.concat([fit_rates(errors, window) for window in windows])
    table = published_rates(study).merge(rates, on=_KEYS)
    table["difference"] = table["rate"] - table["published"]
    return table[COLUMNS].drop_duplicates(ignore_index=True)


def fitted_on(rates: pd.DataFrame, window: tuple[int, int]) -> pd.DataFrame:
    """The rows of a window, as far as the study's levels reach into it."""
    first, last = (2**level for level in window)
    inside = rates[(rates["N_from"] >= first) & (rates["N_to"] <= last)]
    widest = (inside["N_from"] == inside["N_from"].min()) & (inside["N_to"] == inside["N_to"].max())
    rows: pd.DataFrame = inside[widest]
    return rows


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
        fits = fits[[*_OF_A_FIT, "rate", "stderr"]].drop_duplicates(_OF_A_FIT)
        return fits.rename(columns={"rate": column, "stderr": f"{column}_stderr"})

    published = published_rates(study).query("quantity == 'x'")[["model", "scheme", "published"]]
    table = published.merge(heston_rates(errors, "stated")).merge(heston_rates(lookahead, STEP))
    for column in ("stated", STEP):
        table[f"{column}_difference"] = table[column] - table["published"]
    return table[[*_OF_A_FIT, *(column for column in table if column not in _OF_A_FIT)]]


def wrong_limit(model: Model) -> dict[str, Any]:
    """What the step converges to: its drift, and an at-the-money put's bias on a very fine grid."""
    stated = Series(model.parameters, SCHEMES["FTE"])
    ahead = stated._replace(scheme=paired(stated.scheme, STEP))
    wanted = quadrature.Wanted((_PUT,))
    biases = [
        quadrature.read(quadrature.task(one, LIMIT_STEPS, wanted)()[_PUT.key])
        for one in (stated, ahead)
    ]
    return {
        "flaws": flaws.as_json(flaws_of(ahead)),
        "exact": _PUT.exact_price(model.parameters),
        "biases": [
            one.bias if isinstance(one, quadrature.Integrated) else math.nan for one in biases
        ],
    }
