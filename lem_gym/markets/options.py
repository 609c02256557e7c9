"""The options that every market takes, and their validation."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from lem_gym.errors import InputError, unknown
from lem_gym.markets.rewards import REWARDS


class Validated(BaseModel):
    """Named values from a user, checked whole."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
    kind: ClassVar[str] = "option"
    """What errors call one of the values."""

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        """Validate, and report every fault in one `InputError`."""
        for name in given:
            if name not in cls.model_fields:
                raise unknown(cls.kind, name, cls.model_fields)
        try:
            return cls(**given)
        except ValidationError as error:
            raise InputError(" ".join(dict.fromkeys(map(cls._explain, error.errors())))) from None

    @classmethod
    def _explain(cls, fault: Mapping[str, Any]) -> str:
        if fault["type"] == "value_error":
            return str(fault["ctx"]["error"])
        if fault["type"] == "missing":
            return f"The {cls.kind} {fault['loc'][0]} is required."
        given = repr(fault["input"])
        given = given if len(given) <= 60 else f"<{type(fault['input']).__name__}>"
        rule = fault["msg"].replace("Input should", "it should")
        return f"{cls.kind.capitalize()} {fault['loc'][0]}={given}: {rule}."


class MarketOptions(Validated):
    """Subclass this for a market. Each field's description is what `lem-gym list` prints."""

    reward: str = Field("individual", description="individual, social or marginal")
    split: Literal["train", "test"] = Field("train", description="the days or draws to use: train or test")
    max_cycles: int | None = Field(None, ge=1, description="truncate an episode after this many steps")
    workers: int = Field(1, ge=1, le=256, description="threads or processes that share a batch's markets")

    @field_validator("reward")
    @classmethod
    def _known_reward(cls, name: str) -> str:
        if name not in REWARDS:
            raise unknown("reward", name, REWARDS)
        return name
