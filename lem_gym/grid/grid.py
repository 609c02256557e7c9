"""A balanced network as plain arrays, and everything that can be asked of it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lem_gym._core.arrays import Ints
from lem_gym.errors import InputError, unknown
from lem_gym.grid import checks, layout
from lem_gym.grid.admittance import Admittance, admittance_of
from lem_gym.grid.power_flow import PowerFlow, Solver
from lem_gym.grid.sensitivity import LinDistFlow, lindistflow_of
from lem_gym.grid.topology import Topology, Tree, topology_of


@dataclass(frozen=True, eq=False, repr=False)
class Grid(layout.GridArrays):
    """Build one with `from_pandapower` or `from_lines`. Its arrays are read-only.

    A bus has an index, as in pandapower, and a position in the `[bus]` arrays. Only `bus` holds indices;
    `from_position`, `to_position`, `joined` and `source_position` hold positions. `GridArrays` has each.
    """

    def __post_init__(self) -> None:
        for name, array in checks.typed_arrays(vars(self)).items():
            object.__setattr__(self, name, array)
        checks.check_values(self)
        _ = self._topology  # refuses islands

    def __reduce__(self) -> tuple[Any, ...]:
        return Grid, tuple(getattr(self, field.name) for field in fields(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Grid":
        return self

    def __repr__(self) -> str:
        shape = "radial" if self.is_radial else "meshed"
        return f"Grid({self.num_buses} buses, {self.num_branches} branches, {shape})"

    @staticmethod
    def from_pandapower(net: Any, *, sum_phases: bool = False) -> "Grid":
        """The grid that `pandapower.runpp(net)` solves.

        Args:
            net: A pandapower net. It is not changed.
            sum_phases: Whether to sum the phases of each asymmetric load or generator into balanced power,
                with a warning. Otherwise such an element is refused.

        Returns:
            A grid with the net's buses, and after them one for the star point of each `trafo3w`.

        Raises:
            InputError: If it has an element that can't be modelled, or a bus with no path to an external
                grid.
        """
        from lem_gym.grid.pandapower.reading import read_net

        return Grid(**read_net(net, sum_phases))

    def to_pandapower(self) -> Any:
        """A net with the same bus indices and the same power flow."""
        from lem_gym.grid.pandapower.writing import write_net

        return write_net(self)

    @staticmethod
    def from_lines(
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        r_ohm: ArrayLike,
        x_ohm: ArrayLike,
        *,
        vn_kv: float,
        bus: ArrayLike | None = None,
        source_bus: ArrayLike | None = None,
        source_vm_pu: ArrayLike = 1.0,
        b_siemens: ArrayLike = 0.0,
        limit_ka: ArrayLike = np.inf,
        limit_mva: ArrayLike = np.inf,
        closed: ArrayLike = True,
        base_p_kw: ArrayLike = 0.0,
        base_q_kvar: ArrayLike = 0.0,
    ) -> "Grid":
        """A grid of one voltage level, without pandapower. A single number stands for every line or bus.

        Args:
            from_bus: `[line]`: the index of the bus at each line's start.
            to_bus: `[line]`: that at its end.
            r_ohm: `[line]`: series resistance.
            x_ohm: `[line]`: series reactance.
            vn_kv: The nominal voltage, line to line.
            bus: The bus indices, in the order of the `[bus]` arrays. By default, those of the lines, sorted.
            source_bus: The bus of the external grid, or several. By default, the first bus.
            source_vm_pu: `[source]`: the voltage that each holds.
            b_siemens: `[line]`: charging susceptance.
            limit_ka: `[line]`: the limit on current.
            limit_mva: `[line]`: the limit on apparent power.
            closed: `[line]`: false for an open line.
            base_p_kw: `[bus]`: the grid's own load.
            base_q_kvar: `[bus]`: its reactive part.

        Raises:
            InputError: If a shape or a value is impossible, or a bus has no path to an external grid.
        """
        starts, ends = checks.whole_numbers("from_bus", from_bus), checks.whole_numbers("to_bus", to_bus)
        if starts.ndim != 1 or starts.shape != ends.shape:
            raise InputError(
                f"from_bus and to_bus must be lists of one length, not {starts.shape} and {ends.shape}."
            )
        index = np.union1d(starts, ends) if bus is None else checks.whole_numbers("bus", bus)
        sources = index[:1] if source_bus is None else checks.whole_numbers("source_bus", source_bus).ravel()
        lines, buses, each = starts.size, index.size, checks.one_each
        checks.check_size(buses, lines)
        is_closed, most_ka = each("closed", closed, lines) != 0, each("limit_ka", limit_ka, lines)
        return Grid(
            bus=index,
            vn_kv=each("vn_kv", vn_kv, buses),
            bus_in_service=np.ones(buses, dtype=bool),
            base_p_kw=each("base_p_kw", base_p_kw, buses),
            base_q_kvar=each("base_q_kvar", base_q_kvar, buses),
            shunt_kva=np.zeros(buses, dtype=complex),
            joined=np.zeros((0, 2), dtype=np.int64),
            source_position=checks.positions_in(index, sources, "source_bus"),
            source_voltage_pu=each("source_vm_pu", source_vm_pu, len(sources), positive=True).astype(complex),
            branch_name=np.array([f"line {line}" for line in range(lines)], dtype=str),
            from_position=checks.positions_in(index, starts, "from_bus"),
            to_position=checks.positions_in(index, ends, "to_bus"),
            from_closed=is_closed,
            to_closed=is_closed,
            impedance_ohm=each("r_ohm", r_ohm, lines) + 1j * each("x_ohm", x_ohm, lines),
            shunt_siemens=np.asarray(1j * each("b_siemens", b_siemens, lines), dtype=complex),
            is_transformer=np.zeros(lines, dtype=bool),
            ratio=np.ones(lines, dtype=complex),
            from_leakage_ohm=np.zeros(lines, dtype=complex),
            from_limit_ka=most_ka,
            to_limit_ka=most_ka,
            limit_mva=each("limit_mva", limit_mva, lines),
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """The stored form, with its version: `np.savez(path, **grid.to_arrays())` needs no pickle."""
        return layout.pack(self)

    @staticmethod
    def from_arrays(arrays: Mapping[str, NDArray[Any]]) -> "Grid":
        """The inverse of `to_arrays`.

        Args:
            arrays: What `np.load` returns. Other keys are ignored.

        Raises:
            InputError: If an array is missing or damaged, or the format is newer than this release.
        """
        return Grid(**layout.unpack(arrays))

    @property
    def is_radial(self) -> bool:
        """Whether every bus has exactly one path to an external grid."""
        return self._topology.loop_branch < 0

    def positions(self, bus: ArrayLike) -> Ints:
        """Where buses stand in the `[bus]` arrays.

        Args:
            bus: Bus indices, of any shape.

        Returns:
            Their positions, in the same shape.

        Raises:
            InputError: If a bus is unknown or out of service.
        """
        position = checks.positions_in(self.bus, checks.whole_numbers("bus", bus), "bus")
        dead = position[~self.bus_in_service[position]]
        if dead.size:
            raise InputError(f"Bus {self.bus[dead[0]]} is out of service.")
        return position

    def power_flow(
        self, p_kw: ArrayLike | None = None, q_kvar: ArrayLike | None = None, *, tolerance_pu: float = 1e-9
    ) -> PowerFlow:
        """Solve the AC flow for one case or many. The base load is not added.

        Args:
            p_kw: `[bus]` or `[case, bus]`: consumption, with generation negative. By default, the base load.
            q_kvar: Likewise. By default zero, unless `p_kw` is left out too.
            tolerance_pu: Iteration stops when no voltage moves by more than this.

        Returns:
            Voltages, branch flows and losses. A case with no solution is not `converged`, and is all NaN.

        Raises:
            InputError: If a shape is wrong, a power is not finite, or a bus out of service has one.
        """
        if p_kw is None:
            p_kw, q_kvar = self.base_p_kw, self.base_q_kvar if q_kvar is None else q_kvar
        return self._solver.solve(p_kw, q_kvar, tolerance_pu)

    def admittance(self) -> Admittance:
        """The bus, from and to admittance matrices, sparse and in per unit."""
        return admittance_of(self, self._topology.node)

    def tree(self) -> Tree:
        """Each bus's parent, and an order with parents first. A meshed grid is refused."""
        if not self.is_radial:
            raise InputError(
                f"This needs a radial grid, but {self.branch_name[self._topology.loop_branch]} closes a loop "
                "or links two external grids. Open a branch of every loop."
            )
        return self._topology.tree

    def lindistflow(self) -> LinDistFlow:
        """The linear model of voltage against consumption. A meshed grid is refused."""
        return lindistflow_of(self, self.tree(), self.power_flow(np.zeros(self.num_buses)).vm_pu)

    def with_base_load(self, p_kw: ArrayLike, q_kvar: ArrayLike = 0.0) -> "Grid":
        """A copy whose own loads are `p_kw` and `q_kvar`: each one number, or `[bus]`."""
        return replace(
            self,
            base_p_kw=checks.one_each("p_kw", p_kw, self.num_buses),
            base_q_kvar=checks.one_each("q_kvar", q_kvar, self.num_buses),
        )

    def with_impedance_scaled(self, factor: ArrayLike) -> "Grid":
        """A copy with series impedances times `factor`: one number, or `[branch]`."""
        scale = checks.one_each("factor", factor, self.num_branches, positive=True)
        return replace(
            self, impedance_ohm=self.impedance_ohm * scale, from_leakage_ohm=self.from_leakage_ohm * scale
        )

    def with_nominal_voltage(self, vn_kv: float) -> "Grid":
        """The same ohms and limits at the voltage `vn_kv`. The grid must have one voltage level."""
        if self.is_transformer.any() or np.ptp(self.vn_kv) > 0:
            raise InputError("Only a grid with one voltage level and no transformer can change its voltage.")
        return replace(self, vn_kv=checks.one_each("vn_kv", vn_kv, self.num_buses))

    def with_limits(self, *, limit_ka: ArrayLike = np.inf, limit_mva: ArrayLike = np.inf) -> "Grid":
        """A copy with these branch limits in place of all its own.

        Args:
            limit_ka: One number or `[branch]`: on current, at the to side.
            limit_mva: Likewise, on apparent power.
        """
        to_ka = checks.one_each("limit_ka", limit_ka, self.num_branches)
        return replace(
            self,
            from_limit_ka=to_ka * (self.vn_kv[self.to_position] / self.vn_kv[self.from_position]),
            to_limit_ka=to_ka,
            limit_mva=checks.one_each("limit_mva", limit_mva, self.num_branches),
        )

    def with_branches(self, closed: Mapping[str, bool]) -> "Grid":
        """A copy with some branches closed or opened at both ends.

        Args:
            closed: The new state by branch name, as in `{"line 32": True}`.

        Raises:
            InputError: If a name is unknown, or a bus would have no path to an external grid.
        """
        names = self.branch_name.tolist()
        from_closed, to_closed = self.from_closed.copy(), self.to_closed.copy()
        for name, state in closed.items():
            if name not in names:
                raise unknown("branch", name, names)
            from_closed[names.index(name)] = to_closed[names.index(name)] = state
        return replace(self, from_closed=from_closed, to_closed=to_closed)

    @cached_property
    def _topology(self) -> Topology:
        return topology_of(self)

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self, self._topology)
