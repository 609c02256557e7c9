"""Results for people to read, in the terminal or as an HTML page.

Start with `summaries.py`, which turns each kind of result into `sections.py`'s sections. A report opens with
`headline.py`'s answer. `seats.py`, `bids.py` and `voltages.py` look into the episodes that `replay.py` plays
again, and `page.py` writes the HTML.
"""
