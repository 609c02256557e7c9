"""Arguments that several commands take."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from lem_gym.errors import InputError

EnvId = Annotated[str, typer.Argument(metavar="ID", help="An id from `lem-gym list`.", show_default=False)]
POLICY_HELP = "A baseline, a shipped policy, a run's folder or module:attribute."
PolicyName = Annotated[
    str | None, typer.Option("--policy", help=f"{POLICY_HELP} Default: the first baseline.")
]
Against = Annotated[str | None, typer.Option("--against", help="The policy in the other seats.")]
SeatNames = Annotated[
    str | None, typer.Option("--seats", metavar="A,B", help="With --against. Default: every tenth agent.")
]
Episodes = Annotated[int | None, typer.Option("--episodes", help="Default: as suits the market.")]
Steps = Annotated[
    int | None, typer.Option("--steps", help="Samples to learn from. Default: as suits the market.")
]
Seed = Annotated[int, typer.Option("--seed")]
SetOptions = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="An option of the environment. Repeatable."),
]
ReportFile = Annotated[Path | None, typer.Option("--report", metavar="FILE", help="Write an HTML report.")]
TableFile = Annotated[
    Path | None, typer.Option("--out", metavar="FILE", help="Write the table as .csv or .json.")
]


def assignments(flag: str, given: Iterable[str] | None) -> dict[str, str]:
    texts: dict[str, str] = {}
    for assignment in given or ():
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise InputError(f"{flag} takes KEY=VALUE, not {assignment!r}.")
        if key in ("env_id", "num_markets"):
            raise InputError(f"{flag} can't give {key}: the command chooses it.")
        if key in texts:
            raise InputError(f"{flag} gives {key} twice.")
        texts[key] = text
    return texts


def parsed(flag: str, given: Iterable[str] | None) -> dict[str, Any]:
    return {key: value(text) for key, text in assignments(flag, given).items()}


def value(text: str) -> Any:
    """JSON where it is that (numbers, true, null, lists), and text otherwise."""
    try:
        return None if text == "None" else json.loads(text)
    except ValueError:
        return text
