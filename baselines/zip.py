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
from lem_gym.markets.household_market import HouseholdMarket, TraderView
from lem_gym.mechanisms.order_book import Tape

RELATIVE_STEP = 0.05
"""A target lies beyond the last price by up to this share of that price..."""
ABSOLUTE_STEP = 0.05
"""...plus up to this share of the tariff band."""
SAME_PRICE = 1e-6
"""Prices this close, as a share of the band, are equal: a trader must know its own quote after float32."""
BUYING, SELLING = 0, 1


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
    """Every trader reacts to every order on the tape, so a round costs traders times orders."""

    memory: int | None = None
    """How many of a round's latest orders a trader reacts to; None for all."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.traders = new_traders(self.market.num_markets, self.market.num_agents)

    def _begin(self, markets: Ints, draws: Draws) -> None:
        begin(self.traders, markets, draws)

    def _learn(self) -> None:
        view = self.market.trader_view()
        learn(self.traders, view.last_fill, view.tape, self.memory or view.tape.price.shape[1])

    def _act(self, observation: Floats32) -> Floats32:
        view = self.market.trader_view()
        return quote_actions(view, margins(self.traders, view), self.market.action_shape)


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


def margins(traders: Traders, view: TraderView) -> Floats:
    """`[market, home]`, money per kWh. Notes what the quotes were for, to learn from their tape."""
    traders.position[:], traders.remaining[:] = view.position, view.remaining
    traders.limit_price[:] = view.limit_price
    traders.band[:, 0], traders.band[:, 1] = view.price_floor, view.price_cap
    share = np.where(view.position >= 0, traders.margin[:, BUYING], traders.margin[:, SELLING])
    return share * view.limit_price


@kernel
def learn(traders: Traders, last_fill: Floats, tape: Tape, memory: int) -> None:
    """Update every margin on each order of the tape, by a Widrow-Hoff step with momentum.

    After a deal, a trader that was at least as keen as its price asks for more. An active trader that was no
    keener concedes, if the order that dealt came from the other side, or if one from its own side found
    no match.
    """
    homes = last_fill.shape[1]
    side, active = np.empty(homes), np.empty(homes, dtype=np.bool_)
    keenness, keenest, coolest, drift = np.empty(homes), np.empty(homes), np.empty(homes), np.empty(homes)
    for market in range(len(last_fill)):
        orders = np.flatnonzero(tape.quantity[market])
        if len(orders) == 0:
            continue
        floor, cap = traders.band[market, 0], traders.band[market, 1]
        for home in range(homes):
            side[home] = np.sign(traders.position[market, home])
            role, limit = BUYING if side[home] >= 0 else SELLING, traders.limit_price[market, home]
            active[home] = abs(traders.remaining[market, home] - last_fill[market, home]) >= SMALLEST_POSITION
            keenest[home], coolest[home] = side[home] * limit, floor if side[home] > 0 else -cap
            keenness[home] = max(keenest[home] - traders.margin[market, role, home] * limit, coolest[home])
            drift[home] = traders.drift[market, role, home]

        rate, momentum, noise = traders.learning_rate[market], traders.momentum[market], traders.noise[market]
        slack = SAME_PRICE * (cap - floor)
        for order in orders[-memory:]:
            dealt = tape.traded[market, order] > 0
            price = tape.deal_price[market, order] if dealt else tape.price[market, order]
            conceding_side = np.sign(tape.quantity[market, order]) * (-1.0 if dealt else 1.0)
            relative, absolute = RELATIVE_STEP * abs(price) / 65536, ABSOLUTE_STEP * (cap - floor) / 65536
            for home in range(homes):  # free of branches, so that it vectorises
                bits = noise[home]
                bits = np.uint32(bits ^ (bits << np.uint32(13)))
                bits = np.uint32(bits ^ (bits >> np.uint32(17)))
                bits = np.uint32(bits ^ (bits << np.uint32(5)))
                noise[home] = bits
                beyond = relative * np.int32(bits >> np.uint32(16)) + absolute * np.int32(
                    bits & np.uint32(65535)
                )
                own, seen = keenness[home], side[home] * price
                asks_more = dealt & (own >= seen - slack)
                concedes = active[home] & (side[home] == conceding_side) & (own <= seen + slack)
                target = seen - beyond if asks_more else seen + beyond
                change = momentum[home] * drift[home] + (1.0 - momentum[home]) * rate[home] * (target - own)
                moved = own + change
                moved = moved if moved < keenest[home] else keenest[home]
                moved = moved if moved > coolest[home] else coolest[home]
                drift[home] = change if asks_more | concedes else drift[home]
                keenness[home] = moved if asks_more | concedes else own

        for home in range(homes):
            role, limit = BUYING if side[home] >= 0 else SELLING, traders.limit_price[market, home]
            if side[home] != 0 and limit > 0:
                traders.margin[market, role, home] = (keenest[home] - keenness[home]) / limit
                traders.drift[market, role, home] = drift[home]
