"""The work of one cell of a sweep."""

from typing import Any, Literal

from pydantic import ConfigDict, Field

from lem_gym._core.validation import Validated
from lem_gym.training.judging.episodes import MAX_EPISODES
from lem_gym.training.trainer import MAX_SEED


class Job(Validated):
    """The keys of a sweep file, with one value each."""

    model_config = ConfigDict(strict=True)
    kind = "key"

    job: Literal["evaluate", "train"]
    env_id: str
    task: str | None = None
    policy: str | None = None
    against: str | None = None
    seats: str | list[str] | None = None
    seed: int = Field(0, ge=0, le=MAX_SEED)
    episodes: int | None = Field(None, ge=1, le=MAX_EPISODES)
    algo: str = "ppo"
    steps: int | None = Field(None, ge=1)
    options: dict[str, Any] = Field(default_factory=dict)
    settings: dict[str, Any] = Field(default_factory=dict)
