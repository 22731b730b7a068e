"""The action of every command that runs a study: parse, run, print."""

import logging
from typing import Any

import click
import yaml

from cirheston_cli.analysis.options.advice import shortfalls
from cirheston_cli.cli.actions import console
from cirheston_cli.cli.actions.request import requested
from cirheston_cli.execution.timing import duration, seconds_for
from cirheston_cli.problems import RunError
from cirheston_cli.runner.kinds import KINDS
from cirheston_cli.runner.running import run_study
from cirheston_cli.runner.setup import Setup, Where, require_room, set_up
from cirheston_cli.study.plan import MAIN

log = logging.getLogger(__name__)


def run(kind_name: str, dry_run: bool, quiet: bool, check: bool = False, **given: Any) -> None:
    console.start_messages(quiet)
    kind = KINDS[kind_name]
    study, where = requested(kind, **given)
    if dry_run:
        _describe(set_up(study, kind, where), where)
        return
    results = run_study(study, kind, where)
    console.show(given["formats"], *results.answer())
    log.info("The files are in %s", where.out)
    if check and (schemes := shortfalls(study, results.advice)):
        raise RunError(
            f"The tolerance is not shown to hold in every case for {', '.join(schemes)}."
        )


def _describe(setup: Setup, where: Where) -> None:
    study = setup.plan.study
    console.warn(setup.warnings)
    style: dict[str, Any] = {"allow_unicode": True, "default_flow_style": None, "width": 200}
    click.echo(
        f"{yaml.safe_dump(study.as_mapping(), sort_keys=False, **style)}# Folder: {where.out}"
    )
    click.echo(f"# Needs: {setup.footprint}")
    require_room(setup)
    if setup.kind.main_job and setup.folder:
        job = setup.kind.main_job(setup.plan)
        stored = setup.folder.files(MAIN).paths_listed(study.paths, study.chunk_size or 1)
        missing = study.paths - stored
        seconds = seconds_for(job, missing, where.workers) if missing else 0
        click.echo(
            f"# To compute: {missing:,} paths, {missing * job.steps_per_path:.3g} scheme steps\n"
            f"# Estimated time: {duration(seconds)} on this machine, with --workers {where.threads}"
        )
    if setup.kind.further_work:
        click.echo(f"# Not counted: {setup.kind.further_work}")
