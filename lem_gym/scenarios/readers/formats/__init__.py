"""From bytes to a sheet of cells, with a module for each format. Start with `detect.py`."""
