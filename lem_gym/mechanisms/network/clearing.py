"""Clear step-wise bids and offers under a grid's AC limits: one period, or a whole day with storage.

After Olivella-Rosell et al., "Day-ahead micro-market design for distributed energy resources".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats, finite_vector, numbers
from lem_gym.errors import InputError, unknown
from lem_gym.grid import Grid
from lem_gym.grid.checks import one_each, whole_numbers
from lem_gym.grid.store import Store
from lem_gym.mechanisms.network.day import Case, Pricing, Settlement, bid_curve, cleared_step, run_day, settle
from lem_gym.mechanisms.network.operator import BlockBook, NetworkDispatch, Operator
from lem_gym.mechanisms.network.problem import OPTIMAL, network_of

LARGEST = 1e9
"""The limit on the size of a price or a quantity."""


@dataclass(frozen=True)
class NetworkResult:
    filled: Floats
    """`[block]`, kWh: positive bought, negative sold."""
    welfare: float
    """The blocks' worth at their own prices, less the cost of the import."""
    grid_import: float
    """kWh, losses included."""
    bus_price: Floats
    """`[bus]`, in the grid's order: what one more kWh would cost there. NaN out of service."""
    p_kw: Floats
    """`[bus]`: all that is consumed there, as `grid.power_flow` takes it."""
    q_kvar: Floats
    vm_pu: Floats
    converged: bool
    """False if the solver failed. The dispatch is then that of curtailment, and no optimum."""


@dataclass(frozen=True)
class DayResult:
    """The fields of `NetworkResult` with a leading `[period]`, and more."""

    filled: Floats
    welfare: Floats
    """After the stores' wear and the cost of deviating."""
    grid_import: Floats
    bus_price: Floats
    p_kw: Floats
    q_kvar: Floats
    vm_pu: Floats
    converged: bool
    bid_curve: Floats
    """`[period, scenario]`: the kWh that the operator bids for at each price."""
    position: Floats
    """`[period]`: the kWh that the wholesale market awards it."""
    store_kw: Floats
    """`[period, store]`: positive charges."""
    charge_kwh: Floats
    """`[period, store]`, after the period."""
    settlement: Settlement


def clear_network(
    grid: Grid,
    bus: ArrayLike,
    price: ArrayLike,
    quantity: ArrayLike,
    grid_price: float,
    *,
    reactive_ratio: ArrayLike = 0.0,
    reactive_kvar: ArrayLike = 0.0,
    firm: ArrayLike = False,
    base_load: bool = False,
    min_vm_pu: float = 0.95,
    max_vm_pu: float = 1.05,
    period_hours: float = 1.0,
) -> NetworkResult:
    """Maximise one period's welfare under the grid's AC limits.

    Args:
        grid: The network, with its limits on branches.
        bus: `[block]`: the index of each block's bus.
        price: `[block]`: money per kWh.
        quantity: `[block]`: kWh, positive for a bid and negative for an offer.
        grid_price: Per kWh. The external grid buys and sells any amount at it.
        reactive_ratio: One number or `[block]`: the kvar that a block draws for each kW filled.
        reactive_kvar: Likewise: reactive power that comes with it, for the operator to use either way.
        firm: Likewise: whether it is filled whatever the price.
        base_load: Whether the grid's own loads are there too, as fixed demand.
        min_vm_pu: The lower limit on voltage.
        max_vm_pu: The upper limit.
        period_hours: The length of a period.

    Returns:
        Fills, nodal prices and voltages. Check `converged` before you use them.

    Raises:
        InputError: If an argument is impossible, or the fixed demand can't be met within the limits.
    """
    prices = _bounded("price", finite_vector("price", price))
    quantities = _bounded("quantity", finite_vector("quantity", quantity, len(prices)))
    wholesale = _bounded("grid_price", one_each("grid_price", grid_price, 1))
    operator, book = _prepare(
        grid=grid,
        bus=bus,
        price=prices[None],
        quantity=quantities[None],
        grid_price=wholesale,
        reactive_ratio=reactive_ratio,
        reactive_kvar=reactive_kvar,
        firm=firm,
        base_load=base_load,
        vm_limits=(min_vm_pu, max_vm_pu),
        period_hours=period_hours,
    )
    dispatch = operator.clear(book)[0]
    operator.require_feasible(book, dispatch, [""])
    fields = {name: value[0] for name, value in _common_fields(operator, book, dispatch).items()}
    fields |= {name: float(fields[name]) for name in ("welfare", "grid_import")}
    return NetworkResult(**fields, converged=bool(dispatch.status[0] == OPTIMAL))


def clear_day(
    grid: Grid,
    bus: ArrayLike,
    price: ArrayLike,
    quantity: ArrayLike,
    grid_price: ArrayLike,
    *,
    stores: Sequence[Store] = (),
    case: Case = "market-storage",
    pricing: Pricing = "nodal",
    price_scenarios: ArrayLike | None = None,
    position: ArrayLike | None = None,
    deviation_share: float = 0.15,
    reactive_ratio: ArrayLike = 0.0,
    reactive_kvar: ArrayLike = 0.0,
    firm: ArrayLike = False,
    base_load: bool = False,
    min_vm_pu: float = 0.95,
    max_vm_pu: float = 1.05,
    period_hours: float = 1.0,
) -> DayResult:
    """Bid in the wholesale market, dispatch the day with the stores, and settle it.

    Args:
        grid: The network, with its limits on branches.
        bus: `[block]`: the index of each block's bus.
        price: `[block]` or `[period, block]`: money per kWh.
        quantity: `[period, block]`: kWh, positive for a bid and negative for an offer.
        grid_price: `[period]`: the realised wholesale price.
        stores: The community's batteries.
        case: `no-market`, `market` or `market-storage`.
        pricing: `nodal` or `uniform`.
        price_scenarios: `[period, scenario]`: the prices at which the operator bids. By default, the realised
            one.
        position: `[period]`: kWh already bought, in place of bidding.
        deviation_share: What a kWh off the position costs, as a share of the absolute price.
        reactive_ratio: One number or `[block]`: the kvar that a block draws for each kW filled.
        reactive_kvar: Likewise: reactive power that comes with it, for the operator to use either way.
        firm: Likewise: whether it is filled whatever the price.
        base_load: Whether the grid's own loads are there too, as fixed demand.
        min_vm_pu: The lower limit on voltage.
        max_vm_pu: The upper limit.
        period_hours: The length of a period.

    Returns:
        Fills, prices, voltages and the stores' schedule by period, and the settlement.

    Raises:
        InputError: If an argument is impossible, or the fixed demand can't be met within the limits.
    """
    for kind, name, known in (("case", case, Case), ("pricing", pricing, Pricing)):
        if name not in get_args(known):
            raise unknown(kind, name, get_args(known))
    wholesale = _bounded("grid_price", finite_vector("grid_price", grid_price))
    periods = len(wholesale)
    quantities = _by_period("quantity", quantity, periods)
    prices = _bounded("price", numbers("price", price))
    if prices.shape not in (quantities.shape, quantities.shape[1:]):
        raise InputError(
            f"price must have shape {quantities.shape} or {quantities.shape[1:]}, not {prices.shape}."
        )
    if not 0 <= _bounded("deviation_share", one_each("deviation_share", deviation_share, 1))[0] < 1:
        raise InputError(f"deviation_share must be at least 0 and below 1, not {deviation_share}.")
    if not isinstance(stores, Sequence) or not all(isinstance(store, Store) for store in stores):
        raise InputError("stores must be a list of lem_gym.mechanisms.network.Store.")
    operator, book = _prepare(
        grid=grid,
        bus=bus,
        price=np.broadcast_to(prices, quantities.shape),
        quantity=quantities,
        grid_price=wholesale,
        reactive_ratio=reactive_ratio,
        reactive_kvar=reactive_kvar,
        firm=firm,
        base_load=base_load,
        vm_limits=(min_vm_pu, max_vm_pu),
        period_hours=period_hours,
        stores=stores,
        deviation_share=deviation_share,
    )
    for store in stores if case == "market-storage" else ():
        store.check_day(periods * period_hours)

    curve, failed = None, np.zeros(0, dtype=bool)
    if position is not None:
        if price_scenarios is not None:
            raise InputError("Give price_scenarios or a position, not both: the bids decide the position.")
        held = _bounded("position", finite_vector("position", position, periods))
        book = replace(book, position=held / period_hours)
    elif price_scenarios is not None and case != "no-market":
        scenarios = _by_period("price_scenarios", price_scenarios, periods)
        curve, failed = bid_curve(operator, book, scenarios)
        book = replace(book, position=cleared_step(curve, scenarios, wholesale))
    dispatch, position_kw = run_day(operator, book, case)
    operator.require_feasible(book, dispatch, [f" in period {period}" for period in range(periods)])
    stored = np.where(dispatch.store_kw > 0, dispatch.store_kw, dispatch.store_kw / operator.efficiency)
    return DayResult(
        **_common_fields(operator, book, dispatch),
        converged=bool((dispatch.status == OPTIMAL).all() and not failed.any()),
        bid_curve=(position_kw[:, None] if curve is None else curve) * period_hours,
        position=position_kw * period_hours,
        store_kw=dispatch.store_kw,
        charge_kwh=operator.initial_kwh + stored.cumsum(axis=0) * period_hours,
        settlement=settle(operator, book, dispatch, pricing),
    )


def _bounded(name: str, values: Floats) -> Floats:
    bad = ~(np.abs(values) <= LARGEST)
    if bad.any():
        where = np.argwhere(bad)[0].tolist()
        raise InputError(
            f"{name}{where} is {values[bad][0]}; it must be finite, and within {LARGEST:g} of zero."
        )
    return values


def _by_period(name: str, values: ArrayLike, periods: int) -> Floats:
    table = numbers(name, values)
    if table.ndim != 2 or len(table) != periods or not table.size:
        raise InputError(
            f"{name} must have a row for each of the {periods} periods, not shape {table.shape}."
        )
    return _bounded(name, table)


def _prepare(
    grid: Grid,
    bus: ArrayLike,
    price: Floats,
    quantity: Floats,
    grid_price: Floats,
    reactive_ratio: ArrayLike,
    reactive_kvar: ArrayLike,
    firm: ArrayLike,
    base_load: bool,
    vm_limits: tuple[float, float],
    period_hours: float,
    stores: Sequence[Store] = (),
    deviation_share: float = 0.0,
) -> tuple[Operator, BlockBook]:
    if not isinstance(grid, Grid):
        raise InputError(f"grid must be a Grid, not {type(grid).__name__}. See Grid.from_pandapower.")
    periods, blocks = quantity.shape
    buses, hours = (
        whole_numbers("bus", bus),
        float(one_each("period_hours", period_hours, 1, positive=True)[0]),
    )
    if buses.shape != (blocks,):
        raise InputError(f"bus must have shape ({blocks},), one for each block, not shape {buses.shape}.")
    ratio = _bounded("reactive_ratio", one_each("reactive_ratio", reactive_ratio, blocks))
    kvar = _bounded("reactive_kvar", one_each("reactive_kvar", reactive_kvar, blocks))
    is_firm = _bounded("firm", one_each("firm", firm, blocks)) != 0
    if (kvar < 0).any():
        raise InputError(f"reactive_kvar[{kvar.argmin()}] is {kvar.min()}; it must not be negative.")
    network = network_of(grid, *finite_vector("The voltage limits", vm_limits).tolist())
    operator = Operator(
        network=network,
        bus=buses,
        reactive_ratio=ratio,
        reactive_kvar=kvar,
        firm=is_firm,
        stores=stores,
        deviation_share=deviation_share,
        period_hours=hours,
    )
    fixed = None
    if base_load:
        fixed = np.zeros((periods, operator.num_nodes), dtype=complex)
        np.add.at(fixed.T, network.node, (grid.base_p_kw + 1j * grid.base_q_kvar)[:, None])
    return operator, BlockBook(price, quantity / hours, grid_price, np.array([0, periods]), kvar, fixed)


def _common_fields(operator: Operator, book: BlockBook, dispatch: NetworkDispatch) -> dict[str, Any]:
    grid, node, hours = operator.network.grid, operator.network.node, operator.period_hours
    load = np.zeros((len(book.price), grid.num_buses), dtype=complex)
    if book.fixed is not None:
        load += grid.base_p_kw + 1j * grid.base_q_kvar
    nodes, first_bus = np.unique(node, return_index=True)
    for position, power in (
        (operator.block_position, dispatch.filled * operator.direction[: operator.num_blocks]),
        (operator.store_position, dispatch.store_kw),
        (first_bus[nodes >= 0][operator.regulated], 1j * dispatch.reactive_kvar),
    ):
        np.add.at(load.T, position, power.T)
    return {
        "filled": dispatch.filled * hours,
        "welfare": operator.welfare(book.price, book.grid_price, dispatch),
        "grid_import": dispatch.import_kw * hours,
        "bus_price": np.where(node >= 0, dispatch.price.real[:, node], np.nan),
        "p_kw": load.real.copy(),
        "q_kvar": load.imag.copy(),
        "vm_pu": np.where(node >= 0, np.abs(dispatch.voltage[:, node]), np.nan),
    }
