"""What a home pays its retailer, and is paid, by the hour of the day."""

from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.errors import InputError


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

    def require_period(self, minutes: float) -> None:
        for hour in self.start_hour:
            if hour * 60 % minutes:
                raise InputError(
                    f"A tariff changes at hour {hour:g}, inside a trading period of {minutes:g} minutes. "
                    "Move that start_hour, or lower period_minutes."
                )


@dataclass(frozen=True, eq=False)
class DynamicTariff:
    """Money per kWh, as `[day, period]` of a community's profiles."""

    retail: Floats
    feed_in: Floats

    def at(self, clock_hour: Floats) -> tuple[Floats, Floats]:
        """`clock_hour` is that of the profiles, whole."""
        return self.retail, self.feed_in


TIME_OF_USE = Tariff(
    start_hour=(0.0, 7.0, 14.0, 20.0, 22.0),
    retail=(0.15, 0.25, 0.50, 0.25, 0.15),
    feed_in=(0.08,) * 5,
)
"""Our choice. The double-auction paper states only that its tariff rises at 14:00."""
