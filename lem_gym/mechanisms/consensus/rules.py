"""The settings of a consensus market, which its function and its environments share."""

from typing import Literal, Self

from pydantic import Field, model_validator

from lem_gym._core.validation import Validated
from lem_gym.errors import InputError

OUTAGE_ROUNDS = 20


class Rules(Validated):
    voltage: Literal["priced", "paper", "none"] = Field(
        "priced", description="voltage management: priced, paper or none"
    )
    protocol: Literal["exact", "admm", "paper"] = Field("exact", description="exact, admm or paper")
    two_stage: bool = Field(False, description="agree without voltage management first, then with it")
    max_rounds: int = Field(20_000, ge=1, le=1_000_000, description="a period's limit on rounds")
    tolerance: float = Field(1e-3, gt=0, le=1, description="on prices and mismatches, in the market's units")
    step: float = Field(1.0, ge=1e-3, le=1e3, description="multiplies the protocol's own step size")
    alpha: float = Field(0.02, gt=0, le=1, description="the gain of the paper's voltage rule")
    message_loss: float = Field(0.0, ge=0, lt=1, description="chance that a link loses a round's messages")
    link_failure: float = Field(0.0, ge=0, lt=1, description="chance that a link is down for 20 rounds")

    @model_validator(mode="after")
    def _only_messages_get_lost(self) -> Self:
        if self.protocol == "exact" and (self.message_loss or self.link_failure):
            raise InputError('message_loss and link_failure need messages: use protocol="admm" or "paper".')
        return self

    @property
    def iterates(self) -> bool:
        """The paper's voltage rule has no direct solution, even where a coordinator finds each price."""
        return self.protocol != "exact" or self.voltage == "paper"
