"""What a home pays its retailer, and is paid, by the hour of the day."""

from dataclasses import dataclass

import numpy as np

from lem_gym.arrays import Floats


@dataclass(frozen=True)
class Tariff:
    """Money per kWh. Each price holds from its start hour to the next; the first starts at 0."""

    start_hour: tuple[float, ...]
    retail: tuple[float, ...]
    feed_in: tuple[float, ...]

    def at(self, clock_hour: Floats) -> tuple[Floats, Floats]:
        """The retail and feed-in prices at these times."""
        band = np.searchsorted(self.start_hour, clock_hour, side="right") - 1
        return np.array(self.retail)[band], np.array(self.feed_in)[band]


TIME_OF_USE = Tariff(
    start_hour=(0.0, 7.0, 14.0, 20.0, 22.0),
    retail=(0.15, 0.25, 0.50, 0.25, 0.15),
    feed_in=(0.08,) * 5,
)
"""Our choice. The double-auction paper states only that its tariff rises at 14:00."""
