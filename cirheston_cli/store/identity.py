"""What makes two studies the same one, so that they can share a folder.

Every stored sum is signed with the hash of this identity. Whatever changes the hash of a study
that could be written before makes all its folders useless.
"""

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from cirheston_cli.contracts import amounts
from cirheston_cli.study.checked import Checked
from cirheston_cli.study.study import CHANGEABLE_KEYS, Study

# These keys are part of every identity. The lists are frozen: never add to them. A key that comes
# later counts only where it differs from its default.
_FIRST_STUDY_KEYS = {
    *("models", "schemes", "levels", "base_steps", "seed", "norms", "p", "reference"),
    *("reference_scheme", "negativity", "vary", "payoffs", "strikes", "fixings", "rmse"),
}
_FIRST_MODEL_KEYS = {"kind", "v0", "kappa", "theta", "sigma", "rho", "mu", "dividend", "s0", "T"}


def identity(study: Study) -> dict[str, Any]:
    """All that decides what a path adds to the sums, whatever order it was written in."""
    keys = _keys_that_count(study, study.as_mapping(), _FIRST_STUDY_KEYS)
    for key in CHANGEABLE_KEYS:
        keys.pop(key, None)
    keys["models"] = {}
    for model in study.models:
        keys["models"][model.name] = _keys_that_count(model, dict(model), _FIRST_MODEL_KEYS)
        for remark in ("name", "omitted"):
            keys["models"][model.name].pop(remark, None)
    for unordered in keys.keys() & {"schemes", "norms", "p", "payoffs"}:
        keys[unordered] = sorted(keys[unordered])
    if study.strikes:
        keys["strikes"] = sorted(study.strikes, key=amounts.sort_key)
    if study.vary:
        keys["vary"] = {study.vary.key: sorted(study.vary.values)}
    if study.rmse:
        # The target may be tightened in the same folder, but a price shares no sums with a bias.
        keys["rmse"] = "given"
    if study.plugins:
        keys["plugins"] = {plugin.name: {"source": plugin.kernel} for plugin in study.plugins}
    return keys


def _keys_that_count(checked: Checked, plain: dict[str, Any], first: set[str]) -> dict[str, Any]:
    """`plain` has the values of the model or study in JSON's types, but none that is empty."""
    keys = {}
    for key, declared in type(checked).model_fields.items():
        if key in first:
            if key in plain:
                keys[key] = plain[key]
        elif getattr(checked, key) != declared.default:
            keys[key] = plain.get(key)
    return keys


def identity_hash(study: Study) -> str:
    return digest(identity(study))


def digest(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def differing_keys(there: dict[str, Any], here: dict[str, Any], within: str = "") -> Iterator[str]:
    """A line for each key in which a folder's identity differs from that of the study in hand."""
    for key in sorted(there.keys() | here.keys()):
        old, new = there.get(key), here.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from differing_keys(old, new, f"{within}{key}: ")
        elif old != new:
            yield f"{within}{key}: {_brief(old)} in the folder, {_brief(new)} here"


def _brief(value: object) -> str:
    if value is None:
        return "absent"
    return "present" if isinstance(value, dict) else str(value)
