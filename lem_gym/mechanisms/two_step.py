"""Two-step clearing: each area alone, then an exchange between areas.

After Khorasany, Mishra and Ledwich, "Two-Step market clearing for local energy trading in feeder-based
markets".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.errors import InputError, unknown
from lem_gym.mechanisms.balance import Pools, balance
from lem_gym.mechanisms.curves import Curves, NetCurves, one_market

VARIANTS = ("incremental", "paper", "one-step")


@dataclass(frozen=True)
class TwoStepResult:
    quantity: Floats
    """What each participant buys or sells in both steps together; never negative."""
    welfare: float
    """Counted on the true curves at `quantity`, in every variant."""
    area_price: Floats
    """The first step's prices, by sorted area label."""
    exchange_price: float
    area_quantity: Floats
    """The part of `quantity` that was traded in the first step."""
    payment: Floats
    """What each participant pays; negative for a seller."""


class Steps(NamedTuple):
    """A batch of two-step markets, cleared. Demands are net: negative for a seller."""

    area_demand: Floats
    """`[market, agent]`."""
    area_price: Floats
    """`[market, area]`."""
    exchange_demand: Floats
    """`[market, agent]`."""
    exchange_price: Floats
    """`[market]`."""
    open_exchange: Bools
    """`[market]`: whether the exchange had to admit those whom the paper bars."""

    @property
    def demand(self) -> Floats:
        return self.area_demand + self.exchange_demand

    def payment(self, areas: Pools) -> Floats:
        in_area: Floats = self.area_price.take(areas.of, axis=1) * self.area_demand
        return in_area + self.exchange_price[:, None] * self.exchange_demand


def clear_two_step(curves: Curves, area: ArrayLike, variant: str = "incremental") -> TwoStepResult:
    """Clear each area, and then what is left between the areas.

    A minimum trade that its own area cannot meet is made up in the exchange.

    Args:
        curves: The participants.
        area: `[participant]`: a label for each.
        variant: In the exchange, `incremental` continues each curve from its first quantity, and `paper`
            starts it again from zero. `one-step` clears all areas together, which is the optimum.

    Returns:
        Quantities in kW, prices per kWh, and payments and welfare in money an hour.

    Raises:
        InputError: If the variant is unknown, a label is missing, or the bounds can't balance.
    """
    if variant not in VARIANTS:
        raise unknown("variant", variant, VARIANTS)
    net = one_market(curves)
    areas = Pools(_area_numbers(area, len(curves)))
    steps, within_bounds = clear_steps(net, curves.side, areas, variant)
    if not within_bounds[0]:
        raise InputError(
            "The bounds cannot balance in two steps: the areas' own trades leave too little for the minimum "
            'trades of another area. They can with variant="one-step".'
        )
    quantity = np.abs(steps.demand[0]).clip(curves.lower, curves.upper)
    return TwoStepResult(
        quantity=quantity,
        welfare=float(curves.welfare(quantity).sum()),
        area_price=steps.area_price[0],
        exchange_price=float(steps.exchange_price[0]),
        area_quantity=np.abs(steps.area_demand[0]),
        payment=steps.payment(areas)[0],
    )


def clear_steps(curves: NetCurves, side: Floats, areas: Pools, variant: str) -> tuple[Steps, Bools]:
    """Clear a batch. The result always balances; the flag `[market]` says if it meets every minimum trade."""
    everyone = Pools.single(len(side))
    if variant == "one-step":
        demand, price = balance(curves, everyone)
        steps = Steps(
            area_demand=demand,
            area_price=price.repeat(len(areas.size), axis=1),
            exchange_demand=np.zeros_like(demand),
            exchange_price=price[:, 0],
            open_exchange=np.zeros(len(demand), dtype=bool),
        )
        return steps, curves.can_balance()
    area_demand, area_price = balance(curves, areas)
    left, open_exchange = exchange_curves(curves, side, areas, area_demand, area_price, variant)
    exchange_demand, exchange_price = balance(left, everyone)
    steps = Steps(area_demand, area_price, exchange_demand, exchange_price[:, 0], open_exchange)
    return steps, meets_bounds(steps.demand, curves)


def exchange_curves(
    curves: NetCurves, side: Floats, areas: Pools, area_demand: Floats, area_price: Floats, variant: str
) -> tuple[NetCurves, Bools]:
    """The curves of the second step, over what each agent adds to its first trade, and `open_exchange`."""
    buys = side > 0
    least, most = curves.least - area_demand, curves.most - area_demand
    least, most = np.where(buys, np.maximum(least, 0.0), least), np.where(buys, most, np.minimum(most, 0.0))
    if variant == "incremental":
        continued = NetCurves(curves.marginal_value(area_demand), curves.quadratic, least, most)
        return continued, np.zeros(len(least), dtype=bool)
    mean_price = area_price.mean(axis=1, keepdims=True)
    dear = (area_price > mean_price + 1e-9 * np.abs(mean_price)).take(areas.of, axis=1)
    barred = np.where(buys, ~dear, dear)
    invited = curves._replace(
        least=np.where(barred & ~buys, most, least), most=np.where(barred & buys, least, most)
    )
    # Where those whom the paper invites can't make up an unmet minimum, everyone takes part.
    short = ~invited.can_balance()
    invited.least[short], invited.most[short] = least[short], most[short]
    return invited, short


def meets_bounds(demand: Floats, curves: NetCurves) -> Bools:
    """`[market]`, up to rounding."""
    missed = np.abs(demand - curves.within(demand)).sum(axis=1)
    met: Bools = missed <= 1e-9 * np.abs(demand).sum(axis=1)
    return met


def _area_numbers(area: ArrayLike, count: int) -> Ints:
    try:
        labels = np.asarray(area)
        distinct, numbered = np.unique(labels, return_inverse=True)
    except (TypeError, ValueError):
        raise InputError("area must hold labels of one kind: all numbers, or all text.") from None
    if labels.shape != (count,):
        raise InputError(
            f"area must have a label for each of {count} participants, not shape {labels.shape}."
        )
    if (distinct != distinct).any():
        raise InputError("area holds NaN; every participant needs a label.")
    return numbered.astype(np.int64)
