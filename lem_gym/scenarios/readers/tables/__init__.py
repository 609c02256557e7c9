"""From a sheet to tables with a header. Start with `layouts.py`.

`header.py` finds one table, and `parts.py` separates tables that stand beside or under one another.
`day_blocks.py` dates the rows of blocks that have only times of day.
"""
