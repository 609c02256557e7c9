"""Limit orders, as the auctions take them."""

from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats, finite_vector


def checked_orders(price: ArrayLike, quantity: ArrayLike) -> tuple[Floats, Floats]:
    prices = finite_vector("price", price)
    return prices, finite_vector("quantity", quantity, len(prices))
