"""The market rules of a community of flexible homes: demand curves in, quantities and payments out.

Start with `rules.py`, which has the interface and the simple rules. `demand.py` has the curves, `limits.py`
puts a price on the grid's limits, and `nodal.py` clears with them.
"""
