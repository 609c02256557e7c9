"""Train and judge the reference policies, and rewrite docs/results.md's tables and the shipped policies.

    python tools/reference_results.py [ID ...] [--workers 2] [--folder runs/reference]

A finished run is kept and not repeated, so the command can be interrupted. Delete an id's folder to redo it.
"""

import argparse
import json
import multiprocessing
import os
import re
import shutil
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import lem_gym
from lem_gym.envs.registry import registration
from lem_gym.training import evaluate, files, resume, train
from lem_gym.training.judging.intervals import efficiency_samples, mean_interval, relative_samples
from lem_gym.training.policies import SHIPPED
from lem_gym.training.reports.sections import number
from lem_gym.training.reports.summaries import with_interval
from lem_gym.training.runs.run import RECORD, WEIGHTS

PAGE = Path(__file__).resolve().parent.parent / "docs" / "results.md"
SEEDS = (0, 1, 2)
EVALUATION_SEED = 2026
SELF_PLAY = {"ppo-self-play": "individual", "ppo-social": "social"}
EXTRA_CASES: dict[str, dict] = {
    "lem/CallAuction-v0 homes=10": {
        "game": {"options": {"homes": 10}},
        "settings": {"steps": 300_000, "exploration": 0.2, "learning_rate": 1e-3, "rollout": 8000},
    },
    "lem/Consensus-v0 producer_0": {"game": {"seats": "producer_0"}, "settings": {"steps": 80_000}},
}
"""Where one seat has more market power than in the id's default case. These policies are not shipped."""


@dataclass(frozen=True)
class Entry:
    case: str
    """An id, or a name in `EXTRA_CASES`."""
    policy: str
    seed: int | None
    """None for a baseline."""
    root: Path

    @property
    def env_id(self) -> str:
        return self.case.split()[0]

    @property
    def folder(self) -> Path:
        name = self.policy if self.seed is None else f"{self.policy}-{self.seed}"
        return self.root / self.case.removeprefix("lem/") / name

    def result(self) -> dict:
        return json.loads((self.folder / "result.json").read_text())


def entries(case: str, root: Path) -> list[Entry]:
    entry = registration(case.split()[0])
    learners = ["ppo"]
    if case not in EXTRA_CASES:
        learners += ["sac"] if "sac" in entry.training else []
        learners += SELF_PLAY if lem_gym.batch_env(case).num_agents > 1 else []  # alone, they are `ppo` again
    baselines = [Entry(case, name, None, root) for name in entry.baselines]
    return baselines + [Entry(case, name, seed, root) for name in learners for seed in SEEDS]


def measure(entry: Entry) -> None:
    if (entry.folder / "result.json").exists():
        return
    env_id, result = entry.env_id, {}
    game, settings = (EXTRA_CASES.get(entry.case, {}).get(key, {}) for key in ("game", "settings"))
    policy, run, default = entry.policy, entry.folder / "run", registration(env_id).default_baseline
    if entry.seed is not None:
        start = time.process_time()
        if (run / WEIGHTS).exists():
            policy = resume(run)
        elif entry.policy in SELF_PLAY:
            policy = train(env_id, run, seed=entry.seed, options={"reward": SELF_PLAY[entry.policy]})
        else:
            policy = train(
                env_id, run, algo=entry.policy, against=default, seed=entry.seed, settings=settings, **game
            )
        result |= {"seconds": time.process_time() - start, "samples": policy.record.steps_done}
    if entry.policy not in SELF_PLAY:
        among = evaluate(env_id, policy, against=default, seed=EVALUATION_SEED, **game)
        result["seat_reward"] = among.by_episode["seat_reward"].tolist()
    if entry.policy in SELF_PLAY or entry.seed is None:
        everywhere = evaluate(env_id, policy, seed=EVALUATION_SEED, options=game.get("options")).by_episode
        result |= {name: everywhere[name].tolist() for name in ("welfare", "optimal_welfare", "gini")}
    files.write_text(entry.folder / "result.json", json.dumps(result))
    print("done", entry.folder, flush=True)


def tables(done: list[Entry]) -> str:
    default = registration(done[0].env_id).default_baseline
    results = {entry: {key: np.array(value) for key, value in entry.result().items()} for entry in done}
    usual, random = (
        next(result["seat_reward"] for entry, result in results.items() if entry.policy == name)
        for name in (default, "random")
    )
    among = [
        f"| among `{default}` | seat's reward | gain over `{default}` | advantage | gain over `random` |"
    ]
    everywhere = ["| in every seat | welfare | efficiency | Gini |"]
    for entry, result in results.items():
        label = f"`{entry.policy}`" + ("" if entry.seed is None else f", seed {entry.seed}")
        if "seat_reward" in result:
            reward = result["seat_reward"]
            advantage = relative_samples(reward - usual, usual)
            cells = (
                number(reward.mean()),
                _cell(reward - usual),
                _cell(advantage, "advantage"),
                _cell(reward - random),
            )
            among.append(f"| {label} | {' | '.join(cells)} |")
        if "welfare" in result:
            efficiency = _cell(efficiency_samples(result["welfare"], result["optimal_welfare"]), "efficiency")
            gini = result["gini"][result["welfare"] != 0]
            inequality = f"{gini.mean():.2f}" if gini.any() else "n/a"
            everywhere.append(
                f"| {label} | {number(result['welfare'].mean())} | {efficiency} | {inequality} |"
            )
    among.insert(1, "|---|---|---|---|---|")
    everywhere.insert(1, "|---|---|---|---|")
    longest = max(float(result.get("seconds", 0)) for result in results.values())
    summary = f"{len(usual):,} test episodes. The longest training run took {longest:.0f} s."
    return "\n\n".join([summary, "\n".join(among), "\n".join(everywhere)])


def publish(case: str, done: list[Entry]) -> None:
    """Seed 0 is shipped, whichever seed did best."""
    for entry in (entry for entry in done if entry.seed == 0 and case not in EXTRA_CASES):
        target = SHIPPED / case.removeprefix("lem/") / entry.policy
        target.mkdir(parents=True, exist_ok=True)
        for name in (RECORD, WEIGHTS):
            shutil.copy(entry.folder / "run" / name, target / name)
    marked = re.compile(f"(<!-- {case} -->\n).*?(<!-- end -->)", flags=re.DOTALL)
    text = tables(done)
    page, found = marked.subn(
        lambda match: f"{match[1]}\n{text}\n\n{match[2]}", PAGE.read_text(encoding="utf-8")
    )
    if not found:
        raise SystemExit(f"{PAGE} has no place marked <!-- {case} -->")
    files.write_text(PAGE, page)


def _cell(samples: np.ndarray, metric: str = "") -> str:
    return with_interval(mean_interval(samples), metric)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("ids", nargs="*", default=[*lem_gym.env_ids(), *EXTRA_CASES])
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--folder", type=Path, default=Path("runs/reference"))
    arguments = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(arguments.workers, mp_context=multiprocessing.get_context("spawn")) as pool:
        work = {case: entries(case, arguments.folder) for case in arguments.ids}
        running = {case: pool.map(measure, todo) for case, todo in work.items()}
        for case, finishing in running.items():
            list(finishing)
            publish(case, work[case])


if __name__ == "__main__":
    main()
