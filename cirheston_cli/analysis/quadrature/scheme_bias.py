"""A contract's bias on one grid, with an error estimate from two resolutions."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from cirheston_cli.analysis.quadrature.chain import Chain, Resolution, require_normal_moves
from cirheston_cli.analysis.quadrature.law_error import LawError
from cirheston_cli.analysis.quadrature.state_space import LONG_STEP, extent_of
from cirheston_cli.analysis.quadrature.variance_step import Untrusted, step_for_quadrature
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import CallOrPut, Payoff
from cirheston_cli.core.measures.prices import control_strikes
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Series

# Each differs from the last in every respect, so that the change between two shows every error.
_RESOLUTIONS = (
    Resolution(knots_per_unit=1.6, reach=0.7, panels=9, tolerance=1e-5, spacing=0.2, areas=4),
    Resolution(knots_per_unit=2.4, reach=1.0, panels=12, tolerance=2e-6, spacing=0.15, areas=5),
    Resolution(knots_per_unit=3.5, reach=1.4, panels=19, tolerance=3e-7, spacing=0.11, areas=8),
    Resolution(knots_per_unit=5.0, reach=2.0, panels=32, tolerance=5e-8, spacing=0.08, areas=11),
    Resolution(knots_per_unit=7.0, reach=2.5, panels=45, tolerance=2e-8, spacing=0.06, areas=16),
)
# A bias beyond this share of the payoff's unit is gross, and needs only this relative error.
_GROSS, _AIM_IF_GROSS = 0.05, 2e-3
# A bias is trusted if its error is within this share of that unit, or this share of itself.
_MOST_ERROR, _MOST_RELATIVE_ERROR = 2e-4, 0.02
# The exact price and rounding allow no smaller error than this share of the unit.
_FLOOR = 1e-9
# With fewer nodes than this a resolution is cheap. Even a tiny bias is then resolved to this
# share of itself, so that it has a rate.
_FEW_NODES, _AIM_IF_CHEAP = 80, 1 / 20
# With more nodes and steps than these, the next resolution may take seconds. The aim is then
# loosened by this factor.
_MANY_NODES, _MANY_STEPS, _SLACK = 115, 64, 4
# Beyond this many nodes, no finer resolution is tried.
_MOST_NODES = 160


class SchemeBias:
    """One model and scheme on one grid. Its methods raise Untrusted where they do not apply."""

    def __init__(self, series: Series, steps: int) -> None:
        self._m, self._steps = series.model, steps
        self._step = cache(partial(step_for_quadrature, series, series.model.T / steps))
        self._extent = cache(lambda: extent_of(self._step(), self._m, steps))
        self._chains: dict[int, tuple[Chain, LawError]] = {}
        # Each payoff gets the index of its resolution, or the reason why it has none.
        self._verdicts: dict[Payoff, int | str] = {}

    def of(self, contract: Contract) -> tuple[float, float]:
        """The bias and its error estimate."""
        try:
            with np.errstate(all="ignore"):
                bias, error = self._estimate(contract, self._finer(contract.payoff))
        except (ArithmeticError, ValueError, np.linalg.LinAlgError):
            raise Untrusted("the model's numbers are too extreme") from None
        allowed = max(_MOST_ERROR * contract.payoff.unit(self._m), _MOST_RELATIVE_ERROR * abs(bias))
        if not error <= allowed < math.inf:
            raise Untrusted("it does not settle as its resolution rises")
        return bias, error

    def _finer(self, payoff: Payoff) -> int:
        """The first resolution that meets the aim at test strikes, whatever is asked later."""
        if payoff not in self._verdicts:
            try:
                self._verdicts[payoff] = self._settle(payoff)
            except Untrusted as reason:
                self._verdicts[payoff] = str(reason)
        if isinstance(verdict := self._verdicts[payoff], str):
            raise Untrusted(verdict)
        return verdict

    def _settle(self, payoff: Payoff) -> int:
        m = self._m
        if payoff.quantity == "x":
            states = np.geomspace(self._extent().scale, self._extent().highest, 12)
            require_normal_moves(self._step(), np.append(states, -states[:3]), math.log(m.s0))
        for finer in range(1, len(_RESOLUTIONS)):
            chain, _ = self._at(finer)
            if chain.size > _MOST_NODES:
                break
            estimates = [self._estimate(Contract(payoff, k), finer) for k in control_strikes(m)]
            bias, error = np.abs(estimates).max(axis=0) / payoff.unit(m)
            if error <= self._aim(payoff, bias, chain.size):
                break
        return finer

    def _aim(self, payoff: Payoff, bias: float, nodes: int) -> float:
        """The error that is small enough. It and the bias are shares of the payoff's unit."""
        aim = payoff.quadrature_aim if bias < _GROSS else _AIM_IF_GROSS * bias
        if nodes < _FEW_NODES:
            return min(aim, max(_AIM_IF_CHEAP * bias, 10 * _FLOOR))
        if nodes > _MANY_NODES and self._steps > _MANY_STEPS:
            return _SLACK * aim
        return aim

    def _estimate(self, contract: Contract, finer: int) -> tuple[float, float]:
        m, unit, strike = self._m, contract.payoff.unit(self._m), contract.strike_at(self._m.s0)
        chain, _ = self._at(finer)
        laws = [self._at(index)[1] for index in range(max(finer - 2, 0), finer + 1)]
        bias, *moved = contract.payoff.price_under(_Variants(laws), m, strike)
        error = sum(abs(variant - bias) for variant in moved) + _FLOOR * unit
        if m.kappa * self._step().h > LONG_STEP:
            at_stake = max(unit, strike) if isinstance(contract.payoff, CallOrPut) else unit
            error += chain.mass_that_leaves() * at_stake
        return float(bias), float(error)

    def _at(self, index: int) -> tuple[Chain, LawError]:
        if index not in self._chains:
            resolution = _RESOLUTIONS[index]
            chain = Chain(self._step(), self._m, self._steps, self._extent(), resolution)
            self._chains[index] = chain, LawError(chain, self._m, resolution.spacing)
        return self._chains[index]


class _Variants:
    """Stands in for a law, so that one call of `price_under` gives a bias and its error.

    Each mean is a vector of three. The first is the scheme's error at the finest resolution. In the
    other two it is moved by its own uncertainty: the forward in the third, and any other mean in
    the second. So the uncertainties of the two means in one price cannot cancel.
    """

    def __init__(self, laws: list[LawError]) -> None:
        """The coarsest resolution comes first."""
        self._laws = laws

    def one(self) -> Floats:
        return np.zeros(3)

    def forward(self) -> Floats:
        return self._varied(lambda law: law.forward(), 2)

    def capped(self, strike: float) -> Floats:
        return self._varied(lambda law: law.capped(strike), 1)

    def above(self, strike: float) -> Floats:
        return self._varied(lambda law: law.above(strike), 1)

    def bond(self) -> Floats:
        return self._varied(lambda law: law.bond(), 1)

    def _varied(self, mean: Callable[[LawError], tuple[float, float]], place: int) -> Floats:
        values, cut_offs = zip(*map(mean, self._laws), strict=True)
        # Two resolutions can agree by chance, so the change before theirs counts a little.
        *earlier, change = np.abs(np.diff(values))
        variants = np.full(3, values[-1])
        variants[place] += max(2 * change, sum(earlier) / 8) + cut_offs[-1]
        return variants
