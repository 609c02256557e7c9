"""The zero-intelligence-plus (ZIP) trader of Cliff.

"Minimal-Intelligence Agents for Bargaining Behaviors in Market-Based Environments".

Start with `rule.py`, the rule for one trader in plain Python. `policy.py` seats such a trader in every home
of a batch, and `kernel.py` applies the same rule to eight traders at a time. A test holds the two equal.
"""

from lem_gym.baselines.zip.policy import BoundedZip, Zip

__all__ = ["BoundedZip", "Zip"]
