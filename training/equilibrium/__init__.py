"""How far is a policy from equilibrium: what could one seat gain by deviating alone?

Start with `exploitability.py`. `screening.py` finds the seats that are worth a search, `deviations.py` is
that search for one seat, and `result.py` holds what was found. The trainer gives the learnt best responses.
"""
