"""Numbers as people type them: 4e-2, 0,04, 4%, 10^5, 100 000. An ambiguous one is refused."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal, DecimalException

from cirheston_cli.problems import InputError, shown

_DASHES = str.maketrans(dict.fromkeys("−–—‐‑‒", "-"))
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,4})?", re.ASCII)
# This matches 10^5, 2**10 and 2.5 x 10^-3, as a factor, a base and an exponent.
_POWER = re.compile(r"(?:(.+?) ?[x×*·] ?)?(\d{1,3}) ?(?:\^|\*\*) ?([+-]?\d{1,3})")
# One mark before exactly three digits may group thousands, or may be the decimal mark.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?: ?%)?")
_GROUPED = re.compile(
    r"""(?P<whole> [+-]? [1-9]\d{0,2}
            (?: (?:,\d\d)* ,\d{3}                                 # as in India: 1,00,000
              | (?P<mark>[.,'’ ]) \d{3} (?: (?P=mark) \d{3} )*    # in threes, with one mark
            )
        )
        (?P<rest>.*)""",
    re.VERBOSE,
)
# A whole number is cut off here, far past every limit, so that 1e9999 costs no memory.
_LARGEST_WHOLE = Decimal("1e30")


_IN_A_YEAR = {"d": 365, "w": 52, "m": 12, "y": 1}
_TENOR = re.compile(
    r"(\d{1,6}(?:\.\d{1,20})?) ?(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)"
)


class Stored(str):
    """A workbook's numeric cell. Its point is a decimal mark, whatever the text around it has."""


class Unreadable(str):
    """What stands where a number should, and is refused for its `reason` if it is ever used."""

    reason: str

    @classmethod
    def because(cls, reason: str, text: str) -> "Unreadable":
        unreadable = cls(text)
        unreadable.reason = reason
        return unreadable


def normalised(text: str) -> str:
    """Plain digits, minus signs and carets in place of their typeset forms."""
    text = re.sub("([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", r"^\1", text)
    return unicodedata.normalize("NFKC", text).translate(_DASHES).strip().lower()


def real(value: object) -> float:
    """A finite number."""
    number = float(_exact(value, whole=False))
    if not math.isfinite(number):
        raise NotANumber(f"{shown(value)} is not a finite number")
    return number + 0.0  # Adding zero turns -0 into 0.


def whole(value: object) -> int:
    number = _exact(value, whole=True)
    if not number.is_finite() or number != number.to_integral_value():
        raise NotANumber(f"{shown(value)} is not a whole number")
    return int(min(max(number, -_LARGEST_WHOLE), _LARGEST_WHOLE))


def is_number(text: str) -> bool:
    """Whether the text is a number, even an ambiguous one."""
    try:
        return math.isfinite(real(text))
    except InputError as error:
        return not isinstance(error, NotANumber)


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The one that these numbers prove their writer to use, if they agree."""
    proved: set[str] = set()
    for text in texts:
        # A decimal mark is the last mark in its number, and occurs only once.
        marks = re.findall("[.,]", text)
        if marks and marks.count(marks[-1]) == 1 and marks[-1] not in proved:
            is_unclear = isinstance(text, Stored) or _EITHER_WAY.fullmatch(normalised(text))
            if not is_unclear and is_number(text):
                proved.add(marks[-1])
    return proved.pop() if len(proved) == 1 else None


def settled(text: str, decimal_mark: str | None) -> str:
    """1,500 or 1.500 as it is meant by a writer with that habit. Any other text stays."""
    either = _EITHER_WAY.fullmatch(text.replace("−", "-"))
    if not (either and decimal_mark) or isinstance(text, Stored):
        return text
    return text.replace(either[1], "." if either[1] == decimal_mark else "")


class NotANumber(InputError):
    """Unlike an ambiguous number, this is best answered with the range that was expected."""


def _exact(value: object, whole: bool) -> Decimal:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return Decimal(int(value) if isinstance(value, numbers.Integral) else float(value))
    if isinstance(value, Unreadable):
        raise InputError(value.reason)
    if isinstance(value, str) and len(value) < 100:
        with suppress(DecimalException):
            return _from_text(value if _PLAIN.fullmatch(value) else normalised(value), whole)
    raise NotANumber(f"{shown(value)} is not a number")


def _from_text(text: str, whole: bool) -> Decimal:
    if text.endswith("%"):
        return _plain(text[:-1], whole) / 100
    if power := _POWER.fullmatch(text):
        return _plain(power[1] or "1", whole) * Decimal(power[2]) ** int(power[3])
    if text.count("/") == 1:
        numerator, denominator = text.split("/")
        return _plain(numerator, whole) / _plain(denominator, whole)
    return _plain(text, whole)


def _plain(text: str, whole: bool) -> Decimal:
    # This drops the underscores of 100_000, and the space of "- 0.7".
    text = re.sub(r"(?<=\d)_(?=\d)|(?<=^[+-]) ", "", text.strip())
    if not (either := _EITHER_WAY.fullmatch(text)):
        text = _ungrouped(text).replace(",", ".")
    # Without a known habit, only the English readings are taken: a count of 1,500, or 1.500.
    elif either[1] == ("," if whole else "."):
        text = text.replace(",", "")
    else:
        meanings = (
            f"{Decimal(text.replace(',', '.')).normalize():f} or {text.replace(either[1], '')}"
        )
        raise InputError(f"{text} is ambiguous: write {meanings}")
    if not _PLAIN.fullmatch(text):
        raise DecimalException
    return Decimal(text)


def _ungrouped(text: str) -> str:
    """The number without the marks between its thousands."""
    grouped = _GROUPED.fullmatch(text)
    if not grouped:
        return text
    # What follows the groups must be decimals, behind another mark than theirs.
    decimal_marks = {".", ","} - {grouped["mark"] or ","}
    if grouped["rest"] and grouped["rest"][0] not in decimal_marks:
        return text
    return re.sub("[.,'’ ]", "", grouped["whole"]) + grouped["rest"]


def is_tenor(value: object) -> bool:
    return isinstance(value, str) and bool(_TENOR.fullmatch(normalised(value[:100])))


def years(value: object) -> float:
    """A tenor, or a plain number of years."""
    if isinstance(value, str) and (tenor := _TENOR.fullmatch(normalised(value[:100]))):
        return float(tenor[1]) / _IN_A_YEAR[tenor[2][0]]
    return real(value)
