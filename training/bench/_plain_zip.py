"""A day of `lem/CDA-v0` among ZIP traders in plain Python: an object a trader, and a heap a side."""

import heapq
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.baselines.zip import Zip
from lem_gym.baselines.zip.rule import ABSOLUTE_STEP, RELATIVE_STEP, SAME_PRICE
from lem_gym.markets.households.homes import SMALLEST_POSITION
from lem_gym.mechanisms.auctions.order_book import DUST

Book = dict[int, list[list[Any]]]
"""By side, a heap of orders: minus the signed price, the order's number, kWh left, and the trader."""
Shout = tuple[int, bool, float]
"""An order's side, whether it traded, and the price of its last trade or else its own."""


class Period(NamedTuple):
    floor: float
    cap: float
    position: list[float]
    limit_price: list[float]
    arrivals: list[list[int]]
    """The homes that come in each round."""


@dataclass(slots=True)
class Trader:
    learning_rate: float
    momentum: float
    noise: int
    margin: dict[int, float]
    """By side, as is the drift: 1 buys and -1 sells."""
    drift: dict[int, float] = field(default_factory=dict)
    side: int = 0
    size: float = 0.0
    limit: float = 0.0
    quote: float = 0.0
    traded: float = 0.0
    surplus: float = 0.0
    order: list[Any] | None = None

    def set_quote(self, floor: float, cap: float) -> None:
        action = float(np.float32(min(self.margin[self.side] * self.limit / (cap - floor), 1.0)))
        self.quote = min(max(self.limit - self.side * action * (cap - floor), floor), cap)

    def learn(self, tape: list[Shout], floor: float, cap: float) -> None:
        side, bits, band = self.side, self.noise, cap - floor
        signed_limit, far_end = side * self.limit, floor if side > 0 else -cap
        own, drift = max(signed_limit - self.margin[side] * self.limit, far_end), self.drift[side]
        active, slack = self.size - self.traded >= SMALLEST_POSITION, SAME_PRICE * band
        for shouted_side, dealt, price in tape:
            bits ^= (bits << 13) & 0xFFFFFFFF
            bits ^= bits >> 17
            bits ^= (bits << 5) & 0xFFFFFFFF
            seen = side * price
            if dealt and own >= seen - slack:
                direction = -1
            elif active and (shouted_side == side) != dealt and own <= seen + slack:
                direction = 1
            else:
                continue
            beyond = (
                RELATIVE_STEP * abs(price) * (bits >> 16) + ABSOLUTE_STEP * band * (bits & 0xFFFF)
            ) / 65536
            step = (1.0 - self.momentum) * self.learning_rate * (seen + direction * beyond - own)
            drift = self.momentum * drift + step
            own = max(min(own + drift, signed_limit), far_end)
        self.noise = bits
        if self.size and self.limit > 0:
            self.margin[side], self.drift[side] = (signed_limit - own) / self.limit, drift


class Day(NamedTuple):
    traders: list[Trader]
    periods: list[Period]
    """Those in which the market opens."""


def play_plainly(day: Day) -> list[float]:
    """Each home's surplus."""
    traders = [replace(one, margin=dict(one.margin), drift={1: 0.0, -1: 0.0}) for one in day.traders]
    for floor, cap, positions, limits, rounds in day.periods:
        for trader, position, limit in zip(traders, positions, limits, strict=True):
            trader.side, trader.size, trader.limit = 1 if position >= 0 else -1, abs(position), limit
            trader.traded, trader.order = 0.0, None
        book: Book = {1: [], -1: []}
        number = 0
        for arrivals in rounds:
            for trader in traders:
                trader.set_quote(floor, cap)
            tape = []
            for home in arrivals:
                number += 1
                if shout := _submit(book, traders[home], number):
                    tape.append(shout)
            for trader in traders if tape else ():
                trader.learn(tape, floor, cap)
    return [trader.surplus for trader in traders]


def _submit(book: Book, trader: Trader, number: int) -> Shout | None:
    if trader.order:
        trader.order[2] = 0.0
    side, left, dust = trader.side, trader.size - trader.traded, DUST * trader.size
    if left <= dust:
        return None
    facing, dealt, price = book[-side], False, trader.quote
    while left > dust and facing and facing[0][0] <= side * trader.quote:
        best = facing[0]
        other = best[3]
        if best[2] <= DUST * other.size:
            heapq.heappop(facing)
            continue
        traded, dealt, price = min(left, best[2]), True, side * best[0]
        left -= traded
        best[2] -= traded
        for party in (trader, other):
            party.traded += traded
            party.surplus += party.side * (party.limit - price) * traded
    if left > dust:
        trader.order = [-side * trader.quote, number, left, trader]
        heapq.heappush(book[side], trader.order)
    return side, dealt, price


def record_day(market: Any, policy: Zip, count: int) -> tuple[list[Day], Floats, Ints]:
    """Play seed 0. Returns the first `count` markets' days, and every market's surpluses and orders."""
    observation = market.reset(seed=0)
    policy(observation)
    days = [Day(_traders(policy, index), []) for index in range(count)]
    surplus, orders = np.zeros(market.action_shape[:2]), np.zeros(market.num_markets, dtype=np.int64)
    stream = market.draws.stream("arrivals")
    while not market.done.all():
        view = market.trader_view()
        opened = {
            index: [series[index].tolist() for series in (view.price_floor, view.price_cap)]
            + [series[index].tolist() for series in (view.position, view.limit_price)]
            for index in np.flatnonzero(market.now.is_open[:count])
        }
        arrivals = []
        for _ in range(market.rounds):
            arrivals.append(
                stream.at(market.steps).integers(market.arrivals_per_step, below=market.num_agents)
            )
            observation, reward, _ = market.step(policy(observation))
            surplus += reward
            orders += np.count_nonzero(market.trader_view().tape.quantity, axis=1)
        for index, (floor, cap, position, limit) in opened.items():
            coming = [homes[index].tolist() for homes in arrivals]
            days[index].periods.append(Period(floor, cap, position, limit, coming))
    return days, surplus, orders


def _traders(policy: Zip, market: int) -> list[Trader]:
    state = policy.traders
    columns = (
        state.learning_rate[market],
        state.momentum[market],
        state.noise[market],
        *state.margin[market],
    )
    return [
        Trader(rate, momentum, noise, {1: buying, -1: selling})
        for rate, momentum, noise, buying, selling in zip(*(part.tolist() for part in columns), strict=True)
    ]
