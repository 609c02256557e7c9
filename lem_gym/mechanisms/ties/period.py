"""One period's dispatch as bounds and costs on the feeder's columns, for ADMM and the central problem."""

from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.mechanisms.ties.areas import LinearFeeder


class Conditions(NamedTuple):
    """What a period turned out to be, in kW and money per kWh. Several have a leading `[case]`."""

    load: Floats
    """`[participant]`."""
    purchased: Floats
    """`[participant]`: bought a day ahead."""
    plant: Floats
    """`[renewable]`."""
    day_ahead: Floats
    real_time: Floats

    def at(self, cases: Any) -> "Conditions":
        """Of some of the cases, or of one."""
        return Conditions._make(field[cases] for field in self)


class Terms(NamedTuple):
    """`[..., column]` each. What is given has equal bounds; the cost is per kWh."""

    lower: Floats
    upper: Floats
    cost: Floats


class PeriodModel:
    """The turbines' data as arrays `[turbine]`, and the terms that are the same in every period."""

    def __init__(self, feeder: LinearFeeder) -> None:
        case, at = feeder.case, feeder.columns
        self.feeder = feeder

        def each(name: str) -> Floats:
            return np.array([getattr(turbine, name) for turbine in feeder.turbines], dtype=float)

        self.min_kw, self.max_kw, self.fuel_cost = each("min_kw"), each("max_kw"), each("fuel_cost")
        self.no_load_cost, self.start_cost = each("no_load_cost"), each("start_cost")
        self.stop_cost = each("stop_cost")
        self.min_up_hours, self.min_down_hours = each("min_up_hours"), each("min_down_hours")
        self.bit = np.arange(len(self.min_kw)) - np.searchsorted(feeder.turbine_owner, feeder.turbine_owner)
        """Each turbine's bit in its owner's choice."""

        lower, cost = -feeder.reach, np.zeros(feeder.width)
        for one_way in (at.spill, at.plant, at.buy, at.sell, at.shed):
            lower[one_way] = 0.0
        lower[at.output], lower[at.one] = feeder.reach[at.spill], 1.0
        cost[at.output], cost[at.spill], cost[at.shed] = self.fuel_cost, case.spill_cost, case.penalty
        self._fixed = np.array([lower, feeder.reach, cost])
        self._switched = np.array([at.output, at.spill, at.reactive])

    def terms(self, now: Conditions, running: Floats, trade_kw: Floats) -> Terms:
        """`running` is 1 or 0 for each turbine, and `trade_kw` is `[tie]`, after any leading `[case]`."""
        case, at, base = self.feeder.case, self.feeder.columns, self.feeder.base_kw
        lower, upper, cost = (np.tile(fixed, (*trade_kw.shape[:-1], 1)) for fixed in self._fixed)
        lower[..., self._switched] *= running[..., None, :]
        upper[..., self._switched] *= running[..., None, :]
        purchased, trade, price = now.purchased / base, trade_kw / base, np.asarray(now.real_time)[..., None]
        upper[..., at.plant] = now.plant / base
        upper[..., at.sell] = upper[..., at.buy] + purchased
        upper[..., at.buy] -= purchased
        cost[..., at.buy], cost[..., at.sell] = case.balancing_fee + price, case.balancing_fee - price
        sold = trade[..., None] * (1.0, -1.0)
        lower[..., at.default], upper[..., at.default] = np.minimum(sold, 0.0), np.maximum(sold, 0.0)
        cost[..., at.default] = case.penalty * np.sign(sold)
        lower[..., at.load] = upper[..., at.load] = upper[..., at.shed] = now.load / base
        lower[..., at.purchased] = upper[..., at.purchased] = purchased
        lower[..., at.trade] = upper[..., at.trade] = trade
        return Terms(lower, upper, cost)

    def commitment_costs(self, before: Floats, running: Floats) -> Floats:
        """`[turbine]`: a period's start-up, shut-down and no-load costs."""
        change = running - before
        no_load = self.no_load_cost * running * self.feeder.case.period_hours
        costs: Floats = no_load + self.start_cost * (change > 0) + self.stop_cost * (change < 0)
        return costs
