"""From stamped numbers to series on one regular time axis. Start with `axis.py`, which calls the rest."""
