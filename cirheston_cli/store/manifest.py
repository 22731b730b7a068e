"""manifest.json: what was run, with what, when, and how far it got."""

import json
import platform
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cirheston_cli import __version__
from cirheston_cli.core.noise import STREAM_VERSION
from cirheston_cli.core.parameters import Parameters
from cirheston_cli.core.schemes.scheme import Scheme
from cirheston_cli.problems import InputError
from cirheston_cli.store.files import file_name, write_atomically
from cirheston_cli.study.study import Study

FORMAT = 1
NAME = "manifest.json"

Manifest = dict[str, Any]


class DamagedManifest(InputError):
    pass


def new_manifest(study: Study, chunk_size: int, command: str) -> Manifest:
    return {
        "format": FORMAT,
        "stream_version": STREAM_VERSION,
        "status": "running",
        "paths_done": 0,
        "command": command,
        "seed": study.seed,
        "study": study.as_mapping() | {"chunk_size": chunk_size},
        "plugins": {plugin.name: _declarations(plugin, study) for plugin in study.plugins},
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
            stand_ins = {name: _stand_in(name, d) for name, d in manifest["plugins"].items()}
            schemes = [stand_ins.get(name, name) for name in manifest["study"]["schemes"]]
            study = Study(**manifest["study"] | {"schemes": schemes})
            if study.chunk_size and manifest["status"] and manifest["times"]["seconds"] >= 0:
                return manifest, study
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        newer = None
    if newer is None:
        raise DamagedManifest(f"{path}: is damaged, or was not written by cirheston")
    raise InputError(
        f"{folder}: has {newer.replace('_', ' ')} {manifest[newer]}, and cirheston {__version__} "
        f"reads up to {newest[newer]}; upgrade cirheston to open it"
    )


def plugin_file(plugin: Scheme) -> str:
    """Where a run's folder keeps its copy of the plugin."""
    return f"plugins/{file_name(plugin.name)}.py"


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


def _declarations(plugin: Scheme, study: Study) -> dict[str, Any]:
    models = [case.model for case in study.cases]
    reasons = [(model.parameters, plugin.undefined(model.parameters)) for model in models]
    questions = [
        (model.feller, quantity, norm, p)
        for model in models
        for quantity in model.quantities
        for norm in study.norms
        for p in study.p
    ]
    orders = [(question, plugin.order(*question)) for question in questions]
    return {
        "file": plugin_file(plugin),
        "kernel": plugin.kernel,
        "undefined": {_key(model): reason for model, reason in reasons if reason},
        "orders": {_key(question): order for question, order in orders if order is not None},
    }


def _key(arguments: tuple[object, ...]) -> str:
    return " ".join(map(str, arguments))


def _stand_in(name: str, declared: dict[str, Any]) -> Scheme:
    undefined, orders = dict(declared["undefined"]), dict(declared["orders"])

    def cannot_step(u: float, w: float, h: float, m: Parameters) -> float:
        raise NotImplementedError("a run's folder never runs code")

    return Scheme(
        name=name,
        description="A plugin",
        kernel=declared["kernel"],
        step=cannot_step,
        undefined=lambda model: undefined.get(_key(model)),
        order=lambda *question: orders.get(_key(question)),
        source="",
    )
