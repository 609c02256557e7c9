"""Nobody manages anything: a battery for self-consumption, charging on arrival, and a thermostat."""

import numpy as np

from lem_gym._core.arrays import Floats, Floats32
from lem_gym.baselines.policy import Policy
from lem_gym.markets.flexible.market import FlexibleHomes
from lem_gym.markets.flexible.uncontrolled import uncontrolled
from lem_gym.mechanisms.community.rules import Bids, own_price


class Uncontrolled(Policy[FlexibleHomes]):
    """Under `retail` this is the twin from which gains are counted, so its welfare is zero.

    As bids, its quantities hold at the home's own tariff. They give way where a market's price is far off.
    """

    ignores_observations = True

    def _act(self, observation: Floats32) -> Floats:
        market = self.market
        now, device_kwh = market.now, self._device_kwh()
        curves = market.bidding.inelastic(now, device_kwh)
        price = own_price(Bids(curves, now.retail, now.feed_in, market.grid, market.draws))
        # A device that wants all that it can get bids the most, and one that wants the least bids the least.
        wish = np.where(device_kwh <= now.allowed.least, -np.inf, now.usual_price[:, None, None])
        wish = np.where(device_kwh >= now.allowed.most, np.inf, wish)
        return market.bidding.actions_for(now, device_kwh, price, preferred_bid=wish).swapaxes(1, 2)

    def _device_kwh(self) -> Floats:
        """`[market, device, home]`: what each device wants in this period."""
        return uncontrolled(self.market.bidding, self.market.now, self.market.level).device_kwh
