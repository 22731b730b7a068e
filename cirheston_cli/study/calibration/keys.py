"""What the keys of a calibration file suggest."""

import difflib
import functools
import re
from collections.abc import Iterable

from cirheston_cli.reading.names import normalised_name, words
from cirheston_cli.study.model import Model

CORE = {"v0", "kappa", "theta", "sigma", "rho"}
MARKET = {"s0", "mu", "dividend", "T"}
NUMBERS = CORE | MARKET
# A mapping or a header with this many of the five core parameters is a model's.
FEWEST_PARAMETERS = 3
# These keys may hold a maturity. They may as well hold a date or a count of days.
TENOR_KEYS = {"tenor", "expiry", "expiration", "term", "tau", "τ", "timetoexpiry"}
# A table's records lie under this key, and so does the title of a row or a column.
UNNAMED = ""

_FIELDS = {normalised_name(spelling): field for spelling, field in Model.known_keys().items()}
# A block under such a name has a model's keys, but holds a first guess or bounds, and no result.
_NO_RESULT = {"initial", "init", "guess", "start", "x0", "bounds", "bound", "lower", "upper"}
_NO_RESULT |= {"min", "max", "lb", "ub", "stderr", "se", "std", "error", "errors", "fixed", "vary"}
_NO_RESULT |= {"stdev", "stddev", "iqr", "tstat", "pvalue", "gradient", "jacobian"}
# These say the same only as a whole name, and not in capitals, where they may be tickers.
_NO_RESULT_ALONE = {"cv", "sd", "sem", "mad", "ci", "range", "ranges", "limits", "count", "grad"}
# A row of a table has its title in any column, so only the plainest of titles count there.
_NO_RESULT_CELLS = {"std", "stderr", "stdev", "stddev", "stderror", "standarderror"}
_NO_RESULT_CELLS |= {"lowerbound", "upperbound", "initialguess"}
# Whatever lies under such a name describes a fit, and is none.
_STATISTICS = {"bootstrap", "statistics", "stats", "uncertainty", "diagnostics", "sensitivity"}
# A block under such a name may hold the spot, the rates and the maturity.
_OF_THE_MARKET = {"market", "mkt", "quotes", "quote", "data", "inputs", "input", "underlying"}
_OF_THE_MARKET |= {"option", "contract", "rates", "meta", "metadata", "snapshot", "asset"}
_OF_THE_MARKET |= {"terms"}

_OF_JUMPS = re.compile(r"jump|^(lambda|lam|mu|sigma|delta|nu)j$")
# Such keys belong to rough volatility or to a second variance.
_OF_OTHER_MODELS = re.compile(r"hurst|^(kappa|theta|rho)2$")
# Alone, an intensity might be a price of risk. Beside one of the others, it is that of jumps.
_INTENSITY = {"lambda", "λ", "lam", "intensity"}
_JUMP_MEAN = {"nu", "alpha", "m", "kbar"}
_JUMP_SPREAD = {"delta", "δ", "gamma"}

# Other authors give one of the five parameters such a name.
_LETTERS = {"alpha", "beta", "gamma", "delta", "epsilon", "eps", "zeta", "lambda", "nu", "omega"}
_LETTERS |= {*"αβγδεζλνωabck", "psi", "phi", "vol", "volatility", "speed", "level", "mean"}

# These keys hold a fit's outcome, each with the values that mean a failure.
_FAILED = {"failed", "fail", "failure", "error", "diverged", "notconverged", "rejected", "false"}
_OUTCOMES = {
    **dict.fromkeys(("status", "result", "outcome", "fitstatus"), _FAILED),
    **dict.fromkeys(("success", "converged", "ok", "valid"), frozenset({"false", "no", "0"})),
    "failed": {"true", "yes", "1"},
}


def field_of(key: str) -> str | None:
    return _FIELDS.get(normalised_name(key))


def fields_of(keys: Iterable[str]) -> dict[str, str]:
    """The keys of one mapping that stand for a field, some only by the company that they keep."""
    keys = list(keys)
    fields = {key: field for key in keys if (field := field_of(key))}
    if not CORE.intersection(fields.values()):
        return fields
    by_name = {normalised_name(key): key for key in keys}
    # A short rate is often written dr = a (b - r) dt + sigma sqrt(r) dW.
    if {"r0", "a", "b"} <= by_name.keys() and not {"kappa", "theta"} & set(fields.values()):
        fields |= {by_name["a"]: "kappa", by_name["b"]: "theta"}
    if "rho" not in fields.values() and "r0" not in by_name:
        correlations = [key for key in keys if _names_a_correlation(key)]
        if len(correlations) == 1:
            fields[correlations[0]] = "rho"
    for key in of_jumps(keys):
        fields.pop(key, None)
    return fields


def names_parameters(keys: Iterable[str]) -> bool:
    return len(CORE.intersection(fields_of(keys).values())) >= FEWEST_PARAMETERS


def _names_a_correlation(key: str) -> bool:
    is_one = bool({"corr", "correlation"}.intersection(words(key)))
    return is_one and not (is_no_result(key) or is_of_jumps(key))


def is_no_result(name: str) -> bool:
    return bool(_NO_RESULT.intersection(words(name)))


def marks_no_result(names: Iterable[str], cells: Iterable[str]) -> bool:
    """Whether a name that a block stands under says so, or one of its own cells."""
    for name in names:
        if is_no_result(name) or (normalised_name(name) in _NO_RESULT_ALONE and not name.isupper()):
            return True
    return any(normalised_name(cell).replace(".", "") in _NO_RESULT_CELLS for cell in cells)


def holds_statistics(name: str) -> bool:
    return bool(_STATISTICS.intersection(words(name)))


def kind_in(key: str, value: object) -> str | None:
    """heston or cir, if this key says which the model is."""
    if isinstance(value, str) and normalised_name(key) in ("kind", "model", "type"):
        return kind if (kind := normalised_name(value)) in ("heston", "cir") else None
    return None


def is_outcome(key: str) -> bool:
    return normalised_name(key) in _OUTCOMES


def says_failed(key: str, value: object) -> bool:
    failures = _OUTCOMES.get(normalised_name(key), ())
    return isinstance(value, str) and normalised_name(value) in failures


def is_market(name: str) -> bool:
    return bool(_OF_THE_MARKET.intersection(words(name)))


def is_of_jumps(key: str) -> bool:
    return bool(_OF_JUMPS.search(normalised_name(key)))


def of_jumps(keys: Iterable[str]) -> list[str]:
    """The keys of one mapping that describe jumps."""
    names = {key: normalised_name(key) for key in keys}
    present = set(names.values())
    short_names: set[str] = set()
    if present & _INTENSITY and present & (_JUMP_MEAN | _JUMP_SPREAD):
        short_names = _INTENSITY | _JUMP_MEAN | _JUMP_SPREAD
        # If the jumps have a spread and no other mean, mu is their mean and no interest rate.
        if not present & _JUMP_MEAN and not any(map(is_of_jumps, names)):
            short_names |= {"mu", "μ"}
    return [key for key, name in names.items() if name in short_names or is_of_jumps(key)]


def is_of_another_model(key: str) -> bool:
    name = normalised_name(key)
    return name == "lambda" or bool(_OF_OTHER_MODELS.search(name))


@functools.lru_cache(maxsize=2**12)
def misspelt(key: str) -> str | None:
    """The parameter's name that this key misses by a slip."""
    typed = normalised_name(key)
    # An implied volatility is one letter from a dividend.
    if len(typed) > 24 or typed in _FIELDS or typed == "iv":
        return None
    # The usual slips are two swapped letters, an o for a zero, and a doubled letter.
    slips = [typed[:i] + typed[i + 1] + typed[i] + typed[i + 2 :] for i in range(len(typed) - 1)]
    slips += [typed.replace("o", "0"), re.sub(r"(.)\1", r"\1", typed)]
    names = [name for name, field in _FIELDS.items() if field in NUMBERS]
    near = [slip for slip in slips if slip in names]
    near += difflib.get_close_matches(typed, [name for name in names if len(name) > 2], 1, 0.8)
    return near[0] if near else None


def may_be_a_parameter(key: str) -> bool:
    """Whether a key that stands for no field may be an author's own name for one of the five."""
    return any(word in _LETTERS or field_of(word) in CORE for word in words(key)[:1]) or (
        field_of(misspelt(key) or "") in CORE
    )


def hinted(key: str) -> str | None:
    """The market term that a longer key starts with, as T_days does."""
    parts = words(key)
    field = field_of(parts[0]) if parts else None
    return field if field in MARKET else None
