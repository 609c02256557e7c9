"""The options of flexible homes, and the community and grid that they describe."""

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from lem_gym.errors import InputError, unknown
from lem_gym.grid import Grid
from lem_gym.markets.options import MarketOptions
from lem_gym.mechanisms.community.limits import PricedGrid, busbar
from lem_gym.mechanisms.community.rules import RULES
from lem_gym.scenarios.feeders import spread_homes
from lem_gym.scenarios.files.loader import scenario_option
from lem_gym.scenarios.homes.community import Community
from lem_gym.scenarios.homes.electrified import BATTERY_ROUND_TRIP, CASES, Shares, electrified_community

BUNDLED_OPTIONS = ("homes", "pv_share", "battery_share", "car_share", "heat_pump_share")
STORE_HOURS = 2.0


class FlexibleOptions(MarketOptions):
    scenario: Any = Field(
        CASES[0], description="1-LV-rural2, 1-LV-semiurb5, small, or your own: a scenario file or dict"
    )
    rule: str = Field(
        "nodal", description="retail, mid-market, supply-demand, order-book, uniform, two-step or nodal"
    )
    actions: Literal["price", "power"] = Field(
        "price", description="price: a bid for each device; power: a share of its range"
    )
    days: int | None = Field(None, ge=1, le=7, description="days in a row in an episode (default: 3)")
    period_minutes: Literal[15, 30, 60] | None = Field(
        None, description="the trading period: 15, 30 or 60 (default: 60, or your scenario's)"
    )
    homes: int | None = Field(
        None, ge=2, le=10_000, description="the feeder is sized to fit (default: one at each load bus)"
    )
    pv_share: float = Field(0.9, ge=0, le=1, description="share of the homes with PV")
    battery_share: float = Field(
        0.5, ge=0, le=1, description="share of the homes with PV that have a battery"
    )
    car_share: float = Field(0.9, ge=0, le=1, description="share of the homes with an electric car")
    heat_pump_share: float = Field(0.9, ge=0, le=1, description="share of the homes with a heat pump")
    store_kwh: float = Field(0.0, ge=0, le=1e6, description="a community store at the transformer, as a seat")
    store_kw: float | None = Field(None, ge=1e-3, le=1e6, description="its power (default: full in 2 hours)")
    overload_price: float = Field(0.5, ge=0, le=1e6, description="per kWh above a branch's rating")
    voltage_price: float = Field(
        50.0, ge=0, le=1e8, description="per pu and hour, for each home outside the voltage limits"
    )
    bid_range: float = Field(0.25, ge=1e-3, le=1e6, description="what an action of 1 adds to a bid, per kWh")
    forecast_error: float = Field(0.2, ge=0, le=10, description="relative standard deviation of forecasts")

    @model_validator(mode="before")
    @classmethod
    def _none_is_the_default(cls, given: dict[str, Any]) -> dict[str, Any]:
        """So that an option inherited from a saved run can be taken back."""
        return {key: value for key, value in given.items() if value is not None or key not in BUNDLED_OPTIONS}

    @field_validator("scenario")
    @classmethod
    def _loaded(cls, given: Any) -> Any:
        return scenario_option(given, "homes", CASES, flexible=True)

    @field_validator("rule")
    @classmethod
    def _known_rule(cls, name: str) -> str:
        if name not in RULES:
            raise unknown("rule", name, RULES)
        return name

    @model_validator(mode="after")
    def _options_have_an_effect(self) -> Self:
        for name in BUNDLED_OPTIONS:
            if not isinstance(self.scenario, str) and name in self.model_fields_set:
                raise InputError(
                    f"Option {name} is for the bundled communities, and this scenario has its own homes. "
                    f"Leave it out, or pass {name}=None if it comes from a saved run."
                )
        if self.store_kw is not None and not self.store_kwh:
            raise InputError("Option store_kw has no effect without store_kwh.")
        return self

    def community(self) -> Community:
        """At the trading period, with every home on a bus. The store, if there is one, is the last home."""
        community: Community
        if isinstance(self.scenario, str):
            shares = Shares(
                pv=self.pv_share,
                battery=self.battery_share,
                car=self.car_share,
                heat_pump=self.heat_pump_share,
            )
            community = electrified_community(self.scenario, self.homes, shares, self.period_minutes or 60)
        else:
            community = self.scenario.at_period(self.period_minutes)
        grid = community.grid or _copper_plate()
        bus = community.bus or tuple(spread_homes(grid, len(community.tariff)).tolist())
        community = replace(community, grid=grid, bus=bus)
        if not self.store_kwh:
            return community
        store_bus = int(grid.bus[busbar(grid, grid.positions(bus))])
        return _with_store(
            community, store_bus, self.store_kwh, self.store_kw or self.store_kwh / STORE_HOURS
        )

    def priced_grid(self, community: Community) -> PricedGrid:
        assert community.grid is not None
        return PricedGrid(
            community.grid if community.keep_base_load else community.grid.with_base_load(0.0),
            community.grid.positions(np.array(community.bus)),
            period_hours=community.profiles.period_hours,
            vm_limits_pu=(community.min_vm_pu, community.max_vm_pu),
            overload_price=self.overload_price,
            voltage_price=self.voltage_price,
        )


def _copper_plate() -> Grid:
    """For a scenario without a grid: every home is at the external grid's own bus, so nothing can bind."""
    return Grid.from_lines([0], [1], r_ohm=1.0, x_ohm=1.0, vn_kv=0.4, base_p_kw=[1.0, 0.0])


def _with_store(community: Community, bus: int, capacity_kwh: float, power_kw: float) -> Community:
    """One more home, which has a battery and nothing else."""
    entries: dict[str, Any] = {
        **dict.fromkeys(("load_profile", "pv_profile", "load_scale", "pv_scale"), 0),
        "shifts_weeks": False,
        "battery_kwh": capacity_kwh,
        "battery_kw": power_kw,
        "round_trip_efficiency": BATTERY_ROUND_TRIP,
        "tariff": community.tariff[0],
    }
    longer: dict[str, Any] = {name: np.append(getattr(community, name), entries[name]) for name in entries}
    return replace(community, bus=(*(community.bus or ()), bus), **longer)
