"""Readers of meter and price files."""
