"""Bound the community's saving by Dantzig and Wolfe's decomposition.

Homes meet only in each period's local balance. Put a price on that, and each home can be scheduled alone; the
sum of their least bills is then a lower bound on the community's. A linear programme mixes the schedules that
the homes have offered so far, and its duals are the next prices to try.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.highs import ColumnProgram
from lem_gym.markets.households.joint.answer import best_positions
from lem_gym.markets.households.joint.milp import GAP, JointDay

MOST_ROUNDS = 300
CLOSE = 0.2 * GAP
"""The search stops when the best mix saves only this share less than the bound."""
SMOOTHING = 0.5
"""The duals swing widely, so the prices tried stay this share of the way to those of the best bound."""
NO_GAIN = 1e-9


class Mix(NamedTuple):
    """The best mix of the schedules on offer. Most homes have just one in it."""

    bound: float
    """On the saving of any joint schedule."""
    price: Floats
    """`[period]`: the local prices that give this bound."""
    home: Ints
    """`[schedule]`, as are the next two."""
    weight: Floats
    position: Floats
    """`[schedule, period]`, in kWh."""


class _Master:
    """The linear programme. Its rows are each period's local balance, then each battery's sum of weights."""

    def __init__(self, day: JointDay) -> None:
        has_battery = day.has_battery
        self._day, self._homes, periods = day, np.flatnonzero(has_battery), len(day.net_load)
        sums = np.r_[np.zeros(periods), np.ones(len(self._homes))]
        self._program = ColumnProgram(row_lower=sums, row_upper=sums)
        # A home without a battery trades any part of its net load locally, in place of with its retailer.
        kwh, tariff = (each[:, ~has_battery].ravel() for each in (day.net_load, _tariff(day, day.net_load)))
        rows = np.arange(periods).repeat((~has_battery).sum())
        in_balance = sparse.eye_array(len(sums), format="csc")[:, rows]
        self._program.add(-tariff, np.minimum(kwh, 0.0), np.maximum(kwh, 0.0), in_balance)
        self._to_save, self._first_weight = day.bill_alone - tariff @ kwh, len(kwh)
        self._offers: list[tuple[Ints, Floats]] = []
        self.price, self._going_cost = np.zeros(periods), np.full(len(self._homes), np.inf)

    def offer(self, position: Floats, local: Floats) -> bool:
        """Add the schedules that would improve the mix, and return whether any would.

        Both are `[period, home]`: kWh at the meter, and the part of it that is traded locally.
        """
        bill = (_tariff(self._day, position) * (position - local)).sum(axis=0)[self._homes]
        local = local[:, self._homes]
        better = np.flatnonzero(bill + self.price @ local < self._going_cost - NO_GAIN)
        if len(better):
            weights = sparse.eye_array(len(self._homes), format="csc")[:, better]
            entries = sparse.vstack([sparse.csc_array(local[:, better]), weights], format="csc")
            self._program.add(bill[better], np.zeros(len(better)), np.full(len(better), np.inf), entries)
            self._offers.append((self._homes[better], position[:, self._homes[better]].T))
            cost, self._values, duals = self._program.solve()
            self.saving = self._to_save - cost
            self.price, self._going_cost = -duals[: len(position)], duals[len(position) :]
        return len(better) > 0

    def mix(self, bound: float, price: Floats) -> Mix:
        home, position = (np.concatenate(parts) for parts in zip(*self._offers, strict=True))
        weight = self._values[self._first_weight :]
        used = weight > NO_GAIN
        return Mix(bound=bound, price=price, home=home[used], weight=weight[used], position=position[used])


def decompose(day: JointDay) -> Mix | None:
    """None if some home's answer is too intricate. No tariff may be negative."""
    has_battery = day.has_battery
    capacity, max_flow, efficiency = (field[has_battery] for field in day.batteries)
    master, position = _Master(day), day.net_load.copy()
    master.offer(position, np.zeros(position.shape))  # idle, and no local trade: always feasible
    bound, best_price = np.inf, np.median((day.retail + day.feed_in) / 2, axis=1)
    price = best_price
    for _ in range(MOST_ROUNDS):
        buy_price, sell_price = (
            np.minimum(day.retail, price[:, None]),
            np.maximum(day.feed_in, price[:, None]),
        )
        answers = best_positions(
            net_load=day.net_load[:, has_battery],
            buy_price=buy_price[:, has_battery],
            sell_price=sell_price[:, has_battery],
            capacity=capacity,
            max_flow=max_flow,
            efficiency=efficiency,
        )
        if answers is None:
            return None
        position[:, has_battery] = answers
        paid = np.where(position > 0, buy_price, sell_price)
        if (saving := day.bill_alone - (paid * position).sum()) < bound:
            bound, best_price = saving, price
        improved = master.offer(position, position * (paid == price[:, None]))
        if bound - master.saving <= CLOSE * abs(bound) + NO_GAIN:
            break
        smoothing = SMOOTHING if improved else 0.0
        price = np.maximum(smoothing * best_price + (1 - smoothing) * master.price, 0.0)
    return master.mix(bound, best_price)


def _tariff(day: JointDay, position: Floats) -> Floats:
    return np.where(position > 0, day.retail, day.feed_in)
