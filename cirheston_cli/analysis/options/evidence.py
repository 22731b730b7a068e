"""All that bears on a scheme's biases, and the one rule for when its quadrature is trusted."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

from cirheston_cli.analysis.options.bias_estimate import Bias, Exact, estimate_bias
from cirheston_cli.analysis.options.comparison import Comparison, Controls
from cirheston_cli.analysis.quadrature.check import SampledMean
from cirheston_cli.analysis.quadrature.objections import Objection
from cirheston_cli.analysis.quadrature.record import Integrated
from cirheston_cli.contracts.payoff_range import PayoffRange
from cirheston_cli.core.parameters import Parameters

Key = TypeVar("Key")


class OnAGrid(NamedTuple):
    """The evidence for one contract on one grid."""

    payoff_range: PayoffRange
    exact: Exact | None = None
    # The quadrature of a contract with an exact price must agree with these sampled biases.
    checks: Sequence[SampledMean] = ()
    # Each comparison comes with the biases of the controls under its reference.
    comparisons: Sequence[tuple[Comparison, Controls]] = ()
    controls: Controls = Controls()
    # Its samples have missed their tail, and so tell no bias.
    has_heavy_tails: bool = False

    def contradicts_the_quadrature(self, m: Parameters) -> bool:
        if self.exact and isinstance(entry := self.exact.quadrature, Integrated):
            # A sample that diverged speaks of its own grid only, so it does not count here.
            checks = [one for one in self.checks if math.isfinite(one.value)]
            if any(one.contradicts(*entry) for one in checks):
                return True
        if self.has_heavy_tails:
            return False
        return any(one.contradicts(m, self.controls, theirs) for one, theirs in self.comparisons)


def biases_from(evidence: Mapping[Key, OnAGrid], m: Parameters) -> dict[Key, Bias]:
    """Once the quadrature is clearly wrong about a scheme, it may be within the noise elsewhere."""
    is_trusted = not any(grid.contradicts_the_quadrature(m) for grid in evidence.values())
    biases = {}
    for key, (payoff_range, exact, _, comparisons, controls, is_heavy) in evidence.items():
        if not is_trusted:
            controls = Controls()
            if exact and isinstance(exact.quadrature, Integrated):
                exact = exact._replace(quadrature=Objection.CONTRADICTED())
        compared = [one.sampled(m, payoff_range, controls, theirs) for one, theirs in comparisons]
        biases[key] = estimate_bias(payoff_range, exact, compared, is_heavy)
    return biases
