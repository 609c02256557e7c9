"""A venue is the place and the rule under which players with curves trade, apart from what a step is."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.charts import Chart
from lem_gym.markets.market_grid import MarketGrid
from lem_gym.mechanisms.balance import market_depth
from lem_gym.mechanisms.curves import NetCurves, net_curves
from lem_gym.scenarios.players import Players

PRICE_SLACK = 0.05
"""The public bounds on prices allow for this share more variation than there is."""


class Trades(NamedTuple):
    """One period of some markets. The net demands add up to zero, so no energy comes from outside."""

    demand: Floats
    """`[market, agent]`, kW."""
    payment: Floats
    """`[market, agent]`, money an hour."""
    price: Floats
    """`[market, agent]`: the agent's local price."""
    rounds: Ints
    converged: Bools
    fallbacks: Ints
    """`[market]`: the `Fallback` flags of what was used to reach these trades."""

    def put(self, markets: Ints, trades: "Trades") -> None:
        for field, values in zip(self, trades, strict=True):
            field[markets] = values


class Venue(ABC):
    """It keeps only what the last period and the episode's KPIs need of its own, for each market."""

    feature_names: tuple[str, ...]

    def __init__(self, scenario: Players) -> None:
        self.scenario = scenario
        self.nominal = net_curves(
            scenario.side, scenario.linear, scenario.quadratic, scenario.lower, scenario.upper
        )
        self.depth = float(market_depth(self.nominal)[0, 0])
        """kW. Scales and observations count a bound only up to this; clearing takes it as given."""
        upper = np.minimum(scenario.upper, self.depth)
        self.power_scale = float(upper.mean()) or 1.0
        self.price_scale = float(np.abs(scenario.linear).mean() or (scenario.quadratic * upper).mean())
        self.price_scale = self.price_scale or 1.0

    def draw(self, draws: Draws) -> NetCurves:
        """An episode's curves, which can be cleared."""
        return self.nominal.of(np.zeros(len(draws), dtype=np.int64))

    def price_range(self, variation: float) -> tuple[float, float]:
        """Public bounds on every marginal value of the scenario, with some slack."""
        curves, slack = self.nominal.capped(self.depth), variation + PRICE_SLACK
        spread = slack * (
            np.abs(curves.linear) + 2 * curves.quadratic * curves.largest_trade() + self.price_scale
        )
        lowest, highest = (
            curves.marginal_value(curves.most) - spread,
            curves.marginal_value(curves.least) + spread,
        )
        return float(lowest.min()), float(highest.max())

    @abstractmethod
    def clear(self, curves: NetCurves) -> Trades:
        """Clear directly, changing no state. Curves that cannot clear are rationed, and not `converged`."""

    def counterfactual(self, curves: NetCurves) -> Floats:
        """`[market, agent]`: the net demands of a market that lacks a player, and so may not clear."""
        return self.clear(curves).demand

    @abstractmethod
    def optimum(self, curves: NetCurves) -> Floats:
        """`[market, agent]`: the net demands of the greatest welfare."""

    @abstractmethod
    def allocate(self, markets: int) -> None:
        """Allocate the arrays of a batch, once its size has been checked."""

    @abstractmethod
    def forget(self, markets: Ints) -> None: ...

    @abstractmethod
    def features(self) -> dict[str, Floats]:
        """One array for each of `feature_names`, that broadcasts to `[market, agent]`."""

    @abstractmethod
    def columns(self, settled: Bools) -> dict[str, Floats]:
        """The venue's columns of a trace, after a step that closed a period in the markets `settled`."""

    def market_grid(self) -> MarketGrid | None:
        return None

    def deliver(self, markets: Ints, demand: Floats) -> Floats | None:
        """Carry a period's trades. Returns each agent's violations of limits, if there are limits."""
        return None

    def delivered(self, markets: Ints) -> Bools:
        """Whether the last period's trades could flow at all."""
        return np.ones(len(markets), dtype=bool)

    def kpis(self) -> dict[str, Floats]:
        return {}

    def charts(self, market: int, curves: NetCurves) -> list[Chart]:
        """`curves` are the true ones of this market's latest period, as a batch of one."""
        return []
