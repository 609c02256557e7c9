"""The dispatch that the priced protocols converge to, solved directly.

A quadratic programme keeps the linear model's voltages within limits. The AC flow at its solution then
corrects the model's intercept, until the two agree.
"""

from dataclasses import dataclass

import daqp
import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.mechanisms.balance import Pools, balance, market_depth, ration
from lem_gym.mechanisms.consensus.feeder import TIGHT_FLOW_PU, ConsensusFeeder
from lem_gym.mechanisms.curves import NetCurves

AGREEMENT_PU = 2e-5
"""The linear model ends this near the AC flow. It aims as far inside the limits, so they hold in AC."""
OPTIMUM_AGREEMENT_PU = 1e-9
SLOPE_ALLOWANCE = 1.15
"""Losses make the AC flow steeper than the linear model. This saves corrections and changes no result."""
MAX_CORRECTIONS = 30
LEAST_CURVATURE = 1e-6
"""In the market's own units. It breaks the ties of linear curves."""
NUDGE = 1e-2
"""The AC flow's slopes are taken over this share of a typical trade."""
WIDENINGS_PU = 1e-4 * 2.0 ** np.arange(14)
SOLVER_TOLERANCE = 1e-10
EQUALITY = 5
"""DAQP's flag."""


@dataclass(frozen=True)
class ConsensusDispatch:
    demand: Floats
    """`[market, agent]`, net kW."""
    price: Floats
    """`[market, agent]`."""
    rounds: Ints
    converged: Bools

    def put(self, markets: Ints, other: "ConsensusDispatch") -> None:
        for name, values in vars(other).items():
            getattr(self, name)[markets] = values


def unmanaged(curves: NetCurves) -> ConsensusDispatch:
    """One price, with no regard to voltage."""
    markets, agents = curves.linear.shape
    demand, price = balance(curves, Pools.single(agents))
    return ConsensusDispatch(
        demand, price.repeat(agents, axis=1), np.ones(markets, dtype=np.int64), curves.can_balance()
    )


def within_limits(curves: NetCurves, feeder: ConsensusFeeder, optimal: bool = False) -> ConsensusDispatch:
    """Nodal prices and a dispatch within the AC limits. Where there is none: `unmanaged`, not converged.

    With `optimal`, the slopes are also the AC flow's, which makes the result a stationary point of the AC
    problem. That is slower, so otherwise it is only the second attempt. The last attempt gives up the margin
    inside the limits, for a grid that is at one of them already when nobody trades.
    """
    dispatch = unmanaged(curves)
    flow = feeder.flow(dispatch.demand)
    violating = np.flatnonzero(dispatch.converged & ((flow.violation_pu > 0) | ~flow.solved))
    dispatch.converged[violating] = False
    if len(violating):
        _correct(curves, feeder, dispatch, violating, dispatch.demand[violating], flow.vm_pu[violating])
    again = violating if optimal else violating[~dispatch.converged[violating]]
    for market in again[:, None]:
        own = curves.of(market)
        least_trade = ration(own.within(np.zeros_like(own.most)), own, Pools.single(len(feeder.position)))
        # Half the tolerance outside the limits keeps rounding from shutting out a dispatch on them.
        for start, margin in ((dispatch.demand[market], 1.0), (least_trade, -0.5)):
            vm_pu = feeder.flow(start, TIGHT_FLOW_PU).vm_pu
            _correct(curves, feeder, dispatch, market, start, vm_pu, ac_slopes=True, margin=margin)
            if dispatch.converged[market[0]]:
                break
    return dispatch


def nearest_within_limits(demand: Floats, curves: NetCurves, feeder: ConsensusFeeder) -> ConsensusDispatch:
    """The balanced dispatch within the limits that moves `demand` least."""
    return within_limits(curves._replace(linear=demand, quadratic=np.full_like(demand, 0.5)), feeder)


def _correct(
    curves: NetCurves,
    feeder: ConsensusFeeder,
    dispatch: ConsensusDispatch,
    markets: Ints,
    demand: Floats,
    vm_pu: Floats,
    ac_slopes: bool = False,
    margin: float = 1.0,
) -> None:
    """From `demand` and its voltages, write into `dispatch` for the markets that settle.

    `ac_slopes` takes one market at a time. The model aims `margin` times its tolerance inside the limits.
    """
    curves, everyone = curves.of(markets), Pools.single(len(feeder.position))
    agreement = OPTIMUM_AGREEMENT_PU if ac_slopes else AGREEMENT_PU
    programmes = _Programmes(curves, SLOPE_ALLOWANCE * feeder.vm_per_kw[feeder.watched])
    inward, vm_pu = margin * agreement, vm_pu[:, feeder.watched]
    going = np.arange(len(markets))
    for corrections in range(1, MAX_CORRECTIONS + 1):
        if ac_slopes:
            programmes = _Programmes(curves, feeder.ac_sensitivity(demand[0], NUDGE * programmes.power[0, 0]))
        intercept = vm_pu - programmes.voltage_change(demand)
        lowest, highest = feeder.min_vm_pu + inward - intercept, feeder.max_vm_pu - inward - intercept
        demand, price, feasible = programmes.solve(going, lowest, highest)
        # The first model is made far from the limits, and can be infeasible when the AC problem is not.
        widened = ac_slopes and corrections <= 2 and not feasible[0]
        if widened:
            demand = programmes.least_violation(lowest, highest)
        bounds = curves.of(going)
        demand = ration(bounds.within(demand), bounds, everyone)  # takes out the solver's rounding
        flow = feeder.flow(demand, agreement / 20)
        vm_pu = flow.vm_pu[:, feeder.watched]
        error = np.abs(vm_pu - intercept - programmes.voltage_change(demand))
        matters = programmes.binding(going) | (feeder.outside(flow.vm_pu)[:, feeder.watched] > 0) | ac_slopes
        agreed = (error * matters).max(axis=1, initial=0.0) <= agreement
        good = feasible & agreed & flow.solved & (flow.violation_pu <= OPTIMUM_AGREEMENT_PU)
        rounds = np.full(good.sum(), corrections + 1)
        dispatch.put(markets[going[good]], ConsensusDispatch(demand[good], price[good], rounds, good[good]))
        unsettled = (feasible & ~agreed) | widened
        going, demand, vm_pu = going[unsettled], demand[unsettled], vm_pu[unsettled]
        if not len(going):
            return


class _Programmes:
    """A quadratic programme for each market, in its own units. A solve starts from the last duals."""

    def __init__(self, curves: NetCurves, vm_per_kw: Floats) -> None:
        self.vm_per_kw, agents = vm_per_kw, vm_per_kw.shape[1]
        self.power = curves.capped(market_depth(curves)).largest_trade().mean(axis=1, keepdims=True)
        self.power[self.power == 0] = 1.0
        self.money = (np.abs(curves.linear) + curves.quadratic * self.power).mean(axis=1, keepdims=True)
        self.money[self.money == 0] = 1.0
        self.curvature = np.maximum(2 * curves.quadratic * self.power / self.money, LEAST_CURVATURE)
        self.cost = -curves.linear / self.money
        self.row_size = np.abs(vm_per_kw).max(axis=1)
        self.rows = np.vstack([np.ones(agents), vm_per_kw / self.row_size[:, None]])
        # The constraints are the agents' bounds, the balance, and then the voltages.
        self.voltages = slice(agents + 1, None)
        self.lower, self.upper, self.duals = np.zeros((3, len(self.cost), agents + len(self.rows)))
        self.lower[:, :agents], self.upper[:, :agents] = curves.least / self.power, curves.most / self.power
        self.sense = np.zeros(agents + len(self.rows), dtype=np.intc)
        self.sense[agents] = EQUALITY

    def voltage_change(self, demand: Floats) -> Floats:
        # One product for each market, so that its digits don't depend on the batch.
        change: Floats = np.matmul(self.vm_per_kw, demand[:, :, None])[:, :, 0]
        return change

    def binding(self, markets: Ints) -> Bools:
        binds: Bools = self.duals[markets, self.voltages] != 0
        return binds

    def solve(self, markets: Ints, lowest: Floats, highest: Floats) -> tuple[Floats, Floats, Bools]:
        """Net demands, nodal prices and feasibility, with `voltage_change` from `lowest` to `highest`."""
        agents, power = self.rows.shape[1], self.power[markets]
        self.lower[markets, self.voltages] = lowest / (self.row_size * power)
        self.upper[markets, self.voltages] = highest / (self.row_size * power)
        demand, feasible = np.zeros((len(markets), agents)), np.zeros(len(markets), dtype=bool)
        hessian = np.zeros((agents, agents))
        diagonal = hessian.reshape(-1)[:: agents + 1]
        for place, market in enumerate(markets.tolist()):
            diagonal[:] = self.curvature[market]
            problem = (
                hessian,
                self.cost[market],
                self.rows,
                self.upper[market],
                self.lower[market],
                self.sense,
            )
            solution, _, status, info = daqp.solve(
                *problem, dual_start=self.duals[market], primal_tol=SOLVER_TOLERANCE
            )
            if status < 0:
                solution, _, status, info = daqp.solve(*problem, primal_tol=SOLVER_TOLERANCE)
            if status > 0:
                demand[place], self.duals[market], feasible[place] = solution, info["lam"], True
        price = np.matmul(self.duals[markets, None, agents:], self.rows)[:, 0]
        return demand * power, price * self.money[markets], feasible

    def least_violation(self, lowest: Floats, highest: Floats) -> Floats:
        """`[1, agent]`: the dispatch of a single market, under limits widened just enough to be feasible."""
        for widening in WIDENINGS_PU:
            demand, _, feasible = self.solve(np.arange(1), lowest - widening, highest + widening)
            if feasible[0]:
                break
        return demand
