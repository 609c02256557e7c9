"""ADMM over the coming day: homes and a coordinator exchange only prices and quantities.

This is the sharing problem of Boyd and others, "Distributed Optimization and Statistical Learning via the
Alternating Direction Method of Multipliers". Each round:

1. Each home plans at the announced prices, with a penalty for straying from what the coordinator last
   assigned to it. It answers with its net demand in each period.
2. The coordinator assigns the net demands that cost least in supplier's bills and limits, with the same
   penalty for straying from the answers. The prices of that clearing are the next round's.

Once answers and assignments agree the penalties vanish, so the plan is the optimum for the forecasts.
"""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.baselines.flexible.planner import Agreed, Memory, Planner
from lem_gym.baselines.flexible.storage import DevicePlans, Terms, plan_devices
from lem_gym.markets.flexible.outlook import Outlook
from lem_gym.mechanisms.community.demand import DemandCurves
from lem_gym.mechanisms.community.nodal import SUPPLIER, Rows, linear_prices, new_rows

ROUNDS = 4
"""In each period. A period has been in view for a day of them before it is played."""
PENALTY = 0.4
"""The price of straying by a device's full power, as a share of the bid range."""
FAR = 100.0
"""Bid ranges: more than a price moves in a round."""


class Admm(Planner):
    ignores_observations = True

    def _plan(self, ahead: Outlook, memory: Memory) -> Agreed:
        grid = self.market.grid
        rows = new_rows(grid, ahead.feed_in, ahead.retail)
        rows.multiplier[:] = memory.get("multiplier", rows.multiplier).clip(rows.lowest, rows.highest)
        rows.allowed[:, 1:] = memory.get("allowed", grid.allowed)
        device_kwh = memory.get("device_kwh", np.zeros(ahead.schedule.gain.shape))
        curtailed = memory.get("curtailed", np.zeros(ahead.pv.shape))
        price = last_price = rows.multiplier @ rows.effect

        for _ in range(ROUNDS):
            # A home's answer less its assignment is its softness times the price's last rise. So planning at
            # the price plus that rise, near its last answer, is planning at the price near its assignment.
            devices, curtailed = self._homes_answer(ahead, 2 * price - last_price, device_kwh, curtailed)
            device_kwh = devices.energy_kwh
            net_kwh = ahead.load - ahead.pv + curtailed + device_kwh.sum(axis=1)
            last_price, price = price, self._coordinator_clears(ahead, rows, net_kwh, price)

        memory.update(multiplier=rows.multiplier, device_kwh=device_kwh, curtailed=curtailed)
        memory["allowed"] = grid.allowed_near(net_kwh, grid.excess(grid.meter(net_kwh).reading))
        return Agreed(devices, price=price[0], common_price=rows.multiplier[0, SUPPLIER])

    def _homes_answer(
        self, ahead: Outlook, price: Floats, last_kwh: Floats, last_curtailed: Floats
    ) -> tuple[DevicePlans, Floats]:
        """Each device's plan and the PV to curtail, near the last ones. Only their sum leaves the home."""
        ratings, penalty = self.market.ratings, PENALTY * self.market.options.bid_range
        terms = Terms(price=price, centre=last_kwh, softness=ratings.charge_kwh / penalty)
        curtailed = (last_curtailed - price * ahead.pv / penalty).clip(0.0, ahead.pv)
        return plan_devices(ratings, ahead, terms), curtailed

    def _coordinator_clears(self, ahead: Outlook, rows: Rows, net_kwh: Floats, price: Floats) -> Floats:
        """Nodal prices `[period, home]`, for straight demand curves through each answer at the last price."""
        bid_range = self.market.options.bid_range
        # Each home declares once how much power it can move, which sets its penalty.
        movable_kwh = (self.market.ratings.charge_kwh * ahead.schedule.plugged).sum(axis=1) + ahead.pv
        softness, far = movable_kwh / (PENALTY * bid_range), FAR * bid_range
        curves = DemandCurves(
            fixed=net_kwh - softness * far,
            low=price[:, None] - far,
            high=price[:, None] + far,
            slope=softness[:, None].copy(),
        )
        return linear_prices(curves, rows).price
