"""One period under a rule: who gets what, what the supplier and the grid charge, and each home's margin."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.markets.flexible.own_rules import clear
from lem_gym.mechanisms.community.limits import Metering
from lem_gym.mechanisms.community.rules import Bids, Clearing, netted


class Settlement(NamedTuple):
    clearing: Clearing
    own_price: Floats
    """`[market, home]`: where on its own curve each home's quantity lies."""
    local_kwh: Floats
    """`[market, home]`."""
    supplier_bill: Floats
    """`[market]`."""
    metering: Metering

    @property
    def cost(self) -> Floats:
        """`[market]`: all the money that leaves the community."""
        return self.supplier_bill + self.metering.cost


def settle(rule: str, bids: Bids) -> Settlement:
    clearing, curves = clear(rule, bids), bids.curves
    energy = clearing.energy_kwh
    local = netted(energy) if clearing.local_kwh is None else clearing.local_kwh
    lowest, highest = curves.low.min(axis=(1, 2)), curves.high.max(axis=(1, 2))
    return Settlement(
        clearing=clearing,
        own_price=curves.price_of(energy, lowest, highest, guess=clearing.price),
        local_kwh=local,
        supplier_bill=bids.supplier_bill(energy - local).sum(axis=1),
        metering=bids.grid.meter(energy),
    )


def marginal_welfare(rule: str, bids: Bids, settled: Settlement, uncontrolled_kwh: Floats) -> Floats:
    """`[market, home]`: the period's welfare, less that with one home fixed at its `uncontrolled_kwh`.

    The rule clears again for each home. What the others then gain or give up counts at their own bids.
    """
    curves, marginal = bids.curves, np.empty(uncontrolled_kwh.shape)
    worth = curves.worth_at(settled.own_price)
    for home in range(uncontrolled_kwh.shape[1]):
        without = curves._replace(fixed=curves.fixed.copy(), slope=curves.slope.copy())
        without.fixed[:, home], without.slope[:, :, home] = uncontrolled_kwh[:, home], 0.0
        other = settle(rule, bids._replace(curves=without))
        others_gain = np.delete(worth - without.worth_at(other.own_price), home, axis=1).sum(axis=1)
        marginal[:, home] = other.cost - settled.cost + others_gain
    return marginal
