"""The microgrid in which both consensus markets trade."""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart, Series
from lem_gym.grid.metering import place_in_band
from lem_gym.markets.curves.fallbacks import Fallback
from lem_gym.markets.curves.market import CurveOptions
from lem_gym.markets.curves.venue import Trades, Venue
from lem_gym.markets.market_grid import MarketGrid
from lem_gym.mechanisms.balance import Pools, ration, relaxed
from lem_gym.mechanisms.consensus.clearing import require_reachable
from lem_gym.mechanisms.consensus.exact import (
    ConsensusDispatch,
    nearest_within_limits,
    unmanaged,
    within_limits,
)
from lem_gym.mechanisms.consensus.feeder import ConsensusFeeder, checked_links, units
from lem_gym.mechanisms.consensus.rounds import VOLTAGE_TOLERANCE_PU, Rounds
from lem_gym.mechanisms.consensus.rules import Rules
from lem_gym.mechanisms.curves import NetCurves, net_curves
from lem_gym.mechanisms.history import History
from lem_gym.scenarios.consensus import drawn_ieee33_curves, ieee33
from lem_gym.scenarios.files.loader import scenario_option

HISTORY_VALUES = 6
"""For each round: the lowest, mean and highest price, the imbalance, and the lowest and highest voltage."""


class FeederOptions(CurveOptions, Rules):
    scenario: Any = Field(
        "ieee33", description="ieee33, with new curves in each episode, or a scenario file, dict or object"
    )
    warm_start: bool = Field(True, description="start each period from the last one's agreement")

    @field_validator("scenario")
    @classmethod
    def _loaded(cls, given: Any) -> Any:
        return scenario_option(given, "consensus", ["ieee33"])


class Stop(NamedTuple):
    """What the operator makes of the place where a protocol stopped."""

    trades: Trades
    cost: Floats
    """`[market, agent]`: the violation at each agent's bus before the operator moved the dispatch, in pu."""


class FeederVenue(Venue):
    feature_names = ("voltage", "distance")

    def __init__(self, options: FeederOptions) -> None:
        self.has_own_curves = not isinstance(options.scenario, str)
        scenario = options.scenario if self.has_own_curves else ieee33()
        super().__init__(scenario)
        self.options, agents = options, len(scenario.side)
        limits = scenario.min_vm_pu, scenario.max_vm_pu
        self.feeder = ConsensusFeeder(scenario.grid, scenario.bus, agents, limits, scenario.base_load)
        self.links = checked_links(
            self.feeder.neighbours() if scenario.links is None else scenario.links, agents
        )
        self.everyone = Pools.single(agents)
        if options.voltage != "none" and self.has_own_curves:
            require_reachable(self.nominal, self.feeder)
        own_slope = -self.feeder.vm_per_kw[self.feeder.position, np.arange(agents)]
        self._distance = own_slope / (own_slope.max() or 1.0)
        span = np.array(self.price_range(options.variation))
        # Near an unreachable limit, a nodal price has no bound, and one pivotal player could name it.
        self._price_limits = span + np.ptp(span) * np.array([-1.0, 1.0])

    def allocate(self, markets: int) -> None:
        self.vm_pu = np.ones((markets, self.feeder.grid.num_buses))
        """The last voltages that were measured."""
        self._violation, self._overload, self._losses_kwh = np.zeros((3, markets))
        self._solved = np.ones(markets, dtype=bool)
        self._recorded = np.zeros(markets, dtype=np.int64)
        rows = self.options.max_rounds if self.options.iterates else 0
        self._history = np.zeros((markets, rows, HISTORY_VALUES), dtype=np.float32)

    def new_rounds(self, markets: int) -> Rounds:
        return Rounds(markets, self.feeder, self.links, self.options, units(self.nominal))

    def forget(self, markets: Ints) -> None:
        self.vm_pu[markets] = 1.0
        for array in (self._violation, self._overload, self._losses_kwh, self._recorded):
            array[markets] = 0

    def draw(self, draws: Draws) -> NetCurves:
        """Curves with no dispatch within the limits are drawn again, whatever the voltage mode."""
        curves = super().draw(draws)
        if self.has_own_curves:
            return curves  # a user's curves are never redrawn
        pending, attempt = np.arange(len(draws)), 0
        while len(pending):
            linear, quadratic, lower, upper = drawn_ieee33_curves(draws[pending].at(attempt))
            drawn = net_curves(self.scenario.side, linear, quadratic, lower, upper)
            curves.put(pending, drawn)
            pending, attempt = pending[~within_limits(drawn, self.feeder).converged], attempt + 1
        return curves

    def clear(self, curves: NetCurves) -> Trades:
        done = unmanaged(curves) if self.options.voltage == "none" else within_limits(curves, self.feeder)
        price = done.price.clip(*self._price_limits)
        return Trades(
            demand=done.demand,
            payment=price * done.demand,
            price=price,
            rounds=done.rounds,
            converged=done.converged,
            fallbacks=Fallback.PRICE_CAPPED.where((price != done.price).any(axis=1)),
        )

    def counterfactual(self, curves: NetCurves) -> Floats:
        """The limits come before the minimum trades. If they are still out of reach, nobody trades."""
        if self.options.voltage == "none":
            return unmanaged(curves).demand
        done = within_limits(relaxed(curves, self.everyone), self.feeder)
        stuck = np.flatnonzero(~done.converged)
        if len(stuck):
            done.put(stuck, within_limits(curves.of(stuck).without_minimums(), self.feeder))
        return np.where(done.converged[:, None], done.demand, 0.0)

    def optimum(self, curves: NetCurves) -> Floats:
        if self.options.voltage == "none":
            return unmanaged(curves).demand
        return within_limits(curves, self.feeder, optimal=True).demand

    def stop(self, ended: ConsensusDispatch, curves: NetCurves, true_curves: NetCurves | None = None) -> Stop:
        """Deliver the nearest thing to a protocol's last quantities that balances and keeps the limits.

        So no protocol, and no way of answering, can take welfare beyond the optimum. Given `true_curves`,
        an agreement that is outside the limits by only the protocol's tolerance stands, unless it does.

        With no agreement, a local price may be one that its agent has pushed there. So each pays the worse
        of its own and the median price, and the operator is never out of pocket.
        """
        demand = ration(ended.demand, curves, self.everyone)
        flow = self.feeder.flow(demand)
        outside = (flow.violation_pu > 0) & (self.options.voltage != "none")
        redispatched = outside & (flow.violation_pu > VOLTAGE_TOLERANCE_PU)
        barely = outside & ~redispatched & ended.converged
        if true_curves is not None and barely.any():
            outside[barely] = self._beats_the_optimum(demand[barely], true_curves.of(barely))
        if outside.any():
            demand[outside] = self._nearest_within_limits(demand[outside], curves.of(outside))

        price = ended.price.clip(*self._price_limits)
        capped = (price != ended.price).any(axis=1)
        median = np.median(price, axis=1, keepdims=True)
        worse = np.where(self.scenario.side > 0, np.maximum(price, median), np.minimum(price, median))
        price = np.where(ended.converged[:, None], price, worse)
        trades = Trades(
            demand=demand,
            payment=price * demand,
            price=price,
            rounds=ended.rounds,
            converged=ended.converged,
            fallbacks=Fallback.REDISPATCHED.where(redispatched) | Fallback.PRICE_CAPPED.where(capped),
        )
        return Stop(trades, cost=self.feeder.own_violation(flow))

    def _beats_the_optimum(self, demand: Floats, curves: NetCurves) -> Bools:
        beats: Bools = curves.welfare(demand).sum(axis=1) > curves.welfare(self.optimum(curves)).sum(axis=1)
        return beats

    def _nearest_within_limits(self, demand: Floats, curves: NetCurves) -> Floats:
        nearest = nearest_within_limits(demand, curves, self.feeder)
        lost = np.flatnonzero(~nearest.converged)
        if len(lost):  # the search can fail from far away, where direct clearing still finds a dispatch
            nearest.put(lost, within_limits(curves.of(lost), self.feeder))
        return nearest.demand

    def market_grid(self) -> MarketGrid:
        feeder = self.feeder
        return MarketGrid(grid=feeder.grid, min_vm_pu=feeder.min_vm_pu, max_vm_pu=feeder.max_vm_pu)

    def deliver(self, markets: Ints, demand: Floats) -> Floats:
        flow = self.feeder.flow(demand)
        self.vm_pu[markets], self._solved[markets] = flow.metered_pu, flow.solved
        self._violation[markets] = np.maximum(self._violation[markets], flow.violation_pu)
        self._overload[markets] = np.maximum(self._overload[markets], flow.overload)
        self._losses_kwh[markets] += flow.losses_kw * self.scenario.period_hours
        return self.feeder.own_violation(flow)

    def delivered(self, markets: Ints) -> Bools:
        return self._solved[markets]

    def features(self) -> dict[str, Floats]:
        low, high = self.feeder.min_vm_pu, self.feeder.max_vm_pu
        return {
            "voltage": place_in_band(self.vm_pu[:, self.feeder.position], low, high),
            "distance": self._distance,
        }

    def columns(self, settled: Bools) -> dict[str, Floats]:
        position = self.feeder.position
        return {"bus": self.feeder.grid.bus[position].astype(float), "voltage_pu": self.vm_pu[:, position]}

    def kpis(self) -> dict[str, Floats]:
        return {
            "voltage_violation_pu": self._violation,
            "overload": self._overload,
            "losses_kwh": self._losses_kwh,
        }

    def keep_round(self, rounds: Rounds, markets: Ints) -> None:
        price, vm_pu = rounds.price[markets], rounds.vm_pu[markets]
        extremes = np.fmin.reduce(vm_pu, axis=1), np.fmax.reduce(vm_pu, axis=1)
        prices = price.min(axis=1), price.mean(axis=1), price.max(axis=1)
        row = np.column_stack([*prices, rounds.demand[markets].sum(axis=1), *extremes])
        self._history[markets, rounds.count[markets] - 1], self._recorded[markets] = (
            row,
            rounds.count[markets],
        )

    def history(self, market: int) -> History:
        rows = self._history[market, : self._recorded[market]].astype(float)
        return History(price=rows[:, :3], mismatch=rows[:, 3:4], vm_pu=rows[:, 4:])

    def convergence_charts(self, market: int) -> list[Chart]:
        history = self.history(market)
        rounds = np.arange(1, len(history.price) + 1)
        lowest, mean, highest = history.price.T
        prices = [Series("range", rounds, lowest, "band", highest), Series("mean", rounds, mean)]
        return [
            Chart("Local prices", "round", "price per kWh", prices),
            Chart(
                "Imbalance", "round", "kW", [Series("", rounds, np.abs(history.mismatch[:, 0]))], log_y=True
            ),
        ]

    def charts(self, market: int, curves: NetCurves) -> list[Chart]:
        feeder, bus = self.feeder, self.feeder.grid.bus
        order, ends = np.argsort(bus), [bus.min(), bus.max()]
        unmanaged_pu = feeder.flow(unmanaged(curves).demand).metered_pu[0]
        series = [
            Series("latest", bus[order], self.vm_pu[market, order]),
            Series("true curves, unmanaged", bus[order], unmanaged_pu[order]),
            Series("limits", ends, [feeder.min_vm_pu] * 2, "limit"),
            Series("", ends, [feeder.max_vm_pu] * 2, "limit"),
        ]
        return [Chart("Voltage along the feeder", "bus", "pu", series)]
