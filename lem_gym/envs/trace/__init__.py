"""Traces: a tidy table of what each agent did, paid and got at each step.

Start with `recorder.py`, which makes the rows. `tables.py` keeps them in memory or streams them to a file.
"""

from lem_gym.envs.trace.recorder import Trace, record_trace

__all__ = ["Trace", "record_trace"]
