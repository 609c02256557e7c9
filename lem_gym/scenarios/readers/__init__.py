"""Readers of meter and price files. Start with `reading.py`, which calls the stages in this order:

- `files.py` and `formats/`: a file, unpacked within limits, becomes a sheet of `cells.py`;
- `tables/`: the sheet becomes one or more tables with a header;
- `columns/`: each column gets its meaning, as a time, an id or values in a unit;
- `series/`: the values go onto one regular time axis, and are checked for physical sense.

`spelling/` reads single cells for all of them, and `request.py` holds the options and the assumptions.
"""
