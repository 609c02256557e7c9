"""The ids of the micro-market's two games."""

from lem_gym.envs.catalog.tuning import TUNED
from lem_gym.envs.registry import register

TRUTHFUL = {"truthful": "lem_gym.baselines.truthful:Truthful"}


def register_ids() -> None:
    register(
        "lem/MicroMarket-v0",
        "lem_gym.markets.micro.day_ahead:MicroMarket",
        baselines=TRUTHFUL,
        training=TUNED["MicroMarket"],
        episodes=60,
        search_episodes=2400,
        solver_bound=True,
        summary="day-ahead blocks under AC limits",
    )
    register(
        "lem/CommunityStorage-v0",
        "lem_gym.markets.micro.community_storage:CommunityStorage",
        baselines={"mpp": "lem_gym.baselines.mpp:Mpp", "idle": TRUTHFUL["truthful"]},
        training=TUNED["CommunityStorage"],
        episodes=60,
        solver_bound=True,
        summary="a shared store in the micro-market",
    )
