"""Gathers the report's sections and fills in its template."""

import base64
import json
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from cirheston_cli import __version__
from cirheston_cli.analysis.cautions import feller_notes
from cirheston_cli.analysis.rates import local_slopes
from cirheston_cli.analysis.results import BiasResults, Results
from cirheston_cli.output import layouts
from cirheston_cli.output.plots import main_pages
from cirheston_cli.output.plots.page import Page, render
from cirheston_cli.output.report.findings import findings
from cirheston_cli.output.text_formats import Block
from cirheston_cli.paper.comparison import agreement
from cirheston_cli.study.run import Run

# Each panel is an image of its own, so that a phone can stack them.
_PANEL_INCHES = 3.5


def report_html(
    results: Results,
    name: str,
    manifest: dict[str, Any] | None = None,
    comparison: pd.DataFrame | None = None,
) -> str:
    run = results.run
    sentences = findings(results)
    sections: dict[str, Sequence[Block]] = {}
    if comparison is not None:
        sentences += agreement(comparison)
        sections["Comparison with the paper"] = layouts.comparison_blocks(comparison)
    folded: dict[str, Sequence[Block]] = {}
    if isinstance(results, BiasResults):
        folded["Prices and biases"] = layouts.bias_blocks(results.bias)
    else:
        folded["Slopes between levels"] = layouts.slope_blocks(local_slopes(results.errors))
        if results.negativity is not None:
            folded["Negativity"] = layouts.negativity_blocks(results.negativity)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html.jinja").render(
        name=name,
        kind="Option bias" if isinstance(results, BiasResults) else "Strong convergence",
        version=__version__,
        findings=sentences,
        parameters=_parameters(run) if run else [],
        rates=layouts.rate_blocks(results),
        figures=[(page.title, _images(page)) for page in main_pages(results)],
        sections=sections,
        folded=folded,
        warnings=results.cautions,
        notes=list(feller_notes(run.plan)) if run else [],
        manifest=manifest,
        manifest_text=json.dumps(manifest, indent=2, ensure_ascii=False),
        repeat=_repeat_command(results, manifest) if manifest else None,
    )


def _parameters(run: Run) -> list[Block]:
    study, steps = run.study, run.plan.job.measure.grids.steps
    against = "2N" if study.reference is None else f"N = {steps[-1]}"
    text = (
        f"{run.paths:,} paths from seed {study.seed}, on N = {steps[0]}..{steps[-2]} steps, each "
        f"compared with {against} on the same Brownian path. "
        f"Schemes: {', '.join(scheme.name for scheme in study.schemes)}."
    )
    if study.vary:
        text += f" Varied: {study.vary.key} = {', '.join(f'{v:g}' for v in study.vary.values)}."
    return [text, layouts.listing("Models", layouts.model_table(study.models))]


def _images(page: Page) -> list[tuple[str, str]]:
    pictures = (render(Page("", "", [panel]), "svg", _PANEL_INCHES) for panel in page.panels)
    return [
        (panel.title, base64.b64encode(picture).decode())
        for panel, picture in zip(page.panels, pictures, strict=True)
    ]


def _repeat_command(results: Results, manifest: dict[str, Any]) -> str:
    command = (
        "bias" if isinstance(results, BiasResults) else "sweep" if results.is_sweep else "simulate"
    )
    plugins = [word for p in manifest["plugins"].values() for word in ("--plugin", p["file"])]
    return shlex.join(["cirheston", command, "manifest.json", *plugins, "--out", "again"])
