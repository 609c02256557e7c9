"""`lem/Transactive-v0`: a distribution system and its microgrids trade on their ties, hour by hour."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.markets.market import Market
from lem_gym.markets.options import MarketOptions
from lem_gym.markets.rewards import Outcome
from lem_gym.markets.transactive.optimum import Optimum, least_bill
from lem_gym.markets.transactive.record import SUMS, DayRecord
from lem_gym.markets.transactive.schedule import Schedule, System
from lem_gym.mechanisms.ties.auction import Ladders, TieTrades, clear_ties
from lem_gym.mechanisms.ties.commitment import BUY_PRICE, LOAD, PURCHASED, RENEWABLE
from lem_gym.scenarios.files.loader import scenario_option
from lem_gym.scenarios.microgrids.cases import CASES, bundled_microgrids
from lem_gym.scenarios.microgrids.days import MicrogridDays
from lem_gym.scenarios.microgrids.scenario import Microgrids

OWN_FEATURES = (
    *("hour_sin", "hour_cos", "day_left", "day_ahead_price", "price_forecast", "later_price_forecast"),
    *("net_load", "later_net_load", "purchased", "grid_limit", "turbine_limit", "running_share"),
    *("most_purchase", "most_sale", "last_bid", "first_bid", "first_offer", "last_offer"),
    *("lowest_voltage", "highest_voltage"),
)
TIE_FEATURES = ("capacity", "last_sale", "last_price")


class TransactiveOptions(MarketOptions):
    scenario: Any = Field("ieee123", description="ieee123, case33bw, or a scenario file, dict or Microgrids")
    pricing: Literal["midpoint", "uniform"] = Field("midpoint", description="midpoint or uniform")
    prices: Any = Field(None, description="your own day-ahead prices per kWh: a pandas Series or an array")
    real_time_prices: Any = Field(None, description="your own real-time prices, for the same periods")
    first_hour: int = Field(0, ge=0, le=23, description="hours after midnight at which an episode starts")
    hours: int | None = Field(None, ge=1, le=25, description="length of an episode (default: to midnight)")
    blocks: int = Field(10, ge=1, le=200, description="blocks in a participant's bid, and in its offer")
    lookahead_hours: int = Field(8, ge=1, le=25, description="the rolling horizon of unit commitment")
    forecast_error: float = Field(0.03, ge=0, le=0.15, description="relative error of the next hour's load")
    price_error: float = Field(0.1, ge=0, le=10, description="error of price forecasts, in reference prices")
    max_rounds: int = Field(500, ge=1, le=100_000, description="most ADMM iterations in a period")
    optimum_nodes: int = Field(1, ge=1, le=10**9, description="branch-and-bound nodes spent on the optimum")

    @field_validator("scenario")
    @classmethod
    def _known_scenario(cls, scenario: object) -> object:
        return scenario_option(scenario, "microgrids", CASES)

    def microgrids(self) -> Microgrids:
        case: Microgrids = (
            bundled_microgrids(self.scenario) if isinstance(self.scenario, str) else self.scenario
        )
        if self.prices is not None:
            return replace(case, prices=self.prices, real_time_prices=self.real_time_prices)
        return (
            case if self.real_time_prices is None else replace(case, real_time_prices=self.real_time_prices)
        )


class Transactive(Market[TransactiveOptions]):
    options_type = TransactiveOptions
    max_seats = 100_000

    def __init__(self, options: TransactiveOptions, num_markets: int) -> None:
        self.case = case = options.microgrids()
        self._days = MicrogridDays(
            case,
            options.split,
            **options.model_dump(include={"first_hour", "hours", "forecast_error", "price_error"}),
        )
        self._ends = case.tie_ends
        # A participant's slots are its own ties, in the order in which they clear.
        at_end = self._ends == np.arange(len(case.participants))[:, None, None]
        self._slot = np.take_along_axis(at_end.any(axis=2).cumsum(axis=1).T - 1, self._ends, axis=1)
        slots = range(self._slot.max() + 1)
        super().__init__(
            options,
            num_markets,
            agents=case.agents,
            observation_names=(
                *OWN_FEATURES,
                *(f"tie_{slot}_{name}" for slot in slots for name in TIE_FEATURES),
            ),
            action_names=[f"tie_{slot}_{name}" for slot in slots for name in ("markup", "share")],
            horizon=self._days.max_periods,
        )
        self.system = System(
            case, **options.model_dump(include={"blocks", "lookahead_hours", "forecast_error", "max_rounds"})
        )
        self.record = DayRecord(self.system, num_markets, self.horizon)
        self.schedules: dict[int, Schedule] = {}
        self._periods = np.zeros(num_markets, dtype=np.int64)
        self._optima: dict[int, Optimum] = {}
        self._unit_kw = np.maximum(self.system.tie_kw, 1.0)
        self._own = np.zeros((num_markets, self.num_agents, len(OWN_FEATURES)), dtype=np.float32)

    def _begin(self, markets: Ints, draws: Draws) -> None:
        self.record.forget(markets)
        for place, market in enumerate(markets.tolist()):
            self.schedules[market] = Schedule(self.system, self._days.draw(draws[np.array([place])]))
            self._periods[market] = self.schedules[market].periods
            self._look(market, None)

    def _advance(self, actions: Floats) -> Outcome:
        live, hours = np.flatnonzero(~self.done), self.case.period_hours
        every = [self.schedules[market] for market in range(self.num_markets)]
        ladders = Ladders(np.array([own.edge for own in every]), np.array([own.price for own in every]))
        markup = self.case.reference_price * actions[:, self._ends, 2 * self._slot]
        share = (1.0 + np.minimum(actions[:, self._ends, 2 * self._slot + 1], 0.0)) * ~self.done[
            :, None, None
        ]
        trades = self._clear(ladders, markup, share)
        without = (
            self._bills_without(ladders, markup, share, trades) if self.options.reward == "marginal" else None
        )

        saving, cost, bill = np.zeros((3, self.num_markets, self.num_agents))
        for market in live.tolist():
            delivery, alone = every[market].advance(trades.energy[market] / hours)
            saving[market], bill[market] = alone.bill - delivery.bill, delivery.bill.sum()
            cost[market] = delivery.dispatch.voltage_violation_pu + delivery.dispatch.overload
            self.record.add_delivery(market, every[market], delivery, alone)
            self._look(market, delivery.dispatch.vm_pu)

        paid = np.zeros_like(saving)
        for (tie, end), agent in np.ndenumerate(self._ends):
            paid[:, agent] += trades.payment[:, tie, end]
        bought = trades.energy[:, :, None] * (-1.0, 1.0)
        by_end = (
            np.ascontiguousarray(each).reshape(len(each), -1)
            for each in (bought, trades.payment, trades.gain)
        )
        self.record.trades.add(self.steps, ~self.done, *by_end)
        self.record.add_trades(self.steps, live, trades)
        marginal = None if without is None else np.where(np.isnan(without), 0.0, without - bill)
        volume = np.abs(trades.energy).sum(axis=1)
        return Outcome(
            saving - paid, saving.sum(axis=1), volume, trades.payment.sum(axis=(1, 2)), marginal, cost
        )

    def _clear(self, ladders: Ladders, markup: Floats, share: Floats) -> TieTrades:
        capacity = self.system.capacity_kw * self.case.period_hours
        quotes = np.ascontiguousarray(markup), np.ascontiguousarray(share)
        return clear_ties(ladders, self._ends, capacity, *quotes, self.options.pricing)

    def _bills_without(self, ladders: Ladders, markup: Floats, share: Floats, trades: TieTrades) -> Floats:
        """`[market, agent]`: the period's whole bill without the agent's blocks; NaN if no different."""
        bills = np.full((self.num_markets, self.num_agents), np.nan)
        for agent in range(self.num_agents):
            energy = self._clear(ladders, markup, share * (self._ends != agent)).energy
            for market in np.flatnonzero((energy != trades.energy).any(axis=1)).tolist():
                bills[market, agent] = (
                    self.schedules[market].deliver(energy[market] / self.case.period_hours).bill.sum()
                )
        return bills

    def _look(self, market: int, vm_pu: Floats | None) -> None:
        """Refresh what the participants of one market know of themselves, with the last period's voltages."""
        schedule, system, unit = self.schedules[market], self.system, self._unit_kw
        self._optima.pop(market, None)
        period, blocks = min(schedule.period, schedule.periods - 1), system.blocks
        angle, outlook = 2 * np.pi * schedule.day.clock_hour[period] / 24, schedule.outlook
        net_load, price = outlook[:, :, LOAD] - outlook[:, :, RENEWABLE], outlook[:, :, BUY_PRICE]
        price = price - self.case.balancing_fee
        own = np.empty((len(OWN_FEATURES), self.num_agents))
        own[0], own[1], own[2] = np.sin(angle), np.cos(angle), 1 - schedule.period / schedule.periods
        own[3], own[4], own[5] = schedule.day.day_ahead[period], price[:, 0], price.mean(axis=1)
        own[6], own[7], own[8] = net_load[:, 0], net_load.mean(axis=1), outlook[:, 0, PURCHASED]
        own[9], own[10] = system.grid_kw, system.turbine_kw
        own[11] = system.owns_kw @ schedule.running(schedule.states) / np.maximum(system.turbine_kw, 1e-9)
        own[12:14] = np.abs(schedule.edge[:, [0, -1]].T) / (unit * self.case.period_hours)
        own[14:18] = schedule.price[:, [0, blocks - 1, blocks, -1]].T * (own[[12, 12, 13, 13]] > 0)
        own[6:11] = np.arcsinh(own[6:11] / unit)
        for prices in (own[3:6], own[14:18]):
            prices[:] = np.arcsinh(prices / self.case.reference_price)
        own[18:] = 0.0
        if vm_pu is not None:
            low, high = self.case.min_vm_pu, self.case.max_vm_pu
            by_owner = np.where(system.dispatcher.owns_bus, (2 * vm_pu - low - high) / (high - low), np.nan)
            own[18:] = np.fmin.reduce(by_owner, axis=1), np.fmax.reduce(by_owner, axis=1)
        self._own[market] = own.T

    def _observe(self) -> Floats32:
        last = np.arange(self.num_markets), np.maximum(self.steps - 1, 0)
        unit = self._unit_kw[self._ends]
        ties = np.zeros((self.num_markets, self.num_agents, self._slot.max() + 1, 3), dtype=np.float32)
        ties[:, self._ends, self._slot, 0] = self.system.capacity_kw[:, None] / unit
        sold_kw = self.record.energy[last][:, :, None] * (1.0, -1.0) / self.case.period_hours
        ties[:, self._ends, self._slot, 1] = sold_kw / np.maximum(self.system.capacity_kw, 1e-9)[:, None]
        ties[:, self._ends, self._slot, 2] = np.arcsinh(self.record.price[last] / self.case.reference_price)[
            :, :, None
        ]
        return np.concatenate([self._own, ties.reshape(self.num_markets, self.num_agents, -1)], axis=2)

    def _ended(self) -> Bools:
        return self.steps >= self._periods

    def _optimum(self) -> Floats:
        """`[3, market]`: the fields of `Optimum`."""
        for market, schedule in self.schedules.items():
            if market not in self._optima:
                self._optima[market] = least_bill(schedule, self.options.optimum_nodes)
        return np.array([self._optima[market] for market in range(self.num_markets)], dtype=float).T

    def _optimal_welfare(self) -> Floats:
        optimum: Floats = self.record.sums[:, SUMS.index("no_trade_bill")] - self._optimum()[0]
        return optimum

    def _extra_kpis(self) -> dict[str, Floats]:
        _, gap, is_bound = self._optimum()
        return {"optimum_is_bound": is_bound, "optimum_gap": gap, **self.record.kpis(self.steps)}

    def _charts(self, market: int) -> list[Chart]:
        return self.record.charts(market, self.schedules[market])
