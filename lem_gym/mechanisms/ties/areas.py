"""Each participant's part of the feeder as a linear model, with its ties as its boundary.

Along a branch, the voltage falls by r P + x Q and the angle by x P - r Q: the paper's linearised flow, on a
tree. A tie's branch belongs to the participant below it, so the two meet at the parent's bus. Voltages and
angles are counted from those of the unloaded feeder, which takes care of taps and shunts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.grid.partition import OperatedPartition
from lem_gym.grid.units import BASE_KVA, SQRT3, Complexes

OCTAGON = np.exp(-1j * np.pi * (1 / 8 + np.arange(4) / 4))
"""Turns P + jQ onto the normals of an octagon with its corners on the circle, and on the axes."""


class Columns(NamedTuple):
    """Places in one vector: the variables, and from `load` on what is given. Powers are in `base_kw`."""

    output: Ints
    """`[turbine]`, as are the next two."""
    spill: Ints
    reactive: Ints
    plant: Ints
    """`[renewable]`."""
    buy: Ints
    """`[participant]`, as are the next five: bought in real time."""
    sell: Ints
    grid_reactive: Ints
    shed: Ints
    root_voltage: Ints
    root_angle: Ints
    default: Ints
    """`[tie, end]`: what a seller fails to deliver; negative, what a buyer fails to take."""
    tie_reactive: Ints
    """`[tie, end]`: from parent to child, as each end has it."""
    load: Ints
    """`[participant]`."""
    purchased: Ints
    """`[participant]`: bought a day ahead."""
    trade: Ints
    """`[tie]`: from its first end to its second."""
    one: Ints


@dataclass(frozen=True, eq=False)
class Area:
    """Matrices have all the `Columns`, and are zero in the other participants' variables."""

    participant: int
    variables: Ints
    rows: Floats
    """The balances of active and reactive power, then the limits on voltages and branches."""
    lower: Floats
    upper: Floats
    boundary: Floats
    slot: Ints
    """See `admm.Subproblem`."""


class LinearFeeder:
    def __init__(self, case: OperatedPartition) -> None:
        grid, owners = case.grid, case.participants
        self.case, self.owner, self.tie_ends = case, case.owner, case.tie_ends
        self.base_kw = 10.0 ** round(np.log10(max(grid.base_p_kw.sum(), 1.0) / 3))
        self.turbines = [turbine for own in owners for turbine in own.turbines]
        self.turbine_owner = np.repeat(np.arange(len(owners)), [len(own.turbines) for own in owners])
        self.plant_owner = np.repeat(np.arange(len(owners)), [len(own.renewables) for own in owners])
        self.columns = _columns(len(self.turbines), len(self.plant_owner), len(owners), len(case.ties))
        self.width, self.num_variables = int(self.columns.one[0]) + 1, int(self.columns.load[0])

        self._tree, self._tie_bus = grid.tree(), case.tie_positions
        self._is_child = self._tree.parent[self._tie_bus] == self._tie_bus[:, ::-1]
        self.lines = np.flatnonzero(self._is_child.any(axis=1))
        """The ties that are branches of the grid."""
        below = self._tree.branch >= 0
        self.branch_owner = self.owner[grid.from_position].clip(min=0)
        self.branch_owner[self._tree.branch[below]] = self.owner[below]
        self.variable_owner, self.reach = self._owners_and_reach()
        """`[column]`: `reach` is the largest size that each can take."""
        self.consumption = self._consumption()
        """`[bus, column]`: P + jQ drawn. Standby plant at a tie makes good what is not honoured."""
        # As a batch, like the dispatches' flows: a single case would have other kernels compiled.
        self._idle = grid.power_flow(np.zeros((2, grid.num_buses)))
        _, first = np.unique(self.owner[self._tree.order], return_index=True)
        self.areas = [self._area(int(self.owner[self._tree.order[place]])) for place in np.sort(first)]
        """Parents first."""

    def _owners_and_reach(self) -> tuple[Ints, Floats]:
        case, at, everyone = self.case, self.columns, np.arange(len(self.case.participants))
        owner, reach = np.full(self.width, -1), np.zeros(self.width)
        owner[at.output] = owner[at.spill] = owner[at.reactive] = self.turbine_owner
        owner[at.plant] = self.plant_owner
        for each in (at.buy, at.sell, at.grid_reactive, at.shed, at.root_voltage, at.root_angle):
            owner[each] = everyone
        owner[at.default] = owner[at.tie_reactive] = self.tie_ends

        for each, name in ((at.output, "max_kw"), (at.spill, "min_kw"), (at.reactive, "max_kvar")):
            reach[each] = [getattr(turbine, name) for turbine in self.turbines]
        peak_load, peak_output = case.peak_load, case.peak_output
        plants = [plant for own in case.participants for plant in own.renewables]
        reach[at.plant] = [plant.rated_kw * peak_output[plant.profile] for plant in plants]
        for who, own in enumerate(case.participants):
            base_load = case.grid.base_p_kw[self.owner == who].sum()
            reach[[at.load[who], at.shed[who]]] = base_load * peak_load[own.load_profile]
            if own.connection:
                reach[[at.buy[who], at.purchased[who]]] = own.connection.max_kw
                reach[at.sell[who]] = 2 * own.connection.max_kw
                reach[at.grid_reactive[who]] = own.connection.max_kvar
        reach[at.trade] = [tie.max_kw for tie in case.ties]
        reach[at.default] = reach[at.trade, None]
        reach[at.tie_reactive[self.lines]] = reach[at.trade[self.lines], None]
        reach /= self.base_kw
        reach[at.root_voltage[1:]] = reach[at.root_angle[1:]] = reach[at.one] = 1.0
        return owner, reach

    def _consumption(self) -> Complexes:
        case, at, grid = self.case, self.columns, self.case.grid
        drawn = np.zeros((grid.num_buses, self.width), dtype=np.complex128)
        bus = grid.positions([turbine.bus for turbine in self.turbines])
        drawn[bus, at.output], drawn[bus, at.spill], drawn[bus, at.reactive] = -1.0, 1.0, -1j
        drawn[
            grid.positions([plant.bus for own in case.participants for plant in own.renewables]), at.plant
        ] = -1
        for who, own in enumerate(case.participants):
            base = (self.owner == who) * (grid.base_p_kw + 1j * grid.base_q_kvar)
            if base.real.any():
                drawn[:, at.load[who]] = base / base.real.sum()
                drawn[:, at.shed[who]] = -drawn[:, at.load[who]]
            if own.connection:
                each = [at.buy[who], at.purchased[who], at.sell[who], at.grid_reactive[who]]
                drawn[grid.positions([own.connection.bus]), each] = -1.0, -1.0, 1.0, -1j
        converters = np.setdiff1d(np.arange(len(case.ties)), self.lines)
        drawn[self._tie_bus[converters], at.trade[converters, None]] = 1.0, -1.0
        meeting = np.where(self._is_child, self._tie_bus[:, ::-1], self._tie_bus)
        drawn[meeting, at.default] = -1.0
        return drawn

    def _area(self, who: int) -> Area:
        case, at, tree = self.case, self.columns, self._tree
        buses = tree.order[self.owner[tree.order] == who]
        # Node 0 is the point where the area meets its parent; node n + 1 is buses[n].
        node = np.zeros(case.grid.num_buses + 1, dtype=np.int64)
        node[buses] = 1 + np.arange(len(buses))
        above = node[tree.parent[buses]]
        flow = np.vstack([np.zeros(self.width), self.consumption[buses]])
        flow[:, at.default] = 0.0  # a child's is at its parent's bus, but not in its parent's balance
        meetings = []
        for tie, end in np.argwhere(self.tie_ends == who):
            is_child = self._is_child[tie, end]
            point = 0 if is_child else node[self._tie_bus[tie, end]]
            flow[point, at.default[tie, end]] = -1.0
            if tie in self.lines:
                flow[point, at.trade[tie]] = 1.0 - 2.0 * end
                flow[point, at.tie_reactive[tie, end]] = -1j if is_child else 1j
                place = is_child * len(self.lines) + np.searchsorted(self.lines, tie)
                meetings.append((point, at.tie_reactive[tie, end], 3 * place + np.arange(3)))
        for child in range(len(buses), 0, -1):
            flow[above[child - 1]] += flow[child]

        impedance, rating, idle_flow = self._branches(buses)
        phasor = np.zeros_like(flow)  # voltage + j angle
        phasor[0, at.root_voltage[who]], phasor[0, at.root_angle[who]] = (1.0, 1j) if who else (0.0, 0.0)
        for child in range(1, len(buses) + 1):
            phasor[child] = phasor[above[child - 1]] - impedance[child - 1] * flow[child].conj()

        voltage, through = phasor[1:].real.copy(), flow[1:].copy()
        voltage[:, -1] = self._idle.vm_pu[0, buses] - (case.max_vm_pu + case.min_vm_pu) / 2
        through[:, -1] = idle_flow
        sides = (OCTAGON[:, None, None] * through).real / (np.cos(np.pi / 8) * rating[:, None])
        limits = self._needed(np.vstack([voltage / ((case.max_vm_pu - case.min_vm_pu) / 2), *sides]), who)
        unit = np.eye(1, self.width)[0]
        return Area(
            participant=who,
            variables=np.flatnonzero((self.variable_owner == who) & (self.reach > 0)),
            rows=np.vstack([flow[0].real, flow[0].imag, limits]),
            lower=np.r_[0.0, 0.0, -np.ones(len(limits))],
            upper=np.r_[0.0, 0.0, np.ones(len(limits))],
            boundary=np.vstack(
                [(phasor[point].real, phasor[point].imag, np.roll(unit, own)) for point, own, _ in meetings]
            ),
            slot=np.concatenate([slot for *_, slot in meetings]),
        )

    def _branches(self, buses: Ints) -> tuple[Complexes, Floats, Complexes]:
        """The impedance, rating and no-load flow of the branch above each bus. A switch has none of them."""
        grid, branch = self.case.grid, self._tree.branch[buses]
        to_kv, from_kv = grid.vn_kv[grid.to_position], grid.vn_kv[grid.from_position]
        impedance = grid.impedance_ohm / to_kv**2 * (self.base_kw / BASE_KVA)
        # A limit on current is kept down to the lowest voltage allowed.
        by_current = (
            SQRT3 * self.case.min_vm_pu * np.minimum(grid.to_limit_ka * to_kv, grid.from_limit_ka * from_kv)
        )
        rating = 1000.0 * np.minimum(grid.limit_mva, by_current) / self.base_kw
        points_down = np.append(grid.to_position, -1)[branch] == buses
        idle = np.where(
            points_down, *(np.append(kva[0], 0)[branch] for kva in (self._idle.from_kva, self._idle.to_kva))
        )
        return np.append(impedance, 0)[branch], np.append(rating, np.inf)[branch], idle / self.base_kw

    def _needed(self, limits: Floats, who: int) -> Floats:
        """Of rows that must stay within -1 and 1, those that can get there and that no other row implies.

        Rows that differ only in their share of the load served are bounded by the two extremes among them.
        """
        load, shed = self.columns.load[who], self.columns.shed[who]
        sizes = np.abs(limits) * self.reach
        limits = limits[sizes.sum(axis=1) - sizes[:, shed] > 1.0]
        alike: dict[bytes, list[int]] = {}
        for place, rest in enumerate(np.delete(limits, [load, shed], axis=1).round(12) + 0.0):
            alike.setdefault(rest.tobytes(), []).append(place)
        ends = {
            pick(rows, key=lambda row: limits[row, load]) for rows in alike.values() for pick in (min, max)
        }
        return limits[sorted(ends)]


def _columns(turbines: int, plants: int, participants: int, ties: int) -> Columns:
    shapes: list[tuple[int, ...]] = [*[(turbines,)] * 3, (plants,), *[(participants,)] * 6]
    shapes += [(ties, 2), (ties, 2), (participants,), (participants,), (ties,), (1,)]
    sizes = [int(np.prod(shape)) for shape in shapes]
    parts = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    return Columns(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))
