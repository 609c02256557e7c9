"""`lem-gym sweep FILE`."""

from pathlib import Path
from typing import Annotated

import typer

from lem_gym import training
from lem_gym.errors import InputError
from lem_gym.training.cli.output import JsonFlag, print_json, print_sections, progress_bar, say

MOST_LISTED = 60


def sweep(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A TOML file.", show_default=False)],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="A new folder, or a sweep's to go on with.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option("--workers", help="Cells to run at once. Default: one a core.")
    ] = None,
    address: Annotated[
        str | None,
        typer.Option("--address", metavar="HOST:PORT", help="A Ray cluster. Default: local processes."),
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Only check the file and list its cells.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Train or evaluate over seeds, options and policies. Finished cells are kept, and not run again."""
    from lem_gym.training.sweeps.file import label, read_sweep
    from lem_gym.training.sweeps.runner import CELLS, TABLE
    from lem_gym.training.sweeps.tasks import SCORES

    if check:
        cells = read_sweep(file, only_import=context.obj)
        if withheld := sorted({module for cell in cells for module in cell.modules} - {*context.obj}):
            say(
                f"Found, but not imported or checked: {', '.join(withheld)}. Running the sweep imports that "
                "code. To check it too, use lem-gym --import MODULE sweep ...",
                stderr=True,
            )
        if as_json:
            print_json({"cells": [{"key": cell.key, "varied": cell.varied} for cell in cells]})
        else:
            say("\n".join(f"{cell.key}  {label(cell.varied)}" for cell in cells))
        return
    if out is None:
        raise InputError("Give --out DIR for the results, or --check to check the file only.")
    try:
        with progress_bar("Sweeping") as progress:
            result = training.sweep(
                file, out, workers=workers, address=address, imports=context.obj, progress=progress
            )
    except KeyboardInterrupt:
        if (out / CELLS).exists():
            say(f"The finished cells are saved in {out}. To go on, repeat the command.", stderr=True)
        raise
    if as_json:
        print_json(result.to_json())
    else:
        print_sections([result.summary(MOST_LISTED)])
        say(f"Cells: {len(result.cells):,}, with {result.reused:,} from before. All results: {out / TABLE}")
        if any("score" in cell.metrics for cell in result.cells):
            say(f"The tasks' scores, with seeds pooled: {out / SCORES}.md, .tex and .json")
    for cell in result.failed[:MOST_LISTED]:
        say(f"Failed: {label(cell.varied)} ({out / CELLS / cell.key}): {cell.error}", stderr=True)
    if result.failed:
        say(f"{len(result.failed):,} failed. Repeat the command to try them again.", stderr=True)
        raise typer.Exit(1)
