"""The ids that come with the package: a module for each family of markets.

Start with `households.py`. `tuning.py` has the training settings that suit each game.
"""

from lem_gym.envs.catalog import curves, flexible, households, micro, transactive


def register_bundled() -> None:
    for family in (households, curves, micro, transactive, flexible):
        family.register_ids()
