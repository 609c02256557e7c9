"""What the two auctions share: a day of trading periods among homes that can fall back on their retailers."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.markets.calendar import DayCalendar
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.households import homes, items
from lem_gym.markets.households.charts import day_charts
from lem_gym.markets.households.feeder import FEEDER_FEATURES, FeederMonitor
from lem_gym.markets.households.observations import HOME_FEATURES, observe_periods
from lem_gym.markets.households.optimum import joint_optimum, trading_optimum
from lem_gym.markets.households.options import HouseholdOptions
from lem_gym.markets.market import Market
from lem_gym.markets.market_grid import MarketGrid
from lem_gym.markets.rewards import Outcome, Trades
from lem_gym.markets.trade_record import TradeRecord
from lem_gym.mechanisms.auctions.order_book import Tape, new_tape
from lem_gym.scenarios.homes.community import Community
from lem_gym.scenarios.homes.days import DayDrawer, HomeDays
from lem_gym.scenarios.homes.hems import plan_batteries, plan_reserves

Options = TypeVar("Options", bound=HouseholdOptions)

SMALL_POSITION_KWH = 0.05
"""Added to a position to give its rewards' scale, so that a tiny one doesn't count as much as a large one."""
RESET_CHUNK_SEATS = 2_000
"""Days are drawn this many seats at a time, so that a reset's work arrays stay in the cache."""


class Round(NamedTuple):
    """What one round of trading gives."""

    surplus: Floats
    """`[market, home]`."""
    totals: Floats
    """Those of `homes.settle`."""
    marginal: Floats | None = None
    """Marginal welfare, if that is the reward."""
    trades: Trades | None = None


@dataclass(frozen=True, slots=True)
class TraderView:
    """All that a rule-based trader may use. Seat i may read only column i of the `[market, home]` arrays."""

    position: Floats
    remaining: Floats
    limit_price: Floats
    last_fill: Floats
    """Signed kWh that the home traded in the last step."""
    price_floor: Floats
    """`[market]`, public."""
    price_cap: Floats
    """`[market]`, public."""
    tape: Tape
    """The last step's public record."""
    revision: Ints
    """`[market]`: goes up whenever a position, a price or the book may have changed."""


class HouseholdMarket(Market[Options]):
    """A subclass says how one round's quotes become trades."""

    fallback_kpis = ("unsolved_periods",)

    def __init__(
        self,
        options: Options,
        num_markets: int,
        community: Community,
        *,
        rounds: int,
        extra_features: Sequence[str] = (),
    ) -> None:
        self.community = community
        self.period_hours = community.profiles.period_hours
        periods = int(community.profiles.periods.max())
        self.max_seats = self.max_seats // round(1 / self.period_hours)  # type: ignore[misc]
        grid_features = () if community.grid is None else FEEDER_FEATURES
        super().__init__(
            options,
            num_markets,
            agents=community.agents,
            observation_names=(*HOME_FEATURES, *extra_features, *grid_features),
            action_names=("margin", "share", "battery")
            if options.battery == "agent"
            else ("margin", "share"),
            horizon=periods * rounds,
        )
        self.rounds = rounds
        self.home_names = dict(zip(self.agents, community.names or self.agents, strict=True))
        """Each agent's name in the user's scenario."""
        self._drawer = DayDrawer(community, options.split, options.spread_of_tariffs)
        profiles = community.profiles
        self._calendar = DayCalendar(profiles.days("train"), profiles.days("test"), profiles.dates)
        dearest = max(float(np.max(tariff.retail)) for tariff in community.tariffs)
        self._dearest = dearest * (1 + options.spread_of_tariffs) or 1.0
        self.batteries = homes.Batteries(
            capacity=community.battery_kwh.astype(float),
            max_flow=community.battery_kw * self.period_hours,
            efficiency=np.sqrt(community.round_trip_efficiency),
        )
        seats, series = (num_markets, self.num_agents), (num_markets, periods, self.num_agents)
        self.day = np.zeros(num_markets, dtype=np.int64)
        """`[market]`: the episode's day of the profiles."""
        self.schedule = homes.Schedule(
            periods=np.zeros(num_markets, dtype=np.int64),
            net_load=np.zeros(series),
            battery_plan=np.zeros(series),
            retail=np.zeros(series),
            feed_in=np.zeros(series),
            forecast=np.zeros(series, dtype=np.float32),
            clock_hour=np.zeros(series[:2]),
            price_floor=np.zeros(series[:2]),
            price_cap=np.zeros(series[:2]),
            supply_share_error=np.zeros(series[:2]),
        )
        self.now = homes.Meters(
            period=np.zeros(num_markets, dtype=np.int64),
            is_open=np.zeros(num_markets, dtype=bool),
            supply_share=np.zeros(num_markets),
            charge=np.zeros(seats),
            flow=np.zeros(seats),
            position=np.zeros(seats),
            remaining=np.zeros(seats),
            limit_price=np.zeros(seats),
            outlook=np.zeros((*seats, 2), dtype=np.float32),
        )
        self.record = TradeRecord(num_markets, periods, rounds)
        self.last_price = np.full(num_markets, np.nan)
        """`[market]`: the day's latest trade."""
        self._floor, self._cap, self._retail_bill, self._import_kwh = np.zeros((4, num_markets))
        self._trading_state = homes.TradingState(
            position=self.now.position,
            remaining=self.now.remaining,
            limit_price=self.now.limit_price,
            price_floor=self._floor,
            price_cap=self._cap,
            last_price=self.last_price,
        )
        self._optimum_gap = np.zeros(num_markets)
        self._last_fill = np.zeros(seats)
        self._tape = new_tape(num_markets, 0)
        self._observation = np.zeros(self.observation_shape, dtype=np.float32)
        """Kept from step to step, as most of it changes only with the period."""
        self._revision, self._observed = np.zeros((2, num_markets), dtype=np.int64)
        self._new_period = np.zeros(num_markets, dtype=bool)
        """`[market]`: opened, steered or closed since the last observation."""
        self.feeder = None if community.grid is None else FeederMonitor(community, series)

    @abstractmethod
    def _play_round(self, actions: Floats, live: Bools, closing: Bools) -> Round:
        """Trade in the open markets that are `live`, and update the record, the last fills and the tape."""

    @abstractmethod
    def _observe_trading(self, changed: Bools) -> None:
        """Update the features that trading moves. Only the `changed` markets have a new revision."""

    def _period_opened(self, markets: Ints) -> None:
        """Forget the last period's orders."""

    def trader_view(self) -> TraderView:
        now = self.now
        return TraderView(
            position=now.position,
            remaining=now.remaining,
            limit_price=now.limit_price,
            last_fill=self._last_fill,
            price_floor=self._floor,
            price_cap=self._cap,
            tape=self._tape,
            revision=self._revision,
        )

    def day_calendar(self) -> DayCalendar:
        return self._calendar

    def playing_day(self) -> Ints:
        return self.day.copy()

    def market_grid(self) -> MarketGrid | None:
        return None if self.feeder is None else MarketGrid(self.feeder.grid, *self.feeder.vm_limits_pu)

    def _begin(self, markets: Ints, draws: Draws) -> None:
        chunk = max(1, RESET_CHUNK_SEATS // self.num_agents)
        for first in range(0, len(markets), chunk):
            part = np.arange(first, min(first + chunk, len(markets)))
            self._schedule_days(markets[part], draws[part])
        for array in (self.now.period, self.now.charge, self._retail_bill, self._import_kwh, self._last_fill):
            array[markets] = 0
        for field in self._tape:
            field[markets] = 0
        self.last_price[markets] = np.nan
        self.record.forget(markets)
        if self.feeder is not None:
            self.feeder.forget(markets)
        opening = np.zeros(self.num_markets, dtype=bool)
        opening[markets] = True
        self._open(opening)

    def _schedule_days(self, markets: Ints, draws: Draws) -> None:
        days = self._drawer.draw(draws, self.requested_day[markets])
        schedule, profiles = self.schedule, self.community.profiles
        net_load, error = np.ascontiguousarray(days.load - days.pv), self.options.forecast_error
        self.day[markets] = days.day
        schedule.periods[markets] = profiles.periods[days.day]
        schedule.clock_hour[markets] = profiles.clock_hour[days.day]
        schedule.net_load[markets] = net_load
        schedule.retail[markets], schedule.feed_in[markets] = days.retail, days.feed_in
        schedule.price_floor[markets], schedule.price_cap[markets] = days.price_floor, days.price_cap
        schedule.battery_plan[markets] = self._battery_plan(net_load, days)
        deviation = draws.stream("forecast").normal(*net_load.shape[1:])
        homes.forecast_days(schedule, markets, deviation, error, self.period_hours)
        schedule.supply_share_error[markets] = np.exp(
            error * draws.stream("supply").normal(net_load.shape[1])
        )
        self.record.load_kwh[markets] = days.load.sum(axis=2)

    def _battery_plan(self, net_load: Floats, days: HomeDays) -> Floats:
        periods = self.community.profiles.periods[days.day]
        capacity, max_flow, efficiency = self.batteries
        kept = self.options.reserve_share if self.options.battery == "reserve" else 0.0
        plan = plan_batteries(
            net_load=net_load,
            retail=days.retail,
            feed_in=days.feed_in,
            periods=periods,
            capacity=capacity * (1 - kept),
            max_flow=max_flow * (1 - kept),
            efficiency=efficiency,
        )
        if kept:
            plan += plan_reserves(
                net_load=net_load + plan,
                retail=days.retail,
                periods=periods,
                capacity=capacity * kept,
                max_flow=max_flow * kept,
                efficiency=efficiency,
            )
        return plan

    def _open(self, opening: Bools) -> None:
        markets = opening.nonzero()[0]
        homes.open_periods(self.schedule, self.batteries, self.now, opening, self.period_hours)
        now = markets, self.now.period[markets]
        self._floor[markets], self._cap[markets] = (
            self.schedule.price_floor[now],
            self.schedule.price_cap[now],
        )
        self._note_new_period(opening)
        self._period_opened(markets)

    def _note_new_period(self, markets: Bools) -> None:
        self._new_period |= markets
        self._revision += markets

    def _advance(self, actions: Floats) -> Outcome:
        now, live, round_number = self.now, ~self.done, self.steps % self.rounds
        closing = live & (round_number == self.rounds - 1)
        battery_gain = None
        if self.options.battery == "agent":
            opening = live & (round_number == 0)
            homes.set_positions(
                self.schedule, self.batteries, now, opening, actions[:, :, homes.BATTERY_ACTION].copy()
            )
            battery_gain = homes.battery_gains(self.schedule, now, opening)
            self._note_new_period(opening)

        surplus, totals, marginal, trades = played = self._play_round(actions, live, closing)
        self._revision += now.is_open
        welfare, volume, balance = totals[homes.WELFARE], totals[homes.VOLUME], totals[homes.BALANCE]
        if battery_gain is not None:
            surplus, welfare = surplus + battery_gain, welfare + battery_gain.sum(axis=1)
            marginal = None if marginal is None else marginal + battery_gain
        cost = None if self.feeder is None else self.feeder.close_periods(closing, now.period, now.position)
        itemised = self._items(actions, played, closing) if self.itemised else {}
        if np.count_nonzero(closing):  # quicker than `any` on a small batch
            self._note_new_period(closing)
            going_on = homes.close_periods(
                day=self.schedule,
                batteries=self.batteries,
                now=now,
                markets=closing,
                bill=self._retail_bill,
                import_kwh=self._import_kwh,
            )
            self._open(going_on)
        return Outcome(
            surplus=surplus,
            welfare=welfare,
            traded_kwh=volume,
            operator_balance=balance,
            marginal=marginal,
            cost=cost,
            trades=trades,
            **itemised,
        )

    def _items(self, actions: Floats, played: Round, closing: Bools) -> dict[str, Any]:
        """An itemised outcome's fields, for the round just `played`, before its period closes."""
        now, trading, energy = self.now, self._trading_state, self._last_fill.copy()
        payment = items.payments(trading, bought_kwh=energy, surplus=played.surplus)
        columns = {
            "day": self.day[:, None].copy(),
            "clock_hour": self.schedule.clock_hour[np.arange(self.num_markets), now.period, None],
            **items.trading_columns(trading, actions=actions, bought_kwh=energy, payment=payment),
            "charge_kwh": now.charge.copy(),
        }
        if self.feeder is not None:
            columns |= self.feeder.columns(closing)
        return {"energy_kwh": energy, "payment": payment, "columns": columns}

    def _ended(self) -> Bools:
        return self.steps >= self.schedule.periods * self.rounds

    def _observe(self) -> Floats32:
        now, hours, observation = self.now, self.period_hours, self._observation
        if np.count_nonzero(self._new_period):
            observe_periods(
                day=self.schedule,
                batteries=self.batteries,
                now=now,
                markets=self._new_period,
                period_hours=hours,
                dearest=self._dearest,
                observation=observation,
            )
            if self.feeder is not None:
                self.feeder.observe(observation)
            self._new_period[:] = False
        self._observe_trading(self._observed != self._revision)
        self._observed[:] = self._revision
        return observation

    def _hints(self, plain: LearningHints) -> LearningHints:
        now, round_number = self.now, self.steps % self.rounds
        has_position = now.is_open[:, None] & (now.remaining != 0)
        hints = plain._replace(
            day_progress=self.schedule.clock_hour[np.arange(self.num_markets), now.period] / 24.0,
            period_progress=round_number / self.rounds,
        )
        if self.options.battery != "agent":  # then nothing carries over from one period to the next
            return hints._replace(
                decides=plain.decides & has_position,
                return_ended=round_number == 0,
                reward_scale=np.abs(now.position) + SMALL_POSITION_KWH,
            )
        # At a period's start, the batteries can still open the market and change anyone's position.
        hints.uses_action[:, homes.BATTERY_ACTION] = self.batteries.capacity > 0
        return hints._replace(decides=plain.decides & (has_position | (round_number == 0)[:, None]))

    def _optimal_welfare(self) -> Floats:
        begun = -(-self.steps // self.rounds)
        if self.options.battery == "agent":
            optimum, self._optimum_gap = joint_optimum(self.schedule, self.batteries, begun)
            return optimum
        return trading_optimum(self.schedule, begun)

    def _kpis_of_play(self) -> dict[str, Floats]:
        return {} if self.feeder is None else self.feeder.kpis()

    def _extra_kpis(self) -> dict[str, Floats]:
        closed = np.arange(self.record.load_kwh.shape[1]) < (self.steps // self.rounds)[:, None]
        load = (self.record.load_kwh * closed).sum(axis=1)
        return {
            **self.record.kpis(),
            **({} if self.feeder is None else self.feeder.kpis()),
            "retail_bill": self._retail_bill,
            **({"optimum_gap": self._optimum_gap} if self.options.battery == "agent" else {}),
            "self_sufficiency": np.where(
                load > 0, 1.0 - self._import_kwh / np.where(load > 0, load, 1.0), 0.0
            ),
        }

    def _charts(self, market: int) -> list[Chart]:
        charts = day_charts(self.schedule, self.record, market, self.period_hours)
        if self.feeder is not None:
            charts.append(self.feeder.chart(market, self.schedule.periods[market]))
        return charts
