"""From a trader's price to the auctions' action."""

import numpy as np

from lem_gym._core.arrays import Floats, Floats32
from lem_gym._core.kernels import kernel
from lem_gym.markets.households.homes import MARGIN_ACTION
from lem_gym.markets.households.market import TraderView


def quote_actions(view: TraderView, margin: Floats, shape: tuple[int, int, int]) -> Floats32:
    """Quote the whole position at `margin` `[market, home]` money per kWh inside the limit price.

    A battery is left to its HEMS.
    """
    actions = np.zeros(shape, dtype=np.float32)
    _in_bands(margin, view.price_floor, view.price_cap, actions)
    return actions


@kernel
def _in_bands(margin: Floats, floor: Floats, cap: Floats, actions: Floats32) -> None:
    for market in range(len(margin)):
        band = cap[market] - floor[market] if cap[market] > floor[market] else np.inf
        for home in range(margin.shape[1]):
            actions[market, home, MARGIN_ACTION] = min(margin[market, home] / band, 1.0)
