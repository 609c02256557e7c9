"""`lem/FlexibleHomes-v0`: one community of homes, played period by period under a chosen rule."""

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.errors import InputError
from lem_gym.grid.power_flow import outside_limits_pu
from lem_gym.markets.calendar import ANY_DAY, DayCalendar
from lem_gym.markets.flexible.bidding import Bidding, Dispatch, Period
from lem_gym.markets.flexible.leftover import LeftoverPrices, leftover_prices
from lem_gym.markets.flexible.observations import Observer
from lem_gym.markets.flexible.optimum import Foresight, least_cost
from lem_gym.markets.flexible.options import FlexibleOptions
from lem_gym.markets.flexible.outlook import Outlook, outlook
from lem_gym.markets.flexible.record import Record
from lem_gym.markets.flexible.settlement import Settlement, marginal_welfare, settle
from lem_gym.markets.flexible.uncontrolled import uncontrolled
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.market import Market
from lem_gym.markets.market_grid import MarketGrid
from lem_gym.markets.rewards import Outcome
from lem_gym.mechanisms.community.rules import RUN_ALONE, Bids
from lem_gym.scenarios.homes.devices import HOURS_A_DAY
from lem_gym.scenarios.homes.episodes import EpisodeDrawer, Episodes, first_days
from lem_gym.scenarios.homes.stores import Schedule, energy_range, next_level

MAX_HOME_PERIODS = 30_000_000
"""Markets times homes times periods in a batch, whose episodes then take about 4 GB."""
DRAWN_AT_ONCE = 50_000
"""Homes times periods: small enough for the processor's cache."""


class FlexibleHomes(Market[FlexibleOptions]):
    """Each step is a period: the homes bid, the rule clears, the devices run, and the AC flow is metered.

    A twin of the community stays uncontrolled, under the retail tariff, on the same draws. A home's surplus
    is what it pays less than its twin, and welfare is what the community costs less than the twin.
    """

    options_type = FlexibleOptions
    fallback_kpis = ("unsolved_periods", "unconverged_periods")

    def __init__(self, options: FlexibleOptions, num_markets: int) -> None:
        community = options.community()
        self.drawer = drawer = EpisodeDrawer(
            community, split=options.split, days=options.days, forecast_error=options.forecast_error
        )
        if num_markets * drawer.homes * drawer.horizon > MAX_HOME_PERIODS:
            raise InputError(
                f"{num_markets:,} markets of {drawer.homes:,} homes over {drawer.horizon} periods exceed the "
                f"limit of {MAX_HOME_PERIODS:,} for their product. Use fewer markets, homes or days."
            )
        sample = drawer.draw(drawer.first_days[:1], Draws.from_seed(0, np.arange(1)))
        self.episodes = Episodes._make(np.zeros((num_markets, *a.shape[1:]), a.dtype) for a in sample)
        """The true future. A policy may look only at `now` and `outlook`."""
        self._observer = Observer(drawer, self.episodes, options.bid_range)
        stores = ["store_0"] if options.store_kwh else []
        super().__init__(
            options,
            num_markets,
            agents=[f"home_{home}" for home in range(drawer.homes - len(stores))] + stores,
            observation_names=self._observer.names,
            action_names=drawer.device_names,
            horizon=drawer.horizon,
        )
        self.ratings, self.grid = drawer.ratings, options.priced_grid(community)
        self.bidding = Bidding(self.ratings, bid_range=options.bid_range, by_price=options.actions == "price")
        by_device = num_markets, *self.ratings.capacity.shape
        self.level = np.zeros(by_device)
        """`[market, device, home]`, in kWh."""
        self._twin_level, self._likely_worth = np.zeros(by_device), np.zeros(by_device)
        self._leftover = LeftoverPrices(above=np.zeros(by_device), below=np.zeros(by_device))
        self._record = Record(num_markets, self.horizon, self.grid, drawer.device_names)
        self._now: Period | None = None

    @property
    def period(self) -> Ints:
        """`[market]`: the one that is traded next; the last, in a market that has ended."""
        return np.minimum(self.steps, self.episodes.periods - 1)

    @property
    def now(self) -> Period:
        """This period's load, PV and tariff, and what each device can do."""
        if self._now is None:
            episodes, market, period = self.episodes, np.arange(self.num_markets), self.period
            coming_day = market[:, None], period[:, None] + np.arange(self.drawer.periods_a_day)
            schedule = Schedule._make(array[market, period] for array in episodes.schedule)
            self._now = Period(
                load=episodes.load[market, period],
                pv=episodes.pv[market, period],
                retail=episodes.retail[market, period],
                feed_in=episodes.feed_in[market, period],
                usual_price=(episodes.retail[coming_day] + episodes.feed_in[coming_day]).mean(axis=1) / 2,
                schedule=schedule,
                allowed=energy_range(self.ratings, schedule, self.level),
            )
        return self._now

    def outlook(self) -> Outlook:
        """What a planner may know of the coming day."""
        return outlook(self.drawer, self.episodes, self.period, self.level, self.draws)

    def foresight(self, market: int, periods: int) -> Foresight:
        """What the optimum knows of a market's first `periods`. Leftovers count only at the episode's end."""
        episodes, is_whole = self.episodes, periods == self.episodes.periods[market]
        return Foresight(
            load=episodes.load[market, :periods],
            pv=episodes.pv[market, :periods],
            retail=episodes.retail[market, :periods],
            feed_in=episodes.feed_in[market, :periods],
            ratings=self.ratings,
            schedule=Schedule._make(array[market, :periods] for array in episodes.schedule),
            leftover=LeftoverPrices._make(prices[market] * is_whole for prices in self._leftover),
        )

    def day_calendar(self) -> DayCalendar:
        profiles, days = self.drawer.community.profiles, self.drawer.days
        train, test = (first_days(profiles, split, days) for split in ("train", "test"))
        if self.options.split == "all":  # an episode may then run on from one split into the other
            train, test = (
                np.intersect1d(self.drawer.first_days, profiles.days(s)) for s in ("train", "test")
            )
        return DayCalendar(train=train, test=test, dates=profiles.dates)

    def playing_day(self) -> Ints:
        return self.episodes.day[:, 0].copy()

    def market_grid(self) -> MarketGrid | None:
        has_grid = isinstance(self.options.scenario, str) or self.options.scenario.grid is not None
        return MarketGrid(self.grid.grid, *self.grid.vm_limits_pu) if has_grid else None

    def default_seats(self) -> Ints:
        """Every tenth of the homes that have a device."""
        equipped = np.flatnonzero(self.ratings.capacity.any(axis=0))
        return equipped[::10] if len(equipped) else super().default_seats()

    def _begin(self, markets: Ints, draws: Draws) -> None:
        requested = self.requested_day[markets]
        first_day = np.where(requested == ANY_DAY, self.drawer.draw_first_days(draws), requested)
        at_once = max(1, DRAWN_AT_ONCE // (self.num_agents * self.horizon))
        for part in np.array_split(np.arange(len(markets)), -(-len(markets) // at_once)):
            self._install(markets[part], self.drawer.draw(first_day[part], draws[part]))
        self.level[markets] = self._twin_level[markets] = self.ratings.initial
        self._record.forget(markets)
        self._now = None

    def _install(self, markets: Ints, drawn: Episodes) -> None:
        for kept, new in zip(self.episodes, drawn, strict=True):
            kept[markets] = new
        self._observer.begin(markets, drawn)

        def mean(series: Floats) -> Floats:
            return np.array(
                [own[:length].mean(axis=0) for own, length in zip(series, drawn.periods, strict=True)]
            )

        gain, retail, feed_in = mean(drawn.gain), mean(drawn.retail), mean(drawn.feed_in)
        prices = leftover_prices(self.ratings, gain=gain, retail=retail, feed_in=feed_in)
        self._leftover.above[markets], self._leftover.below[markets] = prices

        # For the learning hints: energy is worth about retail without sun, and feed-in where PV covers all.
        pv, used = mean(drawn.pv), mean(drawn.load) + (np.maximum(mean(drawn.draw), 0.0) / gain).sum(axis=1)
        if self.options.rule not in RUN_ALONE:
            pv, used = pv.sum(axis=1, keepdims=True), used.sum(axis=1, keepdims=True)
        covered = np.minimum(pv / np.where(used > 0, used, np.inf), 1.0)
        likely_price = retail[:, None] - (retail - feed_in)[:, None] * covered
        self._likely_worth[markets] = likely_price[:, None] / gain

    def _advance(self, actions: Floats) -> Outcome:
        now, period, actions = self.now, self.period, np.ascontiguousarray(actions.swapaxes(1, 2))
        curves = self.bidding.curves(now, actions)
        bids = Bids(curves, now.retail, now.feed_in, self.grid, self.draws.stream("rule").at(period))
        settled = settle(self.options.rule, bids)
        dispatch = self.bidding.divide(now, actions, curves, settled.own_price)

        twin_now = now._replace(allowed=energy_range(self.ratings, now.schedule, self._twin_level))
        twin = uncontrolled(self.bidding, twin_now, self._twin_level)
        twin_kwh = twin.net_kwh(now)
        twin_bill, twin_limit_cost = bids.supplier_bill(twin_kwh), self.grid.meter(twin_kwh).cost
        twin_cost = twin_bill.sum(axis=1) + twin_limit_cost
        marginal = None
        if self.options.reward == "marginal":
            marginal = marginal_welfare(self.options.rule, bids, settled, twin_kwh)

        running = ~self.done
        for level, played in ((self.level, dispatch), (self._twin_level, twin)):
            after = next_level(self.ratings, now.schedule, level, played.device_kwh)
            np.copyto(level, after, where=running[:, None, None])
        self._now = None
        left, twin_left = self._leftovers(period)
        self._record.add(
            np.flatnonzero(running),
            period,
            now=now,
            settled=settled,
            dispatch=dispatch,
            level=self.level,
            others={
                "uncontrolled_bills": twin_bill.sum(axis=1),
                "uncontrolled_kwh": twin_kwh.sum(axis=1),
                "uncontrolled_cost": twin_cost - twin_left.sum(axis=1),
                "unmet_kwh": self.episodes.unmet_kwh[np.arange(self.num_markets), period],
            },
        )

        payment, metering, seats = settled.clearing.payment, settled.metering, running[:, None]
        outlay = settled.cost - twin_limit_cost
        violation = outside_limits_pu(metering.vm_pu, *self.grid.vm_limits_pu)
        violation += np.maximum(metering.loading - 1.0, 0.0)[:, None]
        return Outcome(
            surplus=(twin_bill - payment + left - twin_left) * seats,
            welfare=(twin_cost - settled.cost + (left - twin_left).sum(axis=1)) * running,
            traded_kwh=np.maximum(settled.local_kwh, 0.0).sum(axis=1) * running,
            operator_balance=(payment.sum(axis=1) - outlay) * running,
            marginal=None if marginal is None else (marginal + left - twin_left) * seats,
            cost=violation * seats,
            energy_kwh=settled.clearing.energy_kwh * seats,
            payment=payment * seats,
            columns=self._columns(now, settled, dispatch, twin_bill, outlay) if self.itemised else None,
        )

    def _leftovers(self, period: Ints) -> tuple[Floats, Floats]:
        """`[market, home]`: the worth of what the homes and their twins hold, where `period` is the last."""
        is_last = (period == self.episodes.periods - 1)[:, None]
        if not is_last.any():
            return np.zeros(self.cost.shape), np.zeros(self.cost.shape)
        own, twin = (
            self._leftover.worth(level - self.ratings.initial) for level in (self.level, self._twin_level)
        )
        return own * is_last, twin * is_last

    def _columns(
        self, now: Period, settled: Settlement, dispatch: Dispatch, twin_bill: Floats, outlay: Floats
    ) -> dict[str, Floats | Ints]:
        cell = np.arange(self.num_markets)[:, None], self.period[:, None]
        columns: dict[str, Floats | Ints] = {
            "day": self.episodes.day[cell],
            "clock_hour": self.episodes.clock_hour[cell],
            "price": settled.clearing.price,
            "retail": now.retail[:, None],
            "feed_in": now.feed_in[:, None],
            "local_kwh": settled.local_kwh,
            "load_kwh": now.load,
            "pv_kwh": now.pv,
            "curtailed_kwh": dispatch.curtailed_kwh,
            "uncontrolled_payment": twin_bill,
            "paid_outside": outlay[:, None] / self.num_agents,
            "outdoor_celsius": self.episodes.outdoor_celsius[cell],
            "bus": self.grid.grid.bus[self.grid.position],
            "voltage_pu": settled.metering.vm_pu,
            "loading": settled.metering.loading[:, None],
        }
        for place, name in enumerate(self.action_names):
            columns[f"{name}_kwh"] = dispatch.device_kwh[:, place]
            columns[f"{name}_level_kwh"] = self.level[:, place].copy()
        return columns

    def _ended(self) -> Bools:
        return self.steps >= self.episodes.periods

    def _observe(self) -> Floats32:
        return self._observer.observe(self.episodes, self.period, self.now, self.level, self._record)

    def _optimal_welfare(self) -> Floats:
        optimum: Floats = self._record.series["uncontrolled_cost"].sum(axis=1)
        for market in np.flatnonzero(self.steps).tolist():
            optimum[market] -= least_cost(self.foresight(market, int(self.steps[market])), self.grid)
        return optimum

    def _kpis_of_play(self) -> dict[str, Floats]:
        return self._extra_kpis()

    def _extra_kpis(self) -> dict[str, Floats]:
        return self._record.kpis(self.steps)

    def _charts(self, market: int) -> list[Chart]:
        return self._record.charts(market, int(self.steps[market]), self.ratings.capacity.sum(axis=1))

    def _hints(self, plain: LearningHints) -> LearningHints:
        """The potential is the likely worth of what a home has stored beyond its twin."""
        now = self.now
        potential = ((self.level - self._twin_level) * self._likely_worth).sum(axis=1) * ~self.terminated[
            :, None
        ]
        return plain._replace(
            decides=plain.decides & (now.allowed.most > now.allowed.least).any(axis=1),
            uses_action=self.ratings.capacity.T > 0,
            potential=potential,
            day_progress=self.episodes.clock_hour[np.arange(self.num_markets), self.period] / HOURS_A_DAY,
        )
