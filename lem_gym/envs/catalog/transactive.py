"""The ids of the transactive market."""

from lem_gym.envs.catalog.tuning import TUNED
from lem_gym.envs.registry import register

TRUTHFUL = "lem_gym.baselines.truthful:Truthful"


def register_ids() -> None:
    register(
        "lem/Transactive-v0",
        "lem_gym.markets.transactive.market:Transactive",
        baselines={
            "truthful": TRUTHFUL,
            "no-trade": "lem_gym.baselines.no_trade:NoTrade",
            "admm": TRUTHFUL,  # an older name: the market runs ADMM, whatever the policy
        },
        training=TUNED["Transactive"],
        episodes=30,
        search_episodes=2400,
        solver_bound=True,
        summary="microgrids that trade on their ties",
    )
