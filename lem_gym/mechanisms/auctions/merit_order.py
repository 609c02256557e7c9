"""Sorting one side's orders, best first.

A merge sort that carries its keys and doesn't branch on them. numba's `argsort` runs and compiles slower.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import inlined, kernel


class Queue(NamedTuple):
    """One side's orders, `[rank]`."""

    signed_price: Floats
    """Side times price."""
    order: Ints


@kernel
def merit_order(price: Floats, quantity: Floats, side: float, scratch: Floats) -> Queue:
    """The bids (side 1) or offers (side -1), best first, and in their own order among equals.

    The result lies in `scratch` `[4, order]`, of which it touches only as much as the side has orders.
    """
    queue, spare, count = (
        Queue(scratch[0], scratch[1].view(np.int64)),
        Queue(scratch[2], scratch[3].view(np.int64)),
        0,
    )
    for order in range(len(price)):
        queue.signed_price[count], queue.order[count] = side * price[order], order
        count += side * quantity[order] > 0  # or else the next order takes its place
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            _merge(queue, start, min(start + width, count), min(start + 2 * width, count), spare)
        queue, spare, width = spare, queue, 2 * width
    return Queue(queue.signed_price[:count], queue.order[:count])


@inlined
def _merge(runs: Queue, start: int, middle: int, end: int, merged: Queue) -> None:
    """Merge two sorted runs from both ends at once, so that the processor has two things to do."""
    left, right, last_left, last_right = start, middle, middle - 1, end - 1
    pairs = min(middle - start, end - middle)
    for taken in range(pairs):
        from_right = _is_better(runs, right, left)
        _move(runs, left + (right - left) * from_right, merged, start + taken)
        left, right = left + 1 - from_right, right + from_right
        from_left = _is_better(runs, last_right, last_left)
        _move(runs, last_right + (last_left - last_right) * from_left, merged, end - 1 - taken)
        last_left, last_right = last_left - from_left, last_right - 1 + from_left
    for place in range(start + pairs, end - pairs):
        from_right = left > last_left or (right <= last_right and _is_better(runs, right, left))
        _move(runs, left + (right - left) * from_right, merged, place)
        left, right = left + 1 - from_right, right + from_right


@inlined
def _is_better(queue: Queue, rank: int, other: int) -> bool:
    """Unsigned indices spare numba's test for negative ones."""
    better: bool = queue.signed_price[np.uint64(rank)] > queue.signed_price[np.uint64(other)]
    return better


@inlined
def _move(queue: Queue, rank: int, merged: Queue, place: int) -> None:
    merged.signed_price[np.uint64(place)] = queue.signed_price[np.uint64(rank)]
    merged.order[np.uint64(place)] = queue.order[np.uint64(rank)]
