"""Biases by quadrature, as a run caches them: by grid, and then by contract."""

import functools
import importlib
import json
from collections.abc import Callable, Sequence
from typing import Any

from cirheston_cli.contracts.contract import Contract
from cirheston_cli.contracts.payoffs import PAYOFFS
from cirheston_cli.core.measures.prices import control_strikes
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.walk.layout import Series

CACHE_NAME = "quadrature"
_CONTROLS = "control"

# An entry is [bias, error estimate], or the reason why the quadrature is not trusted.
Entry = list[float] | str


def key(model: str, series: Series, steps: int) -> str:
    return json.dumps([model, series.scheme.name, steps])


def task(
    series: Series, steps: int, contracts: Sequence[Contract]
) -> Callable[[], dict[str, Entry]]:
    """A function that computes one grid's entries, for these contracts and the control puts."""
    # Only a run with a quadrature waits for SciPy's splines. They are imported here, since threads
    # that import them at the same time can block each other.
    importlib.import_module("cirheston_cli.analysis.quadrature.scheme_bias")
    return functools.partial(_entries, series, steps, tuple(contracts))


def entry(cached: dict[str, Any], place: str, contract: Contract) -> Entry:
    entries = cached.get(CACHE_NAME, {}).get(place, {})
    found: Entry = entries.get(contract.key, "it has not been computed")
    return found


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


@functools.lru_cache(maxsize=2**12)
def _entries(series: Series, steps: int, contracts: tuple[Contract, ...]) -> dict[str, Entry]:
    from cirheston_cli.analysis.quadrature.scheme_bias import SchemeBias
    from cirheston_cli.analysis.quadrature.variance_step import Untrusted

    wanted = {c.key: c for c in contracts if c.payoff.has_exact_price}
    if any(contract.payoff.quantity == "x" for contract in contracts):
        for index, put in enumerate(control_puts(series.model)):
            wanted[f"({_CONTROLS} {index})"] = put
    quadrature = SchemeBias(series, steps)
    entries: dict[str, Entry] = {}
    for name, contract in wanted.items():
        try:
            bias, error = quadrature.of(contract)
            # They are rounded, so that the last bits of a linear algebra library change no file.
            entries[name] = [float(f"{bias:.9g}"), float(f"{error:.2g}")]
        except Untrusted as reason:
            entries[name] = str(reason)
    return entries
