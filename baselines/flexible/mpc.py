"""Model-predictive control: each home plans alone as a price taker, on forecasts, and ignores the grid."""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.baselines.flexible.planner import Agreed, Memory, Planner
from lem_gym.baselines.flexible.storage import DevicePlans, Terms, plan_devices
from lem_gym.markets.flexible.outlook import Outlook
from lem_gym.mechanisms.community.rules import RUN_ALONE

RAMP = 0.2
"""The change of price that takes a device from rest to full power, as a share of the bid range."""
ABSORBED_KW = 2.0
"""The mean surplus of a home at which a local price is expected to have fallen to the feed-in price."""
ROUNDS = 6


class Mpc(Planner):
    ignores_observations = True

    def _plan(self, ahead: Outlook, memory: Memory) -> Agreed:
        if self.market.options.rule in RUN_ALONE:
            price, devices = self._against_own_meter(ahead, memory)
        else:
            price = memory["price"] = self._expected_local_price(ahead)
            devices = self._devices_at(ahead, price)
        return Agreed(devices, price=price[0], common_price=price[0].mean())

    def _expected_local_price(self, ahead: Outlook) -> Floats:
        """`[period, home]`: from the public forecast of the community's net load."""
        surplus_kw = (ahead.pv - ahead.load).mean(axis=1) / self.market.grid.period_hours
        price = ahead.retail - (ahead.retail - ahead.feed_in) * (surplus_kw / ABSORBED_KW).clip(0.0, 1.0)
        return np.repeat(price[:, None], ahead.load.shape[1], axis=1)

    def _against_own_meter(self, ahead: Outlook, memory: Memory) -> tuple[Floats, DevicePlans]:
        """A home's own price rises towards retail while it imports, and falls to feed-in while it exports."""
        lowest, highest = ahead.feed_in[:, None], ahead.retail[:, None]
        price = memory.get("price", np.where(ahead.load > ahead.pv, highest, lowest)).clip(lowest, highest)
        softness = (self._softness() * ahead.schedule.plugged).sum(axis=1)
        for _ in range(ROUNDS):
            net = ahead.load - ahead.pv + self._devices_at(ahead, price).energy_kwh.sum(axis=1)
            price = (price + net / np.where(softness > 0, softness, 1.0)).clip(lowest, highest)
        memory["price"] = price
        return price, self._devices_at(ahead, price)

    def _devices_at(self, ahead: Outlook, price: Floats) -> DevicePlans:
        terms = Terms(price=price, centre=np.zeros(ahead.schedule.gain.shape), softness=self._softness())
        return plan_devices(self.market.ratings, ahead, terms)

    def _softness(self) -> Floats:
        return self.market.ratings.charge_kwh / (RAMP * self.market.options.bid_range)
