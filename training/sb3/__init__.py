"""The default backend: PPO and SAC from Stable-Baselines3.

Start with `learner.py`, and then `ppo.py`, the default learner. `plain.py` has those that use no hints.
"""
