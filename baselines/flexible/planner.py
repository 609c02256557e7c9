"""What the planners share: in every period they plan the coming day again, and bid its first period."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym.baselines.flexible.storage import DevicePlans
from lem_gym.baselines.policy import Policy
from lem_gym.markets.flexible.market import FlexibleHomes
from lem_gym.markets.flexible.outlook import Outlook
from lem_gym.mechanisms.community.rules import RUN_ALONE, Bids, own_price

FIRST_PLANS = 6
"""An episode's first plan starts from nothing, so it is made this many times over."""

Memory = dict[str, Floats]
"""`[period, ...]` each: what one plan leaves for the next to start from."""


class Agreed(NamedTuple):
    """One market's plan."""

    devices: DevicePlans
    price: Floats
    """`[home]`: the price of the first period, at which the devices were planned."""
    common_price: float
    """That price without the part that is for the grid's limits."""


class Planner(Policy[FlexibleHomes]):
    """It sees only the market's `outlook`. It plans for every home, even where others play some seats."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._memory: list[Memory] = [{} for _ in range(self.market.num_markets)]
        self._actions, self._planned_at = np.zeros(self.market.action_shape), -1

    @abstractmethod
    def _plan(self, ahead: Outlook, memory: Memory) -> Agreed:
        """Plan one market. `memory` is empty at first, and keeps what is put into it."""

    def _begin(self, markets: Ints, draws: Draws) -> None:
        for market in markets:
            self._memory[market] = {}

    def _act(self, observation: Floats32) -> Floats:
        if self._planned_at != self.market.clock:
            self._actions, self._planned_at = self._bid(self._plans()), self.market.clock
        return self._actions

    def _plans(self) -> list[Agreed]:
        outlook, plans = self.market.outlook(), []
        for market, memory in enumerate(self._memory):
            ahead = outlook.of_market(market)
            # The period that comes into view starts from the one that has passed, at the same time of day.
            for name, values in memory.items():
                memory[name] = values[(1 + np.arange(len(ahead.retail))) % len(values)]
            for _ in range(0 if memory else FIRST_PLANS - 1):
                self._plan(ahead, memory)
            plans.append(self._plan(ahead, memory))
        return plans

    def _bid(self, plans: list[Agreed]) -> Floats:
        """Each device bids the worth of its energy, moved as far as it takes to get its planned quantity."""
        market = self.market
        now, bidding = market.now, market.bidding
        device_kwh = np.array([plan.devices.energy_kwh[0] for plan in plans]).clip(*now.allowed)
        planned_price = np.array([plan.price for plan in plans])
        if market.options.rule == "nodal":
            price = planned_price
        elif market.options.rule in RUN_ALONE:
            curves = bidding.inelastic(now, device_kwh)
            price = own_price(Bids(curves, now.retail, now.feed_in, market.grid, market.draws))
        else:
            price = np.zeros(planned_price.shape) + [[plan.common_price] for plan in plans]
        worth = np.array([plan.devices.worth for plan in plans])
        bid = bidding.bid_for_worth(now, worth) + (price - planned_price)[:, None]
        return bidding.actions_for(now, device_kwh, price, preferred_bid=bid).swapaxes(1, 2)
