"""Who trades in a micro-market: participants' blocks on a grid, and the community's stores.

Start with `scenario.py`. `cases.py` has the bundled ones.
"""

from lem_gym.grid.store import Store
from lem_gym.scenarios.micro_market.scenario import Block, MicroScenario, Participant
from lem_gym.scenarios.profiles import Profiles
from lem_gym.scenarios.wholesale import PriceSeries

__all__ = ["Block", "MicroScenario", "Participant", "PriceSeries", "Profiles", "Store"]
