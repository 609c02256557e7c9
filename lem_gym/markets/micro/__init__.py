"""The day-ahead micro-market of Olivella-Rosell and others, as two games.

In `day_ahead.py` participants price their blocks. In `community_storage.py` an agent runs the shared store.
Start with `market.py`, which both extend. The clearing itself is in `lem_gym.mechanisms.network`.
"""
