"""The least that a day so far could have cost, with foresight and with the same day-ahead purchases."""

from typing import Any, NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym._core.notices import announce
from lem_gym.markets.transactive.schedule import DayPlan
from lem_gym.markets.transactive.system import System
from lem_gym.mechanisms.ties.central import solve_central
from lem_gym.mechanisms.ties.dispatch import Dispatcher, TieDispatch
from lem_gym.mechanisms.ties.period import Conditions

CLOSE = 1e-3
"""A period is deliverable as planned if its dispatch costs less than this share of a typical period more."""
ENOUGH_ROUNDS = 500
MANY_NODES = 100


class Optimum(NamedTuple):
    """Numbers for one market, or arrays for several."""

    bill: Any
    """The MILP's lower bound, plus the day-ahead purchases and the AC losses of the best schedule found."""
    loss_bill: Any
    """The part of it that is for those losses."""
    gap: Any
    """How much dearer than the bound that schedule is."""
    is_bound: Any
    """Whether the search stopped before it had proved that schedule the best."""


def least_bill(system: System, schedule: DayPlan, nodes: int) -> Optimum:
    """Network limits make the MILP slow and seldom bind, so they are added only in periods where they do.

    Leaving a limit out can only lower the bound, so it stays a bound. More `nodes` also allow more solves.
    """
    if not schedule.period:
        return Optimum(bill=0.0, loss_bill=0.0, gap=0.0, is_bound=False)
    if nodes >= MANY_NODES:
        announce(f"lem-gym: with optimum_nodes={nodes}, the optimum can take minutes for each episode.")
    now, before = schedule.conditions(np.arange(schedule.period)), schedule.first_running
    model, feeder, hours = system.model, system.feeder, system.case.period_hours
    periods = [now.at(period) for period in range(schedule.period)]
    slack = CLOSE * system.case.reference_price * feeder.base_kw * hours
    watched = np.zeros(len(periods), dtype=bool)
    bound, best, losses, proved = -np.inf, np.inf, 0.0, False
    for _ in range(1 + nodes):
        plan = solve_central(model, periods, before, watched=watched, nodes=nodes)
        bound, trade_kw = max(bound, plan.bound), feeder.base_kw * plan.values[:, feeder.columns.trade]
        dispatch = _delivered(system, now, np.vstack([before, plan.running[:-1]]), plan.running, trade_kw)
        extra = (model.terms(now, plan.running, trade_kw).cost * (dispatch.values - plan.values)).sum(axis=1)
        dearer = extra * feeder.base_kw * hours > slack
        if dispatch.cost.sum() < best:
            best, losses = dispatch.cost.sum(), hours * now.real_time @ dispatch.losses_kw.sum(axis=1)
        proved = plan.optimal and not dearer.any()
        if not (dearer & ~watched).any():
            break
        watched |= dearer
    sunk = hours * now.day_ahead @ now.purchased.sum(axis=1)
    return Optimum(
        bill=bound + losses + sunk, loss_bill=losses, gap=max(best - bound, 0.0), is_bound=not proved
    )


def _delivered(
    system: System, now: Conditions, before: Floats, running: Floats, trade_kw: Floats
) -> TieDispatch:
    """The market's dispatch of a schedule or, if ADMM was cut short and does better in full, that one.

    The central LP that stands in for ADMM is blind to losses, and can double them with reactive power.
    """

    def bill(dispatch: TieDispatch) -> float:
        losses_kwh = dispatch.losses_kw.sum(axis=1) * system.case.period_hours
        return float(dispatch.cost.sum() + now.real_time @ losses_kwh)

    dispatch = system.dispatcher.dispatch(now, before, running, trade_kw)
    if dispatch.converged.all() or system.dispatcher.max_rounds >= ENOUGH_ROUNDS:
        return dispatch
    patient = Dispatcher(system.model, ENOUGH_ROUNDS)
    return min(dispatch, patient.dispatch(now, before, running, trade_kw), key=bill)
