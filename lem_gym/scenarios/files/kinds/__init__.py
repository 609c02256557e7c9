"""A module for each `kind` of scenario file, with its keys (`Spec`), `build` and the reverse, `document`.

Start with `two_step.py`, the smallest.
"""
