"""Biases by quadrature, as a run caches them: by grid, and then by contract."""

import functools
import importlib
import json
from collections.abc import Callable
from typing import Any, NamedTuple

from cirheston_cli.contracts.amounts import Amount
from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import PAYOFFS
from cirheston_cli.core.measures.prices import control_strikes
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.walk.layout import Series

CACHE_NAME = "quadrature"
NOT_COMPUTED = "it was not computed on this grid"
_CONTROLS = "control"

# For advice, a bias is exact enough once it is this many error estimates from the tolerance,
_ERRORS_FROM_THE_TOLERANCE = 10
# and its error estimate is below this share of the tolerance, or this share of the bias itself.
_SHARE_OF_THE_TOLERANCE, _SHARE_OF_THE_BIAS = 1 / 20, 1 / 100

# An entry is [bias, error estimate], or the reason why the quadrature is not trusted.
Entry = list[float] | str


class Wanted(NamedTuple):
    """What to compute on a grid: the contracts with an exact price, and controls for the others."""

    contracts: tuple[Contract, ...]
    with_twins: bool = False
    # Without this, the puts are left out if each contract, or its twin, has a bias of its own.
    always_with_puts: bool = True
    # The scheme takes the mean of a whole path by the trapezoid rule, as a reference does.
    by_trapezoids: bool = False
    # With a tolerance, nothing is computed more exactly than advice needs it.
    tolerance: Amount | None = None


def key(model: str, series: Series, steps: int) -> str:
    """The place of a grid's entries."""
    return json.dumps([model, series.scheme.name, steps])


def key_for(place: str, tolerance: Amount | None) -> str:
    """Entries that are only good enough for a tolerance have a place of their own."""
    return place if tolerance is None else f"{place} within {tolerance}"


def task(series: Series, steps: int, wanted: Wanted) -> Callable[[], dict[str, Entry]]:
    """A function that computes one grid's entries."""
    # Only a run with a quadrature waits for SciPy's splines. They are imported here, since threads
    # that import them at the same time can block each other.
    importlib.import_module("cirheston_cli.analysis.quadrature.scheme_bias")
    return functools.partial(_entries, series, steps, wanted)


def known_place(cached: dict[str, Any], place: str, tolerance: Amount | None) -> str | None:
    """Where the run has a grid's entries, if it has any. Rough ones come second."""
    for candidate in (place, key_for(place, tolerance)):
        if candidate in cached.get(CACHE_NAME, {}):
            return candidate
    return None


def entry(cached: dict[str, Any], place: str, contract: Contract) -> Entry:
    entries = cached.get(CACHE_NAME, {}).get(place, {})
    found: Entry = entries.get(contract.key, NOT_COMPUTED)
    return found


def twin_entry(cached: dict[str, Any], place: str, contract: Contract) -> list[float] | None:
    """The entry of the contract's twin, if it has one that is trusted."""
    found = entry(cached, place, contract.twin) if contract.twin else NOT_COMPUTED
    return None if isinstance(found, str) else found


def objection(cached: dict[str, Any], place: str) -> str | None:
    """Why no entry of a grid is trusted, if none is. Its place may have a payoff's name added."""
    entries = []
    for stored_place, of_the_place in cached.get(CACHE_NAME, {}).items():
        if stored_place.startswith(place):
            entries += of_the_place.values()
    return entries[0] if entries and all(isinstance(one, str) for one in entries) else None


def control_puts(m: Parameters) -> tuple[Contract, ...]:
    return tuple(Contract(PAYOFFS["european-put"], k) for k in control_strikes(m).tolist())


def control_entries(cached: dict[str, Any], place: str) -> list[list[float]] | None:
    """The entries of the control puts, if all of them are trusted."""
    entries = cached.get(CACHE_NAME, {}).get(place, {})
    found = [entries[name] for name in sorted(entries) if name.startswith(f"({_CONTROLS}")]
    return found if found and not any(isinstance(one, str) for one in found) else None


def decides(tolerance: float, bias: float, error: float) -> bool:
    """Whether a bias is exact enough to tell if it is within the tolerance, and to be shown."""
    is_clear = _ERRORS_FROM_THE_TOLERANCE * error <= abs(abs(bias) - tolerance)
    return is_clear and serves_as_a_control(tolerance, bias, error)


def serves_as_a_control(tolerance: float, bias: float, error: float) -> bool:
    return error <= max(_SHARE_OF_THE_TOLERANCE * tolerance, _SHARE_OF_THE_BIAS * abs(bias))


def _suits_any_payoff(put: Contract, m: Parameters) -> Callable[[float, float, float], bool]:
    """A user's payoff, and so its tolerance, may be on another scale than the put."""
    usual_aim = put.payoff.quadrature_aim * put.payoff.unit(m)
    return lambda tolerance, _, error: error <= min(_SHARE_OF_THE_TOLERANCE * tolerance, usual_aim)


@functools.lru_cache(maxsize=2**12)
def _entries(series: Series, steps: int, wanted: Wanted) -> dict[str, Entry]:
    from cirheston_cli.analysis.quadrature.scheme_bias import SchemeBias
    from cirheston_cli.analysis.quadrature.variance_step import Untrusted

    quadrature, m = SchemeBias(series, steps, wanted.by_trapezoids), series.model

    def entry_of(contract: Contract, rule: Callable[..., bool] | None = None) -> Entry:
        is_enough = None
        if rule and wanted.tolerance is not None:
            is_enough = functools.partial(rule, contract.in_price_units(wanted.tolerance, m))
        try:
            bias, error = quadrature.of(contract, is_enough)
        except Untrusted as reason:
            return str(reason)
        # They are rounded, so that the last bits of a linear algebra library change no file.
        return [float(f"{bias:.9g}"), float(f"{error:.2g}")]

    entries = {c.key: entry_of(c, decides) for c in wanted.contracts if c.payoff.has_exact_price}
    for twin in (contract.twin for contract in wanted.contracts):
        if wanted.with_twins and twin and twin.key not in entries:
            entries[twin.key] = entry_of(twin, serves_as_a_control)

    on_the_price = [contract for contract in wanted.contracts if contract.payoff.quantity == "x"]
    if not wanted.always_with_puts:
        on_the_price = [
            contract
            for contract in on_the_price
            if isinstance(entries.get((contract.twin or contract).key, NOT_COMPUTED), str)
        ]
    if on_the_price:
        for index, put in enumerate(control_puts(m)):
            entries[f"({_CONTROLS} {index})"] = entry_of(put, _suits_any_payoff(put, m))
    return entries
