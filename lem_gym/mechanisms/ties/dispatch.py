"""Delivering one period: ADMM on the linear model, then the AC flow, which checks it and finds the losses."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.grid.metering import meter
from lem_gym.mechanisms.ties.admm import Subproblem, agree
from lem_gym.mechanisms.ties.central import solve_central
from lem_gym.mechanisms.ties.period import Conditions, PeriodModel, Terms

# A subproblem must be strictly convex, and reactive power is free. These break the ties; nobody pays them.
CURVATURE, REACTIVE_CURVATURE, TIE_REACTIVE_CURVATURE = 1e-3, 3e-3, 2e-2
ROOT_CURVATURE = 1e-6
DUST = 1e-9
"""A value this near a bound is on it; otherwise the penalty would magnify rounding errors."""
OWN_LOAD_FIRST = 1.001
"""A default counts this much more than shedding, so that a seller sheds its own load first."""
VALUES_AT_ONCE = 1_000_000
"""Cases are dispatched a few at a time, which bounds the memory that a step takes."""


class TieDispatch(NamedTuple):
    """Every array has a leading `[case]`, unless it comes from `dispatch_one`."""

    values: Floats
    """`[column]`."""
    converged: Bools
    """If ADMM did not, the central LP has stood in."""
    rounds: Ints
    residuals: NDArray[Any]
    """For each case, an array `[round, primal or dual, 3]`: in voltage, angle and reactive power."""
    mismatch: Floats
    """`[3]`: the last of those primal residuals."""
    flow_solved: Bools
    """If the AC flow has no solution, the voltage has collapsed, and no losses are known."""
    vm_pu: Floats
    """`[bus]`, by the AC flow."""
    cost: Floats
    """`[participant]`, as are the rest: money for fuel, commitment, real-time trade and penalties."""
    short_kw: Floats
    """Load shed, and sales not delivered."""
    default_kw: Floats
    """Trades not honoured, either way."""
    losses_kw: Floats
    voltage_violation_pu: Floats
    overload: Floats


class _AreaMatrices(NamedTuple):
    """An area's rows and boundary, split into the part in its own variables and the part in what is given."""

    curvature: Floats
    columns: Floats
    boundary: Floats
    rows_given: Floats
    boundary_given: Floats


def times(matrix: Floats, vectors: Floats) -> Floats:
    """`matrix` times each of `vectors`. One product of two matrices would round by the size of the batch."""
    product: Floats = (matrix @ np.ascontiguousarray(vectors)[:, :, None])[:, :, 0]
    return product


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
        self._areas = [
            _AreaMatrices(
                curvature=curvature[area.variables],
                columns=area.rows[:, area.variables].T.copy(),
                boundary=area.boundary.take(area.variables, axis=1),
                rows_given=area.rows[:, given].copy(),
                boundary_given=area.boundary[:, given].copy(),
            )
            for area in feeder.areas
        ]
        everyone = np.arange(len(feeder.case.participants))[:, None]
        self._owns = (feeder.variable_owner == everyone).astype(float)
        self.owns_bus, self._owns_branch = feeder.owner == everyone, feeder.branch_owner == everyone
        self._drawn = feeder.base_kw * np.array([feeder.consumption.real, feeder.consumption.imag])
        values_per_case = self.owns_bus.size + sum(len(area.variables) ** 2 for area in feeder.areas)
        self._cases_at_once = max(1, VALUES_AT_ONCE // values_per_case)

    def dispatch(self, now: Conditions, before: Floats, running: Floats, trade_kw: Floats) -> TieDispatch:
        """Deliver `trade_kw` `[case, tie]`. `before` and `running` are the turbines' last and new status."""
        parts = [
            slice(first, first + self._cases_at_once) for first in range(0, len(running), self._cases_at_once)
        ]
        done = [self._dispatch(now.at(part), before[part], running[part], trade_kw[part]) for part in parts]
        return done[0] if len(done) == 1 else TieDispatch._make(map(np.concatenate, zip(*done, strict=True)))

    def dispatch_one(self, now: Conditions, before: Floats, running: Floats, trade_kw: Floats) -> TieDispatch:
        """The same for one period, with no leading `[case]` on either side."""
        both = self._dispatch(now.at(None), before[None], running[None], trade_kw[None])
        return TieDispatch._make(field[0] for field in both)

    def _dispatch(self, now: Conditions, before: Floats, running: Floats, trade_kw: Floats) -> TieDispatch:
        feeder, terms = self.feeder, self.model.terms(now, running, trade_kw)
        case, at = feeder.case, feeder.columns
        agreement = agree(self._subproblems(terms), len(feeder.lines), self.max_rounds)
        values = terms.lower.copy()
        for area, solution in zip(feeder.areas, agreement.solutions, strict=True):
            values[:, area.variables] = solution
        for index in np.flatnonzero(~agreement.converged).tolist():
            values[index] = self._by_operator(now.at(index), running[index], trade_kw[index])
        values = np.where(values > terms.upper - DUST, terms.upper, values)
        values = np.where(values < terms.lower + DUST, terms.lower, values)

        cost = times(self._owns, terms.cost * values) * (feeder.base_kw * case.period_hours)
        cost += times(self._owns[:, at.output], self.model.commitment_costs(before, running))
        default_kw, by_end = feeder.base_kw * values[:, at.default.ravel()], self._owns[:, at.default.ravel()]
        flow = case.grid.power_flow(times(self._drawn[0], values), times(self._drawn[1], values))
        metered = meter(flow, case.min_vm_pu, case.max_vm_pu)
        branch_losses_kw = np.where(metered.solved[:, None], flow.from_kva.real + flow.to_kva.real, 0.0)
        residuals = np.empty(len(values), dtype=object)
        for index, rounds in enumerate(agreement.rounds.tolist()):
            residuals[index] = agreement.residuals[index, :rounds]
        return TieDispatch(
            values=values,
            converged=agreement.converged,
            rounds=agreement.rounds,
            residuals=residuals,
            mismatch=agreement.residuals[np.arange(len(values)), agreement.rounds - 1, 0],
            flow_solved=metered.solved,
            vm_pu=metered.vm_pu,
            cost=cost,
            short_kw=feeder.base_kw * values[:, at.shed] + times(by_end, np.maximum(default_kw, 0.0)),
            default_kw=times(by_end, np.abs(default_kw)),
            losses_kw=times(self._owns_branch.astype(float), branch_losses_kw),
            voltage_violation_pu=(self.owns_bus * metered.outside_pu[:, None]).max(axis=2),
            overload=(self._owns_branch * metered.loading[:, None]).max(axis=2, initial=1.0) - 1.0,
        )

    def _subproblems(self, terms: Terms) -> list[Subproblem]:
        given, cost, problems = terms.lower[:, self.feeder.num_variables :], terms.cost * self._weight, []
        for area, matrices in zip(self.feeder.areas, self._areas, strict=True):
            own, shift = area.variables, times(matrices.rows_given, given)
            problems.append(
                Subproblem(
                    curvature=matrices.curvature,
                    columns=matrices.columns,
                    boundary=matrices.boundary,
                    slot=area.slot,
                    cost=cost.take(own, axis=1),
                    lower=np.concatenate([terms.lower.take(own, axis=1), area.lower - shift], axis=1),
                    upper=np.concatenate([terms.upper.take(own, axis=1), area.upper - shift], axis=1),
                    offset=times(matrices.boundary_given, given),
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
