"""Step-wise bids and offers under a grid's AC limits, after Olivella-Rosell and others.

Start with `clearing.py`, the public functions, and then `operator.py`. The solver is `search.py`. It keeps
its `state.py`, and in each round it

1. runs the AC flow (`flow.py`), and judges and linearises the present point (`assessment.py`);
2. solves that linear model: as a `merit_order.py` if it is one, and else as a `programme.py`, which
   `linear_model.py` writes and `simplex.py` or HiGHS solves;
3. moves to the solution (`move.py`).
"""

from lem_gym.grid.store import Store
from lem_gym.mechanisms.network.clearing import DayResult, NetworkResult, clear_day, clear_network

__all__ = ["DayResult", "NetworkResult", "Store", "clear_day", "clear_network"]
