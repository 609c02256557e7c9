"""The games: each is written once, over a batch of markets.

Start with `market.py`, which every game extends. Each sub-package holds the games of one kind of trader.
"""

from lem_gym.markets.market import Market
from lem_gym.markets.options import MarketOptions
from lem_gym.markets.rewards import Outcome

__all__ = ["Market", "MarketOptions", "Outcome"]
