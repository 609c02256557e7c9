"""Who trades in the transactive market: a feeder shared out among microgrids, and their ties.

Start with `scenario.py`. `cases.py` has the bundled ones, and `days.py` draws their days and forecasts.
"""

from lem_gym.grid.partition import Connection, Participant, Renewable, Tie, Turbine
from lem_gym.scenarios.microgrids.scenario import Microgrids

__all__ = ["Connection", "Microgrids", "Participant", "Renewable", "Tie", "Turbine"]
