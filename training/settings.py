"""The learner's settings. A market's registration overrides these defaults, and a user overrides both."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from lem_gym._core.validation import Validated
from lem_gym.envs.registry import registration
from lem_gym.errors import unknown


class Settings(Validated):
    kind = "setting"

    steps: int = Field(1_000_000, ge=1, description="samples to learn from: one seat for one step")
    slots: int = Field(256, ge=1, le=100_000, description="seats that gather samples at once")
    gamma: float = Field(0.9, ge=0, le=1, description="discount for a step")
    learning_rate: float = Field(1e-3, gt=0, le=1, description="PPO lowers it to zero over the run")
    batch_size: int = Field(2048, ge=2, description="samples for a gradient step")
    width: int = Field(64, ge=1, le=4096, description="units in each of the two hidden layers")
    paired: bool = Field(False, description="learn from the gain over a baseline on the same draws")
    rollout: int = Field(16_384, ge=2, le=10**7, description="PPO: samples for an update, in whole episodes")
    epochs: int = Field(4, ge=1, description="PPO: passes over a rollout")
    gae_lambda: float = Field(0.9, ge=0, le=1, description="PPO: the trace of the advantage estimate")
    exploration: float = Field(0.3, gt=0, le=10, description="PPO: the actions' first standard deviation")
    updates: int = Field(2, ge=1, description="SAC: gradient steps for each step of the batch")
    buffer_size: int = Field(300_000, ge=1, le=10**8, description="SAC: samples kept for replay")


ALGORITHMS: dict[str, dict[str, Any]] = {
    "ppo": {},
    "sac": {"steps": 300_000, "slots": 64, "batch_size": 256, "updates": 1},
}


def settings_for(env_id: str, algo: str, given: Mapping[str, Any]) -> Settings:
    """A registration's settings hold for any algorithm, unless they are nested under one's name."""
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    tuned = registration(env_id).training
    common = {name: value for name, value in tuned.items() if name not in ALGORITHMS}
    return Settings.parse({**ALGORITHMS[algo], **common, **tuned.get(algo, {}), **given})
