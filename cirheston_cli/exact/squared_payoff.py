"""The square of a payoff. Its sample has the payoff's fourth moment, which shows heavy tails."""

from dataclasses import dataclass, replace

from cirheston_cli.core.tile import Floats
from cirheston_cli.core.walk.layout import Batch, Observe
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoffs import Payoff


@dataclass(frozen=True, kw_only=True)
class Squared(Payoff):
    of: Payoff

    def observe(self, fixings: int) -> Observe:
        return self.of.observe(fixings)

    def amounts(self, batch: Batch, strikes: Floats, fixings: int) -> Floats:
        return self.of.amounts(batch, strikes, fixings) ** 2


def squared(contract: Contract) -> Contract:
    return replace(contract, payoff=Squared(f"{contract.payoff.name} squared", of=contract.payoff))
