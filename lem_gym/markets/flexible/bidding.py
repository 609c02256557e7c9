"""From actions to demand curves, from a cleared quantity back to the devices, and from a plan to actions."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.mechanisms.community.demand import DemandCurves
from lem_gym.scenarios.homes.stores import Range, Ratings, Schedule

WINDOW = 0.12
"""The width of a device's ramp, as a share of the bid range."""
PV_WINDOW = 0.012
"""Likewise for PV, which is curtailed from a price of zero down."""
WORST_ROUND_TRIP = 0.8
"""The highest bid lets a battery that is this efficient charge at the retail price."""
ROUNDING = 1e-6
"""Of a ramp's height."""


class Period(NamedTuple):
    """The period that is about to be traded."""

    load: Floats
    """`[market, home]` in kWh, as is the next."""
    pv: Floats
    retail: Floats
    """`[market]`, as are the next two."""
    feed_in: Floats
    usual_price: Floats
    """The mean of the coming day's retail and feed-in prices."""
    schedule: Schedule
    allowed: Range


class Dispatch(NamedTuple):
    """What the homes do in a period."""

    device_kwh: Floats
    """`[market, device, home]`: taken by each device, or given if negative."""
    curtailed_kwh: Floats
    """`[market, home]`."""

    def net_kwh(self, now: Period) -> Floats:
        net: Floats = now.load - now.pv + self.device_kwh.sum(axis=1) + self.curtailed_kwh
        return net


class Bidding:
    """A home's curve has a ramp for charging each device, one for each that discharges, and one for PV.

    Actions, bids and energies are `[market, device, home]` here.
    """

    def __init__(self, ratings: Ratings, *, bid_range: float, by_price: bool) -> None:
        self.ratings, self.bid_range, self.by_price = ratings, bid_range, by_price
        self.window, self.pv_window = WINDOW * bid_range, PV_WINDOW * bid_range
        self.discharges = ratings.discharge_kwh > 0
        """`[device, home]`."""
        self._devices = len(ratings.capacity)
        self._two_way = np.flatnonzero(self.discharges.any(axis=1))

    def curves(self, now: Period, actions: Floats) -> DemandCurves:
        least, most = now.allowed
        if not self.by_price:
            return self.inelastic(now, least + (most - least) * (actions + 1.0) / 2.0)
        bid = now.usual_price[:, None, None] + self._reach(now) * actions
        # A battery buys only where it would still gain after its losses, and sells from its bid up.
        charge_high = np.where(self.discharges, bid - np.abs(bid) * self._loss(now), bid + self.window / 2)
        discharge_high = bid[:, self._two_way] + self.window
        charge_kwh, discharge_kwh = self._heights(now.allowed)
        ramps = [(charge_high, charge_kwh), (discharge_high, discharge_kwh[:, self._two_way])]
        return self._with_pv(now, fixed_kwh=least, ramps=ramps)

    def inelastic(self, now: Period, device_kwh: Floats) -> DemandCurves:
        """The curves of homes whose devices take `device_kwh` at any price."""
        return self._with_pv(now, fixed_kwh=device_kwh, ramps=[])

    def divide(self, now: Period, actions: Floats, curves: DemandCurves, price: Floats) -> Dispatch:
        """What each device does when its home's own marginal price is `price`, `[market, home]`."""
        (least, most), added = now.allowed, curves.ramps_at(price)
        if self.by_price:
            device_kwh = least + added[:, : self._devices]
            device_kwh[:, self._two_way] += added[:, self._devices : -1]
        else:
            device_kwh = least + (most - least) * (actions + 1.0) / 2.0
        return Dispatch(device_kwh, curtailed_kwh=added[:, -1])

    def curtailed_share(self, price: Floats) -> Floats:
        share: Floats = (-price / self.pv_window).clip(0.0, 1.0)
        return share

    def bid_for_worth(self, now: Period, worth: Floats) -> Floats:
        """The truthful bid of a device in which a kWh of level has this `worth`."""
        return np.where(self.discharges, worth / self.ratings.discharge_efficiency, worth * now.schedule.gain)

    def actions_for(self, now: Period, device_kwh: Floats, price: Floats, preferred_bid: Floats) -> Floats:
        """The actions with which the devices take `device_kwh` if their home's price is `price`.

        A device at an end of its range, or at rest, would do so for many bids. It gets the one that is
        nearest to `preferred_bid`.
        """
        least, most = now.allowed
        energy = device_kwh.clip(least, most)
        if not self.by_price:
            return 2.0 * _share(energy - least, most - least) - 1.0
        charge_kwh, discharge_kwh = self._heights(now.allowed)
        charging = _share(np.maximum(energy, 0.0) - np.maximum(least, 0.0), charge_kwh)
        holding = _share(np.minimum(energy, 0.0) - np.minimum(least, 0.0), discharge_kwh)

        high = price[:, None] + charging * self.window
        before_losses = high / (1.0 - np.sign(high) * self._loss(now))
        bid_to_charge = np.where(self.discharges, before_losses, high - self.window / 2)
        bid_to_hold = price[:, None] + (holding - 1.0) * self.window
        bid = preferred_bid
        for share, height, exact in (
            (charging, charge_kwh, bid_to_charge),
            (holding, discharge_kwh, bid_to_hold),
        ):
            bid = np.where((height > 0) & (share > ROUNDING), np.maximum(bid, exact), bid)
            bid = np.where((height > 0) & (share < 1 - ROUNDING), np.minimum(bid, exact), bid)
        actions: Floats = ((bid - now.usual_price[:, None, None]) / self._reach(now)).clip(-1.0, 1.0)
        return actions

    def _reach(self, now: Period) -> Floats:
        """What an action of 1 adds: the bid range, or more where that would not span the tariff."""
        up = (now.retail + self.window) / WORST_ROUND_TRIP - now.usual_price
        down = now.usual_price - now.feed_in + self.window
        reach: Floats = np.maximum(np.maximum(up, down), self.bid_range)[:, None, None]
        return reach

    def _loss(self, now: Period) -> Floats:
        """The share of a round trip that is lost; 0 for a device that makes none."""
        loss: Floats = (1.0 - now.schedule.gain * self.ratings.discharge_efficiency) * self.discharges
        return loss

    @staticmethod
    def _heights(allowed: Range) -> tuple[Floats, Floats]:
        """The parts of each range that lie above zero and below."""
        least, most = allowed
        return np.maximum(most, 0.0) - np.maximum(least, 0.0), np.minimum(most, 0.0) - np.minimum(least, 0.0)

    def _with_pv(self, now: Period, *, fixed_kwh: Floats, ramps: list[tuple[Floats, Floats]]) -> DemandCurves:
        """Curves of the devices' `ramps`, each given by its highest price and its height, and then PV's."""
        pv = now.pv[:, None]
        high = np.concatenate([*(price for price, _ in ramps), np.zeros(pv.shape)], axis=1)
        height_kwh = np.concatenate([*(height for _, height in ramps), pv], axis=1)
        width = np.full((high.shape[1], 1), self.window)
        width[-1] = self.pv_window
        fixed = now.load - now.pv + fixed_kwh.sum(axis=1)
        return DemandCurves(fixed=fixed, low=high - width, high=high, slope=height_kwh / width)


def _share(part: Floats, whole: Floats) -> Floats:
    share: Floats = part / np.where(whole > 0, whole, 1.0)
    return share
