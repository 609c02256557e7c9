"""The zero-intelligence-plus trader of Cliff.

"Minimal-Intelligence Agents for Bargaining Behaviors in Market-Based Environments".

A trader keeps one margin for buying and one for selling, as shares of its limit price, and carries them from
period to period. The kernel works in keenness, side times price, in which buyers and sellers follow one rule.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lem_gym.arrays import Floats, Floats32, Ints
from lem_gym.baselines.policy import Policy
from lem_gym.baselines.quoting import quote_actions
from lem_gym.draws import Draws
from lem_gym.kernels import kernel
from lem_gym.markets.homes import SMALLEST_POSITION
from lem_gym.markets.household_market import HouseholdMarket
from lem_gym.mechanisms.order_book import Tape

RELATIVE_STEP = 0.05
"""A target lies beyond the last price by up to this share of that price..."""
ABSOLUTE_STEP = 0.05
"""...plus up to this share of the tariff band."""
LEAST_UNIT = 0.1
"""Margins are shares of the limit price, or of this share of the band if that is more."""
SAME_PRICE = 1e-6
"""Prices this close, as a share of the band, are equal: a trader must know its own quote after float32."""
BUYING, SELLING = 0, 1
ACTIVE, EVERYONE = 0, 1
VECTOR = 8
"""Loops over traders are rounded up to this many, so that they run on the processor's vector units alone."""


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


class Zip(Policy[HouseholdMarket[Any]]):
    """Every trader reacts to every order on the tape, so a round costs traders times orders: quadratic."""

    memory: int | None = None
    """How many of a round's latest orders a trader reacts to; None for all."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.traders = new_traders(self.market.num_markets, self.market.num_agents)

    def _begin(self, markets: Ints, draws: Draws) -> None:
        begin(self.traders, markets, draws)

    def _learn(self) -> None:
        view = self.market.trader_view()
        if np.count_nonzero(view.tape.quantity):
            learn(self.traders, view.last_fill, view.tape, self.memory or view.tape.price.shape[1])

    def _act(self, observation: Floats32) -> Floats32:
        view = self.market.trader_view()
        margin = margins(
            self.traders, view.position, view.remaining, view.limit_price, view.price_floor, view.price_cap
        )
        return quote_actions(view, margin, self.market.action_shape)


class BoundedZip(Zip):
    """ZIP for large markets: it reacts to a round's last 100 orders, so its cost is linear in the traders."""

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
def margins(
    traders: Traders, position: Floats, remaining: Floats, limit_price: Floats, floor: Floats, cap: Floats
) -> Floats:
    """`[market, home]`, money per kWh. Notes what the quotes were for, to learn from their tape."""
    margin = np.empty(position.shape)
    for market in range(len(position)):
        traders.band[market, 0], traders.band[market, 1] = floor[market], cap[market]
        for home in range(position.shape[1]):
            traders.position[market, home] = position[market, home]
            traders.remaining[market, home] = remaining[market, home]
            traders.limit_price[market, home] = limit_price[market, home]
            role = BUYING if position[market, home] >= 0 else SELLING
            unit = _margin_unit(limit_price[market, home], floor[market], cap[market])
            margin[market, home] = traders.margin[market, role, home] * unit
    return margin


@kernel
def _margin_unit(limit_price: float, floor: float, cap: float) -> float:
    """What a margin is a share of. Of a limit price of zero, no share would let a seller ask for anything."""
    return max(limit_price, LEAST_UNIT * (cap - floor))


@kernel
def learn(traders: Traders, last_fill: Floats, tape: Tape, memory: int) -> None:
    """Update every margin on each order of the tape, by a Widrow-Hoff step with momentum.

    After a deal, a trader that was at least as keen as its price asks for more. An active trader that was no
    keener concedes, if the order that dealt came from the other side, or if one from its own side found
    no match.

    Work arrays are `[role, place]` with the active traders first, so an order visits only those it can move.
    """
    homes = last_fill.shape[1]
    lined_up = (2, homes + VECTOR)
    home_at, noise = np.zeros(lined_up, dtype=np.int64), np.zeros(lined_up, dtype=np.uint32)
    keenness, keenest, drift = np.zeros(lined_up), np.zeros(lined_up), np.zeros(lined_up)
    momentum, gain, count = np.zeros(lined_up), np.zeros(lined_up), np.zeros((2, 2), dtype=np.int64)
    for market in range(len(last_fill)):
        first = _first_remembered(tape.quantity[market], memory)
        if first == tape.quantity.shape[1]:
            continue
        floor, cap = traders.band[market, 0], traders.band[market, 1]
        _line_up(traders.position[market], traders.remaining[market], last_fill[market], home_at, count)
        for role in range(2):
            side, coolest = (1.0, floor) if role == BUYING else (-1.0, -cap)
            for place in range(count[role, EVERYONE]):
                home = home_at[role, place]
                limit, margin = traders.limit_price[market, home], traders.margin[market, role, home]
                keenest[role, place] = side * limit
                keenness[role, place] = max(side * limit - margin * _margin_unit(limit, floor, cap), coolest)
                drift[role, place] = traders.drift[market, role, home]
                momentum[role, place] = traders.momentum[market, home]
                gain[role, place] = (1.0 - momentum[role, place]) * traders.learning_rate[market, home]
                noise[role, place] = traders.noise[market, home]

            slack, absolute = SAME_PRICE * (cap - floor), ABSOLUTE_STEP * (cap - floor) / 65536
            for order in range(first, tape.quantity.shape[1]):
                if tape.quantity[market, order] == 0.0:
                    continue
                for place in range(_rounded_up(count[role, EVERYONE])):
                    noise[role, place] = _xorshift(noise[role, place])
                dealt = tape.traded[market, order] > 0
                price = tape.deal_price[market, order] if dealt else tape.price[market, order]
                conceding = count[role, ACTIVE] if (side * tape.quantity[market, order] > 0) != dealt else 0
                seen, relative = side * price, RELATIVE_STEP * abs(price) / 65536
                for place in range(_rounded_up(count[role, EVERYONE] if dealt else conceding)):
                    # Free of branches, so that it vectorises.
                    bits, own, last = noise[role, place], keenness[role, place], drift[role, place]
                    high, low = np.int32(bits >> np.uint32(16)), np.int32(bits & np.uint32(65535))
                    beyond = relative * high + absolute * low
                    asks_more = dealt & (own >= seen - slack)
                    moves = asks_more | ((place < conceding) & (own <= seen + slack))
                    target = seen - beyond if asks_more else seen + beyond
                    change = momentum[role, place] * last + gain[role, place] * (target - own)
                    moved = own + change if own + change < keenest[role, place] else keenest[role, place]
                    moved = moved if moved > coolest else coolest
                    # Adding zero stops the compiler from using masked stores, which are slow.
                    drift[role, place] = change if moves else last + 0.0
                    keenness[role, place] = moved if moves else own + 0.0

            for place in range(count[role, EVERYONE]):
                home = home_at[role, place]
                limit = traders.limit_price[market, home]
                traders.noise[market, home] = noise[role, place]
                unit = _margin_unit(limit, floor, cap)
                if traders.position[market, home] != 0 and unit > 0:
                    traders.margin[market, role, home] = (side * limit - keenness[role, place]) / unit
                    traders.drift[market, role, home] = drift[role, place]


@kernel
def _first_remembered(quantity: Floats, memory: int) -> int:
    """The arrival from which on the tape holds its last `memory` orders; its length if it holds none."""
    first = len(quantity)
    for arrival in range(len(quantity) - 1, -1, -1):
        remembered = (quantity[arrival] != 0.0) & (memory > 0)
        first, memory = arrival if remembered else first, memory - remembered
    return first


@kernel
def _line_up(position: Floats, remaining: Floats, last_fill: Floats, home_at: Ints, count: Ints) -> None:
    """Fill in `home_at` `[role, place]`, and `count` `[role, ACTIVE or EVERYONE]`."""
    buyers = sellers = 0
    for group in (ACTIVE, EVERYONE):
        for home in range(len(position)):
            active = abs(remaining[home] - last_fill[home]) >= SMALLEST_POSITION
            joins = active == (group == ACTIVE)
            home_at[BUYING, buyers] = home_at[SELLING, sellers] = home  # kept only if the count moves on
            buyers += joins & (position[home] >= 0)
            sellers += joins & (position[home] < 0)
        count[BUYING, group], count[SELLING, group] = buyers, sellers


@kernel
def _rounded_up(count: int) -> int:
    return (count + VECTOR - 1) // VECTOR * VECTOR


@kernel
def _xorshift(bits: np.uint32) -> np.uint32:
    bits = np.uint32(bits ^ (bits << np.uint32(13)))
    bits = np.uint32(bits ^ (bits >> np.uint32(17)))
    return np.uint32(bits ^ (bits << np.uint32(5)))
