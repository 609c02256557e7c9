"""Step-wise bids and offers under a grid's AC limits, after Olivella-Rosell and others.

Start with `clearing.py`, the public functions, and then `operator.py`. `search.py` is the solver: it
alternates between the AC flow (`flow.py`) and a linear programme (`step.py`).
"""

from lem_gym.grid.store import Store
from lem_gym.mechanisms.network.clearing import DayResult, NetworkResult, clear_day, clear_network

__all__ = ["DayResult", "NetworkResult", "Store", "clear_day", "clear_network"]
