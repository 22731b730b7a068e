"""The tables of strong errors and of negativity, and whether enough paths came near zero."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate, Sums, effective_paths
from cirheston_cli.core.measures.strong import NEGATIVITY_SHARES, StrongErrors
from cirheston_cli.questions.common import with_omissions
from cirheston_cli.remarks import General, Remarks, Status
from cirheston_cli.study.consistency.flaws import flaw_remarks
from cirheston_cli.study.model import Model
from cirheston_cli.study.plan import MAIN, ModelAndScheme, Plan, Run
from cirheston_cli.study.study import Case, Study

# These columns tell one line of errors against N from another.
SERIES = ["model", "scheme", "quantity", "norm", "p"]
# These are the columns of errors.csv before its note.
MEASURED_COLUMNS = [
    *("model", "feller", "scheme", "quantity", "norm", "p", "N", "reference_N", "dt", "paths"),
    *("error", "stderr", "level", "proved"),
]
SWEEP_COLUMNS = ["base_model", "varied", "value"]

# The tails are heavy if the effective sample size is below both this share and this count.
_LEAST_EFFECTIVE_SHARE = 1 / 25
_ENOUGH_EFFECTIVE_PATHS = 1000

# A visit is rare below this chance, and a sample that expects fewer visits than this is unsure.
_RARE, _ENOUGH_VISITS = 0.1, 100
# The visits matter from this share of the mean of |error|^p.
_SHARE_THAT_MATTERS = 0.1


class OfAnError(Status):
    ROUNDING = "zero up to rounding"
    HEAVY_TAILS = "heavy tails"
    # The scheme takes more from the Brownian path than the minimal error allows for.
    SEES_THE_AREA = "sees the Lévy area too"


def errors_job(plan: Plan) -> Job[StrongErrors]:
    study = plan.study
    powers = tuple(sorted(study.p))
    measured = study.norms, powers, study.negativity, study.reference_scheme
    return plan.over_the_parts(lambda part: part.job(StrongErrors(part.grids, *measured)))


def _sums(run: Run) -> list[tuple[StrongErrors, Sums]]:
    """Grids that double have one measure. Any others have one each."""
    parts = run.samples[MAIN].parts(errors_job(run.plan))
    return [(job.measure, job.unpack(sample.totals)) for job, sample in parts]


class ErrorSeries(NamedTuple):
    """One line of errors against N."""

    case: Case
    scheme: str
    quantity: str
    norm: str
    p: float
    errors: Estimate
    proved: float | None
    # This is empty unless the scheme failed the consistency check.
    flaw: Remarks = ()

    @classmethod
    def of(
        cls, run: Run, pair: ModelAndScheme, quantity: str, norm: str, p: float, errors: Estimate
    ) -> "ErrorSeries":
        """A scheme's errors, with what is known of the scheme."""
        flaw = flaw_remarks(run, pair, quantity)
        proved = None if flaw else pair.scheme.order(pair.case.model.feller, quantity, norm, p)
        return cls(pair.case, pair.scheme.name, quantity, norm, p, errors, proved, flaw)


def error_series(run: Run) -> Iterator[ErrorSeries]:
    """The errors between each grid and the finer one that it is compared with."""
    parts = _sums(run)
    for pair in run.plan.pairs:
        for norm, p, quantity in product(run.study.norms, run.study.p, pair.case.model.quantities):
            errors = [
                one.errors(sums, run.paths, pair.place, norm, quantity, p) for one, sums in parts
            ]
            yield ErrorSeries.of(run, pair, quantity, norm, p, Estimate.joined(errors))


def error_table(run: Run) -> pd.DataFrame:
    grids = [part.grids for part in run.plan.parts]
    finer = [one.steps[partner] for one in grids for partner in one.partners]
    return tabulated(run, error_series(run), finer)


def tabulated(
    run: Run, all_series: Iterable[ErrorSeries], reference_steps: Sequence[int]
) -> pd.DataFrame:
    """One row for each series and N. Its attrs carry the covariance between levels, and the fit."""
    study, steps = run.study, run.study.step_counts
    rows, covariances = [], {}
    for case, scheme, quantity, norm, p, errors, proved, flaw in all_series:
        model = case.model
        covariances[series_key(model.name, scheme, quantity, norm, p)] = {
            "N": steps,
            "covariance": errors.covariance.tolist(),
        }
        for grid, (error, stderr) in enumerate(zip(errors.mean, errors.stderr, strict=True)):
            row = {
                "model": model.name,
                "feller": model.feller,
                "scheme": scheme,
                "quantity": quantity,
                "norm": norm,
                "p": int(p) if p.is_integer() else p,
                "N": steps[grid],
                "reference_N": reference_steps[grid],
                "dt": model.T / steps[grid],
                "paths": run.paths,
                "error": error,
                "stderr": math.nan if math.isnan(error) else stderr,
                "level": math.nan if study.grids else study.level_list[grid],
                "proved": math.nan if proved is None else proved,
                "remarks": _remarks(model, error, stderr, p, run.paths, flaw),
                **sweep_cells(study, case),
            }
            if study.reference_scheme:
                row["reference_scheme"] = study.reference_scheme.name
            rows.append(row)
    table = with_omissions(pd.DataFrame(rows), study)
    # As text, the covariances survive filtering and Parquet, and pandas need not copy them.
    table.attrs = {"covariances": json.dumps(covariances), "fit": study.fit}
    return table


def negativity_shares(run: Run) -> Iterator[tuple[ModelAndScheme, dict[str, Estimate]]]:
    """How often a step lands at or below zero before its fix."""
    parts = _sums(run)
    for pair in run.plan.pairs:
        shares = {}
        for name in NEGATIVITY_SHARES:
            sampled = [one.sampled(sums, run.paths, pair.place, name) for one, sums in parts]
            shares[name] = Estimate.joined(sampled)
        yield pair, shares


def negativity_table(run: Run) -> pd.DataFrame:
    rows = []
    for pair, shares in negativity_shares(run):
        for grid, steps in enumerate(run.study.step_counts):
            row = pair.cells | {"N": steps}
            row |= {name: share.mean[grid] for name, share in shares.items()}
            row |= {f"{name}_stderr": share.stderr[grid] for name, share in shares.items()}
            rows.append(row | {"paths": run.paths} | sweep_cells(run.study, pair.case))
    return pd.DataFrame(rows)


def best_constant(model: Model, row: Mapping[Any, Any]) -> float:
    """The least terminal L¹ error of x that any scheme can have for nu > 1; NaN for other rows.

    Given the increments, X_T still hides sigma rho_bar / 2 times a sum of N Lévy areas, each of
    variance h²/4. The finer grid that it is compared with reveals some of that. The order is
    proved, and the constant is a heuristic.
    """
    if (row["quantity"], row["norm"], row["p"]) != ("x", "terminal", 1) or model.feller <= 1:
        return math.nan
    return hidden_by_areas(model, row["N"], row["reference_N"])


def hidden_by_areas(model: Model, steps: float, finer_steps: float = math.inf) -> float:
    """The mean size of what the Lévy areas add to X_T, from one grid to a finer one."""
    hidden = 1 / steps - 1 / finer_steps
    return model.sigma * model.parameters.rho_bar * model.T / 4 * math.sqrt(2 / math.pi * hidden)


def sweep_cells(study: Study, case: Case) -> dict[str, Any]:
    if study.vary is None:
        return {}
    return dict(zip(SWEEP_COLUMNS, (case.family, study.vary.key, case.value), strict=True))


def is_a_sweep(table: pd.DataFrame) -> bool:
    return set(SWEEP_COLUMNS) <= set(table)


def series_key(model: object, scheme: object, quantity: object, norm: object, p: Any) -> str:
    return json.dumps([str(model), str(scheme), str(quantity), str(norm), float(p)])


def _remarks(
    model: Model, error: float, stderr: float, p: float, paths: int, flaw: Remarks
) -> Remarks:
    if math.isnan(error):
        return (General.DIVERGED(),)
    if flaw:
        return flaw
    # With a constant variance every grid gives the same path, so a tiny error is only rounding.
    constant_variance = model.sigma == 0 and (model.v0 == model.theta or model.kappa == 0)
    if constant_variance and 0 < error < 1e-9:
        return (OfAnError.ROUNDING(),)
    # The sample is of |gap|^p, whose relative error is p times that of its p-th root.
    effective = effective_paths(error, p * stderr, paths) if error > 0 else paths
    enough = min(_LEAST_EFFECTIVE_SHARE * paths, _ENOUGH_EFFECTIVE_PATHS)
    return (OfAnError.HEAVY_TAILS(),) if effective < enough else ()


def chance_of_zero(m: Model) -> float:
    """That V reaches zero by T. For nu < 1, those paths set the order of every error.

    A sample that has none of them looks calm, so this asks the model and not the sample.

    V is a squared Bessel process of dimension 2 nu, on the clock sigma² (exp(kappa t) - 1) /
    (4 kappa). That reaches zero at v0 / (2 G), where G has the gamma law of shape 1 - nu.
    """
    if not m.feller < 1:
        return 0.0
    from scipy.special import gammaincc

    return float(gammaincc(1 - m.feller, _least_gamma(m)))


def _least_gamma(m: Model) -> float:
    """V reaches zero by T if G exceeds this."""
    return 2 * m.v0 * math.exp(-m.kappa * m.T) / m.sigma**2 / m.parameters.integrated_decay


def _is_surely_common(m: Model) -> bool:
    """P(G < x) is below x^a / Gamma(1 + a). That spares most runs the wait for SciPy."""
    a = 1 - m.feller
    return a > 0 and _least_gamma(m) ** a / math.gamma(1 + a) < 1 - _RARE


def paths_lacking(m: Model, paths: int, steps: int, p: float, error: float) -> float | None:
    """If this Lp error of v rests on too few visits to zero, the paths that would have enough."""
    if _is_surely_common(m):
        return None
    chance = chance_of_zero(m)
    if not 0 < chance < _RARE or chance * paths >= _ENOUGH_VISITS or not error > 0:
        return None
    # At zero, one step's noise is as large as the variance itself, which leaves about this error.
    error_of_a_visit = m.sigma**2 * m.T / steps
    matters = chance ** (1 / p) * error_of_a_visit >= _SHARE_THAT_MATTERS ** (1 / p) * error
    return _ENOUGH_VISITS / chance if matters else None
