"""What the grid's operator does without a market: it scales all generators by one ratio.

This is also the safe dispatch when the solver fails.
"""

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym.mechanisms.network.flow import inspect
from lem_gym.mechanisms.network.problem import Circuit, Problem

RATIOS = np.linspace(1.0, 0.0, 201)
RATIOS_AT_ONCE = 25


def curtailed(circuit: Circuit, problem: Problem, cases: Ints, blocks: int) -> tuple[Floats, Floats, Bools]:
    """Power `[case, variable]`, the share of generation let through, and whether the limits hold.

    Blocks in the money at the wholesale price ask to trade. Stores idle, and generators give no reactive
    power. If curtailing is not enough, load is shed by one ratio too. Firm blocks are never cut.
    """
    lower, upper = problem.lower[cases], problem.upper[cases]
    margin = problem.value[cases] - problem.grid_price[cases, None]
    power = np.where((margin > 0) | ((margin == 0) & (upper > 0)), upper, lower)
    power[:, blocks:] = 0.0
    share, worst = np.ones(len(cases)), _worst(circuit, problem, cases, power)
    for row in np.flatnonzero(worst > 0):
        firm = power[row] * (lower[row] == upper[row])
        generation, load = np.minimum(power[row] - firm, 0.0), np.maximum(power[row] - firm, 0.0)
        served = 1.0
        for _ in range(3):
            share[row], worst[row] = _ratio(circuit, problem, cases[row], firm + served * load, generation)
            if worst[row] > 0:
                served, worst[row] = _ratio(
                    circuit, problem, cases[row], firm + share[row] * generation, load
                )
            if worst[row] <= 0:
                break
        # Flows between neighbours may ease only if both sides are cut together.
        if worst[row] > 0:
            both, excess = _ratio(circuit, problem, cases[row], firm, generation + load)
            if excess < worst[row]:
                share[row], served, worst[row] = both, both, excess
        power[row] = firm + share[row] * generation + served * load
    return power, share, worst <= 0


def _worst(circuit: Circuit, problem: Problem, cases: Ints, power: Floats) -> Floats:
    worst: Floats = inspect(circuit, problem, cases, power)[1].max(axis=1, initial=0.0)
    return worst


def _ratio(circuit: Circuit, problem: Problem, case: int, kept: Floats, cut: Floats) -> tuple[float, float]:
    """The highest ratio on `cut` that keeps the limits, or else the least bad one; and its excess."""
    best, least = 1.0, np.inf
    for first in range(0, len(RATIOS), RATIOS_AT_ONCE):
        ratios = RATIOS[first : first + RATIOS_AT_ONCE]
        worst = _worst(circuit, problem, np.full(len(ratios), case), kept + ratios[:, None] * cut)
        if worst.min() < least:
            best, least = float(ratios[worst.argmin()]), float(worst.min())
        if least <= 0:
            break
    return best, least
