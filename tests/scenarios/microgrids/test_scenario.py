from dataclasses import replace

import numpy as np
import pytest

from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.scenarios.microgrids import Connection, Renewable, Tie
from lem_gym.scenarios.microgrids.cases import bundled_microgrids
from lem_gym.scenarios.microgrids.days import MicrogridDays


@pytest.fixture
def scenario():
    return bundled_microgrids("case33bw")


def changed(scenario, who, **changes):
    participants = list(scenario.participants)
    participants[who] = replace(participants[who], **changes)
    return replace(scenario, participants=participants)


def test_the_feeder_matches_another_copy_reduced_the_same_way():
    grid = bundled_microgrids("ieee123").grid
    flow = grid.power_flow()
    assert grid.num_buses == 123
    assert [grid.base_p_kw.sum(), grid.base_q_kvar.sum()] == pytest.approx([3510, 1930], rel=0.002)
    # That copy has 3,490 kW of load.
    assert flow.vm_pu.min() == pytest.approx(0.927, abs=0.0015)
    assert flow.losses_kw == pytest.approx(118, rel=0.02)


def test_the_ties_and_connections_are_those_of_the_paper():
    scenario = bundled_microgrids("ieee123")
    assert scenario.tie_ends.tolist() == [[0, 1], [0, 2], [1, 2], [0, 3], [3, 4], [4, 5], [0, 5]]
    assert [who for who, own in enumerate(scenario.participants) if own.connection] == [0, 1, 3, 5]


def test_training_and_testing_share_no_day(scenario):
    draws = Draws.from_seed(0, np.arange(60))

    def loads(split):
        days = MicrogridDays(scenario, split, first_hour=0, hours=None, forecast_error=0.03, price_error=0.1)
        return {days.draw(draws[np.array([market])]).load.tobytes() for market in range(60)}

    train, test = loads("train"), loads("test")
    assert min(len(train), len(test)) > 30
    assert not train & test


@pytest.mark.parametrize(
    ("who", "changes", "message"),
    [
        (1, {"buses": range(8, 18)}, "overlaps: bus 8 is in distribution_0 and again in microgrid_1"),
        (1, {"buses": range(9, 17)}, "leaves out bus 17"),
        (1, {"buses": [*range(9, 18), 77]}, "buses of microgrid_1.*77"),
        (1, {"buses": []}, "microgrid_1 needs a list"),
        (1, {"buses": 9}, "buses of microgrid_1"),
        (1, {"renewables": [Renewable(3, 10)]}, "bus of renewable 0 of microgrid_1 is 3"),
        (1, {"renewables": [Renewable(9, 10, 4)]}, "profile of renewable 0 of microgrid_1"),
        (1, {"load_profile": 6}, "load_profile of microgrid_1"),
        (1, {"turbines": [{"bus": 9}]}, "turbines of microgrid_1 must be a list of Turbine"),
        (0, {"connection": Connection(1, 100)}, "connection at the external grid's bus, 0"),
    ],
)
def test_a_bad_participant_is_named(scenario, who, changes, message):
    with pytest.raises(InputError, match=message):
        changed(scenario, who, **changes)


def test_a_part_that_is_not_connected_is_named(scenario):
    system, first, second = scenario.participants
    parts = [replace(system, buses=system.buses[:-1]), replace(first, buses=[*first.buses, 24]), second]
    with pytest.raises(InputError, match=r"microgrid_1 is not connected.*bus 9 to bus 24"):
        replace(scenario, participants=parts)


@pytest.mark.parametrize(
    "changes",
    [
        *({"min_kw": 500}, {"max_kw": 0}, {"max_kw": np.inf}, {"fuel_cost": np.nan}, {"fuel_cost": 70}),
        *({"start_cost": -1}, {"max_kvar": "9"}, {"min_up_hours": 30}, {"min_down_hours": -1}, {"bus": 0}),
    ],
    ids=str,
)
def test_impossible_turbines_are_named(scenario, changes):
    first, second = scenario.participants[1].turbines
    name = next(iter(changes))
    with pytest.raises(InputError, match=f"Turbine at bus 16: {name}=|{name} of turbine 1 of microgrid_1"):
        changed(scenario, 1, turbines=[first, replace(second, **changes)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ties": [Tie(8, 9, 1)]}, "bus 5 to bus 25 links distribution_0 to microgrid_2, so it needs a Tie"),
        ({"ties": [Tie(1, 2, 1)]}, "Tie 0 has both its buses in distribution_0"),
        ({"ties": [Tie(8, 9, 1), Tie(9, 8, 1)]}, "Tie 1 repeats"),
        ({"ties": [Tie(8, 90, 1)]}, "Tie 0.*90"),
        ({"min_vm_pu": 1.01}, "With no load, bus 0"),
        ({"period_hours": 0.7}, "must divide"),
        ({"penalty": 0}, "penalty must be above zero"),
        ({"grid": "case33bw"}, "must be a Grid"),
    ],
)
def test_other_faults_are_named(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        replace(scenario, **changes)


def test_a_grid_that_cannot_be_scheduled_is_refused(scenario):
    with pytest.raises(InputError, match="distribution_0 has reactive but no active load"):
        replace(scenario, grid=scenario.grid.with_base_load(0.0, 1.0))
    with pytest.raises(InputError, match="Bus 0 has a negative base load"):
        replace(scenario, grid=scenario.grid.with_base_load(-1.0))
    with pytest.raises(InputError, match="closes a loop"):
        replace(scenario, grid=scenario.grid.with_branches({"line 32": True}))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Tie(8, 9, -1), "Tie: max_kw=-1"),
        (lambda: Renewable(3, "10"), "Renewable at bus 3: rated_kw='10'"),
        (lambda: Connection(1.5, 10), "bus=1.5"),
    ],
)
def test_a_device_checks_itself(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_device_takes_numpys_numbers():
    assert Connection(np.int64(3), np.float32(10)) == Connection(3, 10, 10)
