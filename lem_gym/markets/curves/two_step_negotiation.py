"""`lem/TwoStepNegotiation`: coordinators move their prices with excess demand, and players answer them."""

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.charts import Chart, Series
from lem_gym.markets.curves.fallbacks import IN_AREAS, Fallback, kpi_names
from lem_gym.markets.curves.market import require_record_fits
from lem_gym.markets.curves.negotiation import Announcement, NegotiationMarket, NegotiationOptions
from lem_gym.markets.curves.two_step import MAX_NAMED_AREAS, AreaOptions, AreaVenue
from lem_gym.markets.curves.venue import Trades
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.rewards import Outcome
from lem_gym.mechanisms.balance import Pools, balance, ration, relaxed
from lem_gym.mechanisms.curves import NetCurves
from lem_gym.mechanisms.history import History
from lem_gym.mechanisms.price_steps import FIRST_STEP, adapted_step
from lem_gym.mechanisms.two_step import exchange_curves, meets_bounds

LEAST_PRICE_BAND = 2e-3
"""A linear curve goes from all to nothing over this share of the price scale: else no price would balance."""
STEP_DECADES = 3
"""A price step of this many powers of ten from its unit is observed as 1."""


class TwoStepNegotiationOptions(NegotiationOptions, AreaOptions):
    max_rounds: int = Field(300, ge=1, le=100_000, description="the limit on rounds in each of the two steps")
    tolerance: float = Field(
        1e-5, ge=1e-6, le=1, description="on imbalance and on moves, as a share of the mean capacity"
    )


class TwoStepNegotiation(NegotiationMarket[TwoStepNegotiationOptions, AreaVenue]):
    """The coordinators' state is held for each agent, and is the same for all agents of a pool."""

    options_type = TwoStepNegotiationOptions
    fallback_kpis = kpi_names(IN_AREAS)

    def __init__(self, options: TwoStepNegotiationOptions, num_markets: int) -> None:
        venue, self._one_step = AreaVenue(options), options.variant == "one-step"
        rounds = options.max_rounds * (1 if self._one_step else 2)
        features = ("price_step", "round", "in_exchange", "waiting", "area_quantity")
        super().__init__(options, num_markets, venue, rounds=rounds, features=features)
        self._pools = venue.everyone if self._one_step else venue.areas
        require_record_fits(num_markets, 2 * rounds * (len(self._pools.size) + 1), "rounds")
        self._price_range = venue.price_range(options.variation)
        self._step_unit = venue.price_scale / venue.power_scale
        seats = (num_markets, self.num_agents)
        self._on_offer = NetCurves.zeros(seats)
        self._price, self._step, self._answer, self._mismatch = np.zeros((4, *seats))
        self._area_demand, self._area_price, self._payment, self._fees = np.zeros((4, *seats))
        self._agreed = np.zeros(seats, dtype=bool)
        self._in_exchange, self._all_agreed, self._open_to_all = np.zeros((3, num_markets), dtype=bool)
        self._round, self._period_rounds, self._recorded = np.zeros((3, num_markets), dtype=np.int64)
        self._history = np.zeros((num_markets, rounds, 2, len(self._pools.size) + 1), dtype=np.float32)

    def announcement(self) -> Announcement:
        no_damping = np.zeros_like(self._price)
        return Announcement(
            curves=self._on_offer,
            price=self._price,
            damping=no_damping,
            last_answer=self._answer,
            mismatch=self._mismatch,
            step=self._step,
        )

    def history(self, market: int = 0) -> History:
        """The latest period's rounds: a series for each area, then the exchange. NaN while a pool is idle."""
        rows = self._history[self._market_index(market), : self._recorded[market]].astype(float)
        return History(price=rows[:, 0], mismatch=rows[:, 1], vm_pu=np.zeros((len(rows), 0)))

    def _period_opened(self, markets: Ints) -> None:
        self._recorded[markets[self.period[markets] == 0]] = 0
        self._period_rounds[markets] = self._area_demand[markets] = self._payment[markets] = 0
        self._fees[markets] = self._open_to_all[markets] = 0
        self._in_exchange[markets], self._all_agreed[markets] = False, True
        self._start_step(markets, relaxed(self.curves.of(markets), self._pools), self.last_price[markets])

    def _start_step(self, markets: Ints, curves: NetCurves, price: Floats) -> None:
        reach = curves.capped(self.venue.depth)
        span = np.maximum(reach.most - reach.least, 1e-9 * self.venue.power_scale)
        flattest = LEAST_PRICE_BAND * self.venue.price_scale / (2 * span)
        added = np.maximum(flattest - curves.quadratic, 0.0)
        tilted = curves._replace(
            linear=curves.linear + added * (reach.least + reach.most), quadratic=curves.quadratic + added
        )
        self._on_offer.put(markets, tilted)
        self._price[markets], self._step[markets] = price, FIRST_STEP * self._step_unit
        self._answer[markets] = self._mismatch[markets] = self._round[markets] = self._agreed[markets] = 0

    def _total(self, values: Floats) -> Floats:
        everyone = values.sum(axis=1, keepdims=True)
        return np.where(self._in_exchange[:, None], everyone, self._pools.total(values))

    def _answers(self, actions: Floats) -> Floats:
        """A player whose pool has agreed stays with its last answer."""
        return np.where(self._agreed | self.done[:, None], self._answer, super()._answers(actions))

    def _hear(self, talking: Bools, answer: Floats) -> None:
        """The players that are `talking` have given their `answer` to `_price`."""

    def _play(self, actions: Floats) -> Outcome:
        markets = self._live()
        talking = ~self._agreed & ~self.done[:, None]
        answer = self._answers(actions)
        self._hear(talking, answer)
        excess, players = self._total(answer), self._total(np.ones_like(answer))
        # Answers must also have come to rest: damped ones can balance long before they are the best.
        moved = self._total(np.abs(answer - self._answer)) / players
        unrest = moved * players * np.maximum(self._step / self._step_unit, 1.0)
        tolerance = self.options.tolerance * self.venue.power_scale
        self._keep_round(markets, np.where(talking, self._price, np.nan), np.where(talking, excess, np.nan))
        self._agreed |= talking & (np.abs(excess) <= tolerance) & (unrest <= tolerance)
        self._round[markets] += 1
        over = self._agreed.all(axis=1) | (self._round >= self.options.max_rounds)

        moving, mismatch = talking & ~self._agreed & ~over[:, None], excess / players
        step = self._step_unit * adapted_step(self._step / self._step_unit, self._mismatch, mismatch, moved)
        self._step = np.where(moving, step, self._step)
        self._price = np.where(moving, (self._price + step * mismatch).clip(*self._price_range), self._price)
        self._answer, self._mismatch = answer, mismatch

        closing = markets[over[markets]]
        if not len(closing):
            return self._nothing()
        last = self._in_exchange[closing] | self._one_step
        self._open_exchange(closing[~last])
        return self._close_period(closing[last]) if last.any() else self._nothing()

    def _keep_round(self, markets: Ints, price: Floats, excess: Floats) -> None:
        speaker = self._pools.members[self._pools.starts]
        by_pool = np.stack([price[markets], excess[markets]], axis=1)[:, :, [*speaker, 0]]
        is_exchange = np.arange(len(speaker) + 1) == len(speaker)
        in_force = is_exchange == self._in_exchange[markets, None, None]
        self._history[markets, self._period_rounds[markets]] = np.where(in_force, by_pool, np.nan)
        self._period_rounds[markets] += 1
        self._recorded[markets] = self._period_rounds[markets]

    def _end_step(self, markets: Ints, pools: Pools) -> Floats:
        """The step's balanced net demands. They trade at `_price`, which here is the last one announced."""
        return ration(self._answer[markets], self._on_offer.of(markets), pools)

    def _step_fee(self, markets: Ints, delivered: Floats, pools: Pools) -> Floats:
        """Money an hour, for the step that has just ended."""
        return self._fee(self._answer[markets], delivered, self._agreed[markets])

    def _pay(self, markets: Ints, delivered: Floats, pools: Pools) -> None:
        fee = self._step_fee(markets, delivered, pools)
        self._payment[markets] += self._price[markets] * delivered + fee
        self._fees[markets] += fee
        self._all_agreed[markets] &= self._agreed[markets].all(axis=1)

    def _open_exchange(self, markets: Ints) -> None:
        if not len(markets):
            return
        areas, venue = self._pools, self.venue
        demand = self._end_step(markets, areas)
        self._pay(markets, demand, areas)
        self._area_demand[markets], self._area_price[markets] = demand, self._price[markets]
        price = self._price[markets].take(areas.members[areas.starts], axis=1)
        venue.area_price[markets], self._in_exchange[markets] = price, True
        left, self._open_to_all[markets] = exchange_curves(
            self.curves.of(markets), self.side, areas, demand, price, venue.variant
        )
        self._start_step(markets, relaxed(left, venue.everyone), price.mean(axis=1, keepdims=True))

    def _close_period(self, markets: Ints) -> Outcome:
        curves, venue = self.curves.of(markets), self.venue
        demand = self._area_demand[markets] + self._end_step(markets, venue.everyone)
        # The areas' own trades can leave too little for another area's minimum. That comes first.
        short = ~meets_bounds(demand, curves)
        demand[short] = ration(curves.within(demand), curves, venue.everyone)[short]
        self._pay(markets, demand - self._area_demand[markets], venue.everyone)
        venue.exchange_price[markets] = self._price[markets, 0]
        if self._one_step:
            self._area_price[markets], venue.area_price[markets] = (
                self._price[markets],
                self._price[markets, :1],
            )
        else:
            venue.exchange_demand[markets] = demand - self._area_demand[markets]
        self._last_fee[markets] = self._fees[markets]
        trades = Trades(
            demand=demand,
            payment=self._payment[markets],
            price=self._area_price[markets],
            rounds=self._period_rounds[markets],
            converged=self._all_agreed[markets] & ~short,
            fallbacks=Fallback.POOLED.where(short) | Fallback.OPEN_EXCHANGE.where(self._open_to_all[markets]),
        )
        return self._settle(markets, trades, curves)

    def _opening_columns(self, actions: Floats) -> dict[str, Floats]:
        return super()._opening_columns(actions) | {"in_exchange": 1.0 * self._in_exchange[:, None]}

    def _round_features(self) -> dict[str, Floats]:
        return {
            "price_step": np.log10(self._step / self._step_unit) / STEP_DECADES,
            "round": self._round[:, None] / self.options.max_rounds,
            "in_exchange": 1.0 * self._in_exchange[:, None],
            "waiting": 1.0 * self._agreed,
            "area_quantity": np.abs(self._area_demand) / self.venue.power_scale,
        }

    def _hints(self, plain: LearningHints) -> LearningHints:
        """A return runs on through the periods, because each opens at the prices of the last."""
        hints, limit = super()._hints(plain), self.options.max_rounds
        return hints._replace(
            decides=hints.decides & ~self._agreed, period_progress=self._round % limit / limit
        )

    def _charts(self, market: int) -> list[Chart]:
        history = self.history(market)
        rounds = np.arange(1, len(history.price) + 1)
        names = ["all areas"] if self._one_step else [f"area {label}" for label in self.venue.labels]
        shown = dict(enumerate(names[: MAX_NAMED_AREAS - 1])) | ({} if self._one_step else {-1: "exchange"})
        prices = [Series(name, rounds, history.price[:, pool]) for pool, name in shown.items()]
        excess = [Series(name, rounds, np.abs(history.mismatch[:, pool])) for pool, name in shown.items()]
        return [
            Chart("Announced prices", "round", "price per kWh", prices),
            Chart("Imbalance", "round", "kW", excess, log_y=True),
            self._supply_and_demand(market),
            *self.venue.charts(market, self._latest_curves(market)),
        ]


class TwoStepNegotiationV1(TwoStepNegotiation):
    """A pool that runs out of rounds is settled by a closing auction, and the default seats trade."""

    def __init__(self, options: TwoStepNegotiationOptions, num_markets: int) -> None:
        super().__init__(options, num_markets)
        self._log = self._new_log(readings=2)

    def default_seats(self) -> Ints:
        return self.venue.trading_seats()

    def _start_step(self, markets: Ints, curves: NetCurves, price: Floats) -> None:
        super()._start_step(markets, curves, price)
        self._log.forget(markets)

    def _hear(self, talking: Bools, answer: Floats) -> None:
        """An honest answer is the best one at the price, with or without exchange ADMM's proximal term."""
        balancing = self._answer - self._mismatch
        proximal_price = self._price + self._step * (answer - balancing)
        self._log.add(talking, [self._price, proximal_price], answer, self._on_offer)

    def _end_step(self, markets: Ints, pools: Pools) -> Floats:
        agreed, bounds = self._agreed[markets], self._on_offer.of(markets)
        demand, price = balance(self._log.bids(markets, bounds, self.side, pools).curves, pools)
        price = price.take(pools.of, axis=1).clip(*self._price_range)
        self._price[markets] = np.where(agreed, self._price[markets], price)
        # The bids may fall short of a minimum trade, and then some players must trade more than they bid.
        return ration(np.where(agreed, self._answer[markets], bounds.within(demand)), bounds, pools)

    def _step_fee(self, markets: Ints, delivered: Floats, pools: Pools) -> Floats:
        bids = self._log.bids(markets, self._on_offer.of(markets), self.side, pools)
        return self._closing_fee(bids, self._price[markets], delivered, pools) * ~self._agreed[markets]
