"""How good is a policy, beside a baseline and the optimum, or beside other policies and mechanisms?

Start with `evaluation.py`. Everything plays through `episodes.py`, so that episodes are paired.
"""
