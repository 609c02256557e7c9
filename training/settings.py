"""The learner's settings. A market's registration overrides these defaults, and a user overrides both."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from lem_gym._core.validation import Validated
from lem_gym.envs.registry import registration
from lem_gym.errors import InputError, unknown

NEED_HINTS = (
    "copies",
    "noise",
    "team",
    "ignore",
    "zero_actions",
    "population",
    "critic",
    "cost_limit",
    "cost_rate",
)
"""The settings that only the PPO with hints knows."""
SELF_PLAY = "ppo-self-play"
"""In a registration's settings, what changes for the PPO with hints when it plays every seat."""
WITHOUT_HINTS = "ppo-without-hints"
"""In a registration's settings, what takes the place of `ppo` where the hints are not used."""


class Settings(Validated):
    kind = "setting"

    steps: int = Field(1_000_000, ge=1, description="samples to learn from: one seat for one step")
    slots: int = Field(256, ge=1, le=100_000, description="seats that gather samples at once")
    gamma: float = Field(0.9, ge=0, le=1, description="discount for a step")
    learning_rate: float = Field(1e-3, gt=0, le=1, description="PPO lowers it to zero over the run")
    batch_size: int = Field(2048, ge=2, description="samples for a gradient step")
    width: int = Field(64, ge=1, le=4096, description="units in each of the two hidden layers")
    paired: bool = Field(False, description="learn from the gain over a baseline on the same draws")
    validations: int = Field(10, ge=0, le=1000, description="times that the policy is validated in a run")
    validation_episodes: int = Field(64, ge=2, le=10_000, description="the most that a validation plays")

    rollout: int = Field(16_384, ge=2, le=10**7, description="PPO: samples for an update, in whole episodes")
    epochs: int = Field(4, ge=1, description="PPO: passes over a rollout")
    gae_lambda: float = Field(0.9, ge=0, le=1, description="PPO: the trace of the advantage estimate")
    exploration: float = Field(0.3, gt=0, le=10, description="PPO: the actions' first standard deviation")

    hints: bool = Field(False, description="PPO: learn from decisions alone, by the market's learning hints")
    copies: int = Field(1, ge=1, le=1024, description="markets that play the same draws, and are compared")
    noise: Literal["step", "period"] = Field("step", description="for how long a draw of noise holds")
    team: float = Field(0.0, ge=0, le=1, description="the weight of the seats' mean reward in each one's own")
    ignore: list[str] = Field([], description="features that the policy is not shown")
    zero_actions: list[str] = Field([], description="components of the action that the policy leaves at zero")
    population: list[str] = Field(
        [], description="further opponents that take turns; self is an earlier self"
    )
    critic: Literal["local", "central"] = Field("local", description="sees its own seat, or every agent")
    cost_limit: float | None = Field(None, ge=0, description="the most cost for a seat and episode")
    cost_rate: float = Field(0.1, gt=0, le=10, description="how fast the price of cost moves")

    updates: int = Field(2, ge=1, description="SAC: gradient steps for each step of the batch")
    buffer_size: int = Field(300_000, ge=1, le=10**8, description="SAC: samples kept for replay")

    @model_validator(mode="after")
    def _hints_where_needed(self) -> Self:
        for name in () if self.hints else NEED_HINTS:
            if getattr(self, name) != Settings.model_fields[name].default:
                raise InputError(
                    f"The setting {name} needs PPO with hints. It is not for SAC, RLlib, paired=true or "
                    "hints=false."
                )
        if self.hints and self.paired:
            raise InputError("The setting paired needs hints=false. With hints, copies does its job.")
        return self


ALGORITHMS: dict[str, dict[str, Any]] = {
    "ppo": {},
    "sac": {"steps": 300_000, "slots": 64, "batch_size": 256, "updates": 1},
}


def settings_for(env_id: str, algo: str, given: Mapping[str, Any], *, self_play: bool = False) -> Settings:
    """The settings of a new run.

    A registration's settings hold for any algorithm, unless they are nested under one's name. Those under
    `ppo` are changed by any under `ppo-self-play` in `self_play`, and replaced by any under
    `ppo-without-hints` for RLlib and for `hints=False`.

    Raises:
        InputError: If the algorithm or a setting is unknown, or a value is impossible.
    """
    if algo not in ALGORITHMS:
        raise unknown("algorithm", algo, ALGORITHMS)
    tuned = registration(env_id).training
    sections = (*ALGORITHMS, SELF_PLAY, WITHOUT_HINTS)
    common = {name: value for name, value in tuned.items() if name not in sections}
    chosen = {**ALGORITHMS[algo], **common, **tuned.get(algo, {})}
    asked = {**chosen, **given}
    if algo != "ppo" and given.get("hints"):
        raise InputError(f"The setting hints is for ppo, not {algo}.")
    if algo == "ppo" and asked.get("hints", not asked.get("paired")):
        return Settings.parse(
            {"hints": True, **chosen, **(tuned.get(SELF_PLAY, {}) if self_play else {}), **given}
        )
    if algo == "ppo" and WITHOUT_HINTS in tuned:
        chosen = {**common, **tuned[WITHOUT_HINTS]}
    usable = {name: value for name, value in chosen.items() if name not in NEED_HINTS}
    return Settings.parse({**usable, **given})


def saved_settings(stored: Mapping[str, Any], steps: int) -> Settings:
    """The settings of a run's record. A run that was started without validation goes on without."""
    return Settings.parse({"validations": 0, **stored, "steps": steps})
