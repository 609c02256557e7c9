"""The micro-market operator: it knows where each block sits, and turns books of blocks into dispatches."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.kernels import routine
from lem_gym.errors import InputError
from lem_gym.grid.power_flow import outside_limits_pu
from lem_gym.grid.store import Store
from lem_gym.grid.units import Complexes
from lem_gym.mechanisms.network.curtailment import curtailed
from lem_gym.mechanisms.network.flow import COLLAPSED_EXCESS, inspect
from lem_gym.mechanisms.network.problem import (
    FAILED,
    INFEASIBLE,
    MAX_WATCHED,
    OPTIMAL,
    VOLTAGE,
    Network,
    Problem,
    Storage,
)
from lem_gym.mechanisms.network.search import GAP, NO_STORAGE, search, settlement_prices
from lem_gym.mechanisms.network.state import State

ROUGH_GAP = 1e-2
MAX_BLOCKS, MAX_STORES = 20_000, 200
MAX_VALUES = 50_000_000
"""The limit on the numbers that one search holds; see `Operator.values_per_case`."""


@dataclass(frozen=True)
class BlockBook:
    """The blocks of some periods. A case is one period of one market."""

    price: Floats
    """`[case, block]`, money per kWh."""
    power: Floats
    """`[case, block]`, kW: positive bids, negative offers."""
    grid_price: Floats
    """`[case]`."""
    opening: Ints
    """`[market + 1]`: each market's first case, then the number of cases."""
    reactive_kvar: Floats
    """`[block]`: reactive power, either way, that comes with the block."""
    fixed: Complexes | None = None
    """`[case, node]`: further load, outside the market."""
    position: Floats | None = None
    """`[case]`: kW bought in the wholesale market. Without one, nothing counts as a deviation."""


@dataclass(frozen=True)
class NetworkDispatch:
    """What a book comes to under the AC flow. Arrays are `[case, ...]`, in kW and kvar consumed."""

    status: Ints
    filled: Floats
    store_kw: Floats
    reactive_kvar: Floats
    """`[case, regulated node]`."""
    import_kw: Floats
    deviation_cost: Floats
    """Money per hour."""
    price: Complexes
    """`[case, node]`: of active and reactive energy. The wholesale price, unless the status is optimal."""
    voltage: Complexes
    excess: Floats
    """`[case, limit]`."""
    overload: Floats
    voltage_violation_pu: Floats


class Operator:
    def __init__(
        self,
        network: Network,
        bus: Ints,
        reactive_ratio: Floats,
        reactive_kvar: Floats,
        firm: Bools,
        stores: Sequence[Store] = (),
        deviation_share: float = 0.0,
        period_hours: float = 1.0,
    ) -> None:
        """The arrays are `[block]`. A firm block is filled whole, whatever the price."""
        if len(bus) > MAX_BLOCKS:
            raise InputError(f"There are {len(bus):,} blocks; this market's limit is {MAX_BLOCKS:,}.")
        if len(stores) > MAX_STORES:
            raise InputError(f"There are {len(stores):,} stores; this market's limit is {MAX_STORES}.")
        self.network, self.firm, self.stores = network, firm, tuple(stores)
        self.deviation_share, self.period_hours = deviation_share, period_hours
        self.block_position = network.grid.positions(bus)
        self.store_position = network.grid.positions([store.bus for store in stores])
        self.block_node, self.store_node = (
            network.node[self.block_position],
            network.node[self.store_position],
        )
        self.store_kw, self.store_kvar, self.capacity_kwh, self.efficiency, self.wear = (
            np.array([getattr(store, name) for store in stores], dtype=float)
            for name in ("power_kw", "reactive_kvar", "capacity_kwh", "efficiency", "wear")
        )
        self.initial_kwh = np.array([store.initial_kwh for store in stores], dtype=float)
        self.final_kwh = np.array([store.target_kwh for store in stores], dtype=float)
        self.regulated = np.union1d(self.block_node[reactive_kvar > 0], self.store_node[self.store_kvar > 0])
        """The nodes whose reactive power the operator sets."""

        self.num_nodes, self.num_blocks = len(network.circuit.no_load), len(bus)
        self._first_reactive = len(bus) + 2 * len(stores)
        self._node = np.concatenate([self.block_node, self.store_node.repeat(2), self.regulated])
        self.direction = np.concatenate(
            [1.0 + 1j * reactive_ratio, np.ones(2 * len(stores)), np.full(len(self.regulated), 1j)]
        )
        traits = self.block_node + 1j * reactive_ratio
        self._block_kind = np.unique(traits, return_inverse=True)[1]
        limits = len(network.circuit.limits)
        self.values_per_case = (
            20 * len(self._node) + limits + 2 * self.num_nodes * (8 + min(limits, MAX_WATCHED))
        )

    def clear(self, book: BlockBook) -> tuple[NetworkDispatch, State]:
        """The single-period problem of each case, without the stores. The state can start `plan`."""
        problem = self._problem(book, with_stores=False)
        state = search(self.network.circuit, problem, book.opening)
        return self._dispatch(
            problem, state.variables["power"], state.case["status"], state.nodes["price"]
        ), state

    def plan(
        self,
        book: BlockBook,
        start: State | None = None,
        *,
        initial_kwh: Floats | None = None,
        final_kwh: tuple[Floats, Floats] | None = None,
        with_stores: bool = True,
        to_settle: bool = False,
        gap: float = GAP,
    ) -> NetworkDispatch:
        """Each market's multi-period problem. Charges are `[market, store]`; the final one is a range.

        The prices may be any of those that support the dispatch, unless it is `to_settle`.
        """
        circuit, problem, storage = self.network.circuit, self._problem(book, with_stores), NO_STORAGE
        if with_stores and self.stores:
            per_period = np.full((len(book.opening) - 1, 1), 1.0 / self.period_hours)
            lowest, highest = (self.final_kwh, self.final_kwh) if final_kwh is None else final_kwh
            storage = Storage(
                first_variable=self.num_blocks,
                efficiency=self.efficiency,
                capacity=self.capacity_kwh / self.period_hours,
                initial=per_period * (self.initial_kwh if initial_kwh is None else initial_kwh),
                final_lower=per_period * lowest,
                final_upper=per_period * highest,
            )
            if start is None:  # single periods are cheaper to solve, and find the limits that matter
                start = search(circuit, self._problem(book, with_stores=False), book.opening, gap=ROUGH_GAP)
        state = search(circuit, problem, book.opening, storage, start, gap)
        power, status = state.variables["power"].copy(), state.case["status"].copy()
        price = state.nodes["price"]
        if to_settle:
            price = settlement_prices(circuit, problem, book.opening, storage, state)
        return self._dispatch(problem, power, status, price)

    def curtail(self, book: BlockBook) -> tuple[NetworkDispatch, Floats]:
        """No market: each block trades at the wholesale price, as far as the grid's operator lets it.

        Also returns `[case]`, the share of generation that is let through.
        """
        problem = self._problem(replace(book, position=None), with_stores=False)
        power, share, within_limits = curtailed(
            self.network.circuit, problem, np.arange(len(book.price)), self.num_blocks
        )
        price = np.repeat(book.grid_price[:, None] + 0j, self.num_nodes, axis=1)
        return self._dispatch(problem, power, np.where(within_limits, OPTIMAL, INFEASIBLE), price), share

    def stress(self, book: BlockBook) -> Floats:
        """`[case]`: how near the tightest limit would be with every block filled: idle is -1, full 0."""
        problem = self._problem(book, with_stores=False)
        power = problem.lower + problem.upper
        power[:, : self.num_blocks] = book.power
        circuit, half_band = self.network.circuit, (self.network.max_vm_pu - self.network.min_vm_pu) / 2
        excess = inspect(circuit, problem, np.arange(len(power)), power)[1]
        stress: Floats = (excess / np.where(circuit.limits["kind"] == VOLTAGE, half_band, 1.0)).max(
            axis=1, initial=-1.0
        )
        return stress

    def welfare(self, value: Floats, grid_price: Floats, dispatch: NetworkDispatch) -> Floats:
        """`[case]`, in money, where a kWh of each block is worth `value`."""
        traded = (value * dispatch.filled).sum(axis=1) - grid_price * dispatch.import_kw
        wear = (self.wear * np.maximum(-dispatch.store_kw, 0.0)).sum(axis=1)
        welfare: Floats = (traded - wear - dispatch.deviation_cost) * self.period_hours
        return welfare

    def reactive_range(self, book: BlockBook, with_stores: bool) -> Floats:
        """`[regulated node]`, kvar either way."""
        kvar = np.zeros(self.num_nodes)
        np.add.at(kvar, self.block_node, book.reactive_kvar)
        np.add.at(kvar, self.store_node, self.store_kvar * with_stores)
        return kvar[self.regulated]

    def require_feasible(self, book: BlockBook, dispatch: NetworkDispatch, when: Sequence[str]) -> None:
        """Refuse the worst case that no dispatch can keep within limits. `when` names each case."""
        if not (dispatch.status == INFEASIBLE).any():
            return
        case = int(np.where(dispatch.status == INFEASIBLE, dispatch.excess.max(axis=1), -1.0).argmax())
        limit = int(dispatch.excess[case].argmax())
        fault = f"at best, {self.network.describe(limit, float(dispatch.excess[case, limit]))}"
        if dispatch.excess[case, limit] >= COLLAPSED_EXCESS:
            load = np.bincount(self.block_node, book.power[case] * self.firm, self.num_nodes)
            load = load if book.fixed is None else load + book.fixed[case].real
            node = np.abs(load).argmax()
            bus = self.network.grid.bus[self.network.node == node][0]
            fault = f"the voltage collapses, with {load[node]:,g} kW at bus {bus}"
        what = "The fixed demand" + (" and the stores' final charge" if dispatch.store_kw.any() else "")
        raise InputError(f"{what} cannot be met within the grid's limits{when[case]}: {fault}.")

    def _problem(self, book: BlockBook, with_stores: bool) -> Problem:
        cases, blocks, reactive = len(book.price), self.num_blocks, self._first_reactive
        if cases * self.values_per_case > MAX_VALUES:
            raise InputError(
                f"{cases:,} periods and scenarios exceed the limit of {MAX_VALUES // self.values_per_case:,} "
                "that this grid and these blocks allow at once."
            )
        value, lower, upper = np.zeros((3, cases, len(self._node)))
        value[:, :blocks] = book.price
        lower[:, :blocks] = np.where(self.firm, book.power, np.minimum(book.power, 0.0))
        upper[:, :blocks] = np.where(self.firm, book.power, np.maximum(book.power, 0.0))
        if with_stores:
            upper[:, blocks:reactive:2], lower[:, blocks + 1 : reactive : 2] = self.store_kw, -self.store_kw
            value[:, blocks + 1 : reactive : 2] = self.wear
        upper[:, reactive:] = self.reactive_range(book, with_stores)
        lower[:, reactive:] = -upper[:, reactive:]
        fixed = np.zeros((cases, self.num_nodes), dtype=complex) if book.fixed is None else book.fixed
        grid_price = np.array(book.grid_price)
        deviation_price = np.abs(grid_price) * (0.0 if book.position is None else self.deviation_share)
        position = np.zeros(cases) if book.position is None else np.array(book.position)
        return Problem(
            node=self._node,
            direction=self.direction,
            value=value,
            lower=lower,
            upper=upper,
            fixed=fixed,
            grid_price=grid_price,
            deviation_price=deviation_price,
            position=position,
        )

    def _dispatch(self, problem: Problem, power: Floats, status: Ints, price: Complexes) -> NetworkDispatch:
        circuit, blocks, reactive = self.network.circuit, self.num_blocks, self._first_reactive
        power, failed = power.copy(), np.flatnonzero(status == FAILED)
        if len(failed):
            power[failed] = curtailed(circuit, problem, failed, blocks)[0]
        _share_ties(
            kind=self._block_kind,
            value=problem.value,
            lower=problem.lower,
            upper=problem.upper,
            power=power,
            tied=np.empty(blocks, dtype=np.int64),
        )
        import_kw, excess, voltage = inspect(circuit, problem, np.arange(len(power)), power)
        on_voltage = circuit.limits["kind"] == VOLTAGE
        low, high = self.network.min_vm_pu, self.network.max_vm_pu
        outside_pu = outside_limits_pu(np.abs(voltage[:, ~circuit.is_source]), low, high).max(
            axis=1, initial=0.0
        )
        collapsed = excess.max(axis=1, initial=0.0) >= COLLAPSED_EXCESS  # which breaks every limit
        return NetworkDispatch(
            status=status.copy(),
            filled=power[:, :blocks],
            store_kw=power[:, blocks:reactive:2] + power[:, blocks + 1 : reactive : 2],
            reactive_kvar=power[:, reactive:],
            import_kw=import_kw,
            deviation_cost=problem.deviation_price * np.abs(import_kw - problem.position),
            price=np.where((status == OPTIMAL)[:, None], price, problem.grid_price[:, None]),
            voltage=voltage,
            excess=excess,
            overload=(excess * ~on_voltage).max(axis=1, initial=0.0),
            voltage_violation_pu=np.where(collapsed, COLLAPSED_EXCESS * high, outside_pu),
        )


@routine
def _share_ties(kind: Ints, value: Floats, lower: Floats, upper: Floats, power: Floats, tied: Ints) -> None:
    """Fill pro rata the blocks that the grid cannot tell apart: same node, power factor, side and price.

    `kind` `[block]` numbers the first two, and `tied` is room for as many numbers. The rest are by case.
    """
    for case in range(len(power)):
        for block in range(len(kind)):
            tied[block] = -1
        for first in range(len(kind)):
            if tied[first] >= 0 or upper[case, first] == lower[case, first]:
                continue
            buys, count, filled, size = upper[case, first] > 0.0, 0, 0.0, 0.0
            for other in range(first, len(kind)):
                alike = kind[other] == kind[first] and value[case, other] == value[case, first]
                if alike and upper[case, other] > lower[case, other] and (upper[case, other] > 0.0) == buys:
                    tied[other], count = first, count + 1
                    filled += power[case, other]
                    size += lower[case, other] + upper[case, other]
            if count > 1:
                for other in range(first, len(kind)):
                    if tied[other] == first:
                        power[case, other] = (lower[case, other] + upper[case, other]) * (filled / size)
