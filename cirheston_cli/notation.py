"""The one style of figures for people: plain decimals, to the digits that matter."""

import math

# Beyond these sizes the zeros could no longer be counted, and a power of ten is written.
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-9, 1e15
# From this size a rounded figure has commas between its thousands.
_GROUPED_FROM = 1e4
# A fitted figure is written with no more significant digits, and no more decimals, than these.
_WRITTEN_DIGITS, _WRITTEN_DECIMALS = 7, 9


def figure(value: float, digits: int = 3) -> str:
    """To so many significant digits at most: 230, 0.0000139, 34,000,000."""
    if value == 0:
        return "0"
    if not _SMALLEST_PLAIN <= abs(value) < _LARGEST_PLAIN:
        return f"{value:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    text = f"{rounded:.{max(digits - 1 - _magnitude(rounded), 0)}f}"
    if abs(rounded) >= _GROUPED_FROM and digits <= _magnitude(rounded):
        return f"{rounded:,.0f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def with_error(value: float, error: float, most_digits: int) -> tuple[str, str]:
    """Both to the error's second digit, unless that would give the value more than `most_digits`.

    An error is then rounded up, since one of zero would claim an exact figure.
    """
    if error == 0:
        return figure(value, most_digits), "0"
    size = max(abs(value), error)
    if not _SMALLEST_PLAIN <= size < _LARGEST_PLAIN:
        return figure(value, min(most_digits, 4)), figure(error, 2)
    decimals = 1 - _magnitude(float(f"{error:.2g}"))
    most_decimals = min(most_digits - 1 - _magnitude(size), 1 - _magnitude(_SMALLEST_PLAIN))
    if decimals > most_decimals:
        decimals = most_decimals
        error = math.ceil(round(error * 10.0**decimals, 6)) / 10.0**decimals
        error = max(error, 10.0**-decimals)
    return _fixed(value, decimals), _fixed(error, decimals)


def _magnitude(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _fixed(value: float, decimals: int) -> str:
    # Adding zero takes the sign off a zero.
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def duration(seconds: float) -> str:
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            count = seconds / length
            return f"{count:,.1f} {unit}" if count < 1e6 else f"{count:.1e} {unit}"
    return f"{seconds:.1f} seconds"


def as_written(value: float) -> float:
    """A fitted figure as a file has it. The digits beyond are far below any sampling noise."""
    # Adding zero takes the sign off a zero, where rounding alone would have chosen it.
    return float(f"{round(value, _WRITTEN_DECIMALS):.{_WRITTEN_DIGITS}g}") + 0.0
