"""The manifests of formats 1 to 3."""

import csv
from contextlib import suppress
from pathlib import Path
from typing import Any

from cirheston_cli.problems import InputError
from cirheston_cli.reading.sheets import as_text
from cirheston_cli.runs.folder import Admitted
from cirheston_cli.runs.manifest import read_manifest
from cirheston_cli.runs.stored import cached_path

# Until manifests listed them, these were the tables of each kind of study, and the cached results.
_TABLES = {
    "errors": ["errors.csv", "rates.csv"],
    "sweep": ["errors.csv", "rates.csv"],
    "paper": ["errors.csv", "rates.csv", "comparison.csv"],
    "paper-explained": ["errors.csv", "rates.csv", "comparison.csv", "explanation.csv"],
    "bias": ["bias.csv", "weak_rates.csv"],
    "advice": ["bias.csv", "weak_rates.csv", "advice.csv", "overall.csv"],
    "price": ["price.csv", "levels.csv"],
}
_CACHED = ("flaws", "looks", "lookahead_limits", "prices", "quadrature", "ranges")
# This marks a payoff that read v, before such payoffs had a reference of their own.
READ_V = "read_v"


def upgraded(manifest: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`format` keeps its value, since it tells how the stored numbers were made."""
    if manifest["format"] == 1:
        manifest = _from_format_1(manifest, folder)
    if manifest["format"] == 2 and manifest["kind"] == "price":
        # A price noted a chunk size there, but never used it.
        manifest["study"].pop("chunk_size")
    for declared in manifest["plugins"].values() if manifest["format"] < 4 else ():
        if "v" in declared.get("reads", ()):
            # Its reference was QE-M, as it still is for a payoff that reads only the integral.
            declared |= {"reads": ["integral"], READ_V: True}
    tables = _TABLES.get(manifest["kind"], [])
    if manifest["study"].get("negativity"):
        tables = [*tables, "negativity.csv"]
    cached = [name for name in _CACHED if cached_path(folder, name).exists()]
    manifest.setdefault("begun_in_format", manifest["format"])
    if manifest["begun_in_format"] < 3:
        manifest["may_lack_seals"] = True
    manifest.setdefault("files", {name: None for name in tables if _begins_as_ours(folder / name)})
    if manifest.get("may_lack_seals"):
        # No table has this hash, so each of them is kept before it is replaced.
        manifest["files"] = {
            name: hashed or "unknown" for name, hashed in manifest["files"].items()
        }
    manifest.setdefault("needs", {"parts": list(manifest["parts"]), "facts": cached})
    return manifest


def _begins_as_ours(table: Path) -> bool:
    try:
        with table.open("rb") as file:
            return file.read(20).startswith((b"model,", b"scheme,N,"))
    except OSError:
        return False


def _from_format_1(manifest: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Format 1 had one sample set, and knew neither its kind nor the tolerance of its advice."""
    study = dict(manifest["study"])
    if "payoffs" in study and (advice := rows_of(folder / "advice.csv")):
        with suppress(KeyError, TypeError, ValueError):
            study["tolerance"] = float(advice[0]["tolerance"])
    plugins = {}
    for name, declared in manifest["plugins"].items():
        plugins[name] = _with_weak_orders(name, declared, folder)
    computed = []
    if manifest["paths_done"]:
        who = {key: manifest.get(key) for key in ("command", "packages", "machine")}
        computed.append({"part": "", "paths": [0, manifest["paths_done"]], **who})
    return manifest | {
        "kind": _kind_in_format_1(study, folder),
        "study": study,
        "plugins": plugins,
        "totals_of": study["paths"],
        "parts": {},
        "computed": computed,
    }


def _kind_in_format_1(study: dict[str, Any], folder: Path) -> str:
    if "payoffs" in study:
        return "advice" if "tolerance" in study else "bias"
    if (folder / "comparison.csv").exists():
        return "paper"
    return "sweep" if "vary" in study else "errors"


def _with_weak_orders(name: str, declared: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The manifest left out the order that a bias study shows, but its table has it."""
    orders = dict(declared["orders"])
    for row in rows_of(folder / "weak_rates.csv"):
        with suppress(KeyError, TypeError, ValueError):
            if row["scheme"] == name:
                orders[f"{float(row['feller'])} x sup 1.0"] = float(row["proved"])
    return declared | {"orders": orders}


def rows_of(path: Path) -> list[dict[str, str]]:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
    except (OSError, ValueError, csv.Error):
        return []
    return [{column: as_text(str(cell)) for column, cell in row.items()} for row in rows]


def may_lack_a_seal(file: Path) -> bool:
    """Whether a figure or a report lies where a run wrote its own before there were seals."""
    folder = file.parent.parent if file.parent.name == "plots" else file.parent
    with suppress(InputError):
        return bool(read_manifest(folder, upgraded)[0].get("may_lack_seals"))
    return False


def may_lack_requests(folder: Admitted) -> bool:
    """Until format 4 no seal said how its figure was asked for, perhaps with a style."""
    return bool(folder.manifest and folder.manifest["format"] < 4)
