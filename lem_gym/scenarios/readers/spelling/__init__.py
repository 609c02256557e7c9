"""What one cell or header says: a number, a time, a zone or a unit. `vocabulary.py` has the shared words."""
