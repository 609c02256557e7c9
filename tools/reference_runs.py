"""The reference runs: how each is trained, and what it earns on test episodes. See reference_results.py."""

import json
import shutil
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lem_gym
from lem_gym.envs.registry import registration
from lem_gym.envs.seats import seat_indices
from lem_gym.training import evaluate, files, resume, train
from lem_gym.training.judging import episodes as playing
from lem_gym.training.policies import SHIPPED, Player, player, shipped_runs
from lem_gym.training.runs.run import RECORD, WEIGHTS

POPULATION = {
    "against": "zip",
    "population": ["zic", "aa", "self"],
    "steps": 16_000_000,
    "settings": {"slots": 240, "validations": 4},
}
"""The bidder never meets `gdx`."""


class Trained(NamedTuple):
    """A run, by the name of its recipe and its seed."""

    name: str
    seed: int


Policy = str | Trained


@dataclass(frozen=True)
class Case:
    """A game, with the folder that keeps its runs and what was measured of them."""

    env_id: str
    root: Path
    """Where runs and results are kept."""
    label: str = ""
    """What sets it apart from the id's defaults. Only the policies of a case without one are shipped."""
    options: dict = field(default_factory=dict)
    seats: str | None = None
    settings: dict = field(default_factory=dict)
    episodes: int | None = None
    """Test episodes, if not the id's own number."""

    @property
    def title(self) -> str:
        return f"{self.env_id.removeprefix('lem/')} {self.label}".strip()

    @property
    def baseline(self) -> str:
        return registration(self.env_id).default_baseline

    def run(self, name: str, seed: int) -> Path:
        """The folder of a finished run, which is trained now if need be."""
        folder = self.root / self.title / f"{name}-{seed}"
        seconds = folder.with_suffix(".seconds")
        if not seconds.exists():
            start = time.process_time()
            if (folder / WEIGHTS).exists():
                resume(folder)
            else:
                train(self.env_id, folder, seed=seed, **self._recipe(name))
            files.write_text(seconds, f"{time.process_time() - start:.1f}")
        return folder

    def seconds(self, trained: Trained) -> float:
        """The processor time that a run took."""
        return float(self.run(*trained).with_suffix(".seconds").read_text())

    def ship(self, name: str) -> None:
        """Seed 0 comes with the package, whichever seed did best."""
        target = SHIPPED / self.title / name
        target.mkdir(parents=True, exist_ok=True)
        for file in (RECORD, WEIGHTS):
            shutil.copy(self.run(name, 0) / file, target / file)

    def earnings(self, policy: Policy, against: Policy) -> np.ndarray:
        """`[episode]`: the `seat_reward` of `lem-gym evaluate`, without the cost of its optimum."""

        count = playing.episode_count(self.env_id, self.episodes)

        def play() -> list[float]:
            own, rival = self._player(policy), self._player(against)
            game = playing.game_options(self.options, own, rival)
            probe = lem_gym.batch_env(self.env_id, 1, **game)
            places = seat_indices(probe, self.seats)
            lineup = playing.Lineup(own.facing(probe, places, rival), places, rival)
            rewards = [
                playing.play_batch(market, lineup.bind(market), 0, first)[:, places].mean(axis=1)
                for first, market in playing.batches(probe, game, count)
            ]
            return np.concatenate(rewards).tolist()

        return np.array(self._remembered(f"{self._key(policy)} among {self._key(against)}, {count}", play))

    def welfare(self, policy: Policy) -> dict[str, np.ndarray]:
        """`[episode]` each: the welfare and its optimum, with the policy in every seat."""

        def play() -> dict[str, list[float]]:
            found = evaluate(self.env_id, self._player(policy), options=self.options).by_episode
            return {name: found[name].tolist() for name in ("welfare", "optimal_welfare")}

        found = self._remembered(f"{self._key(policy)} in every seat", play)
        return {name: np.array(values) for name, values in found.items()}

    def _recipe(self, name: str) -> dict:
        among = {"against": self.baseline, "seats": self.seats, "options": self.options}
        if name == "best-response":
            return {"against": str(self.run("ppo-self-play", 0))}
        return {
            "ppo": among | {"settings": self.settings},
            "ppo-population": POPULATION,
            "ppo-self-play": {},
            "ppo-social": {"options": {"reward": "social"}},
            "sac": among | {"algo": "sac"},
        }[name]

    def _key(self, policy: Policy) -> str:
        """A run's name includes a digest of its weights, so that no result outlives them."""
        if isinstance(policy, str) and policy not in shipped_runs(self.env_id):
            return policy
        return f"{policy if isinstance(policy, str) else policy.name} {self._player(policy).key[:8]}"

    def _player(self, policy: Policy) -> Player:
        return player(self.env_id, policy if isinstance(policy, str) else self.run(*policy))

    def _remembered(self, name: str, measure):
        path = files.writable(self.root / self.title / "results" / f"{name}.json")
        if not path.exists():
            files.write_text(path, json.dumps(measure()))
        return json.loads(path.read_text())
