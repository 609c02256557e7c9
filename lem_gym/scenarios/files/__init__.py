"""Scenario files: from TOML, or a dict of the same shape, to a scenario, and back.

Start with `loader.py`. Each kind of scenario has a module in `kinds/`.
"""
