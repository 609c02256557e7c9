"""Who trades: homes, batteries, tariffs, curves and prices."""
