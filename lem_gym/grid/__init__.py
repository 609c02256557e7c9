"""The physical network: a balanced grid, its AC power flow, its linear model and what is connected to it.

Start with `grid.py`. `metering.py` is how every market turns a flow into voltages and violations.
"""

from lem_gym.grid.admittance import Admittance
from lem_gym.grid.grid import Grid
from lem_gym.grid.power_flow import PowerFlow
from lem_gym.grid.sensitivity import LinDistFlow
from lem_gym.grid.topology import Tree

__all__ = ["Admittance", "Grid", "LinDistFlow", "PowerFlow", "Tree"]
