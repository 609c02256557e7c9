"""A grid whose limits have a price: what the AC flow charges for them, and their linear model.

Each rated branch has a reading, its flow in kW, and so has each bus with a home, its voltage in pu. Each
reading has an upper and a lower limit.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.errors import InputError
from lem_gym.grid import Grid, PowerFlow

FLOW_TOLERANCE_PU = 1e-8
PROBE_KW = 0.01
"""The change at one bus from which the linear model is read."""
NEGLIGIBLE = 1e-4
"""Of a home's effect on a reading, as a share of the largest."""
MAX_MODEL_VALUES = 20_000_000
"""Readings times homes: the linear model is dense."""


class Metering(NamedTuple):
    """Of a batch of cases. Where the AC flow has no solution, the linear model's readings stand in."""

    reading: Floats
    """`[case, reading]`."""
    solved: Bools
    """`[case]`, as are the next six."""
    cost: Floats
    """Money, for all limits that are exceeded."""
    overload_kwh: Floats
    """Above the ratings, summed over the branches."""
    outside_pu_hours: Floats
    """Outside the voltage limits, summed over the homes."""
    loading: Floats
    """The worst branch's share of its rating."""
    losses_kwh: Floats
    vm_pu: Floats
    """`[case, home]`."""


class PricedGrid:
    """The grid under a community, for periods of one length.

    Args:
        grid: With the base load that is there beside the homes.
        position: `[home]`: each home's place in the grid's `[bus]` arrays.
        period_hours: The length of a period.
        vm_limits_pu: The lowest and the highest voltage.
        overload_price: Per kWh above a branch's rating.
        voltage_price: Per pu and hour, for each home that is outside the limits.

    Attributes:
        effect: `[limit, home]`: how much of a limit a kWh of a home's demand uses up. Each limit is scaled so
            that the largest effect is 1 or -1, and so is measured in kWh of the home that matters most.
        allowed: `[limit]`: `effect @ energy` may reach this, by the linear model.
        price: `[limit]`: what each of those kWh beyond the limit costs.
        feeders: The homes of each feeder that leaves the busbar.
        fingerprint: Equal for grids that charge the same for any demand.
    """

    def __init__(
        self,
        grid: Grid,
        position: Ints,
        *,
        period_hours: float,
        vm_limits_pu: tuple[float, float],
        overload_price: float,
        voltage_price: float,
    ) -> None:
        self.grid, self.position, self.period_hours = grid, position, period_hours
        self.vm_limits_pu, self._overload_price, self._voltage_price = (
            vm_limits_pu,
            overload_price,
            voltage_price,
        )
        self.feeders = _feeders(grid, position)
        rating_kw = _ratings_kw(grid)
        (rated,) = np.nonzero(np.isfinite(rating_kw) & grid.closed)
        self._branch = rated[np.argsort(-rating_kw[rated], kind="stable")]
        self._rating_kw = rating_kw[self._branch]
        self._bus, self._bus_of_home, self._homes_at = np.unique(
            position, return_inverse=True, return_counts=True
        )
        if (readings := len(rated) + len(self._bus)) * len(position) > MAX_MODEL_VALUES:
            raise InputError(
                f"{len(position):,} homes times {readings:,} branches and buses exceed the "
                f"limit of {MAX_MODEL_VALUES:,} for a grid's linear model."
            )

        idle = self._flow(np.zeros((1, grid.num_buses)))
        if not idle.converged.all():
            raise InputError("The grid's AC flow has no solution even without the homes.")
        self._idle_reading = self._reading(idle)[0]
        self._per_kwh = self._probe().take(self._bus_of_home, axis=1) / period_hours
        largest = np.abs(self._per_kwh).max(axis=1, initial=0.0)
        self._scale = np.tile(np.where(largest > 0, largest, 1.0), 2)

        buses = np.ones(len(self._bus))
        self._upper = np.concatenate([self._rating_kw, vm_limits_pu[1] * buses])
        self._lower = np.concatenate([-self._rating_kw, vm_limits_pu[0] * buses])
        price = np.concatenate([np.full(len(rated), overload_price), voltage_price * self._homes_at])
        self.effect: Floats = np.concatenate([self._per_kwh, -self._per_kwh]) / self._scale[:, None]
        self.allowed: Floats = -self.excess(self._idle_reading[None])[0]
        self.price: Floats = np.tile(price, 2) * period_hours * self._scale
        described = *grid.to_arrays().values(), position, self.allowed, self.price
        self.fingerprint = hashlib.sha256(b"".join(array.tobytes() for array in described)).digest()

    def meter(self, energy_kwh: Floats) -> Metering:
        """Run the AC flow for the homes' net demands `[case, home]`."""
        cases, buses, hours = len(energy_kwh), self.grid.num_buses, self.period_hours
        cell = np.arange(cases)[:, None] * buses + self.position
        bus_kwh = np.bincount(cell.ravel(), energy_kwh.ravel(), minlength=cases * buses)
        flow = self._flow(bus_kwh.reshape(cases, buses) / hours)
        reading = self._reading(flow)
        for case in np.flatnonzero(~flow.converged):
            reading[case] = self._idle_reading + self._per_kwh @ energy_kwh[case]

        branches = len(self._branch)
        outside = np.maximum(np.maximum(reading - self._upper, self._lower - reading), 0.0)
        overload_kwh = outside[:, :branches].sum(axis=1) * hours
        outside_pu_hours = (outside[:, branches:] * self._homes_at).sum(axis=1) * hours
        return Metering(
            reading=reading,
            solved=flow.converged,
            cost=self._overload_price * overload_kwh + self._voltage_price * outside_pu_hours,
            overload_kwh=overload_kwh,
            outside_pu_hours=outside_pu_hours,
            loading=(np.abs(reading[:, :branches]) / self._rating_kw).max(axis=1, initial=0.0),
            losses_kwh=np.where(flow.converged, flow.losses_kw, 0.0) * hours,
            vm_pu=reading.take(branches + self._bus_of_home, axis=1),
        )

    def excess(self, reading: Floats) -> Floats:
        """`[case, limit]`: how far each limit is exceeded, in the units of `effect`; negative if kept."""
        excess: Floats = np.concatenate([reading - self._upper, self._lower - reading], axis=1) / self._scale
        return excess

    def allowed_near(self, energy_kwh: Floats, excess: Floats) -> Floats:
        """`[case, limit]`: `allowed`, shifted so that the linear model gives this `excess` at `energy_kwh`.

        The shift stands for the losses, which the linear model lacks.
        """
        # A product for each case: one for all would round differently in batches of different sizes.
        used: Floats = (energy_kwh[:, None] @ self.effect.T)[:, 0]
        return used - excess

    def _flow(self, bus_kw: Floats, tolerance_pu: float = FLOW_TOLERANCE_PU) -> PowerFlow:
        grid = self.grid
        return grid.power_flow(bus_kw + grid.base_p_kw, grid.base_q_kvar, tolerance_pu=tolerance_pu)

    def _reading(self, flow: PowerFlow) -> Floats:
        """A branch's kW are its loading times its rating, with the sign of its active power."""
        size_kw = flow.loading.take(self._branch, axis=1) * self._rating_kw
        flow_kw = np.copysign(size_kw, flow.from_kva.real.take(self._branch, axis=1))
        return np.concatenate([flow_kw, flow.vm_pu.take(self._bus, axis=1)], axis=1)

    def _probe(self) -> Floats:
        """`[reading, bus with a home]`: the change for a kW of demand, by central differences."""
        nudge = np.zeros((len(self._bus), self.grid.num_buses))
        nudge[np.arange(len(self._bus)), self._bus] = PROBE_KW
        more, less = (self._flow(sign * nudge, tolerance_pu=1e-13) for sign in (1.0, -1.0))
        flow_kw = (more.from_kva - less.from_kva).real[:, self._branch] / (2 * PROBE_KW)
        vm_pu = (more.vm_pu - less.vm_pu)[:, self._bus] / (2 * PROBE_KW)
        flow_kw[np.abs(flow_kw) < NEGLIGIBLE] = 0.0
        vm_pu[np.abs(vm_pu) < NEGLIGIBLE * np.abs(vm_pu).max()] = 0.0
        return np.ascontiguousarray(np.concatenate([flow_kw, vm_pu], axis=1).T)


def busbar(grid: Grid, position: Ints) -> int:
    """The position of the last bus that the paths from the external grid to all these positions share."""
    paths = _paths(grid, position)
    shared = [buses[0] for buses in zip(*paths, strict=False) if len(set(buses)) == 1]
    return shared[-1] if shared else int(grid.source_position[0])


def _feeders(grid: Grid, position: Ints) -> list[Ints]:
    """Homes at the busbar itself count as one more feeder."""
    start = busbar(grid, position)
    depth = [path.index(start) + 1 if start in path else 0 for path in _paths(grid, position)]
    head = np.array([path[: at + 1][-1] for path, at in zip(_paths(grid, position), depth, strict=True)])
    return [np.flatnonzero(head == bus) for bus in np.unique(head)]


def _paths(grid: Grid, position: Ints) -> list[list[int]]:
    """The buses from the external grid to each position. A meshed grid counts as one bus."""
    if not grid.is_radial:
        return [[int(grid.source_position[0])]] * len(position)
    parent, paths = grid.tree().parent.tolist(), []
    for bus in position.tolist():
        path = [bus]
        while parent[path[-1]] >= 0:
            path.append(parent[path[-1]])
        paths.append(path[::-1])
    return paths


def _ratings_kw(grid: Grid) -> Floats:
    """`[branch]`: the tightest limit, at nominal voltage; infinite without one."""
    from_mva = math.sqrt(3) * grid.vn_kv[grid.from_position] * grid.from_limit_ka
    to_mva = math.sqrt(3) * grid.vn_kv[grid.to_position] * grid.to_limit_ka
    rating: Floats = 1000.0 * np.minimum(np.minimum(from_mva, to_mva), grid.limit_mva)
    return rating
