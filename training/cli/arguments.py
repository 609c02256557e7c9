"""Arguments that several commands take."""

import json
import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from lem_gym.errors import InputError, ResultWarning
from lem_gym.training.files import check_nesting

EnvId = Annotated[str, typer.Argument(metavar="ID", help="An id from `lem-gym list`.", show_default=False)]
POLICY_HELP = "A baseline, a shipped policy, a run's folder, module:attribute or a mixture."
PolicyName = Annotated[
    str | None, typer.Option("--policy", help=f"{POLICY_HELP} Default: the first baseline.")
]
Against = Annotated[
    str | None,
    typer.Option(
        "--against", help="The policy in the other seats. Also zip=0.3,zic=0.7 or consumer=zic,others=zip."
    ),
]
TransformName = Annotated[
    str | None,
    typer.Option("--transform", metavar="MODULE:ATTRIBUTE", help="What the policy sees of the observations."),
]
Days = Annotated[
    str | None,
    typer.Option("--days", metavar="A,B", help="Dates or numbers, or all: play each of these days once."),
]
SeatNames = Annotated[
    str | None, typer.Option("--seats", metavar="A,B", help="With --against. Default: the market's own.")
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


class Command(TyperCommand):
    """A command that warns about a repeated flag, of which only the last would count."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for option, count in Counter(given).items():
            if count > 1 and not option.multiple:
                advice = " To mix policies, write zip=0.3,zic=0.7." if option.name == "against" else ""
                warning = f"{option.opts[0]} is given {count} times, and only the last counts.{advice}"
                warnings.warn(warning, ResultWarning, stacklevel=1)
        return super().parse_args(ctx, args)


def days(text: str | None) -> str | list[str | int] | None:
    """The value of `--days`."""
    if text is None or text == "all":
        return text
    return [int(day) if day.isdecimal() else day for day in map(str.strip, text.split(","))]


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
        found = None if text == "None" else json.loads(text)
    except ValueError:
        return text
    except RecursionError:
        raise InputError(f"The value {text[:20]}... is nested too deeply.") from None
    check_nesting(found, f"The value {text[:20]}...")
    return found
