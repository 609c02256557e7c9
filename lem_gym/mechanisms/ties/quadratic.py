"""Small, strictly convex quadratic programmes, by the dual active-set method of Goldfarb and Idnani.

A dispatch solves about fifty of these, each in a few microseconds, which is less than Python needs to call a
solver. The tests check this one against DAQP.

Some constraints are *held* at a bound, and the point is the least cost given those. The method holds the
most broken constraint too, and lets go of each held one whose multiplier that brings to zero, until nothing
is broken. Constraints are numbered with the variables' bounds first, and then the rows.
"""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.kernels import routine

AT_LOWER, FREE, AT_UPPER = -1, 0, 1
"""How a constraint is held, which is also the sign that its multiplier must have."""
PRIMAL_TOLERANCE, DUAL_TOLERANCE = 1e-9, 1e-12
NO_RESPONSE = 1e-11
"""A constraint that yields less than this to a unit of force is fixed by the held ones."""
STEPS_PER_VARIABLE = 50


class Quadratic(NamedTuple):
    """Minimise `cost @ x + x @ hessian @ x / 2`, with x and then `x @ columns` within the bounds."""

    hessian: Floats
    cost: Floats
    columns: Floats
    """`[variable, row]`."""
    lower: Floats
    upper: Floats


class Room(NamedTuple):
    """To work in. After a solve, `vectors[0]` begins with the solution."""

    unknowns: Ints
    """The free variables, and then the held rows, whose multipliers are unknown."""
    factors: Floats
    """L and D of the unknowns' equations, whose matrix is L D L'."""
    vectors: Floats


def room_for(variables: int, rows: int) -> Room:
    unknowns = variables + min(rows, variables + 1)
    return Room(
        np.empty(variables + rows, dtype=np.int64),
        np.empty((unknowns, unknowns)),
        np.empty((6, variables + rows)),
    )


@routine
def solve(problem: Quadratic, held: Ints, room: Room) -> bool:
    """Start from the constraints that are `held`, and update that. False if there is no solution."""
    lower, upper, value, multiplier = problem.lower, problem.upper, room.vectors[0], room.vectors[1]
    for _ in range(STEPS_PER_VARIABLE * len(problem.cost) + 1):
        size = _factorise(problem, held, room)
        if size < 0:
            return False
        for index in range(len(held)):
            value[index] = upper[index] if held[index] == AT_UPPER else lower[index]
        _respond(problem, held, room, size, problem.cost, value, multiplier)
        pulling, broken, excess = _worst_faults(lower, upper, held, value, multiplier)
        if pulling >= 0:  # a wrong guess to start from
            held[pulling] = FREE
        elif broken < 0:
            return True
        elif not _hold(problem, held, room, size, broken, excess):
            return False
    return False


@routine
def _worst_faults(
    lower: Floats, upper: Floats, held: Ints, value: Floats, multiplier: Floats
) -> tuple[int, int, float]:
    """The held constraint whose multiplier is most wrong, the free one that is most broken, and by how much.

    Either constraint is -1 if there is none. The excess is negative below the lower bound.
    """
    pulling, most_pull, broken, excess = -1, DUAL_TOLERANCE, -1, PRIMAL_TOLERANCE
    for index in range(len(held)):
        if held[index] == FREE:
            outside = value[index] - min(max(value[index], lower[index]), upper[index])
            if abs(outside) > abs(excess):
                broken, excess = index, outside
        elif lower[index] < upper[index] and -held[index] * multiplier[index] > most_pull:
            pulling, most_pull = index, -held[index] * multiplier[index]
    return pulling, broken, excess


@routine
def _hold(problem: Quadratic, held: Ints, room: Room, size: int, broken: int, excess: float) -> bool:
    """Raise a broken constraint's multiplier until it is at its bound. False if nothing gives way."""
    variables, side = len(problem.cost), AT_UPPER if excess > 0.0 else AT_LOWER
    multiplier, force, motion, change = room.vectors[1], room.vectors[2], room.vectors[3], room.vectors[4]
    for index in range(variables):
        force[index] = 0.0 if broken < variables else side * problem.columns[index, broken - variables]
    if broken < variables:
        force[broken] = side
    while size >= 0:
        for index in range(len(held)):
            motion[index] = 0.0
        _respond(problem, held, room, size, force, motion, change)
        length = -excess / motion[broken] if -side * motion[broken] > NO_RESPONSE else np.inf
        released = -1
        for index in range(len(held)):
            falls = (
                held[index] * change[index] < -DUAL_TOLERANCE and problem.lower[index] < problem.upper[index]
            )
            if falls and -multiplier[index] / change[index] < length:
                released, length = index, -multiplier[index] / change[index]
        if released < 0:
            held[broken] = side
            return length < np.inf
        for index in range(len(held)):
            multiplier[index] += length * change[index]
        excess += length * motion[broken]
        held[released] = FREE
        size = _factorise(problem, held, room)
    return False


@routine
def _factorise(problem: Quadratic, held: Ints, room: Room) -> int:
    """List the unknowns and factorise their equations. Returns how many they are, or -1 if singular."""
    variables, unknowns, factors, size = len(problem.cost), room.unknowns, room.factors, 0
    for index in range(len(held)):
        if (held[index] == FREE) == (index < variables):
            unknowns[size] = index
            size += 1
    if size > len(factors):
        return -1
    for row in range(size):
        own = unknowns[row]
        for column in range(row + 1):
            other, entry = unknowns[column], 0.0
            if own < variables:
                entry = problem.hessian[own, other]
            elif other < variables:
                entry = problem.columns[other, own - variables]
            for earlier in range(column):
                entry -= factors[row, earlier] * factors[earlier, column]
            # Above the diagonal stands D L', which spares the loop a product.
            factors[column, row] = entry
            if column < row:
                factors[row, column] = entry / factors[column, column]
        if not factors[row, row] * (1.0 if own < variables else -1.0) > 0.0:
            return -1
    return size


@routine
def _respond(
    problem: Quadratic, held: Ints, room: Room, size: int, force: Floats, value: Floats, multiplier: Floats
) -> None:
    """Minimise with `force` as the linear cost, and the held constraints at their given `value`.

    Writes every constraint's value and multiplier.
    """
    variables, unknowns, factors, solved = len(problem.cost), room.unknowns, room.factors, room.vectors[5]
    for place in range(size):
        own = unknowns[place]
        solved[place] = -force[own] if own < variables else value[own]
    for index in range(variables):
        if held[index] != FREE and value[index] != 0.0:
            for place in range(size):
                own = unknowns[place]
                entry = (
                    problem.hessian[index, own]
                    if own < variables
                    else problem.columns[index, own - variables]
                )
                solved[place] -= entry * value[index]
    for place in range(size):
        for earlier in range(place):
            solved[place] -= factors[place, earlier] * solved[earlier]
    for place in range(size - 1, -1, -1):
        solved[place] /= factors[place, place]
        for earlier in range(place):
            solved[earlier] -= factors[earlier, place] * solved[place]

    # A bound's multiplier is whatever force the rest leaves on its variable.
    for index in range(variables):
        multiplier[index] = -force[index]
    for index in range(variables, len(held)):
        value[index] = multiplier[index] = 0.0
    for place in range(size):
        own = unknowns[place]
        if own < variables:
            value[own] = solved[place]
        else:
            multiplier[own] = solved[place]
            for index in range(variables):
                multiplier[index] -= problem.columns[index, own - variables] * solved[place]
    row_value = value[variables:]
    for index in range(variables):
        level = value[index]
        if level != 0.0:
            for other in range(variables):
                multiplier[other] -= problem.hessian[index, other] * level
            for row in range(len(row_value)):
                row_value[row] += problem.columns[index, row] * level
