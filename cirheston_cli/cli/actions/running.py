"""The actions of the commands that run a study."""

from functools import partial
from typing import Any

from cirheston_cli.analysis.advice import advice_table, verdicts
from cirheston_cli.analysis.results import BiasResults, Results, StrongResults
from cirheston_cli.cli.actions import console
from cirheston_cli.cli.actions.request import Request
from cirheston_cli.cli.actions.saving import save_figures, save_report
from cirheston_cli.execution.timing import seconds_for
from cirheston_cli.output import layouts
from cirheston_cli.output.data_formats import as_csv
from cirheston_cli.paper.comparison import CAVEATS, comparison_table, published_rates
from cirheston_cli.problems import InputError
from cirheston_cli.store.files import write_atomically
from cirheston_cli.study import values
from cirheston_cli.study.study import Study

__all__ = ["Request", "advise", "bias", "reproduce", "simulate", "sweep"]


_OPTION_KEYS = ("payoffs", "strikes")
_ERROR_KEYS = ("norms", "p", "reference", "negativity")
_ADVISED_SCHEMES = ("FTE", "PTE", "AE", "SE", "HM", "QE", "QE-M")


def simulate(request: Request) -> None:
    with request.run(request.study(unused=_OPTION_KEYS)) as (results, _):
        _show_rates(request, results)


def sweep(request: Request) -> None:
    study = request.study(unused=_OPTION_KEYS)
    if study.vary is None:
        raise InputError("sweep needs --vary KEY=VALUES, as in --vary feller=0.5,1,2")
    with request.run(study) as (results, folder):
        save_figures(results, folder / "plots", request.formats)
        _show_rates(request, results)


def reproduce(request: Request) -> None:
    study = request.study(unused=())
    if published_rates(study).empty:
        raise InputError("These options leave nothing that the paper tabulates; use `simulate`.")
    with request.run(study) as (results, folder):
        assert isinstance(results, StrongResults)
        comparison = comparison_table(study, results.errors)
        write_atomically(folder / "comparison.csv", as_csv(comparison))
        save_figures(results, folder / "plots", request.formats)
        save_report(results, folder, folder / "report.html")
        console.show(request.formats, comparison, layouts.comparison_blocks(comparison), CAVEATS)


def bias(request: Request) -> None:
    with request.run(_option_study(request, finest_steps=1024)) as (results, folder):
        assert isinstance(results, BiasResults)
        save_figures(results, folder / "plots", request.formats)
        blocks = layouts.bias_blocks(results.bias) + layouts.rate_blocks(results)
        console.show(request.formats, results.bias, blocks)


def advise(request: Request, tolerance_text: str) -> None:
    tolerance = console.parsed("--tolerance", values.positive, tolerance_text)
    study = _option_study(request, finest_steps=4096, schemes=_ADVISED_SCHEMES)
    with request.run(study) as (results, folder):
        assert isinstance(results, BiasResults) and tolerance
        advice = advice_table(results.run, tolerance, partial(seconds_for, workers=request.workers))
        write_atomically(folder / "advice.csv", as_csv(advice))
        console.show(request.formats, advice, layouts.advice_blocks(advice), verdicts(advice))


def _show_rates(request: Request, results: Results) -> None:
    assert isinstance(results, StrongResults)
    negativity = [] if results.negativity is None else layouts.negativity_blocks(results.negativity)
    console.show(request.formats, results.rates, negativity + layouts.rate_blocks(results))


def _option_study(request: Request, finest_steps: int, **defaults: Any) -> Study:
    study = request.study(unused=_ERROR_KEYS, levels=(0, 0), **defaults)
    if not study.payoffs:
        raise InputError("Name an option, as in --payoff asian-put --strike 100")
    if request.gives("levels"):
        return study
    # A tail needs a few differences to go by, however long the base grid is.
    finest = max((finest_steps // study.base_steps).bit_length() - 1, 3)
    return study.replace(levels=(0, finest))
