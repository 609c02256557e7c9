"""A feeder shared out among a distribution system and microgrids, with the ties between them.

Buses are named by their pandapower index. Money is in any one currency; the defaults suit dollars or euros.
"""

from dataclasses import dataclass
from typing import Any

from lem_gym._core.arrays import Floats
from lem_gym.grid.partition import Partition
from lem_gym.scenarios.microgrids import checks
from lem_gym.scenarios.microgrids.profiles import microgrid_profiles
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.wholesale import PriceSeries


@dataclass(frozen=True, eq=False)
class Microgrids(Partition):
    """A scenario for the transactive market.

    Attributes:
        grid: A radial grid with one external grid.
        participants: They share out its buses. The first is the distribution system, which holds the external
            grid's bus.
        ties: In the order in which they clear.
        period_hours: The length of a trading period, which must divide that of the profiles.
        min_vm_pu: The lower limit on every bus's voltage.
        max_vm_pu: The upper limit.

    Raises:
        InputError: If the parts don't fit together. The message names the participant and the item.
    """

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
        checks.check_terms(self, self.shapes)
        for name in ("prices", "real_time_prices"):
            if getattr(self, name) is not None:
                object.__setattr__(
                    self, name, PriceSeries.from_series(getattr(self, name), self.period_hours)
                )
        checks.check_parts(self, self.shapes)
        checks.check_prices(self, self.prices, self.real_time_prices)

    @property
    def shapes(self) -> Profiles:
        return microgrid_profiles() if self.profiles is None else self.profiles

    @property
    def peak_load(self) -> Floats:
        """`[load profile]`: the most kW for each kW of base load."""
        peak: Floats = self.shapes.load_kwh.max(axis=(0, 1)) / self.shapes.period_hours
        return peak

    @property
    def peak_output(self) -> Floats:
        """`[PV profile]`: the most kW for each kW of rating."""
        peak: Floats = self.shapes.pv_kwh.max(axis=(0, 1)) / self.shapes.period_hours
        return peak
