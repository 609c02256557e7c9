"""The rule of `rule.py` for every trader of a batch, eight at a time. Read that file first.

It works in signed prices, side times price, in which a higher quote is a better one for buyers and sellers
alike. Traders are sorted into groups that react to an order in the same way, so a vector needs no branch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.kernels import inlined, kernel
from lem_gym._core.vectors import WIDTH, as_floats, load, store, where
from lem_gym.baselines.zip.rule import ABSOLUTE_STEP, RELATIVE_STEP, SAME_PRICE
from lem_gym.markets.households.homes import MARGIN_ACTION, SMALLEST_POSITION
from lem_gym.mechanisms.auctions.order_book import Tape

LEAST_UNIT = 0.1
"""Margins are shares of the limit price, or of this share of the band if that is more."""
LEVELS = 2**16
"""A 32-bit random number gives both of an update's draws, each with this many values."""
BUYING, SELLING = 0, 1
GROUPS = 4
"""Active buyers, active sellers, and then the buyers and the sellers that have nothing left to trade."""
BLOCK = 128
"""Traders that go through a tape together. Their state fits the processor's first cache."""
PLACES = BLOCK + GROUPS * WIDTH


class Traders(NamedTuple):
    """Arrays are `[market, home]` unless said."""

    learning_rate: Floats
    momentum: Floats
    noise: NDArray[np.uint32]
    """The state of each trader's xorshift generator."""
    margin: Floats
    """`[market, side, home]`."""
    drift: Floats
    """`[market, side, home]`: the last change of the signed price."""
    position: Floats
    """When the trader last quoted, as are the rest. The tape may be from a period that has since ended."""
    remaining: Floats
    limit_price: Floats
    band: Floats
    """`[market, 2]`: the floor and the cap."""


class Block(NamedTuple):
    """A block of traders, in groups that are padded to whole vectors. Arrays are `[place]` unless said."""

    signed_price: Floats
    signed_limit: Floats
    drift: Floats
    momentum: Floats
    gain: Floats
    """The learning rate, times 1 less the momentum."""
    noise: NDArray[np.uint32]
    home: NDArray[np.uint64]
    """`[group, member]`. Unsigned indices spare numba's test for negative ones."""
    members: Ints
    """`[group]`."""
    start: Ints
    """`[group + 1]`: its first place."""


def new_traders(markets: int, homes: int) -> Traders:
    seats = (markets, homes)
    return Traders(
        learning_rate=np.zeros(seats),
        momentum=np.zeros(seats),
        noise=np.ones(seats, dtype=np.uint32),
        margin=np.zeros((markets, 2, homes)),
        drift=np.zeros((markets, 2, homes)),
        position=np.zeros(seats),
        remaining=np.zeros(seats),
        limit_price=np.zeros(seats),
        band=np.zeros((markets, 2)),
    )


@kernel
def quote(
    traders: Traders,
    markets: Bools,
    position: Floats,
    remaining: Floats,
    limit_price: Floats,
    floor: Floats,
    cap: Floats,
    actions: Floats32,
) -> None:
    """Fill in these markets' actions, and note what the quotes were for, to learn from their tape."""
    homes = position.shape[1]
    share = np.empty(homes)
    for market in range(len(markets)):
        if not markets[market]:
            continue
        low, high = traders.band[market, 0], traders.band[market, 1] = floor[market], cap[market]
        for home in range(homes):
            traders.position[market, home] = position[market, home]
            traders.remaining[market, home] = remaining[market, home]
            traders.limit_price[market, home] = limit_price[market, home]
        band = high - low if high > low else np.inf
        for home in range(homes):
            buying, selling = traders.margin[market, BUYING, home], traders.margin[market, SELLING, home]
            margin = buying if position[market, home] >= 0 else selling
            share[home] = min(margin * _margin_unit(limit_price[market, home], low, high) / band, 1.0)
        for home in range(homes):
            actions[market, home, MARGIN_ACTION] = share[home]


@kernel
def _margin_unit(limit_price: float, floor: float, cap: float) -> float:
    """What a margin is a share of. Of a limit price of zero, no share would let a seller ask for anything."""
    return max(limit_price, LEAST_UNIT * (cap - floor))


@kernel
def learn(traders: Traders, last_fill: Floats, tape: Tape, memory: int) -> None:
    """Update every margin on the tape's last `memory` orders, as `rule.Trader.observe` would."""
    block, homes = _new_block(), last_fill.shape[1]
    orders = np.empty(tape.quantity.shape[1], dtype=np.uint64)
    for market in range(len(last_fill)):
        count = 0
        for arrival in range(len(orders)):
            orders[np.uint64(count)] = arrival  # kept only if the count moves on
            count += tape.quantity[market, arrival] != 0.0
        floor, cap = traders.band[market, 0], traders.band[market, 1]
        for first in range(0, homes if count else 0, BLOCK):
            _sort_into_groups(block, traders, last_fill, market, first, min(first + BLOCK, homes))
            _load_block(block, traders, market, floor, cap)
            for remembered in range(max(count - memory, 0), count):
                order = orders[remembered]
                _draw_noise(block)
                role = BUYING if tape.quantity[market, order] > 0 else SELLING
                if tape.traded[market, order] > 0:
                    deal_price = tape.deal_price[market, order]
                    for group in range(GROUPS):
                        _react(block, group, deal_price, floor, cap, dealt=True, concedes=group == 1 - role)
                else:
                    _react(block, role, tape.price[market, order], floor, cap, dealt=False, concedes=True)
            _keep_margins(block, traders, market, floor, cap)


@kernel
def _new_block() -> Block:
    state, noise = np.zeros((5, PLACES)), np.zeros(PLACES, dtype=np.uint32)
    home, groups = np.empty((GROUPS, BLOCK), dtype=np.uint64), np.zeros((2, GROUPS + 1), dtype=np.int64)
    return Block(
        signed_price=state[0],
        signed_limit=state[1],
        drift=state[2],
        momentum=state[3],
        gain=state[4],
        noise=noise,
        home=home,
        members=groups[0],
        start=groups[1],
    )


@inlined
def _sort_into_groups(
    block: Block, traders: Traders, last_fill: Floats, market: int, first: int, end: int
) -> None:
    for group in range(GROUPS):
        block.members[group] = 0
    for home in range(np.uint64(first), np.uint64(end)):
        finished = abs(traders.remaining[market, home] - last_fill[market, home]) < SMALLEST_POSITION
        joined = np.uint64(2 * finished + (traders.position[market, home] < 0))
        block.home[joined, np.uint64(block.members[joined])] = home
        block.members[joined] += 1
    for group in range(GROUPS):
        block.start[group + 1] = block.start[group] + (block.members[group] + WIDTH - 1) // WIDTH * WIDTH


@inlined
def _load_block(block: Block, traders: Traders, market: int, floor: float, cap: float) -> None:
    for group in range(GROUPS):
        role, (side, far_end) = group % 2, _side_and_far_end(group, floor, cap)
        for member in range(block.members[group]):
            home, place = block.home[group, member], np.uint64(block.start[group] + member)
            limit, momentum = traders.limit_price[market, home], traders.momentum[market, home]
            margin = traders.margin[market, role, home] * _margin_unit(limit, floor, cap)
            block.signed_limit[place], block.signed_price[place] = (
                side * limit,
                max(side * limit - margin, far_end),
            )
            block.drift[place], block.momentum[place] = traders.drift[market, role, home], momentum
            block.gain[place] = (1.0 - momentum) * traders.learning_rate[market, home]
            block.noise[place] = traders.noise[market, home]


@inlined
def _draw_noise(block: Block) -> None:
    """Marsaglia's xorshift."""
    for place in range(0, block.start[GROUPS], WIDTH):
        bits = load(block.noise, place)
        bits = bits ^ (bits << 13)
        bits = bits ^ (bits >> 17)
        store(block.noise, place, bits ^ (bits << 5))


@inlined
def _react(
    block: Block, group: int, price: float, floor: float, cap: float, dealt: bool, concedes: bool
) -> None:
    """Move one group's traders on one order."""
    side, far_end = _side_and_far_end(group, floor, cap)
    seen, slack = side * price, SAME_PRICE * (cap - floor)
    relative, absolute = RELATIVE_STEP * abs(price) / LEVELS, ABSOLUTE_STEP * (cap - floor) / LEVELS
    for place in range(block.start[group], block.start[group + 1], WIDTH):
        bits, own, drift = load(block.noise, place), load(block.signed_price, place), load(block.drift, place)
        beyond = relative * as_floats(bits >> 16) + absolute * as_floats(bits & (LEVELS - 1))
        asks_more = dealt & (own >= seen - slack)
        moves = asks_more | (concedes & (own <= seen + slack))
        target = where(asks_more, seen - beyond, seen + beyond)
        change = load(block.momentum, place) * drift + load(block.gain, place) * (target - own)
        moved, signed_limit = own + change, load(block.signed_limit, place)
        moved = where(moved < signed_limit, moved, signed_limit)
        # Adding zero stops the compiler from using masked stores, which are slow.
        store(block.signed_price, place, where(moves, where(moved > far_end, moved, far_end), own + 0.0))
        store(block.drift, place, where(moves, change, drift + 0.0))


@inlined
def _keep_margins(block: Block, traders: Traders, market: int, floor: float, cap: float) -> None:
    for group in range(GROUPS):
        for member in range(block.members[group]):
            home, place = block.home[group, member], np.uint64(block.start[group] + member)
            traders.noise[market, home] = block.noise[place]
            unit = _margin_unit(traders.limit_price[market, home], floor, cap)
            if traders.position[market, home] != 0 and unit > 0:
                traders.margin[market, group % 2, home] = (
                    block.signed_limit[place] - block.signed_price[place]
                ) / unit
                traders.drift[market, group % 2, home] = block.drift[place]


@inlined
def _side_and_far_end(group: int, floor: float, cap: float) -> tuple[float, float]:
    """A group's side, and its worst signed price: that of the far end of the band."""
    return (1.0, floor) if group % 2 == BUYING else (-1.0, -cap)
