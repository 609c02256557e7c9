"""Conversion from and to pandapower, which is imported only when one of these modules is.

Start with `reading.py`. `saved_nets.py` opens JSON files without running anything that they name.
"""
