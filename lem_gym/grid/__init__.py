"""The physical network."""
