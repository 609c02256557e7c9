"""`lem/MicroMarket-v0`: participants price their blocks for the day ahead, and the operator clears it."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints, by_feature
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.micro.charts import day_charts
from lem_gym.markets.micro.items import Items
from lem_gym.markets.micro.market import (
    OPTIMUM_GAP,
    MicroBase,
    MicroOptions,
    as_rewarded,
    by_market,
    by_period,
    ratio,
)
from lem_gym.markets.micro.record import DayRecord
from lem_gym.markets.micro.storage_outlook import SHARPNESS
from lem_gym.markets.rewards import Outcome
from lem_gym.mechanisms.network.day import Case, Pricing, Settlement, bid_curve, run_day, settle
from lem_gym.mechanisms.network.operator import BlockBook, NetworkDispatch
from lem_gym.mechanisms.network.problem import FAILED
from lem_gym.scenarios.micro_market.scenario import MicroDays

LEAST_MARKUP_BASE = 0.1
"""A markup is a share of the forecast price, or of this share of a typical price if that is more."""
SCENARIO_SPAN = 2.0
"""The price scenarios reach this many standard deviations either side of the forecast."""

OUTLOOK = (
    "offered",
    "bid",
    "price_forecast",
    "own_price_forecast",
    "price_spread",
    "peak_stress",
    "own_congested_share",
    "congested_price",
)
HINDSIGHT = ("last_price", "last_price_gap", "last_fill")


class MicroMarketOptions(MicroOptions):
    days: int = Field(5, ge=1, le=3660, description="days in an episode")
    case: Case = Field("market-storage", description="no-market, market or market-storage")
    pricing: Pricing = Field("nodal", description="nodal or uniform")
    price_scenarios: int = Field(9, ge=1, le=101, description="steps of the operator's wholesale bid curve")
    max_markup: float = Field(1.0, gt=0, le=100, description="the largest markup, over the forecast price")
    share_balance: bool = Field(False, description="pay the rent and the stores' profit out in equal shares")


class MicroMarket(MicroBase[MicroMarketOptions]):
    """A step is a day: each participant marks its blocks up or down, and the operator clears and settles."""

    options_type = MicroMarketOptions

    def __init__(self, options: MicroMarketOptions, num_markets: int) -> None:
        scenario = options.resolved()
        ranks = range(int(scenario.blocks().rank.max()) + 1)
        own = [f"{name}_{rank}" for name in ("side", "value") for rank in ranks]
        super().__init__(
            options,
            num_markets,
            agents=scenario.agents,
            observation_names=(*own, *OUTLOOK, *HINDSIGHT, "progress"),
            action_names=[f"markup_{rank}" for rank in ranks],
            horizon=options.days,
        )
        self._set_up(scenario, options.days, with_stores=options.case == "market-storage")
        blocks, periods, seats = self.blocks, scenario.max_periods, (num_markets, self.num_agents)
        self._first_block = np.flatnonzero(blocks.rank == 0)
        traits = np.zeros((self.num_agents, 2, len(ranks)))
        traits[blocks.owner, 0, blocks.rank] = np.sign(blocks.kw)
        traits[blocks.owner, 1, blocks.rank] = np.tanh(blocks.price / (2 * self.typical_price))
        self._traits = traits.reshape(self.num_agents, -1)

        by_day, by_time = (num_markets, options.days), (num_markets, options.days, periods)
        self.days = MicroDays(
            periods=np.zeros(by_day, dtype=np.int64),
            number=np.zeros(by_day, dtype=np.int64),
            profile_day=np.zeros(by_day, dtype=np.int64),
            profile_period=np.zeros(by_time, dtype=np.int64),
            clock_hour=np.zeros(by_time),
            price=np.zeros(by_time),
        )
        self.price_forecast = np.zeros((num_markets, periods))
        """`[market, period]`: public, for the day ahead."""
        self.record = DayRecord(num_markets, periods, len(blocks.kw))
        self._outlook, self._hindsight = np.zeros((*seats, len(OUTLOOK))), np.zeros((*seats, len(HINDSIGHT)))
        self._own_kwh = np.zeros(seats)
        """All that each agent bids and offers for the day ahead."""
        self._optimum = np.zeros(num_markets)
        self._optimum_days = np.zeros(num_markets, dtype=np.int64)

    def playing_day(self) -> Ints:
        return self.days.number[:, 0].copy()

    def _begin(self, markets: Ints, draws: Draws) -> None:
        for part in self._chunks(markets):
            drawn = self.scenario.draw(
                self.draws[part], self.options.split, self.horizon, self.requested_day[part]
            )
            for field, values in zip(self.days, drawn, strict=True):
                field[part] = values
            self._announce(part, self.steps[part])
        self._forget_limits(markets)
        self.record.forget(markets)
        self._hindsight[markets] = self._optimum[markets] = self._optimum_days[markets] = 0

    def _day(self, markets: Ints, day: Ints) -> tuple[Floats, Floats, Bools]:
        """The blocks' kW, the wholesale price, and which periods exist, as `[market, period, ...]`."""
        days = MicroDays._make(field[markets, day] for field in self.days)
        live = np.arange(self.scenario.max_periods) < days.periods[:, None]
        power = self.scenario.power(self.blocks, days.profile_day[:, None], days.profile_period)
        return power * live[:, :, None], days.price, live

    def _by_owner(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._first_block, axis=-1)

    def _announce(self, markets: Ints, day: Ints) -> None:
        """Publish the forecasts for a day, and work out what each seat sees of it."""
        (power, price, live), draws, typical = (
            self._day(markets, day),
            self.draws[markets],
            self.typical_price,
        )
        forecast = (price + typical * self._errors(draws.stream("price forecast").at(day), 1)[:, :, 0]) * live
        self.price_forecast[markets] = forecast
        expected = self._forecast(power, draws.stream("forecast").at(day))
        stress = by_period(live, self.operator.stress(self._book(expected, forecast, live)) + 1.0) - 1.0

        own, congested = self._by_owner(np.abs(power)), stress > 0
        own_total, periods = own.sum(axis=1), live.sum(axis=1, keepdims=True)
        self._own_kwh[markets] = own_total * self.period_hours
        size = periods * self._by_owner(np.abs(self.blocks.kw))
        highest, lowest = (
            forecast.max(axis=1, where=live, initial=-np.inf),
            forecast.min(axis=1, where=live, initial=np.inf),
        )
        outlook = {
            "offered": self._by_owner(np.maximum(-power, 0.0).sum(axis=1)) / size,
            "bid": self._by_owner(np.maximum(power, 0.0).sum(axis=1)) / size,
            "price_forecast": forecast.sum(axis=1, keepdims=True) / periods / typical - 1.0,
            "own_price_forecast": ratio((own * forecast[:, :, None]).sum(axis=1), own_total) / typical - 1.0,
            "price_spread": (highest - lowest)[:, None] / typical - 1.0,
            "peak_stress": np.tanh(SHARPNESS * stress.max(axis=1, keepdims=True)),
            "own_congested_share": ratio((own * congested[:, :, None]).sum(axis=1), own_total),
            "congested_price": ratio((forecast * congested).sum(axis=1), congested.sum(axis=1))[:, None]
            / typical,
        }
        self._outlook[markets] = by_feature(outlook, OUTLOOK, own_total.shape)

    def _advance(self, actions: Floats) -> Outcome:
        surplus, cost, marginal = np.zeros((3, self.num_markets, self.num_agents))
        welfare, traded, balance = np.zeros((3, self.num_markets))
        items = Items(self.num_markets, self.num_agents) if self.itemised else None
        for markets in self._chunks(np.flatnonzero(~self.done)):
            power, price, live = self._day(markets, self.steps[markets])
            book = replace(
                self._book(power, price, live), price=self._quotes(markets, actions[markets])[live]
            )
            scenarios = self._scenario_prices(self.price_forecast[markets][live])
            dispatch, position = run_day(self.operator, book, self.options.case, scenarios)
            money, energy = (
                settle(self.operator, book, dispatch, self.options.pricing),
                dispatch.filled * self.period_hours,
            )

            surplus[markets] = self._by_owner(by_market(book, self.blocks.price * energy - money.payment))
            welfare[markets] = by_market(
                book, self.operator.welfare(self.blocks.price, book.grid_price, dispatch)
            )
            traded[markets] = by_market(book, np.maximum(energy, 0.0).sum(axis=1))
            balance[markets] = by_market(book, money.rent + money.store_profit)
            self._failures[markets] += by_market(book, dispatch.status == FAILED)
            cost[markets] = self._note_limits(markets, book, dispatch)[:, None]
            if self.options.reward == "marginal":
                marginal[markets] = welfare[markets, None] - self._welfare_without_each(
                    markets, book, scenarios
                )
            self.record.add(
                markets=markets,
                live=live,
                operator=self.operator,
                value=self.blocks.price,
                book=book,
                dispatch=dispatch,
                position=position,
                money=money,
            )
            self._look_back(markets, book, energy, money.payment)
            if items is not None:
                self._itemise(items, markets, book, dispatch, money)
            going_on = markets[self.steps[markets] + 1 < self.horizon]
            if len(going_on):
                self._announce(going_on, self.steps[going_on] + 1)
        if self.options.share_balance:
            surplus, balance = surplus + balance[:, None] / self.num_agents, np.zeros(self.num_markets)
        outcome = Outcome(
            surplus=surplus,
            welfare=welfare,
            traded_kwh=traded,
            operator_balance=balance,
            marginal=marginal if self.options.reward == "marginal" else None,
            cost=cost,
        )
        return outcome if items is None else items.added_to(outcome)

    def _itemise(
        self, items: Items, markets: Ints, book: BlockBook, dispatch: NetworkDispatch, money: Settlement
    ) -> None:
        def own_total(by_block: Floats) -> Floats:
            return self._by_owner(by_market(book, by_block))

        energy, first_case = dispatch.filled * self.period_hours, book.opening[:-1]
        bought, sold = own_total(np.maximum(energy, 0.0)), own_total(np.maximum(-energy, 0.0))
        turnover, payment = own_total(money.payment * np.sign(self.blocks.kw)), own_total(money.payment)
        if self.options.share_balance:
            payment -= by_market(book, money.rent + money.store_profit)[:, None] / self.num_agents
        outside = by_market(book, money.wholesale_bill + money.deviation_cost + money.wear_cost)
        vm_pu = np.abs(dispatch.voltage[:, self.operator.block_node[self._first_block]])
        lowest, highest = np.minimum.reduceat(vm_pu, first_case), np.maximum.reduceat(vm_pu, first_case)
        items.enter(
            markets,
            energy_kwh=bought - sold,
            payment=payment,
            day=self.days.number[markets, self.steps[markets], None],
            price=np.where(bought + sold > 0, ratio(turnover, bought + sold), np.nan),
            grid_price=(by_market(book, book.grid_price) / np.diff(book.opening))[:, None],
            bought_kwh=bought,
            sold_kwh=sold,
            bus=self.blocks.bus[self._first_block],
            voltage_pu=np.where(highest - 1.0 > 1.0 - lowest, highest, lowest),
            paid_outside=outside[:, None] / self.num_agents,
        )

    def _quotes(self, markets: Ints, actions: Floats) -> Floats:
        """`[market, period, block]`. A positive markup raises an offer and lowers a bid."""
        blocks = self.blocks
        base = np.maximum(np.abs(self.price_forecast[markets]), LEAST_MARKUP_BASE * self.typical_price)
        markup = -np.sign(blocks.kw) * self.options.max_markup * actions[:, blocks.owner, blocks.rank]
        quotes: Floats = blocks.price + base[:, :, None] * markup[:, None, :]
        return quotes

    def _scenario_prices(self, forecast: Floats) -> Floats:
        count, deviation = self.options.price_scenarios, self.options.forecast_error * self.typical_price
        offsets = np.linspace(-1.0, 1.0, count) if count > 1 else np.zeros(1)
        return forecast[:, None] + SCENARIO_SPAN * deviation * offsets

    def _welfare_without_each(self, markets: Ints, book: BlockBook, scenarios: Floats) -> Floats:
        welfare = np.zeros((len(book.opening) - 1, self.num_agents))
        for agent in range(self.num_agents):
            stays = self.blocks.owner != agent
            rest = replace(book, power=book.power * stays, reactive_kvar=book.reactive_kvar * stays)
            dispatch = run_day(self.operator, rest, self.options.case, scenarios)[0]
            self._failures[markets] += by_market(book, dispatch.status == FAILED)
            welfare[:, agent] = by_market(
                book, self.operator.welfare(self.blocks.price, book.grid_price, dispatch)
            )
        return welfare

    def _look_back(self, markets: Ints, book: BlockBook, energy: Floats, payment: Floats) -> None:
        volume, paid, at_wholesale, asked = (
            self._by_owner(by_market(book, values))
            for values in (
                np.abs(energy),
                payment * np.sign(self.blocks.kw),
                np.abs(energy) * book.grid_price[:, None],
                np.abs(book.power) * self.period_hours,
            )
        )
        per_price = volume * self.typical_price
        hindsight = {
            "last_price": ratio(paid, per_price),
            "last_price_gap": ratio(paid - at_wholesale, per_price),
            "last_fill": ratio(volume, asked),
        }
        self._hindsight[markets] = by_feature(hindsight, HINDSIGHT, volume.shape)

    def _observe(self) -> Floats32:
        seats = (self.num_markets, self.num_agents)
        progress = np.broadcast_to((self.steps / self.horizon)[:, None, None], (*seats, 1))
        traits = np.broadcast_to(self._traits, (*seats, self._traits.shape[1]))
        return np.concatenate([traits, self._outlook, self._hindsight, progress], axis=2, dtype=np.float32)

    def _hints(self, plain: LearningHints) -> LearningHints:
        has_block = np.zeros_like(plain.uses_action)
        has_block[self.blocks.owner, self.blocks.rank] = True
        own_kwh = np.where(self._own_kwh > 0, self._own_kwh, 1.0)
        return plain._replace(
            uses_action=has_block,
            return_ended=np.ones(self.num_markets, dtype=bool),
            reward_scale=self.typical_price * as_rewarded(own_kwh, self.options.reward),
        )

    def _optimal_welfare(self) -> Floats:
        """True prices, and a wholesale position so well chosen that nothing deviates from it."""
        while len(behind := np.flatnonzero(self._optimum_days < self.steps)):
            for markets in self._chunks(behind):
                book = self._book(*self._day(markets, self._optimum_days[markets]))
                dispatch = self.operator.plan(book, gap=OPTIMUM_GAP)
                self._optimum[markets] += by_market(
                    book, self.operator.welfare(book.price, book.grid_price, dispatch)
                )
                self._optimum_failures[markets] += by_market(book, dispatch.status == FAILED)
            self._optimum_days[behind] += 1
        return self._no_less_than_played(self._optimum, turnover=np.abs(self._optimum))

    def _extra_kpis(self) -> dict[str, Floats]:
        return {**super()._extra_kpis(), **self.record.kpis()}

    def _charts(self, market: int) -> list[Chart]:
        markets, shown = np.array([market]), self.record.last_day(market)
        curve = scenarios = np.zeros(0)
        if len(shown.grid_price):
            power, price, live = self._day(markets, self.steps[markets] - 1)
            live &= np.arange(live.shape[1]) == shown.busiest
            book = replace(self._book(power, price, live), price=self.record.quotes[markets][live])
            scenarios = np.linspace(
                min(book.price.min(), 0.0) - 0.1 * self.typical_price, 2 * self.typical_price, 60
            )
            curve = bid_curve(self.operator, book, scenarios[None])[0][0]
        return day_charts(shown, scenarios, curve, self.period_hours)
