"""Whether saved runs kept a task's conditions. Of other policies, nothing is known."""

from collections.abc import Sequence

from lem_gym.training.benchmark.definition import Task
from lem_gym.training.policies import Player
from lem_gym.training.policies.names import group_entries, is_group
from lem_gym.training.runs.run import Run
from lem_gym.training.runs.stored_options import changed_options


def breaches(task: Task, seeds: Sequence[Player]) -> list[str]:
    """Sentences on what keeps these players, as the seeds of one policy, from a fair comparison."""
    found = [
        f"{part.name} {breach}."
        for seed in seeds
        for part in seed.parts()
        if isinstance(part.source, Run)
        for breach in _of_run(task, part, part.source)
    ]
    records = [seed.source.record for seed in seeds if isinstance(seed.source, Run)]
    recipes = [record.model_dump(include={"algo", "backend", "steps", "settings"}) for record in records]
    if any(recipe != recipes[0] for recipe in recipes):
        found.append("Its runs differ in more than their seed. To compare learners, score each by itself.")
    elif len({record.seed for record in records}) < len(records):
        found.append("Some of its runs have the same seed, so the interval is too narrow.")
    return found


def _of_run(task: Task, player: Player, run: Run) -> list[str]:
    record, found = run.record, []
    # A run goes on to the end of its last rollout, so it is held to what was asked of it.
    if (steps := min(record.steps, record.steps_done)) > task.steps:
        found.append(f"learnt from {steps:,} samples, and the budget is {task.steps:,}")
    if record.options.get("split", "train") != "train":
        found.append("was trained on test days")
    opponents = [record.against or "", *record.settings.get("population", ())]
    if met := [name for name in task.unseen if any(name in _names_in(text) for text in opponents)]:
        found.append(f"was trained among {' and '.join(met)}, which the task keeps for its test")
    if record.env_id != task.env_id:
        found.append(f"was trained on {record.env_id}")
    elif changed := _changed(task, player):
        found.append(f"was trained with another {' and '.join(changed)}")
    return found


def _changed(task: Task, player: Player) -> list[str]:
    trained_with, of_task = player.options(), dict(task.options)
    one_way = changed_options(task.env_id, trained_with, of_task)
    return sorted({*one_way, *changed_options(task.env_id, of_task, trained_with)})


def _names_in(text: str) -> set[str]:
    """Every name in a policy's text, which may be a group. Nothing that it names is opened or imported."""
    if not is_group(text):
        return {text}
    sides = [side for entry in group_entries(text) for side in entry if isinstance(side, str)]
    return {name for side in sides for name in _names_in(side)}
