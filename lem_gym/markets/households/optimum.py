"""The most welfare that a community could have had in the periods begun so far."""

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.markets.households.homes import SMALLEST_POSITION, Batteries, Schedule
from lem_gym.mechanisms.auctions.call_auction import allocate


def trading_optimum(day: Schedule, begun: Ints) -> Floats:
    """With the batteries on their plan, each period is a call auction of true values."""
    optimum = np.zeros(len(begun))
    for period in range(begun.max()):
        position = day.net_load[:, period] + day.battery_plan[:, period]
        position[np.abs(position) < SMALLEST_POSITION] = 0.0
        value = np.where(position >= 0, day.retail[:, period], day.feed_in[:, period])
        optimum += (period < begun) * (value * allocate(value, position).filled).sum(axis=1)
    return optimum


def joint_optimum(day: Schedule, batteries: Batteries, begun: Ints) -> tuple[Floats, Floats]:
    """With the batteries free, the community's joint schedule is a MILP.

    Returns a proven upper bound on welfare, and how far below it the best schedule found is.
    """
    optimum, gap = np.zeros((2, len(begun)))
    for market in np.flatnonzero(begun):
        net_load, plan, retail, feed_in = (
            series[market, : begun[market]]
            for series in (day.net_load, day.battery_plan, day.retail, day.feed_in)
        )
        bill_alone = ((net_load + plan) * np.where(net_load + plan >= 0, retail, feed_in)).sum()
        optimum[market], found = _joint_saving(bill_alone, net_load, retail, feed_in, batteries)
        gap[market] = max(optimum[market] - found, 0.0)
    return optimum, gap


def _joint_saving(
    bill_alone: float, net_load: Floats, retail: Floats, feed_in: Floats, batteries: Batteries
) -> tuple[float, float]:
    """An upper bound on what the homes can save on their bills, and the saving of the best schedule found."""
    # HiGHS loads slowly, and only this mode needs it.
    from lem_gym.markets.households.joint.milp import JointDay
    from lem_gym.markets.households.joint.search import joint_saving

    return joint_saving(
        JointDay(
            bill_alone=bill_alone, net_load=net_load, retail=retail, feed_in=feed_in, batteries=batteries
        )
    )
