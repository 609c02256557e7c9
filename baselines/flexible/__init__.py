"""The baselines of flexible homes.

Start with `uncontrolled.py` and `cheapest_hours.py`. The planners `mpc.py`, `dual_decomposition.py` and
`admm.py` share `planner.py`, and plan each device with `storage.py`.
"""
