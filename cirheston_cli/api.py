"""The functions for use from Python. None of them writes a file."""

import logging

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from cirheston_cli.analysis import exact_price
from cirheston_cli.analysis.bias import bias_table
from cirheston_cli.analysis.errors import error_table
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.walker import Series, StepFailed
from cirheston_cli.core.walk.whole_paths import whole_paths
from cirheston_cli.execution.chunks import compute
from cirheston_cli.execution.threads import MAX_WORKERS, Threads
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.study import values
from cirheston_cli.study.model import Model
from cirheston_cli.study.model_file import find_models
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.run import Run
from cirheston_cli.study.study import Study, find_scheme

log = logging.getLogger(__name__)


def simulate(study: Study, workers: int | None = None) -> pd.DataFrame:
    """The study's strong errors, with the columns of errors.csv. `fit_rates` takes it from here."""
    return error_table(_run(study.replace(payoffs=(), strikes=()), workers))


def option_bias(study: Study, workers: int | None = None) -> pd.DataFrame:
    """The prices and biases of the study's payoffs and strikes, with the columns of bias.csv."""
    if not study.payoffs:
        raise InputError("option_bias needs a study with payoffs and strikes")
    return bias_table(_run(study, workers))


def solve(
    model: Model | str, scheme: str | Scheme, dW: ArrayLike, dB: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Whole paths (v, x) as [paths, N + 1], from the increments of W and B as [paths, N].

    The step is T / N. A model of kind cir needs no dB, and its x means nothing.
    """
    [model], scheme = find_models([model]), find_scheme(scheme)
    if reason := scheme.undefined(model.parameters):
        raise InputError(f"{scheme.name} is not defined for {model.name}: {reason}")
    if dB is None and model.kind != "cir":
        raise InputError("a Heston model needs dB as well as dW")
    w = np.asarray(dW, dtype=np.float64)
    b = np.zeros_like(w) if dB is None else np.asarray(dB, dtype=np.float64)
    if w.ndim != 2 or w.shape != b.shape or w.shape[1] == 0:
        raise InputError(f"dW and dB must have one shape, [paths, N], not {w.shape} and {b.shape}")
    try:
        return whole_paths(Series(model.parameters, scheme), w, b)
    except StepFailed as error:
        raise RunError(str(error)) from None


def european_price(model: Model | str, strike: float, payoff: str = "european-call") -> float:
    """The exact discounted price of a european-call or a european-put."""
    [model] = find_models([model])
    payoff = values.one_of("European payoff", ["european-call", "european-put"])(payoff)
    is_call = payoff == "european-call"
    return exact_price.european_price(model.parameters, values.positive(strike), is_call)


def _run(study: Study, workers: int | None) -> Run:
    plan = Plan(study)
    for reason in plan.skipped:
        log.warning(reason)
    with Threads(workers and values.whole_from(1, MAX_WORKERS)(workers)) as threads:
        chunk_size = study.chunk_size or plan.job.default_chunk_size()
        return Run(plan, compute(plan.job, study.paths, chunk_size, threads), study.paths)
