"""An engine's bias on its own grid: that of the schemes that fit it, or else its own sample's.

The schemes' biases come from an ordinary bias study, and the engine's sample has to bear them out.
"""

import math
from collections.abc import Sequence
from enum import auto
from typing import Any, NamedTuple

import numpy as np

from cirheston_cli.analysis.options import jobs, sampling
from cirheston_cli.analysis.options.advice import UNDECIDED, WITHIN
from cirheston_cli.analysis.options.bias_estimate import SAMPLED, Bias, Exact, estimate_bias
from cirheston_cli.analysis.options.decisions import Z, is_outside, is_within, paths_to_decide
from cirheston_cli.analysis.options.estimates import BiasSeries, bias_series
from cirheston_cli.analysis.quadrature.check import CHECK_PATHS, Check, SampledMean, sampled_bias
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.core.measures.prices import reference_scheme
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.forms import Obstacle, Recorded
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.execution.context import RunContext
from cirheston_cli.remarks import Remark, Remarks, Status
from cirheston_cli.study.plan import Plan
from cirheston_cli.study.study import ENGINE_KEYS, Study

CACHE_NAME = "engine-bias"
FIT, OUTSIDE = "fit", "outside"
COLUMNS = [
    *("payoff", "strike", "T", "N", "paths", "price", "price_stderr", "model_price", "bias"),
    *("bias_stderr", "bias_vol", "method", "schemes", "tolerance", "status", "paths_needed"),
]

# A contract without an exact price has its schemes' biases from at least so many paths.
_REFERENCE_PATHS = 10**5


class OfAnEnginesBias(Status):
    PATHS_WOULD_DECIDE, SCHEMES_DIFFER, TOO_CLOSE, NOT_BORNE_OUT = auto(), auto(), auto(), auto()
    NO_OWN_PRICE, NO_TIME_VALUE, HEAVY_TAILS = auto(), auto(), auto()


class OwnPrice(NamedTuple):
    price: float
    stderr: float
    paths: int


class OwnPrices:
    """The prices of an engine's paths. The walk replays those, as it does a plugin's."""

    def __init__(self, m: Parameters, contracts: Sequence[Contract]) -> None:
        self._m, self._contracts, self.paths = m, tuple(contracts), 0
        self._sums: Floats | None = None

    def add(self, v: Floats | None, x: Floats) -> None:
        if self._contracts:
            # An engine may show its state before the fix, which is no variance.
            v = 0 * x if v is None else np.maximum(v, 0)
            scheme = Scheme("engine", "", "recorded", Recorded(v, x))
            self._job = Check(Series(self._m, scheme), x.shape[1] - 1, self._contracts).job(0)
            self._sums = self._job.run(range(len(x)), self._sums)
            self.paths += len(x)

    def of(self, contract: Contract, copies: float = 1) -> OwnPrice:
        """Each path may come several times."""
        assert self._sums is not None
        found = self._job.measure.prices(self._job.unpack(self._sums), self.paths, contract, 0)
        stderr = float(found.stderr[0]) * math.sqrt(copies)
        return OwnPrice(float(found.mean[0]), stderr, round(self.paths / copies))


def on_the_grid(study: Study, steps: int) -> Study:
    """The bias study of the same contracts, on the engine's grid alone."""
    return study.without(*ENGINE_KEYS).replace(base_steps=steps, levels=(0, 0))


def of_the_schemes(context: RunContext, study: Study, names: Sequence[str]) -> list[BiasSeries]:
    """With no names it runs the reference scheme, which still tells the model's prices."""
    plan = Plan(study.replace(schemes=names or [reference_scheme(study.models[0].parameters)]))
    is_sampled = bool(jobs.compared_contracts(plan))
    paths = max(study.paths, _REFERENCE_PATHS) if is_sampled else CHECK_PATHS
    inner = RunContext(Plan(plan.study.replace(paths=paths)), context.workers, context.threads)
    sampling.integrate_every_grid(inner)
    sampling.first_round(inner)
    if names and study.tolerance and is_sampled:
        sampling.further_rounds(inner)
    return list(bias_series(inner.run))


class EngineBias(NamedTuple):
    series: BiasSeries
    steps: int
    own: OwnPrice | None
    # This is the price under the model. It is sampled if the contract has no exact one.
    price: float
    bias: Bias
    # The bias is that of these schemes. If there are none, it is sampled.
    schemes: list[str]
    contradicted: list[str]
    tolerance: float

    @property
    def status(self) -> str:
        if self._is_withheld or math.isnan(self.bias.value):
            return UNDECIDED
        if is_within(self.bias, self.tolerance):
            return WITHIN
        return OUTSIDE if is_outside(self.bias, self.tolerance) else UNDECIDED

    @property
    def _is_withheld(self) -> bool:
        return math.isnan(self.tolerance) or self._has_no_sound_sample

    @property
    def _has_no_sound_sample(self) -> bool:
        return not (self.schemes or self.series.has_finite_variance)

    @property
    def paths_needed(self) -> float:
        """NaN unless more of the engine's paths would decide."""
        if self.status != UNDECIDED or self._is_withheld or self.schemes or not self.own:
            return math.nan
        return float(f"{paths_to_decide(self.bias, self.tolerance):.2g}")

    def remarks(self, has_a_tolerance: bool) -> Remarks:
        remarks: list[Remark] = []
        if self.contradicted:
            remarks.append(OfAnEnginesBias.NOT_BORNE_OUT(self.contradicted))
        if not self.own:
            remarks.append(OfAnEnginesBias.NO_OWN_PRICE(bool(self.schemes)))
        elif self._has_no_sound_sample:
            remarks.append(OfAnEnginesBias.HEAVY_TAILS())
        if has_a_tolerance and math.isnan(self.tolerance):
            remarks.append(OfAnEnginesBias.NO_TIME_VALUE())
        elif not math.isnan(self.paths_needed):
            remarks.append(OfAnEnginesBias.PATHS_WOULD_DECIDE(self.paths_needed))
        elif self.status == UNDECIDED and self.own and not self._is_withheld:
            several = len(self.schemes) > 1
            remarks.append(
                (OfAnEnginesBias.SCHEMES_DIFFER if several else OfAnEnginesBias.TOO_CLOSE)()
            )
        return tuple(remarks)

    def as_json(self, has_a_tolerance: bool) -> dict[str, Any]:
        contract, m, own = self.series.contract, self.series.model, self.own
        volatilities = [
            contract.implied_volatility(m, self.price + b) for b in (self.bias.value, 0)
        ]
        return {
            "payoff": contract.payoff.name,
            "strike": contract.strike_at(m.s0),
            "T": m.T,
            "N": self.steps,
            "paths": own.paths if own else math.nan,
            "price": own.price if own else math.nan,
            "price_stderr": own.stderr if own else math.nan,
            "model_price": self.price,
            "bias": self.bias.value,
            "bias_stderr": self.bias.stderr,
            "bias_vol": 100 * (volatilities[0] - volatilities[1]),
            "method": FIT if self.schemes else SAMPLED,
            "schemes": " ".join(self.schemes),
            "tolerance": self.tolerance,
            "status": self.status if has_a_tolerance else "",
            "paths_needed": self.paths_needed,
            "remarks": [remark.as_json() for remark in self.remarks(has_a_tolerance)],
        }


def engine_bias(
    all_series: Sequence[BiasSeries], fits: Sequence[str], own: OwnPrice | None, study: Study
) -> EngineBias:
    """Of one contract. `all_series` has it under each scheme, and `fits` names those that fit."""
    series = min(all_series, key=lambda one: np.nan_to_num(one.biases[0].stderr, nan=np.inf))
    contract, m, steps = series.contract, series.model, study.base_steps
    price, price_error = contract.exact_price(m), 0.0
    if math.isnan(price):
        price = float(series.prices.mean[0]) - series.biases[0].value
        price_error = math.hypot(series.prices.stderr[0], series.biases[0].stderr)
    biases = {one.pair.scheme.name: one.biases[0] for one in all_series}
    biases = {name: biases[name] for name in fits if math.isfinite(biases[name].stderr)}
    tolerance = contract.in_price_units(study.allowed_error or math.nan, m)
    sampled, contradicted = SampledMean(math.nan, math.nan, 1, 0.0), []
    if own:
        sampled = sampled_bias(contract, m, steps, *own)._replace(value=own.price - price)
        with_the_price = sampled._replace(stderr=math.hypot(own.stderr, price_error))
        contradicted = [
            n for n, b in biases.items() if with_the_price.contradicts(b.value, Z * b.stderr)
        ]
    biases = {name: bias for name, bias in biases.items() if name not in contradicted}

    if biases and not (fit := _of_any(list(biases.values()))).stderr > sampled.stderr:
        return EngineBias(series, steps, own, price, fit, list(biases), contradicted, tolerance)
    payoff_range = contract.payoff.range(m, contract.strike_at(m.s0))
    informative = payoff_range.informative_paths(*own) if own else 0
    bias = estimate_bias(payoff_range, Exact(Obstacle.BLACK_BOX(), sampled, informative), [])
    bias = bias._replace(systematic_error=price_error)
    return EngineBias(series, steps, own, price, bias, [], contradicted, tolerance)


def _of_any(biases: Sequence[Bias]) -> Bias:
    """It is within a tolerance only if each of them is, and outside only if each is."""
    low = min(bias.value - Z * bias.stderr for bias in biases)
    high = max(bias.value + Z * bias.stderr for bias in biases)
    return Bias((low + high) / 2, 0.0, (high - low) / (2 * Z), FIT)
