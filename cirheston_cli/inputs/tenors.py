"""A length of time as the market quotes it: 1D, 2W, 6M or 1Y."""

import re

from cirheston_cli.inputs import numbers

_IN_A_YEAR = {"d": 365, "w": 52, "m": 12, "y": 1}
_TENOR = re.compile(
    r"(\d{1,6}(?:\.\d{1,20})?) ?(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)"
)


def is_tenor(value: object) -> bool:
    return isinstance(value, str) and bool(_TENOR.fullmatch(numbers.normalised(value[:100])))


def years(value: object) -> float:
    """A tenor, or a plain number of years."""
    if isinstance(value, str) and (tenor := _TENOR.fullmatch(numbers.normalised(value[:100]))):
        return float(tenor[1]) / _IN_A_YEAR[tenor[2][0]]
    return numbers.real(value)
