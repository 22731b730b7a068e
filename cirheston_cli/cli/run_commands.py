"""The commands that run a study."""

from typing import Any

import click

from cirheston_cli.cli import options
from cirheston_cli.cli.options import FIGURE_FORMATS, TABLE_FORMATS, format_option


def _run(kind: str, **given: Any) -> None:
    from cirheston_cli.cli.actions import running  # not before, or --help would wait for numba

    running.run(kind, **given)


@click.command(short_help="Run the paper's study and compare with its tables.")
@click.option("--quick", is_flag=True, help="On 5,000 paths, in seconds.")
@click.option("--explain", is_flag=True, help="Add the probable cause of the rates that differ.")
@options.study()
@options.errors
@options.running
@format_option(*TABLE_FORMATS, *FIGURE_FORMATS)
def reproduce(quick: bool, explain: bool, **given: Any) -> None:
    """Run the study of Mickel and Neuenkirch: Figures 1-5, and Tables 3-7 beside theirs.

    Writes what `simulate` does, and comparison.csv, plots/ and report.html.

    \b
    Example:
      cirheston reproduce --quick
    """
    _run("paper-explained" if explain else "paper", file="quick" if quick else "paper", **given)


@click.command(short_help="Measure strong errors and their rates.")
@options.file_argument
@options.study()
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
    _run("errors", **given)


@click.command(short_help="Measure rates over the values of one parameter.")
@options.file_argument
@options.vary
@options.study()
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
    _run("sweep", **given)


@click.command(short_help="Measure option prices and their bias.")
@options.file_argument
@options.payoffs
@options.vary
@options.study()
@options.running
@format_option(*TABLE_FORMATS, *FIGURE_FORMATS)
def bias(**given: Any) -> None:
    """Measure each option's price and bias by N, and write bias.csv, weak_rates.csv and a plot.

    A bias comes from quadrature where the payoff allows it, and else from a reference price on the
    same paths. By default the grids go up to about 1,024 steps.

    \b
    Example:
      cirheston bias --model model1 --scheme FTE --payoff asian-put --strike 100
    """
    _run("bias", **given)


@click.command(short_help="Find the cheapest scheme and step count for a bias.")
@options.file_argument
@options.payoffs
@click.option("--tolerance", metavar="EPS", help="The largest bias: 0.05, 5bp or 0.1vol. Required.")
@click.option("--max-paths", metavar="M", help="The most that it adds for a model. Default: 1e7.")
@click.option("--check", is_flag=True, help="Exit 1 unless every scheme is within, in every case.")
@options.study(default_paths="1e4 for the first look")
@options.running
@format_option(*TABLE_FORMATS)
def advise(**given: Any) -> None:
    """Find the steps and the time that each scheme needs for a bias within the tolerance.

    By default it compares FTE, PTE, AE, SE, HM, QE and QE-M on up to about 4,096 steps.
    It adds paths where a decision needs them. Writes advice.csv, and the tables of `bias`.

    \b
    Example:
      cirheston advise --model model4 --payoff european-put --strike 100 --tolerance 0.05
    """
    _run("advice", **given)


@click.command(short_help="Price a contract to a stated error.")
@options.file_argument
@options.payoffs
@click.option("--rmse", metavar="EPS", help="The root mean square error: 0.01 or 1bp. Required.")
@click.option("--max-paths", metavar="M", help="Refuse a price that needs more. Default: 1e10.")
@options.members
@options.running
@format_option(*TABLE_FORMATS, *FIGURE_FORMATS)
def price(**given: Any) -> None:
    """Price each contract by multilevel Monte Carlo, and write price.csv, levels.csv and a plot.

    It chooses its scheme (by default from QE-M, QE, FTE and truncated-milstein+ijk), its first and
    last grid and its paths. A tighter --rmse in the same folder reuses what is stored.

    \b
    Example:
      cirheston price --model model5 --payoff asian-call --strike 100 --fixings 12 --rmse 0.02
    """
    _run("price", **given)


COMMANDS = [reproduce, simulate, sweep, bias, advise, price]
