"""The bundled micro-markets."""

from dataclasses import replace
from functools import cache

import numpy as np

from lem_gym.errors import unknown
from lem_gym.grid import Grid
from lem_gym.grid.store import Store
from lem_gym.scenarios.feeders import bundled_grid
from lem_gym.scenarios.micro_market.scenario import Block, MicroScenario, Participant
from lem_gym.scenarios.profiles import Profiles, citylearn_profiles
from lem_gym.scenarios.wholesale import PriceSeries

HOMES_PER_LOAD = 7
FULL_SUN_QUANTILE = 0.92
"""A plant's inverter is full in the sunniest 8% of all hours."""


def bundled_scenario(name: str) -> MicroScenario:
    if name not in SCENARIOS:
        raise unknown("scenario", name, SCENARIOS)
    return SCENARIOS[name]()


def _blocks(*pairs: tuple[float, float]) -> tuple[Block, ...]:
    """From MW at money per MWh."""
    return tuple(Block(1000.0 * mw, per_mwh / 1000.0) for mw, per_mwh in pairs)


def _plant(bus: int, peak_mw: float, upper_cost: float, mvar: float, profile: int = 0) -> Participant:
    offers = _blocks((0.6 * peak_mw, 0.0), (0.4 * peak_mw, upper_cost))
    return Participant(bus, offers=offers, pv_profile=profile, reactive_kvar=1000.0 * mvar)


@cache
def _reference() -> MicroScenario:
    """Five hours on four buses, with the sizes that Olivella-Rosell et al. state. The rest is our own."""
    grid = Grid.from_lines(
        [1, 2, 2, 3],
        [2, 3, 4, 4],
        [0.4, 0.6, 0.6, 0.9],
        [0.8, 0.8, 0.8, 1.2],
        vn_kv=20.0,
        limit_mva=[12, 8, 8, 4],
    )
    participants = (
        _plant(3, 12.0, 5.0, mvar=3.0),
        _plant(4, 12.0, 8.0, mvar=3.0),
        Participant(2, bids=_blocks((3.0, 200), (0.6, 80), (1.0, 25)), reactive_ratio=0.33),
        Participant(3, bids=_blocks((1.4, 200), (0.3, 70), (0.3, 30)), reactive_ratio=0.33),
        Participant(4, bids=_blocks((1.4, 200), (0.3, 55), (0.3, 20)), reactive_ratio=0.33),
    )
    clock_hour, periods, first = np.arange(13.0, 18.0)[None], np.array([5]), np.array([0])
    profiles = Profiles(
        load_kwh=np.array([1.0, 1.0, 1.1, 1.2, 0.8]).reshape(1, 5, 1),
        pv_kwh=np.array([12.0, 11.5, 7.0, 2.5, 0.5]).reshape(1, 5, 1) / 12.0,
        clock_hour=clock_hour,
        periods=periods,
        weekday=first,
        period_hours=1.0,
    )
    prices = PriceSeries(np.array([[40.0, 45.0, 50.0, 65.0, 60.0]]) / 1000.0, clock_hour, periods, first, 1.0)
    store = Store(
        4, power_kw=1000.0, capacity_kwh=3000.0, reactive_kvar=1000.0, wear=0.002, initial_kwh=500.0
    )
    return MicroScenario(grid, participants, profiles, (store,), prices)


@cache
def _shapes() -> Profiles:
    """The measured homes as shapes: loads of several homes with a mean of 1, and PV with a peak of 1."""
    homes = citylearn_profiles()
    load = sum((np.roll(homes.load_kwh, shift, axis=2) for shift in range(1, HOMES_PER_LOAD)), homes.load_kwh)
    pv = homes.pv_kwh / np.quantile(homes.pv_kwh, FULL_SUN_QUANTILE, axis=(0, 1))
    return replace(homes, load_kwh=load / load.mean(axis=(0, 1)), pv_kwh=np.minimum(pv, 1.0))


@cache
def _four_bus() -> MicroScenario:
    """The reference case over measured days. The load at bus 2 has rooftop PV."""
    first, second, town, *others = _reference().participants
    participants = (
        first,
        replace(second, pv_profile=1),
        replace(town, offers=_blocks((1.0, 0.0)), pv_profile=2),
        *(replace(load, load_profile=4 * place) for place, load in enumerate(others, start=1)),
    )
    return replace(_reference(), participants=participants, profiles=_shapes(), prices=None)


@cache
def _feeder() -> MicroScenario:
    """Baran and Wu's feeder, at 60% of its load on average, with a plant at each of its four ends."""
    grid, shapes = bundled_grid("case33bw"), _shapes()
    participants = []
    for place, at in enumerate(np.flatnonzero(grid.base_p_kw > 0)):
        mw, profile = 0.6 * grid.base_p_kw[at] / 1000.0, place % shapes.load_kwh.shape[2]
        load = Participant(
            int(grid.bus[at]),
            bids=_blocks(
                (0.7 * mw, 200.0), (0.15 * mw, 55.0 + 7 * place % 36), (0.15 * mw, 15.0 + 5 * place % 21)
            ),
            offers=_blocks((mw, 0.0)) if place % 4 == 0 else (),
            load_profile=profile,
            pv_profile=profile,
            reactive_ratio=float(grid.base_q_kvar[at] / grid.base_p_kw[at]),
        )
        participants.append(load)
    for place, bus in enumerate((17, 32, 24, 21)):  # every tenth agent is a producer
        participants.insert(10 * place, _plant(bus, 2.5, 5.0 + place, mvar=0.5, profile=place))
    stores = tuple(
        Store(bus, power_kw=400.0, capacity_kwh=1200.0, reactive_kvar=300.0, wear=0.002, initial_kwh=200.0)
        for bus in (16, 31)
    )
    return MicroScenario(grid.with_limits(limit_mva=5.0), tuple(participants), shapes, stores)


SCENARIOS = {"four-bus": _four_bus, "reference": _reference, "33-bus": _feeder}
