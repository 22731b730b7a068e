"""Figures. Each kind describes its panels; `page` lays them out and saves them."""

from cirheston_cli.analysis.results import BiasResults, Results
from cirheston_cli.output.plots.bias import bias_pages
from cirheston_cli.output.plots.errors import error_pages
from cirheston_cli.output.plots.page import Page
from cirheston_cli.output.plots.sweep import sweep_pages


def main_pages(results: Results) -> list[Page]:
    """The figures that answer the study's own question."""
    if isinstance(results, BiasResults):
        return bias_pages(results.bias, results.rates)
    if results.is_sweep:
        return sweep_pages(results.rates)
    return error_pages(results.errors, results.rates)


def all_pages(results: Results) -> list[Page]:
    """For a sweep, also the errors behind each of its points."""
    if isinstance(results, BiasResults) or not results.is_sweep:
        return main_pages(results)
    return main_pages(results) + error_pages(results.errors, results.rates)
