"""The options of the two auctions' community."""

from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import Field, InstanceOf, field_validator, model_validator

from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.markets.options import MarketOptions
from lem_gym.scenarios.feeders import FILES, as_grid
from lem_gym.scenarios.files.loader import scenario_option
from lem_gym.scenarios.homes.community import MAX_HOMES, Community, drawn_community
from lem_gym.scenarios.profiles import BUNDLED_PROFILES

PROSUMER_SHARE = 0.37
BUNDLED_TARIFF_SPREAD = 0.2
DRAWN_OPTIONS = ("homes", "prosumers", "pv_scale", "battery_kwh", "battery_kw", "battery_efficiency")
LIMIT_OPTIONS = ("keep_base_load", "min_vm_pu", "max_vm_pu")


class HouseholdOptions(MarketOptions):
    scenario: Any = Field(
        "citylearn", description="citylearn, simbench, or your own: a scenario file or dict"
    )
    period_minutes: Literal[15, 30, 60] | None = Field(
        None, description="the trading period: 15, 30 or 60 (default: the scenario's)"
    )
    homes: int = Field(100, ge=2, le=MAX_HOMES, description="homes in the community")
    prosumers: int | None = Field(None, ge=0, description="homes with PV and a battery (default: 37%)")
    pv_scale: float = Field(1.5, gt=0, le=100, description="multiplies the measured PV output")
    battery: Literal["hems", "reserve", "agent"] = Field(
        "hems", description="who runs the batteries: hems, reserve or agent"
    )
    battery_kwh: float = Field(6.4, ge=0, le=1e4, description="usable capacity of a battery, kWh")
    battery_kw: float = Field(5.0, ge=0, le=1e4, description="a battery's power either way, kW")
    battery_efficiency: float = Field(0.9, ge=0.01, le=1, description="round-trip efficiency of a battery")
    reserve_share: float = Field(0.5, ge=0, le=1, description="share of a battery kept for sale by reserve")
    tariff_spread: float | None = Field(
        None, ge=0, lt=1, description="homes' tariffs differ by up to this share (default: 0.2; your own: 0)"
    )
    forecast_error: float = Field(0.2, ge=0, le=10, description="relative standard deviation of forecasts")
    grid: str | InstanceOf[Grid] | None = Field(
        None,
        description="the homes' feeder: 1-LV-rural2, 1-LV-semiurb5, or a pandapower name, JSON file or net",
    )
    home_bus: tuple[int, ...] | None = Field(
        None, description="each home's bus index (default: spread over the buses with loads)"
    )
    keep_base_load: bool = Field(
        False, description="add the homes to the grid's own loads, not in their place"
    )
    min_vm_pu: float = Field(0.95, gt=0, lt=2, description="lower voltage limit on the grid")
    max_vm_pu: float = Field(1.05, gt=0, le=2, description="upper voltage limit on the grid")

    @model_validator(mode="before")
    @classmethod
    def _none_is_the_default(cls, given: dict[str, Any]) -> dict[str, Any]:
        """So that an option inherited from a saved run can be taken back."""
        return {
            name: value for name, value in given.items() if value is not None or name not in DRAWN_OPTIONS
        }

    @field_validator("scenario")
    @classmethod
    def _loaded(cls, given: Any) -> Any:
        return scenario_option(given, "homes", BUNDLED_PROFILES)

    @field_validator("grid", mode="before")
    @classmethod
    def _usable_grid(cls, given: Any) -> str | Grid | None:
        is_bundled = isinstance(given, str) and given in FILES
        return given if given is None or is_bundled else as_grid(given)

    @model_validator(mode="after")
    def _options_have_an_effect(self) -> Self:
        own = None if isinstance(self.scenario, str) else self.scenario
        for name in DRAWN_OPTIONS:
            if own and name in self.model_fields_set:
                raise InputError(
                    f"Option {name} is for the bundled communities, and this scenario has its own homes. "
                    f"Leave it out, or pass {name}=None if it comes from a saved run."
                )
        if (
            self.battery != "reserve"
            and self.reserve_share != type(self).model_fields["reserve_share"].default
        ):
            raise InputError("Option reserve_share has no effect without battery='reserve'.")
        has_battery = own.battery_kwh.any() if own else self.battery_kwh > 0 and self.prosumers != 0
        if self.battery != "hems" and not has_battery:
            raise InputError(f"Option battery={self.battery!r} has no effect: no home has a battery.")
        if own and own.grid is not None:
            if self.grid is not None or (self.home_bus is not None and own.bus is not None):
                name = "home_bus" if self.grid is None else "grid"
                raise InputError(f"Option {name} is already settled by the scenario. Give it in one place.")
        elif self.grid is None:
            for name in ("home_bus", *LIMIT_OPTIONS):
                if getattr(self, name) != type(self).model_fields[name].default:
                    raise InputError(f"Option {name} has no effect without the option grid.")
        if self.prosumers is not None and self.prosumers > self.homes:
            raise InputError(f"Option prosumers={self.prosumers} exceeds homes={self.homes}.")
        return self

    @property
    def spread_of_tariffs(self) -> float:
        default = BUNDLED_TARIFF_SPREAD if isinstance(self.scenario, str) else 0.0
        return default if self.tariff_spread is None else self.tariff_spread

    def community(self) -> Community:
        """At the trading period, and on the grid if there is one."""
        community: Community = self._drawn() if isinstance(self.scenario, str) else self.scenario
        community = community.at_period(self.period_minutes)
        changes = {name: getattr(self, name) for name in LIMIT_OPTIONS if name in self.model_fields_set}
        if self.grid is not None:
            changes["grid"] = as_grid(self.grid)
        if self.home_bus is not None:
            changes["bus"] = self.home_bus
        return replace(community, **changes)

    def _drawn(self) -> Community:
        return drawn_community(
            BUNDLED_PROFILES[self.scenario](),
            homes=self.homes,
            prosumers=round(PROSUMER_SHARE * self.homes) if self.prosumers is None else self.prosumers,
            pv_scale=self.pv_scale,
            battery_kwh=self.battery_kwh,
            battery_kw=self.battery_kw,
            round_trip_efficiency=self.battery_efficiency,
        )
