"""Amounts as quants write them: 0.05, 90%, 5bp and 0.1vol."""

import functools
import re
from collections.abc import Callable
from contextlib import suppress

from cirheston_cli.problems import InputError, shown
from cirheston_cli.reading import numbers

# An amount is a number in price units, or text that holds a number and its unit.
Amount = float | str

_PARTS_OF_ONE = {"%": 100, "bp": 10_000}
_WITH_UNIT = re.compile(r"(.+?) ?(%|bp|vol)s?")


def parser(*units: str) -> Callable[[object], Amount]:
    """A parser of a positive number, bare or in one of these units."""

    def parse(value: object) -> Amount:
        figure, unit = value, ""
        text = numbers.normalised(value[:100]) if isinstance(value, str) else ""
        if written := _WITH_UNIT.fullmatch(text):
            figure, unit = written.groups()
        with suppress(numbers.NotANumber):
            number = numbers.real(figure)
            if number > 0 and not unit:
                return number
            if number > 0 and unit in units:
                return f"{number:.15g}{unit}"
        raise InputError(
            f"must be a number > 0, bare or in {' or '.join(units)}, not {shown(value)}"
        )

    return parse


def split(amount: Amount) -> tuple[float, str]:
    if isinstance(amount, str):
        number = amount.rstrip("%bpvol")
        return float(number), amount[len(number) :]
    return amount, ""


def is_share(amount: Amount | None) -> bool:
    return amount is not None and split(amount)[1] in _PARTS_OF_ONE


@functools.lru_cache(maxsize=2**12)  # Each batch of paths asks again.
def in_price_units(amount: Amount, whole: float) -> float:
    """`whole` is what 100% stands for."""
    number, unit = split(amount)
    if not unit:
        return number
    # Rounding to 15 digits makes 110% of 100 the very same strike as 110.
    return float(f"{number * whole / _PARTS_OF_ONE[unit]:.15g}")


def sort_key(amount: Amount) -> tuple[str, float]:
    number, unit = split(amount)
    return unit, number
