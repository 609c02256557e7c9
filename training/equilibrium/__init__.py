"""How far is a policy from equilibrium: what could one seat gain by deviating alone?

Start with `exploitability.py`. `deviations.py` is its search, and the trainer gives its best responses.
"""
