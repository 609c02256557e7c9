"""A few lines that hold out while the seat's side is the scarce one, and concede as the period runs out.

Its weights were searched on training days of the default order book, for a tenth of the seats among ZIP
traders, and then rounded. It has no memory, and reads four features of its observation besides its side.
"""

import numpy as np

from lem_gym._core.arrays import Floats32
from lem_gym.baselines.policy import Policy
from lem_gym.markets.households import cda_round, observations
from lem_gym.markets.households.cda import ContinuousAuction
from lem_gym.markets.households.homes import MARGIN_ACTION

PER_OPPOSITE_SHARE = 0.9
PER_LAST_MARGIN = 0.55
CONCESSION = 0.15
"""In widths of the tariff band, as the margin is."""
DEADLINE = 0.95
"""The share of the period by which it has conceded everything."""


class Patient(Policy[ContinuousAuction]):
    """Asks for more, the larger the other side is and the better the last price was."""

    def _act(self, observation: Floats32) -> Floats32:
        seen = np.asarray(observation)
        elapsed, supply_share = seen[..., cda_round.ROUND], seen[..., observations.FORECAST_SUPPLY_SHARE]
        forecast = np.where(seen[..., observations.SIDE] > 0, supply_share, 1 - supply_share)
        opposite_share = np.where(elapsed > 0, seen[..., cda_round.OPPOSITE_SHARE_OF_TAPE], forecast)
        last_margin = seen[..., observations.MARGIN_AT_LAST_PRICE]

        wanted = PER_OPPOSITE_SHARE * opposite_share + PER_LAST_MARGIN * last_margin - CONCESSION
        patience = 1 - (elapsed / DEADLINE) ** 2

        actions = np.zeros(self.market.action_shape, dtype=np.float32)
        actions[..., MARGIN_ACTION] = wanted.clip(0, 1) * patience.clip(0, 1)
        return actions
