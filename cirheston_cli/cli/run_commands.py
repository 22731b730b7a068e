"""The commands that run a study."""

from typing import Any

import click

from cirheston_cli.cli import options
from cirheston_cli.cli.options import FIGURE_FORMATS, TABLE_FORMATS, format_option


@click.command(short_help="Run the paper's study and compare with its tables.")
@click.option("--quick", is_flag=True, help="On 5,000 paths, in seconds.")
@options.study
@options.errors
@options.running
@format_option(*TABLE_FORMATS, *FIGURE_FORMATS)
def reproduce(quick: bool, **given: Any) -> None:
    """Run the study of Mickel and Neuenkirch: Figures 1-5, and Tables 3-7 beside theirs.

    Writes what `simulate` does, and comparison.csv, plots/ and report.html.

    \b
    Example:
      cirheston reproduce --quick
    """
    from cirheston_cli.cli.actions import running

    running.reproduce(running.Request(file="quick" if quick else "paper", **given))


@click.command(short_help="Measure strong errors and their rates.")
@options.file_argument
@options.study
@options.errors
@options.running
@format_option(*TABLE_FORMATS)
def simulate(**given: Any) -> None:
    """Measure strong errors, and write errors.csv, rates.csv and manifest.json.

    FILE is a study, a model, a built-in study's name or an earlier run. With none, this is the
    paper's study: levels 1..15 of SE, AE, FTE, PTE and HM. The same command again resumes.

    \b
    Example:
      cirheston simulate --model model1 --scheme FTE --levels 1..10 --paths 1e4
    """
    from cirheston_cli.cli.actions import running

    running.simulate(running.Request(**given))


@click.command(short_help="Measure rates over the values of one parameter.")
@options.file_argument
@click.option(
    "--vary",
    metavar="KEY=VALUES",
    help="A parameter or `feller`, over V1,V2,... or FIRST..LAST/COUNT or FIRST:LAST:STEP.",
)
@options.study
@options.errors
@options.running
@format_option(*TABLE_FORMATS, *FIGURE_FORMATS)
def sweep(**given: Any) -> None:
    """Run a study for each value of a parameter, and plot the rate against it.

    Varying `feller` moves sigma. All values share their Brownian paths.

    \b
    Example:
      cirheston sweep --model model5 --vary feller=0.25,0.5,1,2 --levels 1..10 --paths 1e4
    """
    from cirheston_cli.cli.actions import running

    running.sweep(running.Request(**given))


@click.command(short_help="Measure option prices and their bias.")
@options.file_argument
@options.payoffs
@options.study
@options.running
@format_option(*TABLE_FORMATS, *FIGURE_FORMATS)
def bias(**given: Any) -> None:
    """Measure each option's price and bias by N, and write bias.csv, weak_rates.csv and a plot.

    By default the grids go up to about 1,024 steps.

    \b
    Example:
      cirheston bias --model model1 --scheme FTE --payoff asian-put --strike 100
    """
    from cirheston_cli.cli.actions import running

    running.bias(running.Request(**given))


@click.command(short_help="Find the cheapest scheme and step count for a bias.")
@options.file_argument
@options.payoffs
@click.option("--tolerance", metavar="EPS", required=True, help="The largest bias, in price units.")
@options.study
@options.running
@format_option(*TABLE_FORMATS)
def advise(tolerance: str, **given: Any) -> None:
    """Find the steps and the time that each scheme needs for a bias within the tolerance.

    By default it compares FTE, PTE, AE, SE, HM, QE and QE-M on up to about 4,096 steps.
    Writes advice.csv, and the tables of `bias`.

    \b
    Example:
      cirheston advise --model model4 --payoff european-put --strike 100 --tolerance 0.05
    """
    from cirheston_cli.cli.actions import running

    running.advise(running.Request(**given), tolerance)


COMMANDS = [reproduce, simulate, sweep, bias, advise]
