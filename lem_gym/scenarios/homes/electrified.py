"""The bundled communities of flexible homes: SimBench's households and feeders, with our own devices."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym._core.draws import Draws
from lem_gym.grid import Grid
from lem_gym.scenarios.feeders import bundled_grid, spread_homes
from lem_gym.scenarios.homes.community import DRAWN, Community
from lem_gym.scenarios.homes.devices import Car, HeatPump, HomeDevice
from lem_gym.scenarios.homes.weather import germany_temperature
from lem_gym.scenarios.profiles import simbench_profiles

SMALL = "small"
CASES = ("1-LV-rural2", "1-LV-semiurb5", SMALL)
PROFILE_PV_KW = 5.0
"""The rating of the systems in the SimBench profiles."""
PV_KW, LOAD_SCALE = (5.0, 12.0), (1.0, 1.6)
RESISTANCE_K_PER_KW, CAPACITY_KWH_PER_K = (4.0, 7.0), (5.0, 12.0)
BATTERY_KWH, BATTERY_KW, BATTERY_ROUND_TRIP = 10.0, 5.0, 0.95**2


class Shares(NamedTuple):
    """How many of the homes have each thing."""

    pv: float
    battery: float
    """Of those with PV."""
    car: float
    heat_pump: float


@lru_cache(maxsize=8)
def electrified_community(case: str, homes: int | None, shares: Shares, period_minutes: int) -> Community:
    """The same homes in every episode. It has no tariffs, as its prices are drawn with each episode.

    Without `homes` there is one at each load bus. With it, the feeder grows or shrinks in proportion.
    """
    grid = _small_grid() if case == SMALL else bundled_grid(case)
    load_buses = int(np.count_nonzero(grid.base_p_kw))
    homes = load_buses if homes is None else homes
    draws = Draws.from_seed(0, np.arange(1))

    def between(name: str, bounds: tuple[float, float]) -> Floats:
        values: Floats = draws.stream(name).uniform(homes, low=bounds[0], high=bounds[1])[0]
        return values

    def chosen(name: str, share: float, among: Bools) -> Bools:
        rank = np.where(among, between(name, (0.0, 1.0)), np.inf).argsort().argsort()
        picked: Bools = rank < round(share * among.sum())
        return picked

    everyone = np.ones(homes, dtype=bool)
    has_pv = chosen("pv", shares.pv, everyone)
    has_battery = chosen("battery", shares.battery, has_pv)
    devices: list[list[HomeDevice]] = [[] for _ in range(homes)]
    for home in np.flatnonzero(chosen("car", shares.car, everyone)):
        devices[home].append(Car())
    resistance, capacity = between("resistance", RESISTANCE_K_PER_KW), between("mass", CAPACITY_KWH_PER_K)
    for home in np.flatnonzero(chosen("heat pump", shares.heat_pump, everyone)):
        devices[home].append(
            HeatPump(resistance_k_per_kw=resistance[home], capacity_kwh_per_k=capacity[home])
        )

    community = Community(
        profiles=simbench_profiles(),
        load_profile=np.full(homes, DRAWN),
        pv_profile=np.full(homes, DRAWN),
        load_scale=between("load", LOAD_SCALE),
        pv_scale=has_pv * between("pv size", PV_KW) / PROFILE_PV_KW,
        shifts_weeks=everyone,
        battery_kwh=np.where(has_battery, BATTERY_KWH, 0.0),
        battery_kw=np.where(has_battery, BATTERY_KW, 0.0),
        round_trip_efficiency=np.full(homes, BATTERY_ROUND_TRIP),
        tariffs=(),
        tariff=np.zeros(homes, dtype=np.int64),
        period_minutes=period_minutes,
        grid=_resized(grid, homes / load_buses),
        bus=tuple(spread_homes(grid, homes).tolist()),
        devices=tuple(map(tuple, devices)),
        temperature=germany_temperature(),
    )
    return community.at_period()


def _resized(grid: Grid, factor: float) -> Grid:
    """As if `factor` of every line and transformer stood side by side, fed at 1 pu.

    SimBench feeds its grids at 1.025 pu, which suits load alone. These homes export as much as they import.
    """
    return replace(
        grid.with_impedance_scaled(1.0 / factor),
        source_voltage_pu=np.ones_like(grid.source_voltage_pu),
        shunt_siemens=grid.shunt_siemens * factor,
        from_limit_ka=grid.from_limit_ka * factor,
        to_limit_ka=grid.to_limit_ka * factor,
        limit_mva=grid.limit_mva * factor,
    )


def _small_grid() -> Grid:
    """A connection of 24 kVA to bus 1, and from there two feeders, of five homes and of three."""
    vn_kv, lines = 0.4, 8
    limit_kva = np.array([24.0] + [20.0] * lines)
    return Grid.from_lines(
        from_bus=[0, 1, 2, 3, 4, 5, 1, 7, 8],
        to_bus=[1, 2, 3, 4, 5, 6, 7, 8, 9],
        r_ohm=[0.09] + [0.13] * lines,
        x_ohm=[0.39] + [0.05] * lines,
        vn_kv=vn_kv,
        limit_ka=limit_kva / (math.sqrt(3) * vn_kv * 1000.0),
        base_p_kw=[0.0, 0.0] + [1.0] * lines,
    )
