"""Cached results that hold sentences, or that lack a field. Today's pass through unchanged."""

import json
import math
import re
from pathlib import Path
from typing import Any

from cirheston_cli.exact import amounts
from cirheston_cli.questions.bias.quadrature import Place
from cirheston_cli.questions.price.tables import Choice
from cirheston_cli.remarks import General
from cirheston_cli.runs import stored
from cirheston_cli.runs.stored import CachedResult
from cirheston_cli.study.consistency.faults import Flaw, Limit
from cirheston_cli.study.consistency.flaws import as_json


def read_cached(folder: Path, study_hash: str) -> dict[str, CachedResult]:
    return {
        name: result._replace(value=_upgraded(name, result.value))
        for name, result in stored.read_cached(folder, study_hash).items()
    }


def _upgraded(name: str, value: Any) -> Any:
    match name:
        case "flaws":
            return {
                scheme: {model: list(map(_flaw, flaws)) for model, flaws in by_model.items()}
                for scheme, by_model in value.items()
            }
        case "lookahead_limits":
            return {
                model: {"flaws": [_flaw(["x", limit.get("flaw", "")])]} | limit
                for model, limit in value.items()
            }
        case "quadrature":
            return {
                _place(place): {contract: _entry(entry) for contract, entry in entries.items()}
                for place, entries in value.items()
            }
        case "looks":
            # The rounds of format 2 drew no maxima, and had no twins.
            return [[*one, False, False][:7] for one in value]
        case "prices":
            return [one if isinstance(one, dict) else _choice(*one) for one in value]
        # A verdict had one model, and now has an item for each of a book.
        case "verdict" if isinstance(value, dict):
            return [value | {"unseen": list(map(_remark, value["unseen"]))}]
        case "engine-bias" if not (value and isinstance(value[0], list)):
            return [[row if "scheme_bias" in row else _engine_bias(row) for row in value]]
    return value


def _engine_bias(row: dict[str, Any]) -> dict[str, Any]:
    """By the method `fit`, its bias was that of the schemes, and it stays as it was signed."""
    keys = "bias", "bias_stderr"
    of_schemes = {f"scheme_{key}": row[key] if row["method"] == "fit" else math.nan for key in keys}
    return row | of_schemes | {"remarks": list(map(_remark, row["remarks"]))}


def _remark(stored: dict[str, Any]) -> dict[str, Any]:
    """A verdict of format 3 keeps the words of a status that has since gone, or changed."""
    match stored["status"], *stored["details"]:
        case "SMALL_MISSES", has_v:
            text = "a variance that is off by under 4%, or a drift by under a tenth of the noise"
            text += "" if has_v else ", or without v a sigma that is off by under a tenth"
        case ("SCHEMES_DIFFER",):
            text = "the schemes that fit do not agree on it; more paths would tell them apart"
        case "PATHS_WOULD_DECIDE", count:
            text = f"about {count:,.0f} of the engine's paths would decide it"
        case "NO_OWN_PRICE", True:
            text = "the table has no such price, so nothing checks the fit here"
        case _:
            return stored
    return General.TEXT(text).as_json()


def _flaw(flaw: Any) -> Any:
    if isinstance(flaw, dict):
        return flaw
    quantity, text = flaw
    limit = Limit.NOT_CHECKED if "draws random numbers of its own" in text else Limit.ANOTHER
    return as_json([Flaw(quantity, General.TEXT(text), limit)])[0]


def _entry(entry: Any) -> Any:
    return General.TEXT(entry).as_json() if isinstance(entry, str) else entry


def _place(key: str) -> str:
    """A key had the model, the scheme and N, and then perhaps some words."""
    fields, end = json.JSONDecoder().raw_decode(key)
    if len(fields) == len(Place._fields):
        return key
    found = re.fullmatch(r"( as the reference)?(?: within (.+))?(?: (.+))?", key[end:])
    assert found
    tolerance = amounts.parser("bp", "%", "vol")(found[2]) if found[2] else None
    return (
        Place(*fields)
        ._replace(is_reference=bool(found[1]), payoff=found[3], tolerance=tolerance)
        .key
    )


def _choice(*fields: Any) -> dict[str, Any]:
    """Its one possible note was on heavy tails. Format 2 ended there, and took out no forward."""
    forward = fields[11] if fields[11:] else None
    return dict(zip(Choice._fields, [*fields[:9], bool(fields[9]), forward], strict=True))
