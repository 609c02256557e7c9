"""The bundled microgrids. The ties and grid connections of `ieee123` are those of Jalali, Zare and Tohidi.

Their data are not available, so the partition's buses and every rating and cost are ours.
"""

from functools import cache

from lem_gym.errors import unknown
from lem_gym.grid.partition import Connection, Participant, Renewable, Tie, Turbine
from lem_gym.scenarios.feeders import bundled_grid
from lem_gym.scenarios.microgrids.scenario import Microgrids

PV, WIND = 0, 1


@cache
def bundled_microgrids(name: str) -> Microgrids:
    if name not in CASES:
        raise unknown("scenario", name, CASES)
    return CASES[name]()


def _turbine(bus: int, max_kw: float, fuel_cost: float, up_hours: float, down_hours: float) -> Turbine:
    return Turbine(
        bus,
        max_kw,
        fuel_cost,
        min_kw=0.2 * max_kw,
        max_kvar=0.6 * max_kw,
        no_load_cost=0.01 * max_kw,
        start_cost=0.012 * max_kw,
        stop_cost=0.003 * max_kw,
        min_up_hours=up_hours,
        min_down_hours=down_hours,
    )


def _ieee123() -> Microgrids:
    grid = bundled_grid("ieee123")
    microgrids = (
        Participant(
            (*range(21, 34), 250),
            (_turbine(25, 200, 0.070, 3, 2), _turbine(30, 150, 0.105, 1, 1)),
            (Renewable(29, 300, WIND),),
            Connection(28, 350, 150),
            load_profile=1,
        ),
        Participant(
            (*range(35, 52), 135, 151),
            (_turbine(47, 350, 0.095, 3, 2), _turbine(49, 250, 0.120, 2, 1), _turbine(40, 200, 0.150, 1, 1)),
            (Renewable(44, 350, PV),),
            load_profile=2,
        ),
        Participant(
            (*range(72, 77), *range(86, 97)),
            (_turbine(76, 300, 0.075, 3, 2), _turbine(89, 200, 0.110, 2, 1)),
            (Renewable(93, 400, WIND + 1),),
            Connection(86, 450, 200),
            load_profile=3,
        ),
        Participant(
            tuple(range(77, 86)),
            (_turbine(80, 150, 0.140, 2, 1), _turbine(82, 100, 0.170, 1, 1)),
            (Renewable(78, 100, PV),),
            load_profile=4,
        ),
        Participant(
            (*range(97, 115), 197, 300, 450),
            (_turbine(101, 250, 0.080, 3, 2), _turbine(99, 150, 0.115, 1, 1)),
            (Renewable(108, 350, WIND + 2),),
            Connection(105, 400, 200),
            load_profile=5,
        ),
    )
    theirs = {bus for microgrid in microgrids for bus in microgrid.buses}
    system = Participant(
        tuple(bus for bus in grid.bus.tolist() if bus not in theirs),
        (_turbine(60, 400, 0.085, 4, 3), _turbine(13, 300, 0.125, 2, 1)),
        (Renewable(57, 300, PV),),
        Connection(150, 3500, 2500),
    )
    ties = (
        Tie(18, 21, 300),
        Tie(18, 135, 400),
        Tie(250, 151, 200),
        Tie(67, 72, 400),
        Tie(76, 77, 160),
        Tie(79, 450, 160),
        Tie(67, 97, 300),
    )
    return Microgrids(grid, (system, *microgrids), ties)


def _case33bw() -> Microgrids:
    grid = bundled_grid("case33bw").with_limits(limit_mva=5.0)
    system = Participant(
        (*range(9), *range(18, 25)),
        (_turbine(7, 500, 0.090, 3, 2),),
        (Renewable(23, 500, PV),),
        Connection(0, 4500, 3000),
    )
    first = Participant(
        tuple(range(9, 18)),
        (_turbine(13, 300, 0.070, 3, 2), _turbine(16, 200, 0.110, 1, 1)),
        (Renewable(14, 500, WIND),),
        Connection(11, 450, 200),
        load_profile=1,
    )
    second = Participant(
        tuple(range(25, 33)),
        (_turbine(29, 450, 0.100, 3, 2), _turbine(31, 300, 0.130, 2, 1), _turbine(27, 250, 0.160, 1, 1)),
        (Renewable(30, 400, PV),),
        load_profile=2,
    )
    return Microgrids(grid, (system, first, second), (Tie(8, 9, 400), Tie(5, 25, 600), Tie(17, 32, 250)))


CASES = {"ieee123": _ieee123, "case33bw": _case33bw}
