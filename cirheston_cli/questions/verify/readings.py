"""The value that an engine behaves as if a parameter had, and what an error in it could cost."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from cirheston_cli.core.parameters import Parameters
from cirheston_cli.exact.contract import Contract
from cirheston_cli.exact.payoffs import PAYOFFS
from cirheston_cli.questions.verify import slips
from cirheston_cli.questions.verify.finding import RATE, SHARE, Cause, Tested, Unseen
from cirheston_cli.questions.verify.slips import Slip
from cirheston_cli.remarks import Remark

# Two figures agree within so many standard errors. Chance then seldom parts any of the few dozen
# that a right engine has compared.
STDERRS = 4
# With 8 times the steps, a scheme of the order 1/4 leaves less than this share of its miss.
_NEARER = 0.7
# A slip explains a reading up to this share of what it does, which the grid may blur.
_OF_A_SHIFT = 0.1

OF_THE_VARIANCE = "v0", "theta", "kappa", "sigma"
PARAMETERS = *OF_THE_VARIANCE, "rho", RATE


def parameters_of(quantities: tuple[str, ...]) -> tuple[str, ...]:
    return PARAMETERS if "x" in quantities else OF_THE_VARIANCE


class Reading(NamedTuple):
    name: str
    found: float
    stderr: float
    # A right engine reads within these.
    low: float
    high: float

    @property
    def is_off(self) -> bool:
        return self.is_off_by(STDERRS)

    def is_off_by(self, stderrs: float) -> bool:
        return max(self.low - self.found, self.found - self.high) > stderrs * self.stderr

    @property
    def reach(self) -> float:
        """How far the parameter could be off."""
        return max(self.found - self.low, self.high - self.found) + STDERRS * self.stderr

    def as_a_cause(self, m: Parameters) -> Remark:
        return Cause.PARAMETER_OFF(self.name, self.found, value_of(m, self.name))


def stays(miss: float, finer_miss: float, stderr: float) -> bool:
    """Whether a miss is the engine's. One that falls with 8 times the steps is the grid's."""
    return abs(finer_miss) + 2 * stderr >= _NEARER * abs(miss)


def as_tested(label: str, readings: Iterable[Reading]) -> tuple[Tested, ...]:
    return tuple(Tested(f"parameters, {label}", *one) for one in readings)


def value_of(m: Parameters, name: str) -> float:
    return float({RATE: m.mu - m.dividend, SHARE: 1.0, **m._asdict()}[name])


def with_value(m: Parameters, name: str, value: float) -> Parameters:
    if name == RATE:
        # A payoff is still discounted at mu.
        return m._replace(dividend=m.mu - value)
    if name == SHARE:
        return m._replace(v0=value * m.v0, theta=value * m.theta)
    if name == "rho":
        value = min(max(value, -1), 1)
        return m._replace(rho=value, rho_bar=math.sqrt(1 - value**2))
    return m._replace(**{name: value})


def explains(other: Parameters, m: Parameters, readings: Sequence[Reading], has_v: bool) -> bool:
    """Whether an engine that has the other model in place of m would give these readings."""
    # Another T shows as faster moves. Without v, that is also a higher variance, and rho is read
    # against that higher sigma.
    speed = other.T / m.T
    speeds = {"kappa": speed, RATE: speed, SHARE: speed, "sigma": math.sqrt(speed)}
    if not has_v:
        speeds |= {"v0": speed, "theta": speed, "sigma": speed, "rho": 1 / math.sqrt(speed)}

    def is_met(one: Reading) -> bool:
        value = value_of(other, one.name) * speeds.get(one.name, 1)
        shift = value - value_of(m, one.name)
        if one.is_off:
            return abs(one.found - value) <= STDERRS * one.stderr + _OF_A_SHIFT * abs(shift)
        return not one._replace(found=one.found - shift).is_off

    return all(map(is_met, readings))


def slips_behind(m: Parameters, readings: Sequence[Reading], has_v: bool) -> list[Slip]:
    slipped = slips.of_the_model(m, with_small=True)
    return [*dict.fromkeys(one.slip for one in slipped if explains(one.model, m, readings, has_v))]


def nudge_of(m: Parameters, name: str) -> float:
    """A change of the parameter that is small, and stays within its range."""
    return {RATE: 0.01, "rho": -math.copysign(0.1, m.rho)}.get(name, value_of(m, name) / 10)


def nudged(m: Parameters, name: str) -> Parameters:
    return with_value(m, name, value_of(m, name) + nudge_of(m, name))


def nudges_left(m: Parameters, readings: Sequence[Reading]) -> dict[str, float]:
    """By how many of its nudges each parameter could still be off."""
    return {one.name: one.reach / abs(nudge_of(m, one.name)) for one in readings}


def blind_spot(m: Parameters, nudges: Mapping[str, float]) -> tuple[Remark, ...]:
    """The most that an error of so many nudges, in any one parameter, does to a plain contract."""
    has_prices = not nudges.keys() <= set(OF_THE_VARIANCE)
    put, bond = Contract(PAYOFFS["european-put"], m.forward), Contract(PAYOFFS["bond"])
    contract = put if has_prices else bond
    price = contract.exact_price(m)
    # Ten nudges are all of a parameter.
    costs = {
        name: min(count, 10) * abs(contract.exact_price(nudged(m, name)) - price)
        for name, count in nudges.items()
    }
    name = max(costs, key=lambda name: costs[name], default=None)
    if name is None or not costs[name] > 0:
        return ()
    points = costs[name] / contract.in_price_units("1vol", m) if has_prices else math.nan
    what = "a put at the money" if has_prices else "the bond"
    return (Unseen.COULD_COST(name, costs[name], what, points if points > 0 else None),)
