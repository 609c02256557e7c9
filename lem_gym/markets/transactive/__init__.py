"""Microgrids that trade on their ties, after Jalali, Zare and Tohidi.

Start with `market.py`, the game, and then `schedule.py`, each participant's own planning. The auction, the
network model and ADMM are in `lem_gym.mechanisms.ties`.
"""
