"""`lem/Transactive-v0`: a distribution system and its microgrids trade on their ties, hour by hour."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints, by_feature
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.markets.calendar import DayCalendar
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.market import Market
from lem_gym.markets.options import MarketOptions
from lem_gym.markets.rewards import Outcome
from lem_gym.markets.transactive.observations import NO_KW, OWN_FEATURES, TIE_FEATURES, own_features
from lem_gym.markets.transactive.optimum import ENOUGH_ROUNDS, Optimum, least_bill
from lem_gym.markets.transactive.record import FALLBACKS, DayRecord
from lem_gym.markets.transactive.schedule import DayPlan, DayPlans, Delivery, LaterTrades
from lem_gym.markets.transactive.system import System
from lem_gym.mechanisms.ties.auction import TieTrades, clear_ties
from lem_gym.scenarios.files.loader import scenario_option
from lem_gym.scenarios.microgrids.cases import CASES, bundled_microgrids
from lem_gym.scenarios.microgrids.days import MicrogridDays
from lem_gym.scenarios.microgrids.scenario import Microgrids

ROUNDING = 1e-9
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
    later_trades: LaterTrades = Field("none", description="what commitment counts on: none, or repeated")
    forecast_error: float = Field(0.03, ge=0, le=0.15, description="relative error of the next hour's load")
    price_error: float = Field(0.1, ge=0, le=10, description="error of price forecasts, in reference prices")
    max_rounds: int = Field(ENOUGH_ROUNDS, ge=1, le=100_000, description="most ADMM iterations in a period")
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
    fallback_kpis = (*FALLBACKS, "optimum_raised")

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
        self.plans = DayPlans(self.system, self._days.draw(self.draws), options.later_trades)
        self._optima: dict[int, Optimum] = {}
        self._own = np.zeros((num_markets, self.num_agents, len(OWN_FEATURES)), dtype=np.float32)

    def day_calendar(self) -> DayCalendar:
        """The days of the user's prices if there are any, and else those of the profiles."""
        calendar = self._days.calendar
        return DayCalendar(calendar.days("train"), calendar.days("test"), calendar.dates)

    def playing_day(self) -> Ints:
        return self.plans.days.number.copy()

    @property
    def schedules(self) -> dict[int, DayPlan]:
        """Each market's day."""
        return {market: self.plans.of(market) for market in range(self.num_markets)}

    def _begin(self, markets: Ints, draws: Draws) -> None:
        self.plans.begin(markets, self._days.draw(draws, self.requested_day[markets]))
        self.record.forget(markets)
        self._look(markets, None)

    def _advance(self, actions: Floats) -> Outcome:
        live = np.flatnonzero(~self.done)
        markup = self.case.reference_price * actions[:, self._ends, 2 * self._slot]
        withheld = -np.minimum(actions[:, self._ends, 2 * self._slot + 1], 0.0)
        share = np.where(self.done[:, None, None], 0.0, 1.0 - withheld)
        trades = self._clear(markup, share)
        without = self._bills_without(markup, share, trades) if self.options.reward == "marginal" else None

        now = self.plans.conditions(live)
        delivery, alone = self.plans.advance(live, trades.energy[live] / self.case.period_hours)
        self.record.add_trades(self.steps, ~self.done, trades)
        self.record.add_delivery(live, self.steps[live], now, delivery, alone)
        self._look(live, delivery.dispatch.vm_pu)

        saving, cost, bill = np.zeros((3, self.num_markets, self.num_agents))
        saving[live], bill[live] = alone.bill - delivery.bill, delivery.bill.sum(axis=1, keepdims=True)
        cost[live] = delivery.dispatch.voltage_violation_pu + delivery.dispatch.overload
        paid = self._by_agent(trades.payment)
        outcome = Outcome(
            surplus=saving - paid,
            welfare=saving.sum(axis=1),
            traded_kwh=np.abs(trades.energy).sum(axis=1),
            operator_balance=trades.payment.sum(axis=(1, 2)),
            marginal=None if without is None else np.where(np.isnan(without), 0.0, without - bill),
            cost=cost,
        )
        if not self.itemised:
            return outcome
        columns = self._columns(live, trades, delivery, alone)
        return replace(
            outcome, energy_kwh=columns["bought_kwh"] - columns["sold_kwh"], payment=paid, columns=columns
        )

    def _by_agent(self, by_end: Floats) -> Floats:
        """Sum `[market, tie, end]` over each agent's ends."""
        total = np.zeros((self.num_markets, self.num_agents))
        for (tie, end), agent in np.ndenumerate(self._ends):
            total[:, agent] += by_end[:, tie, end]
        return total

    def _columns(
        self, live: Ints, trades: TieTrades, delivery: Delivery, alone: Delivery
    ) -> dict[str, Floats]:
        bought = trades.energy[:, :, None] * (-1.0, 1.0)
        bought_kwh, sold_kwh = (
            self._by_agent(np.maximum(bought, 0.0)),
            self._by_agent(np.maximum(-bought, 0.0)),
        )
        turnover, volume = self._by_agent(trades.payment * np.sign(bought)), bought_kwh + sold_kwh
        bill, no_trade_bill, vm_pu = np.zeros((3, *volume.shape))
        lowest, highest = self.system.voltage_range(delivery.dispatch.vm_pu)
        vm_pu[live] = np.where(highest - 1.0 > 1.0 - lowest, highest, lowest)
        bill[live], no_trade_bill[live] = delivery.bill, alone.bill
        days, played = self.plans.days, (np.arange(self.num_markets), self.plans.period - 1)
        return {
            "day": days.number[:, None].astype(float),
            "clock_hour": days.clock_hour[played][:, None],
            "price": turnover / np.where(volume > 0, volume, np.nan),
            "grid_price": days.real_time[played][:, None],
            "bought_kwh": bought_kwh,
            "sold_kwh": sold_kwh,
            "bill": bill,
            "no_trade_bill": no_trade_bill,
            "voltage_pu": vm_pu,
        }

    def _clear(self, markup: Floats, share: Floats) -> TieTrades:
        capacity = self.system.capacity_kw * self.case.period_hours
        markup, share = np.ascontiguousarray(markup), np.ascontiguousarray(share)
        return clear_ties(self.plans.ladders, self._ends, capacity, markup, share, self.options.pricing)

    def _bills_without(self, markup: Floats, share: Floats, trades: TieTrades) -> Floats:
        """`[market, agent]`: the period's whole bill without the agent's blocks; NaN if no different."""
        bills = np.full((self.num_markets, self.num_agents), np.nan)
        for agent in range(self.num_agents):
            energy = self._clear(markup, share * (self._ends != agent)).energy
            if len(changed := np.flatnonzero((energy != trades.energy).any(axis=1))):
                delivery = self.plans.deliver(changed, energy[changed] / self.case.period_hours)
                self.record.count_fallbacks(changed, delivery)
                bills[changed, agent] = delivery.bill.sum(axis=1)
        return bills

    def _look(self, markets: Ints, vm_pu: Floats | None) -> None:
        """Refresh what the participants know of themselves, now that these markets have moved on."""
        self._own[markets] = own_features(self.plans, markets, vm_pu)
        for market in markets.tolist():
            self._optima.pop(market, None)

    def _observe(self) -> Floats32:
        last = np.arange(self.num_markets), np.maximum(self.steps - 1, 0)
        capacity_kw = self.system.capacity_kw[:, None]
        sold_kw = self.record.energy[last][:, :, None] * (1.0, -1.0) / self.case.period_hours
        by_end = {
            "capacity": capacity_kw / self.system.unit_kw[self._ends],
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
        full_ties = self.system.unit_kw * self.case.period_hours * self.case.reference_price
        days = self.plans.days
        return plain._replace(
            uses_action=has_tie.repeat(2, axis=1),  # a markup and a share
            reward_scale=plain.reward_scale * TYPICAL_MARGIN * full_ties,
            day_progress=days.clock_hour[np.arange(self.num_markets), self.steps % days.periods] / 24,
        )

    def _ended(self) -> Bools:
        return self.steps >= self.plans.days.periods

    def _optimum(self) -> Optimum:
        """With `[market]` in each field."""
        for market in range(self.num_markets):
            if market not in self._optima:
                self._optima[market] = least_bill(
                    self.system, self.plans.of(market), self.options.optimum_nodes
                )
        return Optimum._make(
            np.array([self._optima[market] for market in range(self.num_markets)], dtype=float).T
        )

    def _least_bill(self) -> Floats:
        """The optimum's bill, less as much of its losses as the episode has shown to be avoidable.

        The MILP does not see losses, so a schedule that it passes over can cost less once they are counted.
        An episode can never cost less than the MILP's bound with the episode's own losses.
        """
        optimum, own_bill = self._optimum(), self.record.total("bill")
        with_own_losses = optimum.bill - optimum.loss_bill + self.record.loss_bill
        least: Floats = np.minimum(optimum.bill, np.maximum(own_bill, with_own_losses))
        return least

    def _optimal_welfare(self) -> Floats:
        return self.record.total("no_trade_bill") - self._least_bill()

    def _kpis_of_play(self) -> dict[str, Floats]:
        return self.record.kpis(self.steps)

    def _extra_kpis(self) -> dict[str, Floats]:
        optimum = self._optimum()
        return {
            "optimum_is_bound": optimum.is_bound,
            "optimum_gap": optimum.gap,
            "optimum_raised": (self._least_bill() < optimum.bill - ROUNDING * np.abs(optimum.bill)).astype(
                float
            ),
            **self.record.kpis(self.steps),
        }

    def _charts(self, market: int) -> list[Chart]:
        return self.record.charts(market, self.plans.of(market))
