"""A contract's bias on one grid, with an error estimate from two resolutions."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from cirheston_cli.analysis.quadrature.chain import Chain, Resolution
from cirheston_cli.analysis.quadrature.increments import require_normal_moves
from cirheston_cli.analysis.quadrature.law_error import LawError
from cirheston_cli.analysis.quadrature.state_space import Untrusted, extent_of
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import CallOrPut, Payoff
from cirheston_cli.core.measures.prices import control_strikes
from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.direct import OneStep
from cirheston_cli.core.walk.layout import Series

# Each differs from the last in every respect, so that the change between two shows every error.
_RESOLUTIONS = (
    Resolution(knots_per_unit=1.6, reach=0.7, panels=9, tolerance=1e-5, spacing=0.2),
    Resolution(knots_per_unit=2.4, reach=1.0, panels=12, tolerance=2e-6, spacing=0.15),
    Resolution(knots_per_unit=3.5, reach=1.4, panels=19, tolerance=3e-7, spacing=0.11),
    Resolution(knots_per_unit=5.0, reach=2.0, panels=32, tolerance=5e-8, spacing=0.08),
    Resolution(knots_per_unit=7.0, reach=2.5, panels=45, tolerance=2e-8, spacing=0.06),
)
# A bias beyond this share of the payoff's unit is gross, and needs only this relative error.
_GROSS, _AIM_IF_GROSS = 0.05, 2e-3
# The largest error that is trusted, as a share of that unit or of the bias.
_MOST, _MOST_OF_BIAS = 2e-4, 0.02
_FEW_NODES, _MANY_NODES, _MOST_NODES = 80, 115, 160
_FLOOR = 1e-9  # the exact price and rounding allow no better


class SchemeBias:
    """One model and scheme on one grid. Its methods raise Untrusted where they do not apply."""

    def __init__(self, series: Series, steps: int) -> None:
        self._m, self._steps = series.model, steps
        self._step = OneStep(series, series.model.T / steps)
        self._extent = cache(partial(extent_of, self._step, self._m, steps))
        self._chains: dict[int, tuple[Chain, LawError]] = {}
        self._verdicts: dict[Payoff, int | str] = {}

    def of(self, contract: Contract) -> tuple[float, float]:
        """The bias and its error estimate."""
        try:
            with np.errstate(all="ignore"):
                bias, error = self._estimate(contract, self._finer(contract.payoff))
        except (ArithmeticError, ValueError, np.linalg.LinAlgError):
            raise Untrusted("the model's numbers are too extreme") from None
        if (
            not error
            <= max(_MOST * contract.payoff.unit(self._m), _MOST_OF_BIAS * abs(bias))
            < math.inf
        ):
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
            require_normal_moves(self._step, np.append(states, -states[:3]), math.log(m.s0))
        unit, aim = payoff.unit(m), payoff.quadrature_aim
        for finer in range(1, len(_RESOLUTIONS)):
            # On a fine grid the next resolution may take seconds, and is kept for real need.
            size = self._at(finer)[0].size
            slack = 4 if size > _MANY_NODES and self._steps > 64 else 1
            if size > _MOST_NODES:
                break
            estimates = [self._estimate(Contract(payoff, k), finer) for k in control_strikes(m)]
            bias, error = np.abs(estimates).max(axis=0) / unit
            enough = slack * (aim if bias < _GROSS else _AIM_IF_GROSS * bias)
            # While it is cheap, even a tiny bias is resolved, so that it has a rate.
            if error <= (min(enough, max(bias / 20, 10 * _FLOOR)) if size < _FEW_NODES else enough):
                break
        return finer

    def _estimate(self, contract: Contract, finer: int) -> tuple[float, float]:
        m, unit, strike = self._m, contract.payoff.unit(self._m), contract.strike_at(self._m.s0)
        chain, laws = (
            self._at(finer)[0],
            [self._at(i)[1] for i in range(max(finer - 2, 0), finer + 1)],
        )
        bias, *others = contract.payoff.price_under(_Variants(laws), m, strike)
        error = sum(abs(other - bias) for other in others) + _FLOOR * unit
        if m.kappa * self._step.h > 0.5:  # shorter steps stay within the process's own extent
            at_stake = max(unit, strike) if isinstance(contract.payoff, CallOrPut) else unit
            error += chain.mass_that_leaves() * at_stake
        return float(bias), float(error)

    def _at(self, index: int) -> tuple[Chain, LawError]:
        if index not in self._chains:
            resolution = _RESOLUTIONS[index]
            chain = Chain(self._step, self._m, self._steps, self._extent(), resolution)
            self._chains[index] = chain, LawError(chain, self._m, resolution.spacing)
        return self._chains[index]


class _Variants:
    """A law of vectors: the error at the finer resolution, and then that error moved by twice the
    change from the coarser one and by what was cut off. The forward has places of its own, so
    that its error cannot cancel another."""

    def __init__(self, laws: list[LawError]) -> None:
        self._laws = laws  # coarse to fine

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
