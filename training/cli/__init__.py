"""The `lem-gym` command."""

import inspect
import io
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from lem_gym.errors import EpisodeError, InputError
from lem_gym.training.cli import bench, data, exploit, judging, learning, listing, rules, score, sweep
from lem_gym.training.cli.arguments import Command
from lem_gym.training.cli.output import say
from lem_gym.training.cli.stopping import stop_promptly
from lem_gym.version import __version__

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
COMMANDS: dict[str, Callable[..., None]] = {
    "list": listing.list_environments,
    "demo": learning.demo,
    "train": learning.train,
    "evaluate": judging.evaluate,
    "exploit": exploit.exploit,
    "compare": judging.compare,
    "rules": rules.rules,
    "score": score.score,
    "sweep": sweep.sweep,
    "reproduce": judging.reproduce,
    "data": data.data,
    "bench": bench.bench,
}
for name, command in COMMANDS.items():
    # Left to itself, the list of commands cuts each description off at the end of its line.
    app.command(name, cls=Command, short_help=(inspect.getdoc(command) or "").partition("\n\n")[0])(command)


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


def _show_warning(message: Warning | str, *_source: Any, **_named_source: Any) -> None:
    """Without the file and line of code, which mean nothing to the user of a command."""
    say(f"Warning: {message}", stderr=True)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Without `arguments` it is this process's own, which a signal then ends promptly."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page can't hold every name
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        stop_promptly()
    # A scheduler's request to stop is handled as Ctrl-C is, so that training saves a checkpoint.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="lem-gym")
    except (InputError, EpisodeError, OSError) as error:
        say(f"Error: {error}", stderr=True)
        sys.exit(2)
    finally:
        signal.signal(signal.SIGTERM, before)
