"""The views of a market, and the registry."""
