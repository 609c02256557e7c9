"""Trade and dispatch among microgrids that share a feeder, after Jalali, Zare and Tohidi.

A period has three stages: `commitment.py` gives each participant's marginal costs, `auction.py` clears the
ties, and `dispatch.py` delivers the trades by `admm.py`, on the linear network of `areas.py`. Read them in
that order. `quadratic.py` solves ADMM's subproblems, and `central.py` is the optimum.
"""
