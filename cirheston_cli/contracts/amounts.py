"""Amounts as quants write them: 0.05, 90%, 5bp and 0.1vol."""

import functools
import re
from collections.abc import Callable

from cirheston_cli.inputs import numbers
from cirheston_cli.problems import InputError, shown

# A number in price units, or text that holds a number and its unit.
Amount = float | str

_PARTS_OF_ONE = {"%": 100, "bp": 10_000}
_WITH_UNIT = re.compile(r"(.+?) ?(%|bp|vol)s?")


def parser(*units: str) -> Callable[[object], Amount]:
    """Reads a positive number, bare or in one of these units."""

    def parse(value: object) -> Amount:
        written = isinstance(value, str) and _WITH_UNIT.fullmatch(numbers.normalised(value[:100]))
        try:
            number = numbers.real(written[1] if written else value)
            if number > 0 and (not written or written[2] in units):
                return f"{number:.15g}{written[2]}" if written else number
        except numbers.NotANumber:
            pass
        raise InputError(
            f"must be a number > 0, bare or in {' or '.join(units)}, not {shown(value)}"
        )

    return parse


def split(amount: Amount) -> tuple[float, str]:
    if isinstance(amount, str):
        number = amount.rstrip("%bpvol")
        return float(number), amount[len(number) :]
    return amount, ""


@functools.lru_cache(maxsize=2**12)  # each batch of paths asks again
def in_price_units(amount: Amount, whole: float) -> float:
    """`whole` is what 100% stands for."""
    number, unit = split(amount)
    return float(f"{number * whole / _PARTS_OF_ONE[unit]:.15g}") if unit else number


def sort_key(amount: Amount) -> tuple[str, float]:
    return split(amount)[::-1]
