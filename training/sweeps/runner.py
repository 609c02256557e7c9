"""Run a sweep file into a folder, where each finished cell stays and is not run again."""

import contextlib
import json
import math
import os
import shutil
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lem_gym._core.display import html_table, text_table
from lem_gym.errors import InputError, require_extra, whole_number
from lem_gym.training import files
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.judging.intervals import Interval
from lem_gym.training.locks import LOCK, locked
from lem_gym.training.policies import import_attribute
from lem_gym.training.reports.sections import Section, with_interval
from lem_gym.training.rllib.cluster import WorkerSetup, check_address
from lem_gym.training.sweeps.file import Cell, label, read_sweep
from lem_gym.training.sweeps.tasks import write_scores
from lem_gym.training.sweeps.workers import Outcome, in_processes, on_cluster

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
CELLS, RESULT, FAILURE, RUN, TABLE = "cells", "result.json", "failure.txt", "run", "results.csv"
MAX_WORKERS = 10_000
SHOWN_METRICS = ("score", "welfare", "efficiency", "seat_reward", "advantage")
SHOWN_CELLS = 12


@dataclass(frozen=True)
class CellResult:
    key: str
    """The name of its folder, under `cells`."""
    varied: dict[str, Any]
    metrics: dict[str, Interval] = field(default_factory=dict)
    error: str | None = None

    def __repr__(self) -> str:
        outcome = f"{len(self.metrics)} metrics" if self.error is None else f"failed: {self.error}"
        return f"<Cell {self.key} ({label(self.varied)}): {outcome}>"


@dataclass(frozen=True)
class Sweep:
    folder: Path
    cells: list[CellResult]
    """In the file's order: the last list of `[vary]` changes fastest."""
    reused: int
    """How many cells had finished before this call."""

    @property
    def failed(self) -> list[CellResult]:
        return [cell for cell in self.cells if cell.error is not None]

    def table(self) -> "pd.DataFrame":
        """One row a cell: its varied values, and each metric with the bounds of its 95% interval."""
        import pandas as pd

        rows = []
        for cell in self.cells:
            row = {"cell": cell.key, **cell.varied, "error": cell.error}
            for name, interval in cell.metrics.items():
                row |= {name: interval.mean, f"{name}_low": interval.low, f"{name}_high": interval.high}
            rows.append(row)
        return pd.DataFrame(rows)

    def to_json(self) -> dict[str, Any]:
        return {"folder": str(self.folder), "reused": self.reused, "cells": [*map(asdict, self.cells)]}

    def summary(self, most: int = SHOWN_CELLS) -> Section:
        """The main metrics of the first `most` cells, for people to read."""
        cells = self.cells[:most]
        shown = [name for name in SHOWN_METRICS if any(name in cell.metrics for cell in cells)]
        varied = list(dict.fromkeys(name for cell in cells for name in cell.varied))  # parts differ in these
        rows = []
        for cell in cells:
            found = [
                with_interval(cell.metrics[name], name) if name in cell.metrics else "" for name in shown
            ]
            rows.append([cell.key, *(str(cell.varied.get(name, "")) for name in varied), *found])
        which = f"{len(self.cells):,}" if cells == self.cells else f"the first {most} of {len(self.cells):,}"
        failed = f" {len(self.failed):,} failed." if self.failed else ""
        text = f"Means with 95% intervals, for {which} cells.{failed}"
        header = ("cell", *varied, *shown)
        return Section(f"Sweep in {self.folder}", text, header, rows)

    def __repr__(self) -> str:
        return text_table(*self._shown())

    def _repr_html_(self) -> str:
        return html_table(*self._shown())

    def _shown(self) -> tuple[str, Sequence[str], list[list[str]], list[str]]:
        summary = self.summary()
        rows = [[str(cell) for cell in row] for row in summary.rows]
        return summary.title, summary.header, rows, [summary.text, "table() has every cell and metric."]


def sweep(
    file: files.PathLike,
    out: files.PathLike,
    *,
    workers: int | None = None,
    address: str | None = None,
    imports: Sequence[str] = (),
    progress: Progress | None = None,
) -> Sweep:
    """Run the cells of a sweep file that `out` doesn't yet hold. A cell that fails doesn't stop the rest.

    In a script, call this under `if __name__ == "__main__":`.

    Args:
        file: The sweep file.
        out: The folder for its results.
        workers: How many local processes to use. By default, one for each core.
        address: That of a Ray cluster to join.
        imports: The modules that register your extensions, for workers to import.
        progress: Called with the work done and the work in all.

    Returns:
        Every cell's result or failure.

    Raises:
        InputError: If the file is not a valid sweep, or another sweep is writing to `out`.
    """
    if workers is not None:
        whole_number("workers", workers, 1, MAX_WORKERS)
    if address is not None:
        check_address(address)
        require_extra("rllib", "ray")
    for module in imports:
        import_attribute(module)
    cells, folder = read_sweep(Path(file)), Path(out)
    _check_folder(folder)
    if modules := sorted({module for cell in cells for module in cell.modules} - {*imports}):
        print(f"Imported {', '.join(modules)}, as the sweep file names that code.", file=sys.stderr)
    with locked(folder):
        finished = [cell for cell in cells if (folder / CELLS / cell.key / RESULT).exists()]
        results = {cell.key: _read(folder, cell) for cell in finished}
        if to_do := [cell for cell in cells if cell.key not in results]:
            setup = WorkerSetup(tuple(imports), Path(file).absolute().parent)
            if address is None:
                outcomes = in_processes(to_do, setup, workers or usable_cores())
            else:
                outcomes = on_cluster(to_do, setup, workers, address)
            with contextlib.closing(outcomes):
                for cell, outcome in outcomes:
                    results[cell.key] = _store(folder, cell, outcome)
                    if progress:
                        progress(len(results), len(cells))
        done = Sweep(folder, [results[cell.key] for cell in cells], reused=len(finished))
        files.write_table(folder / TABLE, done.table())
        if scored := [cell for cell in cells if cell.job.task and results[cell.key].error is None]:
            write_scores(folder, [(cell.job, folder / CELLS / cell.key / RESULT) for cell in scored])
    return done


def _check_folder(folder: Path) -> None:
    is_empty = folder.is_dir() and all(path.name == LOCK for path in folder.iterdir())
    if folder.exists() and not is_empty and not (folder / CELLS).is_dir():
        raise InputError(f"{folder} already exists, and is neither an empty folder nor a sweep's.")
    files.writable(folder / TABLE)


def usable_cores() -> int:
    """A scheduler may allow a job fewer cores than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _store(folder: Path, cell: Cell, outcome: Outcome) -> CellResult:
    """The result is written last: it is what marks a cell as finished."""
    place = folder / CELLS / cell.key
    if outcome.result is None:
        files.write_text(place / FAILURE, f"{outcome.error}\n\n{outcome.trace}")
        return CellResult(cell.key, cell.varied, error=outcome.error)
    shutil.rmtree(place / RUN, ignore_errors=True)
    for name, content in outcome.run_files.items():
        with files.replacing(place / RUN / name) as file:
            file.write(content)
    document = {"format_version": FORMAT_VERSION, "job": cell.job.model_dump(exclude_unset=True)}
    files.write_text(place / RESULT, files.json_text(document | outcome.result))
    (place / FAILURE).unlink(missing_ok=True)
    return _read(folder, cell)


def _read(folder: Path, cell: Cell) -> CellResult:
    path = folder / CELLS / cell.key / RESULT
    try:
        document = json.loads(path.read_bytes())
        version = document["format_version"]
        if version == FORMAT_VERSION:
            metrics = {
                name: Interval(**{part: math.nan if x is None else float(x) for part, x in interval.items()})
                for name, interval in document["evaluation"]["metrics"].items()
            }
            return CellResult(cell.key, cell.varied, metrics)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is damaged. Delete it, and its cell will run again.") from None
    raise InputError(
        f"{path} has format version {version}, and this lem-gym reads version {FORMAT_VERSION}. "
        "If the sweep is newer, upgrade lem-gym."
    )
