"""What a learner plays and what it learns from, in plain numpy.

Start with `arena.py`, the learner's seats among their opponents. `rollout.py` gathers its decisions there,
`advantages.py` says how good each was, and `validation.py` measures the policy on fixed episodes.
"""
