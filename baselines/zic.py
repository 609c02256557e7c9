"""The budget-constrained random trader of Gode and Sunder.

"Allocative Efficiency of Markets with Zero-Intelligence Traders".
"""

from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats32
from lem_gym.baselines.policy import Policy
from lem_gym.baselines.quoting import quote_actions
from lem_gym.markets.households.market import HouseholdMarket


class Zic(Policy[HouseholdMarket[Any]]):
    """Quotes uniformly between its limit price and the far end of the tariff band, so never at a loss."""

    ignores_observations = True

    def _act(self, observation: Floats32) -> Floats32:
        view = self.market.trader_view()
        far_end = np.where(view.position >= 0, view.price_floor[:, None], view.price_cap[:, None])
        margin = np.abs(view.limit_price - far_end) * self._step_draws().uniform(self.market.num_agents)
        return quote_actions(view, margin, self.market.action_shape)
