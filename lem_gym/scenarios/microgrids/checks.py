"""What a scenario of microgrids must satisfy. Each error names the participant and the item."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from lem_gym.errors import InputError, whole_number
from lem_gym.grid import Grid
from lem_gym.grid.partition import Connection, OperatedPartition, Participant, Renewable, Tie, Turbine
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.wholesale import PriceSeries

MAX_BUSES = 2_000
MAX_PARTICIPANTS = 64
MAX_TIES = 200
MAX_PLANTS = 50
"""Turbines, and renewables, of one participant."""
MAX_AMOUNT = 1e9
TERMS = (
    "period_hours",
    "reference_price",
    "balancing_fee",
    "penalty",
    "spill_cost",
    "min_vm_pu",
    "max_vm_pu",
)


def check_terms(case: OperatedPartition, profiles: Profiles) -> None:
    for name in TERMS:
        _amount(f"The scenario's {name}", getattr(case, name))
    for name in ("period_hours", "reference_price", "penalty"):
        if not getattr(case, name):
            raise InputError(f"The scenario's {name} must be above zero.")
    if case.min_vm_pu >= case.max_vm_pu:
        raise InputError(f"min_vm_pu={case.min_vm_pu:g} must be below max_vm_pu={case.max_vm_pu:g}.")
    if not isinstance(case.grid, Grid):
        raise InputError(f"grid must be a Grid (see Grid.from_pandapower), not {type(case.grid).__name__}.")
    _check_grid(case)
    _check_profiles(profiles, case.period_hours)


def check_parts(case: OperatedPartition, profiles: Profiles) -> None:
    _listed("participants", case.participants, Participant, 2, MAX_PARTICIPANTS)
    _listed("ties", case.ties, Tie, 1, MAX_TIES)
    _check_partition(case)
    for name, own in zip(case.agents, case.participants, strict=True):
        _listed(f"The turbines of {name}", own.turbines, Turbine, 0, MAX_PLANTS)
        _listed(f"The renewables of {name}", own.renewables, Renewable, 0, MAX_PLANTS)
        if not isinstance(own.connection, Connection | None):
            raise InputError(f"The connection of {name} must be a Connection or None.")
        _check_plant(case, profiles, name, own)
    source = case.grid.bus[case.grid.source_position[0]]
    if getattr(case.participants[0].connection, "bus", None) != source:
        raise InputError(f"{case.agents[0]} needs a connection at the external grid's bus, {source}.")
    _check_ties(case)


def _amount(what: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= MAX_AMOUNT:
        raise InputError(f"{what} must be a number from 0 to {MAX_AMOUNT:g}, not {value!r}.")


def _listed(what: str, items: object, kind: type, least: int, most: int) -> None:
    if not isinstance(items, Sequence) or not all(isinstance(item, kind) for item in items):
        raise InputError(f"{what} must be a list of {kind.__name__}.")
    if not least <= len(items) <= most:
        raise InputError(f"{what} must number from {least} to the limit of {most}, not {len(items)}.")


def _check_grid(case: OperatedPartition) -> None:
    grid = case.grid
    if grid.num_buses > MAX_BUSES:
        raise InputError(f"The grid has {grid.num_buses:,} buses; this market's limit is {MAX_BUSES:,}.")
    if len(grid.source_position) != 1:
        raise InputError("The grid must have one external grid. Give the others as a Connection each.")
    grid.tree()
    if (grid.base_p_kw < 0).any():
        raise InputError(
            f"Bus {grid.bus[grid.base_p_kw.argmin()]} has a negative base load. Give it as a Renewable."
        )
    unloaded = grid.power_flow(np.zeros(grid.num_buses))
    if unloaded.overload > 0:
        raise InputError(
            f"With no load, {grid.branch_name[unloaded.loading.argmax()]} is already overloaded."
        )
    idle = unloaded.vm_pu
    outside = grid.bus_in_service & ~((idle >= case.min_vm_pu) & (idle <= case.max_vm_pu))
    if outside.any():
        raise InputError(
            f"With no load, bus {grid.bus[outside][0]} is at {idle[outside][0]:.3f} pu, outside min_vm_pu="
            f"{case.min_vm_pu:g} to max_vm_pu={case.max_vm_pu:g}."
        )


def _check_profiles(profiles: object, period_hours: float) -> None:
    if not isinstance(profiles, Profiles):
        raise InputError(f"profiles must be Profiles or None, not {type(profiles).__name__}.")
    parts = profiles.period_hours / period_hours
    if not 1 <= round(parts) <= 60 or not math.isclose(parts, round(parts)):
        raise InputError(
            f"period_hours={period_hours:g} must divide the profiles' {profiles.period_hours:g} h, "
            "into at most 60 parts."
        )
    for name in ("load_kwh", "pv_kwh"):
        values = getattr(profiles, name)
        if values.ndim != 3 or values.shape[:2] != profiles.clock_hour.shape:
            raise InputError(f"The profiles' {name} must be [day, period, profile], not {values.shape}.")
        bad = np.argwhere(~(np.isfinite(values) & (values >= 0)))
        if len(bad):
            raise InputError(f"The profiles' {name}{bad[0].tolist()} must be finite and not negative.")


def _check_partition(case: OperatedPartition) -> None:
    grid, names = case.grid, case.agents
    owner = np.full(grid.num_buses, -1)
    for place, participant in enumerate(case.participants):
        try:
            positions = grid.positions(list(participant.buses))
        except (InputError, TypeError) as error:
            raise InputError(f"The buses of {names[place]}: {error}") from None
        if positions.ndim != 1 or not len(positions):
            raise InputError(f"{names[place]} needs a list of at least one bus.")
        for position in positions:
            if owner[position] >= 0:
                raise InputError(
                    f"The partition overlaps: bus {grid.bus[position]} is in {names[owner[position]]} "
                    f"and again in {names[place]}."
                )
            owner[position] = place
    left_out = grid.bus[grid.bus_in_service & (owner < 0)]
    if len(left_out):
        more = f" and {len(left_out) - 8} more" if len(left_out) > 8 else ""
        raise InputError(f"The partition leaves out bus {', '.join(map(str, left_out[:8]))}{more}.")
    source, parent = grid.source_position[0], grid.tree().parent
    if owner[source] != 0:
        raise InputError(
            f"The external grid's bus, {grid.bus[source]}, must belong to the first participant."
        )
    for place, name in enumerate(names):
        if grid.base_q_kvar[owner == place].any() and not grid.base_p_kw[owner == place].any():
            raise InputError(f"{name} has reactive but no active load. Give it as a shunt of the grid.")
        heads = grid.bus[(owner == place) & ((parent < 0) | (owner[parent] != place))]
        if len(heads) > 1:
            raise InputError(
                f"{name} is not connected: no path of its own leads from bus {heads[0]} to bus {heads[1]}."
            )


def _check_plant(case: OperatedPartition, profiles: Profiles, name: str, own: Participant) -> None:
    whole_number(f"The load_profile of {name}", own.load_profile, 0, profiles.load_kwh.shape[2] - 1)
    items: dict[str, Any] = {f"turbine {place} of {name}": item for place, item in enumerate(own.turbines)}
    items |= {f"renewable {place} of {name}": item for place, item in enumerate(own.renewables)}
    items |= {f"the connection of {name}": own.connection} if own.connection else {}
    for what, item in items.items():
        if item.bus not in own.buses:
            raise InputError(f"The bus of {what} is {item.bus!r}, which is not one of its own.")
        if hasattr(item, "profile"):
            whole_number(f"The profile of {what}", item.profile, 0, profiles.pv_kwh.shape[2] - 1)
    for place, turbine in enumerate(own.turbines):
        if turbine.fuel_cost >= case.penalty:
            raise InputError(
                f"The fuel_cost of turbine {place} of {name}, {turbine.fuel_cost:g} per kWh, must be below "
                f"the penalty, {case.penalty:g}."
            )


def _check_ties(case: OperatedPartition) -> None:
    grid, owner, names = case.grid, case.owner, case.agents
    tied: set[frozenset[int]] = set()
    for place, tie in enumerate(case.ties):
        try:
            first, second = grid.positions([tie.from_bus, tie.to_bus]).tolist()
        except InputError as error:
            raise InputError(f"Tie {place}: {error}") from None
        if owner[first] == owner[second]:
            raise InputError(f"Tie {place} has both its buses in {names[owner[first]]}.")
        if frozenset((first, second)) in tied:
            raise InputError(f"Tie {place} repeats the one between buses {tie.from_bus} and {tie.to_bus}.")
        tied.add(frozenset((first, second)))
    for bus, parent in enumerate(grid.tree().parent.tolist()):
        if parent >= 0 and owner[bus] != owner[parent] and frozenset((bus, parent)) not in tied:
            raise InputError(
                f"The branch from bus {grid.bus[parent]} to bus {grid.bus[bus]} links {names[owner[parent]]} "
                f"to {names[owner[bus]]}, so it needs a Tie."
            )


def check_prices(
    case: OperatedPartition, day_ahead: PriceSeries | None, real_time: PriceSeries | None
) -> None:
    if real_time is not None:
        if day_ahead is None:
            raise InputError("real_time_prices need day-ahead prices for the same periods.")
        same = ("periods", "day_of_year", "clock_hour", "date")
        if not all(np.array_equal(getattr(day_ahead, name), getattr(real_time, name)) for name in same):
            raise InputError(
                f"real_time_prices ({real_time.num_days} days) must cover the same periods as prices "
                f"({day_ahead.num_days} days)."
            )
    for name, series in (("prices", day_ahead), ("real_time_prices", real_time)):
        if series is not None and (peak := np.abs(series.price).max()) + case.balancing_fee >= case.penalty:
            raise InputError(
                f"The {name} reach {peak:g} in size, so the penalty of {case.penalty:g} per kWh would be the "
                "better deal. Give prices per kWh, not per MWh, or raise the scenario's penalty."
            )
