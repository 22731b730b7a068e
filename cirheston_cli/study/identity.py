"""What makes two studies the same one, so that they can share a folder.

Every stored sum is signed with the hash of this identity. Whatever changes the hash of a study
that could be written before makes all its folders useless.
"""

import hashlib
import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from cirheston_cli.exact import amounts
from cirheston_cli.study.checked import Checked

if TYPE_CHECKING:
    from cirheston_cli.study.study import Study

# These keys change no path's numbers, so a folder can go on with other values of them.
_CHANGEABLE_KEYS = ("name", "paths", "fit", "chunk_size", "tolerance", "notional", "max_paths")
# These keys are part of every identity. The lists are frozen: never add to them. A key that comes
# later counts only where it differs from its default.
_FIRST_STUDY_KEYS = {
    *("models", "schemes", "levels", "base_steps", "seed", "norms", "p", "reference"),
    *("reference_scheme", "negativity", "vary", "payoffs", "strikes", "fixings", "rmse"),
}
_FIRST_MODEL_KEYS = {"kind", "v0", "kappa", "theta", "sigma", "rho", "mu", "dividend", "s0", "T"}


class Identity(NamedTuple):
    """All that decides what a path adds to the sums, whatever order it was written in."""

    keys: dict[str, Any]
    hash: str

    def differences(self, here: "Identity") -> list[str]:
        """A line for each key in which this, a folder's, differs from the study in hand."""
        return list(_differing_keys(self.keys, here.keys))


def identity_of(study: "Study") -> Identity:
    keys = _keys_that_count(study, study.as_mapping(), _FIRST_STUDY_KEYS)
    for key in _CHANGEABLE_KEYS:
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
        keys["vary"] = {key: sorted(swept) for key, swept in study.vary.by_key.items()}
    for moveable in keys.keys() & {"dump", "prices"}:
        keys[moveable] = keys[moveable]["sha256"]
    if "rmse" in keys:
        # The target may be tightened in the same folder, so only its presence counts.
        keys["rmse"] = "given"
    if study.plugins:
        keys["plugins"] = {plugin.name: {"source": plugin.kernel} for plugin in study.plugins}
    return Identity(keys, digest(keys))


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


def digest(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _differing_keys(there: dict[str, Any], here: dict[str, Any], within: str = "") -> Iterator[str]:
    for key in sorted(there.keys() | here.keys()):
        old, new = there.get(key), here.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differing_keys(old, new, f"{within}{key}: ")
        elif old != new:
            yield f"{within}{key}: {_brief(old)} in the folder, {_brief(new)} here"


def _brief(value: object) -> str:
    if value is None:
        return "absent"
    return "present" if isinstance(value, dict) else str(value)
