"""Our rates beside the paper's Tables 3-7."""

from pathlib import Path

import pandas as pd

from cirheston_cli.analysis.power_law import PAPER_WINDOW
from cirheston_cli.analysis.strong.rates import fit_rates
from cirheston_cli.study.model_file import find_models
from cirheston_cli.study.study import PAPER_MODELS, Study

# The paper's CIR rates fit this window best, although it states PAPER_WINDOW.
BEST_WINDOW = (5, 15)
WINDOWS = (PAPER_WINDOW, BEST_WINDOW)
TABLE_OF = {model: number for number, model in enumerate(PAPER_MODELS, 3)}

_KEYS = ["model", "scheme", "quantity"]
COLUMNS = [*_KEYS, "N_from", "N_to", "rate", "stderr", "published", "difference"]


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
