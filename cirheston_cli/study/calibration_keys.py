"""What the keys of a calibration file suggest."""

import difflib
import functools
import re

from cirheston_cli.inputs.names import normalised_name
from cirheston_cli.study.model import Model

CORE = {"v0", "kappa", "theta", "sigma", "rho"}
MARKET = {"s0", "mu", "dividend", "T"}

_FIELDS = {normalised_name(spelling): field for spelling, field in Model.known_keys().items()}
# A block under such a name has a model's keys, but holds a first guess or bounds, and no result.
_NO_RESULT = {"initial", "init", "guess", "start", "x0", "bounds", "bound", "lower", "upper"}
_NO_RESULT |= {"min", "max", "lb", "ub", "stderr", "se", "std", "error", "errors", "fixed", "vary"}
# A block under such a name may hold the spot, the rates and the maturity.
_OF_THE_MARKET = {"market", "mkt", "quotes", "quote", "data", "inputs", "input", "underlying"}
_OF_THE_MARKET |= {"option", "contract", "rates", "meta", "metadata", "snapshot", "asset"}
# Such keys belong to jumps, rough volatility or a second variance.
_OTHER_MODEL = re.compile(
    r"jump|hurst|^(lambda|lam|mu|sigma|delta|nu)j$|^lambda$|^(kappa|theta|rho)2$"
)


def field_of(key: str) -> str | None:
    return _FIELDS.get(normalised_name(key))


def words(key: str) -> list[str]:
    """The words of snake_case, camelCase or plain text."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", key[:100]).lower())


def is_no_result(name: str) -> bool:
    return bool(_NO_RESULT.intersection(words(name)))


def is_market(name: str) -> bool:
    return bool(_OF_THE_MARKET.intersection(words(name)))


def suggests_another_model(key: str) -> bool:
    return bool(_OTHER_MODEL.search(normalised_name(key)))


@functools.lru_cache(maxsize=2**12)
def misspelt(key: str) -> str | None:
    """The parameter's name that this key misses by a slip."""
    typed = normalised_name(key)
    if len(typed) > 24 or typed in _FIELDS:
        return None
    # The usual slips are two swapped letters, an o for a zero, and a doubled letter.
    slips = [typed[:i] + typed[i + 1] + typed[i] + typed[i + 2 :] for i in range(len(typed) - 1)]
    slips += [typed.replace("o", "0"), re.sub(r"(.)\1", r"\1", typed)]
    names = [name for name, field in _FIELDS.items() if field in CORE | MARKET]
    near = [slip for slip in slips if slip in names]
    near += difflib.get_close_matches(typed, [name for name in names if len(name) > 2], 1, 0.8)
    return near[0] if near else None


def hinted(key: str) -> str | None:
    """The market term that a longer key starts with, as T_days does."""
    parts = words(key)
    field = field_of(parts[0]) if parts else None
    return field if field in MARKET else None
