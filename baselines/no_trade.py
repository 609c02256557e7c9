"""Stay out of the transactive market."""

import numpy as np

from lem_gym._core.arrays import Floats32
from lem_gym.baselines.policy import Policy
from lem_gym.markets.transactive.market import Transactive


class NoTrade(Policy[Transactive]):
    """Puts no share of its blocks on any tie, and so schedules alone."""

    def _act(self, observation: Floats32) -> Floats32:
        actions = np.zeros(self.market.action_shape, dtype=np.float32)
        actions[:, :, 1::2] = -1.0
        return actions
