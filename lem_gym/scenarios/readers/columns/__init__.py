"""What each column of a table means.

`times.py` finds the time of each row, with `dates.py`, `intervals.py`, `lengths.py` and `clock_zone.py`.
Then `blocks.py` gathers the numbers, with `values.py` for their units and `ids.py` for whose they are.
"""
