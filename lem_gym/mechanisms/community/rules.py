"""The seven market rules. Each is a function from one period's `Bids` to its `Clearing`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym._core.draws import Draws
from lem_gym.mechanisms.auctions.order_book import clear_continuous
from lem_gym.mechanisms.community.demand import DemandCurves
from lem_gym.mechanisms.community.limits import PricedGrid
from lem_gym.mechanisms.community.nodal import nodal_prices

ORDER_STEPS = 6
"""Into how many equal steps of price the order book cuts the tariff's band."""


class Bids(NamedTuple):
    """What a rule is given, for one period of a batch of markets."""

    curves: DemandCurves
    """`curves.at(price)` is each home's net demand in kWh, `[market, home]`."""
    retail: Floats
    """`[market]`: the supplier sells any amount at this price per kWh."""
    feed_in: Floats
    """`[market]`: it buys any amount at this one, which is never higher."""
    grid: PricedGrid
    draws: Draws
    """This period's randomness."""

    def supplier_bill(self, energy_kwh: Floats) -> Floats:
        """`[market, home]`: what buying `energy_kwh` from the supplier costs; negative for selling."""
        return energy_kwh * np.where(energy_kwh > 0, self.retail[:, None], self.feed_in[:, None])


class Clearing(NamedTuple):
    """What a rule returns.

    Attributes:
        energy_kwh: `[market, home]`: net demand, somewhere on the home's curve.
        payment: `[market, home]`: all that the home pays, for local energy and the supplier's alike.
        price: `[market, home]`: the price per kWh that the home is shown.
        local_kwh: `[market, home]`: the part of the energy that is traded with other homes, which adds up to
            zero. The supplier bills the rest. By default, all that can be netted is.
        converged: `[market]`: false where the rule had to settle for its last try.
    """

    energy_kwh: Floats
    payment: Floats
    price: Floats
    local_kwh: Floats | None = None
    converged: Bools | None = None


Rule = Callable[[Bids], Clearing]


def retail(bids: Bids) -> Clearing:
    """Each home trades with the supplier alone. Its devices answer its own marginal price."""
    nothing = np.zeros(bids.curves.fixed.shape)
    energy = nothing.clip(bids.curves.at(bids.retail), bids.curves.at(bids.feed_in))
    return Clearing(energy, bids.supplier_bill(energy), own_price(bids), local_kwh=nothing)


def mid_market(bids: Bids) -> Clearing:
    """Devices run as under `retail`. What the pool can match is settled halfway between the two tariffs."""
    energy = retail(bids).energy_kwh
    return _pooled(bids, energy, local_price=(bids.retail + bids.feed_in) / 2)


def supply_demand(bids: Bids) -> Clearing:
    """Likewise, at a price that falls from retail to feed-in as the pool's supply rises to its demand.

    The formula needs a positive feed-in price. As that nears zero, the pool's price nears it too. So from
    zero down, the pool's price is the feed-in price.
    """
    energy = retail(bids).energy_kwh
    demand, supply = _sides(energy)
    ratio = np.minimum(_share(supply, demand), 1.0)
    formula = _share(bids.retail * bids.feed_in, (bids.retail - bids.feed_in) * ratio + bids.feed_in)
    return _pooled(bids, energy, local_price=np.where(bids.feed_in > 0, formula, bids.feed_in))


def order_book(bids: Bids) -> Clearing:
    """Each curve is cut into orders, which arrive in random order. The supplier takes what is left."""
    markets, homes = bids.curves.fixed.shape
    band = bids.retail - bids.feed_in
    level = bids.feed_in[:, None] + band[:, None] * np.linspace(0.0, 1.0, ORDER_STEPS + 1)
    demand = np.stack([bids.curves.at(price) for price in level.T], axis=1)  # [market, level, home]
    # An order is for what a home wants at its limit price, beyond what it wants at the next worse one.
    buying = -np.diff(np.maximum(demand, 0.0), axis=1, append=0.0)
    selling = np.diff(np.minimum(demand, 0.0), axis=1, prepend=0.0)
    quantity = np.concatenate([buying, selling], axis=1).reshape(markets, -1)
    limit = np.tile(level, 2).repeat(homes, axis=1)
    arrival = bids.draws.uniform(quantity.shape[1])

    local, paid = np.zeros((2, markets, homes))
    for market in range(markets):
        orders = np.flatnonzero(quantity[market])
        orders = orders[arrival[market, orders].argsort()]
        matched = clear_continuous(limit[market, orders], quantity[market, orders])
        local[market] = np.bincount(orders % homes, matched.filled, minlength=homes)
        paid[market] = np.bincount(orders % homes, matched.payment, minlength=homes)
    energy = local.clip(demand[:, -1], demand[:, 0])
    payment = paid + bids.supplier_bill(energy - local)
    return Clearing(energy, payment, _mean_price(bids, energy, payment), local_kwh=local)


def uniform(bids: Bids) -> Clearing:
    """One price balances all homes. At either end of the tariff's band, the supplier makes up the rest."""
    homes = bids.curves.fixed.shape[1]
    price = bids.curves.balancing_price(np.arange(homes), bids.feed_in, bids.retail)
    return _at_prices(bids, price[:, None].repeat(homes, axis=1))


def two_step(bids: Bids) -> Clearing:
    """Each feeder clears alone. Then all homes add to those trades, which stand, at one common price."""
    curves = bids.curves
    first_price, first_kwh = np.empty(curves.fixed.shape), np.empty(curves.fixed.shape)
    for homes in bids.grid.feeders:
        first_price[:, homes] = curves.balancing_price(homes, bids.feed_in, bids.retail)[:, None]
    wanted = curves.at(first_price)
    for homes in bids.grid.feeders:
        first_kwh[:, homes] = netted(wanted.take(homes, axis=1))

    # A buyer won't go below what it has bought, however high the price, nor a seller below what it has sold.
    turning = curves.price_of(first_kwh, bids.feed_in, bids.retail, guess=first_price)
    remaining = curves.between(
        lowest=np.where(first_kwh < 0, turning, bids.feed_in[:, None]),
        highest=np.where(first_kwh > 0, turning, bids.retail[:, None]),
    )
    second = uniform(bids._replace(curves=remaining))
    payment = first_price * first_kwh + second.price * (second.energy_kwh - first_kwh)
    return Clearing(second.energy_kwh, payment, _mean_price(bids, second.energy_kwh, payment))


def nodal(bids: Bids) -> Clearing:
    """A price for each bus, which includes what a kWh there costs in limits. The operator keeps the rent."""
    found = nodal_prices(bids.curves, bids.grid, bids.feed_in, bids.retail)
    return _at_prices(bids, found.price)._replace(converged=found.converged)


RULES: dict[str, Rule] = {
    "retail": retail,
    "mid-market": mid_market,
    "supply-demand": supply_demand,
    "order-book": order_book,
    "uniform": uniform,
    "two-step": two_step,
    "nodal": nodal,
}
BUILT_IN_RULES = tuple(RULES)
RUN_ALONE = ("retail", "mid-market", "supply-demand")
"""The rules under which a home's devices answer its own meter, and not the community's."""


def own_price(bids: Bids) -> Floats:
    """`[market, home]`: retail for an importer, feed-in for an exporter, or what makes a home neither."""
    nothing = np.zeros(bids.curves.fixed.shape)
    middle = nothing + (bids.retail + bids.feed_in)[:, None] / 2
    return bids.curves.price_of(nothing, bids.feed_in, bids.retail, guess=middle)


def netted(energy_kwh: Floats) -> Floats:
    """`[market, home]`: the part of each net demand that other homes meet. The long side shares pro rata."""
    demand, supply = _sides(energy_kwh)
    matched = np.minimum(demand, supply)
    share = np.where(energy_kwh > 0, _share(matched, demand)[:, None], _share(matched, supply)[:, None])
    return energy_kwh * share


def _sides(energy_kwh: Floats) -> tuple[Floats, Floats]:
    return np.maximum(energy_kwh, 0.0).sum(axis=1), -np.minimum(energy_kwh, 0.0).sum(axis=1)


def _share(part: Floats, whole: Floats) -> Floats:
    share: Floats = np.divide(part, whole, out=np.zeros(part.shape), where=whole != 0)
    return share


def _pooled(bids: Bids, energy_kwh: Floats, local_price: Floats) -> Clearing:
    local = netted(energy_kwh)
    payment = local_price[:, None] * local + bids.supplier_bill(energy_kwh - local)
    return Clearing(energy_kwh, payment, _mean_price(bids, energy_kwh, payment), local_kwh=local)


def _at_prices(bids: Bids, price: Floats) -> Clearing:
    energy = bids.curves.at(price)
    return Clearing(energy, price * energy, price)


def _mean_price(bids: Bids, energy_kwh: Floats, payment: Floats) -> Floats:
    """What a home paid per kWh, held within the band. One that traded nothing is shown the band's middle."""
    lowest, highest = bids.feed_in[:, None], bids.retail[:, None]
    traded = np.abs(energy_kwh) > 1e-9
    return np.where(traded, _share(payment, energy_kwh).clip(lowest, highest), (lowest + highest) / 2)
