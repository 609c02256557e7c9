"""What a market knows that makes it easier to learn. None of it changes the game."""

from typing import NamedTuple

from lem_gym._core.arrays import Bools, Floats


class LearningHints(NamedTuple):
    """As of now, between two steps. A trainer may use these, and a policy may use the two clocks."""

    decides: Bools
    """`[market, agent]`: whether the seat's next action can change anything."""
    uses_action: Bools
    """`[agent, action]`: the components of an action that the seat has, such as those of its own devices."""
    return_ended: Bools
    """`[market]`: whether the last step closed a return, so that no action so far affects a later reward."""
    reward_scale: Floats
    """`[market, agent]`: the natural size of the coming rewards, above zero and fixed within a return."""
    potential: Floats
    """`[market, agent]`: about what the seat has in store, in money. Its change may shape the reward."""
    day_progress: Floats
    """`[market]`, from 0 up to 1: the time of day, or the share of the episode where there is no day."""
    period_progress: Floats
    """`[market]`, from 0 up to 1: the share of this trading period's rounds that have been played."""
