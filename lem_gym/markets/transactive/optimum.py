"""The least that a day so far could have cost, with foresight and with the same day-ahead purchases."""

from typing import NamedTuple

import numpy as np

from lem_gym.markets.transactive.schedule import DayPlan
from lem_gym.mechanisms.ties.central import solve_central

CLOSE = 1e-3
"""A period is deliverable as planned if its dispatch costs less than this share of a typical period more."""


class Optimum(NamedTuple):
    bill: float
    """The MILP's lower bound, plus the day-ahead purchases and the AC losses of the best schedule found."""
    gap: float
    """How much dearer than the bound that schedule is."""
    is_bound: bool
    """Whether the search stopped before it had proved that schedule the best."""


def least_bill(schedule: DayPlan, nodes: int) -> Optimum:
    """Network limits make the MILP slow and seldom bind, so they are added only in periods where they do.

    Leaving a limit out can only lower the bound, so it stays a bound. More `nodes` also allow more solves.
    """
    if not schedule.period:
        return Optimum(0.0, 0.0, False)
    system, before = schedule.system, schedule.first_running
    model, feeder, hours = system.model, system.feeder, system.case.period_hours
    periods = [schedule.conditions(period) for period in range(schedule.period)]
    slack = CLOSE * system.case.reference_price * feeder.base_kw * hours
    watched = np.zeros(len(periods), dtype=bool)
    bound, best, losses, proved = -np.inf, np.inf, 0.0, False
    for _ in range(1 + nodes):
        plan = solve_central(model, periods, before, watched=watched, nodes=nodes)
        bound, cost, loss, dearer = max(bound, plan.bound), 0.0, 0.0, np.zeros_like(watched)
        for period, (now, last) in enumerate(zip(periods, [before, *plan.running], strict=False)):
            running, values = plan.running[period], plan.values[period]
            trade_kw = feeder.base_kw * values[feeder.columns.trade]
            dispatch = system.dispatcher.dispatch(now, last, running, trade_kw)
            extra = model.terms(now, running, trade_kw).cost @ (dispatch.values - values)
            dearer[period] = extra * feeder.base_kw * hours > slack
            cost += dispatch.cost.sum()
            loss += now.real_time * hours * dispatch.losses_kw.sum()
        if cost < best:
            best, losses = cost, loss
        proved = plan.optimal and not dearer.any()
        if not (dearer & ~watched).any():
            break
        watched |= dearer
    sunk = hours * sum(now.day_ahead * now.purchased.sum() for now in periods)
    return Optimum(bound + losses + sunk, max(best - bound, 0.0), not proved)
