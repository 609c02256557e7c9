"""Sorting one side's orders, best first.

A merge sort that carries its keys and doesn't branch on them. numba's `argsort` runs and compiles slower.
"""

from typing import NamedTuple

import numpy as np

from lem_gym.arrays import Floats, Ints
from lem_gym.kernels import inlined, kernel


class Queue(NamedTuple):
    """One side's orders, `[rank]`."""

    keenness: Floats
    """Side times price."""
    order: Ints


@kernel
def merit_order(price: Floats, quantity: Floats, side: float, room: Floats) -> Queue:
    """The bids (side 1) or offers (side -1), best first, and in their own order among equals.

    The result lies in `room` `[4, order]`, of which it touches only as much as the side has orders.
    """
    queue, spare, count = Queue(room[0], room[1].view(np.int64)), Queue(room[2], room[3].view(np.int64)), 0
    for order in range(len(price)):
        queue.keenness[count], queue.order[count] = side * price[order], order
        count += side * quantity[order] > 0  # or else the next order takes its place
    width = 1
    while width < count:
        for start in range(0, count, 2 * width):
            _merge(queue, start, min(start + width, count), min(start + 2 * width, count), spare)
        queue, spare, width = spare, queue, 2 * width
    return Queue(queue.keenness[:count], queue.order[:count])


@inlined
def _merge(runs: Queue, start: int, middle: int, end: int, merged: Queue) -> None:
    """Merge two sorted runs. Unsigned indices spare numba's test for negative ones."""
    left, right, place = start, middle, start
    while left < middle and right < end:
        at_left, at_right = runs.keenness[np.uint64(left)], runs.keenness[np.uint64(right)]
        from_right = at_right > at_left
        merged.keenness[np.uint64(place)] = max(at_left, at_right)
        merged.order[np.uint64(place)] = runs.order[np.uint64(left + (right - left) * from_right)]
        left, right, place = left + 1 - from_right, right + from_right, place + 1
    rest = left if left < middle else right
    for offset in range(end - place):
        merged.keenness[place + offset] = runs.keenness[rest + offset]
        merged.order[place + offset] = runs.order[rest + offset]
