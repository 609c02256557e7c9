"""The settings of the RLlib backend: those of PPO, and two of its own."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from lem_gym.errors import InputError
from lem_gym.training.settings import Settings, settings_for


class RllibSettings(Settings):
    policies: Literal["shared", "type", "agent"] = Field(
        "shared", description="one network for all seats, one for each type of agent, or one for each agent"
    )
    workers: int = Field(2, ge=1, le=1024, description="Ray actors that gather samples")

    def network_of(self, seat: str) -> str:
        """The name of the network that plays a seat."""
        return {"shared": "shared", "type": seat.rsplit("_", 1)[0], "agent": seat}[self.policies]


OWN_SETTINGS = RllibSettings.model_fields.keys() - Settings.model_fields.keys()


def rllib_settings_for(env_id: str, algo: str, given: Mapping[str, Any]) -> RllibSettings:
    if algo != "ppo":
        raise InputError(f"The rllib backend trains with ppo only, not {algo!r}.")
    if given.get("hints"):
        raise InputError("The setting hints is for the sb3 backend.")
    return RllibSettings.parse({**settings_for(env_id, algo, {"hints": False}).model_dump(), **given})
