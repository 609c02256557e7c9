"""A battery on the grid, behind a converter that also gives reactive power."""

import math
from dataclasses import dataclass
from numbers import Real

from lem_gym.errors import InputError, whole_number


@dataclass(frozen=True)
class Store:
    """A kWh charged adds a kWh; a kWh discharged takes `1 / efficiency` and costs `wear`."""

    bus: int
    power_kw: float
    capacity_kwh: float
    reactive_kvar: float = 0.0
    """Either way, whatever the active power."""
    efficiency: float = 0.85
    wear: float = 0.0
    """Money per kWh discharged."""
    initial_kwh: float = 0.0
    final_kwh: float | None = None
    """The charge at the end of the day; by default, the initial one."""

    def __post_init__(self) -> None:
        whole_number("A store's bus", self.bus, 0)
        for name in ("power_kw", "capacity_kwh", "efficiency"):
            self._check(name, 1e-9, 1.0 if name == "efficiency" else 1e9)
        for name in ("reactive_kvar", "wear"):
            self._check(name, 0.0, 1e9)
        self._check("initial_kwh", 0.0, self.capacity_kwh)
        if self.final_kwh is not None:
            self._check("final_kwh", 0.0, self.capacity_kwh)

    @property
    def target_kwh(self) -> float:
        return self.initial_kwh if self.final_kwh is None else self.final_kwh

    def check_day(self, hours: float) -> None:
        """Refuse a day that is too short to reach the final charge."""
        change = self.target_kwh - self.initial_kwh
        most = self.power_kw * hours / (1.0 if change > 0 else self.efficiency)
        if abs(change) > most * (1 + 1e-12):
            raise InputError(
                f"The store at bus {self.bus} cannot go from {self.initial_kwh:g} kWh to its final charge of "
                f"{self.target_kwh:g} kWh: at {self.power_kw:g} kW, {hours:g} h move at most {most:g} kWh."
            )

    def _check(self, name: str, least: float, most: float) -> None:
        value = getattr(self, name)
        if not isinstance(value, Real) or not math.isfinite(value) or not least <= float(value) <= most:
            raise InputError(
                f"The store at bus {self.bus} needs {name} from {least:g} to {most:g}, not {value!r}."
            )
