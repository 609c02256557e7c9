"""Sweeps: one job over many combinations of values, locally or on Ray.

Start with `runner.py`. `file.py` has the format.
"""
