"""From a command's options to the study that they ask for."""

import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from cirheston_cli.cli.actions import console
from cirheston_cli.execution.threads import MAX_WORKERS
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.problems import InputError
from cirheston_cli.runner.kinds import Kind
from cirheston_cli.runner.setup import Where
from cirheston_cli.store import manifest as manifests
from cirheston_cli.store.admission import default_folder
from cirheston_cli.store.declarations import plugin_file
from cirheston_cli.store.identity import identity
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in, exists
from cirheston_cli.study.plugin import Plugin, load_plugin
from cirheston_cli.study.study import Study
from cirheston_cli.study.study_file import read_study, resolve_study


def requested(
    kind: Kind,
    file: str | None,
    settings: Sequence[str],
    plugins: Sequence[str],
    out: str | None,
    workers: str | None,
    scheduler: str | None,
    formats: Sequence[str],
    **keys: Any,
) -> tuple[Study, Where]:
    """The options that are not named here are the study's own keys."""
    threads = console.parsed("--workers", values.whole_from(1, MAX_WORKERS), workers)
    loaded: dict[Path, Plugin] = {Path(path).resolve(): load_plugin(path) for path in plugins}
    folder, earlier = Path(file or ""), None
    folder = folder.parent if folder.name == manifests.NAME else folder
    if file and exists(folder / manifests.NAME):
        earlier = manifests.read_manifest(folder)[1]
        loaded = _plugins_of(earlier, folder, loaded)
        written, start = Located.copy_of(earlier.as_mapping()), Path()
        written.place, written.is_generated = file, True
    else:
        written, start = read_study(file)
    given = _options(keys), settings, list(loaded.values())
    study = kind.prepared(resolve_study(written, start, *given, kind.defaults, kind.unused_keys))
    if not out and not (earlier and identity(earlier) == identity(study)):
        folder = default_folder(study)
    command = shlex.join(["cirheston", *sys.argv[1:]])
    figures = console.figure_formats(formats) if kind.writes_figures else ()
    return study, Where(Path(out) if out else folder, threads, scheduler, command, figures)


def _options(keys: dict[str, Any]) -> Located:
    flags = {p.name: p.opts[0] for p in click.get_current_context().command.params}
    options = Located()
    for key, value in keys.items():
        if value is not None and value != ():
            lone = isinstance(value, tuple) and len(value) == 1
            options.put(key, value[0] if lone else value, flags[key])
    return options


def _plugins_of(study: Study, folder: Path, loaded: dict[Path, Plugin]) -> dict[Path, Plugin]:
    # A plugin is named after its file, and the folder's copy may have a plainer file name.
    names = {folder.resolve() / plugin_file(plugin): plugin.name for plugin in study.plugins}
    loaded = {path: replace(one, name=names.get(path, one.name)) for path, one in loaded.items()}
    given = {plugin.name for plugin in loaded.values()}
    shipped = {load_plugin(file).kernel for file in built_in("payoffs").values()}
    if missing := [p for p in study.plugins if p.name not in given and p.kernel not in shipped]:
        flags = " ".join(f"--plugin {shlex.quote(str(folder / plugin_file(p)))}" for p in missing)
        raise InputError(f"{folder}: a folder never runs code by itself; add {flags}")
    return loaded
