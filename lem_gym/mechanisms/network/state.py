"""What the search knows and keeps of each case, as tables of records.

Units and signs are those of `problem.py`. Kernels write `variable.power`, and numpy `variables["power"]`.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import inlined, routine, spliced
from lem_gym._core.records import Record, Records, record_type
from lem_gym.grid.units import Complexes
from lem_gym.mechanisms.network.problem import MAX_WATCHED, RUNNING, Circuit, Problem, Storage

PRICE_FLOOR = 0.02
"""In tolerances and curvatures, no price counts as less than this share of a typical one."""
LEAST_PRICE = 1e-5
"""A wholesale price of zero counts as this share of a typical one, so that free energy is not wasted."""
DUST_KW = 1e-7
NO_STORE = -1

CASE = record_type(
    status=int,
    grid_price=float,
    deviation_price=float,
    position=float,
    leeway=float,  # how far the import may be off the position for free: zero, except in the pricing run
    price_scale=float,  # a typical price, to which tolerances are relative
    highest_price=float,
    import_kw=float,
    num_watched=int,
    marginal_price=float,  # of import, with the cost of deviating
    expected_import=float,  # by the linear model, after the last step
    unsettled=float,  # money that the last step left on the table: infinite before the first
)
VARIABLE = record_type(
    node=int,
    direction=complex,  # the load that one unit of it puts on its node
    value=float,
    lower=float,
    upper=float,
    store=int,  # the store that it charges or discharges, or NO_STORE
    stored=float,  # what one unit of it adds to that store's charge
    power=float,  # its level now
    import_slope=float,  # what one more unit would add to the import
    plan=float,  # its level at the optimum of the linear model
    gain=float,  # what one more unit would add there
    reach=float,  # its move limit
    last_step=float,
    streak=int,  # steps in a row that went the same way and were stopped by the move limit
)
NODE = record_type(
    fixed=complex,  # load that the market does not decide
    asked=complex,  # that, and the variables' load
    load=complex,  # the last load at which the power flow converged
    voltage=complex,  # at that load
    import_gradient=complex,
    price=complex,  # the marginal cost of load
)
WATCHED = record_type(
    limit=int,
    excess=float,  # by how much it is broken now, as a share of it
    expected_excess=float,  # by the linear model, after the last step
    dual=float,  # the welfare that a unit of excess would add: NaN until a programme has held it
)
STORE = record_type(
    charging=int,  # its variable for that; the next one discharges
    capacity=float,
    initial=float,
    final_lower=float,
    final_upper=float,
)


class State(NamedTuple):
    """Shapes are for one case, as `one_case` gives it. A whole search's have a leading `[case]`."""

    case: Record
    variables: Records
    """`[variable]`."""
    nodes: Records
    """`[node]`."""
    watched: Records
    """`[slot]`: the first `num_watched` hold the limits that have been broken so far."""
    gradient: Complexes
    """`[slot, node]`: of those limits' excesses."""


def opening_state(circuit: Circuit, problem: Problem) -> State:
    """Nothing is traded, and no limit is watched."""
    cases, nodes = problem.fixed.shape
    slots = min(len(circuit.limits), MAX_WATCHED)
    state = State(
        case=np.zeros(cases, CASE),
        variables=np.zeros(problem.value.shape, VARIABLE),
        nodes=np.zeros((cases, nodes), NODE),
        watched=np.zeros((cases, slots), WATCHED),
        gradient=np.empty((cases, slots, nodes), dtype=complex),
    )
    state.nodes["voltage"] = circuit.no_load
    return state


def pose(state: State, problem: Problem, storage: Storage) -> None:
    """Set a problem. The dispatch, its flow and the watched limits stay, as the point to start from."""
    case, variables = state.case, state.variables
    case["status"], case["unsettled"], case["price_scale"] = RUNNING, np.inf, _typical_price(problem)
    case["highest_price"] = np.maximum(case["price_scale"], np.abs(problem.value).max(axis=1, initial=0.0))
    case["grid_price"] = case["marginal_price"] = problem.grid_price
    case["deviation_price"], case["position"] = problem.deviation_price, problem.position
    case["leeway"] = case["expected_import"] = state.watched["expected_excess"] = 0.0
    state.nodes["fixed"] = problem.fixed

    _pose_variables(variables, problem.node, problem.direction, problem.value, problem.lower, problem.upper)
    for store, efficiency in enumerate(storage.efficiency):
        both_ways = variables[:, storage.first_variable + 2 * store :][:, :2]
        both_ways["store"], both_ways["stored"] = store, (1.0, 1.0 / efficiency)


@routine
def _pose_variables(
    variables: Records, node: Ints, direction: Complexes, value: Floats, lower: Floats, upper: Floats
) -> None:
    for case in range(len(variables)):
        for index, own in enumerate(variables[case]):
            own.node, own.direction, own.store = node[index], direction[index], NO_STORE
            own.value, own.lower, own.upper = value[case, index], lower[case, index], upper[case, index]
            own.power = min(max(own.power, own.lower), own.upper)
            own.reach, own.last_step, own.streak = np.inf, 0.0, 0


def store_table(storage: Storage, markets: int) -> Records:
    """`[market, store]`."""
    stores = np.empty((markets, len(storage.capacity)), STORE)
    if stores.size:
        stores["charging"] = storage.first_variable + 2 * np.arange(len(storage.capacity))
        stores["capacity"], stores["initial"] = storage.capacity, storage.initial
        stores["final_lower"], stores["final_upper"] = storage.final_lower, storage.final_upper
    return stores


def _typical_price(problem: Problem) -> Floats:
    """`[case]`: the geometric mean, so that one bid at the value of lost load does not loosen tolerances."""
    priced = (problem.value != 0) & (problem.upper > problem.lower)
    logarithms = np.log(np.where(priced, np.abs(problem.value), 1.0)).sum(axis=1)
    count = priced.sum(axis=1)
    scale = np.maximum(np.exp(logarithms / np.maximum(count, 1)) * (count > 0), np.abs(problem.grid_price))
    return np.where(scale > 0, scale, 1.0)


@spliced
def one_case(states: State, index: int) -> State:
    return State(
        states.case[index],
        states.variables[index],
        states.nodes[index],
        states.watched[index],
        states.gradient[index],
    )


@inlined
def along(gradient: complex, direction: complex) -> float:
    """The change that a unit of load in this direction makes."""
    return gradient.real * direction.real + gradient.imag * direction.imag


@inlined
def wholesale_price(case: Record) -> float:
    price: float = case.grid_price if case.grid_price != 0.0 else LEAST_PRICE * case.price_scale
    return price


@inlined
def window(variable: Record) -> tuple[float, float]:
    """The lowest and highest level that the next step may reach."""
    power, reach = variable.power, variable.reach
    return max(variable.lower, power - reach), min(variable.upper, power + reach)
