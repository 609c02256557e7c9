"""The micro-market's clearing, beside pandapower's optimal power flow and, if casadi is there, IPOPT."""

import statistics
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from lem_gym.envs.registry import batch_env
from lem_gym.mechanisms.network.clearing import clear_network
from lem_gym.mechanisms.network.operator import BlockBook
from lem_gym.training.bench import Measurement, time_per_call
from lem_gym.training.bench._memory import memory_row, resident_megabytes
from lem_gym.training.bench._network_peers import HAVE_IPOPT, ipopt, runopp, scenario_day

DAYS, WARM_UP_DAYS = 5, 20
TIMES_IPOPT = {"four-bus": 8, "33-bus": 4}
SCENARIO_OFFSETS = np.linspace(-0.013, 0.013, 9)
"""Per kWh, as the environment has them by default."""


def measure(seconds: float) -> Iterator[Measurement]:
    yield from _single_period(seconds)
    days = [scenario_day("four-bus", seed) for seed in range(DAYS)]
    whole = (partial(day.clear, price_scenarios=day.grid_price[:, None] + SCENARIO_OFFSETS) for day in days)
    mean = statistics.fmean(time_per_call(work, seconds / DAYS) for work in whole)
    yield Measurement("a default day with its bid curve, settled", 1e3 * mean, "ms")
    for scenario in TIMES_IPOPT:
        yield from _multi_period(scenario, seconds)
    yield from _memory(1000 if seconds >= 0.5 else 50)


def _single_period(seconds: float) -> Iterator[Measurement]:
    """The reference case's first period, as pandapower can take it: limits on current, and no load Q."""
    bids = scenario_day("reference").period(0)
    grid = bids.grid.with_limits(limit_ka=bids.grid.limit_mva / (np.sqrt(3.0) * bids.grid.vn_kv[0]))
    ours = partial(
        clear_network, grid, bids.bus, bids.price, bids.quantity[0], bids.grid_price[0],
        reactive_kvar=bids.reactive_kvar,
    )  # fmt: skip
    peer = runopp(replace(bids, grid=grid))
    _require_agreement(ours().welfare, peer())
    own_time, peer_time = time_per_call(ours, seconds), time_per_call(peer, seconds)
    yield Measurement("a congested period on 4 buses", 1e3 * own_time, "ms")
    yield Measurement("the same by pandapower.runopp", 1e3 * peer_time, "ms")
    yield Measurement("a congested period, speed over pandapower.runopp", peer_time / own_time, "times")


def _multi_period(scenario: str, seconds: float) -> Iterator[Measurement]:
    """Both solvers start cold, with the wholesale position given. Setting either up is not timed."""
    own_time = peer_time = 0.0
    for seed in range(DAYS):
        bids = scenario_day(scenario, seed)
        position = bids.clear().position
        operator = batch_env("lem/MicroMarket-v0", scenario=scenario).operator  # type: ignore[attr-defined]
        price, opening = np.broadcast_to(bids.price, bids.quantity.shape), np.array([0, len(position)])
        book = BlockBook(
            price, bids.quantity, bids.grid_price, opening, bids.reactive_kvar, position=position
        )
        ours = partial(operator.plan, book)
        own_time += time_per_call(ours, seconds / DAYS) / DAYS
        if HAVE_IPOPT:
            peer = ipopt(bids, position)
            _require_agreement(operator.welfare(price, bids.grid_price, ours()).sum(), peer())
            peer_time += time_per_call(peer, seconds / DAYS, repeats=1) / DAYS
    yield Measurement(f"24 periods with storage, {scenario}", 1e3 * own_time, "ms")
    name = f"24 periods with storage, {scenario}, speed over IPOPT"
    if HAVE_IPOPT:
        yield Measurement(f"the same by IPOPT, {scenario}", 1e3 * peer_time, "ms")
        yield Measurement(name, peer_time / own_time, "times", at_least=TIMES_IPOPT[scenario])
    else:
        yield Measurement.skip(name, "it needs the dev extra")


def _memory(days: int) -> Iterator[Measurement]:
    """Resident memory, so that HiGHS's own counts too."""
    market = batch_env("lem/MicroMarket-v0", days=WARM_UP_DAYS + days)
    market.reset(seed=0)
    held = []
    for count in (WARM_UP_DAYS, days):
        for _ in range(count):
            market.step(np.zeros(market.action_shape))
        held.append(resident_megabytes())
    yield memory_row(f"memory gained over {days:,} days", held[1] - held[0])


def _require_agreement(ours: float, theirs: float) -> None:
    if not abs(ours - theirs) <= 1e-3 * abs(theirs):
        raise RuntimeError(f"The solvers disagree on the welfare: {ours} and {theirs}.")
