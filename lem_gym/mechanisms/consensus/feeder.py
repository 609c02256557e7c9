"""Agents on a radial grid: their voltages, and who talks to whom."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from lem_gym._core.arrays import Bools, Floats, Ints, finite_vector, numbers
from lem_gym.errors import InputError
from lem_gym.grid import Grid
from lem_gym.grid.metering import meter
from lem_gym.grid.power_flow import outside_limits_pu
from lem_gym.mechanisms.balance import market_depth
from lem_gym.mechanisms.curves import NetCurves

MAX_AGENTS = 2_000
MAX_BUSES = 2_000
"""The sensitivities are dense, and each agent of a decentralised protocol holds a multiplier for each bus."""
PAPER_PRICE, PAPER_KW = 9.2, 5.5
"""The mean linear coefficient and largest trade in the paper's ranges, for which its steps were set."""
TIGHT_FLOW_PU = 1e-12
"""The AC flow's tolerance where its results are differenced."""


class Flow(NamedTuple):
    vm_pu: Floats
    """`[market, bus]`. Where the AC flow has no solution, the linear model's estimate, to steer by."""
    solved: Bools
    outside_pu: Floats
    """`[market, bus]`: how far each bus is outside its limits, by `metered_pu`."""
    violation_pu: Floats
    """`[market]`: the worst of those."""
    overload: Floats
    losses_kw: Floats

    @property
    def metered_pu(self) -> Floats:
        """`[market, bus]`: the voltages to report. A flow with no solution is a blackout, at 0 pu."""
        return np.where(self.solved[:, None], self.vm_pu, 0.0)


class ConsensusFeeder:
    """Agents trade at unity power factor, and the external grid covers the losses and any base load."""

    def __init__(
        self, grid: Grid, bus: ArrayLike, agents: int, vm_limits: ArrayLike, base_load: bool = False
    ) -> None:
        if not isinstance(grid, Grid):
            raise InputError(f"grid must be a Grid, not {type(grid).__name__}. See Grid.from_pandapower.")
        if agents > MAX_AGENTS or grid.num_buses > MAX_BUSES:
            raise InputError(
                f"Consensus pricing has a limit of {MAX_AGENTS:,} agents and {MAX_BUSES:,} buses, not "
                f"{agents:,} and {grid.num_buses:,}."
            )
        self.grid, self.position = grid, grid.positions(bus)
        if self.position.shape != (agents,):
            raise InputError(f"bus must have shape ({agents},), a bus for each agent, not {np.shape(bus)}.")
        self.min_vm_pu, self.max_vm_pu = finite_vector("The voltage limits", vm_limits, 2).tolist()
        if not 0 < self.min_vm_pu < self.max_vm_pu:
            raise InputError(f"The voltage limits must be positive and in rising order, not {vm_limits!r}.")
        model = grid.lindistflow()
        self.base_p_kw, self.base_q_kvar = grid.base_p_kw * base_load, grid.base_q_kvar * base_load
        self.vm_per_kw: Floats = np.ascontiguousarray(model.vm_per_kw[:, self.position])
        """`[bus, agent]`, negative."""
        self.watched: Ints = np.flatnonzero(self.vm_per_kw.any(axis=1))
        """The buses whose voltage some agent can move."""
        self._limited = model.vm_per_kw.any(axis=1) | model.vm_per_kvar.any(axis=1)
        self._idle_vm_pu = (
            model.no_load_vm_pu + model.vm_per_kw @ self.base_p_kw + model.vm_per_kvar @ self.base_q_kvar
        )
        # The resistance of the path between a bus and an agent, less a term that is the same for all agents.
        distance = 2 * self.vm_per_kw - model.vm_per_kw[self.position, self.position]
        self.watcher: Ints = distance[self.watched].argmin(axis=1)
        """`[watched bus]`: the agent that reads its meter, which is the one on it or else the nearest."""

    def flow(self, demand: Floats, tolerance_pu: float = 1e-8) -> Flow:
        """The AC flow for net demands `[market, agent]` in kW."""
        markets, buses = len(demand), self.grid.num_buses
        place = np.arange(markets)[:, None] * buses + self.position
        p_kw = np.bincount(place.ravel(), demand.ravel(), markets * buses).reshape(markets, buses)
        q_kvar = self.base_q_kvar if self.base_q_kvar.any() else None
        flow = self.grid.power_flow(p_kw + self.base_p_kw, q_kvar, tolerance_pu=tolerance_pu)
        metered = meter(flow, self.min_vm_pu, self.max_vm_pu)
        vm_pu = metered.vm_pu
        for market in np.flatnonzero(~metered.solved):
            vm_pu[market] = self._idle_vm_pu + self.vm_per_kw @ demand[market]
        outside_pu = metered.outside_pu * (self._limited | ~metered.solved[:, None])
        return Flow(
            vm_pu=vm_pu,
            solved=metered.solved,
            outside_pu=outside_pu,
            violation_pu=outside_pu.max(axis=1),
            overload=metered.overload,
            losses_kw=metered.losses_kw,
        )

    def outside(self, vm_pu: Floats) -> Floats:
        """`[..., bus]`: how far each voltage is outside the limits. A source holds its own, and has none."""
        return outside_limits_pu(vm_pu, self.min_vm_pu, self.max_vm_pu) * self._limited

    def own_violation(self, flow: Flow) -> Floats:
        """`[market, agent]`: the violation at each agent's bus. A blackout is everyone's."""
        return flow.outside_pu[:, self.position]

    def ac_sensitivity(self, demand: Floats, nudge_kw: float) -> Floats:
        """`[watched bus, agent]`: the AC flow's own `vm_per_kw` at one dispatch, by central differences."""
        nudges = nudge_kw * np.eye(len(demand))
        more, less = (
            self.flow(demand + sign * nudges, TIGHT_FLOW_PU).vm_pu[:, self.watched] for sign in (1, -1)
        )
        slope: Floats = np.ascontiguousarray((more - less).T) / (2 * nudge_kw)
        return slope

    def neighbours(self) -> Ints:
        """`[link, 2]`: each agent with the next one towards the source. Agents with none form a chain."""
        tree, links = self.grid.tree(), []
        nearest = np.full(self.grid.num_buses, -1)
        last_head = -1
        for bus in tree.order:
            nearest[bus] = nearest[tree.parent[bus]] if tree.parent[bus] >= 0 else -1
            here = np.flatnonzero(self.position == bus).tolist()
            for agent in here:
                if nearest[bus] >= 0:
                    links.append((nearest[bus], agent))
                    continue
                if last_head >= 0:
                    links.append((last_head, agent))
                last_head = nearest[bus] = agent
            nearest[bus] = here[0] if here else nearest[bus]
        return np.array(links, dtype=np.int64).reshape(-1, 2)


def checked_links(links: ArrayLike, agents: int) -> Ints:
    """`[link, 2]`: a user's pairs of agents, each once, if they connect everyone."""
    pairs = numbers("links", links)
    if pairs.size and (pairs.ndim != 2 or pairs.shape[1] != 2):
        raise InputError(f"links must be pairs of agents, not an array of shape {pairs.shape}.")
    pairs = pairs.reshape(-1, 2)
    bad = ~np.isin(pairs, np.arange(agents)).all(axis=1) | (pairs[:, 0] == pairs[:, 1])
    if bad.any():
        first = int(np.argmax(bad))
        raise InputError(
            f"links[{first}] is {pairs[first].tolist()}; a link joins two different agents, numbered from 0 "
            f"to {agents - 1}."
        )
    distinct: Ints = np.unique(np.sort(pairs.astype(np.int64), axis=1), axis=0)
    graph = coo_array((np.ones(len(distinct)), tuple(distinct.T)), shape=(agents, agents))
    parts, part = connected_components(graph, directed=False)
    if parts > 1:
        raise InputError(
            f"The communication graph is disconnected: no path of links leads from agent 0 to agent "
            f"{np.argmax(part != part[0])}."
        )
    return distinct


def units(curves: NetCurves) -> tuple[float, float]:
    """The market's size of price and of power, as powers of two: 1 and 1 for the paper's ranges.

    They are constants of the protocol, agreed before it starts, that scale its steps and tolerances.
    """
    largest_trade = curves.capped(market_depth(curves)).largest_trade()
    price = np.abs(curves.linear).mean() or (2 * curves.quadratic * largest_trade).mean()
    sizes = (price / PAPER_PRICE or 1.0, largest_trade.mean() / PAPER_KW or 1.0)
    price_unit, power_unit = 2.0 ** np.round(np.log2(sizes))
    return float(price_unit), float(power_unit)
