"""Bid true values and whole quantities."""

import numpy as np

from lem_gym._core.arrays import Floats32
from lem_gym.baselines.policy import Policy
from lem_gym.markets.market import AnyMarket


class Truthful(Policy[AnyMarket]):
    """Actions are laid out so that zero is the truthful bid.

    Args:
        env: The batch or the view to play.
    """

    ignores_observations = True

    def _act(self, observation: Floats32) -> Floats32:
        return np.zeros(self.market.action_shape, dtype=np.float32)
