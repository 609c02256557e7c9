"""`best-constant` and `best-clock`: the best simple rules that a search finds, for a learner to beat.

Start with `rule.py`, which says what a simple rule is, and then `climb.py`, which improves one step by step.
`record.py` is the result and its file, and `memory.py` runs each search once. `exploit` uses the same
search, on rules that may also read the observation.
"""

from lem_gym.training.yardsticks.memory import load, search, yardstick
from lem_gym.training.yardsticks.record import NAMES, Yardstick, save

__all__ = ["NAMES", "Yardstick", "load", "save", "search", "yardstick"]
