"""One series as the file has it, before it goes onto the axis."""

from dataclasses import dataclass

from lem_gym._core.arrays import Floats, Ints
from lem_gym.scenarios.readers.cells import Codes
from lem_gym.scenarios.readers.spelling.stamps import HOUR
from lem_gym.scenarios.readers.spelling.units import Unit


@dataclass(eq=False)
class Source:
    """Arrays are `[reading]`, in the order of time."""

    name: str
    header: str
    unit: Unit
    instants: Ints
    """Seconds since 1970 in UTC."""
    values: Floats
    rows: Codes
    counter: bool = False
    estimated: int = 0

    def scale(self, step: int) -> float:
        """From a value to kWh in `step` seconds, or to money per kWh. A rating comes on top."""
        return self.unit.scale * (step / HOUR if self.unit.measures in ("power", "per-unit") else 1.0)
