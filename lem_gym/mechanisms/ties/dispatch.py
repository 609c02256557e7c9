"""Delivering one period: ADMM on the linear model, then the AC flow, which checks it and finds the losses."""

from dataclasses import dataclass

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.grid.metering import meter
from lem_gym.mechanisms.ties.admm import Agreement, Subproblem, agree
from lem_gym.mechanisms.ties.central import solve_central
from lem_gym.mechanisms.ties.period import Conditions, PeriodModel, Terms

# DAQP needs a strictly convex cost, and reactive power is free. These break the ties; nobody pays them.
CURVATURE, REACTIVE_CURVATURE, TIE_REACTIVE_CURVATURE = 1e-3, 3e-3, 2e-2
ROOT_CURVATURE = 1e-6
DUST = 1e-9
"""A value this near a bound is on it; otherwise the penalty would magnify rounding errors."""
OWN_LOAD_FIRST = 1.001
"""A default counts this much more than shedding, so that a seller sheds its own load first."""


@dataclass(frozen=True)
class TieDispatch:
    """Arrays are `[participant]` unless said."""

    values: Floats
    """`[column]`."""
    agreement: Agreement
    cost: Floats
    """Money for fuel, commitment, real-time trade and penalties."""
    short_kw: Floats
    """Load shed, and sales not delivered."""
    default_kw: Floats
    """Trades not honoured, either way."""
    flow_solved: bool
    """If not, the voltage has collapsed, and no losses are known."""
    losses_kw: Floats
    vm_pu: Floats
    """`[bus]`, by the AC flow, as are the next two."""
    voltage_violation_pu: Floats
    overload: Floats


class Dispatcher:
    def __init__(self, model: PeriodModel, max_rounds: int) -> None:
        feeder = model.feeder
        at, given = feeder.columns, slice(feeder.num_variables, None)
        self.model, self.feeder, self.max_rounds = model, feeder, max_rounds
        curvature = np.full(feeder.width, CURVATURE)
        curvature[at.reactive] = curvature[at.grid_reactive] = REACTIVE_CURVATURE
        curvature[at.tie_reactive] = TIE_REACTIVE_CURVATURE
        curvature[at.root_voltage] = curvature[at.root_angle] = ROOT_CURVATURE
        self._weight = np.full(feeder.width, 1.0 / feeder.case.reference_price)
        self._weight[at.default] *= OWN_LOAD_FIRST
        self._matrices = [
            (
                curvature[area.variables],
                area.rows.take(area.variables, axis=1),
                area.boundary.take(area.variables, axis=1),
                area.rows[:, given].copy(),
                area.boundary[:, given].copy(),
            )
            for area in feeder.areas
        ]
        everyone = np.arange(len(feeder.case.participants))[:, None]
        self._owns = (feeder.variable_owner == everyone).astype(float)
        self.owns_bus, self._owns_branch = feeder.owner == everyone, feeder.branch_owner == everyone
        self._drawn = feeder.base_kw * np.array([feeder.consumption.real, feeder.consumption.imag])

    def dispatch(self, now: Conditions, before: Floats, running: Floats, trade_kw: Floats) -> TieDispatch:
        """`before` and `running` are the turbines' last and present status."""
        feeder, terms = self.feeder, self.model.terms(now, running, trade_kw)
        case, at = feeder.case, feeder.columns
        agreement = agree(self._subproblems(terms), len(feeder.lines), self.max_rounds)
        values = terms.lower.copy()
        for area, solution in zip(feeder.areas, agreement.solutions, strict=True):
            values[area.variables] = solution
        if not agreement.converged:
            values = self._by_operator(now, running, trade_kw)
        values = np.where(values > terms.upper - DUST, terms.upper, values)
        values = np.where(values < terms.lower + DUST, terms.lower, values)

        cost = self._owns @ (terms.cost * values) * (feeder.base_kw * case.period_hours)
        cost += self._owns[:, at.output] @ self.model.commitment_costs(before, running)
        default = feeder.base_kw * self._owns[:, at.default] * values[at.default]
        short_kw = feeder.base_kw * values[at.shed] + np.maximum(default, 0.0).sum(axis=(1, 2))
        p_kw, q_kvar = self._drawn.dot(values)
        flow = case.grid.power_flow(p_kw, q_kvar)
        metered = meter(flow, case.min_vm_pu, case.max_vm_pu)
        branch_losses_kw = (
            (flow.from_kva + flow.to_kva).real if metered.solved else np.zeros(len(flow.loading))
        )
        return TieDispatch(
            values=values,
            agreement=agreement,
            cost=cost,
            short_kw=short_kw,
            default_kw=np.abs(default).sum(axis=(1, 2)),
            flow_solved=bool(metered.solved),
            losses_kw=self._owns_branch @ branch_losses_kw,
            vm_pu=metered.vm_pu,
            voltage_violation_pu=(self.owns_bus * metered.outside_pu).max(axis=1),
            overload=(self._owns_branch * metered.loading).max(axis=1, initial=1.0) - 1.0,
        )

    def _subproblems(self, terms: Terms) -> list[Subproblem]:
        given, cost, problems = terms.lower[self.feeder.num_variables :], terms.cost * self._weight, []
        for area, matrices in zip(self.feeder.areas, self._matrices, strict=True):
            curvature, rows, boundary, rows_given, boundary_given = matrices
            own, shift = area.variables, rows_given.dot(given)
            lower = np.concatenate([terms.lower[own], area.lower - shift])
            upper = np.concatenate([terms.upper[own], area.upper - shift])
            offset = boundary_given.dot(given)
            problems.append(
                Subproblem(
                    curvature=curvature,
                    cost=cost[own],
                    rows=rows,
                    lower=lower,
                    upper=upper,
                    boundary=boundary,
                    offset=offset,
                    slot=area.slot,
                )
            )
        return problems

    def _by_operator(self, now: Conditions, running: Floats, trade_kw: Floats) -> Floats:
        """Without agreement, the same trades and commitment are dispatched centrally, within every limit."""
        plan = solve_central(self.model, [now], running, running=running[None], trade_kw=trade_kw[None])
        if not plan.optimal:
            raise RuntimeError("No dispatch keeps the feeder within its limits, even with all load shed.")
        values: Floats = plan.values[0]
        return values
