"""Dual decomposition over the coming day: prices go down to the homes, and quantities come back.

This is the price iteration of Khorasany, Mishra and Ledwich, "Two-Step market clearing for local energy
trading in feeder-based markets", with a multiplier for each of the grid's limits as in Paudel, Khorasany and
Gooi, "Decentralized Local Energy Trading in Microgrids With Voltage Management". Each round:

1. Each home plans its devices at the announced prices, and answers with its net demand in each period.
2. The coordinator raises the multiplier of each row that the answers exceed, and lowers those with slack.

The method needs strictly convex homes, so a device counts a small cost in the square of its power.
"""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.baselines.flexible.planner import Agreed, Memory, Planner
from lem_gym.baselines.flexible.storage import DevicePlans, Terms, plan_devices
from lem_gym.markets.flexible.outlook import Outlook
from lem_gym.mechanisms.community.nodal import SUPPLIER, Rows, new_rows

ROUNDS = 8
"""In each period. A period has been in view for a day of them before it is played."""
RAMP = 0.2
"""The change of price that takes a device from rest to full power, as a share of the bid range."""
STEP = 1.8
"""Times the step that can't overshoot. Gradient ascent converges below 2."""


class DualDecomposition(Planner):
    ignores_observations = True

    def _plan(self, ahead: Outlook, memory: Memory) -> Agreed:
        grid, ramp = self.market.grid, RAMP * self.market.options.bid_range
        rows = new_rows(grid, ahead.feed_in, ahead.retail)
        rows.multiplier[:] = memory.get("multiplier", rows.multiplier).clip(rows.lowest, rows.highest)
        rows.allowed[:, 1:] = memory.get("allowed", grid.allowed)
        # Each home declares once how much power it can move, from which the coordinator sizes its steps.
        movable_kwh = (self.market.ratings.charge_kwh * ahead.schedule.plugged).sum(axis=1) + ahead.pv

        for _ in range(ROUNDS):
            price, common_price = rows.multiplier @ rows.effect, rows.multiplier[0, SUPPLIER]
            devices, net_kwh = self._homes_answer(ahead, price, ramp)
            self._coordinator_adjusts(rows, net_kwh, softness=movable_kwh / ramp)

        memory["multiplier"] = rows.multiplier
        memory["allowed"] = grid.allowed_near(net_kwh, grid.excess(grid.meter(net_kwh).reading))
        return Agreed(devices, price=price[0], common_price=common_price)

    def _homes_answer(self, ahead: Outlook, price: Floats, ramp: float) -> tuple[DevicePlans, Floats]:
        """The devices' plans, which stay private, and the net demands `[period, home]`."""
        ratings = self.market.ratings
        terms = Terms(price, centre=np.zeros(ahead.schedule.gain.shape), softness=ratings.charge_kwh / ramp)
        devices = plan_devices(ratings, ahead, terms)
        curtailed = ahead.pv * (-price / ramp).clip(0.0, 1.0)
        return devices, ahead.load - ahead.pv + curtailed + devices.energy_kwh.sum(axis=1)

    @staticmethod
    def _coordinator_adjusts(rows: Rows, net_kwh: Floats, softness: Floats) -> None:
        """A projected gradient step. Rows that move together share it, as they move the same homes."""
        excess, multiplier = net_kwh @ rows.effect.T - rows.allowed, rows.multiplier
        moving = np.where(excess > 0, multiplier < rows.highest, multiplier > rows.lowest)
        used = np.flatnonzero(moving.any(axis=0))
        size = np.abs(rows.effect[used])
        answer_kwh = (moving[:, used] @ size * softness) @ size.T
        multiplier[:, used] += STEP * excess[:, used] / np.maximum(answer_kwh, np.finfo(float).eps)
        multiplier.clip(rows.lowest, rows.highest, out=multiplier)
