"""A ZIP trader in every seat of a batch.

A home buys in some periods and sells in others. So its trader keeps one margin for each side, as a share of
its limit price, and carries both from period to period.
"""

from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym.baselines.policy import Policy
from lem_gym.baselines.zip.kernel import Traders, learn, new_traders, quote
from lem_gym.markets.households.market import HouseholdMarket

# The ranges from which each trader's traits are drawn for an episode.
LEAST_LEARNING_RATE, MOST_LEARNING_RATE = 0.1, 0.5
MOST_MOMENTUM = 0.1
LEAST_FIRST_MARGIN, MOST_FIRST_MARGIN = 0.05, 0.35


class Zip(Policy[HouseholdMarket[Any]]):
    """Every trader reacts to every order on the tape, so a round costs traders times orders: quadratic."""

    ignores_observations = True
    memory: int | None = None
    """How many of a round's latest orders a trader reacts to; None for all."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.traders = new_traders(self.market.num_markets, self.market.num_agents)
        self._actions = np.zeros(self.market.action_shape, dtype=np.float32)
        self._quoted_at = np.zeros(self.market.num_markets, dtype=np.int64)

    def _begin(self, markets: Ints, draws: Draws) -> None:
        begin(self.traders, markets, draws)

    def _learn(self) -> None:
        view = self.market.trader_view()
        if np.count_nonzero(view.revision != self._quoted_at):
            learn(self.traders, view.last_fill, view.tape, self.memory or view.tape.price.shape[1])

    def _act(self, observation: Floats32) -> Floats32:
        view = self.market.trader_view()
        changed = view.revision != self._quoted_at
        if np.count_nonzero(changed):  # else, as at night, the quotes stand
            self._quoted_at[:] = view.revision
            quote(
                traders=self.traders,
                markets=changed,
                position=view.position,
                remaining=view.remaining,
                limit_price=view.limit_price,
                floor=view.price_floor,
                cap=view.price_cap,
                actions=self._actions,
            )
        return self._actions


class BoundedZip(Zip):
    """ZIP for large markets: it reacts to a round's last 100 orders, so its cost is linear in the traders."""

    ignores_observations = True
    memory = 100


def begin(traders: Traders, markets: Ints, draws: Draws) -> None:
    """Draw new traders for these markets."""
    homes = traders.noise.shape[1]
    traders.learning_rate[markets] = draws.stream("learning rate").uniform(
        homes, low=LEAST_LEARNING_RATE, high=MOST_LEARNING_RATE
    )
    traders.momentum[markets] = draws.stream("momentum").uniform(homes, high=MOST_MOMENTUM)
    traders.noise[markets] = 1 + draws.stream("noise").integers(homes, below=2**32 - 1)
    traders.margin[markets] = draws.stream("margin").uniform(
        2, homes, low=LEAST_FIRST_MARGIN, high=MOST_FIRST_MARGIN
    )
    traders.drift[markets] = 0.0
