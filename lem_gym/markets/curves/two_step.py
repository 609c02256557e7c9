"""`lem/TwoStep`: players hand in curves, and each period is cleared by area and then between areas."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.charts import Chart, Series
from lem_gym.errors import InputError
from lem_gym.markets.curves.bidding import BiddingMarket, BiddingOptions
from lem_gym.markets.curves.fallbacks import IN_AREAS, Fallback, kpi_names
from lem_gym.markets.curves.market import CurveOptions
from lem_gym.markets.curves.venue import Trades, Venue
from lem_gym.mechanisms.balance import Pools, balance
from lem_gym.mechanisms.curves import NetCurves
from lem_gym.mechanisms.two_step import Steps, clear_steps
from lem_gym.scenarios.areas import AreaScenario, generated_areas, table_1
from lem_gym.scenarios.files.loader import scenario_option

MAX_NAMED_AREAS = 8
PLAYERS_PER_SEAT = 10
LEAST_TRADE = 1e-6
"""As a share of the power scale: less is rounding."""


class AreaOptions(CurveOptions):
    scenario: Any = Field("table-1", description="table-1, or a scenario file, dict or AreaScenario")
    players: int | None = Field(
        None, ge=2, le=AreaScenario.max_players, description="generate a market of this size instead"
    )
    areas: int = Field(3, ge=1, le=10_000, description="areas of a generated market")
    variant: Literal["incremental", "paper", "one-step"] = Field(
        "incremental", description="incremental, paper or one-step"
    )

    @field_validator("scenario")
    @classmethod
    def _loaded(cls, given: Any) -> Any:
        return scenario_option(given, "two-step", ["table-1"])

    @model_validator(mode="after")
    def _one_source_of_players(self) -> Self:
        if self.players is not None and self.scenario != "table-1":
            raise InputError("Give either scenario or players, not both.")
        if self.players is None and self.areas != 3:
            raise InputError("Option areas is for a generated market: give players too.")
        return self


class AreaVenue(Venue):
    feature_names = ("area_size", "last_exchange_price")

    def __init__(self, options: AreaOptions) -> None:
        scenario = options.scenario
        if isinstance(scenario, str):
            scenario = generated_areas(options.players, options.areas) if options.players else table_1()
        super().__init__(scenario)
        self.variant = options.variant
        self.labels, numbered = np.unique(np.array(scenario.area), return_inverse=True)
        self.areas, self.everyone = Pools(numbered.astype(np.int64)), Pools.single(len(numbered))

    def allocate(self, markets: int) -> None:
        self.area_price, self.exchange_price = np.zeros((markets, len(self.labels))), np.zeros(markets)
        self.exchange_demand = np.zeros((markets, len(self.areas.of)))
        """`[market, agent]`: the net kW that the last period's second step added."""

    def forget(self, markets: Ints) -> None:
        self.area_price[markets] = self.exchange_price[markets] = self.price_scale

    def steps(self, curves: NetCurves) -> tuple[Steps, Trades]:
        """Where two steps can't meet the minimum trades, the period is cleared in one."""
        steps, met = clear_steps(curves, self.scenario.side, self.areas, self.variant)
        pooled = ~met & (self.variant != "one-step")
        if not met.all():
            together, possible = clear_steps(curves.of(~met), self.scenario.side, self.areas, "one-step")
            for field, values in zip(steps, together, strict=True):
                field[~met] = values
            met[~met] = possible
        rounds = np.full(len(met), 1 if self.variant == "one-step" else 2)
        price = steps.area_price.take(self.areas.of, axis=1)
        return steps, Trades(
            demand=steps.demand,
            payment=steps.payment(self.areas),
            price=price,
            rounds=rounds,
            converged=met,
            fallbacks=Fallback.POOLED.where(pooled) | Fallback.OPEN_EXCHANGE.where(steps.open_exchange),
        )

    def clear(self, curves: NetCurves) -> Trades:
        return self.steps(curves)[1]

    def optimum(self, curves: NetCurves) -> Floats:
        return balance(curves, self.everyone)[0]

    def trading_seats(self) -> Ints:
        """One player of every ten: the largest trader when all are truthful, if possible one with room left.

        A player with room to trade more or less is among those that set the price, so its bids matter.
        """
        demand, rounding = self.clear(self.nominal).demand, LEAST_TRADE * self.power_scale
        has_room = ((demand > self.nominal.least + rounding) & (demand < self.nominal.most - rounding))[0]
        traded = np.abs(demand[0])
        merit = traded + has_room * traded.max()
        firsts = range(0, len(traded), PLAYERS_PER_SEAT)
        seats = np.array([first + merit[first : first + PLAYERS_PER_SEAT].argmax() for first in firsts])
        trades = traded[seats] > rounding
        return seats[trades] if trades.any() else seats

    def features(self) -> dict[str, Floats]:
        size = self.areas.size[self.areas.of] / len(self.areas.of)
        return {
            "area_size": size,
            "last_exchange_price": self.exchange_price[:, None] / self.price_scale - 1,
        }

    def columns(self, settled: Bools) -> dict[str, Floats]:
        return {
            "area": self.areas.of.astype(float),
            "exchange_price": self.exchange_price[:, None].copy(),
            "exchange_kwh": self.scenario.period_hours * self.exchange_demand * settled[:, None],
        }

    def charts(self, market: int, curves: NetCurves) -> list[Chart]:
        place = np.arange(len(self.labels))
        names = [f"area {label}" for label in self.labels] if len(place) <= MAX_NAMED_AREAS else place
        ends = [-0.5, len(place) - 0.5]
        series = [
            Series("first step", names, self.area_price[market], "bars"),
            Series("exchange", ends, [self.exchange_price[market]] * 2),
            Series("one step, true curves", ends, [balance(curves, self.everyone)[1][0, 0]] * 2, "limit"),
        ]
        return [Chart("Latest prices", "", "price per kWh", series)]


class TwoStepOptions(AreaOptions, BiddingOptions):
    pass


class TwoStep(BiddingMarket[TwoStepOptions, AreaVenue]):
    """A step is a period: each area clears at its own price, and what is left clears at one more."""

    options_type = TwoStepOptions
    fallback_kpis = kpi_names(IN_AREAS | Fallback.WITHHOLDING_IGNORED)

    def __init__(self, options: TwoStepOptions, num_markets: int) -> None:
        super().__init__(options, num_markets, AreaVenue(options))

    def _clear(self, markets: Ints, offers: NetCurves) -> Trades:
        steps, trades = self.venue.steps(offers)
        self.venue.area_price[markets] = steps.area_price
        self.venue.exchange_price[markets] = steps.exchange_price
        self.venue.exchange_demand[markets] = steps.exchange_demand
        return trades


class TwoStepV1(TwoStep):
    """The same game, with default seats that trade."""

    def default_seats(self) -> Ints:
        return self.venue.trading_seats()
