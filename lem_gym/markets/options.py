"""The options that every market takes."""

from typing import Literal

from pydantic import Field, field_validator

from lem_gym._core.validation import Validated
from lem_gym.errors import unknown
from lem_gym.markets.rewards import REWARDS


class MarketOptions(Validated):
    """Subclass this for a market. Each field's description is what `lem-gym list` prints."""

    reward: str = Field("individual", description="individual, social or marginal")
    split: Literal["train", "test", "all"] = Field(
        "train", description="the days or draws: train, test or all"
    )
    max_cycles: int | None = Field(None, ge=1, description="truncate an episode after this many steps")
    workers: int = Field(1, ge=1, le=256, description="threads or processes that share a batch's markets")

    @field_validator("reward")
    @classmethod
    def _known_reward(cls, name: str) -> str:
        if name not in REWARDS:
            raise unknown("reward", name, REWARDS)
        return name
