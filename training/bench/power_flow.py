"""The AC power flow: batched and single, radial and meshed, and how it grows with the buses."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.grid import Grid
from lem_gym.scenarios.feeders import bundled_grid
from lem_gym.training.bench import TENFOLD_LIMIT, Measurement, time_per_call, times_per_call

CASES = 1000
COPIES = (10, 100, 1000)


def measure(seconds: float) -> Iterator[Measurement]:
    feeder = bundled_grid("case33bw")
    meshed = feeder.with_branches(dict.fromkeys(feeder.branch_name.tolist(), True))
    for name, grid in (
        ("33 buses", feeder),
        ("33 buses, meshed", meshed),
        ("1-LV-rural2", bundled_grid("1-LV-rural2")),
    ):
        duration = time_per_call(_flows(grid, CASES), seconds)
        yield Measurement(f"power flow, {name}, batched", 1e6 * duration / CASES, "µs a case")
    yield Measurement("power flow, 33 buses, one case", 1e6 * time_per_call(feeder.power_flow, seconds), "µs")
    grids = [_side_by_side(feeder, copies) for copies in COPIES]
    for name, cases in (("one case", 1), ("64 cases", 64)):
        times = times_per_call([_flows(grid, cases) for grid in grids], seconds)
        for grid, duration in zip(grids, times, strict=True):
            per_bus = 1e9 * duration / (cases * grid.num_buses)
            yield Measurement(f"power flow, {grid.num_buses:,} buses, {name}", per_bus, "ns a bus and case")
        for (small, quick), (large, slow) in pairwise(zip(grids, times, strict=True)):
            sizes = f"{large.num_buses:,} buses over {small.num_buses:,}"
            yield Measurement(f"radial flow, {name}: {sizes}", slow / quick, "times", at_most=TENFOLD_LIMIT)


def random_loads(grid: Grid, cases: int) -> tuple[Floats, Floats]:
    """kW and kvar `[case, bus]`, with each bus at 50 to 150% of its own load."""
    share = np.random.default_rng(0).uniform(0.5, 1.5, (cases, grid.num_buses))
    return share * grid.base_p_kw, share * grid.base_q_kvar


def _flows(grid: Grid, cases: int) -> Callable[[], object]:
    p_kw, q_kvar = random_loads(grid, cases)
    if not grid.power_flow(p_kw, q_kvar).converged.all():
        raise RuntimeError("A case of the benchmark did not converge.")
    return lambda: grid.power_flow(p_kw, q_kvar)


def _side_by_side(feeder: Grid, copies: int) -> Grid:
    """Copies of a feeder that share its bus 0, so that every size needs as many iterations."""
    closed, offset = feeder.closed, (feeder.num_buses - 1) * np.arange(copies)[:, None]
    from_bus, to_bus = (
        np.where(position > 0, position + offset, 0).ravel()
        for position in (feeder.from_position[closed], feeder.to_position[closed])
    )
    impedance = np.tile(feeder.impedance_ohm[closed], copies)
    return Grid.from_lines(
        from_bus,
        to_bus,
        impedance.real,
        impedance.imag,
        vn_kv=feeder.vn_kv[0],
        base_p_kw=np.append(0.0, np.tile(feeder.base_p_kw[1:], copies)),
        base_q_kvar=np.append(0.0, np.tile(feeder.base_q_kvar[1:], copies)),
    )
