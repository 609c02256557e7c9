"""Consensus pricing with voltage limits, after Paudel, Khorasany and Gooi.

Start with `clearing.py`. `rounds.py` plays the protocols round by round, and `exact.py` solves directly for
the dispatch that they converge to.
"""
