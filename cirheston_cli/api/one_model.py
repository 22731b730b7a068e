"""Prices and paths of one model, without a study."""

import numpy as np
from numpy.typing import ArrayLike

from cirheston_cli.core.schemes.forms import Noise
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import LANES, Floats
from cirheston_cli.core.walk.direct import whole_paths
from cirheston_cli.core.walk.layout import Series, StepFailed
from cirheston_cli.exact.amounts import Amount
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.quadrature.objections import Objection, Untrusted
from cirheston_cli.exact.quadrature.scheme_bias import SchemeBias
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.questions.bias.quadrature import CHECK_PATHS, Check
from cirheston_cli.runs.threads import pool_for_small_matrices
from cirheston_cli.study import values
from cirheston_cli.study.lookup import find_scheme
from cirheston_cli.study.model import Model
from cirheston_cli.study.model_file import find_models
from cirheston_cli.study.plan import Sample
from cirheston_cli.study.study import Study

# The sample that checks a quadrature takes about this many steps, a few hundredths of a second.
_CHECK_STEPS = 2**23


class SchemePrice(float):
    """A scheme's price: a float, which also knows its `bias` and its `error` estimate."""

    bias: float
    error: float


def scheme_price(
    model: Model | str,
    scheme: str | Scheme,
    N: int,
    strike: Amount | None = None,
    payoff: str = "european-call",
) -> SchemePrice:
    """The price that a scheme gives with N steps and infinitely many paths, by quadrature.

    Args:
        model: A `Model`, a built-in name or a file.
        scheme: A name, or a scheme of your own.
        N: The number of steps.
        strike: In price units, or as text such as "90%". A bond needs none.
        payoff: A European or digital call or put, or "bond".

    Returns:
        A float with the attributes `bias` and `error`. Where the quadrature cannot be trusted,
        or a small sample of paths contradicts it, `RunError` says why.

    Examples:
        >>> found = scheme_price("model5", "AE", 256, 100, "european-put")
        >>> round(found.bias, 2), found.error < 1e-3
        (0.28, True)
    """
    model = _model(model)
    series, contract = _series(model, scheme), _contract(model, payoff, strike)
    steps = values.whole_from(1, 2**values.MAX_LEVEL, values.STEP_LIMIT)(N)
    try:
        with pool_for_small_matrices(1) as pool:
            bias, error = pool.submit(lambda: SchemeBias(series, steps).of(contract)).result()
        _check(series, steps, contract, [bias, error])
    except (Untrusted, StepFailed) as failure:
        reason = failure.reason() if isinstance(failure, Untrusted) else failure
        raise RunError(
            f"There is no price by quadrature, since {reason}. Use option_bias."
        ) from None
    found = SchemePrice(contract.exact_price(series.model) + bias)
    found.bias, found.error = bias, error
    return found


def european_price(model: Model | str, strike: Amount, payoff: str = "european-call") -> float:
    """The exact discounted price under the model.

    Args:
        model: A `Model`, a built-in name or a file.
        strike: In price units, or as text such as "90%". A bond ignores it.
        payoff: A European or digital call or put, or "bond".

    Returns:
        The price, from the characteristic function or in closed form.

    Examples:
        >>> round(european_price("model5", 100, "digital-call"), 6)
        0.550914
    """
    # The parameters of a cir model also make a Heston model, with rho = 0.
    model = _model(model)
    heston = model.replace(kind="heston", rho=model.rho)
    return _contract(heston, payoff, strike).exact_price(heston.parameters)


def solve(
    model: Model | str,
    scheme: str | Scheme,
    dW: ArrayLike,
    dB: ArrayLike | None = None,
    area: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """Whole paths of a scheme, from Brownian increments of your own.

    Args:
        model: A `Model`, a built-in name or a file.
        scheme: A name, or a scheme of your own.
        dW: The increments of W as [paths, N], each of variance T/N.
        dB: Those of B, which are independent of them, since the scheme applies rho itself. A model
            of kind cir needs none.
        area: W's space-time Lévy area over each step, for a scheme that uses it. It is normal
            with the variance T/(12 N), and independent of the increments.

    Returns:
        v and x, each as [paths, N + 1]. For kind cir, x means nothing.

    Examples:
        >>> dW, dB = np.random.default_rng(1).normal(scale=(1 / 8) ** 0.5, size=(2, 1000, 8))
        >>> v, x = solve("model1", "FTE", dW, dB)
        >>> v.shape
        (1000, 9)
    """
    model = _model(model)
    series = _series(model, scheme)
    if not series.scheme.has_strong_errors:
        raise InputError(f"{series.scheme.name} does not follow given increments; use option_bias")
    if dB is None and model.kind != "cir":
        raise InputError("a Heston model needs dB as well as dW")
    w = np.asarray(dW, dtype=np.float64)
    b = np.zeros_like(w) if dB is None else np.asarray(dB, dtype=np.float64)
    if w.ndim != 2 or w.shape != b.shape or w.shape[1] == 0:
        raise InputError(f"dW and dB must have one shape, [paths, N], not {w.shape} and {b.shape}")
    H = None if area is None else np.asarray(area, dtype=np.float64)
    if series.scheme.noise is Noise.AREA and (H is None or H.shape != w.shape):
        raise InputError(f"{series.scheme.name} needs `area` too, in the shape of dW")
    try:
        return whole_paths(series, w, b, H if series.scheme.noise is Noise.AREA else None)
    except StepFailed as error:
        raise RunError(str(error)) from None


def _check(series: Series, steps: int, contract: Contract, entry: list[float]) -> None:
    check = Check(series, steps, (contract,))
    paths = min(max(_CHECK_STEPS // steps, LANES), CHECK_PATHS)
    if check.contradicts(Sample(check.job(seed=1).run(range(paths)), paths), [entry]):
        raise Untrusted(Objection.CONTRADICTED)


def _model(given: Model | str) -> Model:
    if len(models := find_models([given])) > 1:
        raise InputError(f"{given}: holds {len(models)} models; take one of load_study(...).models")
    return models[0]


def _series(model: Model, scheme: str | Scheme) -> Series:
    scheme = find_scheme(scheme)
    if reason := scheme.undefined(model.parameters):
        raise InputError(f"{scheme.name} is not defined for {model.name}: {reason}")
    return Series(model.parameters, scheme)


def _contract(model: Model, payoff: str, strike: Amount | None) -> Contract:
    strikes = [] if strike is None else [strike]
    contract = Study(models=[model], payoffs=[payoff], strikes=strikes).contracts[0]
    if contract.payoff.path_dependent:
        raise InputError(f"{payoff} is no European payoff; use option_bias or price")
    return contract
