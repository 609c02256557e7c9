"""`lem-gym bench`."""

from dataclasses import asdict
from typing import Annotated

import typer

from lem_gym.errors import InputError, unknown
from lem_gym.training import bench as benchmarks
from lem_gym.training.cli.output import JsonFlag, print_json, print_table, say

TOPICS_HELP = f"{', '.join(benchmarks.topics())}. Default: all but {' and '.join(benchmarks.ON_REQUEST)}."


def bench(
    topics: Annotated[list[str] | None, typer.Argument(metavar="[TOPIC]...", help=TOPICS_HELP)] = None,
    seconds: Annotated[float, typer.Option("--seconds", help="About how long to spend on a figure.")] = 0.5,
    as_json: JsonFlag = False,
) -> None:
    """Measure speed and memory on this machine."""
    if not 0 <= seconds <= 3600:
        raise InputError(f"--seconds must be from 0 to 3600, not {seconds}.")
    for topic in topics or ():
        if topic not in benchmarks.topics():
            raise unknown("benchmark", topic, benchmarks.topics())
    if not topics:
        say("Measuring every topic takes several minutes. Ctrl-C stops it.", stderr=True)
    rows = []
    for topic in topics or [name for name in benchmarks.topics() if name not in benchmarks.ON_REQUEST]:
        measured = list(benchmarks.run(topic, seconds))
        rows += [{"topic": topic, **asdict(row), "met": row.met} for row in measured]
        if not as_json:
            print_table(topic, ("", "measured", "target", "met"), [row.cells() for row in measured])
    if as_json:
        print_json({"rows": rows})
