"""The zero-intelligence-plus trader of Cliff.

"Minimal-Intelligence Agents for Bargaining Behaviors in Market-Based Environments".

A trader keeps one margin for buying and one for selling, as shares of its limit price, and carries them from
period to period. The kernel works in keenness, side times price, in which buyers and sellers follow one rule.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Floats, Floats32, Ints
from lem_gym._core.draws import Draws
from lem_gym._core.kernels import inlined, kernel
from lem_gym._core.vectors import WIDTH, as_floats, load, store, where
from lem_gym.baselines.policy import Policy
from lem_gym.markets.households.homes import SMALLEST_POSITION
from lem_gym.markets.households.market import HouseholdMarket
from lem_gym.mechanisms.auctions.order_book import Tape

RELATIVE_STEP = 0.05
"""A target lies beyond the last price by up to this share of that price..."""
ABSOLUTE_STEP = 0.05
"""...plus up to this share of the tariff band."""
LEAST_UNIT = 0.1
"""Margins are shares of the limit price, or of this share of the band if that is more."""
SAME_PRICE = 1e-6
"""Prices this close, as a share of the band, are equal: a trader must know its own quote after float32."""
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
    """`[market, side, home]`: the last change of keenness."""
    position: Floats
    """When the trader last quoted, as are the rest. The tape may be from a period that has since ended."""
    remaining: Floats
    limit_price: Floats
    band: Floats
    """`[market, 2]`: the floor and the cap."""


class LineUp(NamedTuple):
    """A block of traders, in groups that are padded to whole vectors. Arrays are `[place]` unless said."""

    keenness: Floats
    keenest: Floats
    drift: Floats
    momentum: Floats
    gain: Floats
    noise: NDArray[np.uint32]
    home: NDArray[np.uint64]
    """`[group, member]`. Unsigned indices spare numba's test for negative ones."""
    members: Ints
    """`[group]`."""
    start: Ints
    """`[group + 1]`: its first place."""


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
            prices = view.limit_price, view.price_floor, view.price_cap
            _quote(self.traders, changed, view.position, view.remaining, *prices, self._actions)
        return self._actions


class BoundedZip(Zip):
    """ZIP for large markets: it reacts to a round's last 100 orders, so its cost is linear in the traders."""

    ignores_observations = True
    memory = 100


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


def begin(traders: Traders, markets: Ints, draws: Draws) -> None:
    homes = traders.noise.shape[1]
    traders.learning_rate[markets] = draws.stream("learning rate").uniform(homes, low=0.1, high=0.5)
    traders.momentum[markets] = draws.stream("momentum").uniform(homes, high=0.1)
    traders.noise[markets] = 1 + draws.stream("noise").integers(homes, below=2**32 - 1)
    traders.margin[markets] = draws.stream("margin").uniform(2, homes, low=0.05, high=0.35)
    traders.drift[markets] = 0.0


@kernel
def _quote(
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
            actions[market, home, 0] = share[home]


@kernel
def _margin_unit(limit_price: float, floor: float, cap: float) -> float:
    """What a margin is a share of. Of a limit price of zero, no share would let a seller ask for anything."""
    return max(limit_price, LEAST_UNIT * (cap - floor))


@kernel
def learn(traders: Traders, last_fill: Floats, tape: Tape, memory: int) -> None:
    """Update every margin on the tape's last `memory` orders, by a Widrow-Hoff step with momentum.

    After a deal, a trader that was at least as keen as its price asks for more. An active trader that was no
    keener concedes, if the order that dealt came from the other side, or if one from its own side found
    no match.
    """
    line, homes = _new_line_up(), last_fill.shape[1]
    orders = np.empty(tape.quantity.shape[1], dtype=np.uint64)
    for market in range(len(last_fill)):
        count = 0
        for arrival in range(len(orders)):
            orders[np.uint64(count)] = arrival  # kept only if the count moves on
            count += tape.quantity[market, arrival] != 0.0
        floor, cap = traders.band[market, 0], traders.band[market, 1]
        for first in range(0, homes if count else 0, BLOCK):
            _sort_into_groups(line, traders, last_fill, market, first, min(first + BLOCK, homes))
            _line_up(line, traders, market, floor, cap)
            for remembered in range(max(count - memory, 0), count):
                order = orders[remembered]
                _draw_noise(line)
                role = BUYING if tape.quantity[market, order] > 0 else SELLING
                if tape.traded[market, order] > 0:
                    for group in range(GROUPS):
                        _react(
                            line, group, tape.deal_price[market, order], floor, cap, True, group == 1 - role
                        )
                else:
                    _react(line, role, tape.price[market, order], floor, cap, False, True)
            _keep_margins(line, traders, market, floor, cap)


@kernel
def _new_line_up() -> LineUp:
    state, noise = np.zeros((5, PLACES)), np.zeros(PLACES, dtype=np.uint32)
    home, groups = np.empty((GROUPS, BLOCK), dtype=np.uint64), np.zeros((2, GROUPS + 1), dtype=np.int64)
    return LineUp(state[0], state[1], state[2], state[3], state[4], noise, home, groups[0], groups[1])


@inlined
def _sort_into_groups(
    line: LineUp, traders: Traders, last_fill: Floats, market: int, first: int, end: int
) -> None:
    for group in range(GROUPS):
        line.members[group] = 0
    for home in range(np.uint64(first), np.uint64(end)):
        finished = abs(traders.remaining[market, home] - last_fill[market, home]) < SMALLEST_POSITION
        joined = np.uint64(2 * finished + (traders.position[market, home] < 0))
        line.home[joined, np.uint64(line.members[joined])] = home
        line.members[joined] += 1
    for group in range(GROUPS):
        line.start[group + 1] = line.start[group] + (line.members[group] + WIDTH - 1) // WIDTH * WIDTH


@inlined
def _line_up(line: LineUp, traders: Traders, market: int, floor: float, cap: float) -> None:
    for group in range(GROUPS):
        role, (side, coolest) = group % 2, _side_and_coolest(group, floor, cap)
        for member in range(line.members[group]):
            home, place = line.home[group, member], np.uint64(line.start[group] + member)
            limit, momentum = traders.limit_price[market, home], traders.momentum[market, home]
            margin = traders.margin[market, role, home] * _margin_unit(limit, floor, cap)
            line.keenest[place], line.keenness[place] = side * limit, max(side * limit - margin, coolest)
            line.drift[place], line.momentum[place] = traders.drift[market, role, home], momentum
            line.gain[place] = (1.0 - momentum) * traders.learning_rate[market, home]
            line.noise[place] = traders.noise[market, home]


@inlined
def _draw_noise(line: LineUp) -> None:
    """Marsaglia's xorshift."""
    for place in range(0, line.start[GROUPS], WIDTH):
        bits = load(line.noise, place)
        bits = bits ^ (bits << 13)
        bits = bits ^ (bits >> 17)
        store(line.noise, place, bits ^ (bits << 5))


@inlined
def _react(
    line: LineUp, group: int, price: float, floor: float, cap: float, dealt: bool, concedes: bool
) -> None:
    """Move one group's traders on one order."""
    side, coolest = _side_and_coolest(group, floor, cap)
    seen, slack = side * price, SAME_PRICE * (cap - floor)
    relative, absolute = RELATIVE_STEP * abs(price) / 65536, ABSOLUTE_STEP * (cap - floor) / 65536
    for place in range(line.start[group], line.start[group + 1], WIDTH):
        bits, own, drift = load(line.noise, place), load(line.keenness, place), load(line.drift, place)
        beyond = relative * as_floats(bits >> 16) + absolute * as_floats(bits & 65535)
        asks_more = dealt & (own >= seen - slack)
        moves = asks_more | (concedes & (own <= seen + slack))
        target = where(asks_more, seen - beyond, seen + beyond)
        change = load(line.momentum, place) * drift + load(line.gain, place) * (target - own)
        moved, keenest = own + change, load(line.keenest, place)
        moved = where(moved < keenest, moved, keenest)
        # Adding zero stops the compiler from using masked stores, which are slow.
        store(line.keenness, place, where(moves, where(moved > coolest, moved, coolest), own + 0.0))
        store(line.drift, place, where(moves, change, drift + 0.0))


@inlined
def _keep_margins(line: LineUp, traders: Traders, market: int, floor: float, cap: float) -> None:
    for group in range(GROUPS):
        for member in range(line.members[group]):
            home, place = line.home[group, member], np.uint64(line.start[group] + member)
            traders.noise[market, home] = line.noise[place]
            unit = _margin_unit(traders.limit_price[market, home], floor, cap)
            if traders.position[market, home] != 0 and unit > 0:
                traders.margin[market, group % 2, home] = (line.keenest[place] - line.keenness[place]) / unit
                traders.drift[market, group % 2, home] = line.drift[place]


@inlined
def _side_and_coolest(group: int, floor: float, cap: float) -> tuple[float, float]:
    """The least keenness is that of a quote at the far end of the band."""
    return (1.0, floor) if group % 2 == BUYING else (-1.0, -cap)
