"""`lem/Transactive-v0`: a distribution system and its microgrids trade on their ties, hour by hour."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints, by_feature
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.grid.metering import place_in_band
from lem_gym.markets.calendar import DayCalendar
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.market import Market
from lem_gym.markets.options import MarketOptions
from lem_gym.markets.rewards import Outcome
from lem_gym.markets.transactive.optimum import Optimum, least_bill
from lem_gym.markets.transactive.record import FALLBACKS, SUMS, DayRecord
from lem_gym.markets.transactive.schedule import DayPlan, System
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
NO_KW = 1e-9
"""Divides in place of a rating of zero."""
TYPICAL_MARGIN = 0.1
"""About what trade gains on a kWh of tie capacity, in reference prices."""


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
    """A step is a period: blocks are auctioned on each tie, and the trades are then dispatched by ADMM."""

    options_type = TransactiveOptions
    max_seats = 100_000
    fallback_kpis = FALLBACKS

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
        self.schedules: dict[int, DayPlan] = {}
        self._periods = np.zeros(num_markets, dtype=np.int64)
        self._optima: dict[int, Optimum] = {}
        self._unit_kw = np.maximum(self.system.tie_kw, 1.0)
        self._own = np.zeros((num_markets, self.num_agents, len(OWN_FEATURES)), dtype=np.float32)

    def day_calendar(self) -> DayCalendar:
        """The days of the user's prices if there are any, and else those of the profiles."""
        calendar = self._days.calendar
        return DayCalendar(calendar.days("train"), calendar.days("test"), calendar.dates)

    def playing_day(self) -> Ints:
        return np.array([self.schedules[market].day.number for market in range(self.num_markets)])

    def _begin(self, markets: Ints, draws: Draws) -> None:
        self.record.forget(markets)
        for place, market in enumerate(markets.tolist()):
            self.schedules[market] = DayPlan(
                self.system, self._days.draw(draws[np.array([place])], self.requested_day[[market]])
            )
            self._periods[market] = self.schedules[market].periods
            self._look(market, None)

    def _advance(self, actions: Floats) -> Outcome:
        live, hours = np.flatnonzero(~self.done), self.case.period_hours
        every = [self.schedules[market] for market in range(self.num_markets)]
        ladders = Ladders(np.array([own.edge for own in every]), np.array([own.price for own in every]))
        markup = self.case.reference_price * actions[:, self._ends, 2 * self._slot]
        withheld = -np.minimum(actions[:, self._ends, 2 * self._slot + 1], 0.0)
        share = np.where(self.done[:, None, None], 0.0, 1.0 - withheld)
        trades = self._clear(ladders, markup, share)
        without = (
            self._bills_without(ladders, markup, share, trades) if self.options.reward == "marginal" else None
        )

        saving, cost, bill, own_bill, vm_pu = np.zeros((5, self.num_markets, self.num_agents))
        for market in live.tolist():
            delivery, alone = every[market].advance(trades.energy[market] / hours)
            saving[market], bill[market] = alone.bill - delivery.bill, delivery.bill.sum()
            cost[market] = delivery.dispatch.voltage_violation_pu + delivery.dispatch.overload
            self.record.add_delivery(market, every[market], delivery, alone)
            self._look(market, delivery.dispatch.vm_pu)
            if self.itemised:
                off = np.where(self.system.dispatcher.owns_bus, np.abs(delivery.dispatch.vm_pu - 1.0), -1.0)
                own_bill[market] = delivery.bill
                vm_pu[market] = delivery.dispatch.vm_pu[np.nan_to_num(off, nan=-1.0).argmax(axis=1)]

        paid = np.zeros_like(saving)
        for (tie, end), agent in np.ndenumerate(self._ends):
            paid[:, agent] += trades.payment[:, tie, end]
        bought = trades.energy[:, :, None] * (-1.0, 1.0)
        filled, payment, gain = (
            np.ascontiguousarray(each).reshape(len(each), -1)
            for each in (bought, trades.payment, trades.gain)
        )
        self.record.trades.add(self.steps, ~self.done, filled, payment, gain)
        self.record.add_trades(self.steps, live, trades)
        marginal = None if without is None else np.where(np.isnan(without), 0.0, without - bill)
        volume = np.abs(trades.energy).sum(axis=1)
        outcome = Outcome(
            surplus=saving - paid,
            welfare=saving.sum(axis=1),
            traded_kwh=volume,
            operator_balance=trades.payment.sum(axis=(1, 2)),
            marginal=marginal,
            cost=cost,
        )
        if not self.itemised:
            return outcome
        at_end = self._ends[..., None] == np.arange(self.num_agents)
        bought_kwh, sold_kwh, turnover = (
            (by_end[..., None] * at_end).sum(axis=(1, 2))
            for by_end in (
                np.maximum(bought, 0.0),
                np.maximum(-bought, 0.0),
                trades.payment * np.sign(bought),
            )
        )
        columns = {
            "day": self.playing_day()[:, None].astype(float),
            "clock_hour": np.array([[own.day.clock_hour[own.period - 1]] for own in every]),
            "price": turnover / np.where(bought_kwh + sold_kwh > 0, bought_kwh + sold_kwh, np.nan),
            "grid_price": np.array([[own.day.real_time[own.period - 1]] for own in every]),
            "bought_kwh": bought_kwh,
            "sold_kwh": sold_kwh,
            "bill": own_bill,
            "no_trade_bill": own_bill + saving,
            "voltage_pu": vm_pu,
        }
        return replace(outcome, energy_kwh=bought_kwh - sold_kwh, payment=paid, columns=columns)

    def _clear(self, ladders: Ladders, markup: Floats, share: Floats) -> TieTrades:
        capacity = self.system.capacity_kw * self.case.period_hours
        markup, share = np.ascontiguousarray(markup), np.ascontiguousarray(share)
        return clear_ties(ladders, self._ends, capacity, markup, share, self.options.pricing)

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
        period, blocks, case = min(schedule.period, schedule.periods - 1), system.blocks, self.case
        angle, outlook = 2 * np.pi * schedule.day.clock_hour[period] / 24, schedule.outlook
        net_load = outlook[:, :, LOAD] - outlook[:, :, RENEWABLE]
        real_time = outlook[:, :, BUY_PRICE] - case.balancing_fee
        purchase_kwh, sale_kwh = np.abs(schedule.edge[:, 0]), np.abs(schedule.edge[:, -1])
        bids = np.where(purchase_kwh[:, None] > 0, schedule.price[:, :blocks], 0.0)
        offers = np.where(sale_kwh[:, None] > 0, schedule.price[:, blocks:], 0.0)
        running_kw = system.owns_kw @ schedule.running(schedule.states)

        def price(per_kwh: Floats) -> Floats:
            return np.arcsinh(per_kwh / case.reference_price)

        def power(kw: Floats) -> Floats:
            return np.asarray(np.arcsinh(kw / unit))

        seen = {
            "hour_sin": np.sin(angle),
            "hour_cos": np.cos(angle),
            "day_left": 1 - schedule.period / schedule.periods,
            "day_ahead_price": price(schedule.day.day_ahead[period]),
            "price_forecast": price(real_time[:, 0]),
            "later_price_forecast": price(real_time.mean(axis=1)),
            "net_load": power(net_load[:, 0]),
            "later_net_load": power(net_load.mean(axis=1)),
            "purchased": power(outlook[:, 0, PURCHASED]),
            "grid_limit": power(system.grid_kw),
            "turbine_limit": power(system.turbine_kw),
            "running_share": running_kw / np.maximum(system.turbine_kw, NO_KW),
            "most_purchase": purchase_kwh / (unit * case.period_hours),
            "most_sale": sale_kwh / (unit * case.period_hours),
            "last_bid": price(bids[:, 0]),
            "first_bid": price(bids[:, -1]),
            "first_offer": price(offers[:, 0]),
            "last_offer": price(offers[:, -1]),
            "lowest_voltage": 0.0,
            "highest_voltage": 0.0,
        }
        if vm_pu is not None:
            voltage = place_in_band(vm_pu, case.min_vm_pu, case.max_vm_pu)
            by_owner = np.where(system.dispatcher.owns_bus, voltage, np.nan)
            seen["lowest_voltage"] = np.fmin.reduce(by_owner, axis=1)
            seen["highest_voltage"] = np.fmax.reduce(by_owner, axis=1)
        self._own[market] = by_feature(seen, OWN_FEATURES, (self.num_agents,))

    def _observe(self) -> Floats32:
        last = np.arange(self.num_markets), np.maximum(self.steps - 1, 0)
        capacity_kw = self.system.capacity_kw[:, None]
        sold_kw = self.record.energy[last][:, :, None] * (1.0, -1.0) / self.case.period_hours
        by_end = {
            "capacity": capacity_kw / self._unit_kw[self._ends],
            "last_sale": sold_kw / np.maximum(capacity_kw, NO_KW),
            "last_price": np.arcsinh(self.record.price[last] / self.case.reference_price)[:, :, None],
        }
        seats, slots = (self.num_markets, self.num_agents), self._slot.max() + 1
        ties = np.zeros((*seats, slots, len(TIE_FEATURES)), dtype=np.float32)
        ties[:, self._ends, self._slot] = by_feature(by_end, TIE_FEATURES, sold_kw.shape)
        return np.concatenate([self._own, ties.reshape(*seats, -1)], axis=2)

    def _hints(self, plain: LearningHints) -> LearningHints:
        has_tie = np.zeros((self.num_agents, self._slot.max() + 1), dtype=bool)
        has_tie[self._ends, self._slot] = True
        full_ties = self._unit_kw * self.case.period_hours * self.case.reference_price
        clock_hour = [own.day.clock_hour[own.period % own.periods] for own in self.schedules.values()]
        return plain._replace(
            uses_action=has_tie.repeat(2, axis=1),  # a markup and a share
            reward_scale=plain.reward_scale * TYPICAL_MARGIN * full_ties,
            day_progress=np.array(clock_hour) / 24,
        )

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
