"""The `cirheston` command."""

import click

from cirheston_cli import __version__
from cirheston_cli.cli import commands
from cirheston_cli.problems import InputError, RunError

# These are the exit codes.
FAILED, BAD_INPUT = 1, 2


class Commands(click.Group):
    """Lists the commands in their own order, and prints an expected error without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (InputError, RunError) as error:
            first, *more = str(error).splitlines()
            click.echo("\n       ".join([f"Error: {first}", *more]), err=True)
            ctx.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)


@click.group(
    cls=Commands,
    commands=[*commands.RUNNING, *commands.INSPECTING],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="cirheston", message="%(prog)s %(version)s")
def cli() -> None:
    """How wrong is a CIR or Heston discretisation, and how fast does that error fall?

    \b
    Example:
      cirheston reproduce --quick
      cirheston simulate --model model1 --scheme FTE --levels 1..10
    """


def run() -> None:
    """The program's entry point."""
    from cirheston_cli.cli.process import as_the_whole_process

    as_the_whole_process(lambda: cli(prog_name="cirheston"))
