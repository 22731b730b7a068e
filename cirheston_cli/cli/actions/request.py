"""From a command's options to the study that they ask for, and on to its results."""

import logging
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import yaml

from cirheston_cli.analysis.cautions import feller_notes, study_cautions
from cirheston_cli.analysis.results import Results, results_of
from cirheston_cli.cli.actions import console
from cirheston_cli.execution.cluster import Cluster
from cirheston_cli.execution.stored_run import run_into
from cirheston_cli.execution.threads import MAX_WORKERS, Threads, usable_cores
from cirheston_cli.execution.timing import seconds_for
from cirheston_cli.inputs.yaml_file import Located
from cirheston_cli.output.data_formats import as_csv
from cirheston_cli.problems import InputError
from cirheston_cli.store import manifest as manifests
from cirheston_cli.store.files import write_atomically
from cirheston_cli.store.folder import RunFolder, default_folder
from cirheston_cli.study import values
from cirheston_cli.study.model_file import exists
from cirheston_cli.study.plan import Plan, identity
from cirheston_cli.study.plugin import load_plugin
from cirheston_cli.study.study import Study
from cirheston_cli.study.study_file import read_study, resolve_study

log = logging.getLogger(__name__)


class Request:
    """The options of a command that runs a study. Those not named here are the study's own keys."""

    def __init__(
        self,
        file: str | None,
        settings: Sequence[str],
        plugins: Sequence[str],
        out: str | None,
        workers: str | None,
        scheduler: str | None,
        dry_run: bool,
        quiet: bool,
        formats: Sequence[str],
        **keys: Any,
    ) -> None:
        console.start_messages(quiet)
        self.formats, self.out = formats, Path(out) if out else None
        self.workers = console.parsed("--workers", values.whole_from(1, MAX_WORKERS), workers)
        self._settings, self._scheduler, self._dry_run = settings, scheduler, dry_run
        self._plugins = {Path(file).resolve(): load_plugin(file) for file in plugins}
        self._earlier: tuple[Path, Study] | None = None
        self._written, self._folder = self._read(file)
        flags = {p.name: p.opts[0] for p in click.get_current_context().command.params}
        self._options = Located()
        for key, value in keys.items():
            if value is not None and value != ():
                lone = isinstance(value, tuple) and len(value) == 1
                self._options.put(key, value[0] if lone else value, flags[key])

    def gives(self, key: str) -> bool:
        return key in self._options or key in Study.fields_among(self._written).values()

    def study(self, unused: Sequence[str], **defaults: Any) -> Study:
        return resolve_study(
            self._written,
            self._folder,
            self._options,
            self._settings,
            list(self._plugins.values()),
            defaults,
            unused,
        )

    @contextmanager
    def run(self, study: Study) -> Iterator[tuple[Results, Path]]:
        """Run the study and write its tables. The caller adds its own files to the folder."""
        plan = Plan(study)
        if self.out is None:
            goes_on = self._earlier and identity(self._earlier[1]) == identity(study)
            self.out = self._earlier[0] if self._earlier and goes_on else default_folder(study)
        command = shlex.join(["cirheston", *sys.argv[1:]])
        folder = RunFolder(self.out, plan, command)
        for note in feller_notes(plan):
            log.info(note)
        said = list(study_cautions(plan))
        console.warn(said)
        if self._dry_run:
            self._describe(folder)
            click.get_current_context().exit()
        workers = Cluster(self._scheduler) if self._scheduler else Threads(self.workers)
        with workers, RunFolder.locked(self.out, plan, command) as folder:
            results = results_of(run_into(folder, workers))
            for name, table in results.files.items():
                write_atomically(self.out / name, as_csv(table))
            console.warn(caution for caution in results.cautions if caution not in said)
            yield results, self.out
        log.info("The files are in %s", self.out)

    def _read(self, file: str | None) -> tuple[Located, Path]:
        folder = Path(file or "")
        if folder.name == manifests.NAME:
            folder = folder.parent
        if not file or not exists(folder / manifests.NAME):
            return read_study(file)
        _, study = manifests.read_manifest(folder)
        # A plugin is named after its file, and the folder's copy may have a plainer file name.
        names = {folder.resolve() / manifests.plugin_file(p): p.name for p in study.plugins}
        self._plugins = {
            path: replace(plugin, name=names.get(path, plugin.name))
            for path, plugin in self._plugins.items()
        }
        given = {plugin.name for plugin in self._plugins.values()}
        if missing := [plugin for plugin in study.plugins if plugin.name not in given]:
            copies = (str(folder / manifests.plugin_file(plugin)) for plugin in missing)
            flags = " ".join(f"--plugin {shlex.quote(copy)}" for copy in copies)
            raise InputError(f"{file}: a folder never runs code by itself; add {flags}")
        self._earlier = folder, study
        written = Located.copy_of(study.as_mapping())
        written.place = file
        return written, Path()

    def _describe(self, folder: RunFolder) -> None:
        study, job = folder.plan.study, folder.plan.job
        mapping = study.as_mapping() | {"chunk_size": folder.chunk_size}
        text = yaml.safe_dump(
            mapping, sort_keys=False, allow_unicode=True, default_flow_style=None, width=200
        )
        missing = study.paths - folder.chunks.paths_listed(study.paths, folder.chunk_size)
        seconds = seconds_for(job, missing, self.workers) if missing else 0
        click.echo(
            f"{text}# Folder: {folder.path}\n"
            f"# To compute: {missing:,} paths, {missing * job.steps_per_path:.3g} scheme steps\n"
            f"# Estimated time: {_duration(seconds)} on this machine, "
            f"with --workers {self.workers or usable_cores()}"
        )


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} seconds"
