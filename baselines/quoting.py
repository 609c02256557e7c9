"""From a trader's price to the auctions' action."""

import numpy as np

from lem_gym.arrays import Floats, Floats32
from lem_gym.markets.household_market import TraderView


def quote_actions(view: TraderView, margin: Floats, shape: tuple[int, int, int]) -> Floats32:
    """Quote the whole position at `margin` `[market, home]` money per kWh inside the limit price.

    A battery is left to its HEMS.
    """
    band = view.price_cap - view.price_floor
    actions = np.zeros(shape, dtype=np.float32)
    actions[:, :, 0] = np.minimum(margin / np.where(band > 0, band, np.inf)[:, None], 1.0)
    return actions
