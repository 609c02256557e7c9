"""`lem/CommunityStorage-v0`: an agent runs each store through the delivery day, and the market re-clears."""

from dataclasses import replace

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints, by_feature
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.errors import InputError
from lem_gym.grid.units import Complexes
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.micro.charts import storage_charts
from lem_gym.markets.micro.items import Items
from lem_gym.markets.micro.market import (
    ERROR_MEMORY,
    OPTIMUM_GAP,
    MicroBase,
    MicroOptions,
    as_rewarded,
    by_market,
    by_period,
    ratio,
    stacked,
)
from lem_gym.markets.micro.storage_outlook import MANY_HOURS, OUTLOOK, day_outlook
from lem_gym.markets.rewards import Outcome
from lem_gym.mechanisms.network.operator import BlockBook, NetworkDispatch
from lem_gym.mechanisms.network.problem import FAILED, OPTIMAL

OWN_FEATURES = ("charge", "imbalance", "duration")
POWER, REACTIVE = range(2)
"""The actions."""
CUT_HALVINGS = 14
"""A store that is cut gets what the grid can carry, to within 2**-14 of what it asked for."""
EXCESS_TOLERANCE = 1e-6


class CommunityStorage(MicroBase[MicroOptions]):
    """A step is a period: each store charges or discharges, and earns the welfare that this adds."""

    options_type = MicroOptions

    def __init__(self, options: MicroOptions, num_markets: int) -> None:
        scenario = options.resolved()
        stores, periods = len(scenario.stores), scenario.max_periods
        if not stores:
            raise InputError("This scenario has no store for an agent to run.")
        super().__init__(
            options,
            num_markets,
            agents=[f"store_{place}" for place in range(stores)],
            observation_names=(*OWN_FEATURES, *OUTLOOK),
            action_names=("power", "reactive"),
            horizon=periods,
        )
        self._set_up(scenario, days=1)
        self._rows = np.arange(num_markets)
        self._side = (self.blocks.kw < 0).astype(np.int64)
        self.periods, self._day_number = np.zeros((2, num_markets), dtype=np.int64)
        self._clock_hour = np.zeros((num_markets, periods))
        self.charge_kwh = np.zeros((num_markets, stores))
        self.grid_price, self.position = np.zeros((2, num_markets, periods))
        """`[market, period]`: the day-ahead market's price, and the kW bought there."""
        self._power, self._day_ahead = np.zeros((2, num_markets, periods, len(self.blocks.kw)))
        self._surprise = np.ones((num_markets, 2))
        """The last period's load and generation, over their day-ahead forecasts."""
        self._idle, self._idle_excess, self._added = np.zeros((3, num_markets, periods))
        self._outlook = np.zeros((num_markets, periods + 1, stores, len(OUTLOOK)), dtype=np.float32)
        self._local_price = np.zeros((num_markets, periods, stores))
        self._charges = np.zeros((num_markets, periods + 1, stores))
        self._deviation_cost, self._discharged, self._cuts = np.zeros((3, num_markets))
        self._missed_kwh = np.zeros((num_markets, stores))
        """By how much the grid's cuts have put the final charge out of reach."""

    def playing_day(self) -> Ints:
        return self._day_number.copy()

    def forecast_book(self, markets: Ints) -> BlockBook:
        """The rest of these markets' days as the operator now expects it. It holds nothing of the future."""
        ahead = np.arange(self.horizon) - self.steps[markets, None]
        correction = self._correction(markets, np.maximum(ahead, 0))
        live = self._before(self.periods[markets]) & (ahead >= 0)
        return self._book(
            self._day_ahead[markets] * correction, self.grid_price[markets], live, self.position[markets]
        )

    def running(self) -> list[Ints]:
        """The markets that are not done, in groups small enough to clear at once."""
        return list(self._chunks(np.flatnonzero(~self.done)))

    def _correction(self, markets: Ints, ahead: Ints) -> Floats:
        """`[market, period, block]`: the last surprise, fading over `ahead` further periods."""
        fading = ERROR_MEMORY ** (self.period_hours * (ahead + 1))
        correction: Floats = (self._surprise[markets, None] ** fading[:, :, None])[:, :, self._side]
        return correction

    def _before(self, periods: Ints) -> Bools:
        return np.arange(self.horizon) < periods[:, None]

    def _begin(self, markets: Ints, draws: Draws) -> None:
        self._forget_limits(markets)
        for part in self._chunks(markets):
            self._clear_day_ahead(part, self.draws[part])
        self.charge_kwh[markets] = self._charges[markets, 0] = self.operator.initial_kwh
        self._surprise[markets] = 1.0
        for total in (self._deviation_cost, self._discharged, self._cuts, self._missed_kwh):
            total[markets] = 0.0

    def _clear_day_ahead(self, markets: Ints, draws: Draws) -> None:
        """Fix the wholesale position on forecasts, and find what the real day would give with no store."""
        operator = self.operator
        days = self.scenario.draw(draws, self.options.split, 1, self.requested_day[markets])
        self._day_number[markets], self._clock_hour[markets] = days.number[:, 0], days.clock_hour[:, 0]
        live, price = self._before(days.periods[:, 0]), days.price[:, 0]
        power = (
            self.scenario.power(self.blocks, days.profile_day, days.profile_period[:, 0]) * live[:, :, None]
        )
        forecast = self._forecast(power, draws.stream("forecast"))
        expected = self._book(forecast, price, live)
        bid = operator.clear(expected)[0]
        position, local_price = (
            by_period(live, bid.import_kw),
            by_period(live, bid.price.real[:, operator.store_node]),
        )
        real = self._book(power, price, live, position)
        idle = operator.clear(real)[0]

        self.periods[markets], self.grid_price[markets], self.position[markets] = (
            days.periods[:, 0],
            price,
            position,
        )
        self._power[markets], self._day_ahead[markets], self._local_price[markets] = (
            power,
            forecast,
            local_price,
        )
        self._idle[markets] = by_period(live, operator.welfare(real.price, real.grid_price, idle))
        self._idle_excess[markets] = by_period(live, _excess_left(idle))
        self._failures[markets] += by_market(real, (bid.status == FAILED) | (idle.status == FAILED))
        stress, typical = by_period(live, operator.stress(expected)), self.typical_price
        self._outlook[markets] = day_outlook(
            days.periods[:, 0].copy(), price / typical, local_price / typical, stress, self.period_hours
        )

    def _charge_range(self, periods_left: Ints) -> tuple[Floats, Floats]:
        """`[market, store]`: the charges from which the final one can still be reached."""
        operator = self.operator
        most = operator.store_kw * self.period_hours * periods_left[:, None]
        lowest, highest = operator.final_kwh - most, operator.final_kwh + most / operator.efficiency
        return np.maximum(lowest, 0.0), np.minimum(highest, operator.capacity_kwh)

    def _advance(self, actions: Floats) -> Outcome:
        operator, hours = self.operator, self.period_hours
        surplus, marginal, cost = np.zeros((3, self.num_markets, self.num_agents))
        welfare, traded = np.zeros((2, self.num_markets))
        items = Items(self.num_markets, self.num_agents) if self.itemised else None
        for markets in self.running():
            now, before = self.steps[markets], self.charge_kwh[markets]
            asked = actions[markets, :, POWER] * operator.store_kw * hours
            after = before + np.where(asked > 0, asked, asked / operator.efficiency)
            in_reach = self._charge_range(self.periods[markets] - now - 1)
            after, most = after.clip(*in_reach), operator.store_kw * hours
            behind = self._missed_kwh[markets] > 0
            after = np.where(behind, after.clip(before - most / operator.efficiency, before + most), after)
            kw = (after - before) * np.where(after > before, 1.0, operator.efficiency) / hours
            load = kw + 1j * actions[markets, :, REACTIVE] * operator.store_kvar

            added, share, book, dispatch = self._reclear(markets, load)
            alone = added[:, None] if self.num_agents == 1 else self._marginals(markets, load, added)
            after, kw = after - (1.0 - share) * (after - before), share * kw
            if (cut := behind | (share < 1)).any():
                fee = self._missed_charge_fee(markets, (after.clip(*in_reach) - after) * cut)
                added, alone = added - fee.sum(axis=1), alone - fee
            welfare[markets], marginal[markets] = added, alone
            surplus[markets] = alone + ((added - alone.sum(axis=1)) / self.num_agents)[:, None]
            traded[markets] = np.abs(kw).sum(axis=1) * hours
            cost[markets] = self._note_limits(markets, book, dispatch)[:, None]

            self.charge_kwh[markets] = self._charges[markets, now + 1] = after
            self._added[markets, now] = added
            self._cuts[markets] += (share < 1).any(axis=1)
            self._deviation_cost[markets] += dispatch.deviation_cost * hours
            self._discharged[markets] += np.maximum(-kw, 0.0).sum(axis=1) * hours
            real, expected = (self._by_side(power[markets, now]) for power in (self._power, self._day_ahead))
            self._surprise[markets] = 1.0 + ratio(real - expected, expected)
            if items is not None:
                self._itemise(items, markets, share * load, dispatch)
        outcome = Outcome(
            surplus=surplus,
            welfare=welfare,
            traded_kwh=traded,
            operator_balance=np.zeros(self.num_markets),
            marginal=marginal,
            cost=cost,
        )
        return outcome if items is None else items.added_to(outcome)

    def _itemise(self, items: Items, markets: Ints, load: Complexes, dispatch: NetworkDispatch) -> None:
        now, node = self.steps[markets], self.operator.store_node
        items.enter(
            markets,
            energy_kwh=load.real * self.period_hours,
            payment=0.0,  # the community owns the stores, so no money changes hands
            day=self._day_number[markets, None],
            clock_hour=self._clock_hour[markets, now, None],
            price=dispatch.price[:, node].real,
            grid_price=self.grid_price[markets, now, None],
            charge_kwh=self.charge_kwh[markets],
            reactive_kvar=load.imag,
            bus=[store.bus for store in self.operator.stores],
            voltage_pu=np.abs(dispatch.voltage[:, node]),
        )

    def _by_side(self, power: Floats) -> Floats:
        return stacked([np.maximum(power, 0.0).sum(axis=1), np.maximum(-power, 0.0).sum(axis=1)])

    def _missed_charge_fee(self, markets: Ints, short_kwh: Floats) -> Floats:
        """`[market, store]`: a kWh newly out of reach costs the most that missing it could have gained."""
        grid_price, blocks = self.grid_price[markets], self.blocks.price
        deviation = self.options.deviation_share * np.abs(grid_price)
        dearest = (grid_price + deviation).max(axis=1, keepdims=True, initial=blocks.max(initial=0.0))
        cheapest = (grid_price - deviation).min(axis=1, keepdims=True, initial=blocks.min(initial=0.0))
        newly = np.maximum(np.abs(short_kwh) - self._missed_kwh[markets], 0.0)
        self._missed_kwh[markets] += newly
        fee: Floats = newly * np.where(short_kwh > 0, dearest, -cheapest)
        return fee

    def _reclear(self, markets: Ints, load: Complexes) -> tuple[Floats, Floats, BlockBook, NetworkDispatch]:
        """Clear the present period around as much of the stores' `load` as the grid can carry.

        Returns first the welfare that they add, and `[market, store]`, the share of the load let through.
        """
        book, dispatch = self._clear_around(markets, load)
        share, over = np.ones(load.shape), ~self._carried(markets, dispatch) & load.any(axis=1)
        if over.any():
            share[over] = self._share_carried(markets[over], load[over])
            load = share * load
            book, dispatch = self._clear_around(markets, load)
        self._failures[markets] += dispatch.status == FAILED
        welfare = self.operator.welfare(book.price, book.grid_price, dispatch)
        added = welfare - self._idle[markets, self.steps[markets]]
        # Two searches agree only within their tolerance, and idle stores add exactly nothing.
        return np.where(load.any(axis=1), added, 0.0), share, book, dispatch

    def _carried(self, markets: Ints, dispatch: NetworkDispatch) -> Bools:
        """Whether the limits hold or, where firm blocks break them anyway, are broken no further."""
        allowed = self._idle_excess[markets, self.steps[markets]] + EXCESS_TOLERANCE
        carried: Bools = _excess_left(dispatch) <= allowed
        return carried

    def _share_carried(self, markets: Ints, load: Complexes) -> Floats:
        """Cut all stores by one ratio. Then each in turn gets all of its own back, if that fits."""
        share = np.zeros(load.shape)

        def keep_if_carried(trial: Floats) -> None:
            fits = self._carried(markets, self._clear_around(markets, trial * load)[1])
            share[fits] = trial[fits]

        for halvings in range(1, CUT_HALVINGS + 1):
            keep_if_carried(share + 0.5**halvings)
        for own in np.eye(self.num_agents) if self.num_agents > 1 else ():
            keep_if_carried(np.maximum(share, own))
        return share

    def _clear_around(self, markets: Ints, load: Complexes) -> tuple[BlockBook, NetworkDispatch]:
        operator, now = self.operator, self.steps[markets]
        fixed = np.zeros((len(markets), operator.num_nodes), dtype=complex)
        np.add.at(fixed.T, operator.store_node, load.T)
        power, price, position = (
            field[markets, now, None] for field in (self._power, self.grid_price, self.position)
        )
        book = replace(self._book(power, price, np.ones(price.shape, dtype=bool), position), fixed=fixed)
        return book, replace(operator.clear(book)[0], store_kw=load.real)

    def _marginals(self, markets: Ints, load: Complexes, added: Floats) -> Floats:
        others = ~np.eye(self.num_agents, dtype=bool)
        return stacked([added - self._reclear(markets, load * stays)[0] for stays in others])

    def _ended(self) -> Bools:
        return self.steps >= self.periods

    def _observe(self) -> Floats32:
        operator, rows = self.operator, self._rows
        expected = self._day_ahead[rows, np.minimum(self.steps, self.periods - 1)]
        correction = self._correction(rows, np.zeros((self.num_markets, 1), dtype=np.int64))[:, 0]
        surprise_kw = (expected * (correction - 1.0)).sum(axis=1)[:, None]
        own = {
            "charge": 2.0 * self.charge_kwh / operator.capacity_kwh - 1.0,
            "imbalance": np.tanh(surprise_kw / operator.store_kw),
            "duration": np.tanh(operator.capacity_kwh / operator.store_kw / MANY_HOURS),
        }
        outlook = self._outlook[rows, self.steps]
        return np.concatenate([by_feature(own, OWN_FEATURES, self.charge_kwh.shape), outlook], axis=2)

    def _hints(self, plain: LearningHints) -> LearningHints:
        """Energy above the final charge is worth the mean of the day's later local prices, less losses."""
        operator, reward = self.operator, self.options.reward
        left = self._before(self.periods) & ~self._before(self.steps)
        price = ratio((self._local_price * left[:, :, None]).sum(axis=1), left.sum(axis=1, keepdims=True))
        spare_kwh = (self.charge_kwh - operator.final_kwh) * operator.efficiency
        full_period = plain.reward_scale * operator.store_kw * self.period_hours * self.typical_price
        return plain._replace(
            uses_action=np.column_stack([operator.store_kw > 0, operator.store_kvar > 0]),
            reward_scale=as_rewarded(full_period, reward),
            potential=as_rewarded(spare_kwh * price, reward),
            day_progress=self._clock_hour[self._rows, self.steps % self.periods] / 24,
        )

    def _optimal_welfare(self) -> Floats:
        """The multi-period problem on the real day so far, against the same wholesale position."""
        optimum = np.zeros(self.num_markets)
        for markets in self._chunks(np.flatnonzero(self.steps > 0)):
            live = self._before(self.steps[markets])
            book = self._book(self._power[markets], self.grid_price[markets], live, self.position[markets])
            final_kwh = self._charge_range((self.periods - self.steps)[markets])
            dispatch = self.operator.plan(book, final_kwh=final_kwh, gap=OPTIMUM_GAP)
            welfare = self.operator.welfare(book.price, book.grid_price, dispatch)
            optimum[markets] = by_market(book, welfare - self._idle[markets][live])
            self._optimum_failures[markets] = by_market(book, dispatch.status == FAILED)
        turnover = (np.abs(self._idle) * self._before(self.steps)).sum(axis=1)
        return self._no_less_than_played(optimum, turnover)

    def _extra_kpis(self) -> dict[str, Floats]:
        return {
            **super()._extra_kpis(),
            "idle_welfare": (self._idle * self._before(self.steps)).sum(axis=1),
            "deviation_cost": self._deviation_cost,
            "discharged_kwh": self._discharged,
            "cut_periods": self._cuts,
            "missed_charge_kwh": self._missed_kwh.sum(axis=1),
        }

    def _charts(self, market: int) -> list[Chart]:
        day, played = slice(self.periods[market]), self.steps[market]
        return storage_charts(
            self.grid_price[market, day].copy(),
            self._local_price[market, day].copy(),
            self._charges[market, : played + 1].copy(),
            self._added[market, :played],
            self.period_hours,
        )


def _excess_left(dispatch: NetworkDispatch) -> Floats:
    """`[case]`: the worst excess over a limit that the clearing could not mend."""
    excess: Floats = dispatch.excess.max(axis=1, initial=0.0) * (dispatch.status != OPTIMAL)
    return excess
