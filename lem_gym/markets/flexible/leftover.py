"""What the energy in the devices is worth when an episode ends."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.scenarios.homes.stores import Ratings


class LeftoverPrices(NamedTuple):
    """`[market, device, home]`: money for a kWh of level, above and below the level at the start."""

    above: Floats
    below: Floats

    def worth(self, change: Floats) -> Floats:
        """`[market, home]`: of levels that have changed by so much."""
        worth: Floats = (change * np.where(change > 0, self.above, self.below)).sum(axis=1)
        return worth


def leftover_prices(ratings: Ratings, *, gain: Floats, retail: Floats, feed_in: Floats) -> LeftoverPrices:
    """A surplus earns the feed-in price and a shortfall costs retail, for the electricity that it stands for.

    The arguments are means over the episode: `gain` is `[market, device, home]`, and prices are `[market]`.
    """
    below = retail[:, None, None] / gain
    electricity = np.where(ratings.discharge_kwh > 0, ratings.discharge_efficiency, 1.0 / gain)
    return LeftoverPrices(above=np.minimum(feed_in[:, None, None] * electricity, below), below=below)
