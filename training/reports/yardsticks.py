"""Judge the simple rules that a report sets a policy against."""

import warnings
from typing import NamedTuple

from lem_gym.envs.registry import registration
from lem_gym.errors import InputError, ResultWarning, unknown
from lem_gym.training import yardsticks as searched
from lem_gym.training.judging.episodes import Progress
from lem_gym.training.judging.evaluation import evaluate
from lem_gym.training.judging.results import Evaluation

CHOICES = ("all", "baselines", "none")


class Yardsticks(NamedTuple):
    results: dict[str, Evaluation]
    notes: list[str]
    """What was left out, and why."""


def yardstick_names(env_id: str, choice: str | None, episodes: int | None) -> list[str]:
    """A search plays far more episodes than an evaluation, so by default a slow or a short one has none."""
    entry = registration(env_id)
    is_short = episodes is not None and episodes < entry.episodes
    choice = choice or ("baselines" if entry.solver_bound or is_short else "all")
    if choice not in CHOICES:
        raise unknown("choice of yardsticks", choice, CHOICES)
    return {"all": [*entry.baselines, *searched.NAMES], "baselines": [*entry.baselines], "none": []}[choice]


def judge_yardsticks(result: Evaluation, names: list[str], progress: Progress | None = None) -> Yardsticks:
    """Each of the named policies in the seats of `result`, on its episodes and against its opponent."""
    others = [name for name in names if name != result.policy]
    found = Yardsticks({}, [])
    for done, name in enumerate(others, start=1):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ResultWarning)  # the page tells of their fallbacks
                found.results[name] = evaluate(result.env_id, name, **result.setting())
        except InputError as error:  # a baseline need not suit every option
            found.notes.append(f"{name} is left out: {error}")
        if progress:
            progress(done, len(others))
    if fell_back := [name for name, other in found.results.items() if other.fallbacks]:
        found.notes.append(f"Under {', '.join(fell_back)}, the market used a fallback in some episodes.")
    if missing := [name for name in searched.NAMES if name not in names]:
        found.notes.append(f"{' and '.join(missing)} were not searched for. --yardsticks all adds them.")
    return found
