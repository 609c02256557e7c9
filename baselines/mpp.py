"""Run the stores by the multi-period problem, solved anew each period on the latest forecasts."""

import warnings

import numpy as np

from lem_gym._core.arrays import Floats, Floats32
from lem_gym.baselines.policy import Policy
from lem_gym.markets.micro.community_storage import CommunityStorage
from lem_gym.mechanisms.network.problem import FAILED


class Mpp(Policy[CommunityStorage]):
    """The operator's own plan. It knows the book, the grid and the forecasts, but not the day's outcome."""

    def _act(self, observation: Floats32) -> Floats:
        market, operator = self.market, self.market.operator
        actions, regulating = np.zeros(market.action_shape), np.flatnonzero(operator.store_kvar > 0)
        place = np.searchsorted(operator.regulated, operator.store_node[regulating])
        for markets in market.running():
            book = market.forecast_book(markets)
            plan, now = operator.plan(book, initial_kwh=market.charge_kwh[markets]), book.opening[:-1]
            if (plan.status == FAILED).any():
                warnings.warn("mpp found no plan for a day, so its stores idle this period.", stacklevel=2)
            actions[markets, :, 0] = plan.store_kw[now] / operator.store_kw
            # All converters at a node give the same share of their range.
            share = plan.reactive_kvar[now] / operator.reactive_range(book, with_stores=True)
            actions[markets[:, None], regulating, 1] = share[:, place]
        return actions.clip(-1.0, 1.0)
