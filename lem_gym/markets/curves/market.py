"""What the two-step and consensus markets share: periods of players with curves, and their settlement."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints, by_feature
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart, Series
from lem_gym.errors import InputError, whole_number
from lem_gym.markets.curves.fallbacks import Fallback
from lem_gym.markets.curves.venue import Trades, Venue
from lem_gym.markets.hints import LearningHints
from lem_gym.markets.market import Market
from lem_gym.markets.market_grid import MarketGrid
from lem_gym.markets.options import MarketOptions
from lem_gym.markets.rewards import Outcome
from lem_gym.markets.trade_record import TradeRecord
from lem_gym.mechanisms.curves import NetCurves
from lem_gym.mechanisms.two_step import meets_bounds

MAX_PERIODS = 10_000
MAX_RECORDED = 200_000_000
RECORDED_EACH_PERIOD = 5
"""Values, in a market's `TradeRecord`."""
OWN_FEATURES = ("side", "linear", "curvature", "lower", "upper", "time")


class CurveOptions(MarketOptions):
    periods: int = Field(24, ge=1, le=MAX_PERIODS, description="trading periods in an episode")
    variation: float = Field(
        0.1, ge=0, lt=1, description="each period, curves' coefficients differ by up to this share"
    )


Options = TypeVar("Options", bound=CurveOptions)
Place = TypeVar("Place", bound=Venue)


def require_record_fits(markets: int, values_each: int, what: str) -> None:
    if markets * values_each > MAX_RECORDED:
        raise InputError(
            f"The record of {markets:,} markets would exceed the limit of {MAX_RECORDED:,} values. "
            f"Use fewer markets or {what}."
        )


class CurveMarket(Market[Options], Generic[Options, Place]):
    """A subclass turns actions into a period's `Trades`, and hands them to `_settle`."""

    def __init__(
        self,
        options: Options,
        num_markets: int,
        venue: Place,
        *,
        features: Sequence[str],
        action_names: Sequence[str],
        steps_per_period: int,
    ) -> None:
        super().__init__(
            options,
            num_markets,
            agents=venue.scenario.agents,
            observation_names=(*OWN_FEATURES, *features, *venue.feature_names),
            action_names=action_names,
            horizon=options.periods * steps_per_period,
        )
        self.venue, self.side, self.period_hours = venue, venue.scenario.side, venue.scenario.period_hours
        require_record_fits(num_markets, RECORDED_EACH_PERIOD * options.periods, "periods")
        venue.allocate(num_markets)
        seats = (num_markets, self.num_agents)
        self.curves = NetCurves.zeros(seats)
        """This period's true curves. Seat i may read only column i."""
        self.period = np.zeros(num_markets, dtype=np.int64)
        """`[market]`: how many periods are settled."""
        self.last_demand, self.last_price = np.zeros((2, *seats))
        """`[market, agent]`: net kW and local price in the period settled last."""
        self.record = TradeRecord(num_markets, options.periods, 1)
        self._episode_curves = NetCurves.zeros(seats)
        self._rounds, self._converged, self._optimum = np.zeros((3, num_markets))
        self._begun, self._optimised = np.zeros((2, num_markets), dtype=np.int64)
        self._fallbacks = np.array([kind for kind in Fallback if kind.kpi in self.fallback_kpis], dtype=int)
        self._fallback_counts = np.zeros((num_markets, len(self._fallbacks)))

    @abstractmethod
    def _play(self, actions: Floats) -> Outcome:
        """Play one step, and return what `_settle` or `_nothing` gives."""

    def _advance(self, actions: Floats) -> Outcome:
        if not self.itemised:
            return self._play(actions)
        period, opening = self.period.copy(), self._opening_columns(actions)
        outcome = self._play(actions)
        columns = self._columns(opening, settled=self.period > period)
        return replace(outcome, columns={"period": period[:, None].astype(float), **columns})

    def _opening_columns(self, actions: Floats) -> dict[str, Floats]:
        """The columns of a trace that must be read before the step is played."""
        return {}

    def _columns(self, opening: dict[str, Floats], settled: Bools) -> dict[str, Floats]:
        """A step's columns of a trace. It closed a period in the markets `settled`."""
        return {**opening, "price": self.last_price.copy(), **self.venue.columns(settled)}

    def market_grid(self) -> MarketGrid | None:
        """The grid to which a trace's column `bus` refers, with its voltage limits; None without one."""
        return self.venue.market_grid()

    def _market_index(self, market: int) -> int:
        return whole_number("market", market, 0, self.num_markets - 1)

    def _period_opened(self, markets: Ints) -> None:
        """`curves` now holds a new period of these markets."""

    def _begin(self, markets: Ints, draws: Draws) -> None:
        self._episode_curves.put(markets, self.venue.draw(draws.stream("curves")))
        counts = (self.period, self._begun, self._optimised, self._fallback_counts)
        for array in (*counts, self._rounds, self._converged, self._optimum, self.last_demand):
            array[markets] = 0
        self.last_price[markets] = self.venue.price_scale
        self.record.forget(markets)
        self.venue.forget(markets)
        self._open(markets)

    def _open(self, markets: Ints) -> None:
        self.curves.put(markets, self._curves_in(markets, self.period[markets]))
        self._period_opened(markets)

    def _curves_in(self, markets: Ints, period: Ints) -> NetCurves:
        """Bounds stay as they are, so an episode that can be cleared once can be cleared in every period."""
        curves, variation = self._episode_curves.of(markets), self.options.variation
        draws = self.draws[markets].stream("variation").at(period)
        factor = draws.uniform(2, self.num_agents, low=1 - variation, high=1 + variation)
        return curves._replace(linear=curves.linear * factor[:, 0], quadratic=curves.quadratic * factor[:, 1])

    def _live(self) -> Ints:
        """The markets that play this step. Their period now counts towards the optimum."""
        markets = np.flatnonzero(~self.done)
        self._begun[markets] = self.period[markets] + 1
        return markets

    def _nothing(self) -> Outcome:
        surplus, marginal, cost = (np.zeros(self.last_demand.shape) for _ in range(3))
        welfare, volume, balance = np.zeros((3, self.num_markets))
        energy_kwh, payment = (np.zeros_like(surplus) if self.itemised else None for _ in range(2))
        return Outcome(
            surplus=surplus,
            welfare=welfare,
            traded_kwh=volume,
            operator_balance=balance,
            marginal=marginal,
            cost=cost,
            energy_kwh=energy_kwh,
            payment=payment,
        )

    def _settle(
        self, markets: Ints, trades: Trades, orders: NetCurves, cost: Floats | None = None
    ) -> Outcome:
        """Close the period in these markets. Without an agent, the others' `orders` would clear directly.

        The agents' `cost` is by default the violations of the trades themselves.
        """
        outcome, hours, curves = self._nothing(), self.period_hours, self.curves.of(markets)
        value = hours * curves.welfare(trades.demand)
        filled, payment = np.zeros((2, *outcome.surplus.shape))
        filled[markets], payment[markets] = hours * trades.demand, hours * trades.payment
        outcome.surplus[markets] = value - payment[markets]
        outcome.welfare[markets] = value.sum(axis=1)
        outcome.traded_kwh[:] = np.maximum(filled, 0.0).sum(axis=1)
        outcome.operator_balance[:] = payment.sum(axis=1)
        violations = self.venue.deliver(markets, trades.demand)
        if violations is not None and outcome.cost is not None:
            outcome.cost[markets] = violations if cost is None else cost
        delivered = self.venue.delivered(markets)
        used = (
            trades.fallbacks
            | Fallback.UNCONVERGED.where(~trades.converged)
            | Fallback.UNSOLVED.where(~delivered)
        )
        if self.options.reward == "marginal" and outcome.marginal is not None:
            for agent in range(self.num_agents):
                others = orders.without(agent)
                demand = self.venue.counterfactual(others)
                without = hours * curves.welfare(demand).sum(axis=1)
                outcome.marginal[markets, agent] = outcome.welfare[markets] - without
                used |= Fallback.RELAXED_COUNTERFACTUAL.where(~meets_bounds(demand, others))
        self._fallback_counts[markets] += (used[:, None] & self._fallbacks) != 0

        settling = np.zeros(self.num_markets, dtype=bool)
        settling[markets] = True
        self.record.add(self.period, settling, filled, payment, outcome.surplus)
        self.last_demand[markets], self.last_price[markets] = trades.demand, trades.price
        self._rounds[markets] += trades.rounds
        self._converged[markets] += trades.converged & delivered
        self.period[markets] += 1
        going_on = markets[self.period[markets] < self.options.periods]
        if len(going_on):
            self._open(going_on)
        return replace(outcome, energy_kwh=filled, payment=payment) if self.itemised else outcome

    def _ended(self) -> Bools:
        return self.period >= self.options.periods

    def _observation(self, features: Mapping[str, Floats]) -> Floats32:
        """A subclass's `features`, with the player's own curve and what the venue shows."""
        price, power = self.venue.price_scale, self.venue.power_scale
        curves = self.curves.capped(self.venue.depth)
        seen = {
            "side": self.side,
            "linear": curves.linear / price - 1,
            "curvature": curves.quadratic * (power / price),
            "lower": np.maximum(curves.least, -curves.most) / power,
            "upper": np.maximum(curves.most, -curves.least) / power - 1,
            "time": self.period[:, None] / self.options.periods,
            **features,
            **self.venue.features(),
        }
        return by_feature(seen, self.observation_names, self.last_demand.shape)

    def _hints(self, plain: LearningHints) -> LearningHints:
        typical_payment = self.period_hours * self.venue.price_scale * self.venue.power_scale
        return plain._replace(
            reward_scale=np.full_like(plain.reward_scale, typical_payment),
            day_progress=self.period % self.options.periods / self.options.periods,
        )

    def _optimal_welfare(self) -> Floats:
        while len(markets := np.flatnonzero(self._optimised < self._begun)):
            curves = self._curves_in(markets, self._optimised[markets])
            self._optimum[markets] += self.period_hours * curves.welfare(self.venue.optimum(curves)).sum(
                axis=1
            )
            self._optimised[markets] += 1
        return self._optimum

    def _extra_kpis(self) -> dict[str, Floats]:
        settled = np.maximum(self.period, 1)
        iteration = {"rounds": self._rounds / settled, "converged": self._converged / settled}
        fallbacks = dict(zip(self.fallback_kpis, self._fallback_counts.T, strict=True))
        return {**self.record.kpis(), **iteration, **self.venue.kpis(), **fallbacks}

    def _latest_curves(self, market: int) -> NetCurves:
        markets = np.array([market])
        return self._curves_in(markets, np.maximum(self._begun[markets] - 1, 0))

    def _supply_and_demand(self, market: int) -> Chart:
        curves = self._latest_curves(market).capped(self.venue.depth)
        flexible = curves.most > curves.least
        kinks = np.concatenate(
            [curves.marginal_value(bound)[flexible] for bound in (curves.least, curves.most)]
        )
        prices = np.linspace(kinks.min(initial=0.0), kinks.max(initial=0.0), 200)
        wanted = np.array([curves.answer(np.array(price))[0] for price in prices])
        series = [
            Series("demand", wanted[:, self.side > 0].sum(axis=1), prices),
            Series("supply", -wanted[:, self.side < 0].sum(axis=1), prices),
        ]
        if self.period[market] and self.period[market] == self._begun[market]:
            volume = np.maximum(self.last_demand[market], 0.0).sum()
            series.append(Series("traded", [volume, volume], [prices[0], prices[-1]], "limit"))
        return Chart("True supply and demand in the latest period", "kW", "price per kWh", series)
