"""The block auction on ties of Jalali, Zare and Tohidi.

"Impartial pricing approach in double auction transactive distribution systems".

A participant has one ladder of blocks along its net sales. It offers the blocks above its position and bids
for those below. Ties clear one after another and each trade moves both positions, so a block that is sold on
one tie is gone on the next, and energy that is bought on one tie can be sold on.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import kernel
from lem_gym.mechanisms.auctions import call_auction

TICK = 1e-9
"""Quotes are this much worse, per kWh, so that two equal costs don't trade for no gain."""
LEAST_KWH = 1e-9
"""A smaller remainder of a block is rounding error."""


class Ladders(NamedTuple):
    edge: Floats
    """`[market, participant, block + 1]`: net sales in kWh, ascending, with zero among them."""
    price: Floats
    """`[market, participant, block]`: the marginal cost between two edges, never falling."""


class TieTrades(NamedTuple):
    energy: Floats
    """`[market, tie]`: kWh that the tie's first end sells to its second; negative the other way."""
    payment: Floats
    """`[market, tie, end]`: positive paid, negative received."""
    gain: Floats
    """`[market, tie, end]`: each end's gain at its ladder's own prices, whatever its markup."""


def clear_ties(
    ladders: Ladders, ends: Ints, capacity: Floats, markup: Floats, share: Floats, pricing: str
) -> TieTrades:
    """Clear the ties in order. `ends` is `[tie, end]` of participants, and `capacity` is `[tie]` in kWh.

    `markup` and `share` are `[market, tie, end]`. The markup is added to offers and taken off bids. The share
    is of the most that the end could trade on the tie, best blocks first.
    """
    markets, participants, blocks = ladders.price.shape
    position = np.zeros((markets, participants))
    trades = TieTrades(np.zeros((markets, len(ends))), np.zeros(markup.shape), np.zeros(markup.shape))
    for tie in range(len(ends)):
        # Each direction is an auction of its own, so that nobody trades with itself.
        price, quantity = np.zeros((2, 2 * markets, 2 * blocks))
        _quote(
            edge=ladders.edge,
            cost=ladders.price,
            position=position,
            ends=ends[tie],
            capacity=capacity[tie],
            markup=markup,
            share=share,
            tie=tie,
            price=price,
            quantity=quantity,
        )
        allocation = call_auction.allocate(price, quantity)
        payment = call_auction.payments(allocation, pricing)
        _book(
            price=price,
            filled=allocation.filled,
            paid=payment,
            ends=ends[tie],
            tie=tie,
            position=position,
            energy=trades.energy,
            payment=trades.payment,
            gain=trades.gain,
        )
    trades.gain[:] += (markup + TICK) * np.abs(trades.energy)[:, :, None]
    return trades


@kernel
def _quote(
    edge: Floats,
    cost: Floats,
    position: Floats,
    ends: Ints,
    capacity: float,
    markup: Floats,
    share: Floats,
    tie: int,
    price: Floats,
    quantity: Floats,
) -> None:
    """Write the orders `[market * selling end, end * block]` of one tie."""
    markets, _, blocks = cost.shape
    for market in range(markets):
        for end in range(2):
            who = ends[end]
            edges, now = edge[market, who], position[market, who]
            top = now + share[market, tie, end] * min(capacity, edges[blocks] - now)
            bottom = now - share[market, tie, end] * min(capacity, now - edges[0])
            selling, buying, margin = 2 * market + end, 2 * market + 1 - end, markup[market, tie, end] + TICK
            for block in range(blocks):
                order = end * blocks + block
                offered = min(edges[block + 1], top) - max(edges[block], now)
                wanted = min(edges[block + 1], now) - max(edges[block], bottom)
                price[selling, order] = cost[market, who, block] + margin
                price[buying, order] = cost[market, who, block] - margin
                quantity[selling, order] = -offered if offered > LEAST_KWH else 0.0
                quantity[buying, order] = wanted if wanted > LEAST_KWH else 0.0


@kernel
def _book(
    price: Floats,
    filled: Floats,
    paid: Floats,
    ends: Ints,
    tie: int,
    position: Floats,
    energy: Floats,
    payment: Floats,
    gain: Floats,
) -> None:
    """Enter one tie's trades. Negative markups can cross both ways: the way of the larger gain stands."""
    blocks = price.shape[1] // 2
    for market in range(len(position)):
        lead = 0.0
        for order in range(2 * blocks):
            lead += price[2 * market, order] * filled[2 * market, order]
            lead -= price[2 * market + 1, order] * filled[2 * market + 1, order]
        auction = 2 * market if lead >= 0 else 2 * market + 1
        for order in range(2 * blocks):
            end = order // blocks
            payment[market, tie, end] += paid[auction, order]
            gain[market, tie, end] += price[auction, order] * filled[auction, order] - paid[auction, order]
            if end == 1:
                energy[market, tie] += filled[auction, order]
        position[market, ends[0]] += energy[market, tie]
        position[market, ends[1]] -= energy[market, tie]
