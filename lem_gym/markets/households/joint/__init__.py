"""The best joint schedule of a community's batteries, which is the optimum under `battery="agent"`.

Start with `milp.py`, which states the problem. `search.py` solves it, in a large community by way of prices:
`decomposition.py` looks for the local prices at which the homes' own best answers (`answer.py`) balance.
"""
