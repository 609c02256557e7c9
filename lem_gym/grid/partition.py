"""A feeder shared out among a distribution system and microgrids: their plant, and the ties between them.

Buses are named by their pandapower index.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.validation import Amount, Device, Index, PositiveAmount
from lem_gym.errors import InputError
from lem_gym.grid.grid import Grid

HoursOfADay = Annotated[float, Field(ge=0, le=24)]


@dataclass(frozen=True)
class Turbine(Device):
    """A generator that is switched on and off.

    Attributes:
        bus: Its index.
        max_kw: Its rating.
        min_kw: Its least output while it runs.
        start_cost: Money for each start.
        stop_cost: Money for each stop.
        min_up_hours: How long it must run once started.
        min_down_hours: How long it must rest once stopped.

    Raises:
        InputError: If a value is not a finite number in its range.
    """

    bus: Index
    max_kw: PositiveAmount
    fuel_cost: Amount
    """Per kWh."""
    min_kw: Amount = 0.0
    max_kvar: Amount = 0.0
    """Either way, while it runs."""
    no_load_cost: Amount = 0.0
    """Per hour of running."""
    start_cost: Amount = 0.0
    stop_cost: Amount = 0.0
    min_up_hours: HoursOfADay = 0.0
    min_down_hours: HoursOfADay = 0.0

    def _check_together(self) -> None:
        if self.min_kw > self.max_kw:
            raise InputError(f"min_kw={self.min_kw:g} is above max_kw={self.max_kw:g}.")


@dataclass(frozen=True)
class Renewable(Device):
    """Wind or PV at unity power factor. It can be curtailed at no cost.

    Attributes:
        bus: Its index.
        rated_kw: Its output where its profile is 1.

    Raises:
        InputError: If a value is not a finite number in its range.
    """

    bus: Index
    rated_kw: Amount
    profile: Index = 0
    """A column of the profiles' `pv_kwh`. In the bundled ones, 0 is PV, and 1 to 3 are wind."""


@dataclass(frozen=True)
class Connection(Device):
    """Access to the day-ahead and real-time markets.

    Attributes:
        bus: Its index.
        max_kw: The most that can be bought or sold.

    Raises:
        InputError: If a value is not a finite number in its range.
    """

    bus: Index
    max_kw: Amount
    max_kvar: Amount | None = None
    """Either way; by default, as many as `max_kw`. Load is shed if its reactive power can't be supplied."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_kvar is None:
            object.__setattr__(self, "max_kvar", self.max_kw)


@dataclass(frozen=True)
class Participant:
    """The distribution system, or one microgrid.

    Attributes:
        buses: The indices of its own buses, which must be connected.
        turbines: Its generators.
        renewables: Its wind and PV plants.
        connection: Its access to the wholesale markets, if any.
    """

    buses: Sequence[int]
    turbines: Sequence[Turbine] = ()
    renewables: Sequence[Renewable] = ()
    connection: Connection | None = None
    load_profile: int = 0
    """A column of the profiles' `load_kwh`; it scales the grid's base load at all of these buses."""


@dataclass(frozen=True)
class Tie(Device):
    """Where two participants trade: a branch of the grid, or else a converter between the two buses.

    Attributes:
        from_bus: The index of a bus of one participant.
        to_bus: That of a bus of the other.

    Raises:
        InputError: If a value is not a finite number in its range.
    """

    from_bus: Index
    to_bus: Index
    max_kw: Amount
    """The most that can be traded. A branch may also carry as many kvar; a converter carries none."""


@dataclass(frozen=True, eq=False)
class Partition:
    """The first participant is the distribution system, which holds the external grid's bus."""

    grid: Grid
    participants: Sequence[Participant]
    ties: Sequence[Tie]
    """In the order in which they clear."""

    @property
    def agents(self) -> list[str]:
        """The participants' names, in their order."""
        return ["distribution_0", *(f"microgrid_{place}" for place in range(1, len(self.participants)))]

    @property
    def owner(self) -> Ints:
        """`[bus]`: each bus's participant, by position; -1 out of service."""
        owner = np.full(self.grid.num_buses, -1)
        for place, participant in enumerate(self.participants):
            owner[self.grid.positions(list(participant.buses))] = place
        return owner

    @property
    def tie_positions(self) -> Ints:
        """`[tie, end]`: bus positions."""
        return self.grid.positions([[tie.from_bus, tie.to_bus] for tie in self.ties])

    @property
    def tie_ends(self) -> Ints:
        """`[tie, end]`: participants."""
        return self.owner[self.tie_positions]


class OperatedPartition(Protocol):
    """A partition with its limits and costs: all that the solvers read of a `Microgrids` scenario."""

    @property
    def grid(self) -> Grid: ...
    @property
    def participants(self) -> Sequence[Participant]: ...
    @property
    def ties(self) -> Sequence[Tie]: ...
    @property
    def agents(self) -> list[str]: ...
    @property
    def owner(self) -> Ints: ...
    @property
    def tie_positions(self) -> Ints: ...
    @property
    def tie_ends(self) -> Ints: ...
    @property
    def period_hours(self) -> float: ...
    @property
    def reference_price(self) -> float: ...
    @property
    def balancing_fee(self) -> float: ...
    @property
    def penalty(self) -> float: ...
    @property
    def spill_cost(self) -> float: ...
    @property
    def min_vm_pu(self) -> float: ...
    @property
    def max_vm_pu(self) -> float: ...
    @property
    def peak_load(self) -> Floats: ...
    @property
    def peak_output(self) -> Floats: ...
