"""The options of the two auctions' community."""

from typing import Any, Literal, Self

from pydantic import Field, InstanceOf, field_validator, model_validator

from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.markets.options import MarketOptions
from lem_gym.scenarios.community import Community, drawn_community
from lem_gym.scenarios.feeders import as_grid
from lem_gym.scenarios.profiles import citylearn_profiles

MAX_HOMES = 50_000
PROSUMER_SHARE = 0.37


class HouseholdOptions(MarketOptions):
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
    tariff_spread: float = Field(0.2, ge=0, lt=1, description="homes' tariffs differ by up to this share")
    forecast_error: float = Field(0.2, ge=0, le=10, description="relative standard deviation of forecasts")
    grid: str | InstanceOf[Grid] | None = Field(
        None, description="the homes' feeder: 1-LV-rural2, 1-LV-semiurb5, a Grid or a pandapower net"
    )
    home_bus: tuple[int, ...] | None = Field(
        None, description="each home's bus index (default: spread over the buses with loads)"
    )
    keep_base_load: bool = Field(
        False, description="add the homes to the grid's own loads, not in their place"
    )
    min_vm_pu: float = Field(0.95, gt=0, lt=2, description="lower voltage limit on the grid")
    max_vm_pu: float = Field(1.05, gt=0, le=2, description="upper voltage limit on the grid")

    @field_validator("grid", mode="before")
    @classmethod
    def _usable_grid(cls, given: Any) -> str | Grid | None:
        grid = None if given is None else as_grid(given)
        return given if isinstance(given, str) else grid  # a name stays one, so that it can be saved

    @model_validator(mode="after")
    def _grid_options_agree(self) -> Self:
        for name in ("home_bus", "keep_base_load", "min_vm_pu", "max_vm_pu"):
            if self.grid is None and getattr(self, name) != type(self).model_fields[name].default:
                raise InputError(f"Option {name} has no effect without the option grid.")
        if self.min_vm_pu >= self.max_vm_pu:
            raise InputError(f"Option min_vm_pu={self.min_vm_pu} must be below max_vm_pu={self.max_vm_pu}.")
        return self

    @model_validator(mode="after")
    def _prosumers_are_homes(self) -> Self:
        if self.prosumers is not None and self.prosumers > self.homes:
            raise InputError(f"Option prosumers={self.prosumers} exceeds homes={self.homes}.")
        return self

    def community(self) -> Community:
        return drawn_community(
            citylearn_profiles(),
            homes=self.homes,
            prosumers=round(PROSUMER_SHARE * self.homes) if self.prosumers is None else self.prosumers,
            pv_scale=self.pv_scale,
            battery_kwh=self.battery_kwh,
            battery_kw=self.battery_kw,
            round_trip_efficiency=self.battery_efficiency,
        )
