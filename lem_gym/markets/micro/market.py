"""What the micro-market's two games share: the scenario, its operator, forecasts, and the grid's KPIs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from pydantic import Field, field_validator

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.markets.calendar import DayCalendar
from lem_gym.markets.market import Market
from lem_gym.markets.market_grid import MarketGrid
from lem_gym.markets.options import MarketOptions
from lem_gym.mechanisms.network.operator import BlockBook, NetworkDispatch, Operator
from lem_gym.mechanisms.network.problem import INFEASIBLE, OPTIMAL, network_of
from lem_gym.mechanisms.network.search import WIDEST_GAP
from lem_gym.scenarios.files.loader import scenario_option
from lem_gym.scenarios.micro_market.cases import SCENARIOS, bundled_scenario
from lem_gym.scenarios.micro_market.scenario import MicroScenario
from lem_gym.scenarios.wholesale import PriceSeries

SYNTHETIC_PRICE = 0.065
"""About the synthetic model's mean, per kWh."""
ERROR_MEMORY = 0.8
"""The correlation between a forecast's errors an hour apart."""
OPTIMUM_GAP = 1e-6
CHUNK_VALUES = 2_000_000
"""Markets are cleared a few at a time, which bounds the memory that a step takes."""
MAX_KEPT_VALUES = 100_000_000
HEAVY_PERIODS = 24


class MicroOptions(MarketOptions):
    scenario: Any = Field(
        "four-bus", description="four-bus, reference, 33-bus, or a scenario file, dict or object"
    )
    prices: Any = Field(
        None, description="wholesale prices per kWh: a pandas Series, an array or a PriceSeries"
    )
    forecast_error: float = Field(0.1, ge=0, le=1, description="the forecasts' relative standard deviation")
    deviation_share: float = Field(
        0.15, ge=0, lt=1, description="the cost of a kWh off the wholesale position, over the absolute price"
    )

    @field_validator("scenario")
    @classmethod
    def _known_scenario(cls, scenario: Any) -> Any:
        return scenario_option(scenario, "micro-market", SCENARIOS)

    def resolved(self) -> MicroScenario:
        scenario = bundled_scenario(self.scenario) if isinstance(self.scenario, str) else self.scenario
        if self.prices is None:
            return scenario
        return replace(scenario, prices=PriceSeries.from_series(self.prices, scenario.period_hours))


Options = TypeVar("Options", bound=MicroOptions)


class MicroBase(Market[Options]):
    """A game in which every clearing is the operator's, under the grid's AC limits."""

    fallback_kpis = ("solver_failures", "optimum_failures", "infeasible_periods")

    def day_calendar(self) -> DayCalendar:
        """The days of the user's prices if there are any, and else those of the profiles."""
        scenario = self.scenario
        return DayCalendar(scenario.days("train"), scenario.days("test"), scenario.calendar.dates)

    def market_grid(self) -> MarketGrid:
        return MarketGrid(self.scenario.grid, self.scenario.min_vm_pu, self.scenario.max_vm_pu)

    def _set_up(self, scenario: MicroScenario, days: int, with_stores: bool = True) -> None:
        """Call this after the constructor, and before allocating."""
        self.scenario, self.blocks, self.period_hours = scenario, scenario.blocks(), scenario.period_hours
        blocks, periods = self.blocks, scenario.max_periods
        kept = periods * (4 * len(blocks.kw) + 8 * days + 16 * len(scenario.stores))
        if self.num_markets * kept > MAX_KEPT_VALUES:
            raise InputError(
                f"{self.num_markets:,} markets exceed the limit of {MAX_KEPT_VALUES // kept:,} in a batch "
                "that this scenario allows. Use fewer markets."
            )
        scenario.check_split(self.options.split, days)
        self.operator = Operator(
            network=network_of(scenario.grid, scenario.min_vm_pu, scenario.max_vm_pu),
            bus=blocks.bus,
            reactive_ratio=blocks.reactive_ratio,
            reactive_kvar=blocks.reactive_kvar,
            firm=blocks.firm != 0,
            stores=scenario.stores if with_stores else (),
            deviation_share=self.options.deviation_share,
            period_hours=self.period_hours,
        )
        prices = scenario.prices
        typical = SYNTHETIC_PRICE if prices is None else np.abs(prices.price).sum() / prices.periods.sum()
        self.typical_price = float(typical) or SYNTHETIC_PRICE
        self._chunk = max(1, CHUNK_VALUES // (periods * (self.operator.values_per_case + periods * days)))
        self._overload, self._violation = np.zeros((2, self.num_markets))
        self._failures, self._optimum_failures, self._infeasible = np.zeros((3, self.num_markets))
        if blocks.firm.any():
            self._require_firm_blocks_fit()

    def _chunks(self, markets: Ints) -> Iterator[Ints]:
        return (markets[first : first + self._chunk] for first in range(0, len(markets), self._chunk))

    def _book(
        self, power: Floats, grid_price: Floats, live: Bools, position: Floats | None = None
    ) -> BlockBook:
        """The truthful book of the `live` periods. Arguments are `[market, period, ...]`."""
        cases = power[live]
        return BlockBook(
            price=np.broadcast_to(self.blocks.price, cases.shape),
            power=cases,
            grid_price=grid_price[live],
            opening=np.concatenate([[0], live.sum(axis=1).cumsum()]),
            reactive_kvar=self.blocks.reactive_kvar,
            position=None if position is None else position[live],
        )

    def _errors(self, draws: Draws, series: int) -> Floats:
        """`[market, period, series]`: forecast errors, with the option's deviation, that last for hours."""
        errors, memory = draws.normal(self.scenario.max_periods, series), ERROR_MEMORY**self.period_hours
        errors[:, 1:] *= np.sqrt(1.0 - memory**2)
        for period in range(1, errors.shape[1]):
            errors[:, period] += memory * errors[:, period - 1]
        return self.options.forecast_error * errors

    def _forecast(self, power: Floats, draws: Draws) -> Floats:
        """`[market, period, block]`. All loads share one relative error, and all generators another."""
        factor = np.exp(self._errors(draws, 2) - self.options.forecast_error**2 / 2)
        return power * factor[:, :, (self.blocks.kw < 0).astype(np.int64)]

    def _note_limits(self, markets: Ints, book: BlockBook, dispatch: NetworkDispatch) -> Floats:
        """Add a dispatch to the grid's KPIs. Returns `[market]`: the violations left standing."""
        first = book.opening[:-1]
        self._infeasible[markets] += by_market(book, dispatch.status == INFEASIBLE)
        for worst, now in (
            (self._overload, dispatch.overload),
            (self._violation, dispatch.voltage_violation_pu),
        ):
            worst[markets] = np.maximum(worst[markets], np.maximum.reduceat(now, first))
        return by_market(
            book, (dispatch.overload + dispatch.voltage_violation_pu) * (dispatch.status != OPTIMAL)
        )

    def _forget_limits(self, markets: Ints) -> None:
        for array in (
            self._overload,
            self._violation,
            self._failures,
            self._optimum_failures,
            self._infeasible,
        ):
            array[markets] = 0.0

    def _no_less_than_played(self, optimum: Floats, turnover: Floats) -> Floats:
        """Two searches agree only within their tolerance, so the episode's dispatch may be the best known.

        A lead of more than that share of the `turnover` is a fault, and is left to show.
        """
        welfare = self.totals()["welfare"]
        return np.where(welfare <= optimum + WIDEST_GAP * turnover, np.maximum(optimum, welfare), optimum)

    def _kpis_of_play(self) -> dict[str, Floats]:
        return self._extra_kpis()

    def _extra_kpis(self) -> dict[str, Floats]:
        return {
            "voltage_violation_pu": self._violation,
            "overload": self._overload,
            "solver_failures": self._failures,
            "optimum_failures": self._optimum_failures,
            "infeasible_periods": self._infeasible,
        }

    def _require_firm_blocks_fit(self) -> None:
        """Try the periods in which the firm blocks weigh most."""
        profiles, blocks = self.scenario.profiles, self.blocks
        day, period = np.nonzero(np.arange(profiles.load_kwh.shape[1]) < profiles.periods[:, None])
        power, firm = self.scenario.power(blocks, day, period), blocks.firm != 0
        weights = [
            sign * power @ chosen for sign in (1, -1) for chosen in (firm, firm | (sign * blocks.kw < 0))
        ]
        heavy = np.unique([np.argsort(-weight)[:HEAVY_PERIODS] for weight in weights])
        everywhere = np.ones((len(heavy), 1), dtype=bool)
        book = self._book(power[heavy, None], self.typical_price * everywhere, everywhere)
        when = [f" on day {day[at]}, period {period[at]}" for at in heavy]
        self.operator.require_feasible(book, self.operator.clear(book)[0], when)


def by_market(book: BlockBook, values: Floats | Bools) -> Floats:
    """Sum `[case, ...]` over each market's cases."""
    return np.add.reduceat(values.astype(float), book.opening[:-1], axis=0)


def by_period(live: Bools, values: Floats) -> Floats:
    """Spread `[case, ...]` over `[market, period, ...]`, with zeros where there is no case."""
    spread = np.zeros((*live.shape, *values.shape[1:]))
    spread[live] = values
    return spread


def ratio(part: Floats, whole: Floats) -> Floats:
    """Zero where the whole is."""
    return np.where(whole != 0, part / np.where(whole != 0, whole, 1.0), 0.0)


def as_rewarded(money: Floats, reward: str) -> Floats:
    """`[market, agent]`: each agent's own amount, or under the social reward an equal share of them all."""
    return (
        np.repeat(money.mean(axis=1, keepdims=True), money.shape[1], axis=1) if reward == "social" else money
    )


def stacked(features: Sequence[Floats | float]) -> Floats:
    return np.stack(np.broadcast_arrays(*features), axis=-1)
