"""The default backend: PPO and SAC from Stable-Baselines3.

Start with `learner.py`.
"""
