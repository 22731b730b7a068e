"""An engine's bias on its own grid, which is its own price less the model's.

The bias of the schemes that fit stands beside it, and decides nothing. An engine can fit a scheme
in every figure, and still have a slip that is worth many times the tolerance.
"""

import math
from collections.abc import Mapping, Sequence
from enum import member
from typing import Any, NamedTuple

import numpy as np

from cirheston_cli.core.job import Job
from cirheston_cli.core.measures.moments import Estimate
from cirheston_cli.core.measures.prices import OptionPrices
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes import SCHEMES
from cirheston_cli.core.schemes.forms import Obstacle, Recorded
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Series
from cirheston_cli.exact.contract import Contract, squared
from cirheston_cli.problems import RunError
from cirheston_cli.questions.advice.decisions import Z, is_outside, is_within, paths_to_decide
from cirheston_cli.questions.advice.tables import UNDECIDED, WITHIN
from cirheston_cli.questions.bias import probe, quadrature, tails
from cirheston_cli.questions.bias.evidence import SAMPLED, Bias, Exact, estimate_bias
from cirheston_cli.questions.bias.quadrature import Check, sampled_bias
from cirheston_cli.questions.bias.samples import PriceSample
from cirheston_cli.questions.price import pricer
from cirheston_cli.questions.price.tables import price_tables
from cirheston_cli.remarks import General, Remark, Status
from cirheston_cli.runs.context import RunContext
from cirheston_cli.study.lookup import payoff_name
from cirheston_cli.study.plan import Plan, Sample
from cirheston_cli.study.study import PRICING_SCHEMES, Study

CACHE_NAME = "engine-bias"
OUTSIDE = "outside"
COLUMNS = [
    *("payoff", "strike", "T", "N", "paths", "price", "price_stderr", "model_price", "bias"),
    *("bias_stderr", "bias_vol", "method", "schemes", "tolerance", "status", "paths_needed"),
    *("remarks", "scheme_bias", "scheme_bias_stderr"),
]

# A model's price that is not exact is sampled to this share of the engine's own error.
_SHARE_OF_THE_ERROR = 1 / 3
# It need not be sharper than this share of what it can pay, even if the engine has no noise.
_LEAST_ERROR = 1e-5
# That takes grids of up to about so many steps.
_FINEST_STEPS = 2**20


class OwnPrice(NamedTuple):
    price: float
    stderr: float
    paths: int
    # The price may be off by this further standard error, which its paths or its table do not show.
    hidden_error: float = 0.0
    # These are the means of the payoff and of its square. A table has none.
    means: tuple[Estimate, Estimate] | None = None


def drawn(
    context: RunContext, series: Series, steps: int, contracts: Sequence[Contract], paths: int
) -> dict[Contract, OwnPrice]:
    """From so many paths in all. Those of an earlier call are not drawn again."""
    job = _job(series, steps, contracts, context.plan.study.seed)
    return _prices(job, context.sample("engine", job, paths), contracts)


class RecordedPrices:
    """The walk replays these paths, as it does a plugin's."""

    def __init__(self, m: Parameters, contracts: Sequence[Contract]) -> None:
        self._m, self._contracts, self._paths = m, contracts, 0
        self._sums: Floats | None = None

    def add(self, v: Floats | None, x: Floats) -> None:
        if self._contracts:
            scheme = Scheme("engine", "", "recorded", Recorded(0 * x if v is None else v, x))
            self._job = _job(Series(self._m, scheme), x.shape[1] - 1, self._contracts, seed=0)
            self._sums = self._job.run(range(len(x)), self._sums)
            self._paths += len(x)

    def prices(self, copies: float) -> dict[Contract, OwnPrice]:
        """Each path may come several times."""
        assert self._sums is not None
        found = _prices(self._job, Sample(self._sums, self._paths), self._contracts)
        for contract, own in found.items():
            stderr = own.stderr * math.sqrt(copies)
            # Antithetic pairs can double the variance, and nothing says which paths would be pairs.
            found[contract] = own._replace(
                stderr=stderr, paths=round(own.paths / copies), hidden_error=stderr
            )
        return found


def _job(series: Series, steps: int, contracts: Sequence[Contract], seed: int) -> Job[OptionPrices]:
    return Check(series, steps, (*contracts, *map(squared, contracts))).job(seed)


def _prices(
    job: Job[OptionPrices], sample: Sample, contracts: Sequence[Contract]
) -> dict[Contract, OwnPrice]:
    (totals, paths), tied, found = sample, PriceSample(job, sample), {}
    for contract in contracts:
        with np.errstate(all="ignore"):
            price = tied.prices(contract)
            squares = job.measure.prices(job.unpack(totals), paths, squared(contract), 0)
        found[contract] = OwnPrice(
            float(price.mean[0]), float(price.stderr[0]), paths, 0, (price, squares)
        )
    return found


class OfAnEnginesBias(Status):
    PATHS_WOULD_DECIDE = member(
        lambda count, is_counted: (
            f"about {count:,.0f} {'of' if is_counted else 'times'} the engine's paths would decide "
            "it"
        )
    )
    TOO_CLOSE = "it is too close to call; take more steps"
    NOT_BORNE_OUT = member(lambda names: f"the engine's own price rules out {', '.join(names)}")
    NO_OWN_PRICE = "the table has no such price; add that row"
    NO_TIME_VALUE = "the option has no implied volatility; give a tolerance in bp"
    HEAVY_TAILS = (
        "its tails are too heavy for a sample to bound its bias; ask for a put, or cap the payoff"
    )


class EngineBias(NamedTuple):
    contract: Contract
    model: Parameters
    steps: int
    own: OwnPrice | None
    # This is the price under the model. It is sampled if the contract has no exact one.
    price: float
    bias: Bias
    tolerance: float
    # These are the biases of the schemes that fit, and the names of those that its price rules out.
    of_schemes: dict[str, quadrature.Integrated]
    contradicted: list[str]

    @property
    def status(self) -> str:
        if math.isnan(self.tolerance + self.bias.value):
            return UNDECIDED
        if is_within(self.bias, self.tolerance):
            return WITHIN
        return OUTSIDE if is_outside(self.bias, self.tolerance) else UNDECIDED

    @property
    def paths_needed(self) -> float:
        """NaN unless more of the engine's paths would decide."""
        if self.status != UNDECIDED or math.isnan(self.tolerance + self.bias.value):
            return math.nan
        return float(f"{paths_to_decide(self.bias, self.tolerance):.2g}")

    @property
    def _has_counted_paths(self) -> bool:
        return bool(self.own and self.own.means)

    def remarks(self, has_a_tolerance: bool) -> tuple[Remark, ...]:
        remarks: list[Remark] = []
        if self.contradicted:
            remarks.append(OfAnEnginesBias.NOT_BORNE_OUT(self.contradicted))
        if not self.own:
            remarks.append(OfAnEnginesBias.NO_OWN_PRICE())
        elif self.bias.is_unknown:
            remarks.append(OfAnEnginesBias.HEAVY_TAILS())
        elif math.isnan(self.own.price):
            remarks.append(General.DIVERGED())
        elif has_a_tolerance and math.isnan(self.tolerance):
            remarks.append(OfAnEnginesBias.NO_TIME_VALUE())
        elif not math.isnan(needed := self.paths_needed):
            count = needed if self._has_counted_paths else math.ceil(needed / self.own.paths)
            remarks.append(OfAnEnginesBias.PATHS_WOULD_DECIDE(count, self._has_counted_paths))
        elif has_a_tolerance and self.status == UNDECIDED:
            remarks.append(OfAnEnginesBias.TOO_CLOSE())
        return tuple(remarks)

    def as_json(self, has_a_tolerance: bool) -> dict[str, Any]:
        contract, m, own = self.contract, self.model, self.own
        volatilities = [
            contract.implied_volatility(m, self.price + b) for b in (self.bias.value, 0)
        ]
        # The error of the schemes' bias covers them all.
        ends = [b + sign * Z * e for b, e in self.of_schemes.values() for sign in (-1, 1)]
        low, high = min(ends, default=math.nan), max(ends, default=math.nan)
        return {
            "payoff": contract.payoff.name,
            "strike": contract.strike_at(m.s0),
            "T": m.T,
            "N": self.steps,
            "paths": own.paths if own and self._has_counted_paths else math.nan,
            "price": own.price if own and not self.bias.is_unknown else math.nan,
            "price_stderr": own.stderr if own and not self.bias.is_unknown else math.nan,
            "model_price": self.price,
            "bias": self.bias.value,
            "bias_stderr": math.nan if self.bias.is_unknown else self.bias.stderr,
            "bias_vol": 100 * (volatilities[0] - volatilities[1]),
            "method": self.bias.method,
            "schemes": " ".join(self.of_schemes),
            "tolerance": self.tolerance,
            "status": self.status if has_a_tolerance else "",
            "paths_needed": self.paths_needed if self._has_counted_paths else math.nan,
            "remarks": [remark.as_json() for remark in self.remarks(has_a_tolerance)],
            "scheme_bias": (low + high) / 2,
            "scheme_bias_stderr": (high - low) / (2 * Z),
        }


class Biases:
    """Turns an engine's prices on one grid into biases. `study` has the model and the contracts."""

    def __init__(
        self,
        context: RunContext,
        study: Study,
        steps: int,
        fits: Sequence[str],
        engine: Scheme | None = None,
    ) -> None:
        self._study, self._steps, self._m = study, steps, study.models[0].parameters
        self._context = RunContext(Plan(study), context.workers, context.threads)
        self.contracts = self._context.plan.contracts_of(study.cases[0])
        probe.remember(self._context, study.models[0], self.contracts)
        # An engine that is given as a step has a quadrature of its own.
        schemes = [*filter(None, [engine]), *(SCHEMES[name] for name in fits)]
        self._engine, self._fits = engine, fits
        exact = tuple(one for one in self.contracts if one.payoff.has_exact_price)
        wanted = quadrature.Wanted(exact, always_with_puts=False)
        tasks = {
            self._place(one.name).key: quadrature.task(Series(self._m, one), steps, wanted)
            for one in schemes
        }
        self._context.remember_each(quadrature.CACHE_NAME, tasks, "schemes")

    def of_all(self, prices: Mapping[Contract, OwnPrice]) -> list[EngineBias]:
        return [self.of(contract, prices[contract]) for contract in self.contracts]

    def of(self, contract: Contract, own: OwnPrice | None) -> EngineBias:
        m, model, cached = self._m, self._study.models[0], self._context.run.cached
        tolerance = contract.in_price_units(self._study.allowed_error or math.nan, m)
        entries = {
            name: quadrature.entry(cached, self._place(name), contract) for name in self._fits
        }
        of_schemes = {
            n: one for n, one in entries.items() if isinstance(one, quadrature.Integrated)
        }
        if own is None:
            price, bias = contract.exact_price(m), Bias(math.nan, math.nan, 0.0, SAMPLED)
            return EngineBias(contract, m, self._steps, own, price, bias, tolerance, of_schemes, [])

        payoff_range = probe.range_of(cached, model, contract)
        is_heavy = not self._has_a_variance(contract) or bool(
            own.means and tails.are_too_heavy(*own.means, own.paths, payoff_range.span)
        )
        informative = payoff_range.informative_paths(own.price, own.stderr, own.paths)
        sampled = sampled_bias(contract, m, self._steps, own.price, own.stderr, own.paths)
        sampled = sampled._replace(
            stderr=math.hypot(own.stderr, own.hidden_error),
            may_fall_short=sampled.may_fall_short or is_heavy,
        )
        entry: quadrature.Entry = Obstacle.BLACK_BOX()
        if self._engine:
            entry = quadrature.entry(cached, self._place(self._engine.name), contract)
        price = contract.exact_price(m)
        if math.isnan(price) and not is_heavy and math.isfinite(own.price):
            rough = estimate_bias(payoff_range, Exact(entry, sampled, informative), [])
            least = _LEAST_ERROR * (payoff_range.span or contract.payoff.unit(m))
            rmse = max(_SHARE_OF_THE_ERROR * rough.stderr, least)
            price, error = self._sampled_price(contract, rmse)
            # It is sampled again as the engine's paths grow, so its error counts as noise.
            noise = math.hypot(sampled.stderr, error)
            sampled = sampled._replace(value=own.price - price, stderr=noise)
        bias = estimate_bias(payoff_range, Exact(entry, sampled, informative), [], is_heavy)
        contradicted = [n for n, one in of_schemes.items() if sampled.contradicts(*one)]
        of_schemes = {name: one for name, one in of_schemes.items() if name not in contradicted}
        return EngineBias(
            contract, m, self._steps, own, price, bias, tolerance, of_schemes, contradicted
        )

    def paths_wanted(self, found: Sequence[EngineBias]) -> float:
        """To decide them all. Tails that only look heavy may settle, with no telling when."""
        if any(one.bias.is_unknown and self._has_a_variance(one.contract) for one in found):
            return math.inf if self._study.tolerance else 0
        return max((one.paths_needed for one in found if one.paths_needed > 0), default=0)

    def _has_a_variance(self, contract: Contract) -> bool:
        return probe.finite_order(self._context.run.cached, self._study.models[0], contract) >= 2

    def _place(self, scheme: str) -> quadrature.Place:
        return quadrature.Place(self._study.models[0].name, scheme, self._steps)

    def _sampled_price(self, contract: Contract, rmse: float) -> tuple[float, float]:
        """The model's, as `price` finds it, with its error. It raises if there is none."""
        dates = contract.fixings or 1
        study = Study(
            models=self._study.models,
            schemes=PRICING_SCHEMES,
            payoffs=[
                one for one in self._study.payoffs if payoff_name(one) == contract.payoff.name
            ],
            strikes=[] if contract.strike is None else [contract.strike],
            fixings=contract.fixings or None,
            levels=(0, (_FINEST_STEPS // dates).bit_length() - 1),
            rmse=rmse,
            # An engine that is given as a step has the study's own seed.
            seed=self._study.seed ^ 1,
        )
        context = RunContext(Plan(study), self._context.workers, self._context.threads)
        pricer.price_all(context)
        if refusal := pricer.refusals_in(context.run):
            raise RunError(refusal)
        [row] = price_tables(context.run)[0].to_dict("records")
        return row["price"], row["rmse"]
