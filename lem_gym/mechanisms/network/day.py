"""The micro-market's day: the operator's wholesale bid, the delivery that follows it, and the settlement."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lem_gym._core.arrays import Bools, Floats
from lem_gym.mechanisms.network.operator import BlockBook, NetworkDispatch, Operator
from lem_gym.mechanisms.network.problem import FAILED

Case = Literal["no-market", "market", "market-storage"]
Pricing = Literal["nodal", "uniform"]


@dataclass(frozen=True)
class Settlement:
    """Money by case. What the blocks and stores pay is `wholesale_bill + deviation_cost + rent`."""

    payment: Floats
    """`[case, block]`: positive paid, negative received."""
    store_payment: Floats
    """`[case, store]`."""
    wholesale_bill: Floats
    deviation_cost: Floats
    wear_cost: Floats
    rent: Floats
    """What the operator is left with: from congestion and losses, less deviations and uplifts."""
    store_profit: Floats


def bid_curve(operator: Operator, book: BlockBook, scenario_price: Floats) -> tuple[Floats, Bools]:
    """`[case, scenario]`: the kW imported at each of these wholesale prices, and where the search failed."""
    scenarios = scenario_price.shape[1]
    every = replace(
        book,
        price=book.price.repeat(scenarios, axis=0),
        power=book.power.repeat(scenarios, axis=0),
        fixed=None if book.fixed is None else book.fixed.repeat(scenarios, axis=0),
        grid_price=scenario_price.ravel(),
        opening=book.opening * scenarios,
    )
    bids = operator.clear(every)[0]
    return bids.import_kw.reshape(-1, scenarios), bids.status.reshape(-1, scenarios) == FAILED


def cleared_step(by_scenario: Floats, scenario_price: Floats, grid_price: Floats) -> Floats:
    """`[case]`: the step of the curve that a price taker is awarded. Steps meet halfway between scenarios."""
    nearest = np.abs(scenario_price - grid_price[:, None]).argmin(axis=1)
    return np.take_along_axis(by_scenario, nearest[:, None], axis=1)[:, 0]


def run_day(
    operator: Operator, book: BlockBook, case: Case, scenario_price: Floats | None = None
) -> tuple[NetworkDispatch, Floats]:
    """The dispatch, and the wholesale position in kW.

    Unless the book has its position, only the step of the bid curve that clears is solved for: the others
    change nothing. Without scenarios, that step is at the realised price.
    """
    if case == "no-market":
        dispatch = operator.curtail(book)[0]
        return dispatch, dispatch.import_kw
    position, start, failed = book.position, None, np.zeros(len(book.price), dtype=bool)
    if position is None:
        price = book.grid_price
        if scenario_price is not None:
            price = cleared_step(scenario_price, scenario_price, price)
        bid, start = operator.clear(replace(book, grid_price=price))
        position, failed = bid.import_kw, bid.status == FAILED
    book = replace(book, position=position)
    dispatch = operator.plan(book, start, with_stores=case == "market-storage", to_settle=True)
    dispatch.status[failed] = FAILED
    return dispatch, position


def settle(operator: Operator, book: BlockBook, dispatch: NetworkDispatch, pricing: Pricing) -> Settlement:
    """Price a dispatch.

    A nodal price covers the reactive energy that a block draws. The uniform price is the mean of the nodal
    ones, weighted by the energy filled. Under either, a block that was free to stay out never trades at a
    price worse than its own; the operator bears the difference.
    """
    hours, energy = operator.period_hours, dispatch.filled * operator.period_hours
    price = (dispatch.price[:, operator.block_node] * operator.direction[: operator.num_blocks].conj()).real
    store_price = dispatch.price[:, operator.store_node].real
    if pricing == "uniform":
        volume = np.abs(energy).sum(axis=1)
        mean = (np.abs(energy) * price).sum(axis=1) / np.where(volume > 0, volume, 1.0)
        price = store_price = np.where(volume > 0, mean, book.grid_price)[:, None]
    payment = np.where(operator.firm, price * energy, np.minimum(price * energy, book.price * energy))
    store_payment = store_price * dispatch.store_kw * hours
    wholesale_bill, deviation_cost = (
        book.grid_price * dispatch.import_kw * hours,
        dispatch.deviation_cost * hours,
    )
    wear_cost = (operator.wear * np.maximum(-dispatch.store_kw, 0.0)).sum(axis=1) * hours
    return Settlement(
        payment=payment,
        store_payment=store_payment,
        wholesale_bill=wholesale_bill,
        deviation_cost=deviation_cost,
        wear_cost=wear_cost,
        rent=payment.sum(axis=1) + store_payment.sum(axis=1) - wholesale_bill - deviation_cost,
        store_profit=-store_payment.sum(axis=1) - wear_cost,
    )
