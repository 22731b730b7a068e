"""The tables of strong errors and of negativity."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd

from cirheston_cli.core.measures.strong import NEGATIVITY_SHARES, StrongErrors
from cirheston_cli.core.tile import Floats
from cirheston_cli.study.model import Model
from cirheston_cli.study.run import Run
from cirheston_cli.study.study import Case, Study

# The columns that tell one line of errors against N from another.
SERIES = ["model", "scheme", "quantity", "norm", "p"]
SWEEP_COLUMNS = ["base_model", "varied", "value"]

DIVERGED = "diverged"
ROUNDING = "zero up to rounding"
HEAVY_TAILS = "heavy tails"


def error_table(run: Run) -> pd.DataFrame:
    """One row for each series and N. Its attrs carry the covariance between levels, and the fit."""
    study, sums, measure = run.study, run.sums, run.plan.job.measure
    assert isinstance(measure, StrongErrors)
    steps, rows, covariances = measure.grids.steps, [], {}
    for case, scheme, index in run.plan.series():
        model = case.model
        for q, norm, p in (
            (q, n, p) for n in study.norms for p in study.p for q in model.quantities
        ):
            errors = measure.errors(sums.moments[:, index], sums.gaps[index], run.paths, norm, q, p)
            covariances[series_key(model.name, scheme.name, q, norm, p)] = {
                "N": steps[:-1],
                "covariance": errors.covariance.tolist(),
            }
            proved = scheme.order(model.feller, q, norm, p)
            for grid, (error, stderr) in enumerate(zip(errors.mean, errors.stderr, strict=True)):
                row = {
                    "model": model.name,
                    "feller": model.feller,
                    "scheme": scheme.name,
                    "quantity": q,
                    "norm": norm,
                    "p": int(p) if p.is_integer() else p,
                    "N": steps[grid],
                    "reference_N": steps[measure.grids.partners[grid]],
                    "dt": model.T / steps[grid],
                    "paths": run.paths,
                    "error": error,
                    "stderr": math.nan if math.isnan(error) else stderr,
                    "level": measure.grids.levels[grid],
                    "proved": math.nan if proved is None else proved,
                    "note": _note(model, error, stderr, p, run.paths),
                }
                rows.append(row | sweep_cells(study, case))
    table = pd.DataFrame(rows)
    # As text, it survives filtering and Parquet, and pandas need not copy it at each operation.
    table.attrs = {"covariances": json.dumps(covariances), "fit": study.fit}
    return table


def negativity_table(run: Run) -> pd.DataFrame:
    """How often a step lands at or below zero before its fix."""
    measure, rows = run.plan.job.measure, []
    assert isinstance(measure, StrongErrors)
    for case, scheme, index in run.plan.series():
        shares = {
            name: measure.sampled(run.sums.moments[:, index], run.paths, name)
            for name in NEGATIVITY_SHARES
        }
        for grid, steps in enumerate(measure.grids.steps[:-1]):
            row = {"model": case.model.name, "scheme": scheme.name, "N": steps}
            row |= {name: share.mean[grid] for name, share in shares.items()}
            row |= {f"{name}_stderr": share.stderr[grid] for name, share in shares.items()}
            rows.append(row | {"paths": run.paths} | sweep_cells(run.study, case))
    return pd.DataFrame(rows)


def sweep_cells(study: Study, case: Case) -> dict[str, Any]:
    if study.vary is None:
        return {}
    return dict(zip(SWEEP_COLUMNS, (case.base.name, study.vary.key, case.value), strict=True))


def series_key(model: object, scheme: object, quantity: object, norm: object, p: Any) -> str:
    return json.dumps([str(model), str(scheme), str(quantity), str(norm), float(p)])


class Covariances:
    """The covariances that came with a table of errors."""

    def __init__(self, errors: pd.DataFrame) -> None:
        known = json.loads(errors.attrs.get("covariances", "{}"))
        # A spreadsheet may have changed the letter case of the names.
        self._by_series = {key.lower(): value for key, value in known.items()} | known

    def of(self, key: str, steps: Floats, stderr: Floats) -> Floats | None:
        """None unless there is one, and it belongs to these very rows."""
        known = self._by_series.get(key) or self._by_series.get(key.lower())
        if known is None or not set(steps) <= set(known["N"]):
            return None
        chosen = [known["N"].index(n) for n in steps]
        covariance = np.array(known["covariance"])[np.ix_(chosen, chosen)]
        # A spreadsheet may have rounded the rows.
        matches = np.allclose(np.sqrt(np.diagonal(covariance)), stderr, rtol=1e-2, atol=0)
        return covariance if matches else None


def _note(model: Model, error: float, stderr: float, p: float, paths: int) -> str:
    if math.isnan(error):
        return DIVERGED
    constant_variance = model.sigma == 0 and (model.v0 == model.theta or model.kappa == 0)
    if constant_variance and 0 < error < 1e-9:
        return ROUNDING
    # (sum y)² / sum y² of y = |gap|^p: the number of equal paths that would carry the mean.
    carrying = 1 / ((p * stderr / error) ** 2 + 1 / paths) if error > 0 else paths
    return HEAVY_TAILS if carrying < min(paths / 25, 1000) else ""
