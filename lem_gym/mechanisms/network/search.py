"""Sequential linear programming over the injections.

Each round runs the AC flow, watches the limits that it breaks, and moves to the optimum of the linear model.
It ends when the flow agrees with the model and keeps every limit. A market's result depends on that market's
problem alone: nothing is carried between calls or shared within a batch.
"""

import numpy as np

from lem_gym._core.arrays import Ints
from lem_gym._core.records import Records
from lem_gym.grid.units import Complexes
from lem_gym.mechanisms.network.assessment import NO_EXCESS, assess
from lem_gym.mechanisms.network.linear_model import write_programmes
from lem_gym.mechanisms.network.merit_order import plan_by_merit
from lem_gym.mechanisms.network.move import move
from lem_gym.mechanisms.network.problem import FAILED, INFEASIBLE, OPTIMAL, RUNNING, Circuit, Problem, Storage
from lem_gym.mechanisms.network.programme import UNSOLVED, solve_by_highs
from lem_gym.mechanisms.network.simplex import solve_small
from lem_gym.mechanisms.network.solution import read_solutions
from lem_gym.mechanisms.network.state import State, opening_state, pose, store_table

GAP, WIDEST_GAP = 1e-5, 1e-4
"""The linear model's error at which the search stops, as a share of the money that changes hands."""
PATIENCE, MAX_ROUNDS = 15, 150
"""Several blocks at the margin zigzag for ever smaller gains, so after some rounds the gap widens."""
WIDENING = 1.2
"""The gap's growth in each round after those."""
HOPELESS_EXCESS = 1e-3
"""A search that runs out of rounds while even its linear model breaks a limit by this is infeasible."""
LEEWAY = 3e-3
"""In the pricing run, as a share of the power traded: more than two searches' imports can differ by."""
LEAST_LEEWAY_KW = 1e-6
NO_STORAGE = Storage(0, np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)))


def search(
    circuit: Circuit,
    problem: Problem,
    opening: Ints,
    storage: Storage = NO_STORAGE,
    start: State | None = None,
    gap: float = GAP,
) -> State:
    """Solve every case. Market i has those from `opening[i]` up to `opening[i + 1]`.

    `start` is the solution of a like problem, and is used up.
    """
    state = opening_state(circuit, problem) if start is None else start
    stores = store_table(storage, len(opening) - 1)
    pose(state, problem, storage)
    for done in range(MAX_ROUNDS):
        wide = max(gap, min(gap * WIDENING ** (done - PATIENCE), WIDEST_GAP))
        if not assess(circuit, state, opening, coupled=stores.size > 0, gap=wide):
            return state
        _step(circuit, state, opening, stores)

    status, hopeless = state.case["status"], (state.watched["expected_excess"] > HOPELESS_EXCESS).any(axis=1)
    np.copyto(status, np.where(hopeless, INFEASIBLE, FAILED), where=status == RUNNING)
    return state


def settlement_prices(
    circuit: Circuit, problem: Problem, opening: Ints, storage: Storage, state: State
) -> Complexes:
    """`[case, node]`: the prices of a solved state, which is used up.

    Where the import meets the position, any price of import within the deviation's cost may support the
    dispatch, and rounding would choose among them. One more step, with a little leeway around the position,
    finds the one nearest the wholesale price.
    """
    price: Complexes = state.nodes["price"].copy()
    case, status = state.case, state.case["status"].copy()
    leeway = LEEWAY * np.abs(state.variables["power"]).sum(axis=1) + LEAST_LEEWAY_KW
    on_position = np.abs(case["import_kw"] - problem.position) < leeway
    unsure = (status == OPTIMAL) & (problem.deviation_price > 0) & on_position
    if unsure.any():
        stores = store_table(storage, len(opening) - 1)
        pose(state, problem, storage)
        case["leeway"], case["status"] = leeway, np.where(unsure | (stores.size > 0), RUNNING, status)
        assess(circuit, state, opening, coupled=stores.size > 0, gap=0.0)
        _step(circuit, state, opening, stores, for_prices=True)
        unsure &= (case["status"] != FAILED) & (state.watched["expected_excess"] <= NO_EXCESS).all(axis=1)
        price[unsure] = state.nodes["price"][unsure]
    return price


def _step(
    circuit: Circuit, state: State, opening: Ints, stores: Records, *, for_prices: bool = False
) -> None:
    """Move every running case to the optimum of its linear model."""
    needs_programme = state.case["status"] == RUNNING
    if not stores.size:
        plan_by_merit(state.case, state.variables)
        needs_programme &= state.case["num_watched"] > 0
    if len(cases := needs_programme.nonzero()[0]):
        programmes = write_programmes(circuit, state, opening, stores, cases)
        solve_small(programmes, for_prices=for_prices)
        for left in (programmes.each["status"] == UNSOLVED).nonzero()[0]:
            solve_by_highs(programmes, programmes.each[left])
        read_solutions(state, stores, cases, programmes)
    move(circuit.resistance, state, np.empty(len(circuit.no_load)))
