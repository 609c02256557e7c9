"""Flexible homes: batteries, cars and heat pumps that bid on a feeder, under any market rule.

Start with `market.py`, which plays a period, and `bidding.py`, which makes an action a demand curve. The
devices are in `scenarios/homes/stores.py`, and the rules in `mechanisms/community/rules.py`.
"""

from lem_gym.markets.flexible.own_rules import register_rule
from lem_gym.mechanisms.community.rules import Bids, Clearing

__all__ = ["Bids", "Clearing", "register_rule"]
