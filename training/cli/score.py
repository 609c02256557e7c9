"""`lem-gym score TASK`."""

from pathlib import Path
from typing import Annotated

import typer

from lem_gym import training
from lem_gym.errors import InputError
from lem_gym.training import files
from lem_gym.training.cli import arguments as shared
from lem_gym.training.cli.output import JsonFlag, print_json, print_sections, progress_bar


def score(
    task: Annotated[
        str | None, typer.Argument(metavar="[TASK]", help="Such as homes-nodal. Without one, list the tasks.")
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", help=f"{shared.POLICY_HELP} Repeatable: your own count as seeds."),
    ] = None,
    name: Annotated[str | None, typer.Option("--name", help="The label of your own policies' row.")] = None,
    transform: shared.TransformName = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            "--out", metavar="FILE", help="Write the scores as .json, .csv, .md or .tex. Repeatable."
        ),
    ] = None,
    report: shared.ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Score policies on a task of the benchmark, beside its published results."""
    from lem_gym.training.benchmark import catalog
    from lem_gym.training.reports import scores as reporting

    if task is None:
        if policies or name or transform or out or report:
            raise InputError("Name the task to score on. lem-gym score alone lists them.")
        if as_json:
            print_json({"tasks": [reporting.facts(each) for each in catalog.TASKS]})
        else:
            print_sections([reporting.overview(catalog.TASKS)])
        return
    for path in out or ():
        files.destination(path, *reporting.ENDINGS)
    if report:
        files.destination(report)
    with progress_bar("Scoring") as progress:
        scores = training.score(task, policies or [], name=name, transform=transform, progress=progress)
    for path in out or ():
        reporting.write(scores, path)
    if report:
        reporting.write_page(scores, report)
    if as_json:
        print_json(scores.to_json())
    else:
        print_sections([reporting.ranking(scores)])
