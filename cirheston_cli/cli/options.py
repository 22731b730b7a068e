"""The options that commands share. Values stay text here: the study's parsers read them."""

from collections.abc import Callable, Sequence
from typing import Any

import click

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

TABLE_FORMATS = ("table", "csv", "json", "markdown", "latex")
DEVICES = ("cpu", "cuda", "auto")
FIGURE_FORMATS = ("png", "pdf", "svg")


def completing(kind: str, or_files: bool = False) -> Callable[..., list[Any]]:
    """Shell completion for the names of one kind, and perhaps for files too."""

    def complete(context: click.Context, parameter: click.Parameter, typed: str) -> list[Any]:
        from click.shell_completion import CompletionItem

        names = [name for name in _names(kind) if name.lower().startswith(typed.lower())]
        # Before anything is typed, a file is the likelier wish, except for a model.
        offers_names = names and (typed or kind == "models")
        if or_files and not offers_names:
            return [CompletionItem(typed, type="file")]
        return names

    return complete


def _names(kind: str) -> list[str]:
    """Each import waits until it is needed, since some take a second."""
    if kind == "schemes":
        from cirheston_cli.core.schemes import SCHEMES

        return list(SCHEMES)
    if kind == "payoffs":
        from cirheston_cli.exact.payoffs import PAYOFFS

        return list(PAYOFFS)
    if kind == "norms":
        from cirheston_cli.core.measures.strong import NORMS

        return list(NORMS)
    from cirheston_cli.study.catalog import built_in

    return list(built_in(kind))


def together(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, in the order in which --help lists them."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def single(flag: str, *key: str, **settings: Any) -> Decorator:
    """An option with one value. Of several the last counts, with a warning."""

    def last(context: click.Context, parameter: click.Parameter, given: Sequence[str]) -> Any:
        if not context.resilient_parsing:
            warn_if_several(flag, given)
        return given[-1] if given else None

    return click.option(flag, *key, multiple=True, callback=last, **settings)


def warn_if_several(flag: str, given: Sequence[str]) -> None:
    if len(different := list(dict.fromkeys(given))) > 1:
        said = f"{flag} is given as {' and as '.join(different)}"
        click.echo(f"Warning: {said}. Only the last, {given[-1]}, counts.", err=True)


def repeatable(flag: str, key: str, metavar: str, text: str, complete: Any = None) -> Decorator:
    text = f"{text} Repeatable."
    return click.option(
        flag, key, metavar=metavar, multiple=True, help=text, shell_complete=complete
    )


def format_option(*choices: str) -> Decorator:
    """A command that both prints and draws takes one format of each kind."""
    defaults = {"table": "printed tables (table)", "png": "figures (png)"}
    text = f"Of {' and of '.join(defaults[one] for one in choices if one in defaults)}."
    choice = click.Choice(choices, case_sensitive=False)

    def checked(context: click.Context, parameter: click.Parameter, given: Sequence[str]) -> Any:
        warn_if_several("--format", [form for form in given if form in TABLE_FORMATS])
        return given

    return click.option(
        "--format", "formats", type=choice, multiple=True, callback=checked, help=text
    )


file_argument = click.argument("file", required=False, shell_complete=completing("studies", True))
sources_argument = click.argument(
    "sources", metavar="SOURCE...", nargs=-1, required=True, type=click.Path()
)
fit = single(
    "--fit",
    metavar="A..B",
    help="The levels to fit on. Default: 6..15, cut to the run; for a bias, the finest five "
    "that are significant.",
)
quiet = click.option("--quiet", "-q", is_flag=True, help="No progress or notes, only warnings.")

vary = repeatable(
    "--vary",
    "vary",
    "KEY=VALUES",
    "A parameter or `feller`, over V1,V2,... or FIRST..LAST/COUNT or FIRST:LAST:STEP. Several "
    "give every combination.",
)

pick = repeatable("--pick", "pick", "PATTERN", "Only the models whose names match, as '2024-*'.")
key_map = repeatable("--map", "names", "NAME=KEY", "The file's NAME is our parameter KEY.")
settings = repeatable("--set", "settings", "KEY=VALUE", "A parameter of every model.")

models_and_schemes = together(
    repeatable(
        "--model",
        "models",
        "NAME_OR_FILE",
        "Built in, or a calibration file. Default: model1 to model5.",
        completing("models", True),
    ),
    pick,
    key_map,
    repeatable(
        "--scheme",
        "schemes",
        "NAME",
        "See `cirheston schemes`; or VARIANCE+STEP, or `all`.",
        completing("schemes"),
    ),
    settings,
    repeatable(
        "--plugin",
        "plugins",
        "FILE.py",
        "Add your own scheme or payoff.",
        completing("plugins", True),
    ),
    single("--levels", metavar="A..B", help="The grids: N = base steps * 2^level."),
    single("--base-steps", metavar="B", help="For grids such as 12 or 252 steps. Default: 1."),
    single("--seed", metavar="S", help="Default: 1."),
)


def study(default_paths: str = "1e5") -> Decorator:
    paths = single("--paths", metavar="M", help=f"Monte Carlo paths. Default: {default_paths}.")
    return together(models_and_schemes, paths, fit)


grids = single("--grids", metavar="N,N,...", help="These step counts, in place of --levels.")

ignore_columns = repeatable(
    "--ignore-column", "ignore_columns", "NAME", "A table's column to leave out."
)

reading = together(
    fit,
    repeatable("--model", "model", "NAME", "Only this model."),
    pick,
    repeatable("--scheme", "scheme", "NAME", "Only this scheme.", completing("schemes")),
    repeatable("--quantity", "quantity", "NAME", "Only the errors of this: v or x."),
    repeatable("--norm", "norm", "NAME", "Only the errors in this norm.", completing("norms")),
    repeatable("--p", "p", "P", "Only the Lp errors of this power."),
    single("--steps-column", metavar="NAME", help="A table's column of N, or of step sizes."),
    repeatable("--error-column", "error_columns", "NAME", "A table's column of errors."),
    repeatable(
        "--stderr-column", "stderr_columns", "NAME", "Their standard errors, in that order."
    ),
    repeatable("--by", "by", "NAME", "A table's column that tells series apart."),
    ignore_columns,
    quiet,
)

errors = together(
    repeatable(
        "--norm", "norms", "NAME", "terminal (the default), max or sup.", completing("norms")
    ),
    repeatable("--p", "p", "P", "The power of the Lp error. Default: 1."),
    single("--reference", metavar="LEVEL", help="Compare with that grid, not with 2N."),
    single(
        "--reference-scheme",
        metavar="NAME",
        help="The scheme on that grid. Default: each scheme itself.",
        shell_complete=completing("schemes"),
    ),
    click.option("--negativity/--no-negativity", default=None, help="Also write negativity.csv."),
)

payoffs = together(
    repeatable(
        "--payoff",
        "payoffs",
        "NAME",
        "european-, digital-, asian- or geometric-asian- with call or put; lookback-put, bond, "
        "laplace-variance, laplace-integral, up-and-out-call or variance-swap.",
        completing("payoffs"),
    ),
    repeatable("--strike", "strikes", "K", "In price units, or as 90% of s0."),
    single("--fixings", metavar="n", help="Equally spaced dates. Default: continuous."),
)

notional = single(
    "--notional", metavar="X", help="What bp and % of an error are shares of. Default: the spot."
)

out = single("--out", type=click.Path(), metavar="DIR", help="Default: a folder under runs/.")
workers = single("--workers", metavar="COUNT", help="Threads. Default: all usable cores.")

running = together(
    out,
    single("--chunk-size", metavar="PATHS", help="Paths stored at a time."),
    workers,
    single(
        "--device",
        metavar="NAME",
        help="Where paths are walked: cpu (the default), cuda for an NVIDIA GPU, or auto.",
        shell_complete=lambda _, __, typed: [one for one in DEVICES if one.startswith(typed)],
    ),
    single("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option(
        "--dry-run", is_flag=True, help="Show the resolved study and its needs; run nothing."
    ),
    quiet,
)
