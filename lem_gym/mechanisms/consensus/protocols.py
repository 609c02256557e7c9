"""One round of messages between neighbours, by the paper's rule or by dual-consensus ADMM.

Each agent holds its own copy of the duals: the energy price, then a multiplier for each priced voltage
limit. Its local price is `weight[agent] @ dual`. Its `term` is its own part of each constraint, and the terms
of all agents add up to the constraint's violation. Arrays are `[market, agent, dual]` unless said.

An agent's new state rests on its own state, its own term and what came over its links in this round.
"""

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.kernels import kernel

RELAXATION = 0.9
"""ADMM's over-relaxation: 0.5 is the plain method, and it converges below 1."""


@kernel
def own_terms(
    markets: Ints,
    weight: Floats,
    demand: Floats,
    settled_demand: Floats,
    settled_violation: Floats,
    watcher: Ints,
    managed: Bools,
) -> Floats:
    """`[place in markets, agent, dual]`, for net demands `[market, agent]`.

    A limit's violation is the smoothed measurement `[market, limit]` of the agent that watches it, plus the
    linear model's effect of what each agent has changed since. At rest that is the AC violation alone.
    """
    term = np.zeros((len(markets), *weight.shape))
    for place, market in enumerate(markets):
        for agent in range(len(weight)):
            term[place, agent, 0] = demand[market, agent]
            change = (demand[market, agent] - settled_demand[market, agent]) * managed[market]
            for k in range(1, weight.shape[1]):
                term[place, agent, k] = weight[agent, k] * change
        for limit in range(len(watcher)):
            term[place, watcher[limit], limit + 1] += settled_violation[market, limit] * managed[market]
    return term


@kernel
def admm_duals(
    markets: Ints, ends: Ints, stiffness: Floats, inbox: Floats, term: Floats, dual: Floats
) -> None:
    """dual = (term + messages) / stiffness, with multipliers kept from going below 0.

    `inbox[market, link, end]` is the message held by agent `ends[link, end]`. `stiffness[agent]` is the
    penalty times the agent's number of links.
    """
    for place, market in enumerate(markets):
        own = dual[market]
        for agent in range(len(own)):
            for k in range(own.shape[1]):
                own[agent, k] = term[place, agent, k]
        for link in range(len(ends)):
            for end in range(2):
                agent = ends[link, end]
                for k in range(own.shape[1]):
                    own[agent, k] += inbox[market, link, end, k]
        for agent in range(len(own)):
            own[agent, 0] /= stiffness[agent]
            for k in range(1, own.shape[1]):
                own[agent, k] = max(own[agent, k], 0.0) / stiffness[agent]


@kernel
def admm_exchange(
    markets: Ints, ends: Ints, penalty: float, works: Bools, dual: Floats, inbox: Floats, mismatch: Floats
) -> None:
    """Each end of a link that `works[place, link]` reflects its last message about its own dual.

    Half the difference of a link's two messages is the power that its ends agree to pass over it.
    `mismatch[market, agent]` comes in as net demand, and goes out as what the links don't yet cover.
    """
    for place, market in enumerate(markets):
        for link in range(len(ends)):
            first, second, held = ends[link, 0], ends[link, 1], inbox[market, link]
            if works[place, link]:
                for k in range(dual.shape[2]):
                    to_first = 2 * penalty * dual[market, second, k] - held[1, k]
                    to_second = 2 * penalty * dual[market, first, k] - held[0, k]
                    held[0, k] += RELAXATION * (to_first - held[0, k])
                    held[1, k] += RELAXATION * (to_second - held[1, k])
            mismatch[market, first] += (held[0, 0] - held[1, 0]) / 2
            mismatch[market, second] -= (held[0, 0] - held[1, 0]) / 2


@kernel
def average_with_neighbours(markets: Ints, ends: Ints, mixing: Floats, works: Bools, values: Floats) -> None:
    """Multiply by the matrix of the paper's (10). A link that is down leaves its weight with both ends."""
    for place, market in enumerate(markets):
        before = values[market].copy()
        for link in range(len(ends)):
            first, second = ends[link, 0], ends[link, 1]
            for k in range(values.shape[2]):
                passed = works[place, link] * mixing[link] * (before[second, k] - before[first, k])
                values[market, first, k] += passed
                values[market, second, k] -= passed


@kernel
def local_prices(markets: Ints, weight: Floats, dual: Floats) -> Floats:
    """`[2, place in markets, agent]`: the price, and the sum of the squared weights of duals in force."""
    both = np.zeros((2, len(markets), len(weight)))
    price, reach = both[0], both[1]
    for place, market in enumerate(markets):
        for agent in range(len(weight)):
            for k in range(weight.shape[1]):
                if k == 0 or dual[market, agent, k] > 0:
                    price[place, agent] += weight[agent, k] * dual[market, agent, k]
                    reach[place, agent] += weight[agent, k] ** 2
    return both
