"""Markets of players with quadratic curves: two-step clearing, consensus pricing, and their negotiations.

A game is a kind of step (`bidding.py`: hand in a curve; `negotiation.py`: answer a price) in a venue (areas,
or a feeder). Start with `market.py`, which they all extend, and then `two_step.py`. Each `-v1` is a
short subclass at the end of its game's file.
"""
