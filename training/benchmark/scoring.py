"""Score policies on a task."""

import os
import warnings
from collections import Counter
from typing import Any

from lem_gym.envs.registry import registration
from lem_gym.envs.seats import seat_indices
from lem_gym.errors import InputError, ResultWarning
from lem_gym.training import yardsticks
from lem_gym.training.benchmark import catalog, published
from lem_gym.training.benchmark.conditions import breaches
from lem_gym.training.benchmark.definition import Task
from lem_gym.training.benchmark.playing import Played, play_with_fallbacks, probe_of, rivals
from lem_gym.training.benchmark.results import Scores, entry
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.judging.warnings import fallback_warnings
from lem_gym.training.policies import Player, player, shipped_runs, transformed


def score(
    task: str | Task,
    policies: Any = (),
    *,
    name: str | None = None,
    transform: Any = None,
    progress: Progress | None = None,
) -> Scores:
    """Score policies on a task's test episodes, on a scale from `best-constant` (0) to the task's top (1).

    Args:
        task: A task, or its name, such as `"homes-nodal"`.
        policies: Any form of policy that `evaluate` takes, or a list of them. Each policy that comes with
            lem-gym, such as `"mpc"` or `"reference-ppo"`, is an entry of its own, and so is each mixture.
            All the others count as the seeds of one entry. With none, the result has the published rows.
        name: The label of the entry that has your own policies.
        transform: What your own policies see in place of the market's observations, if they were trained so.
        progress: Called with the work done and the work in all.

    Returns:
        Each entry's interquartile mean over its seeds, with a 95% bootstrap interval over seeds and episodes,
        beside the task's published results.

    Raises:
        InputError: If the task or a policy is unknown, or a policy fails.

    Warns:
        ResultWarning: If a saved run broke the task's conditions, such as its budget of samples, or if the
            market had to use a fallback.
    """
    chosen = catalog.task(task)
    anchors = published.read(chosen)
    yardsticks.load(published.folder_of(chosen) / published.YARDSTICKS)  # in place of a search
    groups = entrants(chosen, _listed(policies), name=name, transform=transform)
    _try_seating(chosen, [seed for seeds in groups.values() for seed in seeds])

    entries, done, total = {}, 0, sum(map(len, groups.values()))
    for label, seeds in groups.items():
        cautions = breaches(chosen, seeds)
        for text in cautions:
            warnings.warn(f"{label} is no fair entry in {chosen.id}. {text}", ResultWarning, stacklevel=2)
        runs, fallbacks = [], Counter[str]()
        for seed in seeds:
            played, used = play_with_fallbacks(chosen, seed)
            runs.append(played)
            fallbacks.update(used)
            done += 1
            if progress:
                progress(done, total)
        notes = fallback_warnings(fallbacks, chosen.episodes * len(seeds) * len(rivals(chosen)), label)
        for text in notes:
            warnings.warn(text, ResultWarning, stacklevel=2)
        entries[label] = entry(chosen, anchors, label, Played.joined(runs), [*cautions, *notes])
    return Scores(chosen, entries, anchors)


def entrants(
    task: Task, policies: list[Any], *, name: str | None = None, transform: Any = None
) -> dict[str, list[Player]]:
    """For each entry, by its label: the players that are its seeds. The arguments are those of `score`."""
    reference = published.reference_runs(task)
    bundled = {*registration(task.env_id).baselines, *shipped_runs(task.env_id), *yardsticks.NAMES}
    groups: dict[str | None, list[Player]] = {}  # None holds the place of the user's own
    for policy in policies:
        if isinstance(policy, str) and policy in reference:
            groups[policy] = [player(task.env_id, folder) for folder in reference[policy]]
            continue
        found = player(task.env_id, policy)
        is_bundled = policy is None or (isinstance(policy, str) and policy in bundled)
        if is_bundled or len(found.parts()) > 1:
            groups[found.name] = [found]
        else:
            seen = found if transform is None else player(task.env_id, transformed(found, transform))
            groups.setdefault(None, []).append(seen)
    if None not in groups and (name is not None or transform is not None):
        raise InputError("A name or a transform is for policies of your own, and none is among those given.")

    label = _label(groups.get(None, [])) if name is None else name
    if label in {*groups, *bundled, *reference}:  # or it would pass for that policy, and hide its row
        label += " (own)"
    return {label if key is None else key: seeds for key, seeds in groups.items()}


def _listed(policies: Any) -> list[Any]:
    """A list of pairs is one policy: a mixture, or an assignment by seat."""
    if isinstance(policies, list | tuple):
        is_group = policies and all(isinstance(item, list | tuple) and len(item) == 2 for item in policies)
        return [policies] if is_group else list(policies)
    return [policies]


def _label(seeds: list[Player]) -> str:
    """What their names share, as `runs/ppo` for `runs/ppo-0` and `runs/ppo-1`."""
    names = [seed.name for seed in seeds]
    shared = os.path.commonprefix(names)  # noqa: RUF071 - by the letter, as these need not be paths
    return (shared if len(set(names)) == 1 else shared.rstrip("0123456789").rstrip("-_=./\\ ")) or "policy"


def _try_seating(task: Task, players: list[Player]) -> None:
    """So that a policy that doesn't fit the game is refused before any other has played."""
    probe = probe_of(task)
    seats = seat_indices(probe, task.seats or "all")
    for one in players:
        one.facing(probe, seats, rivals(task)[0]).bind(probe, seats)
