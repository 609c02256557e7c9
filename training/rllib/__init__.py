"""The RLlib backend: multi-agent PPO, on this machine or on a Ray cluster.

Start with `learner.py`. `cluster.py` starts Ray without touching the network.
"""
