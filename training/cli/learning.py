"""`lem-gym train` and `lem-gym demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lem_gym import training
from lem_gym.envs.registry import batch_env
from lem_gym.errors import InputError
from lem_gym.training import files
from lem_gym.training.cli import arguments as shared
from lem_gym.training.cli.output import JsonFlag, print_json, print_sections, progress_bar, say

if TYPE_CHECKING:
    from lem_gym.training.runs.run import Run
    from lem_gym.training.runs.validation_record import ValidationRecord


def train(
    context: typer.Context,
    env_id: Annotated[
        str, typer.Argument(metavar="ID", help="An id from `lem-gym list`, or a task from `lem-gym score`.")
    ],
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="A new or empty folder for the run.")],
    algo: Annotated[
        str | None,
        typer.Option("--algo", help="ppo (default), sac, or a task's learner, such as ppo-central."),
    ] = None,
    against: Annotated[
        str | None, typer.Option("--against", help="The other seats' policy. Default: self-play.")
    ] = None,
    population: Annotated[
        list[str] | None,
        typer.Option("--population", metavar="A,B", help="More opponents, in turn. self: an earlier self."),
    ] = None,
    seats: shared.SeatNames = None,
    steps: shared.Steps = None,
    seed: Annotated[int | None, typer.Option("--seed", help="Default: 0.")] = None,
    options: shared.SetOptions = None,
    tune: Annotated[
        list[str] | None,
        typer.Option("--tune", metavar="KEY=VALUE", help="A setting of the learner. Repeatable."),
    ] = None,
    transform: shared.TransformName = None,
    backend: Annotated[str | None, typer.Option("--backend", help="sb3 (default) or rllib.")] = None,
    address: Annotated[
        str | None,
        typer.Option("--address", metavar="HOST:PORT", help="rllib: a Ray cluster. Default: a local Ray."),
    ] = None,
    policies: Annotated[
        str | None,
        typer.Option("--policies", help="rllib: one shared (default), or one for each type or agent."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option("--workers", help="rllib: actors that gather samples. Default: 2.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in --out.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Train a policy, and save it as a run. An interrupted run can be resumed."""
    from lem_gym.training.runs.folder import run_to_resume

    flagged = [
        f"{name}={value}"
        for name, value in (("policies", policies), ("workers", workers))
        if value is not None
    ]
    settings = shared.parsed("--tune", [*(tune or ()), *flagged])
    if population:
        settings["population"] = [name for text in population for name in _listed_policies(text)]
    arguments = {
        "backend": backend,
        "algo": algo,
        "against": against,
        "seats": seats if seats in (None, "all") else [name.strip() for name in str(seats).split(",")],
        "seed": seed,
        "options": shared.parsed("--set", options),
        "settings": settings,
    }
    given: dict[str, Any] = {name: value for name, value in arguments.items() if value is not None}
    place: dict[str, Any] = {"address": address, "imports": context.obj, "transform": transform}
    try:
        with progress_bar("Training") as progress:
            if resume:
                _check_same_run(run_to_resume(out), {"env_id": env_id, **given})
                run = training.resume(out, steps=steps, against=against, progress=progress, **place)
            else:
                run = training.train(env_id, out, steps=steps, progress=progress, **place, **given)
    except KeyboardInterrupt:
        if (out / "weights.npz").exists():
            say(f"The run is saved in {out}. To go on, repeat the command with --resume.", stderr=True)
        raise
    if as_json:
        print_json({"folder": str(run.folder), **run.record.model_dump()})
    else:
        say(f"Saved {run.folder}: {run.record.steps_done:,} samples in {run.record.seconds:.0f} s.")
        if run.record.validation:
            say(_validation_text(run.record.validation))


def _listed_policies(text: str) -> list[str]:
    """Commas part the names, unless they belong to a mixture or a folder's name."""
    return [text] if "=" in text or Path(text).exists() else [name.strip() for name in text.split(",")]


def _validation_text(record: "ValidationRecord") -> str:
    from lem_gym.training.reports.sections import number

    kept = next((point for point in record.points if point.steps == record.kept_steps), record.points[-1])
    return (
        f"On {record.episodes} validation episodes, its policy after {kept.steps:,} samples earns "
        f"{number(kept.reward)} for a seat, and {record.baseline} {number(record.baseline_reward)}."
    )


def _check_same_run(run: "Run", given: dict[str, Any]) -> None:
    """Arguments may be repeated with --resume, but not changed."""
    from lem_gym.training.benchmark.catalog import is_task, task
    from lem_gym.training.runs.stored_options import changed_options

    saved = run.record.model_dump()
    if is_task(given["env_id"]):
        chosen = task(given["env_id"])
        given = given | {"env_id": chosen.env_id, "options": {**chosen.options, **given["options"]}}
        if given.get("algo") in chosen.learners:  # which a run records as PPO with other settings
            given |= {"algo": "ppo", "settings": {**chosen.learners[given["algo"]], **given["settings"]}}
    if given.get("seats") == "all":  # which a run records as its agents' names, or as None in self-play
        everyone = list(batch_env(run.record.env_id, **run.options).agents)
        given = {**given, "seats": None if saved["seats"] is None else everyone}
    changed = [name for name, value in given.items() if not isinstance(value, dict) and value != saved[name]]
    changed += [name for name, value in given["settings"].items() if value != saved["settings"].get(name)]
    changed += changed_options(run.record.env_id, run.options, given["options"]) if not changed else []
    if changed:
        raise InputError(
            f"The run in {run.folder} was started with another {' and '.join(changed)}. A resumed run keeps "
            "everything but its number of steps."
        )


def demo(
    out: Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Default: runs/demo.")] = None,
    steps: shared.Steps = None,
    episodes: shared.Episodes = None,
    seed: shared.Seed = 0,
    report: shared.ReportFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Train bidders among ZIP traders, set them beside simple rules on unseen days, and write a report."""
    from lem_gym.training import demo as job
    from lem_gym.training.judging.episodes import episode_count

    episodes = episode_count(job.ENV_ID, episodes)
    if report:
        files.destination(report)
    with progress_bar("Training") as progress:
        folder = out or job.free_folder()
        steps = job.STEPS if steps is None else steps
        run = training.train(
            job.ENV_ID, folder, against=job.OPPONENT, steps=steps, seed=seed, progress=progress
        )
    with progress_bar("Evaluating") as progress:
        result = job.judge(run, episodes, seed, progress)
    job.save(run, result, also=report)
    if as_json:
        print_json(
            {"folder": str(folder), "metrics": result.entries["ppo"].to_json()["metrics"], **result.to_json()}
        )
    else:
        print_sections([job.table(result)])
        say(f"Policy: {folder}\nPlot:   {folder / job.PICTURE}\nReport: {report or folder / job.REPORT}")
