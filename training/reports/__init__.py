"""Results for people to read, in the terminal or as an HTML page.

Start with `summaries.py`, which turns each kind of result into `sections.py`'s sections.
"""
