"""A battery on the grid, behind a converter that also gives reactive power."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lem_gym._core.validation import Amount, Device, Index, PositiveAmount
from lem_gym.errors import InputError


@dataclass(frozen=True)
class Store(Device):
    """A battery on the grid. A kWh charged adds a kWh; a kWh discharged takes `1 / efficiency`.

    Attributes:
        bus: Its index.
        power_kw: The most that it charges or discharges.
        capacity_kwh: The most that it holds.
        initial_kwh: Its charge at the start of a day.

    Raises:
        InputError: If a value is not a finite number in its range.
    """

    bus: Index
    power_kw: PositiveAmount
    capacity_kwh: PositiveAmount
    reactive_kvar: Amount = 0.0
    """Its reactive power either way, whatever the active power."""
    efficiency: Annotated[float, Field(ge=1e-9, le=1)] = 0.85
    """Of a round trip. The whole loss falls on discharging."""
    wear: Amount = 0.0
    """Money per kWh discharged."""
    initial_kwh: Amount = 0.0
    final_kwh: Amount | None = None
    """The charge at the end of the day; by default, the initial one."""

    def _check_together(self) -> None:
        for name, charge in (("initial_kwh", self.initial_kwh), ("final_kwh", self.target_kwh)):
            if charge > self.capacity_kwh:
                raise InputError(f"{name}={charge:g} is above capacity_kwh={self.capacity_kwh:g}.")

    @property
    def target_kwh(self) -> float:
        """The charge with which a day must end."""
        return self.initial_kwh if self.final_kwh is None else self.final_kwh

    def check_day(self, hours: float) -> None:
        """Refuse a day of too few `hours` to reach the final charge."""
        change = self.target_kwh - self.initial_kwh
        most = self.power_kw * hours / (1.0 if change > 0 else self.efficiency)
        if abs(change) > most * (1 + 1e-12):
            raise InputError(
                f"The store at bus {self.bus} cannot go from {self.initial_kwh:g} kWh to its final charge of "
                f"{self.target_kwh:g} kWh: at {self.power_kw:g} kW, {hours:g} h move at most {most:g} kWh."
            )
