"""What a step yields, and the ways to turn it into rewards."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints


class Trades(NamedTuple):
    """A step's deals between two agents, `[trade]` each, market by market in the order of their making."""

    market: Ints
    buyer: Ints
    """The agent's place."""
    seller: Ints
    energy_kwh: Floats
    price: Floats


@dataclass(frozen=True, slots=True)
class Outcome:
    """One step of a batch, in money and kWh. A market that has ended reports zeros.

    Count `welfare` from true values and `operator_balance` from payments, each by itself: the contract
    suite checks that the surpluses and the balance add up to the welfare.
    """

    surplus: Floats
    """`[market, agent]`: each agent's gain over its outside option."""
    welfare: Floats
    """`[market]`."""
    traded_kwh: Floats
    """`[market]`."""
    operator_balance: Floats
    """`[market]`: what the operator takes in, less what it pays out."""
    marginal: Floats | None = None
    """`[market, agent]`: welfare with the agent's order less welfare without, if that is the reward."""
    cost: Floats | None = None
    """`[market, agent]`: violations of limits, kept apart from the reward. A reward function gets zeros in
    place of None."""
    energy_kwh: Floats | None = None
    """`[market, agent]`: bought in this market, or sold if negative. This and the next two may be left out
    unless the market is `itemised`."""
    payment: Floats | None = None
    """`[market, agent]`: paid for that energy, fees included; negative if received."""
    columns: Mapping[str, Any] | None = None
    """The market's own columns of a trace, in physical units. Each broadcasts to `[market, agent]`."""
    trades: Trades | None = None
    """Of a market that matches buyers with sellers, while it `lists_trades`."""


RewardFunction = Callable[[Outcome], Floats]


def individual(outcome: Outcome) -> Floats:
    return outcome.surplus


def social(outcome: Outcome) -> Floats:
    num_agents = outcome.surplus.shape[1]
    return np.repeat(outcome.welfare[:, None] / num_agents, num_agents, axis=1)


def marginal(outcome: Outcome) -> Floats:
    if outcome.marginal is None:
        raise NotImplementedError('This market does not compute reward="marginal".')
    return outcome.marginal


REWARDS: dict[str, RewardFunction] = {"individual": individual, "social": social, "marginal": marginal}
BUNDLED_REWARDS = frozenset(REWARDS)
