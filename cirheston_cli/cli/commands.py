"""The commands: those that run a study, and then those that look at results.

Each imports the rest of the package only when it is called, so that --help is quick.
"""

from typing import Any

import click

from cirheston_cli.cli import options
from cirheston_cli.cli.options import FIGURE_FORMATS, TABLE_FORMATS, format_option
from cirheston_cli.problems import InputError
from cirheston_cli.study.catalog import built_in


def _run(question: str, **given: Any) -> None:
    from cirheston_cli.cli import running

    running.run(question, **given)


@click.command(short_help="Run the paper's study and compare with its tables.")
@options.file_argument
@click.option("--quick", is_flag=True, help="On 5,000 paths, in seconds.")
@click.option("--explain", is_flag=True, help="Add the probable cause of the rates that differ.")
@click.option("--claims", is_flag=True, help="Check the paper's theorems, bounds and conjecture.")
@options.study()
@options.errors
@options.running
@format_option(*TABLE_FORMATS, *FIGURE_FORMATS)
def reproduce(file: str | None, quick: bool, explain: bool, claims: bool, **given: Any) -> None:
    """Run the study of Mickel and Neuenkirch: Figures 1-5, and Tables 3-7 beside theirs.

    Writes what `simulate` does, and comparison.csv, plots/ and report.html. With --claims it
    measures each order that the paper states instead, and writes claims.csv. FILE is an earlier
    run or a study, in place of the paper's.

    \b
    Example:
      cirheston reproduce --quick
    """
    if explain and claims:
        raise InputError("--explain and --claims are two studies; run one after the other.")
    if quick and file:
        raise InputError("--quick is a study of its own; with FILE, give --paths instead.")
    # By its bare name, the study could be taken for a folder of the user's.
    shipped = built_in("studies")["quick" if quick else "paper"]
    question = "claims" if claims else "paper-explained" if explain else "paper"
    _run(question, file=file or str(shipped), **given)


@click.command(short_help="Measure strong errors and their rates.")
@options.file_argument
@options.study()
@options.grids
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
@options.grids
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


@click.command("minimal-error", short_help="Measure the least error that any method could have.")
@options.file_argument
@options.study(default_paths="2000")
@options.repeatable("--p", "p", "P", "The power of the Lp error, 1 or 2. Default: both.")
@options.single("--copies", metavar="K", help="Of each path. More narrow the bracket. Default: 24.")
@options.single("--substeps", metavar="R", help="The solver's steps for each step. Default: 64.")
@options.vary
@options.running
@format_option(*TABLE_FORMATS, *FIGURE_FORMATS)
def minimal_error(**given: Any) -> None:
    """Measure the least error that any method on a grid can have, and each scheme's distance.

    By default it runs the paper's models and schemes on levels 2..8. Writes minimal.csv,
    efficiency.csv, rates.csv and a plot.

    \b
    Example:
      cirheston minimal-error --model model3 --scheme FTE --levels 4..8
    """
    _run("minimal-error", **given)


@click.command(short_help="Measure option prices and their bias.")
@options.file_argument
@options.payoffs
@options.vary
@options.study()
@options.grids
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
@options.single(
    "--tolerance", metavar="EPS", help="The largest bias: 0.05, 5bp or 0.1vol. Required."
)
@options.notional
@options.single("--max-paths", metavar="M", help="The most that it adds for a model. Default: 1e7.")
@click.option("--check", is_flag=True, help="Exit 1 unless every scheme is within, in every case.")
@options.study(default_paths="1e4 at first, or 2000 if every price is known exactly")
@options.grids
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
@options.single("--rmse", metavar="EPS", help="The root mean square error: 0.01 or 1bp. Required.")
@options.notional
@options.single("--max-paths", metavar="M", help="Refuse a price that needs more. Default: 1e10.")
@options.models_and_schemes
@options.running
@format_option(*TABLE_FORMATS, *FIGURE_FORMATS)
def price(**given: Any) -> None:
    """Price each contract by multilevel Monte Carlo, and write price.csv, levels.csv and a plot.

    It chooses its scheme (by default from QE-M, QE, FTE and truncated-milstein+ijk), its first and
    last grid and its paths. A scheme given by --plugin takes the place of those defaults. A tighter
    --rmse in the same folder reuses what is stored.

    \b
    Example:
      cirheston price --model model5 --payoff asian-call --strike 100 --fixings 12 --rmse 0.02
    """
    _run("price", **given)


@click.command(short_help="Check an engine by its function, paths or prices.")
@options.file_argument
@options.repeatable(
    "--plugin",
    "plugins",
    "FILE.py",
    "The engine, as simulate(m, steps, paths, seed); or your own payoff.",
    options.completing("plugins", True),
)
@options.single("--dump", type=click.Path(), metavar="PATHS", help="Its paths: .npz, .npy or CSV.")
@options.single("--prices", type=click.Path(), metavar="TABLE", help="Its European prices.")
@options.single("--steps", metavar="N", help="Its own step count. Default for a dump: the dump's.")
@options.single("--steps-per-year", metavar="N", help="For a book: this times each T, rounded up.")
@options.single("--type-column", metavar="NAME", help="The table's column that says call or put.")
@options.single("--stderr-column", metavar="NAME", help="The table's column of standard errors.")
@options.single("--by", metavar="NAME", help="The table's column that names each row's model.")
@options.ignore_columns
@options.payoffs
@options.single("--tolerance", metavar="EPS", help="The largest bias: 0.05, 5bp or 0.1vol.")
@options.notional
@options.single(
    "--model",
    "models",
    metavar="NAME_OR_FILE",
    help="Default for a function: model5.",
    shell_complete=options.completing("models", True),
)
@options.pick
@options.key_map
@options.settings
@options.single("--paths", metavar="M", help="Of a function, at first. Default: 16,384.")
@options.single(
    "--max-paths", metavar="M", help="To decide a tolerance. Default: 3e8 steps in all."
)
@options.single("--seed", metavar="S", help="Default: 1.")
@options.out
@options.workers
@options.quiet
@format_option(*TABLE_FORMATS)
def verify(**given: Any) -> None:
    """Say whether an engine converges to the model, which scheme it is like, and what its bias is.

    The engine is a function, a dump of its paths or a table of its prices. FILE is the model that
    it was given, or a book of them. It exits 1 unless the engine is consistent under each, and
    within any tolerance. Writes verdict.csv, tested.csv, engine_bias.csv and report.html.

    \b
    Example:
      cirheston verify --plugin examples/engine.py --steps 52 --payoff put --strike 90%
    """
    _run("verify", dry_run=False, scheduler=None, device=None, **given)


@click.command(short_help="Fit and print rates, or check them.")
@options.sources_argument
@click.option("--local", "--slopes", is_flag=True, help="The slopes between neighbouring levels.")
@click.option(
    "--errors", is_flag=True, help="Each N with its error or bias, and the observed order."
)
@click.option("--laws", is_flag=True, help="Which laws of convergence the errors exclude.")
@options.single(
    "--check",
    type=click.Path(),
    metavar="EXPECTED.csv",
    help="Exit 1 if one of these rates moved, or a scheme has a wrong limit.",
)
@options.single(
    "--tolerance", metavar="X", help="For --check. Default: 4 combined standard errors."
)
@format_option(*TABLE_FORMATS)
@options.reading
def rates(**given: Any) -> None:
    """Fit and print rates with their 95% intervals.

    SOURCE is a run's folder, finished or not, or a table with step counts and errors, as CSV,
    Markdown or xlsx. With several, each table says which source it is from.

    \b
    Example:
      cirheston rates results/paper --fit 10..15
    """
    from cirheston_cli.cli import inspecting

    inspecting.rates(**given)


@click.command(short_help="Draw log-log plots, one figure for each model.")
@options.sources_argument
@click.option("--cost", is_flag=True, help="Against the measured time of 100,000 paths.")
@click.option("--best", is_flag=True, help="Show the best constant for x, where it applies.")
@options.single("--compensate", metavar="R", help="Draw N^R times the error.")
@click.option("--local", "--slopes", is_flag=True, help="Draw the slopes between levels.")
@options.single("--axis", metavar="NAME", help="N (the default), or h for the step size.")
@options.repeatable("--label", "labels", "NAME=TEXT", "A scheme's name in the legend, with $math$.")
@click.option("--bare", is_flag=True, help="No titles, rates, reference slopes or conjecture.")
@options.single(
    "--out", type=click.Path(), metavar="DIR", help="Default: plots/ in the run's folder."
)
@options.single("--width", metavar="INCHES", help="Default: 6.5. Under 5, the panels are stacked.")
@format_option(*FIGURE_FORMATS)
@options.reading
def plot(**given: Any) -> None:
    """Draw the errors or biases of SOURCE, a run's folder or a CSV of errors, against N.

    Several sources share their figures, which then go to ./plots.

    \b
    Example:
      cirheston plot results/paper --format pdf --width 3.4 --out figures
    """
    from cirheston_cli.cli import inspecting

    inspecting.plot(**given)


@click.command(short_help="Write one self-contained HTML page.")
@click.argument("source", type=click.Path())
@options.single(
    "--out", type=click.Path(), metavar="DIR", help="Or an .html file. Default: the run's folder."
)
@options.reading
def report(**given: Any) -> None:
    """Write report.html for SOURCE: any run's folder, or a CSV of errors.

    \b
    Example:
      cirheston report results/paper --out pages
    """
    from cirheston_cli.cli import inspecting

    inspecting.report(**given)


@click.command(short_help="List the built-in models, or those of a file.")
@options.file_argument
@options.pick
@options.key_map
@options.settings
@format_option(*TABLE_FORMATS)
def models(**given: Any) -> None:
    """List the models that are read from FILE, with their Feller indices and what was left out.

    FILE is a calibration, a model, a study or an earlier run. With none, this lists the built-in
    models.

    \b
    Example:
      cirheston models --format csv
    """
    from cirheston_cli.cli import listing

    listing.models(**given)


@click.command(short_help="List the schemes and their proved orders.")
@options.single(
    "--feller", metavar="NU", help="Show the orders at this Feller index, for each norm."
)
@options.repeatable("--plugin", "plugins", "FILE.py", "List your own scheme too.")
@format_option(*TABLE_FORMATS)
def schemes(**given: Any) -> None:
    """List the schemes, with the orders that are proved for them.

    \b
    Example:
      cirheston schemes --feller 0.36
    """
    from cirheston_cli.cli import listing

    listing.schemes(**given)


RUNNING = [reproduce, simulate, sweep, minimal_error, bias, advise, price, verify]
INSPECTING = [rates, plot, report, models, schemes]
