"""The views of a market, and the registry of ids.

Start with `registry.py`, which makes a batch from an id, and `catalog/`, which lists the bundled ids. The
views are `multi_agent.py` (PettingZoo), `single_agent.py` (Gymnasium) and `sb3.py`.
"""
