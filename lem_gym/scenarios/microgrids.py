"""A feeder shared out among a distribution system and microgrids, with the ties between them.

Buses are named by their pandapower index. Money is in any one currency; the defaults suit dollars or euros.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lem_gym.arrays import Ints
from lem_gym.grid import Grid
from lem_gym.scenarios import microgrid_checks
from lem_gym.scenarios.microgrid_profiles import microgrid_profiles
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.wholesale import PriceSeries


@dataclass(frozen=True)
class Turbine:
    bus: int
    max_kw: float
    fuel_cost: float
    """Per kWh."""
    min_kw: float = 0.0
    max_kvar: float = 0.0
    """Either way, while it runs."""
    no_load_cost: float = 0.0
    """Per hour of running."""
    start_cost: float = 0.0
    stop_cost: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0


@dataclass(frozen=True)
class Renewable:
    """Wind or PV at unity power factor. It can be curtailed at no cost."""

    bus: int
    rated_kw: float
    profile: int = 0
    """A column of the profiles' `pv_kwh`. In the bundled ones, 0 is PV, and 1 to 3 are wind."""


@dataclass(frozen=True)
class Connection:
    """Access to the day-ahead and real-time markets."""

    bus: int
    max_kw: float
    max_kvar: float | None = None
    """Either way; by default, as many as `max_kw`. Load is shed if its reactive power can't be supplied."""

    def __post_init__(self) -> None:
        if self.max_kvar is None:
            object.__setattr__(self, "max_kvar", self.max_kw)


@dataclass(frozen=True)
class Participant:
    buses: Sequence[int]
    turbines: Sequence[Turbine] = ()
    renewables: Sequence[Renewable] = ()
    connection: Connection | None = None
    load_profile: int = 0
    """A column of the profiles' `load_kwh`; it scales the grid's base load at all of these buses."""


@dataclass(frozen=True)
class Tie:
    """Where two participants trade: a branch of the grid, or else a converter between the two buses."""

    from_bus: int
    to_bus: int
    max_kw: float
    """The most that can be traded. A branch may also carry as many kvar; a converter carries none."""


@dataclass(frozen=True, eq=False)
class Microgrids:
    """The first participant is the distribution system, which holds the external grid's bus."""

    grid: Grid
    participants: Sequence[Participant]
    ties: Sequence[Tie]
    """In the order in which they clear."""
    profiles: Profiles | None = None
    """kWh per kW of base load, and per kW of rating. None stands for the bundled ones."""
    prices: Any = None
    """Day ahead, per kWh: what `PriceSeries.from_series` takes. None stands for synthetic prices."""
    real_time_prices: Any = None
    """For the same periods as `prices`. None stands for those with noise added."""
    period_hours: float = 1.0
    reference_price: float = 0.1
    """A typical price per kWh. It scales markups, observations, price errors and the solver's tolerances."""
    balancing_fee: float = 0.01
    """Per kWh bought or sold in real time."""
    penalty: float = 5.0
    """Per kWh of load shed, or of a trade not honoured."""
    spill_cost: float = 0.05
    """Per kWh of a turbine's least output that has to be dumped."""
    min_vm_pu: float = 0.95
    max_vm_pu: float = 1.05

    def __post_init__(self) -> None:
        microgrid_checks.check_terms(self)
        for name in ("prices", "real_time_prices"):
            if getattr(self, name) is not None:
                object.__setattr__(
                    self, name, PriceSeries.from_series(getattr(self, name), self.period_hours)
                )
        microgrid_checks.check_parts(self, Participant, Tie, Turbine, Renewable, Connection)

    @property
    def agents(self) -> list[str]:
        return ["distribution_0", *(f"microgrid_{place}" for place in range(1, len(self.participants)))]

    @property
    def shapes(self) -> Profiles:
        return microgrid_profiles() if self.profiles is None else self.profiles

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
