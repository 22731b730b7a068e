"""manifest.json: what was run, with what, when, and how far it got."""

import json
import platform
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cirheston_cli import __version__
from cirheston_cli.core.noise import STREAM_VERSION
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.problems import InputError
from cirheston_cli.store import format_1
from cirheston_cli.store.declarations import declarations, stand_in
from cirheston_cli.store.files import write_atomically
from cirheston_cli.study.study import Study

FORMAT = 3
NAME = "manifest.json"

Manifest = dict[str, Any]


class DamagedManifest(InputError):
    pass


def new_manifest(study: Study, kind: str, command: str) -> Manifest:
    return {
        "format": FORMAT,
        "stream_version": STREAM_VERSION,
        "kind": kind,
        "status": "running",
        "paths_done": 0,
        "totals_of": 0,  # the count of paths in totals.sums
        "command": command,
        "seed": study.seed,
        "study": study.as_mapping(),
        "plugins": {plugin.name: declarations(plugin, study) for plugin in study.plugins},
        "parts": {},
        "computed": [],
        "packages": _packages(),
        "machine": {"cpu": cpu_name(), "system": f"{platform.system()} {platform.machine()}"},
        "times": {"started": now(), "finished": None, "seconds": 0.0},
    }


def write_manifest(folder: Path, manifest: Manifest) -> None:
    text = json.dumps(manifest, indent=2, ensure_ascii=False, allow_nan=False)
    write_atomically(folder / NAME, text + "\n", durable=True)


def read_manifest(folder: Path) -> tuple[Manifest, Study]:
    """The manifest and its study. Reading runs no plugin: stand-ins repeat what each declared."""
    path = folder / NAME
    if not path.is_file():
        raise InputError(f"{folder}: is a folder, but not a run's: it has no {NAME}")
    try:
        manifest = json.loads(path.read_bytes())
        newest = {"format": FORMAT, "stream_version": STREAM_VERSION}
        newer = next((key for key in newest if manifest[key] > newest[key]), None)
        if newer is None:
            manifest = format_1.upgraded(manifest, folder) if manifest["format"] == 1 else manifest
            is_a_price = manifest["kind"] == "price"
            if is_a_price and manifest["format"] == 2:
                manifest["study"].pop("chunk_size")  # It was noted there, but never used.
            study = _study_of(manifest)
            if (study.chunk_size or is_a_price) and _is_whole(manifest):
                return manifest, study
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        newer = None
    if newer is None:
        raise DamagedManifest(f"{path}: is damaged, or was not written by cirheston")
    raise InputError(
        f"{folder}: has {newer.replace('_', ' ')} {manifest[newer]}, and cirheston {__version__} "
        f"reads up to {newest[newer]}; upgrade cirheston to open it"
    )


def _study_of(manifest: Manifest) -> Study:
    keys = dict(manifest["study"])
    for name, declared in manifest["plugins"].items():
        plugin = stand_in(name, declared)
        key = "schemes" if isinstance(plugin, Scheme) else "payoffs"
        if name in keys[key]:
            keys[key] = [plugin if listed == name else listed for listed in keys[key]]
        if isinstance(plugin, Scheme) and keys.get("reference_scheme") == name:
            keys["reference_scheme"] = plugin
    return Study(**keys)


def _is_whole(manifest: Manifest) -> bool:
    counts = [manifest["times"]["seconds"], manifest["totals_of"]]
    counts += [end for entry in manifest["computed"] for end in entry["paths"]]
    for name, part in manifest["parts"].items():
        counts += [part["paths"], part["totals_of"], part["chunk_size"] - 1]
        counts.append(0 if re.fullmatch(r"[\w-]+", name) else -1)  # it names a folder
    return bool(manifest["status"]) and "kind" in manifest and min(counts) >= 0


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def cpu_name() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _packages() -> dict[str, str]:
    versions = {"cirheston": __version__, "python": platform.python_version()}
    for package in ("numpy", "numba", "llvmlite", "scipy", "pandas"):
        versions[package] = __import__(package).__version__
    return versions
