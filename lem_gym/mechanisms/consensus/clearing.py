"""Consensus pricing with voltage limits: neighbours on a radial grid agree on prices with no coordinator.

After Paudel, Khorasany and Gooi, "Decentralized Local Energy Trading in Microgrids With Voltage Management".
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lem_gym._core.arrays import Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.errors import InputError, whole_number
from lem_gym.grid import Grid
from lem_gym.mechanisms.consensus.exact import ConsensusDispatch, unmanaged, within_limits
from lem_gym.mechanisms.consensus.feeder import ConsensusFeeder, checked_links, units
from lem_gym.mechanisms.consensus.rounds import MAX_VALUES, Rounds
from lem_gym.mechanisms.consensus.rules import Rules
from lem_gym.mechanisms.curves import Curves, NetCurves, one_market
from lem_gym.mechanisms.history import History


@dataclass(frozen=True)
class ConsensusResult:
    """Unless `converged`, this is only where the protocol stopped: it may not balance, or keep the limits."""

    quantity: Floats
    """kW that each participant buys or sells; never negative."""
    price: Floats
    """Each participant's local price."""
    welfare: float
    vm_pu: Floats
    """`[bus]`, from the AC flow; NaN out of service, and everywhere if the flow has no solution."""
    rounds: int
    """Rounds of messages or, when solved directly, the number of solves."""
    converged: bool
    imbalance: float
    """kW bought less kW sold."""
    first_stage_rounds: int
    """With `two_stage`, the part of `rounds` before voltage management began."""
    history: History
    """Each agent's price and mismatch estimate, and each bus's voltage. A direct solution has one row.

    A round whose AC flow has no solution is at 0 pu.
    """
    _rounds: Rounds | None = field(default=None, repr=False)


class _Settings(Rules):
    kind = "setting"


def clear_consensus(
    curves: Curves,
    grid: Grid,
    bus: ArrayLike,
    voltage: str = "priced",
    protocol: str = "exact",
    *,
    min_vm_pu: float = 0.95,
    max_vm_pu: float = 1.05,
    base_load: bool = False,
    links: ArrayLike | None = None,
    warm_start: ConsensusResult | None = None,
    seed: int = 0,
    **settings: Any,
) -> ConsensusResult:
    """Clear one period at local prices that keep the voltages within their limits.

    Args:
        curves: The participants.
        grid: A radial grid.
        bus: `[participant]`: the index of each one's bus.
        voltage: How the limits are kept: `priced`, `paper` or `none`.
        protocol: `exact` solves directly. `admm` and `paper` pass messages between neighbours.
        min_vm_pu: The lower limit on voltage.
        max_vm_pu: The upper limit.
        base_load: Whether the grid's own loads are there too.
        links: `[link, 2]`: the pairs of participants that talk. By default, neighbours on the grid do.
        warm_start: An earlier result for the same participants and rules, to go on from.
        seed: Decides which messages are lost.
        **settings: `two_stage`, `max_rounds`, `tolerance`, `step`, `alpha`, `message_loss` and
            `link_failure`.

    Returns:
        Quantities in kW, prices per kWh and voltages. Check `converged` before you use them.

    Raises:
        InputError: If an argument is impossible, or no dispatch can keep the limits.
    """
    rules = _Settings.parse({"voltage": voltage, "protocol": protocol, **settings})
    net, only = one_market(curves), np.arange(1)
    feeder = ConsensusFeeder(grid, bus, len(curves), (min_vm_pu, max_vm_pu), base_load)
    pairs = checked_links(feeder.neighbours() if links is None else links, len(curves))
    draws = Draws.from_seed(whole_number("seed", seed, 0), only)
    dispatch = unmanaged(net) if rules.voltage == "none" else require_reachable(net, feeder)
    rounds, rows = None, list[tuple[Floats, Floats, Floats]]()
    if rules.iterates and len(pairs):  # a lone agent has nothing to agree on
        if rules.max_rounds * (2 * len(curves) + grid.num_buses) > MAX_VALUES:
            raise InputError(
                f"The history could exceed the limit of {MAX_VALUES:,} values. Lower max_rounds."
            )
        state = rounds = _resumed(warm_start, feeder, pairs, rules) or Rounds(
            1, feeder, pairs, rules, units(net)
        )
        state.start(only, net, warm=True)

        def keep(_: Ints) -> None:
            rows.append((state.price[0].copy(), state.mismatch[0].copy(), state.vm_pu[0].copy()))

        dispatch = negotiate(state, only, net, draws, keep)
    flow, demand = feeder.flow(dispatch.demand), dispatch.demand[0]
    vm_pu = flow.vm_pu[0] if flow.solved[0] else np.full(grid.num_buses, np.nan)
    rows = rows or [(dispatch.price[0], np.zeros(len(curves)), vm_pu)]
    return ConsensusResult(
        quantity=np.abs(demand),
        price=dispatch.price[0],
        welfare=float(net.welfare(dispatch.demand).sum()),
        vm_pu=vm_pu,
        rounds=int(dispatch.rounds[0]),
        converged=bool(dispatch.converged[0] & flow.solved[0]),
        imbalance=float(demand.sum()),
        first_stage_rounds=int(rounds.first_stage[0]) if rounds else 0,
        history=History(*(np.array(column) for column in zip(*rows, strict=True))),
        _rounds=rounds,
    )


def negotiate(
    rounds: Rounds, markets: Ints, curves: NetCurves, draws: Draws, after_round: Callable[[Ints], None]
) -> ConsensusDispatch:
    """Run started markets to agreement or to the limit, with every agent answering by its curve."""
    going = markets
    while len(going):
        rounds.hear(going, rounds.best_answer(going, curves), curves, draws)
        after_round(going)
        going = going[~rounds.over(going)]
        rounds.announce(going, curves)
    return rounds.dispatch(markets)


def require_reachable(curves: NetCurves, feeder: ConsensusFeeder) -> ConsensusDispatch:
    """One market's dispatch within the voltage limits, or an error that says where they fail."""
    dispatch = within_limits(curves, feeder)
    if not dispatch.converged[0]:
        flow = feeder.flow(dispatch.demand)
        worst = int(np.nanargmax(feeder.outside(flow.vm_pu[0])))
        state = f"bus {feeder.grid.bus[worst]} is at {flow.vm_pu[0, worst]:.4f} pu"
        raise InputError(
            f"The voltage limits of {feeder.min_vm_pu:g} to {feeder.max_vm_pu:g} pu are unreachable: no "
            "balanced dispatch within the participants' bounds was found that keeps them. Unmanaged, "
            f"{state if flow.solved[0] else 'the AC flow has no solution'}."
        )
    return dispatch


def _resumed(
    earlier: ConsensusResult | None, feeder: ConsensusFeeder, links: Ints, rules: Rules
) -> Rounds | None:
    if earlier is None:
        return None
    before = earlier._rounds if isinstance(earlier, ConsensusResult) else None
    if before is None or not before.can_go_on_with(feeder, links, rules):
        raise InputError(
            "warm_start must be a result of clear_consensus with the same grid, buses, links, protocol, "
            "voltage mode and step."
        )
    rounds = copy.deepcopy(before)
    rounds.feeder, rounds.rules = feeder, rules
    return rounds
