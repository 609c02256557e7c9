"""Saved runs: a trained policy as plain arrays, with the record of how it was made.

Start with `run.py`.
"""
