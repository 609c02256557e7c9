"""The feeder under an auction's homes: the AC flow of each period that closes, and what comes of it.

Trades move money and not power, so the flow depends only on what passes the homes' meters.
"""

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym.charts import Chart, Series
from lem_gym.errors import InputError
from lem_gym.grid.metering import meter, place_in_band
from lem_gym.scenarios.feeders import spread_homes
from lem_gym.scenarios.homes.community import Community

FEEDER_FEATURES = ("has_last_voltage", "last_voltage", "last_grid_loading")
HAS_LAST_VOLTAGE, LAST_VOLTAGE, LAST_GRID_LOADING = range(len(FEEDER_FEATURES))
CHUNK_BUSES = 200_000
"""Markets times buses in one power flow, which bounds the memory that a step takes."""


class FeederMonitor:
    """One grid for each market of a batch. A period without a solution counts as a blackout, at 0 pu."""

    def __init__(self, community: Community, shape: tuple[int, int, int]) -> None:
        """`shape` is (markets, periods, homes)."""
        markets, periods, homes = shape
        grid, period_hours = community.grid, community.profiles.period_hours
        assert grid is not None
        self.grid = grid if community.keep_base_load else grid.with_base_load(0.0)
        home_bus = spread_homes(grid, homes) if community.bus is None else community.bus
        if len(home_bus) != homes:
            raise InputError(
                f"Option home_bus must give one bus for each of {homes} homes, not {len(home_bus)}."
            )
        self.home_bus = np.array(home_bus, dtype=np.int64)
        self.position = grid.positions(home_bus)
        """`[home]`: each home's place in the grid's `[bus]` arrays."""
        self.vm_limits_pu, self.period_hours = (community.min_vm_pu, community.max_vm_pu), period_hours
        self.vm_range_pu = np.full((markets, periods, 2), np.nan)
        """The lowest and highest voltage at a home, in each closed period that had a solution."""
        self._vm_pu = np.zeros((markets, homes))
        """At each home, in the last closed period."""
        self._reading = np.zeros((markets, homes, len(FEEDER_FEATURES)), dtype=np.float32)
        self._violation, self._overload, self._unsolved = np.zeros((3, markets))

    def forget(self, markets: Ints) -> None:
        self.vm_range_pu[markets] = np.nan
        for array in (self._reading, self._violation, self._overload, self._unsolved):
            array[markets] = 0

    def close_periods(self, closing: Bools, period: Ints, position_kwh: Floats) -> Floats:
        """Run the flow of these markets' periods. Returns each home's cost, `[market, home]`."""
        cost, markets = np.zeros(position_kwh.shape), np.flatnonzero(closing)
        chunk = max(1, CHUNK_BUSES // self.grid.num_buses)
        for first in range(0, len(markets), chunk):
            part = markets[first : first + chunk]
            cost[part] = self._run_flow(part, period[part], position_kwh[part] / self.period_hours)
        return cost

    def _run_flow(self, markets: Ints, period: Ints, home_kw: Floats) -> Floats:
        grid, (low, high) = self.grid, self.vm_limits_pu
        cell = np.arange(len(markets))[:, None] * grid.num_buses + self.position
        p_kw = np.bincount(cell.ravel(), home_kw.ravel(), minlength=len(markets) * grid.num_buses)
        flow = grid.power_flow(p_kw.reshape(len(markets), -1) + grid.base_p_kw, grid.base_q_kvar)

        metered = meter(flow, low, high)
        solved, vm_pu, overload = metered.solved, metered.vm_pu[:, self.position], metered.overload

        self._violation[markets] = np.maximum(self._violation[markets], metered.voltage_violation_pu)
        self._overload[markets] = np.maximum(self._overload[markets], overload)
        self._unsolved[markets] += ~solved
        self._vm_pu[markets] = vm_pu
        self.vm_range_pu[markets, period, 0] = np.where(solved, vm_pu.min(axis=1), np.nan)
        self.vm_range_pu[markets, period, 1] = np.where(solved, vm_pu.max(axis=1), np.nan)
        self._reading[markets, :, HAS_LAST_VOLTAGE] = 1.0
        self._reading[markets, :, LAST_VOLTAGE] = place_in_band(vm_pu, low, high)
        self._reading[markets, :, LAST_GRID_LOADING] = metered.loading.max(axis=1, initial=0.0)[:, None]
        return metered.outside_pu[:, self.position] + overload[:, None]

    def observe(self, observation: Floats32) -> None:
        """Fill in the last features. They are of the last closed period, so they tell nothing of this one."""
        observation[:, :, -len(FEEDER_FEATURES) :] = self._reading

    def columns(self, closing: Bools) -> dict[str, Floats | Ints]:
        """For a trace. A period's voltage stands at the step that closes it."""
        return {"bus": self.home_bus, "voltage_pu": np.where(closing[:, None], self._vm_pu, np.nan)}

    def kpis(self) -> dict[str, Floats]:
        return {
            "voltage_violation_pu": self._violation,
            "overload": self._overload,
            "unsolved_periods": self._unsolved,
        }

    def chart(self, market: int, periods: int) -> Chart:
        edges = np.arange(periods + 1) * self.period_hours
        lowest, highest = self.vm_range_pu[market, :periods].T.copy()
        low, high = self.vm_limits_pu
        series = [
            Series("lowest", edges, lowest, "steps"),
            Series("highest", edges, highest, "steps"),
            Series("limits", edges[[0, -1]], [low, low], "limit"),
            Series("", edges[[0, -1]], [high, high], "limit"),
        ]
        return Chart("Voltage at the homes", "hour", "pu", series)
