"""The micro-market's problems in IPOPT and pandapower, for the benchmark, the tests and the validation.

Nothing here uses the market's solver. IPOPT comes with casadi, which is not a dependency.
"""

import importlib
import importlib.util
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.grid import Grid
from lem_gym.grid.store import Store
from lem_gym.mechanisms.network.clearing import DayResult, clear_day
from lem_gym.scenarios.micro_market.cases import bundled_scenario

HAVE_IPOPT = importlib.util.find_spec("casadi") is not None
RANDOM_GRIDS = ("4-bus", "4-bus-current", "33-bus", "33-bus-meshed")


@dataclass(frozen=True)
class BidSet:
    """Hourly periods, with voltages from 0.95 to 1.05 pu."""

    grid: Grid
    bus: Ints
    price: Floats
    quantity: Floats
    """`[period, block]`."""
    grid_price: Floats
    reactive_ratio: Floats
    reactive_kvar: Floats
    stores: tuple[Store, ...] = ()

    def clear(self, **options: Any) -> DayResult:
        return clear_day(**{**vars(self), **options})

    def period(self, period: int) -> "BidSet":
        one = slice(period, period + 1)
        return replace(self, quantity=self.quantity[one], grid_price=self.grid_price[one], stores=())


def scenario_day(name: str, seed: int = 0) -> BidSet:
    """A day of a bundled scenario, with true prices."""
    scenario = bundled_scenario(name)
    blocks, days = scenario.blocks(), scenario.draw(Draws.from_seed(seed, np.arange(1)), "train", 1)
    quantity = scenario.power(blocks, days.profile_day[0], days.profile_period[0, 0])
    reactive = blocks.reactive_ratio, blocks.reactive_kvar
    return BidSet(
        scenario.grid, blocks.bus, blocks.price, quantity, days.price[0, 0], *reactive, scenario.stores
    )


def random_bids(kind: str, seed: int, periods: int = 1) -> BidSet:
    """Blocks at random buses, heavy enough to break limits. One wholesale price in ten is negative."""
    rng, small = np.random.default_rng([seed, RANDOM_GRIDS.index(kind)]), kind.startswith("4")
    grid = bundled_scenario("reference" if small else "33-bus").grid
    if kind == "4-bus-current":
        grid = grid.with_limits(limit_ka=grid.limit_mva / (20.0 * np.sqrt(3.0)))
    if kind == "33-bus-meshed":
        grid = grid.with_branches({f"line {tie}": True for tie in range(32, 37)}).with_limits(limit_ka=0.12)
    bids, offers, bid_kw, offer_kw = (9, 6, 3500.0, 7000.0) if small else (30, 10, 350.0, 1500.0)
    bus = rng.choice(grid.bus[1:], bids + offers)
    size = np.concatenate([rng.uniform(0, bid_kw, bids), -rng.uniform(0, offer_kw, offers)])
    level = rng.uniform(0.0, 1.5, (periods, 2)).repeat([bids, offers], axis=1)
    store = Store(
        int(bus[-1]), offer_kw / 6, offer_kw / 2, offer_kw / 10, wear=0.002, initial_kwh=offer_kw / 10
    )
    return BidSet(
        grid,
        bus,
        price=np.concatenate([rng.uniform(0.01, 0.2, bids), rng.uniform(0.0, 0.06, offers)]),
        quantity=size * level,
        grid_price=rng.uniform(-0.012, 0.108, periods),
        reactive_ratio=np.concatenate([rng.uniform(0.0, 0.5, bids), np.zeros(offers)]),
        reactive_kvar=np.maximum(-size, 0.0) * rng.choice([0.0, 0.3], bids + offers),
        stores=(store,) if periods > 1 else (),
    )


def ipopt(bids: BidSet, position: Floats | None = None, deviation_share: float = 0.15) -> Callable[[], float]:
    """Build the paper's problem in full, in MW, and return a function that solves it for the welfare.

    As in the paper, nothing keeps a store from charging and discharging at once.
    """
    casadi, grid = importlib.import_module("casadi"), bids.grid
    admittance, buses = grid.admittance(), grid.num_buses
    unknowns: list[tuple[Any, ...]] = []
    conditions: list[tuple[Any, ...]] = []

    def unknown(size: int, lower: Any, upper: Any, start: Any = 0.0) -> Any:
        symbol = casadi.SX.sym("x", size)
        unknowns.append((symbol, *(np.full(size, field, dtype=float) for field in (lower, upper, start))))
        return symbol

    def require(expression: Any, lower: float, upper: float) -> None:
        conditions.append(
            (expression, np.full(expression.numel(), lower), np.full(expression.numel(), upper))
        )

    def sparse(matrix: Floats) -> Any:
        return casadi.sparsify(casadi.DM(matrix))

    def currents(matrix: Any, real: Any, imag: Any) -> tuple[Any, Any]:
        g, b = sparse(matrix.real.toarray()), sparse(matrix.imag.toarray())
        return g @ real - b @ imag, b @ real + g @ imag

    source = np.isin(np.arange(buses), grid.source_position)
    others, at_bus = np.flatnonzero(~source).tolist(), np.eye(buses)[:, grid.positions(bids.bus)]
    kvar = at_bus @ bids.reactive_kvar
    for store in bids.stores:
        kvar[grid.positions(store.bus)] += store.reactive_kvar
    welfare, charge = 0.0, [store.initial_kwh / 1e3 for store in bids.stores]
    for period, (mw, per_mwh) in enumerate(zip(bids.quantity / 1e3, bids.grid_price * 1e3, strict=True)):
        real = unknown(buses, np.where(source, 1.0, 0.5), np.where(source, 1.0, 1.5), 1.0)
        imag = unknown(buses, np.where(source, 0.0, -1.0), np.where(source, 0.0, 1.0))
        filled = unknown(len(mw), np.minimum(mw, 0.0), np.maximum(mw, 0.0))
        p = casadi.densify(sparse(at_bus) @ filled)
        q = sparse(at_bus * bids.reactive_ratio) @ filled + unknown(buses, -kvar / 1e3, kvar / 1e3)
        for place, store in enumerate(bids.stores):
            taken, given = unknown(1, 0.0, store.power_kw / 1e3), unknown(1, 0.0, store.power_kw / 1e3)
            ending = period == len(bids.quantity) - 1
            least, most = (store.target_kwh, store.target_kwh) if ending else (0.0, store.capacity_kwh)
            before, charge[place] = charge[place], unknown(1, least / 1e3, most / 1e3)
            require(charge[place] - before - taken + given / store.efficiency, 0.0, 0.0)
            p[int(grid.positions(store.bus))] += taken - given
            welfare -= 1e3 * store.wear * given

        in_phase, across = currents(admittance.y_bus, real, imag)
        p_left, q_left = p + real * in_phase + imag * across, q + imag * in_phase - real * across
        square = real**2 + imag**2
        require(casadi.vertcat(p_left[others], q_left[others]), 0.0, 0.0)
        require(square[others], 0.95**2, 1.05**2)
        for matrix, end, most_current in (
            (admittance.y_from, grid.from_position, admittance.from_limit_pu),
            (admittance.y_to, grid.to_position, admittance.to_limit_pu),
        ):
            flow = sum(part**2 for part in currents(matrix, real, imag))
            for size, limit in ((flow, most_current), (flow * square[end.tolist()], grid.limit_mva)):
                limited = np.flatnonzero(grid.closed & (limit < 1e4))
                if len(limited):
                    require(size[limited.tolist()] / limit[limited] ** 2, -np.inf, 1.0)

        imported = casadi.sum1(p_left[np.flatnonzero(source).tolist()])
        welfare += casadi.dot(casadi.DM(1e3 * bids.price), filled) - per_mwh * imported
        if position is not None and per_mwh != 0:
            over, under = unknown(1, 0.0, np.inf), unknown(1, 0.0, np.inf)
            require(imported - position[period] / 1e3 - over + under, 0.0, 0.0)
            welfare -= deviation_share * abs(per_mwh) * (over + under)

    (symbols, *bounds), (expressions, *ranges) = zip(*unknowns, strict=True), zip(*conditions, strict=True)
    problem = {"x": casadi.vertcat(*symbols), "f": -welfare, "g": casadi.vertcat(*expressions)}
    solver = casadi.nlpsol(
        "day", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    )
    names = ("lbx", "ubx", "x0", "lbg", "ubg")
    arguments = {name: np.concatenate(parts) for name, parts in zip(names, (*bounds, *ranges), strict=True)}

    def solve() -> float:
        found = solver(**arguments)
        return -float(found["f"]) if solver.stats()["success"] else np.nan

    return solve


def pandapower_excess(grid: Grid, p_kw: Floats, q_kvar: Floats) -> tuple[float, float]:
    """The worst overload, and the worst voltage violation in pu, of these `[period, bus]` loads on lines."""
    import pandapower as pp

    net = grid.with_base_load(0.0).to_pandapower()
    pp.create_loads(net, grid.bus, 0.0)
    overload = violation = 0.0
    for p, q in zip(p_kw, q_kvar, strict=True):
        net.load["p_mw"], net.load["q_mvar"] = p / 1e3, q / 1e3
        pp.runpp(net, numba=False)
        line, vm_pu = net.res_line, net.res_bus.vm_pu
        mva = np.maximum(np.hypot(line.p_from_mw, line.q_from_mvar), np.hypot(line.p_to_mw, line.q_to_mvar))
        overload = max(overload, (mva / grid.limit_mva).max() - 1, (line.i_ka / grid.to_limit_ka).max() - 1)
        violation = max(violation, vm_pu.max() - 1.05, 0.95 - vm_pu.min())
    return overload, violation


def runopp(bids: BidSet) -> Callable[[], float]:
    """`pandapower.runopp` on the first period. It limits current, and cannot tie a load's Q to its P."""
    import pandapower as pp

    net = bids.grid.with_base_load(0.0).to_pandapower()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.line["max_loading_percent"] = 0.95, 1.05, 100.0
    pp.create_poly_cost(net, 0, "ext_grid", 1e3 * bids.grid_price[0])
    for bus, price, mw, mvar in zip(
        bids.bus, bids.price, bids.quantity[0] / 1e3, bids.reactive_kvar / 1e3, strict=True
    ):
        limits = {
            "min_p_mw": min(-mw, 0.0),
            "max_p_mw": max(-mw, 0.0),
            "min_q_mvar": -mvar,
            "max_q_mvar": mvar,
        }
        pp.create_poly_cost(
            net, pp.create_sgen(net, bus, 0.0, controllable=True, **limits), "sgen", 1e3 * price
        )

    def solve() -> float:
        pp.runopp(net, numba=False)
        return -float(net.res_cost)

    return solve
