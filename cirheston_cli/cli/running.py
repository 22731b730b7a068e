"""The action of every command that runs a study: resolve its options, run it, and print."""

import logging
import shlex
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import yaml

from cirheston_cli.cli import console
from cirheston_cli.core.head_start import head_start
from cirheston_cli.core.job import Job
from cirheston_cli.core.walk.layout import StepFailed
from cirheston_cli.display.answer import Shown
from cirheston_cli.notation import duration, figure
from cirheston_cli.problems import InputError, RunError
from cirheston_cli.questions.advice.tables import require_all_within
from cirheston_cli.questions.question import Question
from cirheston_cli.questions.registry import QUESTIONS
from cirheston_cli.reading.located import Located
from cirheston_cli.runner.admission import default_folder
from cirheston_cli.runner.reader import read_manifest
from cirheston_cli.runner.running import run_study
from cirheston_cli.runner.setup import Setup, Where, require_room, set_up, size_of
from cirheston_cli.runs import manifest as manifests
from cirheston_cli.runs.chunks import CPU, CUDA, device_named
from cirheston_cli.runs.manifest import plugin_file
from cirheston_cli.runs.threads import MAX_WORKERS
from cirheston_cli.runs.timing import seconds_for
from cirheston_cli.study import values
from cirheston_cli.study.catalog import built_in
from cirheston_cli.study.plugins.plugin import Plugin, load_plugin, loaded_in_place
from cirheston_cli.study.study import Study
from cirheston_cli.study.study_file import read_study, resolve_study

log = logging.getLogger(__name__)


def run(name: str, dry_run: bool, quiet: bool, check: bool = False, **given: Any) -> None:
    """`name` is that of a question, and `check` is the option of `advise`."""
    console.start_messages(quiet)
    question, here = QUESTIONS[name], Path.cwd()
    study, where = requested(question, **given)
    assert where.out
    folder = where.out.relative_to(here) if where.out.is_relative_to(here) else where.out
    if dry_run:
        _describe(set_up(study, question, where), folder)
        return
    for_prices = "payoffs" not in question.unused_keys
    with head_start(for_prices) if where.threads > 1 else nullcontext():
        results = run_study(study, question, where)
    is_a_document = console.table_format(given["formats"]) in ("markdown", "latex")
    shown = Shown.IN_A_DOCUMENT if is_a_document else Shown.ALWAYS
    console.show(given["formats"], results.answer.printout(shown))
    log.info("The files are in %s", folder)
    if results.answer.failure:
        raise RunError(results.answer.failure)
    if check:
        require_all_within(results.study, results.advice)


def _describe(setup: Setup, folder: Path) -> None:
    """Print the resolved study as YAML, and in comments what running it would take."""
    study, where = setup.plan.study, setup.where
    console.warn(setup.warnings)
    style: dict[str, Any] = {"allow_unicode": True, "default_flow_style": None, "width": 200}
    console.echo(yaml.safe_dump(study.as_mapping(), sort_keys=False, **style), nl=False)
    console.echo(f"# Folder: {folder}")
    console.echo(
        f"# Needs: about {size_of(setup.memory)} of memory and {size_of(setup.disk)} of disk"
    )
    require_room(setup)
    if setup.question.main_job and setup.folder:
        job = setup.question.main_job(setup.plan)
        missing = study.paths - (
            0 if setup.folder.starts_anew else setup.folder.paths_stored(study)
        )
        try:
            estimate = _estimate(job, missing, where)
        except StepFailed as error:
            raise RunError(f"The trial run stopped because {error}.") from None
        console.echo(
            f"# To compute: {missing:,} paths, "
            f"{figure(missing * job.steps_per_path)} scheme steps\n"
            f"# Estimated time: {estimate}"
        )
    if setup.question.further_work:
        console.echo(f"# Not counted: {setup.question.further_work}")


def _estimate(job: Job[Any], paths: int, where: Where) -> str:
    if paths and where.device != CPU and not where.scheduler:
        from cirheston_cli.runs.gpu import Gpu

        gpu = Gpu()
        placement = gpu.place(job, paths, where.device, where.threads)
        if placement.device == CUDA:
            return f"{duration(gpu.seconds_for(job, paths))} on {placement.gpu}"
    seconds = seconds_for([job], paths, where.workers)[0] if paths else 0
    return f"{duration(seconds)} on this machine, with --workers {where.threads}"


def requested(
    question: Question,
    file: str | None,
    names: Sequence[str],
    settings: Sequence[str],
    plugins: Sequence[str],
    out: str | None,
    workers: str | None,
    scheduler: str | None,
    device: str | None,
    formats: Sequence[str],
    **keys: Any,
) -> tuple[Study, Where]:
    """The options that are not named here are the study's own keys."""
    threads = console.parsed("--workers", values.whole_from(1, MAX_WORKERS), workers)
    wish = console.parsed("--device", device_named, device) or CPU
    with loaded_in_place(plugins) as loaded:
        by_file = dict(zip((Path(path).resolve() for path in plugins), loaded, strict=True))
        study, own_folder = _study(question, file, names, settings, by_file, _options(keys))
        # A plugin may change the working folder at any time.
        start = Path.cwd() if study.plugins else Path()
    named = out or own_folder
    folder = start / named if named else default_folder(study, start)
    command = shlex.join(["cirheston", *sys.argv[1:]])
    return study, Where(folder, threads, scheduler, command, console.figure_formats(formats), wish)


def _study(
    question: Question,
    file: str | None,
    names: Sequence[str],
    settings: Sequence[str],
    loaded: dict[Path, Plugin],
    options: Located,
) -> tuple[Study, Path | None]:
    """With it comes the folder that FILE names, if that holds this very study."""
    # FILE is either an earlier run or a study file.
    earlier_folder, earlier = manifests.run_folder(file), None
    if earlier_folder:
        _, earlier = read_manifest(earlier_folder)
        loaded = _plugins_of(earlier, earlier_folder, loaded)
        written, paths_start_from = Located.copy_of(earlier.as_mapping()), Path()
        written.place, written.is_generated = str(file), True
        if names:
            written.put("map", names, "--map")
    else:
        written, paths_start_from = read_study(file, names)
    study = resolve_study(
        written,
        paths_start_from,
        options=options,
        settings=settings,
        plugins=list(loaded.values()),
        defaults=question.defaults,
        unused=question.unused_keys,
    )
    study = question.prepared(study)
    return study, earlier_folder if earlier and earlier.identity == study.identity else None


def _options(keys: dict[str, Any]) -> Located:
    """The options that were given, each with its flag as the place to name in a message."""
    flags = {option.name: option.opts[0] for option in click.get_current_context().command.params}
    options = Located()
    for key, value in keys.items():
        if value is None or value == ():
            continue
        # Given once, a repeatable option may itself hold a list, as in --scheme FTE,QE.
        if isinstance(value, tuple) and len(value) == 1:
            value = value[0]
        options.put(key, value, flags[key])
    return options


def _plugins_of(study: Study, folder: Path, loaded: dict[Path, Plugin]) -> dict[Path, Plugin]:
    """The loaded plugins under the names that the earlier run gave them. None may be missing."""
    # A plugin is named after its file, and the folder's copy may have a plainer file name.
    names = {folder.resolve() / plugin_file(plugin): plugin.name for plugin in study.plugins}
    loaded = {path: replace(one, name=names.get(path, one.name)) for path, one in loaded.items()}
    given = {plugin.name for plugin in loaded.values()}
    shipped = {load_plugin(file).kernel for file in built_in("payoffs").values()}
    missing = []
    for plugin in study.plugins:
        if plugin.name not in given and plugin.kernel not in shipped:
            missing += ["--plugin", str(folder / plugin_file(plugin))]
    if missing:
        raise InputError(f"{folder}: a folder never runs code by itself; add {shlex.join(missing)}")
    return loaded
