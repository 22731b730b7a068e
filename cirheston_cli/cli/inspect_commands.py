"""The commands that look at results, or at what is built in."""

from typing import Any

import click

from cirheston_cli.cli import options
from cirheston_cli.cli.options import FIGURE_FORMATS, TABLE_FORMATS, format_option


@click.command(short_help="Fit and print rates, or check them.")
@options.source_argument
@click.option("--local", "--slopes", is_flag=True, help="The slopes between neighbouring levels.")
@click.option(
    "--check",
    type=click.Path(),
    metavar="EXPECTED.csv",
    help="Exit 1 if one of these rates moved, or a scheme has a wrong limit.",
)
@click.option("--tolerance", metavar="X", help="For --check. Default: 4 combined standard errors.")
@format_option(*TABLE_FORMATS)
@options.reading
def rates(**given: Any) -> None:
    """Fit and print rates with their 95% intervals.

    SOURCE is a run's folder, finished or not, or a CSV with step counts and errors.

    \b
    Example:
      cirheston rates results/paper --fit 10..15
    """
    from cirheston_cli.cli.actions import inspecting

    inspecting.rates(**given)


@click.command(short_help="Draw log-log plots, one figure for each model.")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=click.Path())
@click.option("--cost", is_flag=True, help="Against the measured time of 100,000 paths.")
@click.option("--best", is_flag=True, help="Show the best constant for x, where it applies.")
@click.option(
    "--out", type=click.Path(), metavar="DIR", help="Default: plots/ in the run's folder."
)
@click.option("--width", metavar="INCHES", help="Default: 6.5. Under 5, the panels are stacked.")
@format_option(*FIGURE_FORMATS)
@options.reading
def plot(**given: Any) -> None:
    """Draw the errors or biases of SOURCE, a run's folder or a CSV of errors, against N.

    Several sources share their figures, which then go to ./plots.

    \b
    Example:
      cirheston plot results/paper --format pdf --width 3.4 --out figures
    """
    from cirheston_cli.cli.actions import inspecting

    inspecting.plot(**given)


@click.command(short_help="Write one self-contained HTML page.")
@options.source_argument
@click.option(
    "--out", type=click.Path(), metavar="DIR", help="Or an .html file. Default: the run's folder."
)
@options.reading
def report(**given: Any) -> None:
    """Write report.html for SOURCE: any run's folder, or a CSV of errors.

    \b
    Example:
      cirheston report results/paper --out pages
    """
    from cirheston_cli.cli.actions import inspecting

    inspecting.report(**given)


@click.command(short_help="List the built-in models.")
@format_option(*TABLE_FORMATS)
def models(formats: tuple[str, ...]) -> None:
    """List the built-in models, with their Feller indices.

    \b
    Example:
      cirheston models --format csv
    """
    from cirheston_cli.cli.actions import listing

    listing.models(formats)


@click.command(short_help="List the schemes and their proved orders.")
@click.option("--feller", metavar="NU", help="Show the orders at this Feller index, for each norm.")
@options.repeatable("--plugin", "plugins", "FILE.py", "List your own scheme too.")
@format_option(*TABLE_FORMATS)
def schemes(**given: Any) -> None:
    """List the schemes, with the orders that are proved for them.

    \b
    Example:
      cirheston schemes --feller 0.36
    """
    from cirheston_cli.cli.actions import listing

    listing.schemes(**given)


COMMANDS = [rates, plot, report, models, schemes]
