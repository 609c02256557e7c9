"""Internal tools that every layer uses: array types, seeded draws, compiled kernels, validation and the LP
solver.

Start with `draws.py`, which is why a market depends on its seed alone, and `kernels.py`.
"""
