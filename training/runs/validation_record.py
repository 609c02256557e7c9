"""What a run keeps of its validations: the policy's mean action, on the same episodes of training days."""

from pydantic import BaseModel, Field


class ValidationPoint(BaseModel):
    """One validation. Rewards and costs are means for a seat and episode."""

    steps: int
    """The samples learnt from by then."""
    reward: float
    gain: float
    """The reward less the baseline's, in the same seats and episodes."""
    low: float
    high: float
    """The bounds of the gain's 95% interval."""
    cost: float


class ValidationRecord(BaseModel):
    """A learning curve that is free of the noise of days and of exploration."""

    episodes: int = Field(ge=2, le=10_000)
    """Among each opponent."""
    baseline: str
    baseline_reward: float
    points: list[ValidationPoint] = Field(default_factory=list)
    kept_steps: int | None = None
    """Those of the point whose policy the run plays; None if it plays the latest policy."""
