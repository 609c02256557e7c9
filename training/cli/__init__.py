"""The `lem-gym` command."""

import signal
import sys
from typing import Annotated

import typer

from lem_gym.errors import EpisodeError, InputError
from lem_gym.training.cli import bench, data, judging, learning, listing, sweep
from lem_gym.training.cli.output import say
from lem_gym.version import __version__

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
app.command("list")(listing.list_environments)
for command in (
    learning.demo,
    learning.train,
    judging.evaluate,
    judging.exploit,
    judging.compare,
    sweep.sweep,
    judging.reproduce,
    data.data,
    bench.bench,
):
    app.command()(command)


def _print_version(asked: bool) -> None:
    if asked:
        say(f"lem-gym {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    context: typer.Context,
    modules: Annotated[
        list[str] | None,
        typer.Option(
            "--import", metavar="MODULE", help="Import a module that registers your own extensions."
        ),
    ] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Reinforcement-learning environments for local energy markets."""
    context.obj = tuple(modules or ())  # for commands whose workers must import them too
    for module in context.obj:
        from lem_gym.training.policies import import_attribute

        import_attribute(module)


def main(arguments: list[str] | None = None) -> None:
    # A scheduler's request to stop is handled as Ctrl-C is, so that training saves a checkpoint.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(arguments, prog_name="lem-gym")
    except (InputError, EpisodeError, OSError) as error:
        say(f"Error: {error}", stderr=True)
        sys.exit(2)
    finally:
        signal.signal(signal.SIGTERM, before)
