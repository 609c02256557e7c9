"""One step of the search: the linear programme at the present point, and the move to its solution.

In a period with no watched limit and no store, the programme is a merit order, and is solved as one.
Reactive power has no price of its own, so its optimum lies between vertices. It is steered by curvature:
by Newton's method on the losses while no limit is watched, and else by a piecewise linear cost of moving.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.highs import SparseProgram
from lem_gym._core.kernels import kernel
from lem_gym.mechanisms.network.flow import PRICE_FLOOR
from lem_gym.mechanisms.network.problem import RUNNING, VOLTAGE, Circuit, Point, Problem, Progress, Storage

SEGMENTS, SEGMENT_RATIO = 5, 3.0
PENALTY = 1e3
"""What it costs to break a limit by a kW's worth, over the highest price."""
LEAST_PRICE = 1e-5
"""A wholesale price of zero counts as this share of a typical one, so that free energy is not wasted."""
DUST_KW = 1e-7
LEAST_GRADIENT, NO_RESISTANCE = 1e-12, 1e-15
MAX_NEWTON_SWEEPS, SETTLED_SHARE = 30, 1e-4
"""Reactive power is tuned until no node moves by this share of its range."""
AT_MOVE_LIMIT = 0.999
"""A step of this share of its move limit was stopped by it."""
ZIGZAG, LEAST_REACH = 0.3, 1e-6
"""Turning back by this share of the last step halves the move limit, down to this share of the range."""
STALE_DUAL = 10.0
"""A dual that falls by this factor shows that the step was damped far too much."""
FAR_FROM_SETTLED = 1e300
"""Keeps a case running. It is finite, as infinity marks a case that has not yet stepped."""


class Programme(NamedTuple):
    """A linear programme by columns, in steps from `plan`. Costs are over `scale`.

    Each period has a row for its import, one for each watched limit, and one for each store.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    start: NDArray[np.int32]
    row: NDArray[np.int32]
    entry: Floats
    plan: Floats
    """`[period, variable]`."""
    moves: Ints
    """`[column]`: its place in the flattened plan, or -1."""
    damping: Floats
    """`[column]`: the part of its cost that stands for curvature."""
    row_scale: Floats
    scale: float

    @property
    def sparse(self) -> SparseProgram:
        """The part that the solver sees, with which this record begins."""
        return SparseProgram._make(self[: len(SparseProgram._fields)])


@kernel
def _along(gradient: complex, direction: complex) -> float:
    return gradient.real * direction.real + gradient.imag * direction.imag


@kernel
def _grid_price(problem: Problem, progress: Progress, case: int) -> float:
    price: float = problem.grid_price[case]
    return price if price != 0.0 else LEAST_PRICE * progress.price_scale[case]


@kernel
def _tune_reactive(
    circuit: Circuit, problem: Problem, point: Point, case: int, price: float, plan: Floats
) -> float:
    """Set the reactive power that makes the losses cheapest, and return its linear effect on the import."""
    node, direction, power = problem.node, problem.direction, point.power[case]
    lower, upper, resistance = problem.lower[case], problem.upper[case], circuit.resistance
    gradient, added = point.import_gradient[case], np.zeros(len(resistance))
    for variable in range(len(plan)):
        added[node[variable]] += direction[variable].imag * (plan[variable] - power[variable])
    effect = 0.0
    for _ in range(MAX_NEWTON_SWEEPS):
        moved = 0.0
        for variable in range(len(plan)):
            at = node[variable]
            if direction[variable].real != 0.0 or resistance[at, at] <= NO_RESISTANCE:
                continue
            slope = gradient[at].imag
            for other in range(len(added)):
                slope += 2.0 * resistance[at, other] * added[other]
            # At a negative price losses earn money, and the optimum is at a bound.
            aim = (
                plan[variable] - slope / (2.0 * resistance[at, at])
                if price > 0
                else np.copysign(np.inf, slope)
            )
            step = min(max(aim, lower[variable]), upper[variable]) - plan[variable]
            plan[variable] += step
            added[at] += step
            effect += gradient[at].imag * step
            moved = max(moved, abs(step) / (upper[variable] - lower[variable] + DUST_KW))
        if moved < SETTLED_SHARE:
            break
    return effect


@kernel
def _move(
    circuit: Circuit,
    problem: Problem,
    point: Point,
    progress: Progress,
    case: int,
    plan: Floats,
    gain: Floats,
) -> None:
    """Go to `plan`, note what the linear model expects there, and adapt the move limits.

    `gain` is what one more unit of each variable would add.
    """
    price, watched = progress.marginal_price[case], point.num_watched[case]
    power, reach, last_step = point.power[case], progress.reach[case], progress.last_step[case]
    streak, expected = progress.streak[case], progress.expected_excess[case]
    if watched == 0:
        progress.unsettled[case] += abs(price * _tune_reactive(circuit, problem, point, case, price, plan))
    progress.expected_import[case] = point.import_kw[case]
    for node in range(point.price.shape[1]):
        point.price[case, node] = price * point.import_gradient[case, node]
        for slot in range(watched):
            point.price[case, node] += point.dual[case, slot] * point.gradient[case, slot, node]
    for slot in range(watched):
        expected[slot] = point.excess[case, slot]
    for variable in range(len(plan)):
        lower, upper = problem.lower[case, variable], problem.upper[case, variable]
        node, direction = problem.node[variable], problem.direction[variable]
        new = min(max(plan[variable], lower), upper)
        step, power[variable] = new - power[variable], new
        progress.expected_import[case] += step * _along(point.import_gradient[case, node], direction)
        for slot in range(watched):
            expected[slot] += step * _along(point.gradient[case, slot, node], direction)
        if abs(step) <= DUST_KW:
            continue
        stopped = abs(step) >= AT_MOVE_LIMIT * reach[variable] and lower < new < upper
        if stopped:
            progress.unsettled[case] += abs(gain[variable] * step)
        turned = step * last_step[variable] < 0.0
        streak[variable] = streak[variable] + 1 if stopped and not turned else 0
        if turned and abs(step) > ZIGZAG * abs(last_step[variable]):
            reach[variable] = max(0.5 * abs(step), LEAST_REACH * (upper - lower))
        elif streak[variable] > 1:
            reach[variable] *= streak[variable]
        last_step[variable] = step


@kernel
def _window(
    problem: Problem, point: Point, progress: Progress, case: int, variable: int
) -> tuple[float, float]:
    power, reach = point.power[case, variable], progress.reach[case, variable]
    return max(problem.lower[case, variable], power - reach), min(
        problem.upper[case, variable], power + reach
    )


@kernel
def merit_steps(circuit: Circuit, problem: Problem, point: Point, progress: Progress) -> None:
    """Step every running case that watches no limit."""
    variables = len(problem.node)
    weight, headroom, gain = np.zeros(variables), np.zeros(variables), np.zeros(variables)
    for case in range(len(point.status)):
        if point.status[case] != RUNNING or point.num_watched[case]:
            continue
        value, plan = problem.value[case], point.power[case].copy()
        # Start at the price of importing more than the position, and lower it until the position is met.
        wholesale, deviation = _grid_price(problem, progress, case), problem.deviation_price[case]
        price = wholesale + deviation
        short = problem.position[case] + problem.leeway[case] - point.import_kw[case]
        for variable in range(variables):
            direction = problem.direction[variable]
            if direction.real != 0.0:
                weight[variable] = _along(point.import_gradient[case, problem.node[variable]], direction)
                low, high = _window(problem, point, progress, case, variable)
                margin = value[variable] - price * weight[variable]
                plan[variable] = high if margin > 0.0 or (margin == 0.0 and high > 0.0) else low
                headroom[variable] = high - plan[variable] if weight[variable] > 0.0 else 0.0
                short -= weight[variable] * (plan[variable] - point.power[case, variable])
        for floor in (wholesale, wholesale - deviation):
            while short > 0.0 and price > floor:
                price, best = floor, -1
                for variable in range(variables):
                    if headroom[variable] > 0.0 and value[variable] > price * weight[variable]:
                        price, best = value[variable] / weight[variable], variable
                if best >= 0:
                    plan[best] += min(headroom[best], short / weight[best])
                    short, headroom[best] = short - weight[best] * headroom[best], 0.0
            short -= 2.0 * problem.leeway[case]
        for variable in range(variables):
            gain[variable] = value[variable] - price * weight[variable]
        progress.marginal_price[case], progress.unsettled[case] = price, 0.0
        _move(circuit, problem, point, progress, case, plan, gain)


@kernel
def _curvature(
    circuit: Circuit, problem: Problem, point: Point, progress: Progress, case: int, node: int
) -> float:
    """A bound on the second derivative of cost by reactive power here, if all nodes move at once."""
    price = max(point.price[case, node].real, PRICE_FLOOR * progress.price_scale[case])
    total = 0.0
    for variable in range(len(problem.node)):
        if problem.direction[variable].real != 0.0:
            continue
        other = problem.node[variable]
        total += 2.0 * price * abs(circuit.resistance[node, other])
        for slot in range(point.num_watched[case]):
            if circuit.kind[point.watched[case, slot]] != VOLTAGE:
                # A kvar turns a branch's flow as much as a kW lengthens it.
                turning = point.gradient[case, slot, node].real * point.gradient[case, slot, other].real
                total += point.dual[case, slot] * abs(turning) / max(1.0 + point.excess[case, slot], 0.5)
    return total


def programme(
    circuit: Circuit,
    problem: Problem,
    point: Point,
    progress: Progress,
    storage: Storage,
    market: int,
    cases: Ints,
) -> Programme:
    """The linear programme of some of a market's cases: all of them, if there are stores."""
    rows, columns, entries, scale, highest = _extent(problem, point, progress, len(storage.capacity), cases)
    cost, lower, upper = np.zeros(columns), np.zeros(columns), np.empty(columns)
    damping, moves = np.zeros(columns), np.empty(columns, np.int64)
    row_lower, row_upper, row_scale = np.empty(rows), np.empty(rows), np.empty(rows)
    start, row, entry = np.zeros(columns + 1, np.int32), np.empty(entries, np.int32), np.empty(entries)
    plan = np.empty((len(cases), len(problem.node)))
    whole = Programme(
        cost=cost,
        lower=lower,
        upper=upper,
        row_lower=row_lower,
        row_upper=row_upper,
        start=start,
        row=row,
        entry=entry,
        plan=plan,
        moves=moves,
        damping=damping,
        row_scale=row_scale,
        scale=scale,
    )
    penalty = PENALTY * max(highest, scale)
    columns, entries = _fill(circuit, problem, point, progress, storage, market, cases, penalty, whole)
    return whole._replace(
        cost=cost[:columns] / scale,
        lower=lower[:columns],
        upper=upper[:columns],
        start=start[: columns + 1],
        row=row[:entries],
        entry=entry[:entries],
        moves=moves[:columns],
        damping=damping[:columns],
    )


@kernel
def _extent(
    problem: Problem, point: Point, progress: Progress, stores: int, cases: Ints
) -> tuple[int, int, int, float, float]:
    """A programme's rows, the most columns and entries that it can have, its scale and its highest price."""
    variables = len(problem.node)
    rows = most_columns = most_entries = 0
    scale = highest = 0.0
    for case in cases:
        height = 1 + point.num_watched[case] + stores
        width = height + 1
        for variable in range(variables):
            width += 1 if problem.direction[variable].real != 0.0 else 2 * SEGMENTS
            highest = max(highest, abs(problem.value[case, variable]))
        rows, most_columns, most_entries = rows + height, most_columns + width, most_entries + width * height
        scale, highest = max(scale, progress.price_scale[case]), max(highest, abs(problem.grid_price[case]))
    return rows, most_columns, most_entries, scale, highest


@kernel
def _fill(
    circuit: Circuit,
    problem: Problem,
    point: Point,
    progress: Progress,
    storage: Storage,
    market: int,
    cases: Ints,
    penalty: float,
    out: Programme,
) -> tuple[int, int]:
    """Write a programme's arrays, and return how many columns and entries it has."""
    cost, lower, upper, damping, moves = out.cost, out.lower, out.upper, out.damping, out.moves
    row_lower, row_upper, row_scale = out.row_lower, out.row_upper, out.row_scale
    start, row, entry, plan = out.start, out.row, out.entry, out.plan
    variables, stores = len(problem.node), len(storage.capacity)
    upper[:], moves[:], row_lower[:], row_upper[:], row_scale[:] = np.inf, -1, -np.inf, np.inf, 1.0
    column = entries = top = 0
    for period in range(len(cases)):
        case = cases[period]
        watched, deviation = point.num_watched[case], problem.deviation_price[case]
        price, short = _grid_price(problem, progress, case), problem.position[case] - point.import_kw[case]
        store_row = top + 1 + watched

        for slot in range(watched):
            steepest = LEAST_GRADIENT
            for gradient in point.gradient[case, slot]:
                steepest = max(steepest, abs(gradient.real), abs(gradient.imag))
            if np.isnan(point.dual[case, slot]):
                point.dual[case, slot] = abs(price) / steepest
            row_scale[top + 1 + slot], row_upper[top + 1 + slot] = (
                steepest,
                -point.excess[case, slot] / steepest,
            )
            cost[column], row[entries], entry[entries] = penalty, top + 1 + slot, -1.0
            column, entries = column + 1, entries + 1
            start[column] = entries
        for store in range(stores):
            row_upper[store_row + store] = storage.initial[market, store] if period == 0 else 0.0

        for variable in range(variables):
            node, direction, power = (
                problem.node[variable],
                problem.direction[variable],
                point.power[case, variable],
            )
            weight = _along(point.import_gradient[case, node], direction)
            margin = problem.value[case, variable] - price * weight
            low, high = _window(problem, point, progress, case, variable)
            store, stored = (variable - storage.first_variable) // 2, 0.0
            if 0 <= store < stores:
                charging = (variable - storage.first_variable) % 2 == 0
                stored = 1.0 if charging else 1.0 / storage.efficiency[store]
                row_upper[store_row + store] += stored * power
            plan[period, variable] = power
            pieces, curvature, longest = 1, 0.0, 0.0
            if direction.real == 0.0:
                pieces = 2 * SEGMENTS if watched else 0
                curvature = _curvature(circuit, problem, point, progress, case, node) if watched else 0.0
                longest = max(high - power, power - low)
            elif watched == 0 and stored == 0.0 and abs(margin) > deviation * abs(weight):
                # No price that the import can have would change this block's side of the margin.
                pieces, plan[period, variable] = 0, high if margin > 0.0 else low
                short -= weight * (plan[period, variable] - power)
            for piece in range(pieces):
                lower[column], upper[column], damping[column] = low - power, high - power, 0.0
                if pieces > 1:
                    far = longest / SEGMENT_RATIO ** (piece // 2)
                    near = far / SEGMENT_RATIO if piece // 2 < SEGMENTS - 1 else 0.0
                    sign = 1.0 if piece % 2 else -1.0
                    length = max(min(far, high - power if sign > 0 else power - low) - near, 0.0)
                    lower[column], upper[column] = min(sign * length, 0.0), max(sign * length, 0.0)
                    damping[column] = sign * curvature * (near + 0.5 * length)
                if lower[column] == 0.0 and upper[column] == 0.0:
                    continue
                cost[column], moves[column] = damping[column] - margin, period * variables + variable
                row[entries], entry[entries] = top, weight
                entries += deviation > 0.0
                for slot in range(watched):
                    slope = _along(point.gradient[case, slot, node], direction)
                    row[entries], entry[entries] = top + 1 + slot, slope / row_scale[top + 1 + slot]
                    entries += 1
                if stored != 0.0:
                    row[entries], entry[entries] = store_row + store, -stored
                    entries += 1
                column += 1
                start[column] = entries

        for sign in (-1.0, 1.0):
            if deviation > 0.0:
                row_lower[top], row_upper[top] = short - problem.leeway[case], short + problem.leeway[case]
                cost[column], lower[column], upper[column], damping[column] = deviation, 0.0, np.inf, 0.0
                row[entries], entry[entries] = top, sign
                column, entries = column + 1, entries + 1
                start[column] = entries
        top = store_row + stores
        for store in range(stores):  # the charge after this period
            row_lower[store_row + store] = row_upper[store_row + store]
            row[entries], entry[entries], damping[column] = store_row + store, 1.0, 0.0
            entries += 1
            if period + 1 < len(cases):
                lower[column], upper[column] = 0.0, storage.capacity[store]
                row[entries], entry[entries] = top + 1 + point.num_watched[cases[period + 1]] + store, -1.0
                entries += 1
            else:
                lower[column], upper[column] = (
                    storage.final_lower[market, store],
                    storage.final_upper[market, store],
                )
            column += 1
            start[column] = entries
        if column < len(cost):
            lower[column], upper[column], damping[column] = 0.0, np.inf, 0.0
    return column, entries


@kernel
def _keep_one_direction(
    problem: Problem, progress: Progress, storage: Storage, cases: Ints, plan: Floats
) -> bool:
    """Where a store charges and discharges at once, forbid the direction that moves less energy."""
    forbidden = False
    for period in range(len(cases)):
        for store in range(len(storage.capacity)):
            charge = storage.first_variable + 2 * store
            gained, lost = plan[period, charge], -plan[period, charge + 1] / storage.efficiency[store]
            if min(gained, lost) > DUST_KW:
                forbidden = True
                if gained >= lost:
                    problem.lower[cases[period], charge + 1] = 0.0
                    plan[period, charge], plan[period, charge + 1] = gained - lost, 0.0
                else:
                    problem.upper[cases[period], charge] = 0.0
                    plan[period, charge], plan[period, charge + 1] = (
                        0.0,
                        (gained - lost) * storage.efficiency[store],
                    )
    return forbidden


@kernel
def take_solution(
    circuit: Circuit,
    problem: Problem,
    point: Point,
    progress: Progress,
    storage: Storage,
    cases: Ints,
    solved: Programme,
    steps: Floats,
    row_dual: Floats,
) -> None:
    """Move to the solution of `programme`."""
    plan, variables = solved.plan, len(problem.node)
    gain, damped = np.zeros(plan.shape), np.zeros(len(cases))
    for column in range(len(steps)):
        if solved.moves[column] >= 0:
            period, variable = divmod(solved.moves[column], variables)
            plan[period, variable] += steps[column]
            damped[period] += solved.damping[column] * steps[column]
            reduced = solved.cost[column]
            for at in range(solved.start[column], solved.start[column + 1]):
                reduced -= solved.entry[at] * row_dual[solved.row[at]]
            gain[period, variable] = max(gain[period, variable], abs(reduced) * solved.scale)
    changed, top = _keep_one_direction(problem, progress, storage, cases, plan), 0
    for period in range(len(cases)):
        case = cases[period]
        price = _grid_price(problem, progress, case)
        progress.marginal_price[case] = price - row_dual[top] * solved.scale
        progress.unsettled[case] = FAR_FROM_SETTLED if changed else damped[period]
        for slot in range(point.num_watched[case]):
            per_dual = solved.scale / solved.row_scale[top + 1 + slot]
            dual = max(-row_dual[top + 1 + slot], 0.0) * per_dual
            if point.dual[case, slot] > STALE_DUAL * (dual + per_dual):  # so the curvature was far too high
                progress.unsettled[case] = FAR_FROM_SETTLED
            point.dual[case, slot] = dual
        top += 1 + point.num_watched[case] + len(storage.capacity)
        _move(circuit, problem, point, progress, case, plan[period], gain[period])
