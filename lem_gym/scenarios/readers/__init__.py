"""Readers of meter and price files.

A file becomes cells (`files`), a table with a header (`header`, `layouts`), blocks of stamped numbers
(`times`, `blocks`), series on one time axis (`clock`, `axis`), and at last a `Reading` (`reading`).
"""
