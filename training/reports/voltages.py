"""The voltages at the agents' buses, from the substation to the end of the feeder."""

import numpy as np
import pandas as pd

from lem_gym.charts import COLOURS, Chart, Series
from lem_gym.markets.market_grid import MarketGrid

BLACK = COLOURS.index("#000000")


def voltage_charts(trace: pd.DataFrame, under: MarketGrid, own_seats: list[str]) -> list[Chart]:
    """One chart from one episode's trace, or none if it has no voltages."""
    if not {"bus", "voltage_pu"} <= {*trace.columns}:
        return []
    solved = trace[(trace["voltage_pu"] > 0) & trace["bus"].notna()]  # a blackout reads 0 pu
    if solved.empty:
        return []
    seats = solved.groupby("agent", observed=True).agg(
        bus=("bus", "first"), lowest=("voltage_pu", "min"), highest=("voltage_pu", "max")
    )
    distance = under.distance()[under.grid.positions(seats["bus"].to_numpy(dtype=np.int64))]
    lowest, highest = seats["lowest"].to_numpy(), seats["highest"].to_numpy()
    series = [Series("at an agent's bus", distance, highest, "dots")]
    if (lowest < highest).any():
        series = [Series("lowest", distance, lowest, "dots"), Series("highest", distance, highest, "dots")]
    is_own = seats.index.isin(own_seats)
    if not is_own.all():
        voltages = np.concatenate([lowest[is_own], highest[is_own]])
        series.append(
            Series("the policy's seats", np.tile(distance[is_own], 2), voltages, "rings", colour=BLACK)
        )
    series.append(Series("limits", [0, 1], [under.min_vm_pu] * 2, "limit"))
    series.append(Series("", [0, 1], [under.max_vm_pu] * 2, "limit"))
    title = "Voltage along the feeder, over the episode"
    return [Chart(title, "electrical distance from the substation (1 is the farthest bus)", "pu", series)]
